"""The local axes of a CalculiX deck, and the constraints by which it eliminates unknowns."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from lsmor.io.dofs import TEMPERATURE
from lsmor.io.fem.deck import Block, Deck
from lsmor.io.fem.equations import Equation, equations_of
from lsmor.linalg.matrices import Array

# A node and a global direction.
Dof = tuple[int, int]
# A weighted sum of them. As a constraint, it is zero.
Terms = dict[Dof, float]
TRANSLATIONS = (1, 2, 3)
# CalculiX leaves smaller direction cosines out of a constraint.
_LEAST_COSINE = 1e-5
# CalculiX takes a node within this distance, in the deck's units, to lie on a cylindrical axis.
_ON_THE_AXIS = 1e-10


class Axes:
    """What *TRANSFORM makes of the directions 1 to 3 in loads, supports and equations."""

    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self._blocks = {
            node: block
            for block in deck.blocks("TRANSFORM")
            for node in deck.members(block.options.get("NSET", ""), block)
        }

    def at(self, node: int) -> Array | None:
        """The node's own axes as rows, if it has any."""
        if (block := self._blocks.get(node)) is None:
            return None
        a, b = np.reshape(block.numbers(next(block.lines(), []), 6), (2, 3))
        if not block.options.get("TYPE", "R").startswith("C"):
            first = _unit(a, block)
            second = _unit(b - (b @ first) * first, block)
            return np.array([first, second, np.cross(first, second)])
        # Radial, tangential and along the axis from a to b.
        axial, offset = _unit(b - a, block), self._deck.position(node, block) - a
        radial = offset - (offset @ axial) * axial
        if np.linalg.norm(radial) < _ON_THE_AXIS:  # CalculiX then chooses the radius like this
            k = int(np.argmax(abs(axial) > _ON_THE_AXIS))
            radial = np.eye(3)[(k + 1) % 3] - np.eye(3)[k] * axial[(k + 1) % 3] / axial[k]
        radial = _unit(radial, block)
        return np.array([radial, np.cross(axial, radial), axial])

    def along(self, node: int, direction: int) -> Terms:
        """The motion in a direction of the deck, starting with the global one of that number."""
        if direction not in TRANSLATIONS or (axes := self.at(node)) is None:
            return {(node, direction or TEMPERATURE): 1.0}
        order = np.roll(TRANSLATIONS, 1 - direction).tolist()
        cosines = axes[direction - 1]
        return {(node, k): cosines[k - 1] for k in order if abs(cosines[k - 1]) >= _LEAST_COSINE}


def _unit(vector: Array, block: Block) -> Array:
    if not (length := np.linalg.norm(vector)):
        raise block.error("the two points give no axes")
    return np.asarray(vector / length)


class Constraints:
    """The supports, equations and rigid bodies of a deck, in global axes.

    ``held`` are the unknowns that are fixed. Each other constraint removes one of the
    ``eliminated`` unknowns, and is listed ``by_node`` under the node of that one.
    """

    def __init__(self, deck: Deck, axes: Axes) -> None:
        self._deck, self._axes = deck, axes
        self.held: set[Dof] = set()
        self.by_node: dict[int, list[Terms]] = defaultdict(list)
        self.eliminated: set[Dof] = set()
        for block in deck.blocks("RIGIDBODY"):
            self._rigid_body(block)
        for terms in equations_of(deck):
            self._add(terms)
        for node, direction in self._supports():
            if len(motion := axes.along(node, direction)) == 1:
                self.held.update(motion)
            else:
                self._add([(node, direction, 1.0)])

    @cached_property
    def mentioned(self) -> set[Dof]:
        """The unknowns that a constraint, a load, a spring, a dashpot or a point mass acts on."""
        found = {dof for own in self.by_node.values() for terms in own for dof in terms}
        for block in self._deck.blocks("CLOAD", "CFLUX"):
            for target, *rest in block.lines():
                for node in self._deck.members(target, block):
                    found.update(self._axes.along(node, block.integers(rest, 1)[0]))
        attached = self._deck.element_nodes("SPRING|DASHPOT|MASS")
        return found | {(node, k) for node in attached for k in TRANSLATIONS}

    def _add(self, local: Equation) -> None:
        """CalculiX eliminates the first global component of the first term that is still free."""
        terms: Terms = defaultdict(float)
        for node, direction, coefficient in local:
            for dof, cosine in self._axes.along(node, direction).items():
                terms[dof] += coefficient * cosine
        first = self._axes.along(*local[0][:2])
        self.eliminated.update([dof for dof in first if dof not in self.eliminated][:1])
        self.by_node[local[0][0]].append(terms)

    def _supports(self) -> list[tuple[int, int]]:
        supports: dict[tuple[int, int], None] = {}
        is_renewed = False
        for block in self._deck.blocks("STEP", "BOUNDARY"):
            if block.keyword == "STEP":
                is_renewed = False
                continue
            if block.options.get("OP") == "NEW" and not is_renewed:  # once in each step
                supports, is_renewed = {}, True
            for target, *rest in block.lines():
                first, last = block.integers(rest, 2)
                directions = range(first, min(max(first, last), TEMPERATURE) + 1)
                nodes = self._deck.members(target, block)
                supports |= dict.fromkeys((node, k) for node in nodes for k in directions)
        return list(supports)

    def _rigid_body(self, block: Block) -> None:
        """u = u(ref) + θ × r, where θ is the translation of the ROT NODE."""
        if not block.options.keys() >= {"NSET", "REFNODE", "ROTNODE"}:
            return
        centre, turn = block.integers([block.options["REFNODE"], block.options["ROTNODE"]], 2)
        for node in set(self._deck.members(block.options["NSET"], block)) - {centre, turn}:
            arm = self._deck.position(node, block) - self._deck.position(centre, block)
            for k, levers in zip(TRANSLATIONS, np.cross(arm, np.eye(3)), strict=True):
                turning = {(turn, j): lever for j, lever in enumerate(levers.tolist(), 1) if lever}
                self.by_node[node].append({(node, k): -1.0, (centre, k): 1.0} | turning)
                self.eliminated.add((node, k))
