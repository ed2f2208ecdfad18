"""What a known number of rough solves costs, by factors or by multigrid.

Costs are in CPU seconds, as measured on meshes of bricks and of quadratic tetrahedra with 40,000 to
200,000 unknowns. Only their ratios matter. No clock is read, so a model always takes one route.
"""

from functools import cached_property

import numpy as np

from lsmor.solvers.backend import Breakdown, Forecast
from lsmor.solvers.fronts import cut_of_solid
from lsmor.solvers.multigrid import Multigrid
from lsmor.solvers.pattern import JointPattern

# A caller that plans its solves takes about so many factorisations and blocks, to this accuracy.
_FACTORISATIONS, _BLOCKS, _ACCURACY = 2, 12, 1e-4
# Nested dissection, for each unknown.
_ORDERING = 1.7e-5
# For each flop that rslab forecasts. Its count for LU is that of one triangle.
_FLOP = 6e-11
# For each entry of the factors: once for a block, and once for each of its columns.
_FACTOR_ENTRY, _FACTOR_ENTRY_A_COLUMN = 2.6e-9, 2.5e-10
# The coarse spaces, for each entry of the matrix.
_COARSENING = 4e-7
# One cycle, for each entry of all levels: once for a group of columns, and once for each column.
_LEVEL_ENTRY, _LEVEL_ENTRY_A_COLUMN, _GROUP = 6e-9, 1.2e-9, 8
# At its best, multigrid takes so many cycles, on levels with so many times the matrix's entries.
_FEWEST_CYCLES, _LEAST_COMPLEXITY = 4, 1.7
# The factors of a solid take 2 to 12 times the cube of its widest cut in flops, and have 4 to 17
# times its square in entries.
_LEAST_FLOPS, _LEAST_ENTRIES = 2, 4
# More cycles than this mean that the model is no diffusion, and that other shifts may stall.
_MOST_CYCLES = 100
# A coarsest level with more than this share of the unknowns costs more than the cycles above it.
_COARSEST_SHARE = 0.1


class Costs:
    """Compares the two routes for so many ``columns``, and does no more work than that takes."""

    def __init__(self, pattern: JointPattern, columns: int) -> None:
        self.multigrid = Multigrid(pattern)
        self._pattern, self._columns = pattern, columns

    def multigrid_wins_outright(self) -> bool:
        """Whether it beats the best factors that a solid could have, which saves their ordering."""
        if not (cut := cut_of_solid(self._pattern.stiffness)):
            return False
        least = self._direct(_LEAST_FLOPS * cut**3, _LEAST_ENTRIES * cut**2)
        return self._multigrid_costs_less(self._pattern.n * _ORDERING + least)

    def multigrid_wins(self, forecast: Forecast) -> bool:
        """The same against factors whose ordering has been paid for."""
        return self._multigrid_costs_less(self._direct(forecast.flops, forecast.entries))

    def _direct(self, flops: float, entries: float) -> float:
        triangles, blocks = 1 if self._pattern.symmetric else 2, min(_BLOCKS, self._columns)
        solves = blocks * _FACTOR_ENTRY + self._columns * _FACTOR_ENTRY_A_COLUMN
        return _FACTORISATIONS * triangles * flops * _FLOP + entries * solves

    def _multigrid_costs_less(self, limit: float) -> bool:
        groups = max(min(_BLOCKS, self._columns), self._columns / _GROUP)
        cycle = groups * _LEVEL_ENTRY + self._columns * _LEVEL_ENTRY_A_COLUMN
        at_best = _COARSENING + _FEWEST_CYCLES * _LEAST_COMPLEXITY * cycle
        return at_best * self._pattern.entries < limit and self._swept_entries * cycle < limit

    @cached_property
    def _swept_entries(self) -> float:
        """The cycles of a trial solve with the stiffness, times the entries of all levels."""
        pattern = self._pattern
        try:
            grids = self.multigrid.grids
            if grids[-1].pattern.n > _COARSEST_SHARE * pattern.n:
                return np.inf
            # Four columns, as most callers take: each width is compiled apart. Their mean is not
            # zero, so that they excite the smooth modes.
            loads = np.random.default_rng(0).uniform(-0.5, 1.5, (pattern.n, 4))
            trial = self.multigrid.factor(pattern.powers(0.0))
            trial.solve_to(pattern.matrix(pattern.terms[1]) @ loads, False, _ACCURACY, _MOST_CYCLES)
        except Breakdown:
            return np.inf
        if trial.seems_indefinite:  # factors can tell for certain
            return np.inf
        return trial.cycles * sum(grid.pattern.entries for grid in grids)
