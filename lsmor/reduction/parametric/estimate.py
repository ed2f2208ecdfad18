"""Estimate the error of a projected family from its residuals, at no cost of size n."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from lsmor.analysis.frequency.band import Band
from lsmor.linalg.matrices import EPS, Array
from lsmor.reduction.parametric.member import Member, gains, over_members, sizes
from lsmor.reduction.parametric.preparation import fastest_rate
from lsmor.reduction.parametric.projection import GrowingProjection
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.ranges import Values
from lsmor.systems.terms import Coefficients

# A decade is calibrated by the least favourable of its latest solves, this many.
_REMEMBERED = 3
# A calibration still speaks for a basis if it was made on this share of it.
_RECENT = 0.9


class Sample(NamedTuple):
    """Values, with all that the keys make of them. No other thread has to call a user's key."""

    values: Values
    theta: Coefficients
    D: Array


@dataclass(frozen=True, eq=False)
class Response:
    """A member of the projection: its ``transfer`` without D, and its peak ``gain`` with D."""

    sample: Sample
    frequencies: Array
    transfer: Array
    gain: float
    stable: bool


@dataclass(frozen=True, eq=False)
class Estimate:
    """One member, as seen on a basis of this ``order``.

    For each decade of frequency it has the largest ``raw`` estimate, its frequency, and the
    ``transfer`` function there without D. ``gain`` is the peak over all frequencies, with D.
    """

    sample: Sample
    order: int
    gain: float
    decades: list[int]
    frequencies: Array
    raw: Array
    transfer: Array


class Estimator:
    """The error is r̃ᵀ(sE − A)⁻¹r for the residuals r of the states and r̃ of the dual states.

    The raw estimate is the product of their norms, times the amplification that the projection
    shows. Its ratio to the true error drifts with frequency, and is learnt from the full solves.
    """

    def __init__(self, family: ParametricSystem, projection: GrowingProjection, band: Band) -> None:
        self.family, self.projection, self.band = family, projection, band
        self._ratios: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._orders: dict[int, int] = {}
        self._gains: dict[tuple[float, ...], float] = {}
        self.largest_gain, self._fastest = 0.0, fastest_rate(family)

    def samples(self, values: Sequence[Values]) -> list[Sample]:
        return [Sample(v, self.family._coefficients(v), self.family.D.at(v)) for v in values]

    def at(self, samples: Sequence[Sample]) -> list[Estimate]:
        found = list(over_members(self._estimate, samples, self.projection.model.order))
        # Only the latest for each value counts: a small basis may show a gain that is not there.
        self._gains |= {tuple(e.sample.values.values()): e.gain for e in found}
        self.largest_gain = max(self._gains.values(), default=0.0)
        return found

    def _estimate(self, sample: Sample) -> Estimate:
        member = Member(self.projection.model, sample.theta, self.band)
        response = self.respond(sample, member)
        frequencies = response.frequencies
        raw = self._residual(member, response, False) * self._residual(member, response, True)
        # No estimate is below rounding, so that each has a ratio to its error.
        raw = np.maximum(raw, EPS * response.gain or 1.0)
        # Nothing changes below the slowest pole or beyond the fastest, so each is one decade.
        slowest = np.abs(member.poles[member.poles != 0]).min(initial=self._fastest)
        decades = np.floor(np.log10(np.clip(frequencies, slowest, 10 * self._fastest))).astype(int)
        k = [np.where(decades == decade, raw, 0).argmax() for decade in np.unique(decades)]
        peaks = decades[k].tolist(), frequencies[k], raw[k], response.transfer[k]
        return Estimate(sample, self.projection.model.order, response.gain, *peaks)

    def respond(self, sample: Sample, member: Member) -> Response:
        """The grid reaches beyond the model's poles, also those that the basis has not found."""
        transfer = member.transfer(frequencies := member.frequencies(self._fastest))
        gain = float(gains(transfer + sample.D).max())
        return Response(sample, frequencies, transfer, gain, member.stable)

    def _residual(self, member: Member, response: Response, dual: bool) -> Array:
        """The norm of one residual, times the root of the amplification on its side."""
        load, stiffness, mass = self.projection.residual(response.sample.theta, dual)
        rows = np.vstack([stiffness, mass, self.projection.root])
        observed = member.observe(rows, response.frequencies, dual)
        AX, EX, states = np.split(observed, [len(load), 2 * len(load)])
        residual = load[:, None] + AX - self.band.points(response.frequencies)[:, None] * EX
        return np.asarray(sizes(residual) * np.sqrt(sizes(states) / (np.linalg.norm(load) or 1.0)))

    def errors(self, estimate: Estimate) -> Array:
        """The calibrated estimate in each decade, which is infinite until its first solve."""
        ratios = [max(self._ratios[k], default=np.inf) for k in estimate.decades]
        return np.asarray(estimate.raw * ratios)

    def error(self, estimate: Estimate) -> float:
        return float(self.errors(estimate).max())

    def peak(self, estimate: Estimate) -> int:
        return int(self.errors(estimate).argmax())

    def in_doubt(
        self, estimates: list[Estimate], allowed: Callable[[float], float]
    ) -> dict[int, tuple[Estimate, int]]:
        """Where to solve in each decade whose calibration is missing, or old and decisive.

        Where little of the input reaches the output, a small basis is exact by chance. Its ratio
        would hide the spurious response of a larger one for ever.
        """
        excess: dict[int, float] = {}
        order, places = self.projection.model.order, {}
        cautious = max([1.0, *chain(*self._ratios.values())])
        for estimate in (e for e in estimates if e.order == order):
            for k, decade in enumerate(estimate.decades):
                share = cautious * estimate.raw[k] / allowed(estimate.gain)
                solved_at = self._orders.get(decade)
                doubtful = solved_at is None or (solved_at < _RECENT * order and share > 1)
                if doubtful and share >= excess.setdefault(decade, share):
                    excess[decade], places[decade] = share, (estimate, k)
        return places

    def calibrate(self, estimate: Estimate, k: int, error: float) -> None:
        """Learn from the true ``error`` at frequency k of this estimate."""
        self._ratios[estimate.decades[k]].append(error / estimate.raw[k])
        self._orders[estimate.decades[k]] = estimate.order
