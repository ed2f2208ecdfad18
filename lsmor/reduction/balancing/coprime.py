"""Coprime factors, which turn an unstable system into a stable one of the same order.

Varga, "Selection of Software for Controller Reduction", section 2. Only the poles that have to
move are touched, so the gain comes from a small Lyapunov equation and has low rank.
"""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor.analysis.additive_split import unstable_poles
from lsmor.analysis.stability import poles
from lsmor.errors import InputError, SingularError, UnstableError
from lsmor.linalg.checks import as_choice, as_positive
from lsmor.linalg.matrices import (
    Array,
    SparsePlusLowRank,
    add_product,
    dense,
    is_dense,
    split_low_rank,
)
from lsmor.phrases import option, option_name
from lsmor.policy import DENSE, Policy, SolverOption
from lsmor.progress import ProgressOption, Reporter, ignore, reporting
from lsmor.realization.invariant_subspaces import excess
from lsmor.reduction.balancing import small
from lsmor.reduction.balancing.normalized import normalizing_injection
from lsmor.systems.system import System, as_system

SIDES = ("left", "right")
# A pole that grows at less than this share of the fastest rate is taken to lie on the edge.
_ON_EDGE = 1e-10
# Poles are mirrored in a line this share beyond the stability degree, so that those on it move too.
_OVERSHOOT = 0.25


class PoleOnEdge(UnstableError):
    """No all-pass denominator exists, for a pole on the edge is its own mirror image."""


