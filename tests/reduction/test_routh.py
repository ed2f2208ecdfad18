import mpmath
import numpy as np
import pytest
import scipy.linalg as la
import scipy.signal as signal

import lsmor
from lsmor.reduction import routh
from tests.support import dense_gramian, random_system, standard_form

# The examples of Krajewski and Viaro, "Routh-type L2 model reduction revisited".
FIRST = [1, 35, 291, 1093, 1700], [1, 9, 66, 294, 1029, 2541, 4684, 5856, 4620, 1700]
RATES = [2.04, 18.3, 50.13, 95.15, 148.85, 205.16, 257.21, 298.03, 320.97, 404.16]
SECOND = [540.70748e17], np.poly(-np.array(RATES))


def squared_error(fom, rom):
    A, B, C, _ = standard_form(fom - rom)
    return (C @ dense_gramian(A, B, False) @ C.T).item()


@pytest.mark.parametrize(
    "example, pole, numerator, denominator, error",
    [
        (FIRST, None, [0.1399, -0.8022, 1.8554], [1, 1.6412, 3.3077, 1.8601], 0.0184),
        (FIRST, -5.2, [0.0724, -3.1780, 5.8933], [1, 6.5248, 8.0224, 5.8933], 0.0662),
        (SECOND, None, [-0.6687, 23.2918], [1, 13.0793, 23.6262], 0.0082),
        (SECOND, -19.1, [-0.3521, 34.4993], [1, 20.9064, 34.5019], 0.0398),
    ],
)
def test_the_papers_models(example, pole, numerator, denominator, error):
    G = lsmor.System.from_tf(*example)
    red = lsmor.reduce(G, len(numerator), method="routh", match_dc=bool(pole), pole=pole)
    assert [part.round(4).tolist() for part in red.rom.to_tf()] == [numerator, denominator]
    assert round(red.l2_error**2, 4) == error
    assert red.l2_error**2 == pytest.approx(squared_error(G, red.rom), rel=1e-9)
    assert "L2 error" in repr(red)


@pytest.mark.parametrize(
    "example, order, given, best, truncation",
    [(FIRST, 3, -5.2, -5.3, 0.0158), (SECOND, 2, -19.1, -19.3, 0.0074)],
)
def test_the_search_and_the_papers_comparison(example, order, given, best, truncation):
    G = lsmor.System.from_tf(*example)
    red = lsmor.routh_approximation(G, order, match_dc=True)
    assert round(red.pole, 1) == best
    for pole in (given, 0.999 * red.pole, 1.001 * red.pole):
        assert red.l2_error < lsmor.routh_approximation(G, order, match_dc=True, pole=pole).l2_error
    assert round(squared_error(G, lsmor.reduce(G, order).rom), 4) == truncation


@pytest.mark.parametrize("seed", range(6))
def test_random_systems(seed):
    G, order = random_system(seed, 9, 1, 1, mass=seed % 2), 1 + seed
    rom = lsmor.routh_approximation(G, order).rom
    expected = lsmor.routh_table(G).polynomial(order)
    np.testing.assert_allclose(rom.to_tf()[1], expected / expected[0], rtol=1e-9)
    mirrored = -la.eigvals(rom.A)
    assert mirrored.real.min() > 0
    np.testing.assert_allclose(rom.transfer(mirrored), G.transfer(mirrored), rtol=1e-9)
    for size in (0, order):
        steady = lsmor.routh_approximation(G, size, match_dc=True).rom
        assert steady.order == size
        np.testing.assert_allclose(steady.transfer(0.0), G.transfer(0.0), rtol=1e-10)
    assert lsmor.routh_approximation(G, 0).rom.D == G.D


def test_a_repeated_root_gets_hermite_conditions():
    # The Routh polynomial of degree two is (s + 1)².
    G = lsmor.System.from_tf([1, 3], [1, 1, 3, 1])
    rom = lsmor.routh_approximation(G, 2).rom
    np.testing.assert_allclose(rom.to_tf()[1], [1, 2, 1])
    value_and_slope = [system.transfer(1 + 1e-20j).item() for system in (G, rom)]
    np.testing.assert_allclose(*np.real(value_and_slope))
    np.testing.assert_allclose(*np.imag(value_and_slope))


