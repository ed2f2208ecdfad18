"""Judge and tune the gain of the reduced chain (20).

The chain passes its input through T = L (sI − S + G L)⁻¹ G up to N times. So a gain that suits one
filter, but lets |T| rise above one, ruins the whole between the points.
"""

import numpy as np
import scipy.linalg as la
from scipy.optimize import least_squares

from lsmor.linalg.matrices import Array, dense
from lsmor.projection.band import Band
from lsmor.reduction.moments.gains import MatchingFamily
from lsmor.reduction.moments.result import MATCHED

# Least squares takes differences in each entry of the gain, so a larger one is not refined.
_MOST_PARAMETERS = 40
# Errors are sampled at this many frequencies. A less damped resonance could hide between them.
_SAMPLES, _LEAST_DAMPING = 200, 0.03
# The basis of the projected law leaves out directions below this share of the first.
_DEPENDENT = 1e-8
# The samples start at this share of 1 / delay, below which the law hardly changes.
_LOWEST = 0.1
# The search starts from the best of these multiples of rate · Lᵀ and Kalman gains for these noises.
_MULTIPLES, _NOISES = np.geomspace(0.01, 10, 7), np.geomspace(1e-8, 1e4, 7)
# A relative error below this is rounding, which no refinement lowers.
_EXACT = 1e-12
# Each entry of the gain moves in units of its own size, or of this share of the largest.
_LEAST_UNIT = 1e-3
# The residual of a gain that is ruled out. Least squares needs it finite.
_HOPELESS = 1e30


class ChainTuner:
    """Compares chains with the law projected on all the Πᵢ, which costs no further solves.

    ``family`` is that of one filter, ``responses`` are Π_N to Π₁, and ``rate`` is N / h.
    """

    def __init__(self, family: MatchingFamily, responses: list[Array], rate: float) -> None:
        self._family, self._rate = family, rate
        V = la.orth(np.hstack([Pi / family.sizes for Pi in responses]), rcond=_DEPENDENT)
        self._outputs = [V.T @ Pi for Pi in responses]
        self._nodes = la.eigvals(family.generator.S)
        self._slowest = _LOWEST * rate / len(responses)
        grid = Band(0.0, self._slowest).grid(np.append(self._nodes, rate), _SAMPLES, flanks=())
        self._points = 1j * np.append(0, grid)
        A, B = V.T @ family.pencil.apply_A(V), dense(family.B.T @ V).T
        self._values = np.zeros((len(self._points), *B.shape), complex)
        for s, value in zip(self._points, self._values, strict=True):
            factor, X = la.lu_factor(s * np.eye(len(A)) - A), B / rate
            for _ in responses:
                X = la.lu_solve(factor, rate * X, check_finite=False)
                value += X
        self._peak = np.linalg.norm(self._values, axis=(1, 2)).max() or 1.0

    def error(self, G: Array) -> float:
        """The sampled peak error, relative to the peak of the law."""
        return float(np.linalg.norm(self._errors(G), axis=(1, 2)).max())

    def tune(self, fallback: Array) -> Array:
        """A stable gain with a small error, or else the ``fallback``."""
        family = self._family
        L = family.generator.L
        # For simple points on the imaginary axis, a multiple of Lᵀ keeps |T| at most one.
        starts = [fallback, *(k * self._rate * L.T for k in _MULTIPLES)]
        starts += family.kalman_gains(_NOISES)
        starts.sort(key=self._cost)
        found = (self._refined(starts[0]), *starts)
        sound = (G for G in found if self._cost(G) < _HOPELESS and family.mismatch(G) <= MATCHED)
        return next(sound, fallback)

    def _refined(self, G: Array) -> Array:
        if G.size > _MOST_PARAMETERS or not _EXACT < self._cost(G) < _HOPELESS:
            return G
        sizes = self._family.sizes[:, None]
        unit = np.maximum(np.abs(G), _LEAST_UNIT * np.abs(G * sizes).max() / sizes)

        def gain(x: Array) -> Array:
            return np.asarray(G + unit * x.reshape(G.shape))

        # A rough optimum will do, since it is the peak error that counts and not this mean.
        start = np.zeros(G.size)
        fit = least_squares(lambda x: self._residuals(gain(x)), start, ftol=1e-3, max_nfev=40)
        return gain(fit.x)

    def _cost(self, G: Array) -> float:
        return float(la.norm(self._residuals(G)))

    def _residuals(self, G: Array) -> Array:
        poles = np.linalg.eigvals(self._family.generator.S - G @ self._family.generator.L)
        # A pole next to a point would match its moment in name only.
        crowded = np.abs(poles[:, None] - self._nodes).min() < self._slowest
        if crowded or np.any(poles.real >= -_LEAST_DAMPING * np.abs(poles)):
            return np.full(2 * self._values.size, _HOPELESS)
        return self._errors(G).ravel().view(float)

    def _errors(self, G: Array) -> Array:
        S, L = self._family.generator.S, self._family.generator.L
        # The tiny offset keeps a pole on the axis from making a sample singular.
        points = self._points[:, None, None] + 1e-14 * self._rate
        X = np.linalg.solve(points * np.eye(len(S)) - S + G @ L, G[None])
        T, errors = L @ X, -self._values
        with np.errstate(all="ignore"):
            for output in self._outputs:
                errors, X = errors + output @ X, X @ T
            errors = errors / self._peak
            return np.where(np.abs(errors) < _HOPELESS, errors, _HOPELESS)