def coprime_factors(
    system: System,
    side: str = "left",
    *,
    stability_degree: float | None = None,
    normalized: bool = False,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> tuple[System, System]:
    """Stable N and M with G = M⁻¹ N, or with G = N M⁻¹ if ``side`` is "right".

    By default M is inner (all-pass), and the unstable poles move to their mirror images.

    Parameters
    ----------
    system
        Continuous or discrete, stable or not. A sparse one gives sparse factors.
    side
        "left" or "right".
    stability_degree
        A rate d > 0. Every pole of the factors then decays at least like exp(−d t), in discrete
        time too. That also serves for poles on the edge of the stable region, such as integrators.
    normalized
        Make N Nᴴ + M Mᴴ = I at every frequency, or Nᴴ N + Mᴴ M = I for right factors. This takes
        a Riccati equation, and moves the stable poles too.
    solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    N, M : System
        Both have the states of the model.

    Raises
    ------
    UnstableError
        If an inner M is asked for and a pole lies on the edge.
    InputError
        If a pole that must move is hidden from the outputs, or for right factors from the inputs.

    References
    ----------
    Varga, "Selection of Software for Controller Reduction", section 2.

    Examples
    --------
    >>> N, M = coprime_factors(System([[2.0]], [[1.0]], [[1.0]]))
    >>> M.A, M.transfer(0.0).real
    (array([[-2.]]), array([[-1.]]))
    >>> N, M = coprime_factors(System([[2.0]], [[1.0]], [[1.0]]), normalized=True)
    >>> (abs(N.transfer(3j)) ** 2 + abs(M.transfer(3j)) ** 2).round(12)
    array([[1.]])
    """
    policy = Policy.of(solver)
    system, degree = as_system(system), stability_degree
    if degree is not None:
        degree = as_positive(degree, option_name("stability_degree"))
    right = as_choice(side, "side", SIDES) == "right"
    if normalized and degree:
        raise InputError(
            "Normalised factors have fixed poles, so they take no "
            f"{option_name('stability_degree')}."
        )
    G = system.T if right else system
    with reporting(progress) as report:
        if normalized:
            N, M = _factors(G, *normalizing_injection(G, policy, report))
        else:
            N, M = left_factors(G, degree, policy, report)
    return (N.T, M.T) if right else (N, M)


def left_factors(
    G: System, degree: float | None = None, policy: Policy = DENSE, report: Reporter = ignore
) -> tuple[System, System]:
    """N and M, which share A, C and E."""
    L, scaling = np.zeros((G.order, G.outputs)), np.eye(G.outputs)
    if G.order:
        L, scaling = _injection(G, degree, policy, report)
    return _factors(G, L, scaling)


def _factors(G: System, L: Array, scaling: Array) -> tuple[System, System]:
    A = add_product(G.A, L, G.C) if L.any() else G.A
    B = dense(G.B) + L @ G.D if L.any() and G.D.any() else G.B
    N = System(A, B, scaling @ G.C, scaling @ G.D, G.E, G.dt)
    return N, N.replace(B=L, D=scaling)


def joined(N: System, M: System) -> System:
    """[N M] for small left factors."""
    return N.replace(B=np.hstack([N.B, M.B]), D=np.hstack([N.D, M.D]))


def quotient(factors: System) -> System:
    """M⁻¹ N for a small system [N M], of the same order."""
    N, M = factors[:, : -factors.outputs], factors[:, -factors.outputs :]
    if not small.has_full_rank(M.D):
        raise SingularError(
            "The reduced denominator is singular at infinite frequency, so its quotient is not "
            "proper. Try another order, or balanced truncation."
        )
    Mi = small.inverse(M)
    return Mi.replace(B=N.B - Mi.B @ N.D, C=-Mi.C, D=Mi.D @ N.D)


def _injection(
    G: System, degree: float | None, policy: Policy, report: Reporter
) -> tuple[Array, Array]:
    """The gain L that makes A + L C stable, and the factor that makes M inner."""
    split = unstable_poles(G if degree is None else _shifted(G, degree), policy, report)
    if not split.count:
        return np.zeros((G.order, G.outputs)), np.eye(G.outputs)
    part = split.unstable_part()
    V, _ = split.model.lift(split.V, split.W)
    if degree is None:
        found = poles(part)
        scale = 1.0 if G.discrete else max(split.model.pencil.frequency_scale, *np.abs(found))
        if excess(found, G.discrete).min() <= _ON_EDGE * scale:
            raise PoleOnEdge(
                "The model has a pole on the edge of the stable region, such as an integrator, "
                f"so no inner denominator exists. Give a {option_name('stability_degree')} instead."
            )
        gain, scaling = _mirror(part)
    else:
        gain, scaling = _mirror(_shifted(part, _OVERSHOOT * degree))[0], np.eye(G.outputs)
        gain *= np.exp(-(1 + _OVERSHOOT) * degree * G.dt)  # `_shifted` has scaled a discrete A
    return (V if G.E is None else G.E @ V) @ gain, scaling


def _shifted(G: System, rate: float) -> System:
    """G with its impulse response multiplied by exp(rate · t), up to a constant."""
    S, U, V = split_low_rank(G.A)
    if G.discrete:
        S, U = S * np.exp(rate * G.dt), U * np.exp(rate * G.dt)
    else:
        E = sp.eye_array(G.order) if G.E is None else G.E
        S = S + rate * (dense(E) if is_dense(S) else sp.csr_array(E))
    return G.replace(A=SparsePlusLowRank(S, U, V) if U.shape[1] else S)


def _mirror(G: System) -> tuple[Array, Array]:
    """The least gain that mirrors every pole of an antistable G, and the factor for M."""
    A = np.linalg.inv(G.A) if G.discrete else -G.A
    Y = small.reachability_factor(A.T, (G.C @ A if G.discrete else G.C).T, G.discrete)
    if not small.has_full_rank(Y):
        raise InputError(
            "The model has no such coprime factors: a pole that must move cannot be seen from the "
            "outputs (left factors) or reached from the inputs (right factors), to working "
            f"precision. Try the other side, a lower {option_name('stability_degree')}, or "
            f"{option('unstable', 'keep')}."
        )
    half = np.linalg.solve(Y, G.C.T)
    PC = np.linalg.solve(Y.T, half)
    if not G.discrete:
        return -PC, np.eye(G.outputs)
    innovation = np.eye(G.outputs) + half.T @ half
    return -G.A @ PC @ np.linalg.inv(innovation), la.inv(la.cholesky(innovation, lower=True))
