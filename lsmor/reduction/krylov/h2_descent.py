"""Minimise the H2 distance to a small continuous-time model, never leaving the stable ones.

A sweep of IRKA is a unit step along a scaled gradient (Mlinarić, Beattie, Drmač and Gugercin,
"IRKA is a Riemannian gradient descent method"). So it can be shortened until it lowers the
error, which rules out cycles, and its scaling can seed L-BFGS where it would converge slowly.
Sylvester equations stand in for the shifted solves, so that close poles do no harm.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import EPS, Array
from lsmor.systems.system import System

# The steps that L-BFGS remembers, and how often a line search halves one.
_MEMORY, _HALVINGS = 16, 30
# Plain sweeps go on while each shrinks the residual by this factor.
_FAST = 0.5
# A value below this share of the largest that its model could take has no relative accuracy. The
# share grows with the condition of the mode, once that exceeds the second number.
_NEGLIGIBLE, _WELL_CONDITIONED = 1e-5, 100
# The constants of Wolfe's conditions, on the decrease of the error and on its slope.
_DECREASE, _CURVATURE = 1e-4, 0.8


class _Schur:
    """A = U T Uᵀ in real Schur form."""

    def __init__(self, A: Array) -> None:
        self.T, self.U = la.schur(A)

    def sylvester(self, other: "_Schur", R: Array, trans: bool = False) -> Array:
        """X with A X + X Fᵀ + R = 0, or Aᵀ X + X F + R = 0, where F is the other matrix."""
        first, second = "TN" if trans else "NT"
        X, scale, _ = la.lapack.dtrsyl(self.T, other.T, self.U.T @ R @ other.U, first, second)
        return np.asarray(self.U @ (X / -scale) @ other.U.T)


class Objective:
    """The model (A, B, C) to approximate. Weak unstable poles only add a constant to the error."""

    def __init__(self, system: System) -> None:
        self.A, self.B, self.C = system.A, system.B, system.C
        self.form = _Schur(self.A)
        self.Q = self.form.sylvester(self.form, self.C.T @ self.C, trans=True)


class Iterate:
    """A stable, minimal reduced model (A, B, C). Any other raises `LinAlgError`.

    ``error`` is its squared H2 distance from the objective, which rounding may move by ``noise``.
    """

    def __init__(self, objective: Objective, A: Array, B: Array, C: Array) -> None:
        self.objective, self.A, self.B, self.C = objective, A, B, C
        if not all(np.isfinite(M).all() for M in (A, B, C)):
            raise la.LinAlgError("not finite")
        form = _Schur(A)
        if np.diag(form.T).max() >= 0:
            raise la.LinAlgError("unstable")
        self.P = form.sylvester(form, B @ B.T)
        self.Q = form.sylvester(form, C.T @ C, trans=True)
        self._P_factor, self._Q_factor = _cholesky(self.P), _cholesky(self.Q)
        self.X = objective.form.sylvester(form, objective.B @ B.T)
        self.Y = objective.form.sylvester(form, objective.C.T @ C, trans=True)
        self.V, self.W = self._times_inverse_P(self.X), self._inverse_Q_times(self.Y.T).T
        # The squared error as two terms that are small themselves, and not as the difference of
        # two large ones: what these poles cannot reach, and what a better C would gain.
        unreached, gain = objective.B - self.V @ B, objective.C @ self.V - C
        self.error = np.vdot(unreached, objective.Q @ unreached) + np.vdot(gain, gain @ self.P)
        # Both terms are squares of differences, which are rounded at the size of the model.
        self.noise = 100 * EPS * np.sqrt(abs(self.error) * np.vdot(C, C @ self.P))

    @cached_property
    def _slopes(self) -> tuple[Array, Array, Array]:
        """Half the gradient of the squared error by A, B and C: Wilson's conditions."""
        return (
            self.Q @ self.P - self.Y.T @ self.X,
            self.Q @ self.B - self.Y.T @ self.objective.B,
            self.C @ self.P - self.objective.C @ self.X,
        )

    @cached_property
    def gradient(self) -> Array:
        return _packed(*self._slopes)

    @cached_property
    def residual(self) -> float:
        return self.relative(*self.in_modes(*self._slopes))

    @cached_property
    def modes(self) -> tuple[Array, Array, Array]:
        """The poles Λ, T and T⁻¹ of A = T Λ T⁻¹."""
        poles, T = np.linalg.eig(self.A)
        return poles, T, np.linalg.pinv(T, rcond=0)

    def in_modes(self, by_A: Array, by_B: Array, by_C: Array) -> tuple[Array, Array, Array]:
        """Gradient terms as one row for each pole: −cᵀG′b, cᵀG and (G b)ᵀ at its mirror image."""
        _, T, inverse = self.modes
        return np.diag(T.T @ by_A @ inverse.T)[:, None], T.T @ by_B, inverse @ by_C.T

    @cached_property
    def own_values(self) -> tuple[Array, Array, Array]:
        return self.in_modes(self.Q @ self.P, self.Q @ self.B, self.C @ self.P)

    def relative(self, *mismatches: Array) -> float:
        """The largest mismatch in the interpolation conditions, relative to its own value."""
        poles, T, inverse = self.modes
        b, c, decay = la.norm(inverse @ self.B, axis=1), la.norm(self.C @ T, axis=0), -poles.real
        # The largest values that a model of this H2 norm can take, by Cauchy and Schwarz.
        reach = np.sqrt(np.vdot(self.C, self.C @ self.P) / np.abs(2 * decay))
        conditions = la.norm(inverse, axis=1)
        reach *= np.clip(_NEGLIGIBLE * conditions / _WELL_CONDITIONED, _NEGLIGIBLE, 1)
        floors = reach * b * c / np.abs(decay), reach * c, reach * b
        return max(
            float(np.max(la.norm(gap, axis=1) / (la.norm(own, axis=1) + floor)))
            for gap, own, floor in zip(mismatches, self.own_values, floors, strict=True)
        )

    def swept(self) -> "Iterate":
        """The projection that interpolates at the mirror images of these poles."""
        model, V = self.objective, self.V
        left = np.linalg.solve(self.W.T @ V, self.W.T)
        return Iterate(model, left @ model.A @ V, left @ model.B, model.C @ V)

    def moved(self, step: Array) -> "Iterate":
        dA, dB, dC = self._unpacked(step)
        return Iterate(self.objective, self.A + dA, self.B + dB, self.C + dC)

    def scaled(self, gradient: Array) -> Array:
        """To first order, what a sweep would subtract from a model with this gradient."""
        by_A, by_B, by_C = self._unpacked(gradient)
        dE, dB = self._inverse_Q_times(self._times_inverse_P(by_A)), self._inverse_Q_times(by_B)
        dA = -self._times_inverse_P(dE @ self.P @ self.A.T + dB @ self.B.T)
        return _packed(dA - dE @ self.A, dB - dE @ self.B, self._times_inverse_P(by_C))

    def _times_inverse_P(self, M: Array) -> Array:
        return np.asarray(la.lapack.dpotrs(self._P_factor, M.T)[0].T)

    def _inverse_Q_times(self, M: Array) -> Array:
        return np.asarray(la.lapack.dpotrs(self._Q_factor, M)[0])

    def _unpacked(self, vector: Array) -> tuple[Array, Array, Array]:
        A, B, C = np.split(vector, np.cumsum([self.A.size, self.B.size]))
        return A.reshape(self.A.shape), B.reshape(self.B.shape), C.reshape(self.C.shape)


