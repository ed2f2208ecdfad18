"""Step, impulse and forced responses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.analysis.simulation import Experiments, integrate, recur
from lsmor.analysis.stability import slow_poles
from lsmor.errors import HigherIndexError, InputError, UnstableError
from lsmor.linalg.checks import as_matrix, as_positive, size_text
from lsmor.linalg.matrices import Array, dense
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.poles import may_be_noise
from lsmor.policy import Policy, SolverOption
from lsmor.realization.realize import Realization, realize_if_regular
from lsmor.realization.time_scales import summands
from lsmor.systems.system import System, as_system

# The default times in continuous time: a thousand steps, which draw a smooth curve.
_SAMPLES = 1001
# A discrete model is stepped through every sample, so a later time than this is refused.
_MOST_DISCRETE_STEPS = 10**7
# Default times end after this many samples, even if the response has not settled.
_DEFAULT_DISCRETE_STEPS = 20_000
# By default a response is followed until it stays within this share of its range.
_SETTLED = 5e-3
# The first guess at the span, in time constants of the slowest pole if all are stable, and of the
# fastest growth if not. Beside an undamped pole it is radians of the slowest, about five periods.
_DECAY_SPAN, _GROWTH_SPAN, _UNDAMPED_SPAN = 8, 4, 30
# A pole with a smaller damping ratio than this is undamped.
_UNDAMPED = 1e-12
# A span is tried anew, at most so often, if the response settles outside these shares of it. The
# last one is longer than the settling time by the margin.
_MOST_TRIALS, _TOO_EARLY, _TOO_LATE, _MARGIN = 10, 0.02, 0.8, 1.25
# Times are multiples of dt if they miss by no more than this share of a sample.
_OFF_SAMPLE = 1e-6


class TimeResponse(NamedTuple):
    """Outputs at the given times, with time along the first axis."""

    times: Array
    outputs: Array


def step_response(
    system: System, times: Any = None, *, tol: float = 1e-8, solver: SolverOption = "auto"
) -> TimeResponse:
    """The response from rest to a unit step at time zero on each input in turn.

    Parameters
    ----------
    system
        Dense or sparse, continuous or discrete, stable or not.
    times
        Increasing, from zero or later, and in discrete time multiples of ``dt``. By default a
        stable model is followed until it has settled, at 1,001 samples or at most 20,000 discrete
        steps. That can be too few for a lightly damped model.
    tol
        The accuracy for a large model, relative to the largest output.
    solver
        As in `balanced_truncation`.

    Returns
    -------
    TimeResponse
        The named tuple ``(times, outputs)``, with outputs of shape (times, outputs, inputs).
        Impulses in the output, as from a model that differentiates, are left out.

    Raises
    ------
    UnstableError
        If the response overflows.
    HigherIndexError
        In discrete time, if the algebraic states cannot be eliminated.

    Notes
    -----
    A small model is solved exactly, by the matrix exponential. A large one is projected on a
    rational Krylov space that grows until the outputs settle. Times may be uneven, but each new
    step length costs an exponential.

    If the projection does not settle, or algebraic states cannot be eliminated, the full model
    takes L-stable steps of order seven. These damp out what oscillates far faster than the samples.
    With such algebraic states the first sample is D u alone.

    Examples
    --------
    >>> times, y = step_response(System.from_tf([2], [1, 1]), [0, 1, 5])
    >>> np.allclose(y[:, 0, 0], 2 * (1 - np.exp(-times)))
    True
    """
    policy = Policy.of(solver)
    return _from_rest(as_system(system), times, tol, policy, impulse=False)


def impulse_response(
    system: System, times: Any = None, *, tol: float = 1e-8, solver: SolverOption = "auto"
) -> TimeResponse:
    """The response from rest to an impulse at time zero on each input in turn.

    The impulse has unit area, or in discrete time height one.

    Parameters
    ----------
    system, times, tol, solver
        As in `step_response`.

    Returns
    -------
    TimeResponse
        The named tuple ``(times, outputs)``, with outputs of shape (times, outputs, inputs). In
        continuous time the impulse that D passes straight through is left out.

    Raises
    ------
    UnstableError
        If the response overflows.
    HigherIndexError
        In discrete time, if the algebraic states cannot be eliminated.

    Examples
    --------
    >>> times, y = impulse_response(System.from_tf([1], [1, 0, 1]), [0, 1, 2])
    >>> np.allclose(y[:, 0, 0], np.sin(times))
    True
    """
    policy = Policy.of(solver)
    return _from_rest(as_system(system), times, tol, policy, impulse=True)


def forced_response(
    system: System,
    times: Any,
    inputs: Any,
    x0: Any = None,
    *,
    tol: float = 1e-8,
    solver: SolverOption = "auto",
) -> TimeResponse:
    """The response to sampled inputs, from a given state or from rest.

    Parameters
    ----------
    system
        Dense or sparse, continuous or discrete, stable or not.
    times
        Increasing. In discrete time they must be consecutive samples.
    inputs
        Of shape (times, inputs), and taken to be linear between samples.
    x0
        The state at the first time. Only E x0 matters, so algebraic states need not be consistent.
    tol, solver
        As in `step_response`, which also gives the method.

    Returns
    -------
    TimeResponse
        The named tuple ``(times, outputs)``, with outputs of shape (times, outputs).

    Raises
    ------
    InputError
        If ``inputs`` or ``x0`` has the wrong shape.
    UnstableError
        If the response overflows.
    HigherIndexError
        In discrete time, if the algebraic states cannot be eliminated.

    Examples
    --------
    A lag follows a ramp one time constant behind.

    >>> t = np.array([0.0, 1.0, 4.0])
    >>> y = forced_response(System(-1, 1, 1), t, inputs=t, x0=[3]).outputs
    >>> np.allclose(y[:, 0], t - 1 + 4 * np.exp(-t))
    True
    """
    policy = Policy.of(solver)
    system = as_system(system)
    times = consecutive_times(times, system.dt)
    u = dense(as_matrix(inputs, "inputs"))
    if u.shape != (len(times), system.inputs):
        raise InputError(
            f"inputs is {size_text(u)}, but needs one row for each time and one column for each "
            f"input: {len(times)}×{system.inputs}."
        )
    x = np.zeros((system.order, 1)) if x0 is None else dense(as_matrix(x0, "x0"))
    if x.shape != (system.order, 1):
        raise InputError(f"x0 must be a vector of {system.order} states, but is {size_text(x)}.")
    # Many inputs that move together cost no more than one.
    sizes = np.abs(u).max(axis=0)
    u = u / np.where(sizes, sizes, 1)
    mix = la.orth(u.T)
    B, D = (dense(M @ (sizes[:, None] * mix)) for M in (system.B, system.D))
    u = np.pad(u @ mix, ((0, 0), (0, 1)))
    # The initial state enters as an impulse on one more input.
    kicked = system.replace(
        B=np.hstack([B, x if system.E is None else system.E @ x]), D=np.pad(D, ((0, 0), (0, 1)))
    )
    kick = np.eye(kicked.inputs)[:, -1:]
    return TimeResponse(
        times, _Simulator(kicked, tol, policy).run(times, u[..., None], kick)[..., 0]
    )


class _Simulator:
    """A system, prepared for several runs."""

    def __init__(self, system: System, tol: float, policy: Policy) -> None:
        self.system, self._tol = system, as_positive(tol, "tol")
        parts = summands(system, policy) if system.order else []
        self._models = [realize_if_regular(part, policy, improper=True) for part in parts]
        if system.discrete and not all(regular for _, regular in self._models):
            raise HigherIndexError(
                "The model has index two or more, so in discrete time its states may depend on "
                "future inputs. Eliminate the algebraic states first."
            )

    def run(self, times: Array, inputs: Array, kick: Array) -> Array:
        """Outputs for inputs of shape times×m×q, starting from E x = B · kick."""
        if not self._models:
            return np.asarray(self.system.D @ inputs)
        y = sum(self._run(*model, times, inputs, kick) for model in self._models)
        if not np.isfinite(y).all():
            raise UnstableError("The model is unstable and its response overflows. Stop earlier.")
        return np.asarray(y)

    def _run(
        self, model: Realization, regular: bool, times: Array, inputs: Array, kick: Array
    ) -> Array:
        y = model.D @ inputs
        if model.polynomial:  # the inputs have a slope before each sample, and no curvature
            y[1:] += model.polynomial[0] @ np.diff(inputs, axis=0) / np.diff(times)[:, None, None]
        pencil, B = model.pencil, dense(model.B)
        runs = Experiments(times, B, model.C, B @ kick, inputs)
        with serial_blas():
            if regular and kick.any():
                y[0] += model.C @ pencil.factor(np.inf).solve(runs.kick)
            if self.system.discrete:
                y[1:] += recur(pencil, runs)
            elif len(times) > 1:
                y[1:] += integrate(pencil, runs, self._tol, regular)
        return np.asarray(y)


def _from_rest(
    system: System, times: Any, tol: float, policy: Policy, impulse: bool
) -> TimeResponse:
    dual, dt = system.inputs > system.outputs, system.dt
    simulator = _Simulator(system.T if dual else system, tol, policy)
    identity = np.eye(simulator.system.inputs)

    def respond(times: Array) -> Array:
        if dt:
            chosen = np.round(times / dt).astype(int)
            if chosen[-1] > _MOST_DISCRETE_STEPS:
                raise InputError(f"times reach {chosen[-1]:,} samples of dt={dt:g}: too many.")
            grid = dt * np.arange(chosen[-1] + 1)
        else:
            grid = np.union1d([0.0], times)
            chosen = np.searchsorted(grid, times)
        height, kick = np.zeros(len(grid)), np.zeros_like(identity)
        if not impulse:
            height[:] = 1
        elif dt:
            height[0] = 1
        else:
            kick = identity
        y = simulator.run(grid, height[:, None, None] * identity, kick)[chosen]
        return np.asarray(y.swapaxes(1, 2) if dual else y)

    times = _default_times(system, policy, respond) if times is None else times
    times = _as_times(times, dt)
    if times[0] < 0:
        raise InputError(f"times must start at zero or later, not at {times[0]:g}.")
    return TimeResponse(times, respond(times))


def _default_times(system: System, policy: Policy, respond: Callable[[Array], Array]) -> Array:
    """Guess the span from the poles. Repeated or hidden ones mislead, so try it out."""
    poles, dt = slow_poles(system, policy), system.dt
    # Each state may delay the response by a sample, which no pole shows. For a large model, to wait
    # that long would cost too many steps.
    delay = dt * system.order if system.order <= gates.DENSE_ORDER else 0.0

    def grid(span: float) -> Array:
        if dt:
            return dt * np.arange(int(np.clip(span / dt, 10, _DEFAULT_DISCRETE_STEPS)) + 1)
        return np.linspace(0, span, _SAMPLES)

    fastest = np.abs(poles).max(initial=0)
    marginal = may_be_noise(poles.real, fastest) | (np.abs(poles.real) <= _UNDAMPED * np.abs(poles))
    if np.any(poles.real[~marginal] > 0):
        return grid(_GROWTH_SPAN / poles.real[~marginal].max())
    if marginal.any() or not (poles.size or delay):
        moduli = np.abs(poles[~may_be_noise(poles, fastest)])
        return grid(_UNDAMPED_SPAN / moduli.min() if moduli.size else 10 * (dt or 1))
    span = max(_DECAY_SPAN / -poles.real.max(initial=-np.inf), 2 * delay)
    for _ in range(_MOST_TRIALS):
        times = grid(span)
        y = respond(times)
        moving = (np.abs(y - y[-1]) > _SETTLED * np.ptp(y, axis=0).max(axis=0)).any(axis=(1, 2))
        end = times[np.flatnonzero(moving)[-1] + 1] if moving.any() else times[-1]
        if end > _TOO_LATE * times[-1] and times[-1] >= span - dt:
            span *= 2
        elif end < _TOO_EARLY * times[-1] and not dt:
            span = 2 * end
        else:
            return grid(_MARGIN * end)
    return times


def consecutive_times(value: Any, dt: float) -> Array:
    times = _as_times(value, dt)
    if dt and np.any(np.round(np.diff(times) / dt) != 1):
        raise InputError(f"times must be consecutive samples, dt={dt:g} apart.")
    return times


def _as_times(value: Any, dt: float) -> Array:
    matrix = dense(as_matrix(value, "times"))
    times = matrix.ravel().copy()
    if min(matrix.shape) != 1 or np.any(np.diff(times) <= 0):
        raise InputError("times must be a sequence of increasing numbers.")
    if dt and np.abs(times / dt - np.round(times / dt)).max() > _OFF_SAMPLE:
        raise InputError(f"times must be multiples of the sampling time, dt={dt:g}.")
    return times
