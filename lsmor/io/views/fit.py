"""Whether a mesh is numbered as a model is. If so, the matrix couples only neighbours."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.io.views.mesh import Mesh
from lsmor.linalg.matrices import Array, Matrix, split_low_rank
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System

# The test samples this many rows, since a wrong numbering shows in nearly all of them.
_SAMPLED = 1000
# The largest share of the coupling that may reach beyond neighbours, as ties, radiation and wide
# stencils do. A larger one admits more of those, and also more wrong meshes.
_FAR = 0.3


def couplings(model: Any, size: int) -> Matrix | None:
    """The magnitudes of the stiffness or the conductance, if the model has entries."""
    if isinstance(model, SecondOrderSystem):
        return abs(sp.csr_array(model.K))
    if isinstance(model, ParametricSystem):
        A = model.A.at(model.ranges.centre)
    elif isinstance(model, System):
        A = model.A
    else:
        return None
    # In the first-order form of a structure, K is the lower left block.
    return abs(sp.csr_array(split_low_rank(A)[0])[-size:, :size])


def joins_neighbours(A: Matrix | None, places: Array, mesh: Mesh, on_cells: bool = False) -> bool:
    """``places`` are the point or the cell of each row, or −1 for none."""
    if A is None:
        return True
    rows = np.random.default_rng(0).permutation(np.flatnonzero(places >= 0))[:_SAMPLED]
    entries = sp.coo_array(A[rows])
    here, there = places[rows[entries.row]], places[entries.col]
    apart = (there >= 0) & (there != here) & (entries.data > 0)
    if not apart.any():
        return True
    touching = mesh.incidence if on_cells else mesh.incidence.T.tocsr()
    is_far = touching[here[apart]].multiply(touching[there[apart]]).sum(axis=1) == 0
    row, sizes = entries.row[apart], entries.data[apart]
    shares = sizes / np.bincount(row, sizes)[row]
    return bool(shares[is_far].sum() <= _FAR * shares.sum())


def misnumbered(mesh: Mesh) -> InputError:
    return InputError(
        f"{mesh.name} does not fit the model, which couples unknowns that are no neighbours there. "
        "It is another mesh, or is numbered in another order than the one that was assembled."
    )
