"""Controller reduction with closed-loop weights.

Equations (4) to (6) of Varga, "Selection of Software for Controller Reduction".
"""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from lsmor.analysis.gramians.bases import PROJECTIONS
from lsmor.analysis.gramians.hankel import Hankel
from lsmor.errors import InputError, UnstableError
from lsmor.linalg.checks import as_choice
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, reporting
from lsmor.realization.invariant_subspaces import unstable_pole
from lsmor.realization.realize import Realization
from lsmor.reduction.balancing.aim import Aim
from lsmor.reduction.balancing.driver import reduce_balanced
from lsmor.reduction.balancing.method import Bound, Part, ordinary_gramians, truncating
from lsmor.reduction.balancing.orders import choose_order
from lsmor.reduction.balancing.parts import UnstablePoles
from lsmor.reduction.balancing.weighting import FrequencyWeights
from lsmor.reduction.controllers.model_based import first_stage
from lsmor.reduction.controllers.result import ControllerReduction, in_the_loop
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.stats import Stats
from lsmor.systems.algebra import require_same_time
from lsmor.systems.names import named_like
from lsmor.systems.system import System, as_system

WEIGHTINGS = ("both", "left", "right", "none")
METHODS = ("bt", "spa")
# A first stage in common with the plant is used only if it adds at most this share to the error.
_FIRST_SHARE = 0.05


def reduce_controller(
    plant: System,
    controller: System,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    weighting: str | None = "both",
    method: str = "bt",
    projection: str = "sr",
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> ControllerReduction:
    """Reduce a controller K that stabilises the plant G through u = −K y.

    With S = (I + G K)⁻¹ the ``weighting`` makes one of these errors small:

    ======= ================== ====================================
    "both"  S G (K − Kᵣ) S     the change of the closed loop
    "left"  S G (K − Kᵣ)       the loop stays stable if this is < 1
    "right" (K − Kᵣ) S G       likewise
    "none"  K − Kᵣ             plain balancing, with its bound
    ======= ================== ====================================

    Parameters
    ----------
    plant, controller
        Both may be large, sparse and unstable. Each is first cut down to its unstable poles and
        the Hankel values above 1e-12 of the largest. If the controller's A is the plant's plus a
        term of low rank, as an observer's is, one such stage serves both wherever its error is
        far below the final one.
    order, tol, rtol
        Give one. Unstable poles of K, integrators included, are kept and count in the order. With
        a weighting, a tolerance is met by measuring the weighted error.
    weighting
        As above, with Enns' Gramians. None stands for "none".
    method
        "bt", or "spa" to keep the DC gain.
    projection, solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    ControllerReduction
        Only without weighting does it have an ``error_bound``.

    Raises
    ------
    UnstableError
        If the controller does not stabilise the plant, or the order is below its number of
        unstable poles.

    References
    ----------
    Varga, "Selection of Software for Controller Reduction", equations (4) to (6).

    Examples
    --------
    >>> plant, controller = System.from_tf([1], [1, -1]), System.from_tf([3000], [1, 120, 1000])
    >>> reduce_controller(plant, controller, 1).loop_stable
    True
    """
    started = time.perf_counter()
    policy = Policy.of(solver)
    plant, controller = as_system(plant, "The plant"), as_system(controller, "The controller")
    target = Target(order, tol, rtol)
    weighting = as_choice("none" if weighting is None else weighting, "weighting", WEIGHTINGS)
    as_choice(method, "method", METHODS)
    as_choice(projection, "projection", PROJECTIONS)
    require_same_time(plant, controller)
    if controller.D.shape != plant.D.T.shape:
        raise InputError(
            f"The controller has {controller.inputs} inputs and {controller.outputs} outputs, but "
            f"the plant needs one with {plant.outputs} inputs and {plant.inputs} outputs."
        )
    with reporting(progress) as report:
        first = first_stage(plant, controller, policy, report)

        def reduce(model: Realization | None) -> Reduction:
            gramians = partial(_gramians, first.plant, weighting, target if model else None)
            how = truncating(method, gramians, projection, residualize=method == "spa")
            return reduce_balanced(controller, target, how, UnstablePoles(), policy, report, model)

        try:
            result = reduce(first.controller)
            stats = result.stats | first.stats if first.controller else result.stats
        except _TooCoarse:
            result = reduce(None)
            stats = result.stats
    if not result.hsv.size:  # there was nothing to reduce, and so nothing has been checked
        _loop_weights(first.plant, result.rom, "none")
    stats = stats | Stats(plant_order=first.plant.order, plant_error=first.plant_error)
    result = replace(result, rom=named_like(result.rom, controller), stats=stats)
    return in_the_loop(result, first.plant, started)


class _TooCoarse(Exception):
    """The controller needs a first stage of its own."""


def _gramians(G: System, weighting: str, goal: Target | None, part: Part) -> tuple[Hankel, Bound]:
    """A ``goal`` is given after a common first stage, whose error must be small beside its own."""
    weights = _loop_weights(G, part.system + part.unstable, weighting)
    hankel, bound = ordinary_gramians(part) if weights is None else Aim(weights).balance(part)
    if goal:
        allowed = _FIRST_SHARE * choose_order(hankel, goal, kept=part.unstable.order).bound
        # A tolerance needs the gain of the weights. For an order, a cheap estimate will do.
        gain = hankel.values[0] / part.hankel.values[0]
        if weights and goal.order is None:
            gain = weights.gain
        if gain * part.error > allowed:
            raise _TooCoarse
    return hankel, bound


def _loop_weights(G: System, K: System, weighting: str) -> FrequencyWeights | None:
    loop = G.feedback(K)
    if (worst := unstable_pole(loop.A, G.discrete)) is not None:
        raise UnstableError(
            f"The controller does not stabilise the plant: the loop has a pole near {worst:.4g}. "
            "The loop is u = −K y, so for positive feedback pass -controller.",
            worst,
        )
    if weighting == "none":
        return None
    if weighting == "right":
        return FrequencyWeights(loop, None)
    if weighting == "left":
        return FrequencyWeights(None, loop)
    return FrequencyWeights(System.from_gain(np.eye(G.outputs), G.dt).feedback(G * K), loop)
