"""The mesh of a CalculiX or Abaqus deck.

meshio's reader will not do: it drops the node numbers, keeps only the last *NODE block, reads an
included file as a mesh of its own, and lacks many types of element.
"""

import re
from collections.abc import Sequence

import numpy as np

from lsmor.errors import InputError
from lsmor.io.dofs import positions
from lsmor.io.fem.deck import Block, Deck
from lsmor.io.naming import listed
from lsmor.io.views.mesh import Cells, Mesh
from lsmor.linalg.matrices import Array

_SURFACE = r"(?:D?C(?:PS|PE|AX)|DC2D|D?S|SC?AX|M3D|R3D|STRI|US)"
# The start of a TYPE, meshio's name for it, and which of its nodes comes at each place there.
_TYPES: list[tuple[str, str, Sequence[int]]] = [
    (r"D?C3D4", "tetra", range(4)),
    (r"D?C3D5", "pyramid", range(5)),
    (r"D?C3D6|SC6", "wedge", range(6)),
    (r"D?C3D8|SC8", "hexahedron", range(8)),
    (r"D?C3D10", "tetra10", range(10)),
    (r"D?C3D15", "wedge15", range(15)),
    (r"D?C3D20", "hexahedron20", range(20)),
    (r"B[23]2|T[23]D3|DC1D3", "line3", (0, 2, 1)),
    (r"B[23][13]|T[23]D2|DC1D2|SPRING[A2]|DASHPOT[A2]|GAPUNI|CONN[23]D2", "line", range(2)),
    (r"MASS|ROTARYI|HEATCAP|SPRING1|DASHPOT1|DCOUP[23]D", "vertex", range(1)),
    (rf"{_SURFACE}3", "triangle", range(3)),
    (rf"{_SURFACE}4", "quad", range(4)),
    (rf"{_SURFACE}6", "triangle6", range(6)),
    (rf"{_SURFACE}8", "quad8", range(8)),
    (rf"{_SURFACE}9", "quad9", range(9)),
]
# Abaqus makes or moves nodes and elements by these, and numbers them in ways that we do not follow.
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")


def mesh_of(deck: Deck) -> Mesh:
    name = str(deck.path)
    _require_flat(deck)
    numbers, points = deck.coordinates()
    blocks = [_elements(block) for block in deck.blocks("ELEMENT")]
    if not (blocks := [block for block in blocks if len(block[1])]) or not len(numbers):
        raise InputError(f"{name} has no {'*ELEMENT' if len(numbers) else '*NODE'}, so no mesh.")
    cells: Cells = []
    for kind, nodes in blocks:
        indices, known = positions(numbers, nodes)
        if not known.all():
            raise InputError(
                f"{name} has an element on the node {nodes[~known][0]}, but no such node."
            )
        cells.append((kind, indices))
    axes = ("*TRANSFORM",) if deck.blocks("TRANSFORM") else ()
    return Mesh(name, points, cells, numbers, deck.path, deck, axes, tuple(deck.ties()))


def _require_flat(deck: Deck) -> None:
    if deck.missing:
        raise InputError(
            f"{deck.path} includes {listed(deck.missing)}, which is not there. Keep the whole deck "
            "together."
        )
    found = [f"*{block.keyword}" for block in deck.blocks(*_GENERATORS) if any(block.lines())]
    for block in deck.blocks("NODE", "ELEMENT"):
        if "INPUT" in block.options:
            found.append(f"*{block.keyword}, INPUT=")
        if block.options.get("SYSTEM", "R") != "R":
            found.append("*NODE, SYSTEM=")
    instances = deck.blocks("INSTANCE")
    if len(instances) > 1 or len(deck.blocks("PART")) > 1:
        found.append("several parts or instances, each with its own node numbers")
    elif instances and any(instances[0].lines()):
        found.append("an *INSTANCE that is moved")
    elif instances and len(deck.nodes) < sum(1 for b in deck.blocks("NODE") for _ in b.lines()):
        found.append("nodes of the assembly under the numbers of those of its part")
    if found:
        raise InputError(
            f"{deck.path} has {found[0]}, which lsmor does not follow. Write a flat deck that "
            "lists every node and element in global axes, without parts and assemblies."
        )


def _elements(block: Block) -> tuple[str, Array]:
    """The nodes of each, which may go on over several lines."""
    kind = block.options.get("TYPE", "")
    fitting = [entry for entry in _TYPES if re.match(entry[0], kind)]
    if not fitting:
        raise InputError(f"{block.path} has elements of TYPE={kind[:20]}, which lsmor cannot draw.")
    _, name, order = fitting[0]
    rows: list[list[str]] = []
    for words in block.lines():
        if rows and len(rows[-1]) <= len(order):
            rows[-1] += words
        else:
            rows.append(words)
    # A beam may have one more node, which only orients its section.
    most = len(order) + 1 + kind.startswith("B")
    try:
        if all(len(order) < len(row) <= most for row in rows):
            nodes = np.array([row[1 : len(order) + 1] for row in rows], np.int64)
            return name, nodes.reshape(-1, len(order))[:, [*order]]
    except (ValueError, OverflowError):
        pass
    raise InputError(
        f"{block.path} has an element of TYPE={kind} that is not a number and {len(order)} nodes."
    )
