"""Balanced truncation by each tool. Every function times the reduction alone, warmed up."""

import os
import subprocess
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.io
import scipy.sparse as sp

import lsmor
from benchmarks.cases import CASES, ORDER
from lsmor.benchmark import by_lsmor, by_pymor
from lsmor.benchmark.task import Size, Task
from lsmor.interop._pymor import first_order, to_pymor
from lsmor.linalg.matrices import dense


def warm_up():
    """Load the compiled kernels."""
    for model in (lsmor.gallery.heat_2d(75), lsmor.gallery.convection_diffusion(150)):
        lsmor.reduce(model, order=4)


def run_lsmor(case):
    fom = CASES[case]()
    warm_up()
    found = by_lsmor.reduce(fom, Task("lsmor", "auto", Size("order", ORDER)))
    return {
        "seconds": found.seconds,
        "hsv": found.hsv,
        "factorizations": found.counts["factorizations"],
        "solves": found.counts["solves"],
        "outside_solver": 1 - found.counts["solver_seconds"] / found.seconds,
    }


def run_lsmor_on_one_core(case):
    os.environ["OMP_NUM_THREADS"] = "1"
    if hasattr(os, "sched_setaffinity"):
        core = {min(os.sched_getaffinity(0))}
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), core)
    from threadpoolctl import threadpool_limits

    warm_up()
    with threadpool_limits(1):
        return run_lsmor(case)


def pymor_model(fom):
    from pymor.core.logger import set_log_levels

    set_log_levels({"pymor": "ERROR"})
    return first_order(to_pymor(fom))


def time_pymor(model, order=ORDER):
    found = by_pymor.reduce_converted(model, Task("pymor", "bt", Size("order", order)))
    return {"seconds": found.seconds, "hsv": found.hsv, "rom": found.rom}


def run_pymor(case):
    import pymor.bindings.scipy as bindings

    model = pymor_model(CASES[case]())
    counts = {"factorizations": 0, "solves": 0}
    splu = bindings.splu

    class Counted:
        def __init__(self, *arguments, **options):
            counts["factorizations"] += 1
            self.factors = splu(*arguments, **options)

        def solve(self, *arguments, **options):
            counts["solves"] += 1
            return self.factors.solve(*arguments, **options)

    with mock.patch.object(bindings, "splu", Counted):
        return time_pymor(model) | counts


def run_pymor_on_lsmor(case):
    """pyMOR's reductor with lsmor solving the matrix equations."""
    model = pymor_model(CASES[case]())
    warm_up()
    return time_pymor(model.with_(matrix_equation_solvers=lsmor.interop.pymor_solvers()))


def run_pymor_adi_on_our_solver(case):
    """pyMOR's own ADI with lsmor solving the shifted systems."""
    from pymor.solvers.matrix_equations.adi import ADILyapunovSolver
    from pymor.solvers.matrix_equations.default import MatrixEquationSolvers

    model = pymor_model(CASES[case]())
    warm_up()
    adi = ADILyapunovSolver(shifted_system_solver=lsmor.interop.pymor_shifted_solver())
    return time_pymor(model.with_(matrix_equation_solvers=MatrixEquationSolvers(lyapunov_lr=adi)))


_OCTAVE_SCRIPT = """
addpath(genpath(getenv('LSMOR_MMESS'))); warning('off', 'all'); load('model.mat');
opts = struct('adi', struct('res_tol', 1e-10), 'srm', struct('tol', 0, 'max_ord', {order}));
tic; [~, Ar, Br, Cr, Dr, info] = mess_balanced_truncation(E, A, B, C, D, opts); seconds = toc;
hsv = info.hsv; usage = getrusage(); peak = usage.maxrss / 2^20;
save('-v7', 'result.mat', 'seconds', 'hsv', 'peak', 'Ar', 'Br', 'Cr', 'Dr');
"""


def run_mmess(case):
    return time_mmess(CASES[case]())


def time_mmess(fom, order=ORDER):
    E = sp.eye_array(fom.order) if fom.E is None else fom.E
    with tempfile.TemporaryDirectory() as folder:
        matrices = {"E": E, "A": fom.A, "B": dense(fom.B), "C": dense(fom.C), "D": fom.D}
        scipy.io.savemat(Path(folder) / "model.mat", matrices)
        command = ["octave", "--no-gui", "--quiet", "--eval", _OCTAVE_SCRIPT.format(order=order)]
        subprocess.run(command, cwd=folder, check=True)
        found = scipy.io.loadmat(Path(folder) / "result.mat")
    seconds, peak = (float(found[name].item()) for name in ("seconds", "peak"))
    rom = lsmor.System(*(found[f"{name}r"] for name in "ABCD"))
    return {"seconds": seconds, "hsv": np.ravel(found["hsv"]), "peak_gib": peak, "rom": rom}
