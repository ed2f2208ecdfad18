"""The poles of a small Z(s) = Σ θᵢ(s) Zᵢ that shape its response on a band."""

from contextlib import suppress
from itertools import pairwise

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.projection.harmonic.model import HarmonicSample
from lsmor.projection.member import ODD, mix
from lsmor.systems.dense_response import weighted_solves

# Reciprocals below this share of the largest are poles at infinity, but for rounding.
_AT_INFINITY = 1e-13
# The centre of a band that starts at zero, as a share of its top.
_LOW_CENTRE = 1e-3
# A piece also offers the poles that it predicts this far outside, as a share of the frequency.
_OVERLAP = 0.1
# Newton's method converges quadratically, from a start that is right to a few per cent.
_NEWTON_STEPS = 4
# A pole has settled if the last step was this share of its distance from the axis.
_SETTLED = 0.01
# The relative step of a difference quotient, whose error only slows Newton's method.
_STEP = 1e-6


def poles_of(Z: Array, sample: HarmonicSample) -> Array:
    """Those with a frequency of zero or more. All of them for a polynomial up to s²."""
    powers, (low, high) = sample.powers, sample.band.ends
    found = np.zeros(0, complex)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):  # singular at every s
        if powers is None or len(powers) > 3:
            found = _near_the_band(Z, sample)
        else:
            powers = powers if powers.imag.any() else powers.real
            powers = np.pad(powers, [(0, 3 - len(powers)), (0, 0)])
            centre = ODD * np.sqrt(max(low, _LOW_CENTRE * high) * high)
            K, D, M = (mix(row, Z) for row in powers)
            found = _of_quadratic(K, D, M, centre)
    return np.asarray(found[np.isfinite(found) & (found.imag >= 0)], complex)


def _of_quadratic(K: Array, D: Array, M: Array, centre: float) -> Array:
    """Shifted and inverted, so that any of the matrices may be singular."""
    shifted, n = K + centre * D + centre**2 * M, len(K)
    if not D.any():
        roots = np.sqrt(centre**2 - _reciprocal_eigenvalues(np.linalg.solve(shifted, M)))
        return np.append(roots, -roots)
    if not M.any():
        return np.asarray(centre - _reciprocal_eigenvalues(np.linalg.solve(shifted, D)))
    top = np.linalg.solve(shifted, centre * np.hstack([D + 2 * centre * M, centre * M]))
    companion = np.vstack([-top, np.eye(n, 2 * n)])
    return np.asarray(centre * (1 + _reciprocal_eigenvalues(companion)))


def _reciprocal_eigenvalues(A: Array) -> Array:
    values = np.linalg.eigvals(A).astype(complex)
    return np.asarray(1 / values[np.abs(values) > _AT_INFINITY * np.abs(values).max(initial=0)])


def _near_the_band(Z: Array, sample: HarmonicSample) -> Array:
    """By a linear problem in ω² on each piece. The weights are evaluated on the band alone."""
    ends, starts, shapes = sample.pieces, [], []
    weights = sample.weights(1j * ends)
    for (a, b), (first, last) in zip(pairwise(ends), pairwise(weights), strict=True):
        middle, slope = mix((first + last) / 2, Z), mix((last - first) / (b**2 - a**2), Z)
        values, vectors = np.linalg.eig(np.linalg.solve(middle, slope))
        w = np.sqrt((a**2 + b**2) / 2 - 1 / values)
        inside = (w.real > a * (1 - _OVERLAP)) & (w.real < b * (1 + _OVERLAP))
        inside &= np.abs(w.imag) < w.real / 2
        starts.append(w[inside])
        shapes.append(vectors.T[inside])
    w = _polished(Z, sample, np.concatenate(starts), np.concatenate(shapes))
    w = np.sort(w[np.isfinite(w)])
    # Neighbouring pieces find the same pole. Within a tenth of its width it is the same peak.
    distinct = np.abs(np.diff(w, prepend=np.inf)) > np.abs(w.imag) / 10 + _STEP**2 * w.real
    return np.asarray(1j * w[distinct])


def _polished(Z: Array, sample: HarmonicSample, w: Array, X: Array) -> Array:
    """Inverse iteration on each complex frequency and its shape, with Z continued linearly."""
    (low, high), step = sample.band.ends, np.zeros(len(w))
    with suppress(np.linalg.LinAlgError):  # a pole was hit exactly
        for _ in range(_NEWTON_STEPS if w.size else 0):
            near = np.clip(np.nan_to_num(w.real), low or _STEP * high, high)
            beside = near * np.where(2 * near > low + high, 1 - _STEP, 1 + _STEP)
            theta = sample.weights(1j * near)
            slopes = (sample.weights(1j * beside) - theta) / (beside - near)[:, None]
            loads = np.einsum("ft,tif->fi", slopes, Z @ X.T)[:, :, None]
            U = weighted_solves(theta + (w - near)[:, None] * slopes, Z, loads)[:, :, 0]
            w = w - (step := 1 / np.sum(X.conj() * U, axis=1))
            X = U / np.linalg.norm(U, axis=1, keepdims=True)
    # One that has not settled still shows where to sample, but is no sign of an instability.
    return np.where(np.abs(step) > _SETTLED * np.abs(w.imag), w.real + 1j * np.abs(w.imag), w)
