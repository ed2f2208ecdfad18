"""pyMOR's parameter functionals as keys of a `ParametricSystem`, and back."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from pymor.parameters import functionals
from pymor.parameters.base import Mu

from lsmor.systems.affine import Key
from lsmor.systems.expressions import parse
from lsmor.systems.ranges import Values, split


@dataclass(frozen=True)
class _Functional:
    """A key whose value comes from one of pyMOR's functionals."""

    functional: Any

    def __call__(self, values: Values) -> Any:
        vectors = component_names(self.functional.parameters).items()
        mu = Mu({vector: [values[name] for name in names] for vector, names in vectors})
        return self.functional.evaluate(mu)

    def __repr__(self) -> str:
        return str(getattr(self.functional, "expression", self.functional.name))


@dataclass(frozen=True)
class _Formula:
    """An expression as a function, since pyMOR's own expressions would execute the text."""

    text: str

    def __call__(self, values: Values) -> float:
        return float(parse(self.text).evaluate(values))


def component_names(parameters: Mapping[str, int]) -> dict[str, list[str]]:
    """Our parameters for each of pyMOR's, which are vectors."""
    return {
        name: [name] if size == 1 else [f"{name}[{k}]" for k in range(size)]
        for name, size in parameters.items()
    }


def scalar_names(parameters: Mapping[str, int]) -> list[str]:
    """The same in one list."""
    return [name for names in component_names(parameters).values() for name in names]


def vector_sizes(names: Iterable[str]) -> dict[str, int]:
    """pyMOR's parameters for ours."""
    return {vector: index + 1 for vector, index in sorted(map(_place, names))}


def values_in(mu: Any, names: Iterable[str]) -> Values:
    """The values of our parameters in pyMOR's ``mu``."""
    places = {name: _place(name) for name in names}
    return {name: float(mu[vector][index]) for name, (vector, index) in places.items()}


@cache  # a functional asks at every evaluation
def _place(name: str) -> tuple[str, int]:
    vector, index = split(name)
    return vector, index or 0


def keys_of(coefficient: Any) -> dict[Key, float]:
    """Keys and their weights. What is linear needs no function, and so can be saved."""
    if not isinstance(coefficient, functionals.ParameterFunctional):
        return {1: coefficient}
    if not coefficient.parametric:
        return {1: coefficient.evaluate()}
    if isinstance(coefficient, functionals.ProjectionParameterFunctional):
        names = component_names(coefficient.parameters)[coefficient.parameter]
        return {names[coefficient.index]: 1.0}
    if isinstance(coefficient, functionals.LincombParameterFunctional):
        total: dict[Key, float] = defaultdict(float)
        for outer, part in zip(coefficient.coefficients, coefficient.functionals, strict=True):
            for key, inner in keys_of(part).items():
                total[key] += outer * inner
        return total
    if isinstance(coefficient, functionals.ProductParameterFunctional):
        factors = list(map(keys_of, coefficient.factors))
        varying = [keys for keys in factors if list(keys) != [1]]
        if len(varying) == 1:
            scale = math.prod(keys[1] for keys in factors if list(keys) == [1])
            return {key: scale * weight for key, weight in varying[0].items()}
    return {_Functional(coefficient): 1.0}


def fixed(coefficient: Any, mu: Any) -> Any:
    """The coefficient at the values of ``mu``, as a number or as a functional of time."""
    if mu is None or not isinstance(coefficient, functionals.ParameterFunctional):
        return coefficient
    if not coefficient.parameters.keys() - mu.keys():
        return coefficient.evaluate(mu)
    return functionals.GenericParameterFunctional(partial(_at_time, coefficient, mu), {"t": 1})


def _at_time(coefficient: Any, mu: Any, now: Any) -> Any:
    return coefficient.evaluate(mu.at_time(now["t"]))


def functional_of(key: Key, names: Sequence[str]) -> Any:
    """A number or a functional, in a model whose parameters have these ``names``."""
    sizes = vector_sizes(names)
    if isinstance(key, str) and key not in names:
        return functional_of(_Formula(key), names)
    if isinstance(key, str):
        vector, index = _place(key)
        return functionals.ProjectionParameterFunctional(vector, sizes[vector], index)
    if isinstance(key, _Functional):
        return key.functional
    if callable(key):
        return functionals.GenericParameterFunctional(partial(_evaluate, key, tuple(names)), sizes)
    return 1.0


def _evaluate(key: Callable[[Values], float], names: Iterable[str], mu: Any) -> float:
    return key(values_in(mu, names))
