"""Save a model, in the format that its path asks for."""

import os
from pathlib import Path
from typing import Any

from lsmor.errors import InputError
from lsmor.io import formats, native, sets
from lsmor.io.atomic import explaining_failure, replacing, require_replaceable
from lsmor.io.paths import PathLike, as_path
from lsmor.systems.parametric import ParametricSystem

# These promise a format that lsmor does not write. Any other ending is part of a stem.
_UNWRITTEN = {
    *(".csv", ".tsv", ".txt", ".dat", ".json", ".xml", ".yaml", ".yml", ".xls", ".xlsx"),
    *(".npy", ".h5", ".hdf5", ".pkl", ".pickle", ".gz", ".zip", ".tar", ".7z"),
    *(".slx", ".mdl", ".m", ".mo", ".py", ".va", ".s1p", ".s2p", ".s4p", ".ssp"),
    *(".op2", ".op4", ".pch", ".bdf", ".inp", ".rua", ".rsa", ".petsc", ".html", ".pdf"),
}


def save(system: Any, path: PathLike) -> None:
    """Write a model. If that fails, existing files stay as they were.

    Parameters
    ----------
    system
        A `System`, `SecondOrderSystem`, `Interconnection` or `ParametricSystem`.
    path
        Its ending chooses the format. ".mat" and ".npz" give one file, from which `load` returns
        every number bit for bit. ".cir" gives a SPICE subcircuit, and ".fmu" a functional mock-up
        unit. A Matrix Market file for each matrix is written as stem.A for "stem", stem.A.mtx for
        "stem.mtx", and folder/A.mtx for "folder/". A stem may hold a point, as "plate.rom" does.

    Raises
    ------
    InputError
        If the path cannot be written, ends like a format that lsmor does not write, such as ".csv"
        or ".slx", or the format cannot hold this model.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import lsmor
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(lsmor.System(-0.1, 1, 1), pathlib.Path(folder, "lag.mat"))
    ...     lsmor.load(pathlib.Path(folder, "lag.mat")).A
    array([[-0.1]])
    """
    target = _destination(path, system)
    if isinstance(target, sets.Destination):
        target.write(native.flatten(system))
        return
    format = formats.by_suffix(target)
    assert format and format.write
    with replacing(target) as draft, draft.open("wb") as file:
        format.write(system, file, target)


def check_destination(path: PathLike, system: Any = None) -> list[Path]:
    """Raise now, before a long run, what `save` would raise about this path and this kind of model.

    Returns the files of an earlier set that it would replace.
    """
    target = _destination(path, system)
    if isinstance(target, Path):
        return []
    return target.replaced_files([native.VERSION_NAME, "dt", *"ABCD"])


def _destination(name: PathLike, system: Any) -> Path | sets.Destination:
    path = as_path(name)
    with explaining_failure(path):
        is_folder = os.fspath(name).endswith(("/", os.sep)) or path.is_dir()
        folder = path if path.is_dir() else path.parent
        if not folder.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {folder}.")
        if not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {path}: the folder {folder} is read-only.")
        format = formats.by_suffix(path)
        # The endings of netlists, such as .lib and .net, also occur in the names of folders.
        if format and format.write and not (is_folder and format.model):
            if isinstance(system, ParametricSystem) and not format.holds_parameters:
                raise InputError(
                    f"Cannot write {path}: lsmor writes no parameters into {format.name} files. "
                    "End the name in .mat or .npz, or choose their values with system.at(...)."
                )
            require_replaceable(path)
            return path
        is_stem = is_folder or Path(f"{path}.{native.VERSION_NAME}").is_file()
        if path.suffix.lower() in _UNWRITTEN and not is_stem:
            raise InputError(
                f"lsmor does not write {path.suffix} files. End the name in .mat or .npz, in .mtx "
                "for a set of Matrix Market files, in .cir for SPICE, or in .fmu for a simulator."
            )
        return sets.Destination(path, is_folder)
