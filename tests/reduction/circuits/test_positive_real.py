"""Positive-real balanced truncation."""

import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor.reduction.circuits import truncation
from lsmor.reduction.target import Target
from tests.reduction.circuits.networks import assert_passive, ladder, peak
from tests.support import boundary_points, dense_transfer, standard_form

W = np.geomspace(1e-3, 1e4, 200)


def disguised(system):
    """In dense coordinates, where no structure shows."""
    A, B, C, D = standard_form(system)
    T = np.eye(len(A)) + 0.3 * np.random.default_rng(0).standard_normal(A.shape) / len(A) ** 0.5
    return lsmor.System(la.solve(T, A @ T), la.solve(T, B), C @ T, D)


def test_agrees_with_pymor():
    reductors = pytest.importorskip("pymor.reductors.bt")
    from pymor.models.iosys import LTIModel

    fom = disguised(ladder(15).replace(D=[[0.5, 0.2], [0.0, 0.3]]))
    theirs = reductors.PRBTReductor(LTIModel.from_matrices(fom.A, fom.B, fom.C, fom.D))
    expected = dense_transfer(lsmor.interop.from_pymor(theirs.reduce(8)), 1j * W)
    red = lsmor.reduce(fom, 8, method="prbt")
    assert np.allclose(red.hsv[:12], theirs._hankel_svd()[1][:12], rtol=1e-8, atol=0)
    assert peak(dense_transfer(red.rom, 1j * W) - expected) < 1e-8
    assert np.array_equal(red.rom.D, fom.D)


@pytest.mark.parametrize("D", [np.zeros((2, 2)), [[1.0, 1.0], [-1.0, 0.0]]])
@pytest.mark.parametrize("order", [3, 10])
def test_a_singular_feedthrough(D, order):
    fom = disguised(ladder(15).replace(D=D))
    red = lsmor.reduce(fom, order, method="prbt")
    error = peak(dense_transfer(fom, 1j * W) - dense_transfer(red.rom, 1j * W))
    assert red.rom.order == order and 0.9 * red.error_bound <= error <= red.error_bound
    assert 0.999 < red.hsv[0] <= 1 + 1e-9 and np.allclose(red.rom.D, D, atol=1e-7)
    assert_passive(red.rom, W)


def test_a_large_sparse_model_meets_a_tolerance():
    flow = lsmor.gallery.convection_diffusion(30)
    fom = flow.replace(C=2 * flow.B.T, D=None)
    red = lsmor.reduce(fom, rtol=1e-5, method="prbt")
    points = 1j * np.geomspace(1e-1, 1e6, 30)
    error = peak(fom.transfer(points) - dense_transfer(red.rom, points))
    assert error <= red.error_bound <= 1e-5 * lsmor.hankel_values(fom)[0]
    assert_passive(red.rom, points.imag)


def test_a_polynomial_part_out_of_nodal_form():
    fom = ladder(10, index=2)
    fom = fom.replace(
        A=fom.A * np.linspace(1, 2, 22),
        E=fom.E * np.linspace(1, 2, 22),
        C=fom.C * np.linspace(1, 2, 22),
    )
    red = lsmor.reduce(fom, 12, method="prbt")
    assert peak(dense_transfer(fom, 1j * W) - dense_transfer(red.rom, 1j * W)) <= red.error_bound
    assert_passive(red.rom, W)
    with pytest.raises(lsmor.InputError, match="grows"):
        lsmor.reduce(fom.replace(E=fom.E * np.r_[-1, np.ones(21)]), 12, method="prbt")


def test_discrete_time():
    A, B, C, _ = standard_form(ladder(10))
    R = la.inv(np.eye(len(A)) - A)
    fom = lsmor.System(2 * R - np.eye(len(A)), R @ B, 2 * C @ R, C @ R @ B, dt=0.5)
    red, points = lsmor.reduce(fom, 6, method="prbt"), boundary_points(fom, 200)
    values = dense_transfer(red.rom, points)
    assert red.stable and peak(dense_transfer(fom, points) - values) <= red.error_bound
    assert np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2)).min() > -1e-12


@pytest.mark.parametrize(
    "fom, cause",
    [
        (lsmor.System.from_tf([1], [1, 2, 1]), "indefinite from 1"),
        (lsmor.System.from_tf([-2], [1, 0, -1]), "unstable pole at 1"),
        (lsmor.System.from_gain(-1.0), "eigenvalue -1"),
        (-ladder(10, index=2), "grows"),
        (ladder(10, index=2) - lsmor.System.from_gain(np.eye(2)), "indefinite"),
        (lsmor.gallery.heat_2d(25, 2, 2), "indefinite"),
        (ladder(10)[:, 0], "one output for each input"),
    ],
)
def test_a_model_that_is_not_passive_is_refused(fom, cause):
    with pytest.raises(lsmor.InputError, match=cause):
        lsmor.reduce(fom, rtol=1e-3, method="prbt")


def test_a_first_stage_that_misses_the_tolerance_is_not_converged(monkeypatch):
    first_stage = truncation.first_stage

    def coarse(part, target, band, report):
        return first_stage(part, Target(rtol=0.5), band, report)

    monkeypatch.setattr(truncation, "first_stage", coarse)
    with pytest.warns(lsmor.LsmorWarning, match="first stage leaves"):
        red = lsmor.reduce(lsmor.gallery.power_grid(8), rtol=1e-4, method="prbt", band=(0, 1e11))
    assert not red.converged
