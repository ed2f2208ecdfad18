"""Hankel singular values from Gramian factors, refined until those that matter have settled.

A small residual does not make a small Hankel value accurate. So the values are compared with
those of an earlier iterate, which is a leading block of the same matrix Yᵀ E Z.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.equations.gramians import Checkpoint, GramianSolver, earlier
from lsmor.equations.lyapunov.solve import with_gramians
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import EPS, Array, narrowed, svd
from lsmor.linalg.threads import blas_for
from lsmor.progress import Reporter
from lsmor.realization.realize import Realization

Result = TypeVar("Result")

# The relative accuracy sought for each value that is kept.
ACCURACY = 2e-9
# The level of ADI at which the values are first tested: the usual tolerance of a Lyapunov solver.
_FIRST_LEVEL = 1e-10
# The level is quadratic in the factors, so at ε² they are exact to rounding.
LAST_LEVEL = 1e-32
# The earlier iterate has at least this many times the error of the present one.
_LOOK_BACK = 1e3
# The error of a value may fall this many times more slowly than the level.
_CAUTION = 10
# Beyond this many steps the values decay slowly, and each digit costs tens of steps more.
_MANY_STEPS = 100
# For a tolerance, errors may then reach these shares of the last kept value and of the sum of the
# others. Both errors are estimated from above, and the second is part of the bound.
_SHARE_OF_LAST, _SHARE_OF_TAIL = 1e-2, 0.5
# The level falls between these factors from test to test: more wastes steps, and less wastes tests.
_LEAST_DROP, _MOST_DROP = 4, 1e6
# The rounding error of every value, in units of ε times the largest.
_NOISE_ULPS = 100
# Stiffness adds so many of those units for each of its own, but is counted only up to the second
# number: as a bound it is pessimistic, and would swamp the tail of a stiff model.
_STIFFNESS_ULPS, _MOST_STIFFNESS = 4, 1e5


@dataclass(frozen=True, eq=False)
class Hankel:
    """Y U and Z Vtᵀ are balanced Gramian factors: (Y U)ᵀ E (Z Vtᵀ) = diag(values).

    ``missing`` estimates from above what the exact values add to the sum of these, because the
    factors have low rank and because of rounding. ``projected`` is Yᵀ E Z, Yᵀ A Z, Yᵀ B and
    (C Z)ᵀ, where the values were found from those.
    """

    Z: Columns
    Y: Columns
    U: Array
    values: Array
    Vt: Array
    missing: float
    projected: tuple[Array, Array, Array, Array] | None = None

    @property
    def rank(self) -> int:
        """How many values stand clear of rounding."""
        return int(np.sum(self.values > noise_floor(self.values)))

    def vectors(self, right: Array, left: Array) -> tuple[Array, Array]:
        """Z · right and Y · left, in one pass if the factors are the same."""
        if self.Y is not self.Z:
            return self.Z @ right, self.Y @ left
        V, W = np.hsplit(self.Z @ np.hstack([right, left]), [right.shape[1]])
        return np.ascontiguousarray(V), np.ascontiguousarray(W)

    def tails(self) -> Array:
        """Entry r is the sum of all values after the first r, the missing ones included."""
        return np.cumsum(np.append(self.values, self.missing)[::-1])[::-1]


def noise_floor(values: Array) -> float:
    return float(_NOISE_ULPS * EPS * values.max(initial=0))


@dataclass(frozen=True)
class Pairing:
    """Which ``rows`` of the two factors are multiplied, and with which E between them."""

    apply_E: Callable[..., Array]
    rows: slice = field(default_factory=lambda: slice(None))


class _Product:
    """Yᵀ E Z for one pairing, extended as the factors grow."""

    def __init__(self, gramians: GramianSolver, pairing: Pairing) -> None:
        self._gramians, self._pairing = gramians, pairing
        self._matrix = np.zeros((0, 0))

    def decompose(self) -> tuple[Hankel, Array]:
        """The SVD, and the estimated error of each value."""
        gramians = self._gramians
        now, then = gramians.history[-1], earlier(gramians.history, _LOOK_BACK)
        Z, Y, product = self._at(now)
        with blas_for(min(product.shape)):
            U, values, Vt = svd(product)
            before = la.svdvals(self._at(then)[2]) if now.level else values
        moves, rounding = changes(values, before), rounding_floor(values, gramians.stiffness)
        if not gramians.steps:
            # Dense factors are accurate in norm only, so a gain far below their size is noise.
            sizes = la.norm(Y.toarray()) * la.norm(self._pairing.apply_E(Z.toarray()))
            rounding += 10 * EPS * sizes
        # Values that were never computed enter the sum like the square root of the level.
        remaining = now.level / then.level if now.level else 0.0
        missing = moves.sum() * min(1, _CAUTION * np.sqrt(remaining)) + rounding
        return Hankel(Z, Y, U, values, Vt, float(missing)), moves * min(1, _CAUTION * remaining)

    def _at(self, point: Checkpoint) -> tuple[Columns, Columns, Array]:
        """Z, Y and their product at one iterate."""
        rows, apply_E = self._pairing.rows, self._pairing.apply_E
        Z = self._gramians.Z.view(0, point.widths[0], rows)
        Y = self._gramians.Y.view(0, point.widths[1], rows)
        if max(point.widths) > Z.n:
            Z, Y = (Columns.of(narrowed(F.toarray())) for F in (Z, Y))
            return Z, Y, Y.inner(Z, apply_E)
        old_y, old_z = self._matrix.shape
        if Y.width >= old_y and Z.width >= old_z:
            below = Z.view(0, old_z).inner(Y.view(old_y), lambda X: apply_E(X, True)).T
            self._matrix = np.block([[self._matrix], [below]])
            self._matrix = np.hstack([self._matrix, Y.inner(Z.view(old_z), apply_E)])
        return Z, Y, self._matrix[: Y.width, : Z.width]


def changes(values: Array, before: Array) -> Array:
    """How far each value has moved, where those that are new have moved from zero."""
    return np.asarray(np.abs(values - np.append(before, np.zeros_like(values))[: len(values)]))


def rounding_floor(values: Array, stiffness: float) -> float:
    """What rounding adds to the sum of the values."""
    ulps = _NOISE_ULPS + _STIFFNESS_ULPS * min(stiffness, _MOST_STIFFNESS)
    return float(EPS * values.max(initial=0) * ulps)


def with_hankel_gramians(
    model: Realization, use: Callable[[GramianSolver], Result], report: Reporter
) -> Result:
    """Call ``use`` with a solver for both Gramians, whose steps aim at the Hankel values."""
    return with_gramians(
        model.pencil,
        model.B,
        model.C.T,
        use,
        discrete=model.system.discrete,
        report=report,
        for_hankel_values=True,
    )


def refine(
    gramians: GramianSolver,
    pairings: Sequence[Pairing],
    kept: Callable[[list[Hankel]], Sequence[int]],
    for_tolerance: bool = False,
) -> list[Hankel]:
    """Refine the factors until the leading ``kept(...)`` values of each pairing are accurate.

    ``for_tolerance`` says that the values only serve to meet a tolerance. If ADI converges
    slowly, it then ends once more digits would change neither the order nor its bound much.
    """
    products = [_Product(gramians, pairing) for pairing in pairings]
    level = _FIRST_LEVEL
    while True:
        gramians.advance(level)
        hankels, errors = map(list, zip(*(p.decompose() for p in products), strict=True))
        level = gramians.history[-1].level
        slow = gramians.steps > _MANY_STEPS and gramians.Z.n >= gates.LARGE_ORDER
        measure = _shortfall_of_bound if for_tolerance and slow else shortfall
        missed = max(map(measure, hankels, errors, kept(hankels)))
        if missed <= 1 or level <= LAST_LEVEL:
            return hankels
        level /= np.clip(2 * missed, _LEAST_DROP, _LOOK_BACK if slow else _MOST_DROP)


def shortfall(hankel: Hankel, errors: Array, kept: int) -> float:
    """By what factor the least accurate kept value misses its goal."""
    values = hankel.values
    if not values.any():
        return np.inf if values.size and kept else 0.0
    if kept > hankel.rank and errors[hankel.rank - 1] > noise_floor(values) / 10:
        return np.inf  # more values may yet appear
    allowed = ACCURACY * values[:kept] + noise_floor(values) / 10
    return float(np.max(errors[:kept] / allowed, initial=0))


def _shortfall_of_bound(hankel: Hankel, errors: Array, kept: int) -> float:
    """As `shortfall`, where the errors need only be small beside what is discarded."""
    full = shortfall(hankel, errors, kept)
    if not 0 < kept < hankel.rank:
        return full
    of_values = errors[:kept].max() / (_SHARE_OF_LAST * hankel.values[kept - 1])
    of_sum = hankel.missing / (_SHARE_OF_TAIL * hankel.values[kept:].sum())
    return float(min(full, max(of_values, of_sum)))


def hankel_of(Z: Array, Y: Array) -> Hankel:
    """The decomposition for two exact factors of a small system without E."""
    U, values, Vt = svd(Y.T @ Z)
    return Hankel(Columns.of(Z), Columns.of(Y), U, values, Vt, noise_floor(values))
