"""Modal truncation and Craig-Bampton."""

import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor.linalg.matrices import dense
from tests.reduction.structures.models import (
    dashpots,
    errors,
    frequencies,
    probes,
    response,
    spring_network,
    structure,
)


@pytest.mark.parametrize("corrected", [True, False])
@pytest.mark.parametrize(
    "seed, velocities, massless", [(0, False, 0), (1, True, 0), (2, False, 20)]
)
def test_modal_truncation_keeps_its_bound(seed, velocities, massless, corrected):
    M, K = spring_network(seed, massless=massless)
    G, expected = (
        structure(M, 0.02 * M + 1e-3 * K, K, seed, velocities=velocities),
        frequencies(M, K),
    )
    band = 0, expected[6:8].mean()
    red = lsmor.reduce(G, method="modal", band=band, static_correction=corrected)
    np.testing.assert_allclose(np.sqrt(red.rom.K.diagonal()), expected[:7], rtol=1e-8)
    assert errors(G, red.rom, probes(G, red)).max() <= red.error_bound
    assert np.allclose(red.rom.transfer(0), G.transfer(0), 1e-9, 0) == corrected


def test_modal_damping_replaces_the_structures_own():
    M, K = spring_network(3)
    squares, shapes = la.eigh(dense(K), dense(M))
    damping = M @ shapes * (0.04 * np.sqrt(squares)) @ (M @ shapes).T
    red = lsmor.reduce(structure(M, M, K), method="modal", band=(3, 10), damping_ratio=0.02)
    poles = la.eigvals(red.rom.A)
    np.testing.assert_allclose(-poles.real / abs(poles), 0.02)
    G = structure(M, damping, K)
    assert errors(G, red.rom, probes(G, red)).max() <= red.error_bound


def test_a_free_structure_gets_the_flexibility_of_its_omitted_modes():
    M, K = spring_network(4, free=True)
    G, (squares, shapes) = structure(M, None, K), la.eigh(dense(K), dense(M))
    red = lsmor.reduce(G, 10, method="modal")
    omitted = (G.Cp @ shapes[:, 5:] / squares[5:]) @ (shapes[:, 5:].T @ G.Bf)
    assert la.norm(red.rom.D - omitted) < 1e-8 * la.norm(omitted)
    assert red.rom.K[0, 0] == 0 and red.error_bound is None and not red.stable


def test_all_modes_and_dashpots_give_the_structure_itself():
    M, K = spring_network(5, 12)
    G = structure(M, dashpots(12, [3], 2.0), K)
    with pytest.warns(lsmor.LsmorWarning, match="capped at 24"):
        rom = lsmor.reduce(G, 30, method="modal").rom
    np.testing.assert_allclose(response(rom, np.arange(9)), response(G, np.arange(9)), atol=1e-11)


def test_modal_truncation_refuses_an_empty_band_and_half_the_rigid_modes():
    block = lsmor.gallery.elastic_block((2, 1, 1), free=True)
    with pytest.raises(lsmor.InputError, match="is empty: no mode lies in it, and 6 lie below"):
        lsmor.reduce(block, method="modal", band=(10, 20))
    with pytest.raises(lsmor.InputError, match="rigid modes"):
        lsmor.reduce(block, 6, method="modal")


@pytest.mark.parametrize("solver", ["auto", "superlu", "dense"])
@pytest.mark.parametrize("free", [False, True], ids=["clamped", "free"])
def test_craig_bampton_is_exact_for_static_interface_loads(solver, free):
    G = lsmor.gallery.elastic_block((6, 1, 1), (1, 0.2, 0.1), free=free)
    K, M, n = dense(G.K), dense(G.M), G.degrees_of_freedom
    rows, inside = np.arange(n - 1, n - 13, -1), np.arange(n - 12)
    red = lsmor.reduce(G, method="craig_bampton", interface=rows, band=(0, 3e4), solver=solver)
    Kii, Kib = K[np.ix_(inside, inside)], K[np.ix_(inside, rows)]
    held = frequencies(M[np.ix_(inside, inside)], Kii)
    condensed = K[np.ix_(rows, rows)] - Kib.T @ la.solve(Kii, Kib)
    expected = la.block_diag(condensed, np.diag(held[held < 3e4] ** 2))
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(red.rom.K / scale, expected / scale, atol=1e-8)
    np.testing.assert_array_equal(red.V[rows, :12], np.eye(12))
    first = slice(6 * free, 6 * free + 3)
    found = frequencies(red.rom.M, red.rom.K, 1e7)[first]
    excess = found / frequencies(M, K, 1e7)[first] - 1
    assert np.all((excess >= 0) & (excess < 0.01))
    assert red.stable != free


def test_craig_bampton_by_order_down_to_the_interface_alone():
    M, K = spring_network(0)
    G = lsmor.SecondOrderSystem(M, 1e-3 * K, K, np.eye(60, 2, -20), np.ones(60))
    for order in (4, 12):
        rom = lsmor.reduce(G, order, method="craig_bampton", interface=[20, 21]).rom
        assert rom.order == order
        np.testing.assert_allclose(rom.transfer(0), G.transfer(0), rtol=1e-10)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"interface": [0, 1, 2], "order": 10}, "leaves the part loose"),
        ({"interface": range(6), "band": (0, 1e3)}, "leaves the part loose"),
        ({"interface": [0, 0], "order": 10}, "more than once"),
        ({"interface": [36], "order": 10}, "rows are 0 to 35"),
        ({"interface": [0.5], "order": 10}, "whole numbers"),
        ({"order": 10}, "must list the rows"),
        ({"interface": range(12), "order": 10}, "alone has 24 states"),
        ({"interface": range(12)}, "either order"),
    ],
)
def test_bad_interfaces(options, message):
    block = lsmor.gallery.elastic_block((2, 1, 1), free=True)
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.reduce(block, method="craig_bampton", **options)


def test_the_static_correction_is_a_switch_and_no_factor():
    M, K = spring_network(0, 20)
    fom, zero = structure(M, 1e-3 * K, K), np.zeros(1)
    rom = lsmor.modal_truncation(fom, 6, static_correction=2).rom
    np.testing.assert_allclose(response(rom, zero), response(fom, zero), rtol=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("interface", [[0], [0, 30]])
@pytest.mark.parametrize("free", [False, True])
def test_a_superelement_is_stable_only_if_it_is_supported(seed, interface, free):
    M, K = spring_network(seed, free=free)
    fom = structure(M, 0.1 * M + 1e-3 * K, K)
    assert lsmor.craig_bampton(fom, 8, interface=interface).stable == (not free)
