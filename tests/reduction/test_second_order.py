import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from lsmor.linalg.matrices import dense
from tests.realization.twins import spring_chain
from tests.reduction.structures.models import spring_network, structure
from tests.support import model_path, random_system, sampled_error

AXIS = 1j * np.geomspace(10, 2e5, 300)


def gyroscopic(inputs, outputs):
    rng, chain = np.random.default_rng(0), spring_chain(40, 1, 1)
    skew = sp.diags_array([0.2, -0.2], offsets=[1, -1], shape=(40, 40))
    B, (C, Cv) = rng.standard_normal((40, inputs)), rng.standard_normal((2, outputs, 40))
    D = np.ones((outputs, inputs))
    return lsmor.SecondOrderSystem(chain.M, chain.damping + skew, chain.K, B, C, D, Cv=Cv)


def value_and_slope(system, s):
    R = np.linalg.inv(s * dense(system.E) - dense(system.A))
    return system.C @ R @ system.B + system.D, system.C @ R @ system.E @ R @ system.B


@pytest.mark.parametrize("ports", [(2, 3), (3, 2)])
def test_moments_match(ports):
    fom = gyroscopic(*ports)
    red = lsmor.reduce(fom, method="second_order", points=[0, 0, 0.5j, 0.5j])
    assert type(red.rom) is lsmor.SecondOrderSystem and red.rom.degrees_of_freedom == 12
    for s in (0, 0.5j):
        np.testing.assert_allclose(value_and_slope(red.rom, s), value_and_slope(fom, s), rtol=1e-7)
    for name in "AE":
        projected = red.W.T @ (getattr(fom, name) @ red.V)
        np.testing.assert_allclose(projected, getattr(red.rom, name), atol=1e-12)


@pytest.mark.parametrize("n", [60, 400])
def test_a_tolerance_is_met_by_a_passive_model(n):
    fom = spring_chain(n)
    fom = lsmor.SecondOrderSystem(fom.M, fom.damping, fom.K, fom.Bf, Cv=fom.Bf.T)
    red = lsmor.second_order_krylov(fom, rtol=1e-3)
    assert red.converged and red.stable and red.rom.order < min(fom.order, 150)
    assert sampled_error(fom, red.rom, AXIS) <= 1e-3 * abs(fom.transfer(AXIS)).max()
    for M in (red.rom.M, red.rom.damping, red.rom.K):
        assert np.array_equal(M, M.T) and np.linalg.eigvalsh(M)[0] > 0


def test_the_units_of_the_coordinates_do_not_matter():
    tidy = spring_chain(30)
    S = sp.diags_array(10 ** np.random.default_rng(0).uniform(-9, 9, 30))
    matrices = (S @ M @ S for M in (tidy.M, tidy.damping, tidy.K))
    odd = lsmor.SecondOrderSystem(*matrices, S @ tidy.Bf, tidy.Cp @ S)
    found, expected = (lsmor.second_order_krylov(G, points=[0, 3e3j, 1e4j]) for G in (odd, tidy))
    np.testing.assert_allclose(found.rom.transfer(AXIS), expected.rom.transfer(AXIS), rtol=1e-7)


def test_an_odd_order_is_lowered():
    with pytest.warns(lsmor.LsmorWarning, match="8, not 9"):
        assert lsmor.second_order_krylov(spring_chain(30), 9).rom.degrees_of_freedom == 4


def test_order_zero_leaves_the_feedthrough():
    rom = lsmor.second_order_krylov(gyroscopic(1, 1), 0).rom
    assert rom.order == 0 and rom.D == 1


@pytest.mark.filterwarnings("ignore:The reduced model is not stable")
def test_an_undamped_structure():
    chain = spring_chain(30, 1, 1)
    fom = lsmor.SecondOrderSystem(chain.M, None, chain.K, chain.Bf, chain.Cp)
    red = lsmor.second_order_krylov(fom, points=[0] * 6)
    assert red.rom.degrees_of_freedom == 3 and not red.rom.damping.any()
    np.testing.assert_allclose(red.rom.transfer(0.003j), fom.transfer(0.003j), rtol=1e-8)


@pytest.mark.parametrize("method", ["bt", "spa", "hna", "irka", "krylov", "second_order"])
def test_the_beam_by_every_method(method):
    fom = lsmor.load(model_path("oberwolfach/LF10.mat"))
    points = 1j * np.geomspace(1, 1e6, 300)
    red = lsmor.reduce(fom, 12, method=method)
    assert sampled_error(fom, red.rom, points) < 1e-2 * abs(fom.transfer(points)).max()


@pytest.mark.parametrize(
    "system, options, message",
    [
        (random_system(0), {"order": 4}, "needs a SecondOrderSystem"),
        (spring_chain(4), {"points": [np.inf]}, "finite points"),
        (spring_chain(4), {}, "exactly one"),
    ],
)
def test_what_the_method_cannot_take(system, options, message):
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.second_order_krylov(system, **options)


@pytest.mark.parametrize("seed", range(6))
def test_a_rigid_mode_is_not_stable_however_it_rounds(seed):
    M, K = spring_network(seed, 6, free=True)
    fom = structure(M, 0.1 * M + 1e-3 * K, K)
    with pytest.warns(lsmor.LsmorWarning, match="not stable"):
        red = lsmor.second_order_krylov(fom, points=[1j, 9j, 20j])
    assert red.rom.order == fom.order and not red.stable


@pytest.mark.parametrize(
    "method, options", [("second_order", {"points": [1j]}), ("second_order_bt", {"order": 4})]
)
def test_the_sign_of_the_equations_does_not_decide_stability(method, options):
    M, K = spring_network(0, 10)
    fom = lsmor.SecondOrderSystem(-M, -1e-2 * K, -K, -np.eye(10, 1), np.eye(1, 10))
    red = lsmor.reduce(fom, method=method, **options)
    assert red.stable and la.eigvals(red.rom.A, red.rom.E).real.max() < 0


def test_a_structure_without_unknowns_is_returned_as_it_is():
    none = np.zeros((0, 0))
    fom = lsmor.SecondOrderSystem(none, none, none, np.zeros((0, 1)), np.zeros((1, 0)), 2.0)
    assert lsmor.second_order_krylov(fom, 2).rom is fom
