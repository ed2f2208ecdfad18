"""Hankel values from the Galerkin projection on the ADI basis."""

from itertools import count

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor import gallery, gates
from lsmor.analysis.gramians import galerkin
from lsmor.equations.lyapunov import schedule
from tests.support import sampled_error, with_mass

SIZE = 72


@pytest.fixture
def projected(monkeypatch):
    """A list that gains an entry whenever the projection settles."""
    found, settle = [], galerkin._refine_projection

    def watched(*arguments):
        found.append(settle(*arguments))
        return found[-1]

    monkeypatch.setattr(galerkin, "_refine_projection", watched)
    return found


def by_adi_alone(fom, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(galerkin, "_may_project", lambda model: False)
        return lsmor.reduce(fom, **options)


def graded_rod(wind, collocated, n=300):
    """Linear elements, with heat sources and sensors at single nodes."""
    h = np.diff(np.linspace(0, 1, n + 2) ** 1.3)
    inner, sides = h[1:-1], [-1, 0, 1]
    A = sp.diags_array([1 / inner + wind, -1 / h[:-1] - 1 / h[1:], 1 / inner - wind], offsets=sides)
    E = sp.diags_array([inner / 6, (h[:-1] + h[1:]) / 3, inner / 6], offsets=sides)
    B = np.eye(n)[:, [40, 200]]
    return lsmor.System(A, B, B.T if collocated else np.eye(n)[[50, 120, 260]], E=E)


def with_idle_copies(small, copies=20):
    """A large model with the transfer function of the small one."""
    mix = np.linspace(1, 2, copies)[:, None]
    mix /= np.linalg.norm(mix)
    A, E = (sp.kron(M, sp.eye_array(copies), format="csr") for M in (small.A, small.E))
    return lsmor.System(A, np.kron(small.B, mix), np.kron(small.C, mix.T), E=E)


def with_faint_mode(fom, block, share):
    k = len(block)
    B = np.vstack([fom.B, np.full((k, fom.inputs), share * np.linalg.norm(fom.B, 2))])
    C = np.hstack([fom.C, np.full((fom.outputs, k), share * np.linalg.norm(fom.C, 2))])
    return lsmor.System(sp.block_diag([fom.A, np.array(block)], format="csr"), B, C)


@pytest.mark.parametrize("method", ["bt", "spa"])
@pytest.mark.parametrize("wind, collocated", [(0, False), (0, True), (4, False)])
def test_agrees_with_the_dense_solver(projected, wind, collocated, method):
    small = graded_rod(wind, collocated)
    expected = lsmor.reduce(small, order=10, method=method, solver="dense")
    result = lsmor.reduce(with_idle_copies(small), order=10, method=method)
    assert projected
    np.testing.assert_allclose(result.hsv[:10], expected.hsv[:10], rtol=1e-8)
    assert result.error_bound == pytest.approx(expected.error_bound, rel=1e-3)
    points = 1j * np.append(0, np.geomspace(1, 1e8, 30))
    assert sampled_error(expected.rom, result.rom, points) < 1e-4 * expected.error_bound
    assert sampled_error(small, result.rom, points) <= result.error_bound


@pytest.mark.parametrize(
    "fom, solver",
    [
        (gallery.heat_2d(SIZE), "auto"),
        (with_mass(gallery.heat_2d(SIZE, 6, 5)), "auto"),
        (gallery.convection_diffusion(SIZE), "auto"),
        (gallery.heat_3d(18, 2, 2), "amg"),
    ],
)
def test_saves_steps_at_the_same_accuracy(projected, fom, solver):
    result = lsmor.reduce(fom, order=16, solver=solver)
    assert projected
    expected = by_adi_alone(fom, order=16)
    assert result.stats["steps"] < 0.8 * expected.stats["steps"]
    np.testing.assert_allclose(result.hsv[:16], expected.hsv[:16], rtol=4e-9)
    assert result.error_bound == pytest.approx(expected.error_bound, rel=1e-3)
    EV = result.V if fom.E is None else fom.E @ result.V
    np.testing.assert_allclose(result.W.T @ EV, np.eye(16), atol=1e-10)


def test_factors_that_cannot_be_kept_are_few_all_the_same(projected, monkeypatch):
    fom = gallery.heat_2d(SIZE)
    expected = by_adi_alone(fom, order=20)
    monkeypatch.setattr(gates, "KEPT_BYTES", 0)
    monkeypatch.setattr(schedule, "_STEPS_SAVED", 0)
    result = lsmor.reduce(fom, order=20)
    assert projected
    assert result.stats["factorizations"] < result.stats["steps"] / 2
    np.testing.assert_allclose(result.hsv[:20], expected.hsv[:20], rtol=4e-9)


@pytest.mark.parametrize("pole", [-1e8, -1.1e8, -1.2e8])
def test_early_tests_of_a_huge_model_lose_no_accuracy(projected, monkeypatch, pole):
    monkeypatch.setattr(gates, "HUGE_ORDER", 0)
    fom = with_faint_mode(gallery.heat_2d(SIZE), [[pole]], 10.0)
    result, expected = lsmor.reduce(fom, order=20), by_adi_alone(fom, order=20)
    assert projected
    np.testing.assert_allclose(result.hsv[:20], expected.hsv[:20], rtol=4e-9)


@pytest.mark.parametrize("spoiled, settles", [(1, True), (np.inf, False)])
def test_an_inconclusive_test_is_repeated_for_a_while(projected, monkeypatch, spoiled, settles):
    calls, decompose = count(), galerkin._GalerkinModel.decompose

    def spoiled_at_first(projection):
        if next(calls) < spoiled:
            raise galerkin.Inconclusive
        return decompose(projection)

    monkeypatch.setattr(galerkin._GalerkinModel, "decompose", spoiled_at_first)
    fom = gallery.heat_2d(SIZE)
    result, expected = lsmor.reduce(fom, order=20), by_adi_alone(fom, order=20)
    assert bool(projected) == settles
    np.testing.assert_allclose(result.hsv[:20], expected.hsv[:20], rtol=4e-9)


def test_adi_runs_on_where_the_projection_is_too_coarse(projected):
    n = 6000
    A = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    fom = lsmor.System(A - 1e-5 * sp.eye_array(n), np.eye(n, 1), np.eye(1, n, 4000))
    result, expected = lsmor.reduce(fom, order=12), by_adi_alone(fom, order=12)
    assert not projected
    np.testing.assert_allclose(result.hsv[:12], expected.hsv[:12], rtol=1e-7)


@pytest.mark.parametrize("base", [gallery.heat_2d, gallery.convection_diffusion])
def test_a_faint_sharp_resonance_is_within_the_bound(base):
    fom = with_faint_mode(base(SIZE), [[-1e-4, 2e4], [-2e4, -1e-4]], 1e-4)
    result = lsmor.reduce(fom, order=10)
    assert sampled_error(fom, result.rom, np.array([2e4j])) <= result.error_bound


@pytest.mark.parametrize("block", [[[5.0]], [[1.0, 800.0], [-800.0, 1.0]]])
def test_a_faint_unstable_mode_is_found(block):
    result = lsmor.reduce(with_faint_mode(gallery.heat_2d(SIZE), block, 1e-5), order=10)
    assert result.stats["unstable_poles"] == len(block)


@pytest.mark.parametrize("model", [gallery.heat_2d, gallery.convection_diffusion])
def test_the_number_of_cores_does_not_change_the_result(projected, monkeypatch, model):
    fom, results = model(145), []
    for cores in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", cores)
        results.append(lsmor.reduce(fom, order=8))
    assert len(projected) == 2
    assert results[0].stats["steps"] == results[1].stats["steps"]
    np.testing.assert_allclose(results[0].hsv[:8], results[1].hsv[:8], rtol=1e-11)


@pytest.mark.parametrize("into, out", [(1e60, 1e-70), (1e-158, 1e150), (1e158, 1e-100)])
def test_units_of_the_ports_only_scale_the_values(into, out):
    fom = gallery.heat_2d(SIZE, 2, 2)
    result = lsmor.reduce(fom.replace(B=into * fom.B, C=out * fom.C), order=8)
    expected = lsmor.reduce(fom, order=8)
    np.testing.assert_allclose(result.hsv[:8], into * out * expected.hsv[:8], rtol=4e-9)
