"""The parameters that an instance of a subcircuit sees."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from lsmor.errors import InputError
from lsmor.io.spice.cards import Card
from lsmor.io.spice.expressions import Functions, as_number, parse
from lsmor.systems.parsing import BadExpression, shown

# Takes a card and what is in doubt on it.
Doubt = Callable[[Card, str], None]
_LOG = (
    "log was read as the natural logarithm, as in ngspice and HSPICE. In Xyce its base is 10. "
    "Write ln or log10"
)


class Formula(NamedTuple):
    """A value as it is written, and the functions that are known there."""

    text: str
    card: Card
    functions: Functions

    def names(self) -> tuple[str, ...]:
        try:
            is_number = as_number(self.text) is not None
            return () if is_number else parse(self.text, self.functions).names
        except BadExpression as problem:
            raise _explained(problem, self) from None


class Scope:
    """A name means the nearest definition along the chain of instances, as in ngspice.

    In its own formula, as in r={2*r}, it means the next one outside. A parameter is evaluated when
    it is first needed. So it may be used above its definition, and one that no element needs can
    do no harm.
    """

    def __init__(
        self, formulas: dict[str, Formula], functions: Functions, parent: Scope | None, doubt: Doubt
    ) -> None:
        self._formulas, self._functions = formulas, functions
        self._parent, self._doubt = parent, doubt
        self._values: dict[str, float] = {}

    def value(self, text: str, card: Card) -> float:
        """The value of a number or an expression on this card."""
        return self._value(Formula(text, card, self._functions))

    def defines(self, name: str) -> bool:
        return name in self._formulas or bool(self._parent and self._parent.defines(name))

    def inner(
        self, defaults: dict[str, Formula], functions: Functions, given: dict[str, str], card: Card
    ) -> Scope:
        """That of a subcircuit, to whose parameters the X line ``card`` has ``given`` values.

        ngspice evaluates those inside the subcircuit, and other simulators outside.
        """
        formulas = {name: Formula(text, card, self._functions) for name, text in given.items()}
        scope = Scope(defaults | formulas, functions, self, self._doubt)
        for name, formula in formulas.items():
            value, names = scope._lookup(name), formula.names()
            hidden = [other for other in names if other != name and other in defaults]
            if hidden and all(map(self.defines, names)) and value != self._value(formula):
                self._doubt(
                    card,
                    f"in {name}={formula.text}, {hidden[0]} was read as the subcircuit's own, as "
                    "in ngspice. Other simulators take the one outside. Rename one of them",
                )
        return scope

    def _value(self, formula: Formula, own_name: str = "") -> float:
        try:
            if (number := as_number(formula.text)) is not None:
                return number
            expression = parse(formula.text, formula.functions)
            if expression.uses_log:
                self._doubt(formula.card, _LOG)
            outside = self._parent or self
            return expression.evaluate(
                {
                    name: (outside if name == own_name else self)._lookup(name)
                    for name in expression.names
                }
            )
        except BadExpression as problem:
            raise _explained(problem, formula) from None

    def _lookup(self, name: str) -> float:
        if name in self._formulas and name not in self._values:
            self._evaluate(name)
        if name in self._values:
            return self._values[name]
        if self._parent:
            return self._parent._lookup(name)
        if name == "pi":
            return math.pi
        raise BadExpression(f"needs a parameter {shown(name)}, and there is none")

    def _evaluate(self, wanted: str) -> None:
        """Depth first, with a stack of our own, since a chain of parameters may be long."""
        waiting = {wanted: None}
        while waiting:
            name = next(reversed(waiting))
            formula = self._formulas[name]
            used = [other for other in formula.names() if other in self._formulas]
            if name in used and self._parent and self._parent.defines(name):
                used.remove(name)
            missing = next((other for other in used if other not in self._values), None)
            if missing in waiting:
                raise formula.card.error(f"the parameter {shown(name)} depends on itself")
            if missing:
                waiting[missing] = None
            else:
                self._values[name] = self._value(formula, name)
                waiting.popitem()


def _explained(problem: BadExpression, formula: Formula) -> InputError:
    return formula.card.error(f"the value {shown(formula.text)} {problem}")
