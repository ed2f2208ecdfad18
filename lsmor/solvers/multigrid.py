"""Iterative solves for pencils whose factors are too costly, preconditioned by a V-cycle."""

import threading
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from lsmor import gates
from lsmor.linalg.kernels import Rows
from lsmor.linalg.lanes import Lanes, narrowest_lanes
from lsmor.linalg.matrices import EPS, Array
from lsmor.linalg.tall import column_sizes
from lsmor.linalg.threads import map_rows, serial_blas, thread_map
from lsmor.solvers import sweeps
from lsmor.solvers.backend import Backend, Breakdown, Decomposition
from lsmor.solvers.coarsening import Grid, coarsen
from lsmor.solvers.iterations import bicgstab, conjugate_gradients, squared_lengths
from lsmor.solvers.pattern import JointPattern, Weights
from lsmor.solvers.rslab import Rslab
from lsmor.solvers.superlu import SuperLU

# The sweeps need no coarse level where the rest of each row weighs less than this of its diagonal.
_DOMINANT = 0.7
# Each core sweeps its own run of rows. That converges if twice the pivot exceeds the diagonal plus
# the entries in other runs, which count this many times for a margin.
_OTHER_RUNS = 1.5
# Diffusion takes 10 to 80 cycles for twelve digits. Far beyond that, factors are cheaper.
_MOST_CYCLES = 400
# An iteration has stalled if its residual does not halve in this many cycles. That is generous,
# since with a smooth load the residual of CG first rises.
_PATIENCE = 80
# A full solve leaves the last digits to the refinement that follows its check.
_FULL_ACCURACY = 1e-12


class Multigrid(Backend):
    name = "amg"
    iterative = True

    def factor(self, weights: Weights) -> "Preconditioned":
        return Preconditioned(self.grids, self._coarsest.factor(weights), weights)

    @cached_property
    def grids(self) -> list[Grid]:
        return coarsen(self.pattern)

    @cached_property
    def _coarsest(self) -> Backend:
        """It is large only where convection has ended the coarsening early."""
        pattern = self.grids[-1].pattern
        large = pattern.n >= gates.FORECAST_ORDER
        return Rslab(pattern, "lu") if large else SuperLU(pattern, cautious=True)


class Preconditioned(Decomposition):
    """CG or BiCGStab on a few columns at a time, so that its memory does not grow with them."""

    def __init__(self, grids: list[Grid], coarsest: Decomposition, weights: Weights) -> None:
        self._grids, self._coarsest, self._weights = grids, coarsest, weights
        self._smoothers: dict[bool, list[sweeps.Smoother]] = {}
        self._lock = threading.Lock()
        positive = all(not isinstance(w, complex) and w >= 0 for w in weights)
        self._symmetric = grids[0].pattern.symmetric and positive
        numbers = sum(grid.pattern.entries + 2 * grid.pattern.n for grid in grids[:-1])
        self.nbytes = numbers * np.result_type(float, *weights).itemsize + coarsest.nbytes
        # The cycles that the last group of columns took.
        self.cycles = 0
        # Whether CG has met a direction of negative curvature.
        self.seems_indefinite = False

    def solve(self, R: Array, trans: bool) -> Array:
        return self.solve_to(R, trans, _FULL_ACCURACY)

    @serial_blas()
    def solve_to(self, R: Array, trans: bool, rtol: float, most: int = _MOST_CYCLES) -> Array:
        if len(self._grids) == 1:
            return self._coarsest.solve(R, trans)
        with self._lock:
            if trans not in self._smoothers:
                self._smoothers[trans] = self._assemble(trans)
        X, lanes = np.empty_like(R), narrowest_lanes(R.shape[1], R.itemsize)

        def solve_group(first: int) -> None:
            group = slice(first, first + len(lanes))
            self._iterate(R[:, group], X[:, group], trans, max(rtol, EPS), most)

        # Cores that take whole groups never wait for each other, but each needs its own vectors.
        groups = range(0, R.shape[1], len(lanes))
        if len(R) < gates.SHARED_SWEEPS_ORDER:
            thread_map(solve_group, groups)
        else:
            for first in groups:
                solve_group(first)
        return X

    def _assemble(self, trans: bool) -> list[sweeps.Smoother]:
        smoothers = []
        for grid in self._grids[:-1]:
            smoother, dominant = _smoother(
                grid.pattern.transposed if trans else grid.pattern, self._weights
            )
            smoothers.append(smoother)
            if dominant:
                break
        return smoothers

    @np.errstate(all="ignore")  # a diverging cycle ends in a `Breakdown`
    def _iterate(self, given: Array, out: Array, trans: bool, rtol: float, most: int) -> None:
        n, count = given.shape
        lanes = narrowest_lanes(count, given.itemsize)
        R, X = (np.zeros((n, len(lanes)), given.dtype) for _ in range(2))
        R[:, :count] = given
        sizes = column_sizes(R)
        R /= sizes  # first, for the squares of tiny entries would vanish
        if not (lengths := np.sqrt(squared_lengths(R))).any():
            out[:] = 0
            return
        R /= np.maximum(lengths, 1)
        cycle = _Cycle(self._grids, self._smoothers[trans], self._coarsest, trans, R)
        record, since = np.inf, 0
        for cycles, _ in enumerate(self._steps(cycle, R, X), 1):
            # Of all columns together, as ADI's allowance for inexact solves assumes.
            left = np.sqrt(squared_lengths(R).sum())
            if left <= rtol:
                self.cycles = cycles
                np.multiply(X[:, :count], (lengths * sizes)[:count], out=out)
                return
            if left < record / 2:
                record, since = left, cycles
            if cycles in (most, since + _PATIENCE) or not np.isfinite(left):
                break
        raise Breakdown("the iteration stalled")

    def _steps(self, cycle: "_Cycle", R: Array, X: Array) -> Iterator[None]:
        if self._symmetric:
            yield from conjugate_gradients(cycle.multiply, cycle.apply, R, X)
            self.seems_indefinite = True
        yield from bicgstab(cycle.multiply, cycle.apply, R, X)


