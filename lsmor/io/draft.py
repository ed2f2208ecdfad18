"""A model on its way from the variables of another program's file to a system."""

from dataclasses import dataclass
from typing import Any

from lsmor.io.archive import Archive, Stored, Unreadable
from lsmor.io.contents import Request
from lsmor.linalg.matrices import Array, Matrix


@dataclass
class Draft:
    """For each role, ``sources`` has its variable, ``stored`` what the file holds, and ``found``
    the matrix as it stands so far.

    ``main`` is the role A or K. ``keys`` are those of its rows, if the files give nodes.
    """

    archive: Archive
    request: Request
    sources: dict[str, str]
    stored: dict[str, Stored]
    found: dict[str, Matrix]
    main: str
    keys: Array | None = None
    # The `Motions` of a CalculiX job, whose nodes may be tied, expanded or in local axes.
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

    def keys_for(self, port: str, instead: str = "") -> Array:
        """The keys on which a port relies. ``instead`` is what the user may give without them."""
        if self.keys is None:
            raise Unreadable(
                f"does not say which row is at which node, as {port!r} needs. "
                f"{f'Give {instead}, or keep' if instead else 'Keep'} the .mapping file of Ansys "
                "or the .dof file of CalculiX beside it, under its stem"
            )
        if caveat := self.stored[self.main].caveat:
            self.doubt(caveat)
        return self.keys

    def doubt(self, note: str) -> None:
        if note not in self.archive.notes:
            self.archive.notes.append(note)
