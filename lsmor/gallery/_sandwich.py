"""A plate with a viscoelastic core."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.gallery._solids import DENSITY, POISSON, YOUNG, elasticity, line
from lsmor.linalg.checks import as_count, as_positive
from lsmor.linalg.matrices import Matrix
from lsmor.systems.harmonic import HarmonicSystem

# The length and the width, and from below the thicknesses of plate, core and cover, in metres.
_SIDES, _LAYERS = (0.4, 0.2), (4e-3, 1e-3, 2e-3)
_CORE_POISSON, _CORE_DENSITY = 0.45, 1100.0
# A fractional Zener law for the core's modulus in Pa, whose loss factor peaks near one.
_CORE = "(3e6 + 3e9 * (1e-7 * s)**0.6) / (1 + (1e-7 * s)**0.6)"


def sandwich_plate(
    elements: Sequence[int] = (40, 20), *, loss_factor: float = 0.002
) -> HarmonicSystem:
    """A clamped steel plate, damped by a layer of rubber under a steel cover.

    The modulus and the loss factor of the rubber change with frequency. The input is a force at
    a free corner, and the outputs are the deflections there and in the middle. Each of the three
    layers is one trilinear hexahedron thick, numbered as in `elastic_block`.

    Parameters
    ----------
    elements
        Their number along the length and the width. The default gives 10,080 unknowns.
    loss_factor
        That of the steel.

    Returns
    -------
    HarmonicSystem

    Raises
    ------
    InputError
        If a number of elements is not positive, or the loss factor is negative.

    Examples
    --------
    >>> sandwich_plate((6, 2))
    HarmonicSystem(order=216, inputs=1, outputs=2, sparse)
    """
    if np.shape(elements) != (2,):
        raise InputError("Give two numbers for elements, along the length and the width.")
    nx, ny = (as_count(count, "Each of elements", least=1) for count in elements)
    loss_factor = as_positive(loss_factor, "loss_factor", or_zero=True)
    along = [[integral[1:, 1:] for integral in row] for row in line(nx, _SIDES[0])]

    def layer(k: int, *material: float) -> tuple[Matrix, Matrix]:
        nodes = sp.eye_array(2, len(_LAYERS) + 1, k=k)
        across = [[nodes.T @ integral @ nodes for integral in row] for row in line(1, _LAYERS[k])]
        return elasticity([along, line(ny, _SIDES[1]), across], *material)

    plate, cover = (layer(k, YOUNG, POISSON, DENSITY) for k in (0, 2))
    core = layer(1, 1.0, _CORE_POISSON, _CORE_DENSITY)
    # For the corner and the middle: the node along x, y and z, and the direction z.
    places = [nx - 1, (nx - 1) // 2], [0, ny // 2], [0, 0], [2, 2]
    rows = np.ravel_multi_index(places, (nx, ny + 1, len(_LAYERS) + 1, 3))
    C = sp.eye_array(core[0].shape[0], format="csr")[rows]
    Z = {
        f"1 + {loss_factor!r}j": plate[0] + cover[0],
        _CORE: core[0],
        "s**2": plate[1] + core[1] + cover[1],
    }
    return HarmonicSystem(Z, C[:1].T, C, input_names=["force"], output_names=["corner", "middle"])
