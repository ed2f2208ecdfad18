from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from lsmor.linalg.matrices import dense
from lsmor.reduction.structures.damping import Rayleigh
from lsmor.reduction.structures.enclosure import Enclosure, Intervals
from lsmor.reduction.structures.small import SmallStructure, norms
from tests.reduction.structures.models import (
    dashpots,
    errors,
    frequencies,
    probes,
    response,
    spring_network,
    structure,
)

N = 80
FREE = pytest.mark.parametrize("free", [False, True], ids=["clamped", "free"])
BOUNDED = {
    "rayleigh": lambda M, K: 0.02 * M + 1e-3 * K,
    "stiffness": lambda M, K: 1e-3 * K,
    "mass": lambda M, K: 0.02 * M,
    "very light": lambda M, K: 1e-5 * M + 1e-7 * K,
    "overdamped": lambda M, K: 5 * M + 0.3 * K,
    "dashpots": lambda M, K: 0.02 * M + 1e-3 * K + dashpots(N, [5, 40], 3.0),
    "uneven": lambda M, K: 1e-3 * K + sp.diags_array(np.linspace(0.01, 0.1, N)),
}
ESTIMATED = {
    "dashpots alone": lambda M, K: dashpots(N, [5, 40], 3.0),
    "gyroscopic": lambda M, K: 0.02 * M + 1e-3 * K + sp.eye_array(N, k=1) - sp.eye_array(N, k=-1),
}


def assert_certified(G, red, rtol):
    w = probes(G, red)
    claim = red.error_bound or red.error_estimate
    assert errors(G, red.rom, w).max() <= claim
    assert claim <= rtol * la.norm(response(G, w), 2, axis=(1, 2)).max()
    assert red.converged and isinstance(red.rom, lsmor.SecondOrderSystem)


@FREE
@pytest.mark.parametrize("seed, kind", list(enumerate(BOUNDED)))
def test_the_bound_holds_at_and_between_resonances(seed, kind, free):
    M, K = spring_network(seed, N, free=free)
    G, high = structure(M, BOUNDED[kind](M, K), K, seed), 1.01 * frequencies(M, K)[5]
    rtol = (1e-6, 1e-3)[seed % 2]
    red = lsmor.reduce(G, band=(0, high), rtol=rtol)
    assert_certified(G, red, rtol)
    assert red.error_estimate is None and red.stable != free
    assert (red.band[0] > 0) == free and red.band[0] < high / 20 and red.band[1] == high
    assert red.rom.degrees_of_freedom < 30
    assert red.stats["factorizations"] == 1 or kind == "uneven"
    for A in (red.rom.M, red.rom.damping, red.rom.K):
        assert np.array_equal(A, A.T) and la.eigvalsh(A)[0] >= -1e-14 * la.norm(A)
    assert np.sum(red.rom.K.diagonal() == 0) == free


@pytest.mark.parametrize("kind", ESTIMATED)
def test_other_damping_gets_an_estimate(kind):
    M, K = spring_network(0, N)
    G = structure(M, ESTIMATED[kind](M, K), K)
    red = lsmor.reduce(G, band=(0, frequencies(M, K)[4]), rtol=1e-4)
    assert red.error_bound is None and "nothing proves" in red.notes[0]
    assert_certified(G, red, 1e-4)


@pytest.mark.filterwarnings("ignore:The tolerance .* was not met")
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("seed", [1, 3])
def test_a_part_without_damping_rules_out_a_bound(seed, unit):
    """The last masses of the chain are undamped, and a soft spring nearly sets them apart."""
    stretch, springs = sp.eye_array(N) - sp.eye_array(N, k=-1), np.full(N, 500.0)
    springs[60] *= 1e-4
    masses = unit * np.random.default_rng(seed).uniform(0.5, 2, N)
    M, K = sp.diags_array(masses), stretch.T @ sp.diags_array(unit * springs) @ stretch
    G = structure(M, sp.diags_array(0.05 * masses * (np.arange(N) < 60)), K, seed)
    red = lsmor.reduce(G, band=(0, 1.01 * frequencies(M, K)[8]), rtol=1e-4)
    assert red.error_bound is None
    assert errors(G, red.rom, probes(G, red)).max() <= red.error_estimate


@FREE
def test_velocities_massless_unknowns_and_a_band_above_zero(free):
    M, K = spring_network(3, N, free=free, massless=25)
    G = structure(M, 0.02 * M + 1e-3 * K, K, velocities=True)
    band = tuple(frequencies(M, K)[[3, 8]])
    red = lsmor.reduce(G, band=band, rtol=1e-7)
    assert red.band == band and red.error_bound
    assert_certified(G, red, 1e-7)


@FREE
def test_without_damping_the_claim_is_about_lightly_damped_twins(free):
    M, K = spring_network(4, N, free=free)
    G, expected = structure(M, None, K), frequencies(M, K)[:7]
    high = 1.01 * expected[-1]
    red = lsmor.reduce(G, band=(0, high), rtol=1e-6)
    assert red.error_bound is None and not red.stable and not red.rom.damping.any()
    assert f"{2e-3 * high:.3g} M" in red.notes[-1]
    np.testing.assert_allclose(frequencies(red.rom.M, red.rom.K)[:7], expected, 1e-6, 1e-6)
    twin, small = (
        lsmor.SecondOrderSystem(S.M, 2e-3 * high * S.M, S.K, S.Bf, S.Cp) for S in (G, red.rom)
    )
    assert errors(twin, small, probes(G, red)).max() <= red.error_estimate


