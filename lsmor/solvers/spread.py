"""Vectors and sparse matrices whose rows are spread over MPI ranks."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.matrices import Array, Matrix
from lsmor.linalg.memory import free_bytes
from lsmor.linalg.partition import Partition
from lsmor.solvers.ranks import Ranks


class SpreadRows(Partition):
    """This rank holds ``count`` of the ``order`` rows, and the ranks hold theirs in turn."""

    spread = True

    def __init__(self, ranks: Ranks, counts: list[int]) -> None:
        self.ranks, self.count = ranks, counts[ranks.rank]
        self.first, self.order = sum(counts[: ranks.rank]), sum(counts)

    def call(self) -> AbstractContextManager[None]:
        return self.ranks.call()

    def sum(self, part: Any) -> Any:
        return self.ranks.combine("SUM", part)

    def max(self, part: Any) -> Any:
        return self.ranks.combine("MAX", part)

    def total(self, rows: int) -> int:
        assert rows == self.count
        return self.order

    def free_bytes(self) -> float:
        return float(self.sum(free_bytes() / self.ranks.on_this_machine))

    def norm(self, X: Array, axis: int | None = None) -> Any:
        return np.sqrt(self.sum(np.linalg.norm(X, axis=axis) ** 2))

    def orthonormal(self, X: Array) -> Array:
        """From the QR decomposition of all ranks' triangles, one above the other."""
        Q, R = np.linalg.qr(X)
        triangles = self.ranks.share(R)
        start = sum(map(len, triangles[: self.ranks.rank]))
        return np.asarray(Q @ np.linalg.qr(np.vstack(triangles))[0][start : start + len(R)])

    def diagonal(self, values: Array) -> Matrix:
        """This rank's rows of a diagonal matrix."""
        rows = np.arange(self.count + 1)
        return sp.csr_array((values, self.first + rows[:-1], rows), (self.count, self.order))


class SpreadMatrix:
    """A real square Mat of our own."""

    def __init__(self, ranks: Ranks, mat: Any) -> None:
        self._ranks, self.mat = ranks, mat

    @classmethod
    def of(cls, ranks: Ranks, rows: Matrix) -> "SpreadMatrix":
        """From each rank's rows, in CSR."""
        rows.sum_duplicates()
        index = ranks.petsc.IntType
        csr = np.asarray(rows.indptr, index), np.asarray(rows.indices, index), rows.data
        with ranks.together("matrix", rows.shape[1]):
            mat = ranks.petsc.Mat().createAIJ((rows.shape, rows.shape), csr=csr, comm=ranks.comm)
        return cls(ranks, mat)

    def rows(self, trans: bool = False) -> Matrix:
        """A copy of this rank's rows of the matrix, or of its transpose."""
        if not trans:
            return own_rows(self.mat)
        with self._ranks.together("transpose"):
            transposed = self.mat.transpose(self._ranks.petsc.Mat())
            rows = own_rows(transposed)
            transposed.destroy()
        return rows

    def times(self, X: Array, trans: bool = False) -> Array:
        if np.iscomplexobj(X):
            return np.asarray(self.times(X.real, trans) + 1j * self.times(X.imag, trans))
        return self.by_columns(self.mat.multTranspose if trans else self.mat.mult, X, trans)

    def by_columns(self, operation: Any, X: Array, *task: object) -> Array:
        """The y of ``operation(x, y)`` on two Vecs, for each column x of a real block."""
        Y = np.empty(X.shape, order="F")
        with self._ranks.together("columns", X.shape[1], *task):
            x, y = self.mat.createVecs()
            for k in range(X.shape[1]):
                x.array_w[:] = X[:, k]
                operation(x, y)
                Y[:, k] = y.array_r
            x.destroy()
            y.destroy()
        return Y


def own_rows(mat: Any) -> Matrix:
    """This rank's rows of a Mat of type AIJ."""
    shape = mat.getLocalSize()[0], mat.getSize()[1]
    return sp.csr_array(mat.getValuesCSR()[::-1], shape)
