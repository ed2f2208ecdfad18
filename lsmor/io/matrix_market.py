"""One matrix in the Matrix Market format of Boisvert, Pozo and Remington.

SciPy's reader stops at the first character that it does not know, so it takes 1.0D+03 for 1.
"""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy.io
import scipy.sparse as sp

from lsmor.io.archive import (
    Stored,
    Unreadable,
    damaged,
    from_triplets,
    mirrored,
    require_shape,
)
from lsmor.io.numbers import NO_LINE_END, in_columns
from lsmor.io.text import Head, line_number, read_text
from lsmor.linalg.matrices import Matrix, is_dense

_SIGNATURE = "written by lsmor"
_BANNER = re.compile(r"\s*%%? ?MatrixMarket(.*)", re.I)
_SIZE_LINE = re.compile(r"^[^\S\n]*([^%\s].*)$", re.M)
_NUMBERS_PER_VALUE = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1}
_NUMBERS_PER_VALUE |= {"complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


def has_banner(text: str) -> bool:
    return bool(_BANNER.match(text))


def is_ours(text: str) -> bool:
    return f"%{_SIGNATURE}\n" in text[:200]


def recognises(head: Head) -> bool:
    """Our own files are known even where their banner is damaged."""
    return has_banner(head.text) or is_ours(head.text)


def read(path: Path, doubts: list[str]) -> Stored:
    return Stored(parse(read_text(path), doubts))


def parse(text: str, doubts: list[str]) -> Matrix:
    layout, field, symmetry = _banner(text)
    sparse = layout == "coordinate"
    size_line = _SIZE_LINE.search(text)
    words = size_line[1].partition("%")[0].split() if size_line else []
    expected = 3 if sparse else 2
    if not size_line or len(words) != expected or not all(map(_is_count, words)):
        damaged(f"line {line_number(text, 0, '%')} should give its size in {expected} numbers")
    rows, columns, *declared = map(int, words)
    require_shape((rows, columns), sparse=sparse)
    if symmetry != "general" and rows != columns:
        damaged(f"it is {symmetry} but not square")
    offset = 1 if symmetry == "skew-symmetric" else 0  # which leaves out the diagonal
    if sparse:
        count = declared[0]
    elif symmetry == "general":
        count = rows * columns
    else:
        count = rows * (rows + 1) // 2 - offset * rows
    indices = 2 if sparse else 0
    width = indices + _NUMBERS_PER_VALUE[field]

    body = text[size_line.end() :]
    first_line = text.count("\n", 0, size_line.end()) + 1
    numbers = in_columns(body, width if sparse else None, "%", first_line)
    if numbers.size != count * width:
        held = numbers.size // width
        damaged(f"on line {first_line} it announces {count:,} entries and holds {held:,}")
    if count and not text[-1].isspace():
        if is_ours(text):
            damaged("its last line has no end")
        doubts.append(NO_LINE_END)
    table = numbers.reshape(count, width)
    values = np.ones(count) if field == "pattern" else table[:, indices]
    if field == "complex":
        values = values + 1j * table[:, -1]
    if sparse:

        def line_of(entry: int) -> int:
            return line_number(body, entry, "%") + first_line - 1

        M = from_triplets(values, table[:, 0], table[:, 1], (rows, columns), line_of)
        return mirrored(M, symmetry)
    if symmetry == "general":
        return values.reshape(columns, rows).T
    j, i = np.triu_indices(rows, offset)
    return mirrored(sp.coo_array((values, (i, j)), shape=(rows, rows)), symmetry).toarray()


def _is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 20  # digits of a 64-bit integer


def _banner(text: str) -> tuple[str, str, str]:
    banner = _BANNER.match(text)
    match banner[1].lower().split() if banner else []:
        case ["matrix", "coordinate" | "array" as layout, field, symmetry] if (
            field in _NUMBERS_PER_VALUE
            and symmetry in _SYMMETRIES
            and (layout, field) != ("array", "pattern")
        ):
            return layout, field, symmetry
    raise Unreadable(
        "does not start with a line like %%MatrixMarket matrix coordinate real general. See line "
        f"{line_number(text, 0)}"
    )


def write(M: Matrix, file: BinaryIO) -> None:
    if 0 in M.shape and is_dense(M):  # SciPy divides by the number of rows
        header = "%%MatrixMarket matrix array real general"
        file.write(f"{header}\n%{_SIGNATURE}\n{M.shape[0]} {M.shape[1]}\n".encode())
    else:
        scipy.io.mmwrite(file, M, comment=_SIGNATURE, field="real", symmetry="general")