def _smoother(pattern: JointPattern, weights: Weights) -> tuple[sweeps.Smoother, bool]:
    """The sweeps of one level, and whether they suffice without the levels below."""
    # At the shift zero the stiffness serves as it is, which saves a fifth of the memory.
    unshifted = weights[0] == 1 and not any(weights[1:]) and not np.iscomplexobj(weights)
    rows = pattern.rows(pattern.terms[0] if unshifted else pattern.values(weights))
    places = np.full(pattern.n, pattern.entries, pattern.indptr.dtype)
    whole, outside = others = np.zeros((2, pattern.n))
    map_rows(partial(sweeps.survey_rows, *rows, places, others), pattern.n)
    if places.max() == pattern.entries or not (diagonal := rows[2][places]).all():
        raise Breakdown("zero on the diagonal")
    pivots = diagonal * np.maximum((1 + _OTHER_RUNS * outside / abs(diagonal)) / 2, 1)
    dominant = bool(np.all(whole < _DOMINANT * abs(diagonal)))
    return sweeps.Smoother(*rows, places, 1 / pivots), dominant


class _Cycle:
    """The V-cycle for blocks ``like`` this one, with the vectors that it needs on each level."""

    def __init__(
        self,
        grids: list[Grid],
        smoothers: list[sweeps.Smoother],
        coarsest: Decomposition,
        trans: bool,
        like: Array,
    ) -> None:
        self._grids, self._smoothers = grids, smoothers
        self._solve_coarsest = partial(coarsest.solve, trans=trans)
        self._lanes: Lanes = (0,) * like.shape[1]
        shapes = [(grid.pattern.n, like.shape[1]) for grid in grids]
        self._guesses = [np.empty(shape, like.dtype) for shape in shapes]
        self._coarse = [np.empty((2, *shape), like.dtype) for shape in shapes[1:]]

    def multiply(self, X: Array, out: Array) -> None:
        self._product(self._smoothers[0][:3], 1.0, X, None, out)

    def apply(self, R: Array, out: Array, depth: int = 0) -> None:
        _, prolongation, restriction = self._grids[depth]
        if prolongation is None or restriction is None:
            out[:] = self._solve_coarsest(R)
            return
        M, X = self._smoothers[depth], self._guesses[depth]
        map_rows(partial(sweeps.sweep_forward, M, R, X, self._lanes), len(R))
        # A dominant level ends the smoothers early and needs no correction, unless the next level
        # is the coarsest, which is factored anyway.
        if depth + 1 < len(self._smoothers) or depth + 2 == len(self._grids):
            residual, correction = self._coarse[depth]
            self._product(M[:3], -1.0, X, R, out)
            self._product(restriction, 1.0, out, None, residual)
            self.apply(residual, correction, depth + 1)
            self._product(prolongation, 1.0, correction, X, X)
        map_rows(partial(sweeps.sweep_backward, M, R, X, out, self._lanes), len(R))

    def _product(self, M: Rows, scale: float, X: Array, R: Array | None, out: Array) -> None:
        """out = R + scale · M X."""
        added = (False, out) if R is None else (True, R)
        map_rows(partial(sweeps.multiply, *M, scale, X, *added, out, self._lanes), len(out))