@pytest.mark.parametrize("solver", ["auto", "superlu", "dense"])
@pytest.mark.parametrize("damped_penalty", [False, True])
def test_a_penalty_acts_as_a_clamp(solver, damped_penalty):
    free, clamped = (lsmor.gallery.elastic_block((5, 1, 1), free=flag) for flag in (True, False))
    K = free.K + sp.diags_array(1e36 * (np.arange(72) < 12))
    damping = 2 * free.M + 2e-7 * (K if damped_penalty else free.K)
    B, C = np.vstack([np.zeros((12, 2)), dense(clamped.Bf)]), np.zeros((3, 72))
    C[:, 12:] = dense(clamped.Cp)
    G = lsmor.SecondOrderSystem(free.M, damping, K, B, C)
    red = lsmor.reduce(G, band=(0, 1e4), rtol=1e-6, solver=solver)
    assert red.error_bound and red.stats["factorizations"] == 1
    assert_certified(clamped, red, 1e-6)


@FREE
def test_a_solid_with_double_modes(free):
    beam = lsmor.gallery.elastic_block((6, 1, 1), (1, 0.1, 0.1), free=free)
    assert_certified(beam, lsmor.reduce(beam, band=(0, 1.5e4), rtol=1e-6), 1e-6)


def test_an_order_gets_its_own_bound_and_the_bases_project():
    M, K = spring_network(5, N)
    ports = {"B": np.eye(N, 1, -30), "C": np.eye(1, N, 30), "input_names": ["force"]}
    G = lsmor.SecondOrderSystem(M, 0.02 * M + 1e-3 * K, K, **ports)
    red = lsmor.reduce(G, 13, band=(0, frequencies(M, K)[4]))
    assert red.rom.order == 12 and red.rom.input_names == ("force",)
    worst = errors(G, red.rom, probes(G, red)).max()
    assert worst <= red.error_bound < 3 * worst
    np.testing.assert_allclose(red.W.T @ (G.E @ red.V), red.rom.E, atol=1e-9)
    np.testing.assert_allclose(red.W.T @ (G.A @ red.V), red.rom.A, atol=1e-9)
    with pytest.warns(lsmor.LsmorWarning, match="capped"):
        lsmor.reduce(G, 150, band=(0, 1))


def test_a_tolerance_below_rounding_is_not_claimed():
    M, K = spring_network(6, N)
    G = structure(M, 0.02 * M + 1e-3 * K, K)
    with pytest.warns(lsmor.LsmorWarning, match="below what rounding allows"):
        red = lsmor.reduce(G, band=(0, 3), rtol=1e-16)
    assert not red.converged and errors(G, red.rom, probes(G, red)).max() <= red.error_bound


def test_an_unsymmetric_stiffness_goes_to_rational_krylov():
    M, K = spring_network(0, 30)
    G = structure(M, 0.1 * M + 1e-2 * K, K + sp.eye_array(30, k=1))
    red = lsmor.reduce(G, band=(0, 5), rtol=1e-3)
    assert red.method == "second_order" and red.error_bound is None


def test_a_band_with_more_modes_than_memory_allows(monkeypatch):
    M, K = spring_network(0, 3000)
    G, total = structure(M, 1e-4 * K, K), psutil.virtual_memory().total
    monkeypatch.setattr(
        psutil, "virtual_memory", lambda: SimpleNamespace(available=2**26, total=total)
    )
    for call in (lsmor.modes, lambda G, band: lsmor.reduce(G, band=band, rtol=1e-6)):
        with pytest.raises(lsmor.InputError, match=r"3,000 modes .* memory"):
            call(G, band=(0, 1e3))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"band": (2, 1), "rtol": 1e-3}, "must start below"),
        ({"band": (0, np.inf), "rtol": 1e-3}, "finite upper end"),
        ({"band": (0, 1)}, "exactly one of"),
        ({"band": (0, 1), "order": 1}, "two for each"),
    ],
)
def test_bad_requests(options, message):
    M, K = spring_network(0, 10)
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.reduce(structure(M, None, K), **options)


@pytest.mark.parametrize("accuracy", [1.0, 1e-9])
def test_enclosures_hold_everywhere_in_their_intervals(accuracy):
    rng = np.random.default_rng(0)
    mass, floor = np.geomspace(1, 1e-2, 8), Rayleigh(1e-3, 1e-4)
    ports = rng.standard_normal((1, 2, 8)), rng.standard_normal((2, 3, 8))
    model = SmallStructure(0.0, mass, floor.alpha * mass + floor.beta, np.ones(8), *ports)
    on = Intervals.covering(0.0, 5.0, model.poles)
    assert on.low[0] == 0 and np.array_equal(on.low[1:], on.high[:-1]) and on.high[-1] == 5
    solve, loads = model.inverse(on.centres), list(model.loads[:, None])
    found = Enclosure.of_states(model, solve, floor, on, loads, accuracy).mapped(model.sensors)
    for t in np.linspace(-1, 1, 9):
        exact = model.response(on.low + (t + 1) / 2 * (on.high - on.low))
        series = np.polynomial.polynomial.polyval(t, found.terms)
        assert np.all(norms(exact - series) <= found.remainder + 1e-11 * norms(exact))
        assert np.all(norms(exact) <= found.bound())
