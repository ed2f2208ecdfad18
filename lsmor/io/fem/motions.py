"""The motion of a node as a weighted sum of the rows of a CalculiX export.

By virtual work, the same weights spread a force at that node over the rows.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lsmor.io import dofs
from lsmor.io.archive import Unreadable
from lsmor.io.fem.constraints import TRANSLATIONS, Axes, Constraints, Dof, Terms
from lsmor.io.fem.deck import EXPANDED, PLANE, Deck
from lsmor.io.naming import listed
from lsmor.linalg.matrices import Array, Matrix

Weights = dict[int, float]
_Shares = dict[int, tuple[float, ...]]

_QUADRATIC = "(S|M3D)[68]|B32|T3D3"
# By the number of rows at such a node, their weights in a load or a support of CalculiX. A shell
# has three through its corner. A beam has eight around its end, of which the four corners count.
# Any other node is the mean of its rows.
_QUADRATIC_SHARES = {3: (-0.5, 2.0, -0.5), 8: (0.25,) * 4}
# What CalculiX prints for such a node: through a shell, the mean by Simpson's rule.
_PRINTED_SHARES = _QUADRATIC_SHARES | {3: (1 / 6, 4 / 6, 1 / 6)}
# Weights are of order one. Below this they are what rounding, or a cosine left out, made of zero.
_NEGLIGIBLE = 1e-9


class Held(Unreadable):
    """A port lies where the deck has a support."""


def mean_of(rows: list[int], name: str, doubt: Callable[[str], None]) -> Weights:
    if len(rows) > 1:
        doubt(
            f"{name!r} stands for the rows {listed([*map(str, rows)])}, as where CalculiX expands "
            "a shell or a beam. Their mean was taken. To choose one, give that row."
        )
    return dict.fromkeys(rows, 1 / len(rows))


class Motions:
    """``keys`` are those of the rows. Without a ``deck``, they are all that is known."""

    def __init__(self, keys: Array, deck: Deck | None, doubt: Callable[[str], None]) -> None:
        self._keys, self.deck, self._doubt = keys, deck, doubt
        self.size = len(keys)
        self._axes = Axes(deck) if deck else None
        self._order = np.argsort(keys, kind="stable")
        self._sorted = keys[self._order]
        self._has_local_rows = bool(
            deck and deck.export and deck.export.options.get("GLOBAL") == "NO"
        )

    def of_port(self, node: int, direction: str, port: str) -> Weights | None:
        """A number is a direction as the deck means it, and a letter is a global one.

        None if the export has no such unknown, and the deck does not say why.
        """
        if (code := dofs.direction_code(direction)) is None:
            return None
        terms: Terms = {(node, code or dofs.TEMPERATURE): 1.0}
        if code == 3 and node in self._plane_nodes:
            raise Unreadable(f"has no {port!r}, for that node is one of a plane element")
        if self._axes and code in TRANSLATIONS and self._axes.at(node) is not None:
            if direction.isdecimal():
                terms = self._axes.along(node, code)
            else:
                self._doubt(
                    f"The node {node} has its own axes from *TRANSFORM, and {port!r} was taken as "
                    f"a global direction. For that of the deck, write '{node}:{code}'."
                )
        weights = self.of(terms)
        if weights is None and self.deck and code in (*TRANSLATIONS, 0, dofs.TEMPERATURE):
            self._explain_tie(self.deck, node, port)
        if weights == {}:
            raise Held(
                f"has no row for {port!r}, which is fixed by the deck's *BOUNDARY. Choose a place "
                "that is free"
            )
        return weights

    def of(self, terms: Terms, shares: _Shares = _QUADRATIC_SHARES) -> Weights | None:
        """The sum in rows. It is empty if that motion is held, and None if it is not known."""
        if (remaining := self._without_eliminated(terms)) is None:
            return None
        weights: Weights = defaultdict(float)
        for dof, coefficient in remaining.items():
            for row, weight in self._rows_for(dof, shares).items():
                weights[row] += coefficient * weight
        return dict(weights)

    def of_nodes(self, nodes: Array, direction: int) -> tuple[Matrix, Array]:
        """`of` for each of many nodes, as the rows of a matrix, and where it is not known."""
        keys = dofs.keys_of(nodes, direction)
        starts, ends = np.searchsorted(self._sorted, [keys, keys + 1])
        is_plain = (ends - starts == 1) & ~np.isin(nodes, [*self._expanded_nodes])
        if self._has_local_rows and self._axes:
            is_plain &= [self._axes.at(node) is None for node in nodes.tolist()]
        is_flat = np.isin(nodes, [*self._plane_nodes]) & (direction == 3)
        points = np.flatnonzero(is_plain & ~is_flat).tolist()
        rows, weights = self._order[starts[points]].tolist(), [1.0] * len(points)
        unknown = np.zeros(len(nodes), bool)
        for point in np.flatnonzero(~is_plain & ~is_flat).tolist():
            own = self.of({(int(nodes[point]), direction): 1.0}, _PRINTED_SHARES)
            unknown[point] = own is None
            for row, weight in (own or {}).items():
                points.append(point)
                rows.append(row)
                weights.append(weight)
        return sp.csr_array((weights, (points, rows)), (len(nodes), self.size)), unknown

    def translation(self, direction: int, port: str) -> Array:
        """The rows when the whole part moves by one in a global direction."""
        nodes, directions = dofs.nodes_of(self._keys), dofs.directions_of(self._keys)
        r = 1.0 * (directions == direction)
        if not (deck := self.deck) or not self._axes:
            return np.asarray(r)
        is_off_axis = direction != 2 and deck.element_blocks("CAX")  # whose axis is y
        if is_off_axis or (direction == 3 and self._plane_nodes):
            raise Unreadable(f"has plane or axisymmetric elements, which cannot follow {port!r}")
        bodies = [block.options for block in deck.blocks("RIGIDBODY")]
        if any(not body.keys() >= {"REFNODE", "ROTNODE"} for body in bodies):
            raise Unreadable(f"needs a REF NODE and a ROT NODE on each *RIGID BODY for {port!r}")
        # These rows are no translations: rotations, gaps, and the unknowns that CalculiX adds.
        still = {int(body["ROTNODE"]) for body in bodies}
        still |= {int(b.options.get("NODE", 0)) for b in deck.blocks("PRE-TENSIONSECTION")}
        if not deck.missing:
            still |= {node for node in np.unique(nodes).tolist() if not deck.has_node(node)}
        for node, constraints in self._constraints.by_node.items():
            for terms in constraints:
                moved = [c for (n, k), c in terms.items() if k == direction and n not in still]
                if abs(sum(moved)) > _NEGLIGIBLE * max(map(abs, terms.values())):
                    raise Unreadable(
                        f"has an *EQUATION, or a support in local axes, at the node {node}, which "
                        f"hides from the export how that node follows {port!r}. Fix it in all "
                        "directions, or in global ones"
                    )
        for row in np.flatnonzero(directions <= 3) if self._has_local_rows else ():
            if (axes := self._axes.at(int(nodes[row]))) is not None:
                r[row] = axes[directions[row] - 1, direction - 1]
        return np.asarray(r * ~np.isin(nodes, [*still]))

    def _without_eliminated(self, terms: Terms) -> Terms | None:
        """The same motion in unknowns that have rows, or None if the deck does not give one.

        Each constraint is zero, so any multiple of it may be subtracted. A small linear system
        finds the multiples that cancel the eliminated unknowns, through chains of any length.
        """
        if not self.deck:
            return terms if all(self._rows(dof).size for dof in terms) else None
        if not any(map(self._is_eliminated, terms)):
            return terms
        known = self._constraints
        gone = [dof for dof in terms if self._is_eliminated(dof) and dof not in known.held]
        used: dict[int, Terms] = {}
        seen = set(gone)
        for dof in gone:  # which grows, since a constraint may lead to further ones
            for constraint in (own for own in known.by_node.get(dof[0], ()) if dof in own):
                used[id(constraint)] = constraint
                new = [d for d in constraint if d not in seen and d not in known.held]
                seen.update(new)
                gone += filter(self._is_eliminated, new)
        total = defaultdict(float, terms)
        if gone and used:
            G = np.array([[own.get(dof, 0.0) for own in used.values()] for dof in gone])
            scale = abs(G).max(axis=0).clip(np.finfo(float).tiny)
            multiples = np.linalg.lstsq(G / scale, [total[dof] for dof in gone])[0] / scale
            for multiple, constraint in zip(multiples.tolist(), used.values(), strict=True):
                for dof, coefficient in constraint.items():
                    total[dof] -= multiple * coefficient
        left = {d: c for d, c in total.items() if abs(c) > _NEGLIGIBLE and d not in known.held}
        return None if left.keys() & gone else left

    def _is_eliminated(self, dof: Dof) -> bool:
        """An expanded node loses only one of its rows to a constraint, so the deck decides."""
        if dof[0] in self._expanded_nodes:
            known = self._constraints
            if dof in known.held or dof in known.eliminated:
                return True
        return not self._rows(dof).size

    def _rows_for(self, dof: Dof, quadratic: _Shares) -> Weights:
        node, direction = dof
        if self._has_local_rows and self._axes and (axes := self._axes.at(node)) is not None:
            rows = (int(self._rows((node, k))[0]) for k in TRANSLATIONS)
            return dict(zip(rows, axes[:, direction - 1].tolist(), strict=True))
        rows_there, name = self._rows(dof).tolist(), dofs.label(int(dofs.keys_of(*dof)))
        if self._has_own_row(dof):
            return {rows_there[0]: 1.0}
        if not self.deck or self.deck.missing:
            self._require_whole(dof, name)
        mean = mean_of(rows_there, name, self._doubt)
        is_whole = len(rows_there) == self._most_rows(node)
        if is_whole and direction in TRANSLATIONS and node in self._quadratic_nodes:
            shares = quadratic.get(len(rows_there))
            return dict(zip(rows_there, shares, strict=False)) if shares else mean
        return mean

    def _most_rows(self, node: int) -> int:
        """The number of rows in that direction of a node which has the most."""
        return int(np.unique(self._keys[self._rows_of_node(node)], return_counts=True)[1].max())

    def _has_own_row(self, dof: Dof) -> bool:
        """Whether the node itself has a row, before those of its expansion.

        CalculiX gives it one where a load, a spring or a constraint acts on it. A gap then parts
        that row from the others, except at the first node to be expanded, where the deck decides.
        """
        rows = self._rows_of_node(dof[0])
        gaps = np.flatnonzero(np.diff(rows) > 1)
        if gaps.size:
            return bool(self._rows(dof)[0] <= rows[gaps[0]])
        is_first = rows[0] < self._rising_rows
        return is_first and dof[0] in self._expanded_nodes and dof in self._constraints.mentioned

    def _require_whole(self, dof: Dof, name: str) -> None:
        """Where a shell is held, its faces still move against each other, and one keeps its row."""
        if not self._has_expansions:
            return
        rows = self._rows(dof)
        problem = (
            "as where a shell or a beam is held or tied. The row that remains is then not the "
            "node's motion. Keep the deck beside the export, which tells, or give a row"
        )
        if len(rows) < self._most_rows(dof[0]):
            raise Unreadable(
                f"has fewer rows for {name!r} than for its other directions, {problem}"
            )
        if len(rows) % 2:
            self._doubt(f"{name!r} has an odd number of rows among expanded nodes, {problem}.")

    def _explain_tie(self, deck: Deck, node: int, port: str) -> None:
        if (ties := deck.ties()) and deck.has_node(node):
            raise Unreadable(
                f"has no row for {port!r}, which {' or '.join(ties)} in {deck.path.name} may have "
                "tied to other nodes by an equation that is not exported. Choose one of those"
            )

    def _rows(self, dof: Dof) -> Array:
        return self._between(dofs.keys_of(*dof), dofs.keys_of(*dof) + 1)

    def _rows_of_node(self, node: int) -> Array:
        return np.sort(self._between(dofs.keys_of(node, 0), dofs.keys_of(node + 1, 0)))

    def _between(self, first: Array, end: Array) -> Array:
        start, stop = np.searchsorted(self._sorted, [first, end])
        return self._order[start:stop]

    @cached_property
    def _rising_rows(self) -> int:
        """How many of the first rows have rising keys."""
        return int(np.append(np.diff(self._keys) > 0, False).argmin()) + 1

    @cached_property
    def _has_expansions(self) -> bool:
        return bool((np.diff(self._sorted) == 0).any())

    @cached_property
    def _constraints(self) -> Constraints:
        assert self.deck and self._axes
        return Constraints(self.deck, self._axes)

    @cached_property
    def _expanded_nodes(self) -> set[int]:
        return self.deck.element_nodes(EXPANDED) if self.deck else set()

    @cached_property
    def _quadratic_nodes(self) -> set[int]:
        return self.deck.element_nodes(_QUADRATIC) if self.deck else set()

    @cached_property
    def _plane_nodes(self) -> set[int]:
        return self.deck.element_nodes(PLANE) if self.deck else set()