def _cholesky(M: Array) -> Array:
    """LAPACK is called directly, since at these sizes SciPy's checks cost more than the work."""
    factor, failed = la.lapack.dpotrf(M)
    if failed or not np.isfinite(factor).all():
        raise la.LinAlgError("not positive definite")
    return np.asarray(factor)


def _packed(*matrices: Array) -> Array:
    return np.concatenate([M.ravel() for M in matrices])


def descend(now: Iterate) -> Iterator[Iterate]:
    """Ever better models, until no step lowers the error."""
    with suppress(la.LinAlgError):
        while (better := now.swept()).error <= now.error:
            yield better
            now, before = better, now
            if now.residual >= _FAST * before.residual:
                break
    memory: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    while True:
        found = _line_search(now, _quasi_newton_step(now, memory))
        if found is None and not memory:
            return
        if found is None:
            memory.clear()
            continue
        better, step = found
        change = better.gradient - now.gradient
        if step @ change > 0:
            memory.append((step, change))
        now = better
        yield now


def _quasi_newton_step(now: Iterate, memory: deque[tuple[Array, Array]]) -> Array:
    """The two loops of L-BFGS, around the scaling of a sweep."""
    direction, weights = now.gradient, []
    for step, change in reversed(memory):
        weights.append(step @ direction / (step @ change))
        direction = direction - weights[-1] * change
    direction = now.scaled(direction)
    for (step, change), weight in zip(memory, reversed(weights), strict=True):
        direction = direction + (weight - change @ direction / (step @ change)) * step
    return -direction


def _line_search(now: Iterate, step: Array) -> tuple[Iterate, Array] | None:
    """Halve the step until it gives a stable model with a lower error, as far as rounding tells."""
    if not now.gradient @ step < 0:
        return None
    for _ in range(_HALVINGS):
        with suppress(la.LinAlgError):
            trial = now.moved(step)
            if trial.error <= now.error + _DECREASE * (now.gradient @ step) + now.noise:
                return _lengthened(now, trial, step)
        step = step / 2
    return None


def _lengthened(now: Iterate, trial: Iterate, step: Array) -> tuple[Iterate, Array]:
    """Double the step while the error still falls steeply, as it does beside a saddle."""
    with suppress(la.LinAlgError):
        while trial.gradient @ step < _CURVATURE * (now.gradient @ step):
            further = now.moved(2 * step)
            if further.error >= trial.error:
                break
            trial, step = further, 2 * step
    return trial, step
