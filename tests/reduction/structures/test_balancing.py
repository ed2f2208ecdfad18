"""Second-order balancing, and ordinary balancing through a stand-in."""

import warnings

import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor.linalg.matrices import dense
from tests.reduction.structures.models import frequencies, response, spring_network, structure
from tests.support import dense_hankel_values, model_path

REDUCTORS = {
    "position": "SOBTpReductor",
    "velocity": "SOBTvReductor",
    "position-velocity": "SOBTpvReductor",
    "velocity-position": "SOBTvpReductor",
}


def chain():
    M, K = spring_network(0, 20)
    return structure(M, 0.2 * M + 1e-2 * K, K)


@pytest.mark.parametrize("gramians", REDUCTORS)
@pytest.mark.parametrize("name", ["chain", "LF10"])
def test_second_order_balancing_agrees_with_pymor(name, gramians):
    sobt = pytest.importorskip("pymor.reductors.sobt")
    from pymor.models.iosys import SecondOrderModel

    G = chain() if name == "chain" else lsmor.load(model_path("oberwolfach/LF10.mat"))
    theirs = SecondOrderModel.from_matrices(*map(dense, (G.M, G.damping, G.K, G.Bf, G.Cp)))
    expected = getattr(sobt, REDUCTORS[gramians])(theirs).reduce(4).transfer_function
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Second-order balancing gave an unstable model")
        red = lsmor.reduce(G, 8, method="second_order_bt", gramians=gramians)
    w = np.geomspace(0.1, 1e4, 30)
    expected = expected.freq_resp(w)
    np.testing.assert_allclose(response(red.rom, w), expected, atol=1e-6 * abs(expected).max())
    if red.stable:
        worst = la.norm(response(G, w) - expected, 2, axis=(1, 2)).max()
        assert worst <= 1.001 * red.error_estimate


def test_a_free_structure_has_no_gramians():
    M, K = spring_network(0, 20, free=True)
    with pytest.raises(lsmor.UnstableError, match=r"it is free.*band="):
        lsmor.reduce(structure(M, 1e-2 * K, K), 8, method="second_order_bt")


@pytest.fixture(scope="module")
def plate():
    return lsmor.gallery.elastic_block((9, 3, 1), rayleigh=(20, 2e-6))


def worst_error(G, rom, low=0.0):
    w = np.append(frequencies(G.M, G.K, 1e6)[:40], [low, *np.geomspace(10, 1e9, 40)])
    w = w[w >= low]
    return la.norm(response(G, w) - rom.transfer(1j * w), 2, axis=(1, 2)).max()


@pytest.mark.parametrize("target", [{"rtol": 1e-3}, {"order": 10}, {"tol": 1e-9}])
def test_without_a_band_it_is_balanced_truncation_by_one_factorisation(plate, target):
    red = lsmor.reduce(plate, **target)
    assert type(red.rom) is lsmor.System and red.method == "bt" and red.band is None
    assert red.stats["factorizations"] == 1 and red.stable and red.full_order == plate.order
    assert worst_error(plate, red.rom) <= red.error_bound
    assert red.error_bound <= target.get("tol", target.get("rtol", 1) * red.hsv[0])
    assert red.rom.order == target.get("order", red.rom.order)
    np.testing.assert_allclose(red.W.T @ (plate.E @ red.V), np.eye(red.rom.order), atol=1e-7)
    np.testing.assert_allclose(plate.C @ red.V, red.rom.C, atol=1e-9 * abs(red.rom.C).max())


def test_the_hankel_values_are_those_of_the_structure(plate):
    squares, shapes = la.eigh(dense(plate.K), dense(plate.M))
    w, zero = np.diag(np.sqrt(squares)), np.zeros_like(shapes)
    A = np.block([[zero, w], [-w, -np.diag(20 + 2e-6 * squares)]])
    B, C = (plate.Bf.T @ shapes).T, plate.Cp @ shapes / np.sqrt(squares)
    expected = dense_hankel_values(lsmor.System(A, np.vstack([0 * B, B]), np.hstack([C, 0 * C])))
    red = lsmor.balanced_truncation(plate, rtol=1e-4)
    np.testing.assert_allclose(red.hsv[:30], expected[:30], rtol=0, atol=red.prereduction_error)
    np.testing.assert_allclose(red.hsv[:6], expected[:6], rtol=1e-5)


