"""What the matrices of a CalculiX job mean, which only its deck can say."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lsmor.io import dofs
from lsmor.io.archive import Unreadable
from lsmor.io.draft import Draft
from lsmor.io.fem import calculix, conduction, defects
from lsmor.io.fem.deck import Block, Deck
from lsmor.io.fem.motions import Motions
from lsmor.io.naming import listed
from lsmor.linalg.matrices import Matrix
from lsmor.phrases import option

# An axisymmetric model is exported as a wedge of 2°, while its loads are those of the whole ring.
_WEDGES = 180
_DAMPINGS = {
    "DAMPING": "*DAMPING",
    "MODALDAMPING": "*MODAL DAMPING",
    "CONTACTDAMPING": "*CONTACT DAMPING",
}


def interpret(draft: Draft) -> None:
    """Turn the matrices into those of the part that the deck describes."""
    if draft.main != "K" or (export := draft.stored["K"].calculix_file) is None:
        return
    is_thermal = calculix.ending(export) == "con"
    deck = _deck_beside(export, is_thermal, draft)
    motions = None if draft.keys is None else Motions(draft.keys, deck, draft.doubt)
    draft.motions = motions
    if is_thermal:
        conduction.remove_time_step(draft, deck)
    if not deck:
        return
    draft.sources["deck"] = deck.path.name
    for doubt in defects.doubts(deck):
        draft.doubt(doubt)
    if "M" in draft.found and "E" not in draft.found and "E" not in draft.request.names:
        _add_damping(draft, deck, motions)
    if deck.element_blocks("CAX"):
        draft.found |= {
            role: _WEDGES * M for role, M in draft.found.items() if role in ("K", "M", "E")
        }


def _deck_beside(export: Path, is_thermal: bool, draft: Draft) -> Deck | None:
    name = f"{calculix.job_of(export)}.inp"
    files = [export.with_name(name), *sorted(export.parent.iterdir())]
    found = (f for f in files if f.name.lower().removesuffix(".gz") == name.lower() and f.is_file())
    unknown = (
        f"whether the model {_hidden(draft, is_thermal)}. Keep the whole deck beside the export."
    )
    if not (path := next(found, None)):
        draft.doubt(f"There is no {name}, and the matrices do not say {unknown}")
        return None
    deck = Deck(path, "HEATTRANSFER" if is_thermal else "FREQUENCY")
    if deck.missing:
        draft.doubt(
            f"{name} includes {listed(deck.missing)}, and without that nothing says {unknown}"
        )
    elif not deck.export:
        draft.doubt(
            f"{name} has no step that writes {export.name}, so it was changed after the export. It "
            "was still taken to describe the same mesh and supports."
        )
    if deck.blocks("CYCLICSYMMETRYMODEL"):
        draft.doubt(f"{name} has cyclic symmetry, so the model is one sector and not the whole.")
    return deck


def _hidden(draft: Draft, is_thermal: bool) -> str:
    """What the matrices alone cannot tell."""
    ring = f"is axisymmetric, in which case its response is {_WEDGES} times too large"
    if is_thermal:
        return ring
    is_spatial = draft.keys is not None and 3 in dofs.directions_of(draft.keys)
    others = "has dashpots, which are not exported, or local axes, for which global ones are taken"
    return others if is_spatial else f"{ring}, or {others}"


def _add_damping(draft: Draft, deck: Deck, motions: Motions | None) -> None:
    """CalculiX exports none. Dashpots are assembled here, and any other kind is named."""
    left_out = [word for keyword, word in _DAMPINGS.items() if deck.blocks(keyword)]
    dashpots = deck.elements("DASHPOT")
    blocks = deck.blocks("DASHPOT")
    parts = [_dashpots(deck, block, dashpots, motions) if motions else None for block in blocks]
    if assembled := [part for part in parts if part is not None and part.nnz]:
        draft.found["E"], draft.sources["E"] = sum(assembled), "*DASHPOT"
    if any(part is None for part in parts):
        left_out.append("a *DASHPOT that varies with frequency or temperature, or ends on no row")
    if left_out:
        draft.doubt(
            f"{deck.path.name} has {' and '.join(left_out)}. CalculiX does not export that, and "
            f"the model lacks it. Add it yourself, or pass {option('names', {'E': None})} for no "
            "damping."
        )


def _dashpots(
    deck: Deck, block: Block, elements: dict[int, list[int]], motions: Motions
) -> Matrix | None:
    """Each resists the rate at which the distance between its two nodes changes."""
    constants = {block.numbers(words, 1)[0] for words in block.lines()}
    if len(constants) != 1:
        return None
    numbers = deck.members(block.options.get("ELSET", ""), block, "ELSET")
    stretches = sp.dok_array((len(numbers), motions.size))
    for k, number in enumerate(numbers):
        if len(ends := elements.get(number, [])) != 2:
            return None
        span = deck.position(ends[1], block) - deck.position(ends[0], block)
        if not span.any():
            raise Unreadable(f"has the dashpot {number} in {deck.path.name}, which has no length")
        cosines = enumerate((span / np.linalg.norm(span)).tolist(), 1)
        pairs = [(j, cosine) for j, cosine in cosines if cosine]
        terms = {(n, j): sign * c for n, sign in zip(ends, (-1, 1), strict=True) for j, c in pairs}
        if (weights := motions.of(terms)) is None:
            return None
        for row, weight in weights.items():
            stretches[k, row] = weight
    S = stretches.tocsr()
    return constants.pop() * (S.T @ S)
