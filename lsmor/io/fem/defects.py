"""Valid equations from which CalculiX builds wrong matrices, without an error or a warning.

Both defects were measured with CalculiX 2.20, and spoil its own solutions too. The export lacks the
rows that would be needed to repair it.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

from lsmor.io import dofs
from lsmor.io.archive import MemberError
from lsmor.io.fem.constraints import Axes, Constraints
from lsmor.io.fem.deck import EXPANDED, PLANE, Deck
from lsmor.io.fem.equations import Equation, equations_of

# CalculiX keeps the terms of all constraints in one table with a spare place. When that is full,
# it grows by a tenth, rounded down. So a table of up to this size does not grow, and is overrun.
_LARGEST_STUCK_TABLE = 9


def doubts(deck: Deck) -> Iterator[str]:
    with suppress(MemberError):  # a port that needs an unreadable equation reports it
        equations = equations_of(deck)
        if _overruns_table(deck, equations):
            yield (
                f"{deck.path.name} has a short chain of *EQUATION, in which one uses the first "
                "term of another. CalculiX 2.20 runs out of room when it substitutes these, so the "
                "export may be wrong, and so may its own results. Write each equation with free "
                "unknowns after its first term, and export again."
            )
        if repeat := next(_unmerged_repeats(deck, equations), None):
            yield (
                f"In {deck.path.name}, the *EQUATION for the node {repeat[0]} has {repeat[1]} in "
                "two terms. CalculiX 2.20 assembles that wrongly, in the export as in its own "
                "results. Join the terms, and export again. If they are local directions of one "
                "node, make one of them the first term."
            )


def _overruns_table(deck: Deck, equations: list[Equation]) -> bool:
    """Whether substitution may need more places than the table has. Terms that merge are counted
    apart, since whether they merge in time depends on the order.
    """
    places = sum(map(len, equations)) + 1
    if places > _LARGEST_STUCK_TABLE:
        return False
    # CalculiX reserves many more places for any of these.
    has_others = deck.ties() != ["*EQUATION"] or deck.blocks("TRANSFORM")
    if has_others or deck.element_blocks(f"{EXPANDED}|{PLANE}"):
        return False
    substitutes = {first[:2]: rest for first, *rest in equations}

    def length(terms: Equation, depth: int) -> int:
        if depth > len(equations):  # the chain is a loop
            return places
        return sum(
            length(rest, depth + 1) if (rest := substitutes.get(term[:2])) else 1 for term in terms
        )

    return sum(1 + length(rest, 0) for rest in substitutes.values()) > places


def _unmerged_repeats(deck: Deck, equations: list[Equation]) -> Iterator[tuple[int, str]]:
    """The dependent node of each equation that names a free unknown twice, and that unknown.

    CalculiX merges such terms only in an equation into which it substitutes another, or the
    equation itself. In any other, it assembles their product with each other once and not twice.
    """
    suspects = [terms for terms in equations if len({node for node, *_ in terms}) < len(terms)]
    if not suspects:
        return
    axes = Axes(deck)
    known = Constraints(deck, axes)
    # Only a dependent node with a stiffness of its own has anything to assemble. That of a shell,
    # a beam or a plane element gets it by substitution. Element numbers pass for nodes here.
    blocks = deck.element_blocks(f"(?!{EXPANDED}|{PLANE})")
    assembled = {word for block in blocks for words in block.lines() for word in words}
    for terms in suspects:
        node = terms[0][0]
        counts = Counter(dof for term in terms for dof in axes.along(*term[:2]))
        # Its own dependent unknown counts once. Anything more is substituted.
        is_merged = sum(count for dof, count in counts.items() if dof in known.eliminated) > 1
        if str(node) in assembled and not is_merged:
            for dof, count in counts.items():
                if count > 1 and dof not in known.held:
                    yield node, dofs.label(int(dofs.keys_of(*dof)))
