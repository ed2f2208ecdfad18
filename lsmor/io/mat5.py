"""MAT files of versions 5 to 7, after MathWorks' "MAT-File Format".

SciPy writes them but does not read them here: its compiled reader trusts types and lengths, so a
damaged file can end the process. Checking them all first would be this parser anyway.
"""

import math
import struct
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy.io

from lsmor.errors import InputError
from lsmor.io.archive import (
    DEEPEST_STRUCT,
    Archive,
    Unreadable,
    damaged,
    from_columns,
    read_bytes,
    require_memory,
    require_shape,
)
from lsmor.io.text import Head
from lsmor.linalg.matrices import Array, Matrix, is_dense

_HEADER_BYTES = 128
# MATLAB's limit for a variable, less room for its header.
_MOST_BYTES = 2**31 - 2**10
_DEEPEST_CELL = 100  # well inside Python's limit on recursion
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
# Types of data elements.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8"}
_VARIABLE, _COMPRESSED = 14, 15
# Classes and flags of variables.
_CELL, _STRUCT, _TEXT, _SPARSE, _OPAQUE, _NUMERIC = 1, 2, 4, 5, 17, range(6, 16)
_FUNCTION = 16
_OTHERS = {1: "cell array", 2: "struct array", 3: "MATLAB object", 4: "text", _FUNCTION: "function"}
_OTHERS |= {_OPAQUE: "MATLAB object"}
_CLASS, _COMPLEX, _LOGICAL = 0xFF, 0x800, 0x200


class _Elements:
    """A cursor over data elements, each a type, a length and that many bytes."""

    def __init__(self, data: memoryview, order: str, from_octave: bool = False) -> None:
        self.data, self.order, self.from_octave = data, order, from_octave

    def take(self, depth: int = 0) -> tuple[int, memoryview]:
        if len(self.data) < 8:
            damaged("it ends inside a variable")
        kind, size = struct.unpack_from(f"{self.order}2I", self.data)
        if kind == _VARIABLE and size and self.from_octave:
            size = min(size, self._true_size(depth))
        start, end = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if kind >> 16:  # up to four bytes share the tag's eight
            kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
        if start + size > min(end, len(self.data)):
            damaged("a variable is longer than the space that it has")
        body, self.data = self.data[start : start + size], self.data[end:]
        return kind, body

    def _true_size(self, depth: int) -> int:
        """Octave declares four bytes too many for text of three or four, and for all around it."""
        parts = _Elements(self.data[8:], self.order, from_octave=True)
        kind = parts.class_flags() & _CLASS
        if kind not in (_CELL, _STRUCT, _TEXT) or depth > _DEEPEST_CELL:
            return len(self.data)
        count = math.prod(parts.numbers("iu").tolist())
        parts.take()  # the name
        if kind == _STRUCT:
            count *= len(parts.field_names())
        for _ in range(1 if kind == _TEXT else count):
            parts.take(depth + 1)
        return len(self.data) - 8 - len(parts.data)

    def numbers(self, kinds: str = "iuf") -> Array:
        kind, body = self.take()
        dtype = np.dtype(self.order + _NUMBERS.get(kind, "V1"))
        if dtype.kind not in kinds or len(body) % dtype.itemsize:
            damaged("a variable holds data of the wrong type")
        return np.frombuffer(body, dtype)

    def class_flags(self) -> int:
        """The class of a variable in the lowest byte, and its flags above."""
        return int(sum(self.numbers("iu")[:1].tolist()))

    def field_names(self) -> list[str]:
        """Those of a struct, which are padded to one width."""
        width = max(sum(self.numbers("iu").tolist()), 1)
        names = self.take()[1]
        return [_text(names[start : start + width]) for start in range(0, len(names), width)]

    def skip_header(self) -> None:
        """The class, the size and the name of a variable."""
        for _ in range(3):
            self.take()

    def variable(self) -> "_Elements":
        kind, body = self.take()
        if kind == _COMPRESSED:
            kind, body = _Elements(_inflate(body, self.order), self.order, self.from_octave).take()
        if kind != _VARIABLE:
            damaged("it holds something that is not a variable")
        return _Elements(body, self.order, self.from_octave)


def recognises(head: Head) -> bool:
    return head.data[_HEADER_BYTES - 4 : _HEADER_BYTES] in _BYTE_ORDERS


def read(path: Path) -> Archive:
    data, archive = read_bytes(path), Archive("MAT v5 to v7")
    order = _BYTE_ORDERS[data[_HEADER_BYTES - 4 : _HEADER_BYTES]]
    elements = _Elements(memoryview(data)[_HEADER_BYTES:], order, b"Octave" in data[:_HEADER_BYTES])
    while elements.data:
        _collect(elements.variable(), (), archive)
    return archive


