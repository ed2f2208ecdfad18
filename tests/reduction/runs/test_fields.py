"""The field of a reduced model, and tolerances for it, against direct solves."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lsmor
from lsmor import InputError, System, gallery
from lsmor.linalg.matrices import dense
from tests.reduction.runs.models import cooled_board, driven_rod, mass, states


def relative_errors(G, red, frequencies, at=None):
    """Of the outputs and of the field in the norm of the mass, each to its own peak gain."""
    M = sp.csr_array(getattr(G, "M", mass(G)))
    rom, found = red.rom.at(at) if at else red.rom, []
    for s in 1j * np.asarray(frequencies):
        X = states(G, s)
        y, x = G.C @ X + G.D, X[: M.shape[0]]
        energies = [
            np.linalg.norm(Z.conj().T @ (M @ Z), 2) ** 0.5 for Z in (x - red.field(s, at), x)
        ]
        found.append([np.linalg.norm(y - rom.transfer(s), 2), np.linalg.norm(y, 2), *energies])
    peaks = np.max(found, axis=0)
    return peaks[::2] / peaks[1::2]


THERMAL = np.append(0, np.geomspace(1e-4, 1e3, 15))
CASES = {
    "small": (lambda: gallery.board(6, 2, 4), {}, THERMAL),
    "board": (lambda: gallery.board(12, 4, 6), {}, THERMAL),
    "spa": (lambda: gallery.board(12, 4, 6), {"method": "spa"}, THERMAL),
    "wind": (lambda: gallery.convection_diffusion(25), {}, 1e3 * THERMAL),
    "flow": (lambda: gallery.channel_flow(4), {}, 1e3 * THERMAL),
    "krylov": (lambda: gallery.heat_2d(12), {"method": "krylov"}, 1e3 * THERMAL),
}


@pytest.mark.parametrize("rtol", [1e-2, 1e-6])
@pytest.mark.parametrize("name", CASES)
def test_the_tolerance_holds_for_the_outputs_and_for_the_field(name, rtol):
    make, options, frequencies = CASES[name]
    red = lsmor.reduce(G := make(), rtol=rtol, field=True, **options)
    assert red.converged and (red.rom.inputs, red.rom.outputs) == (G.inputs, G.outputs)
    assert (red.error_bound is None) == (name == "krylov")
    assert np.all(relative_errors(G, red, frequencies) <= rtol)


@pytest.mark.parametrize("band", [(0, 2e4), (5e3, 2e4), None])
def test_a_structure_keeps_its_displacements_at_its_resonances(band):
    G = gallery.elastic_block((8, 2, 2))
    red = lsmor.reduce(G, rtol=1e-3, field=True, band=band)
    w = np.append(lsmor.modes(G, 12).frequencies, np.linspace(0, 2e4, 9))
    w = w[(w >= band[0]) & (w <= band[1])] if band else w
    assert red.error_bound and red.field(0).shape == (G.degrees_of_freedom, G.inputs)
    assert isinstance(red.rom, lsmor.SecondOrderSystem) == bool(band)
    assert np.all(relative_errors(G, red, w) <= 1e-3)


def test_a_family_keeps_its_field_at_fresh_values():
    red = lsmor.reduce(family := cooled_board(6), rtol=1e-3, field=True)
    for film in (10, 73, 1000):
        G, at = family.at(film=film), {"film": film}
        assert np.all(relative_errors(G, red, THERMAL, at) <= 1e-3)
        assert np.linalg.norm(
            (G - red.rom.at(at)).transfer(1j * THERMAL), 2, axis=(1, 2)
        ).max() <= red.error_bound_at(at)


def test_an_absolute_tolerance_holds_for_the_field_in_proportion():
    G = gallery.board(12, 4, 6)
    red = lsmor.reduce(G, tol=1e-3, field=True)
    assert red.error_bound <= 1e-3
    assert np.all(relative_errors(G, red, THERMAL) <= 1e-3 / lsmor.hinf_norm(G))


def test_many_outputs_take_a_proved_stage_without_solves_of_their_own():
    G = gallery.board(12, 2, 6)
    G = G.replace(
        D=None, C=sp.eye_array(G.order - 1, G.order) - sp.eye_array(G.order - 1, G.order, k=1)
    )
    red = lsmor.reduce(G, rtol=1e-4)
    errors = [np.linalg.norm(G.C @ states(G, s) - red.rom.transfer(s), 2) for s in 1j * THERMAL]
    assert max(errors) <= red.error_bound <= 1e-4 * red.hsv[0] and red.stats["factorizations"] <= 5


@pytest.mark.parametrize("consistent", [False, True])
@pytest.mark.parametrize("options", [{}, {"method": "spa"}, {"field": True}], ids=str)
def test_a_driven_node_follows_its_input(options, consistent):
    red = lsmor.reduce(G := driven_rod(consistent=consistent), rtol=1e-6, **options)
    for s in (0, 10j):
        np.testing.assert_allclose(red.field(s), states(G, s), atol=1e-3)
    run = red.simulate(t := np.linspace(0, 1, 11), 1 + t)
    assert [run.field(k)[0] for k in (0, 5, -1)] == pytest.approx([1, 1.5, 2], abs=1e-6)


@pytest.mark.parametrize("field", [False, True])
@pytest.mark.parametrize("inflow", [False, True])
def test_a_flow_has_its_pressure(inflow, field):
    red = lsmor.reduce(G := gallery.channel_flow(4, inflow=inflow), rtol=1e-6, field=field)
    pressure = abs(G.E).sum(axis=0) == 0
    for s in (0, 5j):
        X = states(G, s)[pressure]
        error = np.linalg.norm(red.field(s)[pressure] - X, axis=0) / np.linalg.norm(X, axis=0)
        assert error.max() < (1e-4 if field else 1e-2)


@pytest.mark.parametrize("dt", [0, 0.01])
def test_singular_perturbation_has_the_exact_steady_field(dt):
    G = gallery.heat_2d(8)
    red = lsmor.reduce(G := G.discretize(dt) if dt else G, 4, method="spa")
    assert red.V is None
    np.testing.assert_allclose(red.field(1 if dt else 0), states(G, 1 if dt else 0), rtol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_each_channel_counts_by_its_own_size_in_any_units(seed):
    rng, G = np.random.default_rng(seed), gallery.convection_diffusion(22, inputs=3, outputs=3)
    left, right = 10 ** rng.uniform(-9, 9, (2, 3))
    scaled = G.replace(B=dense(G.B) * right, C=left[:, None] * dense(G.C))
    plain, red = (lsmor.reduce(M, rtol=1e-3, per_channel=True) for M in (G, scaled))
    assert abs(red.rom.order - plain.rom.order) <= 1
    full = np.array([scaled.C @ states(scaled, s) for s in 1e3j * THERMAL])
    error = full - red.rom.transfer(1e3j * THERMAL)
    assert np.linalg.norm(error, 2, axis=(1, 2)).max() <= red.error_bound
    full, error = (np.abs(M / np.outer(left, right)).max(axis=0) for M in (full, error))
    assert all(np.all(error.max(axis) <= 1e-3 * full.max(axis)) for axis in (0, 1))


def test_a_velocity_beside_a_displacement_is_seen_though_it_has_no_steady_state():
    G = gallery.elastic_block((8, 2, 2))
    C, zero = dense(G.Cp)[:1], np.zeros((1, G.degrees_of_freedom))
    G = lsmor.SecondOrderSystem(
        G.M, G.damping, G.K, G.Bf, np.vstack([C, zero]), Cv=np.vstack([zero, 1e-12 * C])
    )
    red = lsmor.reduce(G, band=(0, 3e4), rtol=1e-3, per_channel=True)
    w = lsmor.modes(G, 12).frequencies
    full = G.transfer(s := 1j * w[w < 3e4])
    errors = np.abs(full - red.rom.transfer(s)).max(axis=(0, 2))
    assert np.all(errors <= 1e-3 * np.abs(full).max(axis=(0, 2)))


def test_the_users_own_solver_gives_a_field():
    G = gallery.board(10, 2, 5)
    opaque = lsmor.OperatorSystem(
        G.A, G.B, G.C, E=G.E, factor=lambda s: splu(sp.csc_array(s * G.E - G.A)), symmetric=True
    )
    red = lsmor.reduce(opaque, rtol=1e-3, field=True)
    assert np.all(relative_errors(G, red, THERMAL) <= 1e-3)
    run = red.simulate(np.linspace(0, 100, 11), [1.0, 2.0])
    assert run.field_error < 1e-2 * run.field(-1).max()
    assert pickle.loads(pickle.dumps(red)).rom.order == red.rom.order


def test_port_names_and_fields_survive_pickling():
    G = gallery.board(6, 2, 4).replace(input_names=["a", "b"], output_names=["c", "d"])
    red = lsmor.reduce(G, rtol=1e-3, field=True, per_channel=True)
    assert (red.rom.input_names, red.rom.output_names) == (("a", "b"), ("c", "d"))
    np.testing.assert_array_equal(red.field(0), pickle.loads(pickle.dumps(red)).field(0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": 1e-3, "per_channel": True}, "no common unit"),
        ({"order": 2, "field": True, "method": "bst"}, "own inputs and outputs"),
        ({"order": 2, "field": True, "output_weight": 2.0}, "Leave out output_weight"),
        ({"order": 2, "field": "yes"}, "True or False"),
    ],
)
def test_what_cannot_be_combined_is_named(options, message):
    with pytest.raises(InputError, match=message):
        lsmor.reduce(gallery.heat_2d(4), **options)


def test_a_method_that_is_no_projection_says_how_to_get_a_field():
    G = System(np.diag([-1.0, -2, -30]), np.ones(3), np.ones(3))
    with pytest.raises(InputError, match="field=True"):
        lsmor.reduce(G, 2, method="hna").field(0)
    red = lsmor.reduce(G, 2, method="hna", field=True)
    np.testing.assert_allclose(red.field(0), states(G, 0), atol=0.03)


def test_modes_give_a_field_with_their_static_correction():
    G = gallery.elastic_block((6, 2, 2))
    red, X = lsmor.reduce(G, band=(0, 2e4), method="modal", field=True), states(G, 100j)
    np.testing.assert_allclose(
        red.field(100j), X[: G.order // 2], atol=1e-3 * np.abs(X[: G.order // 2]).max()
    )
    with pytest.raises(InputError, match="Leave out the method"):
        lsmor.reduce(G, band=(0, 2e4), rtol=1e-2, method="modal", field=True)


def test_a_circuit_keeps_its_field_and_its_passivity():
    red = lsmor.reduce(G := gallery.power_grid(12, 2), band=(0, 3e9), rtol=1e-3, field=True)
    assert red.method == "passive" and lsmor.is_passive(red.rom)
    assert np.all(relative_errors(G, red, np.linspace(0, 3e9, 31)) <= 1e-3)
