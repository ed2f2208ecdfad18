"""The work of ``lsmor reduce``."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import numpy as np

import lsmor
from lsmor.cli import console, paths
from lsmor.cli.interface import interface_rows, with_ports
from lsmor.cli.source import Source
from lsmor.errors import InputError
from lsmor.extras import require
from lsmor.io.contents import Contents
from lsmor.phrases import option_name
from lsmor.reduction.methods import method_function, methods_for, options_of, without_defaults
from lsmor.reduction.result import Reduction
from lsmor.systems.interconnection import Interconnection
from lsmor.systems.second_order import SecondOrderSystem

# The options that name a file, by what it holds.
_MODEL_OPTIONS = ("input_weight", "output_weight", "start")
_ARRAY_OPTIONS = ("right_directions", "left_directions", "initial_states")
# A wrong address for Dask is reported after so long.
_CONNECT_SECONDS = 10


def input_files(model: str, options: dict[str, Any]) -> list[str]:
    return [model, *(options[key] for key in _MODEL_OPTIONS + _ARRAY_OPTIONS if key in options)]


def read(source: Source, path: str, closed: bool, interface: list[str | int] | None) -> Contents:
    """The model to reduce. An export without ports has them at its ``interface``."""
    portless = bool(interface) and not (source.inputs or source.outputs)
    contents = source.read(path, portless)
    if closed and isinstance(contents.model, Interconnection):
        return replace(contents, model=contents.model.closed())
    if interface and portless and isinstance(contents.model, SecondOrderSystem):
        return contents if abs(contents.model.Bf).max() else with_ports(contents, interface)
    return contents


def run(
    contents: Contents, method: str, options: dict[str, Any], scheduler: str | None
) -> Reduction:
    """An option that the method lacks is refused before any file is read or Dask is called."""
    fom = contents.model
    given = [*without_defaults(options), *(["executor"] if scheduler else [])]
    accepted = [*_accepted(method, fom), "field", "per_channel"]
    if "field" in given or hasattr(fom, "ranges"):  # then `reduce` adds the states as inputs
        accepted.append("initial_states")
    if unknown := [key for key in given if key not in accepted]:
        raise InputError(
            f"--method {method} does not take {_flags(unknown)}. {_alternatives(fom, given)}"
        )
    if "damping_ratio" in given and getattr(fom, "_per_force", None) is not None:
        raise InputError(
            "--damping-ratio would replace the damping, but acc: outputs hold the old one. Use "
            "--rayleigh, or measure displacements."
        )
    options = {key: _as_argument(key, value, contents) for key, value in options.items()}
    with _cluster(scheduler) as executor:
        if executor:
            options["executor"] = executor
        if "progress" in accepted:
            options["progress"] = console.on_terminal()
        return lsmor.reduce(fom, method=method, **options)


def _accepted(method: str, fom: Any) -> list[str]:
    """The options of a method. "auto" takes those of the usual method, and always a band."""
    if method != "auto":
        return options_of(method_function(method, fom))
    return [*_accepted(next(iter(methods_for(fom))), fom), "band"]


def _alternatives(fom: Any, keys: list[str]) -> str:
    fitting = [
        name
        for name in methods_for(fom)
        if set(keys) <= set(options_of(method_function(name, fom)))
    ]
    return f"Use --method {' or '.join(fitting)}." if fitting else "See --help."


def _flags(keys: list[str]) -> str:
    return ", ".join(option_name("scheduler" if key == "executor" else key) for key in keys)


def _as_argument(key: str, value: Any, contents: Contents) -> Any:
    if key in _MODEL_OPTIONS:
        return paths.load_beside(value, contents.model.dt)
    if key in _ARRAY_OPTIONS:
        return paths.load_array(value)
    if key == "interface":
        return interface_rows(contents, value)
    if key == "band":
        return value.ends
    return value[0] if key == "order" and len(value) == 1 else value


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if not address:
        yield None
        return
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        yield client


def record(result: Reduction) -> dict[str, Any]:
    """The fields of a result that are numbers or words. Models and bases go into files."""
    rom = result.rom
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    plain = {
        name: value
        for name, value in values.items()
        if name not in ("V", "W")
        and not name.startswith("_")
        and (
            name in ("hsv", "notes", "stats", "band", "blocks")
            or isinstance(value, str | int | float | np.generic | None)
        )
    }
    sizes = {"order": rom.order, "inputs": rom.inputs, "outputs": rom.outputs, "dt": rom.dt}
    sizes |= {"orders": rom.orders} if isinstance(rom, Interconnection) else {}
    return sizes | plain
