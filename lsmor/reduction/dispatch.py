"""One entry point for every method."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import lsmor
from lsmor.analysis.gramians.fast_instability import FastInstabilityError
from lsmor.errors import HigherIndexError, InputError, warn
from lsmor.linalg.checks import as_choice
from lsmor.reduction.result import Reduction, keeps_port_names
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System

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

        "auto" is "bt", with these exceptions. A structure with a ``band`` goes to "lanczos". A
        circuit in nodal form stays passive, by "passive" if need be. A model whose algebraic
        states cannot be eliminated goes to "krylov", and one with parameters to "reduced_basis".
    **options
        Go to the function of the method.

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
    sizes = {"order": order, "tol": tol, "rtol": rtol}
    options |= {name: value for name, value in sizes.items() if value is not None}
    return _by_default(system, options) if method == "auto" else _call(method, system, options)


@keeps_port_names
def _by_default(system: Any, options: dict[str, Any]) -> Reduction:
    """Each route imports its own code, as `METHODS` does."""
    method = _first_choice(system, options.get("band") is not None)
    if method == "lanczos":
        return _structure_on_band(system, options)
    if method == "bt":
        return _balanced_if_possible(system, options)
    return _call(method, system, options)


def _structure_on_band(system: SecondOrderSystem, options: dict[str, Any]) -> Reduction:
    from lsmor.analysis.vibration.pair import UnsymmetricError

    try:
        return _call("lanczos", system, options)
    except UnsymmetricError:
        note = "Rational Krylov replaced Lanczos, because M or K is not symmetric."
        return _noted(note, _call("second_order", system, options))


def _balanced_if_possible(system: Any, options: dict[str, Any]) -> Reduction:
    from lsmor.reduction.circuits import default as circuits

    plain = isinstance(system, System)
    if plain and (passive := circuits.reduce_with_ports(system, options)):
        return passive
    try:
        return _call("bt", system, options)
    except FastInstabilityError as error:
        if not options.keys() <= {"order", "tol", "rtol", "band", "solver", "progress"}:
            raise
        return _below_instability(system, options, error)
    except HigherIndexError:
        if plain and (passive := circuits.reduce_higher_index(system, options)):
            return passive
        options.pop("projection", None)
        if not set(options) <= set(options_of(method_function("krylov", system))):
            raise
        note = (
            "Adaptive Krylov replaced balanced truncation, because the algebraic states cannot be "
            "eliminated: the model has index two or more, and is no incompressible flow or "
            "constrained mechanism, or its gain grows with frequency and the options rule that out."
        )
        return _noted(note, _call("krylov", system, options))


def _noted(note: str, result: Reduction) -> Reduction:
    return replace(result, notes=(note, *result.notes))


def _below_instability(
    system: Any, options: dict[str, Any], error: FastInstabilityError
) -> Reduction:
    given = options.get("band")
    band = error.band if given is None else given
    result = _call("krylov", system, options | {"band": band, "two_sided": True})
    note = (
        "Adaptive Krylov replaced balanced truncation, because the model has many fast poles that "
        f"are not stable, such as {error.pole:.4g}. The result holds only on its band."
    )
    if given is None:
        warn(f"{note} That was taken to end at {error.band[1]:g} rad/s; give band= for another.")
    return _noted(note, result)


def _first_choice(system: Any, banded: bool) -> str:
    if banded and isinstance(system, SecondOrderSystem):
        return "lanczos"
    if banded and hasattr(system, "subsystems"):
        return "krylov"
    return next(iter(methods_for(system)))


def methods_for(system: Any) -> dict[str, str]:
    """The methods that take this kind of model, the usual one first."""
    if hasattr(system, "ranges"):
        return PARAMETRIC_METHODS
    return NETWORK_METHODS if hasattr(system, "subsystems") else METHODS


def method_function(method: str, system: Any, banded: bool = False) -> Callable[..., Reduction]:
    as_choice(method, "method", ["auto", *(METHODS | NETWORK_METHODS | PARAMETRIC_METHODS)])
    methods = methods_for(system)
    method = _first_choice(system, banded) if method == "auto" else method
    if method in methods:
        function: Callable[..., Reduction] = getattr(lsmor, methods[method])
        return function
    if methods is NETWORK_METHODS:
        raise InputError(
            f"Method {method!r} does not keep the parts of an interconnection. Use one of "
            f"{', '.join(map(repr, NETWORK_METHODS))}, or reduce network.closed() as a whole."
        )
    if methods is PARAMETRIC_METHODS:
        raise InputError(
            f"Method {method!r} does not keep parameters. Leave out the method, or choose their "
            "values with system.at(...)."
        )
    kind = "interconnections" if method in NETWORK_METHODS else "models with parameters"
    raise InputError(f"Method {method!r} is for {kind} only.")


def options_of(function: Callable[..., Reduction]) -> list[str]:
    return list(inspect.signature(function).parameters)[1:]


def _call(method: str, system: Any, options: dict[str, Any]) -> Reduction:
    function = method_function(method, system)
    accepted = options_of(function)
    if unknown := sorted(set(options) - set(accepted)):
        raise InputError(
            f"Method {method!r} does not take {', '.join(unknown)}. It takes {', '.join(accepted)}."
        )
    return function(system, **options)
