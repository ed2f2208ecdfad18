"""A family on a growing basis, searched and then compressed for all values at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array
from lsmor.pencils.workers import Workers
from lsmor.phrases import band_option, option, with_unit
from lsmor.progress import Reporter
from lsmor.projection.band import Band
from lsmor.projection.compression import Compression
from lsmor.projection.model import Sample, Solution
from lsmor.projection.search import Allowed, Search
from lsmor.projection.surrogate import Surrogate
from lsmor.realization.many_ports import is_wide
from lsmor.reduction.parametric.preparation import Prepared, fastest_rate, sample_at
from lsmor.reduction.parametric.sampling import Sampler
from lsmor.reduction.stages import FIRST_SHARE, last_share
from lsmor.reduction.target import Target
from lsmor.systems.ranges import Values

# Relative to the gain, errors below this are rounding.
_FLOOR = 1e-12
# A gain counts as at least this share of the largest, for an output may vanish at some values.
_FAINTEST = 1e-6
# For a given order the search starts at this relative error. While its basis is smaller than that
# order, it goes on in steps of this factor.
_FIRST_GOAL = 1e-2
# A point is a pole if rounding the matrices may change the response there by this share.
_ALL_ROUNDING = 0.1
# Where B and C vanish in the middle of the ranges, so many other values are tried for a start.
_OTHER_STARTS = 3


class Outcome(NamedTuple):
    """The directions to keep of the accurate basis, and the largest errors that they leave."""

    directions: Array
    error: float
    relative_error: float
    unstable_at: Values | None


class FamilySurrogate(Surrogate):
    """It also draws the samples of its ``search``. Only this thread calls the user's keys."""

    # An error takes about a decade from one zero to the next, and other members fill the gaps.
    points_per_decade = 6
    modal = True

    def __init__(
        self, model: Prepared, workers: Workers[Any], band: Band, sampler: Sampler, report: Reporter
    ) -> None:
        super().__init__(workers, band, model.X, model.probes)
        self.with_duals = not is_wide(model.family.outputs, model.family.inputs)
        self._family, self._sampler, self.fastest = (
            model.family,
            sampler,
            fastest_rate(model.family),
        )
        for sample in self._at(
            [self._family.ranges.centre, *sampler.draw(_OTHER_STARTS, faces=False)]
        ):
            if self.extend(
                next(self.solve([(sample, band.point(band.low), 0 * sample.D)])).vectors
            ):
                break
        else:
            self.extend(np.ones((self.dimension, 1)))
        self.search = Search(self, self, report, "Reduced basis")

    def starts(self) -> list[Sample]:
        return self._at([self._family.ranges.centre, *self._sampler.corners()]) + self.fresh()

    def fresh(self) -> list[Sample]:
        return self._at(self._sampler.batch())

    def to_tolerance(self, target: Target) -> Outcome:
        allowed = self._allowance(target, FIRST_SHARE)
        excess, compression = (
            self.search.grow(allowed, gates.LARGEST_PARAMETRIC_BASIS),
            self._compression(),
        )
        order = compression.least_order(self._allowance(target, last_share(1.0, FIRST_SHARE)), 1)
        return self._outcome(compression, order, allowed, excess)

    def to_order(self, order: int) -> Outcome:
        """Search until the accurate basis is well inside the error of this order."""
        goal = _FIRST_GOAL
        while True:
            allowed = self._allowance(Target(rtol=goal), 1.0)
            excess = self.search.grow(allowed, gates.LARGEST_PARAMETRIC_BASIS)
            last = excess > 1 or goal <= _FLOOR or self.order == self.dimension
            if last or self.order > order:
                found = self._outcome(self._compression(), order, allowed, excess)
                if last or FIRST_SHARE * found.relative_error >= goal:
                    return found
            goal = max(goal * _FIRST_GOAL, _FLOOR) if self.order <= order else goal / 10

    def _at(self, values: Sequence[Values]) -> list[Sample]:
        return [sample_at(self._family, one) for one in values]

    def _regular(self, place: tuple[Sample, complex, Array], found: Solution | None) -> Solution:
        # A solver may miss a pivot that is zero but for rounding.
        if found is None or found.rounding > _ALL_ROUNDING:
            frequency = abs(self.band.continuous(np.array([place[1]]))[0].imag)
            raise SingularError(
                f"At {place[0].values} the model has a pole at {with_unit(frequency)}, or its "
                f"equations are dependent. Give {option('ranges')} or {band_option()} that leave "
                "this point out."
            )
        return found

    def _counted(self, gain: float) -> float:
        return max(gain, _FAINTEST * self.search.largest_gain) or 1.0

    def _allowance(self, target: Target, share: float) -> Allowed:
        def allowed(gain: float) -> float:
            gain = self._counted(gain)
            return max(share * (target.tolerance(gain) or 0.0), _FLOOR * gain)

        return allowed

    def _compression(self) -> Compression:
        """Learn from the values that the search has seen, and judge by fresh ones too."""
        known = [estimate.response.sample for estimate in self.search.pool]
        return Compression(self, known, self.fresh() + self.fresh())

    def _outcome(
        self, compression: Compression, order: int, allowed: Allowed, excess: float
    ) -> Outcome:
        """The search has left ``excess`` times the error that it was ``allowed``."""
        responses = compression.responses
        errors, stable = map(np.array, zip(*compression.judge(order, responses), strict=True))
        gains = [self._counted(response.gain) for response in responses]
        errors += [excess * allowed(gain) for gain in gains]
        unstable_at = None if stable.all() else responses[stable.argmin()].sample.values
        directions = np.linalg.qr(compression.directions[:, :order]).Q
        return Outcome(directions, float(errors.max()), float(np.max(errors / gains)), unstable_at)
