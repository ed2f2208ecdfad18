"""From a netlist to a descriptor system."""

import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lsmor.io.archive import Unreadable
from lsmor.io.contents import Contents, Request
from lsmor.io.naming import listed
from lsmor.io.spice.cards import ELEMENT, read_cards
from lsmor.io.spice.definitions import Definition, Netlist, require_expandable
from lsmor.io.spice.elements import Expansion
from lsmor.io.spice.nodal import incidence
from lsmor.io.spice.ports import PortFinder
from lsmor.io.text import Head
from lsmor.phrases import option
from lsmor.systems.system import System

_COMMAND = re.compile(r"^[ \t]*\.(?:subckt|param|include|ac|tran|op|end)\b", re.I | re.M)
# A system stores D densely, which takes 800 MB here. A power grid can have a source on every net.
_MOST_CHANNELS = 10**8


def recognises(head: Head) -> bool:
    """By a command, or by mostly elements. Line 1 could be anything."""
    lines = [line.strip() for line in head.text.split("\n")[1:]]
    # The start of a line is enough, and bounds the time of the match.
    cards = [line[:200] for line in lines if line and line[0] not in "*+"]
    # A table whose rows have labels may look like resistors, but never has nets with letters.
    elements = [card for card in cards if ELEMENT.fullmatch(card) and card.split()[1][0].isalpha()]
    return bool(_COMMAND.search(head.text)) or 2 * len(elements) > len(cards)


@contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """Python would walk all the cards again and again while they pile up."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_cycle_collection()
def read(path: Path, request: Request) -> Contents:
    if request.dt or request.names:
        raise Unreadable(
            f"is a netlist, which takes {option('inputs')} and {option('outputs')} but neither dt "
            "nor names"
        )
    notes: list[str] = []
    netlist = Netlist(read_cards(path, notes), notes)
    root = _root(netlist.top, path)
    require_expandable(root)
    flat = Expansion.of(netlist, root)
    inputs, outputs = PortFinder(flat).choose(request.inputs, request.outputs)
    flat.circuit.require_solvable()
    if len(inputs) * len(outputs) > _MOST_CHANNELS:
        raise Unreadable(
            f"has {len(inputs):,} inputs and {len(outputs):,} outputs, too many for one model. "
            f"Choose among them with {option('inputs')} and {option('outputs')}"
        )
    states = flat.circuit.states()
    if not len(states):
        raise Unreadable("has no net but ground")
    Bt, C = (
        incidence(np.array([port.unknowns for port in ports]), states)
        for ports in (inputs, outputs)
    )
    model = System(
        flat.circuit.A.matrix(states),
        Bt.T,
        C,
        E=flat.circuit.E.matrix(states),
        input_names=[port.name for port in inputs],
        output_names=[port.name for port in outputs],
    )
    format = f"SPICE subcircuit {root.name}" if root.card else "SPICE netlist"
    return Contents(model, format, notes=tuple(notes))


def _root(top: Definition, path: Path) -> Definition:
    """The top level or, if that is empty, the subcircuit that the file is about."""
    if top.elements:
        return top
    if not top.children:
        raise Unreadable("is a netlist without elements. Line 1 is its title")
    if named := top.children.get(path.stem.lower()):
        return named
    used = {called for child in top.children.values() for _, called in child.calls()}
    unused = [child for child in top.children.values() if child not in used]
    if len(unused) > 1:
        raise Unreadable(
            f"has the subcircuits {listed([child.name for child in unused])} and uses none. Name "
            "the file after one, or load a netlist that includes this file and uses one"
        )
    return unused[0] if unused else next(iter(top.children.values()))
