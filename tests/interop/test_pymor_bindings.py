"""Heat models of NGSolve and FEniCSx, which hand over their matrices."""

import numpy as np
import pytest
import scipy.sparse as sp
from pymor import basic as pm
from pymor.algorithms.timestepping import ImplicitMidpointTimeStepper

import lsmor
from lsmor.interop import BTReductor, Reductor, from_pymor, pymor_shifted_solver


def by_ngsolve(symmetric_storage=False):
    """The two terms of the stiffness, the mass and the load, and what SciPy has of them."""
    ngs = pytest.importorskip("ngsolve")
    from netgen.geom2d import unit_square
    from pymor.bindings.ngsolve import NGSolveMatrixOperator, NGSolveVectorSpace

    V = ngs.H1(ngs.Mesh(unit_square.GenerateMesh(maxh=0.12)), order=2, dirichlet="left|top")
    (u, v), space, free = V.TnT(), NGSolveVectorSpace(V), np.array(list(V.FreeDofs()))
    forms = [k * ngs.grad(u) * ngs.grad(v) for k in (ngs.x, 1 - ngs.x)] + [u * v]
    flags = {"symmetric": True, "symmetric_storage": True} if symmetric_storage else {}
    operators, matrices = [], []
    for form in forms:
        operators.append(
            NGSolveMatrixOperator(
                ngs.BilinearForm(form * ngs.dx, **flags).Assemble().mat, space, space
            )
        )
        rows, columns, values = map(np.array, ngs.BilinearForm(form * ngs.dx).Assemble().mat.COO())
        matrices.append(sp.csr_array((values, (rows, columns)))[free][:, free])
    load = ngs.LinearForm(v * ngs.dx).Assemble().vec.FV().NumPy().copy()
    return operators, space.from_numpy(load), matrices, load[free]


def by_fenicsx():
    dolfinx = pytest.importorskip("dolfinx")
    import ufl
    from dolfinx.fem import petsc
    from mpi4py import MPI
    from pymor.bindings.fenicsx import FenicsxMatrixOperator

    fem, mesh = dolfinx.fem, dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 16, 16)
    V = fem.functionspace(mesh, ("Lagrange", 1))
    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(mesh)
    fixed = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    forms = [k * ufl.inner(ufl.grad(u), ufl.grad(v)) for k in (x[0], 1 - x[0])] + [u * v]
    bcs, operators, matrices = [fem.dirichletbc(0.0, fixed, V)], [], []
    for form in forms:
        (matrix := petsc.assemble_matrix(fem.form(form * ufl.dx), bcs=bcs)).assemble()
        operators.append(FenicsxMatrixOperator(matrix, V, V))
        matrices.append(fem.assemble_matrix(fem.form(form * ufl.dx), bcs=bcs).to_scipy().copy())
    load = fem.assemble_vector(fem.form(v * ufl.dx)).array.copy()
    load[fixed] = 0
    return operators, operators[0].source.from_numpy(load), matrices, load


ASSEMBLERS = {"ngsolve": by_ngsolve, "triangle": lambda: by_ngsolve(True), "fenicsx": by_fenicsx}


@pytest.mark.parametrize("assembler", ASSEMBLERS)
def test_a_model_gives_what_its_matrices_give(assembler):
    (K1, K2, M), load, (k1, k2, m), b = ASSEMBLERS[assembler]()
    B = pm.VectorOperator(load)
    fom, plain = pm.LTIModel(-K1 - 3 * K2, B, B.H, E=M), lsmor.System(-k1 - 3 * k2, b, b, E=m)
    assert sp.issparse(from_pymor(fom).A)
    ours, expected = BTReductor(fom).reduce(4), lsmor.reduce(plain, 4).rom
    np.testing.assert_allclose(ours.transfer_function.eval_tf(2j), expected.transfer(2j))
    fast = fom.with_(shifted_system_solver=pymor_shifted_solver())
    np.testing.assert_allclose(fast.transfer_function.eval_tf(2j), plain.transfer(2j))


@pytest.mark.parametrize("assembler", ["ngsolve", "fenicsx"])
def test_fields_agree_with_the_solves_of_the_binding(assembler):
    (K1, K2, M), load, *_ = ASSEMBLERS[assembler]()
    operator = pm.LincombOperator([K1, K2], [1.0, pm.ProjectionParameterFunctional("k")])
    steady, stepper = pm.StationaryModel(operator, load), ImplicitMidpointTimeStepper(8)
    start = steady.solve(5.0)
    for fom in (steady, pm.InstationaryModel(1.0, start, operator, load, M, stepper)):
        reductor = Reductor(fom, ranges=(0.1, 10), product=M)
        rom, exact = reductor.reduce(rtol=1e-5), fom.solve(0.7)
        errors = (exact - reductor.reconstruct(rom.solve(0.7))).norm(M)
        assert errors.max() <= 1e-5 * exact.norm(M).max()
        assert np.all(errors <= rom.estimate_error(0.7))
