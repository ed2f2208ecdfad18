"""A stiff model gives what the clean one gives."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from lsmor.linalg.exponential import exponential
from lsmor.linalg.matrices import dense
from tests.support import dense_hankel_values, random_system


def plate(k, penalty, wind=0.0, driven=False):
    """Bilinear elements with one edge held by a penalty, and the same with that edge eliminated."""
    ends = np.r_[0.5, np.ones(k - 2), 0.5]
    up, down = sp.eye_array(k, k=1), sp.eye_array(k, k=-1)
    T = (sp.diags_array(2 * ends) - up - down) * (k - 1)
    m = (sp.diags_array(4 * ends) + up + down) / 6 / (k - 1)
    K = sp.csr_array(
        sp.kron(T + wind * (up - down + sp.diags_array(2 - 2 * ends)) / 2, m) + sp.kron(m, T)
    )
    M, edge = sp.csr_array(sp.kron(m, m)), np.arange(k * k) < k
    B, C = np.eye(k * k, 1, k=1 - k * k), np.eye(1, k * k, k * k // 2)
    A = -(K + sp.diags_array(penalty * edge))
    clean = lsmor.System(-K[k:, k:], B[k:], C[:, k:], E=M[k:, k:])
    if driven:  # the input is the temperature of the edge
        B = penalty * edge[:, None]
    return lsmor.System(A, B, C, E=M), clean


def rod(n):
    h = (n + 1.0) ** 2
    A = h * sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n))
    return lsmor.System(A, h * np.eye(n, 1), np.eye(1, n, n // 2))


def lag(time, size=1):
    return lsmor.System(-np.eye(size) / time, np.eye(size) / time, np.eye(size))


@pytest.mark.parametrize("method", ["bt", "spa", "hna", "irka", "krylov"])
@pytest.mark.parametrize(
    "k, penalty, wind", [(12, 1e12, 0), (12, 1e36, 5), (22, 1e20, 0), (22, 1e30, 5)]
)
def test_a_penalty_reduces_as_the_eliminated_edge(method, k, penalty, wind):
    G, clean = plate(k, penalty, wind)
    s = 1j * np.geomspace(1e-2, 1e3, 12)
    red, right = (lsmor.reduce(F, order=6, method=method) for F in (G, clean))
    error, allowed = (abs(r.rom.transfer(s) - clean.transfer(s)).max() for r in (red, right))
    assert red.stable and error < 1.1 * allowed
    if red.error_bound is not None:
        assert red.error_bound == pytest.approx(right.error_bound, rel=1e-2)
    if red.V is not None:
        np.testing.assert_allclose(red.W.T @ (G.E @ red.V), np.eye(6), atol=1e-8)


@pytest.mark.parametrize("k, wind", [(8, 0), (8, 5), (22, 0), (22, 5)])
def test_an_edge_that_is_driven_through_a_penalty_and_measured(k, wind):
    """The sensor on the edge sees the fast poles, so they stay."""
    G = plate(k, 1e25, wind, driven=True)[0]
    G = G.replace(C=np.vstack([dense(G.C), np.eye(1, k * k, 2), np.eye(1, k * k, k + 2)]))
    red = lsmor.reduce(G, rtol=1e-4)
    s = 1j * np.append(0, np.geomspace(1e-2, 1e32, 35))
    error = np.linalg.norm(G.transfer(s) - red.rom.transfer(s), 2, axis=(1, 2)).max()
    assert red.stable and error <= red.error_bound < 2e-4
    assert lsmor.hinf_norm(G) == pytest.approx(la.norm(G.transfer(0.0)), rel=1e-8)
    assert 0.9 * error <= lsmor.hinf_norm(G - red.rom) <= red.error_bound


def stiffened(seed, sparse, dt):
    """A clean model, its twin with fast states in other units, and the factor on its time."""
    rng = np.random.default_rng(seed)
    clean = random_system(seed, 10, 2, 2, mass=bool(seed % 2), dt=dt).replace(D=None)
    if sparse:
        wind = lsmor.gallery.convection_diffusion(8, 2, 2, wind=tuple(rng.uniform(0, 20, 2)))
        A = sp.eye_array(64) + wind.A / 1000 if dt else wind.A / 100
        clean = lsmor.System(A, wind.B / abs(wind.B).max(), wind.C / abs(wind.C).max(), dt=dt)
    n = clean.order
    slow = 10 ** rng.uniform(-7, -4) if dt else 10 ** rng.uniform(-15, -6)
    clean += lsmor.System(1 - slow if dt else -slow, [[slow, 0]], [[0.3], [0.1]], dt=dt)
    # A held state: it is coupled to all others, and a penalty keeps it at zero.
    penalty, ties = (
        10 ** rng.uniform(12, 36),
        rng.standard_normal((2, n + 1)) * (np.arange(n + 1) < n),
    )
    A = np.block([[dense(clean.A), ties[0][:, None]], [ties[1], 0.0 if dt else -penalty]])
    E = la.block_diag(np.eye(n + 1) if clean.E is None else dense(clean.E), penalty if dt else 1.0)
    G = lsmor.System(
        A, np.vstack([dense(clean.B), [0, 0]]), np.pad(dense(clean.C), ((0, 0), (0, 1))), E=E, dt=dt
    )
    for before in rng.integers(0, 2, 2):
        tiny = 10 ** rng.uniform(-20, -12)
        fast = lag(tiny, 2)
        if dt:  # a lag far shorter than a sample
            fast = lsmor.System(*(x * np.eye(2) for x in (tiny, tiny, 1, 1)), dt=dt)
        G = G * fast if before else fast * G
    rows, columns = 10 ** rng.uniform(-6, 6, (2, G.order, 1))
    time = 1.0 if dt else 10 ** rng.uniform(-6, 6)
    A, E = (rows * dense(M) * columns.T for M in (G.A, G.E))
    form = sp.csr_array if sparse else np.asarray
    return clean, lsmor.System(form(A), rows * G.B, G.C * columns.T, E=form(E / time), dt=dt), time


@pytest.mark.parametrize("dt", [0.0, 0.1])
@pytest.mark.parametrize("solver", ["auto", "rslab"])
@pytest.mark.parametrize("seed", range(6))
def test_penalties_lags_slow_poles_and_units_change_nothing(seed, solver, dt):
    clean, G, time = stiffened(seed, solver != "auto", dt)
    w = np.append(0, np.geomspace(1e-17, 30, 40))
    s, scaled = (np.exp(1j * w * dt),) * 2 if dt else (1j * w, 1j * w * time)
    values, peak = clean.transfer(s), lsmor.hinf_norm(clean)
    np.testing.assert_allclose(G.transfer(scaled, solver=solver), values, atol=1e-7 * peak)
    assert lsmor.hinf_norm(G, solver=solver) == pytest.approx(peak, rel=1e-6)
    h2 = lsmor.h2_norm(clean) * np.sqrt(time)
    assert lsmor.h2_norm(G, solver=solver) == pytest.approx(h2, rel=1e-6)

    red, right = lsmor.reduce(G, order=4, solver=solver), lsmor.reduce(clean, order=4)
    assert red.stable and right.stable
    np.testing.assert_allclose(red.hsv[:4], right.hsv[:4], rtol=1e-5)
    assert red.error_bound == pytest.approx(right.error_bound, rel=1e-2)
    error = np.linalg.norm(red.rom.transfer(scaled) - values, 2, axis=(1, 2)).max()
    assert error <= red.error_bound

    times = np.arange(11) * (dt or 0.5)
    steps = lsmor.step_response(G, times / time, solver=solver).outputs
    np.testing.assert_allclose(steps, lsmor.step_response(clean, times).outputs, atol=1e-6 * peak)


@pytest.mark.parametrize("n, time", [(50, 1e-14), (600, 1e-9), (600, 1e-13), (600, 1e-30)])
def test_a_rod_behind_a_parasitic_lag(n, time):
    angle = np.arange(1, n + 1) * np.pi / (n + 1)
    poles = -4 * (n + 1.0) ** 2 * np.sin(angle / 2) ** 2
    residues = 2 * (n + 1) * np.sin(angle) * np.sin((n // 2 + 1) * angle)
    G, t, s = rod(n) * lag(time), np.linspace(0, 2, 11), 1j * np.geomspace(0.1, 1e7, 40)
    right = (residues / poles * np.expm1(np.outer(t, poles))).sum(axis=1)
    np.testing.assert_allclose(lsmor.step_response(G, t).outputs.ravel(), right, atol=1e-6)
    red = lsmor.reduce(G, order=4)
    error = abs(red.rom.transfer(s).ravel() - (residues / (s[:, None] - poles)).sum(axis=1)).max()
    assert red.stable and error <= red.error_bound < 1e-3


@pytest.mark.parametrize("fast", [[1e-13], [1e-17], [1e-14, 1e-15], [1e-14] * 3, [1e-9, 1e-25]])
def test_tiny_leading_coefficients(fast):
    denominator = [1.0, 2.0]
    for time in fast:
        denominator = np.polymul(denominator, [time, 1])
    G = lsmor.System.from_tf([2], denominator)
    times, y = lsmor.step_response(G)
    assert times[-1] > 2.5
    np.testing.assert_allclose(y.ravel(), 1 - np.exp(-2 * times), atol=1e-6)
    assert lsmor.h2_norm(G) == pytest.approx(1, rel=1e-6)
    assert lsmor.hinf_norm(G) == pytest.approx(1, rel=1e-6)
    red = lsmor.reduce(G, order=1)
    assert red.stable and red.hsv[0] == pytest.approx(0.5) and red.error_bound < 1e-7


def test_an_unstable_parasitic_pole_is_not_dropped():
    assert not lsmor.reduce(rod(30) * lag(-1e-15), order=4).stable


def test_a_slow_pole_that_a_zero_cancels():
    a2, a1, a0, slow = 1.5e7, 6e13, 1e20, 7.5e-7
    G = lsmor.System.from_tf([a0, a0 * slow], np.polymul([1, a2, a1, a0], [1, slow]))
    assert lsmor.h2_norm(G) == pytest.approx(np.sqrt(a0 * a2 / (2 * (a2 * a1 - a0))), rel=1e-6)


@pytest.mark.parametrize("solver", ["auto", "superlu"])
@pytest.mark.parametrize("rates", [(1, 1e24), (1e-12, 1e12), (1, 1e24, 1e48)])
def test_a_fast_pole_without_gain_keeps_its_share_of_the_h2_norm(solver, rates):
    rates = np.array(rates)
    G = lsmor.System(np.diag(-rates), np.sqrt(rates), np.ones(len(rates)))
    energy = np.sum(np.sqrt(np.outer(rates, rates)) / (rates[:, None] + rates))
    assert lsmor.h2_norm(G, solver=solver) == pytest.approx(np.sqrt(energy), rel=1e-8)


def test_the_h2_norm_warns_of_a_fast_resonance_that_it_leaves_out():
    faint = lsmor.System([[0, 1e28], [-1e28, -1e24]], [0, 1e12], [1, 0])
    with pytest.warns(lsmor.LsmorWarning, match="leaves out very fast poles"):
        lsmor.h2_norm(lag(1.0) + faint)


def test_the_h2_norm_of_a_driven_edge_does_not_grow_with_its_penalty():
    mild, huge = (plate(44, penalty, driven=True)[0] for penalty in (1e12, 1e30))
    right = lsmor.h2_norm(mild)
    with pytest.warns(lsmor.LsmorWarning, match="leaves out very fast poles"):
        assert lsmor.h2_norm(huge) == pytest.approx(right, rel=1e-8)


def test_an_integrator_with_noise_stays_marginal():
    G = random_system(0, 8, 1, 1)
    red = lsmor.reduce(G + lsmor.System(-1e-15, 1.0, 1.0), order=5)
    assert red.stats["unstable_poles"] == 1
    np.testing.assert_allclose(red.hsv[:4], dense_hankel_values(G)[:4], rtol=1e-8)


@pytest.mark.parametrize("solver", ["auto", "rslab"])
@pytest.mark.parametrize("drift", [1.0, 0.8])
def test_a_ladder_whose_poles_spread_without_a_gap(solver, drift):
    """Sixty RC sections over 18 decades, against a quadrature of the frequency response."""
    n = 60
    A = sp.diags_array([1.0, -2.5, drift], offsets=[-1, 0, 1], shape=(n, n))
    G = lsmor.System(A, np.ones(n), np.ones(n) / n, E=sp.diags_array(np.geomspace(1e3, 1e-15, n)))
    w = np.geomspace(1e-12, 1e25, 1500)
    values = G.transfer(1j * w).ravel()
    h2 = np.sqrt(np.trapezoid(np.abs(values) ** 2 * w, np.log(w)) / np.pi)
    assert lsmor.h2_norm(G, solver=solver) == pytest.approx(h2, rel=1e-6)
    assert lsmor.hinf_norm(G, solver=solver) == pytest.approx(np.abs(values).max(), rel=1e-6)
    red = lsmor.reduce(G, rtol=1e-2, solver=solver)
    error = np.abs(red.rom.transfer(1j * w).ravel() - values).max()
    assert red.stable and error <= red.error_bound < 1e-2
    assert lsmor.hinf_norm(G - red.rom, solver=solver) == pytest.approx(error, rel=1e-2)


def chain(n, penalty, held=1):
    """Masses with damping by mass alone, so that those on penalty springs ring."""
    K = n * n * sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    M = sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(n, n), format="csr") / 6
    B, C, free = n * np.eye(n, 1, 12 - n), np.eye(1, n, n - 9), slice(held, None)
    clean = M[free, free], M[free, free] / 2, K[free, free], B[free], C[:, free]
    K = K + sp.diags_array(penalty * (np.arange(n) < held))
    return lsmor.SecondOrderSystem(M, M / 2, K, B, C), lsmor.SecondOrderSystem(*clean)


def assert_alike(G, clean, method="bt", order=6, **options):
    w = np.geomspace(0.03, 300, 12)
    s = np.exp(1j * w * G.dt) if G.dt else 1j * w
    red, right = (lsmor.reduce(F, order, method=method, **options) for F in (G, clean))
    error, allowed = (abs(r.rom.transfer(s) - clean.transfer(s)).max() for r in (red, right))
    assert red.stable == right.stable and error < 1.1 * allowed


@pytest.mark.parametrize("n, penalty, held", [(20, 1e30, 1), (20, 1e36, 3), (230, 1e30, 210)])
def test_penalty_springs_without_damping_of_their_own(n, penalty, held):
    G, clean = chain(n, penalty, held)
    assert_alike(G, clean)
    assert lsmor.hinf_norm(G) == pytest.approx(lsmor.hinf_norm(clean), rel=1e-6)
    steps = (lsmor.step_response(F, [0, 0.3, 0.6]).outputs for F in (G, clean))
    np.testing.assert_allclose(*steps, rtol=1e-6)
    low = lsmor.reduce(G, rtol=1e-2, method="krylov", two_sided=True).band[0]
    assert low < abs(la.eigvals(dense(clean.A), dense(clean.E))).min()


def test_a_fast_resonance_that_the_ports_see_stays():
    G = rod(10) + lsmor.System.from_tf([1e16], [1, 1e4, 1e24])
    assert lsmor.hinf_norm(G) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("method", ["bt", "lqg", "krylov"])
@pytest.mark.parametrize("penalty", [1e17, 1e30])
def test_a_penalty_under_the_trapezoidal_rule(method, penalty, h=0.01):
    G, clean = (
        lsmor.System(F.E + h / 2 * F.A, h * F.B, F.C, E=F.E - h / 2 * F.A, dt=h)
        for F in plate(6, penalty, wind=3)
    )
    assert_alike(G, clean, method)


def test_a_pole_at_minus_one_that_the_ports_see_stays():
    G = lsmor.System(np.diag([-1, 0.5, 0.2]), np.ones(3), np.ones(3), dt=1)
    assert lsmor.reduce(G, 2).stats["unstable_poles"] == 1


@pytest.mark.parametrize("n, time", [(30, 1e-14), (450, 1e-10), (450, 1e-14)])
def test_a_lag_in_a_loop_around_a_feedthrough(n, time):
    plant, one = rod(n).replace(D=0.3), lsmor.System.from_gain([[1.0]])
    G, clean = (plant * lag(time)).feedback(one), plant.feedback(one)
    red, s = lsmor.reduce(G, 6), 1j * np.geomspace(0.1, 1e3, 9)
    assert red.stable and abs(red.rom.transfer(s) - clean.transfer(s)).max() <= red.error_bound
    assert red.error_bound < 3 * lsmor.reduce(clean, 5).error_bound
    steps = (lsmor.step_response(F, [0.1, 0.5]).outputs for F in (G, clean))
    np.testing.assert_allclose(*steps, rtol=1e-6)


@pytest.mark.parametrize("method", ["bt", "krylov"])
def test_a_lag_in_a_loop_through_dense_ports(method, n=450):
    plant = rod(n).replace(B=np.full(n, 9.0), C=np.arange(n) / n**2)
    assert_alike(*(plant.feedback(K) for K in (lag(1e-15), lsmor.System.from_gain(1.0))), method, 4)


def test_lags_that_leave_no_wide_gap():
    assert_alike(rod(30) * lag(1e-8) * lag(1e-11) * lag(1e-14), rod(30), order=4)


def test_routh_approximation_inside_a_loop_with_a_lag():
    G, clean = (rod(30).feedback(K) for K in (lag(1e-14), lsmor.System.from_gain([[1.0]])))
    assert_alike(G, clean, "routh", 3)


def test_krylov_with_a_penalty_in_cleared_rows():
    G, clean = plate(6, 0.0, wind=5)
    edge = np.arange(36) < 6
    keep = sp.diags_array(1.0 * ~edge)
    G = G.replace(A=keep @ G.A - sp.diags_array(1e30 * edge), E=keep @ G.E)
    red, s = lsmor.reduce(G, rtol=1e-4, method="krylov"), 1j * np.geomspace(0.1, 1e3, 9)
    assert abs(red.rom.transfer(s) - clean.transfer(s)).max() < 1e-4 * lsmor.hinf_norm(clean)


@pytest.mark.parametrize("wind", [0, 5])
def test_the_gramian_of_a_penalty_beside_a_consistent_mass(wind):
    G, clean = plate(6, 1e30, wind)
    Z, right = (lsmor.solve_lyapunov(F.A, F.B, E=F.E).Z for F in (G, clean))
    assert la.norm(G.C @ Z) == pytest.approx(la.norm(clean.C @ right), rel=1e-6)


def test_the_exponential_keeps_a_slow_pole_beside_a_fast_one():
    M = np.array([[-1e20, 1e20], [0.0, -2.0]])
    np.testing.assert_allclose(exponential(M), np.exp(-2) * np.array([[0, 1], [0, 1]]), atol=1e-14)


@pytest.mark.parametrize("solver", ["auto", "superlu"])
@pytest.mark.parametrize("rates", [(1, 1e6), (1e-6, 1e6), (1, 1e20), (1e-12, 1, 1e6)])
@pytest.mark.parametrize("low, high", [(1e-12, np.inf), (2e-3, 0.1), (0.5, np.inf), (10, 100)])
def test_a_band_beyond_the_slow_poles_sees_their_roll_off(solver, rates, low, high):
    rates, ones = np.array(rates), np.ones(len(rates))
    G, band = lsmor.System(np.diag(-rates), ones, ones), (low * rates[-1], high * rates[-1])
    gain = abs(np.sum(1 / (1j * band[0] + rates)))
    assert lsmor.hinf_norm(G, band=band, solver=solver) == pytest.approx(gain, rel=1e-6, abs=0)


@pytest.mark.parametrize("rates", [(1e-6, 1e6), (1e-12, 1, 1e12)])
def test_a_nearly_integrating_pole_does_not_hide_the_fast_response(rates):
    rates, ones = np.array(rates), np.ones(len(rates))
    times = np.array([0, 1, 3]) / rates[-1]
    y = lsmor.impulse_response(lsmor.System(np.diag(-rates), ones, ones), times).outputs
    assert y.ravel() == pytest.approx(np.exp(-np.outer(times, rates)).sum(axis=1), rel=1e-9)


def test_a_fast_channel_in_small_units_has_its_step_response():
    G = lsmor.System(np.diag([-1, -1e6]), np.diag([1e6, 1]), np.eye(2))
    assert lsmor.step_response(G, [0, 1]).outputs[1, 1, 1] == pytest.approx(1e-6, rel=1e-9, abs=0)
