"""Compare a run with the full model under the same inputs."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.analysis.simulation import Experiments, pade_states, recurrence
from lsmor.analysis.time_response import forced_response
from lsmor.errors import ConvergenceError, SingularError
from lsmor.linalg.matrices import Array, dense
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.projection import Basis
from lsmor.policy import AUTO
from lsmor.reduction.runs.field_map import FieldMap, completed, field_size
from lsmor.reduction.runs.members import member_at, stepper_of
from lsmor.reduction.runs.reference import SPARE
from lsmor.reduction.runs.stepping import Point, Signals, Stepper
from lsmor.systems.algebra import Matrices
from lsmor.systems.operators import Opaque
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.spread import own_order, partition_of
from lsmor.systems.system import System

# The reduced field in some rows, at some of the times, with a column for each time.
Fields = Callable[[slice, Array], Array]

# Below this share of the response, an error is rounding or that of the time steps.
_FLOOR = 1e-9
# Fields are compared in blocks of this many entries, which is 128 MB.
_ENTRIES = 2**24
# While the basis grows, the fields are compared at so many times.
_WATCHED = 100
# Each shift serves this many decades of frequency.
_DECADES = 2
# Each round takes the residual at this many times, and one more for each input, up to the second.
_RESIDUALS = 3, 32
# What halving the steps changes is added to an error. They are refined, down to so many between
# two times, while that change is this many times the error.
_MOST_STEPS, _UNSETTLED = 16, 4


class Errors(NamedTuple):
    """The largest of each output and of the field, which are ``exact`` if nothing was iterated."""

    outputs: Array
    field: float
    exact: bool


class Comparison:
    """A small model is stepped as it is, and a large one on a basis that grows for this run."""

    def __init__(
        self, model: Any, signals: Signals, x0: Array | None, outputs: Array, fields: Fields | None
    ) -> None:
        self._signals, self._outputs, self._fields = signals, outputs, fields
        self._first = first = member_at(model, signals.point(0))
        self._model = first if signals.frozen else model
        self._x0, self._size = np.zeros(own_order(first)) if x0 is None else x0, field_size(first)
        self._rows = partition_of(first)

    @cached_property
    def errors(self) -> Errors:
        with self._rows.call():
            return self._errors()

    def _errors(self) -> Errors:
        first, frozen = self._first, self._signals.frozen
        small = first.order <= gates.DENSE_ORDER and not isinstance(first, Opaque)
        # With parameters that change, each step takes a factorisation.
        if small and (frozen or first.order <= gates.LAPACK_ORDER):
            return self._stepped()
        if len(self._outputs) > 1 and (found := self._projected()):
            return found
        if small:
            return self._stepped()
        if not frozen:
            raise ConvergenceError(
                "The full model could not be simulated with these parameters, so the error of "
                "this run is not known. Try parameters that rest."
            )
        if self._rows.spread:
            raise ConvergenceError(
                "The projection of the full model for this run did not settle, so its error is "
                "not known. Try a shorter run, of at least two times."
            )
        return self._directly()

    @cached_property
    def _multipliers(self) -> Array:
        """Which states only enforce constraints, as a pressure does. A basis leaves them out."""
        G = self._first
        if G.E is None or isinstance(G, SecondOrderSystem | Opaque) or not self._signals.frozen:
            return np.zeros(len(self._x0), bool)
        return np.asarray((G.A.diagonal() == 0) & (abs(G.E).sum(axis=0) == 0))

    def _directly(self) -> Errors:
        """Step the full model itself, which takes solves at every time."""
        G, (times, u, _), x0 = self._first, self._signals, self._x0
        if not self._fields or len(times) == 1:
            return self._with_margin(forced_response(G, times, u, x0).outputs, np.zeros(2), False)
        pencil, steps = G._pencil(AUTO), 1
        runs = Experiments(times, dense(G.B), G.C, pencil.apply_E(x0[:, None]), u[..., None])
        while True:
            # The first time has no step before it, and so no algebraic states.
            outputs, field, change = self._outputs.copy(), np.zeros(2), np.zeros(G.outputs + 1)
            pairs = zip(
                *(_states(pencil, runs, k, G.discrete) for k in (steps, 2 * steps)), strict=True
            )
            for k, (coarse, x) in enumerate(pairs, 1):
                outputs[k], rows = G.C @ x[:, 0] + G.D @ u[k], slice(self._size)
                sizes = [
                    np.abs(M).max() for M in (x[rows] - self._fields(rows, np.array([k])), x[rows])
                ]
                moved = np.append(np.abs(G.C @ (x - coarse)), np.abs(x - coarse)[rows].max())
                field, change = np.maximum(field, sizes), np.maximum(change, moved)
            if G.E is None or G.E.diagonal().all():
                outputs[0] = G.C @ x0 + G.D @ u[0]
                field[0] = max(
                    field[0], np.abs(x0[rows] - self._fields(rows, np.zeros(1, int))[:, 0]).max()
                )
            found = self._with_margin(outputs, field, False)
            errors = np.append(found.outputs, found.field)
            if np.all(change <= _UNSETTLED * errors) or (steps := 4 * steps) > _MOST_STEPS:
                return Errors(found.outputs + change[:-1], float(found.field + change[-1]), False)

    def _projected(self) -> Errors | None:
        """None if the projection does not settle, as it need not where a model gains energy."""
        signals, basis = self._signals, Basis(np.zeros((len(self._x0), 0)), rows=self._rows)
        watched = np.unique(np.linspace(0, len(signals.times) - 1, _WATCHED).astype(int))
        loads = dense(self._first.B @ la.orth(signals.inputs.T))
        loads = np.hstack([loads, (self._first._pencil(AUTO).apply_A(self._x0[:, None]))])
        self._extend(basis, self._x0[:, None])
        earlier, agreed = None, 0
        try:
            while basis.width < min(gates.LARGEST_PARAMETRIC_BASIS, self._first.order / 2):
                width = basis.width
                for solve in self._solvers:
                    self._extend(basis, solve(loads))
                V, stepper = self._on(basis)
                X = stepper.states(signals, V.T @ self._x0)
                if not np.isfinite(X).all():
                    return None
                outputs, shapes, weights = stepper.outputs(signals, X), V, X
                if self._multipliers.any():
                    if (whole := self._with_multipliers(V, stepper)) is None:
                        return None
                    shapes, weights, G = whole, np.hstack([X, signals.inputs]), self._first
                    outputs = weights @ dense(G.C @ shapes).T + signals.inputs @ G.D.T
                now = outputs, shapes[: self._size] @ weights[watched].T
                agreed = agreed + 1 if earlier and self._agree(earlier, now, watched) else 0
                if agreed == 2 or basis.width == width:
                    return self._with_margin(now[0], self._distance(shapes, weights), False)
                earlier, loads = now, self._residuals(V, X)
        except (SingularError, np.linalg.LinAlgError):
            pass
        return None

    def _with_multipliers(self, V: Array, stepper: Stepper) -> Array | None:
        """The full state for each reduced state and input. None if multipliers do work on V."""
        G, mix = self._first, V @ np.ones(V.shape[1])
        work, terms = (M[self._multipliers] for M in (G.A.T @ mix, abs(G.A.T) @ np.abs(mix)))
        if np.abs(work).max() > np.sqrt(_FLOOR) * terms.max():
            return None
        found = completed(G, System(*stepper.member(self._signals.point(0)), G.dt), FieldMap(V))
        assert found.inputs is not None
        return np.hstack([found.states, found.inputs])

    def _stepped(self) -> Errors:
        X = (stepper := stepper_of(self._model)).states(self._signals, self._x0)
        field = self._distance(np.eye(X.shape[1]), X)
        return self._with_margin(stepper.outputs(self._signals, X), field, self._signals.frozen)

    @cached_property
    def _solvers(self) -> Sequence[Callable[[Array], Array]]:
        """For shifts from the length of the run to its shortest step, and extreme parameters."""
        (times, _, values), dt = self._signals, self._first.dt
        slow, fast = 3 / np.ptp(times), 1 / np.diff(times).min()
        rates = np.geomspace(slow, max(fast, slow), int(np.log10(fast / slow + 1) / _DECADES) + 2)
        shifts = np.exp(rates * dt) if dt else rates
        pencil = self._first._pencil(AUTO)
        solvers = [pencil.factor(shift).solve for shift in shifts]
        extremes = {*values.argmin(axis=0), *values.argmax(axis=0)} - {0}
        others = (member_at(self._model, self._signals.point(k)) for k in sorted(extremes))
        return solvers + [G._pencil(AUTO).factor(shifts[0]).solve for G in others]

    def _extend(self, basis: Basis, X: Array) -> None:
        """A structure keeps its form if displacements and velocities share one basis."""
        if self._size < len(X):
            X = la.block_diag(*[np.hstack(np.vsplit(X, 2))] * 2)
        X = X * ~self._multipliers[:, None]
        basis.extend(X[:, self._rows.max(X.any(axis=0)) > 0])

    def _on(self, basis: Basis) -> tuple[Array, Stepper]:
        V, model = basis.V, self._model
        if isinstance(model, ParametricSystem):
            A, E = (
                M.with_matrices(V.T @ (P @ V) for P in M.matrices) for M in (model.A, model._mass)
            )
            B = model.B.with_matrices(dense(P.T @ V).T for P in model.B.matrices)
            C = model.C.with_matrices(dense(P @ V) for P in model.C.matrices)
            return V, stepper_of(model.replace(A=A, B=B, C=C, E=E))

        def matrices(point: Point) -> Matrices:
            G = member_at(model, point)
            pencil = G._pencil(AUTO)
            A, E = (self._rows.sum(V.T @ apply(V)) for apply in (pencil.apply_A, pencil.apply_E))
            return Matrices(A, dense(G.B.T @ V).T, dense(G.C @ V), G.D, E)

        return V, Stepper(matrices, self._first.dt)

    def _residuals(self, V: Array, X: Array) -> Array:
        """Those of some steps: where the state bends most, and others at random."""
        (times, u, _), signals, rng = (
            self._signals,
            self._signals,
            np.random.default_rng(V.shape[1]),
        )
        count = min(_RESIDUALS[0] + u.shape[1], _RESIDUALS[1])
        bends = np.linalg.norm(np.diff(X, 2, axis=0, prepend=X[:1]), axis=1)
        weights = bends + bends.mean() + np.finfo(float).tiny
        steps = rng.choice(len(bends), min(count, len(bends)), False, weights / weights.sum())
        found = []
        for k in steps:
            G = self._first if signals.frozen else member_at(self._model, signals.point(k + 1))
            if G.dt:
                j, rate = k, X[k + 1]
            else:
                j, rate = k + 1, (X[k + 1] - X[k]) / (times[k + 1] - times[k])
            x, change = V @ X[j], V @ rate
            found.append(G.A @ x + G.B @ u[j] - (change if G.E is None else G.E @ change))
        return np.column_stack(found)

    def _agree(self, earlier: tuple[Array, Array], now: tuple[Array, Array], times: Array) -> bool:
        """Whether a round has changed the response by little beside the error that it measures."""
        pairs: list[tuple[Array, Array, Array, int | None]] = [
            (earlier[0], now[0], self._outputs, 0)
        ]
        if self._fields:
            pairs.append((earlier[1], now[1], self._fields(slice(self._size), times), None))

        def peak(M: Array, axis: int | None = None) -> Any:
            return self._rows.max(np.abs(M).max(axis=axis))

        return all(
            np.all(
                peak(new - old, axis) <= SPARE / 2 * peak(new - reduced, axis) + _FLOOR * peak(new)
            )
            for old, new, reduced, axis in pairs
        )

    def _distance(self, V: Array, X: Array) -> Array:
        """The largest difference of V X from the reduced field, and its largest entry."""
        largest, rows = np.zeros(2), slice(self._size)
        if self._fields:
            blocks = min(1 + len(X) * self._size // _ENTRIES, len(X))
            for k in np.array_split(np.arange(len(X)), blocks):
                full = V[rows] @ X[k].T
                sizes = [np.abs(M).max() for M in (full - self._fields(rows, k), full)]
                largest = np.maximum(largest, sizes)
        return np.asarray(self._rows.max(largest))

    def _with_margin(self, outputs: Array, field: Array, exact: bool) -> Errors:
        errors, sizes = (np.abs(y).max(axis=0) for y in (outputs - self._outputs, outputs))
        field_error = float((1 + SPARE) * field[0] + _FLOOR * field[1])
        return Errors((1 + SPARE) * errors + _FLOOR * sizes, field_error, exact)


def _states(pencil: Pencil, runs: Experiments, steps: int, discrete: bool) -> Iterator[Array]:
    return recurrence(pencil, runs) if discrete else pade_states(pencil, runs, steps)
