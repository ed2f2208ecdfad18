"""Balanced truncation."""

from collections.abc import Sequence

from lsmor.errors import InputError
from lsmor.linalg.checks import as_choice, as_positive
from lsmor.linalg.matrices import Matrix
from lsmor.pencils.spread import what_works
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption
from lsmor.projection.band import Band
from lsmor.reduction.balancing.driver import reduce_any_model, reduce_balanced
from lsmor.reduction.balancing.method import Method, Truncation
from lsmor.reduction.balancing.parts import UnstablePoles
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.reduction.traits import Traits
from lsmor.systems.spread import collective
from lsmor.systems.system import System

GRAMIANS = ("enns", "wang")


@collective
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
    Weights, initial states and either a band or a horizon change the aim, alone or together.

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
        "wang", which has a bound at all frequencies and is always stable. Wang's Gramians depend
        on the state coordinates, and are taken in balanced ones.
    band
        (low, high) in rad/s, the only frequencies that count. Stability may be lost, and there is
        no bound. ``error_estimate`` is the measured peak of the error in the band. Where that
        would be no less than after plain truncation, a share of the ordinary Gramians is added.
        A tolerance is met by a stable model.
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
    For a tolerance, a large dissipative model is first projected on a Krylov space. Residuals prove
    the error of that stage, and the Hankel values are right to within it: ``prereduction_error``.
    Any other large model gets Gramians of low rank, and the bound includes a cautious estimate of
    the values that were not computed. Every bound includes a first-order estimate of rounding,
    which beside a slow or lightly damped pole of a stiff model can outweigh the discarded states.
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
    aims = order, input_weight, output_weight, band, horizon, initial_states
    traits = Traits(system, Policy.of(solver), for_tolerance=all(aim is None for aim in aims))
    return truncate(
        "bt", traits, order, tol, rtol, projection, input_weight,
        output_weight, gramians, band, horizon, initial_states, unstable, stability_degree,
        progress=progress,
    )  # fmt: skip


def truncate(
    name: str,
    traits: Traits,
    order: int | None = None,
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
    """The method "bt" or "spa". The ``solver`` is already in the traits."""
    target, poles = Target(order, tol, rtol), UnstablePoles(unstable, stability_degree)
    cut = Truncation(projection, name == "spa")
    wang = as_choice(gramians, "gramians", GRAMIANS) == "wang"
    weights = output_weight if input_weight is None else input_weight
    aims = {"weights": weights, "band": band, "horizon": horizon, "initial_states": initial_states}
    given = [key for key, value in aims.items() if value is not None]
    method = Method(name, truncate=cut, static_solve=cut.residualize)
    if traits.is_spread:
        if given or order is not None or unstable == "coprime":
            refused = given[0] if given else "unstable" if order is None else "order"
            raise InputError(f"Balancing takes no {refused} here. {what_works()}")
        G, policy = traits.model._spread, traits.given_policy
        return reduce_balanced(G, target, method, poles, policy, progress, with_reference=True)
    if not given:
        return reduce_any_model(traits, target, method, poles, progress)
    system = traits.system
    _require_compatible(given, wang, poles)
    # Only a call that has an aim pays for importing these.
    from lsmor.reduction.balancing.aim import Aim
    from lsmor.reduction.balancing.initial_states import Impulses
    from lsmor.reduction.balancing.weighting import as_weights

    horizon = None if horizon is None else as_positive(horizon, "horizon")
    if horizon and system.dt and round(horizon / system.dt) < 1:
        raise InputError(
            f"horizon is {horizon:g}, which is less than one sample, dt={system.dt:g}."
        )
    within = None if band is None else Band.of(band, system.dt)
    impulses = None if initial_states is None else Impulses(system, initial_states, traits.policy)
    aim = Aim(as_weights(system, input_weight, output_weight), wang, within, horizon, impulses)
    traits = Traits(impulses.augmented, traits.policy) if impulses else traits
    result = reduce_any_model(traits, target, aim.method(name, cut, order is None), poles, progress)
    return impulses.removed_from(result) if impulses else result


def _require_compatible(aims: list[str], wang: bool, poles: UnstablePoles) -> None:
    poles.require_kept(aims[0])
    limits = [name for name in aims if name in ("band", "horizon")]
    if len(limits) > 1:
        raise InputError(
            "band and horizon cannot be combined, since no signal is limited in both frequency and "
            "time. Give one of them."
        )
    if wang and limits and "weights" in aims:
        raise InputError(
            f"Wang's Gramians exist for their bound at all frequencies and times, so they take no "
            f"{limits[0]}. Leave out gramians."
        )
