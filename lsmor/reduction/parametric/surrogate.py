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
from lsmor.reduction.parametric.goals import GOAL_STEP, LEAST_ERROR, allowance, counted_gain
from lsmor.reduction.parametric.preparation import PreparedFamily, fastest_rate, sample_at
from lsmor.reduction.parametric.sampling import Sampler
from lsmor.reduction.stages import FIRST_SHARE, last_share
from lsmor.reduction.target import Target
from lsmor.systems.ranges import Values

# Once the basis is larger than the order, the goal is near and falls by this factor only.
_FINE_STEP = 0.1
# Where B and C vanish in the middle of the ranges, so many other values are tried for a start.
_OTHER_STARTS = 3


class FamilyOutcome(NamedTuple):
    """The directions to keep of the accurate basis, and the largest errors that they leave."""

    directions: Array
    error: float
    relative_error: float
    unstable_at: Values | None


class FamilySurrogate(Surrogate):
    """The surrogate of a family, and the source of samples for its own ``search``.

    Samples hold numbers, so that no other thread or worker calls the functions among the keys.
    """

    # An error takes about a decade from one zero to the next, and other members fill the gaps.
    points_per_decade = 6
    modal = True

    def __init__(
        self,
        model: PreparedFamily,
        workers: Workers[Any],
        band: Band,
        sampler: Sampler,
        report: Reporter,
    ) -> None:
        super().__init__(workers, band, model.X, model.probes)
        self.with_duals = not is_wide(model.family.outputs, model.family.inputs)
        self._family, self._sampler = model.family, sampler
        self.fastest = fastest_rate(model.family)
        starts = [self._family.ranges.centre, *sampler.draw(_OTHER_STARTS, faces=False)]
        for sample in self._at(starts):
            if self.extend(self.solution_at(sample, band.low, 0 * sample.D).vectors):
                break
        else:
            self.extend(np.ones((self.dimension, 1)))
        self.search = Search(self, self, report, "Reduced basis")

    def starts(self) -> list[Sample]:
        return self._at([self._family.ranges.centre, *self._sampler.corners()]) + self.fresh()

    def fresh(self) -> list[Sample]:
        return self._at(self._sampler.batch())

    def to_tolerance(self, target: Target) -> FamilyOutcome:
        allowed = allowance(target, FIRST_SHARE, self._counted)
        excess = self.search.grow(allowed, gates.LARGEST_PARAMETRIC_BASIS)
        compression = self._compression()
        left = allowance(target, last_share(1.0, FIRST_SHARE), self._counted)
        return self._outcome(compression, compression.least_order(left, 1), allowed, excess)

    def to_order(self, order: int) -> FamilyOutcome:
        """Search until the accurate basis is well inside the error of this order."""
        goal = GOAL_STEP
        while True:
            allowed = allowance(Target(rtol=goal), 1.0, self._counted)
            excess = self.search.grow(allowed, gates.LARGEST_PARAMETRIC_BASIS)
            last = excess > 1 or goal <= LEAST_ERROR or self.order == self.dimension
            if last or self.order > order:
                found = self._outcome(self._compression(), order, allowed, excess)
                if last or FIRST_SHARE * found.relative_error >= goal:
                    return found
            goal = max(goal * (GOAL_STEP if self.order <= order else _FINE_STEP), LEAST_ERROR)

    def _at(self, values: Sequence[Values]) -> list[Sample]:
        return [sample_at(self._family, one) for one in values]

    def _regular(self, place: tuple[Sample, complex, Array], found: Solution | None) -> Solution:
        if found is None or found.is_on_pole:
            frequency = abs(self.band.continuous(np.array([place[1]]))[0].imag)
            raise SingularError(
                f"At {place[0].values} the model has a pole at {with_unit(frequency)}, or its "
                f"equations are dependent. Give {option('ranges')} or {band_option()} that leave "
                "this point out."
            )
        return found

    def _counted(self, gain: float) -> float:
        return counted_gain(gain, self.search.largest_gain)

    def _compression(self) -> Compression:
        """Learn from the values that the search has seen, and judge by fresh ones too."""
        known = [estimate.response.sample for estimate in self.search.pool]
        return Compression(self, known, self.fresh() + self.fresh())

    def _outcome(
        self, compression: Compression, order: int, allowed: Allowed, excess: float
    ) -> FamilyOutcome:
        """The search has left ``excess`` times the error that it was ``allowed``."""
        responses = compression.responses
        errors, stable = map(np.array, zip(*compression.judge(order, responses), strict=True))
        gains = [self._counted(response.gain) for response in responses]
        errors += [excess * allowed(gain) for gain in gains]
        unstable_at = None if stable.all() else responses[stable.argmin()].sample.values
        directions = np.linalg.qr(compression.directions[:, :order]).Q
        return FamilyOutcome(
            directions, float(errors.max()), float(np.max(errors / gains)), unstable_at
        )
