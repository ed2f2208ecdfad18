"""Find the unstable poles of a large pencil near a guess, and their invariant subspaces."""

import numpy as np
import scipy.linalg as la

from lsmor.errors import SingularError
from lsmor.linalg.matrices import EPS, Array
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import clearly_stable
from lsmor.realization.invariant_subspaces import InvariantSubspaces, not_stable
from lsmor.solvers.shifted import as_shift

# The block starts with this many vectors, since most models have only a few unstable poles.
_FIRST_WIDTH = 8
# Cap on the sweeps. Convergence is linear, and this slow only without a gap to the other poles.
_MOST_SWEEPS = 40
# Cap on the steps that polish a converged subspace, of which the best is kept.
_MOST_REFINEMENTS = 8
# The Ritz value nearest to the shift is a pole once a sweep moves it by this share of its distance.
_SETTLED = 1e-3
# A residual that keeps this share in a sweep has stalled. It is then accepted below the second
# share of the fastest pole, since polishing follows, and must end below the third.
_STALLED, _STALLED_RESIDUAL, _FINAL_RESIDUAL = 0.7, 1e-8, 1e-12
# No residual falls below this share of the fastest pole.
_ROUNDING = 4 * EPS
# Poles stand still if their sum moves by this share of their distance from the shift.
_STILL = 1e-4
# The first shift misses the guess by these shares of its speed and of the fastest pole, and one
# that hits a pole moves on by the third share of the fastest.
_OFFSET, _LEAST_OFFSET, _DODGE = 1e-3, 1e-7, 1e-4
# The rest are shares of the reach, the distance from the target of most Ritz values in the block.
# Unstable and stable values this near the target converge with it. A wider group takes more sweeps,
# and a narrower one may cut a multiple pole in two.
_UNSTABLE_GROUP, _STABLE_GROUP = 0.15, 0.02
# A shift is kept between these distances from the target, and else is put at the third. Nearer, the
# solves lose digits, and further off the iteration is slow.
_NEAREST, _FURTHEST, _BEST_DISTANCE = 1e-4, 0.05, 0.005
# A new shift costs a factorisation, so it is considered only once in this many sweeps.
_SWEEPS_A_SHIFT = 3


