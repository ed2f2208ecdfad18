"""The order of elimination for a sparse LU without pivoting, and the shape of its dense fronts."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from lsmor.linalg.kernels import kernel
from lsmor.linalg.matrices import Array, Matrix

# Longer runs of pivots are split, which leaves most of their work to BLAS.
MOST_PIVOTS = 64
# Zeros up to this share of a panel cost less than one more front would.
_ZERO_SHARE = 0.1
# The ordering takes quadratic time in the length of a row.
_MOST_NEIGHBOURS = 100
# The widest cut of a plane mesh, over √n. A square grid has one, and a graded mesh about two.
_WIDEST_CUT = 3
# A solid has at least this many entries in a row. Trees and circuits have wide cuts, but fewer.
_SOLID_ROW = 6
# The pattern of a mesh is nearly symmetric: M + Mᵀ has at most this many times the entries of M.
_MOST_ASYMMETRY = 1.25


class Fronts(NamedTuple):
    """Front s eliminates the unknowns ``pivots[s]:pivots[s + 1]``, just after its children.

    It covers ``rows[row_starts[s]:row_starts[s + 1]]``, which rise and begin with its pivots.
    Its columns of L, and its rows of U, are a rows × pivots panel that begins at ``starts[s]``.
    Unknown j is unknown ``order[j]`` of the matrix.
    """

    order: Array
    pivots: Array
    parents: Array
    row_starts: Array
    rows: Array
    starts: Array


def widest_cut(M: Matrix) -> float:
    """About the most nodes in a cut through the graph of the CSR matrix M, if it is like a mesh.

    This takes one search of the graph, where the ordering of another graph could take hours.
    """
    links = _links(M)
    if np.diff(links.indptr).max() > _MOST_NEIGHBOURS or links.nnz > _MOST_ASYMMETRY * M.nnz:
        return np.inf
    place = _inverse(reverse_cuthill_mckee(links, symmetric_mode=True))
    return float(np.max(np.repeat(place, np.diff(links.indptr)) - place[links.indices], initial=0))


def is_plane(cut: float, n: int) -> bool:
    return bool(cut <= _WIDEST_CUT * np.sqrt(n))


def cut_of_solid(M: Matrix) -> float:
    """The widest cut of a mesh that is not plane, and otherwise zero."""
    if M.nnz < _SOLID_ROW * M.shape[0]:
        return 0.0
    cut = widest_cut(M)
    return 0.0 if is_plane(cut, M.shape[0]) or cut == np.inf else cut


def plan_fronts(M: Matrix) -> Fronts:
    """The fronts for the pattern of M + Mᵀ, where M is CSR."""
    links = _links(M)
    order = _minimum_degree(links)
    n = len(order)
    # Arrays are made here, since each way to make one in a kernel is compiled apart.
    tree, by_subtree, counts = np.full(n, -1), np.empty(n, np.int64), np.zeros(n, np.int64)
    _elimination_tree(*_neighbours(links, order), tree, np.full(n, -1))
    _postorder(tree, np.full(n + 1, 1), np.full(n + 1, n), by_subtree)
    order, tree = order[by_subtree], np.r_[_inverse(by_subtree), -1][tree[by_subtree]]
    neighbours = _neighbours(links, order)
    _column_counts(*neighbours, tree, counts, np.full(n, -1))

    opens = np.full(n, True)
    _openings(tree, counts, opens)
    pivots = np.append(np.flatnonzero(opens), n)
    front_of = np.cumsum(opens) - 1
    parents = np.r_[front_of, -1][tree[pivots[1:] - 1]]
    sizes = np.diff(pivots) + counts[pivots[1:] - 1]
    row_starts, starts = (np.r_[0, np.cumsum(x)] for x in (sizes, sizes * np.diff(pivots)))
    rows, seen = np.empty(row_starts[-1], np.uint32), np.full(len(parents), -1)
    _front_rows(*neighbours, front_of, parents, row_starts.copy(), seen, rows)
    return Fronts(order, pivots, parents, row_starts, rows, starts)


def places_in_panels(fronts: Fronts, M: Matrix) -> Array:
    """Where each entry of the CSR matrix M goes, in the panels of L followed by those of U."""
    front_of = np.repeat(np.arange(len(fronts.parents)), np.diff(fronts.pivots))
    entries = M.indptr.astype(np.int64), M.indices.astype(np.int64)
    places = np.empty(M.nnz, np.int64)
    _places(fronts, front_of, _inverse(fronts.order), *entries, places)
    return places


def _links(M: Matrix) -> Matrix:
    ones = sp.csr_array((np.ones(M.nnz), M.indices, M.indptr), M.shape)
    return ones + ones.T


def _inverse(order: Array) -> Array:
    place = np.empty(len(order), np.int64)
    place[order] = np.arange(len(order))
    return place


def _minimum_degree(links: Matrix) -> Array:
    """SciPy has no call for the ordering alone; an incomplete LU that drops all comes nearest."""
    dominant = links + sp.diags_array(10 * links.sum(axis=1) + 1)
    settings = {"relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
    ilu = spilu(dominant.T, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **settings)
    return _inverse(ilu.perm_c)


def _neighbours(links: Matrix, order: Array) -> tuple[Array, Array]:
    """The CSR pattern of the links, with the unknowns in this order."""
    moved = links[order]
    return moved.indptr.astype(np.int64), _inverse(order)[moved.indices]


@kernel
def _elimination_tree(indptr: Array, indices: Array, parent: Array, ancestor: Array) -> None:
    """The parent of each unknown, or −1, by Liu's algorithm."""
    for i in range(len(parent)):
        for j in indices[indptr[i] : indptr[i + 1]]:
            while 0 <= j < i:
                above, ancestor[j] = ancestor[j], i
                if above == -1:
                    parent[j] = i
                j = above


