"""Coupled parts with a basis for each field, against SuperLU and dense eigenvalues."""

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor.analysis.vibration.fields import Fields, Kind
from lsmor.linalg.matrices import dense
from lsmor.pencils.poles import spectral_radius
from lsmor.policy import Policy
from lsmor.realization.realize import realize
from lsmor.realization.subspace_iteration import subspaces_near
from tests.reduction.coupled import models
from tests.reduction.coupled.models import (
    disguised,
    error_and_peak,
    heated_strip,
    held_strip,
    panel_on_fluid,
    piezo_strip,
    poles_of,
    rewritten,
)


def transposed(G):
    """As with a displacement potential for the fluid."""
    return rewritten(G, G.M.T, G.damping.T, G.K.T, G.Cp.T, G.Bf.T)


def two_cavities():
    """One panel on air, and a second one on water, of which only the first is driven directly."""
    first, second = panel_on_fluid(), panel_on_fluid(True, 1000.0, 1480.0)
    M, D, K = (
        sp.block_diag(pair)
        for pair in zip(*((G.M, G.damping, G.K) for G in (first, second)), strict=True)
    )
    spring = sp.csr_array(np.r_[dense(first.Bf)[:, 0], -dense(second.Bf)[:, 0]][None])
    B, C = sp.vstack([first.Bf, 0 * second.Bf]), sp.hstack([first.Cp, second.Cp])
    return rewritten(first, M, D, K + 1e5 * spring.T @ spring, B, C)


PARTS = {
    "air": (panel_on_fluid, 6000),
    "water": (lambda: panel_on_fluid(True, 1000.0, 1480.0), 6000),
    "transposed": (lambda: transposed(panel_on_fluid()), 6000),
    "velocity potential": (models.with_velocity_potential, 6000),
    "two cavities": (two_cavities, 3000),
    "piezo": (piezo_strip, 3e5),
    "damped potentials": (lambda: piezo_strip("all"), 3e5),
    "electrode": (lambda: models.with_electrode(False), 3e5),
    "driven electrode": (lambda: models.with_electrode(True), 3e5),
    "piezo on fluid": (models.piezo_on_fluid, 2e5),
    "multipliers": (lambda: held_strip()[0], 2e4),
    "reaction": (lambda: held_strip("reaction")[0], 2e4),
    "imposed motion": (lambda: held_strip("motion")[0], 2e4),
    "thermoelastic": (heated_strip, 3e7),
    "expansion": (lambda: heated_strip(False), 3e7),
}


@pytest.mark.parametrize("name", PARTS)
def test_any_order_units_and_signs(name):
    build, high = PARTS[name]
    red = lsmor.reduce(G := disguised(build()), band=(0, high), rtol=1e-4)
    error, peak = error_and_peak(build(), red, 12)
    claim = red.error_bound or red.error_estimate
    assert "kept apart" in red.notes[1] and red.converged and red.rom.order < G.order / 4
    assert error <= 1.05 * claim <= 1.1e-4 * peak
    poles = poles_of(red.rom)
    assert red.stable and poles[abs(poles) < 1e4 * high].real.max() < 0
    np.testing.assert_allclose(G.C @ red.V, red.rom.C, atol=1e-8 * abs(red.rom.C).max())


@pytest.mark.parametrize("seed", [1, 2])
def test_the_fields_are_found_in_an_export_of_ten_digits(seed):
    fields = Fields.of(models.printed(disguised(models.piezo_on_fluid(), seed)))
    found = sorted(zip(np.bincount(fields.labels), fields.kinds, strict=True))
    assert found == [(30, Kind.VIBRATING), (34, Kind.POTENTIAL), (160, Kind.VIBRATING)]


def test_other_structures_have_no_fields():
    G = held_strip()[1]
    follower_force = 1e3 * sp.eye_array(G.degrees_of_freedom, k=2) * G.K.diagonal().min() / 1e4
    assert Fields.of(G) is None
    assert Fields.of(rewritten(G, G.M, G.damping, G.K + follower_force)) is None
    with pytest.raises(lsmor.InputError, match="mass M is indefinite"):
        lsmor.reduce(rewritten(G, -G.M, G.damping, G.K), band=(0, 1e4), rtol=1e-3)


