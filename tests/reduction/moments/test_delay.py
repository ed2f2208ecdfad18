import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor.linalg.matrices import SparsePlusLowRank, dense
from lsmor.reduction.moments import DelayLaw
from tests.reduction.moments.test_families import assert_interpolates
from tests.support import random_system, sampled_error

AXIS = 1j * np.append(0, np.geomspace(0.01, 1000, 600))
SCALAR = DelayLaw(1, 1, delay=1, filters=20)
ROUGH_RING = pytest.mark.filterwarnings("ignore:The ring form adds")


def unstable_law(inputs=1, filters=6):
    G = random_system(0, 10, inputs)
    return DelayLaw(G.A + np.eye(10), G.B, 0.5, filters)


@pytest.mark.parametrize(("filters", "error"), [(5, 0.56), (20, 0.27), (80, 0.14)])
def test_the_chain_converges_slowly(filters, error):
    law = DelayLaw(1, 1, 1, filters)
    assert np.abs(law.system.transfer(AXIS) - law.exact(AXIS)).max() == pytest.approx(
        error, abs=5e-3
    )


def test_exact_function_and_chain_have_their_closed_forms():
    law, s = unstable_law(2), 0.3 + 2j
    M = s * np.eye(10) - law.A
    lag = np.linalg.matrix_power(la.inv(np.eye(10) + M * 0.5 / 6), 6)
    np.testing.assert_allclose(law.exact(s), (np.eye(10) - la.expm(-0.5 * M)) @ la.solve(M, law.B))
    np.testing.assert_allclose(law.system.transfer(s), (np.eye(10) - lag) @ la.solve(M, law.B))
    assert SCALAR.exact(1.0) == pytest.approx(1.0)  # the pole of A cancels


@pytest.mark.parametrize("points", [[0], [0, 30j, 200], [0, 0, 0, 0], [0, 20, 100]])
def test_default_gain_keeps_the_chain_near_the_law_between_the_points(points):
    plant = lsmor.gallery.heat_2d(6, inputs=1)
    law, s = DelayLaw(plant.A + 25 * np.eye(36), plant.B, 0.1, 10), 3 * AXIS[::4]
    result = law.reduce_blocks(points)
    assert_interpolates(law.system, result.rom, points)
    assert sampled_error(law.system, result.rom, s) < 0.25 * la.norm(law.system.transfer(0))


def test_a_gain_that_each_filter_amplifies_warns():
    plant = lsmor.gallery.heat_2d(6, inputs=1)
    with pytest.warns(lsmor.LsmorWarning, match="amplifies"):
        DelayLaw(plant.A, plant.B, 0.1, 10).reduce_blocks([0] * 4, poles=[-200] * 4)


@pytest.mark.filterwarnings("ignore:Between the points")
@pytest.mark.parametrize("inputs", [1, 2])
@pytest.mark.parametrize("choice", ["stable", "poles"])
def test_reduced_blocks_interpolate_and_keep_the_chain(inputs, choice):
    law, points, size = unstable_law(inputs), [0.0, 0.0, 2j], 4 * inputs
    poles = -np.linspace(8, 15, size) if choice == "poles" else None
    result = law.reduce_blocks(points, poles=poles, solver="superlu")
    assert result.stable and result.stats["factorizations"] == 2
    assert_interpolates(law.system, result.rom, points)
    link = result.gain @ result.generator.L
    expected = np.kron(np.eye(6), result.generator.S - link) + np.kron(np.eye(6, k=1), link)
    np.testing.assert_array_equal(result.rom.A, expected)
    np.testing.assert_array_equal(
        result.rom.B, np.vstack([np.zeros((5 * size, inputs)), result.gain])
    )


def test_a_low_rank_term_in_a_changes_nothing():
    G = lsmor.gallery.heat_2d(4, 1, 1)
    A = SparsePlusLowRank(G.A, G.B, G.C.T)
    laws = [DelayLaw(M, G.B, 0.1, 4) for M in (A, dense(A))]
    np.testing.assert_allclose(*(law.system.transfer(3j) for law in laws))
    np.testing.assert_allclose(*(law.reduce_blocks([0, 9]).rom.transfer(3j) for law in laws))


