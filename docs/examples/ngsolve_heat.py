"""A steel plate from NGSolve, whose matrices go to lsmor as SciPy's."""

import ngsolve as ngs
import numpy as np
import scipy.sparse as sp
from netgen.occ import OCCGeometry, Rectangle, X

import lsmor

plate = Rectangle(0.1, 0.1).Face()
plate.edges.Min(X).name = "cold"
mesh = ngs.Mesh(OCCGeometry(plate, dim=2).GenerateMesh(maxh=0.0025))
space = ngs.H1(mesh, order=2, dirichlet="cold")
(u, v), free = space.TnT(), np.array(list(space.FreeDofs()))


def matrix(form):
    rows, columns, values = map(np.array, ngs.BilinearForm(form).Assemble().mat.COO())
    return sp.csr_array((values, (rows, columns)))[free][:, free]


def heater(centre):
    spot = ngs.exp(-((ngs.x - centre) ** 2 + (ngs.y - 0.05) ** 2) / 0.01**2)
    load = ngs.LinearForm(spot / ngs.Integrate(spot, mesh) * v * ngs.dx).Assemble()
    return load.vec.FV().NumPy()[free]


K, E = matrix(45 * ngs.grad(u) * ngs.grad(v) * ngs.dx), matrix(3.6e6 * u * v * ngs.dx)
B = np.column_stack([heater(0.03), heater(0.08)])

model = lsmor.System(-K, B, B.T, E=E)  # W/m in, mean temperature of each heater out
red = lsmor.reduce(model, rtol=1e-4, field=True)

steady = ngs.GridFunction(space)
steady.vec.FV().NumPy()[free] = red.field(0).real @ [1000, 500]
print(red)
