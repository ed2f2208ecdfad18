"""What each MPI rank runs for test_from_petsc.py. The arguments name functions.

Every rank also has the whole model in SciPy, and SuperLU gives the reference.
"""

import pickle
import runpy
import sys
import warnings
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse.linalg import splu

import lsmor
from lsmor import gallery
from lsmor.interop import from_petsc
from lsmor.reduction.methods import METHODS
from lsmor.solvers import ranks
from lsmor.solvers.spread import own_rows
from tests.interop.test_examples import EXAMPLES, assert_worked_example

WORLD = MPI.COMM_WORLD
BOARD, WIND = gallery.board(10, 2, 5), gallery.convection_diffusion(20)


def share(n, skew=1.5):
    """Uneven, so that nothing can rest on equal shares."""
    return slice(*(int(n * (k / WORLD.size) ** skew) for k in (WORLD.rank, WORLD.rank + 1)))


def mat(M, rows):
    own = sp.csr_array(M)[rows]
    sizes = own.shape[0], M.shape[0]
    csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
    return PETSc.Mat().createAIJ((sizes, sizes), csr=csr)


def vecs(M, rows):
    return [PETSc.Vec().createWithArray(v[rows].copy()) for v in sp.csr_array(M).toarray().T]


def spread(G, **options):
    rows = share(G.order)
    E = None if G.E is None else mat(G.E, rows)
    return from_petsc(mat(G.A, rows), vecs(G.B, rows), vecs(G.C.T, rows), G.D, E, **options)


def whole(rows):
    return np.concatenate(WORLD.allgather(rows))


def mass(G):
    return sp.eye_array(G.order) if G.E is None else G.E


def states(G, s):
    return splu(sp.csc_array(complex(s) * mass(G) - G.A)).solve(sp.csr_array(G.B).toarray() + 0j)


def exact(G, points):
    return np.array([G.C @ states(G, s) + G.D for s in points])


def gain(values):
    return np.linalg.norm(values, 2, axis=(-2, -1)).max()


def axis(rom, count=25):
    speeds = np.abs(lsmor.analysis.stability.poles(rom))
    return 1j * np.append(0, np.geomspace(speeds.min() / 10, speeds.max() * 100, count))


def assert_transfer(model, G, points):
    for found, wanted in zip(model.transfer(points), exact(G, points), strict=True):
        assert gain(found - wanted) < 1e-9 * gain(wanted)


def assert_is_projection(G, red):
    V, W, rom = whole(red.V), whole(red.W), red.rom
    assert len(red.V) == len(range(G.order)[share(G.order)])
    for found, wanted in ((W.T @ (G.A @ V), rom.A), (W.T @ G.B, rom.B), (G.C @ V, rom.C)):
        assert abs(found - wanted).max() <= 1e-7 * abs(wanted).max()
    assert all(np.array_equal(A, rom.A) for A in WORLD.allgather(rom.A))


@contextmanager
def options(**given):
    database = PETSc.Options("lsmor_")
    for name, value in given.items():
        database[name] = value
    yield
    assert database.getAll() == {name: str(value) for name, value in given.items()}
    for name in given:
        del database[name]


def solves():
    points = [0, 3.0, 0.02j, 1 - 40j]
    indefinite = BOARD.replace(A=BOARD.A + 0.05 * BOARD.E)
    for G, solver in ((BOARD, "cg with hypre"), (WIND, "MUMPS"), (indefinite, "MUMPS")):
        model = spread(G)
        assert_transfer(model, G, points)
        assert solver in lsmor.rational_krylov(model, points=[0]).stats["solver"]
    for given, solver in (
        ({"pc_type": "lu"}, "MUMPS"),
        ({"pc_type": "gamg", "ksp_type": "cg"}, "cg with gamg"),
        ({"pc_type": "bjacobi", "ksp_type": "gmres", "ksp_rtol": 1e-5}, "gmres with bjacobi"),
    ):
        with options(**given):
            model = spread(BOARD)
            assert_transfer(model, BOARD, points)
            assert solver in lsmor.rational_krylov(model, points=[0]).stats["solver"]


