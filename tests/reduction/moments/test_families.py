import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor.linalg.matrices import dense
from lsmor.reduction.moments import Generator, evaluate, match, match_blocks
from tests.support import model_variables, random_system

SIDES = pytest.mark.parametrize("side", ["right", "left"])
POINTS = [0.5, 0.5, 1 + 2j, 1 + 2j, 3.0]


def taylor(system, point, count):
    """(−1)ᵏ G⁽ᵏ⁾(s) / k! by dense solves."""
    E = np.eye(system.order) if system.E is None else dense(system.E)
    factor, X, values = la.lu_factor(point * E - dense(system.A)), dense(system.B), []
    for k in range(count):
        X = la.lu_solve(factor, X)
        values.append(system.C @ X + (k == 0) * system.D)
        X = E @ X
    return values


def assert_interpolates(fom, rom, points):
    for point in set(points):
        count = list(points).count(point)
        for full, reduced in zip(taylor(fom, point, count), taylor(rom, point, count), strict=True):
            assert la.norm(full - reduced) <= 1e-8 * la.norm(full)


def assert_poles(rom, poles):
    np.testing.assert_allclose(np.poly(rom.A), np.poly(poles), rtol=1e-7)


def test_moments_are_taylor_coefficients():
    G = random_system(0, mass=True)
    real, pair = taylor(G, 0.5, 2), taylor(G, 1 + 2j, 2)
    blocks = [*real, pair[0].real, pair[0].imag, pair[1].real, pair[1].imag]
    np.testing.assert_allclose(evaluate(G, POINTS[:4]), np.hstack(blocks), atol=1e-12)
    np.testing.assert_allclose(evaluate(G, POINTS[:4], side="left"), np.vstack(blocks), atol=1e-12)


def test_a_given_gain_gives_the_formulas_of_the_paper():
    G, rng = random_system(1, inputs=1, outputs=1), np.random.default_rng(0)
    S, L = np.diag([1.0, 2, 3]) + 0.1 * rng.random((3, 3)), np.ones((1, 3))
    gain = 1.1 * match(G, Generator(S, L)).gain
    Pi, Upsilon = la.solve_sylvester(-G.A, S, G.B @ L), la.solve_sylvester(S.T, -G.A, L.T @ G.C)
    right = match(G, Generator(S, L), gain=gain).rom
    left = match(G, Generator(S, L), side="left", gain=gain.T).rom
    found = (right.A, right.B, right.C, left.A, left.B, left.C)
    expected = (S - gain @ L, gain, G.C @ Pi, S.T - L.T @ gain.T, Upsilon @ G.B, gain.T)
    for M, N in zip(found, expected, strict=True):
        np.testing.assert_allclose(M, N, atol=1e-12)
    assert_interpolates(G, right, la.eigvals(S))
    assert_interpolates(G, left, la.eigvals(S))


@SIDES
@pytest.mark.parametrize("dt", [0.0, 1.0])
@pytest.mark.parametrize("seed", range(5))
def test_default_model_is_stable_even_if_the_full_one_is_not(side, dt, seed):
    G = random_system(seed, n=30, mass=True, dt=dt)
    G = G.replace(A=1.5 * G.A if dt else G.A + 0.6 * G.E)
    result = match(G, POINTS, side=side)
    poles = la.eigvals(result.rom.A)
    assert result.stable and np.all(np.abs(poles) < 1 if dt else poles.real < 0)
    assert_interpolates(G, result.rom, POINTS)


def test_default_model_is_the_galerkin_projection_where_that_is_stable():
    G = lsmor.gallery.heat_2d(8, 1, 1)
    V = la.orth(np.hstack([la.solve(s * np.eye(64) - G.A, G.B) for s in (1, 50, 500)]))
    assert_poles(match(G, [1, 50, 500]).rom, la.eigvals(V.T @ G.A @ V))


@SIDES
@pytest.mark.parametrize("ports", [1, 2])
def test_poles_are_placed(side, ports):
    G, points = random_system(2, inputs=ports, outputs=ports), [0.0, 0.0, 1j]
    poles = [-1, -1, -2 + 1j, -2 - 1j, -1, -3, -4, -5][: 4 * ports]
    rom = match(G, points, side=side, poles=poles).rom
    assert_poles(rom, poles)
    assert_interpolates(G, rom, points)


def test_tangential_directions():
    G, direction = random_system(3), np.array([1.0, -2.0])
    rom = match(G, Generator.at([1, 2j], direction=direction)).rom
    assert rom.order == 3
    np.testing.assert_allclose(rom.transfer([1, 2j]) @ direction, G.transfer([1, 2j]) @ direction)


def pipeline():
    return lsmor.gallery.pipeline()[:, :2], [0.0, 0.0, 0.01j, 0.02], 0.03


def circuit():
    variables = model_variables("slicot/MNA_1.mat")
    A, B, E = (variables[key] for key in "ABE")
    return lsmor.System(A, B, B.T, E=E), [1e9, 1e9, 1e10j], 3e9


