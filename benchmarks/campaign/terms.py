"""Sums of weighted terms: lossy, delayed, coupled, with parameters, or operators."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, splu

import lsmor
from benchmarks.campaign.parts import laplacian, ports
from benchmarks.campaign.referee import judged, refined_solve
from lsmor.linalg.matrices import dense


class Case(NamedTuple):
    """``terms`` gives those of Z at s and the parameters, and ``peaks`` where the gain changes."""

    model: object
    terms: object
    B: np.ndarray
    C: np.ndarray
    band: tuple | None
    peaks: object


def two_materials(rng):
    """Two stiffnesses with a definite sum, a mass, ports, and the frequencies of the sum."""
    n, unit = rng.integers(30, 120), 10 ** rng.uniform(-4, 9)
    first = unit * laplacian(rng, n, rng.uniform(0, 4), True)
    second, k = np.zeros((n, n)), rng.integers(5, n)
    second[-k:, -k:] = unit * laplacian(rng, k, rng.uniform(0, 3), False)
    M = np.diag(10 ** rng.uniform(0, 2, n)) * 10 ** rng.uniform(-9, 3)
    return first, second, M, ports(rng, n), ports(rng, n).T, frequencies(first + second, M)


def frequencies(K, M):
    return np.sqrt(la.eigvalsh(K, M))


def number(x):
    return f"({complex(x).real!r} + {complex(x).imag!r}j)" if np.iscomplex(x) else repr(float(x))


def sparse(terms):
    return {key: sp.csr_array(M) for key, M in terms.items()}


def lossy(rng):
    """One material has a loss factor, and the other relaxes like rubber or has none."""
    K1, K2, M, B, C, w = two_materials(rng)
    loss, band = 1 + 1j * 10 ** rng.uniform(-3, -1), (w[0] / 3, 1.02 * w[rng.integers(2, 10)])
    slow, fast = np.array([rng.uniform(1, 5), 1]) / w[3] * (rng.random() < 0.7)
    rubber = f"(1 + {number(slow)} * s) / (1 + {number(fast)} * s)"
    model = lsmor.HarmonicSystem(sparse({number(loss): K1, rubber: K2, "s**2": M}), B, C)

    def terms(s):
        return [loss * K1, (1 + slow * s) / (1 + fast * s) * K2, s**2 * M]

    def peaks():
        return np.concatenate([frequencies(K1 + terms(1j * x)[1].real, M)[:12] for x in w[:10:3]])

    return Case(model, terms, B, C, band, peaks)


def delayed(rng):
    K1, K2, E, B, C, w = two_materials(rng)
    gain, delay = rng.uniform(0.1, 0.9) * w[0] ** 2, 10 ** rng.uniform(-1, 0) / w[0] ** 2
    back = E * (rng.random(len(E)) < 0.5)
    Z = {"s": E, 1: K1 + K2, f"{number(gain)} * exp(-{number(delay)} * s)": back}

    def terms(s):
        return [s * E, K1, K2, gain * np.exp(-delay * s) * back]

    return Case(lsmor.HarmonicSystem(sparse(Z), B, C), terms, B, C, (0, 30 * w[0] ** 2), list)


def mounted(rng):
    K1, K2, M, B, C, w = two_materials(rng)
    D = 10 ** rng.uniform(-2.5, -1) * (w[0] * M + K1 / w[3])
    ranges = {"k": (1 / rng.uniform(1, 5), rng.uniform(1, 5))}
    model = lsmor.HarmonicSystem(sparse({1: K1, "k": K2, "s": D, "s**2": M}), B, C, ranges=ranges)

    def terms(s, k):
        return [K1, k * K2, s * D, s**2 * M]

    band = (0, w[rng.integers(2, 7)])
    return Case(model, terms, B, C, band, lambda k: frequencies(K1 + k * K2, M))


def on_a_fluid(rng):
    """Displacements and pressures in their own units, coupled as programs export them."""
    (K1, K2, Ms, B, C, w), (H1, H2, Mf, _, sensors, v) = two_materials(rng), two_materials(rng)
    Ks, Kf, Mf = K1 + K2, H1 + H2, Mf * (v[0] / w[0] * rng.uniform(0.5, 2)) ** 2
    R = sp.random_array((len(Ks), len(Kf)), density=0.002, rng=rng).toarray()
    R[0, 0] = 1
    R *= rng.uniform(0.05, 0.5) / la.norm(la.cholesky(la.inv(Ks)) @ R / Mf.diagonal() ** 0.5, 2)
    K, M = np.block([[Ks, -R], [0 * R.T, Kf]]), np.block([[Ms, 0 * R], [R.T, Mf]])
    D = 10 ** rng.uniform(-2.5, -1) * w[0] * la.block_diag(Ms, Mf)
    B, C = np.pad(B, ((0, len(Kf)), (0, 0))), la.block_diag(C, sensors)[[rng.choice([0, -1])]]
    model = lsmor.SecondOrderSystem(*map(sp.csr_array, (M, D, K)), B, C)
    band, peaks = (0, w[rng.integers(2, 7)]), lambda: np.sqrt(abs(la.eigvals(K, M)))
    return Case(model, lambda s: [K, s * D, s**2 * M], B, C, band, peaks)


def family(rng):
    K1, K2, E, B, C, w = two_materials(rng)
    ranges = {"k": (10 ** rng.uniform(-2, 0), 10 ** rng.uniform(0, 2))}
    A = sparse({1: -K1, "k": -K2})
    model = lsmor.ParametricSystem(A=A, B=B, C=C, E=sp.csr_array(E), ranges=ranges)
    return Case(model, lambda s, k: [K1, k * K2, s * E], B, C, None, lambda k: w**2)


def operators(rng):
    """A thermal network, with or without transport, known by its products and SuperLU."""
    K1, K2, E, B, C, w = two_materials(rng)
    symmetric = rng.random() < 0.5
    K = K1 + K2 + (not symmetric) * (np.triu(K2) - np.tril(K2))
    model = lsmor.OperatorSystem(
        aslinearoperator(-K),
        B,
        C,
        E=aslinearoperator(E),
        factor=lambda s: splu(sp.csc_array(s * E + K)),
        symmetric=symmetric,
    )
    return Case(model, lambda s: [K, s * E], B, C, None, lambda: w**2)


def growth_rate(rom):
    """QZ does not scale, and misplaces the poles of fields whose units differ by many decades."""
    A = dense(rom.A) if rom.E is None else np.linalg.solve(dense(rom.E), dense(rom.A))
    return np.linalg.eigvals(A).real.max(initial=-1)


def fault_at(case, red, rtol, values):
    """What is wrong with a result at these parameters, or None."""
    peaks = np.sort(case.peaks(**values))
    low, high = case.band or (0, 30 * peaks[-1])
    w = np.geomspace(low or min([high / 100, *peaks]) / 3, high, 40)
    w = np.concatenate([[low], w, peaks[(peaks > low) & (peaks < high)][:25]])
    solved = [refined_solve(case.terms(1j * x, **values), case.B, case.C) for x in w]
    exact, doubt = map(np.array, zip(*solved, strict=True))
    rom = red.rom.at(**values) if values else red.rom
    error = (np.linalg.norm(exact - rom.transfer(1j * w), 2, axis=(1, 2)) - 10 * doubt).max()
    gain = np.linalg.norm(exact, 2, axis=(1, 2)).max()
    # An estimate for parameters is the largest error at the values tried; the tolerance is for all.
    claim = red.error_bound or (None if values else 1.5 * red.error_estimate)
    if isinstance(case.model, lsmor.ParametricSystem):
        claim = red.error_bound_at(**values)
    if claim is not None and error > 1.01 * claim + 1e-12 * gain:
        return f"the error {error:.2e} exceeds the claim {claim:.2e}"
    if error > 1.5 * rtol * gain:
        return f"the error is {error / gain / rtol:.1f} times the tolerance"
    if isinstance(rom, lsmor.System) and growth_rate(rom) >= 0:
        return "the result is not stable"
    return None if red.stable else "a stable model is not called so"


KINDS = (lossy, delayed, mounted, on_a_fluid, family, operators)


def outcome(seed):
    rng = np.random.default_rng(seed)
    case, rtol = KINDS[seed % len(KINDS)](rng), 10 ** rng.uniform(-5, -2)
    ranges = getattr(case.model, "ranges", {})
    fresh = [
        {name: np.exp(rng.uniform(*np.log(ends))) for name, ends in ranges.items()}
        for _ in range(3 if ranges else 1)
    ]
    return judged(
        partial(lsmor.reduce, case.model, rtol=rtol, band=case.band),
        lambda red: next(filter(None, (fault_at(case, red, rtol, at) for at in fresh)), None),
    )
