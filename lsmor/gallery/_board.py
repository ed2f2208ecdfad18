"""A circuit board with chips: several materials, flat cells and many heat sources."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.linalg.checks import as_count, as_positive
from lsmor.systems.system import System

# In metres.
_SIDE, _THICKNESS = 0.1, 0.01
# Resin, copper and silicon, in W/(m K) and J/(m³ K).
_CONDUCTIVITIES, _CAPACITIES = np.array([0.3, 390.0, 130.0]), np.array([1.8e6, 3.45e6, 1.63e6])


def board(
    size: int = 50, chips: int = 4, layers: int = 20, films: Sequence[float] = (50.0, 10.0)
) -> System:
    """A block of resin, 100 × 100 × 10 mm, with two copper planes and silicon chips on top.

    The model is in finite volumes. Each chip has its power in W as an input, and its mean rise in
    temperature in K as an output. Cell (i, j, k), with k counted upwards, is state
    (i · size + j) · layers + k.

    Parameters
    ----------
    size
        The cells along each edge. There are size² · layers states.
    chips
        How many there are. They lie on a square grid, and each is about half as wide as its square.
    layers
        The cells through the thickness.
    films
        The film coefficients of the top and of the bottom face, in W/(m² K). A is affine in them.

    Returns
    -------
    System

    Examples
    --------
    >>> board(10, layers=5)
    System(order=500, inputs=4, outputs=4, sparse, with E)
    """
    size, layers = as_count(size, "size", least=1), as_count(layers, "layers", least=4)
    across = math.isqrt(as_count(chips, "chips", least=1) - 1) + 1
    if across > size:
        raise InputError(f"{chips} chips need a size of at least {across}, one cell for each.")
    if np.shape(films) != (2,):
        raise InputError(f"films must be two numbers, for the top and the bottom, not {films!r}.")
    top, bottom = (as_positive(film, "Each of films", or_zero=True) for film in films)
    cells = np.arange(size * size * layers).reshape(size, size, layers)
    width, depth = max(size // (2 * across), 1), max(layers // 10, 1)
    starts = (np.arange(across) + 0.5) * size / across - width / 2
    spans = [slice(int(start), int(start) + width) for start in starts]
    dies = [cells[spans[k // across], spans[k % across], -depth:].ravel() for k in range(chips)]
    material = np.zeros(cells.shape, int)
    material[:, :, [layers // 4, 3 * layers // 4 - 1]] = 1
    material.ravel()[np.concatenate(dies)] = 2

    steps = np.array([_SIDE / size, _SIDE / size, _THICKNESS / layers])
    volume, resistivity = steps.prod(), 1 / _CONDUCTIVITIES[material.ravel()]
    links = sp.csr_array((cells.size, cells.size))
    for axis, step in enumerate(steps):
        i, j = (np.delete(cells, end, axis).ravel() for end in (-1, 0))
        conductance = 2 * volume / step**2 / (resistivity[i] + resistivity[j])
        links += sp.csr_array((conductance, (i, j)), shape=links.shape)
    links += links.T
    cooling = np.zeros(cells.shape)
    cooling[:, :, -1], cooling[:, :, 0] = top * steps[0] ** 2, bottom * steps[0] ** 2
    A = links - sp.diags_array(links.sum(axis=1) + cooling.ravel())
    rows, columns = np.concatenate(dies), np.repeat(np.arange(chips), len(dies[0]))
    B = sp.csr_array((np.full(len(rows), 1 / len(dies[0])), (rows, columns)), (cells.size, chips))
    return System(A, B, B.T, E=sp.diags_array(volume * _CAPACITIES[material.ravel()]))
