"""The inputs and the parameters of a run: numbers, samples, or functions of time and outputs."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from lsmor.analysis.simulation import step_lengths
from lsmor.analysis.time_response import consecutive_times
from lsmor.errors import InputError
from lsmor.linalg.checks import as_matrix, size_text
from lsmor.linalg.matrices import Array, dense
from lsmor.reduction.runs.stepping import Signals, Stepper
from lsmor.systems.ranges import quoted


class _Feedback(NamedTuple):
    """A function of (t, y), by its ``name`` in messages, and the columns that it fills."""

    name: str
    function: Callable[..., Any]
    table: Array
    columns: list[int]


class Drive:
    """The ``signals`` as far as they are known, and the functions that will give the rest."""

    def __init__(self, rom: Any, t: Any, u: Any, at: Any) -> None:
        times = consecutive_times(t, rom.dt)
        self._ranges = getattr(rom, "ranges", None)
        names = list(self._ranges or ())
        inputs, values = np.zeros((len(times), rom.inputs)), np.zeros((len(times), len(names)))
        self.signals = Signals(times, inputs, values)
        self._feedback: list[_Feedback] = []
        self._take("u", u, inputs, list(range(rom.inputs)))
        given = self._components(at)
        if self._ranges:  # a function is first called with the outputs of the middle member
            values[:] = list(self._ranges.centre.values())
        for name, components in given.items():
            self._take(f"at[{name!r}]", at[name], values, [*map(names.index, components)])

    def states(self, stepper: Stepper, x0: Array) -> Array:
        X = self._closed_loop(stepper, x0) if self._feedback else stepper.states(self.signals, x0)
        if self._ranges:  # `values_of` warns, here of the value furthest outside each range
            values = self.signals.values
            low, high = np.transpose(list(self._ranges.values()))
            furthest = np.maximum(low - values, values - high).argmax(axis=0)
            extremes = values[furthest, np.arange(len(low))].tolist()
            self._ranges.values_of(dict(zip(self._ranges, extremes, strict=True)))
        return X

    def _closed_loop(self, stepper: Stepper, x: Array) -> Array:
        """Each function is called once for each time, so that it may keep a state of its own.

        It sees the outputs that its last value would bring about by then. Its values are joined by
        straight lines, which makes this a predictor and corrector of second order.
        """
        signals = self.signals
        times, u = signals.times, signals.inputs
        X = np.empty((len(times), len(x)))
        start = stepper.consistent(x, u[0], signals.point(0), times)
        self._call_feedback(0, stepper.output(start, u[0], signals.point(0)))
        X[0] = x = stepper.consistent(x, u[0], signals.point(0), times)
        for k, length in enumerate(step_lengths(times), 1):
            for _, _, table, columns in self._feedback:
                table[k, columns] = table[k - 1, columns]
            before, held, point = signals.point(k - 1), u[k].copy(), signals.point(k)
            X[k] = stepper.step(x, length, u[k - 1 : k + 1], before, point)
            self._call_feedback(k, stepper.output(X[k], held, point))
            if point != signals.point(k) or not np.array_equal(held, u[k]):
                X[k] = stepper.step(x, length, u[k - 1 : k + 1], before, signals.point(k))
            x = X[k]
        return X

    def _call_feedback(self, k: int, outputs: Array) -> None:
        time = float(self.signals.times[k])
        for name, function, table, columns in self._feedback:
            answer = function(time, outputs.copy())
            numbers = np.ravel(answer)
            real = numbers.dtype.kind in "biuf" and np.isfinite(numbers).all()
            if not real or len(numbers) != len(columns):
                raise InputError(
                    f"The function {name} must return {len(columns)} finite real "
                    f"number{'s' * (len(columns) != 1)}, but at t = {time:g} returns "
                    f"{answer!r:.80}."
                )
            table[k, columns] = numbers

    def _take(self, name: str, value: Any, table: Array, columns: list[int]) -> None:
        if callable(value):
            self._feedback.append(_Feedback(name, value, table, columns))
            return
        samples, count = dense(as_matrix(value, name)), len(columns)
        if samples.shape == (len(table), count) or samples.size == 1:
            table[:, columns] = samples
        elif samples.size == count and min(samples.shape) == 1:
            table[:, columns] = samples.ravel()
        else:
            raise InputError(
                f"{name} is {size_text(samples)}, but needs one row for each time and "
                f"{count} column{'s' * (count != 1)}: {len(table)}×{count}. It may also be one "
                "constant row, or a function of (t, y)."
            )

    def _components(self, at: Any) -> dict[str, list[str]]:
        if not self._ranges:
            if at:
                raise InputError("at gives values to parameters, but this model has none.")
            return {}
        if not isinstance(at, Mapping):
            raise InputError(
                f"Give the parameters by name, such as at={self._ranges.centre}, not {at!r:.80}."
            )
        given = {name: self._ranges.components(name) for name in at}
        named = [component for components in given.values() for component in components]
        if twice := [name for name in self._ranges if named.count(name) > 1]:
            raise InputError(f"at gives {quoted(twice)} twice.")
        if missing := [name for name in self._ranges if name not in named]:
            raise InputError(f"at has no value for {quoted(missing)}. Every parameter needs one.")
        return given