@pytest.mark.parametrize("solver", ["auto", "superlu"])
def test_a_free_structure_keeps_its_rigid_poles(solver):
    """Five ports reach five rigid modes, and the sixth grows out of rounding on the way."""
    G = lsmor.gallery.elastic_block((8, 3, 1), free=True, rayleigh=(0, 2e-6))
    red = lsmor.reduce(G, rtol=1e-3, solver=solver)
    assert red.stats["factorizations"] == 1 and not red.stable and red.band[0] > 0
    assert worst_error(G, red.rom, red.band[0]) <= red.error_bound <= 1e-3 * red.hsv[0]


def test_second_order_balancing_of_a_large_structure_stays_symmetric(plate):
    G = lsmor.SecondOrderSystem(plate.M, plate.damping, plate.K, plate.Bf, plate.Bf.T)
    red = lsmor.reduce(G, 12, method="second_order_bt")
    assert red.stable and red.stats["factorizations"] == 1 and red.rom.order == 12
    assert all(np.array_equal(A, A.T) for A in (red.rom.M, red.rom.damping, red.rom.K))
    assert red.error_estimate / 3 < worst_error(G, red.rom) <= red.error_estimate


@pytest.mark.parametrize("positions", [0, 1])
def test_velocity_outputs_go_through_the_structure_too(positions):
    M, K = spring_network(1, 210)
    G = structure(M, 1e-2 * M + 0.2 * K, K, velocities=True)
    G = lsmor.SecondOrderSystem(G.M, G.damping, G.K, G.Bf, positions * G.Cp, Cv=G.Cv)
    red = lsmor.reduce(G, rtol=1e-3)
    assert red.stats["factorizations"] == 2  # K, and M for the highest frequencies
    w = np.append(frequencies(M, K)[:20], np.geomspace(1e-2, 1e9, 60))
    error = la.norm(response(G, w) - red.rom.transfer(1j * w), 2, axis=(1, 2)).max()
    assert error <= red.error_bound <= 1e-3 * red.hsv[0]


def test_a_penalty_balances_as_a_support_does():
    M, K = map(dense, spring_network(0, 20))
    G = structure(M, 0.2 * M + 1e-2 * K, K)
    held = lsmor.SecondOrderSystem(M[1:, 1:], G.damping[1:, 1:], K[1:, 1:], G.Bf[1:], G.Cp[:, 1:])
    K = K + np.diag(1e36 * np.eye(20)[0])
    penalised = lsmor.SecondOrderSystem(M, 0.2 * M + 1e-2 * K, K, G.Bf, G.Cp)
    roms = [lsmor.reduce(G, 8, method="second_order_bt").rom for G in (held, penalised)]
    expected, found = (response(rom, np.linspace(0, 20, 30)) for rom in roms)
    np.testing.assert_allclose(found, expected, atol=1e-7 * abs(expected).max())


@pytest.mark.parametrize("target", [{"order": 10}, {"rtol": 1e-3}])
@pytest.mark.parametrize("method", ["auto", "spa", "hna"])
def test_an_undamped_structure_is_asked_for_a_band(target, method):
    M, K = spring_network(0, 300)
    G = structure(M, None, K)
    with pytest.raises(lsmor.UnstableError, match=r"no damping.*band="):
        lsmor.reduce(G, method=method, **target)
    assert lsmor.reduce(G, band=(0, 2), **target).rom.order < 100


def test_hardly_damped_high_modes_are_announced_before_the_long_run():
    M, K = spring_network(0, 2000)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(lsmor.LsmorWarning, match=r"very long.*band="):
            lsmor.reduce(structure(M, 1e-2 * M, K), rtol=1e-3)


def test_a_structure_without_loads_is_its_feedthrough():
    M, K = spring_network(0, 10)
    fom = lsmor.SecondOrderSystem(M, 1e-2 * K, K, np.zeros((10, 1)), np.ones(10), 2.0)
    with pytest.warns(lsmor.LsmorWarning, match="capped at 0"):
        red = lsmor.second_order_truncation(fom, 4)
    assert red.stable and red.error_estimate == 0 and red.rom.transfer(1j) == 2
