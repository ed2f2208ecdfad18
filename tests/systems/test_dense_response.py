"""Many points of a small system go by its modes, and must be as right as one point by LU."""

import numpy as np
import pytest

import lsmor
from lsmor import System, gallery
from lsmor.linalg.matrices import dense
from lsmor.systems.dense_response import _by_modes

RNG, N = np.random.default_rng(0), 64
POINTS = 1j * np.append(0, np.geomspace(1e-4, 1e8, 99))
FULL = System(RNG.standard_normal((N, N)) - 9 * np.eye(N), RNG.random((N, 2)), RNG.random((3, N)))
UNITS = 10 ** RNG.uniform(-9, 9, N)
MODELS = {
    "full": FULL,
    "dual": FULL.T,
    "singular E": FULL.replace(E=np.diag(np.arange(N) % 3.0)),
    "units": System(FULL.A * UNITS / UNITS[:, None], FULL.B / UNITS[:, None], FULL.C * UNITS),
    "stiff": FULL.replace(E=np.diag(np.geomspace(1e-14, 1e3, N))),
    "defective": gallery.pipeline(N // 2, disturbances=False),
    "heat": gallery.heat_2d(8, 1, 1),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_sweep_equals_its_points(name):
    found, same = MODELS[name].transfer(POINTS), FULL if name == "units" else MODELS[name]
    expected = np.array([same.transfer(s) for s in POINTS])
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-290)
    assert not found[0].imag.any()


def test_the_modes_serve_a_usual_model():
    assert np.isfinite(_by_modes(FULL.A, np.eye(N), FULL.B, FULL.C, POINTS)).all()


def test_a_pole_among_many_points_is_named():
    A = dense(MODELS["heat"].A).copy()
    A[:, 0] = 0
    with pytest.raises(lsmor.SingularError, match="s = 0"):
        MODELS["heat"].replace(A=A).transfer(POINTS)
