"""The grammar of arithmetic, for netlists and for keys. Text is parsed, and never executed."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Generic, TypeVar

Term = TypeVar("Term")
POWERS = ("**", "^")


class BadExpression(Exception):
    """What is wrong with an expression, as the end of a sentence that starts with it."""


def shown(word: str) -> str:
    """A word from the user, fit for a message."""
    return repr(word if len(word) <= 60 else word[:57] + "...")


class Parser(ABC, Generic[Term]):
    """Precedence climbing. A dialect says which signs it has, and what term each piece means."""

    # How tightly each operator binds. All group from the left.
    levels: Mapping[str, int]
    prefixes: Collection[str]
    brackets: Mapping[str, str]

    def __init__(self, tokens: Sequence[str]) -> None:
        self._tokens = ["", *reversed(tokens)]
        self.names: dict[str, None] = {}

    def parse(self) -> Term:
        try:
            term = self._expression()
        except RecursionError:
            raise BadExpression("is nested too deeply") from None
        self._expect("")
        return term

    @abstractmethod
    def _number(self, token: str) -> Term | None:
        """None if the token is no number."""

    @abstractmethod
    def _name(self, token: str) -> Term: ...

    @abstractmethod
    def _operation(self, sign: str, *operands: Term) -> Term: ...

    @abstractmethod
    def _call(self, name: str, arguments: list[Term]) -> Term: ...

    def _expression(self) -> Term:
        if self._tokens[-1] in ("+", "-"):
            self._tokens.append("0")  # so that -a**2 is -(a**2)
        return self._binary(0)

    def _expect(self, token: str) -> None:
        if not self._takes(token):
            raise self._unexpected()

    def _takes(self, token: str) -> bool:
        if found := self._tokens[-1] == token:
            self._tokens.pop()
        return found

    def _unexpected(self) -> BadExpression:
        token = self._tokens[-1]
        return BadExpression(f"has an unexpected {shown(token)}" if token else "is incomplete")

    def _binary(self, loosest: int) -> Term:
        left = self._operand()
        while self.levels.get(sign := self._tokens[-1], -1) >= loosest:
            self._tokens.pop()
            left = self._operation(sign, left, self._binary(self.levels[sign] + 1))
        return left

    def _operand(self) -> Term:
        token = self._tokens[-1]
        if token in self.prefixes:
            self._tokens.pop()
            term = self._operand()
            if self._tokens[-1] in POWERS:
                raise BadExpression("has a sign before a power. Add parentheses")
            return self._operation(token, term)
        if token in self.brackets:
            self._tokens.pop()
            term = self._expression()
            self._expect(self.brackets[token])
            return term
        if (number := self._number(token)) is not None:
            self._tokens.pop()
            return number
        if not token.partition("[")[0].isidentifier():  # k[0] is a component of a vector
            raise self._unexpected()
        self._tokens.pop()
        if self._takes("("):
            return self._call(token, self._arguments())
        self.names[token] = None
        return self._name(token)

    def _arguments(self) -> list[Term]:
        arguments = [] if self._tokens[-1] == ")" else [self._expression()]
        while self._takes(","):
            arguments.append(self._expression())
        self._expect(")")
        return arguments
