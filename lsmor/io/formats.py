"""The table of file formats, through which `load` finds a reader and `save` a writer."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lsmor.io import (
    c_code,
    fmu,
    mat4,
    mat5,
    mat73,
    matrix_market,
    native,
    npz,
    spice,
    superelement,
    touchstone,
)
from lsmor.io.archive import Archive, Stored, Unreadable
from lsmor.io.contents import Contents, Request
from lsmor.io.fem import abaqus, calculix, dmig, entries, harwell_boeing, op4, petsc
from lsmor.io.text import Head


@dataclass(frozen=True)
class Format:
    """A row of the table. A reader raises `Unreadable`, or an `InputError` that names the file."""

    name: str
    recognises: Callable[[Head], bool] = lambda head: False
    # In any letter case, these choose the writer, and the reader of a file that none recognises.
    suffixes: tuple[str, ...] = ()
    # The reader is for one matrix of a set, for named matrices, or for a whole model with its
    # ports. Where the first two both exist, a file with a single matrix is one of a set.
    matrix: Callable[[Path, list[str]], Stored] | None = None
    variables: Callable[[Path], Archive | None] | None = None
    model: Callable[[Path, Request], Contents] | None = None
    # It gets the model, an open temporary file, and the path that the file will have.
    write: Callable[..., None] | None = None
    # Whether the writer takes a `ParametricSystem`, and a `HarmonicSystem` as it is.
    holds_parameters: bool = False
    holds_harmonic: bool = False
    # These choose only a writer, and in their own letter case: rom.C is a matrix of a set.
    endings: tuple[str, ...] = ()
    # In place of ``write``: it gets the model and the path, and returns each file's text by name.
    texts: Callable[..., dict[str, str]] | None = None
    # It refuses a model or a path before any work is done.
    check: Callable[[Any, Path], None] | None = None
    # The keywords of `save` that the writer takes.
    options: tuple[str, ...] = ()


def _as_member(read: Callable[[Path], Archive]) -> Callable[[Path, list[str]], Stored]:
    """The reader for a set that has one matrix in each file."""

    def read_one(path: Path, doubts: list[str]) -> Stored:
        archive = read(path)
        if len(archive.names) != 1 or archive.others:
            raise Unreadable("is read as one matrix of a set, but does not hold one matrix")
        doubts += [note.removeprefix("It ").removesuffix(".") for note in archive.notes]
        return archive.stored(*archive.matrices)

    return read_one


# The first that recognises a file reads it, so formats with a signature come first.
FORMATS = (
    Format("MAT", mat73.recognises, variables=mat73.read),
    Format("MAT", mat5.recognises, variables=mat5.read),
    Format("NPZ", npz.recognises, matrix=_as_member(npz.read), variables=npz.read),
    Format("NPY", npz.is_array, matrix=npz.read_npy),
    Format("PETSc", petsc.recognises, matrix=petsc.read, variables=petsc.read_several),
    Format("Nastran OP4", op4.recognises, matrix=_as_member(op4.read), variables=op4.read),
    Format("MAT", mat4.recognises, variables=mat4.read),
    Format("Matrix Market", matrix_market.recognises, matrix=matrix_market.read),
    Format("Harwell-Boeing", harwell_boeing.recognises, matrix=harwell_boeing.read),
    Format("Nastran DMIG", dmig.recognises, matrix=_as_member(dmig.read), variables=dmig.read),
    Format("CalculiX", calculix.recognises, matrix=calculix.read),
    Format("Abaqus", abaqus.recognises_load, matrix=abaqus.read_load),
    Format("Abaqus", entries.recogniser(4), matrix=entries.read_by_nodes),
    Format("list of entries", entries.recogniser(2), matrix=entries.read_by_rows),
    Format(
        "MAT",
        suffixes=(".mat",),
        write=native.writer(mat5.write),
        holds_parameters=True,
        holds_harmonic=True,
    ),
    Format(
        "NPZ",
        suffixes=(".npz",),
        write=native.writer(npz.write),
        holds_parameters=True,
        holds_harmonic=True,
    ),
    Format(
        "SPICE",
        spice.recognises,
        spice.SUFFIXES,
        model=spice.read,
        write=spice.write,
        holds_parameters=True,
        check=spice.check,
    ),
    Format(
        "FMU",
        suffixes=(".fmu",),
        write=fmu.write,
        holds_parameters=True,
        check=fmu.check,
        options=("initial_states",),
    ),
    Format(
        "C", endings=(".c",), texts=c_code.texts, check=c_code.check, options=("initial_states",)
    ),
    Format(
        "Nastran DMIG",
        endings=(".pch", ".PCH"),
        texts=superelement.texts,
        check=superelement.check,
        options=("first_point",),
    ),
    Format(
        "Touchstone",
        endings=touchstone.ENDINGS,
        texts=touchstone.texts,
        check=touchstone.check,
        holds_harmonic=True,
        options=("frequencies", "impedance"),
    ),
)


def by_content(head: Head) -> Format | None:
    return next((format for format in FORMATS if format.recognises(head)), None)


def of_matrix(head: Head) -> Format | None:
    return next((format for format in FORMATS if format.matrix and format.recognises(head)), None)


def by_suffix(path: Path) -> Format | None:
    return next((format for format in FORMATS if path.suffix.lower() in format.suffixes), None)
