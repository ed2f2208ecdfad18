"""The projection in discrete time, in a loop and beside unstable poles, against dense solves."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from lsmor import gallery, gates
from lsmor.linalg.matrices import SparsePlusLowRank
from lsmor.pencils.cayley import CayleyPencil
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.updated import UpdatedPencil
from tests.analysis.test_galerkin import graded_rod, projected  # noqa: F401
from tests.support import boundary_points, sampled_error

ROD = graded_rod(0, False, n=450)
POLES = la.eigvalsh(ROD.A.toarray(), ROD.E.toarray())[::-1]


@pytest.fixture(autouse=True)
def _small_counts_as_large(monkeypatch):
    monkeypatch.setattr(gates, "LARGE_ORDER", 0)


def sampled(G, step, implicitness):
    A, E = G.E + (1 - implicitness) * step * G.A, G.E - implicitness * step * G.A
    return lsmor.System(A, step * G.B, G.C, E=E, dt=step)


def modal_hankel_values(G):
    """Those of the stable part, whose Gramians are Cauchy matrices in modal coordinates."""
    poles, modes = la.eigh(G.A.toarray(), G.E.toarray())
    stable = abs(poles) < 1 - 1e-9 if G.discrete else poles < -1e-7
    p, modes = poles[stable], modes[:, stable]
    cauchy = 1 / (1 - np.outer(p, p)) if G.discrete else -1 / np.add.outer(p, p)
    P, Q = (F @ F.T * cauchy for F in (modes.T @ G.B, (G.C @ modes).T))
    return np.sqrt(np.sort(abs(la.eigvals(P @ Q)))[::-1])


def shifted(amount):
    return ROD.replace(A=ROD.A + amount * ROD.E)


@pytest.mark.parametrize(
    "fom, unstable",
    [
        (sampled(ROD, 1e-3, 1), 0),
        (sampled(ROD, 1e-4, 0.5), 0),
        (sampled(ROD, -1.9999 / POLES[-1], 0.3), 0),
        (shifted(100), 3),
        (shifted(-POLES[0]), 1),
        (sampled(shifted(50), 1e-3, 1), 2),
    ],
)
def test_agrees_with_the_modal_gramians(projected, fom, unstable):  # noqa: F811
    result = lsmor.reduce(fom, order=6 + unstable)
    assert result.stats["unstable_poles"] == unstable
    assert projected
    np.testing.assert_allclose(result.hsv[:6], modal_hankel_values(fom)[:6], rtol=1e-7)
    points = boundary_points(fom, high=1e7)[1:]
    assert sampled_error(fom, result.rom, points[points.imag > 0.03]) <= result.error_bound


@pytest.mark.parametrize("pole", [-0.999999, 0.999999, -1.0, -1.001, 1.0, 1.001])
def test_a_faint_mode_at_either_end_of_the_disc_is_seen(pole):
    G = sampled(ROD, 1e-3, 1)
    A, E = sp.block_diag([G.A, [[pole]]]), sp.block_diag([G.E, [[1.0]]])
    B, C = np.vstack([G.B, np.full((1, 2), 1e-5)]), np.hstack([G.C, np.full((3, 1), 1e-3)])
    fom = lsmor.System(A, B, C, E=E, dt=G.dt)
    result = lsmor.reduce(fom, order=6)
    assert result.stats["unstable_poles"] == (abs(pole) >= 1)
    np.testing.assert_allclose(result.hsv[:5], modal_hankel_values(fom)[:5], rtol=1e-6)


def test_the_interval_of_a_discrete_pencil_is_about_right():
    G = sampled(ROD, 1e-4, 0.5)
    slowest, fastest = CayleyPencil(make_pencil(G.A, G.E)).real_spectrum()
    assert slowest == pytest.approx(-5e-5 * POLES[0], rel=0.2)
    assert 1 <= fastest / (-5e-5 * POLES[-1]) <= 2


@pytest.mark.parametrize("seed", range(10))
def test_a_symmetric_update_knows_its_inertia(seed):
    rng = np.random.default_rng(seed)
    A, V = np.diag(rng.uniform(-5, 0.3, 30)), rng.standard_normal((30, 3))
    U = V * rng.uniform(-1, 1, 3)
    pencil = UpdatedPencil(make_pencil(A), U, V, symmetric=True)
    assert pencil.factor(0.0).negative_eigenvalues() == np.sum(la.eigvalsh(A + U @ V.T) > 0)


def looped(G, gain):
    return G.replace(A=SparsePlusLowRank(G.A, -G.B @ np.array(gain), G.C[:2].T))


WINDY, COLLOCATED = graded_rod(4, False, n=450), graded_rod(0, True, n=450)
STREAM = gallery.convection_diffusion(22, 2, 2).replace(E=sp.eye_array(484))
PLATE = gallery.heat_2d(22, 2, 2)
UNSYMMETRIC = {
    "trapezoidal": (sampled(STREAM, 1e-3, 0.5), True),
    "implicit step": (sampled(WINDY, 1e-4, 1), False),
    "index one": (STREAM.replace(E=sp.diags_array(1.0 * (np.arange(484) % 9 > 0))), True),
    "weak loop": (looped(ROD, 3 * np.eye(2)), True),
    "weak loop in the wind": (looped(STREAM, 2 * np.eye(2)), True),
    "collocated loop": (looped(COLLOCATED, 1e4 * np.eye(2)), True),
    "lossless loop": (looped(PLATE.replace(C=PLATE.B.T), [[0, 1e-3], [-1e-3, 0]]), True),
    # Rounding decides whether the projection settles on these two, or ADI runs on.
    "stiff loop in the wind": (looped(WINDY, 3 * np.eye(2)), None),
    "fast lossless loop": (looped(PLATE.replace(C=PLATE.B.T), [[0, 1], [-1, 0]]), None),
    "loop that gains energy": (looped(ROD, 500 * np.eye(2)), False),
}


@pytest.mark.parametrize("name", UNSYMMETRIC)
def test_unsymmetric_pencils_are_projected_if_they_dissipate(projected, name):  # noqa: F811
    fom, dissipative = UNSYMMETRIC[name]
    result, expected = lsmor.reduce(fom, 6), lsmor.reduce(fom, 6, solver="dense")
    assert dissipative in (None, bool(projected))
    np.testing.assert_allclose(result.hsv[:6], expected.hsv[:6], rtol=1e-7)
    points = boundary_points(fom, high=1e7)
    assert sampled_error(fom, result.rom, points) <= result.error_bound


@pytest.mark.parametrize("seed", range(12))
def test_the_least_damping_of_a_loop_is_that_of_its_symmetric_part(seed):
    rng = np.random.default_rng(seed)
    G = WINDY if seed % 2 else ROD
    U, V = rng.standard_normal((2, 450, 2)) * 10 ** rng.uniform(-1.5, 0.3)
    A = G.A.toarray() + U @ V.T
    least = -la.eigvalsh(A + A.T, 2 * G.E.toarray())[-1]
    found = make_pencil(SparsePlusLowRank(G.A, U, V), G.E).least_damping()
    assert found == pytest.approx(max(least, 0), rel=0.2)


def test_a_pole_that_a_loop_makes_unstable_is_kept():
    fom = looped(ROD, -100 * np.eye(2))
    poles = la.eigvals(fom.A.toarray(), fom.E.toarray())
    result = lsmor.reduce(fom, 8)
    assert result.stats["unstable_poles"] == np.sum(poles.real > 0) > 0
    assert np.linalg.eigvals(result.rom.A).real.max() == pytest.approx(poles.real.max())
