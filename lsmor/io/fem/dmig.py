"""Nastran's DMIG cards, in a punch file or among other bulk data.

One card gives the form and type of a matrix. Each further card of that name gives a column, as grid
and component, and then four fields for each entry: grid, component, real and imaginary part. The
last two may also be an amplitude and a phase in degrees.
"""

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lsmor.io.archive import Archive, Stored, Unreadable, damaged, is_whole, mirrored, require_shape
from lsmor.io.dofs import LAST_DIRECTION, LAST_NODE, keys_of, nodes_of
from lsmor.io.fem import entries, nastran
from lsmor.io.fem.nastran import NUMBERED, RECTANGULAR, SQUARE, SYMMETRIC
from lsmor.io.numbers import as_finite, doubt_last_number, not_a_number
from lsmor.io.text import Head, numbered, read_text
from lsmor.linalg.matrices import Array

_START = re.compile(r"^ {0,4}(DMIG\*?[ ,\t]|BEGIN +BULK)", re.I | re.M)
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")  # 1.5+3 is 1500


class _NotANumber(Exception):
    pass


def recognises(head: Head) -> bool:
    """The cards may come after a whole mesh, far from the start."""
    named = re.search(r"\.(pch|bdf|nas|blk|dmig)(\.gz)?$", head.path.name, re.I)
    return bool(_START.search(head.text) or (named and head.data))


def read(path: Path) -> Archive:
    text, archive = read_text(path).upper(), Archive("Nastran DMIG")
    matrices: dict[str, _Matrix] = defaultdict(_Matrix)
    for line, fields in _cards(text):
        try:
            matrices[fields[0].strip()].add(fields, line)
        except _NotANumber as error:
            lines = (k for k, content in numbered(text, "$") if k >= line and str(error) in content)
            raise not_a_number(str(error), next(lines, line)) from None
    if not matrices:
        raise Unreadable(
            "is a deck of Nastran without DMIG cards. Run it with PARAM,EXTOUT,DMIGPCH, and load "
            "the .pch file that it writes"
        )
    for name, matrix in matrices.items():
        if not matrix.form:
            damaged(f"{name} on line {matrix.cards[3]:.0f} has no card that gives its form")
        if matrix.numbers:
            archive.add(name, matrix.stored)
    doubts: list[str] = []
    # ENDDATA shows that the file is whole. A few lines of comment may follow it.
    if "ENDDATA" not in text[-200:]:
        doubt_last_number(text, doubts)
        if [*matrices.values()][-1].lacks_last_diagonal():
            doubts.append("ends in a column without its diagonal, and may have been cut short")
    archive.notes += [f"It {doubt}." for doubt in doubts]
    return nastran.with_roles(archive)


def _cards(text: str) -> Iterator[tuple[int, list[str]]]:
    """The first line and the fields of each DMIG card, with those of its continuations."""
    first = 0
    card: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if "$" in line:
            line = line.partition("$")[0]
        if not line or line.isspace():
            continue
        keyword, fields = _fields(line)
        if not keyword or keyword[0] in "*+":
            if card:
                card += fields
            continue
        if card:
            yield first, card
        first = number
        card = fields if keyword in ("DMIG", "DMIG*") else []
        if keyword == "ENDDATA":
            break
        if keyword == "INCLUDE":
            raise Unreadable(
                f"includes another file on line {number}, which may hold more of its matrices. "
                "Load the file with the DMIG cards by itself"
            )
    if card:
        yield first, card


def _fields(line: str) -> tuple[str, list[str]]:
    """A line has eight fields, or four large ones if its keyword has a star."""
    if "," in line:
        keyword, *fields = line.split(",")
        count = 4 if "*" in keyword else 8
        # One more field is the mark of a continuation. A longer line simply runs on.
        fields = fields if len(fields) > count + 1 else fields[:count]
        return keyword.strip(), fields + [""] * (-len(fields) % count)
    line = line.expandtabs(8)
    keyword = line[:8].strip()
    if "*" in keyword:
        return keyword, [line[8:24], line[24:40], line[40:56], line[56:72]]
    return keyword, [line[start : start + 8] for start in range(8, 72, 8)]


def _numbers(words: list[str]) -> list[float]:
    """A blank field is zero."""
    try:
        joined = ",".join(words)
        numbers = [*map(float, joined.replace("D", "E").split(","))]
        if "_" not in joined and math.isfinite(sum(numbers)):  # Python reads 1_0 as ten
            return numbers
    except ValueError:
        pass
    numbers = []
    for word in map(str.strip, words):
        if (number := as_finite(_BARE_EXPONENT.sub("E", word) or "0")) is None:
            raise _NotANumber(word)
        numbers.append(number)
    return numbers


