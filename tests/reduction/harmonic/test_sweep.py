"""Reduced harmonic models against SuperLU, at their resonances too."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from lsmor import HarmonicSystem, InputError, gates
from lsmor.reduction.harmonic import stages
from tests.reduction.harmonic import models
from tests.reduction.harmonic.models import direct, norms, solid, telling_frequencies

SMALL, BAND = (8, 2, 1), (0, 1.5e4)


def error_and_gain(model, red, count=20, values=None, peaks=8):
    w = telling_frequencies(red.rom, red.band, count, values, peaks)
    full = direct(model, w, values)[0]
    return norms(full - red.rom.transfer(1j * w, values)).max(), norms(full).max()


def assert_meets(model, red, rtol, **options):
    error, gain = error_and_gain(model, red, **options)
    claim = red.error_bound or 1.1 * red.error_estimate
    assert red.converged and error <= claim and error <= rtol * gain


@pytest.mark.parametrize(
    "make, band, proved",
    [
        (lambda: solid(SMALL), BAND, True),
        (lambda: solid(SMALL, free=True), (10, 1.5e4), True),
        (lambda: solid(SMALL, far=1), BAND, False),
        (lambda: solid(SMALL, "1 + 1e-6 * s", "1 + 2e-6 * s"), (50, 1.5e4), True),
        (lambda: solid(SMALL, far=lambda s: 1 + 0.01j * (2 + np.cos(s.imag / 900))), BAND, True),
        (lambda: models.delayed_heat(10), (0, 40), True),
        (lambda: models.delayed_heat(10, gain=60), (0, 40), False),
        (lambda: lsmor.gallery.sandwich_plate((6, 2)), (10, 1e4), True),
    ],
    ids=["losses", "free", "half", "viscous", "function", "delay", "long delay", "sandwich"],
)
def test_the_tolerance_is_met_and_the_form_kept(make, band, proved):
    red = lsmor.reduce(model := make(), band=band, rtol=1e-4)
    assert (red.error_bound is not None) == proved and red.rom.order < 30
    assert_meets(model, red, 1e-4)
    assert list(red.rom.Z) == list(model.Z)
    for small, large in zip(red.rom.Z.values(), model.Z.values(), strict=True):
        assert np.array_equal(small, small.T)
        np.testing.assert_allclose(small, red.V.T @ large @ red.V, atol=1e-8 * abs(small).max())


@pytest.mark.parametrize("name", ["sandwich_beam_840", "concrete", "gun"])
def test_public_models(name):
    model, band = models.public(name)
    red = lsmor.reduce(model, band=band, rtol=1e-4)
    assert_meets(model, red, 1e-4, count=1 if name == "gun" else 8, peaks=3)
    assert (red.error_bound is not None) == (name == "concrete")


def seeded(seed):
    """Masses on random springs of two materials, with ports that depend on s, in odd units."""
    rng, n = np.random.default_rng(seed), 40
    links = sp.eye_array(n) - sp.eye_array(n, k=-1)
    springs, soft = 10 ** rng.uniform(-1, 1, n), rng.random(n) < 0.5
    K1, K2 = (links.T @ sp.diags_array(springs * part) @ links for part in (soft, ~soft))
    M, units = sp.diags_array(rng.uniform(0.5, 2, n)), sp.diags_array(10 ** rng.uniform(-4, 4, n))
    first, second = (10 ** rng.uniform(-3.5, -0.5, 2)).tolist()
    Z = {1: K1 * (1 + 1j * first), f"1 + {second}j + 0.1 * sqrt(s)": K2, "s**2": M}
    if seed % 3 == 0:  # a rotor
        Z["s"] = 0.05 * (links - links.T)
    B, B1, C = rng.standard_normal((3, n, 2))
    B = {1: units @ B, "exp(-3 * s)": 1j * (units @ B1)}
    Z = {key: units @ term @ units for key, term in Z.items()}
    return HarmonicSystem(Z, B, {"s": C.T @ units}, np.eye(2)), (0.01, rng.uniform(0.2, 0.5))


@pytest.mark.parametrize("seed", range(8))
def test_seeded_bounds_hold(seed, monkeypatch):
    if seed % 2:  # the route of a large model, on one factorisation
        monkeypatch.setattr(gates, "LARGE_ORDER", 10)
    model, band = seeded(seed)
    red = lsmor.reduce(model, band=band, **({"rtol": 1e-3} if seed < 5 else {"order": seed}))
    error, gain = error_and_gain(model, red, count=60)
    assert error <= red.error_bound <= (1e-3 * gain * 1.01 if seed < 5 else 3 * error)


def test_a_large_model_takes_two_factorisations():
    red = lsmor.reduce(solid((66, 12, 1)), band=(0, 2e4), rtol=1e-4)
    assert red.error_bound and red.converged and red.stats["factorizations"] == 2


@pytest.mark.parametrize("far", ["1 + 0.005j", 1])
def test_the_field_and_a_faint_channel(far):
    model = solid(SMALL, far=far)
    model = model.replace(C=np.diag([1, 1e-7, 1]) @ model.C[1])
    red = lsmor.reduce(model, band=BAND, rtol=1e-4, field=True, per_channel=True)
    w = telling_frequencies(red.rom, BAND, 30)
    G, X = direct(model, w)
    assert np.all(abs(G - red.rom.transfer(1j * w)).max(axis=0) <= 1e-4 * abs(G).max(axis=0))
    near, far, mass = model.Z.values()
    root = la.cholesky((near + far + BAND[1] ** 2 * mass).toarray())
    assert norms(root @ (X - red.field(1j * w))).max() <= 1e-4 * norms(root @ X).max()


@pytest.mark.parametrize("side", ["B", "C"])
def test_every_unknown_is_a_port(side):
    model = solid(SMALL)
    model = model.replace(**{side: sp.eye_array(model.order)}, D=None)
    assert_meets(model, lsmor.reduce(model, band=BAND, rtol=1e-3), 1e-3, count=5, peaks=3)


def test_three_parameters_at_fifty_fresh_values():
    model, band, rng = models.mounted((5, 1, 1)), (0, 1e4), np.random.default_rng(7)
    red = lsmor.reduce(model, band=band, rtol=1e-3)
    assert red.stable and red.converged and red.rom.order < model.order / 2
    for _ in range(50):
        values = {name: rng.uniform(*ends) for name, ends in model.ranges.items()}
        small, large = red.rom.at(values), model.at(values)
        assert isinstance(small, lsmor.SecondOrderSystem)
        assert min(la.eigvalsh(M)[0] for M in (small.M, small.damping, small.K)) > 0
        poles = la.eigvals(la.solve(small.E, small.A))
        assert poles.real.max() < 0
        s = 1j * np.append(np.linspace(*band, 8), poles.imag[(poles.imag > 0) & (poles.imag < 1e4)])
        M, D, K = (matrix.toarray() for matrix in (large.M, large.damping, large.K))
        Z = K + s[:, None, None] * (D + s[:, None, None] * M)
        G = large.Cp.toarray() @ np.linalg.solve(Z, large.Bf.toarray())
        assert norms(G - small.transfer(s)).max() <= 1e-3 * norms(G).max()
    run = red.simulate(t := np.linspace(0, 0.01, 50), [1.0, 0.0], at=values)
    expected = lsmor.step_response(small, t).outputs[:, :, 0]
    np.testing.assert_allclose(run.outputs, expected, atol=1e-6 * abs(expected).max())
    np.testing.assert_allclose(
        large.Cp @ run.field(49), expected[49], atol=1e-6 * abs(expected).max()
    )


def test_a_rotor_stays_gyroscopic_and_stable():
    K = 1e4 * (2 * np.eye(12) - np.eye(12, k=1) - np.eye(12, k=-1))
    K, G = np.kron(K @ K / 1e4, np.eye(2)), np.kron(K / 1e5, [[0, 1], [-1, 0]])
    Z = {1: K, "s": 1e-4 * K + 0.1 * np.eye(24), "speed * s": G, "s**2": np.eye(24)}
    rotor = HarmonicSystem(Z, np.eye(24)[4], np.eye(24)[14:16], ranges={"speed": (0, 100)})
    red = lsmor.reduce(rotor, band=(0, 60), rtol=1e-3)
    assert red.stable and np.array_equal(red.rom.Z["speed * s"], -red.rom.Z["speed * s"].T)
    assert_meets(rotor, red, 1e-3, values={"speed": 63.0})


def test_an_unstable_member_is_a_warning_and_no_damping_is_a_note():
    spring = HarmonicSystem({1: 1, "c * s": 1, "s**2": 1}, 1, 1, ranges={"c": (-0.2, -0.1)})
    with pytest.warns(lsmor.LsmorWarning, match="unstable at"):
        assert not lsmor.reduce(spring, band=(0, 2), rtol=1e-3).stable
    red = lsmor.reduce(solid(SMALL, 1, "1"), band=BAND, rtol=1e-4)
    assert not red.stable and "no damping" in red.notes[0]


def test_a_tolerance_below_rounding_is_not_called_met():
    with pytest.warns(lsmor.LsmorWarning, match="not met"):
        red = lsmor.reduce(model := solid((4, 1, 1)), band=BAND, rtol=1e-13)
    assert not red.converged and error_and_gain(model, red)[0] <= red.error_bound


def test_a_false_bound_is_withdrawn(monkeypatch):
    outcome = stages.Stages._outcome
    monkeypatch.setattr(
        stages.Stages, "_outcome", lambda *a, **k: outcome(*a, **k)._replace(error=0)
    )
    with pytest.warns(lsmor.LsmorWarning, match="withdrawn"):
        red = lsmor.reduce(solid((4, 1, 1)), 3, band=BAND)
    assert red.error_bound is None and not red.converged


@pytest.mark.parametrize(
    "far, options, message",
    [
        (1, {}, r"needs a finite band.*band=\(low, high\)"),
        (1, {"band": (0, np.inf)}, "needs a finite band"),
        (1, {"band": BAND, "method": "bt"}, "does not take a HarmonicSystem"),
        (1, {"band": BAND, "horizon": 1.0}, "does not take horizon"),
        ("1 / s", {"band": BAND}, "'1 / s' of Z is not finite at 0 rad/s"),
        ("1 + 1e-9 / (s**2 + 2e6)", {"band": BAND}, "not finite at 1414.21 rad/s"),
        (lambda s: 1e6 / (s**2 + 2e6), {"band": BAND}, "not finite at 1414.21 rad/s"),
        (lambda s: np.nan if abs(s) > 1e4 else 1, {"band": BAND}, "<lambda> of Z is not finite"),
        ("exp(-100 * s)", {"band": BAND}, "changes too fast"),
    ],
)
def test_bad_input(far, options, message):
    with pytest.raises(InputError, match=message):
        lsmor.reduce(solid((2, 1, 1), far=far), rtol=1e-3, **options)


def test_a_free_structure_has_a_pole_at_zero():
    with pytest.raises(lsmor.SingularError, match="pole at 0 rad/s"):
        lsmor.reduce(solid((4, 1, 1), free=True), band=BAND, rtol=1e-3)
