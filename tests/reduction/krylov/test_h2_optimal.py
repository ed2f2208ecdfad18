import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given
from hypothesis import strategies as st

import lsmor
from lsmor import gallery
from lsmor.reduction.krylov import h2_optimal
from tests.support import dense_gramian, model_path, random_system, standard_form


def optimality_gap(fom, rom):
    """The interpolation conditions, by dense algebra. In discrete time the points are 1/pole."""
    poles, T = la.eig(rom.A)
    gap = 0
    for pole, b, c in zip(poles, la.solve(T, rom.B), (rom.C @ T).T, strict=True):
        point, values = 1 / pole if rom.discrete else -pole, []
        for A, B, C, _ in map(standard_form, (fom, rom)):
            R = la.inv(point * np.eye(len(A)) - A)
            values.append((C @ R @ B @ b, c @ C @ R @ B, [c @ C @ R @ R @ B @ b]))
        gap = max(
            gap, *(la.norm(np.subtract(*v)) / la.norm(v[0]) for v in zip(*values, strict=True))
        )
    return gap


def dense_h2_error(fom, rom):
    A, B, C, _ = standard_form(fom - rom)
    return np.sqrt(np.trace(C @ dense_gramian(A, B, fom.discrete) @ C.T))


def assert_beats_truncation(fom, order):
    result = lsmor.irka(fom, order)
    truncated = lsmor.balanced_truncation(fom, order).rom
    assert result.stable
    assert result.converged
    assert result.rom.order == order
    assert result.optimality_residual <= 1e-6
    assert lsmor.h2_norm(fom - result.rom) <= lsmor.h2_norm(fom - truncated)


@given(
    seed=st.integers(0, 1000),
    order=st.integers(1, 6),
    dt=st.sampled_from([0.0, 0.5]),
    ports=st.sampled_from([(1, 1), (2, 3), (3, 1)]),
)
def test_the_result_is_stationary_and_no_worse_than_truncation(seed, order, dt, ports):
    fom = random_system(seed, 20, *ports, mass=True, dt=dt)
    result = lsmor.irka(fom, order)
    rom, V, W = result.rom, result.V, result.W
    assert result.stable
    assert np.array_equal(rom.D, fom.D)
    assert optimality_gap(fom, rom) < 1e-5
    truncated = lsmor.balanced_truncation(fom, order).rom
    assert dense_h2_error(fom, rom) <= dense_h2_error(fom, truncated) * (1 + 1e-5)
    np.testing.assert_allclose(W.T @ fom.E @ V, np.eye(order), atol=1e-9)
    np.testing.assert_allclose(W.T @ fom.A @ V, rom.A, atol=1e-5 * la.norm(rom.A))


@pytest.mark.parametrize("order", [6, 10, 20])
@pytest.mark.parametrize("disturbances", [True, False])
def test_pipeline(disturbances, order):
    assert_beats_truncation(gallery.pipeline(disturbances=disturbances), order)


@pytest.mark.parametrize("order", [6, 10, 20])
@pytest.mark.parametrize("name", ["CDplayer", "iss"])
def test_lightly_damped_benchmarks(name, order):
    assert_beats_truncation(lsmor.load(model_path(f"slicot/{name}.mat")), order)


def test_the_rail_takes_one_sweep_of_the_full_model():
    fom = lsmor.load(model_path("oberwolfach/rail_20209.mat"))
    result = lsmor.irka(fom, 10)
    assert result.stable
    assert result.optimality_residual <= 1e-6
    assert result.stats["sweeps"] == 1
    assert_beats_truncation(lsmor.load(model_path("oberwolfach/rail_1357.mat")), 10)


@pytest.mark.parametrize("dt", [0.0, 1.0])
def test_a_poor_surrogate_is_refreshed(monkeypatch, dt):
    monkeypatch.setattr(h2_optimal, "_SPARE_STATES", 2)
    fom = random_system(5, 80, dt=dt)
    result = lsmor.irka(fom, 4)
    assert result.stats["sweeps"] > 1
    assert optimality_gap(fom, result.rom) < 1e-6