def given_points():
    for G, extra in (
        (BOARD, {"points": [0, 0, 0.1j, np.inf]}),
        (WIND, {"points": [0, 50j, 50j], "two_sided": True}),
        (BOARD[0, :], {"points": [0.01, 1j]}),
        (BOARD, {"points": [0.01, 1j], "right_directions": [[1, 2], [1j, 1]]}),
    ):
        red, serial = (lsmor.rational_krylov(M, **extra) for M in (spread(G), G))
        assert (red.rom.order, red.full_order, red.stable) == (serial.rom.order, G.order, True)
        s = axis(serial.rom)
        assert gain(red.rom.transfer(s) - serial.rom.transfer(s)) < 1e-7 * gain(exact(G, [0]))
        assert_is_projection(G, red)


def adaptive_points():
    for G, extra in ((BOARD, {}), (WIND, {"two_sided": True}), (gallery.heat_2d(6), {})):
        red = lsmor.reduce(spread(G), rtol=1e-3, method="krylov", **extra)
        wanted = exact(G, s := axis(red.rom))
        error = gain(wanted - red.rom.transfer(s))
        assert error <= min(1e-3 * gain(wanted), 1.5 * red.error_estimate)
        assert_is_projection(G, red)


def tolerances():
    ports = np.random.default_rng(0).standard_normal((BOARD.order, 120))
    for G, extra in (
        (BOARD, {"rtol": 1e-4}),
        (BOARD, {"tol": 1e-6, "method": "spa"}),
        (
            BOARD.replace(C=BOARD.C[:1] * 1e-9, D=[3e-9, 1e-9], E=BOARD.E * 1e12)[:, 1],
            {"rtol": 1e-3},
        ),
        (BOARD.replace(C=ports.T, D=None), {"rtol": 1e-3}),
        (WIND, {"rtol": 1e-5}),
        # The basis of these is exact, so the bound is only rounding, and tests the solves.
        (gallery.heat_2d(4), {"rtol": 1e-6}),
        (gallery.heat_2d(3), {"rtol": 1e-9}),
    ):
        red, serial = (lsmor.reduce(M, **extra) for M in (spread(G), G))
        s = axis(red.rom)
        assert gain(exact(G, s) - red.rom.transfer(s)) <= red.error_bound
        assert red.error_bound <= extra.get("tol", extra.get("rtol", 0) * serial.hsv[0])
        assert red.converged and red.stable and abs(red.rom.order - serial.rom.order) <= 1
        if "method" not in extra:
            assert_is_projection(G, red)


def energy_gain(G, fields):
    return max(np.linalg.norm(X.conj().T @ (mass(G) @ X), 2) ** 0.5 for X in fields)


def fields():
    # This output vanishes in the steady state.
    rates = (BOARD.A.T @ (np.arange(BOARD.order) == 7))[None]
    for G, extra in (
        (BOARD, {"rtol": 1e-4}),
        (BOARD, {"tol": 1e-3, "method": "spa"}),
        (BOARD.replace(C=rates, D=None), {"rtol": 1e-3}),
        (BOARD.replace(C=BOARD.C[:1] * 1e-9, D=None, E=BOARD.E * 1e12), {"rtol": 1e-3}),
        (WIND, {"rtol": 1e-3}),
    ):
        red, serial = (lsmor.reduce(M, field=True, **extra) for M in (spread(G), G))
        wanted, X = exact(G, s := axis(red.rom)), [states(G, point) for point in s]
        rtol = extra.get("rtol") or extra["tol"] / gain(wanted)
        assert gain(wanted - red.rom.transfer(s)) <= red.error_bound <= 1.01 * rtol * gain(wanted)
        errors = [x - whole(red.field(point)) for x, point in zip(X, s, strict=True)]
        assert energy_gain(G, errors) <= rtol * energy_gain(G, X)
        assert red.converged and red.rom.order <= serial.rom.order + 2


