import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor.linalg.definite import is_clearly_definite

LINE = sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(75, 75))
MASS = sp.csr_array(sp.kron(LINE, LINE))
N = MASS.shape[0]


def with_block(coupling):
    """Two of the states are replaced by a pair whose least eigenvalue is 1 − coupling."""
    return sp.block_diag([MASS[2:, 2:], [[1, coupling], [coupling, 1]]], format="csr")


def test_a_mass_matrix_passes_in_any_units():
    units = sp.diags_array(10 ** np.random.default_rng(0).uniform(-20, 20, N))
    assert is_clearly_definite(MASS)
    assert is_clearly_definite(sp.csr_array(units @ MASS @ units))


@pytest.mark.parametrize("margin, definite", [(1e-4, True), (0, False), (-1e-4, False)])
def test_a_dominant_diagonal_is_enough(margin, definite):
    ring = 2 * sp.eye_array(N) - sum(sp.eye_array(N, k=k) for k in (1, -1, N - 1, 1 - N))
    assert is_clearly_definite(sp.csr_array(ring + margin * sp.eye_array(N))) == definite


@pytest.mark.parametrize("coupling", [1 - 1e-15, 1, 1 + 1e-9, 1.01, 3])
def test_one_bad_eigenvalue_among_thousands_is_noticed(coupling):
    assert not is_clearly_definite(with_block(coupling))


def test_a_reduction_factors_no_mass_matrix_and_finds_the_same_values(monkeypatch):
    G = lsmor.gallery.heat_2d(75, 2, 2).replace(E=MASS)
    quick = lsmor.reduce(G, 8)
    monkeypatch.setattr("lsmor.pencils.explicit.is_clearly_definite", lambda _: False)
    factored = lsmor.reduce(G, 8)
    assert quick.stats["factorizations"] < factored.stats["factorizations"]
    np.testing.assert_allclose(quick.hsv[:8], factored.hsv[:8], rtol=1e-9)
