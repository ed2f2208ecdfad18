"""Inputs and outputs at nodes or rows, for files that hold only the matrices of the interior."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.io import dofs
from lsmor.io.archive import Archive, Stored, Unreadable
from lsmor.io.contents import Ports, Request
from lsmor.io.draft import Draft
from lsmor.io.fem import base, node_sets
from lsmor.io.fem.motions import mean_of
from lsmor.io.fem.numbering import on_rows
from lsmor.io.naming import listed
from lsmor.linalg.checks import as_matrix, as_port_matrix
from lsmor.linalg.matrices import Array, Matrix
from lsmor.phrases import option
from lsmor.systems.names import PortNames

# The axis of each matrix of ports that runs over the states.
STATE_AXES = {"B": 0, "C": 1, "Cv": 1, "Ca": 1}
# Far above any force, and far below any motion times the penalty of 1e36.
_PRESCRIBING = 1e18
# An output is a displacement, unless a word before its place makes it a rate of that.
_RATE = re.compile(r"\s*(vel|acc)\s*:\s*(\d{1,18}|.+[:.].+)", re.A)
_RATE_ROLES = {"vel": "Cv", "acc": "Ca"}
_COLUMN = re.compile(r"(.+)\[(\d{1,9})\]")
_BASE = re.compile(r"\s*base\s*:\s*(\w+)\s*", re.A)


def add_columns(archive: Archive, request: Request) -> None:
    """Make a load of each column that a port names, as in L1[0]."""

    def column(name: str, k: int) -> Stored:
        whole = archive.stored(name)
        M = sp.csc_array(as_matrix(whole.matrix, name))
        if k >= M.shape[1]:
            raise Unreadable(f"has no {name}[{k}]. The columns count from 0 to {M.shape[1] - 1}")
        return whole._replace(matrix=M[:, [k]])

    for port in (*(request.inputs or ()), *(request.outputs or ())):
        if (named := _COLUMN.fullmatch(str(port))) and named[1] in archive.matrices:
            archive.add(named[0], partial(column, named[1], int(named[2])))


def place(draft: Draft, idle: Array) -> tuple[PortNames, PortNames]:
    """Complete B and C, away from the ``idle`` rows. Returns the names of inputs and outputs."""
    found, request, places = draft.found, draft.request, _Places(draft, idle)
    for role, ports in {"B": request.inputs, "C": request.outputs, "Cv": request.outputs}.items():
        if ports and role in found:
            raise Unreadable(
                f"has its own {role}, {draft.sources[role]}. To put ports at rows in its place, "
                f"pass {option('names', {role: None})}. To keep some, load it whole and index it"
            )
    inputs = outputs = None
    if request.inputs:
        found["B"], inputs = places.matrix(request.inputs, "input")
    elif "B" not in found and request.portless and "K" in found:
        found["B"], inputs = np.zeros((draft.size, 1)), ("none",)
    elif "B" not in found:
        taken = listed([f"{role} = {draft.sources[role]}" for role in sorted(found)])
        others = [name for name in draft.archive.matrices if name not in draft.sources.values()]
        loads = listed([*filter(places.is_load, others)])
        raise Unreadable(
            f"gives {taken}, but no B. Say where it is driven and measured with {option('inputs')} "
            f"and {option('outputs')}. Each is "
            f"{places.example()}{f', or a load among {loads}' if loads else ''}"
        )
    if request.outputs:
        outputs = places.measure(request.outputs)
    elif "C" not in found and "Cv" not in found:
        if places.translations:
            raise Unreadable(
                f"is shaken at its base, so say where to measure it with {option('outputs')}. Each "
                f"is {places.example()}, and acc: before it gives its acceleration"
            )
        found["C"], outputs = found["B"].T, inputs
        if not inputs:
            draft.doubt("There is no C, so C is taken to be the transpose of B.")
    return inputs, outputs


def drop_idle(draft: Draft, idle: Array) -> Array:
    """Remove the ``idle`` unknowns, and return the others."""
    found = draft.found
    if not idle.any():
        return np.arange(len(idle))
    for role in found.keys() & STATE_AXES:
        found[role] = as_port_matrix(found[role], role, len(idle), axis=STATE_AXES[role])
    # A row stays if an input acts on it, as a load of penalty × motion does to prescribe a motion.
    # Where the user names the loads, only one of that size keeps it, and not an ordinary force.
    idle = idle & (abs(found["B"]).sum(axis=1) <= (_PRESCRIBING if draft.request.inputs else 0))
    rows = np.flatnonzero(~idle)
    for role in found.keys() - {"D"}:
        M = found[role] if STATE_AXES.get(role) else found[role][rows]
        found[role] = M if role == "B" else M[:, rows]
    return rows


def _role_and_place(port: str | int) -> tuple[str, str | int]:
    if not isinstance(port, str) or not (rate := _RATE.fullmatch(port)):
        return "C", port
    return _RATE_ROLES[rate[1]], int(rate[2]) if rate[2].isdecimal() else rate[2]


@dataclass
class _Places:
    draft: Draft
    idle: Array
    # The rigid motion of each input that shakes the base, by its name.
    translations: dict[str, Array] = field(default_factory=dict)
    _inputs: tuple[str, ...] = ()

    def measure(self, ports: Ports) -> tuple[str, ...]:
        """Give the draft these outputs, and return their names."""
        found = self.draft.found
        transposed, names = self.matrix(ports, "output")
        roles = np.array([_role_and_place(name)[0] for name in names])
        for role in {"C", *roles.tolist()}:
            found[role] = sp.diags_array(1.0 * (roles == role)) @ transposed.T
        if "Ca" in found and self.translations:  # an accelerometer feels the base too
            carried = np.zeros((len(names), len(self._inputs)))
            for name, r in self.translations.items():
                carried[:, self._inputs.index(name)] = found["Ca"] @ (r * ~self.idle)
            found["D"] = carried + found.get("D", 0)
        return names

    def matrix(self, ports: Ports, kind: str) -> tuple[Matrix, tuple[str, ...]]:
        """The columns of these ports, and their names."""
        blocks = []
        names: dict[str, None] = {}
        for port in ports:
            role, where = _role_and_place(port)
            if role != "C" and (kind == "input" or "M" not in self.draft.found):
                raise Unreadable(
                    f"cannot have the {kind} {port!r}: velocities and accelerations are outputs of "
                    "a structure. The input 'base:z' accelerates its supports"
                )
            block = self._columns(where, kind)
            name = port if isinstance(port, str) else f"row{port}"
            if name in names:
                raise Unreadable(f"was asked for the {kind} {port!r} twice")
            if self.idle[block.coords[0][block.data != 0]].all():
                raise Unreadable(
                    f"has only fixed or empty rows, or only zeros, at the {kind} {port!r}. Choose "
                    "a place that is free"
                )
            width = block.shape[1]
            names |= dict.fromkeys([f"{name}[{k}]" for k in range(width)] if width > 1 else [name])
            blocks.append(block)
        if kind == "input":
            self._inputs = tuple(names)
        return sp.hstack(blocks).tocsr(), tuple(names)

    def example(self) -> str:
        """The ways to name a port of this model."""
        keys, free = self.draft.keys, np.flatnonzero(~self.idle)
        rows = f"a row from 0 to {self.draft.size - 1}"
        if keys is None or not len(free):
            return rows
        return f"a node and a direction, such as {dofs.label(keys[free[-1]])!r}, or {rows}"

    def is_load(self, name: str) -> bool:
        with suppress(Unreadable, InputError):
            return bool(self._columns(name, "input").nnz)
        return False

    def _columns(self, port: str | int, kind: str) -> Matrix:
        size = self.draft.size
        if isinstance(port, int) and 0 <= port < size:
            weights = {port: 1.0}
        elif isinstance(port, str) and (place := dofs.PLACE.fullmatch(port)):
            weights = self._weights_at(int(place[1]), place[2], port)
        elif isinstance(port, str) and (load := self._load(port)):
            M = as_matrix(on_rows(load, self.draft.keys, size, port), port)
            M = M.T if M.shape == (1, size) else M
            if M.shape[0] != size or load.form == "entries":
                raise Unreadable(f"has {size:,} rows, and {port} is no load of that length")
            return sp.coo_array(M)
        elif isinstance(port, str) and (shaken := _BASE.fullmatch(port)) and kind == "input":
            return self._base_load(shaken[1], port)
        elif isinstance(port, str) and (nodes := node_sets.NODES.fullmatch(port)):
            weights = node_sets.weights(self.draft, self.idle, nodes[1], nodes[2], port)
        else:
            raise Unreadable(f"has no {kind} {port!r}. Each is {self.example()}")
        return sp.coo_array(([*weights.values()], ([*weights], [0] * len(weights))), (size, 1))

    def _base_load(self, direction: str, port: str) -> Matrix:
        draft = self.draft
        r = self.translations[port] = base.translation(draft, direction, port)
        with suppress(Unreadable):
            if (deck := draft.motions and draft.motions.deck) and "BASE" in deck.node_sets():
                # This raises if the set is all fixed, and then there is nothing to confuse.
                node_sets.weights(draft, self.idle, "BASE", direction, port)
                draft.doubt(
                    f"{port!r} accelerates the supports. For a force on the node set of that name, "
                    f"write 'BASE:{direction}'."
                )
        return sp.coo_array((base.inertia(draft, r, self.idle, port) * ~self.idle)[:, None])

    def _load(self, name: str) -> Stored | None:
        """A variable of the file, or the vector that follows the main matrix."""
        archive, main = self.draft.archive, self.draft.stored[self.draft.main]
        if spellings := [other for other in archive.spellings(name) if other in archive.matrices]:
            return archive.stored(spellings[0])
        is_there = name.lower() == "load" and main.load is not None
        return Stored(main.load, main.keys) if is_there else None

    def _weights_at(self, node: int, direction: str, port: str) -> dict[int, float]:
        keys = self.draft.keys_for(port, self.example())
        at_node, rows = (dofs.rows_with(keys, node, word) for word in ("all", direction))
        motions = self.draft.motions
        if motions and (weights := motions.of_port(node, direction, port)):
            return dict(weights)
        if motions or not len(rows) or direction.lower() == "all":
            others = listed([dofs.label(key) for key in np.unique(keys[at_node])])
            reason = f"That node has {others}" if others else f"Each is {self.example()}"
            raise Unreadable(
                f"has no row for {port!r}, which may be fixed, or tied by an equation. {reason}"
            )
        return mean_of(rows.tolist(), port, self.draft.doubt)
