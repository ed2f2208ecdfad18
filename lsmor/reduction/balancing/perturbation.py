"""Singular perturbation approximation."""

from lsmor.linalg.matrices import Matrix
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption
from lsmor.reduction.balancing.parts import UnstablePoles
from lsmor.reduction.balancing.route import reduce_any_model
from lsmor.reduction.balancing.truncation import weighted_if_asked
from lsmor.reduction.result import Reduction, keeps_port_names
from lsmor.reduction.target import Target
from lsmor.systems.system import System, as_system


@keeps_port_names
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
    projection, input_weight, output_weight, gramians, unstable, stability_degree, solver, progress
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
    policy = Policy.of(solver)
    system = as_system(system)
    weights = input_weight, output_weight
    method = weighted_if_asked("spa", system, weights, gramians, projection, unstable)
    poles = UnstablePoles(unstable, stability_degree)
    return reduce_any_model(system, Target(order, tol, rtol), method, poles, policy, progress)
