"""What all pencils share whose two matrices are at hand. They differ in how they factor."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg import kernels
from lsmor.linalg.definite import is_clearly_definite
from lsmor.linalg.kernels import kernel_rows
from lsmor.linalg.matrices import EPS, Array, Matrix, is_diagonal, is_symmetric
from lsmor.linalg.tall import sparse_product
from lsmor.pencils.pencil import Pencil, inverse_size
from lsmor.policy import Policy
from lsmor.solvers.work import Work

# An equilibrated E with a larger inverse leaves a solve fewer than two digits, and is singular.
_LARGEST_INVERSE = 0.01 / EPS


class ExplicitPencil(Pencil):
    """sE − A for sparse or dense A and E, where E = None is the identity."""

    exact_entries = True

    def __init__(self, A: Matrix, E: Matrix | None, policy: Policy, work: Work | None) -> None:
        self.n, self.policy, self.work = A.shape[0], policy, work or Work()
        self._A = sp.csr_array(A)
        self._E = sp.eye_array(self.n, format="csr") if E is None else sp.csr_array(E)
        self._standard = E is None
        self._mass_rows: dict[bool, kernels.Rows] = {}
        self.allows_dense = policy.allows_dense(self.n)
        self.prefers_dense = policy.prefers_dense(self.n, self._A.nnz)
        a, e = np.abs(self._A.diagonal()), np.abs(self._E.diagonal())
        self.frequency_scale = float(np.max(a[e > 0] / e[e > 0], initial=0))

    def apply_A(self, X: Array, trans: bool = False) -> Array:
        return sparse_product(self._A.T if trans else self._A, X)

    def apply_E(self, X: Array, trans: bool = False) -> Array:
        return X if self._standard else sparse_product(self._E.T if trans else self._E, X)

    def update_residual(self, W: Array, scale: float, V: Array, trans: bool = False) -> Array:
        return kernels.update_residual(*self._mass(trans), scale, np.ascontiguousarray(V), W)

    def _mass(self, trans: bool) -> kernels.Rows:
        if trans not in self._mass_rows:
            self._mass_rows[trans] = kernel_rows(self._E.T.tocsr() if trans else self._E.copy())
        return self._mass_rows[trans]

    def require_invertible_E(self) -> None:
        if not self._E_is_invertible:
            raise SingularError(
                "E is singular, so the model has algebraic equations. This method needs an "
                "invertible E: eliminate the algebraic states first."
            )

    @cached_property
    def _E_is_diagonal(self) -> bool:
        return is_diagonal(self._E)

    @cached_property
    def _E_is_clearly_definite(self) -> bool:
        """Whether that shows without a factorisation, in a model that is large enough to care."""
        if self.n < gates.LARGE_ORDER or not (self.symmetric or is_symmetric(self._E)):
            return False
        return is_clearly_definite(self._E)

    @cached_property
    def _E_is_invertible(self) -> bool:
        if self._E_is_diagonal:
            return bool(self._E.diagonal().all())
        if self._E_is_clearly_definite:
            return True
        if self.symmetric and not self.prefers_dense:
            self.prefetch(0.0)  # `real_spectrum` asks for it next
        return inverse_size(lambda: self.factor(np.inf), self._E) < _LARGEST_INVERSE


def bordered_matrices(A: Matrix, E: Matrix, U: Array, V: Array) -> tuple[Matrix, Matrix]:
    """The pencil of order n + k whose Schur complement is sE − (A + U Vᵀ)."""
    k = U.shape[1]
    A = sp.block_array([[A, sp.csr_array(U)], [sp.csr_array(V.T), -sp.eye_array(k)]], format="csr")
    return A, sp.block_diag([E, sp.csr_array((k, k))], format="csr")
