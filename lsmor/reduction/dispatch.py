"""One entry point for every method."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lsmor.errors import InputError, warn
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
    field: bool = False,
    per_channel: bool = False,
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
        A `HarmonicSystem` takes "sweep" (`harmonic_sweep`), which needs a ``band``.

        "auto" is "bt", with these exceptions. A structure with a ``band`` goes to "lanczos", or to
        "second_order" if it is unsymmetric or on a fluid. A circuit in nodal form stays
        passive, by "passive" if need be. A model whose algebraic states cannot be eliminated goes
        to "krylov", and one with parameters to "reduced_basis". An exception is made only if that
        method takes all the options.
    field
        Whether the tolerance also holds for the state, relative to its own peak gain and in the
        norm of the lumped mass or heat capacity. ``hsv`` then weighs both.
    per_channel
        Whether each input and output counts by its own size, so that their units do not matter.
        ``rtol`` then holds for each of them.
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
    given = without_defaults(options)
    for name, flag in (("field", field), ("per_channel", per_channel)):
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {flag!r:.80}.")
    # With any other option, the proved first stage and its few solves are not what will run.
    others = given.keys() - {"tol", "rtol", "solver", "progress"}
    plain = others <= {"projection", "unstable"} or bool(field and others == {"initial_states"})
    traits = Traits(system, Policy.of(given.get("solver", "auto")), for_tolerance=plain)
    if traits.is_harmonic:  # its method measures the field and the channels itself
        return _by_method(method, traits, options | {"field": field, "per_channel": per_channel})
    if not (field or per_channel or (traits.has_parameters and "initial_states" in given)):
        return _by_method(method, traits, options)
    if traits.is_spread:
        from lsmor.reduction.channels.spread import reduce_spread_field

        method = "bt" if method == "auto" else method
        return reduce_spread_field(traits, method, given, partial(_by_method, method), per_channel)
    from lsmor.reduction.channels.driver import reduce_by_channels

    return reduce_by_channels(
        traits, method, given, partial(_by_method, method), field, per_channel
    )


def _by_method(method: str, traits: Traits, options: dict[str, Any]) -> Reduction:
    if method != "auto":
        options = arguments_for(method, traits.model, options)
        if method in ("bt", "spa") and not traits.has_parts:
            return _truncated(method, traits, options)
        return method_function(method, traits.model)(traits.model, **options)
    plan = choose(traits, options := without_defaults(options))
    result = _run(plan, traits, arguments_for(plan.method, traits.model, plan.adjusted(options)))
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
        return _truncated("bt", traits, options)
    return method_function(plan.method, traits.model)(traits.model, **options)


def _truncated(method: str, traits: Traits, options: dict[str, Any]) -> Reduction:
    """What the traits have found, such as a realisation, is not found again."""
    from lsmor.reduction.balancing.truncation import truncate

    return truncate(method, traits, **options)
