"""The integers and values of an OUTPUT4 file, whether it is text or binary."""

import re
import struct
from array import array
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lsmor.io.archive import damaged, read_bytes
from lsmor.io.numbers import in_fields
from lsmor.io.text import Head, Lines, read_text
from lsmor.linalg.matrices import Array

Values = Callable[[], Array]

_TITLE = re.compile(
    r"\s*(\d{1,16})(?:\s+|(?=-))(-?\d{1,16})\s+(\d\d?)\s+([1-4])([A-Z_]\w{0,7})\s*"
    r"(?:\(?(?:1P,?)?([1-9]\d?)[ED]([1-9]\d?)\.\d+\)?)?\s*(?:\|I16\s*)?",
    re.I | re.A,
)
# The values on a line and their width, where the title gives no format.
_USUAL_FORMAT = 5, 16
# A binary file starts with the length of its header: four integers and a name of two words.
_LAYOUTS = {
    struct.pack(f"{order}i", 6 * struct.calcsize(word)): (order, word)
    for order in "<>"
    for word in "iq"
}


class Header(NamedTuple):
    columns: int
    rows: int
    form: int
    type: int  # real or complex, each in single and then in double precision
    name: str

    @property
    def is_complex(self) -> bool:
        return self.type > 2

    @property
    def is_double(self) -> bool:
        return self.type % 2 == 0


class Text:
    """Lengths count words, of which a double has two. Only dense columns count values."""

    dense_words = string_words = 1

    def __init__(self, text: str) -> None:
        self._lines, self._next = Lines(text), 0
        self._kept, self._counts = array("q"), array("q")
        self._per_line, self._width = _USUAL_FORMAT

    @staticmethod
    def recognises(text: str) -> bool:
        return bool(_TITLE.fullmatch(text.lstrip().partition("\n")[0]))

    def place(self) -> str:
        return f"on line {self._lines.number(self._next - 1)}"

    def _line(self) -> str:
        self._skip(1)
        return self._lines.all[self._next - 1]

    def _skip(self, lines: int) -> None:
        self._next += lines
        if self._next > len(self._lines.all):
            damaged(f"it ends inside a matrix, {self.place()}")

    def header(self) -> Header | None:
        if self._next == len(self._lines.all):
            return None
        if not (title := _TITLE.fullmatch(self._line())):
            damaged(f"no matrix starts {self.place()}")
        columns, rows, form, type = map(int, title.groups()[:4])
        self._per_line, self._width = (int(title[6]), int(title[7])) if title[6] else _USUAL_FORMAT
        header = Header(columns, rows, form, type, title[5].upper())
        self.string_words = 2 if header.is_double else 1
        return header

    def column(self) -> Sequence[int]:
        return self.integers(3)

    def integers(self, count: int) -> Sequence[int]:
        words = self._line().split()
        if len(words) != count or not all(w.isdecimal() and len(w) < 17 for w in words):
            damaged(f"there should be {count} whole numbers {self.place()}")
        return [*map(int, words)]

    def keep(self, count: int) -> None:
        start, (full, rest) = self._next, divmod(count, self._per_line)
        self._skip(full + bool(rest))
        self._kept.extend(range(start, self._next))
        self._counts.extend([self._per_line] * full + ([rest] if rest else []))

    def finish(self) -> Values:
        """Skip the value of the column past the last, and hand over those that were kept."""
        self._skip(1)
        kept, counts, width = self._kept, np.array(self._counts), self._width
        self._kept, self._counts = array("q"), array("q")
        return lambda: in_fields(self._lines, kept, counts, width)


class Binary:
    """Each record stands between two copies of its length. A 64-bit word holds any value."""

    dense_words = string_words = 1

    def __init__(self, data: bytes) -> None:
        self._data = data
        # The cursor, and where the closing length of its record starts. None is open yet.
        self._at, self._end = 0, -4
        self._order, self._word = _LAYOUTS[data[:4]]
        self._word_bytes = struct.calcsize(self._word)
        self._kept = bytearray()

    @staticmethod
    def recognises(data: bytes) -> bool:
        if data[:4] not in _LAYOUTS:
            return False
        end = 4 + 6 * struct.calcsize(_LAYOUTS[data[:4]][1])
        return data[end : end + 4] == data[:4]

    def place(self) -> str:
        return f"at byte {self._at:,}"

    def _record(self) -> None:
        start = self._end + 4
        mark = self._data[start : start + 4]
        self._at = start + 4
        self._end = self._at + int.from_bytes(mark, "little" if self._order == "<" else "big")
        if len(mark) < 4 or self._data[self._end : self._end + 4] != mark:
            damaged(f"the record {self.place()} has no end")

    def _bytes(self, words: int) -> bytes:
        start, self._at = self._at, self._at + words * self._word_bytes
        if self._at > self._end:
            damaged(f"the record {self.place()} is shorter than its contents")
        return self._data[start : self._at]

    def header(self) -> Header | None:
        if self._end + 4 == len(self._data):
            return None
        self._record()
        columns, rows, form, type = self.integers(4)
        name = self._bytes(2).translate(None, b" \0").decode("latin-1").upper()
        if type not in range(1, 5) or self._at != self._end:
            damaged(f"no matrix starts {self.place()}")
        header = Header(columns, rows, form, type, name)
        self.dense_words = self.string_words = 2 if header.is_double and self._word == "i" else 1
        return header

    def column(self) -> Sequence[int]:
        if self._at != self._end:
            damaged(f"the record {self.place()} is longer than its contents")
        self._record()
        return self.integers(3)

    def integers(self, count: int) -> Sequence[int]:
        return struct.unpack(self._order + self._word * count, self._bytes(count))

    def keep(self, count: int) -> None:
        self._kept += self._bytes(count * self.string_words)

    def finish(self) -> Values:
        kept, self._kept = self._kept, bytearray()
        dtype = f"{self._order}f{self.string_words * self._word_bytes}"
        return lambda: np.frombuffer(kept, dtype).astype(float)


Stream = Text | Binary


def opened(path: Path) -> Stream:
    return Binary(read_bytes(path)) if Binary.recognises(Head(path).data) else Text(read_text(path))
