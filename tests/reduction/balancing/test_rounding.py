"""Bounds beside slow poles, against modal sums that are exact for these dyadic matrices."""

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor

POINTS = 1j * np.r_[0, np.geomspace(1e-8, 1e2, 40), 2.0**-10]


def free_chain(n):
    """The Laplacian, its eigenvalues, and their residues from one end to the other."""
    ones, k = np.ones(n - 1), np.arange(n)
    L = sp.diags_array([-ones, np.r_[1, 2 * ones[1:], 1], -ones], offsets=[-1, 0, 1])
    angles = k * np.pi / (2 * n)
    return L, 4 * np.sin(angles) ** 2, np.where(k, 2, 1) / n * np.cos(angles) ** 2 * (-1.0) ** k


def rod(n, leak):
    L, values, residues = free_chain(n)
    G = lsmor.System(-1024 * L - leak * sp.eye_array(n), np.eye(n, 1), np.eye(1, n, n - 1))
    return G, (residues / (POINTS[:, None] + 1024 * values + leak)).sum(axis=1)


def masses(n, spring, damper):
    (L, values, residues), one, s = free_chain(n), sp.eye_array(n), POINTS[:, None]
    A = sp.block_array([[None, one], [-128 * L - spring * one, -8 * L - damper * one]])
    G = lsmor.System(A, np.eye(2 * n, 1, -n), np.eye(1, 2 * n, n - 1))
    return G, (residues / (s**2 + (8 * values + damper) * s + 128 * values + spring)).sum(axis=1)


MODELS = {
    "slow": (rod, 40, 2.0**-22),
    "slow and large": (rod, 500, 2.0**-22),
    "barely unstable": (rod, 40, -(2.0**-22)),
    "barely unstable and large": (rod, 500, -(2.0**-22)),
    "soft mount": (masses, 20, 2.0**-20, 2.0**-12),
    "buckling": (masses, 20, -(2.0**-24), 0),
}


@pytest.mark.parametrize("method", ["bt", "spa", "hna"])
@pytest.mark.parametrize("name", MODELS)
def test_the_bound_covers_rounding_beside_a_slow_pole(name, method):
    build, *arguments = MODELS[name]
    G, exact = build(*arguments)
    result = lsmor.reduce(G, order=7, method=method)
    error = np.abs(result.rom.transfer(POINTS).ravel() - exact).max()
    assert error <= result.error_bound < 1e-4 * np.abs(exact).max()


def test_a_tolerance_below_that_rounding_is_not_reported_as_met():
    with pytest.warns(lsmor.LsmorWarning, match="below what rounding allows"):
        assert not lsmor.reduce(rod(40, -(2.0**-22))[0], tol=1e-9).converged


def test_a_weighted_tolerance_covers_the_first_stage():
    G, weight = lsmor.gallery.heat_2d(25, 1, 1), lsmor.System(-1, 1e6, 1, 1)
    with pytest.warns(lsmor.LsmorWarning, match="below what rounding allows"):
        assert not lsmor.reduce(G, tol=1e-9, input_weight=weight).converged
    result = lsmor.reduce(G, tol=1e-4, input_weight=weight)
    assert result.converged
    assert abs((G.transfer(0) - result.rom.transfer(0)) @ weight.transfer(0)).max() <= 1e-4


def test_a_rigid_body_mode_leaves_the_bound_small_and_is_noted():
    with np.errstate(divide="ignore", invalid="ignore"):
        G, exact = masses(20, 0, 0)
    result, away = lsmor.reduce(G, tol=1e-6), POINTS.imag > 0.1
    error = np.abs(result.rom.transfer(POINTS[away]).ravel() - exact[away]).max()
    assert error <= result.error_bound <= 1e-6
    assert "rounding can exceed the bound" in result.notes[-1]


def test_the_balancing_free_model_keeps_its_bound_near_the_rank(n=150):
    A = (n + 1) ** 2 * (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1))
    rod = lsmor.System(A, (n + 1) ** 2 * np.eye(n, 1), np.eye(1, n, n // 2))
    result, points = lsmor.reduce(rod, 16, projection="bfsr"), 1j * np.geomspace(0.1, 1e6, 20)
    assert np.abs(rod.transfer(points) - result.rom.transfer(points)).max() <= result.error_bound
    assert np.allclose(result.V.T @ result.V, np.eye(16))
