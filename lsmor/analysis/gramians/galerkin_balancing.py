"""Balance a dissipative model that is given on a nearly dependent basis."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.equations.lyapunov.dense import TriangularForm, diagonal_gramian_factor
from lsmor.linalg.matrices import EPS, Array, svd

# A column counts if its squared distance from the others is this much of its squared length.
_INDEPENDENT = 1e-14
# A direction that gains energy is taken for rounding if it has less than this share of B and C.
_NEGLIGIBLE_COUPLING = 1e-6
# Beyond this size, or below its reciprocal, the squares of the columns overflow or lose digits.
_RANGE = 1e250
# By this share rounding may lengthen a unit column of the Cholesky factor.
_ROUNDING = 1e-10


class Unsuitable(Exception):
    """The projection will not settle on this model."""


class Inconclusive(Unsuitable):
    """This iterate gives no values, as where rounding makes it gain energy. A later one may."""


class GalerkinMatrices(NamedTuple):
    """Qᵀ E Q, Qᵀ A Q, Qᵀ B and Qᵀ Cᵀ for a basis Q."""

    E: Array
    A: Array
    B: Array
    Ct: Array

    def rounded_anew(self, columns: Array) -> "GalerkinMatrices":
        """The model on some of the columns, with rounding errors that are its own."""
        noise = np.random.default_rng(0).standard_normal((len(columns), len(columns)))
        E, A = (M[np.ix_(columns, columns)] * (1 + EPS * (noise + noise.T)) for M in self[:2])
        return GalerkinMatrices(E, A, self.B[columns], self.Ct[columns])


def balance(
    small: GalerkinMatrices, middle: float, symmetric: bool, discrete: bool = False
) -> tuple[Array, Array, Array]:
    """U, the Hankel values and V with Uᵀ E V = diag(values).

    The basis is orthonormalised with sE − (A + Aᵀ)/2 for an s in the ``middle`` of the spectrum.
    With E alone the slow poles would lose as many digits as the spectrum has decades; this way
    the slowest and the fastest each lose half as many.

    With ``discrete``, the model is a Cayley transform, and the values are those of the original.
    """
    sizes = np.abs([np.diag(small.E), np.diag(small.A)])
    if not np.all((sizes > 1 / _RANGE) & (sizes < _RANGE)):
        raise Unsuitable
    chosen, R = _independent(middle * small.E - (small.A + small.A.T) / 2)
    # No product with R⁻¹ is ever stored: its entries are huge, and their rounding would not cancel.
    divide = partial(la.solve_triangular, R, trans="T", check_finite=False)
    block = np.ix_(chosen, chosen)
    masses, modes = np.linalg.eigh(divide(divide(small.E[block]).T))
    B, Ct = (modes.T @ divide(F[chosen]) for F in (small.B, small.Ct))
    damped = (masses > 0) & (masses < 1 / middle)
    if any(la.norm(F[~damped]) > _NEGLIGIBLE_COUPLING * la.norm(F) for F in (B, Ct)):
        raise Inconclusive
    scale = 1 / np.sqrt(masses[damped])
    poles, modes = middle - scale**2, modes[:, damped] * scale
    B, Ct = (scale[:, None] * F[damped] for F in (B, Ct))
    A = np.diag(poles)
    if symmetric:
        Z, Y = diagonal_gramian_factor(poles, B), diagonal_gramian_factor(poles, Ct)
    else:
        skew = modes.T @ divide(divide((small.A.T - small.A)[block] / 2).T) @ modes
        A += (skew - skew.T) / 2
        form = TriangularForm(A, np.eye(len(poles)))
        if not form.poles.real.max() < 0:
            raise Inconclusive
        Z, Y = form.gramian_factor(B, False, False), form.gramian_factor(Ct, True, False)
    if discrete:  # its Gramians are twice these, and its E is half of this E − A
        Z, Y = np.sqrt(2) * Z, np.sqrt(2) * Y
    left, values, right = svd(Y.T @ ((Z - A @ Z) / 2 if discrete else Z))
    U, V = np.zeros((2, len(small.E), len(values)))
    U[chosen] = la.solve_triangular(R, modes @ (Y @ left))
    V[chosen] = la.solve_triangular(R, modes @ (Z @ right.T))
    return U, values, V


def _independent(gram: Array) -> tuple[Array, Array]:
    """Columns that span the basis, and the Cholesky factor of their Gram matrix."""
    squares = np.diag(gram)
    if not squares.size:
        raise Inconclusive  # the residual fell so fast that there is no earlier iterate yet
    if not squares.min() > 0:
        raise Unsuitable
    lengths = np.sqrt(squares)
    R, pivots, rank, _ = la.lapack.dpstrf(gram / lengths / lengths[:, None], tol=_INDEPENDENT)
    R = np.triu(R[:rank])
    if np.sum(R**2, axis=0).max() > 1 + _ROUNDING:
        raise Inconclusive  # some vector has a negative squared length
    chosen = pivots[:rank] - 1
    return chosen, R[:, :rank] * lengths[chosen]
