"""One dense matrix as a table of text, a row to a line."""

import csv
import io
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lsmor.io.archive import Stored, Unreadable
from lsmor.io.cells import Row, decimal_mark, is_label, is_number, value
from lsmor.io.numbers import not_a_number
from lsmor.linalg.matrices import Array

COMMENT = re.compile(r"\s*(%|!|//|```|#(?![A-Z/0]+[!?]|N/A|NV|##))")  # but not #N/A or #DIV/0!
_QUOTED = re.compile(r'"[^"]*"')
_WITH_DECIMAL_COMMA = r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?"
_COMMA_NUMBERS = re.compile(rf"{_WITH_DECIMAL_COMMA}( +{_WITH_DECIMAL_COMMA})*")
# This many characters show the titles and the spelling of a long table.
_SAMPLE = 2**14

# It is asked only where a table is ambiguous, since the answer takes reading other files.
Question = Callable[[], bool]


def read(text: str, doubts: list[str], neighbours_use_commas: Question) -> Stored:
    M = parse(text, doubts, neighbours_use_commas)
    return Stored(M, form="table", empty=_empty_parts(text), headings=_headings(text, M.shape[1]))


def parse(text: str, doubts: list[str], neighbours_use_commas: Question) -> Array:
    """The matrix in ``text``, without its titles and labels.

    Lines like 1,5 are two columns, or one with a decimal comma. Then the other tables of the model
    decide: ``neighbours_use_commas`` tells whether they have decimal commas or semicolons.
    """
    cut = text.find("\n", _SAMPLE)
    if cut > 0 and (rest := _plain(text[cut:])) is not None:
        own: list[str] = []
        # The start may be all titles, or be spelled otherwise.
        with suppress(Unreadable, ValueError):
            matrix = np.vstack([_parse(text[:cut], own, neighbours_use_commas), rest])
            doubts += own
            return matrix
    return _parse(text, doubts, neighbours_use_commas)


def _plain(text: str) -> Array | None:
    """The fast way, for numbers with decimal points between commas or blanks. Otherwise None."""
    if text.isspace() or ("," in text and "." not in text):
        return None
    try:
        data = io.BytesIO(text.encode("ascii"))
        return np.loadtxt(data, delimiter="," if "," in text else None, comments=None, ndmin=2)
    except ValueError:
        return None


def _parse(text: str, doubts: list[str], neighbours_use_commas: Question) -> Array:
    rows, separator = cells_of(text, neighbours_use_commas)
    return numbers_in(_without_labels(rows, doubts), separator, doubts)


def cells_of(text: str, neighbours_use_commas: Question) -> tuple[list[Row], str]:
    """The rows that are neither empty nor comments, and what separates their cells."""
    lines = _lines(text)
    separator = _separator(list(lines.values()), neighbours_use_commas)
    rows = [Row(line, split(content, separator)) for line, content in lines.items()]
    return [row for row in rows if any(row.cells)], separator


def numbers_in(rows: list[Row], separator: str, doubts: list[str]) -> Array:
    if not rows:
        raise Unreadable("holds no numbers")
    mark = decimal_mark(rows, separator, doubts)
    matrix = np.empty((len(rows), len(rows[0].cells)))
    for target, (line, cells) in zip(matrix, rows, strict=True):
        if len(cells) != len(target):
            raise Unreadable(
                f"has {len(cells)} entries on line {line} and {len(target)} on line "
                f"{rows[0].line}. Write each row of the matrix in full on one line"
            )
        values = [value(cell, mark) for cell in cells]
        if None in values:
            raise not_a_number(cells[values.index(None)], line)
        target[:] = values
    return matrix


def _empty_parts(text: str) -> tuple[int, int]:
    """How many rows, and columns at the edges, hold only separators."""
    last = next(filter(_has_cells, reversed(text.split("\n")))).replace('""', "").replace(" ", "")
    rows = re.findall(r'^[ "]*[,;][,; "]*$', text, re.M)
    return len(rows), len(last) - len(last.strip(",;|\t"))


def _headings(text: str, width: int) -> tuple[str, ...] | None:
    """The names of several columns. Between blanks, they could not be told from a title."""
    for line in _lines(text[:_SAMPLE]).values():
        for cells in (split(line, separator) for separator in "\t;,"):
            if len(set(cells)) == len(cells) == width > 1 and all(map(is_label, cells)):
                return tuple(cells)
    return None


