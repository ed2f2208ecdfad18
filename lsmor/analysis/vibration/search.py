"""Find modes by shift-and-invert Lanczos, until inertia proves that none is missing.

This follows Grimes, Lewis and Simon, "A shifted block Lanczos algorithm for solving sparse
symmetric generalized eigenproblems".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.analysis.vibration.lanczos import Lanczos
from lsmor.analysis.vibration.pair import RIGID, Pair, Shifted
from lsmor.analysis.vibration.rigid import rigid_modes, warn_of_doubt
from lsmor.errors import ConvergenceError, InputError, SingularError
from lsmor.linalg.matrices import EPS, Array
from lsmor.phrases import with_unit, worded
from lsmor.projection.band import Band

# Six rigid modes fit in one block, and a solve with six columns costs little more than with one.
_BLOCK = 6
# The relative residual of a converged mode. The error of its frequency is about the square.
RESIDUAL = 1e-11
# A mode takes about three vectors. With so many for each, and so many more, the search has failed.
_MOST_A_MODE, _SPARE_VECTORS = 10, 1000
# The basis grows by this factor between two tests of convergence, which take its eigenvalues.
_GROWTH = 1.1
# Modes this close to an end of the band, relatively, are inside it, whatever the rounding.
_EDGE = 1e-7
# Where no band says how low the modes are, the shift is this share of the top of the spectrum:
# below most wanted modes, yet leaving half the digits to the elastic ones beside rigid ones.
_BLIND_SHIFT = 1e-8


class Eigenpairs(NamedTuple):
    """Squared frequencies in rising order, with shapes of unit mass, and the modes ``below``.

    Where K was printed with few digits, a ``rigid`` mode has the square that those give it.
    """

    squares: Array
    shapes: Array
    rigid: Array
    below: int = 0


def lowest_modes(pair: Pair, count: int, shifted: Shifted | None = None) -> Eigenpairs:
    """The lowest ``count`` modes, or all if the structure has fewer."""
    pair.require_room(count)
    shifted = shifted or pair.definite(_BLIND_SHIFT * pair.typical)

    def complete(squares: Array) -> bool:
        # The last mode may be one of several equal ones, so the count is taken just below it.
        cut = _ends(pair, squares[-1], squares[-1])[0]
        return cut <= 0 or _count(pair, cut, -1) <= int(np.sum(squares < cut))

    return _search(Lanczos(pair, shifted), shifted.shift, count, complete)


def count_in(pair: Pair, band: Band) -> tuple[int, int]:
    """How many modes lie below the band, and how many in it."""
    low, high = _ends(pair, band.low**2, band.high**2)
    below = _count(pair, low, -1) if low > 0 else 0
    return below, _count(pair, high, 1) - below


def modes_in(pair: Pair, band: Band, shifted: Shifted | None = None) -> Eigenpairs:
    """All modes in the band, which may be none. Definite factors, if at hand, may be given."""
    low, high = _ends(pair, band.low**2, band.high**2)
    below, count = count_in(pair, band)
    if not count:
        return Eigenpairs(np.zeros(0), np.zeros((pair.n, 0)), np.zeros(0, bool), below)
    # A shift inside the band skips the modes below it, but crowds those near zero together.
    # So it serves a band within an octave, or one with far more modes below than in it.
    inside = low > high / 4 or below > 3 * count
    extra = 0 if inside else below
    pair.require_room(extra + count)
    if inside:
        # A band may reach far beyond the spectrum, and the shift must not follow it there.
        top = min(high, 2 * low + 100 * pair.typical)
        # Off the very middle, where a symmetric spectrum has a mode.
        shifted = pair.factor(-(0.49 * low + 0.51 * top))
    # Otherwise σ is the square of a tenth of the highest frequency: near the modes that are wanted.
    shifted = shifted or pair.definite(min(high, pair.typical) / 100)
    lanczos = Lanczos(pair, shifted, shift=low if inside else None)
    within = _ends(pair, low if inside else -np.inf, high)
    squares, shapes, rigid, _ = _search(
        lanczos, shifted.shift, extra + count, lambda _: True, within
    )
    if len(squares) < extra + count:
        raise ConvergenceError(
            f"The band holds {count} modes, but only {len(squares) - extra} can be told from "
            "massless or clamped motions in double precision. Lower its upper end."
        )
    return Eigenpairs(squares[extra:], shapes[:, extra:], rigid[extra:], below)


def no_modes(band: Band, below: int) -> InputError:
    return InputError(
        f"The band from {with_unit(band.low, band.high)} is empty: no mode lies in it, and "
        f"{below} lie below. Widen it. "
        + worded(
            "A frequency in Hz is to be multiplied by 2π.",
            "For Hz, write the unit, as in --band 0,500Hz.",
        )
    )


def _ends(pair: Pair, low: float, high: float) -> tuple[float, float]:
    """An interval of squared frequencies, widened by what rounding can move a mode."""
    slack = RIGID * pair.typical
    return low - _EDGE * abs(low) - slack, high + _EDGE * abs(high) + slack


def _count(pair: Pair, square: float, outward: int) -> int:
    try:
        return pair.modes_below(square)
    except SingularError:
        pair.definite(square)  # names the cause if the matrix is singular at every frequency
        return pair.modes_below(square * (1 + outward * _EDGE / 2))


def _search(
    lanczos: Lanczos,
    shift: float,
    count: int,
    complete: Callable[[Array], bool],
    within: tuple[float, float] = (-np.inf, np.inf),
) -> Eigenpairs:
    """``count`` converged modes ``within`` two squares, the lowest first, that are ``complete``.

    A block finds no more copies of a mode than it has columns, so new ones join when it stalls.
    """
    pair, random = lanczos.pair, np.random.default_rng(0)
    scale = np.where(pair.masses > 0, pair.masses, 1)[:, None] ** -0.5
    squares, U = np.zeros(0), np.zeros((0, 0))
    stalled = True
    while lanczos.width <= _SPARE_VECTORS + _MOST_A_MODE * count:
        if stalled:
            lanczos.add_loads(pair.M @ (scale * random.standard_normal((pair.n, _BLOCK))))
        if not lanczos.waiting:
            return _polished(pair, lanczos.V @ U)
        goal = max(_GROWTH * lanczos.width, count)
        while lanczos.waiting and lanczos.width <= goal:
            lanczos.step()
        squares, U, converged = _ritz_pairs(lanczos, shift)
        inside = np.flatnonzero((squares >= within[0]) & (squares <= within[1]))
        if shift < 0:
            # Inside the spectrum a Ritz value may belong to no mode, so converged ones come first.
            inside = inside[np.argsort(~converged[inside], kind="stable")]
        wanted = np.sort(inside[:count])
        # The next Ritz value has not converged, but is near enough to show a gap.
        following = squares[squares > squares[wanted].max(initial=-np.inf)].min(initial=np.inf)
        squares, U, done = squares[wanted], U[:, wanted], converged[wanted].all()
        if done and len(wanted) == count and complete(squares):
            return _polished(pair, lanczos.V @ U, following)
        stalled = not lanczos.waiting or bool(done and len(wanted))
    raise ConvergenceError(
        f"The modes have not converged with {lanczos.width:,} vectors, because they lie very close "
        "together. Ask for a narrow band around them."
    )


def _ritz_pairs(lanczos: Lanczos, shift: float) -> tuple[Array, Array, Array]:
    """Finite squared frequencies in rising order, their coordinates, and which have converged."""
    values, U = np.linalg.eigh(lanczos.projection())
    noise = 10 * EPS * np.abs(values).max()
    finite = np.abs(values) > noise
    values, U = values[finite], U[:, finite]
    order = np.argsort(1 / values)
    order = order if shift < 0 else order[values[order] > 0]
    values, U = values[order], U[:, order]
    residuals = la.norm(lanczos.images[0, lanczos.width :] @ U, axis=0)
    return 1 / values - shift, U, residuals <= RESIDUAL * np.abs(values) + noise / 10


def _polished(pair: Pair, X: Array, following: float = np.inf) -> Eigenpairs:
    """Rayleigh-Ritz with K itself, which undoes what the shift has cost in digits."""
    X /= np.sqrt(np.einsum("ij,ij->j", X, pair.M @ X))
    K, M = X.T @ pair.energy(X, 0.0), X.T @ (pair.M @ X)
    U = la.eigh(K, M)[1]
    # Quotients keep the digits of a low mode beside a high one, which the eigenvalues do not.
    squares, X = np.einsum("ij,ij->j", U, K @ U), X @ U
    terms = np.abs(pair.stiffnesses) @ X**2
    rigid = rigid_modes(squares, terms, pair.precision, following)
    warn_of_doubt(squares, terms, rigid)
    squares[rigid & (np.abs(squares) <= RIGID * terms)] = 0.0
    order = np.argsort(squares)
    signs = np.sign(X[np.abs(X).argmax(axis=0), np.arange(len(squares))])
    shapes = pair.with_reactions(X * signs, squares)
    return Eigenpairs(squares[order], shapes[:, order], rigid[order])
