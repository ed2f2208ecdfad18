"""Take the rows of an export to the nodes that its labels name."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError, warn
from lsmor.io import dofs
from lsmor.io.fem.deck import EXPANDED, PLANE, Deck
from lsmor.io.fem.motions import Motions
from lsmor.io.views import fit
from lsmor.io.views.mesh import Layout, Mesh
from lsmor.linalg.matrices import Array, Matrix
from lsmor.phrases import option

_QUANTITIES = {"displacement": (1, 2, 3), "rotation": (4, 5, 6), "temperature": (dofs.TEMPERATURE,)}
# Files in single precision or in narrow fields move a node by this share of the mesh's size.
_SAME_PLACE = 1e-4
# For these CalculiX adds nodes of its own, after the last one of the deck.
_GROWING_ELEMENTS = f"C3D8I|{EXPANDED}|{PLANE}"

# The matrix from the export's rows to the points in each direction, and which points are unknown.
_Parts = tuple[dict[int, Matrix], Array]


def place(unknowns: dofs.Unknowns, mesh: Mesh, couplings: Matrix | None) -> Layout:
    export = unknowns.export
    assert export
    if export.deck and not export.deck.missing:
        mesh = _on_deck(mesh, export.deck)
    elif mesh.numbers is None:
        mesh = replace(mesh, numbers=np.arange(len(mesh.points)) + 1)
    assert mesh.numbers is not None
    deck = export.deck if export.deck and not export.deck.missing else mesh.deck
    deck = deck if export.is_calculix else None
    points = _points_of_rows(export, mesh, deck)
    is_own = deck is not None and deck is export.deck
    if not (is_own or fit.joins_neighbours(couplings, points[unknowns.rows], mesh)):
        raise fit.misnumbered(mesh)
    present = np.unique(dofs.directions_of(export.keys[points >= 0])).tolist()
    groups = {name: own for name, own in _QUANTITIES.items() if set(own) & set(present)}
    others = set(present) - {code for own in groups.values() for code in own}
    groups |= {
        f"direction {dofs.label(code).partition(':')[2]}": (code,) for code in sorted(others)
    }
    directions = [code for own in groups.values() for code in own]
    if deck:
        parts, blank = _by_constraints(export.keys, mesh, deck, directions)
    else:
        parts, blank = _by_labels(export, mesh, points, directions)
    quantities = {name: [parts[k][:, unknowns.rows] for k in own] for name, own in groups.items()}
    return Layout(mesh, quantities, blank=blank)


def _on_deck(mesh: Mesh, deck: Deck) -> Mesh:
    """Each point must be a node of the export's own deck, and lie where that does."""
    if mesh.deck is deck:
        return mesh
    numbers, places = deck.coordinates()
    # Converters keep the order of the deck's lines, or sort the nodes by number.
    guesses = [numbers, np.sort(numbers)] if mesh.numbers is None else [mesh.numbers]
    problem = (
        f"it has {len(mesh.points):,} points and no node numbers, and that {len(numbers):,} nodes"
    )
    for guess in (guess for guess in guesses if len(guess) == len(mesh.points)):
        indices, known = dofs.positions(numbers, guess)
        moved = np.abs(places[indices] - mesh.points).max(axis=1) > _SAME_PLACE * np.ptp(places)
        if not known.all():
            problem = f"that has no node {guess[~known][0]}"
        elif moved.any():
            problem = f"the node {guess[moved][0]} lies elsewhere"
        else:
            return replace(mesh, numbers=guess)
    raise InputError(
        f"{mesh.name} is not the mesh of {deck.path.name}, which the model was exported from: "
        f"{problem}. Leave out {option('mesh')} to draw on that deck."
    )


