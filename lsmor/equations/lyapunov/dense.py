"""Gramian factors of small pencils by Hammarling's method, which never forms the Gramians."""

from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg as la

from lsmor.equations.gramians import Checkpoint, GramianSolver
from lsmor.linalg.columns import Columns
from lsmor.linalg.kernels import dense_kernel
from lsmor.linalg.matrices import Array, Matrix, dense, equilibrate, narrowed, power_of_two
from lsmor.linalg.triangular import complex_schur, graded_order
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import MARGIN, clearly_stable, unstable_error
from lsmor.policy import DENSE

# Up to this condition of the equilibrated E, dividing by E loses no accuracy that matters.
_BENIGN_CONDITION = 1e3
# A row and its column may differ this much, which costs less than a digit.
_EVEN = 4
# Only a long chain without a diagonal takes more sweeps, and there LAPACK's balancing does no harm.
_MOST_SWEEPS = 100
# A row of the scaled right side whose squares sum to less than this is zero, up to underflow.
_VANISHED = 1e-280
# The square of the rounding unit: a pivot below this share of the first adds nothing to a factor.
_NEGLIGIBLE_PIVOT = 1e-32


class TriangularForm:
    """Upper triangular S = L A R and T = L E R of an equilibrated pencil."""

    def __init__(self, A: Array, E: Array, discrete: bool = False) -> None:
        self._given = A, E
        rows, columns = equilibrate(E)
        A, E = rows[:, None] * A * columns, rows[:, None] * E * columns
        identity = np.array_equal(E, np.eye(len(E)))
        benign = identity or np.linalg.cond(E) < _BENIGN_CONDITION
        L, R = np.diag(rows), np.diag(columns)
        if benign and not identity:
            A, L, R = _divided(A, E, L, R)
        # In discrete time a pole counts by its distance from one, also where A has no diagonal.
        sizes = np.abs(A) + discrete * np.eye(len(A))
        scale = _state_scaling(sizes if benign else np.abs(A) / (np.abs(A).max() or 1) + np.abs(E))
        A, E = (M * scale / scale[:, None] for M in (A, E))
        order = graded_order(A, None if benign else E)
        A, E = (M[np.ix_(order, order)] for M in (A, E))
        if benign:
            self.S, Z = complex_schur(A)
            self.T, Q = np.eye(len(A), dtype=complex), Z
        else:
            self.S, self.T, Q, Z = la.qz(A, E, output="complex")
        Q, Z = Q[np.argsort(order)], Z[np.argsort(order)]
        self.L: Array = Q.conj().T @ (L / scale[:, None])
        self.R: Array = R @ (scale[:, None] * Z)

    @property
    def poles(self) -> Array:
        return np.asarray(np.diag(self.S) / np.diag(self.T))

    def require_stable(self, discrete: bool, pencil: Pencil | None = None) -> float:
        """Raise unless every pole is safely stable. Returns largest modulus / least damping.

        ``pencil`` is the one that this form was made from, if there is one.
        """
        poles = self.poles
        damping = 1 - np.abs(poles) if discrete else -poles.real
        scale = 1.0 if discrete else np.abs(poles).max()
        doubtful = ~(damping > MARGIN * scale)
        if doubtful.any() and not discrete:
            pencil = pencil or make_pencil(*self._given, DENSE)
            doubtful &= ~clearly_stable(pencil, poles, doubtful)
        if doubtful.any():
            raise unstable_error(poles[doubtful][damping[doubtful].argmin()], discrete=discrete)
        return float(scale / damping.min())

    def gramian_factor(self, B: Array, trans: bool, discrete: bool) -> Array:
        """A real Z with at most n columns whose Z Zᵀ solves the Lyapunov equation."""
        S, T, into, back = self.S, self.T, self.L, self.R
        if trans:  # reversing the order makes the transposes upper triangular again
            S, T, into, back = S.T[::-1, ::-1], T.T[::-1, ::-1], back.T[::-1], into.T[:, ::-1]
        if discrete:
            S, T, B = S - T, S + T, np.sqrt(2) * B
        W = into @ (narrowed(B) if B.shape[1] > len(B) else B)
        size = np.abs(W).max(initial=0) or 1.0
        U = _hammarling(np.ascontiguousarray(S), np.ascontiguousarray(T), W / size)
        Z = back @ U * size
        return narrowed(np.hstack([Z.real, Z.imag]))


def _divided(A: Array, E: Array, L: Array, R: Array) -> tuple[Array, Array, Array]:
    """A and the transformations after the triangular factors of E have been divided out.

    The fastest states come last, so that a penalty stays in their rows. E⁻¹ A would spread it.
    """
    order = graded_order(A, E)[::-1]
    lower, upper = la.lu(E[np.ix_(order, order)], permute_l=True)
    A, L = np.hsplit(la.solve(lower, np.hstack([A[np.ix_(order, order)], L[order]])), 2)
    At, Rt = np.hsplit(la.solve_triangular(upper, np.hstack([A.T, R.T[order]]), trans="T"), 2)
    return At.T, L, Rt.T


_forms: WeakKeyDictionary[Pencil, TriangularForm] = WeakKeyDictionary()


def triangular_form(pencil: Pencil, discrete: bool = False) -> TriangularForm:
    """The form of a small pencil, computed once for as long as the pencil lives."""
    if pencil not in _forms:
        _forms[pencil] = TriangularForm(*pencil.dense(), discrete)
    return _forms[pencil]


