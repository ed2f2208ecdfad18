from pathlib import Path

import numpy as np
import pytest

import lsmor
from lsmor import gallery
from lsmor.analysis.stability import poles


def test_pipeline_is_a_chain_of_lags():
    system = gallery.pipeline()
    assert (system.order, system.inputs, system.outputs) == (50, 51, 2)
    G, lag = system.transfer(0.02j), 1 / (1 + 0.2j)
    np.testing.assert_allclose(G[:, 0], lag**25)
    np.testing.assert_allclose(G[:, 25], [-lag / (4186 * 0.04), 0], atol=1e-18)
    np.testing.assert_allclose(gallery.pipeline(mean_output=True).transfer(0.02j)[0], G.mean(0))


@pytest.mark.parametrize(
    "model, size, dimension", [(gallery.heat_2d, 15, 2), (gallery.heat_3d, 7, 3)]
)
def test_slowest_pole_of_heat(model, size, dimension):
    assert poles(model(size)).real.max() == pytest.approx(-dimension * np.pi**2, rel=0.02)


def test_wind_differentiates_a_plane():
    x = np.arange(1, 10) / 10
    plane = (2 * x + 5 * x[:, None]).ravel()
    change = (gallery.convection_diffusion(9).A @ plane).reshape(9, 9)
    np.testing.assert_allclose(change[1:-1, 1:-1], -(100 * 2 + 30 * 5))


@pytest.mark.parametrize("name, model", [("pipeline", gallery.pipeline), ("heat", gallery.heat_2d)])
def test_sample_data_is_current(name, model):
    stored = lsmor.load(Path(__file__).parents[2] / "data" / f"{name}.mat")
    np.testing.assert_allclose(stored.transfer(0.01j), model().transfer(0.01j), rtol=1e-12)


def test_the_board_gives_off_the_power_of_its_chips():
    G = gallery.board(8, chips=3, layers=6, films=(40, 7))
    rise = np.linalg.solve(-G.A.toarray(), G.B.toarray()).reshape(8, 8, 6, 3)
    lost = (40 * rise[:, :, -1] + 7 * rise[:, :, 0]).sum(axis=(0, 1)) * (0.1 / 8) ** 2
    np.testing.assert_allclose(lost, 1)
    assert abs(G.A - G.A.T).max() == 0 and rise.min() > 0