def runs():
    times = np.linspace(0, 300, 61)
    u = np.column_stack([times < 100, np.sin(times / 20)])
    X = lsmor.forced_response(BOARD.replace(C=np.eye(BOARD.order), D=None), times, u).outputs
    model = spread(BOARD, input_names=["cpu", "gpu"])
    for extra in ({"field": True}, {}, {"method": "spa"}, {"method": "krylov"}):
        red = lsmor.reduce(model, rtol=1e-3, **extra)
        run = red.simulate(times, u)
        error = np.abs(run.outputs - X @ BOARD.C.T).max(axis=0)
        assert np.all(error <= run.error) and np.all(run.error <= 2 * error)
        error = max(np.abs(whole(run.field(k)) - x).max() for k, x in enumerate(X))
        assert error <= run.field_error <= 1.2 * error
        assert pickle.loads(pickle.dumps(red)).rom.input_names == ("cpu", "gpu")
    with pytest.raises(lsmor.InputError, match="only its rows"):
        run.save("run.pvd")
    with pytest.raises(lsmor.InputError, match="starts from rest"):
        red.simulate(times, u, x0=X[-1])


def boundary_conditions():
    """In each of the usual ways: with any diagonal, with or without the column, or by a penalty."""
    n, held = BOARD.order, np.arange(BOARD.order) < 50
    free, fixed = sp.diags_array(1.0 * ~held), sp.diags_array(1.0 * held)
    G = lsmor.System(BOARD.A[50:, 50:], BOARD.B[50:], np.ones(n - 50), E=BOARD.E[50:, 50:])
    for A, E in (
        (free @ BOARD.A @ free + fixed, free @ BOARD.E + fixed),
        (free @ BOARD.A - fixed, free @ BOARD.E),
        (BOARD.A - 1e30 * fixed, BOARD.E),
    ):
        red = lsmor.reduce(spread(lsmor.System(A, BOARD.B, np.ones(n), E=E)), rtol=1e-4, field=True)
        wanted = exact(G, s := axis(red.rom))
        assert gain(wanted - red.rom.transfer(s)) <= red.error_bound <= 1e-4 * gain(wanted)
        assert "hypre" in red.stats["solver"]


def other_methods():
    model, n = spread(BOARD), BOARD.order
    for call in (
        lambda: lsmor.reduce(model, 4),
        lambda: lsmor.reduce(model, 4, field=True),
        lambda: lsmor.reduce(model, rtol=0.1, band=(0, 1)),
        lambda: lsmor.reduce(model, rtol=0.1, per_channel=True),
        lambda: lsmor.reduce(model, rtol=0.1, field=True, method="krylov"),
        lambda: lsmor.reduce(model, rtol=0.1, initial_states=np.ones(n)),
        *(partial(lsmor.reduce, model, 4, method=m) for m in ("irka", "prbt", "passive", "lqg")),
        lambda: lsmor.reduce(model, rtol=0.1, method="hna"),
        lambda: lsmor.hankel_values(model),
        lambda: lsmor.hinf_norm(model),
        lambda: lsmor.save(model, "model.npz"),
        lambda: BOARD - model,
    ):
        with pytest.raises(lsmor.InputError, match='With method="krylov" it takes'):
            call()
    for method in sorted(METHODS.keys() - {"krylov"}):
        with pytest.raises(lsmor.InputError, match=r"krylov|needs a SecondOrderSystem"):
            lsmor.reduce(model, 4, method=method)
    uneven = sp.diags_array(1.0 * (np.arange(n) % 5 > 0)) @ BOARD.E
    for G, words in (
        (BOARD.replace(A=-BOARD.A), "check its sign"),
        (BOARD.replace(A=BOARD.A + 0.005 * BOARD.E), "not negative definite"),
        (gallery.board(10, 2, 5, films=(0, 0)), "no boundary is cooled"),
        (BOARD.replace(E=uneven), "E is not positive definite"),
        (BOARD.replace(E=BOARD.E + 0.1 * sp.eye_array(n, k=1)), "E is not symmetric"),
    ):
        for given in ({}, {"pc_type": "lu"}):
            with options(**given), pytest.raises(lsmor.InputError, match=words + ".*krylov"):
                lsmor.reduce(spread(G), rtol=1e-3)
    with pytest.raises(lsmor.ConvergenceError, match="too close to rounding"):
        lsmor.reduce(model, rtol=1e-17)


