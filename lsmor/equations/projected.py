"""A large pencil seen on a few columns, from which the iterations choose their shifts."""

import numpy as np

from lsmor.linalg.matrices import UNDERFLOW, Array
from lsmor.linalg.tall import inner
from lsmor.pencils.pencil import Pencil

# The most recent columns to project on. The cost grows as their square, and more gain little.
WIDEST_PROJECTION = 150
# Eigenvalues of the Gram matrix below this share of the largest are mostly rounding.
_DEPENDENT = 1e-13


class ProjectedOperator:
    """``matrix`` is A E⁻¹ in the orthonormal columns of E · basis · ``weights``.

    Orthonormalising through the Gram matrix is fast, and accurate enough for shifts.
    """

    def __init__(self, pencil: Pencil, basis: Array, trans: bool) -> None:
        self._image = pencil.apply_E(basis, trans)
        gram = inner(self._image, self._image)
        lengths = np.sqrt(np.maximum(gram.diagonal(), UNDERFLOW))
        squares, axes = np.linalg.eigh(gram / lengths / lengths[:, None])
        clear = squares > _DEPENDENT * squares[-1]
        self.weights: Array = axes[:, clear] / np.sqrt(squares[clear]) / lengths[:, None]
        self._mapped = pencil.apply_A(basis, trans)
        self.matrix: Array = self.coordinates(self._mapped) @ self.weights

    def coordinates(self, W: Array) -> Array:
        return np.asarray(self.weights.T @ inner(self._image, W))

    def vectors(self, coordinates: Array) -> Array:
        return np.asarray(self._image @ (self.weights @ coordinates))

    def modes(self, W: Array) -> tuple[Array, Array, Array]:
        """The Ritz values, their vectors as weights of the basis, and W's squared share of each.

        The modes are treated as orthogonal. Their true overlap is mostly noise from spurious Ritz
        values, and following it takes five times the steps on lightly damped models.
        """
        values, modes = np.linalg.eig(self.matrix)
        shares = np.linalg.lstsq(modes, self.coordinates(W))[0]
        return values.astype(complex), self.weights @ modes, np.sum(np.abs(shares) ** 2, axis=1)

    def residuals(self, values: Array, vectors: Array) -> Array:
        """The residual of each Ritz pair, in the units of a pole."""
        lengths = np.sum(vectors.conj() * (self._mapped.T @ self._mapped @ vectors), axis=0).real
        return np.asarray(np.sqrt(np.maximum(lengths - np.abs(values) ** 2, 0)))


def batch_size(steps: int) -> int:
    """How many shifts RADI and factored ADI take from one projection after so many steps.

    Later projections are wider and cost more, so each serves for more shifts.
    """
    return 1 + min(steps // 10, 20)


def real_basis(V: Array, shift: complex) -> tuple[Array, Array]:
    """A real basis of V and its conjugate, and the 1×1 or 2×2 matrix that the shift becomes."""
    if not shift.imag:
        return V.real, np.array([[shift.real]])
    # The imaginary part vanishes with that of the shift, so it is scaled up.
    a, b, size = shift.real, shift.imag, abs(shift)
    return np.hstack([V.real, V.imag * (size / b)]), np.array([[a, size], [-b * b / size, a]])
