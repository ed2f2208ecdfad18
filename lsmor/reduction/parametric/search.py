"""Grow a basis by solves at the values and frequencies where the estimated error is largest."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array
from lsmor.linalg.orthonormal import real_span
from lsmor.pencils.workers import Workers
from lsmor.progress import Progress, Reporter, share_done
from lsmor.reduction.parametric.estimate import Estimate, Estimator, Sample
from lsmor.reduction.parametric.sampling import Sampler
from lsmor.systems.ranges import Values
from lsmor.systems.terms import Coefficients, Terms

# A check solves the full model where the estimate is largest, as often at random, and in the
# decades that are in doubt.
_CHECKS = 3
# An estimate is renewed until it reaches this share of the largest one that is out of date.
_GREED = 0.1
# So many are renewed side by side.
_RENEWED = 2
# A solve that finds less than this share of the allowed error only calibrates the estimate.
_NEGLIGIBLE = 0.01
# Of the error at a point, the singular values down to this share of the largest are removed.
_DIRECTION_SHARE = 0.1
_MOST_DIRECTIONS = 4
# A point is a pole if rounding the matrices may change the response there by this share.
_ALL_ROUNDING = 0.1


class _Probe(NamedTuple):
    """A solve of the full model, and the transfer function that the projection predicts."""

    theta: Coefficients
    point: complex
    predicted: Array


class Search:
    """A weak greedy search. Its ``pool`` holds the latest estimate for each value that it knows.

    An excess is an error over the one that is allowed.
    """

    def __init__(
        self, estimator: Estimator, workers: Workers[Terms], sampler: Sampler, report: Reporter
    ) -> None:
        self.estimator, self._workers, self.sampler = estimator, workers, sampler
        self._family, self._projection = estimator.family, estimator.projection
        self._report = report
        self.history: list[float] = []
        self._start()
        starts = [self._family.ranges.centre, *sampler.corners(), *sampler.batch()]
        self.pool = self._estimates(starts)

    def run(self, allowed: Callable[[float], float]) -> float:
        """Grow the basis until fresh values confirm it, or it cannot grow.

        ``allowed`` gives the error for a member with a given peak gain. Returns the excess that
        is left, whether estimated or measured.
        """
        self._allowed, measured, confirmed = allowed, 0.0, False
        if first := self.estimator.in_doubt(self.pool, allowed):
            self._learn(list(first.values()), _NEGLIGIBLE)
        for _ in range(gates.LARGEST_PARAMETRIC_BASIS):
            order, worst = self._projection.model.order, self._worst()
            if order >= gates.LARGEST_PARAMETRIC_BASIS or (confirmed and not worst):
                break
            if worst:
                self._report_on(worst[0])
                measured = self._learn([(e, self.estimator.peak(e)) for e in worst], _NEGLIGIBLE)
            elif checks := self._checks():
                measured = self._learn(checks, 1.0)
                confirmed = measured <= 1
            else:
                continue
            if measured > 1 and self._projection.model.order == order:
                break  # only rounding is left
        return max(measured, *map(self._excess, self.pool))

    def _excess(self, estimate: Estimate) -> float:
        return self.estimator.error(estimate) / self._allowed(estimate.gain)

    def _worst(self) -> list[Estimate]:
        """As many estimates above the tolerance as there are workers, from among the largest.

        Errors tend to fall as the basis grows, so an old estimate that is small can stay.
        """
        found: list[Estimate] = []
        excess = np.array([self._excess(estimate) for estimate in self.pool])
        while len(found) < self._workers.width and excess.max() > 1:
            k = int(excess.argmax())
            if self.pool[k].order < self._projection.model.order:
                self._renew(excess)
            if excess[k] > 1 and excess[k] >= _GREED * excess.max():
                found.append(self.pool[k])
                excess[k] = 0
        return found

    def _renew(self, excess: Array) -> None:
        """Estimate anew where the largest ``excess`` is out of date, and correct that."""
        stale = [estimate.order < self._projection.model.order for estimate in self.pool]
        places = np.flatnonzero((excess > 1) & stale)
        places = places[np.argsort(-excess[places], kind="stable")[:_RENEWED]]
        renewed = self.estimator.at([self.pool[k].sample for k in places])
        for k, estimate in zip(places, renewed, strict=True):
            self.pool[k], excess[k] = estimate, self._excess(estimate)

    def _estimates(self, values: list[Values]) -> list[Estimate]:
        return self.estimator.at(self.estimator.samples(values))

    def _checks(self) -> list[tuple[Estimate, int]]:
        """Where to solve at fresh values. Nowhere, if their estimates already show an excess."""
        fresh = sorted(self._estimates(self.sampler.batch()), key=self._excess, reverse=True)
        self.pool += fresh
        if self._excess(fresh[0]) > 1:
            return []
        places = [(estimate, self.estimator.peak(estimate)) for estimate in fresh[:_CHECKS]]
        for estimate in self._estimates(self.sampler.draw(_CHECKS, faces=False)):
            weights = np.sqrt(self.estimator.errors(estimate)) + np.finfo(float).tiny
            k = self.sampler.random.choice(len(weights), p=weights / weights.sum())
            places.append((estimate, int(k)))
        doubts = self.estimator.in_doubt(fresh, self._allowed)
        covered = {estimate.decades[k] for estimate, k in places}
        return places + [place for decade, place in doubts.items() if decade not in covered]

    def _learn(self, places: list[tuple[Estimate, int]], least: float) -> float:
        """Solve at frequency k of each estimate, and return the largest excess.

        Every solve calibrates the estimates. One with more than the ``least`` extends the basis.
        """
        solved = self._solve([(e.sample, e.frequencies[k], e.transfer[k]) for e, k in places])
        excess, found = [], []
        for (estimate, k), (error, vectors) in zip(places, solved, strict=True):
            self.estimator.calibrate(estimate, k, error)
            excess.append(error / self._allowed(estimate.gain))
            if excess[-1] > least:
                found.append(real_span(vectors))
        if found:
            self._projection.extend(np.hstack(found))
        return max(excess)

    def _solve(self, places: list[tuple[Sample, float, Array]]) -> list[tuple[float, Array]]:
        band = self.estimator.band
        probes = [_Probe(v.theta, band.point(w), G) for v, w, G in places]
        found = []
        for (sample, w, _), outcome in zip(places, self._workers.map(_probe, probes), strict=True):
            if outcome is None:
                raise SingularError(
                    f"At {sample.values} the model has a pole at {w:g} rad/s, or its equations are "
                    "dependent. Give ranges= or band=(low, high) that leave this point out."
                )
            found.append(outcome)
        return found

    def _start(self) -> None:
        """Solve until the basis is not empty, which it stays where B and C vanish."""
        nothing = np.zeros((self._family.outputs, self._family.inputs))
        values = [self._family.ranges.centre, *self.sampler.draw(_CHECKS, faces=False)]
        for sample in self.estimator.samples(values):
            ((_, vectors),) = self._solve([(sample, self.estimator.band.low, nothing)])
            if self._projection.extend(vectors):
                return
        self._projection.extend(np.ones((self._family.order, 1)))

    def _report_on(self, worst: Estimate) -> None:
        if (error := self.estimator.error(worst)) == np.inf:
            return
        self.history.append(error)
        gain = max(worst.gain, error)
        done = share_done(error / gain, self._allowed(worst.gain) / gain)
        self._report(Progress("Reduced basis", done, f"order {worst.order}, error {error:.0e}"))


def _probe(terms: Terms, probe: _Probe) -> tuple[float, Array] | None:
    """The error at a point, and the states and dual states that remove most of it.

    With both in the basis, the projection also matches the derivatives in s and in the parameters.
    """
    theta, point, predicted = probe
    narrow, wide, trans = terms.ports(theta)
    try:
        factor = terms.pencil.factor_member(point, theta.A, theta.E)
        X = factor.solve(narrow, trans)
        error = wide.T @ X - (predicted.T if trans else predicted)
        U, values, Vh = np.linalg.svd(error if point.imag else error.real, full_matrices=False)
        count = min(int(np.sum(values >= _DIRECTION_SHARE * values[0])), _MOST_DIRECTIONS)
        Y = factor.solve(wide @ U[:, :count].conj(), not trans)
    except SingularError:
        return None
    X, b = X @ Vh[:count].conj().T, narrow @ Vh[0].conj()
    x, y = (Y[:, 0], X[:, 0]) if trans else (X[:, 0], Y[:, 0])
    # A solver may miss a pivot that is zero but for rounding. The response is then all rounding.
    if terms.rounding(theta, point, x, y) > _ALL_ROUNDING * (abs(b) @ abs(Y[:, 0])) > 0:
        return None
    return float(values[0]), np.hstack([X, Y])
