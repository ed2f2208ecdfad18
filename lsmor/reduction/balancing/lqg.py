"""LQG balanced truncation."""

import numpy as np

from lsmor.analysis.gramians.hankel import Hankel, hankel_of
from lsmor.errors import UnstableError
from lsmor.linalg.matrices import Array
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption
from lsmor.reduction.balancing import small
from lsmor.reduction.balancing.driver import reduce_balanced
from lsmor.reduction.balancing.hidden_poles import require_stabilizable
from lsmor.reduction.balancing.method import BilinearTruncation, Bound, Method, Part
from lsmor.reduction.balancing.normalized import small_filter_factor
from lsmor.reduction.balancing.parts import UnstablePoles
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.systems.system import System, as_system


def lqg_truncation(
    system: System,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    projection: str = "sr",
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Reduction:
    """Keep the states that matter most under feedback. The model may be unstable.

    The two Gramians solve the Riccati equations of the optimal filter and regulator with unit
    weights, D included, so the units of the inputs and outputs matter. With μᵢ the discarded
    characteristic values, the normalised coprime factors change by at most
    2 Σ μᵢ / √(1 + μᵢ²) in the H∞ norm. That bounds the gap between G and Gᵣ: a controller for Gᵣ
    whose stability margin is larger also stabilises G.

    Parameters
    ----------
    system
        A model that is stabilisable and detectable. A large one is first cut down to its unstable
        poles and the Hankel values above 1e-12 of the largest, and the bound covers both stages.
    order, tol, rtol
        Give one: the order, a limit on the gap, or that limit as a fraction of
        μ₁ / √(1 + μ₁²). The order may be below the number of unstable poles.
    projection, solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    Reduction
        ``hsv`` holds the μᵢ, and ``bound_kind`` is "gap". A bound of one or more says nothing.
        A discrete model is truncated through the bilinear map, so D changes and V and W are None.

    Raises
    ------
    UnstableError
        If a pole that is not stable is hidden from the inputs or from the outputs. In a large
        model, one that is hidden from both may go unnoticed, as it is no pole of G.

    References
    ----------
    Jonckheere and Silverman, "A new set of invariants for linear systems: application to reduced
    order compensator design". Meyer, "Fractional balanced reduction: model reduction via
    fractional representation".

    Examples
    --------
    >>> G = System([[1.0, 0.0], [0.0, -50.0]], [[1.0], [1.0]], [[1.0, 1.0]])
    >>> result = lqg_truncation(G, 1)
    >>> result.stable, round(result.error_bound, 2)
    (False, 0.02)
    """
    policy, target = Policy.of(solver), Target(order, tol, rtol)
    truncate = BilinearTruncation(projection)
    method = Method("lqg", _lqg_gramians, truncate, dense=True, whole=True, weighing=_chordal)
    return reduce_balanced(as_system(system), target, method, UnstablePoles(), policy, progress)


def _chordal(point: complex, G: Array, Gr: Array) -> Array:
    """The distance between the graphs of two matrices, which the gap bounds at every point."""
    return small.whitened(Gr.T, 1.0, small.whitened(G, 1.0, G - Gr).T)


def _lqg_gramians(part: Part) -> tuple[Hankel, Bound]:
    require_stabilizable(part.split)
    G = small.to_continuous(part.system)
    try:
        hankel = hankel_of(small_filter_factor(G), small_filter_factor(G.T))
    except UnstableError:
        raise UnstableError(
            "To working precision the Riccati equations have no stabilising solutions. Either the "
            "model is barely stabilisable or detectable, or its gain is too far from one: scale "
            "its inputs or outputs."
        ) from None
    # The Hankel values of the normalised coprime factors.
    values = np.append(hankel.values / np.hypot(1, hankel.values), hankel.missing)
    # A stable change of G moves it no further in the gap than in the H∞ norm.
    bounds = 2 * np.cumsum(values[::-1])[::-1] + part.error
    return hankel, Bound(bounds, "gap", scale=float(values[0]))
