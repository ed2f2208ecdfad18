"""Norms on a band, against quadrature and closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

import lsmor
from tests.reduction.harmonic.models import direct, norms, solid, telling_frequencies
from tests.support import dense_transfer, random_system


def test_a_spring_with_a_loss_factor():
    spring = lsmor.HarmonicSystem({"1 + 0.002j": 4.0, "s**2": 1.0}, 1.0, 1.0)
    assert lsmor.hinf_peak(spring, band=(0, 9)) == pytest.approx((125, 2), rel=1e-5)
    energy = quad(lambda w: abs(4.0 + 0.008j - w**2) ** -2, 0, 9, points=[2], limit=200)[0]
    assert lsmor.h2_norm(spring, band=(0, 9)) == pytest.approx(np.sqrt(energy / np.pi), rel=1e-5)
    for norm in (lsmor.hinf_norm, lsmor.h2_norm):
        with pytest.raises(lsmor.InputError, match="needs a finite band"):
            norm(spring)
    lossless = lsmor.HarmonicSystem({1: 4.0, lambda s: s**2: 1.0}, 1.0, 1.0)
    assert lsmor.hinf_peak(lossless, band=(0, 9)) == pytest.approx((np.inf, 2))


def test_the_error_of_a_reduced_solid():
    model, band = solid((6, 2, 1)), (0, 1.5e4)
    red = lsmor.reduce(model, band=band, rtol=1e-4)
    value, frequency = lsmor.hinf_peak(model - red.rom, band=band)
    w = np.append(frequency, telling_frequencies(red.rom, band, 40))
    errors = norms(direct(model, w)[0] - red.rom.transfer(1j * w))
    assert value == pytest.approx(errors[0], rel=1e-3) == errors.max() and value <= red.error_bound


@pytest.mark.parametrize("dt", [0.0, 0.5])
def test_the_h2_norm_of_any_system_on_a_band(dt):
    G = random_system(1, mass=True, dt=dt)

    def square(w):
        return np.sum(abs(dense_transfer(G, [np.exp(1j * w * dt) if dt else 1j * w])) ** 2)

    expected = np.sqrt(quad(square, 0.5, 3)[0] * (dt or 1) / np.pi)
    assert lsmor.h2_norm(G, band=(0.5, 3)) == pytest.approx(expected, rel=1e-5)
    if dt:
        assert lsmor.h2_norm(G, band=(0, np.inf)) == pytest.approx(lsmor.h2_norm(G), rel=1e-5)
