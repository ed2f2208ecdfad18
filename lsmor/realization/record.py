"""A system in the form that algorithms work on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array, Matrix, dense
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.pencil import Pencil
from lsmor.policy import AUTO, Policy
from lsmor.solvers.work import Work
from lsmor.systems.system import System

Lifting = Callable[[Array, Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class Realization:
    """C (sE − A)⁻¹ B + D + P₁ s + P₂ s² + … for a ``pencil`` whose E is invertible.

    ``system`` is the caller's system after scaling, with explicit matrices, to build larger
    systems from. Its E may have zero rows and columns, and its D then differs from ``D``.
    ``error`` estimates from above the H∞ distance of this realisation from it.
    """

    system: System
    pencil: Pencil
    B: Matrix
    C: Matrix
    D: Array
    error: float = 0.0
    # The steps back to the caller's states and equations, in the order to take them.
    liftings: tuple[Lifting, ...] = ()
    # The last states of the pencil, if they are far faster than the others and not coupled to them.
    layer: int = 0
    # P₁, P₂, …, which `project` leaves out. Only a caller who asks for them gets any.
    polynomial: tuple[Array, ...] = ()
    # The pencil of ``system`` itself, where ``pencil`` hides its algebraic states.
    whole: Pencil | None = None
    # The frequency up to which ``error`` holds.
    below: float = np.inf
    # About the H2 norm of very fast poles that were left out because their gain is negligible.
    omitted_h2: float = 0.0

    @classmethod
    def plain(cls, system: System, policy: Policy = AUTO) -> "Realization":
        """The system as it is: not scaled, and with an E that may be singular."""
        return cls(system, system._pencil(policy), system.B, system.C, system.D)

    def response(self, point: complex) -> Array:
        """C (sE − A)⁻¹ B at one point, without D and the polynomial part."""
        return np.asarray(self.C @ self.pencil.factor(point).solve(dense(self.B)))

    def project(self, V: Array, W: Array) -> System:
        """(Wᵀ A V, Wᵀ B, C V, D), for bases with Wᵀ E V = I."""
        A = Columns.of(W).inner(Columns.of(V), self.pencil.apply_A)
        with serial_blas():  # its threads would spin on, long after these thin products
            B, C = dense(self.B.T @ W).T, dense(self.C @ V)
        return System(A, B, C, self.D, dt=self.system.dt)

    def without_mass(self) -> System:
        """(E⁻¹A, E⁻¹B, C, D), with the same states. For small realisations only."""
        mass = self.pencil.factor(np.inf)
        A, B = mass.solve(self.pencil.dense()[0]), mass.solve(dense(self.B))
        return System(A, B, dense(self.C), self.D, dt=self.system.dt)

    def lift(self, V: Array, W: Array) -> tuple[Array, Array]:
        """The same bases in the states and equations of the caller's system."""
        for lifting in self.liftings:
            V, W = lifting(V, W)
        return V, W


def static_gain(
    system: System, D: Array, n: int, work: Work, liftings: tuple[Lifting, ...] = ()
) -> Realization:
    """The gain D for ``n`` idle states. It keeps one, so that no method meets an empty pencil."""
    # This pole is stable both in continuous and in discrete time.
    idle = System(
        -0.5, np.zeros((1, system.inputs)), np.zeros((system.outputs, 1)), D, dt=system.dt
    )

    def lift(V: Array, W: Array) -> tuple[Array, Array]:
        return np.zeros((n, V.shape[1])), np.zeros((n, W.shape[1]))

    pencil = make_pencil(idle.A, work=work)
    return Realization(idle, pencil, idle.B, idle.C, D, liftings=(lift, *liftings))
