"""Compare a run with the full model under the same inputs."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lsmor import gates
from lsmor.analysis.simulation import Experiments, pade_states, recurrence
from lsmor.analysis.time_response import forced_response
from lsmor.errors import ConvergenceError, SingularError
from lsmor.linalg.matrices import Array, dense
from lsmor.pencils.pencil import Pencil
from lsmor.policy import AUTO
from lsmor.reduction.runs.field_map import field_size, has_singular_E
from lsmor.reduction.runs.members import member_at, stepper_of
from lsmor.reduction.runs.projected import ProjectedRun
from lsmor.reduction.runs.reference import MARGIN
from lsmor.reduction.runs.stepping import Signals, instant
from lsmor.systems.operators import Opaque
from lsmor.systems.spread import own_order, partition_of

# The reduced field in some rows, at some of the times, with a column for each time.
Fields = Callable[[slice, Array], Array]

# Below this share of the response, an error is rounding or that of the time steps.
_FLOOR = 1e-9
# Fields are compared in blocks of this many entries, which is 128 MB.
_ENTRIES = 2**24
# While a basis grows, the fields are compared at so many times only, since each is of size n.
_WATCHED = 100
# One round may change little by chance, so a projection has settled after so many in a row.
_AGREEING_ROUNDS = 2
# Direct steps are refined, up to so many between two times, until halving them changes the result
# by at most this many times the error. That change is then added to the error.
_MOST_STEPS, _CHANGE_PER_ERROR = 16, 4


class Errors(NamedTuple):
    """The largest of each output and of the field, which are ``exact`` if nothing was iterated."""

    outputs: Array
    field: float
    exact: bool


class FullRun:
    """The full model beside a reduced run that gave these ``outputs`` and ``fields``.

    A small model is stepped as it is, and a large one on a basis that grows for this run. If that
    fails it is stepped too, by sparse solves.
    """

    def __init__(
        self, model: Any, signals: Signals, x0: Array | None, outputs: Array, fields: Fields | None
    ) -> None:
        self._signals, self._outputs, self._fields = signals, outputs, fields
        self._first = first = member_at(model, signals.point(0))
        self._model = first if signals.frozen else model
        self._x0 = np.zeros(own_order(first)) if x0 is None else x0
        self._size, self._rows = field_size(first), partition_of(first)

    @cached_property
    def errors(self) -> Errors:
        with self._rows.call():
            return self._errors()

    def _errors(self) -> Errors:
        first, frozen = self._first, self._signals.frozen
        small = first.order <= gates.DENSE_ORDER and not isinstance(first, Opaque)
        # With parameters that change, each step takes a factorisation.
        if small and (frozen or first.order <= gates.LAPACK_ORDER):
            return self._by_dense_steps()
        if len(self._outputs) > 1 and (found := self._by_projection()):
            return found
        if small:
            return self._by_dense_steps()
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
        return self._by_sparse_steps()

    def _by_dense_steps(self) -> Errors:
        signals, stepper = self._signals, stepper_of(self._model)
        X = stepper.states(signals, self._x0)
        field = self._field_peaks(np.eye(X.shape[1]), X)
        return self._with_margin(stepper.outputs(signals, X), field, stepper.is_exact(signals))

    def _by_projection(self) -> Errors | None:
        """None if the projection does not settle, as it need not where a model gains energy."""
        watched = np.unique(np.linspace(0, len(self._outputs) - 1, _WATCHED).astype(int))
        earlier, agreed = None, 0
        with suppress(SingularError, np.linalg.LinAlgError):
            for found in ProjectedRun(self._model, self._first, self._signals, self._x0).rounds():
                now = found.outputs, found.shapes[: self._size] @ found.weights[watched].T
                agreed = agreed + 1 if earlier and self._agree(earlier, now, watched) else 0
                if agreed == _AGREEING_ROUNDS or found.final:
                    field = self._field_peaks(found.shapes, found.weights)
                    return self._with_margin(found.outputs, field)
                earlier = now
        return None

    def _agree(self, earlier: tuple[Array, Array], now: tuple[Array, Array], times: Array) -> bool:
        """Whether a round has changed outputs and field by little beside the errors it measures."""

        def peak(M: Array, axis: int | None = None) -> Any:
            return self._rows.max(np.abs(M).max(axis=axis))

        def settled(old: Array, new: Array, reduced: Array, axis: int | None) -> bool:
            allowed = MARGIN / 2 * peak(new - reduced, axis) + _FLOOR * peak(new)
            return bool(np.all(peak(new - old, axis) <= allowed))

        if not settled(earlier[0], now[0], self._outputs, axis=0):
            return False
        if not self._fields:
            return True
        return settled(earlier[1], now[1], self._fields(slice(self._size), times), axis=None)

    def _by_sparse_steps(self) -> Errors:
        G, times, u = self._first, self._signals.times, self._signals.inputs
        if not self._fields:
            return self._with_margin(forced_response(G, times, u, self._x0).outputs, np.zeros(2))
        pencil = G._pencil(AUTO)
        start, steps = self._consistent_start(pencil), 1
        while True:
            found, change = self._stepped(pencil, start, steps)
            settled = np.all(change <= _CHANGE_PER_ERROR * np.append(found.outputs, found.field))
            steps *= 4  # this pass has already tried twice as many
            if settled or steps > _MOST_STEPS:
                return Errors(found.outputs + change[:-1], float(found.field + change[-1]), False)

    def _stepped(self, pencil: Pencil, start: Array, steps: int) -> tuple[Errors, Array]:
        """The errors with twice so many ``steps`` between two times, and what doubling changed.

        That is the largest change of each output, and then that of the field.
        """
        G, times, u = self._first, self._signals.times, self._signals.inputs
        runs = Experiments(times, dense(G.B), G.C, pencil.apply_E(self._x0[:, None]), u[..., None])

        def states(count: int) -> Iterator[Array]:
            yield start
            if len(times) > 1:
                yield from recurrence(pencil, runs) if G.dt else pade_states(pencil, runs, count)

        outputs, field, change = np.empty_like(self._outputs), np.zeros(2), np.zeros(G.outputs + 1)
        for k, (coarse, x) in enumerate(zip(states(steps), states(2 * steps), strict=True)):
            outputs[k] = G.C @ x[:, 0] + G.D @ u[k]
            field = np.maximum(field, self._peaks_at(np.array([k]), x[: self._size]))
            moved = np.append(np.abs(G.C @ (x - coarse)), np.abs(x - coarse)[: self._size].max())
            change = np.maximum(change, moved)
        return self._with_margin(outputs, field), change

    def _consistent_start(self, pencil: Pencil) -> Array:
        """As `Stepper.consistent`, by sparse solves."""
        x = self._x0[:, None]
        if has_singular_E(self._first):
            shift = 1 / instant(self._signals.times, pencil.frequency_scale)
            factor, load = pencil.factor(shift), self._first.B @ self._signals.inputs[:1].T
            for _ in range(2):  # the first step may hold an impulse
                x = factor.solve(shift * pencil.apply_E(x) + load)
        return x

    def _field_peaks(self, shapes: Array, weights: Array) -> Array:
        """`_peaks_at` over all times, for the states that are the ``shapes`` times each row."""
        largest = np.zeros(2)
        if self._fields:
            blocks = min(1 + len(weights) * self._size // _ENTRIES, len(weights))
            for k in np.array_split(np.arange(len(weights)), blocks):
                full = shapes[: self._size] @ weights[k].T
                largest = np.maximum(largest, self._peaks_at(k, full))
        return np.asarray(self._rows.max(largest))

    def _peaks_at(self, times: Array, full: Array) -> Array:
        """The largest error of the reduced field at these times, and the largest ``full`` entry."""
        assert self._fields
        error = full - self._fields(slice(self._size), times)
        return np.array([np.abs(error).max(), np.abs(full).max()])

    def _with_margin(self, outputs: Array, field_peaks: Array, exact: bool = False) -> Errors:
        def raised(error: Any, size: Any) -> Any:
            return (1 + MARGIN) * error + _FLOOR * size

        errors, sizes = (np.abs(y).max(axis=0) for y in (outputs - self._outputs, outputs))
        return Errors(raised(errors, sizes), float(raised(*field_peaks)), exact)
