"""Prove that a model dissipates: |xᴴ Z(iω) x| ≥ α(ω) xᴴ X x on the band, with X definite.

For a unit number u, the Hermitian part of uZ is Σ wᵢ Zᵢ with wᵢ = Re(u θᵢ), if the terms are
symmetric. X has the least weight of each term on the band. With loss factors, u = −i and X = Σ ηK.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lsmor.errors import SingularError
from lsmor.linalg.definite import is_clearly_definite
from lsmor.linalg.matrices import EPS, Array
from lsmor.projection.harmonic.model import HarmonicSample, Prepared
from lsmor.solvers.factor import Factor
from lsmor.systems.affine import weighted_sum

# Rounding may leave a semidefinite term slightly indefinite. This share of X is set aside for it.
_RESERVE = 0.01
# Between two knots a weight may dip below its least sample. One that varies is lowered by this
# share of its size there, which is above the tolerance of the knots.
_DIP = 0.05
# The slope at an end of the band is sampled this share of the way to the next knot. A dip that
# lies nearer to the end is far below the reserve.
_BESIDE = 1e-3
# With less damping than this on some unknown, relative to its energy, a bound needs residuals
# that are near rounding.
_LEAST_DAMPING = 1e-6
# Scaled by its diagonal, a matrix whose least eigenvalue is below this may be singular.
_LEAST_EIGENVALUE = 100 * EPS
# Weights that differ by this share are equal: each has been through a few operations.
_LAST_DIGITS = 8 * EPS


@dataclass(frozen=True, eq=False)
class Dissipation:
    """X = Σ ``least``ᵢ Zᵢ and its ``factor``. ``turn`` is u times the sign of each term."""

    sample: HarmonicSample
    turn: Array
    least: Array
    factor: Factor

    def at(self, points: Array) -> Array:
        """α, which is about one or more."""
        return (1 - _RESERVE) * _multiple(_weights(self.sample, self.turn, points), self.least)


def dissipation(prepared: Prepared) -> Dissipation | None:
    """None unless factorisations prove it."""
    sample, symmetry = prepared.centre, prepared.symmetry
    # A point close beside each end shows whether a weight still falls from there inwards.
    w = sample.knots
    points = 1j * np.union1d(w, w[[0, -1]] + _BESIDE * (w[[1, -2]] - w[[0, -1]]))
    theta = sample.weights(points)
    signs = np.where(prepared.signs, prepared.signs, 1) * (symmetry == 1)
    for u in _turns(theta * signs) if symmetry.all() else ():
        # A skew term, as of a rotor, has no Hermitian part only while its weight u θ is real.
        if (u * theta[:, symmetry < 0]).imag.any():
            continue
        weights = _weights(sample, u * signs, points)
        least = np.min(weights - _DIP * np.abs(weights) * _dips(weights), axis=0)
        multiple = _multiple(weights, least)
        diagonal = (least * signs) @ prepared.diagonals
        if not multiple.max() * diagonal.min() > _LEAST_DAMPING:
            continue
        if factor := _definite_factor(prepared, least * signs):
            excess = np.max(weights - multiple[:, None] * least, axis=0)
            varying = np.flatnonzero(excess > _LAST_DIGITS * np.abs(weights).max(axis=0))
            shares = _RESERVE / 2 / len(excess) / excess[varying]
            if all(
                _is_semidefinite(prepared, k, signs, share * least)
                for k, share in zip(varying.tolist(), shares, strict=True)
            ):
                return Dissipation(sample, u * signs, least, factor)
    return None


def _turns(theta: Array) -> Iterator[complex]:
    """The unit numbers u to try: ∓i for damping in either sign convention, and 1 for conduction.

    A u that is turned a little beyond ∓i brings in the mass, which a free structure needs.
    """
    for u in (-1j, 1j):
        yield u
        lossy = (theta.real > 0) & ((u * theta).real > 0)
        if lossy.any():
            angle = np.arctan(np.min((u * theta).real[lossy] / theta.real[lossy])) / 2
            yield u * np.cos(angle) - np.sin(angle)
    yield 1.0


def _weights(sample: HarmonicSample, turn: Array, points: Array) -> Array:
    return np.asarray((sample.weights(points) * turn).real)


def _dips(weights: Array) -> Array:
    """Which weights may have their minimum between two knots: those that rise after a fall."""
    steps = np.diff(weights, axis=0)
    return np.asarray(np.any(np.logical_or.accumulate(steps < 0) & (steps > 0), axis=0))


def _multiple(weights: Array, least: Array) -> Array:
    """The largest α with wᵢ ≥ α leastᵢ for all terms, or zero if there is none."""
    if not (positive := least > 0).any():
        return np.zeros(len(weights))
    alpha = np.min(weights[:, positive] / least[positive], axis=1)
    floor = alpha[:, None] * least[~positive]
    holds = np.all(weights[:, ~positive] >= floor - _LAST_DIGITS * np.abs(floor), axis=1)
    return np.where(holds & (alpha > 0), alpha, 0.0)


def _definite_factor(prepared: Prepared, weights: Array) -> Factor | None:
    """Pivots show the inertia, and inverse iteration that the least of them is no rounding."""
    diagonal = (weights @ prepared.diagonals)[:, None]
    if not np.all(diagonal > 0):
        return None
    try:
        factor = prepared.terms.factor(0.0, weights)
        if not (factor.positive_definite() or factor.negative_eigenvalues() == 0):
            return None
        x = np.random.default_rng(0).standard_normal(diagonal.shape) / np.sqrt(diagonal)
        for _ in range(2):
            x = factor.solve(diagonal * x)
    except SingularError:
        return None
    energy = np.vdot(x, weighted_sum(weights, prepared.terms.apply(x)))
    return factor if energy > _LEAST_EIGENVALUE * np.vdot(x, diagonal * x) else None


def _is_semidefinite(prepared: Prepared, k: int, signs: Array, slack: Array) -> bool:
    """Whether term k with its sign is at least −Σ slackᵢ Zᵢ. A mass needs no factorisation."""
    if not (M := prepared.terms.terms[k]).nnz or not prepared.signs[k]:
        return not M.nnz
    rows = np.flatnonzero(np.diff(M.indptr))
    if is_clearly_definite(signs[k] * (M if len(rows) == M.shape[0] else M[rows][:, rows])):
        return True
    return _definite_factor(prepared, signs * (slack + np.eye(len(slack))[k])) is not None
