"""The first stage for dissipative models proves its error, here against dense solves."""

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor import System, gallery, gates
from lsmor.policy import Policy
from lsmor.progress import ignore
from lsmor.realization.realize import realize
from lsmor.reduction.dissipative import bound, stage
from lsmor.reduction.target import Target
from tests.reduction.circuits.networks import peak
from tests.support import dense_transfer

SPARSE = Policy("auto", "low rank")


@pytest.fixture(autouse=True)
def _every_model_is_large(monkeypatch):
    monkeypatch.setattr(gates, "LARGE_ORDER", 100)


def patchwork(seed, contrast, wind=0.0, size=15):
    """Random conductances and capacities on a grid, with a few ports, some of them shared."""
    rng, n = np.random.default_rng(seed), size * size
    line, same = (
        sp.eye_array(size - 1, size) - sp.eye_array(size - 1, size, k=1),
        sp.eye_array(size),
    )
    N = sp.vstack([sp.kron(line, same), sp.kron(same, line), sp.eye_array(3, n)])
    K = N.T @ sp.diags_array(contrast ** rng.random(N.shape[0])) @ N
    drift = wind * contrast**0.5 * sp.eye_array(n, k=1)
    B, C = np.eye(n)[:, rng.choice(n, 2)], np.eye(n)[rng.choice(n, 2)] * 1e3
    E = sp.diags_array(1e-7 * contrast ** (rng.random(n) / 2))
    return System(drift - drift.T - K, B, B.T if seed % 2 else np.vstack([C, B.T[:1]]), E=E)


def first_stage(G, rtol, policy=SPARSE):
    return stage.certified(realize(G, policy), Target(rtol=rtol), ignore)


@pytest.mark.parametrize("wind", [0.0, 0.5])
@pytest.mark.parametrize("contrast", [1.0, 1e3, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_holds_and_is_sharp(seed, contrast, wind):
    G, rtol = patchwork(seed, contrast, wind), 10.0 ** -(2 + 2 * seed)
    small = first_stage(G, rtol).model
    points = 1j * np.append(0, np.geomspace(1, 1e16, 50))
    exact = dense_transfer(G, points)
    error = peak(exact - dense_transfer(small.without_mass(), points))
    assert small.pencil.n < G.order and error <= small.error <= 0.3 * rtol * peak(exact)
    red = lsmor.reduce(G, rtol=rtol, method="bt", solver=SPARSE)
    assert peak(exact - dense_transfer(red.rom, points)) <= red.error_bound <= rtol * red.hsv[0]
    np.testing.assert_allclose(red.W.T @ (G.E @ red.V), np.eye(red.rom.order), atol=1e-6)


@pytest.mark.parametrize(
    "G", [gallery.board(12, 4, 8), gallery.convection_diffusion(30)], ids=["board", "wind"]
)
@pytest.mark.parametrize("solver", [SPARSE, "amg"])
def test_it_is_about_as_good_as_adi(G, solver, monkeypatch):
    red = lsmor.reduce(G, rtol=1e-4, solver=solver)
    monkeypatch.setattr(stage, "certified", lambda *_: None)
    adi = lsmor.reduce(G, rtol=1e-4, solver=SPARSE)
    assert red.stats["surrogate_order"] and "surrogate_order" not in adi.stats
    assert red.error_bound <= 2 * adi.error_bound and red.rom.order <= 1.1 * adi.rom.order
    k = red.rom.order
    assert np.abs(red.hsv[:k] - adi.hsv[:k]).max() <= red.prereduction_error


@pytest.mark.parametrize("seed", range(5))
def test_samples_bound_the_peak_of_real_poles(seed):
    rng, model = np.random.default_rng(seed), object.__new__(bound.ResidualModel)
    model.times, model._K = np.sort(10 ** rng.uniform(-6, 3, 12)), None
    model.B, model._slope, model._constant = (
        rng.standard_normal(s) for s in ((12, 2), (3, 12), (3, 2))
    )
    true = peak(model.at(np.geomspace(1e-9, 1e12, 3000)))
    assert true <= model._peak_of_real_poles() <= 1.2 * true


def test_a_planted_early_stop_shows_in_the_bound(monkeypatch):
    """The samples are made to look converged, and the proof must not believe them."""
    G, measured = gallery.board(12, 4, 8), stage._Growth._measured
    monkeypatch.setattr(stage._Growth, "_measured", lambda *a: measured(*a)._replace(error=0.0))
    red = lsmor.reduce(G, rtol=1e-4, solver=SPARSE)
    assert lsmor.hinf_norm(G - red.rom) <= red.error_bound <= 1e-4 * red.hsv[0]


def test_the_steady_state_stays_exact():
    G = gallery.board(12, 4, 8)
    red = lsmor.reduce(G, rtol=1e-2, method="spa", solver=SPARSE)
    np.testing.assert_allclose(red.rom.transfer(0), G.transfer(0), rtol=1e-9)


@pytest.mark.parametrize("growth", [30.0, 19.0])
def test_a_model_that_does_not_dissipate_takes_adi(growth):
    G = gallery.heat_2d(20, 1, 1)
    G = G.replace(
        A=G.A + growth * sp.eye_array(400) + 300 * (growth < 20) * sp.eye_array(400, k=230)
    )
    assert first_stage(G, 1e-3) is None
    red = lsmor.reduce(G, rtol=1e-3, solver=SPARSE)
    assert lsmor.hinf_norm(G - red.rom) <= red.error_bound


def test_a_basis_that_cannot_fit_is_refused_before_any_solve(monkeypatch):
    monkeypatch.setattr("lsmor.linalg.partition.free_bytes", lambda: 1e5)
    monkeypatch.setattr(stage, "_Growth", None)
    with pytest.raises(MemoryError, match="fewer inputs"):
        lsmor.reduce(gallery.board(12, 4, 8), rtol=1e-3, solver=SPARSE)
