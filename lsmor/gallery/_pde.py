"""Finite-difference models of heat and transport on the unit square and cube."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.linalg.checks import as_count, as_matrix
from lsmor.linalg.matrices import Array
from lsmor.systems.system import System

# The side of a heated or measured box. Its centre keeps this distance from the boundary too.
_PATCH_WIDTH = 0.15


def heat_2d(size: int = 100, inputs: int = 4, outputs: int = 4) -> System:
    """∂T/∂t = ΔT + sources on the unit square, with T = 0 around it, in finite differences.

    Parameters
    ----------
    size
        The number of interior points along each side.
    inputs, outputs
        Each input heats one small patch with unit power, and each output is the mean temperature
        of another. The patches are scattered in a fixed way that does not depend on ``size``.

    Returns
    -------
    System
        Of order ``size``², with a sparse, symmetric and stable A.

    Examples
    --------
    The slowest pole tends to −2π².

    >>> slowest = np.linalg.eigvalsh(heat_2d(12).A.toarray()).max()
    >>> round(float(slowest / np.pi**2), 1)
    -2.0
    """
    return _transport(size, (0.0, 0.0), inputs, outputs)


def heat_3d(size: int = 20, inputs: int = 4, outputs: int = 4) -> System:
    """∂T/∂t = ΔT + sources on the unit cube, with T = 0 around it, in finite differences.

    Parameters
    ----------
    size, inputs, outputs
        As in `heat_2d`.

    Returns
    -------
    System
        Of order ``size``³, with a sparse, symmetric and stable A.

    Examples
    --------
    The slowest pole tends to −3π².

    >>> slowest = np.linalg.eigvalsh(heat_3d(7).A.toarray()).max()
    >>> round(float(slowest / np.pi**2), 1)
    -3.0
    """
    return _transport(size, (0.0, 0.0, 0.0), inputs, outputs)


def convection_diffusion(
    size: int = 100, inputs: int = 2, outputs: int = 2, wind: Sequence[float] = (100.0, 30.0)
) -> System:
    """∂T/∂t = ΔT − wind · ∇T + sources on the unit square, in central differences.

    Parameters
    ----------
    size, inputs, outputs
        As in `heat_2d`.
    wind
        The two components of a uniform velocity.

    Returns
    -------
    System
        Of order ``size``², with a sparse and stable A that is not symmetric.

    Examples
    --------
    The wind adds a skew-symmetric part to `heat_2d`.

    >>> A = convection_diffusion(5).A.toarray()
    >>> np.allclose((A + A.T) / 2, heat_2d(5).A.toarray()), np.allclose(A, A.T)
    (True, False)
    """
    speeds = as_matrix(wind, "wind").ravel()
    if len(speeds) != 2:
        raise InputError(f"wind needs two components, not {len(speeds)}.")
    return _transport(size, tuple(speeds), inputs, outputs)


def _transport(size: int, wind: tuple[float, ...], inputs: int, outputs: int) -> System:
    size = as_count(size, "size", least=1)
    inputs, outputs = as_count(inputs, "inputs", least=1), as_count(outputs, "outputs", least=1)
    h, dimension = 1 / (size + 1), len(wind)
    lines = [
        (1 / h**2 + speed / (2 * h)) * sp.eye_array(size, k=-1)
        - 2 / h**2 * sp.eye_array(size)
        + (1 / h**2 - speed / (2 * h)) * sp.eye_array(size, k=1)
        for speed in wind
    ]
    A = reduce(sp.kronsum, lines)
    # Inputs take the even centres and outputs the odd ones, so adding an input moves no output.
    B = np.column_stack([_patch(size, dimension, 2 * k) for k in range(inputs)]) / h**dimension
    C = np.vstack([_patch(size, dimension, 2 * k + 1) for k in range(outputs)])
    return System(A, B, C)


def _patch(size: int, dimension: int, index: int) -> Array:
    """Weights with sum one on the grid points of a box, placed by a Kronecker sequence."""
    centre = 0.15 + 0.7 * ((index + 1) * np.sqrt([2.0, 3.0, 5.0][:dimension]) % 1)
    grid = np.arange(1, size + 1) / (size + 1)
    half_width = _PATCH_WIDTH / 2
    edges = [np.abs(grid - c) <= max(half_width, np.abs(grid - c).min()) for c in centre[::-1]]
    inside = reduce(np.kron, edges).astype(float)
    return np.asarray(inside / inside.sum())
