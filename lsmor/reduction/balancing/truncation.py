"""Balanced truncation."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from lsmor.analysis.frequency.band import Band
from lsmor.errors import InputError
from lsmor.linalg.checks import as_choice
from lsmor.linalg.matrices import Matrix
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption
from lsmor.reduction.balancing.method import Method, truncating
from lsmor.reduction.balancing.parts import UnstablePoles
from lsmor.reduction.balancing.route import reduce_any_model
from lsmor.reduction.result import Reduction, keeps_port_names
from lsmor.reduction.target import Target
from lsmor.systems.system import System, as_system

GRAMIANS = ("enns", "wang")


@keeps_port_names
def balanced_truncation(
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
    """Keep the states that are easiest both to reach and to observe.

    ‖G − Gᵣ‖∞ ≤ 2 Σ σᵢ over the discarded Hankel values, and a stable model stays stable.
    Weights, a band, a horizon or initial states change the aim; give one of these four at most.

    Parameters
    ----------
    system
        Dense or sparse, continuous or discrete, stable or not.
    order, tol, rtol
        Give one: the order, a limit on the bound, or that limit as a fraction of σ₁, the first
        of ``hsv``. Without a bound, the limit is met by measuring the error and raising the order.
    projection
        "sr" for balanced coordinates or "bfsr" for an orthonormal basis. The transfer function
        is the same.
    input_weight, output_weight
        Systems, matrices or numbers Wᵢ and Wₒ. The aim is then a small ‖Wₒ (G − Gᵣ) Wᵢ‖∞. Their
        poles may lie on either side of the edge of the stable region, but not on it.
    gramians
        With weights: "enns", which has no bound and with two weights may lose stability, or
        "wang", which has a bound and is always stable. Wang's Gramians depend on the state
        coordinates, and are taken in balanced ones.
    band
        (low, high) in rad/s, the only frequencies that count. Stability may be lost, and there is
        no bound. ``error_estimate`` is the measured peak of the error in the band. Where that
        would be no less than after plain truncation, a share of the ordinary Gramians is added.
    horizon
        The time until which the response counts. Stability may be lost, and there is no bound.
        ``error_estimate`` limits the L2 gain of the error until then.
    initial_states
        A state, or states as columns, whose span holds those that the model may start from. They
        weigh as much as the inputs, whatever their size. The result is an `InitialStateReduction`.
    unstable
        "keep" keeps the unstable and marginal poles exactly, and counts them in the order; the
        Hankel values and the aim then refer to the stable part. "coprime" reduces the left
        coprime factors instead: unstable poles may move or vanish, ``hsv`` and the tolerance
        refer to the factors, and their bound is in ``notes``. "error" refuses such a model.
    stability_degree
        For "coprime", as in `coprime_factors`. If a pole on the edge needs one, it is chosen.
    solver
        "auto", "dense", or the name of a sparse solver.
    progress
        True for a progress bar, or a function that is called with each `Progress`.

    Returns
    -------
    Reduction

    Raises
    ------
    UnstableError
        If the order is below the number of poles to keep, or ``unstable`` is "error".
    HigherIndexError
        If the algebraic states cannot be eliminated.

    Warns
    -----
    LsmorWarning
        If the order exceeds the numerical rank or would split equal Hankel values, and is
        lowered. If the tolerance is below rounding; ``converged`` is then False. If stability is
        lost.

    Notes
    -----
    A large model gets Gramians of low rank, and the bound includes a cautious estimate of the
    values that were not computed. Every bound includes a first-order estimate of rounding, which
    beside a slow or lightly damped pole of a stiff model can outweigh the discarded states.
    Towards the frequency of a kept marginal pole rounding grows without limit, as the gain does.

    Every other aim takes two stages. The first keeps the Hankel values above 1e-12 of the largest,
    and the second is dense. So no aim can bring out what lies further below the peak gain.
    ``prereduction_error`` bounds the first stage, and bounds and estimates cover both.

    A large model is taken to be stable until the iteration meets an unstable pole. So a pole that
    no input reaches and no output sees may be missed; it is no pole of the transfer function.

    References
    ----------
    Varga, "Selection of Software for Controller Reduction", sections 2 and 4. Gawronski and Juang,
    "Model reduction in limited time and frequency intervals". Heinkenschloss, Reis and Antoulas,
    "Balanced truncation model reduction for systems with inhomogeneous initial conditions".

    Examples
    --------
    >>> G = System([[-1.0, 0.0], [0.0, -50.0]], [[1.0], [1.0]], [[1.0, 1.0]])
    >>> round(balanced_truncation(G, 1).error_bound, 3)
    0.018
    >>> balanced_truncation(G, 1, band=(0, 0.1)).error_estimate < 0.01
    True
    """
    policy, target = Policy.of(solver), Target(order, tol, rtol)
    system, poles = as_system(system), UnstablePoles(unstable, stability_degree)
    weights = input_weight, output_weight
    method = weighted_if_asked("bt", system, weights, gramians, projection, unstable)
    _require_one_aim(
        unstable, weights=method.weighing, band=band, horizon=horizon, initial_states=initial_states
    )

    def reduce(G: System, method: Method) -> Reduction:
        return reduce_any_model(G, target, method, poles, policy, progress)

    # Each aim is imported only when it is asked for.
    if initial_states is not None:
        from lsmor.reduction.balancing.initial_states import with_initial_states

        return with_initial_states(system, initial_states, projection, policy, reduce)
    if band is not None:
        from lsmor.reduction.balancing.band import band_limited

        method = band_limited(Band.of(band, system.dt), projection)
    if horizon is not None:
        from lsmor.reduction.balancing.horizon import time_limited

        method = time_limited(horizon, system.dt, projection)
    return reduce(system, method)


def weighted_if_asked(
    name: str,
    system: System,
    weights: tuple[Any, Any],
    gramians: str,
    projection: str,
    unstable: str,
) -> Method:
    """The method "bt" or "spa", for the caller's input and output weight, which may be None."""
    as_choice(gramians, "gramians", GRAMIANS)
    if all(weight is None for weight in weights):
        return truncating(name, None, projection, residualize=name == "spa")
    from lsmor.reduction.balancing.weighting import as_weights, enns, wang

    checked = as_weights(system, *weights, unstable)
    balance = partial(wang if gramians == "wang" else enns, checked)
    return truncating(name, balance, projection, name == "spa", checked.weighing)


def _require_one_aim(unstable: str, **aims: object) -> None:
    given = [name for name, aim in aims.items() if aim is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} cannot be combined. Give one of them.")
    if given and unstable == "coprime":
        raise InputError(
            f'{given[0]} applies to the model and not to its coprime factors. Use unstable="keep".'
        )
