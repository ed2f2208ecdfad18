"""Routh-L2 approximation, after Krajewski and Viaro, "Routh-type L2 model reduction revisited".

The paper works on coefficients, which lose their digits as the degree grows. Here the rows Qⱼ of
the Routh table of P are used as the orthogonal functions Qⱼ / P that they are. In that basis A is
tridiagonal and holds the quotients of the table, and the best numerator is a projection.
"""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import scipy.linalg as la
from scipy.optimize import minimize_scalar

from lsmor import gates
from lsmor.analysis import stability
from lsmor.analysis.norms import h2_norm
from lsmor.analysis.routh_table import RouthTable, routh_table
from lsmor.errors import InputError, UnstableError, warn
from lsmor.linalg.checks import as_count
from lsmor.linalg.matrices import Array
from lsmor.linalg.triangular import complex_schur
from lsmor.pencils.poles import unstable_error
from lsmor.phrases import option, option_name, worded
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption
from lsmor.realization.invariant_subspaces import unstable_pole
from lsmor.realization.many_ports import orthonormal_functions
from lsmor.realization.realize import standard_form
from lsmor.realization.scaling import scaled
from lsmor.realization.time_scales import separate
from lsmor.reduction.balancing.truncation import balanced_truncation
from lsmor.reduction.measuring import to_tolerance
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.systems.system import System, as_system

# The table was released under this path too.
__all__ = ["RouthReduction", "RouthTable", "routh_approximation", "routh_table"]

# A large model is first truncated to this accuracy, since the table needs all of its poles.
_FIRST_STAGE_RTOL = 1e-7
# The auxiliary pole is sought on a grid of natural logarithms with this step. It reaches this far,
# about three decades, beyond the poles of the model.
_STEP, _REACH = 0.2, 7


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RouthReduction(Reduction):
    """A `Reduction` by the Routh-L2 method.

    Attributes
    ----------
    l2_error
        The L2 norm of the error in the impulse response. For a large model it is measured
        against the first stage.
    pole
        The auxiliary pole of Algorithm B, or None.
    """

    l2_error: float = 0.0
    pole: float | None = None

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("L2 error", f"{self.l2_error:.3e}")]
        if self.pole is not None:
            rows.append(("auxiliary pole", f"{self.pole:.4g}"))
        common = super()._rows()
        return common[:2] + rows + common[2:]


