"""Harmonic models, and direct solves that use nothing of lsmor but the weights' text."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import lsmor
from lsmor.gallery._solids import elasticity, line
from lsmor.linalg.matrices import dense
from tests.support import model_variables

_SYMMETRIC = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 1e-3,
    "options": {"SymmetricMode": True},
}


def halves(elements, free=False):
    """The gallery's block, with the stiffness of its clamped half and that of the other."""
    block = lsmor.gallery.elastic_block(elements, free=free)
    count, first = elements[0] // 2, 0 if free else 1
    nodes = sp.eye_array(count + 1, elements[0] + 1, format="csr")[:, first:]
    along = [[nodes.T @ M @ nodes for M in row] for row in line(count, count / elements[0])]
    near = elasticity([along, line(elements[1], 0.3), line(elements[2], 0.03)])[0]
    far = sp.csr_array(block.K - near)
    far.data[np.abs(far.data) < 1e-12 * np.abs(far.data).max()] = 0
    return block, near, far


def solid(elements, near="1 + 0.02j", far="1 + 0.005j", free=False):
    block, *stiffness = halves(elements, free)
    Z = {near: stiffness[0], far: stiffness[1], "s**2": block.M}
    return lsmor.HarmonicSystem(Z, block.Bf, block.Cp)


def mounted(elements):
    """A block with two dashpots, whose stiffness in one half, mount and added mass may vary."""
    block, near, far = halves(elements)
    ends = block.Cp.T @ block.Cp
    Z = {1: far, "t**3": near, "k": 1e7 * ends, "s": block.damping + 2e3 * ends}
    Z |= {"s**2": block.M, "m * s**2": block.Bf @ block.Bf.T}
    ranges = {"t": (0.8, 1.25), "k": (0.1, 10), "m": (0, 2)}
    return lsmor.HarmonicSystem(Z, block.Bf, block.Cp, ranges=ranges)


def delayed_heat(size, gain=15.0):
    """The temperature of half of the plate is fed back after a delay."""
    heat = lsmor.gallery.heat_2d(size)
    half = sp.diags_array((np.arange(heat.order) < heat.order / 2).astype(float))
    Z = {"s": sp.eye_array(heat.order), 1: -heat.A, f"{gain} * exp(-0.5 * s)": half}
    return lsmor.HarmonicSystem(Z, heat.B, heat.C)


def public(name):
    """The model and its band."""
    v = model_variables(f"harmonic/{name}.mat")
    if name == "gun":
        Z = {1: v["K"], "s**2": v["M"], "s": v["W1"], "sqrt(s**2 + 108.8774**2)": v["W2"]}
        B = sp.hstack([sp.csc_array(v[side])[:, :1] for side in ("L1", "L2")])
        return lsmor.HarmonicSystem(Z, B, B.T), (120, 340)
    if name == "concrete":
        Z = {"1 + 0.04j": v["K_c1"], "s": v["C_c1"].imag, "s**2": abs(v["M_c1"])}
        ports = sp.eye_array(2472, format="csr")[np.flatnonzero(v["M_c1"].diagonal())[[5, 700, -3]]]
        return lsmor.HarmonicSystem(Z, ports[:2].T, ports[1:]), (1, 377)
    z = "(8.23e-9 * s)**0.675"
    Z = {1: v["Ke"], "s**2": v["M"], f"(3.504e5 + 3.062e9 * {z}) / (1 + {z})": v["Kv"]}
    ports = sp.eye_array(840, format="csr")[[838, 418]]
    return lsmor.HarmonicSystem(Z, ports[:1].T, ports), (10, 3e4)


def summed(terms, s, values):
    names = {"s": s, "sqrt": np.sqrt, "exp": np.exp, **values}
    weights = (eval(k, names) if isinstance(k, str) else k(s) if callable(k) else k for k in terms)
    return sum(weight * M for weight, M in zip(weights, terms.values(), strict=True))


def direct(model, frequencies, values=None):
    """The responses and the states, by SuperLU."""
    responses, states = [], []
    for s in 1j * np.asarray(frequencies, float):
        Z, B, C, D = (summed(M, s, values or {}) for M in (model.Z, model.B, model.C, model.D))
        states.append(splu(sp.csc_array(Z, dtype=complex), **_SYMMETRIC).solve(dense(B) + 0j))
        responses.append(C @ states[-1] + D)
    return np.array(responses), np.array(states)


def norms(stack):
    return np.linalg.norm(stack, 2, axis=(1, 2))


def telling_frequencies(rom, band, count, values=None, peaks=None):
    """Frequencies across the band, and the highest tops of the reduced response."""
    w = np.union1d(np.linspace(*band, 600), np.geomspace(band[0] or band[1] / 1e3, band[1], 200))
    heights = np.pad(norms(rom.transfer(1j * w, values)), 1)
    (tops,) = np.nonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:]))
    found = []
    for k in tops[np.argsort(-heights[tops + 1])][:peaks]:
        low, high = w[max(k - 1, 0)], w[min(k + 1, len(w) - 1)]
        for _ in range(3):
            zoom = np.linspace(low, high, 15)
            j = norms(rom.transfer(1j * zoom, values)).argmax()
            low, high = zoom[max(j - 1, 0)], zoom[min(j + 1, 14)]
        found.append(zoom[j])
    return np.union1d(found, w[:: len(w) // count])
