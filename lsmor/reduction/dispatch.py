"""One entry point for every method."""

from dataclasses import replace
from typing import Any

from lsmor.errors import warn
from lsmor.policy import Policy
from lsmor.reduction.methods import arguments_for, method_function, without_defaults
from lsmor.reduction.plan import Plan, choose
from lsmor.reduction.result import Reduction
from lsmor.reduction.traits import Traits
from lsmor.systems.spread import collective


@collective
def reduce(
    system: Any,
    order: Any = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    method: str = "auto",
    **options: Any,
) -> Reduction:
    """Reduce a model to an order, or until its error meets a tolerance.

    This only chooses the function of a method, whose documentation has the details.

    Parameters
    ----------
    system
        A `System`, a `SecondOrderSystem`, an `Interconnection` or a `ParametricSystem`, or a system
        of python-control or scipy.signal.
    order, tol, rtol
        Exactly one of them: the number of states, the largest H∞ norm of the error, or the same
        relative to the largest Hankel value or, where there are none, to the peak gain.
    method
        "bt" (`balanced_truncation`), "spa" (`singular_perturbation`), "hna"
        (`hankel_norm_approximation`), "bst" (`stochastic_truncation`), "lqg" (`lqg_truncation`),
        "brbt" (`bounded_real_truncation`), "prbt" (`positive_real_truncation`), "irka" (`irka`),
        "krylov" (`rational_krylov`), "passive" (`passive_krylov`) or "routh"
        (`routh_approximation`).

        A structure stays one under "lanczos" (`second_order_lanczos`), "modal"
        (`modal_truncation`), "craig_bampton" (`craig_bampton`), "second_order"
        (`second_order_krylov`) and "second_order_bt" (`second_order_truncation`).

        An interconnection takes "bt" (`structured_truncation`), "krylov" (`structured_krylov`) and
        "lmi" (`lmi_truncation`), and a model with parameters "reduced_basis" (`reduced_basis`).

        "auto" is "bt", with these exceptions. A structure with a ``band`` goes to "lanczos", or to
        "second_order" if it is unsymmetric or has multipliers. A circuit in nodal form stays
        passive, by "passive" if need be. A model whose algebraic states cannot be eliminated goes
        to "krylov", and one with parameters to "reduced_basis". An exception is made only if that
        method takes all the options.
    **options
        Go to the function of the method. One that has its default value changes nothing.

    Returns
    -------
    Reduction
        The reduced model ``rom``, with the port names of the model, and what is known of it.

    Raises
    ------
    InputError
        If the method does not take this kind of model, or one of the options.

    Examples
    --------
    >>> import lsmor
    >>> reduce(lsmor.gallery.pipeline(), order=8).rom
    System(order=8, inputs=51, outputs=2, dense)
    """
    options |= {"order": order, "tol": tol, "rtol": rtol}
    if method != "auto":
        return method_function(method, system)(system, **arguments_for(method, system, options))
    options, policy = without_defaults(options), Policy.of(options.get("solver", "auto"))
    plain = options.keys() <= {"tol", "rtol", "projection", "unstable", "solver", "progress"}
    plan = choose(traits := Traits(system, policy, for_tolerance=plain), options)
    result = _run(plan, traits, arguments_for(plan.method, system, plan.adjusted(options)))
    return replace(result, notes=(*plan.notes, *result.notes))


def _run(plan: Plan, traits: Traits, options: dict[str, Any]) -> Reduction:
    """Each route imports its own code, so that a plain call loads no other."""
    if plan.warning:
        warn(f"{plan.notes[0]} {plan.warning}")
    if plan.keeps_passivity:
        from lsmor.reduction.circuits.repair import balanced_and_passive

        return balanced_and_passive(traits, options)
    if traits.has_parts and plan.method == "krylov" and "order" in options:
        from lsmor.reduction.networks.band import better_on_band

        return better_on_band(traits.model, **options)
    if plan.method == "bt" and not traits.has_parts:
        from lsmor.reduction.balancing.truncation import truncate

        return truncate("bt", traits, **options)
    return method_function(plan.method, traits.model)(traits.model, **options)
