"""One matrix in the Harwell-Boeing or the Rutherford-Boeing format of Duff, Grimes and Lewis.

SciPy's reader refuses symmetric matrices, right-hand sides and most Fortran formats.
"""

import re
from pathlib import Path

import numpy as np

from lsmor.io.archive import (
    Stored,
    Unreadable,
    damaged,
    from_columns,
    is_whole,
    mirrored,
    require_shape,
)
from lsmor.io.numbers import doubt_last_number, in_fields
from lsmor.io.text import Head, Lines, read_text
from lsmor.linalg.matrices import Array

_SIZE = re.compile(r"\s*([rciqp][suhzr][ae])\s+(\d{1,14})\s+(\d{1,14})\s+(\d{1,14})\b", re.I | re.A)
# Such as (16I5), (1P,5D16.9), (1P3D24.15) and (d25.15).
_FORMAT = re.compile(r"\((?:(\d)P,?)?(\d{0,3})\(?(I|ES?|D|F|G)([1-9]\d?)[^()]*\)", re.I | re.A)
_FULL_SIDES = re.compile(r"\s*F\w*(?: +[GX]+)?\s+([1-9]\d{0,8})", re.I | re.A)
_SYMMETRIES = {"s": "symmetric", "z": "skew-symmetric", "h": "hermitian"}


def recognises(head: Head) -> bool:
    return _size_line(Lines(head.text[:4096])) is not None


def _size_line(lines: Lines) -> int | None:
    """It follows the title, which may be blank, and the numbers of lines."""
    for index, line in enumerate(lines.all[1:3], 1):
        counts = lines.all[index - 1].split()[:5]
        if _SIZE.match(line) and len(counts) > 3 and all(map(str.isdecimal, counts)):
            return index
    return None


class _Blocks:
    """A cursor over the blocks of numbers. Each starts on a new line."""

    def __init__(self, lines: Lines, start: int) -> None:
        self.lines, self.next = lines, start

    def take(self, count: int, format: tuple[str, ...]) -> Array:
        scale, repeats, letter, width = format
        per_line = max(int(repeats or 1), 1)
        chosen = range(self.next, self.next - (-count // per_line))
        if chosen.stop > len(self.lines.all):
            damaged(f"it ends on line {self.lines.number(chosen.stop)}, inside {count:,} numbers")
        counts = np.minimum(per_line, count - per_line * np.arange(len(chosen)))
        self.next = chosen.stop
        numbers = in_fields(self.lines, chosen, counts, int(width))
        # The scale factor changes only numbers that have no exponent.
        return numbers / 10 ** int(scale) if scale and letter in "Ff" else numbers

    def indices(self, count: int, format: tuple[str, ...], highest: int) -> Array:
        start, numbers = self.next, self.take(count, format)
        if not (valid := is_whole(numbers, 1, highest)).all():
            first = int(np.argmin(valid))
            line = self.lines.number(start + first // max(int(format[1] or 1), 1))
            damaged(f"{numbers[first]:g} on line {line} is not an index from 1 to {highest:,}")
        return numbers.astype(np.int64) - 1


def read(path: Path, doubts: list[str]) -> Stored:
    text = read_text(path)
    lines = Lines(text)
    at = _size_line(lines)
    size = _SIZE.match(lines.all[at]) if at else None
    assert at and size
    kind, (rows, columns, count) = size[1].lower(), map(int, size.groups()[1:])
    _require_values(kind)
    require_shape((rows, columns), sparse=True)
    formats = _FORMAT.findall("".join(lines.all[at + 1 : at + 2]).replace(" ", ""))
    if len(formats) < 3:
        damaged(f"line {lines.number(at + 1)} lacks three formats like (16I5) and (5E15.8)")
    has_loads = any(word.strip("0") for word in lines.all[at - 1].split()[4:5])
    blocks = _Blocks(lines, at + 2 + has_loads)
    starts = blocks.indices(columns + 1, formats[0], count + 1)
    indices, values = blocks.indices(count, formats[1], rows), blocks.take(count, formats[2])
    in_order = not starts[0] and starts[-1] == count and np.all(np.diff(starts) >= 0)
    if not in_order or (kind[1] in _SYMMETRIES and rows != columns):
        damaged(f"its columns do not agree with the type and size on line {lines.number(at)}")
    M = from_columns(values, indices, starts, (rows, columns))
    sides = _FULL_SIDES.match(lines.all[at + 2]) if has_loads and len(formats) > 3 else None
    # They follow each other without a new line, so all are read to get the first.
    load = blocks.take(rows * int(sides[1]), formats[3])[:rows, None] if sides else None
    doubt_last_number(text, doubts)
    return Stored(mirrored(M, _SYMMETRIES.get(kind[1], "general")), load=load)


def _require_values(kind: str) -> None:
    """Refuse the types that hold no real, assembled matrix."""
    faults = ["a pattern without values"] if kind[0] in "pq" else []
    faults += ["complex"] if kind[0] == "c" else []
    faults += ["in elemental form"] if kind[2] == "e" else []
    if faults:
        raise Unreadable(
            f"is a Harwell-Boeing matrix of type {kind.upper()}, which is {' and '.join(faults)}. "
            "A model needs real, assembled matrices, such as those of type RSA or RUA"
        )
