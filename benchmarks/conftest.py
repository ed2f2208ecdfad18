import os

import pytest


def pytest_addoption(parser):
    meaning = "rounds for pyMOR and M-M.E.S.S.; lsmor runs three times as many beside them"
    parser.addoption("--peer-rounds", type=int, default=3, help=meaning)


@pytest.fixture
def peer_rounds(request):
    return request.config.getoption("--peer-rounds")


def pytest_runtest_setup(item):
    if "rail" in item.name and not os.environ.get("LSMOR_MODELS"):
        pytest.skip("set LSMOR_MODELS to a folder with oberwolfach/rail_*.mat from the MOR Wiki")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Drop an entry that was interrupted: pytest-benchmark would crash on it and save nothing."""
    try:
        return (yield)
    finally:
        entries = item.config._benchmarksession.benchmarks
        entries[:] = [entry for entry in entries if entry.stats.data]


def pytest_terminal_summary(terminalreporter, config):
    """Print each group's figures, with times as ratios to the group's first entry."""
    groups = {}
    for entry in config._benchmarksession.benchmarks:
        groups.setdefault(entry.group, []).append(entry)
    for group, entries in groups.items():
        terminalreporter.section(str(group), sep="-")
        for entry in entries:
            seconds = entry.stats.median
            ratio = seconds / entries[0].stats.median
            extra = (f"{k}={v:.3g}" for k, v in entry.extra_info.items() if k != "seconds")
            terminalreporter.write_line(
                f"{entry.name:<52} {seconds:9.3g} s {ratio:7.2f}x  {' '.join(extra)}"
            )
