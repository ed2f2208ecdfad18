"""Sparse symmetric semidefinite matrices as circuits have them: mostly Laplacians of graphs."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg.compensated import compensated_product
from lsmor.linalg.kernels import kernel_rows
from lsmor.linalg.matrices import EPS, Array, Matrix
from lsmor.linalg.null_spaces import NOISE, null_spaces
from lsmor.pencils.sparse import SparsePencil
from lsmor.policy import Policy


def consistent_signs(relations: Matrix) -> Array:
    """Signs with sᵢ sⱼ Mᵢⱼ > 0 for every entry, and zeros in each connected part that has none."""
    M, n = sp.coo_array(relations), relations.shape[0]
    # Each index stands twice in this graph, once with either sign.
    rows, columns = np.r_[M.row, M.row + n], M.col + n * np.array([M.data < 0, M.data > 0])
    cover = sp.coo_array((np.ones(len(rows)), (rows, columns.ravel())), shape=(2 * n, 2 * n))
    labels = connected_components(cover, directed=False)[1]
    return np.asarray(np.sign(labels[n:] - labels[:n]), dtype=float)


def is_semidefinite(M: Matrix) -> bool:
    """Whether the symmetric M is positive semidefinite, up to the rounding of its entries."""
    diagonal, excess = M.diagonal(), _dominance(M)
    if np.any((diagonal <= 0) & (excess < 0)):
        return False
    labels = connected_components(M, directed=False)[1]
    doubtful = np.flatnonzero(np.isin(labels, labels[excess < 0]))
    if not doubtful.size:
        return True
    scale = sp.diags_array(diagonal[doubtful] ** -0.5)
    M = scale @ M[doubtful][:, doubtful] @ scale
    shift = NOISE * float(abs(M).sum(axis=1).max())
    try:
        if len(doubtful) <= gates.DENSE_ORDER or M.nnz > gates.FULL_SHARE * len(doubtful) ** 2:
            la.cholesky(M.toarray() + shift * np.eye(len(doubtful)))
            return True
        return bool(
            SparsePencil(-(M + M.T) / 2, None, Policy("rslab")).factor(shift).positive_definite()
        )
    except (la.LinAlgError, SingularError):
        return False


def null_space(M: Matrix) -> tuple[Matrix, Array]:
    """A sparse basis of the null space of a semidefinite M, and rows in which it is the identity.

    A connected block with a dominant diagonal is decided by its graph, at any size. Another block
    is taken to be definite if it is too large for a dense SVD.
    """
    M, n = sp.csr_array(M), M.shape[0]
    excess, labels = _dominance(M), connected_components(M, directed=False)[1]
    signs = consistent_signs(sp.diags_array(M.diagonal()) - M)
    floating = np.flatnonzero(~np.isin(labels, labels[(excess != 0) | (signs == 0)]))
    _, first, column = np.unique(labels[floating], return_index=True, return_inverse=True)
    pivots = [floating[first]]
    values = signs[floating] * signs[pivots[0]][column]
    vectors = [sp.csc_array((values, (floating, column)), shape=(n, len(first)))]
    for block in _members(labels, np.unique(labels[excess < 0])):
        null, rows = null_spaces(M[block][:, block].toarray())[1]
        if rows.size:
            vectors.append(sp.eye_array(n, format="csc")[:, block] @ sp.csc_array(null))
            pivots.append(block[rows])
    return sp.hstack(vectors, format="csc"), np.concatenate(pivots)


def branches(M: Matrix) -> tuple[Matrix, Array, Array]:
    """An incidence matrix F, weights w and leaks l with M = Fᵀ diag(w) F + diag(l).

    M is symmetric. The leaks are the paths to ground that rounding in its diagonal explains.
    """
    edges = sp.coo_array(sp.triu(M, k=1))
    signed = sp.csr_array(sp.diags_array(2 * M.diagonal()) - abs(M))
    excess = compensated_product(kernel_rows(signed), np.ones((M.shape[0], 1)))[:, 0]
    identity = sp.eye_array(M.shape[0], format="csr")
    between = identity[edges.row] + sp.diags_array(np.sign(edges.data)) @ identity[edges.col]
    grounded = _dominance(M) != 0
    incidence = sp.vstack([between, identity[np.flatnonzero(grounded)]], format="csr")
    return incidence, np.append(np.abs(edges.data), excess[grounded]), excess * ~grounded


def _dominance(M: Matrix) -> Array:
    """By how much each diagonal entry exceeds the rest of its row; zero if only by rounding."""
    sums = abs(M).sum(axis=1)
    excess = 2 * M.diagonal() - sums
    # As tight as a sum allows, for a gigaohm beside a milliohm is a real path to ground.
    rounding = EPS * sums * (1 + np.diff(sp.csr_array(M).indptr))
    return np.where(np.abs(excess) > rounding, excess, 0)


def _members(labels: Array, wanted: Array) -> Iterator[Array]:
    """The indices in each of the ``wanted`` blocks that is small enough for a dense SVD."""
    order = np.argsort(labels, kind="stable")
    starts, stops = (np.searchsorted(labels[order], wanted + k) for k in (0, 1))
    for start, stop in zip(starts, stops, strict=True):
        if stop - start <= gates.LARGEST_MASS_BLOCK:
            yield order[start:stop]
