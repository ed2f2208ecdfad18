"""Iterative solves for pencils whose factors are too large, preconditioned by multigrid.

pyamg finds the coarse spaces once, from the stiffness. Every term is restricted to them, so the
hierarchy for a new shift costs one sum of vectors a level.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, gmres

from lsmor import gates
from lsmor.linalg.kernels import Rows, kernel, kernel_rows
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import thread_map
from lsmor.solvers.backend import Backend, Breakdown, Decomposition
from lsmor.solvers.pattern import JointPattern, Weights
from lsmor.solvers.superlu import SuperLU

_COARSEST = 300
# Gauss-Seidel needs off-diagonal entries that do not outweigh the diagonal by much more than
# this, and needs no coarse level at all when they weigh less than the second figure.
_SMOOTHABLE = 2.5
_DOMINANT = 0.7
_MOST_ITERATIONS = 200
_RESTART = 20


class Multigrid(Backend):
    name = "amg"
    iterative = True

    def factor(self, weights: Weights) -> Decomposition:
        return _Preconditioned(self._hierarchy, weights)

    @cached_property
    def _hierarchy(self) -> list[tuple[JointPattern, Rows | None]]:
        """Each level's pencil, and the prolongation from the next level if there is one."""
        import pyamg

        pattern = self.pattern
        # After an implicit time step A is diagonal, and the stiffness is part of E.
        coupled = (term for term in pattern.terms if np.count_nonzero(term) > pattern.n)
        K = pattern.matrix(next(coupled, pattern.terms[0]))
        if not K.diagonal().all():
            raise Breakdown("multigrid needs a diagonal without zeros")
        # Local weighting needs no spectral radius, which pyamg would estimate from random numbers.
        solver = pyamg.smoothed_aggregation_solver(
            sp.csr_matrix(K if pattern.symmetric else K + K.T, copy=True),
            smooth=("jacobi", {"weighting": "local", "omega": 1.5}),
            improve_candidates=None,
            max_coarse=_COARSEST,
        )
        hierarchy: list[tuple[JointPattern, Rows | None]] = []
        for level in solver.levels[:-1]:
            if (
                not pattern.symmetric
                and _off_diagonal_weight(pattern, pattern.terms[0]) > _SMOOTHABLE
            ):
                break  # convection dominates from here down
            P = sp.csr_array(level.P)
            hierarchy.append((pattern, kernel_rows(P)))
            R = P.T.tocsr()
            pattern = JointPattern.of(*(R @ (pattern.matrix(v) @ P) for v in pattern.terms))
        return [*hierarchy, (pattern, None)]


def _off_diagonal_weight(pattern: JointPattern, values: Array) -> float:
    M = pattern.matrix(np.abs(values))
    return float(np.max(M.sum(axis=1) / np.maximum(M.diagonal(), 1e-150))) - 1


@dataclass(frozen=True)
class _Level:
    matrix: Rows
    inverse_diagonal: Array
    prolongation: Rows | None
    coarse_order: int


