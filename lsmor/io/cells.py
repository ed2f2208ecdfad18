"""What one cell of a table holds: a number with a decimal point or comma, or a label."""

import re
from typing import NamedTuple

from lsmor.io.numbers import as_number

# It starts unlike a number, has four letters in a row, or is a ruled line.
_WORDS = re.compile(r"[^\d+\-.,#*]|.*[^\W\d_]{4}|[-=*]{3,}$")
_MISSING = re.compile(r"n/?a|null|none|missing|\?", re.I)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ’]\d{3})+(,\d*)?"),
}
# As in 1,234, where the mark may as well separate thousands.
_THREE_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return value(cell, ".") is not None or value(cell, ",") is not None


def is_label(cell: str) -> bool:
    """Whether it reads like words. A mistyped number is an error, and never a label."""
    return bool(_WORDS.match(cell)) and not is_number(cell) and not _MISSING.fullmatch(cell)


def decimal_mark(rows: list[Row], separator: str, doubts: list[str]) -> str:
    marked = [(line, cell) for line, cells in rows for cell in cells if "," in cell or "." in cell]
    for _, cell in marked:
        fitting = [mark for mark in ".," if value(cell, mark) is not None]
        if len(fitting) == 1:
            return fitting[0]
    if not marked:
        return "."
    line, cell = marked[0]
    mark = "," if "," in cell else "."
    if _THREE_DECIMALS.fullmatch(cell) and (mark == ",") != (separator == ";"):
        doubts.append(
            f"has {cell} on line {line}, which was read as {cell.replace(',', '.')} and not as "
            "thousands. If that is wrong, export it without thousands separators"
        )
    return mark


def value(cell: str, mark: str) -> float | None:
    if mark == "." and (number := as_number(cell)) is not None:
        return number
    if _GROUPED[mark].fullmatch(cell):
        return float(re.sub(rf"[^\d{mark}-]", "", cell).replace(",", "."))
    return as_number(cell.replace(",", ".")) if mark == "," and "." not in cell else None
