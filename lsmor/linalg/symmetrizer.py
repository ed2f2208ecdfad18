"""Find the weights of equations that were divided by something, such as their heat capacities."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from lsmor.linalg.matrices import Array, Matrix, is_symmetric

# The weights are products along paths through the mesh, which gather this much rounding.
_ROUNDING = 1e-13
# Weights beyond this factor come from a strong flow, and could overflow.
_WIDEST = 1e24


def symmetrizer(matrices: Sequence[Matrix]) -> Array | None:
    """Positive w that make each diag(w) M symmetric. None if there are none, or no need for any."""
    if all(map(is_symmetric, matrices)):
        return None
    total = sp.csr_array(sum(abs(sp.csr_array(M)) for M in matrices))
    if ((total > 0) != (total.T > 0)).nnz:
        return None
    weights = products_along(total, lambda i, j: total[i, j] / total[j, i])
    if not np.all((1 / _WIDEST < weights) & (weights < _WIDEST)):
        return None
    rows = sp.diags_array(weights)
    return weights if all(is_symmetric(rows @ M, _ROUNDING) for M in matrices) else None


def products_along(graph: Matrix, ratio: Callable[[Array, Array], Array]) -> Array:
    """Weights with w[j] = w[i] ratio(i, j) along a spanning forest, and one at each root."""
    parents = _spanning_forest(graph)
    states = np.flatnonzero(parents != np.arange(len(parents)))
    weights = np.ones(len(parents))
    if states.size:
        weights[states] = ratio(parents[states], states)
    with np.errstate(all="ignore"):
        while np.any(parents != parents[parents]):  # each pass doubles the length of the paths
            weights, parents = weights * weights[parents], parents[parents]
    return weights


def _spanning_forest(graph: Matrix) -> Array:
    """The parent of each node, where a root is its own."""
    n = graph.shape[0]
    roots = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]
    # One more node, joined to every root, lets one search cover all components.
    joined = sp.csr_array((np.ones(len(roots)), (np.zeros_like(roots), roots)), shape=(1, n))
    whole = sp.block_array([[graph, joined.T], [joined, None]], format="csr")
    parents = breadth_first_order(whole, n)[1][:n]
    return np.where(parents == n, np.arange(n), parents)
