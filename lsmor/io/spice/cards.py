"""The statements of a netlist, which SPICE calls cards: joined, in lower case, with includes."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from lsmor.errors import InputError
from lsmor.io.archive import Unreadable
from lsmor.io.refusals import refuse_encrypted
from lsmor.io.text import Head, read_text
from lsmor.systems.parsing import shown

# A few nested includes or subcircuits can expand to any size. This many cards take about 5 GiB.
MOST_CARDS = 10_000_000
# Far deeper than any design, and well within Python's stack.
DEEPEST_NESTING = 100

_COMMENT = re.compile(r";|(?:^|\s)(?:\$|//)")
_INCLUDE = re.compile(
    r"""\.(inc|incl|include|lib)\s+(?:"([^"]+)"|'([^']+)'|(.+?))(?:(?<!\s)\s+([^\s"']+))?""", re.I
)
_KEY = re.compile(r"(?<![^\s,:}')])([a-z_]\w*)\s*=(?!=)")
_WORD = re.compile(r"""\{(?:[^{}]|\{[^{}]*\})*\}|'[^']*'|"[^"]*"|[^\s,(){}'"]+|[{}'"]""")
_PUNCTUATION = re.compile(r"""[=,(){}'"]""")
_VALUE = r"(?:\w+\s*=\s*)?(?:[-+]?\.?\d\S*|[{'].*)"
# Enough of the grammar to tell an element from a sentence.
ELEMENT = re.compile(
    rf"(?:[rlck]\S*(?:\s+\S+){{2}}\s+{_VALUE}(?:\s+\w+=\S+)*"
    rf"|[vi]\S*(?:\s+\S+){{2}}\s+(?:{_VALUE}|(?:dc|ac|pulse|pwl|sin)\b.*))",
    re.I,
)
_NUMBERED = re.compile(r"(?:x|[a-z]+[\d_])\S*(?:\s+\S+){2,}", re.I)


class Card(NamedTuple):
    text: str
    path: Path
    line: int

    @property
    def name(self) -> str:
        return self.text.split(None, 1)[0]

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}.")

    def fields(self) -> tuple[list[str], dict[str, str]]:
        """The leading words, and the assignments that follow. An expression is one word."""
        if not _PUNCTUATION.search(self.text):
            return self.text.split(), {}
        head, *rest = _KEY.split(self.text)
        values = (value.strip(" \t,") for value in rest[1::2])
        return _WORD.findall(head), dict(zip(rest[::2], values, strict=True))


def read_cards(path: Path, notes: list[str]) -> list[Card]:
    """The cards up to .end, without the title and without .control blocks."""
    cards = list(_statements(path))
    if cards and _is_title(cards[0]):
        title = cards.pop(0)
        if ELEMENT.fullmatch(title.text) and _shares_a_net(title, cards):
            notes.append(
                f"Line 1, {shown(title.text)}, is the title and so is ignored, as in SPICE. If it "
                "is an element, put a comment line above it."
            )
    end = next((k for k, card in enumerate(cards) if card.text.lower() == ".end"), len(cards))
    if rest := cards[end + 1 :]:
        notes.append(f"The netlist goes on after .end, at line {rest[0].line}. That is ignored.")
    return _Includes().resolve(cards[:end], ())


def _is_title(card: Card) -> bool:
    """Line 1 is the title. After blank lines, the first card is one if it can be nothing else."""
    if card.text.startswith("."):
        return card.name.lower() == ".title"
    return card.line == 1 or not (ELEMENT.fullmatch(card.text) or _NUMBERED.fullmatch(card.text))


def _shares_a_net(title: Card, cards: list[Card]) -> bool:
    """Tells an element from a title that only looks like one, such as "Ladder of length 10"."""
    nets = set(title.text.lower().split()[1:3])
    return any(nets.intersection(card.text.lower().split()) for card in cards)


