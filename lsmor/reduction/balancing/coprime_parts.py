"""What a method is given to balance if the unstable poles are reduced with the others."""

from dataclasses import replace

import numpy as np

from lsmor.analysis.gramians.stable_part import StablePart
from lsmor.analysis.stability import is_stable, poles
from lsmor.errors import LsmorError
from lsmor.linalg.matrices import Array
from lsmor.realization.invariant_subspaces import excess
from lsmor.realization.rounding import critical_points, rounding_error
from lsmor.realization.stage import Stage
from lsmor.realization.unstable import Split
from lsmor.reduction.balancing import coprime
from lsmor.reduction.balancing.method import SmallPart, Truncated
from lsmor.reduction.balancing.prereduction import prereduced
from lsmor.reduction.result import Reduction
from lsmor.systems.system import System

# A pole below this share of ‖A‖ counts as an integrator: rounding moves a triple one by ∛ε.
_INTEGRATOR = 1e-4


class WholeModel(SmallPart):
    """A model with its unstable poles, for a method that closes a loop around it.

    A small one is not split: its stable and unstable parts may nearly cancel, and beside a slow
    pole their sum loses digits that the closed loop needs.
    """

    def __init__(self, stable: StablePart) -> None:
        self._split, model = stable.split, stable.split.model
        self._first = None if model.pencil.prefers_dense else prereduced(stable)
        G = self._first.whole if self._first else model.without_mass()
        super().__init__(G, (self._first or model).error, System.from_gain(0 * G.D, G.dt))

    @property
    def split(self) -> Split:
        return self._split

    def rounding(self, truncated: Truncated) -> float:
        """The rounding error of the normalised coprime factors, which the bound is about."""
        rom, V, W, _ = truncated
        assert V is not None and W is not None
        try:
            factors = coprime.joined(*coprime.coprime_factors(rom, normalized=True))
        except LsmorError:
            return np.inf
        return rounding_error(self.model.pencil, factors, V, W, critical_points(factors))

    def restore(self, result: Reduction) -> Reduction:
        if result.V is not None and result.W is not None:
            V, W = self.lift(result.V, result.W)
            result = replace(result, V=V, W=W)
        return replace(result, prereduction_error=self.error or None)

    def lift(self, V: Array, W: Array) -> tuple[Array, Array]:
        if self._first:
            return self._first.lift_whole(V, W)
        model = self.split.model
        return model.lift(V, model.pencil.factor(np.inf).solve(W, trans=True))


class CoprimeFactors(SmallPart):
    """[N M] for G = M⁻¹ N. The reduced model is the quotient of the reduced factors."""

    def __init__(self, first: Stage, degree: float | None) -> None:
        self._first, self._notes = first, []
        try:
            N, M = coprime.left_factors(first.whole, degree)
        except coprime.PoleOnEdge:
            degree = _default_degree(first)
            N, M = coprime.left_factors(first.whole, degree)
            self._notes.append(
                f"A pole on the edge of the stable region allows no inner denominator, so the "
                f"factors have the stability degree {degree:.3g}."
            )
        factors = coprime.joined(N, M)
        super().__init__(factors, 0.0, System.from_gain(0 * factors.D, factors.dt))

    def restore(self, result: Reduction) -> Reduction:
        what = "The Hankel values are those of the left coprime factors [N M]"
        if result.error_bound is not None:
            what += f", whose {result.bound_kind} error is at most {result.error_bound:.3e}"
        rom = coprime.quotient(result.rom)
        return replace(
            result,
            rom=rom,
            error_bound=None,
            error_estimate=None,
            prereduction_error=self._first.error,
            stable=is_stable(rom),
            V=None,
            W=None,
            _kept_bases=None,  # they are for the states of the factors
            notes=(*result.notes, *self._notes, what + "."),
        )


def _default_degree(first: Stage) -> float:
    """Half the decay rate of the slowest stable pole, so that no stable pole has to move.

    Without stable poles, the sampling time or the slowest other pole gives the time scale.
    """
    stable = first.model
    if stable.order:
        return float(-excess(poles(stable), stable.discrete).max()) / 2 / (stable.dt or 1.0)
    if stable.discrete:
        return 0.5 / stable.dt
    size, moduli = np.linalg.norm(first.whole.A, 2), np.abs(poles(first.whole))
    return float(moduli[moduli > _INTEGRATOR * size].min(initial=size) or 1.0) / 2
