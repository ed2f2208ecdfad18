"""pyMOR's operators as matrices and back. Its own conversion fills low-rank terms in."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from pymor.algorithms.rules import NoMatchingRuleError
from pymor.algorithms.to_matrix import to_matrix
from pymor.operators.block import BlockOperatorBase
from pymor.operators.constructions import (
    AdjointOperator,
    ConcatenationOperator,
    FixedParameterOperator,
    LincombOperator,
    LowRankOperator,
    LowRankUpdatedOperator,
)
from pymor.operators.numpy import NumpyMatrixOperator

from lsmor import gates
from lsmor.errors import InputError
from lsmor.interop._bindings import bound_matrix, with_boundary_conditions
from lsmor.linalg.checks import as_complex, as_pencil_matrices
from lsmor.linalg.matrices import (
    Matrix,
    SparsePlusLowRank,
    add_product,
    dense,
    is_dense,
    split_low_rank,
)


class NoMatrixError(InputError):
    """An operator offers products, and no entries."""


def is_complex(M: Matrix) -> bool:
    return any(np.iscomplexobj(part) and abs(part.imag).sum() for part in split_low_rank(M))


def matrices_of(model: Any, names: Iterable[str], mu: Any) -> list[Matrix]:
    """The named operators of a model. A low-rank term in a square one stays so if it would fill."""
    found = {name: matrix_of(getattr(model, name), mu) for name in names}
    return [
        M if name == "A" else without_low_rank(M, square=name in ("E", "M", "K"))
        for name, M in found.items()
    ]


def pencil_matrices(A: Any, E: Any) -> tuple[Matrix, Matrix | None]:
    return as_pencil_matrices(matrix_of(A), None if E is None else as_mass(matrix_of(E)))


def without_low_rank(M: Matrix, square: bool) -> Matrix:
    """M with its low-rank term added in, unless that would fill a large ``square`` matrix."""
    if not isinstance(M, SparsePlusLowRank):
        return M
    return add_product(M.sparse, M.left, M.right.T) if square else M.toarray()


def filled(M: Matrix, name: str) -> Matrix:
    """A square M with its low-rank term added in, where no method can keep that apart."""
    M = without_low_rank(M, square=True)
    if not isinstance(M, SparsePlusLowRank):
        return M
    if M.shape[0] > gates.DENSE_LIMIT:
        raise InputError(
            f"{name} has a low-rank term, such as a LowRankOperator, that would fill it. Only A, "
            "or the stiffness and the damping, of a model without ranges may have one whose "
            "vectors are not sparse."
        )
    return sp.csr_array(M.toarray())


def as_mass(E: Matrix) -> Matrix:
    return filled(E, "The mass matrix")


def terms_of(operator: Any, mu: Any = None) -> Iterator[tuple[complex, Any]]:
    """Coefficients and operators without parameters, whose products add up to ``operator``."""
    if isinstance(operator, FixedParameterOperator):
        yield from terms_of(operator.operator, operator.mu)
    elif isinstance(operator, LincombOperator):
        for outer, part in zip(operator.evaluate_coefficients(mu), operator.operators, strict=True):
            yield from ((outer * inner, term) for inner, term in terms_of(part, mu))
    else:
        yield 1.0, operator.assemble(mu) if operator.parametric else operator


def matrix_of(operator: Any, mu: Any = None) -> Matrix:
    """The matrix that ``operator`` solves with."""
    return with_boundary_conditions(entries_of(operator, mu), operator)


def entries_of(operator: Any, mu: Any = None) -> Matrix:
    """The matrix that it multiplies by. NGSolve applies Dirichlet conditions only in solves."""
    coefficients, terms = zip(*terms_of(operator, mu), strict=True)
    return combination(coefficients, [_matrix_of_term(term) for term in terms])


def combination(coefficients: Any, matrices: Sequence[Matrix]) -> Matrix:
    """The weighted sum, which is dense only if every matrix is."""
    if len(matrices) == 1 and coefficients[0] == 1:
        return matrices[0]
    if all(map(is_dense, matrices)):
        return sum(c * M for c, M in zip(coefficients, matrices, strict=True))
    terms = [(c, *split_low_rank(M)) for c, M in zip(coefficients, matrices, strict=True) if c]
    total = sum((c * sp.csr_array(S) for c, S, _, _ in terms), sp.csr_array(matrices[0].shape))
    return _with_updates(total, [(c * U, V) for c, _, U, V in terms])


def product_of(factors: Sequence[Matrix]) -> Matrix:
    """A square product through a narrow space, such as a feedback B K, is not filled in."""
    n, widths = factors[0].shape[0], [M.shape[1] for M in factors[:-1]]
    if n != factors[-1].shape[1] or 2 * min(widths, default=n) > n:
        return reduce(_times, factors)
    narrowest = 1 + int(np.argmin(widths))
    left, right = (
        without_low_rank(reduce(_times, part), square=False)
        for part in (factors[:narrowest], factors[narrowest:])
    )
    return add_product(sp.csr_array((n, n)), left, right)


def _times(M: Matrix, N: Matrix) -> Matrix:
    if M.shape != N.shape or is_dense(M) or is_dense(N):
        return M @ N
    (S, U, V), (T, X, Y) = split_low_rank(M), split_low_rank(N)
    return _with_updates(S @ T, [(U, T.T @ V), (M @ X, Y)])


def _with_updates(S: Matrix, updates: Sequence[tuple[Matrix, Matrix]]) -> Matrix:
    if not any(U.shape[1] for U, _ in updates):
        return S
    return SparsePlusLowRank(S, *map(np.hstack, zip(*updates, strict=True)))


def _matrix_of_term(operator: Any) -> Matrix:
    if isinstance(operator, LowRankOperator):
        core = np.linalg.inv(operator.core) if operator.inverted else operator.core
        U, V = operator.left.to_numpy() @ core, operator.right.to_numpy().conj()
        return SparsePlusLowRank(sp.csr_array((len(U), len(V))), U, V)
    if isinstance(operator, BlockOperatorBase):
        return assemble_blocks([[entries_of(block) for block in row] for row in operator.blocks])
    if is_transpose(operator):
        return as_complex(entries_of(operator.operator), operator.name).conj().T
    if isinstance(operator, ConcatenationOperator):
        return product_of([entries_of(factor) for factor in operator.operators])
    if not operator.linear:
        raise InputError(
            f"The {type(operator).__name__} {operator.name!r} is not linear, and lsmor reduces "
            "linear models only."
        )
    operator = operator.assemble()
    try:
        return to_matrix(operator) if (M := bound_matrix(operator)) is None else M
    except (NoMatchingRuleError, NotImplementedError) as error:
        raise NoMatrixError(
            f"lsmor needs matrices, and pyMOR cannot give one for the {type(operator).__name__} "
            f"{operator.name!r}. Wrap its sparse matrix in a NumpyMatrixOperator."
        ) from error


def is_transpose(operator: Any) -> bool:
    """Whether it is an adjoint in the Euclidean inner product."""
    return isinstance(operator, AdjointOperator) and not (
        operator.source_product or operator.range_product
    )


def assemble_blocks(blocks: list[list[Matrix]]) -> Matrix:
    if all(is_dense(block) for row in blocks for block in row):
        return np.block(blocks)
    parts = [[split_low_rank(block) for block in row] for row in blocks]
    whole = sp.block_array([[sp.csr_array(S) for S, _, _ in row] for row in parts], format="csr")
    tops = np.cumsum([0] + [row[0].shape[0] for row in blocks])
    lefts = np.cumsum([0] + [block.shape[1] for block in blocks[0]])
    updates = [
        (
            np.pad(U, ((tops[i], tops[-1] - tops[i + 1]), (0, 0))),
            np.pad(V, ((lefts[j], lefts[-1] - lefts[j + 1]), (0, 0))),
        )
        for i, row in enumerate(parts)
        for j, (_, U, V) in enumerate(row)
    ]
    return _with_updates(whole, updates)


def operator_of(M: Matrix) -> Any:
    """An operator on a copy, in the CSC form that pyMOR's solvers prefer."""
    if not isinstance(M, SparsePlusLowRank):
        return NumpyMatrixOperator(M.copy() if is_dense(M) else sp.csc_matrix(M, copy=True))
    base = operator_of(M.sparse)
    left, right = (base.source.from_numpy(dense(F), ensure_copy=True) for F in (M.left, M.right))
    return LowRankUpdatedOperator(base, LowRankOperator(left, np.eye(len(left)), right), 1.0, 1.0)
