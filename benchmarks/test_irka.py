"""IRKA beside pyMOR's `IRKAReductor`, and beside the balanced truncation that it starts from."""

import pytest

import lsmor
from benchmarks import peers
from benchmarks.cases import rail
from benchmarks.isolated import measure, reported_time
from lsmor.benchmark import by_lsmor, by_pymor
from lsmor.benchmark.task import Size, Task

SIZE, ORDER = 20209, 10
PYMOR_SWEEPS = 30
TOOLS = {
    "lsmor": (by_lsmor, "irka", {}),
    "lsmor_bt": (by_lsmor, "bt", {}),
    "pymor": (by_pymor, "irka", {"reduce": {"maxit": PYMOR_SWEEPS}}),
}
COUNTS = "factorizations", "iterations", "sweeps", "last_change"


def run(tool, size):
    fom, (module, method, options) = rail(size), TOOLS[tool]
    peers.warm_up()
    lsmor.irka(lsmor.gallery.pipeline(), 2)
    found = module.reduce(fom, Task(tool, method, Size("order", ORDER), options))
    try:
        error = lsmor.h2_norm(fom - found.rom) / lsmor.h2_norm(fom)
    except lsmor.UnstableError:
        error = float("inf")
    figures = {name: found.counts[name] for name in COUNTS if name in found.counts}
    return {
        "seconds": found.seconds,
        "converged": found.converged,
        "relative_h2_error": error,
        **figures,
    }


@pytest.fixture(scope="module")
def errors():
    return {}


@reported_time
@pytest.mark.parametrize("tool", TOOLS)
def test_irka_on_the_rail(benchmark, peer_rounds, errors, tool):
    rounds = peer_rounds if tool == "pymor" else 3
    figures = measure(benchmark, "irka", run, tool, SIZE, rounds=rounds)
    errors[tool] = figures["relative_h2_error"]
    assert errors.get("lsmor", 0) <= errors[tool]