def _points_of_rows(export: dofs.Export, mesh: Mesh, deck: Deck | None) -> Array:
    """−1 for the inner unknowns of elements and for scalar points, which lie on no node."""
    assert mesh.numbers is not None
    nodes = dofs.nodes_of(export.keys)
    points, known = dofs.positions(mesh.numbers, nodes)
    inner = (nodes < 0) | (dofs.directions_of(export.keys) == 0)
    if deck and (deck.element_blocks(_GROWING_ELEMENTS) or deck.ties()):
        inner |= nodes > max(deck.nodes)
    if (strangers := np.unique(nodes[~known & ~inner])).size:
        counted = np.array_equal(mesh.numbers, np.arange(len(mesh.points)) + 1) and not mesh.deck
        message = f"{mesh.name} does not fit the model: it lacks {_named(strangers)}."
        if counted:
            message += " Its points were counted from 1, so if the nodes have gaps give the deck."
        raise InputError(message)
    if inner.all():
        raise InputError("The model has only scalar points, and no unknown on a node to draw.")
    return np.where(known & ~inner, points, -1)


def _by_constraints(keys: Array, mesh: Mesh, deck: Deck, directions: list[int]) -> _Parts:
    """The deck of CalculiX says of each node without a row whether it is fixed or tied."""
    assert mesh.numbers is not None
    motions = Motions(keys, deck, lambda _: None)
    parts, unknown = {}, np.zeros(len(mesh.points), bool)
    for direction in directions:
        parts[direction], lost = motions.of_nodes(mesh.numbers, direction)
        unknown |= lost & mesh.is_used
    if unknown.any() and not deck.ties():
        raise InputError(
            f"{mesh.name} does not fit the model, which has no row for "
            f"{_named(mesh.numbers[unknown])}, where {deck.path.name} has no support either."
        )
    _warn_of_blanks(unknown, mesh, deck.ties())
    return parts, unknown


def _by_labels(export: dofs.Export, mesh: Mesh, points: Array, directions: list[int]) -> _Parts:
    assert mesh.numbers is not None
    keys, size = export.keys, len(mesh.points)
    if mesh.axes and 1 in directions:
        raise InputError(
            f"{mesh.name} has local axes ({mesh.axes[0]}), and the export does not say in which "
            "axes its rows are. Export a model whose nodes all have global axes."
        )
    distinct, counts = np.unique(keys, return_counts=True)
    if counts.max() > 1:
        raise InputError(
            f"The model has several rows for {dofs.label(distinct[counts.argmax()])}, as where "
            "CalculiX expands a shell or a beam. Give its deck as the mesh, which says how they "
            "make the motion of the node."
        )
    parts = {}
    for direction in directions:
        rows = np.flatnonzero((dofs.directions_of(keys) == direction) & (points >= 0))
        parts[direction] = sp.csr_array(
            (np.ones(len(rows)), (points[rows], rows)), (size, len(keys))
        )
    leading = next((own for own in _QUANTITIES.values() if own[0] in parts), directions)
    filled = sum(np.diff(parts[direction].indptr) for direction in leading)
    if mesh.ties:  # which may take a single direction
        blank = mesh.is_used & (filled < np.max(filled))
        _warn_of_blanks(blank, mesh, mesh.ties)
        return parts, blank
    if (absent := mesh.is_used & (filled == 0)).any():
        warn(
            f"The export has no row for {_named(mesh.numbers[absent])} of {mesh.name}. They are "
            "drawn as fixed, which is wrong for any that a constraint ties to other nodes."
        )
    return parts, np.zeros(size, bool)


def _warn_of_blanks(blank: Array, mesh: Mesh, ties: Sequence[str]) -> None:
    assert mesh.numbers is not None
    if blank.any():
        warn(
            f"The field is NaN at {_named(mesh.numbers[blank])} of {mesh.name}, which "
            f"{' or '.join(ties)} may have tied to others by equations that are not exported."
        )


def _named(nodes: Array) -> str:
    return f"the node {nodes[0]}" + (f" and {len(nodes) - 1:,} more" if len(nodes) > 1 else "")
