"""Set integrators and rigid modes apart before a search for points that starts at zero.

Interpolation would make a lag of an integrator, and its unlimited gain would take the tolerance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.analysis.stability import poles, slowest_reached
from lsmor.errors import SingularError, UnstableError
from lsmor.linalg.matrices import EPS, Array, is_symmetric
from lsmor.phrases import with_unit
from lsmor.policy import Policy
from lsmor.projection.band import Band
from lsmor.projection.model import PencilModel, Probe, solve
from lsmor.realization.realize import Realization, realize_if_regular
from lsmor.realization.stage import Claim, Stage, unchanged
from lsmor.realization.unstable import Split
from lsmor.reduction.balancing.hidden_poles import are_hidden
from lsmor.reduction.balancing.prereduction import beside_unstable
from lsmor.reduction.krylov.arnoldi import Condition
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System

# Rounding splits the double pole of a rigid mode by far less than this share of an elastic one.
_SPLIT_BY_ROUNDING = 1e-3


def starts_on_pole(model: Realization, given: list[Condition], band: Band | None) -> bool:
    """Whether the search chooses all points from zero up, and the pencil is singular there.

    The test takes the factorisation that the search starts from anyway.
    """
    if given or (band and band.low):
        return False
    terms, origin = PencilModel(model.pencil, model.B, model.C, model.D), _origin(model)
    sample = terms.sample
    weights = sample.weights(np.array([origin]))[0]
    found = solve(terms, Probe(origin, weights, sample.B, sample.C, 0 * model.D, 1, True))
    return found is None or found.is_on_pole


def without_integrators(model: Realization, order: int | None) -> Split | None:
    """None if E is singular, if no port sees them, or if they would leave no state to the rest."""
    try:
        model.pencil.require_invertible_E()
        split = Split.of(model).extended(_origin(model), None).with_exact_integrators()
    except (SingularError, UnstableError):
        return None
    room = model.pencil.n if order is None else min(order, model.pencil.n)
    return None if split.A is None or split.count >= room or are_hidden(split) else split


def beside_integrators(split: Split) -> Stage:
    """The way back from a result for ``split.rest``, whose bases are already lifted."""
    note = (
        f"Unstable or marginal poles kept exactly: {split.count}. The points and rtol refer to "
        "the rest of the response."
    )
    return replace(beside_unstable(split, split.rest.system, unchanged), claim=Claim(notes=(note,)))


class RigidModes(NamedTuple):
    """Orthonormal ``shapes`` without stiffness, and the ``band`` in which the others matter."""

    shapes: Array
    band: Band

    @classmethod
    def of(
        cls, first_order: System, band: Band, order: int | None, policy: Policy
    ) -> "RigidModes | None":
        """For a structure whose states are its positions, and then its velocities."""
        model = realize_if_regular(first_order, policy)[0]
        split = without_integrators(model, None)
        if split is None or split.A is None:
            return None
        at_rest = model.lift(split.V, split.W)[0][:, ~split.A.any(axis=0)]
        shapes = la.orth(np.split(at_rest, 2)[0], np.sqrt(EPS))
        if order is not None and 2 * (shapes.shape[1] + 1) > order:
            return None
        # A damping αM gives each rigid mode a slow real pole, whose gain must not count either.
        others = slowest_reached(split.rest)
        elastic = others[others.imag > 0] if others.imag.any() else others
        first = float(np.abs(elastic).min(initial=band.high))
        return cls(shapes, replace(band, low=first / 2)) if first < np.inf else None

    @property
    def note(self) -> str:
        return (
            f"Rigid modes kept exactly: {self.shapes.shape[1]}. Their gain has no limit at zero "
            f"frequency, so the band starts at {with_unit(self.band.low, form='.3g')}."
        )

    def exact_in(self, rom: SecondOrderSystem) -> SecondOrderSystem:
        """Without the stiffness that rounding has left in its first shapes, which are these."""
        K, rigid = np.array(rom.K), slice(self.shapes.shape[1])
        if is_symmetric(K):
            K[rigid] = 0
        K[:, rigid] = 0
        return SecondOrderSystem(rom.M, rom.damping, K, rom.Bf, rom.Cp, rom.D, Cv=rom.Cv)

    def has_growing_pole(self, rom: SecondOrderSystem) -> bool:
        return bool(np.any(poles(rom).real > _SPLIT_BY_ROUNDING * self.band.low))


def _origin(model: Realization) -> float:
    return 1.0 if model.system.discrete else 0.0
