"""Small coupled parts in the forms that programs export, and their responses by SuperLU."""

from functools import cache

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import div, dot, grad
from skfem.models import laplace, mass
from skfem.models.elasticity import lame_parameters, linear_elasticity

import lsmor
from lsmor.linalg.matrices import dense


def picks(n, *rows):
    return sp.eye_array(n, format="csr")[list(rows)].toarray()


def strip(length, height, cells, young, density):
    """The scalar and the vector basis of a plane strip, and its free K and M."""
    mesh = skfem.MeshQuad.init_tensor(*map(np.linspace, (0, 0), (length, height), np.add(cells, 1)))
    scalar = skfem.Basis(mesh, skfem.ElementQuad2())
    vector = scalar.with_element(skfem.ElementVector(skfem.ElementQuad2()))
    K = linear_elasticity(*lame_parameters(young, 0.3)).assemble(vector)
    M = density * skfem.BilinearForm(lambda a, v, _: dot(a, v)).assemble(vector)
    return scalar, vector, sp.csr_array(K), sp.csr_array(M)


def upward(vector, x, y):
    """The vertical unknown of the node nearest to a point."""
    rows = vector.split_indices()[1]
    return rows[np.argmin(np.hypot(*(vector.doflocs[:, rows].T - (x, y)).T))]


def clamp(vector, *places):
    """The unknowns at these values of x, and all others."""
    held = np.isclose(vector.doflocs[0][:, None], places).any(axis=1)
    return np.flatnonzero(held), np.flatnonzero(~held)


@cache
def panel_on_fluid(vented=True, density=1.2, sound=343.0, damped=True):
    """An aluminium panel over a box of fluid, in displacements and pressures.

    A force and a volume source act; a pressure and a displacement are seen.
    """
    _, u, K, M = strip(0.5, 0.004, (6, 1), 7e10, 2700)
    box = skfem.MeshQuad.init_tensor(np.linspace(0, 0.5, 7), np.linspace(-0.3, 0, 4))
    p = skfem.Basis(box, skfem.ElementQuad2())
    wet = np.flatnonzero(np.isclose(p.doflocs[1], 0))
    facing = picks(u.N, *(upward(u, x, 0) for x in p.doflocs[0, wet]))
    surface = mass.assemble(p.boundary(box.facets_satisfying(lambda x: np.isclose(x[1], 0))))
    i, j = clamp(u, 0, 0.5)[1], np.arange(int(vented), p.N)
    R = sp.csr_array(facing.T @ surface[wet])[i][:, j]
    K, M = K[i][:, i], M[i][:, i]
    Kf, Mf = laplace.assemble(p)[j][:, j], mass.assemble(p)[j][:, j] / sound**2
    force, sensor = picks(u.N, upward(u, 0.17, 0.004), upward(u, 0.3, 0))[:, i]
    source, microphone = picks(len(j), 5, 30)
    return lsmor.SecondOrderSystem(
        sp.block_array([[M, None], [density * R.T, Mf]]),
        damped * sp.block_diag([4 * M + 1e-5 * K, 15 * Mf]),
        sp.block_array([[K, -R], [None, Kf]]),
        sp.block_diag([force[:, None], 10 * source[:, None]]),
        sp.block_array([[None, microphone[None]], [1e7 * sensor[None], None]]),
    )


@cache
def piezo_strip(damping="mechanical"):
    """Ceramic on the upper half of a cantilever, grounded below and open above.

    A charge and a force act; the voltage at that charge and the tip are seen.
    """
    p, u, K, M = strip(0.03, 0.002, (8, 2), 6e10, 7700)

    @skfem.BilinearForm
    def coupling(phi, v, w):
        e, f = grad(v), grad(phi)
        stress = (15 * e[1, 1] - 6 * e[0, 0]) * f[1] + 11 * (e[0, 1] + e[1, 0]) * f[0]
        return (w.x[1] > 0.001) * stress

    i, j = clamp(u, 0)[1], np.flatnonzero(p.doflocs[1] > 0.00101)
    G, L = coupling.assemble(p, u)[i][:, j], 8e-9 * laplace.assemble(p)[j][:, j]
    K, M, none = K[i][:, i], M[i][:, i], sp.csr_array(L.shape)
    whole, inertia = sp.block_array([[K, G], [G.T, -L]]), sp.block_diag([M, none])
    viscous = whole if damping == "all" else sp.block_diag([K, none])
    tip, top = picks(u.N, upward(u, 0.03, 0.002))[0, i], 1.0 * (p.doflocs[1, j] > 0.00199)
    ports = sp.block_array([[None, tip[:, None]], [-3e-9 * top[:, None], None]])
    return lsmor.SecondOrderSystem(inertia, 30 * inertia + 2e-7 * viscous, whole, ports, ports.T)


