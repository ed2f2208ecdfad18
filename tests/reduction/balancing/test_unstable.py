"""Unstable and marginally stable models."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lsmor
from lsmor import System, gallery
from lsmor.analysis.stability import is_stable, poles
from lsmor.linalg.matrices import dense
from tests.support import (
    boundary_points,
    dense_transfer,
    model_path,
    random_system,
    sampled_error,
    with_mass,
)

BLOCKS = {
    "real": [[0.5]],
    "three": [[40.0, 1, 1], [0, 2, 9], [0, -9, 2]],
    "integrator": [[0.0]],
    "double integrator": [[0.0, 1], [0, 0]],
    "triple integrator": [[0.0, 1, 0], [0, 0, 1], [0, 0, 0]],
    "two integrators": [[0.0, 0], [0, 0]],
    "repeated": [[3.0, 1], [0, 3]],
    "oscillator": [[0.0, 7], [-7, 0]],
    "flutter": [[1e-4, 300], [-300, 1e-4]],
}
METHODS = [{"method": "bt"}, {"method": "spa"}, {"method": "hna"}, {"method": "bst", "alpha": 1.0}]


def unstable_system(block, G):
    block, rng = np.array(block), np.random.default_rng(0)
    B, C = rng.standard_normal((len(block), G.inputs)), rng.standard_normal((G.outputs, len(block)))
    return System(la.expm(block * G.dt) if G.discrete else block, B, C, dt=G.dt)


def mixed(G, seed):
    """The same transfer function in coordinates that hide its structure."""
    left, right = np.eye(G.order) + np.random.default_rng(seed).random((2, G.order, G.order)) / 3
    if G.E is None:
        left = la.inv(right)
    E = None if G.E is None else left @ G.E @ right
    return System(left @ G.A @ right, left @ G.B, G.C @ right, G.D, E, G.dt)


def off_the_poles(G, count=8):
    return boundary_points(G, count + 1, 0.3, 1e3)[1:]


def assert_kept(rom, unstable):
    """The characteristic polynomial is accurate even where repeated poles are not."""
    found = poles(rom)
    worst = found[np.argsort(np.abs(found) if rom.discrete else found.real)[-unstable.order :]]
    scale = max(1, np.abs(unstable.A).max())
    np.testing.assert_allclose(np.poly(worst / scale), np.poly(unstable.A / scale), atol=1e-8)


@pytest.mark.parametrize("name", BLOCKS)
@settings(max_examples=8)
@given(
    seed=st.integers(0, 999),
    mass=st.booleans(),
    dt=st.sampled_from([0.0, 0.1]),
    options=st.sampled_from(METHODS),
)
def test_unstable_poles_are_kept_and_the_rest_is_reduced(name, seed, mass, dt, options):
    stable = random_system(seed, 6, mass=mass, dt=dt)
    unstable = unstable_system(BLOCKS[name], stable)
    result = lsmor.reduce(mixed(stable + unstable, seed), 3 + unstable.order, **options)
    expected = lsmor.reduce(stable, 3, **options)
    np.testing.assert_allclose(result.hsv, expected.hsv, atol=1e-7 * expected.hsv[0])
    assert_kept(result.rom, unstable)
    assert not result.stable
    if options["method"] != "hna":  # whose optimum is not unique
        assert sampled_error(expected.rom + unstable, result.rom, off_the_poles(stable)) < 1e-6


@pytest.mark.parametrize("model", [gallery.heat_2d, gallery.convection_diffusion])
@pytest.mark.parametrize("name", BLOCKS)
def test_sparse_deflation(model, name):
    stable = model(30, 2, 2)
    unstable = unstable_system(BLOCKS[name], stable)
    # Couple the blocks, by a change of coordinates that keeps A sparse.
    G, k = stable + unstable, unstable.order
    shear = sp.coo_array((np.ones(k), (100 + np.arange(k), 900 + np.arange(k))), shape=G.A.shape)
    T, back = sp.eye_array(G.order) + shear, sp.eye_array(G.order) - shear
    G = System(back @ G.A @ T, back @ G.B, G.C @ T)
    result = lsmor.reduce(G, 8 + k, solver="rslab")
    np.testing.assert_allclose(result.hsv[:8], lsmor.reduce(stable, 8).hsv[:8], rtol=1e-5)
    assert_kept(result.rom, unstable)
    assert sampled_error(G, result.rom, off_the_poles(G, 4)) <= result.error_bound
    np.testing.assert_allclose(result.W.T @ result.V, np.eye(8 + k), atol=1e-6)


def heat_poles(size):
    line = -4 * (size + 1) ** 2 * np.sin(np.arange(1, size + 1) * np.pi / (2 * size + 2)) ** 2
    return np.sort(np.add.outer(line, line).ravel())[::-1]


def warmed(size, gain=60):
    G = gallery.heat_2d(size, 2, 2)
    return G.replace(A=G.A + gain * sp.eye_array(G.order))


def insulated(G):
    return G.replace(A=G.A - sp.diags_array(G.A.sum(axis=1)))


@pytest.mark.parametrize("gain, count", [(60, 3), (130, 8)])
def test_a_symmetric_model_with_double_unstable_poles(gain, count):
    G = warmed(50, gain)
    result = lsmor.reduce(G, count + 10)
    found = np.sort(poles(result.rom).real)[::-1]
    np.testing.assert_allclose(found[:count], heat_poles(50)[:count] + gain, rtol=1e-9)
    assert found[count] < 0
    assert sampled_error(G, result.rom, off_the_poles(G, 4)) <= result.error_bound


@pytest.mark.parametrize("options", METHODS[:3])
@pytest.mark.parametrize("symmetric", [True, False])
def test_an_insulated_plate(options, symmetric):
    G = with_mass(insulated(gallery.heat_2d(30, 2, 2)), symmetric)
    result = lsmor.reduce(G, 9, **options)
    assert abs(poles(result.rom).real.max()) < 1e-9
    assert sampled_error(G, result.rom, off_the_poles(G, 4)) <= result.error_bound


@pytest.mark.parametrize("make", [warmed, lambda size: insulated(warmed(size, 0))])
def test_a_sparse_discrete_model(make):
    G = make(30)
    identity = sp.eye_array(G.order)
    G = G.replace(A=identity, E=identity - 1e-3 * G.A, dt=1e-3)
    result = lsmor.reduce(G, 10)
    assert np.abs(poles(result.rom)).max() >= 1 - 1e-10
    assert sampled_error(G, result.rom, off_the_poles(G, 4)) <= result.error_bound


def test_the_rigid_body_modes_of_free_structures():
    """Each of the two chains has a double pole at zero, beside a dense cluster at −0.2."""
    rng, n = np.random.default_rng(0), 600
    difference = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    K = sp.block_diag([k * difference.T @ difference for k in (1e4, 2e4)])
    M, B, C = sp.diags_array(1 + rng.random(2 * n)), *rng.random((2, 2 * n))
    G = lsmor.SecondOrderSystem(M, 5 * K, K, B, C)
    result = lsmor.reduce(G, 12, solver="rslab")
    assert np.sum(np.abs(poles(result.rom)) < 1e-4) == 4
    assert sampled_error(G, result.rom, 1j * np.array([1, 10])) <= result.error_bound


def test_an_unstable_model_with_many_inputs():
    stable = gallery.pipeline(120)
    G = stable + 1e-3 * unstable_system([[0.05]], stable)
    result = lsmor.reduce(G, tol=1e-4, solver="rslab")
    assert poles(result.rom).real.max() == pytest.approx(0.05)
    assert sampled_error(G, result.rom, 1j * np.linspace(0, 0.05, 7)) <= result.error_bound <= 1e-4


@pytest.mark.parametrize("options", [METHODS[0], METHODS[3]], ids=["direct", "two stages"])
def test_the_power_system_keeps_its_unstable_pole(options):
    G = lsmor.load(model_path("power/bips98_606.mat"))
    result = lsmor.reduce(G, 30, **options)
    found = np.sort(poles(result.rom).real)
    assert found[-1] == pytest.approx(0.00294, abs=5e-6)
    assert found[-2] < 0
    if result.error_bound:
        assert sampled_error(G, result.rom, off_the_poles(G, 4)) <= result.error_bound


def test_a_model_with_no_stable_part():
    G = unstable_system(BLOCKS["double integrator"], random_system(0))
    for options in METHODS:
        assert sampled_error(G, lsmor.reduce(G, 2, **options).rom, off_the_poles(G)) < 1e-12


def test_slow_poles_count_as_stable_whatever_the_unit_of_time():
    for unit in (1e-12, 1.0, 1e12):
        G = System(unit * np.diag([-1e-9, -1e-4, -1.0]), np.full((3, 1), unit), np.ones((1, 3)))
        assert lsmor.reduce(G, 1).stable


@pytest.mark.parametrize("size", [8, 30])
@pytest.mark.parametrize("model", [gallery.heat_2d, gallery.convection_diffusion])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda G: G.replace(A=-G.A),
        lambda G: G.replace(dt=1.0),
        lambda G: G + unstable_system(BLOCKS["real"], G),
        lambda G: G + unstable_system(BLOCKS["double integrator"], G),
        lambda G: G + unstable_system(BLOCKS["oscillator"], G),
        lambda G: G + unstable_system(BLOCKS["flutter"], G),
        insulated,
    ],
)
def test_unstable_models_can_be_refused(size, model, spoil):
    with pytest.raises(lsmor.UnstableError, match="not stable"):
        lsmor.reduce(spoil(model(size, 2, 2)), order=4, unstable="error")


@pytest.mark.parametrize("size", [8, 30])
@pytest.mark.parametrize("model", [gallery.heat_2d, gallery.convection_diffusion])
@pytest.mark.parametrize(
    "spoil, advice",
    [
        (lambda G: G.replace(A=-G.A), "sign of A"),
        (lambda G: G.replace(dt=1.0), "continuous time"),
        (lambda G: G.replace(A=sp.eye_array(G.order) + G.A / 1e5), "dt="),
    ],
)
def test_an_order_below_the_number_of_unstable_poles(size, model, spoil, advice):
    with pytest.raises(lsmor.UnstableError, match=f"below its number of unstable poles.*{advice}"):
        lsmor.reduce(spoil(model(size, 2, 2)), order=10)


def test_a_discrete_model_read_as_continuous():
    G = lsmor.load(model_path("slicot/heat-disc.mat"))
    with pytest.raises(lsmor.UnstableError, match=r"unstable poles.*dt="):
        lsmor.reduce(G, 3)
    with pytest.warns(lsmor.LsmorWarning, match=r"4 unstable poles.*dt="):
        lsmor.reduce(G, 10)


def test_too_many_unstable_poles():
    G = gallery.heat_2d(60)
    with pytest.raises(lsmor.UnstableError, match="more than 48 unstable poles"):
        lsmor.reduce(G.replace(A=-G.A), tol=1e-3)


def assert_factors(G, N, M, side, points):
    N, M = N.transfer(points), M.transfer(points)
    quotient = np.linalg.solve(M, N) if side == "left" else N @ np.linalg.inv(M)
    np.testing.assert_allclose(quotient, G.transfer(points), rtol=1e-7, atol=1e-9)


@given(
    seed=st.integers(0, 999),
    mass=st.booleans(),
    dt=st.sampled_from([0.0, 0.1]),
    side=st.sampled_from(["left", "right"]),
    degree=st.sampled_from([None, 0.5]),
)
def test_coprime_factors(seed, mass, dt, side, degree):
    G = random_system(seed, 5, mass=mass, dt=dt)
    G = mixed(G + unstable_system(BLOCKS["double integrator" if degree else "repeated"], G), seed)
    N, M = lsmor.coprime_factors(G, side, stability_degree=degree)
    assert_factors(G, N, M, side, off_the_poles(G))
    assert is_stable(N)
    if degree:
        assert (np.log(np.abs(poles(M))) / dt if dt else poles(M).real).max() <= -degree
    else:
        np.testing.assert_allclose(np.linalg.svdvals(dense_transfer(M, off_the_poles(G))), 1)


@pytest.mark.parametrize("side, degree", [("left", None), ("right", 25.0)])
def test_sparse_coprime_factors(side, degree):
    G = with_mass(warmed(30, 52))
    N, M = lsmor.coprime_factors(G, side, stability_degree=degree)
    assert_factors(G, N, M, side, off_the_poles(G, 3))
    assert not isinstance(N.A, np.ndarray)
    assert lsmor.reduce(N, 8, unstable="error").stable


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize("dt", [0.0, 0.1])
@pytest.mark.parametrize(
    "name, degree", [("repeated", None), ("repeated", 1.0), ("integrator", None)]
)
def test_reduction_of_coprime_factors(options, dt, name, degree):
    G = random_system(1, 6, dt=dt)
    G = G + unstable_system(BLOCKS[name], G)
    options = {"unstable": "coprime", "stability_degree": degree, **options}
    full = lsmor.reduce(G, G.order, **options)
    assert sampled_error(G, full.rom, off_the_poles(G)) < 1e-8
    result = lsmor.reduce(G, G.order - 1, **options)
    assert (result.rom.order, result.error_bound) == (G.order - 1, None)
    if options["method"] == "bt" and name == "repeated":
        N, M = lsmor.coprime_factors(G, stability_degree=degree)
        both = System(N.A, np.hstack([dense(N.B), M.B]), N.C, np.hstack([N.D, M.D]), dt=dt)
        s = off_the_poles(G)
        Nr, Mr = np.split(lsmor.reduce(both, G.order - 1).rom.transfer(s), [G.inputs], axis=2)
        if not degree:  # the only kind that does not depend on the coordinates
            np.testing.assert_allclose(result.rom.transfer(s), np.linalg.solve(Mr, Nr), atol=1e-8)


def test_coprime_factors_that_do_not_exist():
    with pytest.raises(lsmor.UnstableError, match="stability_degree"):
        lsmor.coprime_factors(System.from_tf([1], [1, 1, 0]))
    hidden = System(np.diag([1.0, 2.0]), np.ones((2, 1)), [[1.0, 0.0]])
    with pytest.raises(lsmor.InputError, match="cannot be seen"):
        lsmor.coprime_factors(hidden)


@pytest.mark.parametrize("wind", [0, 3])
def test_more_than_fifty_unstable_poles_of_a_large_model(wind, k=56, growth=900):
    G = lsmor.gallery.convection_diffusion(k, 1, 1, wind=(wind, 0))
    G = G.replace(A=G.A + growth * sp.eye_array(G.order))
    line = [la.eigvals(G.A[:n:step, :n:step].toarray()).real for n, step in ((k, 1), (k * k, k))]
    poles = np.add.outer(*line) - G.A[0, 0]
    red = lsmor.reduce(G, rtol=1e-4)
    assert red.stats["unstable_poles"] == np.sum(poles > 0) > 50
    assert sampled_error(G, red.rom, 1j * np.geomspace(1, 1e4, 5)) <= red.error_bound


def test_a_discrete_model_with_an_integrator_gets_the_hint():
    G = lsmor.System(np.diag([0.2, 0.4, 0.6, 0.8, 1.0]), np.ones(5), np.ones(5))
    with pytest.warns(lsmor.LsmorWarning, match="discrete"):
        lsmor.reduce(G, 5)


@pytest.mark.parametrize("options", [{"method": "spa"}, {**METHODS[3], "residualize": True}])
def test_the_states_of_coprime_factors_are_not_taken_for_the_field(options):
    G = random_system(1, 6)
    result = lsmor.reduce(G + unstable_system(BLOCKS["real"], G), 7, unstable="coprime", **options)
    with pytest.raises(lsmor.InputError, match="no projection"):
        result.field(1j)


@pytest.mark.parametrize("unit", [2.0**-30, 2.0**30])
def test_the_default_stability_degree_follows_the_unit_of_time(unit):
    A = la.block_diag([[0, 1], [-1, 0]], [[0, 3], [-3, 0]], 0)
    G = System(A, [1, 1, 0.01, 0.01, 1], [1, 0, 0.01, 0, 1])
    expected = lsmor.reduce(G, 3, unstable="coprime", stability_degree=0.5)
    found = lsmor.reduce(G.replace(A=unit * A, B=unit * G.B), 3, unstable="coprime")
    np.testing.assert_allclose(found.rom.transfer(2j * unit), expected.rom.transfer(2j), rtol=1e-6)
