"""Load a model, whatever the format."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lsmor.errors import InputError, warn
from lsmor.io import cell_arrays, formats, naming, native, parametric, sets, weighted
from lsmor.io.archive import Archive, MemberError, Unreadable, damaged
from lsmor.io.assembly import assemble, sampling_time
from lsmor.io.contents import Contents, Ports, Request, as_ports
from lsmor.io.fem import comsol
from lsmor.io.paths import PathLike, as_path
from lsmor.io.refusals import refuse_known
from lsmor.io.text import Head
from lsmor.linalg.checks import as_choice, as_positive
from lsmor.phrases import option
from lsmor.systems.damping import damped

_log = logging.getLogger("lsmor.load")


def load(
    path: PathLike,
    dt: float | None = None,
    names: naming.Names | None = None,
    *,
    inputs: Ports | None = None,
    outputs: Ports | None = None,
    physics: str | None = None,
    rayleigh: Sequence[float] | None = None,
    terms: Mapping[Any, str] | None = None,
    loss_factor: float | None = None,
) -> Any:
    """Read a model from a file, or from a set of files with one matrix each.

    The format is recognised by content: MAT, NPZ, Matrix Market, tables of text, Harwell-Boeing,
    PETSc, the exports of Abaqus, Ansys, CalculiX and Nastran, or a SPICE netlist. An export of
    CalculiX is read together with the input deck beside it.

    Parameters
    ----------
    path
        The file. For a set: any one of its files, their common stem, or their folder. The logger
        ``lsmor.load`` tells which files and variables were taken.
    dt
        Overrides the stored sampling time.
    names
        Maps A, B, C, D, E, M, K, Cv or dt to the name that the file uses, such as ``{"A": "Ac"}``,
        to a file of the set, or to None to ignore that variable. K4 is a structural damping, the
        imaginary part of K.
    inputs, outputs
        The ports of a model that has no B or no C. Each is a node and a direction, such as
        ``"128:z"``, a row counted from 0, or the name of a load in the file. The outputs are the
        inputs by default. For a netlist they are sources and nets.

        ``"TOP:z"``, with a node set of a CalculiX deck, and ``"5+20-30:z"`` spread a unit load
        evenly over those nodes, or take their mean. The outputs ``"vel:128:z"`` and
        ``"acc:128:z"`` are a velocity and an acceleration. The input ``"base:z"`` is the
        acceleration of all supports. Displacements and velocities are then relative to these, and
        accelerations are absolute.
    physics
        What a stiffness K and its companion make: ``"structural"`` for M q'' + K q = B u, or
        ``"thermal"`` for E x' + K x = B u. By default, temperatures and the lack of a mass mean
        thermal.
    rayleigh
        α and β, to give a structure the damping αM + βK.
    terms
        For Z(s) = Σ θᵢ(s) Zᵢ, maps each θᵢ, a key of `HarmonicSystem`, to the name of Zᵢ in the
        file, such as ``{1: "K", "s**2": "M", "sqrt(s)": "W"}``.
    loss_factor
        η, to give a structure the stiffness (1 + iη) K.

    Returns
    -------
    System, SecondOrderSystem, Interconnection, ParametricSystem or HarmonicSystem
        The last is for structural damping, complex matrices, and terms with no form in time.

    Raises
    ------
    InputError
        If the file is damaged, ambiguous or not a linear model.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "job_STIF1.mtx").write_text("7,3, 7,3, 4.0\\n")
    ...     _ = Path(folder, "job_MASS1.mtx").write_text("7,3, 7,3, 1.0\\n")
    ...     spring = load(Path(folder, "job_STIF1.mtx"), inputs=["7:z"])
    >>> spring.output_names, spring.transfer(0.0).real
    (('7:z',), array([[0.25]]))
    """
    contents = inspect_file(
        path, dt, names, inputs=inputs, outputs=outputs, physics=physics, terms=terms
    )
    _log.info("%s: %s", path, "; ".join(f"{label} {text}" for label, text in contents.rows()))
    for note in contents.notes:
        warn(f"{os.fspath(path)}: {note}")
    return damped(contents.model, rayleigh, loss_factor)


def inspect_file(
    path: PathLike,
    dt: float | None = None,
    names: naming.Names | None = None,
    *,
    inputs: Ports | None = None,
    outputs: Ports | None = None,
    physics: str | None = None,
    terms: Mapping[Any, str] | None = None,
    portless: bool = False,
) -> Contents:
    """The model that `load` would return, how it was recognised, and notes in place of warnings."""
    path = as_path(path)
    request = Request(
        None if dt is None else as_positive(dt, "dt", or_zero=True),
        naming.as_names(names),
        as_ports(inputs, "inputs"),
        as_ports(outputs, "outputs"),
        None if physics is None else as_choice(physics, "physics", ("structural", "thermal")),
        portless,
        weighted.as_terms(terms),
    )
    sources: dict[str, str] = {}
    model: Any
    unknowns = None
    with _explained(path, sources):
        format = _format_of(path)
        if format and format.model:
            _refuse_options(physics=physics, terms=terms)
            return format.model(path, request)
        archive, asked = _read(
            path, format, {**request.names, **weighted.term_names(request.terms)}
        )
        version = native.version_of(archive)
        if request.terms:
            sources |= weighted.term_sources(archive, request)
            model, unknowns = assemble(archive, sources, request)
        # A folder with one of our sets may hold other files too, and the user may ask for those.
        elif version and not request.names and (asked is None or native.is_variable(asked)):
            _refuse_options(inputs=inputs, outputs=outputs, physics=physics)
            model = _restore(archive, request.dt, sources)
        else:
            sources |= naming.assign(archive, request.names, asked)
            if parametric.DESCRIPTION in archive.names:
                parametric.refuse_unasked_term(sources, request.names)
            if (model := cell_arrays.family(archive, sources, request)) is None:
                model, unknowns = assemble(archive, sources, request)
    used = {
        *sources.values(),
        *(request.inputs or ()),
        *(request.outputs or ()),
        native.VERSION_NAME,
    }
    ignored = tuple(name for name in archive.names if name not in used)
    sources, notes = dict(sorted(sources.items())), tuple(archive.notes)
    return Contents(model, archive.format, sources, ignored, version, notes, unknowns)


def _restore(archive: Archive, dt: float | None, sources: dict[str, str]) -> Any:
    if dt is None and "dt" not in archive.matrices:
        damaged("lsmor wrote it, but dt is missing")
    sources["dt"] = "dt"
    return native.restore(archive, sampling_time(archive, "dt") if dt is None else dt, sources)


def _refuse_options(**options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise Unreadable(f"holds a finished model, to which {option(name)} does not apply")


def _format_of(path: Path) -> formats.Format | None:
    """The content decides, where it can. None stands for a set of files."""
    named = formats.by_suffix(path)
    if not path.is_file():
        # The endings of netlists also occur in the stem of a set, as in pipe.net.A.
        if named and not path.is_dir() and not Path(f"{path}.{native.VERSION_NAME}").is_file():
            raise InputError(f"There is no file {path}.")
        return None
    if path.suffix.lower() == ".fmu":  # a zip archive, which would pass for an NPZ file
        raise Unreadable(
            "is an FMU, which lsmor writes but does not read. Save as .npz or .mat too"
        )
    head = Head(path)
    if found := formats.by_content(head):
        return found
    refuse_known(head)
    if named and not named.model:
        raise Unreadable(f"is not a {named.name} file, or is damaged or cut short")
    return named


def _read(
    path: Path, format: formats.Format | None, names: naming.Names
) -> tuple[Archive, str | None]:
    """The variables, and the one that ``path`` names within a set."""
    if format and format.variables and (archive := format.variables(path)):
        cell_arrays.add_named(archive, names)
        is_member = format.matrix and len(archive.names) == len(archive.matrices) == 1
        wanted = {name.lower() for name in names.values() if name}
        # A single matrix is one file of a set, unless it is all that the user names.
        if not is_member or wanted == {name.lower() for name in archive.names}:
            archive.models += comsol.models(archive)
            return archive, None
    return sets.read(path, [name for name in names.values() if name])


@contextmanager
def _explained(path: Path, sources: dict[str, str]) -> Iterator[None]:
    """Turn every failure into an `InputError` that names the file."""
    try:
        yield
    except Unreadable as problem:
        raise InputError(f"{path} {problem}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from error
    except MemoryError as error:
        raise InputError(f"{path} holds more than fits in memory, or is damaged.") from error
    except InputError as error:
        if isinstance(error, MemberError) or not sources:
            raise
        renamed = [f"{role} from {name}" for role, name in sources.items() if role != name]
        others = f"{option('names')} chooses others"
        advice = f" It took {naming.listed(renamed)}; {others}." if renamed else ""
        raise InputError(f"{path} does not hold a valid model. {error}{advice}") from None
