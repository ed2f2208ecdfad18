"""The way out for a harmonic model: its claim meets direct solves at frequencies of the band."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lsmor import gates
from lsmor.linalg.matrices import Array
from lsmor.phrases import with_unit
from lsmor.policy import Policy
from lsmor.projection.harmonic.surrogate import DirectSolve
from lsmor.projection.peaks import gains
from lsmor.reduction.stages import claim_of
from lsmor.reduction.verification import ESTIMATE_SLACK, Result, Witness, withdrawn
from lsmor.systems.harmonic import HarmonicSystem, stacked
from lsmor.systems.ranges import Values

# A direct solve and a reduced one each round, by a few times what the last digits of Z do.
_ROUNDINGS = 8


class HarmonicWitness(Witness):
    """A large model is not factored again: its witnesses are the solves of the search."""

    def __init__(self, system: HarmonicSystem, policy: Policy) -> None:
        super().__init__(system, policy)  # type: ignore[arg-type]
        self._harmonic = system
        self._solves: Sequence[DirectSolve] = ()
        self._fresh: tuple[Values, Array] = {}, np.zeros(0)

    def consider(self, solves: Sequence[DirectSolve], values: Values, frequencies: Array) -> None:
        """Take the solves that were made, and the places at which new ones would say most."""
        if self._harmonic.order >= gates.LARGE_ORDER:  # only a family gets one new solve
            frequencies = frequencies[: 1 if values else 0]
        self._solves, self._fresh = solves, (values, frequencies)

    def _compared(self, result: Result, *_: Any, **__: Any) -> Result:
        claim, is_bound = claim_of(result)[:2]
        assert claim is not None
        error, point = max(self._errors(result.rom), key=lambda found: found[0])
        if error <= claim * (1 if is_bound else 1 + ESTIMATE_SLACK):
            return result if is_bound else replace(result, error_estimate=max(claim, error))
        advice = "Ask for a smaller tolerance or a narrower band."
        return withdrawn(result, error, with_unit(point.imag), advice)

    def _errors(self, rom: HarmonicSystem) -> Iterator[tuple[float, complex]]:
        """Each error, less what rounding may explain, with its point."""
        rounding = _ROUNDINGS * max(solve.rounding for solve in self._solves)
        for sample, point, value, own in self._solves:
            points = np.array([point], complex)
            full = value + stacked(rom.D, points, sample.values)
            error = gains(full - rom.transfer(points, sample.values))
            yield float(error[0] - _ROUNDINGS * own * gains(value[None])[0]), point
        values, frequencies = self._fresh
        if frequencies.size:
            full = self._harmonic.transfer(1j * frequencies, values, solver=self.policy)
            errors = gains(full - rom.transfer(1j * frequencies, values)) - rounding * gains(full)
            yield from zip(errors.tolist(), 1j * frequencies, strict=True)
