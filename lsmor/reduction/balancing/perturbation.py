"""Singular perturbation approximation."""

from collections.abc import Sequence

from lsmor.linalg.matrices import Matrix
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption
from lsmor.reduction.balancing.truncation import truncate
from lsmor.reduction.result import Reduction
from lsmor.reduction.traits import Traits
from lsmor.systems.spread import collective
from lsmor.systems.system import System


@collective
def singular_perturbation(
    system: System,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    projection: str = "sr",
    input_weight: System | Matrix | None = None,
    output_weight: System | Matrix | None = None,
    gramians: str = "enns",
    band: Sequence[float] | None = None,
    horizon: float | None = None,
    initial_states: Matrix | None = None,
    unstable: str = "keep",
    stability_degree: float | None = None,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Reduction:
    """Balance the model, and hold its weak states at their steady state.

    The DC gain is kept, and D changes instead. ‖G − Gᵣ‖∞ ≤ 2 Σ σᵢ over the discarded Hankel values.

    Parameters
    ----------
    system
        Dense or sparse, continuous or discrete, stable or not.
    order, tol, rtol
        Give one: the order, a limit on the bound, or that limit as a fraction of σ₁.
    projection, input_weight, output_weight, gramians, band, horizon, initial_states
        As in `balanced_truncation`.
    unstable, stability_degree, solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    Reduction
        V and W are None, since the model is no projection.

    Raises
    ------
    UnstableError, HigherIndexError
        As in `balanced_truncation`.

    References
    ----------
    Varga, "Selection of Software for Controller Reduction", equation (3).

    Examples
    --------
    >>> G = System([[-1.0, 0.0], [0.0, -50.0]], [[1.0], [1.0]], [[1.0, 1.0]])
    >>> singular_perturbation(G, 1).rom.transfer(0.0).real.round(10)
    array([[1.02]])
    """
    aims = order, input_weight, output_weight, band, horizon, initial_states
    traits = Traits(system, Policy.of(solver), for_tolerance=all(aim is None for aim in aims))
    return truncate(
        "spa", traits, order, tol, rtol, projection, input_weight,
        output_weight, gramians, band, horizon, initial_states, unstable, stability_degree,
        progress=progress,
    )  # fmt: skip
