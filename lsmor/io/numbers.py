"""Numbers in text. NumPy reads long runs of them, and a slower way knows more spellings."""

import io
import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from lsmor.io.archive import Unreadable, damaged
from lsmor.io.text import Lines, numbered
from lsmor.linalg.matrices import Array

# Fortran writes D or Q for E, and leaves the letter out if the exponent has three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[edq]([+-]?\d+))?|([+-]?\d*\.\d+)([+-]\d{3})", re.I | re.A
)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.I | re.A)
# Lines are converted this many at a time, so that their words never all exist at once.
_BATCH = 2**15
# A last number is taken as whole if it has as many characters from its point on as the one before,
# and more than this many. Short ones would be equally long by chance.
_SHORT_FRACTION = 6
# So many characters at the end of a file hold its last two values.
_TAIL = 400
_AFTER_POINT = re.compile(r"\.\d*(?:[ED][+-]?\d*)?", re.I)
NO_LINE_END = "has no line end after its last number, which may have been cut short"
_BLANK_FOR_PLUS = re.compile(r"(?<=[EDed]) (?=\d)")


def as_number(word: str) -> float | None:
    """The value of a word with a decimal point, or None if it is not a number."""
    if match := _NUMBER.fullmatch(word):
        return float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}")
    return float(word) if _NOT_FINITE.fullmatch(word) else None


def as_finite(word: str) -> float | None:
    number = as_number(word)
    return number if number is not None and math.isfinite(number) else None


def not_a_number(word: str, line: int) -> Unreadable:
    found = repr(word[:40]) if word else "an empty cell"
    return Unreadable(f"has {found} on line {line}, where a number should be")


def in_columns(text: str, width: int | None, comment: str, first_line: int = 1) -> Array:
    """Numbers between blanks, as one vector. If there is a ``width``, each line has that many."""
    if not re.search(rf"^[^\S\n]*[^{comment}\s]", text, re.M):
        return np.zeros(0)
    try:
        data = text.encode("ascii", "replace").replace(b"D", b"e").replace(b"d", b"e")
        table = np.loadtxt(io.BytesIO(data), comments=comment, ndmin=2)
        if width in (None, table.shape[1]) and np.isfinite(table).all():
            return table.ravel()
    except ValueError:
        pass
    numbers: list[float] = []
    for line, content in numbered(text, comment):
        words = content.split()
        if width not in (None, len(words)):
            damaged(f"line {line + first_line - 1} has {len(words)} fields and should have {width}")
        for word in words:
            # Fields are separated by spaces, so a comma is a decimal one.
            if (number := as_finite(word.replace(",", "."))) is None:
                raise not_a_number(word, line + first_line - 1)
            numbers.append(number)
    return np.array(numbers)


def in_fields(
    lines: Lines,
    chosen: Sequence[int],
    counts: Array,
    width: int,
    decimals: int = 0,
    scale: int = 0,
) -> Array:
    """Fortran's fields of one ``width``, which may touch. ``counts`` are those of each line.

    A field without a point has ``decimals`` implied. One without an exponent was multiplied by ten
    to the power of ``scale``.
    """
    parts = [np.zeros(0)]
    for start in range(0, len(chosen), _BATCH):
        batch = chosen[start : start + _BATCH]
        own = counts[start : start + _BATCH].tolist()
        parts.append(_batch(lines, batch, own, width, decimals, scale))
    return np.concatenate(parts)


def _batch(
    lines: Lines, chosen: Sequence[int], counts: list[int], width: int, decimals: int, scale: int
) -> Array:
    texts = [lines.all[index].rstrip() for index in chosen]
    if all(len(text) == count * width for text, count in zip(texts, counts, strict=True)):
        data = "".join(texts).encode("ascii", "replace").upper().replace(b"D", b"E")
        with suppress(ValueError):
            values = np.frombuffer(data, f"S{width}").astype(float)
            marks = [mark for mark, implied in ((b".", decimals), (b"E", scale)) if implied]
            is_explicit = all(data.count(mark) == len(values) for mark in marks)
            if is_explicit and b"_" not in data and np.isfinite(values).all():  # Python reads 1_0
                return values
    numbers: list[float] = []
    for index, text, count in zip(chosen, texts, counts, strict=True):
        words = _words(text, count, width)
        if len(words) != count:
            damaged(f"line {lines.number(index)} has {len(words)} fields and should have {count}")
        for word in words:
            if (number := as_finite(word)) is None:
                raise not_a_number(word, lines.number(index))
            has_exponent = not word.lstrip("+-").replace(".", "").isdecimal()
            shift = (0 if "." in word else decimals) + (0 if has_exponent else scale)
            numbers.append(number / 10.0**shift)
    return np.array(numbers)


def _words(text: str, count: int, width: int) -> list[str]:
    """Fortran ignores the rest of a line. Some programs, SciPy among them, ignore the width."""
    text, end = _BLANK_FOR_PLUS.sub("+", text), count * width
    fields = [text[start : start + width].lstrip() for start in range(0, end, width)]
    aligned = len(text) >= end and all(field and " " not in field for field in fields)
    return fields if aligned and not text[end : end + 1].strip() else text.split()


def doubt_last_number(text: str, doubts: list[str]) -> None:
    """For formats without an end mark. Programs write all their values with equally many digits."""
    if not text[-1:].strip():
        return
    tail = text[-_TAIL:]
    lengths = [len(fraction) for fraction in _AFTER_POINT.findall(tail)]
    is_like_previous = len(lengths) > 1 and _SHORT_FRACTION < lengths[-1] == lengths[-2]
    if not (is_like_previous and "." in tail.split()[-1]):
        doubts.append(NO_LINE_END)
