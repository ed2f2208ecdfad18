"""Very many outputs, such as a whole field: their norm, and a few that stand for them all.

Such outputs get no Krylov space. So their residual is C itself, at every frequency.
"""

from collections.abc import Callable

import numpy as np

from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import EPS, Array, Matrix, dense
from lsmor.linalg.partition import WHOLE, Partition
from lsmor.pencils.projection import bordered
from lsmor.systems.spread import Ports

# Ten times the longest of r random images bounds the norm of a matrix, but for a chance of 10⁻ʳ
# (Halko, Martinsson and Tropp, "Finding structure with randomness").
PROBES, PROBE_FACTOR = 8, 10.0
# After q power steps that factor enters ‖C‖ by its 2q-th root, which for three is less than 1.5.
_POWER_STEPS = 3


def dual_norm(C: Matrix, solve: Callable[[Array], Array], rows: Partition = WHOLE) -> float:
    """A bound on ‖C x‖ where xᵀ S x = 1, for a solver of the definite S. ``rows`` are C's."""
    X, bound = rows.random().standard_normal((C.shape[0], PROBES)), PROBE_FACTOR
    bound **= 0.5 / _POWER_STEPS
    for _ in range(_POWER_STEPS):
        X = dense(C @ solve(dense(C.T @ X)))
        size = float(rows.norm(X, axis=0).max())
        X, bound = X / (size or 1.0), bound * size ** (0.5 / _POWER_STEPS)
    return float(bound)


def gram_root(gram: Array) -> Array:
    """An invertible R with RᵀR ≥ gram, and equality but for rounding."""
    sizes = np.sqrt(np.abs(gram.diagonal()))
    sizes[sizes == 0] = EPS * sizes[sizes > 0].min(initial=1.0)
    energies, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
    return np.asarray(np.sqrt(np.abs(energies) + len(sizes) * EPS)[:, None] * axes.T * sizes)


class ManyOutputs:
    """The outputs C on a basis that grows, and the bound ``norm`` of `dual_norm`."""

    def __init__(self, C: Matrix, solve: Callable[[Array], Array], rows: Partition = WHOLE) -> None:
        self._C, self._gram, self._rows = C, np.zeros((0, 0)), rows
        # Every rank has all outputs of `Ports`. Those of a field are spread as the states are.
        self.norm = dual_norm(C, solve, WHOLE if isinstance(C, Ports) else rows)

    def root(self, V: Columns) -> Array:
        """The `gram_root` for C V."""
        for panel in V.panels(len(self._gram)):
            image = dense(self._C.T @ (self._C @ panel))
            known = V.panels(0, len(self._gram) + panel.shape[1])
            border = np.vstack([self._rows.inner(earlier, image) for earlier in known])
            self._gram = bordered(self._gram, border, border)
        return gram_root(self._gram)
