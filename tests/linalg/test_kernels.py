import numpy as np
import pytest
import scipy.sparse as sp

from lsmor.linalg import kernels
from lsmor.linalg.kernels import kernel_rows

rng = np.random.default_rng(0)
M = sp.csr_array(sp.random_array((700, 700), density=0.01, rng=rng) + sp.eye_array(700))


@pytest.mark.parametrize("alpha", [2.5, 1 - 3j])
def test_assemble(alpha):
    a, e = rng.standard_normal((2, 100))
    out = np.empty(100, type(alpha))
    kernels.assemble(alpha, e, 0.5, a, out)
    np.testing.assert_allclose(out, alpha * e - 0.5 * a, atol=1e-14)


@pytest.mark.parametrize("width", [1, 2, 3, 4, 13])
def test_update_residual(width):
    V, W = rng.standard_normal((2, 700, width))
    expected = W - 0.3 * (M @ V)
    gram = kernels.update_residual(*kernel_rows(M), -0.3, V, W)
    np.testing.assert_allclose(W, expected, atol=1e-14)
    np.testing.assert_allclose(gram, expected.T @ expected, atol=1e-10)


def backward_error(A, X, R):
    return kernels.backward_error(*kernel_rows(A)[:2], A.data.__getitem__, X, R)


@pytest.mark.parametrize("unit", [1.0, 1 + 2j])
@pytest.mark.parametrize("copies, width", [(1, 1), (1, 3), (61, 3), (61, 5)])
def test_backward_error(unit, copies, width):
    def size(X):
        return abs(X.real) + abs(X.imag)

    X, R = unit * rng.standard_normal((2, 700 * copies, width))
    A = unit * sp.kron(sp.diags_array(rng.uniform(1, 9, copies)), M, format="csr")
    expected = (size(R - A @ X) / size(A).sum(axis=1)[:, None] / size(X).max(axis=0)).max()
    assert backward_error(A, X, R) == pytest.approx(expected)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_backward_error_sees_non_finite_solutions(bad):
    X = np.ones((700, 2))
    R = M @ X
    X[5, 1] = bad
    assert backward_error(M, X, R) == np.inf
