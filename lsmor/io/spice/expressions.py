"""Numbers and arithmetic as SPICE writes them. An expression is parsed, and never executed."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from lsmor.systems.parsing import BadExpression, Parser, shown

_UNSIGNED = r"([0-9]+\.?[0-9]*|\.[0-9]+)(?:[ed]([-+]?[0-9]{1,4}))?(meg|mil|[tgkmuµμnpfax])?"
# Letters after the scale factor are a unit, and mean nothing.
_NUMBER = re.compile(rf"([-+]?)(?>{_UNSIGNED})[^\W\d_]*")
_TOKEN = re.compile(r"[0-9.]+(?:[ed][-+][0-9])?\w*|\w+|\*\*|[<>=!]=|&&|\|\||\S")
_POWERS = {"t": 12, "g": 9, "meg": 6, "k": 3, "m": -3, "n": -9, "p": -12, "f": -15, "a": -18}
_POWERS |= dict.fromkeys(["u", "µ", "μ", "mil"], -6)
# Functions that each call the next one twice would take for ever. This many calls take a second.
_MOST_CALLS = 100_000
_CLOSING = {"(": ")", "{": "}", "'": "'", '"': '"'}

Values = Mapping[str, float]
Term = Callable[[Values], float]


def _power(base: float, exponent: float) -> float:
    if base < 0 and exponent % 2:
        raise BadExpression("has a power of a negative number, on which simulators differ. Use pow")
    return math.pow(base, exponent)


# From the loosest to the tightest. As in ngspice, all group from the left.
_LEVELS: list[dict[str, Callable[[float, float], float]]] = [
    {"||": lambda a, b: bool(a or b)},
    {"&&": lambda a, b: bool(a and b)},
    {"==": operator.eq, "!=": operator.ne},
    {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    {"+": operator.add, "-": operator.sub},
    {"*": operator.mul, "/": operator.truediv, "%": math.fmod},
    {"**": _power, "^": _power},
]
_OPERATORS = {sign: how for level in _LEVELS for sign, how in level.items()}
_TIGHTNESS = {sign: k for k, level in enumerate(_LEVELS) for sign in level}
_PREFIXES: dict[str, Callable[..., float]] = {"+": float, "-": operator.neg, "!": operator.not_}
_TRIGONOMETRIC = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
_FROM_MATH = ("sqrt", "exp", "log", "log10", "floor", "ceil", *_TRIGONOMETRIC)
# By name and number of arguments.
_FUNCTIONS: dict[tuple[str, int], Callable[..., float]] = {
    **{(name, 1): getattr(math, name) for name in _FROM_MATH},
    ("ln", 1): math.log,
    ("abs", 1): abs,
    ("int", 1): int,
    ("nint", 1): round,
    ("sgn", 1): lambda x: (x > 0) - (x < 0),
    ("min", 2): min,
    ("max", 2): max,
    ("pow", 2): math.pow,
    ("pwr", 2): lambda x, y: math.pow(abs(x), y),
}


def as_number(word: str) -> float | None:
    """The value of a word such as 0.4pf, or None if it is not a number."""
    if not (found := _NUMBER.fullmatch(word)):
        return None
    sign, digits, exponent, scale = found.groups()
    if scale == "x":
        raise BadExpression("ends in x, which is mega in some simulators only. Write meg")
    value = float(f"{sign}{digits}e{int(exponent or 0) + _POWERS.get(scale, 0)}")
    if scale == "mil":  # 25.4 µm
        value *= 25.4
    if math.isinf(value):
        raise BadExpression("is too large")
    return value


class Expression(NamedTuple):
    """``names`` are the parameters that it uses, and ``calls`` count those of a .func."""

    term: Term
    names: tuple[str, ...]
    calls: int
    uses_log: bool

    def evaluate(self, values: Values) -> float:
        try:
            return _finite(self.term(values))
        except (ArithmeticError, ValueError):
            raise BadExpression("has no finite value") from None
        except RecursionError:
            raise BadExpression("is too long") from None


@dataclass(eq=False)
class Functions:
    """The arguments and the body of each .func of a subcircuit, and those ``around`` it."""

    around: Functions | None = None
    own: dict[str, tuple[tuple[str, ...], str]] = field(default_factory=dict)

    def defining(self, name: str) -> Functions | None:
        return self if name in self.own else self.around and self.around.defining(name)


@lru_cache(maxsize=4096)  # every instance of a subcircuit meets the same expressions
def parse(text: str, functions: Functions, callers: tuple[str, ...] = ()) -> Expression:
    parser = _Parser(text, functions, callers)
    term = parser.parse()
    return Expression(term, tuple(parser.names), parser.calls, parser.uses_log)


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise OverflowError
    return float(value)


def _applied(function: Callable[..., float], *terms: Term) -> Term:
    return lambda values: _finite(function(*[term(values) for term in terms]))


class _Parser(Parser[Term]):
    """Each term is the function of the values that its tokens mean."""

    levels, prefixes, brackets = _TIGHTNESS, _PREFIXES, _CLOSING

    def __init__(self, text: str, functions: Functions, callers: tuple[str, ...]) -> None:
        super().__init__(_TOKEN.findall(text))
        self._functions, self._callers = functions, callers
        self.calls, self.uses_log = 0, False

    def _expression(self) -> Term:
        test = super()._expression()
        if not self._takes("?"):
            return test
        yes = self._expression()
        self._expect(":")
        no = self._expression()
        return lambda values: yes(values) if test(values) else no(values)

    def _number(self, token: str) -> Term | None:
        if (number := as_number(token)) is None:
            return None
        return lambda values: number

    def _name(self, token: str) -> Term:
        return lambda values: values[token]

    def _operation(self, sign: str, *operands: Term) -> Term:
        return _applied(_PREFIXES[sign] if len(operands) == 1 else _OPERATORS[sign], *operands)

    def _call(self, name: str, arguments: list[Term]) -> Term:
        if functions := self._functions.defining(name):  # which may replace a built-in one
            return self._defined(name, functions, arguments)
        self.uses_log |= name == "log"
        if (name, len(arguments)) not in _FUNCTIONS:
            raise BadExpression(f"calls {shown(name)}, which is not a known function of constants")
        return _applied(_FUNCTIONS[name, len(arguments)], *arguments)

    def _defined(self, name: str, functions: Functions, arguments: list[Term]) -> Term:
        """As in ngspice, the other names in its body mean what they do where it is called."""
        formal, text = functions.own[name]
        if name in self._callers:
            raise BadExpression(f"calls {shown(name)}, which calls itself")
        if len(formal) != len(arguments):
            raise BadExpression(
                f"gives {len(arguments)} arguments to {shown(name)}, which takes {len(formal)}"
            )
        body = parse(text, functions, (*self._callers, name))
        self.names |= dict.fromkeys(other for other in body.names if other not in formal)
        self.calls, self.uses_log = self.calls + body.calls + 1, self.uses_log or body.uses_log
        if self.calls > _MOST_CALLS:
            raise BadExpression(f"makes more than {_MOST_CALLS:,} calls of functions")
        bound = dict(zip(formal, arguments, strict=True))
        return lambda values: body.term({**values, **{k: x(values) for k, x in bound.items()}})
