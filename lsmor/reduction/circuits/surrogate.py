"""A passive model of moderate order that is well inside the wanted error on a band."""

import time

import numpy as np
import scipy.linalg as la

from lsmor.analysis.frequency.band import Band
from lsmor.analysis.frequency.peaks import gains, summits
from lsmor.errors import SingularError
from lsmor.linalg.matrices import EPS, Array
from lsmor.linalg.orthonormal import new_directions, real_span
from lsmor.pencils.projection import Basis
from lsmor.reduction.circuits.dissipative import Dissipative
from lsmor.reduction.circuits.proper import ProperPart
from lsmor.reduction.krylov.greedy import SHARPEST
from lsmor.stats import Stats

# Rounding may move a resonance by this share of its frequency, which is ε times the condition of
# the capacitances. One with a smaller damping ratio has no top to measure.
_DETUNING = 1e-10
# The peak gain is read no nearer than this, relatively, to the sharpest resonances.
_SHOULDER = 1e-2
# Each round costs a Schur form, so it may add this share to the basis, or this many vectors.
_GROWTH, _LEAST_GROWTH = 0.5, 24
# A round solves at this many peaks of the residual at most, and twice in each decade.
_PEAKS = 48
# A round that has found an error ends early after this many frequencies without one.
_PATIENCE = 6
# A few random combinations of the equations tell the size of a residual.
_SKETCH_ROWS = 8
# Of a vector with less than this share outside the basis, the rest is the error of its solve.
_DEFLATION = 1e-12