def test_first_step_is_exact_for_a_scalar_law_and_two_filters_lose_nothing_in_the_ring():
    result = SCALAR.reduce_filters(2)
    np.testing.assert_allclose(result.chain.rom.transfer(AXIS), SCALAR.system.transfer(AXIS))
    expected = lsmor.reduce(SCALAR.system, 2).rom.transfer(AXIS)
    np.testing.assert_allclose(result.rom.transfer(AXIS), expected, atol=1e-5)


@ROUGH_RING
@pytest.mark.parametrize(
    ("law", "count", "given"),
    [
        (SCALAR, 1, {}),
        (SCALAR, 4, {}),
        (SCALAR, 3, {"center": -6.0}),
        (SCALAR, 3, {"corner": 0.5, "point": 1.0, "gain": 18.0}),
        (SCALAR, 4, {"center": -4.0, "corner": 0.003}),
        (unstable_law(), 3, {}),
        (unstable_law(2), 2, {}),
    ],
)
def test_ring_is_stable_interpolates_and_has_the_pattern(law, count, given):
    result, identity = law.reduce_filters(count, **given), np.eye(law.B.shape[1])
    center, corner, g = result.center, result.corner, result.chain.gain[0, 0]
    assert (center, corner, g) == tuple(
        given.get(k, v) for k, v in (("center", center), ("corner", corner), ("gain", g))
    )
    ring = center * np.eye(count) + g * np.eye(count, k=1) - corner * np.eye(count, k=1 - count)
    np.testing.assert_array_equal(result.rom.A, np.kron(ring, identity))
    assert result.stable and la.eigvals(ring).real.max() < 0
    assert_interpolates(law.system, result.chain.rom, [given.get("point", 0.0)])
    assert_interpolates(result.truncation.rom, result.rom, [center] * count)
    errors = result.rom.transfer(AXIS) - result.truncation.rom.transfer(AXIS)
    peak = np.linalg.norm(errors, 2, axis=(1, 2)).max()
    assert result.ring_error == pytest.approx(peak, rel=0.02, abs=1e-9)


def test_poor_and_unstable_rings_warn():
    with pytest.warns(lsmor.LsmorWarning, match="ring form adds"):
        SCALAR.reduce_filters(6)
    with pytest.warns(lsmor.LsmorWarning, match="not stable"):
        assert not SCALAR.reduce_filters(3, center=1.0, corner=0.1).stable


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DelayLaw(1, 1, 0, 5), "delay"),
        (lambda: DelayLaw(1, 1, 1, 0), "filters"),
        (lambda: SCALAR.exact("x"), "must be a number"),
        (lambda: SCALAR.reduce_filters(21), "only 20"),
        (lambda: SCALAR.reduce_filters(2, point=1j), "real number"),
        (lambda: SCALAR.reduce_filters(2, gain=-1.0), "must be negative"),
        (lambda: SCALAR.reduce_filters(3, center=1.0), "No stable ring"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(lsmor.InputError, match=message):
        call()


def test_too_few_filters_for_a_stable_chain_give_a_warning():
    with pytest.warns(lsmor.LsmorWarning, match="more than 5 filters"):
        law = lsmor.moments.DelayLaw(2.5, 1, delay=2, filters=3)
    assert law.system.A.diagonal().max() > 0


@ROUGH_RING
@pytest.mark.parametrize("law", [SCALAR, unstable_law()])
def test_a_run_of_the_truncation_is_measured_against_the_chain(law):
    result, t = law.reduce_filters(2), np.linspace(0, 2, 50)
    run = result.truncation.simulate(t, [1.0])
    chain = lsmor.forced_response(result.chain.rom, t, np.ones((50, 1))).outputs
    error = np.abs(run.outputs - chain).max(axis=0)
    assert np.all((error <= run.error) & (run.error <= 1.1 * error))