def test_a_degree_at_which_coefficients_fail():
    frequencies = np.linspace(1, 3, 40)
    A = la.block_diag(*([[-0.01, w], [-w, -0.01]] for w in frequencies))
    with pytest.warns(lsmor.LsmorWarning, match="undamped"):
        red = lsmor.routh_approximation(lsmor.System(A, np.ones(80), np.ones(80)), 6)
    assert not red.stable
    with mpmath.workdps(200):
        P, damping = np.ones(1, object), mpmath.mpf(0.01)
        for w in frequencies:
            P = np.convolve(P, [1, 2 * damping, damping**2 + mpmath.mpf(w) ** 2])
        while len(P) > 7:
            P[:-1:2] -= P[0] / P[1] * P[1::2]
            P = P[1:]
        expected = (P / P[0]).astype(float)
    np.testing.assert_allclose(red.rom.to_tf()[1], expected, rtol=1e-9)


@pytest.mark.parametrize("match_dc", [False, True])
def test_the_time_scale_does_not_matter(match_dc):
    G = lsmor.System.from_tf(*FIRST)
    slow, fast = (
        lsmor.routh_approximation(G.replace(A=rate * G.A, B=rate * G.B), 3, match_dc=match_dc).rom
        for rate in (1, 1e11)
    )
    np.testing.assert_allclose(fast.transfer(2e11j), slow.transfer(2j), rtol=1e-4)


def test_a_large_model_is_projected_first():
    G = lsmor.gallery.heat_2d(40, 1, 1)
    red = lsmor.routh_approximation(G, 5, match_dc=True)
    gain = abs(G.transfer(0.0).item())
    assert abs((G - red.rom).transfer(0.0).item()) <= red.prereduction_error < 1e-6 * gain
    assert red.l2_error == pytest.approx(lsmor.h2_norm(G - red.rom), rel=1e-3)
    assert red.l2_error < 0.1 * lsmor.h2_norm(G)


def test_full_order_gives_the_model():
    G = lsmor.System.from_tf(*FIRST)
    with pytest.warns(lsmor.LsmorWarning, match="capped at 9"):
        red = lsmor.routh_approximation(signal.lti(*FIRST), 12, match_dc=True)
    np.testing.assert_allclose(red.rom.transfer(1j), G.transfer(1j))
    assert lsmor.routh_approximation(lsmor.System.from_gain(2.0), 0).rom.D == 2


@pytest.mark.parametrize(
    "system, options, message",
    [
        (random_system(0), {}, "SISO"),
        (random_system(0, 4, 1, 1, dt=1), {}, "continuous time"),
        (lsmor.System.from_tf(1, [1, 2, 1, 0]), {}, "not stable"),
        (signal.lti(*FIRST), {"pole": -1}, "match_dc"),
        (signal.lti(*FIRST), {"pole": 1, "match_dc": True}, "negative real"),
        (signal.lti(*FIRST), {"order": None}, "order must be"),
    ],
)
def test_what_the_method_cannot_take(system, options, message):
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.routh_approximation(system, **{"order": 2} | options)


def test_the_table_and_its_energies():
    assert lsmor.routh_table([1, 6, 11, 6]).rows.tolist() == [[1, 11], [6, 6], [10, 0], [6, 0]]
    table = lsmor.routh_table(-2 * np.array(FIRST[1]))
    for degree in range(1, 10):
        A, B, C, _ = signal.tf2ss([1], table.polynomial(degree))
        energies = np.diag(dense_gramian(A, B, False))[::-1] * C[0, -1] ** 2
        np.testing.assert_allclose(table.energies[:degree], energies, rtol=1e-8)


def test_the_table_of_unstable_polynomials():
    table = lsmor.routh_table(np.poly([-1, -5, 0.1 + 2j, 0.1 - 2j, 3]))
    assert table.unstable_roots == 3 and np.isinf(table.energies).all()
    with pytest.raises(lsmor.UnstableError, match="power 1"):
        lsmor.routh_table([1, 1, 1, 1])
    with pytest.raises(lsmor.InputError, match="degree one"):
        lsmor.routh_table([0, 3])


@pytest.mark.parametrize("order", [0, 1, 3])
def test_a_large_model_keeps_its_own_gain_and_not_that_of_the_first_stage(order):
    G = lsmor.gallery.heat_2d(22)[0, 0]
    rom = lsmor.reduce(G, order, method="routh", match_dc=True).rom
    assert np.allclose(rom.transfer(0), G.transfer(0), rtol=1e-12, atol=0)


def test_the_table_keeps_its_released_path():
    assert (routh.RouthTable, routh.routh_table) == (lsmor.RouthTable, lsmor.routh_table)
