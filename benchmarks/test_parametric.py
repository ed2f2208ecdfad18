"""Reduce once for all values: beside reducing each value, and beside two workflows in pyMOR.

Every tool must reach the same relative error at the same fresh values. pyMOR's sample counts and
orders are the least that do on a coarse mesh, and are found off the clock. Its workflows have no
error control of their own. LSMOR_PARAMETRIC_SIZE sets the mesh.
"""

import os
import time

import numpy as np
import pytest

import lsmor
from benchmarks import peers
from benchmarks.isolated import measure, reported_time
from lsmor.reduction.parametric.sampling import Sampler

SIZE = int(os.environ.get("LSMOR_PARAMETRIC_SIZE", 225))
RTOL = 1e-4
FAMILIES = {"block": lsmor.gallery.thermal_block, "wind": lsmor.gallery.variable_wind}
# The poles that matter lie between these frequencies, which pyMOR's workflow is told.
BANDS = {"block": (1.0, 1e4), "wind": (10.0, 1e4)}
# A mesh on which to try how many samples pyMOR needs. It is the coarsest on which pyMOR uses ADI.
TRIAL_SIZE = min(SIZE, 32)


def fresh_values(family, count):
    """By decades for conductivities, and evenly for the wind."""
    rng = np.random.default_rng(1)

    def draw(low, high):
        return low * (high / low) ** rng.random() if low > 0 else rng.uniform(low, high)

    return [{name: draw(*ends) for name, ends in family.ranges.items()} for _ in range(count)]


def peaks(responses):
    return np.linalg.norm(responses, 2, axis=(-2, -1)).max(axis=-1)


def clocked(function, *arguments, repeats=1):
    start = time.perf_counter()
    for _ in range(repeats):
        result = function(*arguments)
    return (time.perf_counter() - start) / repeats, result


def run_lsmor(case):
    family = FAMILIES[case](SIZE)
    peers.warm_up()
    lsmor.reduce(FAMILIES[case](min(SIZE, 12)), rtol=1e-2)
    offline, red = clocked(lambda: lsmor.reduce(family, rtol=RTOL))
    values, s = fresh_values(family, 2), 1j * np.geomspace(*BANDS[case], 100)
    each = np.mean([clocked(lambda v: lsmor.reduce(family.at(v), rtol=RTOL), v)[0] for v in values])
    member = clocked(red.rom.at, values[0], repeats=100)[0]
    point = clocked(family.transfer, s[50], values[0])[0]
    sweep = clocked(family.transfer, s[::20], values[0])[0] * 20
    return {
        "seconds": offline,
        "order": red.rom.order,
        "factorizations": red.stats["factorizations"],
        "estimate": red.relative_error_estimate,
        "values_to_break_even": offline / (each - member),
        "first_bound_seconds": clocked(red.error_bound_at, values[0])[0],
        "point_speedup": point / clocked(red.rom.transfer, s[50], values[0], repeats=200)[0],
        "sweep_speedup": sweep / clocked(red.rom.transfer, s, values[0], repeats=5)[0],
    }


def run_accuracy(case):
    """50 fresh values against direct solves, each at zero and at three frequencies of its own."""
    family, rng, (low, high) = FAMILIES[case](SIZE), np.random.default_rng(2), BANDS[case]
    seconds, red = clocked(lambda: lsmor.reduce(family, rtol=RTOL))
    errors, shares = [], []
    for values in fresh_values(family, 50):
        s = 1j * np.append(0, low * (high / low) ** ((np.arange(3) + rng.random(3)) / 3))
        exact = family.at(values).transfer(s)
        error = peaks(exact - red.rom.transfer(s, values))
        errors.append(error / peaks(exact))
        shares.append(error / red.error_bound_at(values))
    return {"seconds": seconds, "error": max(errors), "share_of_bound": max(shares)}


