"""Take the algebraic part out of a model in exact steps, and keep the way back.

Each step is an identity (sE − A)⁻¹ = R(s) (sÊ − Â)⁻¹ L(s)ᵀ + Z(s) with polynomials L, R and Z.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, Matrix, dense, is_dense, split_low_rank, stack
from lsmor.pencils.index_one import differential_part
from lsmor.pencils.pencil import Pencil
from lsmor.realization.polynomial import (
    Polynomial,
    PolynomialPorts,
    cleared,
    column_sizes,
    is_zero,
    times,
    total,
    transposed,
)
from lsmor.solvers.factor import Factor
from lsmor.systems.system import System


class Unrecognized(Exception):
    """The model does not have the structure that a step needs."""

    @classmethod
    @contextmanager
    def if_singular(cls) -> Iterator[None]:
        try:
            yield
        except SingularError:
            raise cls from None


@dataclass(frozen=True, eq=False)
class Implicit:
    """S + U K⁻¹ V for sparse S, U and V, which is never formed."""

    S: Matrix
    U: Matrix
    K: Factor
    V: Matrix
    trans: bool = False

    @classmethod
    def product(cls, U: Matrix, K: Factor, V: Matrix) -> "Implicit":
        return cls(sp.csr_array((U.shape[0], V.shape[1])), U, K, V)

    @property
    def T(self) -> "Implicit":
        return Implicit(self.S.T, self.V.T, self.K, self.U.T, not self.trans)

    def __matmul__(self, X: Matrix) -> Matrix:
        """A sparse X stays sparse in the columns that V does not see."""
        R = cleared(self.V @ X, column_sizes(abs(self.V) @ abs(X)))
        if is_zero(R):
            return self.S @ X
        seen = np.flatnonzero(column_sizes(R))
        few = not is_dense(R) and 2 * len(seen) < R.shape[1]
        Y = self.K.solve(dense(R[:, seen] if few else R), self.trans)
        term = cleared(self.U @ Y, abs(self.U).max() * column_sizes(Y))
        return total(
            [self.S @ X, sp.csr_array(term) @ selection(R.shape[1], seen).T if few else term]
        )


def selection(n: int, chosen: Array | slice) -> Matrix:
    """These columns of the identity."""
    return sp.eye_array(n, format="csc")[:, chosen].tocsr()


@dataclass(frozen=True, eq=False)
class Deflation:
    """A model after some steps: sparse A and E, its ports, and the L and R of the steps so far.

    A low-rank term U Vᵀ of A travels as a loop from further outputs Vᵀ to further inputs U.
    """

    A: Matrix
    E: Matrix
    ports: PolynomialPorts
    steps: tuple[tuple[Polynomial, Polynomial], ...] = ()

    @classmethod
    def of(cls, system: System) -> "Deflation":
        A, U, V = split_low_rank(system.A)
        A, E = (sp.csr_array(M, copy=True) for M in (A, system.E))
        A.eliminate_zeros()
        D = np.pad(system.D, (0, U.shape[1]))[None]
        B, Ct = stack([system.B, U], 1), stack([system.C.T, V], 1)
        return cls(A, E, PolynomialPorts([B], [Ct], D, np.zeros_like(D)))

    @property
    def n(self) -> int:
        return int(self.A.shape[0])

    @property
    def T(self) -> "Deflation":
        steps = tuple((R, L) for L, R in self.steps)
        return Deflation(self.A.T.tocsr(), self.E.T.tocsr(), self.ports.T, steps)

    @cached_property
    def algebraic(self) -> tuple[Array, Array]:
        """The numbers of the equations and of the states in which E has no entry."""
        equations, states = differential_part(self.E)
        return np.flatnonzero(~equations), np.flatnonzero(~states)

    def after(
        self,
        A: Matrix,
        E: Matrix,
        L: Polynomial,
        R: Polynomial,
        Z: Sequence[tuple[Polynomial, Polynomial]] = (),
    ) -> "Deflation":
        """The model after one step, whose Z is a sum of products."""
        ports = self.ports
        for left, right in Z:
            seen = times(transposed(left), ports.Ct)
            if not all(map(is_zero, seen)):
                ports = ports.adding(seen, times(right, ports.B))
        B, Ct = times(transposed(L), ports.B), times(transposed(R), ports.Ct)
        ports = replace(ports, B=B, Ct=Ct)
        return Deflation(sp.csr_array(A), sp.csr_array(E), ports, (*self.steps, (L, R)))

    def transformed(self, L: Matrix, R: Matrix) -> "Deflation":
        return self.after(L.T @ self.A @ R, L.T @ self.E @ R, [L], [R])

    def rates(self, pencil: Pencil, V: Array, W: Array) -> tuple[list[Array], list[Array]]:
        """Each basis and as many of its derivatives under the final ``pencil`` as `lift` takes."""
        sides = [V], [W]
        for _ in range(sum(max(map(len, step)) - 1 for step in self.steps)):
            for rates, trans in zip(sides, (False, True), strict=True):
                rates.append(pencil.factor(np.inf).solve(pencil.apply_A(rates[-1], trans), trans))
        return sides

    def lift(self, right: Sequence[Array], left: Sequence[Array]) -> tuple[Array, Array]:
        """Bases in the caller's states and equations, without what the inputs add directly."""
        for L, R in reversed(self.steps):
            right, left = _applied(R, right), _applied(L, left)
        return right[0], left[0]


def _applied(polynomial: Polynomial, rates: Sequence[Array]) -> list[Array]:
    """The derivatives of P(d/dt) x, from those of x."""
    return [
        np.sum([M @ X for M, X in zip(polynomial, rates[first:], strict=False)], axis=0)
        for first in range(len(rates) - len(polynomial) + 1)
    ]
