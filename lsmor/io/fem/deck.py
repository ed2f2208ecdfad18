"""The input deck of a CalculiX job: its keywords, sets, nodes and elements.

Data lines stay text until something asks for them, so a large mesh costs little.
"""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lsmor.io.archive import MemberError, blamed
from lsmor.io.numbers import as_finite
from lsmor.io.text import read_text
from lsmor.linalg.matrices import Array

_KEYWORD = re.compile(r"^[ \t]*\*(?![ \t]*\*)(.*)", re.M)
_DEEPEST_INCLUDE = 9  # as in CalculiX
# Patterns for the TYPE of elements. CalculiX expands shells, membranes, beams and trusses into
# solids, whose nodes all keep the original's number in the export.
EXPANDED = r"S\d|M3D|B\d|T[23]D"
PLANE = "CAX|CPS|CPE"
# The keywords of CalculiX and Abaqus that tie nodes to others.
_TIES = (
    *("EQUATION", "TIE", "MPC", "RIGID BODY", "COUPLING", "KINEMATIC COUPLING"),
    *("DISTRIBUTING COUPLING", "PRE-TENSION SECTION", "CYCLIC SYMMETRY MODEL", "EMBEDDED ELEMENT"),
)


class Block(NamedTuple):
    """A keyword line and its data. CalculiX ignores blanks and the case of letters."""

    keyword: str
    options: dict[str, str]
    data: list[str]
    path: Path

    def lines(self) -> Iterator[list[str]]:
        for text in self.data:
            for line in text.upper().split("\n"):
                if (line := "".join(line.split()).rstrip(",")) and not line.startswith("**"):
                    yield line.split(",")

    def numbers(self, words: list[str], count: int) -> list[float]:
        """The first ``count`` fields. One that is empty or missing is zero."""
        values = []
        for word in (words + [""] * count)[:count]:
            if (value := as_finite(word or "0")) is None:
                raise self.error(f"{word[:40]!r} is not a number")
            values.append(value)
        return values

    def integers(self, words: list[str], count: int) -> list[int]:
        return [int(value) for value in self.numbers(words, count)]

    def error(self, problem: str) -> MemberError:
        return MemberError(
            f"{self.path} says what the export beside it means, but under *{self.keyword}, "
            f"{problem}. Restore the deck that CalculiX ran, or move it away."
        )