def _inflate(body: memoryview, order: str) -> memoryview:
    """Inflate no more than the variable inside declares, and verify the checksum."""
    try:
        # The tag is the first eight bytes, which need only the start of the stream.
        tag = zlib.decompressobj().decompress(body[:4096], 8)
        size = 8 + struct.unpack(f"{order}2I", tag)[1]
        require_memory(size)
        stream = zlib.decompressobj()
        data = stream.decompress(body, size + 8)
    except (zlib.error, struct.error):
        damaged("a compressed variable does not unpack")
    if not stream.eof and len(data) <= size:
        damaged("a compressed variable ends before its end mark and checksum")
    if not stream.eof or len(stream.unused_data) >= 8:
        damaged("a compressed variable has the wrong length")
    return memoryview(data)


def _collect(parts: _Elements, path: tuple[str, ...], archive: Archive) -> None:
    """Enter a variable in the archive. ``path`` is its name if it is a field of a struct."""
    if not parts.data:  # an empty field
        return
    flags = parts.class_flags()
    kind = flags & _CLASS
    shape = () if kind == _OPAQUE else tuple(parts.numbers("iu").tolist())
    if len(shape) > 64:  # NumPy's limit
        damaged("a variable has too many dimensions")
    own_name = _text(parts.take()[1])
    path = path or (own_name,)
    name = ".".join(path)
    if not name:  # MATLAB keeps the insides of objects in a nameless variable
        return
    if kind == _SPARSE or kind in _NUMERIC:
        archive.matrices[name] = partial(_matrix, parts.data, parts.order, flags, shape)
    elif kind == _STRUCT and math.prod(shape) == 1 and len(path) <= DEEPEST_STRUCT:
        for field in parts.field_names():
            _collect(parts.variable(), (*path, field), archive)
    elif kind == _CELL and len(path) <= DEEPEST_STRUCT and (terms := _terms(parts, shape, path)):
        archive.add_cells(name, terms)
    else:
        archive.others[name] = _OTHERS.get(kind, "data of an unknown class")
        if kind == _FUNCTION and (text := _function_text(parts)):
            archive.functions[name] = text


def _terms(
    parts: _Elements, shape: tuple[int, ...], path: tuple[str, ...]
) -> list[Callable[[], Matrix]]:
    """The elements of a row or a column of cells, if each is a matrix."""
    inside, count = Archive(""), math.prod(shape)
    for k in range(count if count in shape else 0):
        _collect(parts.variable(), (*path, str(k)), inside)
        if inside.cells or ".".join((*path, str(k))) not in inside.matrices:
            return []
    return list(inside.matrices.values())


def _function_text(parts: _Elements) -> str:
    """A handle is a struct whose field function_handle.function holds its text."""
    with suppress(Unreadable):  # the layout is not documented, and other programs have their own
        inside = parts.variable()
        for wanted in ("function_handle", "function"):
            inside.skip_header()
            values = {name: inside.variable() for name in inside.field_names()}
            if wanted not in values:
                return ""
            inside = values[wanted]
        inside.skip_header()
        text = inside.take()[1]
        return bytes(text).replace(b"\0", b"").decode("latin-1")  # ASCII, in one or two bytes
    return ""


def _text(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("utf-8", "replace")


def _matrix(data: memoryview, order: str, flags: int, shape: tuple[int, ...]) -> Matrix:
    parts = _Elements(data, order)
    if flags & _CLASS == _SPARSE or (flags & _LOGICAL and _has_several_parts(data, order)):
        rows, starts = parts.numbers("iu"), parts.numbers("iu")
        if flags & _LOGICAL:  # MATLAB may tag these single bytes as doubles
            entries = _Elements(parts.data, order).take()[1]
            if len(entries) <= len(rows):
                return from_columns(np.frombuffer(entries, "u1"), rows, starts, shape)
        return from_columns(_values(parts, flags), rows, starts, shape)
    values = _values(parts, flags)
    if len(values) != math.prod(shape):
        damaged("the size of a matrix does not match its entries")
    require_shape(shape, sparse=False)
    return values.reshape(shape, order="F")


def _has_several_parts(data: memoryview, order: str) -> bool:
    """Octave gives logical sparse matrices the class of dense ones, which have only one part."""
    parts = _Elements(data, order)
    parts.take()
    return bool(parts.data)


def _values(parts: _Elements, flags: int) -> Array:
    real = parts.numbers()
    if not flags & _COMPLEX:
        return real
    imaginary = parts.numbers()
    if len(imaginary) != len(real):
        damaged("the real and imaginary parts of a matrix differ in size")
    return real + 1j * imaginary


def write(variables: Mapping[str, Matrix], file: BinaryIO) -> None:
    """Version 7. Compression also gives each variable a checksum."""
    for name, M in variables.items():
        if (M.nbytes if is_dense(M) else 12 * M.nnz + 4 * M.shape[1]) > _MOST_BYTES:
            raise InputError(f"{name} exceeds the 2 GiB of a MAT variable. Save to a .npz file.")
    scipy.io.savemat(file, variables, do_compression=True)
