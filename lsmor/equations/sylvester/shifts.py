"""Pairs of shifts for factored ADI."""

from dataclasses import dataclass

import numpy as np

from lsmor.equations.projected import ProjectedOperator
from lsmor.linalg.matrices import Array
from lsmor.solvers.shifted import as_shift

# Only this many Ritz values, those with most energy, compete to be the next shift.
_CANDIDATES = 40
# Below this ratio of imaginary to real part a shift is made real, for real arithmetic.
_NEARLY_REAL = 1e-2
# A pair whose sum is below this share of a shift is opposite, and its step would change nothing.
_OPPOSITE = 1e-13
# Floors for the largest Ritz value and for a relative product of distances, which is zero where a
# shift is a Ritz value. They keep the squares and products of the ratios finite.
_LEAST_VALUE, _LEAST_DISTANCE = 1e-99, 1e-60


@dataclass
class Spectrum:
    """Ritz values, the residual's squared share at each, and how far each may be from a pole."""

    values: Array
    energies: Array
    residuals: Array

    @classmethod
    def of(cls, operator: ProjectedOperator, W: Array) -> "Spectrum":
        values, vectors, energies = operator.modes(W)
        return cls(values, energies, operator.residuals(values, vectors))

    def candidates(self) -> Array:
        """The shifts that would remove the largest shares, one of each conjugate pair."""
        upper = np.flatnonzero(self.values.imag >= 0)
        shifts = -self.values[upper[np.argsort(-self.energies[upper])[:_CANDIDATES]]]
        return np.where(
            np.abs(shifts.imag) < _NEARLY_REAL * np.abs(shifts.real), shifts.real, shifts
        )

    def damping(self, own: Array, other: Array) -> Array:
        """What a double step multiplies each energy by, for each own shift and each other one."""

        def distances(points: Array) -> Array:
            poles = self.values[:, None]
            product = np.abs(poles - points) * np.abs(poles - points.conj())
            largest = np.abs(self.values).max(initial=_LEAST_VALUE)
            return np.asarray(np.maximum(product / largest**2, _LEAST_DISTANCE))

        return np.asarray((distances(-other)[:, None, :] / distances(own)[:, :, None]) ** 2)


def shift_pairs(left: Spectrum, right: Spectrum, count: int) -> list[tuple[complex, complex]]:
    """Greedily, the ``count`` pairs (α, β) that most shrink the product of the two residuals.

    A step multiplies the share at a left pole λ by (λ + β)/(λ − α), and the share at a right
    pole μ by (μ + α)/(μ − β). Each pair stands for two steps, the second with the conjugates.
    """
    _mirror_strays(left, right)
    alphas, betas = right.candidates(), left.candidates()
    on_left, on_right = left.damping(alphas, betas), right.damping(betas, alphas)
    apart = np.abs(alphas[:, None] + betas) > _OPPOSITE * np.abs(alphas[:, None])
    e, f = left.energies, right.energies
    pairs: list[tuple[complex, complex]] = []
    while len(pairs) < count and apart.any():
        e, f = e / (e.sum() or 1), f / (f.sum() or 1)
        after = np.where(
            apart, np.tensordot(e, on_left, 1) * np.tensordot(f, on_right, 1).T, np.inf
        )
        i, j = np.unravel_index(after.argmin(), after.shape)
        if pairs and not after[i, j] < 1:
            break
        pairs.append((as_shift(alphas[i]), as_shift(betas[j])))
        e, f = e * on_left[:, i, j], f * on_right[:, j, i]
    return pairs


def _mirror_strays(left: Spectrum, right: Spectrum) -> None:
    """If both spectra lie mostly in one half-plane, move unconverged values back into it."""
    side = np.sign(np.median(left.values.real))
    if side == np.sign(np.median(right.values.real)):
        for spectrum in (left, right):
            across = -side * spectrum.values.real
            stray = (across > 0) & (across < spectrum.residuals)
            spectrum.values = np.where(stray, -spectrum.values.conj(), spectrum.values)