def _plain_text(path: Path) -> str:
    try:
        text = read_text(path)
    except Unreadable:
        refuse_encrypted(Head(path).data.decode("latin-1"))  # a cipher need not be text
        raise
    refuse_encrypted(text)
    return text


def _statements(path: Path) -> Iterator[Card]:
    parts: list[str] = []
    start = 0
    for number, whole in enumerate(_plain_text(path).split("\n"), 1):
        line = _COMMENT.split(whole, maxsplit=1)[0].strip()
        if not line or line[0] == "*":
            if not start and whole.strip():  # a comment can be the title
                start = number
                yield Card(".title", path, number)
            continue
        if line[0] == "+" and parts:
            parts.append(line[1:])
            continue
        if parts:
            yield Card(" ".join(parts), path, start)
        parts, start = [line], number
    if parts:
        yield Card(" ".join(parts), path, start)


class _Includes:
    """Each file is read once, however often it is included."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, str], list[Card]] = {}

    def resolve(self, cards: list[Card], above: tuple[tuple[str, str], ...]) -> list[Card]:
        resolved: list[Card] = []
        remaining = iter(cards)
        for card in remaining:
            command = card.name.lower() if card.text[0] == "." else ""
            if command == ".control":
                _block(card, remaining, ".endc")
            elif command == ".lib" and len(card.text.split()) == 2 and _has_sections(cards):
                _block(card, remaining, ".endl")  # a section counts only where it is called
            elif command in (".inc", ".incl", ".include", ".lib"):
                included = self._included(card, above)
                if len(resolved) + len(included) > MOST_CARDS:
                    raise card.error(f"the included files hold more than {MOST_CARDS:,} lines")
                resolved += included
            elif command not in (".end", ".title"):
                resolved.append(Card(card.text.lower(), card.path, card.line))
        return resolved

    def _included(self, card: Card, above: tuple[tuple[str, str], ...]) -> list[Card]:
        path, section = _target(card)
        key = os.path.realpath(path), section
        if key in above:
            raise card.error(f"{path} includes itself")
        if len(above) >= DEEPEST_NESTING:
            raise card.error(f"includes are nested more than {DEEPEST_NESTING} deep")
        if key not in self._known:
            try:
                cards = list(_statements(path))
            except Unreadable as problem:
                raise card.error(f"the included file {path} {problem}") from None
            except OSError as problem:
                raise card.error(f"the included file {path} cannot be read: {problem}") from None
            cards = _section(cards, section, card) if section else cards
            self._known[key] = self.resolve(cards, (*above, key))
        return self._known[key]


def _target(card: Card) -> tuple[Path, str]:
    """The file that a card includes, and the section of a library."""
    found = _INCLUDE.fullmatch(card.text)
    if not found:
        raise card.error(f"{card.name} needs the name of a file")
    name, section = found[2] or found[3] or found[4], found[5] or ""
    if section and found[1].lower() != "lib":
        name, section = f"{name} {section}", ""
    path = card.path.parent / os.path.expanduser(name.replace("\\", "/"))
    if not os.path.isfile(path) and os.path.isdir(path.parent):  # Windows ignores letter case
        twins = [
            other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()
        ]
        path = twins[0] if len(twins) == 1 else path
    if not os.path.isfile(path):
        raise card.error(f"the included file {path} does not exist")
    return path, section.lower()


def _has_sections(cards: list[Card]) -> bool:
    return any(card.text[:5].lower() == ".endl" for card in reversed(cards))


def _section(cards: list[Card], name: str, caller: Card) -> list[Card]:
    remaining = iter(cards)
    for card in remaining:
        if card.text.lower().split() == [".lib", name]:
            return _block(card, remaining, ".endl")
    raise caller.error(f"the library has no section {shown(name)}")


def _block(start: Card, remaining: Iterator[Card], end: str) -> list[Card]:
    """Take the cards up to ``end``."""
    inside: list[Card] = []
    for card in remaining:
        if card.name.lower() == end:
            return inside
        inside.append(card)
    raise start.error(f"{start.name} has no {end}")
