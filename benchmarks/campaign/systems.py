"""Structures, thermal networks and circuits, with poles at or near zero."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from benchmarks.campaign.parts import beam, laplacian, ports
from benchmarks.campaign.referee import judged, refined_solve
from lsmor.linalg.matrices import dense
from tests.reduction.circuits.networks import nodal


class Case(NamedTuple):
    """``poles`` are those that are not zero, and ``free`` says that a port reaches one that is."""

    model: lsmor.System
    poles: np.ndarray
    free: bool
    banded: bool


def finite_poles(G, zeros):
    poles = la.eigvals(dense(G.A), None if G.E is None else dense(G.E))
    poles = poles[np.isfinite(poles)]
    return poles[np.argsort(abs(poles))][zeros:]


def structure(rng):
    free = rng.random() < 0.5
    if rng.random() < 0.5:
        K, M = (dense(X) for X in beam(rng.integers(6, 30), 10 ** rng.uniform(-1, 2)))
        K, M, rigid = (K, M, 2) if free else (K[2:, 2:], M[2:, 2:], 0)
        where = np.arange(0, len(K), 2)
    else:
        n = rng.integers(15, 50)
        K, rigid = laplacian(rng, n, rng.uniform(0, 6), not free), int(free)
        massive = (rng.random(n) < 0.8) | (rng.random() < 0.6)
        M, where = np.diag(10 ** rng.uniform(0, 2, n) * massive), np.flatnonzero(massive)
    K, M = K * 10 ** rng.uniform(-6, 9), M * 10 ** rng.uniform(-9, 3)
    shift = np.trace(K) / np.trace(M) * 1e-4
    inverses = la.eigvalsh(M, K + shift * M)[::-1][rigid : np.count_nonzero(M.diagonal())]
    w = np.sqrt(1 / inverses - shift)
    ratio = 10 ** rng.uniform(-3, -1)
    alpha, beta = ratio * w[0] * (rng.random() < 0.5), ratio / w[0]
    B, C = ports(rng, len(K), where), ports(rng, len(K), where).T
    d = 10 ** (rng.uniform(-3, 3, len(K)) * (rng.random() < 0.3))  # the units of the unknowns
    M, K = (sp.csr_array(X * np.outer(d, d)) for X in (M, K))
    G = lsmor.SecondOrderSystem(M, alpha * M + beta * K, K, d[:, None] * B, C * d)
    poles = np.concatenate([np.roots([1, alpha + beta * x**2, x**2]) for x in w])
    return Case(G, poles, free, rng.random() < 0.6)


def thermal(rng):
    n, free = rng.integers(20, 90), rng.random() < 0.4
    K = laplacian(rng, n, rng.uniform(0, 8), not free) * 10 ** rng.uniform(-6, 6)
    massive = (rng.random(n) < 0.7) | (rng.random() < 0.5)
    E = np.diag(10 ** rng.uniform(0, rng.uniform(0, 4), n) * massive) * 10 ** rng.uniform(-14, 6)
    B = ports(rng, n)
    G = lsmor.System(
        sp.csr_array(-K), B, B.T if rng.random() < 0.5 else ports(rng, n).T, E=sp.csr_array(E)
    )
    poles = finite_poles(G, int(free))[: massive.sum() - free]
    if rng.random() < 0.3:
        R, S = (sp.diags_array(2.0 ** rng.integers(-12, 13, n)) for _ in "RS")
        G = lsmor.System(R @ G.A @ S, R @ G.B, G.C @ S, E=R @ G.E @ S)
    return Case(G, poles, free, rng.random() < 0.4)


def circuit(rng):
    """A lossy line, which may float, and may have inductors in parallel."""
    k, free, loops = rng.integers(6, 20), rng.random() < 0.4, rng.integers(0, 3)
    ohm, second = 10 ** rng.uniform(-2, 4), 10 ** rng.uniform(-12, 0)

    def value(unit):
        return unit * 10 ** rng.uniform(-1, 1)

    resistors = [(2 * j, 2 * j + 1, value(0.3 * ohm)) for j in range(k)]
    resistors += [] if free else [(2 * k, -1, value(3 * ohm))]
    wires = [*range(k), *rng.choice(k, loops)]
    inductors = [(2 * j + 1, 2 * j + 2, value(ohm * second)) for j in wires]
    capacitors = [(2 * j, -1, value(second / ohm)) for j in range(k + 1)]
    currents = [(2 * j, -1) for j in rng.choice(k + 1, rng.integers(1, 3), replace=False)]
    G = nodal(2 * k + 1, resistors, capacitors, inductors, currents=currents)
    return Case(G, finite_poles(G, free + loops)[: 2 * k + 1 - free], free, rng.random() < 0.6)


def refined_response(G, frequencies, field=False):
    """The values, with residuals in extended precision, and what the last digits do to them.

    With ``field``, the outputs are the states, each times the root of its lumped mass.
    """
    if isinstance(G, lsmor.SecondOrderSystem):
        terms, B, C = [dense(X) for X in (G.K, G.damping, G.M)], dense(G.Bf), dense(G.Cp)
    else:
        terms = [-dense(G.A), np.eye(G.order) if G.E is None else dense(G.E)]
        B, C = dense(G.B), dense(G.C)
    C, D = (np.diag(np.abs(terms[-1]).sum(axis=0) ** 0.5), 0) if field else (C, G.D)
    points = 1j * frequencies.astype(np.longdouble)
    solved = [refined_solve([s**k * X for k, X in enumerate(terms)], B, C) for s in points]
    return np.array([G + D for G, _ in solved]), np.array([doubt for _, doubt in solved])


def fault_of(case, red, rtol, band, option):
    """What is wrong with a result, or None."""
    moduli, claim = abs(case.poles), red.error_bound or red.error_estimate or 0.0
    low, high = red.band or (0, np.inf)
    low, high = max(low, moduli.min() / 3), min(high, 30 * moduli.max())
    if band and (low > moduli.min() or high < 0.999 * band[1]):
        return f"the band shrank to {red.band}"
    resonances = case.poles.imag[(case.poles.imag > low) & (case.poles.imag < high)]
    w = np.concatenate([np.geomspace(low, high, 25), resonances[:25]])
    (exact, doubt), (found, _) = refined_response(case.model, w), refined_response(red.rom, w)
    errors = np.linalg.norm(exact - found, 2, axis=(1, 2)) - 10 * doubt * case.free
    if errors.max() > claim * (1.01 if red.error_bound else 1.5) + 1e-12 * abs(exact).max():
        return f"the error {errors.max():.2e} exceeds the claim {claim:.2e}"
    # A stable part may be larger than the whole response, where an integrator cancels some of it.
    if errors.max() > 5 * rtol * np.linalg.norm(exact, 2, axis=(1, 2)).max():
        return "the tolerance refers to something else than the response"
    if option == "field":
        G = case.model
        weights = abs(getattr(G, "M", G.E)).sum(axis=0)[:, None] ** 0.5
        exact, doubt = refined_response(G, w, field=True)
        found = np.array([weights * red.field(1j * x) for x in w])
    if option:  # the largest error of the field, or of each output, beside its own gain
        sizes = [np.linalg.norm(M, axis=2) for M in (exact - found, exact)]
        if option == "field":
            sizes = [np.linalg.norm(M, axis=1, keepdims=True) for M in sizes]
        if np.any((sizes[0] - 10 * doubt[:, None]).max(axis=0) > 2 * rtol * sizes[1].max(axis=0)):
            return f"{option}=True does not meet the tolerance"
    if case.free and (red.stable or np.abs(la.eigvals(dense(red.rom.A))).min() > 0):
        return "the pole at zero has moved"
    if not case.free and not red.stable and abs(finite_poles(case.model, 0)[0]) > moduli.min() / 2:
        return "a stable model is not called so"
    return None


def outcome(seed):
    rng = np.random.default_rng(seed)
    case, rtol = (structure, thermal, circuit)[seed % 3](rng), 10 ** rng.uniform(-5, -2)
    band = (0, abs(case.poles).min() * 10 ** rng.uniform(0.5, 2)) if case.banded else None
    option = rng.choice(["", "", "field", "per_channel"])
    options = {"solver": ("auto", "rslab")[seed % 2]} | ({option: True} if option else {})
    return judged(
        partial(lsmor.reduce, case.model, rtol=rtol, band=band, **options),
        lambda red: fault_of(case, red, rtol, band, option),
    )
