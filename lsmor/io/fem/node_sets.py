"""A port on many nodes: a unit load in equal shares, or by the same weights their mean."""

import re
from collections import defaultdict

import numpy as np

from lsmor.io import dofs
from lsmor.io.archive import Unreadable
from lsmor.io.draft import Draft
from lsmor.io.fem.motions import Held, Motions, Weights
from lsmor.io.naming import listed
from lsmor.linalg.matrices import Array

# Node sets, nodes and ranges of them, joined by +, and a direction: TOP:z or 5+20-30:temp.
NODES = re.compile(r"\s*([^:]*[^:\s])\s*:\s*(\w+)\s*", re.A)
_RANGE = re.compile(r"(\d{1,10})(?:-(\d{1,10}))?", re.A)


def weights(draft: Draft, idle: Array, names: str, direction: str, port: str) -> Weights:
    """Nodes that are fixed in this direction take no share."""
    keys = draft.keys_for(port, "rows")
    parts = [_nodes(draft, keys, name.strip(), port) for name in names.split("+")]
    nodes = np.unique(np.concatenate(parts))
    if draft.motions:
        found = _through_deck(draft, draft.motions, nodes, direction)
    else:
        code = dofs.direction_code(direction)
        there = np.isin(dofs.nodes_of(keys), nodes) & (dofs.directions_of(keys) == code)
        found = [{row: 1.0} for row in np.flatnonzero(there & ~idle).tolist()]
    if not found:
        raise Unreadable(f"has no node at {port!r} that is free in that direction")
    if len(found) < len(nodes):
        draft.doubt(
            f"{len(nodes) - len(found):,} of the {len(nodes):,} nodes of {port!r} are fixed or "
            f"have no such direction. The port is spread over the other {len(found):,}."
        )
    total: Weights = defaultdict(float)
    for own in found:
        for row, weight in own.items():
            total[row] += weight / len(found)
    return total


def _nodes(draft: Draft, keys: Array, name: str, port: str) -> Array:
    deck = draft.motions.deck if draft.motions else None
    if ends := _RANGE.fullmatch(name):
        # Numbers have gaps, so a range means those nodes in it that exist.
        known = np.array(deck.nodes) if deck and not deck.missing else dofs.nodes_of(keys)
        inside = known[(known >= int(ends[1])) & (known <= int(ends[2] or ends[1]))]
        if not inside.size:
            raise Unreadable(f"has no node {name} for {port!r}, or only fixed ones")
        return inside
    if not deck:
        raise Unreadable(
            f"has no node set {name!r}: sets are read from the deck beside an export of CalculiX. "
            "List the nodes in its place, as in '5+20-30:z'"
        )
    if name.upper() not in deck.node_sets():
        sets = listed(deck.node_sets()) or "none"
        raise Unreadable(f"has no node set {name!r} for {port!r}. {deck.path.name} has {sets}")
    return np.array(deck.node_set(name.upper()), np.int64)


def _through_deck(draft: Draft, motions: Motions, nodes: Array, direction: str) -> list[Weights]:
    found = []
    notes = draft.archive.notes
    before = kept = len(notes)
    for node in nodes.tolist():
        try:
            if own := motions.of_port(node, direction, f"{node}:{direction}"):
                found.append(own)
        except Held:
            continue
        # Keep only the notes of the first node that has any. The others would repeat them.
        kept = len(notes) if kept == before else kept
        del notes[kept:]
    return found
