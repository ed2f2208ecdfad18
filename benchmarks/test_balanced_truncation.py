"""lsmor beside its peers, on the same matrices and in one run."""

import os
import shutil
from functools import cache
from statistics import median

import numpy as np
import pytest
import scipy.linalg as la

from benchmarks import peers
from benchmarks.cases import CASES, ORDER
from benchmarks.isolated import isolated, measure, reported_time
from lsmor.equations.adi import Adi
from lsmor.linalg.solvers import make_pencil
from tests.support import HANKEL_VALUES

PEERS = {"pymor": peers.run_pymor, "mmess": peers.run_mmess}
MIXTURES = {
    "pymor_on_lsmor": peers.run_pymor_on_lsmor,
    "pymor_adi_on_our_solver": peers.run_pymor_adi_on_our_solver,
}


def converged_values(case):
    """Hankel values from ADI driven far beyond what any of the tools asks of it."""
    fom = CASES[case]()
    pencil = make_pencil(fom.A, fom.E)
    gramians = Adi(pencil, fom.B, fom.C.T)
    gramians.advance(1e-24)
    return {"hsv": la.svdvals(gramians.Y.inner(gramians.Z, pencil.apply_E))[:ORDER]}


@cache
def reference(case):
    return (
        HANKEL_VALUES["rail_79841"] if case == "rail" else isolated(converged_values, case)["hsv"]
    )


def measure_lsmor(benchmark, case):
    """Rounds on all cores and on one take turns."""
    alone = []

    def on_one_core():
        alone.append(isolated(peers.run_lsmor_on_one_core, case))

    figures = measure(benchmark, case, peers.run_lsmor, case, rounds=9, between=on_one_core)
    seconds, outside = (median(run[key] for run in alone) for key in ("seconds", "outside_solver"))
    benchmark.extra_info.update(one_core=seconds / figures["seconds"], one_core_outside=outside)
    return figures


@reported_time
@pytest.mark.parametrize("tool", ["lsmor", *PEERS, *MIXTURES])
@pytest.mark.parametrize("case", CASES)
def test_bt(benchmark, peer_rounds, case, tool):
    if tool == "mmess" and not (os.environ.get("LSMOR_MMESS") and shutil.which("octave")):
        pytest.skip("needs Octave, and LSMOR_MMESS naming a checkout of M-M.E.S.S.")
    if tool == "lsmor":
        figures = measure_lsmor(benchmark, case)
    else:
        rounds = peer_rounds if tool in PEERS else 1
        figures = measure(benchmark, case, (PEERS | MIXTURES)[tool], case, rounds=rounds)
    error = float(np.max(np.abs(figures["hsv"][:ORDER] / reference(case) - 1)))
    benchmark.extra_info["hsv_error"] = error
    assert error < (1e-8 if tool == "lsmor" else 1)