@kernel
def _postorder(parent: Array, size: Array, free: Array, order: Array) -> None:
    """An order in which each subtree is one run that ends with its root."""
    n = len(parent)
    # The last place of ``size`` and ``free`` stands for the parent −1 of all roots.
    for j in range(n):
        size[parent[j]] += size[j]
    for j in range(n - 1, -1, -1):
        free[j] = free[parent[j]] - 1
        free[parent[j]] -= size[j]
        order[free[j]] = j


@kernel
def _column_counts(
    indptr: Array, indices: Array, parent: Array, counts: Array, seen: Array
) -> None:
    """The entries below the diagonal of L. Row i reaches the paths from its neighbours up to i."""
    for i in range(len(parent)):
        for j in indices[indptr[i] : indptr[i + 1]]:
            while j < i and seen[j] != i:
                counts[j] += 1
                seen[j], j = i, parent[j]


@kernel
def _openings(parent: Array, counts: Array, opens: Array) -> None:
    """Which columns open a front. The others join that of their child, if it gains few zeros."""
    k, zeros = 1, 0
    for j in range(1, len(parent)):
        k, zeros = k + 1, zeros + k * (counts[j] + 1 - counts[j - 1])
        few = zeros <= _ZERO_SHARE * k * (k / 2 + counts[j])
        if parent[j - 1] == j and few and k <= MOST_PIVOTS:
            opens[j] = False
        else:
            k, zeros = 1, 0


@kernel
def _front_rows(
    indptr: Array, indices: Array, front_of: Array, parents: Array,
    free: Array, seen: Array, rows: Array,
) -> None:  # fmt: skip
    """Row i belongs to its own front, and to those on the paths from its neighbours up to that."""
    for i, own in enumerate(front_of):
        rows[free[own]] = i
        free[own] += 1
        for j in indices[indptr[i] : indptr[i + 1]]:
            front = front_of[j]
            while front < own and seen[front] != i:
                rows[free[front]] = seen[front] = i
                free[front] += 1
                front = parents[front]


@kernel
def _places(
    fronts: Fronts, front_of: Array, place: Array, indptr: Array, indices: Array, places: Array
) -> None:
    for row in range(len(place)):
        for entry in range(indptr[row], indptr[row + 1]):
            i, j = place[row], place[indices[entry]]
            pivot, other, s = min(i, j), max(i, j), front_of[min(i, j)]
            first = low = fronts.row_starts[s]
            high = fronts.row_starts[s + 1]
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if fronts.rows[middle] <= other else (low, middle)
            start = fronts.starts[s] + (fronts.starts[-1] if i < j else 0)
            k = fronts.pivots[s + 1] - fronts.pivots[s]
            places[entry] = start + (low - first) * k + pivot - fronts.pivots[s]
