"""The whole band of a solid with two loss factors, beside one bare complex factorisation.

A bare factorisation includes its ordering. A direct sweep orders once, so its time for 400
frequencies is extrapolated from five. Set LSMOR_ELEMENTS=20,6,2 to try these at a small size.
"""

import os
import time

import numpy as np
import pytest

import lsmor
from benchmarks.isolated import measure, reported_time
from benchmarks.test_structures import BAND, HUGE, SOLID
from lsmor.solvers.pattern import JointPattern
from lsmor.solvers.rslab import Rslab
from tests.reduction.harmonic.models import solid

FREQUENCIES = np.linspace(*BAND, 401)[1:]


def bare(model):
    pattern = JointPattern.of(*model.Z.values())
    weights = model.Z.weights(np.array([1e4j]), {})[0].tolist()
    started = time.perf_counter()
    Rslab(pattern, "ldlt").factor(weights)
    return {"seconds": time.perf_counter() - started}


def reduced(model):
    red = lsmor.reduce(model, band=BAND, rtol=1e-4)
    red.rom.transfer(1j * FREQUENCIES)
    assert red.converged and red.error_bound
    counts = {name: red.stats[name] for name in ("factorizations", "solves")}
    return {"order": red.rom.order, "relative_bound": red.relative_error_estimate, **counts}


def direct_sweep(model):
    times = []
    for count in (1, 5):
        started = time.perf_counter()
        model.transfer(1j * FREQUENCIES[40::80][:count])
        times.append(time.perf_counter() - started)
    return {"seconds": times[0] + (len(FREQUENCIES) - 1) * (times[1] - times[0]) / 4}


def timed(work, elements):
    work(solid((70, 12, 1)))  # load the compiled loops first
    chosen = os.environ.get("LSMOR_ELEMENTS")
    model = solid([*map(int, chosen.split(","))] if chosen else elements)
    started, used = time.perf_counter(), time.process_time()
    figures = work(model)
    spent = {"seconds": time.perf_counter() - started, "cpu_seconds": time.process_time() - used}
    return spent | {"unknowns": model.order, **figures}


@reported_time
@pytest.mark.parametrize("work", [bare, reduced, direct_sweep])
def test_two_loss_factors(benchmark, work):
    measure(benchmark, "a lossy solid of 55,800 unknowns", timed, work, SOLID, rounds=1)


@reported_time
@pytest.mark.parametrize("work", [bare, reduced])
def test_long_half_million(benchmark, work):
    measure(benchmark, "a lossy solid of 499,200 unknowns", timed, work, HUGE, rounds=1)
