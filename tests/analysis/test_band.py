"""A band means the same wherever it is taken."""

import numpy as np
import pytest

import lsmor
from lsmor.projection.band import Band
from tests.support import random_system

CHAIN = 2 * np.eye(40) - np.eye(40, k=1) - np.eye(40, k=-1)
TAKERS = {
    "krylov": (lsmor.gallery.heat_2d(20), 300.0),
    "second_order": (
        lsmor.SecondOrderSystem(np.eye(40), 0.3 * CHAIN, CHAIN, np.eye(40, 1), np.eye(1, 40)),
        0.5,
    ),
    "network": (lsmor.gallery.coupled_heat(10), 100.0),
}


@pytest.mark.parametrize("name", TAKERS)
@pytest.mark.parametrize("open_end", ["low", "high"])
def test_open_bands_reduce_as_they_are_measured(name, open_end):
    model, w = TAKERS[name]
    band = (0, w) if open_end == "low" else (w, np.inf)
    red = lsmor.reduce(model, rtol=1e-5, band=band, method=name.replace("network", "krylov"))
    G, rom = (x.closed() if name == "network" else x for x in (model, red.rom))
    assert red.band == band
    assert lsmor.hinf_norm(G - rom, band=band) <= 1e-5 * lsmor.hinf_norm(G, band=band)


def test_a_band_ends_at_the_nyquist_frequency():
    G = random_system(0, 30, dt=0.1)
    assert lsmor.rational_krylov(G, rtol=1e-6, band=(5, np.inf)).band == (5, np.pi / 0.1)


@pytest.mark.parametrize("band", [(1, 1), (-1, 2), (0, np.nan), 3, (1, 2, 3), ("a", 2)])
def test_bad_bands_get_one_message(band):
    G, messages = random_system(0), set()
    for take in (lsmor.hinf_norm, lambda G, band: lsmor.rational_krylov(G, 2, band=band)):
        with pytest.raises(lsmor.InputError, match="band") as error:
            take(G, band=band)
        messages.add(str(error.value))
    assert len(messages) == 1


def test_the_grid_holds_the_ends_and_the_tops_that_are_finite():
    poles = np.array([-1.0, -0.01 + 3j, 5j])
    grid = Band(0.0, 0.0, 10.0).grid(poles, least_damping=1e-4)
    assert grid[0] == 0 and grid[-1] == 10 and 3 in grid
    assert 4e-4 < np.abs(grid - 5).min() < 6e-4