def fenicsx():
    found = runpy.run_path(str(EXAMPLES / "fenicsx_heat.py"))
    K, E = (sp.vstack(WORLD.allgather(own_rows(found[name]))) for name in "KE")
    B = np.column_stack([whole(b.array_r) for b in found["B"]])
    steady = whole(found["steady"].x.petsc_vec.array_r)
    assert_worked_example(lsmor.System(-K, B, B.T, E=E), found["red"], steady, [10, 5])


def other_formats():
    rows = slice(*(2 * k for k in (share(250).start, share(250).stop)))
    A, E, B = mat(BOARD.A, rows), mat(BOARD.E, rows), vecs(BOARD.B, rows)
    A.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    others = [A.convert(kind, PETSc.Mat()) for kind in ("baij", "sbaij", "dense")]
    for M in (*others, PETSc.Mat().createNest([[A]])):
        model = from_petsc(M, B, B, E=E)
        M.zeroEntries()  # the model has its own copy
        assert_transfer(model, BOARD, [0.1])
    # Algebraic states, beside states that are held.
    massive, free = (sp.diags_array(1.0 * (np.arange(500) % k > 0)) for k in (3, 50))
    G = BOARD.replace(
        A=free @ (BOARD.A + sp.eye_array(500)) - sp.eye_array(500), E=massive @ BOARD.E @ free
    )
    red = lsmor.rational_krylov(spread(G), rtol=1e-4, band=(0, 10))
    wanted = exact(G, s := 1j * np.geomspace(1e-4, 10, 20))
    assert gain(wanted - red.rom.transfer(s)) <= 1e-4 * gain(wanted)


class Raises:
    def apply(self, *_):
        raise RuntimeError("no licence")


class ReturnsNaN:
    def apply(self, _, x, y):
        y.array_w[:] = np.nan if WORLD.rank == WORLD.size - 1 else x.array_r


class RaisesOnLastRank:
    def apply(self, _, x, y):
        fail_on_last_rank(None)
        x.copy(y)


def in_python(name):
    return {"pc_type": "python", "pc_python_type": f"__main__.{name}"}


def failing_solvers():
    model = spread(BOARD)
    for given, words in (
        ({"pc_type": "none", "ksp_max_it": 2}, "ksp_max_it 2.*DIVERGED_(ITS|MAX_IT)"),
        ({"pc_type": "jacobi", "ksp_type": "preonly"}, "preonly with jacobi.*backward error"),
        (in_python("Raises"), "no licence"),
        (in_python("ReturnsNaN"), "backward error of inf|DIVERGED_NAN"),
        ({"pc_type": "magic"}, "PETSc says.*magic"),
    ):
        with options(**given), pytest.raises(lsmor.ConvergenceError, match=words):
            lsmor.rational_krylov(model, points=[0])
    with pytest.raises(lsmor.SingularError, match="pole"):
        spread(lsmor.System(sp.diags_array(-np.arange(20.0)), np.ones(20), np.ones(20))).transfer(0)
    assert_transfer(model, BOARD, [0])


