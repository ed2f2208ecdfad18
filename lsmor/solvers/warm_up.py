"""Call the kernels that follow a multifrontal factorisation, so that they are compiled.

A second process runs this while the first compiles the ordering and the factorisation.
"""

import numpy as np
import scipy.sparse as sp

from lsmor.linalg import kernels
from lsmor.linalg.columns import Columns
from lsmor.linalg.forms import bilinear_forms
from lsmor.solvers.fronts import Fronts
from lsmor.solvers.panel_solves import solve_panels


def call_kernels() -> None:
    """With the identity, in the order in which ADI needs them."""
    n = 8
    steps, ones, X = np.arange(n + 1), np.ones(n), np.ones((n, 4))
    fronts = Fronts(steps[:-1], steps, np.full(n, -1), steps, np.arange(n, dtype=np.uint32), steps)
    solve_panels(fronts, ones, ones, ones, X)
    indptr, indices, values = identity = kernels.kernel_rows(sp.eye_array(n, format="csr"))
    kernels.backward_error(indptr, indices, values.__getitem__, X, X)
    kernels.update_residual(*identity, 1.0, X, X.copy())
    columns = Columns(n)
    for block in (X, X[:, :2]):
        columns.append(block)
    bilinear_forms([identity], columns, columns)


if __name__ == "__main__":
    call_kernels()
