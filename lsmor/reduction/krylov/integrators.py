"""Set integrators and rigid modes apart before a search for points that starts at zero.

Interpolation would make a lag of an integrator, and its unlimited gain would take the tolerance.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.analysis.stability import poles, slowest_reached
from lsmor.errors import HeldWarnings, SingularError, UnstableError, warn
from lsmor.linalg.matrices import EPS, Array, dense, is_symmetric
from lsmor.pencils.poles import IN_DOUBT, rounding_in_pencil
from lsmor.phrases import with_unit
from lsmor.policy import Policy
from lsmor.projection.band import Band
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
    """Whether the search chooses all points from zero up, and a pole may lie at zero.

    The test takes the factorisation that the search starts from anyway.
    """
    if given or (band and band.low):
        return False
    rng, origin = np.random.default_rng(0), _origin(model)
    b, c = (dense(F @ rng.standard_normal((F.shape[1], 1))) for F in (model.B, model.C.T))
    try:
        factor = model.pencil.factor(origin)
        x, y = factor.solve(b), factor.solve(c, True)
    except SingularError:
        return True
    terms = np.vdot(np.abs(y), np.abs(b))
    return bool(IN_DOUBT * rounding_in_pencil(model.pencil, x, y, origin) > terms)


def without_integrators(model: Realization, order: int | None) -> Split | None:
    """None if E is singular, if no port sees them, or if they would leave no state to the rest."""
    room = model.pencil.n if order is None else min(order, model.pencil.n)
    with HeldWarnings() as held:
        with suppress(SingularError, UnstableError):
            model.pencil.require_invertible_E()
            split = Split.of(model).extended(_origin(model), None).with_exact_integrators()
            if split.A is not None and split.count < room and not are_hidden(split):
                return split
        held.messages.clear()  # they were about poles that are not kept
    return None


def beside_integrators(split: Split) -> Stage:
    """The way back from a result for ``split.rest``, whose bases are already lifted."""
    note = (
        "The reduced model is not stable, since the model's poles at zero are kept exactly, in "
        f"{split.count} of its states. The points and rtol refer to the rest of the response."
    )
    warn(note)
    return replace(beside_unstable(split, split.rest.system, unchanged), claim=Claim(notes=(note,)))


def elastic_band(split: Split, band: Band) -> Band:
    """From half the first elastic frequency of a free structure, or half the top of the band.

    A damping αM gives each rigid mode a slow real pole too, whose gain would take the tolerance.
    """
    others = slowest_reached(split.rest)
    oscillating = others.imag > np.abs(others.real)
    elastic = others[oscillating] if oscillating.any() else others
    first = float(np.abs(elastic).min(initial=band.high))
    return replace(band, low=first / 2) if first < np.inf else band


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
        return cls(shapes, elastic_band(split, band))

    @property
    def note(self) -> str:
        return (
            "The reduced model is not stable, since the rigid modes are kept exactly. Their "
            f"gain has no limit, so the band starts at {with_unit(self.band.low, form='.3g')}."
        )

    def rotation(self, K: Array) -> Array:
        """An orthogonal matrix whose first columns are the rigid modes of a projected stiffness."""
        return np.asarray(np.roll(la.svd(K)[2].T, self.shapes.shape[1], axis=1))

    def exact_in(self, rom: SecondOrderSystem) -> SecondOrderSystem:
        """Without the stiffness that rounding has left in those first coordinates."""
        K, rigid = np.array(rom.K), slice(self.shapes.shape[1])
        if is_symmetric(K):
            K[rigid] = 0
        K[:, rigid] = 0
        return SecondOrderSystem(rom.M, rom.damping, K, rom.Bf, rom.Cp, rom.D, Cv=rom.Cv)

    def has_growing_pole(self, rom: SecondOrderSystem) -> bool:
        return bool(np.any(poles(rom).real > _SPLIT_BY_ROUNDING * self.band.low))


def _origin(model: Realization) -> float:
    return 1.0 if model.system.discrete else 0.0