class DenseGramians(GramianSolver):
    """Exact factors of a small pencil. B or Ct may be None."""

    def __init__(self, pencil: Pencil, B: Matrix | None, Ct: Matrix | None, discrete: bool) -> None:
        A, E = pencil.dense()
        B, Ct = (np.zeros((pencil.n, 0)) if F is None else dense(F) for F in (B, Ct))
        form = triangular_form(pencil, discrete)
        self.stiffness = form.require_stable(discrete, pencil)
        Z, Y = (
            form.gramian_factor(F, trans, discrete) if F.any() else F[:, :0]
            for F, trans in ((B, False), (Ct, True))
        )
        self.Z, self.Y = Columns.of(Z), Columns.of(Y)
        residuals = _residual(A, E, Z, B, discrete), _residual(A.T, E.T, Y, Ct, discrete)
        self.history = [Checkpoint((Z.shape[1], Y.shape[1]), residuals, 0.0)]

    def advance(self, level: float) -> None:
        """Nothing is left to do."""


def _residual(A: Array, E: Array, Z: Array, B: Array, discrete: bool) -> float:
    if not B.any():
        return 0.0
    size = np.abs(B).max()
    AZ, EZ, B = A @ Z / size, E @ Z / size, B / size
    terms = AZ @ AZ.T - EZ @ EZ.T if discrete else AZ @ EZ.T + EZ @ AZ.T
    return float(np.linalg.norm(terms + B @ B.T) / np.linalg.norm(B @ B.T))


def diagonal_gramian_factor(poles: Array, B: Array) -> Array:
    """Z with Λ Z Zᵀ + Z Zᵀ Λ + B Bᵀ = 0, for the diagonal Λ of these negative poles."""
    size = np.abs(B).max(initial=0) or 1.0
    U, direction = np.empty((len(B), len(B))), np.empty(B.shape[1])
    rank = _pivoted_hammarling(-poles, np.ascontiguousarray(B / size), U, direction)
    return np.asarray(size * U[:rank].T)


def _state_scaling(M: Array) -> Array:
    """Powers of two d that even out the rows and columns of diag(d)⁻¹ M diag(d), roughly.

    This is Osborne's iteration for the states that stand out beyond a typical diagonal entry.
    LAPACK goes on along a chain, to huge factors that gain nothing and drive B and C apart.
    """
    sizes, scale = np.abs(M), np.ones(len(M))
    diagonal = np.maximum(np.diag(sizes), np.median(np.diag(sizes)))
    np.fill_diagonal(sizes, 0)
    for _ in range(_MOST_SWEEPS):
        rows, columns = sizes @ scale / scale + diagonal, (1 / scale) @ sizes * scale + diagonal
        uneven = np.maximum(rows, columns) > _EVEN * np.minimum(rows, columns)
        uneven &= (rows > 0) & (columns > 0)
        if not uneven.any():
            return power_of_two(scale)
        # Half of Osborne's step, since all states move at once.
        scale[uneven] *= (rows[uneven] / columns[uneven]) ** 0.25
    return np.asarray(la.lapack.dgebal(M, scale=True, permute=False)[3])


@dense_kernel
def _hammarling(S: Array, T: Array, W: Array) -> Array:
    """Upper triangular U with S U Uᴴ Tᴴ + T U Uᴴ Sᴴ + W Wᴴ = 0. Overwrites W.

    Each column is one ADI step with an exact pole as shift, which clears the last row of W.
    """
    n, width = W.shape
    U = np.zeros((n, n), np.complex128)
    u, direction = np.empty(n, np.complex128), np.empty(width, np.complex128)
    for j in range(n - 1, -1, -1):
        squares = 0.0
        for k in range(width):
            squares += W[j, k].real ** 2 + W[j, k].imag ** 2
        if squares < _VANISHED:
            continue
        for k in range(width):
            direction[k] = W[j, k] / np.sqrt(squares)
        shift = np.conj(S[j, j] / T[j, j])
        gain = np.sqrt(-2 * shift.real)
        for i in range(j, -1, -1):
            Su = Tu = w = 0j
            for k in range(i + 1, j + 1):
                Su += S[i, k] * u[k]
                Tu += T[i, k] * u[k]
            for k in range(width):
                w += W[i, k] * np.conj(direction[k])
            u[i] = (w - Su - shift * Tu) / (S[i, i] + shift * T[i, i])
            U[i, j] = gain * u[i]
            change = gain**2 * (Tu + T[i, i] * u[i])
            for k in range(width):
                W[i, k] += change * direction[k]
    return U


@dense_kernel
def _pivoted_hammarling(rates: Array, W: Array, U: Array, direction: Array) -> int:
    """As `_hammarling` for S = −diag(rates), transposed. Overwrites W.

    Any row may be cleared next. Taking the one with most weight shows the numerical rank,
    which is returned: so many rows of U are filled.
    """
    n, width = W.shape
    first = 0.0
    for rank in range(n):
        j, most = 0, 0.0
        for i in range(n):
            squares = 0.0
            for k in range(width):
                squares += W[i, k] ** 2
            if squares / rates[i] > most:
                j, most = i, squares / rates[i]
        first = max(first, most)
        if most <= _NEGLIGIBLE_PIVOT * first:
            return rank
        for k in range(width):
            direction[k] = W[j, k] / np.sqrt(most * rates[j])
        gain = np.sqrt(2 * rates[j])
        for i in range(n):
            w = 0.0
            for k in range(width):
                w += W[i, k] * direction[k]
            U[rank, i] = gain * w / (rates[i] + rates[j])
            for k in range(width):
                W[i, k] -= gain * U[rank, i] * direction[k]
    return int(n)
