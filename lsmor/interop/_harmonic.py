"""pyMOR's models with delays, complex entries or parameters in a structure, and back."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pymor.models.iosys import LinearDelayModel, LTIModel, SecondOrderModel
from pymor.models.transfer_function import FactorizedTransferFunction
from pymor.operators.constructions import LincombOperator, ZeroOperator
from pymor.parameters.base import Parameters

from lsmor.errors import InputError
from lsmor.interop._functionals import scalar_names, values_in
from lsmor.interop._operators import combination, operator_of
from lsmor.interop._parametric import as_ranges, by_key, keyed_terms
from lsmor.interop._weights import functional_in_s, separated, times
from lsmor.linalg.matrices import Matrix
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.weights import VARIABLE, Weighted

# An operator, its sign and its weight.
Summand = tuple[Any, int, str]
# The coefficients and the matrices that multiply each power of s, or each delay.
Groups = dict[float, list[tuple[Any, Matrix]]]


def harmonic_of(model: Any, mu: Any, ranges: Any) -> Any:
    """At ``mu`` in the simplest class that holds it, or with ``ranges`` as a `HarmonicSystem`."""
    if model.sampling_time:
        raise InputError(
            f"This {type(model).__name__} has delays, complex entries or a factorised form, which "
            "lsmor takes in continuous time only."
        )
    sums = _summands(model)
    parameters = Parameters.of([operator for own in sums.values() for operator, *_ in own])
    names = scalar_names({k: n for k, n in parameters.items() if k != VARIABLE})
    values = {}
    if VARIABLE in parameters and ranges is None:
        # pyMOR cannot fix all parameters but s, so we keep them and take the member ourselves.
        values, mu = values_in(mu, names), None
        ranges = {name: (value, value) for name, value in values.items()} or None
    limits = None if ranges is None else as_ranges(ranges, names)
    system = HarmonicSystem(
        *(_terms(own, letter, mu) for letter, own in sums.items()),
        ranges=limits,
    )
    return system.at(values) if values or ranges is None else system


def _summands(model: Any) -> dict[str, list[Summand]]:
    if isinstance(model, SecondOrderModel):
        Z = [(model.K, 1, "1"), (model.E, 1, "s"), (model.M, 1, "s**2")]
        C = [(model.Cp, 1, "1"), (model.Cv, 1, "s")]
    elif isinstance(model, FactorizedTransferFunction):
        Z, C = [(model.K, 1, "1")], [(model.C, 1, "1")]
    else:
        Z, C = [(model.A, -1, "1"), (model.E, 1, "s")], [(model.C, 1, "1")]
        for A, tau in zip(getattr(model, "Ad", ()), getattr(model, "tau", ()), strict=True):
            Z.append((A, -1, f"exp(-{float(tau)!r} * s)"))
    return {"Z": Z, "B": [(model.B, 1, "1")], "C": C, "D": [(model.D, 1, "1")]}


def _terms(summands: list[Summand], letter: str, mu: Any) -> dict[Any, Matrix]:
    """One matrix for each key. Those that are zero are left out, but for the first."""
    return by_key(
        (times(key, weight), sign * factor, M)
        for k, (operator, sign, weight) in enumerate(summands)
        if k == 0 or not isinstance(operator, ZeroOperator)
        for key, factor, M in keyed_terms(operator, letter, mu)
    )


def model_of(system: HarmonicSystem, options: Mapping[str, Any]) -> Any:
    """The first of pyMOR's classes that holds it."""
    names = list(system.ranges)
    grouped = [_grouped(terms, names) for terms in (system.Z, system.B, system.C, system.D)]
    (Z, delays), (B, _), (C, _), (D, _) = (found or ({}, {}) for found in grouped)
    ports_fit = all(found and not found[1] for found in grouped[1:]) and {*B, *D} <= {0}
    degree, rates = max(Z, default=0), max(C, default=0)
    # pyMOR has delays only in first-order models, and velocities only in second-order ones.
    highest = 1 if delays else 2
    if not (grouped[0] and ports_fit and degree <= highest and rates < highest):
        return _factorized(system, names, options)
    K, E, M = (_operator(Z.get(power, []), system.Z) for power in range(3))
    Cp, Cv = (_operator(C.get(power, []), system.C) for power in range(2))
    loads, direct = _operator(B.get(0, []), system.B), _operator(D.get(0, []), system.D)
    if delays:
        lagging = tuple(-_operator(terms, system.Z) for terms in delays.values())
        return LinearDelayModel(-K, lagging, tuple(delays), loads, Cp, direct, E, **options)
    if degree == 2 or rates:
        return SecondOrderModel(M, E, K, loads, Cp, Cv, direct, **options)
    return LTIModel(-K, loads, Cp, direct, E, **options)


def _factorized(system: HarmonicSystem, names: Sequence[str], options: Mapping[str, Any]) -> Any:
    """The class that holds any model, with s as a parameter of its operators."""

    def operator(terms: Weighted) -> Any:
        weights = [functional_in_s(key, names) for key in terms]
        return LincombOperator([*map(operator_of, terms.matrices)], weights)

    K, B, C, D = map(operator, (system.Z, system.B, system.C, system.D))
    parameters = {k: n for k, n in Parameters.of(K, B, C, D).items() if k != VARIABLE}
    sizes = system.inputs, system.outputs
    return FactorizedTransferFunction(*sizes, K, B, C, D, parameters=parameters, **options)


def _grouped(terms: Weighted, names: Sequence[str]) -> tuple[Groups, Groups] | None:
    """The terms by their power of s, and by their delay. None if a weight is of neither kind."""
    powers: Groups = defaultdict(list)
    delays: Groups = defaultdict(list)
    for key, M in terms.items():
        if (found := separated(key, names)) is None:
            return None
        for power in np.flatnonzero(found.polynomial).tolist():
            coefficient, factor = found.coefficient, found.polynomial[power]
            if isinstance(coefficient, float | complex):
                coefficient, factor = 1.0, factor * coefficient
            term = coefficient, (factor if factor.imag else factor.real) * M
            (delays[found.delay] if found.delay else powers[power]).append(term)
    return powers, delays


def _operator(terms: list[tuple[Any, Matrix]], like: Weighted) -> Any:
    if not terms:
        shape = operator_of(like.matrices[0])
        return ZeroOperator(shape.range, shape.source)
    coefficients, matrices = zip(*terms, strict=True)
    if all(isinstance(c, float) for c in coefficients):
        return operator_of(combination(coefficients, matrices))
    return LincombOperator([*map(operator_of, matrices)], coefficients)
