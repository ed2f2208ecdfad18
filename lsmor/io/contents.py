"""What `load` is asked for, and what it finds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from lsmor.errors import InputError
from lsmor.io import naming
from lsmor.io.dofs import Unknowns

Ports = Sequence[str | int]


@dataclass(frozen=True)
class Request:
    """The arguments of `load`, checked. A port is a name, or a row counted from 0."""

    dt: float | None
    names: naming.Names
    inputs: Ports | None
    outputs: Ports | None
    physics: str | None
    # Whether a structure without ports will do, as it does for its modes.
    portless: bool
    # The name of each matrix of Z(s) by its weight, if the user gives them.
    terms: dict[Any, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Contents:
    """A model and how it was recognised.

    ``sources`` maps each role to its name in the file, ``version`` is None unless lsmor wrote the
    file, and ``notes`` are the doubts that `load` warns of. ``unknowns`` lead from the states of
    a finite-element export back to its mesh.
    """

    model: Any
    format: str
    sources: dict[str, str] = field(default_factory=dict)
    ignored: tuple[str, ...] = ()
    version: int | None = None
    notes: tuple[str, ...] = ()
    unknowns: Unknowns | None = None

    def rows(self) -> list[tuple[str, str]]:
        """A summary as labels and plain text."""
        version = f", lsmor format {self.version}" if self.version else ""
        pairs = self.sources.items()
        used = [role if role == name else f"{role} = {name}" for role, name in pairs]
        rows = [("format", self.format + version)]
        rows += [("recognised", naming.listed(used))] if used else []
        rows += [("unknowns", self.unknowns.summary())] if self.unknowns else []
        rows += [("ignored", naming.listed(list(self.ignored)))] if self.ignored else []
        return rows + [("note", note) for note in self.notes]


def as_ports(ports: Any, what: str) -> Ports | None:
    if ports is None:
        return None
    several = isinstance(ports, Iterable) and not isinstance(ports, str)
    ports = list(ports) if several else [ports]
    if not ports or any(isinstance(p, bool) or not isinstance(p, str | Integral) for p in ports):
        raise InputError(
            f"{what} must be a list of names or of rows, such as ['128:z', 17], not {ports!r:.80}."
        )
    return [str(port) if isinstance(port, str) else int(port) for port in ports]
