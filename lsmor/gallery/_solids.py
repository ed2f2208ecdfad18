"""Finite-element models of elastic solids."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.linalg.checks import as_count, as_positive
from lsmor.linalg.matrices import Matrix
from lsmor.systems.second_order import SecondOrderSystem

# Steel, in SI units.
YOUNG, POISSON, DENSITY = 2.1e11, 0.3, 7850.0
# Each port is a point of the top face, as shares of the length and the width, and a direction.
_FORCES = ((1.0, 0.0, 2), (0.6, 1.0, 1))
_SENSORS = ((1.0, 1.0, 2), (0.45, 0.3, 2), (0.8, 0.0, 1))


def elastic_block(
    elements: Sequence[int] = (40, 12, 3),
    dimensions: Sequence[float] = (1.0, 0.3, 0.03),
    *,
    free: bool = False,
    rayleigh: Sequence[float] = (2.0, 2e-7),
) -> SecondOrderSystem:
    """A steel block of trilinear hexahedra, with two point forces and three displacement sensors.

    The default is a cantilever plate of 6,240 unknowns. Unknown 3k + d is the displacement of node
    k in direction d, and the nodes are numbered with z running fastest and x slowest.

    Parameters
    ----------
    elements
        Their number along x, y and z.
    dimensions
        The lengths in metres. A square cross-section gives double modes.
    free
        Whether the block floats. Otherwise its face x = 0 is clamped.
    rayleigh
        α and β of the damping αM + βK.

    Returns
    -------
    SecondOrderSystem

    Raises
    ------
    InputError
        If a size is not positive, or a coefficient is negative.

    Examples
    --------
    >>> elastic_block((4, 2, 1), free=True).degrees_of_freedom
    90
    """
    if (np.shape(elements), np.shape(dimensions), np.shape(rayleigh)) != ((3,), (3,), (2,)):
        raise InputError(
            "Give three numbers each for elements and dimensions, and two for rayleigh."
        )
    counts = [as_count(count, "Each of elements", least=1) for count in elements]
    lengths = [as_positive(length, "Each of dimensions") for length in dimensions]
    alpha, beta = (as_positive(value, "Each of rayleigh", or_zero=True) for value in rayleigh)
    lines = [line(count, length) for count, length in zip(counts, lengths, strict=True)]
    first = 0 if free else 1  # clamping removes the nodes at x = 0
    lines[0] = [[integral[first:, first:] for integral in row] for row in lines[0]]
    K, M = elasticity(lines)

    def points(ports: Sequence[tuple[float, float, int]]) -> Matrix:
        nodes = [
            (max(round(x * counts[0]) - first, 0), round(y * counts[1]), counts[2], d)
            for x, y, d in ports
        ]
        shape = (counts[0] + 1 - first, counts[1] + 1, counts[2] + 1, 3)
        rows = np.ravel_multi_index(tuple(np.transpose(nodes)), shape)
        return sp.eye_array(K.shape[0], format="csr")[rows]

    return SecondOrderSystem(M, alpha * M + beta * K, K, points(_FORCES).T, points(_SENSORS))


def line(count: int, length: float) -> list[list[Matrix]]:
    """Entry [a][b] holds ∫ φᵢ⁽ᵃ⁾ φⱼ⁽ᵇ⁾ for hat functions on a line, and their first derivatives."""
    h = length / count
    left, right = sp.eye_array(count, count + 1), sp.eye_array(count, count + 1, k=1)
    mean, slope = (left + right) / 2, (right - left) / h
    stiffness, mixed = h * slope.T @ slope, h * slope.T @ mean
    mass = h * mean.T @ mean + h**2 / 12 * stiffness
    return [[sp.csr_array(A) for A in row] for row in ((mass, mixed.T), (mixed, stiffness))]


def elasticity(
    lines: list[list[list[Matrix]]],
    young: float = YOUNG,
    poisson: float = POISSON,
    density: float = DENSITY,
) -> tuple[Matrix, Matrix]:
    """K and M. On a tensor mesh each integral is a Kronecker product of those on the lines."""
    mu = young / (2 * (1 + poisson))
    lam = 2 * mu * poisson / (1 - 2 * poisson)

    def integral(i: int | None, j: int | None) -> Matrix:
        """∫ ∂ᵢφ ∂ⱼψ, where None stands for no derivative."""
        factors = (each[axis == i][axis == j] for axis, each in enumerate(lines))
        return reduce(lambda A, B: sp.kron(A, B, format="csr"), factors)

    def block(i: int, j: int) -> Matrix:
        coupling = lam * integral(i, j) + mu * integral(j, i)
        return coupling + laplacian if i == j else coupling

    laplacian = mu * sum(integral(i, i) for i in range(3))
    K = sp.block_array([[block(i, j) for j in range(3)] for i in range(3)], format="csr")
    by_node = np.arange(K.shape[0]).reshape(3, -1).T.ravel()
    return K[by_node][:, by_node], density * sp.kron(integral(None, None), sp.eye_array(3), "csr")