class _Preconditioned(Decomposition):
    """CG or GMRES with a V-cycle. A block is solved as one long vector, in one pass a level."""

    def __init__(self, hierarchy: list[tuple[JointPattern, Rows | None]], weights: Weights) -> None:
        self._hierarchy, self._weights = hierarchy, weights
        self._finest = hierarchy[0][0]
        self._coarsest = SuperLU(hierarchy[-1][0], cautious=True).factor(weights)
        self._levels: dict[bool, list[_Level]] = {}
        positive = all(not isinstance(w, complex) and w >= 0 for w in weights)
        self._definite = self._finest.symmetric and positive
        self.nbytes = 2 * self._finest.terms[0].nbytes + self._coarsest.nbytes

    def solve(self, R: Array, trans: bool) -> Array:
        return self.solve_to(R, trans, 1e-12)

    def solve_to(self, R: Array, trans: bool, rtol: float) -> Array:
        if len(self._hierarchy) == 1:
            return self._coarsest.solve(R, trans)
        if trans not in self._levels:
            self._levels[trans] = self._assemble(trans)
        # The split is by size alone, so that the result does not depend on the number of cores.
        parts = np.array_split(
            R, min(R.shape[1], 1 + (len(R) >= gates.SPLIT_MULTIGRID_ORDER)), axis=1
        )
        return np.hstack(thread_map(lambda part: self._iterate(part, trans, rtol), parts))

    def _assemble(self, trans: bool) -> list[_Level]:
        levels = []
        for (pattern, P), (coarse, _) in zip(self._hierarchy, self._hierarchy[1:], strict=False):
            pattern = pattern.transposed if trans else pattern
            values = pattern.values(self._weights)
            diagonal = pattern.matrix(values).diagonal()
            if not diagonal.all():
                raise Breakdown("zero on the diagonal")
            dominant = _off_diagonal_weight(pattern, values) < _DOMINANT
            matrix = pattern.rows(values)
            levels.append(_Level(matrix, 1 / diagonal, None if dominant else P, coarse.n))
            if dominant:
                break
        return levels

    def _iterate(self, R: Array, trans: bool, rtol: float) -> Array:
        lengths = np.linalg.norm(R, axis=0)
        lengths[lengths == 0] = 1
        rhs, rtol = (R / lengths).ravel(), rtol / np.sqrt(R.shape[1])

        def multiply(X: Array) -> Array:
            product = np.zeros_like(X)
            _add_product(*self._levels[trans][0].matrix, X, product)
            return product

        def cycle(X: Array) -> Array:
            return self._cycle(0, X, trans)

        def operator(apply: Callable[[Array], Array]) -> LinearOperator:
            return LinearOperator(
                (R.size, R.size), lambda x: apply(x.reshape(R.shape)).ravel(), dtype=R.dtype
            )

        with np.errstate(all="ignore"):  # a diverging cycle is reported below
            if self._definite:
                x, failed = cg(
                    operator(multiply), rhs, rtol=rtol, maxiter=_MOST_ITERATIONS, M=operator(cycle)
                )
                X = x.reshape(R.shape)
            else:  # preconditioned on the right, so that GMRES minimises the true residual
                system = operator(lambda X: multiply(cycle(X)))
                rtol, restarts = max(rtol, 1e-10), _MOST_ITERATIONS // _RESTART
                y, failed = gmres(system, rhs, rtol=rtol, restart=_RESTART, maxiter=restarts)
                X = cycle(y.reshape(R.shape))
        if failed:
            raise Breakdown("the iteration stalled")
        return np.asarray(X * lengths)

    def _cycle(self, depth: int, R: Array, trans: bool) -> Array:
        if depth == len(self._hierarchy) - 1:
            return self._coarsest.solve(R, trans)
        level = self._levels[trans][depth]
        X = np.zeros_like(R)
        _gauss_seidel(*level.matrix, level.inverse_diagonal, R, X, True)
        if level.prolongation:
            coarse = np.zeros((level.coarse_order, R.shape[1]), R.dtype)
            _restrict_residual(*level.matrix, *level.prolongation, X, coarse)
            _add_product(*level.prolongation, self._cycle(depth + 1, coarse, trans), X)
        _gauss_seidel(*level.matrix, level.inverse_diagonal, R, X, False)
        return X


@kernel
def _gauss_seidel(
    indptr: Array, indices: Array, values: Array, inverse: Array, R: Array, X: Array, first: bool
) -> None:
    """One sweep on M X = R: forward from X = 0 if it is the ``first``, and otherwise backward."""
    n, width = X.shape
    for step in range(n):
        i = step if first else n - 1 - step
        for column in range(width):
            total = R[i, column]
            for k in range(indptr[i], indptr[i + 1]):
                if first and indices[k] >= i:
                    break
                total -= values[k] * X[indices[k], column]
            X[i, column] += inverse[i] * total


@kernel
def _restrict_residual(
    indptr: Array,
    indices: Array,
    values: Array,
    p_indptr: Array,
    p_indices: Array,
    p_values: Array,
    X: Array,
    out: Array,
) -> None:
    """out += Pᵀ(R − M X). After the first sweep that residual is −triu(M, 1) X."""
    n, width = X.shape
    for i in range(n):
        start = np.int64(indptr[i])
        while indices[start] != i:
            start += 1
        for column in range(width):
            residual = 0 * X[i, column]
            for k in range(start + 1, np.int64(indptr[i + 1])):
                residual -= values[k] * X[indices[k], column]
            for k in range(p_indptr[i], p_indptr[i + 1]):
                out[p_indices[k], column] += p_values[k] * residual


@kernel
def _add_product(indptr: Array, indices: Array, values: Array, X: Array, out: Array) -> None:
    """out += M X."""
    for i in range(len(out)):
        for column in range(out.shape[1]):
            total = 0 * out[i, column]
            for k in range(indptr[i], indptr[i + 1]):
                total += values[k] * X[indices[k], column]
            out[i, column] += total
