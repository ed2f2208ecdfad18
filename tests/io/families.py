"""Families for the writers, and time stepping that does not go through lsmor."""

from itertools import pairwise

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lsmor
from tests.support import model_path


def board(size=8, layers=4):
    bare, cooled = (lsmor.gallery.board(size, 2, layers, (top, 10.0)) for top in (0.0, 1.0))
    A = {1: bare.A, "film": cooled.A - bare.A}
    return lsmor.ParametricSystem(A, bare.B, bare.C, E=bare.E, ranges={"film": (10, 200)})


def thruster():
    """T2DAL_BCI, with three film coefficients."""
    stored = scipy.io.loadmat(model_path("parametric/T2DAL_BCI.mat"), simplify_cells=True)["sys"]
    *films, rest = stored["A"]
    names = ["top", "side", "bottom"]
    A = {1: rest} | {name: -M for name, M in zip(names, films, strict=True)}
    ranges = dict.fromkeys(names, (1, 1e4))
    return lsmor.ParametricSystem(A, stored["B"], stored["C"], E=stored["E"], ranges=ranges)


def everywhere(dt=0.0, algebraic=False):
    """Each of its matrices depends on a parameter."""
    X = np.random.default_rng(0).standard_normal((9, 4, 4))
    P = X @ X.swapaxes(1, 2) / 4
    keep = np.diag([1.0, 0.0, 1.0, 1.0] if algebraic else np.ones(4))
    return lsmor.ParametricSystem(
        A={1: (X[0] - X[0].T - np.eye(4)) / (9 if dt else 1), "k[0]": -P[1] / (9 if dt else 1)},
        B={1: X[2, :, :2], "k[1]": X[3, :, :2]},
        C={"k[0]": X[4, :3], 1: X[5, :3]},
        D={"k[1]": X[6, :3, :2]},
        E={1: keep @ (np.eye(4) + P[7]) @ keep, "k[1]": keep @ P[8] @ keep},
        dt=dt,
        ranges={"k[0]": (0.5, 2), "k[1]": (0, 1)},
    )


def stepped(family, times, u, values, substeps):
    """The outputs from rest, by Alexander's L-stable rule of order two. ``values`` is of time."""
    gamma, x, outputs, factored = 1 - 0.5**0.5, np.zeros(family.order), [], {}
    E, force, C = sp.csc_array(family.E[1]), family.B[1] @ u, family.C[1]

    def stage(known, t, h):
        if (key := (*values(t).values(), float(f"{h:.9e}"))) not in factored:
            factored.clear()
            A = sum(values(t).get(name, 1) * M for name, M in family.A.items())
            factored[key] = splu(sp.csc_array(E - gamma * h * A))
        return factored[key].solve(E @ known + gamma * h * force)

    for start, end in pairwise(times):
        outputs.append(C @ x)
        h = (end - start) / substeps
        for t in start + h * np.arange(substeps):
            first = stage(x, t + gamma * h, h)
            x = stage(x + (first - x) * (1 - gamma) / gamma, t + h * (1 - 1e-9), h)
    return np.array([*outputs, C @ x])


def with_expressions():
    A = {"v**0.8 + abs(1 - v) * log(v)": -1.0, "(-v)**2 / pi": -1.0, "2*v": -1.0, "2 * v": -1.0}
    return lsmor.ParametricSystem(A, {"-sqrt(v) / 2e-1": 1.0}, 1.0, ranges={"v": (1, 4)})
