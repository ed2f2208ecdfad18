import numpy as np
import pytest
import scipy.sparse as sp

from lsmor import gates
from lsmor.linalg import tall

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("n", [7, 45_001])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_products_by_ranges_of_rows_equal_the_whole_ones(monkeypatch, n, unit):
    monkeypatch.setattr(gates, "SHARED_PRODUCT_ENTRIES", 0)
    X, Y, M = unit * RNG.random((n, 3)), RNG.random((n, 2)), RNG.random((3, 3))
    S = sp.diags_array([1.0, 2, 3], offsets=[-5, 0, 1], shape=(n, n), format="csr").T
    np.testing.assert_allclose(tall.inner(X, Y), X.conj().T @ Y)
    np.testing.assert_allclose(tall.product(X, M), expected := X @ M)
    np.testing.assert_allclose(tall.sparse_product(S, X), S @ X)
    np.testing.assert_array_equal(tall.joined_blocks([X.real, Y]), np.hstack([X.real, Y]))
    tall.rotate(X, M)
    np.testing.assert_allclose(X, expected)