class TooManyPoles(Exception):
    """The model has at least ``count`` unstable poles."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self.count = count


class _Iteration:
    """Subspace iteration with (sE − A)⁻¹E. It keeps Schur vectors, so poles may be defective."""

    def __init__(self, pencil: Pencil, width: int, trans: bool) -> None:
        self._pencil, self._trans = pencil, trans
        self._random = np.random.default_rng(0)
        self._X = np.zeros((pencil.n, 0))
        self.widen(width)

    def widen(self, width: int) -> None:
        fresh = self._random.standard_normal((self._pencil.n, width - self._X.shape[1]))
        self._X = np.hstack([self._X, fresh])
        self._EX = self._pencil.apply_E(self._X, self._trans)

    def sweep(self, shift: complex) -> Array:
        """One step. Returns the Ritz values."""
        X = self._pencil.factor(shift).solve(self._EX, self._trans)
        # The imaginary part is a multiple of the solves at s and at s̄, one after the other.
        self._X = la.qr(X.imag if shift.imag else X, mode="economic", check_finite=False)[0]
        self._EX = self._pencil.apply_E(self._X, self._trans)
        self._AX = self._pencil.apply_A(self._X, self._trans)
        # The Galerkin condition is robust where E is definite, and least squares is elsewhere.
        mass = self._X.T @ self._EX
        test = self._X if np.linalg.eigvalsh(mass + mass.T)[0] > 0 else self._EX
        self._T, self._U = la.schur(np.linalg.solve(test.T @ self._EX, test.T @ self._AX))
        return np.asarray(np.diag(la.rsf2csf(self._T, self._U)[0]))

    def subspace(self, chosen: Array) -> tuple[Array, float]:
        """The basis for these Ritz values, and its residual in the units of a pole."""
        T, U, _, _, k, *_ = la.lapack.dtrsen(chosen, self._T, self._U, job="N")
        image = self._EX @ U[:, :k]
        residual = la.norm(self._AX @ U[:, :k] - image @ T[:k, :k]) / la.norm(image)
        return self._X @ U[:, :k], float(residual)


def _distances(values: Array, point: complex) -> Array:
    """To the point or its conjugate."""
    return np.asarray(np.hypot(values.real - point.real, np.abs(values.imag) - abs(point.imag)))


def _beside(pole: complex, offset: float) -> complex:
    """A shift at this distance from a pole, and real if the pole nearly is."""
    return as_shift((pole.real if abs(pole.imag) < 4 * offset else pole) + offset)


class _StoppingRule:
    """The residual is at the level of rounding or falls no more, and the poles stand still.

    The residual alone would accept part of a Jordan chain, whose Ritz value only creeps.
    """

    def __init__(self, scale: float) -> None:
        self._scale, self._residual, self._total = scale, np.inf, np.inf

    def met(self, residual: float, values: Array, shift: complex) -> bool:
        total = float(values.real.sum())
        stalled = residual > _STALLED * self._residual
        still = abs(total - self._total) <= _STILL * np.abs(values - shift).min()
        self._residual, self._total = residual, total
        return bool(
            still and residual <= (_STALLED_RESIDUAL if stalled else _ROUNDING) * self._scale
        )


def subspaces_near(
    pencil: Pencil, guess: complex, scale: float, discrete: bool, most: int
) -> InvariantSubspaces | None:
    """The subspaces of the unstable poles closest to ``guess``, or None if there are none.

    ``scale`` is about the modulus of the fastest pole. More than ``most`` raise `TooManyPoles`.
    """
    right = _Iteration(pencil, _FIRST_WIDTH, trans=False)
    speed = abs(guess - 1 if discrete else guess)
    shift = _beside(guess, _OFFSET * speed + _LEAST_OFFSET * scale)
    rule, nearest = _StoppingRule(scale), np.array([np.inf])
    # Each doubling of the block takes one sweep more.
    for sweep in range(_MOST_SWEEPS + int(np.log2(most + 1))):
        try:
            ritz = right.sweep(shift)
        except SingularError:
            shift += _DODGE * scale
            continue
        unstable = not_stable(ritz, scale, discrete)
        if not discrete and sweep:
            unstable &= ~clearly_stable(pencil, ritz, unstable)
        # A stable pencil that is far from normal has many unstable Ritz values, which keep moving.
        gaps = _distances(ritz, shift)
        previous, nearest = nearest, ritz[[gaps.argmin()]]
        settled = _distances(previous, nearest[0])[0] <= _SETTLED * gaps.min()
        if 2 * unstable.sum() > len(ritz) and unstable[gaps.argmin()] and settled:
            if unstable.sum() > most:
                raise TooManyPoles(int(unstable.sum()))
            right.widen(2 * len(ritz))
            continue
        target = ritz[_distances(ritz, guess).argmin()]
        distances = _distances(ritz, target)
        reach = np.sort(distances)[3 * len(ritz) // 4]
        # Poles far nearer to the shift than most converge together, and fast.
        group = distances <= np.where(unstable, _UNSTABLE_GROUP, _STABLE_GROUP) * reach
        if rule.met(right.subspace(group)[1], ritz[group], shift):
            break
        gap = _distances(np.array([shift]), target)[0]
        if (sweep + 1) % _SWEEPS_A_SHIFT == 0 and not _NEAREST * reach < gap < _FURTHEST * reach:
            shift = _beside(target, _BEST_DISTANCE * reach)
    else:
        return None
    chosen = group & unstable
    if not chosen.any():
        return None
    V = right.subspace(chosen)[0]
    W = V if pencil.symmetric else _left_basis(pencil, shift, ritz, chosen, scale)
    if W is None:
        return None
    residual, V, W = _polished(pencil, shift, V, W, scale)
    if residual > _FINAL_RESIDUAL * scale:
        return None
    leads = ritz[unstable & ~group & (ritz.imag >= 0)]
    return InvariantSubspaces(V, W, float(reach + abs(target)), tuple(leads))


def _left_basis(
    pencil: Pencil, shift: complex, ritz: Array, chosen: Array, scale: float
) -> Array | None:
    left, rule = _Iteration(pencil, len(ritz), trans=True), _StoppingRule(scale)
    count = int(chosen.sum())
    for _ in range(_MOST_SWEEPS):
        values = left.sweep(shift)
        gaps = np.abs(values[:, None] - ritz[chosen]).min(axis=1)
        matching = gaps <= np.sort(gaps)[count - 1]
        W, residual = left.subspace(matching)
        if rule.met(residual, values[matching], shift) and W.shape[1] == count:
            return W
    return None


def _polished(
    pencil: Pencil, shift: complex, V: Array, W: Array, scale: float
) -> tuple[float, Array, Array]:
    """The best residual that iterative refinement reaches, and its bases.

    Next to a defective pole the solves of the search cancel many digits. These ones do not, for
    their right-hand sides have no share in the subspaces.
    """
    best = (np.inf, V, W)
    for _ in range(_MOST_REFINEMENTS):
        EV, EW = pencil.apply_E(V), pencil.apply_E(W, True)
        AV, AW = pencil.apply_A(V), pencil.apply_A(W, True)
        right = AV - EV @ np.linalg.solve(W.T @ EV, W.T @ AV)
        left = AW - EW @ np.linalg.solve(V.T @ EW, V.T @ AW)
        residual = max(_distance_from(AV, EV), _distance_from(AW, EW))
        if residual < best[0]:
            best = (residual, V, W)
        if residual <= _ROUNDING * scale or shift.imag:
            break
        factor = pencil.factor(shift)
        V, W = V + factor.solve(right), W + factor.solve(left, True)
    return best


def _distance_from(AX: Array, EX: Array) -> float:
    """How far A X is from the span of E X, in the units of a pole."""
    return float(la.norm(AX - EX @ np.linalg.lstsq(EX, AX)[0]) / la.norm(EX))
