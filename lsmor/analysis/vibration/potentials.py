"""The part of the electric potentials that the inputs set directly, as an electrode does."""

import numpy as np
import scipy.sparse as sp

from lsmor.analysis.vibration.fields import Fields, Kind
from lsmor.linalg.matrices import Array, dense
from lsmor.pencils.factory import factored
from lsmor.policy import AUTO
from lsmor.systems.second_order import SecondOrderSystem

# A shape's potentials either follow from its displacements, to the accuracy of the reduction, or
# differ from those by their own size. This share lies between.
_INDEPENDENT = 0.1


def direct_potentials(system: SecondOrderSystem, shapes: Array) -> Array | None:
    """F with q ≈ ``shapes`` qᵣ + F u. None if it is zero, or the shapes hold that part."""
    loaded = abs(system.Bf).sum(axis=1) > 0
    if not (loaded & (system.M.diagonal() == 0)).any() or not (fields := Fields.of(system)):
        return None
    rows = np.flatnonzero(fields.kinds[fields.acts_on][fields.labels] == Kind.POTENTIAL)
    equations = sp.diags_array(fields.weights[rows]) @ sp.csr_array(system.K)[rows]
    if not loaded[rows].any():
        return None
    loads = fields.weights[rows, None] * dense(system.Bf[rows])
    solved = factored(equations[:, rows], AUTO).solve(np.hstack([loads, equations @ shapes]))
    states, missed = np.hsplit(solved, [system.inputs])
    if np.any(np.abs(missed).max(axis=0) > _INDEPENDENT * np.abs(shapes[rows]).max(axis=0)):
        return None
    direct = np.zeros(system.Bf.shape)
    direct[rows] = states
    return direct
