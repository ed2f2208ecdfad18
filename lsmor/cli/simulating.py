"""The work of ``lsmor simulate``."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lsmor.cli import console, paths, reducing
from lsmor.cli.source import Source, has_parameters
from lsmor.errors import InputError
from lsmor.io import signals
from lsmor.io.atomic import replacing
from lsmor.io.contents import Contents
from lsmor.io.naming import listed
from lsmor.io.paths import as_path
from lsmor.io.signals import Signals
from lsmor.io.views import paraview, results
from lsmor.io.views.layout import layout
from lsmor.io.views.mesh import Layout
from lsmor.linalg.matrices import Array
from lsmor.linalg.memory import free_bytes

# Enough for a film of some seconds. Each frame is a file of the size of the mesh.
_FRAMES = 200
# A terminal shows this many outputs. The files have all.
_MOST_LISTED = 12
# A rough allowance for the inputs, states and outputs of one time, to refuse an absurd --step.
_BYTES_PER_TIME = 4096
# A time of --step is dropped within this share of a step from a time of the table, since the two
# differ only by how the table was rounded.
_SAME_TIME = 1e-3


class Outcome(NamedTuple):
    title: str
    rows: list[tuple[str, str]]
    record: dict[str, Any]


@dataclass(frozen=True)
class _Files:
    output: Path | None
    plot: Path | None
    field: Path | None

    @classmethod
    def taken_from(cls, settings: dict[str, Any], inputs: list[str]) -> "_Files":
        """Raise now, before a long run, if one of them cannot be written or is an input."""
        endings = {"output": [".csv"], "plot": [".png", ".svg", ".pdf"], "field": paraview.ENDINGS}
        checked = {
            key: paths.check_ending(settings.pop(key), f"--{key}", own, inputs)
            for key, own in endings.items()
        }
        return cls(**checked)

    def write(self, run: Any, place: Layout | None, frames: int) -> list[Path]:
        """All files are complete before any replaces an old one."""
        written = [file for file in (self.output, self.plot) if file]
        with ExitStack() as stack:
            if self.output:
                results.write_outputs(run, stack.enter_context(replacing(self.output)))
            if self.plot:
                from lsmor.report import runs

                names = results.port_names(run._model)
                runs.draw(run, *names, stack.enter_context(replacing(self.plot)))
            if self.field and place:
                steps = _evenly(run.times, frames) if self.field.suffix.lower() == ".pvd" else -1
                written += results.write_field(run, self.field, place, steps)
        return written


def run(model: str, table: str, settings: dict[str, Any]) -> Outcome:
    source = Source.taken_from(settings)
    mesh, frames, step, method = map(settings.pop, ("mesh", "frames", "step", "method"))
    files = _Files.taken_from(settings, [model, table, *filter(None, [mesh])])
    contents = reducing.read(replace(source, at={}), model, closed=True, interface=None)
    fom = contents.model
    parameters = list(fom.ranges) if has_parameters(fom) else []
    load = signals.read(as_path(table), fom.input_names or fom.inputs, parameters)
    load = _refined(load, step) if step else load
    contents, at = _with_parameters(contents, load, source.at, model, table)
    place = layout(contents.model, mesh) if files.field else None

    options = {key: value for key, value in settings.items() if value is not None}
    result = reducing.run(contents, method, options | ({"field": True} if place else {}), None)
    found = result.simulate(load.times, load.inputs, at=at)
    record = {
        "reduction": reducing.record(result),
        "times": len(load.times),
        "columns": load.columns,
        "outputs": results.port_names(fom)[1],
        "least": found.outputs.min(axis=0),
        "most": found.outputs.max(axis=0),
        "error": found.error,
        "error_kind": found.error_kind,
        "field_error": found.field_error if place else None,
        "field_error_kind": found.field_error_kind if place else None,
        "files": files.write(found, place, frames or _FRAMES) if console.speaks() else [],
    }
    notes = [("note", note) for note in result.notes]
    return Outcome(result._title(), _rows(record, load) + notes, record)


def _with_parameters(
    contents: Contents, load: Signals, fixed: dict[str, Any], model: str, table: str
) -> tuple[Contents, dict[str, Any] | None]:
    """A family whose parameters all rest is reduced as that one member, which is far cheaper."""
    family = contents.model
    if not has_parameters(family):
        if fixed:
            raise InputError(f"--at gives values of parameters, and {model} has none.")
        return contents, None
    values: dict[str, Any] = {}
    for name, value in fixed.items():
        is_vector = name not in family.ranges and f"{name}[0]" in family.ranges
        if is_vector or isinstance(value, list):
            values |= {f"{name}[{k}]": v for k, v in enumerate(np.ravel(value))}
        else:
            values[name] = value
    if twice := [name for name in values if name in load.parameters]:
        raise InputError(f"Both --at and {table} give {listed(twice)}. Leave out one of them.")
    values |= load.parameters
    if unknown := [name for name in values if name not in family.ranges]:
        raise InputError(
            f"{model} has no parameter {listed(unknown)}, but {listed([*family.ranges])}."
        )
    if missing := [name for name in family.ranges if name not in values]:
        raise InputError(
            f"{model} has the parameter {listed(missing)}. Give it a column in {table}, or a value "
            f"such as --at '{missing[0]}={family.ranges.centre[missing[0]]:g}'."
        )
    if any(np.ptp(value) for value in values.values()):
        return contents, values
    member = family.at({name: float(np.ravel(value)[0]) for name, value in values.items()})
    return replace(contents, model=member), None


def _refined(load: Signals, step: float) -> Signals:
    """With times every ``step`` too. Those of the table stay, so the inputs keep their corners."""
    given = load.times
    count = np.ptp(given) / step
    if not count * _BYTES_PER_TIME < free_bytes():
        raise InputError(f"--step {step:g} makes {count:.3g} times, more than fit in memory.")
    # Rounded to 12 digits of a step, so that 3 × 0.1 is written as 0.3.
    digits = 12 - int(np.floor(np.log10(min(step, np.ptp(given)))))
    even = np.round(given[0] + step * np.arange(1, np.ceil(count)), digits)
    after = np.searchsorted(given, even).clip(1, len(given) - 1)
    is_apart = np.minimum(even - given[after - 1], given[after] - even) > _SAME_TIME * step
    times = np.union1d(given, even[is_apart])
    inputs = np.column_stack([np.interp(times, given, column) for column in load.inputs.T])
    varying = {name: np.interp(times, given, values) for name, values in load.parameters.items()}
    return Signals(times, inputs, varying, load.columns)


def _evenly(times: Array, count: int) -> Array:
    """The indices of at most so many times, as evenly spaced as those allow."""
    indices = np.arange(len(times))
    if len(times) <= count:
        return indices
    return np.interp(np.linspace(times[0], times[-1], count), times, indices).round().astype(int)


def _rows(record: dict[str, Any], load: Signals) -> list[tuple[str, str]]:
    first, last = load.times[[0, -1]]
    rows = [("times", f"{len(load.times):,} from {first:g} to {last:g} s")]
    rows.append(("columns", listed(load.columns)))
    outputs = zip(*(record[key] for key in ("outputs", "least", "most", "error")), strict=True)
    for name, least, most, error in [*outputs][:_MOST_LISTED]:
        rows.append(
            (name, f"{least:.6g} to {most:.6g}, error {error:.2g} ({record['error_kind']})")
        )
    if (more := len(record["outputs"]) - _MOST_LISTED) > 0:
        rows.append(("", f"and {more:,} more outputs"))
    if record["field_error"] is not None:
        rows.append(("field", f"error {record['field_error']:.2g} ({record['field_error_kind']})"))
    return [
        *rows,
        ("saved", _saved(record["files"]) or "nothing: give --output to keep the outputs"),
    ]


def _saved(files: list[Path]) -> str:
    """A series is named by its .pvd, which stands before its frames."""
    ends = [k + 1 for k, file in enumerate(files) if file.suffix.lower() == ".pvd"]
    named = ", ".join(map(str, files[: ends[0]] if ends else files))
    return f"{named} with {len(files) - ends[0]:,} frames" if ends else named