@SIDES
@pytest.mark.parametrize("choice", ["stable", "poles", "gain", "blocks"])
@pytest.mark.parametrize("model", [pipeline, circuit])
def test_every_variant_on_a_defective_and_a_descriptor_model(model, choice, side):
    G, points, rate = model()
    result = match(G, points, side=side)
    if choice == "poles":
        poles = -rate * np.linspace(0.5, 2, result.rom.order)
        result = match(G, points, side=side, poles=poles)
    elif choice == "gain":
        result = match(G, points, side=side, gain=(1 + 1e-6) * result.gain)
    elif choice == "blocks":
        result = match_blocks(G, [25, G.order - 25], [points[:2], points[2:]], side=side)
    assert result.stable and result.converged
    assert_interpolates(G, result.rom, points)


def cascade():
    """Block 1 feeds block 2, and the second input cancels that along Π₁: (11b) holds."""
    first, second = (random_system(k, 6, 1, 1, symmetric=True) for k in (0, 1))
    parts = [Generator.at([1, 2], direction=[1, 0]), Generator.at([1, 3j], direction=[0, 1])]
    Pi = la.solve_sylvester(-first.A, parts[0].S, first.B @ parts[0].L[:1])
    rng = np.random.default_rng(0)
    B = np.block([[first.B, 0 * first.B], [rng.random((6, 1)), second.B]])
    A21 = -B[6:] @ parts[0].L @ la.pinv(Pi)
    A = np.block([[first.A, np.zeros((6, 6))], [A21, second.A]])
    return lsmor.System(A, B, rng.random((2, 12))), parts, Pi


@SIDES
def test_blocks_keep_their_moments_and_their_zeros_if_the_coupling_conditions_hold(side):
    G, parts, Pi = cascade()
    result = match_blocks(G if side == "right" else G.T, [6, 6], parts, side=side)
    rom = result.rom if side == "right" else result.rom.T
    assert result.orders == (2, 3) and not result.notes
    assert not rom.A[:2, 2:].any() and not rom.B[:2, 1].any()
    np.testing.assert_array_equal(rom.A[2:, :2], -rom.B[2:] @ parts[0].L)
    np.testing.assert_allclose(rom.C[:, :2], G.C[:, :6] @ Pi)
    for port, points in enumerate(([1, 2], [1, 3j])):
        assert_interpolates(G[:, port], rom[:, port], points)


def test_general_coupling_matches_the_whole_model_and_says_so():
    G = random_system(4)
    result = match_blocks(G, [5, 7], [[1.0], [2j]])
    assert "do not hold" in result.notes[0]
    np.testing.assert_array_equal(
        result.rom.A[:2, 2:], -result.gain[:2] @ result.generator.L[:, 2:]
    )
    assert_interpolates(G, result.rom, [1.0, 2j])


def test_doubtful_results_warn():
    G = random_system(0, 3, 1, 1)
    with pytest.warns(lsmor.LsmorWarning, match="not stable"):
        assert not match(G, [0], poles=[1]).stable
    with pytest.warns(lsmor.LsmorWarning, match="has 4 states"):
        match(G, [1j, 2j])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda G: match(G, []), "one or more finite"),
        (lambda G: match(G, [np.inf]), "finite"),
        (lambda G: match(G, "abc"), "finite"),
        (lambda G: match(G, [-1]), "pole of the model"),
        (lambda G: match(G, [1], side="both"), "side"),
        (lambda G: match(G, [1], gain=[2], poles=[-1]), "not both"),
        (lambda G: match(G, [1], gain=[0]), "one of its poles"),
        (lambda G: match(G, [1, 2], gain=np.ones((2, 2))), "must be 2×1"),
        (lambda G: match(G, [1], poles=[-1, -2]), "2 are given"),
        (lambda G: match(G, [-5], poles=[-5]), "on one of the points"),
        (lambda G: match(G, Generator.at([1], 2)), "2 rows"),
        (lambda G: match_blocks(G, [1, 1], [[1], [2]]), "add up to 2"),
        (lambda G: match_blocks(G, [1, 2], [[1]]), "one entry for each"),
        (lambda G: match_blocks(G, [1, 2], [[1], [1]]), "not observable"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(lsmor.InputError, match=message):
        call(lsmor.System(np.diag([-1.0, -2, -3]), np.ones(3), np.ones(3)))


@SIDES
def test_the_ports_keep_their_names(side):
    names = {"input_names": ["heat"], "output_names": ["temperature"]}
    fom = lsmor.System(-np.diag([1, 2, 3, 4]), np.ones(4), np.ones(4), **names)
    for red in match(fom, [0], side=side), match_blocks(fom, [2, 2], [[0], [1]], side=side):
        assert (red.rom.input_names, red.rom.output_names) == (("heat",), ("temperature",))
