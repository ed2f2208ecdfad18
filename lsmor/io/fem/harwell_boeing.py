"""One matrix in the Harwell-Boeing or the Rutherford-Boeing format of Duff, Grimes and Lewis.

SciPy's reader refuses symmetric matrices, right-hand sides and most Fortran formats.
"""

import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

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
from lsmor.io.text import FIRST_LINES, Head, Lines, read_text
from lsmor.linalg.matrices import Array

_SIZE = re.compile(r"\s*([rciqp][suhzr][ae])\s+(\d{1,14})\s+(\d{1,14})\s+(\d{1,14})\b", re.I | re.A)
# Such as (16I5), (1P,5D16.9), (1P3D24.15), (d25.15), (5(1PE16.8)) and (4(1X,E19.12)).
_FORMAT = re.compile(
    r"\((?:(?P<scale>[+-]?\d)P,?)?(?:(?P<groups>\d{0,3})\((?:(?P<gap>\d?)X,)?"
    r"(?:(?P<inner_scale>[+-]?\d)P,?)?)?(?P<repeats>\d{0,3})"
    r"(?P<letter>I|E[SN]?|D|F|G)(?P<width>[1-9]\d?)(?:\.(?P<decimals>\d\d?))?[^()]*\)",
    re.I | re.A,
)
_FULL_SIDES = re.compile(r"\s*F\w*(?: +[GX]+)?\s+([1-9]\d{0,8})", re.I | re.A)
_SYMMETRIES = {"s": "symmetric", "z": "skew-symmetric", "h": "hermitian"}


class _Format(NamedTuple):
    per_line: int
    width: int
    decimals: int
    scale: int
    is_fixed: bool

    @classmethod
    def of(cls, found: re.Match[str]) -> "_Format":
        per_line = max(int(found["groups"] or 1) * int(found["repeats"] or 1), 1)
        width = int(found["width"]) + (0 if found["gap"] is None else int(found["gap"] or 1))
        if (letter := found["letter"].upper()) == "I":
            return cls(per_line, width, 0, 0, True)
        scale = int(found["inner_scale"] or found["scale"] or 0)
        return cls(per_line, width, int(found["decimals"] or 0), scale, letter == "F")


def recognises(head: Head) -> bool:
    return _size_line(Lines(head.text[:FIRST_LINES])) is not None


def _size_line(lines: Lines) -> int | None:
    """It follows the title, which may be blank, and the numbers of lines."""
    for index, line in enumerate(lines.all[1:3], 1):
        counts = lines.all[index - 1].split()[:5]
        if _SIZE.match(line) and len(counts) > 3 and all(map(str.isdecimal, counts)):
            return index
    return None


class _Blocks:
    """A cursor over the blocks of numbers. Each starts on a new line."""

    def __init__(self, lines: Lines, start: int, doubts: list[str]) -> None:
        self.lines, self.next, self._doubts = lines, start, doubts

    def take(self, count: int, format: _Format) -> Array:
        per_line = format.per_line
        chosen = range(self.next, self.next + (count + per_line - 1) // per_line)
        if chosen.stop > len(self.lines.all):
            damaged(f"it ends on line {self.lines.number(chosen.stop)}, inside {count:,} numbers")
        counts = np.minimum(per_line, count - per_line * np.arange(len(chosen)))
        self.next = chosen.stop
        read = partial(in_fields, self.lines, chosen, counts, format.width)
        numbers = read(format.decimals, format.scale)
        if format.is_fixed:
            return numbers
        # Fortran itself never writes these formats without a point, nor with a scale but no E.
        text = "".join(self.lines.all[chosen.start : chosen.stop]).upper()
        lacks_exponent = format.scale and text.count("E") + text.count("D") < count
        if (text.count(".") < count or lacks_exponent) and not np.array_equal(numbers, read()):
            self._doubts.append(
                "has values without a point or an exponent, which were scaled as their format "
                "tells Fortran to. If they are meant as they stand, write them in full, as 4.0E+00"
            )
        return numbers

    def complex(self, count: int, format: _Format) -> Array:
        parts = self.take(2 * count, format)
        return parts[::2] + 1j * parts[1::2]

    def indices(self, count: int, format: _Format, highest: int) -> Array:
        start, numbers = self.next, self.take(count, format)
        if not (valid := is_whole(numbers, 1, highest)).all():
            first = int(np.argmin(valid))
            line = self.lines.number(start + first // format.per_line)
            damaged(f"{numbers[first]:g} on line {line} is not an index from 1 to {highest:,}")
        return numbers.astype(np.int64) - 1


def read(path: Path, doubts: list[str]) -> Stored:
    text = read_text(path)
    lines = Lines(text)
    at = _size_line(lines)
    size = _SIZE.match(lines.all[at]) if at else None
    assert at and size
    kind = size[1].lower()
    rows, columns, count = map(int, size.groups()[1:])
    _require_values(kind)
    require_shape((rows, columns), sparse=True)
    line = "".join(lines.all[at + 1 : at + 2]).replace(" ", "")
    formats = [*map(_Format.of, _FORMAT.finditer(line))]
    if len(formats) < 3:
        damaged(f"line {lines.number(at + 1)} lacks three formats like (16I5) and (5E15.8)")
    has_loads = any(word.strip("0") for word in lines.all[at - 1].split()[4:5])
    # Right-hand sides add a line to the header.
    blocks = _Blocks(lines, at + (3 if has_loads else 2), doubts)
    starts = blocks.indices(columns + 1, formats[0], count + 1)
    take = blocks.complex if kind[0] == "c" else blocks.take
    indices, values = blocks.indices(count, formats[1], rows), take(count, formats[2])
    in_order = not starts[0] and starts[-1] == count and np.all(np.diff(starts) >= 0)
    if not in_order or (kind[1] in _SYMMETRIES and rows != columns):
        damaged(f"its columns do not agree with the type and size on line {lines.number(at)}")
    M = from_columns(values, indices, starts, (rows, columns))
    sides = _FULL_SIDES.match(lines.all[at + 2]) if has_loads and len(formats) > 3 else None
    # They follow each other without a new line, so all are read to get the first.
    load = take(rows * int(sides[1]), formats[3])[:rows, None] if sides else None
    doubt_last_number(text, doubts)
    return Stored(mirrored(M, _SYMMETRIES.get(kind[1], "general")), load=load)


def _require_values(kind: str) -> None:
    """Refuse the types that hold no assembled matrix."""
    faults = ["a pattern without values"] if kind[0] in "pq" else []
    faults += ["in elemental form"] if kind[2] == "e" else []
    if faults:
        raise Unreadable(
            f"is a Harwell-Boeing matrix of type {kind.upper()}, which is {' and '.join(faults)}. "
            "A model needs assembled matrices, such as those of type RSA or RUA"
        )
