"""The engine on weights that are complex and not linear in s, against dense solves."""

import numpy as np
import pytest
import scipy.sparse as sp

from lsmor import gallery
from lsmor.linalg.matrices import dense
from lsmor.policy import AUTO
from lsmor.projection.band import Band
from lsmor.projection.compression import Compression, first_passing
from lsmor.projection.member import Member, Projection
from lsmor.projection.model import PencilModel, Sample
from lsmor.projection.search import Search
from lsmor.projection.surrogate import Surrogate
from lsmor.systems.terms import Coefficients, Terms

N = 200
K = N**2 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(N, N), format="csr")
M, B, C = sp.eye_array(N, format="csr"), np.eye(N)[:, [20, 90]], np.eye(N)[[150]]
WEIGHTS = {
    "loss factor": lambda s: np.stack([1 + 0.02j + 0 * s, s**2], axis=1),
    "fractional": lambda s: np.stack([1 + 0.01 * s**0.6, s**2], axis=1),
    "delay": lambda s: np.stack([1 + 0.5 * np.exp(-0.3 * s), 10 * s], axis=1),
}


def grown(surrogate, sample, rtol):
    start = sample, surrogate.band.point(surrogate.band.high / 2), 0 * sample.D
    surrogate.extend(next(surrogate.solve([start])).vectors)
    return Search(surrogate, sample).grow(lambda gain: rtol * gain)


@pytest.mark.parametrize("name", WEIGHTS)
def test_any_weights(name):
    terms = Terms(AUTO, Coefficients(*np.ones((4, 1))), [K], [M], [B], [C])
    sample = Sample(np.zeros(2), np.zeros(2), np.zeros((1, 2)), nonlinear=WEIGHTS[name])
    surrogate, w = Surrogate(terms, Band(0.0, 1.0, 30.0)), np.linspace(1, 30, 300)
    assert grown(surrogate, sample, 1e-7) <= 1
    exact = [C @ np.linalg.solve(dense(a * K + b * M), B) for a, b in WEIGHTS[name](1j * w)]
    peak = np.linalg.norm(exact, axis=(1, 2)).max()
    assert np.abs(surrogate.member(sample).transfer(w) - exact).max() <= 2e-7 * peak
    compression = Compression(surrogate, [sample])
    order = compression.least_order(lambda gain: 1e-3 * gain)
    small = Member(
        surrogate.projection.on(compression.directions[:, :order]), sample, surrogate.band
    )
    assert order < 25 and np.abs(small.transfer(w) - exact).max() <= 1.2e-3 * peak


def test_a_dear_factorisation_is_used_again():
    G, counts, w = gallery.heat_3d(8, 2, 2), [], np.geomspace(1, 1e3, 30)
    for cost in (2, 100):
        model = PencilModel(G._pencil(AUTO), G.B, G.C, G.D)
        model.pencil.factor_cost = cost
        surrogate = Surrogate(model, Band(0.0, 1.0, 1e3))
        assert grown(surrogate, model.sample, 1e-8) <= 1
        found, exact = surrogate.member(model.sample).transfer(w), G.transfer(1j * w)
        assert np.abs(found - exact).max() <= 2e-8 * np.abs(exact).max()
        counts.append(model.pencil.work.summary()["factorizations"])
    assert counts[1] < counts[0]


@pytest.mark.parametrize("threshold", [0, 1, 7, 63, 99, 500])
def test_the_first_order_that_passes(threshold):
    assert first_passing(lambda order: order >= threshold, 0, 100) == min(threshold, 100)


@pytest.mark.parametrize("guess", [1e-24, 1e40])
def test_a_member_finds_its_poles_whatever_rate_was_guessed(guess):
    A, ports = np.array([[0, -1e8], [1e8, -2e8]]) - 1e7 * np.eye(2), np.eye(2, 1)[None]
    sample = Sample(np.array([-1.0, 0.0]), np.array([0.0, 1.0]), np.zeros((1, 1)))
    member = Member(Projection(np.array([A, np.eye(2)]), ports, ports), sample, Band(0.0), guess)
    assert member.poles == pytest.approx([-1.1e8, -1.1e8], rel=1e-6)
