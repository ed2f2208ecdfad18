"""The pencil of two bare matrices, and the factors of one. A system supplies its own pencil."""

import scipy.sparse as sp

from lsmor.linalg.matrices import Matrix, SparsePlusLowRank, split_low_rank
from lsmor.pencils.operators import OperatorPencil
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.products import Product
from lsmor.pencils.sparse import SparsePencil
from lsmor.pencils.updated import UpdatedPencil
from lsmor.policy import AUTO, Policy
from lsmor.solvers.factor import Factor
from lsmor.solvers.work import Work


def make_pencil(
    A: Matrix, E: Matrix | None = None, policy: Policy = AUTO, work: Work | None = None
) -> Pencil:
    """The pencil sE − A. Pencils that are given the same ``work`` add up their statistics."""
    if isinstance(A, Product):
        return OperatorPencil(A, policy, work)
    plain, U, V = split_low_rank(A)
    pencil = SparsePencil(plain, E, policy, work)
    return UpdatedPencil(pencil, U, V) if U.shape[1] else pencil


def factored(M: Matrix, policy: Policy) -> Factor:
    """One square matrix, in checked factors."""
    plain, U, V = split_low_rank(M)
    negated = SparsePlusLowRank(-plain, -U, V) if U.size else -plain
    return make_pencil(negated, sp.csr_array(M.shape), policy).factor(0.0)