def test_it_converges_where_the_plain_iteration_does_not():
    # The third example of Gugercin, Antoulas and Beattie: the optimum repels plain sweeps.
    fom = lsmor.System.from_tf([-1, 7 / 4, 5 / 4], [1, 2, 17 / 16, 15 / 32])
    decays = np.geomspace(1e-2, 1e2, 40001)
    best = decays[np.argmax(decays * np.abs(fom.transfer(decays).ravel()) ** 2)]
    assert lsmor.irka(fom, 1).rom.A.item() == pytest.approx(-best, rel=3e-4)


def test_algebraic_states():
    G = random_system(2, 16)
    fom = G.replace(A=G.A - np.eye(16), E=np.diag([1.0] * 13 + [0.0] * 3))
    result = lsmor.irka(fom, 4)
    np.testing.assert_allclose(result.rom.transfer(1e9), fom.transfer(1e9), atol=1e-7)
    assert result.V.shape == (16, 4)
    poles, T = la.eig(result.rom.A)
    for pole, b in zip(poles, la.solve(T, result.rom.B), strict=True):
        np.testing.assert_allclose(result.rom.transfer(-pole) @ b, fom.transfer(-pole) @ b, 1e-5)


def test_a_start_is_improved_and_an_optimum_kept():
    fom = random_system(0, 20)
    start = random_system(1, 4, mass=True).replace(D=fom.D)
    result = lsmor.irka(fom, start=start)
    assert dense_h2_error(fom, result.rom) < dense_h2_error(fom, start)
    assert lsmor.irka(fom, start=result.rom).stats["iterations"] < 5


def test_the_limit_raises_with_a_stable_partial_result_and_its_true_residual():
    fom = random_system(0, 30)
    with pytest.raises(lsmor.ConvergenceError, match="max_iterations") as caught:
        lsmor.irka(fom, 5, max_iterations=3)
    partial = caught.value.partial
    assert partial.stable
    assert not partial.converged
    assert partial.optimality_residual == pytest.approx(optimality_gap(fom, partial.rom), rel=0.3)


def test_rounding_in_a_stiff_model_is_a_warning():
    """Rounding leaves a residual of 1e-6 to 1e-5, by the processor, so the goal lies well below."""
    fom = lsmor.load(model_path("oberwolfach/LF10.mat"))
    with pytest.warns(lsmor.LsmorWarning, match="as far as rounding"):
        result = lsmor.irka(fom, 8, optimality=1e-8)
    assert not result.converged
    assert lsmor.h2_norm(fom - result.rom) < lsmor.h2_norm(fom - lsmor.reduce(fom, 8).rom)


def test_orders_at_both_ends():
    fom = gallery.pipeline()
    assert lsmor.irka(fom, 0).rom.order == 0
    assert lsmor.irka(fom, 47).converged
    with pytest.warns(lsmor.LsmorWarning, match="capped"):
        assert lsmor.h2_norm(fom - lsmor.irka(fom, 60).rom) < 1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs an order"),
        ({"order": 2, "optimality": 0}, "positive"),
        ({"order": 2, "max_iterations": 0}, "at least 1"),
        ({"order": 2, "start": random_system(1, 3)}, "Leave out order"),
        ({"start": random_system(1, 3, 1, 1)}, "1 inputs"),
        ({"start": random_system(1, 3, dt=0.1)}, "dt"),
        ({"start": random_system(1, 3).replace(A=np.eye(3))}, "stable"),
        ({"start": random_system(1, 3).replace(A=-np.eye(3))}, "minimal"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.irka(random_system(0), **options)


def test_an_unstable_model_has_no_h2_error():
    with pytest.raises(lsmor.UnstableError):
        lsmor.irka(random_system(0).replace(A=np.eye(12)), 2)
