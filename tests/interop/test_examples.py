"""The heat models of the manual, from FEniCSx and NGSolve, against their matrices in SciPy."""

import runpy
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lsmor
from tests.solvers.test_petsc import needs_petsc, run

EXAMPLES, RTOL = Path(__file__).parents[2] / "docs" / "examples", 1e-4


def assert_worked_example(G, red, steady, power):
    """The heaters are their own sensors, so all gains peak in the steady state."""
    serial, s = lsmor.reduce(G, rtol=RTOL, field=True), 1j * np.array([0, 1e-3, 0.03, 1, 100])
    assert abs(red.rom.order - serial.rom.order) <= 1
    X = np.array([splu(sp.csc_array(point * G.E - G.A)).solve(G.B + 0j) for point in s])
    exact, found = G.C @ X, red.rom.transfer(s)
    peak = np.linalg.norm(exact[0], 2)
    assert np.linalg.norm(exact - found, 2, axis=(1, 2)).max() <= red.error_bound <= RTOL * peak
    assert abs(found - serial.rom.transfer(s)).max() <= RTOL * peak
    error, fields = steady - X[0].real @ power, X[0].real
    allowed = RTOL**2 * np.linalg.norm(fields.T @ G.E @ fields, 2) * np.dot(power, power)
    assert error @ G.E @ error <= allowed


@needs_petsc
@pytest.mark.skipif(not find_spec("dolfinx"), reason="needs fenics-dolfinx from conda-forge")
@pytest.mark.parametrize("count", [1, 2, 4])
def test_fenicsx(count):
    job = run(count, "fenicsx", module="tests.interop.spread_models")
    assert job.returncode == 0, job.stderr
    assert job.stdout.count("Balanced truncation: 5,625 states") == 1


def test_ngsolve():
    pytest.importorskip("ngsolve")
    found = runpy.run_path(str(EXAMPLES / "ngsolve_heat.py"))
    steady = found["steady"].vec.FV().NumPy()
    assert not steady[~found["free"]].any()
    assert_worked_example(found["model"], found["red"], steady[found["free"]], [1000, 500])
