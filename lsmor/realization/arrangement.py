"""Find the form M v' = F v + G p, Hᵀ v = 0 in a model whose rows and columns are in any order."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.matrices import Array, Matrix, power_of_two
from lsmor.linalg.null_spaces import NOISE
from lsmor.realization.coupling import CouplingGraph
from lsmor.realization.deflation import Deflation, Unrecognized, selection

# The sweeps of Ruiz's equilibration. Each halves the logarithm of the imbalance.
_SWEEPS = 6
# Evening out the states spoils a symmetric M, so it is done only if their factors differ this much.
_UNEVEN = 64


class Blocks(NamedTuple):
    F: Matrix
    M: Matrix
    G: Matrix
    H: Matrix

    @classmethod
    def of(cls, model: Deflation) -> "Blocks":
        """Of a model whose algebraic equations and states come last."""
        n, A = model.n - len(model.algebraic[0]), model.A
        return cls(A[:n, :n], model.E[:n, :n], A[:n, n:], sp.csr_array(A[n:, :n].T))

    @property
    def collocated(self) -> bool:
        """Whether each multiplier pushes along the normal of its constraint."""
        return bool(abs(self.G - self.H).max() <= NOISE)


def arranged(model: Deflation) -> Deflation:
    """With the algebraic part last, and the largest entries of M on its diagonal and near one."""
    equations, states = model.algebraic
    rows, columns = (np.delete(np.arange(model.n), gone) for gone in (equations, states))
    rows = rows[_diagonal_order(abs(model.E[rows][:, columns]))]
    masses = model.E[rows, columns]
    units = power_of_two(np.abs(masses) ** -0.5)
    F, M = (abs(K[rows][:, columns]) for K in (model.A, model.E))
    evened = CouplingGraph(F, M, np.arange(len(rows))).evened(units) / units
    if evened.max() <= _UNEVEN * evened.min():
        evened[:] = 1
    L = _placed(model.n, rows, np.sign(masses) * units / evened, equations)
    return normalized(model.transformed(L, _placed(model.n, columns, units * evened, states)))


def normalized(model: Deflation) -> Deflation:
    """With normals of unit length, and with H = G if another order and signs can make it so."""
    blocks = Blocks.of(model)
    n, k = blocks.G.shape
    sides = blocks.H, blocks.G
    lengths = [np.sqrt(N.multiply(N).sum(axis=0)) for N in sides]
    scales = [1 / np.where(length, length, 1) for length in lengths]
    H, G = (N @ sp.diags_array(scale) for N, scale in zip(sides, scales, strict=True))
    # Equal columns have equal products with a random vector, and others do not.
    probe = np.random.default_rng(0).standard_normal(n)
    h, g = H.T @ probe, G.T @ probe
    order = np.argsort(np.abs(h))[np.argsort(np.argsort(np.abs(g)))]
    signs = np.where(h[order] * g < 0, -1.0, 1.0)
    if not blocks._replace(G=G, H=H[:, order] @ sp.diags_array(signs)).collocated:
        order, signs = np.arange(k), np.ones(k)
    identity = sp.eye_array(n)
    L = sp.block_diag([identity, selection(k, order) @ sp.diags_array(scales[0][order] * signs)])
    R = sp.block_diag([identity, sp.diags_array(scales[1])])
    return model.transformed(L.tocsr(), R.tocsr())


def _placed(n: int, first: Array, scale: Array, last: Array) -> Matrix:
    return sp.hstack([selection(n, first) @ sp.diags_array(scale), selection(n, last)], "csr")


def _diagonal_order(M: Matrix) -> Array:
    """The row for each column. For a shuffled definite M this finds the true diagonal."""
    diagonal, entries = M.diagonal(), sp.coo_array(M)
    if diagonal.all() and np.all(entries.data**2 <= diagonal[entries.row] * diagonal[entries.col]):
        return np.arange(len(diagonal))
    for _ in range(_SWEEPS):
        rows, columns = (sp.diags_array(M.max(axis=k).toarray() ** -0.5) for k in (1, 0))
        M = rows @ M @ columns
    order = np.asarray(M.argmax(axis=0))
    if len(np.unique(order)) == len(order):
        return order
    graph = CouplingGraph.of(sp.csr_array(M.shape), M)
    if graph is None:
        raise Unrecognized
    return graph.equations
