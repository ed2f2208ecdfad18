import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor.io import modal_form
from tests.support import dense_transfer

BLOCKS = {
    "distinct": (np.diag(-np.geomspace(1, 1e4, 8)), 8),
    "repeated": (np.diag([-1.0, -1, -1, -2, -2, -3, -3, -3]), 8),
    "lossless": (la.block_diag(*([[0, w], [-w, 0]] for w in (1, 2, 3, 40))), 16),
    "defective": (np.diag([-1.0, -1, -1, -2, -3, -4, -5, -6]) + np.diag([1, 1] + [0] * 5, 1), 14),
}


def mixed(A):
    rng = np.random.default_rng(0)
    Q = la.qr(rng.standard_normal(A.shape))[0]
    return lsmor.System(Q @ A @ Q.T, *(rng.standard_normal(size) for size in ((8, 2), (3, 8))))


@pytest.mark.parametrize("name", BLOCKS)
def test_blocks_are_as_small_as_is_safe(name):
    G = mixed(BLOCKS[name][0])
    modal, points = modal_form.sparsest(G, 1e-11), 0.01 + 1j * np.geomspace(1e-2, 1e4, 30)
    assert np.count_nonzero(modal.A) <= BLOCKS[name][1]
    assert modal.A.diagonal().max() <= 0
    np.testing.assert_allclose(dense_transfer(modal, points), dense_transfer(G, points), rtol=1e-9)


def test_a_form_with_another_response_is_not_used(monkeypatch):
    G, exact = mixed(BLOCKS["distinct"][0]), modal_form.standard_form
    monkeypatch.setattr(modal_form, "standard_form", lambda part: exact(part) * (1 + 1e-6))
    assert modal_form.sparsest(G, 1e-9) is G