class _Matrix:
    def __init__(self) -> None:
        self.form = 0  # until the card that gives it is read
        self.width = 0
        self.is_complex = self.is_polar = False
        self.numbers = array("d")  # grid, component and value of each entry
        self.seconds: dict[int, list[float]] = {}  # fourth fields, by the first entry of a card
        self.cards = array("d")  # grid, component, number of entries and line of each column

    def add(self, fields: list[str], line: int) -> None:
        """Take one card. Once each fourth field is set aside, the rest come in threes."""
        grid, component = _numbers(fields[1:3])
        if grid == 0:
            self._start([*fields, *[""] * 4], line)  # a large card may end after its first line
            return
        seconds = [*fields[7::4], ""]
        del fields[3::4]
        while len(fields) > 3 and not "".join(fields[-3:]).strip():
            del fields[-3:]
        values = fields[5::3]
        if (self.is_complex or not self.form) and "".join(seconds).strip():
            self.seconds[len(self.numbers) // 3] = _numbers(seconds[: len(values)])
            values = [first + second for first, second in zip(values, seconds, strict=False)]
        if not all(map(str.strip, values)):
            damaged(f"the card on line {line} has an entry without a value")
        self.numbers.extend(_numbers(fields[3:]))
        self.cards.extend((grid, component, len(fields) // 3 - 1, line))

    def _start(self, fields: list[str], line: int) -> None:
        form, type, polar, width = _numbers([fields[2], fields[3], fields[5], fields[7]])
        if self.form:
            damaged(f"line {line} starts a second matrix named {fields[0].strip()}")
        known = form in (SQUARE, RECTANGULAR, SYMMETRIC, NUMBERED) and type in (1, 2, 3, 4)
        if not known or not 0 <= width <= LAST_NODE:
            damaged(f"line {line} does not give the form, the type and the size of a matrix")
        self.form, self.is_complex, self.width = int(form), type > 2, int(width)
        self.is_polar = polar > 0

    def lacks_last_diagonal(self) -> bool:
        if self.form != SYMMETRIC or not self.cards:
            return False
        grid, component, count, _ = self.cards[-4:]
        column = self.numbers[len(self.numbers) - 3 * int(count) :]
        return (grid, component) not in zip(column[::3], column[1::3], strict=True)

    def stored(self) -> Stored:
        table = np.array(self.numbers).reshape(-1, 3)
        cards = np.array(self.cards).reshape(-1, 4)
        cards = np.repeat(cards, cards[:, 2].astype(int), axis=0)
        lines = cards[:, 3].astype(int)
        rows, columns = _keys(table, lines), _keys(cards, lines)
        is_square = self.form in (SQUARE, SYMMETRIC)
        by_keys = entries.by_keys if is_square else self._rectangular
        M, keys, *_ = by_keys(self._values(table[:, 2]), rows, columns)
        entries.require_distinct(M, lambda k: int(lines[k]))
        if self.form == SYMMETRIC and entries.paired_share(M) < 1:
            M = mirrored(M)
        return Stored(M, keys, form="square" if is_square else "sized")

    def _values(self, firsts: Array) -> Array:
        if not self.is_complex:
            return firsts
        seconds = np.zeros(len(firsts))
        for start, numbers in self.seconds.items():
            seconds[start : start + len(numbers)] = numbers
        return firsts * np.exp(1j * np.radians(seconds)) if self.is_polar else firsts + 1j * seconds

    def _rectangular(self, values: Array, rows: Array, columns: Array) -> Stored:
        keys, i = np.unique(rows, return_inverse=True)
        j = np.unique(columns, return_inverse=True)[1]
        width = j.max() + 1
        if self.form == NUMBERED and columns.max() < keys_of(self.width + 1, 0):
            j, width = nodes_of(columns) - 1, self.width
        require_shape((len(keys), width), sparse=True)
        return Stored(sp.coo_array((values, (i, j)), shape=(len(keys), width)), keys)


def _keys(table: Array, lines: Array) -> Array:
    valid = is_whole(table[:, 0], 1, LAST_NODE) & is_whole(table[:, 1], 0, LAST_DIRECTION)
    if not valid.all():
        damaged(f"the card on line {lines[np.argmin(valid)]} has a wrong grid or component")
    return keys_of(table[:, 0], table[:, 1])