class Deck:
    """The blocks up to the end of the step that exports, whose procedure is ``export``.

    ``missing`` names the included files that are not there.
    """

    def __init__(self, path: Path, procedure: str) -> None:
        self.path = path
        self.missing: list[str] = []
        self.export: Block | None = None
        self._blocks: list[Block] = []
        self._read(path, 0)
        for k, block in enumerate(self._blocks):
            if block.keyword == procedure and block.options.get("SOLVER") == "MATRIXSTORAGE":
                self.export = block
            elif block.keyword == "ENDSTEP" and self.export:
                del self._blocks[k:]
                break

    def blocks(self, *keywords: str) -> list[Block]:
        return [block for block in self._blocks if block.keyword in keywords]

    def ties(self) -> list[str]:
        """Its keywords that tie nodes to others, as a message spells them."""
        return [f"*{words}" for words in _TIES if self.blocks(words.replace(" ", ""))]

    def element_blocks(self, types: str) -> list[Block]:
        """Those whose TYPE starts with the pattern ``types``."""
        return [b for b in self.blocks("ELEMENT") if re.match(types, b.options.get("TYPE", ""))]

    def elements(self, types: str) -> dict[int, list[int]]:
        """The nodes of each element, for types that have few enough for one line."""
        blocks = self.element_blocks(types)
        rows = (block.integers(words, len(words)) for block in blocks for words in block.lines())
        return {number: nodes for number, *nodes in rows}

    def element_nodes(self, types: str) -> set[int]:
        return {node for nodes in self.elements(types).values() for node in nodes}

    @property
    def nodes(self) -> list[int]:
        return [*self._nodes]

    def has_node(self, node: int) -> bool:
        return node in self._nodes

    def node_set(self, name: str) -> list[int]:
        return self.members(name, self._sets["NSET", name][0][1])

    def node_sets(self) -> list[str]:
        return [name for kind, name in self._sets if kind == "NSET"]

    def coordinates(self) -> tuple[Array, Array]:
        """The number and the position of every node, in the order of the deck."""
        lines = self._nodes.values()
        places = [block.numbers(words[1:], 3) for block, words in lines]
        return np.array(self.nodes, np.int64), np.reshape(places, (-1, 3))

    def position(self, node: int, asker: Block) -> Array:
        if node not in self._nodes:
            raise asker.error(f"the node {node} has no coordinates")
        block, words = self._nodes[node]
        return np.array(block.numbers(words[1:], 3))

    def members(self, word: str, asker: Block, kind: str = "NSET") -> list[int]:
        """The nodes, or for ELSET the elements, that a number or the name of a set stands for."""
        return self._members(word, asker, kind, len(self._blocks))

    def _members(self, word: str, asker: Block, kind: str, end: int) -> list[int]:
        """A set grows with each block that names it, and can include those defined above."""
        if word.isdecimal():
            return [int(word)]
        parts = [(k, block) for k, block in self._sets.get((kind, word), []) if k < end]
        if not parts and not self.missing:
            raise asker.error(f"there is no {kind} {word[:80]!r}")
        found: list[int] = []
        for k, block in parts:
            for words in block.lines():
                if block.keyword != kind:
                    found += block.integers(words, 1)
                elif "GENERATE" in block.options:
                    first, last, step = block.integers(words, 3)
                    found += range(first, last + 1, step or 1)
                else:
                    found += (n for w in words if w for n in self._members(w, block, kind, k))
        return list(dict.fromkeys(found))

    @cached_property
    def _sets(self) -> dict[tuple[str, str], list[tuple[int, Block]]]:
        kinds = {"NODE": "NSET", "NSET": "NSET", "ELEMENT": "ELSET", "ELSET": "ELSET"}
        sets: dict[tuple[str, str], list[tuple[int, Block]]] = {}
        for k, block in enumerate(self._blocks):
            if (kind := kinds.get(block.keyword)) and kind in block.options:
                sets.setdefault((kind, block.options[kind]), []).append((k, block))
        return sets

    @cached_property
    def _nodes(self) -> dict[int, tuple[Block, list[str]]]:
        lines = ((block, words) for block in self.blocks("NODE") for words in block.lines())
        return {block.integers(words, 1)[0]: (block, words) for block, words in lines}

    def _read(self, path: Path, depth: int) -> None:
        """An included file stands in place of its line, so it may go on with a block's data."""
        with blamed(path):
            pieces = _KEYWORD.split(read_text(path))
        for k, piece in enumerate(pieces):
            if k % 2 == 0:
                if self._blocks:
                    self._blocks[-1].data.append(piece)
                continue
            keyword, *words = "".join(piece.upper().split()).split(",")
            block = Block(keyword, dict(word.partition("=")[::2] for word in words), [], path)
            if keyword != "INCLUDE":
                self._blocks.append(block)
            elif depth >= _DEEPEST_INCLUDE:
                raise block.error(f"files include each other more than {_DEEPEST_INCLUDE} deep")
            elif included := self._included(piece, path):
                self._read(included, depth + 1)

    def _included(self, line: str, parent: Path) -> Path | None:
        """CalculiX looks from the folder in which it runs, which is taken to be the deck's."""
        name = line.partition("=")[2].strip().replace("\\", "/")
        name = name.split('"')[1] if '"' in name else "".join(name.split()).partition(",")[0]
        # A job that was moved keeps the absolute paths of the machine that ran it.
        files = self.path.parent / name, parent.parent / name, self.path.parent / Path(name).name
        if not (found := next((file for file in files if file.is_file()), None)):
            self.missing.append(name)
        return found
