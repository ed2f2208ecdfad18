"""The accurate small model that a reduction keeps is within its error of the full one."""

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor import gallery


def trapezoidal(G, step=1e-3):
    identity, half = sp.eye_array(G.order), step / 2 * G.A
    return lsmor.System(identity + half, step * G.B, G.C, E=identity - half, dt=step)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("build", [gallery.heat_2d, gallery.convection_diffusion])
def test_for_an_order_of_a_large_model(build, sampled):
    G, s = build(72, 2, 3), 1j * np.array([0, 10, 300, 2000])
    G, points = (trapezoidal(G), np.exp(1e-3 * s)) if sampled else (G, s)
    red = lsmor.reduce(G, 8)
    kept = red._reference
    errors = np.linalg.norm(G.transfer(points) - kept.model.transfer(points), 2, axis=(1, 2))
    assert errors.max() <= kept.error < red.error_bound / 100
