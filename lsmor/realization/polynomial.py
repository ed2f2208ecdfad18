"""Transfer functions C(s) (sE − A)⁻¹ B(s) + D(s), whose ports are polynomials.

They arise where a constraint ties a state to an input, and so the state's rate to the input's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.matrices import Array, Matrix, dense, is_dense
from lsmor.pencils.pencil import Pencil
from lsmor.systems.system import System

# The coefficients of 1, s, s², …
Polynomial = Sequence[Matrix]

# A column that is this small beside the terms that it came from is zero.
_CANCELLED = 1e-12
# The same for a coefficient of D. Its terms come from solves, which lose digits on fine meshes.
_LEFT_OVER = 1e-9


def is_zero(M: Matrix) -> bool:
    return not (M.any() if is_dense(M) else M.count_nonzero())


def column_sizes(M: Matrix) -> Array:
    return np.asarray(abs(M).sum(axis=0))


def cleared(M: Matrix, terms: Array) -> Matrix:
    """M with zeros in the columns that are mere rounding, beside ``terms`` of these sizes."""
    clear = column_sizes(M) >= _CANCELLED * terms
    return M if clear.all() else M @ sp.diags_array(1.0 * clear)


def total(terms: Sequence[Matrix]) -> Matrix:
    if len(terms) == 1:
        return terms[0]
    return cleared(sum(terms[1:], terms[0]), np.sum([*map(column_sizes, terms)], axis=0))


def times(left: Polynomial, right: Polynomial) -> Polynomial:
    terms: list[list[Matrix]] = [[] for _ in range(len(left) + len(right) - 1)]
    for (i, L), (j, R) in product(enumerate(left), enumerate(right)):
        terms[i + j].append(L @ R)
    return _trimmed([*map(total, terms)])


def transposed(polynomial: Polynomial) -> Polynomial:
    return [M.T for M in polynomial]


def _trimmed(polynomial: Polynomial) -> Polynomial:
    while len(polynomial) > 1 and is_zero(polynomial[-1]):
        polynomial = polynomial[:-1]
    return polynomial


@dataclass(frozen=True, eq=False)
class PolynomialPorts:
    """B(s), Cᵀ(s), and D(s) as a stack of arrays, with the ``noise`` that each entry may carry."""

    B: Polynomial
    Ct: Polynomial
    D: Array
    noise: Array

    @property
    def T(self) -> "PolynomialPorts":
        return PolynomialPorts(self.Ct, self.B, self.D.swapaxes(1, 2), self.noise.swapaxes(1, 2))

    def adding(self, Yt: Polynomial, X: Polynomial, degree: int = 0) -> "PolynomialPorts":
        """With Y(s) X(s) times this power of s added to D(s)."""
        more = max(degree + len(Yt) + len(X) - 1 - len(self.D), 0)
        D, noise = (np.pad(M, ((0, more), (0, 0), (0, 0))) for M in (self.D, self.noise))
        for (i, left), (j, right) in product(enumerate(Yt, degree), enumerate(X)):
            if not is_zero(left) and not is_zero(right):
                D[i + j] += dense(left.T @ right)
                noise[i + j] += _LEFT_OVER * dense(abs(left).T @ abs(right))
                noise[i + j] += _CANCELLED * np.outer(_peaks(left), _peaks(right))
        return replace(self, D=D, noise=noise)

    def divided(self, pencil: Pencil) -> "PolynomialPorts":
        """The same transfer function with constant B and C, by long division by sE − A."""
        return self._with_constant_B(pencil, False).T._with_constant_B(pencil, True).T

    def _with_constant_B(self, pencil: Pencil, trans: bool) -> "PolynomialPorts":
        ports = replace(self, B=_trimmed(self.B))
        while len(ports.B) > 1:
            *lower, below, top = ports.B
            X = pencil.factor(np.inf).solve(dense(top), trans)
            B = _trimmed([*lower, total([below, pencil.apply_A(X, trans)])])
            ports = replace(ports.adding(ports.Ct, [X], len(lower)), B=B)
        return ports

    def growth(self) -> Array:
        """The coefficients of s, s², … in D(s), as far as they stand clear of rounding."""
        clear = np.where(np.abs(self.D) > self.noise, self.D, 0)
        return np.array(_trimmed(list(clear)))[1:]


def _peaks(M: Matrix) -> Array:
    return dense(abs(M).max(axis=0)).ravel()


def differentiator(coefficients: Sequence[Array]) -> System:
    """P₁ s + P₂ s² + … as a descriptor system that holds these coefficients to the last bit.

    Its states are the inputs that take part and their derivatives, or the dual if that has fewer.
    """
    active = np.any(coefficients, axis=0)
    inputs = np.flatnonzero(active.any(axis=0))
    if active.any(axis=1).sum() < len(inputs):
        return differentiator([P.T for P in coefficients]).T
    n = len(inputs) * (len(coefficients) + 1)
    B = np.zeros((n, active.shape[1]))
    B[np.arange(len(inputs)), inputs] = -1
    C = np.hstack([P[:, inputs] for P in (0.0 * active, *coefficients)])
    return System(np.eye(n), B, C, E=np.eye(n, k=-len(inputs)))
