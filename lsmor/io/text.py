"""Text and numbers as Windows, Fortran and spreadsheets write them."""

import codecs
import gzip
import math
import re
import zlib
from functools import cached_property
from pathlib import Path

from lsmor.io.archive import Unreadable, damaged, require_memory

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_LOOKALIKES = str.maketrans("−–\xa0\u202f\u2009", "--   ", "\ufeff\u200b")
_LOOKALIKES |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms
# Fortran writes D or Q for E, and leaves the letter out if the exponent has three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[edq]([+-]?\d+))?|([+-]?\d*\.\d+)([+-]\d{3})", re.I | re.A
)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.I | re.A)
# A byte that is not UTF-8 is read as Latin-1, which has the µ of LTspice and keeps names apart.
_LOOKALIKES |= {0xDC00 + byte: _LOOKALIKES.get(byte, byte) for byte in range(0x80, 0x100)}
_CHUNK = 2**24
# Enough to get past a licence or a banner of comments.
_HEAD_BYTES = 2**16


class Head:
    """The start of a file, by which its format is recognised. Binary data has no ``text``."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self.data = file.read(_HEAD_BYTES)

    @cached_property
    def text(self) -> str:
        return read_head(self.path)


def read_text(path: Path) -> str:
    """The text of a file, which may be gzipped, with \\n for line ends."""
    return _decode(_read_bytes(path))


def read_head(path: Path) -> str:
    """The first lines of a file, or nothing if it cannot be read."""
    try:
        with gzip.open(path) if _is_gzipped(path) else path.open("rb") as file:
            return _decode(file.read(_HEAD_BYTES))
    except (OSError, EOFError, zlib.error, Unreadable):
        return ""


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _read_bytes(path: Path) -> bytes:
    require_memory(2 * path.stat().st_size)
    if not _is_gzipped(path):
        return path.read_bytes()
    chunks: list[bytes] = []
    try:
        with gzip.open(path) as file:
            while chunk := file.read(_CHUNK):
                require_memory(2 * (len(chunks) * _CHUNK + len(chunk)))
                chunks.append(chunk)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        damaged("it does not unzip")
    return b"".join(chunks)


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    text = data.decode(encoding, errors).removesuffix("\x1a")
    if "\0" in text:
        raise Unreadable("is neither text nor a binary format that lsmor reads, or is damaged")
    if not text.isascii():
        text = text.translate(_LOOKALIKES)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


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
