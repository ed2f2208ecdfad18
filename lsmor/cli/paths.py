"""Read what a command is given, and check before a long run where it will write."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lsmor.errors import InputError
from lsmor.io.atomic import require_replaceable
from lsmor.io.files import check_destination, inspect_file, load

PAGE = (".html", ".htm")


def load_beside(path: str, dt: float) -> Any:
    """A second model, which takes the sampling time of the first unless it states its own."""
    inherits = dt and "dt" not in inspect_file(path).sources
    return load(path, dt if inherits else None)


def load_array(path: str) -> Any:
    try:
        return np.array(np.lib.format.open_memmap(path, mode="r"))
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"Cannot read {path} as an NPY file of numbers: {error}") from error


def check_output(output: str, inputs: Iterable[str]) -> None:
    """Raise unless a model can be saved as ``output`` with no harm to the ``inputs``."""
    path = Path(output).expanduser()
    for name in inputs:
        if _same(path, Path(name).expanduser()):
            raise _overwrites(output, name)
    replaced = check_destination(output)
    for name in inputs:
        if any(_belongs(file, Path(name).expanduser()) for file in replaced):
            raise _overwrites(output, name)


def check_ending(
    file: str | None, flag: str, endings: Sequence[str], others: Iterable[str]
) -> Path | None:
    """The path of an optional output. Raise unless it can be written with no harm to ``others``."""
    if file is None:
        return None
    if Path(file).suffix.lower() not in endings:
        raise InputError(f"End the name for {flag} in {' or '.join(endings)}, unlike {file}.")
    path = Path(file).expanduser()
    for name in others:
        other = Path(name).expanduser()
        # Two outputs may not exist yet, and then only their names tell that they are one file.
        if _same(path, other) or os.path.realpath(path) == os.path.realpath(other):
            raise _overwrites(file, name)
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {path.parent} is missing or read-only.")
    require_replaceable(path)
    return path


def _same(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except (OSError, ValueError):
        return False


def _belongs(file: Path, model: Path) -> bool:
    """Whether ``file`` is part of the model that a folder, a stem or one of its files names."""
    if model.exists():
        return _same(file, model) or _same(file.parent, model)
    stem = model.name.removesuffix(".mtx")
    return _same(file.parent, model.parent) and file.name.startswith((f"{stem}.", f"{stem}_"))


def _overwrites(output: str, name: str) -> InputError:
    return InputError(f"Writing {output} would overwrite the input {name}. Choose another name.")