def test_the_symmetric_form_of_a_fluid_is_no_negative_mass():
    red = lsmor.reduce(G := models.with_velocity_potential(), band=(100, 6000), rtol=1e-3)
    assert red.stable and next(error_and_peak(G, red, 12)) <= 1.05 * red.error_estimate


@pytest.mark.parametrize("order", [4, 10, 16])
def test_every_order_is_stable(order):
    red = lsmor.reduce(panel_on_fluid(True, 1000.0, 1480.0), order, band=(0, 6000))
    assert red.rom.order == order and red.stable and poles_of(red.rom).real.max() < 0


def test_ports_on_multipliers_count_in_the_order():
    G = held_strip("reaction")[0]
    assert lsmor.reduce(G, 10, band=(0, 2e4)).rom.order == 10
    with pytest.raises(lsmor.InputError, match="Raise it"):
        lsmor.reduce(G, 2, band=(0, 2e4))


@pytest.mark.parametrize(
    ("name", "w"),
    [
        ("air", 2000),
        ("reaction", 3000),
        ("piezo on fluid", 4e4),
        ("piezo", 4e4),
        ("damped potentials", 4e4),
        ("multipliers", 3000),
    ],
)
def test_the_basis_gives_each_field_in_the_callers_unknowns(name, w):
    G = PARTS[name][0]()
    red, labels = lsmor.reduce(G, band=(0, PARTS[name][1]), rtol=1e-6), Fields.of(G).labels
    exact, found = models.states(G, w)[:, 0], red.field(1j * w)[:, 0]
    for field in set(labels):
        own = labels == field
        assert np.linalg.norm((found - exact)[own]) < 1e-2 * np.linalg.norm(exact[own])
    E = dense(red.rom.E)
    np.testing.assert_allclose(red.W.T @ (G.E @ red.V), E, atol=1e-7 * abs(E).max())


def test_every_pressure_as_an_output():
    G = panel_on_fluid()
    G = rewritten(
        G, G.M, G.damping, G.K, G.Bf[:, [0]], sp.vstack([sp.eye_array(90, 156, k=66)] * 3)
    )
    red = lsmor.reduce(G, band=(0, 3000), rtol=1e-2)
    error, peak = error_and_peak(G, red, 12)
    assert error <= 1.05 * red.error_estimate <= 1.1e-2 * peak


def test_a_closed_cavity_of_ten_digits_on_a_band_from_zero():
    red = lsmor.reduce(G := models.printed(panel_on_fluid(vented=False)), band=(0, 6000), rtol=1e-4)
    assert red.converged and red.band == (6, 6000) and "pole at zero" in red.notes[2]
    assert next(error_and_peak(G, red, 12)) <= 1.05 * red.error_estimate


def test_without_damping_the_poles_stay_on_the_axis():
    red = lsmor.reduce(panel_on_fluid(damped=False), band=(0, 6000), rtol=1e-3)
    poles = poles_of(red.rom)
    assert not red.stable and np.all(abs(poles.real) < 1e-9 * abs(poles))


def test_a_coupling_of_the_wrong_sign_is_reported():
    G = panel_on_fluid(True, -1000.0, 1480.0)
    with pytest.warns(lsmor.LsmorWarning, match="signs of its couplings"):
        assert not lsmor.reduce(G, band=(0, 6000), rtol=1e-3).stable
    assert poles_of(G).real.max() > 0


def test_balancing_that_fails_advises_a_band(monkeypatch):
    def stalled(*_):
        raise lsmor.ConvergenceError("The iteration stalled.")

    monkeypatch.setattr("lsmor.reduction.balancing.driver.reduce_balanced", stalled)
    with pytest.raises(lsmor.ConvergenceError, match=r"stalled.*band="):
        lsmor.reduce(panel_on_fluid(), rtol=1e-3)


@pytest.mark.parametrize("guess", [1e2, 1e4, 1e5, 1e6, 1e7])
@pytest.mark.parametrize("fluid", [{}, {"density": 1000, "sound": 1480}])
def test_stray_ritz_values_are_not_counted_as_unstable_poles(fluid, guess):
    pencil = realize(panel_on_fluid(**fluid), Policy("rslab")).pencil
    assert subspaces_near(pencil, guess, spectral_radius(pencil, 2), False, 12) is None
