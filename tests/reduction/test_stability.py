"""A pole on the edge is not called stable, whichever way rounding moves it."""

import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor import LsmorWarning, System
from lsmor.analysis.stability import is_stable, poles
from tests.reduction.circuits.networks import nodal

SEEDS = range(8)


def floating_line(seed, n=12):
    """An RC line without a resistive path to ground, and so with a pole at zero."""
    values = np.random.default_rng(seed).uniform(1, 3, n)
    resistors = [(k, k + 1, values[k]) for k in range(n - 1)]
    return nodal(n, resistors, [(k, -1, values[k]) for k in range(n)], currents=[(0, -1)])


def line_with_tank(seed):
    """A lossless LC tank in series with a grounded RC line."""
    values = np.random.default_rng(seed).uniform(1, 3, 8)
    resistors = [*((k, k + 1, 1.0) for k in range(1, 5)), (5, -1, 1.0)]
    capacitors = [(k, -1, values[k]) for k in range(6)]
    return nodal(6, resistors, capacitors, [(0, -1, values[7])], currents=[(0, 1)])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("circuit", [floating_line, line_with_tank])
def test_interpolation_keeps_a_marginal_pole_and_says_so(circuit, seed):
    with pytest.warns(LsmorWarning) as caught:
        result = lsmor.rational_krylov(circuit(seed), rtol=1e-6)
    assert abs(la.eigvals(result.rom.A).real.max()) < 1e-14
    assert not result.stable
    assert any("not stable" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_congruence_with_a_lossless_resonance_is_not_stable(seed):
    result = lsmor.passive_krylov(line_with_tank(seed), rtol=1e-6)
    assert abs(la.eigvals(result.rom.A).real.max()) < 1e-14
    assert not result.stable


@pytest.mark.parametrize("method", ["krylov", "passive"])
def test_a_slow_pole_of_a_stiff_model_is_stable(method):
    rates = np.geomspace(1, 1e16, 12)
    G = System(np.diag(-rates), np.sqrt(rates)[:, None], np.sqrt(rates)[None])
    result = lsmor.reduce(G, method=method, rtol=1e-4)
    assert poles(result.rom).real.max() == pytest.approx(-1)
    assert result.stable


@pytest.mark.parametrize("seed", SEEDS)
def test_a_controller_of_gain_zero_does_not_stabilise_an_integrator(seed):
    T = np.random.default_rng(seed).standard_normal((3, 3))
    inverse = la.inv(T)
    plant = System(T @ np.diag([0, -1, -3]) @ inverse, T.sum(axis=1), [1, 0.2, 0.1] @ inverse)
    controller = System(np.diag([-5, -7]), np.ones(2), np.ones(2))
    with pytest.warns(LsmorWarning, match="does not stabilise"):
        assert not lsmor.reduce_controller(plant, controller, 0).loop_stable
    with pytest.warns(LsmorWarning, match="does not stabilise"):
        assert not lsmor.reduce_observer_controller(plant, -inverse[:1], -T[:, :1], 0).loop_stable


@pytest.mark.parametrize("method", ["krylov", "passive"])
@pytest.mark.filterwarnings("ignore:The reduced model does not match")  # a solve has three digits
def test_a_slow_leak_beside_a_tiny_resistor_is_stable(method):
    resistors, capacitors = [(0, 1, 1e-3), (1, -1, 1e10)], [(0, -1, 1e-12), (1, -1, 1e-12)]
    circuit = nodal(2, resistors, capacitors, currents=[(0, -1)])
    result = lsmor.reduce(circuit, method=method, rtol=1e-3)
    assert poles(result.rom).real.max() == pytest.approx(-50, rel=0.02)
    assert result.stable


@pytest.mark.parametrize("mass", [1e-20, 1.0, 1e20])
def test_the_poles_of_a_structure_in_any_unit_of_mass(mass):
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4))).Q
    squares = np.array([1.0, 9.0, 100.0, 400.0])
    K, w = Q * squares @ Q.T, np.sqrt(squares / mass)
    G = lsmor.SecondOrderSystem(mass * np.eye(4), 0.02 * mass**0.5 * K, K, Q[0], Q[1])
    assert np.sort(np.abs(poles(G))) == pytest.approx(np.repeat(w, 2), rel=1e-9)
    assert is_stable(G)
