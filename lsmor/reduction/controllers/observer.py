"""Reduce an observer-based controller through its coprime factors.

Varga, "Selection of Software for Controller Reduction", section 5, and for the Bézout weighting
Liu, Anderson and Ly as cited there.
"""

import time
from dataclasses import replace

import numpy as np

from lsmor.analysis.gramians.hankel import Hankel, hankel_of
from lsmor.analysis.stability import is_stable
from lsmor.errors import InputError
from lsmor.linalg.checks import as_choice, as_port_matrix, size_text
from lsmor.linalg.matrices import Array, Matrix, dense, narrowed
from lsmor.phrases import option
from lsmor.policy import DENSE, Policy, SolverOption
from lsmor.progress import ProgressOption, reporting
from lsmor.reduction.balancing import coprime, small
from lsmor.reduction.balancing.driver import reduce_balanced
from lsmor.reduction.balancing.method import Bound, Method, Part, truncating
from lsmor.reduction.balancing.orders import additive_bounds
from lsmor.reduction.balancing.parts import UnstablePoles
from lsmor.reduction.balancing.prereduction import prereduce
from lsmor.reduction.controllers.estimators import (
    Observer,
    full_observer,
    minimal_observer,
    require_stable,
)
from lsmor.reduction.controllers.result import ControllerReduction, in_the_loop
from lsmor.reduction.controllers.weighted import METHODS
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.systems.system import System, as_system

OBSERVERS = ("full", "minimal")
WEIGHTINGS = ("none", "bezout")


