"""Models with fields, and their states by means that are not lsmor's."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lsmor
from lsmor import gallery
from lsmor.linalg.matrices import dense


def mass(G):
    return sp.eye_array(G.order) if G.E is None else sp.csr_array(G.E)


def states(G, s):
    """(sE − A)⁻¹ B by SuperLU."""
    return splu(sp.csc_array(complex(s) * mass(G) - G.A)).solve(dense(G.B) + 0j)


def stepped(G, t, u, substeps):
    """For even times from rest, by backward Euler at three step sizes, extrapolated."""

    def run(count):
        h, E, found = (t[1] - t[0]) / count, mass(G), [x := np.zeros(G.order)]
        factor = splu(sp.csc_array(E - h * G.A))
        for k in range(len(t) - 1):
            for share in np.arange(1, count + 1) / count:
                x = factor.solve(E @ x + h * (G.B @ (u[k] + share * (u[k + 1] - u[k]))))
            found.append(x)
        return np.array(found)

    return (run(substeps // 4) - 6 * run(substeps // 2) + 8 * run(substeps)) / 3


def exact(G, t, u, x0=None):
    """For even times and an invertible E, by one matrix exponential."""
    (n, m), h, E = G.B.shape, t[1] - t[0], mass(G).toarray()
    M = np.eye(n + 2 * m, k=m)
    M[:n] = np.hstack([h * la.solve(E, dense(G.A)), h * la.solve(E, dense(G.B)), np.zeros((n, m))])
    step, found = la.expm(M)[:n], [np.zeros(n) if x0 is None else x0]
    for k in range(len(t) - 1):
        found.append(step @ np.hstack([found[-1], u[k], u[k + 1] - u[k]]))
    return np.array(found)


def pulses(t, inputs, seed=0):
    rng = np.random.default_rng(seed)
    phases = np.outer(t / t[-1], rng.uniform(5, 40, inputs))
    return (np.sin(phases) > 0) * rng.uniform(1, 10, inputs)


def cooled_board(size=8, layers=4):
    """The board with the film coefficient of its top as a parameter."""
    bare, unit = (gallery.board(size, 4, layers, (film, 10)) for film in (0, 1))
    A = {1: bare.A, "film": unit.A - bare.A}
    return lsmor.ParametricSystem(A, bare.B, bare.C, E=bare.E, ranges={"film": (10, 1000)})


def driven_rod(n=60, consistent=True):
    """Linear elements. The first node has no equation of its own, but follows the input."""
    h, side = 1 / n, np.ones(n - 1)
    K = sp.diags_array([-side, np.full(n, 2.0), -side], offsets=[-1, 0, 1]).tolil() / h
    E = sp.diags_array([side * consistent, np.full(n, 4.0), side * consistent], offsets=[-1, 0, 1])
    E = E.tolil() * h / 6
    K[0], E[0] = np.eye(1, n), 0
    return lsmor.System(-K.tocsr(), np.eye(n, 1), np.eye(1, n, 7), E=E.tocsr())
