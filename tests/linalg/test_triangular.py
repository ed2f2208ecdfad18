"""The complex Schur form against its definition."""

import numpy as np
import pytest
import scipy.linalg as la

from lsmor.linalg.triangular import complex_schur

RANDOM = np.random.default_rng(0).standard_normal((31, 31))


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize(
    "M",
    [RANDOM, RANDOM - RANDOM.T, np.triu(RANDOM), [[2.0]], [[1, 1], [-1e-20, 1]], [[0, -1], [4, 0]]],
)
def test_is_a_triangular_unitary_similarity(M, scale):
    M = np.array(M, float)
    T, Q = complex_schur(scale * M)
    assert not np.tril(T, -1).any()
    np.testing.assert_allclose(Q.conj().T @ Q, np.eye(len(M)), rtol=0, atol=1e-14)
    np.testing.assert_allclose(Q @ (T / scale) @ Q.conj().T, M, rtol=0, atol=1e-14 * la.norm(M))


def test_real_eigenvalues_stay_real():
    found, expected = np.diag(complex_schur(RANDOM)[0]), la.eigvals(RANDOM)
    real = [np.sort(values[values.imag == 0].real) for values in (found, expected)]
    assert real[1].size
    np.testing.assert_allclose(*real, rtol=1e-12)
