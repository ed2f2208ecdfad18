"""Dense, sparse and sparse-plus-low-rank matrices, and how to combine them without fill."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.typing import NDArray

from lsmor import gates

Array: TypeAlias = NDArray[Any]
# A NumPy array, a SciPy sparse array or a SparsePlusLowRank; they share no useful static type.
Matrix: TypeAlias = Any

EPS = float(np.finfo(float).eps)
# The floor of a divisor that may have underflowed. ε times it is still a normal number.
UNDERFLOW = 1e-290
# A finite-element assembly may round the two halves of a symmetric matrix this differently.
ASSEMBLY_ROUNDING = 8 * EPS
# Exported matrices have ten digits or more, and may be this far from symmetric or semidefinite.
EXPORT_ROUNDING = 1e-9
# Each sweep of Ruiz's scaling halves the exponents, and twelve cover the whole range of doubles.
_SWEEPS = 12


@dataclass(frozen=True, eq=False)
class SparsePlusLowRank:
    """The square matrix ``sparse + left @ right.T``, which is never formed."""

    sparse: Matrix
    left: Array
    right: Array

    ndim = 2
    dtype = np.dtype(float)
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), len(self.right)

    @property
    def T(self) -> "SparsePlusLowRank":
        return SparsePlusLowRank(self.sparse.T, self.right, self.left)

    def __matmul__(self, X: Matrix) -> Array:
        return dense(self.sparse @ X + self.left @ (self.right.T @ X))

    def __rmatmul__(self, X: Matrix) -> Array:
        return dense(self.T @ X.T).T

    def toarray(self) -> Array:
        return np.asarray(self.sparse.toarray() + self.left @ self.right.T)


def dense(M: Matrix) -> Array:
    """M as a NumPy array. For small or narrow matrices only."""
    return np.asarray(M.toarray() if hasattr(M, "toarray") else M)


def is_dense(M: Matrix) -> bool:
    return isinstance(M, np.ndarray)


def is_diagonal(M: Matrix) -> bool:
    """For a sparse M."""
    return bool(M.count_nonzero() == np.count_nonzero(M.diagonal()))


def split_low_rank(M: Matrix) -> tuple[Matrix, Array, Array]:
    """S, U and V with M = S + U Vᵀ; U and V have no columns for a plain matrix."""
    if isinstance(M, SparsePlusLowRank):
        return M.sparse, M.left, M.right
    return M, np.zeros((M.shape[0], 0)), np.zeros((M.shape[1], 0))


def submatrix(M: Matrix, rows: Array, columns: Array) -> Matrix:
    """These rows and columns. It has a low-rank term only if that of M acts on them."""
    plain, U, V = split_low_rank(M)
    block = plain[rows][:, columns]
    acting = U[rows].any(axis=0) & V[columns].any(axis=0)
    if not acting.any():
        return block
    return SparsePlusLowRank(block, U[rows][:, acting], V[columns][:, acting])


def stack(blocks: Sequence[Matrix], axis: int) -> Matrix:
    """Concatenate narrow matrices; the result is sparse if any of them is."""
    if all(map(is_dense, blocks)):
        return np.concatenate(blocks, axis=axis)
    join = sp.hstack if axis else sp.vstack
    return join([sp.csr_array(block) for block in blocks], format="csr")


def block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """diag(blocks), dense only if every block is."""
    if all(map(is_dense, blocks)):
        return la.block_diag(*blocks)
    plain, lefts, rights = zip(*map(split_low_rank, blocks), strict=True)
    S = sp.block_diag([sp.csr_array(block) for block in plain], format="csr")
    if not any(left.shape[1] for left in lefts):
        return S
    return SparsePlusLowRank(S, la.block_diag(*lefts), la.block_diag(*rights))


def add_product(A: Matrix, B: Matrix, C: Matrix) -> Matrix:
    """A + B C. A product that would fill a sparse A is kept as a low-rank term."""
    if is_dense(A):
        return A + dense(B @ C)
    S, U, V = split_low_rank(A)
    B, Ct = sp.csc_array(B), sp.csc_array(C.T)
    fill = np.diff(B.indptr).astype(float) * np.diff(Ct.indptr)
    # A dense pair of columns costs 2n in every product, so a term with far less fill is added in.
    cheap = fill <= S.shape[0] / 10 + 100
    S = sp.csr_array(S + B[:, cheap] @ Ct[:, cheap].T)
    U, V = np.hstack([U, dense(B[:, ~cheap])]), np.hstack([V, dense(Ct[:, ~cheap])])
    if not U.shape[1]:
        return S
    updated = SparsePlusLowRank(S, U, V)
    return sp.csr_array(updated.toarray()) if S.shape[0] <= gates.TINY_ORDER else updated


def times(M: Array, X: Array) -> Array:
    """M times each column of X. NumPy would make a real M complex, and double the work."""
    columns = np.ascontiguousarray(X).reshape(len(X), math.prod(X.shape[1:]))
    mixed = np.isrealobj(M) and np.iscomplexobj(X)
    product = (M @ columns.view(float)).view(complex) if mixed else M @ columns
    return np.asarray(product.reshape(len(M), *X.shape[1:]))


def power_of_two(values: Array | float) -> Array:
    """The nearest ones. Scaling by them rounds nothing."""
    return np.asarray(np.exp2(np.round(np.log2(values))))


def equilibrate(M: Matrix) -> tuple[Array, Array]:
    """Powers of two r, c such that each row and column of diag(r) M diag(c) peaks near one.

    This is Ruiz's iteration.
    """
    entries = sp.coo_array(M)
    rows, columns = np.ones(M.shape[0]), np.ones(M.shape[1])
    for _ in range(_SWEEPS):
        scaled = np.abs(entries.data) * rows[entries.row] * columns[entries.col]
        balanced = True
        for scale, index in ((rows, entries.row), (columns, entries.col)):
            peak = np.zeros_like(scale)
            np.maximum.at(peak, index, scaled)
            peak[peak == 0] = 1
            scale /= np.sqrt(peak)
            balanced &= bool(np.all((peak > 0.25) & (peak < 4)))
        if balanced:
            break
    return power_of_two(rows), power_of_two(columns)


def svd(M: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, by the slower method if divide and conquer does not converge."""
    try:
        U, values, Vt = np.linalg.svd(M, full_matrices=False)
    except la.LinAlgError:
        U, values, Vt = la.svd(M, full_matrices=False, lapack_driver="gesvd")
    return U, values, Vt


def narrowed(Z: Array) -> Array:
    """A matrix with the same Z Zᵀ and no more columns than rows."""
    return np.ascontiguousarray(la.qr(Z.T, mode="raw")[1].T)


def is_symmetric(M: Matrix, tolerance: float = ASSEMBLY_ROUNDING) -> bool:
    """Whether M = Mᵀ, by default up to the rounding of a finite-element assembly."""
    if isinstance(M, SparsePlusLowRank):
        return False
    skew, scale = sp.coo_array(M - M.T), np.sqrt(np.abs(M.diagonal()))
    return bool(np.all(np.abs(skew.data) <= tolerance * scale[skew.row] * scale[skew.col]))
