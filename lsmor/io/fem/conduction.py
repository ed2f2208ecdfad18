"""The thermal export of CalculiX. Its .con is K + C / Δt, the matrix of the first time step."""

import numpy as np

from lsmor.io.archive import Unreadable
from lsmor.io.draft import Draft
from lsmor.io.fem import calculix
from lsmor.io.fem.deck import Deck
from lsmor.linalg.matrices import Array, Matrix

# Entries have 14 digits, so a sum of them is accurate to this share of the sum of their magnitudes.
_ROUNDING = 2e-13
# The share of K that rounding in C / Δt may take before a warning, and before a refusal. Slow
# poles lie many decades below the entries of K, and lose that many digits more.
_DOUBTFUL, _LOST = 1e-8, 1e-2
# A time step is estimated only if at least this share of the rows agrees on it.
_AGREEING = 0.1
_ADVICE = "Export again with a first increment so long that it hardly matters, such as 1e9"


def remove_time_step(draft: Draft, deck: Deck | None) -> None:
    """Leave the conductance K in ``draft``."""
    name, found = draft.sources["K"], draft.found
    files = [own.calculix_file for own in draft.stored.values() if own.calculix_file]
    if deck:
        _check_linear(draft, deck)
    if deck and deck.export and "STEADYSTATE" in deck.export.options:
        return
    if "E" not in found or "sph" not in map(calculix.ending, files):
        draft.doubt(
            f"{name} holds K + C / Δt unless its step was a steady state, and was read as K, "
            "since the capacity is not the .sph file of CalculiX."
        )
        return
    whole, C = found["K"], found["E"]
    if deck and deck.export:
        # Without a line of times, CalculiX takes a step of one.
        if (step := deck.export.numbers(next(deck.export.lines(), ["1"]), 1)[0]) <= 0:
            raise deck.export.error("the first increment is not positive")
        rate = 1 / step
    else:
        rate = _estimated_rate(whole, C)
        taken = (
            f"Its row sums suggest Δt = {1 / rate:.6g}, which was used"
            if rate
            else "It was read as K"
        )
        draft.doubt(
            f"{name} holds K + C / Δt, and only the deck that exported it gives Δt. {taken}. A "
            "film on all of a thin part cannot be told from a shorter step."
        )
    K = found["K"] = whole - rate * C
    if deck and deck.export and not _is_balanced(K, whole, deck):
        raise Unreadable(
            f"does not keep its heat balance once C / Δt is taken from {name} with the deck's "
            f"Δt = {1 / rate:g}. The deck is not the one that was exported. Run it again"
        )
    _check_digits(draft, rate * C.diagonal(), K.diagonal())


def _check_linear(draft: Draft, deck: Deck) -> None:
    if deck.blocks("TRANSFORM"):
        raise Unreadable(
            f"comes from {deck.path.name}, which has a *TRANSFORM. CalculiX then turns each three "
            "temperatures as if they were a vector. Export again without it"
        )
    varies = any(len([*block.lines()]) > 1 for block in deck.blocks("CONDUCTIVITY", "SPECIFICHEAT"))
    if varies or deck.blocks("RADIATE"):
        draft.doubt(
            f"{deck.path.name} has radiation, or a material that depends on temperature. The model "
            "holds only near the temperatures at the start of the step that exported it."
        )


def _is_balanced(K: Matrix, whole: Matrix, deck: Deck) -> bool:
    """At a uniform temperature no part gains heat, and an insulated one loses none."""
    loss, rounding = K.sum(), _ROUNDING * abs(whole).sum()
    may_lose = deck.missing or deck.blocks(
        "FILM", "RADIATE", "BOUNDARY", "EQUATION", "TIE", "CONTACTPAIR"
    )
    return bool(loss >= -rounding and (may_lose or loss <= rounding))


def _estimated_rate(whole: Matrix, C: Matrix) -> float:
    """1 / Δt, or zero. A row of K sums to zero unless it has a film or a held neighbour."""
    capacities = C.sum(axis=1)
    rows = np.flatnonzero(capacities)
    rates = whole.sum(axis=1)[rows] / capacities[rows]
    errors = _ROUNDING * abs(whole).sum(axis=1)[rows] / abs(capacities[rows])
    ordered = np.sort(rates)
    low, high = (np.searchsorted(ordered, rates + sign * errors) for sign in (-1, 1))
    # 1 / Δt is not negative. Nor does it exceed the rate of the whole, to which losses only add.
    possible = (rates > -errors) & (rates - errors <= whole.sum() / C.sum())
    agreed = np.flatnonzero(possible & (high - low >= max(2, _AGREEING * len(rows))))
    if not agreed.size:
        return 0.0
    k = agreed[np.argmin(rates[agreed])]
    rate = float(np.median(ordered[low[k] : high[k]]))
    return rate if rate > errors[k] else 0.0


def _check_digits(draft: Draft, removed: Array, left: Array) -> None:
    problem = "a time step so short that C / Δt hides"
    if (_ROUNDING * removed > _LOST * abs(left)).all():
        raise Unreadable(f"has {problem} the conductance in {draft.sources['K']}. {_ADVICE}")
    if (_ROUNDING * removed > _DOUBTFUL * abs(left)).any():
        draft.doubt(f"{draft.sources['K']} has {problem} many digits of K. {_ADVICE}.")
