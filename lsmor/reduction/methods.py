"""The methods by name, and the options that each takes."""

import inspect
from collections.abc import Callable
from numbers import Real
from typing import Any

import lsmor
from lsmor.errors import InputError
from lsmor.linalg.checks import as_choice
from lsmor.phrases import option, worded
from lsmor.reduction.result import Reduction
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.time_form import without_losses

# Functions by their public names, so that only the chosen method is imported.
METHODS = {
    "bt": "balanced_truncation",
    "spa": "singular_perturbation",
    "hna": "hankel_norm_approximation",
    "bst": "stochastic_truncation",
    "lqg": "lqg_truncation",
    "brbt": "bounded_real_truncation",
    "prbt": "positive_real_truncation",
    "passive": "passive_krylov",
    "irka": "irka",
    "krylov": "rational_krylov",
    "routh": "routh_approximation",
    "second_order": "second_order_krylov",
    "lanczos": "second_order_lanczos",
    "modal": "modal_truncation",
    "craig_bampton": "craig_bampton",
    "second_order_bt": "second_order_truncation",
}
NETWORK_METHODS = {
    "bt": "structured_truncation",
    "lmi": "lmi_truncation",
    "krylov": "structured_krylov",
}
PARAMETRIC_METHODS = {"reduced_basis": "reduced_basis"}
HARMONIC_METHODS = {"sweep": "harmonic_sweep"}
# The defaults that are not None. They stand here too, so that none needs its method imported.
DEFAULTS = {
    "alpha": 0.0,
    "field": False,
    "gamma": 1.0,
    "gramians": "enns",
    "lmi_order": 40,
    "match_dc": False,
    "max_iterations": 2000,
    "optimality": 1e-6,
    "per_channel": False,
    "projection": "sr",
    "residualize": False,
    "solver": "auto",
    "static_correction": True,
    "two_sided": False,
    "unstable": "keep",
}


def methods_for(system: Any) -> dict[str, str]:
    """The methods that take this kind of model, the usual one first."""
    if isinstance(system, HarmonicSystem):
        return HARMONIC_METHODS
    if hasattr(system, "ranges"):
        return PARAMETRIC_METHODS
    return NETWORK_METHODS if hasattr(system, "subsystems") else METHODS


def method_function(method: str, system: Any) -> Callable[..., Reduction]:
    known = METHODS | NETWORK_METHODS | PARAMETRIC_METHODS | HARMONIC_METHODS
    as_choice(method, "method", ["auto", *known])
    methods = methods_for(system)
    if method in methods:
        function: Callable[..., Reduction] = getattr(lsmor, methods[method])
        return function
    if methods is NETWORK_METHODS:
        raise InputError(
            f"Method {method!r} does not keep the parts of an interconnection. Use one of "
            f"{', '.join(map(repr, NETWORK_METHODS))}, or reduce "
            + worded("network.closed() as a whole.", "it as a whole with --closed.")
        )
    if methods is PARAMETRIC_METHODS:
        raise InputError(
            f"Method {method!r} does not keep parameters. Leave out the method, or choose their "
            f"values with {worded('system.at(...)', '--at')}."
        )
    if methods is HARMONIC_METHODS:
        advice = without_losses() if 1j in system.Z else ""
        raise InputError(
            f"Method {method!r} does not take a HarmonicSystem. Leave out the method, or if the "
            f"model has a form in time, take that with system.at(...) in Python.{advice}"
        )
    kind = "interconnections" if method in NETWORK_METHODS else "models with parameters"
    kind = "a HarmonicSystem" if method in HARMONIC_METHODS else kind
    raise InputError(f"Method {method!r} is for {kind} only.")


def options_of(function: Callable[..., Reduction]) -> list[str]:
    return list(inspect.signature(function).parameters)[1:]


def without_defaults(options: dict[str, Any]) -> dict[str, Any]:
    def is_default(name: str, value: Any) -> bool:
        return value is None or (isinstance(value, str | Real) and value == DEFAULTS.get(name))

    return {name: value for name, value in options.items() if not is_default(name, value)}


def arguments_for(method: str, system: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The options that this method takes. Any other must have its default value."""
    accepted = options_of(method_function(method, system))
    if unknown := sorted(without_defaults({k: options[k] for k in options.keys() - accepted})):
        others = [
            name
            for name in methods_for(system)
            if without_defaults(options).keys() <= set(options_of(method_function(name, system)))
        ]
        advice = f" All that was given suits {option('method', others[0])}." if others else ""
        raise InputError(
            f"Method {method!r} does not take {', '.join(unknown)}. It takes "
            f"{', '.join(accepted)}.{advice}"
        )
    return {name: value for name, value in options.items() if name in accepted}
