"""A heated solid whose displacements follow its temperatures, with each field factored alone.

Set LSMOR_ELEMENTS=10,4,4 for a small size.
"""

import os
import time

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from benchmarks.isolated import measure, reported_time
from lsmor import gates
from lsmor.gallery._solids import line
from lsmor.pencils.factory import factored
from lsmor.policy import AUTO

ELEMENTS, DIMENSIONS = (40, 12, 12), (1.0, 0.3, 0.3)
# Steel: conductivity, heat capacity of a volume, and stress of a kelvin in a body that is held.
CONDUCTIVITY, CAPACITY, STRESS = 45.0, 3.6e6, 6.3e6


def expanding_block(elements):
    """Two heat sources and three displacement sensors. The clamped face is kept cold."""
    solid = lsmor.gallery.elastic_block(elements, DIMENSIONS)
    lines = [*map(line, elements, DIMENSIONS)]
    lines[0] = [[integral[1:, 1:] for integral in row] for row in lines[0]]

    def integral(i, j):
        x, y, z = (own[axis == i][axis == j] for axis, own in enumerate(lines))
        return sp.kron(sp.kron(x, y), z, format="csr")

    conduction = CONDUCTIVITY * sum(integral(i, i) for i in range(3))
    expansion = STRESS * sum(sp.kron(integral(i, None), np.eye(3)[:, [i]]) for i in range(3))
    n = conduction.shape[0]
    A = sp.block_array([[-conduction, None], [expansion, -solid.K]])
    E = sp.block_diag([CAPACITY * integral(None, None), sp.csr_array(solid.K.shape)])
    B = sp.eye_array(4 * n, format="csc")[:, [n // 2, n - 1]]
    return lsmor.System(A, B, sp.hstack([sp.csr_array((3, n)), solid.Cp]), E=E)


def field_by_field(G):
    return lsmor.reduce(G, rtol=1e-4)


def both_together(G):
    gates.ONE_WAY_ORDER = np.inf  # each measurement has a process of its own
    return lsmor.reduce(G, rtol=1e-4)


def by_hand(G):
    """The least that it can cost: one solve with the stiffness, then the thermal model alone."""
    n = G.order // 4
    sensors = G.A[n:, :n].T @ factored(-G.A[n:, n:], AUTO).solve(G.C.T[n:].toarray())
    return lsmor.reduce(lsmor.System(G.A[:n, :n], G.B[:n], sensors.T, E=G.E[:n, :n]), rtol=1e-4)


def timed(work, elements):
    work(expanding_block((16, 5, 5)))  # loads the compiled loops
    chosen = os.environ.get("LSMOR_ELEMENTS")
    G = expanding_block([*map(int, chosen.split(","))] if chosen else elements)
    started, cpu = time.perf_counter(), time.process_time()
    red = work(G)
    times = {"seconds": time.perf_counter() - started, "cpu": time.process_time() - cpu}
    assert red.converged
    return times | {"unknowns": G.order, "order": red.rom.order, "bound": red.error_bound}


@reported_time
@pytest.mark.parametrize("work", [field_by_field, both_together, by_hand])
def test_expansion(benchmark, work):
    measure(benchmark, "thermal expansion, 27,040 unknowns", timed, work, ELEMENTS, rounds=1)
