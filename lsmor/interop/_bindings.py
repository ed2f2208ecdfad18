"""The sparse matrices behind pyMOR's bindings to NGSolve and FEniCSx, which are never imported."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from pymor.vectorarrays.block import BlockVectorSpace

from lsmor.errors import InputError
from lsmor.linalg.matrices import Array, Matrix, SparsePlusLowRank, is_dense, split_low_rank

# The entries and the operator must give the same product to this share of its terms.
_AGREEMENT = 1e-12


def bound_matrix(operator: Any) -> Matrix | None:
    """The entries of a binding's operator, or None if it does not hand them over."""
    shape = operator.range.dim, operator.source.dim
    if _is_a(operator, "FenicsxMatrixOperator"):
        if operator.matrix.getComm().getSize() > 1:
            raise InputError(
                f"The matrix {operator.name!r} is spread over several MPI ranks, and lsmor needs "
                "all its rows. Create the mesh on MPI.COMM_SELF, or run on one rank."
            )
        if "aij" not in operator.matrix.getType():
            return None
        starts, columns, values = operator.matrix.getValuesCSR()
    elif _is_a(operator, "NGSolveMatrixOperator") and hasattr(operator.matrix, "CSR"):
        values, columns, starts = map(np.array, operator.matrix.CSR())
    else:
        return None
    if len(starts) != shape[0] + 1 or len(values) != len(columns):  # its entries are blocks
        return None
    M = sp.csr_array((values, columns.astype(int), starts.astype(int)), shape)
    if _agrees(M, operator):
        return M
    # Symmetric storage holds one triangle.
    whole = M + M.T - sp.diags_array(M.diagonal()) if shape[0] == shape[1] else M
    return whole if _agrees(whole, operator) else None


def _agrees(M: Matrix, operator: Any) -> bool:
    x = np.random.default_rng(0).standard_normal((M.shape[1], 1))
    error = M @ x - operator.apply(operator.source.from_numpy(x)).to_numpy()
    return bool(np.all(np.abs(error) <= _AGREEMENT * (abs(M) @ np.abs(x))))


def free_dofs(space: Any) -> Array:
    """False for NGSolve's Dirichlet unknowns. Only its solves know them, and give zero."""
    if isinstance(space, BlockVectorSpace):
        return np.concatenate([free_dofs(part) for part in space.subspaces])
    if _is_a(space, "NGSolveVectorSpace"):
        free = np.fromiter(space.V.FreeDofs(), bool)
        return np.repeat(free, space.dim // len(free))
    return np.ones(space.dim, bool)


def array_of(vectors: Any) -> Array:
    """The columns of a right-hand side."""
    return np.asarray(vectors.to_numpy() * free_dofs(vectors.space)[:, None])


def with_boundary_conditions(M: Matrix, operator: Any) -> Matrix:
    """The matrix of ``operator`` with its Dirichlet unknowns cut off from all others."""
    rows, columns = free_dofs(operator.range), free_dofs(operator.source)
    if rows.all() and columns.all():
        return M
    plain, U, V = split_low_rank(M)
    cut = sp.diags_array(1.0 * rows) @ plain @ sp.diags_array(1.0 * columns)
    if operator.range == operator.source:
        diagonal = sp.diags_array(plain.diagonal() * ~rows)
        cut = cut + (diagonal.toarray() if is_dense(cut) else diagonal)
    return SparsePlusLowRank(cut, U * rows[:, None], V * columns[:, None]) if U.size else cut


def _is_a(value: Any, name: str) -> bool:
    return any(kind.__name__ == name for kind in type(value).__mro__)
