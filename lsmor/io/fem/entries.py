"""Matrices as bare lists of entries, with no header to give their size or their symmetry.

Abaqus writes node, direction, node, direction, value, or else row, column, value. So does CalculiX.
"""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lsmor.io.archive import Stored, Unreadable, damaged, from_triplets, is_whole
from lsmor.io.dofs import LAST_DIRECTION, LAST_NODE, keys_of
from lsmor.io.numbers import doubt_last_number, in_columns
from lsmor.io.text import FIRST_LINES, Head, line_number, numbered, read_text
from lsmor.linalg.matrices import Array, Matrix

_COMMENT = "*"  # also the keywords of an input deck
_SUFFIXES = re.compile(r"\.(mtx|sti|mas|con|sph)(\.gz)?$", re.I)
# Under any other name, only a program's way to write values tells a list from a table.
_PRINTED = r"[+-]?\d?\.\d{6,}[ed][+-]\d+"
# Of such a file, this many lines must look like entries.
_TESTED_LINES = 9


def recogniser(indices: int) -> Callable[[Head], bool]:
    """For lines of that many indices and a value."""

    def recognises(head: Head) -> bool:
        named = _SUFFIXES.search(head.path.name)
        index, value = (r"-?\d+", r"[+-]?[\d.][^\s,]*") if named else (r"-?[1-9]\d*", _PRINTED)
        entry = re.compile(rf"\s*({index}[\s,]+){{{indices}}}{value}[\s,]*", re.I)
        lines = [line for _, line in numbered(head.text[:FIRST_LINES], _COMMENT)]
        return bool(lines) and all(map(entry.fullmatch, lines[: 1 if named else _TESTED_LINES]))

    return recognises


def read_by_rows(path: Path, doubts: list[str]) -> Stored:
    text = read_text(path)
    table = indexed(text, [(1, LAST_NODE)] * 2, "row, column", doubts)
    if starts_with_size(table):
        raise Unreadable(
            "does not start with a line like %%MatrixMarket matrix coordinate real general, but "
            "its first line looks like the size that follows it. Restore that line"
        )
    M = square(table, lambda k: f"line {line_number(text, k, _COMMENT)}")
    require_distinct(M, lambda k: line_number(text, k, _COMMENT))
    return Stored(M, form="entries")


def read_by_nodes(path: Path, doubts: list[str]) -> Stored:
    text = read_text(path)
    # Abaqus gives its internal nodes negative numbers.
    ranges = [(-LAST_NODE, LAST_NODE), (0, LAST_DIRECTION)] * 2
    table = indexed(text, ranges, "node, direction, node, direction", doubts)
    rows, columns = keys_of(table[:, 0], table[:, 1]), keys_of(table[:, 2], table[:, 3])
    stored = by_keys(table[:, 4], rows, columns)
    require_distinct(stored.matrix, lambda k: line_number(text, k, _COMMENT))
    return stored


def indexed(text: str, ranges: list[tuple[int, int]], fields: str, doubts: list[str]) -> Array:
    """Lines of whole numbers within ``ranges``, which ``fields`` names, and then a value."""
    width = len(ranges) + 1
    table = in_columns(text.replace(",", " "), width, _COMMENT).reshape(-1, width)
    if not len(table):
        raise Unreadable("holds no entries")
    valid = np.ones(len(table), bool)
    for column, (lowest, highest) in zip(table.T, ranges, strict=False):
        valid &= is_whole(column, lowest, highest)
    if not valid.all():
        line = line_number(text, int(np.argmin(valid)), _COMMENT)
        raise Unreadable(
            f"has an entry on line {line} that is not {fields} and a value. Rows and "
            "columns count from 1"
        )
    doubt_last_number(text, doubts)
    return table


def resembles(table: Array) -> bool:
    """Whether a table may be row, column and value."""
    return table.shape[1] == 3 and bool(is_whole(table[:, :2], 1, LAST_NODE).all())


def starts_with_size(table: Array) -> bool:
    """Whether it is Matrix Market without its banner."""
    return bool(table[0, 2] == len(table) - 1 and (table[1:, :2] <= table[0, :2]).all())


def square(table: Array, place_of: Callable[[int], str]) -> Matrix:
    """The largest index gives the size, so a mistyped one must not pass."""
    size = int(table[:, :2].max())
    # The entries could not even mention every row, and the last row has no diagonal.
    if size > 2 * len(table) and not (table[:, :2] == size).all(axis=1).any():
        place = place_of(int(table[:, :2].max(axis=1).argmax()))
        damaged(f"the index {size:,} in {place} lies far beyond the others")
    return from_triplets(table[:, 2], table[:, 0], table[:, 1], (size, size))


def by_keys(values: Array, rows: Array, columns: Array) -> Stored:
    """The square matrix on the degrees of freedom that the entries mention."""
    keys, index = np.unique(np.concatenate([rows, columns]), return_inverse=True)
    M = sp.coo_array((values, tuple(index.reshape(2, -1))), shape=(len(keys),) * 2)
    return Stored(M, keys, form="entries")


def require_distinct(M: Matrix, line_of: Callable[[int], int]) -> None:
    """Programs assemble what they export, so a sum would count something twice."""
    places = M.row.astype(np.int64) * M.shape[1] + M.col
    order = np.argsort(places, kind="stable")
    repeats = np.flatnonzero(np.diff(places[order]) == 0)
    if len(repeats):
        first = repeats[np.argmin(order[repeats + 1])]
        earlier, later = (line_of(int(k)) for k in order[first : first + 2])
        damaged(f"line {later} repeats the position of line {earlier}")


def paired_share(M: Matrix) -> float:
    """How many of the entries off the diagonal are listed with their mirror image, from 0 to 1."""
    off = M.row != M.col
    pattern = sp.csr_array((np.ones(off.sum(), bool), (M.row[off], M.col[off])), shape=M.shape)
    return float(pattern.multiply(pattern.T).nnz / pattern.nnz) if pattern.nnz else 1.0
