"""Numbers in the large fields of Nastran, which have 16 characters."""

from contextlib import suppress
from decimal import Decimal

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import Array, Matrix, dense, is_symmetric

WIDTH = 16
# A mode is sensitive to rounded entries if xᵀS x / |x|ᵀ|S||x| lies between these. Below the first,
# it is a rigid motion.
_RIGID, _SENSITIVE = 1e-11, 1e-3
# Only modes whose squared frequencies are within this share of each other mix enough to matter.
_CLOSE = 1e-3
# These keep the search below a second: unknowns, modes, entries that may move, and moves.
_MOST_UNKNOWNS, _MOST_MODES, _MOST_ENTRIES, _MOST_MOVES = 1000, 30, 500, 50


def number(value: float) -> str:
    """As many digits as a field holds, which is mostly 12 or 13 where the usual form has 10."""
    for count in range(WIDTH - 3, 0, -1):  # the point, the D and the exponent take at least three
        mantissa, _, power = f"{abs(value):.{count - 1}e}".partition("e")
        digits = mantissa.replace(".", "")
        # Where the point stands decides the length of the exponent.
        places = [1, *range(count + 1)]
        forms = (f"{digits[:k]}.{digits[k:]}D{int(power) + 1 - k}" for k in places)
        if len(text := "-" * (value < 0) + min(forms, key=len)) <= WIDTH:
            break
    return text


def keeping_frequencies(K: Matrix, M: Matrix) -> tuple[Matrix, Matrix]:
    """K and M, with the last digit of a field chosen so that the natural frequencies stay.

    In a slender part the low ones come from differences of large entries of K, and the high ones
    from those of M. To round each entry to nearest would cost them five digits or more.
    """
    if 0 < K.shape[0] <= _MOST_UNKNOWNS and is_symmetric(K) and is_symmetric(M):
        with suppress(la.LinAlgError):  # massless unknowns
            squares, shapes = la.eigh(dense(K), dense(M))
            return _rounded(dense(K), squares, shapes), _rounded(dense(M), squares, shapes)
    return K, M


def _rounded(S: Array, squares: Array, shapes: Array) -> Array:
    """S in the digits of a field, the last ones chosen to keep the energies of sensitive modes."""
    energies = np.sum(shapes * (S @ shapes), axis=0)
    terms = np.sum(np.abs(shapes) * (np.abs(S) @ np.abs(shapes)), axis=0)
    modes = np.flatnonzero((energies > _RIGID * terms) & (energies < _SENSITIVE * terms))
    if not modes.size:
        return S
    modes = modes[np.argsort(energies[modes] / terms[modes])[:_MOST_MODES]]
    X, squares = shapes[:, modes] / np.sqrt(energies[modes]), squares[modes]
    a, b = np.nonzero(np.triu(np.abs(squares - squares[:, None]) <= _CLOSE * np.abs(squares)))
    i, j = np.nonzero(np.triu(S))
    written = [Decimal(number(value).replace("D", "E")) for value in S[i, j].tolist()]
    values = np.array([*map(float, written)])
    units = 10.0 ** np.array([each.as_tuple().exponent for each in written])
    # What each entry adds to the relative energy of a mode, or of a close pair.
    effects = (X[i][:, a] * X[j][:, b] + X[j][:, a] * X[i][:, b]) / (1 + (i == j))[:, None]
    steps = units[:, None] * effects
    movable = np.argsort(-la.norm(steps, axis=1))[:_MOST_ENTRIES]
    values[movable] += units[movable] * _shifts((values - S[i, j]) @ effects, steps[movable])
    rounded = np.zeros_like(S)
    rounded[i, j] = rounded[j, i] = values
    return rounded


def _shifts(error: Array, steps: Array) -> Array:
    """Whole numbers n that make error + n · steps small, found greedily and two at a time."""
    moves = np.vstack([steps, -steps, 0 * error])
    counts, crossed = np.zeros(len(moves)), 2 * moves @ moves.T
    for _ in range(_MOST_MOVES):
        alone = 2 * moves @ error + crossed.diagonal() / 2
        together = alone[:, None] + alone + crossed
        if together.min() >= -error @ error / _MOST_MOVES:  # too little gain to go on
            break
        for k in np.unravel_index(together.argmin(), together.shape):
            error = error + moves[k]
            counts[k] += 1
    up, down = np.split(counts[:-1], 2)
    return np.asarray(up - down)
