import json
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import lsmor
from lsmor.linalg.threads import available_cores
from lsmor.solvers import ranks

needs_petsc = pytest.mark.skipif(
    not (find_spec("petsc4py") and find_spec("mpi4py") and shutil.which("mpiexec")),
    reason="needs MPI: micromamba install -c conda-forge petsc4py mpi4py",
)
# Open MPI then starts more ranks than there are cores, and they do not spin while they wait.
SHARED_CORES = {
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}


def run(count, *arguments, module="tests.solvers.on_ranks"):
    version = subprocess.run(["mpiexec", "--version"], capture_output=True, text=True).stdout
    if count > max(available_cores(), 2) and "open-mpi" not in version:
        pytest.skip("ranks spin while they wait, and take many minutes where they share cores")
    line = ["mpiexec", "-n", str(count), sys.executable, "-m", module, *map(str, arguments)]
    root = Path(__file__).parents[2]
    env = os.environ | SHARED_CORES
    job = subprocess.run(line, capture_output=True, text=True, timeout=300, cwd=root, env=env)
    # Open MPI gives each rank a terminal, whose colours Numba's colorama resets at exit.
    job.stdout = job.stdout.replace("\x1b[0m", "")
    return job


@needs_petsc
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_the_ranks_agree_with_one_process(count):
    job = run(count, "everything")
    assert (job.returncode, job.stdout) == (0, f"done on {count}\n"), job.stderr


@needs_petsc
@pytest.mark.parametrize(
    "name, message",
    [
        ("one_raises", "only here"),
        ("one_exits", "rank 1 has ended"),
        ("models_differ", "different solves"),
    ],
)
def test_trouble_on_one_rank_ends_them_all(name, message):
    job = run(2, name)
    assert job.returncode
    assert message in job.stderr


@needs_petsc
def test_the_command_reports_and_writes_once(tmp_path):
    fom, paths = lsmor.gallery.convection_diffusion(75), [tmp_path / f"{x}.mat" for x in "fr"]
    lsmor.save(fom, paths[0])
    options = "--order", 8, "--solver", "petsc", "--verify", "--json", "--output", paths[1]
    job = run(2, "reduce", paths[0], *options, module="lsmor")
    assert job.returncode == 0, job.stderr
    assert json.loads(job.stdout)["stats"]["solver"] == "petsc"
    assert sorted(tmp_path.iterdir()) == paths
    s = 1j * np.geomspace(1, 1e4, 9)
    found, expected = (G.transfer(s) for G in (lsmor.load(paths[1]), lsmor.reduce(fom, 8).rom))
    assert abs(found - expected).max() < 1e-8 * abs(expected).max()


@needs_petsc
def test_the_command_fails_on_all_ranks_and_says_why_once(tmp_path):
    job = run(
        2, "reduce", tmp_path / "absent.mat", "--order", 8, "--solver", "petsc", module="lsmor"
    )
    assert job.returncode
    assert job.stderr.count("absent.mat") == 1


def test_without_petsc_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    ranks.world.cache_clear()
    assert ranks.speaks_for_all("auto")
    with pytest.raises(lsmor.LsmorError, match="conda-forge petsc4py"):
        lsmor.reduce(lsmor.gallery.heat_2d(8), order=2, solver="petsc")
