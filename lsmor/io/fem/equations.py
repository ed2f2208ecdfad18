"""The *EQUATION blocks of a CalculiX deck, as they are written."""

from collections.abc import Iterator

from lsmor.io.fem.deck import Block, Deck

# The node, the direction in that node's own axes, and the coefficient of each term. CalculiX
# eliminates the first.
Equation = list[tuple[int, int, float]]


def equations_of(deck: Deck) -> list[Equation]:
    """Those that are in force in the step that exports."""
    equations: list[Equation] = []
    for block in deck.blocks("EQUATION"):
        if "REMOVEALL" in block.options:
            equations = []
        elif "REMOVE" in block.options:
            for target, *rest in block.lines():
                nodes = deck.members(target, block)
                first, last = block.integers(rest, 2)
                gone = {(node, k) for node in nodes for k in range(first, max(first, last) + 1)}
                equations = [terms for terms in equations if terms[0][:2] not in gone]
        else:
            equations += _in_block(deck, block)
    return equations


def _in_block(deck: Deck, block: Block) -> Iterator[Equation]:
    """Each is a count, and then that many of node, direction and coefficient."""
    lines = block.lines()
    for head in lines:
        (count,) = block.integers(head, 1)
        words: list[str] = []
        while len(words) < 3 * count and (more := next(lines, None)):
            words += more
        if not words or len(words) != 3 * count:
            raise block.error(f"an equation does not have its {count} terms")
        directions = block.integers(words[1::3], count)
        coefficients = block.numbers(words[2::3], count)
        dependents, *others = (deck.members(word, block) for word in words[::3])
        # How the nodes of two sets pair up depends on the release, so those stay unresolved.
        if all(len(nodes) == 1 for nodes in others):
            independents = [nodes[0] for nodes in others]
            for node in dependents:
                yield list(zip([node, *independents], directions, coefficients, strict=True))
