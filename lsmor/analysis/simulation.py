"""Integrate E x' = A x + B u for inputs that are linear between samples.

A small model is solved exactly, by the matrix exponential. A large one is projected on a rational
Krylov space that grows until the outputs settle. Where that fails, or E is singular, an L-stable
Padé scheme steps the full model, and its steps are halved until the outputs settle.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import cycle, islice

import numpy as np
import scipy.linalg as la

from lsmor.errors import ConvergenceError, SingularError, warn
from lsmor.linalg.exponential import exponential
from lsmor.linalg.matrices import EPS, Array, Matrix, dense
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.projection import Galerkin, rational_arnoldi, shift_invert
from lsmor.solvers.factor import Factor

# A projection is given up beyond this order, since each trial takes a dense exponential of it.
_WIDEST_BASIS = 500
# Time stepping is given up beyond this many steps in all, each of which takes sparse solves, or
# beyond the second number between two samples.
_MOST_STEPS, _MOST_SUBSTEPS = 200_000, 1000
# Steps are equal if they differ by the rounding of the times, the first share of the latest. But
# however late the clock, they may differ by no more than the second share of themselves.
_CLOCK_ROUNDING, _SAME_STEP = 1e-14, 1e-7
# Outputs are not resolved below this share of the terms that add up to them.
_ROUNDING = 1e-12
# The decades between two shifts of the projection. Fewer take more factorisations, and more take a
# wider basis.
_DECADES_A_SHIFT = 1.2
# The basis grows by this factor between two trials, so that their cost stays near that of the last.
_GROWTH = 1.15
# An estimated loss to rounding below this share is accepted whatever the tolerance. The estimate is
# pessimistic, and an ordinary fine mesh reaches this.
_LEAST_STIFF_LOSS = 1e-6
# Outputs that are this many times smaller than their terms are worth a second run.
_CANCELLING = 100
# exp(z) ≈ Σ 2 Re(weight / (pole − z)), the (3, 4) Padé approximant, of order seven.
_NUMERATOR, _DENOMINATOR = [4, 60, 360, 840], [1, -16, 120, -480, 840]
_POLES = np.array([pole for pole in np.roots(_DENOMINATOR) if pole.imag > 0])
_WEIGHTS = -np.polyval(_NUMERATOR, _POLES) / np.polyval(np.polyder(_DENOMINATOR), _POLES)


@dataclass(frozen=True, eq=False)
class Experiments:
    """q runs side by side. ``kick`` is E x at the first time, n×q; ``inputs`` is times×m×q."""

    times: Array
    B: Array
    C: Matrix
    kick: Array
    inputs: Array

    def intervals(self) -> Iterator[tuple[float, Array, Array]]:
        """The length of each interval, the input at its start, and the input's rise over it."""
        for k, length in enumerate(step_lengths(self.times)):
            yield float(length), self.inputs[k], self.inputs[k + 1] - self.inputs[k]


def step_lengths(times: Array) -> Array:
    """The intervals, where those that differ only by rounding in the times are made equal."""
    lengths = np.diff(times)
    order = np.argsort(lengths)
    rounding = np.minimum(_CLOCK_ROUNDING * np.abs(times).max(), _SAME_STEP * lengths[order])
    groups = np.cumsum(np.diff(lengths[order], prepend=-np.inf) > rounding) - 1
    lengths[order] = (np.bincount(groups, lengths[order]) / np.bincount(groups))[groups]
    return lengths


@dataclass(frozen=True, eq=False)
class _Trace:
    """C x after each interval, and the largest |C| |x| on the way."""

    outputs: Array
    terms: float

    @classmethod
    def of(cls, runs: Experiments, states: Iterator[Array]) -> "_Trace":
        outputs = np.empty((len(runs.times) - 1, runs.C.shape[0], runs.kick.shape[1]))
        sizes, terms = abs(runs.C), 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            for k, x in enumerate(states):
                outputs[k], terms = runs.C @ x, max(terms, (sizes @ np.abs(x)).max())
        return cls(outputs, terms)

    def agrees(self, other: "_Trace", tol: float) -> bool:
        if not (np.isfinite(self.outputs).all() and np.isfinite(other.outputs).all()):
            return False
        allowed = tol * np.abs(self.outputs).max(axis=(0, 1)) + _ROUNDING * self.terms
        return bool(np.all(np.abs(self.outputs - other.outputs) <= allowed))


def integrate(pencil: Pencil, runs: Experiments, tol: float, regular: bool) -> Array:
    """C x at every time but the first. ``regular`` says that E is invertible."""
    if regular and not pencil.prefers_dense and (trace := _projected(pencil, runs, tol)):
        return trace.outputs
    if regular and pencil.allows_dense:
        solve = pencil.factor(np.inf).solve
        A, B, x = map(solve, (pencil.apply_A(np.eye(pencil.n)), runs.B, runs.kick))
        return _checked_for_rounding(A, B, x, runs, tol)
    return _stepped(pencil, runs, tol).outputs


def _checked_for_rounding(A: Array, B: Array, x: Array, runs: Experiments, tol: float) -> Array:
    """The exponential of a matrix that is far from normal loses digits, as a second run shows."""
    trace = _Trace.of(runs, _exact_states(A, B, x, runs))
    size = np.abs(trace.outputs).max(initial=0)
    if _CANCELLING * size < trace.terms < np.inf:
        # Other units for the states change every rounding error, and nothing else.
        d = np.random.default_rng(0).uniform(1, 2, (len(A), 1))
        again = _exact_states(A * d.T / d, B / d, x / d, runs)
        change = np.abs(_Trace.of(runs, (d * z for z in again)).outputs - trace.outputs).max()
        if change > max(tol, _LEAST_STIFF_LOSS) * size and change > _ROUNDING * trace.terms:
            warn(
                f"Rounding has changed this time response by about {change:.1e}, because the "
                "states nearly cancel. Use better states for the model, such as balanced ones."
            )
    return trace.outputs


