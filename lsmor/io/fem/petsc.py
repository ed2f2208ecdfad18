"""PETSc's binary files: big-endian objects, each of which starts with the number of its class.

They do not say how wide their values are. The right width is the one after which the file ends or
another object starts.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from lsmor.io.archive import (
    Archive,
    Stored,
    damaged,
    from_columns,
    read_bytes,
    require_shape,
)
from lsmor.io.text import Head
from lsmor.linalg.matrices import Array, Matrix

_MATRIX, _VECTOR = 1211216, 1211214
# PETSc numbers the classes that it can save from here on.
_CLASSES = range(1211210, 1211230)
_DENSE = -1  # in place of the number of entries
# Complex numbers in single precision are as wide as doubles, and cannot be told from them.
_SCALARS = tuple(map(np.dtype, (">f8", ">c16", ">f4")))

_Objects = list[tuple[int, Callable[[], Matrix]]]


def recognises(head: Head) -> bool:
    return _class_at(head.data, 0, _integer_width(head.data)) in (_MATRIX, _VECTOR)


def read(path: Path, doubts: list[str]) -> Stored:
    """The first object. A vector that follows a matrix is its load."""
    (_, first), *others = _objects(path, doubts)
    return Stored(first(), load=others[0][1]() if others and others[0][0] == _VECTOR else None)


def read_several(path: Path) -> Archive | None:
    """A file with several matrices is a model by itself, whose objects are named by their place."""
    doubts: list[str] = []
    objects = _objects(path, doubts)
    if sum(kind == _MATRIX for kind, _ in objects) < 2:
        return None
    words = {_MATRIX: "matrix", _VECTOR: "vector"}
    matrices = {f"{words[kind]}{k}": decode for k, (kind, decode) in enumerate(objects, 1)}
    return Archive(
        "PETSc", matrices, notes=[f"It {doubt}." for doubt in doubts], allows_affixes=False
    )


def _integer_width(data: bytes) -> int:
    return 4 if any(data[:4]) else 8


def _class_at(data: bytes, start: int, width: int) -> int:
    return int.from_bytes(data[start : start + width], "big")


def _objects(path: Path, doubts: list[str]) -> _Objects:
    data, start = read_bytes(path), 0
    integer = np.dtype(f">i{_integer_width(data)}")
    objects: _Objects = []
    while (kind := _class_at(data, start, integer.itemsize)) in (_MATRIX, _VECTOR):
        header, start = _take(data, start, integer, 4 if kind == _MATRIX else 2)
        rows, columns, count = (
            header[1:].tolist() if kind == _MATRIX else (int(header[1]), 1, _DENSE)
        )
        require_shape((rows, columns), sparse=count != _DENSE)
        if count == _DENSE:
            values, start = _values(data, start, rows * columns, integer.itemsize)
            objects.append((kind, partial(np.reshape, values, (rows, columns))))
        else:
            lengths, start = _take(data, start, integer, rows)
            indices, start = _take(data, start, integer, count)
            values, start = _values(data, start, count, integer.itemsize)
            objects.append((kind, partial(_sparse, values, indices, lengths, columns)))
    if len(objects) == 1 and start == len(data) and values.size and values.itemsize == 4:
        doubts.append("was read in single precision. If PETSc wrote doubles, it is cut short")
    return objects


def _take(data: bytes, start: int, dtype: np.dtype[np.generic], count: int) -> tuple[Array, int]:
    end = start + count * dtype.itemsize
    if not start <= end <= len(data):
        damaged(f"the object at byte {start:,} is longer than the file")
    return np.frombuffer(data, dtype, count, start), end


def _values(data: bytes, start: int, count: int, width: int) -> tuple[Array, int]:
    ends = {dtype: start + count * dtype.itemsize for dtype in _SCALARS}
    fitting = [
        t for t, end in ends.items() if end == len(data) or _class_at(data, end, width) in _CLASSES
    ]
    if not fitting:
        damaged(f"byte {start:,} is not followed by {count:,} singles, doubles or complex numbers")
    return _take(data, start, fitting[0], count)


def _sparse(values: Array, indices: Array, lengths: Array, columns: int) -> Matrix:
    starts = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
    if starts[-1] != len(values):
        damaged("the lengths of the rows do not add up to the number of entries")
    return from_columns(values, indices, starts, (columns, len(lengths))).T