class Surrogate:
    """The congruence of a proper part on its solutions at more and more frequencies.

    ``model`` is that projection, and ``values`` its response at the ``frequencies`` that resolve
    it. ``error`` is the largest that direct solves have shown in the last round.
    """

    def __init__(self, part: ProperPart, band: Band) -> None:
        self.part, self.asked, self.error = part, band, np.inf
        self._basis = Basis(np.zeros((part.n, 0)), (part.apply_A, part.apply_E))
        sketch = part.consistent(np.random.default_rng(0).standard_normal((part.n, _SKETCH_ROWS)))
        self._sketch = part.apply_A(sketch, True).T, part.apply_E(sketch).T, sketch.T @ part.B
        self._from_zero = bool(part.order) and not band.low and part.has_steady_state
        ends = band.ends if band.low or self._from_zero else [band.high]
        self._learn([self._states(frequency) for frequency in ends if part.order])
        self._project()

    @property
    def order(self) -> int:
        return self._basis.width

    @property
    def lossless(self) -> bool:
        return bool(np.any(self.asked.resonances(self.model.poles)[1] < _DETUNING))

    @property
    def has_integrator(self) -> bool:
        return len(self._moving(self.model.poles)) < len(self.model.poles)

    @property
    def gain(self) -> float:
        """The peak gain, with or without the part that grows, whichever is less.

        The tops of the sharpest resonances do not count, lest they excuse an error everywhere else.
        """
        kept, part = ~self._on_tops(self.frequencies, _SHOULDER), self.part
        kept |= not kept.any()
        values = self.values[kept] + part.D
        growing = 1j * self.frequencies[kept, None, None] * (part.P @ part.Q)
        return float(min(gains(values).max(initial=0), gains(values + growing).max(initial=0)))

    def grid(self, poles: Array) -> Array:
        """Frequencies of the band that resolve a model with these poles."""
        found = self.band.grid(self._moving(poles), least_damping=SHARPEST * self.lossless)
        return np.append(0.0, found) if self._from_zero else found

    def exact(self, frequency: float) -> Array:
        """The response of the proper part itself, by a direct solve."""
        return np.asarray(self.part.C @ self._states(frequency))

    def blur(self, frequencies: Array) -> Array:
        """By how much rounding may change the response on top of a sharp resonance; else zero."""
        blur, response = np.zeros(len(frequencies)), self.model.response
        if (tops := self._on_tops(frequencies)).any():
            w = frequencies[tops]
            blur[tops] = gains(response(w * (1 + _DETUNING)) - response(w))
        return blur

    def errors(self, frequencies: Array, differences: Array) -> Array:
        """The norms of these differences of responses, or zero where they are within the blur."""
        errors = gains(differences)
        return np.where(errors > self.blur(frequencies), errors, 0)

    def lift(self, V: Array) -> Array:
        return self.part.lift(self._basis.V @ (self._normalizer @ V))

    def stats(self, started: float) -> Stats:
        seconds = time.perf_counter() - started
        return self.part.work.summary() | Stats(surrogate_order=self.order, seconds=seconds)

    def refine(self, allowed: float, most: int) -> bool:
        """Measure the error where it may peak, and learn there. False if nothing was learnt.

        Nothing is learnt where the error is ``allowed``, or once the order has reached ``most``.
        """
        known, lessons, passed = self.order, [], 0
        room, self.error = min(max(_GROWTH * known, _LEAST_GROWTH), most - known), 0.0
        for k in _suspects(self.frequencies, self._residuals) if known else ():
            X = self._states(self.frequencies[k])
            _, sizes, directions = la.svd(self.part.C @ X - self.values[k], full_matrices=False)
            sizes = np.where(sizes > self.blur(self.frequencies[[k]]), sizes, 0)
            self.error = max(self.error, float(sizes[0]))
            if self.error > allowed:
                wrong = sizes > max(allowed / 10, sizes[0] / 100)
                lessons.append(X @ directions[wrong].conj().T)
                room, passed = room - 2 * wrong.sum(), 0 if sizes[0] > allowed else passed + 1
                if room <= 0 or passed == _PATIENCE:
                    break
        self._learn(lessons if known < most else [])
        if self.order > known:
            self._project()
        return self.order > known

    def _on_tops(self, frequencies: Array, width: float = SHARPEST / 2) -> Array:
        centres, damping = self.band.resonances(self.model.poles)
        distances = np.abs(frequencies[:, None] / centres[damping < SHARPEST] - 1)
        return np.asarray(np.any(distances < width, axis=1))

    def _states(self, frequency: float) -> Array:
        try:
            return self.part.solve(frequency if frequency in (0, np.inf) else 1j * frequency)
        except SingularError:  # on top of a lossless resonance
            return self.part.solve(1j * frequency * (1 + _DETUNING))

    def _learn(self, states: list[Array]) -> None:
        if states:
            new = new_directions(self._basis.V, np.hstack([*map(real_span, states)]), _DEFLATION)
            # Orthogonalisation magnifies what rounding has left outside the constraints.
            new = self.part.consistent(new[:, : self.part.order - self.order])
            self._basis.extend(new[:, np.linalg.norm(new, axis=0) > 0.5])

    def _project(self) -> None:
        (A, E), V, (rows_A, rows_E, source) = self._basis.matrices, self._basis.V, self._sketch
        self._normalizer = N = la.solve_triangular(la.cholesky(E), np.eye(len(E)))
        A, B, C = N.T @ A @ N, N.T @ (V.T @ self.part.B), self.part.C @ V @ N
        ends = self.asked.around(self._moving(np.linalg.eigvals(A))).ends
        self.model = Dissipative(A, B, C, float(np.sqrt(np.prod(ends))))
        # The band with its open ends closed, beyond the poles.
        self.band = self.asked.around(self._moving(self.model.poles))
        self.frequencies = w = self.grid(self.model.poles)
        observed = self.model.response(w, np.vstack([rows_A @ V @ N, rows_E @ V @ N, C]))
        Ax, Ex, self.values = np.split(observed, [_SKETCH_ROWS, 2 * _SKETCH_ROWS], axis=1)
        self._residuals = gains(source + Ax - 1j * w[:, None, None] * Ex)

    def _moving(self, poles: Array) -> Array:
        """The poles less the integrators, which rounding has moved off zero."""
        if not poles.size or self.part.has_steady_state:
            return poles
        return np.asarray(poles[np.abs(poles) > 1e3 * EPS * np.abs(poles).max()])


def _suspects(frequencies: Array, residuals: Array) -> list[int]:
    """Indices at which the error may peak, the likeliest first."""
    # The error is about the product of two residuals, over the distance to the poles.
    w = np.maximum(frequencies, frequencies[frequencies > 0].min())
    heights, stretches = residuals**2 / w, np.floor(2 * np.log10(w))
    spread = [int(np.argmax(np.where(stretches == k, heights, -1))) for k in np.unique(stretches)]
    return list(dict.fromkeys([*summits(heights, _PEAKS), *spread, 0, len(w) - 1]))