def uses_commas(text: str) -> bool:
    """Whether a table shows by itself that it comes from where commas are decimal."""
    lines = list(_lines(text).values())
    separator = _separator(lines, lambda: False)
    last = lines[-3:]  # below any titles
    commas = separator != "," and any(re.search(r"\d,\d", line) for line in last)
    return commas or (separator == ";" and "." not in "".join(last))


def _lines(text: str) -> dict[int, str]:
    numbered = enumerate(text.split("\n"), 1)
    return {k: line for k, line in numbered if _has_cells(line)}


def _has_cells(line: str) -> bool:
    return bool(line.strip(" \t,;")) and not COMMENT.match(line)


def _separator(lines: list[str], neighbours_use_commas: Question) -> str:
    """Judged by the lines that have no words, since titles hold any punctuation."""
    plain = [line for line in lines if not re.search(r"[^\W\d_eEdDqQ]", line)] or lines[-1:]
    plain = [_QUOTED.sub("0", line).strip() for line in plain if re.search(r"\d", line)]
    for separator in ";|\t":
        inside = [line.rstrip(separator) for line in plain if separator in line.rstrip(separator)]
        if inside and not (separator == "\t" and _tabs_are_padding(plain)):
            return separator
    plain = [line.rstrip(";") for line in plain]
    if not any("," in line for line in plain):
        return " "
    if not all(_COMMA_NUMBERS.fullmatch(line) for line in plain):
        return ","
    # As columns these would be ragged, or have spaces in them, or leading zeros.
    evident = any("," not in line or " " in line or re.search(r",0\d", line) for line in plain)
    return " " if evident or neighbours_use_commas() else ","


def _tabs_are_padding(lines: list[str]) -> bool:
    """Whether commas or spaces separate numbers too. In 1 234,5 the space groups digits."""
    text = "\n".join(lines)
    return ",\t" in text or ("," not in text and bool(re.search(r"[\d.] +[-+.\d]", text)))


def split(line: str, separator: str) -> list[str]:
    line = line.rstrip(" \t;")
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_labels(rows: list[Row], doubts: list[str]) -> list[Row]:
    """Drop titles above the matrix, and labels or empty columns to its left."""
    width = len(rows[-1].cells) if rows else 0
    header: list[str] = []
    while rows and is_title(rows[0].cells, width):
        header, rows = rows[0].cells, rows[1:]
    while rows and not any(row.cells[0] for row in rows):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    if len(rows) > 1 and not rows[0].cells[0] and _is_index(rows[0].cells[1:]):
        header, rows = rows[0].cells, rows[1:]
    if len(header) > width > 0 and all(re.fullmatch(r"[^\W\d]+\d+", cell) for cell in header):
        doubts.append(f"has {len(header)} column names but only {width} columns of numbers")
    if is_shuffled(header):
        doubts.append(
            "has numbered column names that are out of order. The columns were read as they "
            "stand, so sort them if that is wrong"
        )
    first = [row.cells[0] for row in rows]
    indexed = len(header) == width and header[:1] == [""] and _is_index(first)
    if width > 1 and (indexed or all(map(is_label, first))):
        return [Row(line, cells[1:]) for line, cells in rows]
    if len(rows) > 1 and width > 2 and rows[0].cells[0] == "0" and _is_index(rows[0].cells):
        doubts.append(
            "starts with the row 0, 1, 2, ..., which was read as numbers. If it is the header "
            "that pandas writes, save with header=False"
        )
    return rows


def is_title(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    if not any(map(is_number, filled)):
        return any(map(is_label, filled))
    # A row whose first number is mistyped has no words, and the width of the others.
    words = any(re.search(r"[^\W\d_]{3}", cell) and not is_number(cell) for cell in filled)
    return is_label(filled[0]) and words and len(cells) != width


def is_shuffled(header: list[str]) -> bool:
    """Whether it reads like x1, x10, x2, as after sorting by name."""
    names = [match for cell in header if (match := re.fullmatch(r"(\D+)(\d{1,9})", cell))]
    numbers = [int(name[2]) for name in names]
    return len({name[1] for name in names}) == 1 and numbers != sorted(numbers)


def _is_index(cells: list[str]) -> bool:
    """Whether they count up from 0 or from 1."""
    return any(cells == [str(k + start) for k in range(len(cells))] for start in (0, 1))
