"""Run one measurement in a fresh process, so that its peak memory is its own."""

import multiprocessing
import re
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median

import pytest


def peak_gib():
    # On Linux ru_maxrss is inherited from the parent process, and VmHWM is not.
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) / 2**20
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def _with_peak(function, arguments):
    figures = function(*arguments)
    return {"peak_gib": peak_gib(), **figures}


def isolated(function, *arguments):
    """``function`` returns a dict of figures with "seconds"; "peak_gib" is added to it."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


class ReportedClock:
    """A timer for pytest-benchmark that advances by what the child process measured."""

    def __init__(self):
        self.seconds = 0.0

    def __call__(self):
        return self.seconds


CLOCK = ReportedClock()
reported_time = pytest.mark.benchmark(timer=CLOCK)


def measure(benchmark, group, function, *arguments, rounds=3):
    """Benchmark ``function`` in fresh processes. Returns the median of each numeric figure."""
    return record(benchmark, group, [isolated(function, *arguments) for _ in range(rounds)])


def record(benchmark, group, runs):
    """As `measure`, for runs that are over."""
    times = (run["seconds"] for run in runs)

    def one_round():
        CLOCK.seconds += next(times)

    benchmark.group = group
    benchmark._precisions[benchmark._timer] = 1e-6  # its calibration needs a clock that runs
    benchmark.pedantic(one_round, rounds=len(runs))
    numeric = [key for key, value in runs[0].items() if isinstance(value, int | float)]
    benchmark.extra_info.update({key: median(run[key] for run in runs) for key in numeric})
    return runs[0] | benchmark.extra_info
