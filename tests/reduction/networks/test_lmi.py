import time

import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor import Interconnection, System
from lsmor.gallery import coupled_heat, elastic_masses
from lsmor.reduction.networks.inequalities import Inequality
from tests.reduction.networks.models import error, random_network, with_algebraic_states
from tests.support import random_system


@pytest.mark.parametrize("seed", range(16))
def test_theorem_3(seed):
    net = random_network(
        seed, coupling=1e-4, network_order=seed % 3, dt=0.1 * (seed % 2), mass=seed % 4 > 1
    )
    rng = np.random.default_rng(seed)
    for order in (rng.integers(0, net.orders), net.order - 1 - seed % 4):
        result = lsmor.reduce(net, order=order, method="lmi")
        tails = [values[r:].sum() for values, r in zip(result.hsv, result.rom.orders, strict=True)]
        assert result.error_bound == pytest.approx(2 * sum(tails), abs=1e-9)
        assert result.stable
        assert error(net, result) <= result.error_bound


@pytest.mark.parametrize("seed", range(24, 36))
def test_theorem_3_for_passive_parts_however_stiff_and_strongly_coupled(seed):
    rng, parts = np.random.default_rng(seed), []
    for n in (6, 7, 5):
        S, b = rng.standard_normal((n, n)), rng.standard_normal(n)
        parts.append(System(S - S.T - np.diag(np.geomspace(1, 1e6 if seed % 2 else 10, n)), b, b))
    K = rng.standard_normal((3, 3))
    K = (K - K.T) * 10.0 ** rng.integers(-3, 3)
    net = Interconnection.from_matrices(parts, K, [1, 0, 0], [0, 0, 1])
    result = lsmor.reduce(net, order=9, method="lmi")
    assert error(net, result) <= result.error_bound


@pytest.mark.parametrize("dt", [0.0, 1.0])
def test_solutions_are_block_diagonal_and_satisfy_the_inequality(dt):
    G = random_network(1, coupling=1e-3, dt=dt).closed()
    inequality = Inequality(G.A, [2, 5, 4, 3], G.discrete)
    P = inequality.least_trace(G.B, inequality.certificate())
    left = G.A @ P @ G.A.T - P if dt else G.A @ P + P @ G.A.T
    assert la.eigvalsh(left + G.B @ G.B.T).max() <= 0
    assert not P[la.block_diag(*(np.ones((n, n)) for n in (2, 5, 4, 3))) == 0].any()


def test_a_wrong_answer_of_the_solver_is_repaired(monkeypatch):
    solve = Inequality._solve
    monkeypatch.setattr(Inequality, "_solve", lambda *arguments: 0.01 * solve(*arguments))
    net = elastic_masses(0.1)
    result = lsmor.reduce(net, order=6, method="lmi")
    assert error(net, result) <= result.error_bound


def test_one_subsystem_gives_the_hankel_values():
    G = random_system(0, 6)
    net = Interconnection.from_matrices([G], np.zeros((2, 3)), np.eye(2), np.eye(3))
    found = lsmor.reduce(net, order=3, method="lmi").hsv[0]
    np.testing.assert_allclose(found, lsmor.reduce(G, order=3).hsv, rtol=1e-3)


@pytest.mark.parametrize(("speed", "gain"), [(1e8, 1e-7), (1e-6, 1e9)])
def test_units_do_not_matter(speed, gain):
    net = random_network(2, coupling=1e-3)
    parts = [G.replace(A=speed * G.A, B=speed * G.B) for G in (net.network, *net.subsystems)]
    network = np.diag([gain] * 2 + [1] * 6) * parts.pop(0)
    expected = lsmor.reduce(net, order=8, method="lmi").error_bound
    found = lsmor.reduce(Interconnection(parts, network), order=8, method="lmi").error_bound
    assert found == pytest.approx(gain * expected, rel=1e-2)


def test_tolerance_with_algebraic_states():
    net = elastic_masses(0.1)
    net = net.replace(subsystems=[with_algebraic_states(G) for G in net.subsystems])
    result = lsmor.reduce(net, tol=0.3, method="lmi")
    assert error(net, result) <= result.error_bound <= 0.3
    assert result.rom.order < 12


def test_a_large_model_is_first_reduced_and_the_bound_covers_both_stages():
    net = coupled_heat(12, 3)
    result = lsmor.reduce(net, order=[9, 3, 2], method="lmi", lmi_order=21)
    assert result.rom.orders == [9, 3, 2]
    assert sum(map(len, result.hsv)) == 21
    assert 0 < result.prereduction_error < error(net, result) <= result.error_bound
    assert "first reduced the model to 21 states" in repr(result)
    G = net.closed()
    np.testing.assert_allclose(result.W.T @ (G.A @ result.V), result.rom.closed().A, atol=1e-7)
    with pytest.warns(lsmor.LsmorWarning, match="lmi_order"):
        assert not lsmor.reduce(net, tol=1e-9, method="lmi", lmi_order=9).converged
    with pytest.raises(lsmor.InputError, match="lmi_order is 9"):
        lsmor.reduce(net, order=12, method="lmi", lmi_order=9)


def test_strong_coupling_is_infeasible():
    with pytest.raises(lsmor.InputError, match=r'infeasible.*too strongly.*method="bt"'):
        lsmor.reduce(elastic_masses(10), order=10, method="lmi")


def test_an_unstable_part_is_named():
    parts = {"plant": System(1, 1, 1), "sensor": System(-50, 50, 1)}
    net = Interconnection.from_matrices(parts, [[0, -4], [1, 0]], [1, 0], [1, 0])
    with pytest.raises(lsmor.InputError, match=r"'plant' has the unstable pole 1\b.*Method 1"):
        lsmor.reduce(net, order=1, method="lmi")


def test_the_reported_time_includes_the_inequalities():
    times = []
    result = lsmor.lmi_truncation(
        elastic_masses(0.1), 6, progress=lambda _: times.append(time.perf_counter())
    )
    assert result.stats["seconds"] >= times[-1] - times[0] > 0
