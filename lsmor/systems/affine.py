"""A matrix that is affine in functions of parameters."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.linalg.checks import size_text
from lsmor.linalg.matrices import Array, Matrix, SparsePlusLowRank, is_dense
from lsmor.systems.expressions import CONSTANTS, Expression, named, parse
from lsmor.systems.parsing import BadExpression, shown
from lsmor.systems.ranges import Ranges, Values, is_number, quoted

# 1, an expression in the parameters, or a function of the values of all.
Key = int | str | Callable[[Values], float]


class Affine(Mapping[Key, Matrix]):
    """Σ θᵢ(p) Mᵢ, as a mapping from each θᵢ to its Mᵢ that cannot be changed.

    The matrices are of one size, and all dense or all sparse.
    """

    def __init__(self, terms: Mapping[Key, Matrix], name: str) -> None:
        self.name, self._terms = name, dict(terms)
        if not all(map(is_dense, terms.values())):
            self._terms = {k: sp.csr_array(M) if is_dense(M) else M for k, M in terms.items()}
        self.matrices = tuple(self._terms.values())

    @classmethod
    def of(cls, terms: Any, name: str, ranges: Ranges, check: Callable[[Any, str], Matrix]) -> Self:
        """The caller's terms, or one constant matrix. ``check`` cleans a matrix, given its name."""
        # SciPy's DOK matrices are dictionaries too.
        if not isinstance(terms, Mapping) or sp.issparse(terms):
            terms = {1: terms}
        if not terms:
            raise InputError(f"{name} needs at least one term, such as {{1: {name}0}}.")
        checked: dict[Key, Matrix] = {}
        for key, value in terms.items():
            label = name if len(terms) == 1 else f"{name}[{describe(key)}]"
            M = checked[cls._as_key(key, name, ranges)] = check(value, label)
            if isinstance(M, SparsePlusLowRank):
                raise InputError(f"{label} has a low-rank part, which a term cannot have.")
            if M.shape != (first := next(iter(checked.values()))).shape:
                raise InputError(
                    f"{label} is {size_text(M)}, but the first term of {name} is "
                    f"{size_text(first)}. All terms must have one size."
                )
        return cls(checked, name)

    def __getitem__(self, key: Key) -> Matrix:
        return self._terms[key]

    def __iter__(self) -> Iterator[Key]:
        return iter(self._terms)

    def __len__(self) -> int:
        return len(self._terms)

    def __repr__(self) -> str:
        return f"<{size_text(self.matrices[0])} terms for {', '.join(map(describe, self))}>"

    def coefficients(self, values: Values) -> Array:
        """Each θᵢ at these values."""
        return np.array([self._coefficient(key, values) for key in self._terms])

    def at(self, values: Values) -> Matrix:
        if len(self) == 1 and 1 in self._terms:
            return self.matrices[0]
        return weighted_sum(self.coefficients(values), self.matrices)

    def with_matrices(self, matrices: Iterable[Matrix]) -> Self:
        """The same θᵢ with other matrices."""
        return type(self)(dict(zip(self._terms, matrices, strict=True)), self.name)

    def _coefficient(self, key: Key, values: Values) -> float:
        if not callable(key) and (key == 1 or key in values):
            return values[key] if isinstance(key, str) else 1.0
        try:
            result: Any = key(dict(values)) if callable(key) else parse(key).evaluate(values).item()
        except KeyError as error:
            raise InputError(
                f"The key {describe(key)} of {self.name} asks for the parameter {error}, but "
                f"ranges has only {quoted(values)}."
            ) from error
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(
                f"The key {describe(key)} of {self.name} fails at {values}: {error}. It is called "
                "with one dictionary of all values, anywhere in the ranges."
            ) from error
        number = result.item() if isinstance(result, np.ndarray) and result.size == 1 else result
        if not is_number(number):
            raise InputError(
                f"The key {describe(key)} of {self.name} must give a finite real number, but "
                f"gives {result!r:.80} at {values}."
            )
        return float(number)

    @staticmethod
    def _as_key(key: Any, name: str, ranges: Ranges) -> Any:
        if isinstance(key, str):
            require_known(key, name, ranges)
            if any(isinstance(step, complex) for step in expression_of(key, ranges).program):
                raise InputError(
                    f"The key {shown(key)} of {name} is complex. Such a model is an "
                    "lsmor.HarmonicSystem."
                )
        if isinstance(key, str) or callable(key):
            return key
        if not (is_number(key) and key == 1):
            raise InputError(
                f"A key of {name} must be 1, the name of a parameter, an expression such as "
                f"'k**2', or a function of the dictionary of values, not {key!r:.80}."
            )
        return 1


def weighted_sum(weights: Array, matrices: Any) -> Matrix:
    total = weights[0] * matrices[0]
    for weight, M in zip(weights[1:], matrices[1:], strict=True):
        total += weight * M
    return total


def describe(key: Any) -> str:
    return shown(key) if isinstance(key, str) else getattr(key, "__name__", None) or repr(key)


def expression_of(key: str, parameters: Collection[str]) -> Expression:
    return named(key) if key in parameters else parse(key)


def require_known(key: str, name: str, ranges: Ranges, *variables: str) -> None:
    """Raise unless this key of the matrix ``name`` is an expression in what the model has."""
    try:
        names = expression_of(key, ranges).names
    except BadExpression as problem:
        raise InputError(f"The key {shown(key)} of {name} {problem}.") from None
    if unknown := [word for word in names if word not in (*ranges, *variables, *CONSTANTS)]:
        where = "" if unknown[0] == key else f" in the key {shown(key)}"
        known = f"ranges has only {quoted(ranges)}" if ranges else "there are no ranges"
        advice = {"s": "A model whose keys depend on s is an lsmor.HarmonicSystem."}
        advice |= dict.fromkeys("ij", "The imaginary unit is written 1j.")
        raise InputError(
            f"{name} has a term for the parameter {shown(unknown[0])}{where}, but {known}. "
            + advice.get(unknown[0], "Give it a range, or write its value.")
        )


def require_used(ranges: Ranges, keys: list[Any]) -> None:
    texts = [key for key in keys if isinstance(key, str)]
    used = {name for key in texts for name in expression_of(key, ranges).names}
    if (unused := [name for name in ranges if name not in used]) and not any(map(callable, keys)):
        raise InputError(f"ranges has {quoted(unused)}, which no matrix has as a key or in one.")
