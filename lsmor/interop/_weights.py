"""The keys of a `HarmonicSystem` as products of pyMOR's functionals and weights in s, and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pymor.parameters.functionals import GenericParameterFunctional

from lsmor.interop._functionals import functional_of, values_in, vector_sizes
from lsmor.linalg.matrices import Array
from lsmor.systems.affine import describe, expression_of
from lsmor.systems.expressions import Expression, Program, Step, parse
from lsmor.systems.ranges import Values
from lsmor.systems.weights import VARIABLE, with_values


@dataclass(frozen=True)
class _Product:
    """A ``weight`` in s times a ``factor`` from pyMOR, which may depend on s too."""

    factor: Any
    weight: str

    def __call__(self, s: complex, values: Values) -> Any:
        point = {VARIABLE: s}
        return self.factor(values | point) * parse(self.weight).evaluate(point, complex)

    def __repr__(self) -> str:
        return f"{describe(self.factor)} * {self.weight}"


def times(key: Any, weight: str) -> Any:
    """The key for one of `keys_of` times a power of s or a delay."""
    if callable(key):
        return _Product(key, weight)
    factors = [text for text in (str(key), weight) if text != "1"]
    return " * ".join(factors) or 1


class Separated(NamedTuple):
    """A key as a ``coefficient`` for pyMOR, times a polynomial in s or exp(−s ``delay``)."""

    coefficient: Any
    polynomial: Array
    delay: float = 0.0


def separated(key: Any, names: Sequence[str]) -> Separated | None:
    """None unless the key is such a product, in a model whose parameters have these ``names``."""
    if isinstance(key, _Product) and VARIABLE not in key.factor.functional.parameters:
        coefficient, weight = key.factor.functional, parse(key.weight).program
    elif isinstance(key, str):
        found = expression_of(key, names).fold(lambda item: _leaf(item, names), _applied)
        if found.factors is None:
            return None
        coefficient, weight = _coefficient(found.factors[0], names), found.factors[1] or (1.0,)
    else:
        return None if callable(key) else Separated(1.0, np.array([key], complex))
    if (polynomial := _polynomial(weight)) is not None:
        return Separated(coefficient, polynomial)
    exponent = _polynomial(weight[:-1]) if weight[-1] == Step("exp", 1) else None
    if exponent is None or len(exponent) != 2 or exponent[1].imag or exponent[1].real >= 0:
        return None
    return Separated(coefficient, np.exp(exponent[:1]), -float(exponent[1].real))


def functional_in_s(key: Any, names: Sequence[str]) -> Any:
    """Any key, for an operator of which s is a parameter."""
    if not (isinstance(key, str) or callable(key)):
        return key
    sizes = vector_sizes(names) | {VARIABLE: 1}
    return GenericParameterFunctional(_InS(key, tuple(names)), sizes)


@dataclass(frozen=True)
class _InS:
    key: Any
    names: tuple[str, ...]

    def __call__(self, mu: Any) -> complex:
        values = values_in(mu, self.names)
        s = complex(mu[VARIABLE][0])
        if callable(self.key):
            return complex(with_values(self.key, values)(s))
        return complex(expression_of(self.key, values).evaluate(values | {VARIABLE: s}, complex))


class _Part(NamedTuple):
    """A part of an expression. If it is f(p) g(s), ``factors`` has f and g, each empty for one."""

    program: Program
    has_s: bool
    has_parameters: bool
    factors: tuple[Program, Program] | None


def _leaf(item: Any, names: Sequence[str]) -> _Part:
    return _unmixed((item,), item == VARIABLE, item in names)


def _unmixed(program: Program, has_s: bool, has_parameters: bool) -> _Part:
    return _Part(program, has_s, has_parameters, ((), program) if has_s else (program, ()))


def _applied(name: str, *operands: _Part) -> _Part:
    step = Step(name, len(operands))
    program = (*(item for part in operands for item in part.program), step)
    has_s = any(part.has_s for part in operands)
    has_parameters = any(part.has_parameters for part in operands)
    left, right = operands[0].factors, operands[-1].factors
    if name == "-" and operands[0].program == (0.0,):  # a sign is a factor too
        name, left = "*", ((-1.0,), ())
    if has_s and name in ("*", "/") and left and right:
        factors = _joined(name, left[0], right[0]), _joined(name, left[1], right[1])
        return _Part(program, has_s, has_parameters, factors)
    if has_s and has_parameters:
        return _Part(program, True, True, None)
    return _unmixed(program, has_s, has_parameters)


def _joined(name: str, a: Program, b: Program) -> Program:
    """a * b or a / b, where an empty program stands for one."""
    if not b or (not a and name == "*"):
        return a or b
    return (*(a or (1.0,)), *b, Step(name, 2))


def _coefficient(program: Program, names: Sequence[str]) -> Any:
    expression = Expression("", program or (1.0,), ())
    if not any(item in names for item in program):
        return expression.evaluate({}, complex).item()
    return functional_of(program[0] if len(program) == 1 else _Value(expression), names)  # type: ignore[arg-type]


@dataclass(frozen=True)
class _Value:
    expression: Expression

    def __call__(self, values: Values) -> Any:
        value = self.expression.evaluate(values, complex).item()
        return value if value.imag else value.real


def _polynomial(program: Program) -> Array | None:
    return Expression("", program, ()).polynomial(VARIABLE, {})
