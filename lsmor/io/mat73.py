"""MAT files of version 7.3, which are HDF5 files with every array transposed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lsmor.io.archive import (
    DEEPEST_STRUCT,
    Archive,
    Unreadable,
    damaged,
    from_columns,
    require_memory,
    require_shape,
)
from lsmor.io.text import Head
from lsmor.linalg.matrices import Array, Matrix

_NUMERIC = {"double", "single", "logical"}
_NUMERIC |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_OTHERS = {"char": "text", "cell": "cell array", "struct": "struct array"}
_OTHERS |= {"function_handle": "function"}
# Deflate, shuffle and Fletcher-32. Any other filter would make HDF5 look for a plugin.
_BUILT_IN_FILTERS = {1, 2, 3}


def recognises(head: Head) -> bool:
    version = head.data[124:128]  # with the byte order, at the end of the header
    return version in (b"\x00\x02IM", b"\x02\x00MI") or head.data.startswith(b"MATLAB 7.3")


def read(path: Path) -> Archive:
    archive = Archive("MAT v7.3")
    with _opened(path) as file:
        _collect(file, (), path, archive, set())
    return archive


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py  # slow to import, and only this format needs it

    try:
        # Given a name, HDF5 would lock the file, and share it with whoever has it open.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            yield file
    except (OSError, KeyError, RuntimeError, ValueError, TypeError, OverflowError) as error:
        damaged(f"HDF5 reports {str(error)!r}")


def _collect(
    group: Any, trail: tuple[str, ...], path: Path, archive: Archive, seen: set[Any]
) -> None:
    for key in group:
        if not isinstance(key, str):
            damaged("the name of a variable is not text")
        if key.startswith("#"):  # the insides of cells and objects
            continue
        node, name = _child(group, key), ".".join((*trail, key))
        kind = _class_of(node)
        if kind in _NUMERIC:
            archive.matrices[name] = partial(_matrix, path, (*trail, key))
        elif kind == "struct" and hasattr(node, "keys") and len(trail) < DEEPEST_STRUCT:
            if node.id not in seen:
                seen.add(node.id)
                _collect(node, (*trail, key), path, archive, seen)
        elif kind == "cell" and (terms := _terms(node, path)):
            archive.add_cells(name, terms)
        else:
            if kind == "function_handle" and "function_handle/function" in node:
                codes = _array(_child(_child(node, "function_handle"), "function"))
                archive.functions[name] = "".join(map(chr, codes.ravel().tolist()))
            archive.others[name] = _OTHERS.get(kind, "MATLAB object")


def _terms(cells: Any, path: Path) -> list[Callable[[], Matrix]]:
    """The elements of a row or a column of cells, if each is a matrix. They are references."""
    if getattr(cells, "dtype", None) != np.dtype(object) or cells.size not in cells.shape:
        return []
    _require_inside(cells)
    require_shape(cells.shape, sparse=False)
    terms: list[Callable[[], Matrix]] = []
    for reference in cells[()].ravel():
        node = cells.file[reference]
        if _class_of(node) not in _NUMERIC or not node.name:
            return []
        terms.append(partial(_matrix, path, tuple(node.name.split("/")[1:])))
    return terms


def _child(group: Any, key: str) -> Any:
    import h5py

    if not isinstance(group, h5py.Group):
        damaged("a sparse matrix or a struct has no parts")
    link = group.get(key, getlink=True)
    if link is not None and not isinstance(link, h5py.HardLink):
        _refuse_outside_data()
    return group[key]


def _refuse_outside_data() -> None:
    raise Unreadable(
        "links to data elsewhere, which MATLAB never does and lsmor does not follow. Save the "
        "matrices themselves in it"
    )


def _require_inside(node: Any) -> None:
    storage = node.id.get_create_plist()
    filters = {storage.get_filter(k)[0] for k in range(storage.get_nfilters())}
    if node.external or node.is_virtual or filters - _BUILT_IN_FILTERS:
        _refuse_outside_data()


def _class_of(node: Any) -> str:
    if "MATLAB_class" not in node.attrs:
        if getattr(node, "dtype", None) == np.dtype(object):  # references, one for each element
            return "struct"
        damaged("a variable has no MATLAB class")
    kind = node.attrs["MATLAB_class"]
    return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)


def _matrix(path: Path, trail: tuple[str, ...]) -> Matrix:
    with _opened(path) as node:
        for key in trail:
            node = _child(node, key)
        if "MATLAB_sparse" in node.attrs:
            starts = _array(_child(node, "jc"))
            # A matrix of zeros has neither of these.
            values, rows = (
                _array(_child(node, key)) if key in node else np.zeros(0, int)
                for key in ("data", "ir")
            )
            shape = int(np.ravel(node.attrs["MATLAB_sparse"])[0]), starts.size - 1
            return from_columns(values, rows, starts, shape)
        if not node.attrs.get("MATLAB_empty"):
            return _array(node).T
        size = tuple(_array(node).ravel().tolist())  # an empty array stores its size
        if all(size):
            damaged("an empty matrix has entries")
        require_shape(size, sparse=False)
        return np.zeros(size)


def _array(node: Any) -> Array:
    if getattr(node, "shape", None) is None:
        damaged("a matrix has no entries")
    _require_inside(node)
    is_complex = node.dtype.names == ("real", "imag")
    parts = [node.dtype[0], node.dtype[1]] if is_complex else [node.dtype]
    if any(part.kind not in "biuf" for part in parts):
        damaged("a matrix does not hold numbers")
    for shape in (node.shape, node.chunks or ()):
        require_shape(shape, sparse=False)
    require_memory(node.nbytes)
    # HDF5 fills what was never written with zeros, and MATLAB writes everything.
    if node.size and not node.id.get_storage_size():
        damaged("the entries of a matrix are missing")
    values = np.asarray(node[()])
    return values["real"] + 1j * values["imag"] if is_complex else values
