"""A pair of block-diagonal projection bases, and the reduced model that they give."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import Array, dense, is_symmetric
from lsmor.linalg.partition import WHOLE, Partition
from lsmor.pencils.projection import extended
from lsmor.realization.realize import Realization
from lsmor.systems.system import System

# Up to this condition the reduced E is turned into the identity.
_BENIGN_CONDITION = 1e6
# Rounding leaves the projection of a symmetric matrix within this of symmetric.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Subspaces:
    """Orthonormal bases for each block of states. ``left`` is None in a one-sided projection.

    To split a basis by rows only enlarges its span, so moments still match (Vandendorpe and Van
    Dooren, "Model reduction of interconnected systems").
    """

    right: tuple[Array, ...]
    left: tuple[Array, ...] | None
    rows: Partition = WHOLE

    @classmethod
    def empty(
        cls, blocks: tuple[int, ...], two_sided: bool, rows: Partition = WHOLE
    ) -> "Subspaces":
        nothing = tuple(np.zeros((size, 0)) for size in blocks)
        return cls(nothing, nothing if two_sided else None, rows)

    @property
    def sizes(self) -> tuple[int, ...]:
        pairs = zip(self.right, self.left or self.right, strict=True)
        return tuple(max(V.shape[1], W.shape[1]) for V, W in pairs)

    @property
    def order(self) -> int:
        return sum(self.sizes)

    def spanning(self, X: Array | None, Y: Array | None) -> "Subspaces":
        """Larger bases, V with X and W with Y. A one-sided basis takes whichever is given."""
        if self.left is None:
            return replace(self, right=self._grown(self._grown(self.right, X), Y))
        return replace(self, right=self._grown(self.right, X), left=self._grown(self.left, Y))

    def _grown(self, bases: tuple[Array, ...], X: Array | None) -> tuple[Array, ...]:
        if X is None:
            return bases
        parts = np.split(X, np.cumsum([len(basis) for basis in bases])[:-1])
        return tuple(extended(V, part, self.rows) for V, part in zip(bases, parts, strict=True))

    def bases(self) -> tuple[Array, Array]:
        """V and W, of the same width in each block."""
        if self.left is None:
            V = la.block_diag(*self.right)
            return V, V
        pairs = list(zip(self.right, self.left, strict=True))
        return (
            la.block_diag(*(_padded(V, W, self.rows) for V, W in pairs)),
            la.block_diag(*(_padded(W, V, self.rows) for V, W in pairs)),
        )

    def normalized_bases(self, model: Realization) -> tuple[Array, Array, bool]:
        """V, W and whether Wᵀ E V = I, which holds unless it would cost structure or accuracy."""
        V, W = self.bases()
        E = self.rows.sum(W.T @ model.pencil.apply_E(V))
        parts = [slice(*ends) for ends in pairwise(np.cumsum([0, *self.sizes])) if np.ptp(ends)]
        blocks = [E[part, part] for part in parts]
        if not blocks:
            return V, W, True
        if np.count_nonzero(E) > sum(map(np.count_nonzero, blocks)):  # E couples the blocks
            return V, W, False
        if not all(np.linalg.cond(block) < _BENIGN_CONDITION for block in blocks):
            return V, W, False
        if self.left is None and is_symmetric(E, _ROUNDING):
            if not all(la.eigvalsh(block)[0] > 0 for block in blocks):
                return V, W, False
            V = V @ la.block_diag(*(np.linalg.inv(la.cholesky(block)) for block in blocks))
            return V, V, True
        return V, W @ la.block_diag(*map(np.linalg.inv, blocks)).T, True


def project(model: Realization, V: Array, W: Array, unit_E: bool = False) -> System:
    """(Wᵀ A V, Wᵀ B, C V, D, Wᵀ E V), exactly symmetric if the pencil is and W is V."""
    pencil = model.pencil
    A, E = (pencil.partition.sum(W.T @ apply(V)) for apply in (pencil.apply_A, pencil.apply_E))
    if W is V and pencil.symmetric:
        A = (A + A.T) / 2
    if W is V and is_symmetric(E, _ROUNDING):
        E = (E + E.T) / 2
    B, C = dense(model.B.T @ W).T, dense(model.C @ V)
    return System(A, B, C, model.D, None if unit_E else E, model.system.dt)


def _padded(V: Array, W: Array, rows: Partition) -> Array:
    """V, widened to the width of W by the directions of W that are orthogonal to it."""
    if V.shape[1] >= W.shape[1]:
        return V
    return np.hstack([V, W @ la.qr(rows.sum(W.T @ V))[0][:, V.shape[1] :]])
