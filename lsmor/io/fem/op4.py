"""Nastran's OUTPUT4 files, as text or in Fortran's binary records.

A matrix is a header and its columns, up to one past the last. A column is one dense run of values,
or several strings of them. A string starts with its length and its row: two integers in the BIGMAT
layout, and otherwise packed into one.
"""

from array import array
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lsmor.io.archive import Archive, damaged, mirrored, require_shape
from lsmor.io.fem import entries, nastran
from lsmor.io.fem.nastran import DIAGONAL, SYMMETRIC
from lsmor.io.fem.op4_streams import Binary, Header, Stream, Text, Values, opened
from lsmor.io.identifiers import distinct
from lsmor.io.text import Head
from lsmor.linalg.matrices import Array, Matrix

# A string starts with length · this + row. A matrix with more rows is always BIGMAT.
_PACKED_ROWS = 2**16


def recognises(head: Head) -> bool:
    named = head.data and head.path.suffix.lower() == ".op4"
    return bool(named) or Binary.recognises(head.data) or Text.recognises(head.text)


def read(path: Path) -> Archive:
    stream, archive = opened(path), Archive("Nastran OP4")
    found = []
    while header := stream.header():
        require_shape((abs(header.rows), header.columns), sparse=True)
        strings = array("q")
        for string in _strings(stream, header):
            strings.extend(string)
        found.append((header, partial(_matrix, header, np.array(strings), stream.finish())))
    # Nastran writes a 1×1 matrix in place of each one that the model does not have.
    if any(abs(header.rows) > 1 for header, _ in found):
        found = [(h, decode) for h, decode in found if (abs(h.rows), h.columns) != (1, 1)]
    for name, (_, decode) in zip(distinct(h.name for h, _ in found), found, strict=True):
        archive.matrices[name] = decode
    return nastran.with_roles(archive)


def _strings(stream: Stream, header: Header) -> Iterator[tuple[int, int, int]]:
    """The column, the first row and the number of values of each string. The stream keeps those."""
    parts = 2 if header.is_complex else 1
    size = abs(header.rows) * parts
    bigmat = header.rows < 0 or header.rows >= _PACKED_ROWS
    previous = 0
    while True:
        column, row, words = stream.column()
        if column == header.columns + 1:
            return
        if not previous < column <= header.columns:
            damaged(f"{header.name} has a column {column} out of its place, {stream.place()}")
        previous = column
        is_dense = row > 0
        end = 0
        while words:
            if is_dense:
                count, words = words // stream.dense_words, 0
            else:
                length, row = (
                    stream.integers(2) if bigmat else divmod(stream.integers(1)[0], _PACKED_ROWS)
                )
                count, words = (length - 1) // stream.string_words, words - length - bigmat
            first = (row - 1) * parts
            is_cut = count < 1 or count % parts
            if words < 0 or is_cut or not end <= first <= size - count:
                damaged(f"column {column} of {header.name} does not fit its size, {stream.place()}")
            end = first + count
            stream.keep(count)
            yield column, row, count


def _matrix(header: Header, strings: Array, values: Values) -> Matrix:
    columns, firsts, counts = strings.reshape(-1, 3).T
    numbers = values()
    if header.is_complex:
        numbers, counts = numbers[::2] + 1j * numbers[1::2], counts // 2
    rows = np.arange(counts.sum()) + np.repeat(firsts - 1 - (np.cumsum(counts) - counts), counts)
    shape = abs(header.rows), header.columns
    M = sp.coo_array((numbers, (rows, np.repeat(columns - 1, counts))), shape=shape)
    M.eliminate_zeros()
    if header.form == DIAGONAL and header.columns == 1:
        return sp.diags_array(M.toarray().ravel())
    is_half = header.form == SYMMETRIC and shape[0] == shape[1] and not entries.paired_share(M)
    return mirrored(M) if is_half else M