def reduce_observer_controller(
    plant: System,
    F: Matrix,
    L: Matrix,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    observer: str = "full",
    side: str = "left",
    weighting: str | None = "none",
    method: str = "bt",
    projection: str = "sr",
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> ControllerReduction:
    """Reduce the controller that feeds back an observer's estimate x̂ as u = F x̂.

    Its coprime factors are stable even where it is not. They are reduced and divided again, and
    at full order give the controller itself.

    Parameters
    ----------
    plant
        Dense or sparse, stable or not. The closed loops are never formed at full size: the model
        (A, [B, L], [C; F]) is first cut down to its unstable poles and to the Hankel values above
        1e-12 of the largest. F and L must add no direct path through algebraic states.
    F, L
        The gains. A + B F must be stable, and for a full observer A + L C too. So gains for
        A − B K and A − L C need their signs changed.
    order, tol, rtol
        Give one. The tolerances apply to twice the sum of the discarded Hankel values, which
        without weighting bounds the error of the factors.
    observer
        "full" gives K = F (sE − A − B F − L C − L D F)⁻¹ L, for u = −K y. "minimal" is Luenberger's
        observer, with one state less for each output: it corrects E x̂ along the columns of L so
        that C x̂ + D u = y at all times. Its poles are the zeros of (A, L, C), and C E⁻¹ L must be
        invertible. For C = [I 0] and the textbook's gain L₂, pass L = [I; L₂].
    side
        "left" for K = M⁻¹ N, or with a full observer also "right" for K = N M⁻¹.
    weighting
        "bezout" weights the factors by those of the plant, which aims at a stable loop.
    method
        "bt", or "spa" to keep the DC gain.
    projection, solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    ControllerReduction
        ``hsv`` belongs to the factors, and their bound is in ``notes``. K has none.

    Raises
    ------
    UnstableError
        If the state feedback or the observer is not stable.

    References
    ----------
    Varga, "Selection of Software for Controller Reduction", section 5.

    Examples
    --------
    >>> plant = System([[0.0, 1.0], [0.0, 0.0]], [[0.0], [1.0]], [[1.0, 0.0]])
    >>> result = reduce_observer_controller(plant, [[-1, -2]], [[1], [3]], 1, observer="minimal")
    >>> result.loop_stable, [part.round(10) for part in result.rom.to_tf()]
    (True, [array([7., 3.]), array([1., 5.])])
    """
    started = time.perf_counter()
    policy = Policy.of(solver)
    plant, target = as_system(plant, "The plant"), Target(order, tol, rtol)
    right = as_choice(side, "side", coprime.SIDES) == "right"
    minimal = as_choice(observer, "observer", OBSERVERS) == "minimal"
    if minimal and right:
        raise InputError(
            f"A minimal-order observer gives left factors only. Use {option('side', 'left')}."
        )
    weighting = as_choice("none" if weighting is None else weighting, "weighting", WEIGHTINGS)
    how = truncating(as_choice(method, "method", METHODS), None, projection, method == "spa")
    F, L = _as_gains(plant, F, L)
    with reporting(progress) as report:
        joined, sizes = _with_gains_as_ports(plant, F, L)
        first = prereduce(joined, policy, report)
    G, F, L = _separated(first.whole, plant, *sizes)
    require_stable(G.A + G.B @ F, "A + B F", G.discrete)
    estimator = minimal_observer(G, L) if minimal else full_observer(G, L)
    if right:
        result = _reduce_left(G.T, L.T, full_observer(G.T, F.T), target, how, weighting)
        result = replace(result, rom=result.rom.T)
    else:
        result = _reduce_left(G, F, estimator, target, how, weighting)
    note = f"The Hankel values are those of the {side} coprime factors"
    if weighting != "none":
        note += ", with the Bézout weighting."
    elif result.error_bound is None:
        note += ", whose error bound was withdrawn."
    else:
        note += f", whose error is at most {result.error_bound:.3e}."
    result = replace(
        result,
        full_order=plant.order - plant.outputs if minimal else plant.order,
        error_bound=None,
        prereduction_error=first.error,
        stable=is_stable(result.rom),
        V=None,
        W=None,
        notes=(note,),
        stats=first.stats,
    )
    return in_the_loop(result, G, started)


def _as_gains(plant: System, F: Matrix, L: Matrix) -> tuple[Array, Array]:
    if not plant.order:
        raise InputError("The plant has no states, so it has no observer-based controller.")
    F = dense(as_port_matrix(F, "F", plant.order, axis=1))
    L = dense(as_port_matrix(L, "L", plant.order, axis=0))
    if (len(F), L.shape[1]) != (plant.inputs, plant.outputs):
        raise InputError(
            f"F is {size_text(F)} and L is {size_text(L)}, but for this plant they must be "
            f"{plant.inputs}×{plant.order} and {plant.order}×{plant.outputs}."
        )
    return F, L


def _with_gains_as_ports(plant: System, F: Array, L: Array) -> tuple[System, tuple[float, float]]:
    """(A, [B, L], [C; F]), and the sizes of F and L, which were scaled to match C and B.

    The controller, its factors and the loop are all feedback connections of this one system.
    """
    B, C = dense(plant.B), dense(plant.C)
    size_F, size_L = (
        float(np.linalg.norm(gain) / np.linalg.norm(port)) if gain.any() and port.any() else 1.0
        for gain, port in ((F, C), (L, B))
    )
    D = np.pad(plant.D, ((0, plant.inputs), (0, plant.outputs)))
    joined = System(
        plant.A, np.hstack([B, L / size_L]), np.vstack([C, F / size_F]), D, plant.E, plant.dt
    )
    return joined, (size_F, size_L)


def _separated(
    joined: System, plant: System, size_F: float, size_L: float
) -> tuple[System, Array, Array]:
    """The small plant, F and L, from the reduced form of `_with_gains_as_ports`."""
    p, m = plant.D.shape
    if joined.D[p:].any() or joined.D[:, m:].any():
        raise InputError(
            "F or L acts through the algebraic equations of the plant. Give gains for the "
            "differential states alone, or pass the controller to reduce_controller."
        )
    return joined[:p, :m], size_F * joined.C[p:], size_L * joined.B[:, m:]


def _reduce_left(
    G: System, F: Array, observer: Observer, target: Target, method: Method, weighting: str
) -> Reduction:
    # u = F x̂ is M u = −N y.
    factors = np.eye(G.inputs, G.outputs + G.inputs, G.outputs) - F * observer.system

    def bezout(part: Part) -> tuple[Hankel, Bound]:
        # Driven by the plant's right factors, the observer's state follows that of A + B F.
        _, W = part.lift(np.eye(part.order), np.eye(part.order))
        Z = W.T @ observer.tracked @ small.reachability_factor(G.A + G.B @ F, G.B, G.discrete)
        Y = small.reachability_factor(part.system.A.T, part.system.C.T, G.discrete)
        hankel = hankel_of(narrowed(Z), Y)
        return hankel, Bound(additive_bounds(hankel), "weighted")

    if weighting == "bezout":
        method = replace(method, balance=bezout, dense=True)
    result = reduce_balanced(factors, target, method, UnstablePoles("error"), DENSE)
    return replace(result, rom=coprime.quotient(result.rom))
