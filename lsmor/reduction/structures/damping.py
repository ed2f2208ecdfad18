"""Recognise proportional damping, and find how much of it any other damping contains."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lsmor.analysis.vibration.pair import Pair
from lsmor.errors import SingularError
from lsmor.linalg.matrices import EPS, Array, Matrix
from lsmor.solvers.pattern import JointPattern
from lsmor.solvers.shifted import ShiftedSolver

# A row that differs from αM + βK by less than this share is proportional, in a file with fourteen
# digits.
_ROUNDING = 1e-13
# The coefficients are fitted to this many rows, and then checked on all.
_SAMPLE = 400
# Coefficients are fitted to each of this many pairs of rows. Even if half the rows have a dashpot,
# one pair is all but sure to have none.
_TRIALS = 24
# A diagonal entry this many times the usual one is a penalty.
_PENALTY = 1e8
# The shares of αM + βK that other damping is tested to exceed, at one factorisation each.
_SHARES = (1 / 2, 1 / 50)


class Rayleigh(NamedTuple):
    """The damping αM + βK."""

    alpha: float
    beta: float


@dataclass(frozen=True, eq=False)
class Damping:
    """D = αM + βK + ``symmetric`` + ``skew``, where None stands for zero.

    What that leaves out lies between ± diag(``slack``). If there is a ``floor``, D is symmetric
    and at least that, so no mode can be damped less.
    """

    fit: Rayleigh
    slack: Array
    symmetric: Matrix | None = None
    skew: Matrix | None = None
    floor: Rayleigh | None = None

    @property
    def proportional(self) -> bool:
        return self.symmetric is None and self.skew is None

    @property
    def remainders(self) -> list[tuple[Matrix, int]]:
        """Each part beyond αM + βK, with the sign that it takes when it is transposed."""
        parts = (self.symmetric, 1), (self.skew, -1)
        return [(part, sign) for part, sign in parts if part is not None]

    @classmethod
    def of(cls, D: Matrix, pair: Pair) -> "Damping":
        D = sp.csr_array(D)
        fit = _fitted(D, pair)
        rest, slack = _without_penalties(_less(D, pair, fit), fit, pair)
        sizes = np.abs(D.diagonal()) + fit.alpha * pair.masses + fit.beta * abs(pair.stiffnesses)
        scale = np.sqrt(np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1)))
        # An asymmetry of M or K shows how coarse the entries are, and ten times that is allowed.
        limit = max(_ROUNDING, 10 * pair.noise) * _row_sums(D, scale)
        sums = _row_sums(rest, scale)
        if np.all(sums <= limit):
            return cls(fit, slack + sums + EPS * sizes, floor=fit if any(fit) else None)
        parts = []
        for part in ((rest + rest.T) / 2, (rest - rest.T) / 2):
            sums = _row_sums(part, scale)
            rows = sp.diags_array(1.0 * (sums > limit))
            kept = sp.csr_array(rows @ part @ rows)
            slack = slack + _row_sums(part - kept, scale)
            parts.append(kept if kept.nnz else None)
        symmetric, skew = parts
        floor = _floor(symmetric, fit, pair) if skew is None and any(fit) else None
        return cls(fit, slack + EPS * sizes, symmetric, skew, floor)


def _less(D: Matrix, pair: Pair, part: Rayleigh) -> Matrix:
    return _without_multipliers(D - part.beta * pair.K - part.alpha * pair.M, pair)


def _without_multipliers(A: Matrix, pair: Pair) -> Matrix:
    """Their entries do no work on a motion that meets the constraints."""
    if not (pair.algebraic and pair.algebraic.multipliers.any()):
        return A
    others = sp.diags_array(1.0 * ~pair.algebraic.multipliers)
    return sp.csr_array(others @ A @ others)


def _row_sums(A: Matrix, scale: Array) -> Array:
    """The diagonal of a matrix that exceeds ±A, by Gershgorin's theorem in these units."""
    return np.asarray(scale * (abs(A) @ (1 / scale)))


def _fitted(D: Matrix, pair: Pair) -> Rayleigh:
    """The α, β ≥ 0 that suit most rows, by the least median of the errors."""
    from scipy.optimize import nnls  # slow to import, and every reduction imports this module

    rows = np.random.default_rng(0).permutation(pair.n)[:_SAMPLE]
    samples = [A[rows] for A in (pair.M, pair.K, D)]
    row, column = sp.coo_array(sum(map(abs, samples))).coords
    entries = np.column_stack([A[row, column] for A in samples])
    if not entries[:, 2].any():
        return Rayleigh(0.0, 0.0)
    # Each row counts alike, whatever the unit of its unknown.
    entries /= np.bincount(row, np.abs(entries) @ [pair.typical, 1, 0] + 1e-300)[row, None]
    units = np.maximum(np.linalg.norm(entries[:, :2], axis=0), 1e-300)
    terms, wanted = entries[:, :2] / units, entries[:, 2]

    def fitted(chosen: Array) -> Array:
        return np.asarray(nnls(terms[chosen], wanted[chosen])[0])

    def misfit(weights: Array) -> Array:
        return np.bincount(row, np.abs(terms @ weights - wanted))

    pairs = np.unique(row // 2)[:_TRIALS]
    errors = min((misfit(fitted(row // 2 == k)) for k in pairs), key=np.median)
    weights = fitted(errors[row] <= np.median(errors[row]) + _ROUNDING * np.median(np.abs(wanted)))
    weights[weights < _ROUNDING / 100 * weights.max()] = 0  # rounding is no damping
    return Rayleigh(*map(float, weights / units))


def _without_penalties(rest: Matrix, fit: Rayleigh, pair: Pair) -> tuple[Matrix, Array]:
    """The rest without the penalties that were added to K and not to βK, and their sizes.

    A penalised unknown hardly moves, so its missing damping can count as slack.
    """
    left = rest.diagonal()
    held = pair.stiffnesses > _PENALTY * np.median(pair.stiffnesses)
    held &= left < -fit.beta * pair.stiffnesses / 2
    return (rest - sp.diags_array(left * held) if held.any() else rest), -left * held


def _floor(rest: Matrix | None, fit: Rayleigh, pair: Pair) -> Rayleigh | None:
    """Proportional damping that αM + βK + rest is proved to exceed, if there is any."""
    if rest is None:
        return fit
    # Dashpots between two points or to the ground make a diagonally dominant matrix.
    if np.all(abs(rest).sum(axis=1) <= (2 + _ROUNDING) * rest.diagonal() + _lost(fit, pair)):
        return fit
    proportional = _without_multipliers(fit.alpha * pair.M + fit.beta * pair.K, pair)
    diagonal = np.abs((rest + proportional).diagonal())
    # The margin lets a semidefinite matrix pass, as that of a free structure is. An empty row
    # needs some pivot, but in any other row without damping a margin would stand in for it.
    empty = (abs(rest) + abs(proportional)).sum(axis=1) == 0
    margin = sp.diags_array(np.where(empty, 1, _ROUNDING * diagonal))
    solver = ShiftedSolver(JointPattern.of(rest + margin, proportional), pair.policy, pair.work)
    for share in _SHARES:
        with suppress(SingularError):
            if solver.factor(1 - share).negative_eigenvalues() == 0:
                return Rayleigh(share * fit.alpha, share * fit.beta)
    return None


def _lost(fit: Rayleigh, pair: Pair) -> Array:
    """What rounding takes from each row when αM + βK is subtracted."""
    return np.asarray(_ROUNDING * (fit.alpha * pair.masses + fit.beta * pair.stiffnesses))
