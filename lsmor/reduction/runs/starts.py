"""The states that a reduced model can start from."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lsmor.errors import InputError
from lsmor.linalg.checks import as_port_matrix, size_text
from lsmor.linalg.matrices import Array, Matrix, dense
from lsmor.phrases import option_name
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.spread import Spread
from lsmor.systems.system import System

# A state lies in the span if no more than this share of it is left over.
_IN_SPAN = 1e-10
# Directions are dropped well below that share, so that each of the user's states lies in the span.
_NEGLIGIBLE = _IN_SPAN / 100


@dataclass(frozen=True, eq=False)
class Starts:
    """``span`` is an orthonormal basis of E X₀, and ``images`` has the reduced state for each."""

    E: Matrix | None
    span: Array
    images: Array

    def coordinates(self, x0: Array) -> tuple[Array, Array | None]:
        """E x₀ in the basis, and what is left over, if anything."""
        Ex = x0 if self.E is None else self.E @ x0
        z = self.span.T @ Ex
        rest = Ex - self.span @ z
        return z, rest if la.norm(rest) > _IN_SPAN * la.norm(z) else None


def as_states(system: System, states: Matrix, name: str) -> Array:
    """States as columns. A structure may be given its displacements alone, and is then at rest."""
    if isinstance(system, Spread):
        raise InputError(f"A model from PETSc starts from rest, and takes no {name}.")
    if isinstance(system, SecondOrderSystem) and np.shape(states)[:1] == (system.order // 2,):
        shapes = dense(as_port_matrix(states, name, system.degrees_of_freedom, axis=0))
        return np.vstack([shapes, 0 * shapes])
    return dense(as_port_matrix(states, name, system.order, axis=0))


def as_state(system: System, x0: Matrix) -> Array:
    if (states := as_states(system, x0, "x0")).shape[1] != 1:
        raise InputError(f"x0 must be one state, but is {size_text(states)}. Map one at a time.")
    return states[:, 0]


def spanning_states(system: System, initial_states: Matrix) -> tuple[Array, Array]:
    """Combinations X of the user's states whose E X is orthonormal, and that E X."""
    X = as_states(system, initial_states, option_name("initial_states"))
    EX = X if system.E is None else dense(system.E @ X)
    sizes = np.abs(EX).max(axis=0, initial=0)
    if not (nonzero := sizes > 0).any():
        raise InputError(
            f"{option_name('initial_states')} holds only the state of rest, or algebraic states "
            "that do not matter. Leave it out."
        )
    span, values, Vt = la.svd(EX[:, nonzero] / sizes[nonzero], full_matrices=False)
    rank = int(np.sum(values > _NEGLIGIBLE * values[0]))
    return X[:, nonzero] / sizes[nonzero] @ (Vt[:rank].T / values[:rank]), span[:, :rank]
