"""The residual of a Krylov space as a small model, and a bound on its norm at all frequencies."""

from functools import cached_property

import numpy as np

from lsmor.analysis.frequency.level_set import SmallModel
from lsmor.linalg.matrices import Array, times
from lsmor.linalg.resolvent import Resolvent
from lsmor.projection.band import Band
from lsmor.reduction.dissipative.space import KrylovSpace, Residual
from lsmor.reduction.many_outputs import PROBE_FACTOR, PROBES

# The share by which the peak may exceed the largest sample. The samples are placed to prove it.
_BETWEEN = 0.15
# In log ω a model with real poles is analytic up to π/2 off the real line, and this much is used.
_STRIP = 1.3
# Samples this far apart in log ω then span the states between them to five digits.
_CORRELATION_STEP = 0.4
# The δ in `ResidualModel.bound`. It raises the bound by 5%, and gives nothing away where the leak
# is a tenth of the residual.
_LEAK_SHARE = 0.1


class ResidualModel:
    """The coordinates of the residual from some ``ports``, which are columns of the space's B."""

    def __init__(self, space: KrylovSpace, residual: Residual, ports: Array) -> None:
        self.times, self._K, B = space.modal()
        self.B, self._constant = B @ ports, residual.constant @ ports
        self._slope, self._ports = residual.slope, ports
        self._space, self._residual = space, residual

    def observe(self, F: Array, frequencies: Array) -> Array:
        """F x(iω), for the projected state x."""
        if self._K is not None:
            return self._resolvent.observe(F, 1j * frequencies)
        return np.array(
            [times(F, self.B / (1 + 1j * w * self.times)[:, None]) for w in frequencies]
        )

    def at(self, frequencies: Array) -> Array:
        states = self.observe(self._slope * self.times, frequencies)
        return np.asarray(self._constant - 1j * frequencies[:, None, None] * states)

    @cached_property
    def _resolvent(self) -> Resolvent:
        assert self._K is not None
        centre = 1 / np.sqrt(self.times[0] * self.times[-1])
        return Resolvent(-self._K, np.diag(self.times), self.B, centre, modal=True)

    def bound(self) -> float:
        """On ‖r(iω)‖ for every ω."""
        if self._K is None:
            return self._peak_of_real_poles() + self.leak
        # One search serves both parts, for a + b ≤ √(1 + δ) √(a² + b²/δ).
        inside = np.hstack([self._residual.constant, -self._slope])
        both = np.vstack([inside, self._residual.missed / np.sqrt(_LEAK_SHARE)])
        peak = _with_states(self._space, both, self._ports)._peak()
        return float(np.sqrt(1 + _LEAK_SHARE) * peak)

    @cached_property
    def leak(self) -> float:
        """The peak of the residual outside its block. Without symmetry it is only sampled."""
        ports = self._ports
        if ports.shape[1] > 2 * PROBES:  # probes bound the norm at the frequency of its peak
            mix = np.random.default_rng(0).standard_normal((ports.shape[1], PROBES))
            ports = PROBE_FACTOR * ports @ mix
        outside = _with_states(self._space, self._residual.missed, ports)
        if self._K is None:
            return outside._peak_of_real_poles()
        return max(
            map(spectral_norm, outside.at(1 / np.geomspace(self.times[0], self.times[-1], PROBES)))
        )

    def _peak(self) -> float:
        K, scale = self._K, self.times**-0.5
        assert K is not None
        A, D = -scale[:, None] * K * scale, self._constant - self._slope @ self.B
        matrices = A, np.eye(len(A)), scale[:, None] * self.B, self._slope @ K * scale, D
        model = SmallModel(*matrices, Band(0.0), float(np.median(scale**2)), np.inf)
        return model.bound(_BETWEEN)

    def _peak_of_real_poles(self) -> float:
        """From samples, since the level-set method would cost the order cubed many times over.

        Between two samples h apart in t = log ω, a function rises by at most h² |f''| / 8. The sum
        of the terms' moduli bounds f'' beyond the poles. Among them the terms cancel, and
        Hadamard's three lines and Cauchy's estimate give |f''| ≤ (e L / θ)² M / 2. There M is the
        peak, and e^L M bounds f on a strip of half width θ.
        """
        terms = np.linalg.norm(self._slope, axis=0) * np.linalg.norm(self.B, axis=1)
        total, ends = terms.sum(), [self._constant, self._constant - self._slope @ self.B]
        among = 1 / np.geomspace(self.times[0], self.times[-1], 8)
        least = max(map(spectral_norm, [*ends, *self.at(among)]))
        if not (total and least):
            return float(least)
        exponent = max(np.log((spectral_norm(ends[0]) + total / np.cos(_STRIP)) / least), 2.0)
        step = 4 * np.sqrt(_BETWEEN) * _STRIP / (np.e * exponent)
        # Beyond these ends every term is within its share of its limit.
        margin = np.log(total / (_BETWEEN * least))
        t, last, grid = -np.log(self.times[-1]) - margin, -np.log(self.times[0]) + margin, []
        while t < last + 1:
            grid.append(t)
            # A term's second derivative is below 2 e^−|t + log τ|, which grows by e within a step.
            curvature = 2 * np.e * terms @ np.exp(-np.abs(t + np.log(self.times)))
            t += np.clip(np.sqrt(8 * _BETWEEN * least / curvature), min(step, 1), 1)
        sampled = max(spectral_norm(self.at(np.exp([t]))[0]) for t in grid)
        return float(max(sampled, least) / (1 - _BETWEEN))


def correlation(space: KrylovSpace) -> Array:
    """The correlation of [u; ξ(s) u] over the frequencies, for loads of equal energy."""
    times, K, B = space.modal()
    ports = np.diag(1 / np.maximum(np.linalg.norm(B, axis=0), np.finfo(float).tiny ** 0.5))
    w = np.exp(np.arange(-np.log(times[-1]) - 2, -np.log(times[0]) + 2, _CORRELATION_STEP))
    if K is None:  # each row is a fixed one times a function of the frequency
        rows, s = np.vstack([ports, B @ ports]), 1j * times[:, None] * w
        shapes = np.vstack([np.ones((len(ports), len(w))), s / (1 + s)])
        return np.asarray((rows @ rows.T) * (shapes @ shapes.conj().T).real)
    X = np.hstack(list(_with_states(space, np.eye(sum(B.shape)), ports).at(w)))
    return np.asarray(X.real @ X.real.T + X.imag @ X.imag.T)


def _with_states(space: KrylovSpace, F: Array, ports: Array) -> ResidualModel:
    """F [u; ξ(s) u], in the form of a residual."""
    (constant, slope), nothing = np.hsplit(F, [len(ports)]), np.zeros(0)
    return ResidualModel(space, Residual(nothing, nothing, constant, -slope, nothing), ports)


def spectral_norm(M: Array) -> float:
    """The spectral norm, from the smaller Gram matrix, which is quicker than an SVD."""
    M = M if len(M) <= M.shape[1] else M.T
    return float(np.sqrt(np.linalg.eigvalsh(M @ M.conj().T).max(initial=0)))