def recur(pencil: Pencil, runs: Experiments) -> Array:
    """The same in discrete time, for consecutive samples and an invertible E."""
    return _Trace.of(runs, recurrence(pencil, runs)).outputs


def recurrence(pencil: Pencil, runs: Experiments) -> Iterator[Array]:
    solve = pencil.factor(np.inf).solve
    x = solve(runs.kick)
    for u in runs.inputs[:-1]:
        right = pencil.apply_A(x) + runs.B @ u
        x = solve(right) if np.isfinite(right).all() else right
        yield x


def exact_transition(A: Array, B: Array) -> Callable[[float], Array]:
    """For the length of a step, the matrix that takes x, u and the rise of u to the next x."""
    n, m = B.shape
    A, _, _, scale, _ = la.lapack.dgebal(A, scale=True, permute=False)
    scale = scale[:, None]
    size = np.abs(B / scale).max(initial=0) or 1.0

    def transition(length: float) -> Array:
        M = np.eye(n + 2 * m, k=m)
        M[:n] = np.hstack([length * A, B / scale / size, np.zeros((n, m))])
        rows = exponential(M)[:n]
        return np.asarray(scale * np.hstack([rows[:, :n] / scale.T, rows[:, n:] * length * size]))

    return transition


def _exact_states(A: Array, B: Array, x: Array, runs: Experiments) -> Iterator[Array]:
    transition = lru_cache(maxsize=8)(exact_transition(A, B))
    for length, u, rise in runs.intervals():
        x = transition(length) @ np.vstack([x, u, rise])
        yield x


def _projected(pencil: Pencil, runs: Experiments, tol: float) -> _Trace | None:
    """The outputs of a projection that two larger ones confirm, or None."""
    # The shifts span the rates that the samples show, and miss round numbers, where poles lie.
    slow, fast = 2 / np.ptp(runs.times), 4 / np.diff(runs.times).min()
    shifts = 1.01 * np.geomspace(slow, fast, int(np.log10(fast / slow) / _DECADES_A_SHIFT) + 2)
    basis, block = Galerkin(pencil), np.hstack([runs.B, runs.kick])
    earlier, agreed, next_check = None, 0, 0.0
    try:
        start = pencil.factor(shifts[0]).solve(block)
        steps = [shift_invert(pencil, shift) for shift in shifts]
        for new in rational_arnoldi(basis, start, islice(cycle(steps), 1, None)):
            if not basis.width:
                return _Trace.of(runs, (runs.kick for _ in runs.intervals()))
            if not new.size or basis.width >= next_check:
                if (trace := _on_basis(basis, runs, tol)) is None:
                    break
                agreed = agreed + 1 if earlier and trace.agrees(earlier, tol) else 0
                if agreed == 2 or not new.size:
                    return trace
                if basis.width > _WIDEST_BASIS:
                    break
                earlier, next_check = trace, _GROWTH * basis.width + len(shifts)
    except (SingularError, np.linalg.LinAlgError):
        pass  # a shift hit an unstable pole, or the projected E is singular
    return None


def _on_basis(basis: Galerkin, runs: Experiments, tol: float) -> _Trace | None:
    """None if the projection is so stiff that rounding in its fast poles spoils the slow ones."""
    V = basis.V
    A, B, x = (np.linalg.solve(basis.E, M) for M in (basis.A, V.T @ runs.B, V.T @ runs.kick))
    if EPS * la.norm(A, 1) * np.ptp(runs.times) > max(100 * tol, _LEAST_STIFF_LOSS):
        return None
    return _Trace.of(replace(runs, C=dense(runs.C @ V)), _exact_states(A, B, x, runs))


def _stepped(pencil: Pencil, runs: Experiments, tol: float) -> _Trace:
    steps, trace = 2, _Trace.of(runs, pade_states(pencil, runs, 2))
    while True:
        steps *= 2
        earlier, trace = trace, _Trace.of(runs, pade_states(pencil, runs, steps))
        if trace.agrees(earlier, tol):
            return trace
        if steps * len(runs.times) > _MOST_STEPS or steps > _MOST_SUBSTEPS:
            raise ConvergenceError(
                f"The time response had not settled to {tol:g} with {steps} steps between "
                "samples. Try a shorter time span or a larger tol.",
                trace.outputs,
            )


def pade_states(pencil: Pencil, runs: Experiments, steps: int) -> Iterator[Array]:
    @lru_cache(maxsize=1)
    def factors(h: float) -> list[Factor]:
        return [pencil.factor(pole / h) for pole in _POLES]

    Ex = runs.kick
    for length, u, rise in runs.intervals():
        h = length / steps
        for step in range(steps):
            x = np.zeros_like(Ex)
            for pole, weight, factor in zip(_POLES, _WEIGHTS, factors(h), strict=True):
                forcing = runs.B @ (u + rise * (step + 1 / pole) / steps) / pole
                x = x + 2 * (weight * factor.solve(Ex / h + forcing)).real
            Ex = pencil.apply_E(x)
        yield x
