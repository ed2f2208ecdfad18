"""Rigid modes and integrators stay exact, and slow poles that only look like them stay slow."""

import math

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from benchmarks.campaign import methods
from benchmarks.campaign.parts import beam
from benchmarks.campaign.systems import outcome
from lsmor import LsmorWarning, SecondOrderSystem, System, gallery
from lsmor.reduction.structures.small import DirectInverse, SmallStructure
from tests.reduction.circuits.networks import nodal, peak
from tests.support import dense_transfer


def relative_error(G, rom, w):
    exact = G.transfer(1j * np.asarray(w))
    return peak(exact - rom.transfer(1j * np.asarray(w))) / peak(exact)


def cantilever(count):
    """Its frequencies are 3.51602, 22.0345, … times √1000 / 4."""
    K, M = (X[2:, 2:] for X in beam(count, 2.0))
    tip = np.eye(2 * count, 1, 2 - 2 * count)
    return SecondOrderSystem(M, M + 1e-5 * K, K, tip, tip.T)


def printed(M, digits):
    M = sp.csr_array(M, copy=True)
    M.data = np.array([float(f"{x:.{digits - 1}e}") for x in M.data])
    return M


@pytest.mark.parametrize("seed", range(36))
def test_a_slice_of_the_campaign(seed):
    assert outcome(seed) in ("right", "warned")


@pytest.mark.parametrize("seed", [7926, 10011, 10332])
def test_a_rigid_mode_does_not_set_the_sizes_of_fields_and_channels(seed):
    assert outcome(seed) == "right"


def test_the_estimate_of_a_circuit_far_inside_its_tolerance():
    assert outcome(20408) == "right"


def test_the_estimate_of_a_circuit_covers_the_rounding_of_its_conductances():
    assert outcome(21001) == "right"


@pytest.mark.parametrize("seed", [30857, 30923])
def test_a_floating_circuit_whose_first_vector_has_no_loss(seed):
    assert outcome(seed) == "right"


@pytest.mark.parametrize("seed", [40121, 40181])
def test_a_floating_circuit_whose_ports_charge_capacitors_alone(seed):
    assert methods.outcome(seed) == "right"


def test_a_sharp_resonance_of_a_circuit_that_shows_only_in_the_checks():
    assert methods.outcome(42371) == "right"


def test_an_estimate_is_no_less_than_the_error_seen_on_a_sharp_top():
    assert methods.outcome(62355) == "right"


@pytest.mark.parametrize("seed", range(24))
def test_a_slice_of_the_campaign_with_named_methods(seed):
    assert methods.outcome(seed) in ("right", "warned", "refused")


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(40003, id="krylov keeps the integrator of a thermal network"),
        pytest.param(40001, id="krylov sees an integrator behind eliminated nodes"),
        pytest.param(40235, id="krylov leaves out a loop of inductors"),
        pytest.param(40281, id="second_order keeps the elastic modes of a free structure"),
        pytest.param(40317, id="second_order on a free beam of tiny mass"),
        pytest.param(40380, id="second_order adds no rigid mode"),
        pytest.param(40091, id="spa beside a loop of inductors"),
        pytest.param(40284, id="spa keeps the elastic modes of a free structure"),
        pytest.param(40076, id="prbt does not chain two integrators"),
    ],
)
def test_a_named_method_at_a_pole_at_zero(seed):
    assert methods.outcome(seed) == "right"


@pytest.mark.parametrize("dt", [0.0, 0.1])
def test_interpolation_keeps_the_integrator_of_an_insulated_rod(dt, n=300):
    K = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tolil()
    K[0, 0] = K[-1, -1] = 1
    A = sp.csr_array(sp.eye_array(n) - dt * K if dt else -K)
    rod = System(A, np.eye(n, 1), np.eye(n)[[40]], dt=dt)
    with pytest.warns(LsmorWarning, match="poles at zero are kept exactly"):
        red = lsmor.rational_krylov(rod, rtol=1e-6)
    assert not red.stable and float(bool(dt)) in np.linalg.eigvals(red.rom.A)
    s = 1j * np.geomspace(1e-6, 1, 13)
    points = np.exp(s * dt) if dt else s
    assert peak(rod.transfer(points) - red.rom.transfer(points)) < 1.5 * red.error_estimate


@pytest.mark.filterwarnings("ignore:The reduced model is not stable")
@pytest.mark.parametrize("alpha", [0.0, 2.0])
def test_interpolation_resolves_the_elastic_modes_of_a_free_solid(alpha):
    solid = gallery.elastic_block((8, 3, 1), free=True, rayleigh=(alpha, 2e-7))
    first = lsmor.modes(solid, 7).frequencies[6]
    request = {"rtol": 1e-4, "band": (0, 3 * first)}
    with pytest.warns(LsmorWarning, match="rigid modes are kept exactly"):
        kept = lsmor.second_order_krylov(solid, **request)
    with pytest.warns(LsmorWarning, match="rigid modes are only approximated"):
        approximated = lsmor.rational_krylov(solid, two_sided=True, **request)
    w = np.append(np.geomspace(first / 2, 3 * first, 20), first)
    for red in (kept, approximated):
        assert red.band[0] == pytest.approx(first / 2)
        assert relative_error(solid, red.rom, w) < 1e-4
    assert np.sum(~kept.rom.K.any(axis=0)) == solid.inputs
    assert relative_error(solid, kept.rom, [first / 100]) < 1e-6


