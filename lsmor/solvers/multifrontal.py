"""Multifrontal LU without pivoting, for pencils on plane meshes and small solids.

Most fronts of such a mesh are tiny. rslab spends more time on starting each than on its
arithmetic, and solves with the transpose one column at a time. Here M = L D Uᵀ, where L and U
are stored alike, so that a transposed solve only swaps them. For a symmetric pencil they are one
array. Nothing bounds the growth of entries: `checked` checks each solve, and falls back to rslab.
"""

import numpy as np

from lsmor.linalg.compiling import compile_elsewhere, is_uncompiled
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import cores, serial_blas, thread_map
from lsmor.solvers.backend import Backend, Breakdown, Decomposition, Forecast
from lsmor.solvers.fronts import Fronts, places_in_panels, plan_fronts
from lsmor.solvers.panel_factors import factor_panels
from lsmor.solvers.panel_solves import solve_panels
from lsmor.solvers.pattern import JointPattern, Weights
from lsmor.solvers.subtrees import plan_tasks
from lsmor.solvers.updates import plan_updates


class Multifrontal(Backend):
    """``fronts`` are planned for this pattern, or for one that contains it."""

    name = "multifrontal"

    def __init__(self, pattern: JointPattern, fronts: Fronts) -> None:
        super().__init__(pattern)
        self.fronts, self.concurrent = fronts, cores() > 1
        self._sides = 1 if pattern.symmetric else 2
        places = places_in_panels(fronts, pattern.stiffness)
        # With one array for L and U, an entry and its mirror image share a place.
        self._places = places % (self._sides * fronts.starts[-1])
        tasks = plan_tasks(fronts, cores())
        *subtrees, self._top = (np.flatnonzero(tasks == task) for task in range(tasks.max() + 1))
        self._subtrees = sorted(subtrees, key=len, reverse=True)
        self._updates = plan_updates(fronts, tasks, pattern.symmetric)

    @classmethod
    def planned(cls, pattern: JointPattern) -> "Multifrontal":
        """With fronts of its own."""
        if is_uncompiled(factor_panels):
            compile_elsewhere("lsmor.solvers.warm_up")
        return cls(pattern, plan_fronts(pattern.stiffness))

    def factor(self, weights: Weights) -> Decomposition:
        fronts, updates, symmetric = self.fronts, self._updates, self.pattern.symmetric
        values = self.pattern.values(weights)
        panels = np.zeros((self._sides, fronts.starts[-1]), values.dtype)
        panels.reshape(-1)[self._places] = values
        L, U = panels[0], panels[-1]
        reciprocals, stack = (np.empty(n, L.dtype) for n in (self.pattern.n, updates.entries))
        largest = np.diff(fronts.starts).max()

        def run(task: Array) -> None:
            scratch = np.empty((2, largest), L.dtype)
            if not factor_panels(
                fronts, updates, task, L, U, symmetric, reciprocals, stack, scratch
            ):
                raise Breakdown("zero pivot")

        with serial_blas():
            thread_map(run, self._subtrees)
            run(self._top)
        return _Panels(fronts, L, U, reciprocals, symmetric)

    def forecast(self) -> Forecast:
        entries, pivots = self._sides * int(self.fronts.starts[-1]), np.diff(self.fronts.pivots)
        flops = float(np.sum(pivots * (self._updates.orders + pivots / 2) ** 2))
        return Forecast(flops, entries, 8 * (entries + self._updates.entries))


class _Panels(Decomposition):
    def __init__(
        self, fronts: Fronts, L: Array, U: Array, reciprocals: Array, symmetric: bool
    ) -> None:
        self._fronts, self._factors, self._reciprocals = fronts, (L, U), reciprocals
        self._symmetric = symmetric
        self.nbytes = L.nbytes * (1 if symmetric else 2) + reciprocals.nbytes

    def solve(self, R: Array, trans: bool) -> Array:
        L, U = self._factors[::-1] if trans else self._factors
        return solve_panels(self._fronts, L, U, self._reciprocals, R)

    def positive_definite(self) -> bool | None:
        return bool(np.all(self._reciprocals > 0)) if self._symmetric else None

    def negative_eigenvalues(self) -> int | None:
        return int(np.sum(self._reciprocals < 0)) if self._symmetric else None
