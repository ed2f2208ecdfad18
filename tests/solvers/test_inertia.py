import numpy as np
import pytest
import scipy.sparse as sp

from lsmor import gallery, gates
from lsmor.pencils.factory import make_pencil
from lsmor.policy import Policy


def indefinite_matrices(shrink, count=300):
    """Well conditioned, with half of the diagonal multiplied by ``shrink``, and their counts."""
    rng = np.random.default_rng(0)
    for n in rng.integers(4, 90, count):
        M = np.triu(rng.standard_normal((n, n)) * (rng.random((n, n)) < 6 / n), 1)
        M += M.T + np.diag(rng.standard_normal(n) * rng.choice([1, shrink], n))
        if np.abs(values := np.linalg.eigvalsh(M)).min() > 1e-6:
            yield sp.csr_array(M), np.sum(values < 0)


@pytest.mark.parametrize("solver", ["rslab", "superlu"])
@pytest.mark.parametrize("shrink", [0, 1e-14])
@pytest.mark.parametrize("dense", [False, True])
def test_a_count_is_right_or_missing_where_the_diagonal_has_zeros(
    monkeypatch, solver, shrink, dense
):
    monkeypatch.setattr(gates, "DENSE_LIMIT", 100 * dense)
    for M, expected in indefinite_matrices(shrink):
        factor = make_pencil(-M, None, Policy(solver)).factor(0.0)
        assert factor.negative_eigenvalues() in ([expected] if dense else [expected, None])
        assert not factor.positive_definite()


@pytest.mark.parametrize("solver", ["rslab", "superlu"])
def test_sparse_factors_count_the_modes_of_a_mesh(monkeypatch, solver):
    monkeypatch.setattr(gates, "DENSE_LIMIT", 0)
    A = gallery.heat_2d(20).A
    poles, pencil = np.linalg.eigvalsh(A.toarray()), make_pencil(A, None, Policy(solver))
    for shift in np.linspace(poles[0], poles[-1], 40)[1:-1]:
        assert pencil.factor(shift).negative_eigenvalues() == np.sum(poles > shift)
