import os

import pytest


def pytest_addoption(parser):
    parser.addoption("--peer-rounds", type=int, default=3, help="rounds for pyMOR and M-M.E.S.S.")


@pytest.fixture
def peer_rounds(request):
    return request.config.getoption("--peer-rounds")


def pytest_runtest_setup(item):
    if "rail" in item.name and not os.environ.get("LSMOR_MODELS"):
        pytest.skip("set LSMOR_MODELS to a folder with oberwolfach/rail_*.mat from the MOR Wiki")


def pytest_terminal_summary(terminalreporter, config):
    """Print each group's figures, with times as ratios to the group's first entry."""
    groups = {}
    for entry in config._benchmarksession.benchmarks:
        if entry.stats.data:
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