def snapshots(model, samples, band):
    """States and dual states at one frequency for each value, with pyMOR's default solver."""
    low, high = band
    frequencies = low * (high / low) ** np.random.default_rng(0).random(len(samples))
    basis, B, Ct = model.A.source.empty(), model.B.as_range_array(), model.C.as_source_array()
    for mu, w in zip(samples, frequencies, strict=True):
        pencil = (1j * w * model.E - model.A).assemble(mu)
        for X in (pencil.apply_inverse(B), pencil.apply_inverse_adjoint(Ct)):
            X = X * (1 / np.linalg.norm(X.norm()))
            basis.append(X.real)
            basis.append(X.imag)
    return basis


def balanced_bases(model, samples, band):
    """The bases of balanced truncation at each value, weighted by the Hankel values."""
    from pymor.reductors.bt import BTReductor

    basis = model.A.source.empty()
    for mu in samples:
        reductor = BTReductor(model, mu)
        hsv = model.hsv(mu)
        reductor.reduce(int(np.sum(hsv > RTOL / 10 * hsv[0])), projection="sr")
        for X in (reductor.V, reductor.W):
            weighted = X * np.sqrt(hsv[: len(X)])
            basis.append(weighted * (1 / weighted.norm().max()))
    return basis


def pymor_basis(family, collect, count, band):
    from pymor.algorithms.pod import pod

    model = lsmor.interop.to_pymor(family)
    values = Sampler(family.ranges).draw(count)
    samples = [model.parameters.parse(list(one.values())) for one in values]
    return model, pod(collect(model, samples, band), rtol=1e-7, modes=300, orth_tol=np.inf)[0]


def pymor_projection(model, basis, order):
    from pymor.reductors.basic import LTIPGReductor

    return LTIPGReductor(model, basis[:order], basis[:order]).reduce()


def least_effort(case, collect):
    """The least number of samples and the least order that meet the tolerance on a coarse mesh."""
    family, band = FAMILIES[case](TRIAL_SIZE), BANDS[case]
    values = fresh_values(family, 50) + Sampler(family.ranges).corners()
    s = 1j * np.append(0, np.geomspace(*band, 10))
    exact = family.transfer(s, values)

    def error(model, basis, order):
        rom = lsmor.interop.from_pymor(pymor_projection(model, basis, order), ranges=family.ranges)
        return np.max(peaks(exact - rom.transfer(s, values)) / peaks(exact))

    for count in (2, 3, 4, 6, 8, 11, 15, 20, 25, 30, 40, 50, 65, 80, 100):
        model, basis = pymor_basis(family, collect, count, band)
        if error(model, basis, len(basis)) <= RTOL:
            orders = range(40, len(basis), 20)
            return count, next((r for r in orders if error(model, basis, r) <= RTOL), len(basis))
    raise AssertionError("pyMOR's workflow does not reach the tolerance")


def run_pymor(case, collect):
    from pymor.core.logger import set_log_levels
    from pymor.reductors.bt import BTReductor

    set_log_levels({"pymor": "ERROR"})
    count, order = least_effort(case, collect)
    family = FAMILIES[case](SIZE)
    seconds, (model, basis) = clocked(pymor_basis, family, collect, count, BANDS[case])
    seconds += clocked(pymor_projection, model, basis, order)[0]
    mu = model.parameters.parse(list(fresh_values(family, 1)[0].values()))
    each = clocked(lambda: BTReductor(model, mu).reduce(10))[0]
    return {
        "seconds": seconds,
        "order": order,
        "samples": count,
        "values_to_break_even": seconds / each,
    }


@reported_time
@pytest.mark.parametrize("case", FAMILIES)
def test_lsmor(benchmark, case):
    assert measure(benchmark, f"parametric {case}", run_lsmor, case, rounds=1)["estimate"] <= RTOL


@reported_time
@pytest.mark.parametrize("collect", [snapshots, balanced_bases], ids=lambda f: f.__name__)
@pytest.mark.parametrize("case", FAMILIES)
def test_pymor(benchmark, case, collect):
    pytest.importorskip("pymor")
    measure(benchmark, f"parametric {case}", run_pymor, case, collect, rounds=1)


@reported_time
@pytest.mark.parametrize("case", FAMILIES)
def test_accuracy(benchmark, case):
    figures = measure(benchmark, "parametric accuracy", run_accuracy, case, rounds=1)
    assert figures["error"] <= 3 * RTOL
    assert figures["share_of_bound"] <= 1
