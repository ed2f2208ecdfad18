import numpy as np
import pytest
import scipy.signal

import lsmor
from tests.support import random_system


@pytest.mark.parametrize(("method", "theirs"), [("zoh", "zoh"), ("tustin", "bilinear")])
def test_against_scipy(method, theirs):
    G = random_system(0, mass=True).replace(input_names=["a", "b"])
    plain = np.linalg.solve(G.E, G.A), np.linalg.solve(G.E, G.B), G.C, G.D
    found = G.discretize(0.3, method)
    expected = scipy.signal.cont2discrete(plain, 0.3, theirs)[:4]
    for own, other in zip((found.A, found.B, found.C, found.D), expected, strict=True):
        np.testing.assert_allclose(own, other, atol=1e-12)
    assert (found.dt, found.input_names) == (0.3, ("a", "b"))


def test_the_slow_pole_of_a_stiff_model_keeps_its_digits():
    sampled = lsmor.System([[-1e14, 1e14], [1, -2]], [0, 1], [0, 1]).discretize(0.5)
    assert np.linalg.eigvals(sampled.A).max() == pytest.approx(np.exp(-0.5), rel=1e-12)


def test_algebraic_states_and_gains():
    G = lsmor.System([[-2, 1], [1, -1]], [0, 1], [1, 1], E=np.diag([1, 0]))
    assert G.discretize(0.1).transfer(1.0) == pytest.approx(G.transfer(0.0))
    assert lsmor.System.from_gain(2.0).discretize(0.1).D == 2


@pytest.mark.parametrize(
    ("G", "arguments", "message"),
    [
        (lsmor.System(0.5, 1, 1, dt=1), (1,), "already discrete"),
        (lsmor.System(-1, 1, 1), (0,), "dt"),
        (lsmor.System(-1, 1, 1), (1, "euler"), "tustin"),
        (lsmor.System(2, 1, 1), (1, "tustin"), "infinity"),
        (lsmor.System(2, 1, 1), (1e3,), "overflows"),
        (lsmor.System(np.eye(2), [0, 1], [1, 0], E=[[0, 1], [0, 0]]), (1,), "differentiates"),
        (lsmor.gallery.heat_2d(80), (1,), "Reduce the model first"),
    ],
)
def test_refusals(G, arguments, message):
    with pytest.raises(lsmor.InputError, match=message):
        G.discretize(*arguments)
