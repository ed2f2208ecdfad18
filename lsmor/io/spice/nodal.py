"""Modified nodal analysis, with the signs that make passivity visible.

The unknowns are the voltages of the nets and then the currents of the branches, each of which
flows from the branch's first net to its second. Without controlled sources, E = Eᵀ and A + Aᵀ ≤ 0.
"""

from array import array
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components

from lsmor.io.spice.cards import Card
from lsmor.linalg.matrices import Array, Matrix
from lsmor.systems.parsing import shown

# Two unknowns, which stand for their difference. Number 0 is ground, so a current k is (k, 0).
Pair = tuple[int, int]
GROUND = ("0", "gnd")


class Branch(NamedTuple):
    """An element whose current is an unknown. ``inductance`` is None unless it is an inductor."""

    current: int
    nets: Pair
    card: Card
    inductance: float | None = None


class Stamps:
    """A sum of terms value · (e_a − e_b)(e_c − e_d)ᵀ, which is all that any element adds."""

    def __init__(self) -> None:
        self._pairs, self._values = array("q"), array("d")

    def add(self, rows: Pair, columns: Pair, value: float) -> None:
        if value and rows[0] != rows[1] and columns[0] != columns[1]:
            self._pairs.extend(rows + columns)
            self._values.append(value)

    @property
    def rows(self) -> Array:
        return np.array(self._pairs).reshape(-1, 4)[:, :2]

    @property
    def columns(self) -> Array:
        return np.array(self._pairs).reshape(-1, 4)[:, 2:]

    def matrix(self, states: Array) -> Matrix:
        # This product sums mirrored entries in the same order, so symmetry is exact.
        values = sp.diags_array(np.array(self._values), shape=(len(self._values),) * 2)
        return incidence(self.rows, states).T @ values @ incidence(self.columns, states)


def incidence(pairs: Array, states: Array) -> Matrix:
    """A row e_a − e_b for each pair. ``states`` are the unknowns that are kept, in their order."""
    count = len(pairs)
    entries = np.tile([1.0, -1.0], count), (np.repeat(np.arange(count), 2), pairs.ravel())
    width = max(pairs.max(initial=0), states.max(initial=0)) + 1
    return sp.csr_array(entries, shape=(count, width))[:, states]


class Circuit:
    """The equations E x' = A x of a flat circuit whose sources are all at zero."""

    def __init__(self) -> None:
        self.A, self.E = Stamps(), Stamps()
        self.nets = {GROUND[0]: 0}
        self.branches: dict[str, Branch] = {}
        # The nets that serve as ground in parts that have none.
        self._references: list[int] = []
        # Where each unknown but ground first occurs.
        self._cards: list[Card] = []

    def net(self, name: str, card: Card) -> int:
        if (number := self.nets.get(name)) is None:
            self._cards.append(card)
            number = self.nets[name] = len(self._cards)
        return number

    def branch(self, name: str, nets: Pair, card: Card, inductance: float | None = None) -> Pair:
        """Add a current between two nets. Its equation so far is L i' = v, or 0 = v."""
        self._cards.append(card)
        current = len(self._cards), 0
        self.branches[name] = Branch(current[0], nets, card, inductance)
        self.A.add(nets, current, -1.0)
        self.A.add(current, nets, 1.0)
        self.E.add(current, current, inductance or 0.0)
        return current

    def card_of(self, unknown: int) -> Card:
        return self._cards[max(unknown, 1) - 1]

    def states(self) -> Array:
        currents = [branch.current for branch in self.branches.values()]
        unknowns = np.array([*self.nets.values(), *currents][1:], dtype=int)
        return unknowns[~np.isin(unknowns, self._references)]

    def choose_references(self, ports: list[Pair]) -> None:
        """Ground the negative net of one port in each part that nothing else ties to ground.

        Only differences of voltages matter in such a part, as in a package with its own vss pin.
        """
        stamps = self.A.rows, self.A.columns, self.E.rows, self.E.columns
        labels = self.groups(np.vstack([*stamps, np.array(ports, dtype=int).reshape(-1, 2)]))
        negatives = {labels[negative]: negative for _, negative in reversed(ports)}
        self._references = [net for label, net in negatives.items() if label != labels[0]]

    def groups(self, pairs: Array) -> Array:
        """A label for each unknown, shared by those that the pairs connect."""
        shape = (len(self._cards) + 1,) * 2
        graph = sp.coo_array((np.ones(len(pairs)), tuple(pairs.reshape(-1, 2).T)), shape=shape)
        return np.asarray(connected_components(graph, directed=False)[1])

    def require_solvable(self) -> None:
        """Refuse the two mistakes that make the equations singular at every frequency."""
        joined = DisjointSet()
        for branch in self.branches.values():
            if branch.card.text[0] not in "eh" and not branch.inductance:
                joined.add(branch.nets[0])
                joined.add(branch.nets[1])
                if not joined.merge(*branch.nets):
                    raise branch.card.error(
                        "this closes a loop of voltage sources, voltage inputs or shorts"
                    )
        grounded = np.array([(net, 0) for net in self._references], dtype=int).reshape(-1, 2)
        for pairs in ((self.A.rows, self.E.rows), (self.A.columns, self.E.columns)):
            labels = self.groups(np.vstack([*pairs, grounded]))
            floating = (labels != labels[0]).tolist()
            if name := next((name for name, k in self.nets.items() if floating[k]), None):
                raise self.card_of(self.nets[name]).error(
                    f"the net {shown(name)} has no path to ground, which is 0 or gnd. Connect it, "
                    "if need be through a large resistor"
                )
