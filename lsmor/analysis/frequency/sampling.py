"""The frequency response of the full model, and what it does next to poles on the axis."""

from typing import NamedTuple

import numpy as np

from lsmor.analysis.frequency.level_set import TIE, SmallModel
from lsmor.errors import SingularError
from lsmor.linalg.matrices import EPS, Array, dense
from lsmor.pencils.poles import MARGIN
from lsmor.policy import Policy
from lsmor.projection.band import Band
from lsmor.projection.peaks import Peak, gains
from lsmor.realization.fast_states import frequency_scale
from lsmor.realization.realize import realize_if_regular
from lsmor.systems.system import System

# A gain this far below the terms that add up to it means that two equal poles cancel.
_CANCELLED = 1e-6
# A solve with this relative error is at a pole, to working precision.
_LOST = 1e-4
# Cap on how often a hole around a pole is widened, each time at the cost of a factorisation.
_MOST_RETRIES = 30
# If the Schur form overstates the measured peak by this share, rounding has spoilt it, and a grid
# of direct solves takes over.
_SCHUR_MISMATCH = 1e-3
# That grid is refined around the best gain in so many rounds, of at most so many factorisations.
_GRID_ROUNDS, _GRID_VISITS = 3, 100
# A solve confirms the peak of a projection if it comes within this share.
_CONFIRMED = 1e-6
# Rounding splits a double pole by the root of ε. Poles within this share of the fastest from the
# axis, or from each other, may be such a pair, and the second share of it is no frequency at all.
_SPLIT, _ZERO_FREQUENCY = 1e-6, 1e-7
# A walk towards a pole divides its distance by four, up to forty times. It starts no nearer than
# the first share of the pole's frequency, and ends before rounding blurs the distance.
_APPROACH = 4.0 ** np.arange(1, 41)
_NEAREST_START, _NEAREST_END = 1e-8, 1e-13
# A walk towards infinity visits these multiples of the fastest pole.
_BEYOND = np.geomspace(1, 1e6, 7)
# A walk has arrived when a step changes the states by this share.
_ARRIVED = 1e-7
# G is flat where a step changes it by at most this many times the least change of the walk.
_FLAT = 1e3


class Evaluation(NamedTuple):
    """G at one frequency, the states X with G = C X + D, and the size of |C| |X|."""

    value: Array
    states: Array
    terms: float

    @property
    def gain(self) -> float:
        return float(np.linalg.norm(self.value, 2))


