"""One simulation of a reduced model."""

import os
from functools import cached_property
from typing import Any

import numpy as np

from lsmor.errors import InputError, UnstableError
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import serial_blas
from lsmor.reduction.runs.drive import Drive
from lsmor.reduction.runs.full import FullRun
from lsmor.reduction.runs.members import middle_member, stepper_of
from lsmor.reduction.runs.origin import Origin
from lsmor.reduction.runs.starts import as_state
from lsmor.reduction.runs.stepping import Signals
from lsmor.systems.system import System


class Run:
    """What `Reduction.simulate` returns. Errors are in the units of the model.

    They compare the reduced model with the full one at the ``times``, under the ``inputs`` and
    ``parameters`` of this run. Where a function chose those, the full model might have chosen
    others: a thermostat can switch a step earlier. Each error is computed when it is first read.

    Attributes
    ----------
    times
        As given.
    inputs, outputs
        With a row for each time.
    parameters
        A dictionary of the values that each parameter took at the times.

    Examples
    --------
    >>> import lsmor
    >>> red = lsmor.reduce(lsmor.gallery.board(8, layers=4), rtol=1e-3, field=True)
    >>> run = red.simulate(np.linspace(0, 600, 61), [2.0, 0.0, 0.0, 1.0])
    >>> run.outputs.shape, run.field(-1).shape
    ((61, 4), (256,))
    >>> bool(run.field_error < 1e-3 * run.field(-1).max())
    True
    """

    def __init__(
        self, _origin: Origin, _signals: Signals, _x0: Array | None, _states: Array
    ) -> None:
        self._origin, self._signals, self._x0, self._states = _origin, _signals, _x0, _states
        self._model = _origin.model
        self.times, self.inputs = _signals.times, _signals.inputs
        names = getattr(_origin.rom, "ranges", None) or ()
        self.parameters: dict[str, Array] = dict(zip(names, _signals.values.T, strict=True))
        self.outputs = stepper_of(_origin.rom).outputs(_signals, _states)

    @cached_property
    def error(self) -> Array:
        """For each output, its largest error in this run.

        "bt" and "spa" compare with a more accurate small model that they have kept. For other
        methods, structures and families this takes a simulation of the full model, and so it does
        for an ``x0`` without ``field=True``.
        """
        if (signals := self._reference_signals) is None:
            return self._full.errors.outputs

        def respond(model: System) -> Array:
            stepper = stepper_of(model)
            return stepper.outputs(signals, stepper.states(signals, np.zeros(model.order)))

        assert self._origin.reference
        with serial_blas():
            return self._origin.reference.errors(signals.inputs, self.outputs, respond)

    @property
    def error_kind(self) -> str:
        """ "proved" if `error` comes from an exact solution of the full model, else "estimated"."""
        return "estimated" if self._reference_signals else self._kind

    def field(self, k: int) -> Array:
        """The full state at ``times[k]``. For a structure that is its displacements.

        Parameters
        ----------
        k
            The index of a time. A negative one counts from the end.

        Returns
        -------
        ndarray
        """
        count = len(self.times)
        if not isinstance(k, int | np.integer) or not -count <= k < count:
            raise InputError(f"field takes the index of a time, from 0 to {count - 1}, not {k!r}.")
        return self._fields(slice(None), np.array([k]))[:, 0]

    @cached_property
    def field_error(self) -> float:
        """The largest error of any entry of the field, from a simulation of the full model."""
        self.field(0)  # raises if the result has no field
        return self._full.errors.field

    @property
    def field_error_kind(self) -> str:
        """As `error_kind`, for `field_error`."""
        return self._kind

    def save(self, path: str | os.PathLike[str], mesh: Any = None, *, steps: Any = None) -> None:
        """Write the field for ParaView, or the outputs. If that fails, old files stay as they were.

        Parameters
        ----------
        path
            ".pvd" gives a time series, with a numbered ".vtu" beside it for each time. ".vtu" gives
            one time. ".csv" gives the outputs, each beside its `error`.
        mesh
            A CalculiX or Abaqus deck, another file that meshio reads, or a ``meshio.Mesh``. By
            default it is the deck beside an export of CalculiX. The rows of an export go to the
            nodes of their labels, and those of any other model to the points or cells in order.
        steps
            The times to write, as an index, a list of them or a slice. By default a series has
            all, and a single file the last.

        Raises
        ------
        InputError
            If the mesh does not fit the model, or the path cannot be written.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> import lsmor
        >>> run = lsmor.reduce(lsmor.gallery.heat_2d(6, 1, 1), order=3).simulate([0, 1], [1.0])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     run.save(path := pathlib.Path(folder, "run.csv"))
        ...     path.read_text().split(",")[:2]
        ['time', 'y0']
        """
        from lsmor.io.views import results  # the one import that points up the layers

        results.write(self, path, mesh, steps)

    @property
    def _kind(self) -> str:
        return "proved" if self._full.errors.exact else "estimated"

    @cached_property
    def _reference_signals(self) -> Signals | None:
        """The inputs under which the kept reference repeats this run, or None if it cannot."""
        reference, starts, u = self._origin.reference, self._origin.starts, self.inputs
        if reference is None or reference.model.outputs != self.outputs.shape[1]:
            return None
        steps = np.zeros(reference.model.inputs - u.shape[1])
        if self._x0 is not None:
            if not (starts and steps.size):
                return None
            steps, rest = starts.coordinates(self._x0)
            if rest is not None:
                return None
        return self._signals._replace(inputs=np.hstack([u, np.tile(steps, (len(u), 1))]))

    @cached_property
    def _full(self) -> FullRun:
        if self._model is None:
            raise InputError("This result has no full model, so the error of a run is not known.")
        fields = self._fields if self._origin.has_field else None
        return FullRun(self._model, self._signals, self._x0, self.outputs, fields)

    @cached_property
    def _rates(self) -> Array:
        """The slope of the inputs before each time, or in discrete time their next sample."""
        u = self.inputs
        if self._origin.rom.dt:
            return np.vstack([u[1:], u[-1:]])
        return np.vstack([0 * u[:1], np.diff(u, axis=0) / np.diff(self.times)[:, None]])

    def _fields(self, rows: slice, k: Array) -> Array:
        return self._origin.field_map.rows(rows)(
            self._states[k].T, self.inputs[k].T, self._rates[k].T
        )

    def __repr__(self) -> str:
        first, last = self.times[[0, -1]]
        return f"Run({len(self.times)} times from {first:g} to {last:g})"


def simulate(origin: Origin, t: Any, u: Any, x0: Any, at: Any) -> Run:
    rom = origin.rom if hasattr(origin.rom, "ranges") else middle_member(origin.rom)
    drive = Drive(rom, t, u, at)
    x = np.zeros(middle_member(rom).order)
    if x0 is not None:
        x, x0 = origin.initial_state(x0), as_state(origin.member, x0)
    with serial_blas():
        states = drive.states(stepper_of(rom), x)
        if not np.isfinite(states).all():
            raise UnstableError("The model is unstable and its response overflows. Stop earlier.")
        return Run(origin, drive.signals, x0 if np.any(x0) else None, states)
