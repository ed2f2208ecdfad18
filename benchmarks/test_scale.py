"""Time and memory against the order, up to a million states, and the smallest models."""

import time
from functools import cache

import numpy as np
import pytest

import lsmor
from benchmarks.cases import ORDER
from benchmarks.isolated import measure, record, reported_time
from benchmarks.peers import pymor_model, warm_up
from lsmor import gallery
from tests.support import model_path


def reduce_heat(dimension, size):
    fom = gallery.heat_2d(size, 4, 4) if dimension == 2 else gallery.heat_3d(size, 2, 2)
    warm_up()
    lsmor.reduce(gallery.heat_3d(18), order=2, solver="amg")
    result = lsmor.reduce(fom, order=ORDER)
    return {
        "seconds": result.stats["seconds"],
        "states": fom.order,
        "multigrid": result.stats["solver"] == "amg",
        "converged": result.converged and result.stable,
    }


@reported_time
@pytest.mark.parametrize(
    "dimension, size",
    [(2, 316), (2, 1000), (2, 100), (2, 178), (2, 562), (3, 46), (3, 22), (3, 68), (3, 100)],
)
def test_heat(benchmark, dimension, size):
    rounds = 5 if size in (316, 1000) else 3 if dimension == 2 or size < 50 else 1
    figures = measure(benchmark, f"{dimension}-D heat", reduce_heat, dimension, size, rounds=rounds)
    assert figures["converged"]


def reduce_pipeline(sections):
    warm_up()
    result = lsmor.reduce(gallery.pipeline(sections, disturbances=False), rtol=1e-4)
    s = 1j * np.linspace(0, 1 / np.sqrt(sections), 400)
    exact = np.exp(-sections * np.log1p(10 * s))
    error = np.linalg.norm(result.rom.transfer(s)[:, :, 0] - exact[:, None], axis=1).max()
    return {
        "seconds": result.stats["seconds"],
        "order": result.rom.order,
        "relative_error": float(error / np.sqrt(2)),
    }


@reported_time
def test_long_pipeline(benchmark):
    figures = measure(benchmark, "pipeline", reduce_pipeline, 50_000, rounds=1)
    assert figures["relative_error"] < 1e-4


@cache
def warm_calls(name):
    """The runs of both tools. They alternate, so that the machine's drift cannot skew a ratio."""
    from pymor.reductors.bt import BTReductor

    fom = lsmor.load(model_path(f"slicot/{name}.mat"))
    tools = {
        "lsmor": lambda: lsmor.reduce(fom, order=6).rom,
        "pymor": lambda: BTReductor(pymor_model(fom)).reduce(6),  # anew, for it caches Gramians
    }
    runs = {tool: [] for tool in tools}
    for _ in range(26):
        for tool, reduce in tools.items():
            start = time.perf_counter()
            assert reduce().order == 6
            runs[tool].append({"seconds": time.perf_counter() - start})
    return {tool: calls[1:] for tool, calls in runs.items()}


@reported_time
@pytest.mark.parametrize("tool", ["lsmor", "pymor"])
@pytest.mark.parametrize("name", ["building", "pde", "CDplayer", "heat-cont", "iss"])
def test_small_model(benchmark, name, tool):
    record(benchmark, name, warm_calls(name)[tool])
