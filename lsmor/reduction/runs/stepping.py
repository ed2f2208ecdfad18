"""Step a small model whose inputs and parameters are linear between the times."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.analysis.simulation import exact_transition, step_lengths
from lsmor.errors import ConvergenceError, HigherIndexError, SingularError
from lsmor.linalg.matrices import EPS, Array
from lsmor.pencils.factory import make_pencil
from lsmor.policy import DENSE
from lsmor.realization.realize import realize_if_regular
from lsmor.systems.algebra import Matrices
from lsmor.systems.system import System

# The values of the parameters, in the order of their ranges.
Point = tuple[float, ...]

# Radau IIA with three stages is of order five, L-stable, and meets constraints after each step.
_NODES = np.array([4 - 6**0.5, 4 + 6**0.5, 10]) / 10
_POWERS = np.arange(1, 4)
# It takes the increments at the nodes to the slopes of the collocation polynomial there.
_SLOPES = (_POWERS * _NODES[:, None] ** (_POWERS - 1)) @ np.linalg.inv(_NODES[:, None] ** _POWERS)
# Steps are halved until that changes the state by less than this share of its largest entry, which
# leaves a 31st of that as their error.
_SETTLED, _MOST_HALVINGS = 1e-7, 14
# A step this much shorter than the first interval moves only the algebraic states. It is the root
# of the precision, since rounding is divided by it where a state follows a derivative.
_INSTANT = 1e-8
# So many members and step matrices are cached. Uneven times mostly have a few lengths of step, and
# a controller switches among a few values.
_REMEMBERED = 64
# Rounding may cost the steps by modes this share of the state, well below what `_SETTLED` allows.
_MODAL_ROUNDING = _SETTLED / 100
# Below this |w|, four terms of the series of (eʷ − 1 − w)/w² are closer than the formula itself.
_SERIES_RADIUS = 1e-3


class Signals(NamedTuple):
    """The ``inputs`` and the ``values`` of the parameters, each with a row for each time."""

    times: Array
    inputs: Array
    values: Array

    def point(self, k: int) -> Point:
        return tuple(self.values[k].tolist())

    @property
    def frozen(self) -> bool:
        """Whether no parameter changes."""
        return bool(np.all(self.values == self.values[0]))


class _Explicit(NamedTuple):
    """z′ = A z + B u from z = ``start`` x, and x = C z + D u + ``slope`` u′. Without C, z is x."""

    A: Array
    B: Array
    start: Array
    C: Array | None
    D: Array
    slope: Array


class Stepper:
    """While the parameters rest, each step is exact if the algebraic states can be eliminated."""

    def __init__(self, member: Callable[[Point], Matrices], dt: float) -> None:
        self.member, self._dt = lru_cache(_REMEMBERED)(member), dt
        self._transition = lru_cache(_REMEMBERED)(self._new_transition)
        self._explicit = lru_cache(_REMEMBERED)(self._new_explicit)

    def states(self, signals: Signals, x: Array) -> Array:
        """The state at each time, as rows."""
        u, lengths = signals.inputs, step_lengths(signals.times)
        X = np.empty((len(u), len(x)))
        X[0] = x = self.consistent(x, u[0], signals.point(0), signals.times)
        with np.errstate(over="ignore", invalid="ignore"):
            if signals.frozen and lengths.size and np.ptp(lengths) == 0:
                X[1:] = _by_one_matrix(self._transition(lengths[0], signals.point(0)), u, x)
                return X
            if signals.frozen and len(np.unique(lengths)) > _REMEMBERED:
                found = _by_modes(self._explicit(signals.point(0)), u, lengths, x)
                if found is not None:
                    X[1:] = found
                    return X
            for k, length in enumerate(lengths):
                ends = signals.point(k), signals.point(k + 1)
                X[k + 1] = x = self.step(x, length, u[k : k + 2], *ends)
        return X

    def is_exact(self, signals: Signals) -> bool:
        """Whether `states` has no error of time steps."""
        return signals.frozen and self._explicit(signals.point(0)) is not None

    def outputs(self, signals: Signals, X: Array) -> Array:
        if signals.frozen:
            member = self.member(signals.point(0))
            return np.asarray(X @ member.C.T + signals.inputs @ member.D.T)
        return np.array(
            [self.output(x, signals.inputs[k], signals.point(k)) for k, x in enumerate(X)]
        )

    def output(self, x: Array, u: Array, point: Point) -> Array:
        member = self.member(point)
        return np.asarray(member.C @ x + member.D @ u)

    def consistent(self, x: Array, u: Array, point: Point, times: Array) -> Array:
        """The same E x, with the algebraic states that the input sets."""
        if (form := self._explicit(point)) is not None:
            return x if form.C is None else np.asarray(form.C @ (form.start @ x) + form.D @ u)
        A, B, _, _, E = self.member(point)
        h = instant(times, la.norm(A) / (la.norm(E) or np.inf))
        for _ in range(2):  # the first step may hold an impulse
            x = np.linalg.solve(E - h * A, E @ x + h * B @ u)
        return x

    def step(self, x: Array, length: float, u: Array, start: Point, end: Point) -> Array:
        """``u`` has the inputs at both ends."""
        if self._dt or start == end or not x.size:
            x = np.asarray(self._transition(length, start) @ np.hstack([x, u[0], u[1] - u[0]]))
            if start == end or not x.size:
                return x
            # The algebraic states of the next sample obey the equations of that sample.
            return self.consistent(x, u[1], end, np.array([0, length]))
        first, change = np.array(start), np.subtract(end, start)

        def stepped(count: int) -> Array:
            z = x[:, None]
            for k in range(count):
                shares = (k + _NODES) / count
                members = [self.member(tuple((first + c * change).tolist())) for c in shares]
                loads = [(u[0] + c * (u[1] - u[0]))[:, None] for c in shares]
                z = _radau(members, z, loads, length / count)
            return z[:, 0]

        return _settled(stepped)

    def _new_explicit(self, point: Point) -> _Explicit | None:
        """None if the algebraic states cannot be eliminated."""
        A, B, _, _, E = self.member(point)
        n, m = B.shape
        nothing = np.zeros(0)
        if E is None or not n:
            return _Explicit(A, B, nothing, None, nothing, nothing)
        with suppress(SingularError):
            pencil = make_pencil(A, E, DENSE)
            pencil.require_invertible_E()
            A, B = map(pencil.factor(np.inf).solve, (A, B))
            return _Explicit(A, B, nothing, None, nothing, nothing)
        # The state enters as an impulse on the further inputs E.
        whole = System(A, np.hstack([B, E]), np.eye(n), None, E, self._dt)
        model, regular = realize_if_regular(whole, DENSE, improper=True)
        if not regular:
            return None
        G = model.without_mass()
        slope = model.polynomial[0] if model.polynomial else 0 * model.D
        return _Explicit(G.A, G.B[:, :m], G.B[:, m:], G.C, G.D[:, :m], slope[:, :m])

    def _new_transition(self, length: float, point: Point) -> Array:
        """The matrix that takes x, u and the rise of u over the step to the next x."""
        form, member = self._explicit(point), self.member(point)
        n, m = member.B.shape
        if not n:
            return np.zeros((0, 2 * m))
        if form:
            A, B, start, C, D, slope = form
            step = np.hstack([A, B, 0 * B]) if self._dt else exact_transition(A, B)(length)
            if C is None:
                return step
            decay, held, rising = np.hsplit(C @ step, [len(A), len(A) + m])
            return np.hstack([decay @ start, held + D, rising + D + slope / length])
        if self._dt:
            raise HigherIndexError("In discrete time, simulate needs an index of one at most.")
        start, value, rise = np.vsplit(np.eye(n + 2 * m), [n, n + m])

        def stepped(count: int) -> Array:
            loads = [value + c / count * rise for c in _NODES]
            one = _radau([member] * len(_NODES), start, loads, length / count)
            return np.linalg.matrix_power(np.vstack([one, value + rise / count, rise]), count)[:n]

        return _settled(stepped)


def instant(times: Array, rate: float) -> float:
    """The length of a step that moves only algebraic states.

    A run of one time has no interval to go by, and so takes a typical ``rate`` of its model.
    """
    return float(_INSTANT * (times[1] - times[0] if len(times) > 1 else 1 / (rate or 1.0)))


def _by_one_matrix(transition: Array, u: Array, x: Array) -> Array:
    """The states after equal steps. What the inputs add is one product for all of them."""
    decay, forcing = np.hsplit(transition, [len(x)])
    decay = decay.copy()  # contiguous, for the loop
    X = np.hstack([u[:-1], np.diff(u, axis=0)]) @ forcing.T
    for row in X:
        row += decay @ x
        x = row
    return np.asarray(X)


def _by_modes(form: _Explicit | None, u: Array, lengths: Array, x: Array) -> Array | None:
    """The states after steps of many lengths, without an exponential for each.

    None unless there are well-conditioned modes.
    """
    if form is None or not len(form.A):
        return None
    A, (scale, _) = la.matrix_balance(form.A, permute=False, separate=True)
    poles, modes = np.linalg.eig(A)
    # A slow pole loses as many digits as the fastest one makes turns in the whole run.
    if max(np.linalg.cond(modes), np.abs(poles).max() * lengths.sum()) * EPS > _MODAL_ROUNDING:
        return None
    modes = scale[:, None] * modes
    B = np.linalg.solve(modes, form.B)
    z = np.linalg.solve(modes, x if form.C is None else form.start @ x)
    w = lengths[:, None] * poles
    # The φ-functions of exponential integrators: (eʷ − 1)/w for u, (eʷ − 1 − w)/w² for its rise.
    with np.errstate(divide="ignore", invalid="ignore"):
        series = 1 / 2 + w / 6 + w**2 / 24 + w**3 / 120
        phi2 = np.where(np.abs(w) < _SERIES_RADIUS, series, (np.expm1(w) - w) / w**2)
        phi1 = np.where(np.abs(w) < 1, 1 + w * phi2, np.expm1(w) / w)
    Z = lengths[:, None] * (phi1 * (u[:-1] @ B.T) + phi2 * (np.diff(u, axis=0) @ B.T))
    for row, decay in zip(Z, np.exp(w), strict=True):
        row += decay * z
        z = row
    X = (Z @ modes.T).real
    if form.C is None:
        return np.asarray(X)
    rates = np.diff(u, axis=0) / lengths[:, None]
    return np.asarray(X @ form.C.T + u[1:] @ form.D.T + rates @ form.slope.T)


def _radau(members: list[Matrices], X: Array, inputs: list[Array], length: float) -> Array:
    """One step from the columns of X, given the model and its inputs at the three nodes."""
    n = len(X)
    M, right = np.empty((3, n, 3, n)), []
    for i, ((A, B, _, _, E), u) in enumerate(zip(members, inputs, strict=True)):
        M[i] = (np.eye(n) if E is None else E)[:, None, :] * (_SLOPES[i] / length)[:, None]
        M[i, :, i] -= A
        right.append(A @ X + B @ u)
    return np.asarray(X + np.linalg.solve(M.reshape(3 * n, 3 * n), np.vstack(right))[2 * n :])


def _settled(stepped: Callable[[int], Array]) -> Array:
    """The result of so many steps that twice as many change next to nothing."""
    coarse, before = stepped(1), np.inf
    for halvings in range(1, _MOST_HALVINGS):
        fine = stepped(2**halvings)
        sizes = np.abs(fine).max(axis=0)
        # A column that decays within the step is judged beside the others.
        sizes = np.maximum(sizes, np.median(sizes)) + np.finfo(float).tiny
        change = np.max(np.abs(fine - coarse).max(axis=0) / sizes)
        # Shorter steps magnify rounding in a state that follows a derivative, so a small change
        # that has stopped falling is as good as it gets. NaN ends the loop too, for the caller.
        stalled = before <= min(change, _SETTLED**0.5)
        if stalled or not change > _SETTLED:
            return fine
        coarse, before = fine, change
    raise ConvergenceError(
        f"The response had not settled with {2**halvings:,} steps between two times. Give times "
        "that lie closer together.",
        fine,
    )