def test_a_free_structure_that_is_not_symmetric_keeps_its_elastic_modes():
    K, M = beam(20, 10.0)
    skew = sp.eye_array(42, k=2) - sp.eye_array(42, k=-2)
    circulatory = 0.01 * K @ skew @ K / K.max()
    ends, first = np.eye(42)[:, [0, 40]], 22.3733 * np.sqrt(1e3) / 100
    damping = 0.02 * first * M + 0.01 / first * K
    G = SecondOrderSystem(M, damping, K + circulatory, ends, ends.T)
    with pytest.warns(LsmorWarning, match="rigid modes are kept exactly"):
        red = lsmor.reduce(G, rtol=1e-4, band=(0, 10 * first))
    assert red.band[0] == pytest.approx(first / 2, rel=1e-2) and not red.stable
    assert not red.rom.K[:, :2].any() and red.rom.K[:, 2:].any(axis=0).all()
    assert relative_error(G, red.rom, np.geomspace(*red.band, 60)) < 2e-4


@pytest.mark.parametrize("length", [21.0, 26.0, 33.3, 37.0])
def test_a_free_superelement_keeps_its_rigid_and_its_elastic_modes(length):
    (K, M), B, first = beam(20, length, 5e9, 800), np.eye(42)[:, [0, 40]], 55933 / length**2
    whole = SecondOrderSystem(M, 0.02 / first * K, K, B, B.T)
    part = lsmor.reduce(whole, 24, method="craig_bampton", interface=[0, 1, 40, 41]).rom
    rom = lsmor.reduce(part, rtol=1e-3, band=(0, 6 * first)).rom
    assert np.count_nonzero(rom.K.diagonal() == 0) == 2
    assert relative_error(part, rom, np.linspace(first / 2, 6 * first, 60)) < 2e-3
    guyan = lsmor.reduce(whole, 4, method="craig_bampton", interface=[0, 1]).rom
    assert not lsmor.modes(guyan, 2).frequencies.any()


