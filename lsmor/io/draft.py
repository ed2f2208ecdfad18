"""A model on its way from the variables of another program's file to a system."""

from dataclasses import dataclass
from typing import Any

from lsmor.io.archive import Archive, Stored
from lsmor.io.contents import Request
from lsmor.linalg.matrices import Array, Matrix


@dataclass
class Draft:
    """By role: its name in ``sources``, what was ``stored``, and the matrix as ``found`` so far.

    ``main`` is the role A or K. ``keys`` are those of its rows, if the files give nodes.
    """

    archive: Archive
    request: Request
    sources: dict[str, str]
    stored: dict[str, Stored]
    found: dict[str, Matrix]
    main: str
    keys: Array | None = None
    # How the nodes of a CalculiX job follow its rows, where keys would mislead: a `Motions`.
    motions: Any = None

    @property
    def size(self) -> int:
        return int(self.found[self.main].shape[0])

    def is_square(self, role: str) -> bool:
        return role in self.found and bool(self.found[role].shape == self.found[self.main].shape)

    def move(self, role: str, to: str) -> None:
        self.found[to], self.sources[to] = self.found.pop(role), self.sources.pop(role)

    def remove(self, role: str) -> None:
        del self.found[role], self.sources[role]

    def doubt(self, note: str) -> None:
        if note not in self.archive.notes:
            self.archive.notes.append(note)
