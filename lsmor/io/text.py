"""The text of a file, in any encoding and with any line ends, and its lines."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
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
# A byte that is not UTF-8 is read as Latin-1, which has the µ of LTspice and keeps names apart.
_LOOKALIKES |= {0xDC00 + byte: _LOOKALIKES.get(byte, byte) for byte in range(0x80, 0x100)}
# The free memory is checked again after unzipping this many bytes.
_CHUNK = 2**24
# Enough to get past a licence or a banner of comments.
_HEAD_BYTES = 2**16
# A format that shows in its first few lines looks at no more characters than this.
FIRST_LINES = 4096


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
    return _decode(_unzipped(path))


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


def _unzipped(path: Path) -> bytes:
    require_memory(2 * path.stat().st_size)  # the bytes, and then the text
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


class Lines:
    """The lines of a text that are not blank. `number` gives their place in the file."""

    def __init__(self, text: str) -> None:
        self._text = text
        self.all = list(filter(str.strip, text.split("\n")))

    def number(self, index: int) -> int:
        return line_number(self._text, min(index, len(self.all) - 1))


def numbered(text: str, comment: str | None = None) -> Iterator[tuple[int, str]]:
    """The lines that hold something before their comment, counted from 1."""
    for number, line in enumerate(text.split("\n"), 1):
        content = line.partition(comment)[0] if comment else line
        if content.strip():
            yield number, content


def line_number(text: str, index: int, comment: str | None = None) -> int:
    """Where the line stands that `numbered` gives at ``index``."""
    return next(islice(numbered(text, comment), max(index, 0), None), (1, ""))[0]
