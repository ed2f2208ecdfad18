"""The matrices of connected systems. Sparse stays sparse."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError, SingularError
from lsmor.linalg.matrices import (
    EPS,
    Array,
    Matrix,
    add_product,
    block_diagonal,
    dense,
    equilibrate,
    is_dense,
    split_low_rank,
    stack,
)
from lsmor.pencils.pencil import Pencil
from lsmor.policy import Policy
from lsmor.solvers.work import Work

# If B D⁻¹ C is this many times A, the explicit inverse has lost twice as many digits.
_MOST_GROWTH = 1e4
# Sampling times that differ by this share were computed in different ways, and are the same.
_SAME_TIME = 1e-12
# A loop with a larger condition number leaves fewer than two digits of its signals.
_ILL_POSED = 0.01 / EPS


class StateSpace(Protocol):
    """What the modules below `System` need of one."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Array
    E: Matrix | None
    dt: float

    def _pencil(self, policy: Policy, work: Work | None = None) -> Pencil: ...


class Matrices(NamedTuple):
    A: Matrix
    B: Matrix
    C: Matrix
    D: Array
    E: Matrix | None


def same_time(first: StateSpace, second: StateSpace) -> bool:
    return bool(np.isclose(first.dt, second.dt, rtol=_SAME_TIME, atol=0))


def require_same_time(first: StateSpace, second: StateSpace) -> None:
    if not same_time(first, second):
        raise InputError(
            f"These systems cannot be connected: one has dt={first.dt:g} and the other "
            f"dt={second.dt:g}, where 0 is continuous time."
        )


def side_by_side(systems: Sequence[StateSpace]) -> Matrices:
    """diag(G₁, G₂, …): all states, inputs and outputs, in order and unconnected."""
    A = block_diagonal([G.A for G in systems])
    E = None
    if any(G.E is not None for G in systems):
        identity = np.eye if is_dense(A) else sp.eye_array
        E = block_diagonal([identity(G.A.shape[0]) if G.E is None else G.E for G in systems])
    B, C, D = (block_diagonal([getattr(G, name) for G in systems]) for name in "BCD")
    return Matrices(A, B, C, D, E)


def parallel(G: StateSpace, H: StateSpace) -> Matrices:
    if G.D.shape != H.D.shape:
        raise InputError(
            f"Cannot add or subtract systems of {_ports(G)} and of {_ports(H)}: both must match."
        )
    both = side_by_side([G, H])
    return both._replace(B=stack([G.B, H.B], 0), C=stack([G.C, H.C], 1), D=G.D + H.D)


def series(first: StateSpace, second: StateSpace) -> Matrices:
    """The states of ``first`` come first."""
    if first.D.shape[0] != second.D.shape[1]:
        raise InputError(
            f"Cannot feed a system of {_ports(first)} into one of {_ports(second)}: the outputs "
            "of the first must match the inputs of the second."
        )
    both = side_by_side([first, second])
    outputs, inputs = first.D.shape
    A = add_product(both.A, both.B[:, inputs:], both.C[:outputs])
    B = stack([first.B, _times(second.B, first.D)], 0)
    C = stack([_times(first.C.T, second.D.T).T, second.C], 1)
    return Matrices(A, B, C, second.D @ first.D, both.E)


def feedback(G: StateSpace, H: StateSpace, sign: int) -> Matrices:
    p, m = G.D.shape
    if H.D.shape != (m, p):
        raise InputError(
            f"Cannot close a loop around a system of {_ports(G)} with one of {_ports(H)}: the "
            "inputs of each must match the outputs of the other."
        )
    K = np.block([[np.zeros((m, p)), sign * np.eye(m)], [np.eye(p), np.zeros((p, m))]])
    return connect(side_by_side([G, H]), K, np.eye(m + p, m), np.eye(p, p + m))


def inverse(G: StateSpace) -> Matrices:
    """Where D is singular or nearly so, the inputs become algebraic states."""
    (p, m), n = G.D.shape, G.A.shape[0]
    if p != m:
        raise InputError(f"Only a square system has an inverse, and this one has {_ports(G)}.")
    rows, columns = equilibrate(G.D)
    if np.linalg.cond(rows[:, None] * G.D * columns) < 1 / EPS:
        D = np.linalg.inv(G.D)
        B, size = _times(G.B, D), _largest(split_low_rank(G.A)[0])
        if not size or _largest(B) * _largest(G.C) <= _MOST_GROWTH * size:
            return Matrices(add_product(G.A, -B, G.C), B, -_times(G.C.T, D.T).T, D, G.E)
    identity = np.eye if is_dense(G.A) else sp.eye_array
    pick = identity(m, n + m, k=n)
    A = add_product(block_diagonal([G.A, G.D]), stack([G.B, np.zeros((m, m))], 0), pick)
    A = add_product(A, pick.T, stack([G.C, np.zeros((m, m))], 1))
    E = block_diagonal([identity(n) if G.E is None else G.E, np.zeros((m, m))])
    return Matrices(A, -pick.T, pick, np.zeros((m, m)), E)


def connect(G: Matrices, K: Matrix, H: Array, F: Array) -> Matrices:
    """Close u = K y + H w around G, and return the system from w to z = F y."""
    K, D = sp.csr_array(K), sp.csr_array(G.D)
    M, L = _loop_inverse(K, D), _loop_inverse(D, K)
    A = add_product(G.A, _times(G.B, M @ K), G.C)
    C = _times(G.C.T, (F @ L).T).T
    return Matrices(A, _times(G.B, M @ H), C, F @ D @ M @ H, G.E)


def _loop_inverse(K: Matrix, D: Matrix) -> Matrix:
    """(I − K D)⁻¹, sparse. Only signals that both feed and are fed need a dense inverse."""
    T, terms = K @ D, abs(K) @ abs(D)
    inner = np.flatnonzero((terms.sum(axis=0) > 0) & (terms.sum(axis=1) > 0))
    identity = np.eye(len(inner))
    # The spectral radius of |loop⁻¹||terms| is the condition number under the best scaling.
    try:
        inverse = np.linalg.inv(identity - dense(T[inner][:, inner]))
        growth = np.abs(inverse) @ (identity + dense(terms[inner][:, inner]))
        well_posed = np.abs(np.linalg.eigvals(growth)).max(initial=0) < _ILL_POSED
    except np.linalg.LinAlgError:
        well_posed = False
    if not well_posed:
        raise SingularError(
            "The loop is ill-posed: its feedthrough terms form an algebraic loop of gain one, so "
            "the signals in it are not determined. Change a D matrix or a gain in the loop."
        )
    # Placed by rows and columns: summing I + T + T(…)T would cancel in a loop of high gain.
    outer = np.ones(T.shape[0])
    outer[inner] = 0
    pick, rest = sp.eye_array(T.shape[0], format="csr")[inner], sp.diags_array(outer)
    into, out_of = pick + pick @ T @ rest, pick.T + rest @ T @ pick.T
    return sp.csr_array(rest + rest @ T @ rest + out_of @ sp.csr_array(inverse) @ into)


def _largest(M: Matrix) -> float:
    return float(abs(M).max()) if all(M.shape) else 0.0


def _times(tall: Matrix, gain: Matrix) -> Matrix:
    return tall @ (gain if is_dense(tall) else sp.csr_array(gain))


def _ports(G: StateSpace) -> str:
    return f"{G.D.shape[1]} inputs and {G.D.shape[0]} outputs"
