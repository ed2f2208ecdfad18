"""Prove that a family dissipates energy: E(p) = E(p)ᵀ ≥ 0 and −A(p) − A(p)ᵀ > 0.

A Galerkin projection inherits both, and so is stable wherever they hold.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, Matrix, is_symmetric
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import growth
from lsmor.pencils.projection import shift_invert
from lsmor.pencils.sparse import SparsePencil
from lsmor.policy import Policy
from lsmor.solvers.work import Work
from lsmor.systems.affine import Affine, weighted_sum
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.ranges import Values
from lsmor.systems.terms import Coefficients

# A matrix is semidefinite to working precision if this share of its diagonal makes it definite,
# and definite if it stays so without that share.
_ROUNDING = 1e-13
# The indefinite terms together must stay below a share of the weakest member. These are tried in
# turn, since a smaller one gives a sharper bound.
_SHARES = (0.1, 0.5, 0.9)
# Enough to find the least eigenvalue to within a small factor.
_INVERSE_STEPS = 4


@dataclass(frozen=True, eq=False)
class Form:
    """xᵀS x for a symmetric sparse S. A false test means only that nothing was shown."""

    policy: Policy
    work: Work
    S: Matrix

    @cached_property
    def pencil(self) -> Pencil:
        """S + s diag(S)."""
        return SparsePencil(-self.S, sp.diags_array(self.S.diagonal()), self.policy, self.work)

    def semidefinite(self) -> bool:
        diagonal, sums = self.S.diagonal(), abs(self.S).sum(axis=1)
        if np.all((2 + _ROUNDING) * diagonal >= sums):  # Gershgorin's discs
            return True
        support = np.flatnonzero(sums)
        return replace(self, S=self.S[support][:, support]).definite(_ROUNDING)

    def definite(self, share: float = -_ROUNDING) -> bool:
        """With this share of the diagonal added."""
        diagonal = self.S.diagonal()
        if not np.all(diagonal > 0):
            return False
        n = len(diagonal)
        if n <= gates.LAPACK_ORDER or self.policy.prefers_dense(n, self.S.nnz):
            return not la.lapack.dpotrf(self.S.toarray() + np.diag(share * diagonal))[1]
        try:
            return bool(self.pencil.factor(share).positive_definite())
        except SingularError:
            return False

    def least_share(self) -> float:
        """About the least of xᵀS x / xᵀdiag(S) x, if S is `definite`."""
        step = shift_invert(self.pencil, -_ROUNDING)
        return 1 / growth(step, self.pencil.n, _INVERSE_STEPS)


@dataclass(frozen=True)
class Minorant:
    """Says how many times X = Σ anchorᵢ Sᵢ fits under Σ θᵢ Sᵢ, from lowᵢ X ≤ Sᵢ ≤ highᵢ X.

    For semidefinite terms with coefficients of one sign this is the min-theta bound.
    """

    anchor: Array
    low: Array
    high: Array

    @classmethod
    def of(
        cls, M: Affine, sign: int, samples: list[Values], form: Callable[[Matrix], Form]
    ) -> "tuple[Minorant, Form] | None":
        """The minorant of the symmetric part of ``sign`` M, and its X.

        X takes each semidefinite term at its weakest among the samples.
        """
        terms = [sp.csr_array(sign / 2 * (term + term.T)) for term in M.matrices]
        theta = np.array([M.coefficients(values) for values in samples])
        least, most = theta.min(axis=0), theta.max(axis=0)
        low = np.array([0 if form(S).semidefinite() else -np.inf for S in terms])
        high = np.array([0 if form(-S).semidefinite() else np.inf for S in terms])
        anchor = np.select([low == 0, high == 0], [least, most], (least + most) / 2)
        X = weighted_sum(anchor, terms)
        indefinite = np.flatnonzero((low < 0) & (high > 0) & (least < most))
        for k in indefinite:
            limits = 2 * np.array(_SHARES) / len(indefinite) / (most[k] - least[k])
            S = terms[k]
            fits = (c for c in limits if all(form(c * X + T).semidefinite() for T in (S, -S)))
            if (limit := next(fits, None)) is None:
                return None
            low[k], high[k] = -limit, limit
        return cls(anchor, low, high), form(X)

    def at(self, theta: Array) -> float:
        """Σ θᵢ Sᵢ = t X + Σ (θᵢ − t anchorᵢ) Sᵢ for any t, and the best makes a term vanish."""
        used = self.anchor != 0
        t = np.append(theta[used] / self.anchor[used], 1.0)
        rest = theta - t[:, None] * self.anchor
        rest[np.abs(rest) <= _ROUNDING * np.abs(theta)] = 0
        limits = np.select([rest > 0, rest < 0], [self.low, self.high])
        return float(np.max(t + (rest * limits).sum(axis=1)))


@dataclass(frozen=True)
class Coercivity:
    """The proof for a family."""

    damping: Minorant
    mass: Minorant

    @classmethod
    def of(
        cls, family: ParametricSystem, samples: list[Values], form: Callable[[Matrix], Form]
    ) -> "tuple[Coercivity, Form] | None":
        """The proof if there is one, and its definite X, which measures states by their losses.

        The ``samples`` must reach the ends of each range.
        """
        if family.discrete or not all(map(is_symmetric, family._mass.matrices)):
            return None
        damping = Minorant.of(family.A, -1, samples, form)
        if damping is None or not damping[1].definite():
            return None
        mass = Minorant.of(family._mass, 1, samples, form)
        if mass is None or not mass[1].semidefinite():
            return None
        return cls(damping[0], mass[0]), damping[1]

    def at(self, theta: Coefficients) -> float:
        """An α with Re xᴴ(iωE − A)x ≥ α xᴴX x. It is zero where this member may not dissipate."""
        return max(self.damping.at(theta.A), 0.0) if self.mass.at(theta.E) >= 0 else 0.0
