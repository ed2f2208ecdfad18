"""Gramians for any mix of weights, a band or a horizon, and initial states.

Weights lengthen the model whose Gramian is taken, a band or a horizon limits its integral, and
initial states add columns to its factor. So the three act independently.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from lsmor.analysis.gramians.hankel import Hankel, hankel_of
from lsmor.linalg.matrices import Array, narrowed
from lsmor.projection.band import Band
from lsmor.reduction.balancing import small
from lsmor.reduction.balancing.band import SampledModel, band_factor, best_cut
from lsmor.reduction.balancing.horizon import HorizonError, horizon_factor, horizon_gain
from lsmor.reduction.balancing.initial_states import Impulses
from lsmor.reduction.balancing.method import (
    Bound,
    MeasuredError,
    Method,
    Part,
    Truncated,
    Truncation,
)
from lsmor.reduction.balancing.orders import additive_bounds
from lsmor.reduction.balancing.weighting import FrequencyWeights, WeightedError, fictitious_inputs
from lsmor.systems.system import System


@dataclass(frozen=True, eq=False)
class Aim:
    """Which error is to be small, where that is not G − Gᵣ from rest at all frequencies.

    ``wang`` replaces Enns' weighted Gramians by those that have a bound.
    """

    weights: FrequencyWeights
    wang: bool = False
    band: Band | None = None
    horizon: float | None = None
    impulses: Impulses | None = None

    def method(self, name: str, cut: Truncation, stable: bool) -> Method:
        """With ``stable``, a stable model on a band is preferred to a more accurate one."""
        band_error = cache(self._band_error)

        def truncate(part: Part, hankel: Hankel, order: int) -> Truncated:
            if self.band:
                found = best_cut(cut, band_error(part), part, hankel, order, stable)
            else:
                found = cut(part, hankel, order)
            if self.impulses:
                self.impulses.measure(part, found.rom, self.horizon)
            return found

        def balance(part: Part) -> tuple[Hankel, Bound]:
            hankel, bound = self.balance(part)
            if not self.band:
                return hankel, bound
            return hankel, MeasuredError(
                bound.values, bound.kind, measure=band_error(part), band=self.band.ends
            )

        return Method(
            name,
            balance,
            truncate,
            dense=True,
            static_solve=cut.residualize,
            improper=True,
            weighing=None if self.horizon else self._weighing,
        )

    def balance(self, part: Part) -> tuple[Hankel, Bound]:
        weights, factors, gain = self.weights, [], 1.0
        for G, weight in weights.sides(self._driven(part.system)):
            if weight and self.wang:
                G, magnified = fictitious_inputs(G, weight)
                weight, gain = None, gain * magnified
            factors.append(narrowed(self._factor(G * weight if weight else G)[-G.order :]))
        Z, Y = factors
        if self.impulses:
            Z = self.impulses.joined(Z, Y, part.system, self.horizon)
        hankel = hankel_of(Z, Y)
        values = gain * additive_bounds(hankel)
        if self.horizon:
            measure = partial(self._horizon_error, part, self.horizon)
            return hankel, HorizonError(values, "horizon", measure=measure, end=self.horizon)
        if self.wang or not weights:
            kind = "weighted" if weights else "absolute"
            return hankel, Bound(values + weights.gain * part.error, kind)
        return hankel, WeightedError.of(hankel, weights, part, self._driven)

    def _factor(self, G: System) -> Array:
        if self.band:
            return band_factor(G, self.band)
        if self.horizon:
            return horizon_factor(G, self.horizon)
        return small.reachability_factor(G.A, G.B, G.discrete)

    def _driven(self, G: System) -> System:
        """G from the true inputs alone."""
        return G[:, : self.impulses.inputs] if self.impulses else G

    def _weighted(self, G: System) -> System:
        return self.weights.around(self._driven(G))

    def _band_error(self, part: Part) -> Callable[[System], float]:
        """The error of a reduced model in the band. The part is sampled once for all of them."""
        assert self.band
        sampled = SampledModel(self._weighted(part.system), self.band)
        return lambda rom: sampled.error(self._weighted(rom)) + self.weights.gain * part.error

    def _horizon_error(self, part: Part, end: float, rom: System) -> float:
        return horizon_gain(self._weighted(part.system - rom), end) + self.weights.gain * part.error

    def _weighing(self, point: complex, G: Array, Gr: Array) -> Array:
        inputs = np.s_[:, : self.impulses.inputs if self.impulses else None]
        return self.weights.weighing(point, G[inputs], Gr[inputs])