@pytest.mark.parametrize("digits", [12, 14, 17])
@pytest.mark.parametrize("options", [{}, {"band": (0, 1e5)}, {"band": (0, 1e5), "method": "modal"}])
def test_a_free_part_in_printed_entries_moves_as_its_mass_says(digits, options):
    G = gallery.elastic_block((6, 1, 1), (0.31, 0.043, 0.029), free=True)
    (K, M), push = (
        (printed(X, digits) for X in (G.K, G.M)),
        G.M @ np.tile([0, 0, 1.0], G.K.shape[0] // 3),
    )
    part = SecondOrderSystem(M, 3e-7 * K, K, np.c_[push, G.Bf[:, [0]].toarray()], G.Cp)
    red, t = (
        lsmor.reduce(part, **options, **({} if "method" in options else {"rtol": 1e-3})),
        np.arange(3) * 50.0,
    )
    assert not red.stable
    assert relative_error(part, red.rom, np.linspace(5e3, 5e4, 40)) < (
        0.1 if "method" in options else 2e-3
    )
    fall = lsmor.step_response(red.rom, t).outputs[:, :, 0]
    np.testing.assert_allclose(
        fall, np.outer(t**2 / 2, G.Cp @ np.tile([0, 0, 1.0], K.shape[0] // 3)), rtol=1e-3, atol=1e-3
    )


def test_the_first_mode_of_a_fine_beam_is_elastic_and_in_doubt():
    with pytest.warns(LsmorWarning, match="last digits of K"):
        assert lsmor.modes(cantilever(5000), 2).frequencies[0] == pytest.approx(27.7965, rel=0.05)
    with pytest.warns(LsmorWarning, match="rounding|last digits"):
        rom = lsmor.reduce(cantilever(2000), rtol=1e-3, band=(0, 2000)).rom
    assert relative_error(cantilever(100), rom, [1, 27.7965, 174.198, 487.76, 955.8]) < 1e-2


def test_a_stiff_joint_leaves_the_soft_mode_elastic():
    K = np.array([[1e12 + 1, -1e12, 0], [-1e12, 1e12 + 1, -1], [0, -1, 1]])
    found = lsmor.modes(SecondOrderSystem(np.eye(3), None, K, [1, 0, 0], [0, 0, 1]), 2)
    np.testing.assert_allclose(found.frequencies**2, 1 + np.sqrt([0.5]) * [-1, 1], rtol=1e-3)


def test_a_tolerance_below_rounding_keeps_no_states_for_nothing():
    K, M = (X[2:, 2:] for X in beam(100, 1.0, 1, 1))
    G = SecondOrderSystem(M, 0.002 * M + 1e-7 * K, K, *[np.eye(200)[198]] * 2)
    with pytest.warns(LsmorWarning, match="rounding"):
        assert lsmor.reduce(G, rtol=1e-4).rom.order <= 60


def test_slow_poles_beside_massless_nodes_are_stable():
    n, rng = 1000, np.random.default_rng(5)
    g, c = 2.0 ** rng.integers(-9, 10, n), 2.0 ** rng.integers(-8, 9, n) * (rng.random(n) < 0.7)
    K = sp.diags_array([-g[1:], g + np.r_[g[1:], 0], -g[1:]], offsets=[-1, 0, 1])
    red = lsmor.reduce(System(-K, *[np.eye(n)[-1]] * 2, E=sp.diags_array(c)), rtol=1e-4)
    assert red.stable and abs(red.rom.transfer(0).item() - (1 / g).sum()) <= red.error_bound


@pytest.mark.parametrize("band", [None, (0, 1e12)])
def test_a_floating_net_integrates_exactly(band):
    values = np.random.default_rng(0).uniform(1, 3, 40)
    resistors = [(k, k + 1, values[k]) for k in range(39)]
    net = nodal(
        40, resistors, [(k, -1, 1e-14 * v) for k, v in enumerate(values)], currents=[(3, -1)]
    )
    rom = lsmor.reduce(net, rtol=1e-3, band=band).rom
    assert (1e-3j * rom.transfer(1e-3j)).item() == pytest.approx(1e14 / values.sum(), rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_chain_of_integrators_in_mixed_states_does_not_run_away(seed):
    T = np.linalg.qr(np.random.default_rng(seed).standard_normal((5, 5))).Q
    A = np.diag([0, 0, -1.0, -30, -900]) + np.diag([1, 0, 0, 0], 1)
    rom = lsmor.reduce(System(T @ A @ T.T, T.sum(axis=1), T.sum(axis=1)), 3).rom
    assert (1e-12j**2 * dense_transfer(rom, [1e-12j])).item() == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("give", [1e-9, 1e-10, 1e-12])
def test_a_pressure_in_a_nearly_incompressible_flow(give):
    flow = gallery.channel_flow(3, 10)
    pressures, w = flow.E.diagonal() == 0, np.geomspace(0.01, 100, 7)
    sign = np.sign((flow.A[pressures] * flow.A[:, pressures].T).sum())
    A = flow.A + sp.diags_array(sign * give * 1e-2 * pressures)
    G = System(A, flow.B, np.eye(flow.order)[[np.argmax(pressures)]], E=flow.E)
    red = lsmor.reduce(G, rtol=1e-3)
    assert red.hsv[0] <= peak(G.transfer(1j * w)) and relative_error(G, red.rom, w) <= 2e-3
    assert red.band[1] > 40


def test_a_time_response_that_rounding_spoils_says_so():
    f, n = math.factorial, 38
    den = np.array(
        [f(2 * n - k) * f(n) / f(2 * n) / f(k) / f(n - k) * 2.0**k for k in range(n, -1, -1)]
    )
    delay = System.from_tf(den * (-1.0) ** np.arange(n, -1, -1), den)
    with pytest.warns(LsmorWarning, match="Rounding has changed"):
        lsmor.step_response(delay, np.linspace(0, 10, 11))


def test_damped_modes_give_the_inverse():
    rng, s = np.random.default_rng(0), 1j * np.linspace(0.1, 3, 7)[:, None, None]
    mass, D, X = rng.uniform(0.1, 1, 9), 0.1 * rng.standard_normal((9, 9)), rng.random((7, 2, 9))
    model = SmallStructure(0.0, mass, D, np.ones(9), X[:1], X[:1])
    direct = DirectInverse(np.linalg.inv(s * s * np.diag(mass) + s * D + np.eye(9)))
    assert not isinstance(model.inverse(s), DirectInverse)
    for found, exact in (
        (model.inverse(s), direct),
        (model.inverse(s).T, direct.T),
        (model.T.inverse(s), direct.T),
    ):
        np.testing.assert_allclose(found(X), exact(X), rtol=1e-12)


def test_a_rotor_on_cross_coupled_bearings_converges_quietly():
    K, M = (sp.block_diag([X, X], format="lil") for X in beam(299, 2.0, 1e5, 20))
    for end in (0, 598):
        K[np.ix_([end, 600 + end], [end, 600 + end])] += 1e7 * np.array([[1, 0.01], [-0.01, 1]])
    B = np.eye(1200)[:, [200, 800]]
    rotor = SecondOrderSystem(M, 20 * M + 1e-6 * (K + K.T), K, B, B.T)
    red = lsmor.reduce(rotor, rtol=1e-3, band=(0, 3000))
    assert red.converged and relative_error(rotor, red.rom, np.linspace(1, 3000, 40)) < 1e-3
