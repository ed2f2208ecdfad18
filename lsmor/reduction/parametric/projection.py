"""A family on a growing basis, where a member and its residuals cost nothing of size n."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.columns import Columns
from lsmor.linalg.forms import bilinear_forms
from lsmor.linalg.kernels import kernel_rows
from lsmor.linalg.matrices import EPS, Array, Matrix, is_symmetric
from lsmor.pencils.projection import Basis, bordered
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.terms import Coefficients


@dataclass(frozen=True)
class Projection:
    """Vᵀ Mᵢ V, Vᵀ Bᵢ and Cᵢ V, each stacked along its first axis."""

    A: Array
    E: Array
    B: Array
    C: Array
    symmetric: bool

    @property
    def order(self) -> int:
        return int(self.A.shape[1])

    def at(self, theta: Coefficients) -> tuple[Array, Array, Array, Array]:
        """A, E, B and C of one member."""
        A, E, B, C = map(_mix, theta, (self.A, self.E, self.B, self.C))
        return A, E, B, C

    def on(self, Q: Array) -> "Projection":
        """The projection on V Q."""
        A, E = Q.T @ self.A @ Q, Q.T @ self.E @ Q
        if self.symmetric:
            A, E = (A + A.swapaxes(1, 2)) / 2, (E + E.swapaxes(1, 2)) / 2
        return Projection(A, E, Q.T @ self.B, self.C @ Q, self.symmetric)


class GrowingProjection:
    """The Galerkin projection of a family on a `Basis`, and its residuals as ``probes`` see them.

    X measures states, and ``root`` is the Cholesky factor of Vᵀ X V.
    """

    def __init__(self, family: ParametricSystem, X: Matrix, probes: Array) -> None:
        self._family, self._probes = family, probes
        terms = [*family.A.matrices, *family._mass.matrices]
        self._symmetric = all(map(is_symmetric, terms))
        matrices, self._sides = with_transposes([*terms, X])
        self._rows = [kernel_rows(sp.csr_array(M)) for M in matrices]
        self.basis = Basis(np.zeros((family.order, 0)))
        self._loads = [np.array([(F.T @ probes).T for F in side]) for side in _ports(family)]
        # The terms and X, and their transposes, between the probes and V.
        self._images = np.zeros((2, len(terms) + 1, probes.shape[1], 0))
        self._forms = np.zeros((len(terms) + 1, 0, 0))
        self._B, self._Ct = (loads[:, :0] for loads in self._loads)
        self.model = self._projected()

    def _projected(self) -> Projection:
        A, E = np.split(self._forms[:-1], [len(self._family.A)])
        return Projection(A, E, self._B, self._Ct.swapaxes(1, 2), self._symmetric)

    def extend(self, X: Array) -> bool:
        """Span X as well. False if the basis did so before."""
        if not (new := self.basis.extend(X)).size:
            return False
        found = bilinear_forms(self._rows, Columns.of(self._probes, self.basis.V), Columns.of(new))
        images, borders = np.split(np.tensordot(self._sides, found, 1), [self._probes.shape[1]], 2)
        self._images = np.concatenate([self._images, images], axis=3)
        self._forms = np.array(list(map(bordered, self._forms, *borders)))
        self.root = np.linalg.cholesky(_definite(self._forms[-1])).T
        B, Ct = ([(F.T @ new).T for F in side] for side in _ports(self._family))
        self._B, self._Ct = np.hstack([self._B, B]), np.hstack([self._Ct, Ct])
        self.model = self._projected()
        return True

    def residual(self, theta: Coefficients, dual: bool) -> tuple[Array, Array, Array]:
        """Zᵀ times B, A V and E V for the probes Z, or times Cᵀ, AᵀV and EᵀV."""
        images, count = self._images[int(dual), :-1], len(theta.A)
        load = _mix(theta.C if dual else theta.B, self._loads[dual])
        return load, _mix(theta.A, images[:count]), _mix(theta.E, images[count:])


def with_transposes(terms: Sequence[Matrix]) -> tuple[list[Matrix], Array]:
    """The terms and those transposes that are new, and the rows that make each term of them.

    There are two stacks of such rows, and the second makes the transposed terms.
    """
    matrices, sides = list(terms), np.zeros((2, len(terms), 2 * len(terms)))
    for k, M in enumerate(terms):
        sides[0, k, k] = 1
        if is_symmetric(M):
            sides[1, k, k] = 1
        elif not abs(M + M.T).max():
            sides[1, k, k] = -1
        else:
            sides[1, k, len(matrices)] = 1
            matrices.append(M.T)
    return matrices, sides[:, :, : len(matrices)]


def _definite(X: Array) -> Array:
    """Rounding must not take the least eigenvalue of this definite matrix below zero."""
    return np.asarray((X + X.T) / 2 + len(X) * EPS * np.trace(X) * np.eye(len(X)))


def _ports(family: ParametricSystem) -> tuple[Sequence[Matrix], Sequence[Matrix]]:
    return family.B.matrices, [C.T for C in family.C.matrices]


def _mix(weights: Array, stack: Array) -> Array:
    return np.asarray(weights @ stack.reshape(len(stack), -1)).reshape(stack.shape[1:])