def bad_input():
    G, rows, other = BOARD, share(BOARD.order), share(BOARD.order, 1)
    A, E, B, model = mat(G.A, rows), mat(G.E, rows), vecs(G.B, rows), spread(BOARD)
    last = WORLD.rank == WORLD.size - 1
    unassembled = mat(G.A, rows)
    unassembled.setValue(rows.start, rows.start, -1.0)
    cases = {
        "A must be a Mat": lambda: from_petsc(G.A, B, B),
        r"C\[1\] must be a Vec": lambda: from_petsc(A, B, [B[0], np.ones(G.order)]),
        "use lsmor.System": lambda: from_petsc(G.A, G.B, G.C),
        "each need a Vec": lambda: from_petsc(A, [], B),
        "not assembled": lambda: from_petsc(unassembled, B, B),
        "destroyed": lambda: from_petsc(A, B, B, E=mat(G.E, rows).destroy()),
        "A has 500 rows": lambda: from_petsc(A, B, vecs(np.ones((90, 1)), share(90))),
        "D is": lambda: from_petsc(A, B, B, np.ones((3, 3))),
        "B has entries that are NaN": lambda: from_petsc(
            A, vecs(np.full((G.order, 1), np.nan if last else 1), rows), B
        ),
        "takes no blocks": lambda: lsmor.rational_krylov(model, 4, blocks=[250, 250]),
        "Leave solver out": lambda: lsmor.rational_krylov(model, 4, solver="amg"),
    }
    if WORLD.size > 1:
        cases |= {
            "rows of E are split differently": lambda: from_petsc(A, B, B, E=mat(G.E, other)),
            r"C\[0\] are split differently": lambda: from_petsc(A, B, vecs(G.B, other), E=E),
            "same ports": lambda: from_petsc(A, B, B[: 1 + last]),
            "same points": lambda: lsmor.rational_krylov(model, points=[1 + last]),
            "same arguments": lambda: lsmor.reduce(model, rtol=0.1 + last),
            "holds no rows": lambda: spread(lsmor.System(-1, 1, 1)),
        }
    if WORLD.size > 2 and (some := WORLD.Split(int(last))).size > 1:
        cases["lives on .* of the"] = lambda: from_petsc(None, PETSc.Vec().create(some), [])
    cases["B is zero"] = lambda: lsmor.reduce(spread(G.replace(B=0 * G.B)), rtol=0.1)
    for words, call in cases.items():
        with pytest.raises(lsmor.LsmorError, match=words):
            call()


def fail_on_last_rank(_):
    if WORLD.rank == WORLD.size - 1:
        raise ValueError("only here")


def an_error_reaches_all_ranks():
    model = spread(BOARD)
    with pytest.raises((ValueError, lsmor.LsmorError), match="only here"):
        lsmor.reduce(model, rtol=1e-3, progress=fail_on_last_rank)
    assert_transfer(model, BOARD, [0])


def one_rank_alone():
    if not WORLD.rank:
        A, comm = sp.csr_array(WIND.A), PETSc.COMM_SELF
        A = PETSc.Mat().createAIJ(A.shape, csr=(A.indptr, A.indices, A.data), comm=comm)
        b = PETSc.Vec().createWithArray(np.ones(WIND.order), comm=comm)
        G = lsmor.System(WIND.A, b.array, b.array)
        np.testing.assert_allclose(from_petsc(A, b, b).transfer([2j]), exact(G, [2j]))


def one_raises():
    lsmor.rational_krylov(spread(BOARD), points=[0, 1], progress=fail_on_last_rank)


def one_raises_inside_petsc():
    ranks._PATIENCE = 1.0
    with options(**in_python("RaisesOnLastRank")):
        spread(BOARD).transfer(0)


def one_raises_outside():
    model = spread(BOARD)
    fail_on_last_rank(None)
    model.transfer(0)


def one_exits():
    model = spread(BOARD)
    if WORLD.rank:
        sys.exit(1)
    model.transfer(0)


if __name__ == "__main__":
    warnings.simplefilter("error", lsmor.LsmorWarning)
    for name in sys.argv[1:]:
        globals()[name]()
    if not WORLD.rank:
        sys.stdout.write(f"done on {WORLD.size}\n")
