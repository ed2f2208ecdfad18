import numpy as np
import pytest

import lsmor
from lsmor.analysis.comparison import compare
from tests.support import random_system

tf = lsmor.System.from_tf


def test_stable_models():
    found = compare(tf([4], [1, 2]), tf([3], [1, 2]))
    assert (found.hinf, found.frequency, found.h2) == pytest.approx((0.5, 0, 0.5))
    assert (found.hinf_relative, found.h2_relative) == pytest.approx((0.25, 0.25))
    assert found.exceeds(0.49)
    assert not found.exceeds(0.5)


@pytest.mark.parametrize("solver", ["auto", "superlu"])
@pytest.mark.parametrize(
    "kept", [tf([1], [1, -2]), tf([1], [1, 0]), tf([1], [1, -1.5], 0.1), tf([1], [1, -1], 0.1)]
)
def test_shared_unstable_poles_do_not_change_the_error(solver, kept):
    fom = random_system(5, 30, 1, 1, dt=kept.dt)
    fom = fom if kept.discrete else fom + tf([1e-2], [1, 1e-3, 9])
    rom = lsmor.reduce(fom, 2).rom
    found = compare(fom + kept, rom + kept, solver=solver)
    assert found.hinf == pytest.approx(lsmor.hinf_norm(fom - rom), rel=1e-4)
    assert found.h2 == pytest.approx(lsmor.h2_norm(fom - rom), rel=1e-3)
    assert "unstable" in found.notes[0]


def test_an_integrator_in_one_model_only():
    found = compare(tf([1], [1, 0]), tf([1], [1, 1]), band=(1, 10))
    assert found.hinf == found.h2 == np.inf
    assert found.band_peak == pytest.approx(np.sqrt(0.5))


def test_a_model_that_differentiates_gets_a_band():
    E = [[1, 0, 0], [0, 0, 1], [0, 0, 0]]
    improper = lsmor.System(np.diag([-5, 1, 1]), [1, 0, 1], [1, 1, 0], E=E)  # 1/(s + 5) − s
    found = compare(improper, tf([1], [1, 5]))
    assert found.hinf == np.inf
    assert (*found.band, found.band_peak) == pytest.approx((0, 5, 5))


def test_models_must_match():
    with pytest.raises(lsmor.InputError, match="same inputs"):
        compare(random_system(0), tf([1], [1, 1]))


@pytest.mark.parametrize("rate", [1e-8, 1.0, 1e8])
def test_the_l2_norm_on_any_time_scale(rate):
    found = compare(lsmor.System(rate, 2.0, 1.0), lsmor.System(rate, 1.0, 1.0))
    assert found.h2 == pytest.approx(np.sqrt(0.5 / rate), rel=1e-4)


def test_unstable_models_whose_feedthroughs_differ():
    G = tf([1], [1, -1])
    found = compare(G, G + 1)
    assert found.h2 == np.inf and "feedthroughs differ" in found.notes[0]
