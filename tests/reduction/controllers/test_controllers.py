import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lsmor
from lsmor import System, gallery
from lsmor.analysis.stability import is_stable, poles
from lsmor.linalg.matrices import SparsePlusLowRank
from tests.support import (
    SLICOT,
    boundary_points,
    dense_gramian,
    random_system,
    sampled_error,
    slicot_system,
    standard_form,
)

MAY_DESTABILISE = pytest.mark.filterwarnings(
    "ignore:The reduc.* (does not stabilise|unstable pole)"
)
PLANT, CONTROLLER = slicot_system("plant"), slicot_system("controller")
F, L = (np.array(SLICOT["gains"][name]) for name in "FL")


def lqg(seed, mass, dt):
    """An unstable plant with feedthrough, its two gains and its controller."""
    G = random_system(seed, 6, mass=mass, dt=dt)
    E = np.eye(6) if G.E is None else G.E
    G = G.replace(A=1.2 * G.A if dt else G.A + 0.5 * E)
    A, B, C, D = standard_form(G)

    def gain(A, B):
        identity = np.eye(B.shape[1])
        if not dt:
            return -B.T @ la.solve_continuous_are(A, B, np.eye(6), identity)
        X = la.solve_discrete_are(A, B, np.eye(6), identity)
        return -la.solve(identity + B.T @ X @ B, B.T @ X @ A)

    F, L = gain(A, B), gain(A.T, C.T).T
    return G, F, E @ L, System(A + B @ F + L @ C + L @ D @ F, L, F, dt=dt)


DESIGNS = st.builds(lqg, st.integers(0, 999), st.booleans(), st.sampled_from([0.0, 0.5]))


@pytest.mark.parametrize("weighting", ["left", "right", "both"])
def test_weighted_against_slicot(weighting):
    case = SLICOT["cases"][f"controller_{weighting}"]
    result = lsmor.reduce_controller(PLANT, CONTROLLER, case["order"], weighting=weighting)
    np.testing.assert_allclose(result.hsv, case["hsv"], rtol=1e-8)
    assert sampled_error(System(**case["rom"]), result.rom, boundary_points(PLANT)) < 1e-8
    assert result.loop_stable
    assert "loop stable" in str(result)


@pytest.mark.parametrize("side", ["left", "right"])
def test_observer_against_slicot(side):
    case = SLICOT["cases"][f"observer_{side}"]
    result = lsmor.reduce_observer_controller(PLANT, F, L, case["order"], side=side)
    np.testing.assert_allclose(result.hsv, case["hsv"], rtol=1e-8)


@MAY_DESTABILISE
@settings(max_examples=12)
@given(DESIGNS, st.sampled_from(["left", "right", "both", "none"]), st.sampled_from(["bt", "spa"]))
def test_weighted_reduction(design, weighting, method):
    G, _, _, K = design
    full = lsmor.reduce_controller(G, K, 6, weighting=weighting, method=method)
    assert full.loop_stable
    assert sampled_error(K, full.rom, boundary_points(K)) < 1e-8
    result = lsmor.reduce_controller(G, K, 4, weighting=weighting, method=method)
    assert result.loop_stable == is_stable(G.feedback(result.rom))
    if method == "spa":
        assert sampled_error(K, result.rom, boundary_points(K)[:1]) < 1e-8


@MAY_DESTABILISE
@settings(max_examples=12)
@given(
    DESIGNS,
    st.sampled_from(["left", "right"]),
    st.sampled_from(["none", "bezout"]),
    st.sampled_from(["bt", "spa"]),
)
def test_observer_reduction(design, side, weighting, method):
    G, F, L, K = design
    options = {"side": side, "weighting": weighting, "method": method}
    full = lsmor.reduce_observer_controller(G, F, L, 6, **options)
    assert full.loop_stable
    assert sampled_error(K, full.rom, boundary_points(K)) < 1e-8
    result = lsmor.reduce_observer_controller(G, F, L, 3, **options)
    assert result.loop_stable == is_stable(G.feedback(result.rom))
    if method == "spa":
        assert sampled_error(K, result.rom, boundary_points(K)[:1]) < 1e-8


@MAY_DESTABILISE
@pytest.mark.parametrize("dt", [0.0, 0.5])
def test_bezout_is_enns_with_the_factors_of_the_plant(dt):
    G, F, L, _ = lqg(3, False, dt)
    A, B, C, D = standard_form(G)
    left = System(A + L @ C, np.hstack([B + L @ D, -L]), F, dt=dt)
    weight = System(A + B @ F, B, np.vstack([F, C + D @ F]), np.vstack([np.eye(2), D]), dt=dt)
    result = lsmor.reduce_observer_controller(G, F, L, 3, weighting="bezout")
    np.testing.assert_allclose(result.hsv, lsmor.reduce(left, 3, input_weight=weight).hsv, 1e-7)
    P, Q = dense_gramian(A + B @ F, L, dt), dense_gramian((A + L @ C).T, C.T, dt)
    result = lsmor.reduce_observer_controller(G, F, L, 3, side="right", weighting="bezout")
    np.testing.assert_allclose(result.hsv**2, np.sort(la.eigvals(P @ Q).real)[::-1], 1e-6)


def test_an_integrating_controller_keeps_its_integrator():
    G = System.from_tf([1], [1, 3, 2])
    K = System.from_tf([1, 1], [1, 0]) + 0.1 * random_system(0, 8, 1, 1)
    result = lsmor.reduce_controller(G, K, 3)
    assert result.loop_stable
    assert not result.stable
    assert np.abs(poles(result.rom)).min() < 1e-12
    with pytest.raises(lsmor.UnstableError, match="below its number of unstable poles"):
        lsmor.reduce_controller(G, K, 0)


