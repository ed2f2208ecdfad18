"""A matrix whose terms have weights that depend on s, and perhaps on parameters."""

import cmath
import inspect
import math
from collections.abc import Callable
from functools import cached_property
from numbers import Complex
from typing import Any

import numpy as np

from lsmor.errors import InputError
from lsmor.linalg.matrices import Array, Matrix, is_dense
from lsmor.phrases import with_unit
from lsmor.systems.affine import Affine, describe, expression_of, require_known
from lsmor.systems.ranges import Ranges, Values, quoted

VARIABLE = "s"


class Weighted(Affine):
    """Σ θᵢ(s, p) Mᵢ for real or complex Mᵢ. A key is a number, an expression or a function."""

    @staticmethod
    def _as_key(key: Any, name: str, ranges: Ranges) -> Any:
        if isinstance(key, str):
            require_known(key, name, ranges, VARIABLE)
        if isinstance(key, str) or callable(key):
            return key
        if isinstance(key, bool) or not isinstance(key, Complex) or not cmath.isfinite(key):
            raise InputError(
                f"A key of {name} must be a finite number, an expression such as 's**2', or a "
                f"function of s, not {key!r:.80}."
            )
        return 1 if key == 1 else complex(key) if key.imag else float(key.real)

    def weights(self, points: Array, values: Values) -> Array:
        """Each θᵢ, with a row for each point."""
        points = np.asarray(points, complex)
        found = np.empty((len(points), len(self)), complex)
        for k, key in enumerate(self):
            found[:, k] = self._weight(key, points, values)
            if (bad := ~np.isfinite(found[:, k])).any():
                raise self.not_finite(key, points[bad.argmax()], values)
        return found

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrices[0].shape  # type: ignore[no-any-return]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def features(self, points: Array, values: Values) -> tuple[list[Any], Array]:
        """The weights and the reciprocals of their divisors, and the key of each such column.

        A pole of a weight shows in such a reciprocal, however small its residue.
        """
        keys, columns = list(self), [self.weights(points, values)]
        for key in (key for key in self if isinstance(key, str)):
            found = expression_of(key, values).reciprocals(values | {VARIABLE: points})
            varying = [column for column in found if column.ndim]
            columns += varying
            keys += [key] * len(varying)
        return keys, np.column_stack(columns)

    def not_finite(self, key: Any, point: complex, values: Values) -> InputError:
        where = f"s = {point:.6g}" if point.real else with_unit(point.imag)
        where += f" and {values}" if values else ""
        return InputError(
            f"The key {describe(key)} of {self.name} is not finite at {where}. Leave that out of "
            "the band or of the points."
        )

    def _weight(self, key: Any, points: Array, values: Values) -> Any:
        if isinstance(key, str):
            return expression_of(key, values).evaluate(values | {VARIABLE: points}, complex)
        if not callable(key):
            return key
        function = with_values(key, values)
        with np.errstate(all="ignore"):
            return [self._called(key, function, s, values) for s in points.tolist()]

    def _called(self, key: Any, function: Any, s: complex, values: Values) -> complex:
        try:
            return complex(np.asarray(function(s), dtype=complex).item())
        except (ZeroDivisionError, OverflowError):
            return cmath.inf
        except KeyError as error:
            raise InputError(
                f"The key {describe(key)} of {self.name} asks for the parameter {error}, but the "
                f"model has {f'only {quoted(values)}' if values else 'none'}."
            ) from error
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(
                f"The key {describe(key)} of {self.name} fails at s = {s:.6g}: {error}. It is "
                "called as f(s) or f(s, p), with one complex s and a dictionary p of all values, "
                "and must return one number."
            ) from error

    def polynomials(self, values: Values) -> list[Array | None]:
        """The coefficients of each θᵢ in s, lowest power first, or None where it has none."""
        return [
            expression_of(key, values).polynomial(VARIABLE, values)
            if isinstance(key, str)
            else (None if callable(key) else np.array([key], complex))
            for key in self
        ]

    def powers(self, values: Values) -> Array | None:
        """Those coefficients with a row for each power, if all terms have them."""
        found = [c for c in self.polynomials(values) if c is not None and np.isfinite(c).all()]
        if len(found) < len(self):
            return None
        size = max(map(len, found))
        return np.array([np.pad(c, (0, size - len(c))) for c in found]).T

    def fixed(self, values: Values) -> dict[Any, Matrix]:
        """The terms at these values, with keys that depend on s alone."""
        terms: dict[Any, Matrix] = {}
        for key, M in self.items():
            new: Any = key
            if isinstance(key, str):
                expression = expression_of(key, values)
                new = repr(values[key]) if key in values else expression.with_values(values)
            elif callable(key):
                new = with_values(key, values)
            terms[new] = terms[new] + M if new in terms else M
        return terms

    @cached_property
    def parts(self) -> "Parts":
        return Parts(self.matrices)


class Parts:
    """The real and imaginary parts of some terms, as real ``matrices``.

    Part j belongs to the term ``owners[j]``, with the factor ``units[j]``, which is 1 or i.
    Solvers and bases then stay real, and only weights are complex.
    """

    def __init__(self, matrices: tuple[Matrix, ...]) -> None:
        found = [(k, *part) for k, M in enumerate(matrices) for part in _real_parts(M)]
        owners, units, self.matrices = zip(*found, strict=True)
        self.owners, self.units = np.array(owners), np.array(units)

    def weights(self, weights: Array) -> Array:
        """Those of the parts, from those of the terms along the last axis."""
        return np.asarray(weights[..., self.owners] * self.units)

    def joined(self, parts: Array) -> list[Array]:
        """The terms again, from a stack with a small matrix for each part."""
        units = [unit if unit.imag else unit.real for unit in self.units]
        return [
            np.sum([units[j] * parts[j] for j in np.flatnonzero(self.owners == k)], axis=0)
            for k in range(self.owners[-1] + 1)
        ]


def _real_parts(M: Matrix) -> list[tuple[complex, Matrix]]:
    if M.dtype.kind != "c":
        return [(1, M)]
    parts: list[tuple[complex, Matrix]] = [(1, M.real.copy()), (1j, M.imag.copy())]
    for _, part in parts:
        if not is_dense(part):
            part.eliminate_zeros()
    return [(unit, part) for unit, part in parts if abs(part).sum()]


class _AtValues:
    """A key f(s, p) as a function of s. Unlike a closure it pickles, if f does."""

    def __init__(self, function: Callable[..., Any], values: Values) -> None:
        self._function, self._values, self.__name__ = function, values, describe(function)

    def __call__(self, s: complex) -> Any:
        return self._function(s, dict(self._values))


def with_values(function: Callable[..., Any], values: Values) -> Callable[..., Any]:
    """A function of s alone, from one of s or one that needs the values too."""
    try:
        inspect.signature(function).bind(0j)
    except TypeError:
        return _AtValues(function, values)
    except ValueError:  # one of NumPy's own, which has no signature
        pass
    return function