@cache
def held_strip(ports="inside"):
    """A cantilever whose clamp is made of multipliers. The second result has those rows removed.

    The ports may also be the "reaction" of the clamp, or a "motion" that is imposed on it.
    """
    _, u, K, M = strip(0.5, 0.02, (8, 1), 2e11, 7800)
    held, i = clamp(u, 0)
    G, none = sp.csr_array(picks(u.N, *held).T), sp.csr_array((len(held), len(held)))
    B, C = picks(u.N, upward(u, 0.5, 0), upward(u, 0.3, 0.02))
    lifted, zero, D = (
        1.0 * np.isin(held, u.split_indices()[1]),
        np.zeros(len(held)),
        3 * M + 1e-6 * K,
    )
    whole = lsmor.SecondOrderSystem(
        sp.block_diag([M, none]),
        sp.block_diag([D, none]),
        sp.block_array([[K, G], [G.T, None]]),
        np.r_[0 * B, lifted] if ports == "motion" else np.r_[B, zero],
        np.r_[0 * C, lifted] if ports == "reaction" else np.r_[C, zero],
    )
    return whole, lsmor.SecondOrderSystem(*(A[i][:, i] for A in (M, D, K)), B[i], C[i])


@cache
def heated_strip(two_way=True):
    """A silicon resonator with its temperatures, which damp it if the coupling goes both ways."""
    t, u, K, M = strip(2e-4, 1e-5, (8, 1), 1.6e11, 2330)
    i, j = clamp(u, 0)[1], clamp(t, 0)[1]
    G = 1e6 * skfem.BilinearForm(lambda T, v, _: T * div(v)).assemble(t, u)[i][:, j]
    K, M, capacity = K[i][:, i], M[i][:, i], 1.6e6 * mass.assemble(t)[j][:, j]
    tip, heater = picks(u.N, upward(u, 2e-4, 0))[0, i], picks(len(j), len(j) // 2)[0]
    return lsmor.SecondOrderSystem(
        sp.block_diag([M, 0 * capacity]),
        sp.block_array([[1e3 * M + 1e-10 * K, None], [two_way * 300 * G.T, capacity]]),
        sp.block_array([[K, -G], [None, 140 * laplace.assemble(t)[j][:, j]]]),
        sp.block_diag([tip[:, None], 1e4 * heater[:, None]]),
        np.r_[tip, 0 * heater],
    )


def rewritten(G, M, damping, K, B=None, C=None, Cv=None):
    return lsmor.SecondOrderSystem(
        M, damping, K, G.Bf if B is None else B, G.Cp if C is None else C, Cv=Cv
    )


def with_velocity_potential():
    """The panel with p = ψ'. All matrices are symmetric, and those of the fluid are negative."""
    G, n = panel_on_fluid(), 66
    (Ms, Mf), (Ds, Df), (Ks, Kf) = ((A[:n, :n], -A[n:, n:] / 1.2) for A in (G.M, G.damping, G.K))
    damping = sp.block_array([[Ds, G.K[:n, n:]], [G.K[:n, n:].T, Df]])
    M, K, fluid = sp.block_diag([Ms, Mf]), sp.block_diag([Ks, Kf]), np.arange(G.order // 2) >= n
    C = dense(G.Cp)
    return rewritten(G, M, damping, K, G.Bf[:, [0]], C * ~fluid, Cv=C * fluid)


def bordered(G, ties, gaps=None):
    """With the constraints ties · q = gaps · u, where u is one more input."""
    ties, none = sp.csr_array(ties), sp.csr_array((len(ties), len(ties)))
    M, D = (sp.block_diag([A, none]) for A in (G.M, G.damping))
    B = sp.block_diag([G.Bf, none[:, :0] if gaps is None else np.c_[gaps]])
    K, C = (
        sp.block_array([[G.K, ties.T], [ties, None]]),
        np.pad(dense(G.Cp), [(0, 0), (0, ties.shape[0])]),
    )
    return lsmor.SecondOrderSystem(M, D, K, B, C)


def with_electrode(driven):
    """The piezo strip, with multipliers that tie its top to one potential, or to an input."""
    G = piezo_strip()
    top = picks(G.degrees_of_freedom, *G.Bf[:, [0]].nonzero()[0])
    return (
        bordered(G, top, np.full(len(top), 1e-3)) if driven else bordered(G, np.diff(top, axis=0))
    )


def piezo_on_fluid():
    """The tip of the piezo strip closes a duct of water."""
    G, n = piezo_strip(), 30
    stretch = np.diff(np.eye(n + 1), axis=0)[:, :-1]
    Kf, Mf, R = (
        20 * stretch.T @ stretch,
        1e-3 / 1480**2 * np.eye(n) / 50,
        0.02 * G.Bf[:, [1]] @ np.eye(1, n),
    )
    return lsmor.SecondOrderSystem(
        sp.block_array([[G.M, None], [1000 * R.T, Mf]]),
        sp.block_diag([G.damping, 3000 * Mf]),
        sp.block_array([[G.K, -R], [None, Kf]]),
        sp.vstack([G.Bf[:, [0]], np.zeros((n, 1))]),
        np.r_[np.zeros(G.degrees_of_freedom), np.eye(1, n, 9)[0]],
    )


def printed(G, digits=10):
    def cut(A):
        A = sp.csr_array(A, copy=True)
        A.data = np.array([float(f"{x:.{digits - 1}e}") for x in A.data])
        return A

    return rewritten(G, *map(cut, (G.M, G.damping, G.K)))


def disguised(G, seed=0, symmetric=False):
    """The same response from shuffled unknowns, with a unit and a sign for each row and column."""
    rng, n = np.random.default_rng(seed), G.degrees_of_freedom
    shuffle = sp.eye_array(n, format="csr")[rng.permutation(n)]
    scales = rng.choice([-1, 1], (2, n)) * 10 ** rng.uniform(-4, 4, (2, n))
    if symmetric:
        scales = np.exp2(np.round(np.log2(abs(scales))))[[0, 0]]
    L, R = (sp.diags_array(scale) @ shuffle for scale in scales)
    M, D, K = (L @ A @ R.T for A in (G.M, G.damping, G.K))
    return lsmor.SecondOrderSystem(M, D, K, L @ G.Bf, G.Cp @ R.T, Cv=G.Cv @ R.T)


def states(G, w):
    Z = sp.csc_array(G.K + 1j * w * G.damping - w**2 * G.M)
    rows = 1 / np.sqrt(abs(Z).max(axis=1).toarray())[:, None]
    lu, B = splu(sp.csc_array(Z * rows * rows.T)), dense(G.Bf) + 0j
    X = rows * lu.solve(rows * B)
    return X + rows * lu.solve(rows * (B - Z @ X))


def response(G, frequencies):
    return np.array([(G.Cp + 1j * w * G.Cv) @ states(G, w) + G.D for w in frequencies])


def poles_of(G):
    """The finite poles of a small model, by QZ."""
    A, E = dense(G.A), None if G.E is None else dense(G.E)
    values = la.eigvals(A, E)
    return values[np.isfinite(values)]


def error_and_peak(G, red, count=30):
    """On a grid of the band, and at the resonances of the reduced model."""
    (low, high), poles = red.band, poles_of(red.rom)
    w = np.append(
        np.linspace(low, high, count), poles.imag[(poles.imag > low) & (poles.imag < high)]
    )
    exact = response(G, w)
    return (np.linalg.norm(X, 2, axis=(1, 2)).max() for X in (exact - response(red.rom, w), exact))
