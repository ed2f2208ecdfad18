"""NumPy's .npz and .npy files. Nothing here unpickles.

A sparse matrix X is four arrays, X_data, X_indices, X_indptr and X_shape, in CSR form.
"""

import io
import math
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lsmor.io.archive import (
    Archive,
    Stored,
    Unreadable,
    damaged,
    from_columns,
    from_triplets,
    read_bytes,
    require_memory,
    require_shape,
)
from lsmor.io.text import Head
from lsmor.linalg.matrices import Array, Matrix, is_dense

_CSR_PARTS = ("data", "indices", "indptr", "shape")
_PACKINGS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)


def recognises(head: Head) -> bool:
    return head.data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_array(head: Head) -> bool:
    return head.data.startswith(b"\x93NUMPY") or head.path.suffix.lower() == ".npy"


def read(path: Path) -> Archive:
    members, archive = _members(path), Archive("NPZ")
    if {"format", "shape", "data"} <= members.keys():
        return Archive("NPZ", {path.stem: partial(_sparse, members)})
    if "[Content_Types].xml" in members or "mimetype" in members:
        raise Unreadable("is a spreadsheet or a document. Export each matrix as A.csv, B.csv, ...")
    for name in [key.removesuffix("_indptr") for key in members if key.endswith("_indptr")]:
        if all(f"{name}_{part}" in members for part in _CSR_PARTS):
            parts = [members.pop(f"{name}_{part}") for part in _CSR_PARTS]
            archive.matrices[name] = partial(_compressed, parts, by_rows=True)
        else:
            damaged(f"a part of the sparse matrix {name} is missing")
    archive.matrices |= {name: partial(read_array, data) for name, data in members.items()}
    return archive


def read_npy(path: Path, _: list[str]) -> Stored:
    return Stored(read_array(read_bytes(path)))


def _sparse(members: dict[str, bytes]) -> Matrix:
    """The matrix that `scipy.sparse.save_npz` wrote."""
    layout = members.get("format", b"").replace(b"\0", b"")[-3:]  # as bytes or as UTF-32
    if layout in (b"csr", b"csc") and set(_CSR_PARTS) <= set(members):
        return _compressed([members[part] for part in _CSR_PARTS], by_rows=layout == b"csr")
    if layout == b"coo" and {"data", "row", "col", "shape"} <= set(members):
        values, rows, columns = (read_array(members[key]) for key in ("data", "row", "col"))
        if not values.shape == rows.shape == columns.shape == (values.size,):
            damaged("the parts of a sparse matrix differ in length")
        return from_triplets(values, rows + 1.0, columns + 1.0, _shape(members["shape"]))
    raise Unreadable("is not one sparse matrix in CSR, CSC or COO form")


def _members(path: Path) -> dict[str, bytes]:
    """Every member, so that every name and checksum is verified."""
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as zipped:
                entries = zipped.infolist()
                require_memory(sum(entry.file_size for entry in entries))
                if any(entry.compress_type not in _PACKINGS for entry in entries):
                    damaged("a member is not packed as NumPy packs it")
                return {
                    entry.filename.removesuffix(".npy"): zipped.open(entry).read(entry.file_size)
                    for entry in entries
                }
        except _ZIP_ERRORS as error:
            damaged(f"it does not unpack ({error})")


def read_array(data: bytes) -> Array:
    """The numbers in the bytes of a .npy file."""
    stream, npy = io.BytesIO(data), np.lib.format
    try:
        first = npy.read_magic(stream) == (1, 0)
        header: Callable[..., tuple[tuple[int, ...], bool, np.dtype[np.generic]]]
        header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, by_columns, dtype = header(stream)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError):
        damaged("an array has no valid header")
    if dtype.hasobject:
        raise Unreadable(
            "holds a pickled Python object, and lsmor never unpickles. numpy.savez pickles sparse "
            "matrices and None: write the model with lsmor.save or scipy.io.savemat"
        )
    if dtype.kind not in "biufc":
        raise Unreadable("holds text or records where a matrix should be")
    require_shape(shape, sparse=False)
    if len(data) - stream.tell() != math.prod(shape) * dtype.itemsize:
        damaged("the size of an array does not match its entries")
    values = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
    return values.reshape(shape, order="F" if by_columns else "C")


def _shape(data: bytes) -> tuple[int, int]:
    shape = read_array(data)
    if shape.shape != (2,) or shape.dtype.kind not in "iu":
        damaged("the size of a sparse matrix is not two integers")
    return int(shape[0]), int(shape[1])


def _compressed(parts: list[bytes], by_rows: bool) -> Matrix:
    values, indices, starts = map(read_array, parts[:3])
    shape = _shape(parts[3])
    if by_rows:
        return from_columns(values, indices, starts, shape[::-1]).T
    return from_columns(values, indices, starts, shape)


def write(variables: Mapping[str, Matrix], file: BinaryIO) -> None:
    arrays = {}
    for name, M in variables.items():
        if is_dense(M):
            arrays[name] = M
        else:
            arrays |= {f"{name}_{part}": np.asarray(getattr(M, part)) for part in _CSR_PARTS}
    np.savez_compressed(file, **arrays)
