import warnings

import numpy as np
import pytest
import scipy.linalg as la
import scipy.optimize
import slycot
from hypothesis import given
from hypothesis import strategies as st

import lsmor
from lsmor.analysis.frequency import subspace
from lsmor.linalg.matrices import dense
from lsmor.reduction.balancing.prereduction import prereduce
from tests.support import (
    HANKEL_VALUES,
    dense_gramian,
    dense_hankel_values,
    dense_transfer,
    model_path,
    model_variables,
    random_system,
    standard_form,
)

both_paths = pytest.mark.parametrize("solver", ["auto", "superlu"])
tf = lsmor.System.from_tf


def gain(system, frequency):
    point = np.exp(1j * frequency * system.dt) if system.discrete else 1j * frequency
    return np.linalg.norm(dense_transfer(system, [point])[0], 2)


def slycot_norm(system):
    A, B, C, D = standard_form(system)
    sizes = system.order, system.inputs, system.outputs
    domain = "D" if system.discrete else "C"
    return slycot.ab13dd(domain, "I", "S", "D", *sizes, A, np.eye(len(A)), B, C, D.copy(), 1e-10)[0]


def benchmark(name):
    found = model_variables(f"slicot/{name}.mat")
    C = found.get("C", found["B"].T)
    return lsmor.System(found["A"], found["B"], C, E=found.get("E"), dt=float(name == "heat-disc"))


def mixed(system, seed=0):
    """The same system in coordinates where no pole is exact."""
    Q = la.qr(np.random.default_rng(seed).standard_normal(system.A.shape))[0]
    return system.replace(A=Q.T @ dense(system.A) @ Q, B=Q.T @ system.B, C=system.C @ Q)


@pytest.mark.parametrize(
    "name, orders",
    [
        ("building", [4, 20]),
        ("pde", [2]),
        ("CDplayer", [4, 20]),
        ("heat-cont", [4]),
        ("heat-disc", [4]),
        ("iss", [20]),
    ],
)
def test_benchmarks_and_their_errors_agree_with_slycot(name, orders):
    fom = benchmark(name)
    for system in [fom, *(fom - lsmor.reduce(fom, order).rom for order in orders)]:
        expected = slycot_norm(system)
        for solver in ("auto", "superlu"):
            assert lsmor.hinf_norm(system, solver=solver) == pytest.approx(
                expected, rel=1e-6, abs=0
            )


@both_paths
def test_an_error_too_small_for_slycot(solver):
    """AB13DD stops 1e-3 short here, so the reference is a search on the dense response."""
    fom = benchmark("pde")
    error = fom - lsmor.reduce(fom, 4).rom
    grid = np.geomspace(1, 1e5, 200)
    top = np.argmax([gain(error, w) for w in grid])
    found = scipy.optimize.minimize_scalar(
        lambda w: -gain(error, w), grid[top - 1 : top + 2].tolist()
    )
    assert lsmor.hinf_norm(error, solver=solver) == pytest.approx(-found.fun, rel=1e-8, abs=0)


@both_paths
@given(st.integers(0, 999), st.integers(1, 25), st.integers(1, 6), st.integers(1, 6), st.booleans())
def test_random_systems(solver, seed, n, inputs, outputs, discrete):
    system = random_system(seed, n, inputs, outputs, mass=seed % 2, dt=0.1 * discrete)
    value, frequency = lsmor.hinf_peak(system, solver=solver)
    assert value == pytest.approx(slycot_norm(system), rel=1e-7)
    assert value == pytest.approx(gain(system, min(frequency, 1e14)), rel=1e-9)
    system = system if discrete else system.replace(D=None)
    A, B, C, D = standard_form(system)
    energy = np.trace(C @ dense_gramian(A, B, discrete) @ C.T + D @ D.T)
    assert lsmor.h2_norm(system, solver=solver) == pytest.approx(np.sqrt(energy), rel=1e-8)


