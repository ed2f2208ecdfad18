"""Grow an orthonormal basis, and project on it."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.linalg.orthonormal import new_directions, real_span
from lsmor.linalg.partition import WHOLE, Partition
from lsmor.pencils.pencil import Pencil

# M X, or Mᵀ X if the second argument is true.
Operator = Callable[[Array, bool], Array]


class Basis:
    """An orthonormal ``V`` that only gains columns, and ``matrices``: Vᵀ M V for each operator.

    A ``real`` basis takes a complex vector as its two parts, and so spans its conjugate too.
    """

    def __init__(
        self,
        V: Array,
        operators: Sequence[Operator] = (),
        real: bool = True,
        rows: Partition = WHOLE,
    ) -> None:
        assert not (operators and rows.spread)
        self._rows = rows
        self.V, self._room, self._operators, self._real = V, V, operators, real
        self.matrices = [V.T @ apply(V, False) if V.size else V.T @ V for apply in operators]

    @property
    def width(self) -> int:
        return int(self.V.shape[1])

    def extend(self, X: Array) -> Array:
        """Span X as well. Returns the new columns of V."""
        X = new_directions(self.V, real_span(X) if self._real else X, rows=self._rows)
        if X.size:
            self._append(X)
            self.matrices = self._bordered(X) if self._operators else []
        return X

    def _append(self, X: Array) -> None:
        """V is the front of a wider array, whose other columns take no memory until written."""
        width, dtype = self.width + X.shape[1], np.result_type(self.V, X)
        if width > self._room.shape[1] or dtype != self._room.dtype:
            self._room = np.empty((len(X), width + width // 2), dtype, "F")
            self._room[:, : self.width] = self.V
        self._room[:, self.width : width] = X
        self.V = self._room[:, :width]

    def _bordered(self, X: Array) -> list[Array]:
        """The matrices with rows and columns for X, from one pass over V for all of them."""
        images = [apply(X, trans) for apply in self._operators for trans in (False, True)]
        borders = np.hsplit(self.V.T @ np.hstack(images), len(images))
        return list(map(bordered, self.matrices, borders[::2], borders[1::2]))


def bordered(M: Array, columns: Array, rows: Array) -> Array:
    """Vᵀ M V after V has gained X, from the ``columns`` Vᵀ M X and the ``rows`` Vᵀ Mᵀ X."""
    return np.hstack([np.vstack([M, rows[: len(M)].T]), columns])


class Galerkin(Basis):
    """A pencil on a basis, which is empty unless ``V`` is given."""

    def __init__(self, pencil: Pencil, V: Array | None = None) -> None:
        V = np.zeros((pencil.n, 0)) if V is None else V
        super().__init__(V, (pencil.apply_A, pencil.apply_E))

    @property
    def A(self) -> Array:
        return self.matrices[0]

    @property
    def E(self) -> Array:
        return self.matrices[1]


def extended(V: Array, X: Array, rows: Partition = WHOLE) -> Array:
    """A wider copy of the real orthonormal V, for a caller that may take the step back."""
    basis = Basis(V, rows=rows)
    basis.extend(X)
    return basis.V


def rational_arnoldi(
    basis: Basis, start: Array, steps: Iterable[Callable[[Array], Array]]
) -> Iterator[Array]:
    """Extend the basis by ``start``, and then by what each step makes of the newest columns.

    With steps X ↦ (σE − A)⁻¹E X it spans a rational Krylov space. Yields the new columns of each
    step, of which there are none once the space is invariant.
    """
    yield (new := basis.extend(start))
    for step in steps:
        if new.size:
            new = basis.extend(step(new))
        yield new


def shift_invert(pencil: Pencil, shift: complex, trans: bool = False) -> Callable[[Array], Array]:
    """X ↦ (σE − A)⁻¹E X, or X ↦ E⁻¹A X at infinity. It keeps its factor."""
    factor = pencil.factor(shift)
    apply = pencil.apply_A if np.isinf(shift) else pencil.apply_E
    return lambda X: factor.solve(apply(X, trans), trans)
