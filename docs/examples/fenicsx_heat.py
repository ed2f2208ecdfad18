"""A steel block from FEniCSx, reduced without bringing its rows together.

mpiexec -n 4 python fenicsx_heat.py
"""

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from mpi4py import MPI
from petsc4py import PETSc

import lsmor

block = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [0.1, 0.1, 0.02]], [24, 24, 8])
space = fem.functionspace(block, ("Lagrange", 1))
u, v, x = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.SpatialCoordinate(block)
left = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
cold = fem.dirichletbc(0.0, left, space)


def matrix(form):
    M = assemble_matrix(fem.form(form), bcs=[cold])
    M.assemble()
    return M


def heater(centre):
    spot = ufl.exp(-((x[0] - centre) ** 2 + (x[1] - 0.05) ** 2) / 0.01**2)
    b = assemble_vector(fem.form(spot * v * ufl.dx))
    b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
    cold.set(b.array_w)
    b.scale(1 / b.sum())  # one watt
    return b


K = matrix(45 * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx + 20 * u * v * ufl.ds)
E = matrix(3.6e6 * u * v * ufl.dx)
B = [heater(0.03), heater(0.08)]

model = lsmor.interop.from_petsc(-K, B, B, E=E)  # power in, mean temperature of each heater out
red = lsmor.reduce(model, rtol=1e-4, field=True)

steady = fem.Function(space)
steady.x.petsc_vec.array_w[:] = red.field(0).real @ [10, 5]  # this rank's rows
steady.x.scatter_forward()
if MPI.COMM_WORLD.rank == 0:
    print(red)
