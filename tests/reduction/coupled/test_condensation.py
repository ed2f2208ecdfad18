"""Potentials and multipliers in the methods for symmetric structures."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from lsmor.linalg.matrices import dense, equilibrate
from tests.reduction.coupled import models
from tests.reduction.coupled.models import held_strip, piezo_strip, response, rewritten


def frequencies(G):
    """By a dense eigenvalue solver that needs nothing to be definite."""
    rows, columns = equilibrate(G.K)
    K, M = (rows[:, None] * dense(A) * columns for A in (G.K, G.M))
    return np.sort(abs(la.eigvals(np.linalg.solve(K, M))))[:-9:-1] ** -0.5


def damped_throughout():
    """αM + βK with the whole K, from a charge to the tip."""
    G = piezo_strip("all")
    return rewritten(G, G.M, G.damping, G.K, G.Bf[:, [0]], G.Cp[[1]])


PARTS = {
    "piezo": piezo_strip,
    "any units": lambda: models.disguised(piezo_strip(), symmetric=True),
    "damped throughout": damped_throughout,
    "driven electrode": lambda: models.with_electrode(True),
    "multipliers": lambda: held_strip()[0],
}


@pytest.mark.parametrize(("name", "rtol"), [("piezo", 1e-2), *((name, 1e-5) for name in PARTS)])
def test_the_bound_holds_at_every_resonance(name, rtol):
    G = PARTS[name]()
    w = frequencies(G)[:6]
    red = lsmor.reduce(G, band=(0, 1.1 * w[-1]), rtol=rtol)
    exact = response(G, w := np.r_[0, w, 1.1 * w])
    errors, gains = (la.norm(X, 2, axis=(1, 2)) for X in (exact - response(red.rom, w), exact))
    assert (red.method, red.stable) == ("lanczos", True)
    assert errors.max() <= red.error_bound <= 1.001 * rtol * gains.max()
    np.testing.assert_allclose(red.W.T @ (G.E @ red.V), np.eye(red.rom.order), atol=1e-8)


@pytest.mark.parametrize("name", ["piezo", "driven electrode", "multipliers"])
def test_modes_satisfy_every_equation(name):
    G = PARTS[name]()
    expected = frequencies(G)
    for found in (lsmor.modes(G, 4), lsmor.modes(G, band=(0.99 * expected[3], 1.01 * expected[4]))):
        own = expected[found.below :][: len(found)]
        np.testing.assert_allclose(found.frequencies, own, rtol=1e-7)
        residual = G.K @ found.shapes - G.M @ found.shapes * own**2
        rows, columns = equilibrate(G.K)
        assert abs(rows * residual.T).max() <= 1e-10 * abs(found.shapes.T / columns).max()
    assert (found.below, len(found)) == (3, 2)


def test_modal_truncation_keeps_the_capacitance():
    G = piezo_strip()
    rom = lsmor.reduce(G, method="modal", band=(0, 2e5)).rom
    np.testing.assert_allclose(rom.transfer(0.0), response(G, [0])[0], rtol=1e-6)


def test_a_superelement_keeps_the_capacitance_and_only_displacements():
    G = piezo_strip()
    electrode, tip = (G.Bf[:, [k]].nonzero()[0] for k in range(2))
    red = lsmor.craig_bampton(G, 40, interface=tip)
    assert red.stable
    np.testing.assert_allclose(red.rom.transfer(0.0)[:, 1], response(G, [0])[0, :, 1], rtol=1e-8)
    own = G.K.diagonal() < 0
    charge, dielectric = dense(G.Bf)[own, 0], dense(G.K)[np.ix_(own, own)]
    assert red.rom.D[0, 0] == pytest.approx(charge @ la.solve(dielectric, charge), rel=1e-8, abs=0)
    with pytest.raises(lsmor.InputError, match="electric potential"):
        lsmor.craig_bampton(G, 60, interface=electrode)


def test_multipliers_give_the_model_of_the_clamped_part():
    held, clamped = (lsmor.reduce(G, rtol=1e-3, solver="rslab") for G in held_strip())
    np.testing.assert_allclose(held.hsv[:6], clamped.hsv[:6], rtol=1e-4)


def test_a_port_on_a_multiplier_is_refused_with_advice():
    with pytest.raises(lsmor.InputError, match=r"on a Lagrange multiplier.*give a band"):
        lsmor.reduce(held_strip("reaction")[0], method="modal", band=(0, 1e4))


def test_repeated_constraints_are_named():
    G = held_strip()[1]
    with pytest.raises(lsmor.SingularError, match="constraints repeat"):
        lsmor.reduce(models.bordered(G, models.picks(G.degrees_of_freedom, 7, 7)), 6, band=(0, 1e4))


def test_a_part_that_does_buckle_is_still_refused():
    G = piezo_strip()
    softened = G.K - 1.5 * frequencies(G)[0] ** 2 * sp.csr_array(G.M)
    with pytest.raises(lsmor.InputError, match="buckles"):
        lsmor.reduce(rewritten(G, G.M, G.damping, softened), band=(0, 1e4), rtol=1e-3)
