import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal
import scipy.sparse as sp
import scipy.stats

import lsmor
from lsmor.analysis import simulation
from tests.support import random_system, standard_form, with_mass

TIMES = np.linspace(0, 6, 61)


@pytest.fixture(params=["exact", "projected", "stepped"])
def solver(request, monkeypatch):
    if request.param == "stepped":
        monkeypatch.setattr(simulation, "_projected", lambda *_: None)
    return "auto" if request.param == "exact" else "superlu"


def assert_close(found, expected, tol=1e-7):
    assert found.shape == expected.shape
    assert np.abs(found - expected).max() <= tol * np.abs(expected).max()


@pytest.mark.parametrize("ports", [(2, 3), (3, 1)])
def test_step_and_impulse_match_the_exponential(solver, ports):
    system = random_system(1, 40, *ports, mass=True)
    A, B, C, D = standard_form(system)
    times = np.array([0.0, 0.01, 0.5, 0.6, 3.0, 10.0])
    flows = [la.expm(A * t) for t in times]
    steps = np.array([C @ la.solve(A, F @ B - B) + D for F in flows])
    assert_close(lsmor.step_response(system, times, solver=solver).outputs, steps)
    assert_close(lsmor.step_response(system, times[2:], solver=solver).outputs, steps[2:])
    impulses = np.array([C @ F @ B for F in flows])
    assert_close(lsmor.impulse_response(system, times, solver=solver).outputs, impulses)


@pytest.mark.parametrize("shift", [0.0, 0.5], ids=["stable", "unstable"])
def test_forced_response_matches_scipy(solver, shift):
    system = random_system(2, 30, mass=True)
    system = system.replace(A=system.A + shift * system.E)
    rng = np.random.default_rng(0)
    u, x0 = rng.standard_normal((len(TIMES), 2)), rng.standard_normal(30)
    expected = scipy.signal.lsim(standard_form(system), u, TIMES, x0)[1]
    assert_close(lsmor.forced_response(system, TIMES, u, x0, solver=solver).outputs, expected)


def test_stiff_model(solver):
    system = with_mass(lsmor.gallery.heat_2d(12, 2, 2))
    times = np.linspace(0, 0.3, 31)
    u = np.column_stack([np.sign(np.sin(60 * times)), times])
    expected = scipy.signal.lsim(standard_form(system), u, times)[1]
    assert_close(lsmor.forced_response(system, times, u, solver=solver).outputs, expected)


def test_long_pipeline_follows_the_erlang_distribution():
    times, y = lsmor.step_response(lsmor.gallery.pipeline(250, disturbances=False))
    assert 2500 < times[-1] < 4500
    assert_close(y[:, 0, 0], scipy.stats.gamma.cdf(times, 250, scale=10), 1e-6)


def test_discrete_time():
    system = random_system(3, mass=True, dt=0.1)
    reference = (*standard_form(system), 0.1)
    for ours, theirs in [
        (lsmor.step_response, scipy.signal.dstep),
        (lsmor.impulse_response, scipy.signal.dimpulse),
    ]:
        expected = np.stack(theirs(reference, n=len(TIMES))[1], axis=-1)
        assert_close(ours(system, TIMES[::3]).outputs, expected[::3], 1e-12)
    u, x0 = np.column_stack([np.sin(TIMES), TIMES]), np.arange(12.0)
    expected = scipy.signal.dlsim(reference, u, x0=x0)[1]
    assert_close(lsmor.forced_response(system, TIMES, u, x0).outputs, expected, 1e-12)


def test_index_one_carries_its_feedthrough(solver):
    # 2 x' = −2 x + 2 u and 0 = x − z + 3 u, with y = z.
    system = lsmor.System([[-2, 0], [1, -1]], [2, 3], [0, 1], E=np.diag([2, 0]))
    y = lsmor.forced_response(system, TIMES, np.ones(61), [5, 99], solver=solver).outputs
    assert_close(y[:, 0], 4 + 4 * np.exp(-TIMES))


def test_index_two_differentiates_its_input():
    # G = 1/(s + 1) − s
    E = sp.coo_array(([1, 1], ([0, 1], [0, 2])), shape=(3, 3))
    system = lsmor.System(np.diag([-1, 1, 1]), [1, 0, 1], [1, 1, 0], E=E)
    y = lsmor.forced_response(system, TIMES, TIMES).outputs
    assert_close(y[1:, 0], (TIMES - 2 + np.exp(-TIMES))[1:])


def test_default_times_reach_the_steady_state():
    for system in (lsmor.gallery.pipeline(), lsmor.gallery.heat_2d(25), random_system(0, dt=0.5)):
        y = lsmor.step_response(system).outputs
        assert_close(y[-1], system.transfer(float(system.discrete)).real, 1e-2)
        assert np.abs(y[len(y) // 2] - y[-1]).max() > 1e-3 * np.abs(y).max()


def test_static_gain_and_rest():
    assert np.all(lsmor.step_response(lsmor.System.from_gain([[3.0]])).outputs == 3)
    heat = lsmor.gallery.heat_2d(25)
    assert not lsmor.forced_response(heat, TIMES, np.zeros((61, 4))).outputs.any()


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda G: lsmor.step_response(G, [1, 0]), "increasing"),
        (lambda G: lsmor.step_response(G, []), "increasing"),
        (lambda G: lsmor.step_response(G, [-1, 0]), "zero or later"),
        (lambda G: lsmor.step_response(G.replace(dt=0.3), [0, 1]), "multiples"),
        (lambda G: lsmor.step_response(G.replace(A=-G.A), [0, 1e4]), "overflows"),
        (lambda G: lsmor.forced_response(G, [0, 1], np.ones((3, 2))), "2×2"),
        (lambda G: lsmor.forced_response(G, [0, 1], np.ones((2, 2)), [1]), "12 states"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(lsmor.InputError, match=message):
        call(random_system(0))


@pytest.mark.parametrize("lag", [None, 0.5])
def test_default_times_wait_for_a_delay(lag):
    echo = lsmor.System.from_tf([1], np.eye(31)[0], dt=0.1)
    G = echo + lsmor.System(lag, 1 - lag, 1, dt=0.1) if lag else echo
    times, y = lsmor.step_response(G)
    assert 3 < times[-1] < 4.5 and y[-1, 0, 0] == pytest.approx(2 if lag else 1)
