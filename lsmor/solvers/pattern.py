"""Any number of matrices on one sparsity pattern, so that their weighted sum is one of vectors."""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import add

import numpy as np
import scipy.sparse as sp

from lsmor.linalg import kernels
from lsmor.linalg.matrices import Array, Matrix, is_symmetric
from lsmor.linalg.tall import column_sizes
from lsmor.linalg.threads import map_rows

# One for each matrix of a pattern. They are Python floats, or some of them complex.
Weights = Sequence[complex]


class JointPattern:
    """CSR arrays ``indptr`` and ``indices``, and the values of each matrix on them: its ``terms``.

    The first term is the stiffness, such as K or −A, which orderings and coarse spaces go by.
    """

    def __init__(self, indptr: Array, indices: Array, terms: Sequence[Array]) -> None:
        self.n, self.entries = len(indptr) - 1, len(indices)
        self.indptr, self.indices, self.terms = indptr, indices, tuple(terms)

    @classmethod
    def of(cls, *matrices: Matrix) -> "JointPattern":
        """The pattern of two or more sparse matrices."""
        matrices = tuple(map(sp.csr_array, matrices))
        union = reduce(add, map(abs, matrices))
        union.sort_indices()
        indptr, indices, _ = kernels.kernel_rows(union)
        return cls(indptr, indices, [_values_on(union, M) for M in matrices])

    def powers(self, shift: complex) -> Weights:
        """1, s, s², … for a matrix polynomial. At infinity only its last term is left."""
        degree = len(self.terms) - 1
        if np.isinf(shift):
            return [*[0.0] * degree, 1.0]
        return [1.0, shift, *(shift**k for k in range(2, degree + 1))]

    def values(self, weights: Weights, entries: slice = slice(None)) -> Array:
        """The values of the weighted sum."""
        first, second, *others = (term[entries] for term in self.terms)
        out = np.empty(len(first), np.result_type(float, *weights))
        kernels.assemble(weights[1], second, -weights[0], first, out)
        for weight, term in zip(weights[2:], others, strict=True):
            kernels.assemble(weight, term, -1.0, out, out)
        return out

    @np.errstate(all="ignore")  # a solution that is not finite gives NaN, which fails any test
    def relative_residual(self, weights: Weights, X: Array, R: Array) -> float:
        """The largest ‖R − M X‖₂ / ‖R‖₂ of a column, without storing M or the residual whole."""
        step = max(kernels.NUMBERS_IN_CACHE // R.shape[1], 1)
        unit = np.repeat(column_sizes(R), R.itemsize // 8)

        def squares(first: int, last: int) -> Array:
            total = np.zeros((2, R.view(float).shape[1]))
            for start in range(first, last, step):
                rows = slice(start, min(start + step, last))
                starts = self.indptr[start : rows.stop + 1]
                entries = slice(starts[0], starts[-1])
                M = starts - starts[0], self.indices[entries], self.values(weights, entries)
                for k, F in enumerate([R[rows] - kernels.csr_of_rows(M, self.n) @ X, R[rows]]):
                    scaled = F.view(float) / unit
                    total[k] += np.einsum("ij,ij->j", scaled, scaled)
            return np.asarray(total.reshape(2, R.shape[1], -1).sum(axis=2))

        left, given = np.sum(map_rows(squares, self.n), axis=0)
        return float(np.sqrt(np.max(np.where(left == 0, 0, left / given))))

    def rows(self, values: Array) -> kernels.Rows:
        return self.indptr, self.indices, values

    def matrix(self, values: Array) -> Matrix:
        """The CSR matrix with these values. Its transpose is a CSC matrix, at no cost."""
        return kernels.csr_of_rows(self.rows(values), self.n)

    @property
    def stiffness(self) -> Matrix:
        return self.matrix(self.terms[0])

    @cached_property
    def transposed(self) -> "JointPattern":
        return self._rearranged(self._places().T.tocsr())

    @cached_property
    def upper(self) -> "JointPattern":
        return self._rearranged(sp.triu(self._places(), format="csr"))

    @cached_property
    def symmetric(self) -> bool:
        return all(is_symmetric(self.matrix(term)) for term in self.terms)

    def _places(self) -> Matrix:
        """The matrix whose entries are their own places, from one so that none is dropped."""
        return self.matrix(np.arange(1, self.entries + 1, dtype=self.indices.dtype))

    def _rearranged(self, places: Matrix) -> "JointPattern":
        places.sort_indices()
        indptr, indices, origins = kernels.kernel_rows(places)
        origins = origins.astype(np.intp) - 1
        return JointPattern(indptr, indices, [term[origins] for term in self.terms])


def _values_on(union: Matrix, M: Matrix) -> Array:
    """The entries of M on a pattern of positive entries that contains it."""
    if M.has_canonical_format and np.count_nonzero(M.data) == M.nnz == union.nnz:
        return np.array(M.data, float)
    both = union + 1j * M
    both.sort_indices()
    return np.ascontiguousarray(both.data.imag)
