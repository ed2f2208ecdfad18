"""Paired runs: against a released lsmor, among kinds of model, and on both sides of two gates.

LSMOR_BASELINE names a checkout of the release. LSMOR_SCALE, below one, shrinks the models.
LSMOR_ROUNDS repeats each pair. The tests with "long" in their name take minutes.
"""

import json
import math
import os
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from benchmarks.cases import CASES, ORDER
from benchmarks.isolated import record, reported_time

HERE = Path(__file__).parent
BASELINE = os.environ.get("LSMOR_BASELINE")
SCALE, ROUNDS = float(os.environ.get("LSMOR_SCALE", "1")), int(os.environ.get("LSMOR_ROUNDS", "1"))
pytestmark = reported_time


@contextmanager
def runner(checkout=HERE.parent, limit=()):
    """A function that reduces in a warm process of its own, with at most ``limit`` GiB mapped."""
    if checkout is None:
        pytest.skip("set LSMOR_BASELINE to a checkout of the release")
    line = [sys.executable, HERE / "runner.py", *map(str, limit)]
    env, pipe = os.environ | {"PYTHONPATH": str(checkout)}, subprocess.PIPE
    with subprocess.Popen(line, env=env, stdin=pipe, stdout=pipe, text=True) as process:

        def reduce(*model, gates=None, **options):
            options = options if "rtol" in options else {"order": ORDER} | options
            print(json.dumps([model, options, gates or {}]), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        reduce("plain", 30)  # wait until it is warm, so that it disturbs no other
        yield reduce


@pytest.fixture(scope="module")
def ours():
    with runner() as reduce:
        yield reduce


@pytest.fixture(scope="module")
def released():
    with runner(BASELINE) as reduce:
        yield reduce


def scaled(size):
    return round(SCALE * size)


def in_turns(*tasks):
    """The runs of each task. They alternate, so that the machine's drift cannot skew a ratio."""
    return zip(*([task() for task in tasks] for _ in range(ROUNDS)), strict=True)


def seconds(runs):
    return np.median([run["seconds"] for run in runs])


def compare(benchmark, group, before, after):
    """Record ``after`` and its ``gain`` on ``before``, with which it must agree."""
    old, new = in_turns(before, after)
    figures = record(benchmark, group, new)
    benchmark.extra_info.update(gain=seconds(old) / seconds(new))
    np.testing.assert_allclose(new[0]["hsv"], old[0]["hsv"], rtol=1e-7)
    return figures


@pytest.mark.parametrize("case", CASES)
def test_release(benchmark, ours, released, case):
    group = "gain on the release"
    compare(benchmark, group, lambda: released("case", case), lambda: ours("case", case))


@pytest.mark.parametrize("kind", ["discrete", "index_one", "unstable", "loop"])
def test_twins(benchmark, ours, kind):
    size = scaled(300)
    plain, twin = in_turns(lambda: ours("plain", size), lambda: ours(kind, size))
    record(benchmark, "twins", twin)
    benchmark.extra_info.update(times_plain=seconds(twin) / seconds(plain))


PORTS = 1, 2, 4, 8, 9, 16, 17, 24, 32


@pytest.fixture(scope="module")
def by_ports(ours):
    runs = in_turns(*(partial(ours, "plain", scaled(200), ports) for ports in PORTS))
    return dict(zip(PORTS, runs, strict=True))


@pytest.mark.parametrize("ports", PORTS)
def test_ports(benchmark, by_ports, ports):
    record(benchmark, "ports", by_ports[ports])


@pytest.mark.parametrize("size", [142, 300, 500, pytest.param(700, id="long700")])
@pytest.mark.parametrize("kind", ["plain", "wind"])
def test_multifrontal(benchmark, ours, kind, size):
    def up_to(order):
        return lambda: ours(kind, max(scaled(size), 142), gates={"MULTIFRONTAL_ORDER": order})

    figures = compare(benchmark, "gain of the multifrontal LU", up_to(0), up_to(math.inf))
    assert figures["solver"] == "multifrontal"


@pytest.mark.parametrize(
    "kind, size", [("cube", 21), ("cube", 26), ("cube", 30), ("bracket", 25), ("bracket", 32)]
)
def test_multifrontal_on_solids(benchmark, ours, kind, size):
    def up_to(most):
        return lambda: ours(kind, size, gates={"MULTIFRONTAL_SOLIDS": (0, most)})

    figures = compare(benchmark, "gain of the multifrontal LU", up_to(0), up_to(math.inf))
    assert figures["solver"] == "multifrontal"


@pytest.mark.parametrize(
    "kind, size",
    [("cube", 30), ("cube", 46), ("bracket", 40)]
    + [pytest.param(*model, id=f"long-{model[0]}") for model in (("cube", 62), ("bracket", 60))],
)
def test_multigrid(benchmark, ours, kind, size):
    from benchmarks.cases import bracket
    from lsmor import gallery
    from lsmor.solvers.pattern import JointPattern
    from lsmor.solvers.rslab import Rslab

    def by(solver):
        return lambda: ours(kind, scaled(size), solver=solver)

    compare(benchmark, "gain of multigrid", by("rslab"), by("amg"))
    G = (gallery.heat_3d if kind == "cube" else bracket)(scaled(size))
    pattern = JointPattern.of(G.A, G.A if G.E is None else G.E)
    flops = Rslab(pattern, "ldlt").forecast().flops
    benchmark.extra_info.update(states=G.order, flops_per_entry=flops / pattern.entries)


@pytest.mark.parametrize("checkout", [BASELINE, HERE.parent], ids=["released", "ours"])
def test_long_pipeline(benchmark, checkout):
    with runner(checkout) as reduce:
        figures = record(benchmark, "pipeline", [reduce("pipeline", scaled(50_000), rtol=1e-4)])
    assert figures["error"] < 1e-4


def test_long_million_in_15_gib_of_addresses(benchmark):
    with runner(limit=[15]) as reduce:
        figures = record(benchmark, "a million states", [reduce("plain", scaled(1000))])
    assert figures["peak_gib"] < 5.2
