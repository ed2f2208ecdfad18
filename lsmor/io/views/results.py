"""Save a run, or the shapes of modes."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np

from lsmor.analysis.vibration.modes import Modes
from lsmor.errors import InputError
from lsmor.io.atomic import replacing
from lsmor.io.paths import PathLike, as_path
from lsmor.io.views import paraview
from lsmor.io.views.layout import layout
from lsmor.io.views.mesh import Layout
from lsmor.linalg.matrices import Array
from lsmor.phrases import option
from lsmor.reduction.result import Reduction
from lsmor.systems.spread import Spread


def is_result(value: Any) -> bool:
    """Whether it is for this module to save, and is no model."""
    return isinstance(value, Modes) or _is_run(value)


def _is_run(value: Any) -> bool:
    """`Run` imports this module. The class is asked, since an instance would compute the error."""
    return hasattr(type(value), "field_error")


def write(result: Any, name: PathLike, mesh: Any = None, steps: Any = None) -> list[Path]:
    """Returns the files that it wrote."""
    path = as_path(name)
    ending, is_run = path.suffix.lower(), _is_run(result)
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}.")
    if is_run and ending == ".csv":
        if mesh is not None or steps is not None:
            raise InputError(
                f"{option('mesh')} and {option('steps')} are for .vtu and .pvd files, and {path} "
                "is none."
            )
        with replacing(path) as temporary:
            write_outputs(result, temporary)
        return [path]
    if ending not in paraview.ENDINGS:
        raise InputError(
            f"Cannot write {path}. End the name in .vtu or .pvd for ParaView"
            + (", or in .csv for the outputs." if is_run else ".")
        )
    if is_run and isinstance(result._model, Spread):
        raise InputError(
            f"Cannot write {path}: each rank has only its rows of the field. Put run.field(k) in "
            "a function of your finite-element library, and use that library's writer."
        )
    if is_run:
        return write_field(result, path, layout(result._model, mesh), steps)
    if steps is not None:
        raise InputError(f"{option('steps')} is for a run, and modes have none.")
    modes = result if isinstance(result, Modes) else _modes_of(result)
    return write_shapes(modes, path, layout(modes._model, mesh))


def write_outputs(run: Any, file: Path) -> None:
    """Beside each output stands the largest error that it has in this run."""
    outputs = np.reshape(run.outputs, (len(run.times), -1))
    names = port_names(run._model)[1]
    heads = [head for name in names for head in (name, f"{name} error ({run.error_kind})")]
    errors = np.broadcast_to(np.asarray(run.error, float), outputs.shape)
    pairs = np.stack([outputs, errors], axis=2).reshape(len(outputs), -1)
    with file.open("w", encoding="utf-8", newline="") as stream:
        table = csv.writer(stream, lineterminator="\n")
        table.writerow(["time", *heads])
        table.writerows(row.tolist() for row in np.column_stack([run.times, pairs]))


def port_names(model: Any) -> tuple[list[str], list[str]]:
    """Those of the inputs and of the outputs, or else u0, u1, … and y0, y1, …."""
    inputs = getattr(model, "input_names", None) or (f"u{k}" for k in range(model.inputs))
    outputs = getattr(model, "output_names", None) or (f"y{k}" for k in range(model.outputs))
    return list(inputs), list(outputs)


def write_field(run: Any, path: Path, place: Layout, steps: Any) -> list[Path]:
    is_series = path.suffix.lower() == ".pvd"
    chosen = _as_steps((slice(None) if is_series else -1) if steps is None else steps, run.times)
    if is_series:
        frames = (place.values(run.field(k)) for k in chosen)
        return paraview.write_series(path, place, run.times[chosen], frames)
    if len(chosen) > 1:
        raise InputError(f"{path} holds one step. For {len(chosen)}, end the name in .pvd.")
    return paraview.write_one(path, place, place.values(run.field(chosen[0])))


def write_shapes(modes: Modes, path: Path, place: Layout) -> list[Path]:
    """A series counts the modes as its time, since frequencies may repeat."""
    numbers = range(modes.below + 1, modes.below + 1 + len(modes))
    frames = map(place.values, modes.shapes.T)
    if path.suffix.lower() == ".pvd":
        return paraview.write_series(path, place, numbers, frames)
    arrays: dict[str, Array] = {}
    digits = len(str(numbers[-1]))  # so that ParaView's list is in order
    for number, frequency, frame in zip(numbers, modes.frequencies, frames, strict=True):
        mode = f"mode {number:0{digits}}, {frequency / math.tau:.6g} Hz"
        arrays |= {(mode if len(frame) == 1 else f"{mode}, {n}"): v for n, v in frame.items()}
    return paraview.write_one(path, place, arrays)


def _as_steps(steps: Any, times: Array) -> list[int]:
    """In the order of time, and each once."""
    try:
        chosen = np.unique(np.arange(len(times))[steps])
    except (IndexError, TypeError, ValueError):
        chosen = np.zeros(0)
    if not chosen.size:
        raise InputError(
            f"steps must choose among the {len(times):,} times, by an index, a list or a slice, "
            f"unlike {steps!r:.80}."
        )
    return [int(k) for k in chosen]


def _modes_of(result: Any) -> Modes:
    if not isinstance(result, Reduction) or result.method != "modal" or result.V is None:
        raise InputError(
            "A mesh shows a run, the result of lsmor.modes, or a reduction with "
            f"{option('method', 'modal')}. This is a {type(result).__name__}."
        )
    masses, r = result.rom.M.diagonal(), result.rom.degrees_of_freedom
    squares = result.rom.K.diagonal() / masses
    shapes = result.V[: result.full_order // 2, :r] / np.sqrt(masses)
    return Modes(
        np.sign(squares) * np.sqrt(np.abs(squares)), shapes, 0, result.stats, result._model
    )
