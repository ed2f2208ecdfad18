"""Which methods are worth a run on a model."""

from typing import Any

from lsmor.policy import Policy
from lsmor.reduction.methods import method_function, methods_for, options_of
from lsmor.reduction.plan import choose
from lsmor.reduction.traits import Traits


def suitable_methods(model: Any, band: tuple[float, float] | None, policy: Policy) -> list[str]:
    """The default, and the other methods that aim at a small absolute error on such a model.

    The rest have aims that the benchmark does not measure, such as a relative error or a closed
    loop, and run only if they are named.
    """
    traits, options = Traits(model, policy), {"band": band} if band else {}
    default = choose(traits, options)
    # A default that changes the method's options or repairs its result is a run of its own.
    covered = None if default.changes or default.keeps_passivity else default.method
    others = [
        method
        for method in _candidates(traits, band is not None)
        if method in methods_for(model)
        and method != covered
        and options.keys() <= set(options_of(method_function(method, model)))
    ]
    return ["auto", *others]


def _candidates(traits: Traits, banded: bool) -> list[str]:
    if traits.has_parameters:
        return []
    if traits.has_parts:
        return ["bt", "krylov"]
    if traits.is_structure:
        elastic = traits.is_symmetric_structure and not traits.has_multipliers
        if banded:
            return ["lanczos", "modal", "second_order"] if elastic else ["second_order"]
        return ["bt", "irka", "second_order_bt", "second_order"]
    if traits.has_ports and not traits.is_self_adjoint:
        return ["prbt", "passive", "krylov"]
    if traits.has_higher_index:
        return ["krylov"]
    return ["bt", "spa", "hna", "irka", "krylov"]
