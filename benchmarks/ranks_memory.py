"""What each MPI rank adds to its peak memory. Linux only.

mpiexec -n 4 python -m benchmarks.ranks_memory board [cells along an edge] [field]
mpiexec -n 4 python -m benchmarks.ranks_memory factor [points along an edge]

"board" reduces a board of 20 layers from_petsc, and counts the caller's matrices too. "factor" is
one factorisation of 3-D heat with solver="petsc".
"""

import sys
from pathlib import Path

import numpy as np
import psutil

import lsmor
from benchmarks.isolated import peak_gib
from lsmor import gallery
from lsmor.pencils.factory import make_pencil
from lsmor.policy import Policy
from lsmor.solvers.ranks import world
from lsmor.solvers.spread import SpreadMatrix

RTOL = 1e-3


def held_gib():
    return psutil.Process().memory_info().rss / 2**30


def own_board(size):
    """A, B and E in PETSc. The gallery builds the whole board, of which only these rows stay."""
    ranks, G = world(), gallery.board(size)
    rows = ranks.rows(G.order)
    A, E = (SpreadMatrix.of(ranks, M[rows]).mat for M in (G.A, G.E))
    return A, [ranks.petsc.Vec().createWithArray(b.copy()) for b in G.B[rows].toarray().T], E


def board(size=224, field=False):
    def reduced(A, B, E):
        return lsmor.reduce(lsmor.interop.from_petsc(A, B, B, E=E), rtol=RTOL, field=bool(field))

    reduced(*own_board(20))  # loads all code
    before, matrices = held_gib(), own_board(int(size))
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak of the gallery
    red = reduced(*matrices)
    return before, f"{red}\n  {red.stats['surrogate_order']} vectors in the first stage"


def factor(size=54):
    petsc = Policy.of("petsc")
    make_pencil(gallery.heat_3d(4).A, policy=petsc).factor(1.0).solve(np.ones((64, 1)))
    pencil, before = make_pencil(gallery.heat_3d(int(size)).A, policy=petsc), held_gib()
    factors = pencil.factor(1.0)
    factors.solve(np.ones((pencil.n, 1)))
    return before, f"{pencil.n} states, factors of {factors.nbytes / 2**20:.0f} MiB in all"


if __name__ == "__main__":
    case, *arguments = sys.argv[1:] or ["board"]
    before, summary = {"board": board, "factor": factor}[case](*arguments)
    added = world().gather(np.array([1024 * (peak_gib() - before)]))
    if not world().rank:
        print(summary)
        print(f"MiB added to {1024 * before:.0f} on each rank:", *added.round().astype(int))
