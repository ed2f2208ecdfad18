"""Grow a surrogate where its error is largest, over frequencies and parameters.

Residuals say where to look, and solves of the full model say how large the error is. The ratio of
the two drifts with frequency, so each decade is calibrated by its own solves.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np

from lsmor.linalg.matrices import EPS, Array
from lsmor.linalg.orthonormal import real_span
from lsmor.progress import Progress, Reporter, ignore, share_done
from lsmor.projection.member import over_members
from lsmor.projection.model import Sample, Solution
from lsmor.projection.peaks import summits
from lsmor.projection.surrogate import Response, Surrogate
from lsmor.solvers.factor import Factor

# The error that a member may have, given its peak gain.
Allowed = Callable[[float], float]

# A decade is calibrated by the worst of its latest solves, this many.
_REMEMBERED = 3
# A decade without a solve is taken to be this many times worse than the worst that has had one.
_UNCALIBRATED = 100
# A calibration is recent if it was made on at least this share of the present basis.
_RECENT = 0.9
# So many solves confirm a basis. Without parameters, each peak that matters gets one too.
_CHECKS = 3
# The peaks of a member's indicator that are looked at in one round.
_MOST_PEAKS = 48
# Errors tend to fall as the basis grows. So an old estimate is renewed only while it is more than
# this many times the best candidate, and two at a time, one for each of two cores.
_STALE_LEAD, _RENEWED = 10, 2
# A solve that finds less than this share of the allowed error only calibrates.
_NEGLIGIBLE = 0.01
# A round takes an eigenvalue problem, and its solves should cost no less. With order r and n
# states that gives this many times r³/n vectors, up to half the basis.
_VECTORS_PER_ROUND = 0.05
# A factorisation is used again if it costs more solves than this: a correction takes two, and
# gains a fraction of what a new factorisation does.
_WORTH_REUSING = 16


class Samples(Protocol):
    """The values of the parameters, drawn anew at each call."""

    def starts(self) -> list[Sample]: ...

    def fresh(self) -> list[Sample]: ...


@dataclass(frozen=True, eq=False)
class Estimate:
    """The ``indicator`` of a member's error at some ``indices`` of its grid, the largest first.

    ``measured`` holds the true errors that are known, by their place in these arrays.
    """

    response: Response
    indices: Array
    indicator: Array
    decades: list[int]
    measured: dict[int, float] = field(default_factory=dict)


class Place(NamedTuple):
    """One frequency of one member: entry ``k`` of its estimate."""

    estimate: Estimate
    k: int


class Search:
    """A weak greedy search. Its ``pool`` has the latest estimate for each sample that it knows.

    An excess is an error divided by the one that is allowed.
    """

    # Far inside its goal the search checks few frequencies, and its estimate can be half the error.
    # So it reports this many times that estimate, up to the goal itself.
    safety = 3
    # Corrections with one factorisation have stalled if so many have not halved the error.
    patience = 3
    # Whether the solves that confirm a basis join it too. A sharp resonance that it lacks shows in
    # them only by its flanks, and is then a pole of the next member.
    keeps_checks = True

    def __init__(
        self,
        surrogate: Surrogate,
        samples: Sample | Samples,
        report: Reporter = ignore,
        label: str = "",
    ) -> None:
        self.surrogate, self._report, self._label = surrogate, report, label
        self._samples = None if isinstance(samples, Sample) else samples
        self._ratios: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._calibrated_at: dict[int, int] = {}
        self._factor: Factor | None = None
        # The solves that corrections with that factor may still take, and the excess before each.
        self._credit, self._excesses = 0.0, list[float]()
        self.history: list[float] = []
        # Only the latest gain of each sample counts: a small basis may show one that is not there.
        self._gains: dict[Sample, float] = {}
        self.pool = self._estimates([samples] if isinstance(samples, Sample) else samples.starts())

    def grow(self, allowed: Allowed, most: float = np.inf) -> float:
        """Extend the basis until solves confirm it, or it cannot grow, or has ``most`` vectors.

        Returns the excess that is left, whether estimated or measured.
        """
        self._allowed, self._most = allowed, most
        surrogate, measured, confirmed = self.surrogate, 0.0, False
        while 0 < (order := surrogate.order) < surrogate.dimension and order < most:
            if suspects := self._suspects():
                self._report_on(suspects[0])
                if not self._corrected(suspects[0]):
                    measured = self._learn(suspects, _NEGLIGIBLE, suspects=True)
                    confirmed &= self._samples is not None
            elif confirmed:
                break
            elif (checks := self._checks()) is not None:
                kept = self.keeps_checks and self._samples is None
                measured = self._learn(checks, _NEGLIGIBLE if kept else 1.0)
                confirmed = measured <= 1
            else:
                continue
            if measured > 1 and surrogate.order == order:
                break  # only rounding is left
        self._factor = None
        if self._samples is None:
            self._renew([0])
            if surrogate.order >= most:  # an estimate alone may be far too cautious
                measured = self._learn(self._suspects()[:_CHECKS], np.inf)
        if not 0 < surrogate.order < surrogate.dimension:
            return 0.0
        excess = max(measured, *(self._excess(estimate).max() for estimate in self.pool))
        return max(excess, min(self.safety * excess, 1.0))

    def _estimates(self, samples: Sequence[Sample]) -> list[Estimate]:
        found = list(over_members(self._estimate, samples, self.surrogate.order))
        self._gains |= {estimate.response.sample: estimate.response.gain for estimate in found}
        self.largest_gain = max(self._gains.values())
        return found

    def _estimate(self, sample: Sample) -> Estimate:
        surrogate = self.surrogate
        response = surrogate.respond(member := surrogate.member(sample))
        w, moduli = response.frequencies, np.abs(member.poles[member.poles != 0])
        # The floor gives every indicator a finite ratio to its error.
        indicator = np.maximum(surrogate.indicator(member, w), EPS * response.gain or 1.0)
        # Nothing changes below the slowest pole or beyond the fastest, so each is one decade.
        fastest = surrogate.fastest or moduli.max(initial=0) or 1.0
        decades = np.floor(np.log10(np.clip(w, moduli.min(initial=fastest), 10 * fastest)))
        leaders = [np.where(decades == d, indicator, 0).argmax() for d in np.unique(decades)]
        indices = np.union1d(leaders, summits(indicator, _MOST_PEAKS))
        indices = indices[np.argsort(-indicator[indices], kind="stable")]
        return Estimate(
            response, indices, indicator[indices], decades[indices].astype(int).tolist()
        )

    def _excess(self, estimate: Estimate) -> Array:
        unknown = _UNCALIBRATED * self._worst_ratio()
        ratios = [max(self._ratios[decade], default=unknown) for decade in estimate.decades]
        errors = estimate.indicator * ratios
        errors[list(estimate.measured)] = list(estimate.measured.values())
        return np.asarray(errors / self._allowed(estimate.response.gain))

    def _worst_ratio(self) -> float:
        """The largest ratio of a measured error to its indicator, and at least one."""
        return max([1.0, *chain(*self._ratios.values())])

    def _renew(self, which: Sequence[int]) -> None:
        """Estimate these members of the pool again, if the basis has grown since."""
        which = [k for k in which if self.pool[k].response.order < self.surrogate.order]
        renewed = self._estimates([self.pool[k].response.sample for k in which])
        for k, estimate in zip(which, renewed, strict=True):
            self.pool[k] = estimate

    def _suspects(self) -> list[Place]:
        """Places whose estimate is too large: all of one member, or the worst of a few members."""
        if self._samples is None:
            self._renew([0])
            excess = self._excess(self.pool[0])
            return [
                Place(self.pool[0], k) for k in np.argsort(-excess, kind="stable") if excess[k] > 1
            ]
        if doubts := self._uncalibrated(self.pool, stale_too=False):
            return doubts
        found: list[Place] = []
        worst = np.array([self._excess(estimate).max() for estimate in self.pool])
        while len(found) < self.surrogate.workers.width and worst.max() > 1:
            stale = (worst > 1) & [e.response.order < self.surrogate.order for e in self.pool]
            if stale[k := int(worst.argmax())]:
                which = [j for j in np.argsort(-worst, kind="stable") if stale[j]][:_RENEWED]
                self._renew(which)
                worst[which] = [self._excess(self.pool[j]).max() for j in which]
            if worst[k] > 1 and _STALE_LEAD * worst[k] >= worst.max():
                found.append(Place(self.pool[k], int(self._excess(self.pool[k]).argmax())))
                worst[k] = 0
        return found

    def _checks(self) -> list[Place] | None:
        """Where to put the basis to the test. None if fresh values already show an excess."""
        estimates = self.pool
        if self._samples:
            self.pool = self.pool + (estimates := self._estimates(self._samples.fresh()))
        ranked = sorted(
            ((-x, j, k) for j, e in enumerate(estimates) for k, x in enumerate(self._excess(e)))
        )
        if -ranked[0][0] > 1:
            return None
        places = [Place(estimates[j], k) for _, j, k in ranked if k not in estimates[j].measured]
        if self._samples:
            # The worst of a few members, and as many at random in case the indicator misleads.
            worst = list({p.estimate: p for p in reversed(places)}.values())
            worst.sort(key=lambda p: -self._excess(p.estimate)[p.k])
            rng = np.random.default_rng(len(self.pool))
            weights = np.sqrt([-x for x, *_ in ranked]) + np.finfo(float).tiny
            drawn = rng.choice(len(places), _CHECKS, p=weights / weights.sum())
            places = worst[:_CHECKS] + [places[k] for k in drawn]
        else:
            excess = self._excess(estimates[0])
            places = places[:_CHECKS] + [p for p in places[_CHECKS:] if excess[p.k] > _NEGLIGIBLE]
        covered = {estimate.decades[k] for estimate, k in places}
        doubts = self._uncalibrated(estimates, stale_too=True)
        return places + [p for p in doubts if p.estimate.decades[p.k] not in covered]

    def _uncalibrated(self, estimates: list[Estimate], stale_too: bool) -> list[Place]:
        """The worst place of each decade whose calibration is missing, or old and decisive.

        Where little of the input reaches the output, a small basis may be exact by chance. Its
        ratio of error to indicator is then near zero, and would hide the errors of later bases.
        """
        order, ratio = self.surrogate.order, self._worst_ratio()
        worst: dict[int, tuple[float, Place]] = {}
        for estimate in (e for e in estimates if e.response.order == order):
            shares = ratio * estimate.indicator / self._allowed(estimate.response.gain)
            for k, (decade, share) in enumerate(zip(estimate.decades, shares, strict=True)):
                at = self._calibrated_at.get(decade)
                stale = at is None or (stale_too and at < _RECENT * order)
                doubtful = stale and (share > 1 or bool(at is None and self._samples))
                if doubtful and (decade not in worst or share > worst[decade][0]):
                    worst[decade] = share, Place(estimate, k)
        return [place for _, place in worst.values()]

    def _learn(self, places: list[Place], least: float, suspects: bool = False) -> float:
        """Solve at these places in turn, and return the largest excess that was measured.

        Every solve calibrates, and one with an excess above ``least`` extends the basis.
        """
        surrogate, order, vectors, largest = self.surrogate, self.surrogate.order, [], 0.0
        affordable = _VECTORS_PER_ROUND * order**3 / surrogate.dimension
        room = 1 + min(affordable, order / 2, self._most - order - 1)
        cost = surrogate.model.pencil.factor_cost
        # A correction is no exact solution, and without symmetry such vectors bring spurious poles.
        reuse = cost > _WORTH_REUSING and self._samples is None and surrogate.projection.symmetric
        self._factor = None
        for estimate, k, found in self._solved(places, suspects, reuse):
            response, decade = estimate.response, estimate.decades[k]
            error = found.error if found.error > response.rounding[estimate.indices[k]] else 0.0
            self._ratios[decade].append(error / estimate.indicator[k])
            self._calibrated_at[decade], estimate.measured[k] = response.order, error
            largest = max(largest, excess := error / self._allowed(response.gain))
            if excess > least:
                vectors.append(real_span(found.vectors))
                room -= vectors[-1].shape[1]
            self._factor, self._credit, self._excesses = found.factor, cost, []
            if self._samples is None and vectors and room <= 0 and (suspects or largest > 1):
                break
        if vectors:
            surrogate.extend(np.hstack(vectors))
        return largest

    def _solved(
        self, places: list[Place], suspects: bool, keep_factor: bool
    ) -> Iterator[tuple[Estimate, int, Solution]]:
        """The solutions at these places. Those of different members are found side by side.

        Those of one member are found in turn. Each recalibrates, so that the next of the
        ``suspects`` may need no solve.
        """
        for group in [places] if self._samples else ([place] for place in places):
            if self._samples or not suspects or self._excess(group[0].estimate)[group[0].k] > 1:
                solutions = self.surrogate.solve([*map(self._located, group)], keep_factor)
                yield from ((*place, found) for place, found in zip(group, solutions, strict=True))

    def _corrected(self, place: Place) -> bool:
        """Extend the basis with the latest factorisation, unless a new one now pays.

        It does once the corrections have cost as much, or have stalled.
        """
        self._excesses.append(self._excess(place.estimate)[place.k])
        if self._factor is None or self._credit <= 0 or self._has_stalled():
            return False
        self._credit -= 2  # one solve for the states, and one for the dual states
        sample, point, _ = self._located(place)
        return self.surrogate.extend(self.surrogate.correction(sample, point, self._factor))

    def _has_stalled(self) -> bool:
        recent, earlier = self._excesses[-self.patience :], self._excesses[: -self.patience]
        return 2 * min(recent) > min(earlier, default=np.inf)

    def _located(self, place: Place) -> tuple[Sample, complex, Array]:
        response, index = place.estimate.response, place.estimate.indices[place.k]
        point = self.surrogate.band.point(response.frequencies[index])
        return response.sample, point, response.transfer[index]

    def _report_on(self, worst: Place) -> None:
        allowed = self._allowed(gain := worst.estimate.response.gain)
        if np.isfinite(error := allowed * self._excess(worst.estimate)[worst.k]):
            self.history.append(error)
            done = share_done(error / max(gain, error), allowed / max(gain, error))
            detail = f"order {self.surrogate.order}, error {error:.0e}"
            self._report(Progress(self._label, done, detail))
