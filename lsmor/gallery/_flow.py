"""Linearised incompressible flow in a channel, by Taylor-Hood elements on rectangles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import Polynomial
from numpy.polynomial.legendre import leggauss

from lsmor.linalg.checks import as_count, as_positive
from lsmor.linalg.matrices import Array, Matrix
from lsmor.systems.system import System

# In heights of the channel. Forces and sensors are Gaussian patches around these points (x, y).
_LENGTH = 4
_FORCES = (0.6, 0.3), (1.0, 0.7)
_SENSORS = (1.5, 0.6), (2.2, 0.35), (3.0, 0.5)
_PATCH_RADIUS = 0.15


def channel_flow(size: int = 16, reynolds: float = 0.0, *, inflow: bool = False) -> System:
    """Small disturbances of the flow through a channel of height one and length four.

    The walls hold the fluid and the outlet is free. The states are the velocities and then the
    pressures, so the model has index two. Two inputs push the fluid across the channel, and three
    outputs measure that velocity further down.

    Parameters
    ----------
    size
        The number of elements across the channel. There are about 36 ``size``² states.
    reynolds
        Zero for Stokes flow of unit viscosity. Otherwise the Navier-Stokes equations are
        linearised about Poiseuille flow of this Reynolds number, by height and peak velocity.
    inflow
        Adds the peak velocity at the inlet as an input, and the mean pressure there as an output.
        That pressure accelerates the fluid, so the gain between the two grows like s.

    Returns
    -------
    System
        A sparse model with a singular E.

    Raises
    ------
    InputError
        If ``size`` is below two or ``reynolds`` is negative.

    Examples
    --------
    >>> channel_flow(4)
    System(order=533, inputs=2, outputs=3, sparse, with E)
    """
    size = as_count(size, "size", least=2)
    reynolds = as_positive(reynolds, "reynolds", or_zero=True)
    x, y = _Line(_LENGTH * size, _LENGTH), _Line(size, 1)
    mass, motion, divergence = _equations(x, y, reynolds)
    A = sp.block_array([[motion, divergence.T], [divergence, None]], format="csr")
    E = sp.block_diag([mass, mass, sp.csr_array((divergence.shape[0],) * 2)], format="csr")

    X, Y = (grid.ravel() for grid in np.meshgrid(x.nodes, y.nodes, indexing="ij"))
    nodes, n = len(X), A.shape[0]
    B, Ct = (np.zeros((n, len(centres))) for centres in (_FORCES, _SENSORS))
    for port, centres in ((B, _FORCES), (Ct, _SENSORS)):
        bumps = [np.exp(-((X - a) ** 2 + (Y - b) ** 2) / _PATCH_RADIUS**2) for a, b in centres]
        loads = mass @ np.column_stack(bumps)
        port[nodes : 2 * nodes] = loads / loads.sum(axis=0)

    held = np.zeros(n, bool)
    held[: 2 * nodes] = np.tile((X == 0) | (Y == 0) | (Y == 1), 2)
    if not inflow:
        return System(A[~held][:, ~held], B[~held], Ct[~held].T, E=E[~held][:, ~held])
    # As finite-element programs do it: the equation of each held velocity says what it is.
    profile, pressure = np.zeros((2, n, 1))
    profile[:nodes, 0] = (X == 0) * _poiseuille(Y)
    pressure[2 * nodes :][: size + 1, 0] = y.form(1, 1).sum(axis=1)
    free = sp.diags_array(1.0 * ~held)
    A, B = free @ A - sp.diags_array(1.0 * held), np.hstack([free @ B, profile])
    return System(A, B, np.hstack([Ct, pressure]).T, E=free @ E)


def _poiseuille(y: Array) -> Array:
    return np.asarray(4 * y * (1 - y))


def _equations(x: "_Line", y: "_Line", reynolds: float) -> tuple[Matrix, Matrix, Matrix]:
    """The mass of one component, the forces on both without the pressure, and the divergence."""
    Mx, My = x.form(2, 2), y.form(2, 2)
    motion = -sp.kron(x.form(2, 2, (1, 1)), My) - sp.kron(Mx, y.form(2, 2, (1, 1)))
    shear = None
    if reynolds:
        convection = sp.kron(x.form(2, 2, (0, 1)), y.form(2, 2, weight=_poiseuille))
        motion = motion / reynolds - convection
        shear = -sp.kron(Mx, y.form(2, 2, weight=lambda y: 4 - 8 * y))
    divergence = sp.hstack(
        [sp.kron(x.form(1, 2, (0, 1)), y.form(1, 2)), sp.kron(x.form(1, 2), y.form(1, 2, (0, 1)))]
    )
    return sp.kron(Mx, My), sp.block_array([[motion, shear], [None, motion]]), divergence


class _Line(NamedTuple):
    """Lagrange elements of equal size on an interval."""

    elements: int
    length: float

    @property
    def nodes(self) -> Array:
        """Those of the quadratic elements."""
        return np.linspace(0, self.length, 2 * self.elements + 1)

    def form(
        self,
        test: int,
        trial: int,
        derivatives: tuple[int, int] = (0, 0),
        weight: Callable[[Array], Array] = np.ones_like,
    ) -> Matrix:
        """The integrals of weight · φ · ψ, for functions of these degrees or their derivatives."""
        h = self.length / self.elements
        points, shares = leggauss(4)  # exact for two quadratics and a quadratic weight
        points = (points + 1) / 2
        starts = np.arange(self.elements)[:, None]
        left, right = (
            np.array([shape.deriv(order)(points) / h**order for shape in _shapes(degree)])
            for degree, order in zip((test, trial), derivatives, strict=True)
        )
        weights = weight(h * (starts + points)) * shares * h / 2
        local = np.einsum("eq,ijq->eij", weights, left[:, None] * right)
        local[np.abs(local) < 1e-13 * np.abs(local).max()] = 0  # these integrals vanish
        rows, columns = (degree * starts + np.arange(degree + 1) for degree in (test, trial))
        rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None])
        matrix = sp.csr_array((local.ravel(), (rows.ravel(), columns.ravel())))
        matrix.eliminate_zeros()
        return matrix


def _shapes(degree: int) -> list[Polynomial]:
    values = np.vander(np.linspace(0, 1, degree + 1), increasing=True)
    return [Polynomial(coefficients) for coefficients in np.linalg.inv(values).T]
