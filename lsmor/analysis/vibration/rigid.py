"""Which modes of a structure are rigid, given how far rounding in K can move each."""

import numpy as np
import scipy.sparse as sp

from lsmor.errors import warn
from lsmor.linalg.matrices import EPS, EXPORT_ROUNDING, Array, Matrix
from lsmor.phrases import with_unit

# Assembly leaves a rigid mode within the first number of units in the last place of the terms that
# cancel in it. Sums of many elements and changes of axes can reach the second.
_SURE_ULPS, POSSIBLE_ULPS = 2, 100
# Squared frequencies of neighbouring elastic modes are at most 40 apart, as in a cantilever. A gap
# of the first factor sets rigid modes apart, and hardly any support is as soft as the second.
_GAP, _WIDE_GAP = 1e3, 1e8
# Entries with so many digits were rounded in printing. With fewer they were typed, and are exact.
_PRINTED_DIGITS = range(7, 16)
# So many entries tell how many digits were printed.
_SAMPLE = 400
# A free body has this many rigid modes, so the gap above them comes within so many more.
_MOST_RIGID = 6


def printed_precision(K: Matrix) -> float:
    """The relative rounding of the entries, which is more than ε if a program printed them."""
    entries = sp.csr_array(K).data
    entries = np.unique(np.abs(entries[:: len(entries) // _SAMPLE + 1]))
    # The shortest text that gives the same number has no trailing zeros.
    digits = [len(np.format_float_scientific(x).split("e")[0]) - 1 for x in entries if x]
    if not digits or not {max(digits), int(np.median(digits))} <= set(_PRINTED_DIGITS):
        return EPS
    return max(EPS, 0.5 * 10.0 ** (1 - max(digits)))


def rigid_modes(squares: Array, terms: Array, precision: float, following: float = np.inf) -> Array:
    """A mask for the lowest squared frequencies, in any order, with ``terms`` φᵀ diag(K) φ.

    ``following`` is at most the next square. A mode that rounding may explain is rigid if a gap
    sets it apart from the rest, and else is taken as the entries give it.
    """
    possible = np.abs(squares) <= max(POSSIBLE_ULPS * EPS, _SURE_ULPS * precision) * terms
    # A negative square shows how coarse the entries are.
    negative = (squares < 0) & (-squares <= EXPORT_ROUNDING * terms)
    possible |= np.abs(squares) <= -10 * squares[negative].min(initial=0)
    rigid = np.abs(squares) <= _SURE_ULPS * EPS * terms
    sizes = np.append(np.abs(squares), following)
    for size in np.sort(np.abs(squares[possible])):
        below = np.abs(squares) <= size
        if possible[below].all() and sizes[sizes > size].min(initial=np.inf) > _GAP * size:
            rigid |= below
    return np.asarray(rigid | (possible & (squares < 0)))


def warn_of_doubt(squares: Array, terms: Array, rigid: Array) -> None:
    """Say so where the entries cannot tell a rigid mode from the lowest elastic one."""
    if rigid.all():
        return
    lowest, *higher = np.flatnonzero(~rigid)[np.argsort(squares[~rigid])]
    frequency = float(np.sqrt(abs(squares[lowest])))
    suspect = squares[lowest] <= EXPORT_ROUNDING * terms[lowest]
    if squares[lowest] <= POSSIBLE_ULPS * EPS * terms[lowest]:
        share = min(EPS * terms[lowest] / abs(squares[lowest]), 1)
        warn(
            f"The last digits of K can change the mode at {with_unit(frequency, form='.4g')} by "
            f"{share:.0%}, and may decide which modes are rigid. Use a coarser mesh, or softer "
            "penalties."
        )
    elif suspect and np.any(
        np.diff(np.log(squares[[lowest, *higher[:_MOST_RIGID]]])) > np.log(_WIDE_GAP)
    ):
        warn(
            f"The mode at {with_unit(frequency, form='.4g')} is taken as elastic, but may be a "
            "rigid one in entries that have lost digits. If so, give a band that starts above it."
        )
