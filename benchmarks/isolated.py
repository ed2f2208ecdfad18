"""Hand pytest-benchmark what was measured in fresh processes, by the harness of the command."""

from statistics import median

import pytest

from lsmor.benchmark.peak import peak_bytes
from lsmor.benchmark.process import Process


def peak_gib():
    return peak_bytes() / 2**30


def _with_peak(function, arguments):
    figures = function(*arguments)
    return {"peak_gib": peak_gib(), **figures}


def isolated(function, *arguments):
    """``function`` returns a dict of figures with "seconds"; "peak_gib" is added to it."""
    with Process() as process:
        return process.call(_with_peak, function, arguments)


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