def routh_approximation(
    system: System,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    match_dc: bool = False,
    pole: float | None = None,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> RouthReduction:
    """Take the denominator from the Routh table, and the numerator with the least L2 error.

    The result is stable and keeps the first ``order`` kernel energies (Algorithm A). There is no H∞
    bound. The method suits well-damped, low-pass models.

    Parameters
    ----------
    system
        A stable model with one input and one output, in continuous time. Its D is kept. The
        denominator depends on all poles, also on those that cancel.
    order
        The number of states.
    tol, rtol
        Or a limit on the H∞ error, absolute or as a fraction of the largest Hankel value. The order
        is raised until the measured error, ``error_estimate``, meets it.
    match_dc
        Keep the steady-state gain instead (Algorithm B): the transient of the step response is
        approximated at ``order`` − 1, and one real pole is added.
    pole
        That pole, which must be negative. The default is the one with the least L2 error.
    solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    RouthReduction

    Raises
    ------
    InputError
        If the model has several inputs or outputs, or is discrete.
    UnstableError
        If it is not stable.

    Warns
    -----
    LsmorWarning
        If the order is capped. If the result is undamped to working precision, as it can be for a
        model with many lightly damped modes; ``stable`` is then False.

    Notes
    -----
    No polynomial is formed, so a high degree or repeated roots cost no accuracy.

    A model of more than 400 states is first reduced by balanced truncation with ``rtol=1e-7``. The
    Routh table is then that of the first stage, and ``prereduction_error`` is its bound. Below the
    order of that stage, ``match_dc`` still keeps the gain of the full model.

    References
    ----------
    Krajewski and Viaro, "Routh-type L2 model reduction revisited".

    Examples
    --------
    The paper's first example:

    >>> den = [1, 9, 66, 294, 1029, 2541, 4684, 5856, 4620, 1700]
    >>> result = routh_approximation(System.from_tf([1, 35, 291, 1093, 1700], den), 3)
    >>> result.rom.to_tf()[1].round(4), round(result.l2_error**2, 4)
    (array([1.    , 1.6412, 3.3077, 1.8601]), 0.0184)
    """
    policy = Policy.of(solver)
    system = as_system(system)
    if tol is not None or rtol is not None:
        _check(system, 1, match_dc, pole)

        def run(G: System, order: int, **options: Any) -> RouthReduction:
            return routh_approximation(
                G, order, match_dc=match_dc, pole=pole if order else None, **options
            )

        return to_tolerance(run, system, Target(order, tol, rtol), policy, progress)
    witness, order = Witness(system, policy), as_count(order, "order")
    _check(system, order, match_dc, pole)
    first = None
    if system.order > gates.DENSE_ORDER:
        first = balanced_truncation(
            system, rtol=_FIRST_STAGE_RTOL, solver=policy, progress=progress
        )
    G = first.rom if first else system
    parts = separate(G, policy)
    G = standard_form(scaled(parts.system if parts else G).system)
    if (worst := unstable_pole(G.A, discrete=False)) is not None:
        raise unstable_error(worst)
    poles = stability.poles(G) if G.order else np.zeros(0)
    if order > G.order:
        warn(f"The order was capped at {G.order}, for that many states hold the whole model.")
    if order >= G.order:
        rom, pole = G, None
    elif match_dc:
        # The gain is taken from the model itself, for the first stage has changed it.
        gain = float(system.transfer(0.0, solver=policy).real[0, 0])
        rom, pole = _algorithm_b(G, poles, order, gain, pole)
    else:
        rom = _algorithm_a(G, poles, order)
    error = 0.0 if rom is G else _l2_error(G, rom)
    result = RouthReduction(
        rom=rom,
        method="routh",
        full_order=system.order,
        prereduction_error=first.error_bound if first else None,
        stable=error < np.inf or not order,  # a gain that differs from D has no finite L2 error
        converged=first.converged if first else True,
        stats=first.stats if first else {},
        l2_error=error,
        pole=pole,
    )
    return witness.checked(result)


def _check(system: System, order: int, match_dc: bool, pole: Any) -> None:
    if system.D.shape != (1, 1):
        raise InputError(
            f"Routh approximation needs a SISO model, but this one has {system.inputs} inputs and "
            f"{system.outputs} outputs. "
            f"{worded('Pick a channel, such as system[0, 0]', 'Save one channel as a model')}, or "
            f"use {option('method', 'irka')}."
        )
    if system.discrete:
        raise InputError(
            "Routh approximation needs a model in continuous time. In discrete time try "
            f"{option('method', 'irka')} for a small L2 error, or {option('method', 'spa')} to "
            "keep the steady state."
        )
    if pole is None:
        return
    name = option_name("pole")
    if not isinstance(pole, Real) or not -math.inf < float(pole) < 0:
        raise InputError(f"{name} must be a negative real number, not {pole!r}.")
    if not match_dc or not order:
        raise InputError(
            f"{name} is used only with {option('match_dc', True)} and an order of one or more."
        )


def _l2_error(G: System, rom: System) -> float:
    try:
        return h2_norm(G - rom)
    except UnstableError:
        warn(
            "The reduced model is undamped to working precision, as Routh polynomials of a model "
            f"with many lightly damped modes are. Try {option('method', 'bt')} or "
            f"{option('method', 'irka')}."
        )
        return np.inf


def _algorithm_a(G: System, poles: Array, order: int) -> System:
    if not order:
        return System.from_gain(G.D)
    A, B = _routh_form(poles, order)
    # The states are orthonormal, so each coefficient is an inner product with G.
    return System(A, B, G.C @ la.solve_sylvester(G.A, A.T, -G.B @ B.T), G.D)


def _routh_form(poles: Array, order: int) -> tuple[Array, Array]:
    """A and B with A + Aᵀ + B Bᵀ = 0, where det(sI − A) is the Routh polynomial of this order."""
    S, gain = orthonormal_functions(-poles[poles.imag <= 0])
    bordered = np.block([[np.zeros((1, 1 + len(S)))], [gain[:, None], (S - S.T) / 2]])
    links = np.abs(np.diag(la.hessenberg(bordered), -1)[1:])
    # The square of each link is the product of the reciprocal quotients on either side of it.
    damping, dropped = gain @ gain / 2, len(S) - order
    for link in links[:dropped]:
        damping = link * (link / damping)
    A = np.diag(links[dropped:], -1) - np.diag(links[dropped:], 1)
    A[0, 0] = -damping
    return A, np.sqrt(2 * damping) * np.eye(order, 1)


def _algorithm_b(
    G: System, poles: Array, order: int, gain: float, pole: float | None
) -> tuple[System, float | None]:
    """s T(s) + x s / (s − q) + ``gain``, where T approximates (G(s) − G(0)) / s."""
    if not order:
        return System.from_gain([[gain]]), None
    transient = _algorithm_a(G.replace(B=la.solve(G.A, G.B), D=None), poles, order - 1)
    slow = transient.replace(C=transient.C @ transient.A, D=G.D)
    gap = gain - float(slow.transfer(0.0).real[0, 0])
    pole = -_best_rate(G - slow, gap, np.abs(poles)) if pole is None else float(pole)
    return slow + System(pole, np.sqrt(-pole), gap * np.sqrt(-pole)), pole


def _best_rate(rest: System, gap: float, moduli: Array) -> float:
    """The p that minimises ‖rest − gap · p / (s + p)‖₂. That can have several local minima."""
    T, Q = complex_schur(rest.A)
    b, c = Q.conj().T @ rest.B[:, 0], rest.C[0] @ Q

    def cost(log_rate: float) -> float:
        p = math.exp(log_rate)
        value = (c @ la.solve_triangular(p * np.eye(len(T)) - T, b)).real
        return float(gap * p * (gap / 2 - 2 * value))

    grid = np.arange(np.log(moduli.min()) - _REACH, np.log(moduli.max()) + _REACH, _STEP)
    best = grid[np.argmin([cost(point) for point in grid])]
    return math.exp(minimize_scalar(cost, bounds=(best - _STEP, best + _STEP), method="bounded").x)
