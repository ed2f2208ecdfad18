"""The two stages of a sweep: grow an accurate basis, and compress it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from lsmor import gates
from lsmor.linalg.matrices import Array
from lsmor.progress import Reporter
from lsmor.projection.compression import first_passing
from lsmor.projection.harmonic.model import Prepared
from lsmor.projection.harmonic.search import HarmonicSearch
from lsmor.projection.model import Sample
from lsmor.projection.search import Allowed, Search
from lsmor.projection.surrogate import Response
from lsmor.reduction.harmonic.bound import BoundedSurrogate, BoundSearch
from lsmor.reduction.harmonic.compression import HarmonicCompression
from lsmor.reduction.harmonic.crossings import crossings
from lsmor.reduction.harmonic.dissipation import Dissipation, dissipation
from lsmor.reduction.parametric.goals import GOAL_STEP, LEAST_ERROR, allowance, counted_gain
from lsmor.reduction.parametric.sampling import Sampler
from lsmor.reduction.stages import FIRST_SHARE, last_share
from lsmor.reduction.target import Target
from lsmor.systems.ranges import Values

_LABEL = "Sweep"
# Of a family, the peaks of this many of the worst members are located between their frequencies.
_LOCATED = 3
# ε |y|ᵀ|Z||x| takes all entries to be rounded to one side. On solids the true change is this share.
_TYPICAL_ROUNDING = 0.25
# An order that misses the tolerance after all is raised by a sixteenth, at most so many times.
_RETRIES = 6
# Reweighting saves up to a third of the order, and from this order on costs more than the search.
_LARGEST_REWEIGHTED = 32


class SweepOutcome(NamedTuple):
    """The directions to keep of the accurate basis, and the errors that they leave.

    ``error`` is that of the outputs, of which the first stage has ``first``. ``measured`` is that
    in the measure that was asked for, and ``relative`` its share of the gain. The compression
    errs most at this ``frequency``.
    """

    directions: Array
    error: float
    first: float
    measured: float
    relative: float
    frequency: float
    responses: list[Response]


class Stages:
    """Both stages of one sweep, and the source of samples for a search over parameters."""

    def __init__(
        self,
        prepared: Prepared,
        field: bool,
        per_channel: bool,
        report: Reporter,
        surrogate: BoundedSurrogate | None = None,
    ) -> None:
        self._prepared, self._report = prepared, report
        ranges = prepared.system.ranges
        self.surrogate = surrogate = surrogate or BoundedSurrogate(prepared, field, per_channel)
        self._sampler = Sampler(ranges) if ranges else None
        self._proof = None if ranges or prepared.centre.has_many_outputs else dissipation(prepared)
        surrogate.start(regular=self.proved)
        self._searches: dict[type[Search], Search] = {}
        self.history: list[float] = []

    def starts(self) -> list[Sample]:
        assert self._sampler
        corners = map(self._prepared.sample, self._sampler.corners())
        return [self._prepared.centre, *corners, *self.fresh()]

    def fresh(self) -> list[Sample]:
        return [*map(self._prepared.sample, self._sampler.batch())] if self._sampler else []

    @property
    def proved(self) -> bool:
        return self._proof is not None

    def to_tolerance(self, target: Target) -> SweepOutcome:
        self._grow(allowance(target, FIRST_SHARE, self._counted))
        compression = self._compression()
        used = FIRST_SHARE * min(self._excess, 1.0)
        first = compression.responses[0]
        floor = self._rounding(first) / self._counted(first.gain)
        allowed = allowance(target, last_share(1.0, used), self._counted, floor / 2)
        order = compression.least_order(allowed, 1)
        if not self._sampler and order <= _LARGEST_REWEIGHTED:
            most = allowed(first.gain)

            def fails(saved: int) -> bool:
                return compression.reweighted(order - saved)[1].peak > most

            fewer = order + 1 - first_passing(fails, 1, order)
            if fewer < order and meets(found := self._outcome(compression, fewer, True), target):
                return found
        for _ in range(_RETRIES):
            found = self._outcome(compression, order)
            # A peak between the frequencies of the grid may ask for a little more.
            if meets(found, target) or self._excess > 1 or order >= self.surrogate.order:
                break
            raised = min(order + 1 + order // 16, self.surrogate.order)
            order = compression.least_order(allowed, raised)
        return found

    def to_order(self, order: int) -> SweepOutcome:
        """Search until the accurate basis is well inside the error of this order."""
        goal, surrogate = GOAL_STEP, self.surrogate
        while True:
            self._grow(allowance(Target(rtol=goal), 1.0, self._counted))
            last = self._excess > 1 or goal <= LEAST_ERROR or surrogate.order == surrogate.dimension
            if last or surrogate.order > order:
                found = self._outcome(self._compression(), order, reweighted=not self._sampler)
                if last or found.first <= FIRST_SHARE * found.error:
                    return found
            goal = max(goal * GOAL_STEP, LEAST_ERROR)

    def _grow(self, allowed: Allowed) -> None:
        """By the bound if there is a proof, and by the estimate where the bound does not serve.

        The bound says nothing of the field, and may stay above the goal when the error is below.
        """
        self._allowed, self._excess = allowed, 0.0
        if self.surrogate.field or not self._proof:
            self._excess = self._search(None)
        if self._proof and (excess := self._search(self._proof)) > 1:
            self._proof = None
            self._excess = self._search(None)
        elif self._proof:
            self._excess = max(self._excess, excess)

    def _search(self, proof: Dissipation | None) -> float:
        """The excess that is left. A search keeps its calibration for a later, smaller goal."""
        surrogate, searches = self.surrogate, self._searches
        surrogate.use(proof)
        kind = Search if self._sampler else BoundSearch if proof else HarmonicSearch
        if kind not in searches:
            samples = self if self._sampler else self._prepared.centre
            searches[kind] = kind(surrogate, samples, self._report, _LABEL)
        search = searches[kind]
        steps = len(search.history)
        excess = search.grow(self._allowed, gates.LARGEST_PARAMETRIC_BASIS)
        self.history += search.history[steps:]
        return excess

    def _counted(self, gain: float) -> float:
        return counted_gain(gain, self._searches[Search].largest_gain if self._sampler else 0.0)

    def _compression(self) -> HarmonicCompression:
        """Learn from the values that the search has seen, and judge by fresh ones too."""
        known: list[Sample] = [self._prepared.centre]
        if self._sampler:
            seen = [estimate.response for estimate in self._searches[Search].pool]
            known = [response.sample for response in seen] + self._crossings(seen)
        return HarmonicCompression(self.surrogate, known, self.fresh() + self.fresh())

    def _crossings(self, seen: list[Response]) -> list[Sample]:
        def poles_at(values: Values) -> Array:
            return self.surrogate.member(self._prepared.sample(values)).poles

        known = [(response.sample.values, response.poles) for response in seen]
        return [*map(self._prepared.sample, crossings(self._prepared.band, known, poles_at))]

    def _outcome(
        self, compression: HarmonicCompression, order: int, reweighted: bool = False
    ) -> SweepOutcome:
        surrogate, responses = self.surrogate, compression.responses
        gains = np.array([self._counted(response.gain) for response in responses])
        Q = compression.reweighted(order)[0] if reweighted else compression.directions[:, :order]
        errors = np.array([error for error, _ in compression.judge(order, responses)])
        worst = {*np.argsort(-errors)[:_LOCATED], *np.argsort(-errors / gains)[:_LOCATED]}
        peaks = {k: compression.peak(Q, responses[k], outputs_only=False) for k in worst}
        errors[list(peaks)] = [value for value, _ in peaks.values()]
        plain, frequency = max(peaks.values())
        firsts = np.array([self._excess * self._allowed(gain) for gain in gains])
        rounding = np.array([self._rounding(responses[k]) for k in peaks])
        firsts[list(peaks)] += rounding
        first = float(firsts.max())
        if not self._sampler and (surrogate.field or surrogate.per_channel):
            plain, frequency = compression.peak(Q, responses[0], outputs_only=True)
        if self._proof:
            first = self._bound(responses[0]) + float(rounding[0])
            firsts = np.maximum(firsts, first)
        total = errors + firsts
        relative = float(np.max(total / gains))
        return SweepOutcome(
            Q, plain + first, first, float(total.max()), relative, frequency, responses
        )

    def _bound(self, response: Response) -> float:
        """The peak of the residual bound of the accurate projection."""
        member = self.surrogate.member(response.sample)
        heights = partial(self.surrogate.bound, member, per_channel=False)
        return self.surrogate.peak(heights, member.sample, response.poles)[0]

    def _rounding(self, response: Response) -> float:
        member = self.surrogate.member(response.sample)
        worst = self.surrogate.rounding_peak(member, response.frequencies)
        return worst if self._proof else _TYPICAL_ROUNDING * worst


def meets(found: SweepOutcome, target: Target) -> bool:
    return found.measured <= (target.tol or np.inf) and found.relative <= (target.rtol or np.inf)
