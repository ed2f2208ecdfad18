import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor import gallery
from lsmor.policy import Policy
from lsmor.realization.realize import compressed, realize
from tests.realization.twins import (
    assert_bases_give_the_model,
    assert_same_response,
    with_algebraic_states,
)
from tests.support import boundary_points, dense_transfer, sampled_error, with_mass

FLOW = gallery.convection_diffusion(15, 1, 2, wind=(60, 20)).replace(B=sp.eye_array(225), D=None)
WIDE = {
    "inputs": with_mass(FLOW, symmetric=False),
    "outputs": with_mass(FLOW, symmetric=False).T,
    "discrete": with_mass(FLOW.replace(A=sp.eye_array(225) / 2 + FLOW.A / 4000, dt=1), False),
    "descriptor": with_algebraic_states(FLOW, 20),
    "idle output": np.array([[1, 0], [0, 0], [0, 1]]) * FLOW,
}


@pytest.mark.parametrize("name", WIDE)
def test_compression_gives_the_dense_result(name):
    fom = WIDE[name]
    model = compressed(realize(fom, Policy.of("rslab")))
    assert model.pencil.n < 150
    A, E = model.pencil.dense()
    small = lsmor.System(A, model.B, model.C, model.D, E, fom.dt)
    exact = lsmor.reduce(fom, 6, solver="dense")
    rounding = 1e-13 * (abs(fom.transfer(1.0)) + abs(fom.D)).max()
    points = boundary_points(fom, 10)
    errors = dense_transfer(fom, points) - dense_transfer(small, points)
    assert np.linalg.norm(errors, 2, axis=(1, 2)).max() <= model.error + rounding
    assert model.error < 1e-9 * exact.hsv[0]
    red = lsmor.reduce(fom, 6, solver="rslab")
    assert_same_response(red.rom, exact.rom)
    assert_bases_give_the_model(fom, red)


def test_thousands_of_inputs_cost_what_two_outputs_do():
    fom = gallery.heat_2d(60, 1, 2).replace(B=sp.eye_array(3600), D=None)
    tracemalloc.start()
    red = lsmor.reduce(fom, 8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * fom.order * fom.inputs / 2
    assert red.stats["solves"] < 200
    assert sampled_error(fom, red.rom, boundary_points(fom, 5)) <= red.error_bound


def test_the_long_pipeline():
    fom = gallery.pipeline(2000)
    red = lsmor.reduce(fom, 20)
    error = sampled_error(fom, red.rom, boundary_points(fom, 30, 1e-5, 1))
    assert red.hsv[20] / 2 < error <= red.error_bound
    assert_bases_give_the_model(fom, red)


def test_an_unstable_model_is_not_compressed():
    assert compressed(realize(FLOW.replace(A=-FLOW.A), Policy.of("rslab"))).pencil.n == 225


def test_wide_inputs_that_no_output_sees():
    red = lsmor.reduce(FLOW.replace(C=0 * FLOW.C) + 2, tol=1e-6, solver="rslab")
    assert red.rom.order == 0 and np.all(red.rom.D == 2)


def test_order_zero_after_compression():
    assert lsmor.reduce(FLOW, 0, solver="rslab").V.shape == (225, 0)


def test_a_wide_model_keeps_its_unstable_pole():
    fom = FLOW + lsmor.System(0.5, np.ones(225), [1, 1])
    red = lsmor.reduce(fom, 7, solver="rslab")
    assert_same_response(red.rom, lsmor.reduce(fom, 7, solver="dense").rom)


def test_a_small_model_that_cannot_fit_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr("lsmor.realization.many_ports.free_bytes", lambda: 1e6)
    with pytest.raises(MemoryError, match=r"501 channels.*needs about"):
        lsmor.reduce(lsmor.gallery.pipeline(250), order=10)
