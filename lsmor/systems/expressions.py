"""Keys that are formulas, such as "k**0.8" or "exp(-0.1 * s)", in Python's notation."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.systems.parsing import POWERS, BadExpression, Parser, shown

# A Prony series of a hundred terms with all their digits fits, and parses in milliseconds.
LONGEST = 10_000
# No formula of a material nests this deep, and Python's stack is still far away.
DEEPEST = 50
# Powers of s beyond this are not expanded: no class of model holds them.
_HIGHEST_DEGREE = 8

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?[jJ]?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|\w+(?:\[[0-9]+\])?|\*\*|\S")
_OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": np.power,
}
_SAME_IN_NUMPY = ("sqrt", "exp", "log", "log10", "abs", "sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in _SAME_IN_NUMPY}
CONSTANTS = {"pi": math.pi}

Value = TypeVar("Value")


class Step(NamedTuple):
    """An operator or a function, applied to the last values of a stack."""

    name: str
    operands: int


# In postfix order, so that a long sum needs no recursion. A string is a name.
Program = tuple[complex | str | Step, ...]


class Expression(NamedTuple):
    text: str
    program: Program
    names: tuple[str, ...]

    def fold(self, leaf: Callable[[Any], Value], apply: Callable[..., Value]) -> Value:
        """Combine the ``leaf`` of each number and name by ``apply(name, *operands)``."""
        stack: list[Value] = []
        for step in self.program:
            if isinstance(step, Step):
                stack[-step.operands :] = [apply(step.name, *stack[-step.operands :])]
            else:
                stack.append(leaf(step))
        return stack[0]

    def evaluate(
        self, values: Mapping[str, Any], kind: type = float, apply: Callable[..., Any] | None = None
    ) -> Any:
        """In real or complex arithmetic, for numbers or arrays. It may be NaN or infinite."""

        def leaf(item: Any) -> Array:
            value = _value_of(item, values)
            return np.asarray(value, np.result_type(value, kind))

        with np.errstate(all="ignore"):
            return self.fold(leaf, apply or _applied)

    def reciprocals(self, values: Mapping[str, Any]) -> list[Array]:
        """One over each divisor, in complex arithmetic."""
        found = []

        def apply(name: str, *operands: Any) -> Any:
            if name == "/":
                found.append(np.asarray(1 / operands[1]))
            return _applied(name, *operands)

        self.evaluate(values, complex, apply)
        return found

    def polynomial(self, variable: str, values: Mapping[str, float]) -> Array | None:
        """The complex coefficients, lowest power first, or None if it is no polynomial.

        Their number depends on the form alone, and not on whether one happens to vanish.
        """

        def leaf(item: Any) -> Array | None:
            return np.array([0, 1] if item == variable else [_value_of(item, values)], complex)

        with np.errstate(all="ignore"):
            return self.fold(leaf, _on_polynomials)

    def with_values(self, values: Mapping[str, float]) -> str:
        """The text, with these numbers in the place of their names."""

        def replaced(token: re.Match[str]) -> str:
            is_call = self.text[token.end() :].lstrip().startswith("(")
            return f"({values[token[0]]!r})" if token[0] in values and not is_call else token[0]

        return _TOKEN.sub(replaced, self.text)


@lru_cache(maxsize=1024)  # a key is evaluated for every member of a family
def parse(text: str) -> Expression:
    if len(text) > LONGEST:
        raise BadExpression(f"is too long: it has {len(text):,} characters, of {LONGEST:,} allowed")
    parser = _KeyParser(_TOKEN.findall(text))
    return Expression(text, parser.parse(), tuple(parser.names))


def named(name: str) -> Expression:
    """One parameter, whose name need not be an identifier."""
    return Expression(name, (name,), (name,))


def _value_of(item: Any, values: Mapping[str, Any]) -> Any:
    if not isinstance(item, str):
        return item
    return values[item] if item in values else CONSTANTS[item]


def _applied(name: str, *operands: Any) -> Any:
    return (_OPERATORS.get(name) or FUNCTIONS[name])(*operands)


def _on_polynomials(name: str, *operands: Any) -> Array | None:
    if any(operand is None for operand in operands):
        return None
    a, b, result = operands[0], operands[-1], None
    if len(a) == len(b) == 1:
        result = np.asarray(_applied(name, *operands), complex)
    elif name in ("+", "-"):
        size = max(len(a), len(b))
        result = _applied(name, *(np.pad(x, (0, size - len(x))) for x in operands))
    elif name == "*":
        result = np.convolve(a, b)
    elif name == "/" and len(b) == 1:
        result = a / b
    elif name == "**" and len(b) == 1 and b[0] in range(_HIGHEST_DEGREE + 1):
        result = np.ones(1, complex)
        for _ in range(int(b[0].real)):
            result = np.convolve(result, a)
    return result if result is not None and len(result) <= _HIGHEST_DEGREE + 1 else None


class _KeyParser(Parser[Program]):
    levels = MappingProxyType({"+": 0, "-": 0, "*": 1, "/": 1} | dict.fromkeys(POWERS, 2))
    prefixes = ("+", "-")
    brackets = MappingProxyType({"(": ")"})
    _depth = 0

    def _operand(self) -> Program:
        self._depth += 1
        if self._depth > DEEPEST:
            raise BadExpression(f"is nested too deeply: more than {DEEPEST} levels")
        term = super()._operand()
        self._depth -= 1
        return term

    def _number(self, token: str) -> Program | None:
        if not _NUMBER.fullmatch(token):
            return None
        if not np.isfinite(value := complex(token) if token[-1] in "jJ" else float(token)):
            raise BadExpression(f"has the number {shown(token)}, which is too large")
        return (value,)

    def _name(self, token: str) -> Program:
        return (token,)

    def _operation(self, sign: str, *operands: Program) -> Program:
        if sign in POWERS and self._tokens[-1] in POWERS:  # Python and SPICE group them differently
            raise BadExpression("has a power of a power. Add parentheses")
        left, right = operands if len(operands) == 2 else ((0.0,), *operands)  # −a is 0 − a
        return (*left, *right, Step("**" if sign in POWERS else sign, 2))

    def _call(self, name: str, arguments: list[Program]) -> Program:
        if name not in FUNCTIONS:
            raise BadExpression(f"calls {shown(name)}, which is none of {', '.join(FUNCTIONS)}")
        if len(arguments) != 1:
            raise BadExpression(f"gives {len(arguments)} arguments to {name}, which takes one")
        return (*arguments[0], Step(name, 1))
