"""Balanced truncation by each tool. Every function times the reduction alone, warmed up."""

import os
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.io
import scipy.sparse as sp

import lsmor
from benchmarks.cases import CASES, ORDER
from lsmor.linalg.matrices import dense


def warm_up():
    """Load the compiled kernels."""
    for model in (lsmor.gallery.heat_2d(75), lsmor.gallery.convection_diffusion(150)):
        lsmor.reduce(model, order=4)


def run_lsmor(case):
    fom = CASES[case]()
    warm_up()
    start = time.perf_counter()
    result = lsmor.reduce(fom, order=ORDER)
    seconds = time.perf_counter() - start
    return {
        "seconds": seconds,
        "hsv": result.hsv,
        "factorizations": result.stats["factorizations"],
        "solves": result.stats["solves"],
        "outside_solver": 1 - result.stats["solver_seconds"] / seconds,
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
    from pymor.models.iosys import LTIModel

    set_log_levels({"pymor": "ERROR"})
    A, E = (None if M is None else sp.csc_matrix(M) for M in (fom.A, fom.E))
    return LTIModel.from_matrices(A, dense(fom.B).copy(), dense(fom.C).copy(), None, E)


def time_pymor(model, order=ORDER):
    from pymor.reductors.bt import BTReductor

    start = time.perf_counter()
    rom = BTReductor(model).reduce(order)
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "hsv": model.hsv(), "rom": lsmor.System(*rom.to_matrices()[:4])}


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