def test_a_loop_that_goes_unstable_is_reported():
    G, F, L, _ = lqg(0, False, 0.0)
    with pytest.warns(lsmor.LsmorWarning, match="does not stabilise"):
        assert not lsmor.reduce_observer_controller(G, F, L, 0).loop_stable


def plate(size, growth):
    """A plate, gains that move its slowest mode, and their controller."""
    G = gallery.heat_2d(size, 2, 2)
    G = G.replace(A=G.A + growth * sp.eye_array(G.order))
    line = np.sin(np.pi * np.arange(1, size + 1) / (size + 1))
    mode = np.kron(line, line)[:, None] / (line @ line)
    F = -40 * la.pinv(mode.T @ G.B) @ mode.T - 5 * G.C
    L = -40 * mode @ la.pinv(G.C @ mode) - 5 * G.B
    K = System(SparsePlusLowRank(G.A, np.hstack([G.B, L]), np.hstack([F.T, G.C.T])), L, F)
    return G, F, L, K


def test_a_large_unstable_plant():
    G, F, L, K = plate(50, 25)
    points = boundary_points(G, 4, 1, 1e3)
    size = np.abs(K.transfer(points)).max()
    for result in (
        lsmor.reduce_observer_controller(G, F, L, 14, side="right"),
        lsmor.reduce_observer_controller(G, F, L, 14, weighting="bezout"),
        lsmor.reduce_controller(G, K, 14),
    ):
        assert result.loop_stable
        assert sampled_error(K, result.rom, points) < 1e-3 * size
    assert lsmor.h2_norm(G.feedback(result.rom)) < np.inf  # raises unless the full loop is stable


@pytest.mark.parametrize("growth, dt, mass", [(0, 0, False), (25, 0, True), (25, 1e-4, False)])
@pytest.mark.parametrize("weighting", ["both", "none"])
def test_a_controller_that_contains_its_plant_shares_its_first_stage(growth, dt, mass, weighting):
    G, _, _, K = plate(21, growth)
    E = sp.diags_array(np.linspace(1, 1.2, G.order)) if mass else None
    A, h = (sp.eye_array(G.order) + dt * G.A, dt) if dt else (G.A, 1)
    G = System(A, h * G.B, G.C, 0.01 * np.eye(2), E, dt)
    K = System(SparsePlusLowRank(A, h * K.A.left, K.A.right), h * K.B, K.C, 0.1 * np.eye(2), E, dt)
    result = lsmor.reduce_controller(G, K, 8, weighting=weighting)
    alone = lsmor.reduce_controller(
        G, K.replace(A=sp.csr_array(K.A.toarray())), 8, weighting=weighting, solver="dense"
    )
    assert result.stats["solves"] <= 2 * lsmor.reduce(G, 8).stats["solves"]
    assert result.loop_stable
    np.testing.assert_allclose(result.hsv[:9], alone.hsv[:9], rtol=1e-6)
    points = boundary_points(G, 4, 1, 1e3)
    assert sampled_error(alone.rom, result.rom, points) < 1e-7
    np.testing.assert_allclose(result.W.T @ (K.A @ result.V), result.rom.A, atol=1e-5)
    if weighting == "none":
        assert sampled_error(K, result.rom, points) <= result.error_bound


def test_a_tight_tolerance_gives_the_controller_a_first_stage_of_its_own():
    G, _, _, K = plate(30, 0)
    result = lsmor.reduce_controller(G, K, tol=1e-9, weighting="none")
    assert result.converged
    assert sampled_error(K, result.rom, boundary_points(G, 4, 1, 1e3)) <= result.error_bound <= 1e-9


def test_the_controller_keeps_the_names_of_its_ports():
    named = CONTROLLER.replace(input_names=["a", "b"], output_names=["u", "v"])
    rom = lsmor.reduce_controller(PLANT, named, 4).rom
    assert (rom.input_names, rom.output_names) == (("a", "b"), ("u", "v"))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: lsmor.reduce_controller(PLANT, -50 * CONTROLLER, 3), "does not stabilise"),
        (lambda: lsmor.reduce_controller(PLANT, -50 * CONTROLLER, 3, weighting=None), "does not"),
        (
            lambda: lsmor.reduce_controller(lqg(0, 0, 0)[0], System.from_gain(np.zeros((2, 3))), 0),
            "does not",
        ),
        (lambda: lsmor.reduce_controller(PLANT, CONTROLLER[:1, :], 3), "needs one with 2 inputs"),
        (lambda: lsmor.reduce_controller(PLANT, CONTROLLER.replace(dt=1), 3), "dt="),
        (lambda: lsmor.reduce_controller(PLANT, CONTROLLER, 3, weighting="up"), "weighting must"),
        (lambda: lsmor.reduce_observer_controller(PLANT, -9 * F, L, 3), r"A \+ B F has a pole"),
        (lambda: lsmor.reduce_observer_controller(PLANT, F, -9 * L, 3), r"A \+ L C has a pole"),
        (lambda: lsmor.reduce_observer_controller(PLANT, F.T, L, 3), "Is F transposed"),
        (lambda: lsmor.reduce_observer_controller(PLANT, F[:1], L, 3), "must be 2×8 and 8×2"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(lsmor.InputError, match=message):
        call()
