"""Balancing that is limited to a band or to a horizon."""

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec

import lsmor
from lsmor import System, gallery
from tests.support import model_path, random_system, sampled_error, standard_form, with_mass

pytestmark = pytest.mark.filterwarnings("ignore:The reduction has brought in an unstable pole")
seeds, times = st.integers(0, 10**6), st.sampled_from([0.0, 0.5])


def limited_values(G, gramian):
    A, B, C, _ = standard_form(G)
    return np.sqrt(np.sort(np.abs(la.eigvals(gramian(A, B) @ gramian(A.T, C.T))))[::-1])


def band_values(G, low, high):
    def gramian(A, B):
        def density(w):
            X = np.linalg.solve((np.exp(1j * w * G.dt) if G.dt else 1j * w) * np.eye(len(A)) - A, B)
            return (X @ X.conj().T).real * (G.dt or 1) / np.pi

        return quad_vec(density, low, high, epsrel=1e-12, epsabs=0)[0]

    return limited_values(G, gramian)


def horizon_values(G, horizon):
    def gramian(A, B):
        if G.dt:
            steps = range(round(horizon / G.dt))
            Z = np.hstack([np.linalg.matrix_power(A, k) @ B for k in steps])
            return Z @ Z.T

        def density(t):
            X = la.expm(A * t) @ B
            return X @ X.T

        return quad_vec(density, 0, horizon, epsrel=1e-12, epsabs=0)[0]

    return limited_values(G, gramian)


@pytest.mark.parametrize(
    ("dt", "band"),
    [(0, (0.5, 2)), (0, (0, 1)), (0, (0.3, np.inf)), (0.5, (1, 3)), (0.5, (2, 2 * np.pi))],
)
def test_band_values_are_those_of_adaptive_quadrature(dt, band):
    G = random_system(3, mass=True, dt=dt)
    result = lsmor.reduce(G, 4, band=band)
    assert result.hsv[:6] == pytest.approx(band_values(G, *band)[:6], rel=1e-6)
    assert (result.band, result.error_bound) == (band, None)


@pytest.mark.parametrize(("dt", "horizon"), [(0, 0.7), (0, 30), (0.5, 5.5), (0.5, 8)])
def test_horizon_values_are_those_of_adaptive_quadrature(dt, horizon):
    G = random_system(3, mass=True, dt=dt)
    result = lsmor.reduce(G, 4, horizon=horizon)
    assert result.hsv[:4] == pytest.approx(horizon_values(G, horizon)[:4], rel=1e-6)
    assert (result.bound_kind, result.error_bound) == ("horizon", None)


def test_limited_values_of_a_sparse_model():
    G = with_mass(gallery.convection_diffusion(7, wind=(10, 3)))
    band, horizon = (lsmor.reduce(G, 4, solver="superlu", **aim) for aim in LIMITS)
    assert band.hsv[:4] == pytest.approx(band_values(G, 10, 300)[:4], rel=1e-6)
    assert horizon.hsv[:4] == pytest.approx(horizon_values(G, 0.02)[:4], rel=1e-6)


LIMITS = {"band": (10, 300)}, {"horizon": 0.02}
FIR = System(np.eye(30, k=-1), np.eye(30, 1), np.cos(np.arange(30) ** 2), dt=1)


@pytest.mark.parametrize("aim", [{"band": (0, np.inf)}, {"horizon": 1e9}])
@pytest.mark.parametrize("G", [gallery.pipeline(), gallery.heat_2d(8), FIR])
def test_no_limit_gives_the_hankel_values_down_to_the_small_ones(G, aim):
    plain = lsmor.hankel_values(G)
    assert lsmor.reduce(G, 3, **aim).hsv[: len(plain)] == pytest.approx(plain, rel=1e-6)


@given(seeds, times, st.integers(0, 10))
def test_the_estimate_is_the_peak_of_the_error_in_the_band(seed, dt, order):
    G, w = random_system(seed, dt=dt), np.linspace(0.5, 2, 400)
    result = lsmor.reduce(G, order, band=(0.5, 2))
    error = sampled_error(G, result.rom, np.exp(1j * w * dt) if dt else 1j * w)
    assert error <= result.error_estimate <= 1.1 * error + 1e-10


@given(seeds, times, st.integers(0, 10))
def test_the_estimate_limits_the_gain_of_the_error_until_the_horizon(seed, dt, order):
    G = random_system(seed, dt=dt)
    result, h = lsmor.reduce(G, order, horizon=6.0), dt or 0.1
    A, B, C, _ = standard_form(G - result.rom)
    step, B = (A, B) if dt else (la.expm(A * h), la.expm(A * h / 2) @ B * h)
    lags = range(round(6 / h))
    pulses = [C @ np.linalg.matrix_power(step, k) @ B for k in lags]
    convolution = np.block([[pulses[i - j] * (i >= j) for j in lags] for i in lags])
    assert la.norm(convolution, 2) <= result.error_estimate


@pytest.mark.parametrize("aim", LIMITS)
def test_a_tolerance_is_met_by_measuring_with_fewer_states(aim):
    G = gallery.heat_2d(12, 2, 2)
    result = lsmor.reduce(G, tol=1e-6, **aim)
    assert result.converged
    assert result.error_estimate <= 1e-6
    assert result.rom.order <= lsmor.reduce(G, tol=1e-6).rom.order


@pytest.mark.parametrize(
    ("name", "order", "band"),
    [("iss", 12, (10, 50)), ("CDplayer", 12, (100, 1000)), ("CDplayer", 30, (10, 1000))],
)
def test_a_band_beats_plain_truncation_within_it(name, order, band):
    G = lsmor.load(model_path(f"slicot/{name}.mat"))
    limited, plain = lsmor.reduce(G, order, band=band), lsmor.reduce(G, order)
    points = 1j * np.geomspace(*band, 300)
    errors = [sampled_error(G, result.rom, points) for result in (limited, plain)]
    assert errors[0] <= limited.error_estimate < errors[1]


@pytest.mark.parametrize("aim", [{"band": (300, 600)}, {"horizon": 0.005}])
def test_lost_stability_is_reported(aim):
    G = gallery.heat_2d(8)[0, 0]
    with pytest.warns(lsmor.LsmorWarning, match="unstable pole.*limited"):
        results = [lsmor.reduce(G, order, **aim) for order in range(1, 7)]
    for result in results:
        assert result.stable == (la.eigvals(result.rom.A).real.max() < 0)


def test_unstable_poles_are_kept_beside_a_band():
    G = random_system(4) + System([[0.5]], [[1.0, 1]], [[1.0], [0], [1]])
    result = lsmor.reduce(G, 8, band=(1, 2))
    assert np.abs(la.eigvals(result.rom.A) - 0.5).min() < 1e-12
    error = sampled_error(G, result.rom, 1j * np.linspace(1, 2))
    assert error <= result.error_estimate


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (2, 1)}, "low to high"),
        ({"horizon": -1}, "horizon must be a positive"),
        ({"horizon": 0.1}, "less than one sample"),
        ({"band": (1, 2), "horizon": 1}, "band and horizon cannot be combined"),
        ({"band": (1, 2), "input_weight": 2, "gramians": "wang"}, "take no band"),
        ({"horizon": 1, "unstable": "coprime"}, "not to its coprime factors"),
    ],
)
def test_bad_limits_are_named(options, message):
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.reduce(random_system(0, dt=0.5), 3, **options)