@both_paths
@pytest.mark.parametrize("speed", [1e-6, 1.0, 1e11])
def test_a_narrow_resonance_beside_a_broad_hill(solver, speed):
    system = lsmor.gallery.heat_2d(8, 1, 1) + tf([1e-2], [1, 2e-5, 900])
    expected = slycot_norm(system)
    system = system.replace(A=speed * system.A, B=speed * system.B)
    value, frequency = lsmor.hinf_peak(system, solver=solver)
    assert (value, frequency) == pytest.approx((expected, 30 * speed), rel=1e-6)


@both_paths
@pytest.mark.parametrize("poles", [[1, 0], [1, 0, 0], [1, 0, 4]])
@pytest.mark.parametrize("disguise", [lambda G, seed: G, mixed])
def test_poles_on_the_axis(solver, poles, disguise):
    fom = lsmor.gallery.heat_2d(6, 1, 1)
    rom, kept = lsmor.reduce(fom, 2).rom, tf([1], poles)
    assert lsmor.hinf_norm(disguise(fom + kept, 0), solver=solver) == np.inf
    error = disguise(fom + kept, 0) - disguise(rom + kept, 1)
    assert lsmor.hinf_norm(error, solver=solver) == pytest.approx(slycot_norm(fom - rom), rel=1e-3)


@both_paths
@pytest.mark.parametrize("pole", [1, -1])
def test_poles_on_the_unit_circle(solver, pole):
    system, kept = random_system(0, 6, 1, 1, dt=0.5), tf([1], [1, -pole], dt=0.5)
    assert lsmor.hinf_norm(mixed(system + kept), solver=solver) == np.inf
    error = mixed(system + kept) - kept
    assert lsmor.hinf_norm(error, solver=solver) == pytest.approx(slycot_norm(system), rel=1e-5)


@both_paths
def test_unstable_models(solver):
    assert lsmor.hinf_norm(tf([3], [1, -2]), solver=solver) == pytest.approx(1.5)
    with pytest.raises(lsmor.UnstableError):
        lsmor.h2_norm(tf([3], [1, -2]), solver=solver)


@both_paths
def test_descriptor_models(solver):
    index_one = lsmor.System([[-1, 0], [1, -1]], [1, 3], [0, 1], E=np.diag([1, 0]))
    assert lsmor.hinf_norm(index_one, solver=solver) == pytest.approx(4)
    assert lsmor.h2_norm(index_one, solver=solver) == np.inf
    assert lsmor.h2_norm(index_one - 3, solver=solver) == pytest.approx(np.sqrt(0.5))
    E = [[1, 0, 0], [0, 0, 1], [0, 0, 0]]
    improper = lsmor.System(np.diag([-1, 1, 1]), [1, 0, 1], [1, 1, 0], E=E)
    assert lsmor.hinf_peak(improper, solver=solver) == (np.inf, np.inf)
    assert lsmor.hinf_norm(improper, band=(0, 9), solver=solver) == pytest.approx(gain(improper, 9))
    proper = improper.replace(C=[1, 0, -2])
    assert lsmor.hinf_norm(proper, solver=solver) == pytest.approx(3)


def test_circuit_of_index_two():
    circuit = benchmark("MNA_1")
    assert lsmor.hinf_norm(circuit) == np.inf
    assert lsmor.hinf_norm(circuit, band=(0, 1e11)) == pytest.approx(gain(circuit, 0), rel=1e-6)


@both_paths
def test_h2_norm_of_a_tiny_difference(solver):
    fom = lsmor.gallery.convection_diffusion(10, 1, 1)
    size = 1e-9 * lsmor.h2_norm(fom)
    error = fom - mixed(fom + tf([size * np.sqrt(6)], [1, 3]))
    assert lsmor.h2_norm(error, solver=solver) == pytest.approx(size, rel=1e-4, abs=0)


@both_paths
def test_models_without_dynamics(solver):
    static = lsmor.System.from_gain([[3.0, 4.0]])
    assert lsmor.hinf_norm(static) == lsmor.h2_norm(static.replace(dt=1.0)) == 5
    assert lsmor.h2_norm(static) == np.inf
    idle = random_system(0).replace(B=np.zeros((12, 2)), D=None)
    assert lsmor.hinf_norm(idle, solver=solver) == lsmor.h2_norm(idle, solver=solver) == 0


