import warnings

import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor import Interconnection, System
from lsmor.gallery import coupled_heat, elastic_masses, pipeline_network
from tests.reduction.networks.models import (
    dense_structured_values,
    error,
    random_network,
    with_algebraic_states,
)
from tests.support import (
    boundary_points,
    dense_gramian,
    random_system,
    standard_form,
    with_mass,
)

POINTS = np.array([0.2j, 1.5 + 1j, 30j])


def assert_same_transfer(first, second, rtol=1e-8):
    expected = second.transfer(POINTS)
    assert np.abs(first.transfer(POINTS) - expected).max() <= rtol * np.abs(expected).max()


@pytest.mark.parametrize("mass", [False, True])
@pytest.mark.parametrize("dt", [0.0, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_values_agree_with_dense_gramians(seed, dt, mass):
    net = random_network(seed, coupling=0.5, dt=dt, mass=mass)
    result = lsmor.reduce(net, order=net.order)
    for found, expected in zip(result.hsv, dense_structured_values(net), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)
    assert_same_transfer(result.rom, net)


@pytest.mark.parametrize("mass", [False, True])
def test_low_rank_values_agree_with_dense_gramians(mass):
    net = coupled_heat(14, 2)
    if mass:
        net = net.replace(subsystems=[with_mass(net[0], symmetric=False), net[1]])
    result = lsmor.reduce(net, order=10, solver="rslab")
    assert result.stats["factorizations"] > 3
    for found, expected in zip(result.hsv, dense_structured_values(net), strict=True):
        np.testing.assert_allclose(found[:5], expected[:5], rtol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_coordinates_and_units_of_the_parts_do_not_matter(seed):
    net, rng = random_network(seed), np.random.default_rng(seed)

    def moved(G):
        units = 10.0 ** rng.integers(-4, 5)
        L, T = np.eye(G.order) + 0.3 * rng.standard_normal((2, G.order, G.order))
        return System(L @ G.A @ T * units, L @ G.B, G.C @ T * units, G.D, L @ T * units)

    other = Interconnection([moved(G) for G in net.subsystems], moved(net.network))
    first, second = lsmor.reduce(net, order=11), lsmor.reduce(other, order=11)
    for a, b in zip(first.hsv, second.hsv, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-6)
    assert_same_transfer(first.rom, second.rom)


@pytest.mark.parametrize("size", [{"order": 5}, {"tol": 1e-2}, {"rtol": 1e-3}])
def test_one_subsystem_is_balanced_truncation(size):
    G = random_system(0)
    net = Interconnection.from_matrices([G], np.zeros((2, 3)), np.eye(2), np.eye(3))
    found, expected = lsmor.reduce(net, **size), lsmor.reduce(G, **size)
    np.testing.assert_allclose(found.hsv[0], expected.hsv, rtol=1e-8)
    assert found.error_bound == pytest.approx(expected.error_bound)
    assert_same_transfer(found.rom[0], expected.rom)


@pytest.mark.parametrize("projection", ["sr", "bfsr"])
def test_parts_rewired_by_hand_are_the_projected_whole(projection):
    net, k = elastic_masses(10), 10
    result = lsmor.reduce(net, order={"right": 4, "left": 6}, projection=projection)
    assert (result.rom.orders, result.rom.names) == ([6, 4], net.names)
    K = np.array([[0, 0], [-k, k], [k, -k]])
    for s in POINTS:
        G = la.block_diag(*(part.transfer(s) for part in result.rom.subsystems))
        np.testing.assert_allclose(la.solve(np.eye(2) - G @ K, G[:, :1]), result.rom.transfer(s))
    G, V, W = net.closed(), result.V, result.W
    np.testing.assert_allclose(W.T @ V, np.eye(10), atol=1e-12)
    assert_same_transfer(System(W.T @ G.A @ V, W.T @ G.B, G.C @ V), result.rom)


def test_a_total_keeps_the_largest_values_and_counts_the_network():
    net = random_network(1)
    result = lsmor.reduce(net, order=9)
    assert result.rom.order == 9
    assert result.rom.network is net.network
    cut = np.sort(np.concatenate(result.hsv))[-7]
    assert result.rom.orders == [np.sum(values >= cut) for values in result.hsv]


def test_order_zero_leaves_the_feedthrough():
    net = random_network(2)
    part = lsmor.reduce(net, order=[5, 0, 3]).rom[1]
    assert part.order == 0
    np.testing.assert_array_equal(part.D, net[1].D)


def test_static_and_unconnected_parts():
    G, gain = random_system(0, 6, 1, 1), System.from_gain(2.0)
    K = [[0, 1, 0], [0, 0, 0], [0, 0, 0]]
    net = Interconnection.from_matrices([G, gain, G], K, [0, 1, 0], [1, 0, 1])
    result = lsmor.reduce(net, order=4)
    assert result.rom.orders == [4, 0, 0]
    assert_same_transfer(result.rom, lsmor.reduce(2 * G, order=4).rom)
    with pytest.warns(lsmor.LsmorWarning, match="Subsystem 'G3'.*capped at 0"):
        lsmor.reduce(net, order=[4, 0, 2])
    with pytest.warns(lsmor.LsmorWarning, match="capped at 6"):
        lsmor.reduce(net, order=9)
    static = Interconnection.from_matrices([gain], 0.1, 1, 1)
    assert lsmor.reduce(static, tol=1e-3).rom.order == 0


def test_algebraic_states_are_eliminated():
    net = random_network(3, mass=True)
    parts = [with_algebraic_states(G) for G in net.subsystems]
    descriptor = Interconnection(parts, with_algebraic_states(net.network))
    found, expected = (lsmor.reduce(model, order=[4, 0, 2]) for model in (descriptor, net))
    for a, b in zip(found.hsv, expected.hsv, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-7)
    assert_same_transfer(found.rom, expected.rom)
    assert found.V.shape == (descriptor.order, found.rom.order)


def test_an_unstable_part_in_a_stable_loop():
    plant = System.from_gain(0.0) + System(np.diag([1.0, -20, -40]), np.ones(3), [1, 0.1, 0.1])
    sensor = System(np.diag([-50.0, -90]), [50, 1], [1, 1])
    net = Interconnection.from_matrices([plant, sensor], [[0, -4], [1, 0]], [1, 0], [1, 0])
    result = lsmor.reduce(net, order=[2, 1])
    assert result.stable
    assert error(net, result) < 1e-3
    assert la.eigvals(result.rom[0].A).real.max() == pytest.approx(1, rel=1e-2)
    with pytest.raises(lsmor.UnstableError):
        lsmor.reduce(net.replace(subsystems={"G2": 0.1 * sensor}), order=3)


def test_an_unstable_result_warns():
    seen = set()
    for orders in np.ndindex(5, 5):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = lsmor.reduce(elastic_masses(), order=orders)
        stable = bool(np.all(np.linalg.eigvals(result.rom.closed().A).real < 0))
        assert result.stable == stable == (not caught)
        seen.add(stable)
    assert seen == {True, False}


@pytest.mark.parametrize("tol", [1.0, 0.1, 1e-2, 1e-4])
@pytest.mark.parametrize(
    "build", [elastic_masses, lambda: pipeline_network(10), lambda: random_network(4, dt=1.0)]
)
def test_a_tolerance_is_met_by_the_true_error(build, tol):
    net = build()
    result = lsmor.reduce(net, tol=tol)
    assert result.stable
    assert result.converged
    points = boundary_points(net, 300, 1e-2, 10)
    sampled = np.linalg.norm(net.transfer(points) - result.rom.transfer(points), 2, axis=(1, 2))
    assert sampled.max() <= result.measured_error * 1.001 + 1e-12
    assert result.measured_error <= tol


def test_the_order_grows_where_the_values_promise_too_much():
    """A sharp resonance of the loop magnifies the error of a part beyond twice its values."""
    grown = 0
    for spring in (10.0, 1000.0):
        net = elastic_masses(spring)
        tails = 2 * np.cumsum(np.sort(np.concatenate(dense_structured_values(net))))
        for dropped, tail in enumerate(tails, 1):
            result = lsmor.reduce(net, tol=1.001 * tail)
            assert result.stable
            assert error(net, result) <= 1.001 * tail
            grown += result.rom.order > 18 - dropped
    assert grown


def test_a_tolerance_below_the_rounding_of_a_stiff_subsystem_is_not_reported_as_met():
    rng = np.random.default_rng(0)
    Q = np.linalg.qr(rng.standard_normal((8, 8))).Q
    G = System(-Q * np.logspace(-4, 5, 8) @ Q.T, *(rng.standard_normal(s) for s in (8, (1, 8))))
    net = Interconnection([G], System.from_gain([[0, 1], [1, 0]]))
    with pytest.warns(lsmor.LsmorWarning, match="below what rounding allows"):
        result = lsmor.reduce(net, tol=1e-6)
    assert not result.converged
    assert np.abs(G.transfer(0) - result.rom.transfer(0)).max() <= result.error_bound


def test_a_tolerance_below_rounding_is_reported():
    with pytest.warns(lsmor.LsmorWarning, match="below what rounding allows"):
        assert not lsmor.reduce(random_network(0), tol=1e-30).converged


@pytest.mark.parametrize("seed", range(6))
def test_bound_for_one_state_is_the_printed_formula(seed):
    net = random_network(seed, coupling=0.3, orders=(3, 3), network_order=seed % 2)
    result = lsmor.reduce(net, order=[3, 2])
    A, B, C, _ = standard_form(lsmor.reduce(net, order=[3, 3]).rom.closed())
    P, Q = dense_gramian(A, B, False), dense_gramian(A.T, C.T, False)
    sigma, n = P[-1, -1], len(A) - 1
    p = P[n, :n] @ la.solve(P[:n, :n], P[:n, n])
    rho = max(la.norm(Q[n, :n] / (sigma * (sigma - p)) + s * la.inv(P)[n, :n]) for s in (1, -1))
    gains = [
        lsmor.hinf_norm(System(*matrices))
        for matrices in (
            (A[:n, :n], B[:n], A[n:, :n], B[n:]),
            (A, B, np.eye(n, n + 1)),
            (A[:n, :n], B[:n], np.eye(n)),
        )
    ]
    alpha = gains[0] * (gains[1] + gains[2]) / 2
    expected = 2 * sigma * np.sqrt((1 - p / sigma) * (1 + rho * alpha))
    assert result.error_bound == pytest.approx(expected, rel=1e-5)
    assert error(net, result) <= result.error_bound
    assert lsmor.reduce(net, order=[2, 2]).error_bound is None


def test_beats_separate_reduction_at_the_same_total_order():
    net = elastic_masses()
    separate = [
        net.replace(subsystems=[lsmor.reduce(net[0], r).rom, lsmor.reduce(net[1], 12 - r).rom])
        for r in range(2, 9)
    ]
    best = min(lsmor.hinf_norm(net.closed() - rom.closed()) for rom in separate)
    assert error(net, lsmor.reduce(net, order=12)) < best / 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one of"),
        ({"order": [1, 2]}, "each of the 3 subsystems"),
        ({"order": [1, -2, 1]}, "whole number"),
        ({"order": [1, 2, 1], "tol": 1.0}, "together"),
        ({"order": {"G1": 1}}, "one entry for each"),
        ({"order": 1}, "2 states of the network"),
        ({"order": 5, "projection": "qr"}, "projection"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.reduce(random_network(0), **arguments)


def test_a_plain_system_is_refused():
    with pytest.raises(lsmor.InputError, match="Interconnection"):
        lsmor.structured_truncation(random_system(0), 3)
