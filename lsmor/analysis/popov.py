"""The Hermitian part (G + Gᴴ)/2 of a small square transfer function, and where it is indefinite."""

import numpy as np
import scipy.linalg as la

from lsmor.analysis import stability
from lsmor.analysis.frequency.level_set import NEAR_AXIS
from lsmor.linalg.matrices import EPS, Array, dense
from lsmor.linalg.resolvent import Resolvent, regular_pencil, solve_by_rows
from lsmor.projection.peaks import gains
from lsmor.systems.system import System

# Relative to the gain at the same point, a smaller negative eigenvalue counts as zero.
_TOLERANCE = 1e-11
# An eigenvalue problem that is shifted and inverted resolves this many decades around its shift.
_DECADES = 6
# The relative change of each entry of the model that is put down to rounding.
_ROUNDING = 100 * EPS


class Popov:
    """A continuous-time model, cheap to evaluate at many points and exact to evaluate at few."""

    def __init__(self, system: System) -> None:
        self.A, self.B, self.C, self.D = map(dense, (system.A, system.B, system.C, system.D))
        self.E = np.eye(system.order) if system.E is None else dense(system.E)
        poles = stability.poles(system)
        # An integrator that was itself computed may have drifted to the right by rounding.
        a, e = (np.abs(M).sum(axis=0).max(initial=0) for M in (self.A, self.E))
        size = min(np.abs(poles).max(initial=0), a / (e or 1))
        drift = 2 * poles.real[np.abs(poles) < _ROUNDING * size].max(initial=0)
        self.A, self.poles = self.A - drift * self.E, poles - drift
        speeds = np.abs(self.poles)
        speeds = speeds[speeds > EPS**2 * speeds.max(initial=0)]
        if not speeds.size:
            speeds = np.array([(la.norm(self.A) or 1) / (la.norm(self.E) or 1)])
        self.slowest, self.fastest = float(speeds.min()), float(speeds.max())
        count = 1 + int(np.log10(self.fastest / self.slowest) / _DECADES)
        # Not round numbers, at which models have poles.
        self._centres = np.e / 2 * np.geomspace(self.slowest, self.fastest, 2 * count + 1)[1::2]
        with regular_pencil():
            self._resolvents = [Resolvent(self.A, self.E, self.B, c) for c in self._centres]

    def lowest(self, points: Array, shift: float = 0.0) -> Array:
        """Roughly the least eigenvalue for G + shift · I at each point."""
        values, nearest = np.zeros((len(points), *self.D.shape), complex), self._nearest(points)
        for k in np.unique(nearest):
            values[nearest == k] = self._resolvents[k].observe(self.C, points[nearest == k])
        values = np.nan_to_num(values, posinf=0, neginf=0) + self.D
        least = np.linalg.eigvalsh(_hermitian(values))[:, 0] + shift
        return np.where(least < -EPS * gains(values), least, np.maximum(least, 0))

    def deficit(self, point: complex, shift: float = 0.0) -> float:
        """Minus the least eigenvalue by a direct solve, or zero if rounding may explain it."""
        B, C, D, M = self.B, self.C, self.D, point * self.E - self.A
        try:
            X, Y = solve_by_rows(M, B), np.abs(solve_by_rows(M.T, C.T).T)
            residual = _ROUNDING * (abs(point) * np.abs(self.E) + np.abs(self.A)) @ np.abs(X)
            residual += np.abs(M @ X - B)
            change = solve_by_rows(M, residual * np.random.default_rng(0).choice([-1, 1], X.shape))
        except la.LinAlgError:
            return 0.0
        # The estimate below is of first order, so rounding must change X little. It does not beyond
        # the infinite poles that rounding has made finite.
        if not np.abs(change).max(initial=0) <= 0.1 * np.abs(X).max(initial=0) < np.inf:
            return 0.0
        G, noise = C @ X + D + shift * np.eye(len(D)), Y @ residual + _ROUNDING * np.abs(D)
        values, vectors = la.eigh(_hermitian(G))
        doubts = np.sum(np.abs(vectors) * (noise @ np.abs(vectors)), axis=0)
        return float(-values[values < -doubts - _TOLERANCE * la.norm(G, 2)].min(initial=0))

    def crossings(self, shift: float = 0.0) -> Array:
        """Frequencies that include all at which an eigenvalue for G + shift · I changes sign.

        They are the imaginary zeros of G(s) + G(−s)ᵀ.
        """
        A, B, C, E = self.A, self.B, self.C, self.E
        n, found = len(A), [np.zeros(0)]
        for k, centre in enumerate(self._centres if n else ()):
            # Without this level the zeros of a lossless model would be the whole plane.
            G = self._resolvents[k].observe(C, np.array([centre]))[0] + self.D
            level = shift + _TOLERANCE * np.where(np.diag(G), np.abs(np.diag(G)), 1)
            R = self.D + self.D.T + 2 * np.diag(level)
            M = np.block([[A, 0 * A, B], [0 * A, -A.T, -C.T], [C, B.T, R]])
            N = la.block_diag(E, E.T, 0 * R)
            try:
                inverted = la.eigvals(solve_by_rows(centre * N - M, N[:, : 2 * n])[: 2 * n])
                zeros = centre - 1 / inverted[np.abs(centre * inverted) > EPS]
            except la.LinAlgError:
                zeros = la.eigvals(M, N)
            found.append(zeros.imag[np.abs(zeros.real) <= NEAR_AXIS * zeros.imag])
        return np.concatenate(found)

    def _nearest(self, points: Array) -> Array:
        borders = np.sqrt(self._centres[1:] * self._centres[:-1])
        return np.asarray(np.searchsorted(borders, np.abs(points)))


def _hermitian(G: Array) -> Array:
    return np.asarray((G + G.conj().swapaxes(-1, -2)) / 2)