def test_an_unfinished_search_warns(monkeypatch):
    monkeypatch.setattr(subspace, "_MOST_ROUNDS", 0)
    with pytest.warns(lsmor.LsmorWarning, match="lower bound"):
        lsmor.hinf_norm(lsmor.gallery.heat_2d(25))


@pytest.mark.parametrize("band", [3, (2, 1), (-1, 1), (0, np.nan), "ab"])
def test_bad_band(band):
    with pytest.raises(lsmor.InputError, match="band"):
        lsmor.hinf_norm(random_system(0), band=band)


def test_hankel_values():
    system = random_system(4, 6, mass=True, dt=0.1)
    assert lsmor.hankel_values(system) == pytest.approx(dense_hankel_values(system), rel=1e-7)
    found = model_variables("oberwolfach/rail_1357.mat")
    rail = lsmor.System(found["A"], found["B"], found["C"], E=found["E"])
    assert lsmor.hankel_values(rail, 5) == pytest.approx(HANKEL_VALUES["rail_1357"][:5], rel=1e-7)


@both_paths
@pytest.mark.parametrize("proper", [True, False])
@pytest.mark.parametrize("index", [2, 3, 5])
def test_infinite_poles_that_rounding_has_made_finite(solver, index, proper):
    chain, n = np.eye(index, k=1), 2 + 2 * index
    A = la.block_diag([[-0.05, 4], [-4, -0.05]], np.eye(2 * index))
    C = np.r_[1, 2, np.tile(np.eye(index)[-1] if proper else np.full(index, 0.01), 2)]
    plain = lsmor.System(A, np.ones(n), C, E=la.block_diag(np.eye(2), chain, chain))
    expected = np.abs(plain.transfer(1j * np.linspace(3.9, 4.1, 2001))).max()
    for seed in range(5):
        L, R = np.linalg.qr(np.random.default_rng(seed).standard_normal((2, n, n)))[0]
        rotated = lsmor.System(L @ plain.A @ R, L @ plain.B, plain.C @ R, E=L @ plain.E @ R)
        found = lsmor.hinf_norm(rotated, band=None if proper else (0, 5), solver=solver)
        assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("band", [None, (30, 3000)])
def test_the_error_of_a_diffusion_takes_no_search(band, monkeypatch):
    G = lsmor.gallery.heat_2d(72, 2, 3)
    rom = lsmor.reduce(G, order=6).rom
    searched = lsmor.hinf_peak((G - rom).replace(), band=band)  # the copy is no longer a sum
    monkeypatch.setattr("lsmor.analysis.frequency.subspace.search", None)
    assert lsmor.hinf_norm(G - rom, band=band) == pytest.approx(searched.value, rel=1e-7)


def test_an_error_in_the_last_digits_of_a_large_gain():
    """The gain is 2e6, and the error on this band 1e-12 of that."""
    G, band = lsmor.load(model_path("slicot/CDplayer.mat")), (7.9, 82.7)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the reduced model need not be stable
        error = prereduce(G).model - lsmor.reduce(G, 22, band=band).rom
    sampled = np.linalg.norm(error.transfer(1j * np.geomspace(*band, 40)), 2, axis=(1, 2)).max()
    assert lsmor.hinf_norm(error, band=band) > 0.95 * sampled


@pytest.mark.parametrize("seed", range(4))
def test_feedthroughs_of_algebraic_states_cancel_each_other(seed):
    rng = np.random.default_rng(seed)
    A, (B, C) = rng.standard_normal((6, 6)) - 5 * np.eye(6), rng.standard_normal((2, 6))
    G = lsmor.System(A, B, C, E=np.diag([1.0, 1, 1, 1, 0, 0]))
    assert lsmor.h2_norm(G - G.T + lsmor.System(-2, 1, 4)) == pytest.approx(2, rel=1e-10)
    assert lsmor.h2_norm(G - (1 + 1e-7) * G.T) == np.inf