class GainSampler:
    """Evaluates a model with no more inputs than outputs, and keeps the ``best`` gain seen.

    The gain has no bound exactly when ``best`` becomes infinite.
    """

    def __init__(self, system: System, band: Band, policy: Policy) -> None:
        model, regular = realize_if_regular(
            system, policy, improper=band.high == np.inf, keep_layer=band.low > 0
        )
        self.pencil, self.band = model.pencil, band
        self.B, self.C, self.D = dense(model.B), model.C, model.D
        self.scale = np.pi / band.dt if band.dt else frequency_scale(model.system)
        # Rounding turns infinite poles into huge ones, and near those every solve is meaningless.
        self._ceiling = max(band.high, self.scale) if regular or band.dt else self.scale
        self.best = Peak(0.0, band.low)
        self.projection: SmallModel | None = None
        if model.polynomial:
            self.best = Peak(np.inf, np.inf)
        elif band.high == np.inf and regular:
            self.best = Peak(float(np.linalg.norm(self.D, 2)), np.inf if self.D.any() else band.low)
        elif band.high == np.inf:
            self._approach_infinity()

    def at(self, frequency: float) -> Evaluation:
        X = self.pencil.factor(complex(self.band.points(frequency))).solve(self.B)
        return Evaluation(self.C @ X + self.D, X, float(np.linalg.norm(abs(self.C) @ np.abs(X))))

    def visit(self, frequency: float) -> Evaluation | None:
        """Evaluate a candidate for the peak. None if it is a pole."""
        try:
            sample = self.at(frequency)
        except SingularError:
            self._approach(float(frequency), self.scale)
            return None
        self.record(sample.gain, float(frequency))
        return sample

    def record(self, gain: float, frequency: float) -> None:
        if gain > self.best.value * (1 + TIE):
            self.best = Peak(gain, frequency)

    def project(self, A: Array, E: Array, V: Array) -> SmallModel:
        """The model on the orthonormal basis V, given the projections of A and E."""
        B, C = V.T @ self.B, dense(self.C @ V)
        scale = self.projection.scale if self.projection else self.scale
        self.projection = SmallModel(A, E, B, C, self.D, self.band, scale, self._ceiling)
        self.avoid(self.projection.poles)
        return self.projection

    def search_densely(self) -> None:
        """Raise ``best`` to the global maximum. For small pencils only."""
        model = self.project(*self.pencil.dense(), np.eye(self.pencil.n))
        if self.best.value < np.inf:
            top = np.array([self.visit_peak(model)])
            if gains(model.response(top))[0] > (1 + _SCHUR_MISMATCH) * self.best.value:
                self._visit_grid(self.band.grid(model.poles))

    def _visit_grid(self, grid: Array) -> None:
        """In a difference that cancels to the last digits, only solves tell the peak from noise."""
        for _ in range(_GRID_ROUNDS):
            chosen = np.linspace(0, len(grid) - 1, _GRID_VISITS).astype(int)
            for frequency in grid[np.unique(chosen)]:
                self.visit(frequency)
            k, step = np.searchsorted(grid, self.best.frequency), len(grid) // _GRID_VISITS + 1
            low, high = grid[np.clip([k - step, k + step], 0, len(grid) - 1)]
            grid = self.band.clip(np.linspace(low, high, 9))

    def visit_peak(self, model: SmallModel) -> float:
        """Visit the peak of a faithful projection, and return its frequency.

        Next to a hole the projection may show rounding that the model does not. The hole is then
        widened, and the search repeated.
        """
        for _ in range(_MOST_RETRIES):
            value, frequency = model.peak()
            sample = self.visit(frequency)
            if self.best.value == np.inf:
                break
            if sample is None:
                continue
            if value <= sample.gain * (1 + _CONFIRMED) or not self.band.widen(frequency):
                break
        return frequency

    def avoid(self, poles: Array) -> None:
        """Cut holes around those of these poles that lie on the axis."""
        largest = np.abs(poles).max(initial=0)
        scale = largest if _SPLIT * self.scale < largest < self.scale else self.scale
        near = poles[np.abs(poles.real) <= _SPLIT * scale]
        # A simple pole on the axis is its own mirror image, and a split pair mirror each other.
        mirrored = np.abs(near[:, None] + near.conj()) <= 2 * MARGIN * scale
        on_axis = near[mirrored.any(axis=1)]
        others = poles[~np.isin(poles, on_axis)]
        for pole in sorted(on_axis, key=abs):
            centre = float(abs(pole.imag)) if abs(pole.imag) > _ZERO_FREQUENCY * scale else 0.0
            known = any(abs(centre - c) <= radius for c, radius in self.band.holes)
            if not known and self.band.low <= centre <= self.band.high:
                apart = np.append(others, on_axis[np.abs(on_axis - 1j * centre) > _SPLIT * scale])
                self._approach(centre, np.abs(apart - 1j * centre).min(initial=scale))
            if self.best.value == np.inf:
                return

    def _approach(self, centre: float, gap: float) -> None:
        """Walk towards a suspected pole on the axis: the gain grows, or the pole has no effect."""
        offsets = max(gap, _NEAREST_START * centre) / _APPROACH
        offsets = offsets[offsets > _NEAREST_END * centre]
        side = -1 if self.band.dt and centre + offsets[0] > np.pi / self.band.dt else 1
        stop = self._walk(centre + side * offsets)
        self.band.holes.append((centre, float(offsets[stop or 0])))
        if stop is None:
            self.best = Peak(np.inf, float(centre))
        elif self.best.value < np.inf and abs(self.best.frequency - centre) < offsets[stop]:
            self.best = Peak(0.0, float(centre))

    def _approach_infinity(self) -> None:
        """With a singular E the gain may grow without end. If not, stop where it is constant."""
        frequencies = max(self.scale, self.band.low) * _BEYOND
        stop = self._walk(frequencies)
        if stop is None:
            self.best = Peak(np.inf, np.inf)
        else:
            # The first frequency is only a guess at the fastest pole, and may fall short of it.
            self.band.high = float(frequencies[max(stop, 1)])
            self.visit(self.band.high)

    def _walk(self, frequencies: Array) -> int | None:
        """The index at which G has best settled before rounding takes over; None if it grows."""
        sample = self.at(frequencies[0])
        rows = [(sample.value, sample.terms)]
        for frequency in frequencies[1:]:
            try:
                previous, sample = sample, self.at(frequency)
            except SingularError:
                break
            rows.append((sample.value, sample.terms))
            size = np.linalg.norm(sample.states)
            arrived = np.linalg.norm(sample.states - previous.states) <= _ARRIVED * size
            if arrived or self._solve_error(frequency, sample.states) > _LOST * size:
                break
        values, terms = map(np.array, zip(*rows, strict=True))
        heights = gains(values)
        if len(values) < 2:
            return None
        if np.all(heights > _CANCELLED * terms):
            return None if heights[-1] > 2 * heights[-2] else len(values) - 1
        changes = gains(np.diff(values, axis=0)) + EPS * terms[1:]
        # G may also be flat far from the pole, so take the last of the flat stretches.
        flat = np.pad(changes, 1, constant_values=np.inf)
        calm = (changes <= flat[:-2]) & (changes <= flat[2:]) & (changes <= _FLAT * changes.min())
        return int(np.flatnonzero(calm)[-1])

    def _solve_error(self, frequency: float, X: Array) -> float:
        """The size of one step of iterative refinement."""
        s, pencil = complex(self.band.points(frequency)), self.pencil
        residual = self.B - s * pencil.apply_E(X) + pencil.apply_A(X)
        return float(np.linalg.norm(pencil.factor(s).solve(residual)))
