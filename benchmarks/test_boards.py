"""Three digits of a solid with several materials, against one bare factorisation and the peers."""

import os
import shutil
import time

import numpy as np
import pytest
import rslab
import scipy.sparse as sp

import lsmor
from benchmarks import peers
from benchmarks.isolated import measure, reported_time
from lsmor.gallery import board

RTOL = 1e-3
# The boards' poles lie between these, and a truncation errs most at the low end.
POINTS = 1j * np.append(0, np.geomspace(1e-3, 10, 5))


def cooled(size, chips, layers=20):
    """Water flows at 2 cm/s through the middle layer, by upwind differences."""
    G, shift = board(size, chips, layers), sp.eye_array(size, k=-1) - sp.eye_array(size)
    layer = sp.diags_array(1.0 * (np.arange(layers) == layers // 2))
    flow = 4.2e6 * 0.02 * (0.1 / size) * (0.01 / layers)
    return G.replace(A=G.A + flow * sp.kron(shift, sp.kron(sp.eye_array(size), layer)))


def tetrahedra(size, chips):
    """Quadratic elements on a mesh with jittered nodes: resin, a copper plane and flat heaters."""
    import skfem
    from skfem.helpers import dot, grad

    edge, across = np.linspace(0, 0.1, size + 1), round(chips**0.5)
    mesh = skfem.MeshTet.init_tensor(edge, edge, np.linspace(0, 0.01, 7))
    inside = (mesh.p[:2] > 0) & (mesh.p[:2] < 0.1)
    moves = np.random.default_rng(0).uniform(-0.02, 0.02, inside.shape) / size * inside
    mesh = skfem.MeshTet(mesh.p + np.pad(moves, ((0, 1), (0, 0))), mesh.t)
    body = skfem.Basis(mesh, skfem.ElementTetP2())
    faces, mass = body.boundary(), skfem.BilinearForm(lambda u, v, _: u * v)
    conduction = skfem.BilinearForm(
        lambda u, v, w: np.where(abs(w.x[2] - 0.0075) < 8e-4, 390, 0.3) * dot(grad(u), grad(v))
    )
    x, y, z = body.doflocs * across / 0.1
    heated = (z > 0.0999 * across) & (abs(x % 1 - 0.5) < 0.25) & (abs(y % 1 - 0.5) < 0.25)
    chip = (x[heated].astype(int) * across + y[heated].astype(int), np.flatnonzero(heated))
    film = sp.csr_array(mass.assemble(faces))
    B = film @ sp.csr_array((np.ones(len(chip[0])), chip), (chips, body.N)).T
    B = B @ sp.diags_array(1 / B.sum(axis=0))
    K = conduction.assemble(body) + 30 * film
    return lsmor.System(-K, B, B.T, E=2e6 * mass.assemble(body))


CASES = {
    "50k": (board, 50, 4),
    "200k": (board, 100, 4),
    "64_chips": (board, 50, 64),
    "coolant": (cooled, 100, 4),
    "coolant_64_chips": (cooled, 50, 64),
    "tetrahedra": (tetrahedra, 44, 4),
    "tetrahedra_64_chips": (tetrahedra, 32, 64),
    "long_256_chips": (board, 50, 256),
    "long_million": (board, 224, 4),
}
QUICK = "50k", "200k", "64_chips"
# Its factors would not fit in 24 GiB, so it has no bare factorisation beside it.
LARGEST = {"long_ten_million": (board, 708, 4)}


def built(case):
    build, *arguments = (CASES | LARGEST)[case]
    return build(*arguments)


def warmed_up(case, field=False):
    for small in (board(30), cooled(30, 4)):
        lsmor.reduce(small, rtol=RTOL, field=field)
    return built(case)


def bare(case):
    G = built(case)
    K = sp.csc_matrix(-(G.A + G.A.T) / 2)
    started = time.perf_counter()
    rslab.ldlt(K)
    return {"seconds": time.perf_counter() - started, "states": G.order}


def reduced(case, field=False):
    red = lsmor.reduce(warmed_up(case, field), rtol=RTOL, field=field)
    assert red.converged and (field or red.error_bound <= RTOL * red.hsv[0])
    counts = {name: red.stats[name] for name in ("seconds", "factorizations", "solves")}
    return counts | {"order": red.rom.order}


def with_field(case):
    return reduced(case, field=True)


def by_tool(tool, case):
    """A peer gets lsmor's order. The error is relative to the static gain."""
    G = warmed_up(case)
    red = lsmor.reduce(G, rtol=RTOL)
    found = {"seconds": red.stats["seconds"], "rom": red.rom}
    if tool == "pymor":
        found = peers.time_pymor(peers.pymor_model(G), red.rom.order)
    elif tool == "mmess":
        found = peers.time_mmess(G, red.rom.order)
    exact = G.transfer(POINTS)
    errors = np.linalg.norm(exact - found["rom"].transfer(POINTS), 2, axis=(1, 2))
    return {"seconds": found["seconds"], "error": errors.max() / np.linalg.norm(exact[0], 2)}


@reported_time
@pytest.mark.parametrize("work", [bare, reduced])
@pytest.mark.parametrize("case", CASES)
def test_board(benchmark, case, work):
    measure(benchmark, case, work, case, rounds=3 if case in QUICK else 1)


@reported_time
@pytest.mark.parametrize("case", ["50k", "200k"])
def test_field(benchmark, case):
    measure(benchmark, case, with_field, case)


@reported_time
@pytest.mark.parametrize("case", LARGEST)
def test_long_largest(benchmark, case):
    measure(benchmark, case, reduced, case, rounds=1)


@reported_time
@pytest.mark.parametrize("tool", ["lsmor", "pymor", "mmess"])
@pytest.mark.parametrize("case", QUICK)
def test_long_peers(benchmark, case, tool):
    if tool == "mmess" and not (shutil.which("octave") and os.environ.get("LSMOR_MMESS")):
        pytest.skip("needs Octave, and LSMOR_MMESS naming a checkout of M-M.E.S.S.")
    measure(benchmark, f"peers on {case}", by_tool, tool, case, rounds=1)
