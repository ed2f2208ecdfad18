"""Save a model, in the format that its path asks for."""

import os
from pathlib import Path
from typing import Any

from lsmor.errors import InputError, warn
from lsmor.io import formats, harmonic, native, sets
from lsmor.io.atomic import explaining_failure, replacing, replacing_set, require_replaceable
from lsmor.io.paths import PathLike, as_path
from lsmor.io.views import paraview, results
from lsmor.phrases import option, worded
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.system import as_system

# These promise a format that lsmor does not write. Any other ending is part of a stem.
_UNWRITTEN = {
    *(".csv", ".tsv", ".txt", ".dat", ".json", ".xml", ".yaml", ".yml", ".xls", ".xlsx"),
    *(".npy", ".h5", ".hdf5", ".pkl", ".pickle", ".gz", ".zip", ".tar", ".7z"),
    *(".slx", ".mdl", ".m", ".mo", ".py", ".va", ".ssp"),
    *(".op2", ".op4", ".bdf", ".inp", ".rua", ".rsa", ".petsc", ".html", ".pdf"),
}


def save(
    system: Any,
    path: PathLike,
    *,
    initial_states: Any = None,
    frequencies: Any = None,
    impedance: float | None = None,
    first_point: int | None = None,
    mesh: Any = None,
) -> None:
    """Write a model, or mode shapes. If that fails, existing files stay as they were.

    Parameters
    ----------
    system
        A `System`, `SecondOrderSystem`, `Interconnection`, `ParametricSystem` or `HarmonicSystem`.
        Or, for ParaView, `Modes` or the result of a modal reduction.
    path
        Its ending chooses the format. ".mat" and ".npz" give one file, from which `load` returns
        every number bit for bit. ".cir" gives a SPICE subcircuit, ".fmu" a functional mock-up
        unit, ".c" C code and its header, ".pch" a superelement for Nastran, and ".s1p", ".s2p" and
        so on Touchstone. A Matrix Market file for each matrix is written as stem.A for "stem",
        stem.A.mtx for "stem.mtx", and folder/A.mtx for "folder/". A stem may hold a point, as
        "plate.rom" does. Shapes go into one ".vtu", or into a series ".pvd".
    initial_states
        For an FMU or C code: states of ``system`` to start from, one in each column, such as
        ``result.initial_state(x0)`` gives.
    frequencies, impedance
        For Touchstone: the frequencies in rad/s, and the reference impedance, by default 50 Ω.
    first_point
        For a superelement: the number of its first scalar point, by default 90000001.
    mesh
        For shapes: as in `Run.save`.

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
    options = {"initial_states": initial_states, "first_point": first_point}
    options |= {"frequencies": frequencies, "impedance": impedance}
    is_view = as_path(path).suffix.lower() in paraview.ENDINGS and not _is_folder(path)
    if is_view or mesh is not None or results.is_result(system):
        check_options(path, options)
        results.write(system, path, mesh)
    else:
        write(system, path, **options)


def write(system: Any, path: PathLike, **options: Any) -> list[Path]:
    """As `save`. Returns the files that it wrote."""
    target = _destination(path, system)
    format = format_for(path)
    options = check_options(path, options)
    if isinstance(target, sets.Destination):
        variables = native.flatten(system)
        target.write(variables)
        return [target.file_of(name) for name in variables]
    assert format
    system = _admitted(system, format)
    if format.write:
        with replacing(target) as temporary, temporary.open("wb") as file:
            format.write(system, file, target, **options)
        return [target]
    assert format.texts
    written = _write_texts(format.texts(system, target, **options), target)
    if Path(f"{target}.{native.VERSION_NAME}").is_file():
        warn(
            f"{target} is now written as {format.name}. The matrices {target.name}.B and so on "
            "are from an earlier save, and still hold the earlier model."
        )
    return written


def check_options(path: PathLike, options: dict[str, Any]) -> dict[str, Any]:
    """The options that are given. Raises if the format would ignore one."""
    options = {key: value for key, value in options.items() if value is not None}
    format = format_for(path)
    if unused := sorted(options.keys() - set(format.options if format else ())):
        takers = " and ".join(each.name for each in formats.FORMATS if unused[0] in each.options)
        raise InputError(f"{option(unused[0])} is for {takers} files, and {as_path(path)} is none.")
    return options


def _write_texts(texts: dict[str, str], target: Path) -> list[Path]:
    files = [target.with_name(name) for name in texts]
    if files == [target]:
        with replacing(target) as temporary:
            temporary.write_bytes(texts[target.name].encode())
        return files
    for file in files:
        require_replaceable(file)
    old = [file.name for file in files if os.path.lexists(file)]
    with replacing_set(target.parent, old, list(texts)) as staging:
        for name, text in texts.items():
            (staging / name).write_bytes(text.encode())
    return files


def format_for(name: PathLike) -> formats.Format | None:
    """The format that `save` writes under this name, or None for a set of files."""
    path = as_path(name)
    format = formats.by_suffix(path)
    format = format or next((each for each in formats.FORMATS if path.suffix in each.endings), None)
    if not format or not (format.write or format.texts):
        return None
    # The endings of netlists, such as .lib and .net, also occur in the names of folders.
    return None if (format.model or format.endings) and _is_folder(name) else format


def _is_folder(name: PathLike) -> bool:
    return os.fspath(name).endswith(("/", os.sep)) or os.path.isdir(as_path(name))


def check_destination(path: PathLike, system: Any = None) -> list[Path]:
    """Raise now, before a long run, what `save` would raise about this path and this kind of model.

    Returns the files of an earlier set that it would replace.
    """
    target = _destination(path, system)
    if isinstance(target, Path):
        return []
    return target.replaced_files([native.VERSION_NAME, "dt", *"ABCD"])


def _admitted(system: Any, format: formats.Format) -> Any:
    """A harmonic model goes to a simulator in its form in time, if it has one."""
    if not isinstance(system, HarmonicSystem):
        return system
    if not format.holds_harmonic:
        return as_system(system)
    if format.holds_parameters:
        harmonic.check(system)
    return system


def _destination(name: PathLike, system: Any) -> Path | sets.Destination:
    path = as_path(name)
    with explaining_failure(path):
        is_folder = _is_folder(name)
        folder = path if path.is_dir() else path.parent
        if not folder.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {folder}.")
        if not os.access(folder, os.W_OK):
            raise InputError(f"Cannot write {path}: the folder {folder} is read-only.")
        if format := format_for(name):
            if isinstance(system, ParametricSystem) and not format.holds_parameters:
                raise InputError(
                    f"Cannot write {path}: lsmor writes no parameters into {format.name} files. "
                    "End the name in .mat, .npz, .fmu or .cir, or choose their values with "
                    f"{worded('system.at(...)', '--at')}."
                )
            system = _admitted(system, format)
            require_replaceable(path)
            if format.check and system is not None:
                format.check(system, path)
            return path
        is_stem = is_folder or Path(f"{path}.{native.VERSION_NAME}").is_file()
        if path.suffix.lower() in _UNWRITTEN and not is_stem:
            raise InputError(
                f"lsmor does not write {path.suffix} files. End the name in .mat or .npz, in .mtx "
                "for a set of Matrix Market files, in .cir for SPICE, in .fmu for a simulator, in "
                ".c for C code, in .pch for Nastran, or like .s2p for Touchstone."
            )
        return sets.Destination(path, is_folder)
