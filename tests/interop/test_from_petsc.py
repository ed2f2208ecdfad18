"""Models whose rows are spread over MPI ranks. spread_models.py has what the ranks run."""

import sys

import pytest

import lsmor
from tests.solvers.test_petsc import needs_petsc, run

MODULE = "tests.interop.spread_models"
GROUPS = {
    "solves": ["solves", "failing_solvers", "one_rank_alone", "other_formats"],
    "krylov": ["given_points", "adaptive_points"],
    "tolerances": ["tolerances", "fields", "runs", "boundary_conditions"],
    "errors": ["bad_input", "other_methods", "an_error_reaches_all_ranks"],
}


@needs_petsc
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("group", GROUPS)
def test_the_ranks_agree_with_scipy(group, count):
    job = run(count, *GROUPS[group], module=MODULE)
    assert job.returncode == 0, job.stderr
    assert f"done on {count}\n" in job.stdout


@needs_petsc
@pytest.mark.parametrize(
    "name, message",
    [
        ("one_raises", "only here"),
        ("one_raises_outside", "only here"),
        ("one_raises_inside_petsc", "only here"),
        ("one_exits", "rank 1 has ended"),
    ],
)
def test_trouble_on_one_rank_ends_them_all(name, message):
    job = run(2, name, module=MODULE)
    assert job.returncode
    assert message in job.stderr


def test_without_petsc_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    with pytest.raises(lsmor.LsmorError, match="conda-forge petsc4py"):
        lsmor.interop.from_petsc(None, [], [])
