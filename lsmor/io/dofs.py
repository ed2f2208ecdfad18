"""Degrees of freedom. Each is one integer, its key, made of a node and a direction."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lsmor.errors import InputError
from lsmor.linalg.matrices import Array

# Directions have the numbers of Abaqus, whose first six are also those of Nastran and CalculiX.
TEMPERATURE = 11
_NAMES = {1: "x", 2: "y", 3: "z", 4: "rx", 5: "ry", 6: "rz", TEMPERATURE: "temp"}
_CODES = {name: code for code, name in _NAMES.items()} | {"t": TEMPERATURE}
_CODES |= {"ux": 1, "uy": 2, "uz": 3, "rotx": 4, "roty": 5, "rotz": 6}
LAST_NODE, LAST_DIRECTION = 2**31 - 1, 2**16 - 1
# A node and a direction, such as 128:z, or 128.3 as CalculiX writes it.
PLACE = re.compile(r"\s*(-?\d{1,10})\s*[:.]\s*(\w+)\s*", re.A)


def keys_of(nodes: Array | int, directions: Array | int) -> Array:
    """Keys sort by node, and then by direction."""
    keys: Array = np.asarray(nodes, np.int64) << 32 | np.asarray(directions, np.int64)
    return keys


def nodes_of(keys: Array) -> Array:
    return keys >> 32


def directions_of(keys: Array) -> Array:
    return keys & (2**32 - 1)


def as_temperatures(keys: Array) -> Array:
    """The keys of a thermal model. Nastran gives its one unknown of each node the direction 1."""
    nodes = nodes_of(keys)
    return keys_of(nodes, TEMPERATURE) if len(np.unique(nodes)) == len(keys) else keys


def direction_code(word: str) -> int | None:
    """From 3, z or UZ. Any other word of Ansys, such as PRES, is its own letters as a number."""
    word = word.lower()
    if not (word.isascii() and word.isalnum() and len(word) <= 4):
        return None
    if word.isdigit():
        return int(word)
    return _CODES.get(word) or int.from_bytes(word.ljust(4).encode(), "big")


def rows_with(keys: Array, node: int, direction: str) -> Array:
    """Where ``keys`` has this node in this direction, or in any if that is "all"."""
    at_node = np.flatnonzero(nodes_of(keys) == node)
    if direction.lower() == "all":
        return at_node
    directions, code = directions_of(keys[at_node]), direction_code(direction)
    # 0 is a scalar point of Nastran, and the temperature of CalculiX.
    code = TEMPERATURE if code == 0 and directions.all() else code
    return np.asarray(at_node[directions == code])


def positions(numbers: Array, wanted: Array) -> tuple[Array, Array]:
    """Where each wanted number is among the distinct ``numbers``, and whether it is."""
    order = np.argsort(numbers)
    found = order[np.searchsorted(numbers, wanted, sorter=order) % len(numbers)]
    return found, numbers[found] == wanted


def label(key: int) -> str:
    """Such as 128:z."""
    node, code = divmod(int(key), 2**32)
    word = code.to_bytes(4, "big").decode().strip() if code > LAST_DIRECTION else code
    return f"{node}:{_NAMES.get(code, word)}"


class Export(NamedTuple):
    """The whole export, from which a field is found at nodes that have no row in the model."""

    # The keys of all exported rows, and how many of them the model had when it was loaded.
    keys: Array
    kept: int
    is_calculix: bool
    # The `fem.deck.Deck` that was found beside it, if any.
    deck: Any


@dataclass(frozen=True)
class Unknowns:
    """Where the unknowns of a model lie in its export, so that results can return to the mesh.

    They are the ``rows`` that remain of the export's ``size``. ``keys`` is None if it has no nodes.
    """

    rows: Array
    size: int
    keys: Array | None
    export: Export | None = None

    def labels(self) -> list[str]:
        """The node and direction of each unknown, or else its row."""
        if self.keys is None:
            return [f"row{row}" for row in self.rows.tolist()]
        return [label(key) for key in self.keys.tolist()]

    def rows_at(self, place: str) -> Array:
        """The rows of the model, not of its export, at a label such as 128:z or 128:all.

        A direction has several where CalculiX expands the node of a shell or a beam.
        """
        if self.keys is None:
            raise InputError(f"The model has no nodes, so give rows in place of {place!r}.")
        found = PLACE.fullmatch(place)
        if not found or not len(rows := rows_with(self.keys, int(found[1]), found[2])):
            raise InputError(
                f"{place!r} is no free unknown of the model. Give a node and a direction such as "
                f"{label(self.keys[-1])}, a whole node such as {nodes_of(self.keys)[-1]}:all, or "
                "a row."
            )
        return rows

    def summary(self) -> str:
        parts = [f"{len(self.rows):,}"]
        if self.keys is not None:
            parts[0] += f" on {len(np.unique(nodes_of(self.keys))):,} nodes"
        if dropped := self.size - len(self.rows):
            parts.append(f"without {dropped:,} fixed or empty rows")
        return ", ".join(parts)
