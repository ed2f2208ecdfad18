"""The peak gain of a small model by the level-set method.

Bruinsma and Steinbuch, "A fast algorithm to compute the H∞-norm of a transfer function matrix".
Every eigenvalue problem is shifted and inverted first, so E may be singular and QZ is not needed.
"""

from contextlib import suppress

import numpy as np

from lsmor.errors import SingularError
from lsmor.linalg.matrices import EPS, Array
from lsmor.linalg.resolvent import Resolvent, regular_pencil, solve_by_rows
from lsmor.projection.band import Band
from lsmor.projection.member import ODD
from lsmor.projection.peaks import Peak, gains, summits

# The next level lies this much, relatively, above the best gain so far.
PEAK_ACCURACY = 1e-9
# Gains this close are equal, so that rounding does not move a peak away from zero frequency.
TIE = 1e-10
# The level-set method converges quadratically, so this cap only ends a cycle caused by rounding.
_MOST_LEVELS = 30
# For a bound, the first level need only be near the peak, since its crossings lead there.
_COARSE_PER_DECADE = 2
# Rounding moves eigenvalues off the axis. Those with up to this ratio of real to imaginary part are
# all taken for crossings, since a false one costs only an evaluation.
NEAR_AXIS = 0.3
# Shift and invert resolves the poles near its shift. So the shift moves, in at most so many tries,
# until it is within the first factor of a typical pole, and no pole is nearer to it than its size
# over the second. One move lowers it by the third at most, for tiny poles may be rounding.
_MOST_SHIFTS = 4
_OFF_CENTRE, _TOO_CLOSE, _LARGEST_DROP = 1e2, 1e3, 1e-6
# A climb follows this many local maxima, on grids that become six times finer with each zoom.
_SUMMITS, _ZOOMS = 4, 8


