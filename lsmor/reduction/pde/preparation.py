"""Choose the unknowns of a problem, and prove that it is coercive."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.matrices import EPS, Array, Matrix, is_symmetric, power_of_two
from lsmor.pencils.projection import Basis
from lsmor.reduction.parametric.coercivity import Form, Minorant
from lsmor.reduction.pde.problem import Problem
from lsmor.systems.affine import Affine, weighted_sum

# Where K alone is not coercive, as in an insulated body, Gårding's K + λM is tried with λT this
# small. The bound on the error then grows by a factor of less than 1.5 until the final time T.
_GARDING = 0.25


class Proof(NamedTuple):
    """uᵀ(K + ``shift`` M) u ≥ α uᵀX u for all u that vanish on the boundary, and M ≥ 0."""

    minorant: Minorant
    shift: float

    def coercivity(self, stiffness: Array) -> Array:
        """α for each row of weights of K. It is zero where nothing is proved."""
        rows = (np.append(row, self.shift) for row in stiffness)
        return np.array([max(self.minorant.at(row), 0.0) for row in rows])


@dataclass(frozen=True, eq=False)
class PreparedProblem:
    """The ``problem`` in the unknowns that ``lift`` takes to the caller's.

    Finite-element codes keep Dirichlet unknowns, in rows that have a diagonal entry alone. Those
    that stay zero are left out. The others stay, and ``interior`` is False for them. Every basis
    must hold the ``kept`` vectors. Then it gets the boundary values and u(0) exactly, and its error
    is that of a problem on the interior unknowns, from rest.
    """

    problem: Problem
    lift: Matrix
    interior: Array
    kept: Array

    @classmethod
    def of(cls, given: Problem, typical: Array) -> "PreparedProblem":
        """``typical`` are weights of K that give each term its size."""
        magnitudes = [abs(M) for M in given.terms]
        weights = np.append(np.where(typical > 0, typical, 1.0), given.scheme.rate)
        sizes = sp.csr_array(weighted_sum(weights, magnitudes))
        sizes.eliminate_zeros()
        diagonal, n = sizes.diagonal(), sizes.shape[0]
        diagonal_only = (np.diff(sizes.indptr) == 1) & (diagonal > 0)
        # Initial data such as sin(πx) vanish on the boundary only up to rounding.
        noise = 8 * EPS * np.abs(given.starts).max(axis=0)
        driven = given.sources.any(axis=1) | (np.abs(given.starts) > noise).any(axis=1)
        unknowns = np.flatnonzero(driven | ~diagonal_only) if driven.any() else np.arange(n)
        # With ones on the diagonal, a penalty does not drown the rest of an orthonormal basis.
        scale = power_of_two(np.where(diagonal > 0, diagonal, 1.0) ** -0.5)
        lift = sp.diags_array(scale, format="csc")[:, unknowns].tocsr()
        *stiffness, mass, product = (
            sp.csr_array(lift.T @ M @ lift) for M in (*given.terms, given.product)
        )
        starts = (given.starts / scale[:, None])[unknowns]
        problem = Problem(stiffness, mass, lift.T @ given.sources, starts, product, given.scheme)
        # A boundary value enters other equations. An unknown that enters none is an interior one.
        coupled = np.bincount(sizes.indices, minlength=n) > 1
        interior = ~(diagonal_only & coupled)[unknowns]
        kept = np.hstack([_boundary_values(problem, interior), starts])
        return cls(problem, lift, interior, kept)

    def inside(self, M: Matrix) -> Matrix:
        """The block of the interior unknowns."""
        return M if self.interior.all() else sp.csr_array(M[self.interior][:, self.interior])

    def prove(self, stiffness: Array, form: Callable[[Matrix], Form]) -> tuple[Proof, Form] | None:
        """The proof and its X, from rows of weights of K that reach their extremes."""
        scheme, terms = self.problem.scheme, [self.inside(M) for M in self.problem.terms]
        if not (is_symmetric(terms[-1]) and form(terms[-1]).semidefinite()):
            return None
        family = Affine({str(k): M for k, M in enumerate(terms)}, "K")
        ends = stiffness.min(axis=0), stiffness.max(axis=0)
        for shift in dict.fromkeys([0.0, _GARDING * scheme.rate / scheme.steps]):
            samples = [{str(k): x for k, x in enumerate([*row, shift])} for row in ends]
            if (found := Minorant.of(family, 1, samples, form)) and found[1].definite():
                return Proof(found[0], shift), found[1]
        return None


def _boundary_values(problem: Problem, interior: Array) -> Array:
    """A basis for the boundary values: their data, closed under the diagonals of all terms."""
    diagonals = [M.diagonal()[~interior, None] for M in problem.terms]
    basis = Basis(np.zeros((np.sum(~interior), 0)))
    new = np.hstack([problem.sources, problem.starts])[~interior]
    while new.any() and (new := basis.extend(new)).size:
        new = np.hstack([diagonal * new for diagonal in diagonals])
    values = np.zeros((len(interior), basis.width))
    values[~interior] = basis.V
    return values
