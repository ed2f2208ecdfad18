import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lsmor
from lsmor.pencils.factory import make_pencil
from lsmor.solvers import multifrontal
from lsmor.solvers.backend import Breakdown
from lsmor.solvers.fronts import MOST_PIVOTS, is_plane, plan_fronts, widest_cut
from lsmor.solvers.multifrontal import Multifrontal
from lsmor.solvers.pattern import JointPattern
from lsmor.solvers.updates import STRIP

WIND = lsmor.gallery.convection_diffusion(142)
N = 142**2


@pytest.fixture
def automatic(request):
    if request.config.getoption("--superlu"):
        pytest.skip("the multifrontal LU runs only ahead of rslab")


def backend_of(A, E=None):
    pattern = JointPattern.of(-sp.csr_array(A), sp.eye_array(A.shape[0]) if E is None else E)
    return Multifrontal(pattern, plan_fronts(pattern.stiffness))


def assert_solves(backend, M, shift, width, rng):
    R = rng.standard_normal((len(M), width)).astype(M.dtype)
    factor = backend.factor([1.0, shift])
    for trans in (False, True):
        expected = np.linalg.solve(M.T if trans else M, R)
        np.testing.assert_allclose(
            factor.solve(R, trans), expected, atol=1e-13 * abs(expected).max()
        )


@given(
    n=st.integers(1, 120),
    density=st.sampled_from([0, 0.005, 0.02, 0.1, 1]),
    shift=st.sampled_from([0.0, 1.5, 1 + 2j]),
    width=st.sampled_from([1, 2, 3, 8, 13]),
    symmetric=st.booleans(),
    seed=st.integers(0, 100),
)
def test_any_pattern_agrees_with_dense(n, density, shift, width, symmetric, seed):
    rng = np.random.default_rng(seed)
    A, E = (sp.random_array((n, n), density=density, rng=rng) for _ in "AE")
    A, E = (M + M.T if symmetric else M for M in (A, E))
    A -= sp.diags_array(A.sum(axis=1) + 3 * E.sum(axis=1) + 1)
    assert_solves(backend_of(A, E), (shift * E - A).toarray(), shift, width, rng)


@pytest.mark.parametrize("shift", [2.0, 2 + 30j])
def test_a_front_too_long_for_one_panel_is_split(shift):
    A = lsmor.gallery.convection_diffusion(50).A
    backend = backend_of(A)
    assert np.diff(backend.fronts.pivots).max() == MOST_PIVOTS
    assert_solves(backend, shift * np.eye(2500) - A.toarray(), shift, 3, np.random.default_rng(0))


@pytest.mark.parametrize("shift", [2.0, 2 + 30j])
def test_a_symmetric_update_of_several_strips(shift):
    A = lsmor.gallery.heat_3d(14).A
    backend = backend_of(A)
    assert backend._updates.orders.max() > 2 * STRIP
    assert_solves(backend, shift * np.eye(2744) - A.toarray(), shift, 5, np.random.default_rng(0))


@pytest.mark.parametrize("cores", [1, 3, 16])
def test_subtrees_may_be_factored_in_any_order(monkeypatch, cores):
    monkeypatch.setattr(multifrontal, "cores", lambda: cores)
    parts = lsmor.gallery.convection_diffusion(30).A, lsmor.gallery.heat_3d(6).A, -np.eye(9)
    A = sp.block_diag(parts, format="csr")
    backend, M = backend_of(A), np.eye(A.shape[0]) - A.toarray()
    assert len(backend._subtrees) >= cores
    backend._subtrees.reverse()
    assert_solves(backend, M, 1.0, 2, np.random.default_rng(0))


def test_pivots_tell_whether_a_symmetric_matrix_is_definite():
    A = lsmor.gallery.heat_2d(12).A
    slowest, backend = np.linalg.eigvalsh(A.toarray())[-1], backend_of(A)
    assert backend.factor([1.0, float(0.999 * slowest)]).positive_definite() is True
    assert backend.factor([1.0, float(1.001 * slowest)]).positive_definite() is False
    assert backend_of(sp.triu(A)).factor([1.0, 0.0]).positive_definite() is None


def test_a_zero_pivot_is_a_breakdown():
    with pytest.raises(Breakdown):
        backend_of(np.array([[1.0, 2], [3, 1]])).factor([1.0, 1.0])


def test_only_plane_meshes_have_small_fronts():
    hub = sp.lil_array(WIND.A)
    hub[0, ::50] = hub[::50, 0] = 1
    assert is_plane(widest_cut(sp.csr_array(WIND.A)), N)
    for M in (lsmor.gallery.heat_3d(28).A, hub, sp.triu(WIND.A)):
        assert not is_plane(widest_cut(sp.csr_array(M)), M.shape[0])


@pytest.mark.parametrize("pivot", [0, 1e-15, 1e-9, 1e-3])
def test_a_matrix_that_needs_pivoting_is_solved_all_the_same(automatic, pivot):
    A = sp.csr_array(WIND.A - sp.diags_array(WIND.A.diagonal()))
    A = A / abs(A).max() - sp.eye_array(N) + sp.kron(sp.eye_array(N // 2), [[0, 9], [5, 0]])
    pencil, shift = make_pencil(A), pivot - 1.0
    R = np.random.default_rng(0).standard_normal((N, 2))
    X = pencil.factor(shift).solve(R)
    np.testing.assert_allclose(shift * X - A @ X, R, atol=1e-11)
    assert (pencil.work.solver == "multifrontal") == (pivot > 1e-12)


def test_a_reduction_agrees_with_one_on_rslab(automatic):
    ours, theirs = (lsmor.reduce(WIND, order=12, solver=name) for name in ("auto", "rslab"))
    assert (ours.stats["solver"], theirs.stats["solver"]) == ("multifrontal", "rslab lu")
    assert ours.stats["fallbacks"] == 0
    np.testing.assert_allclose(ours.hsv[:12], theirs.hsv[:12], rtol=1e-8)


@pytest.mark.parametrize("build, size", [(lsmor.gallery.heat_2d, 142), (lsmor.gallery.heat_3d, 21)])
def test_a_symmetric_reduction_agrees_with_one_on_rslab(automatic, build, size):
    ours, theirs = (
        lsmor.reduce(build(size, 3, 3), order=12, solver=name) for name in ("auto", "rslab")
    )
    assert (ours.stats["solver"], ours.stats["fallbacks"]) == ("multifrontal", 0)
    np.testing.assert_allclose(ours.hsv[:12], theirs.hsv[:12], rtol=1e-8)


@pytest.mark.parametrize("scale, damped", [(0.9, True), (1.1, False)])
def test_damping_is_checked_on_borrowed_fronts(automatic, scale, damped):
    least = -sp.linalg.eigsh(sp.csc_array(WIND.A + WIND.A.T) / 2, 1, sigma=0)[0][0]
    pencil = make_pencil(WIND.A + scale * least * sp.eye_array(N))
    assert pencil.least_damping() == pytest.approx((1 - scale) * least * damped, rel=0.2)