class SmallModel:
    """C (sE − A)⁻¹ B + D, in a triangular form that is cheap to evaluate at many frequencies.

    ``scale`` is a guess at the size of the poles, which the attribute corrects, though not beyond
    ``ceiling``. ``poles`` holds the finite ones as values of s.
    """

    def __init__(
        self,
        A: Array,
        E: Array,
        B: Array,
        C: Array,
        D: Array,
        band: Band,
        scale: float,
        ceiling: float,
    ) -> None:
        self.band, self._matrices = band, (A, E, B, C, D)
        shift = -ODD if band.dt else ODD * scale
        for _ in range(_MOST_SHIFTS):
            self._triangularize(shift)
            moduli = np.abs(self.poles[self.poles != 0])
            typical = np.median(moduli) if moduli.size and not band.dt else abs(shift)
            typical = min(typical, ceiling)
            if not 1 / _OFF_CENTRE < typical / abs(shift) < _OFF_CENTRE:
                shift = ODD * max(typical, _LARGEST_DROP * shift)
            elif np.abs(shift * self._resolvent.reciprocals).max() > _TOO_CLOSE:
                shift *= ODD
            else:
                break
        self.scale = abs(shift) / ODD

    def _triangularize(self, shift: float) -> None:
        with regular_pencil():
            self._resolvent = resolvent = Resolvent(*self._matrices[:3], shift)
        self.poles = self.band.continuous(shift - _reciprocals(resolvent.reciprocals))

    def response(self, frequencies: Array) -> Array:
        C, D = self._matrices[3:]
        return np.asarray(self._resolvent.observe(C, self.band.points(frequencies)) + D)

    def climb(self, frequencies: Array) -> Peak:
        """The best of the local maxima near the highest of these sorted frequencies."""
        heights = gains(self.response(frequencies))
        tops = summits(heights, _SUMMITS)
        first = np.argmax(heights * (1 + TIE) >= heights.max())
        best = Peak(float(heights[first]), float(frequencies[first]))
        grids = [frequencies] * len(tops)
        for _ in range(_ZOOMS):
            grids = [self._zoom(grid, top) for grid, top in zip(grids, tops, strict=True)]
            together = np.concatenate(grids)
            heights = gains(self.response(together))
            if heights.max() > best.value * (1 + TIE):
                best = Peak(float(heights.max()), float(together[heights.argmax()]))
            parts = np.split(heights, np.cumsum([len(grid) for grid in grids[:-1]], dtype=int))
            tops = np.array([part.argmax() for part in parts])
        return best

    def _zoom(self, grid: Array, top: int) -> Array:
        around = grid[np.clip([top - 1, top, top + 1], 0, len(grid) - 1)]
        return self.band.clip(np.linspace(around[:2], around[1:], 7).ravel())

    def peak(self) -> Peak:
        """The global maximum of the gain on the axis, infinite frequency left aside."""
        best = self.climb(self.band.grid(self.poles))
        for _ in range(_MOST_LEVELS):
            if not 0 < best.value < np.inf:
                break
            edges = self._crossings(best.value * (1 + 10 * PEAK_ACCURACY))
            edges = self.band.clip(np.append(edges, best.frequency))
            found = self.climb(self.band.clip(np.append(edges, (edges[1:] + edges[:-1]) / 2)))
            if found.value <= best.value * (1 + PEAK_ACCURACY):
                break
            best = found
        return best

    def bound(self, slack: float) -> float:
        """A level that no gain exceeds, within this share of the peak, from few samples."""
        w = self.band.grid(self.poles, flanks=[0], per_decade=_COARSE_PER_DECADE)
        level, highest = 0.0, float(gains(self._matrices[4][None])[0])
        for _ in range(_MOST_LEVELS):
            highest = max(highest, gains(self.response(w)).max())
            if not highest > level:
                break
            level = highest * (1 + slack)
            edges = self.band.clip(np.append(self._crossings(level), 0))
            w = np.append(edges, (edges[1:] + edges[:-1]) / 2)
        return float(max(level, highest))

    def _crossings(self, level: float) -> Array:
        """Frequencies that include all at which a singular value equals ``level``."""
        A, E, B, C, D = self._matrices
        if len(C) > len(A) + B.shape[1]:
            C, D = np.hsplit(np.linalg.qr(np.hstack([C, D]), mode="r"), [len(A)])
        n, (p, m) = len(A), D.shape
        x, y, u, v = slice(n), slice(n, 2 * n), slice(2 * n, 2 * n + m), slice(2 * n + m, None)
        M, N = np.zeros((2, 2 * n + m + p, 2 * n + m + p))
        # G u = level · v through the state x, and Gᴴ v = level · u through the costate y.
        N[x, x], M[x, x], M[x, u] = E, A, B
        M[v, x], M[v, u], M[v, v] = C, D, -level * np.eye(p)
        M[u, y], M[u, v], M[u, u] = B.T, D.T, -level * np.eye(m)
        if self.band.dt:
            M[y, y], N[y, y], N[y, v] = E.T, A.T, C.T
        else:
            N[y, y], M[y, y], M[y, v] = E.T, -A.T, -C.T
        used = N.any(axis=0)
        for shift in self._resolvent.centre * ODD ** np.array([0.5, 1.5]):
            with suppress(SingularError), regular_pencil():
                inverted = np.linalg.eigvals(solve_by_rows(shift * N - M, N[:, used])[used])
                s = self.band.continuous(shift - _reciprocals(inverted))
                return np.asarray(np.abs(s.imag[np.abs(s.real) <= NEAR_AXIS * np.abs(s.imag)]))
        # The model is regular, so the level is lost in rounding, as in G − G.
        return np.zeros(0)


def _reciprocals(values: Array) -> Array:
    """1/μ for the eigenvalues μ that are not zero to working precision."""
    return np.asarray(1 / values[np.abs(values) > 10 * EPS * np.abs(values).max(initial=0)])
