"""Block Lanczos in the energy inner product, with one real factorisation."""

from collections.abc import Sequence

import numpy as np

from lsmor.analysis.vibration.pair import Pair, Shifted
from lsmor.errors import ConvergenceError
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array, Matrix

# A vector is dropped if no more than this share of it is new. Loads that repeat one another differ
# by the errors of their solves, so they get a wider margin.
_DEFLATION, _LOAD_DEFLATION = 1e-13, 1e-10
# A pass of Gram-Schmidt that leaves this share of the energy has cancelled too little to repeat.
_CLEAN = 0.25
# Below this share a Gram matrix shows only rounding, and the next pass has to look again.
_RESOLVED = 1e-14
# Two or three passes are usual. This cap only ends a cycle caused by rounding.
_MOST_PASSES = 8


class Lanczos:
    """A basis V and a ``frontier`` F, which together are orthonormal in S = K + σM.

    With T the inverse that ``shifted`` holds, T A V lies in the span of [V F] for the mass and
    for each of the other ``operators`` A. ``images`` has the coordinates of these. A step moves
    vectors from F to V.

    σ is the shift of T, unless T is indefinite and another one is given.
    """

    def __init__(
        self,
        pair: Pair,
        shifted: Shifted,
        operators: Sequence[Matrix] = (),
        shift: float | None = None,
    ) -> None:
        self.pair, self._shifted, self._operators = pair, shifted, (pair.M, *operators)
        self.shift = shifted.shift if shift is None else shift
        self.V, self.frontier = Columns(pair.n), np.zeros((pair.n, 0))
        self.images = np.zeros((len(self._operators), 0, 0))
        self.steps = 0

    @property
    def width(self) -> int:
        return self.V.width

    @property
    def waiting(self) -> int:
        return int(self.frontier.shape[1])

    def add_loads(self, forces: Array) -> None:
        """Widen the frontier to hold T · forces."""
        self._span(forces, _LOAD_DEFLATION)

    def step(self, rotation: Array | None = None, count: int | None = None) -> Array:
        """Move to V, and return, all of F or the first ``count`` columns of F · rotation."""
        if rotation is not None:
            self.frontier = self.frontier @ rotation
            self.images[:, self.width :] = rotation.T @ self.images[:, self.width :]
        new, self.frontier = np.hsplit(self.frontier, [count or self.waiting])
        self.V.append(new)
        found = self._span(np.hstack([A @ new for A in self._operators]), _DEFLATION)
        self.images = np.concatenate([self.images, np.hsplit(found, len(self.images))], axis=2)
        self.steps += 1
        return new

    def projection(self, operator: int = 0, sign: int = 1) -> Array:
        """VᵀS T A V for a symmetric A, or a skew one with ``sign`` −1. It is VᵀA V if T = S⁻¹."""
        H = self.images[operator, : self.width]
        upper = np.triu(H, 1)
        return np.asarray(upper + sign * upper.T + (sign > 0) * np.diag(H.diagonal()))

    def _span(self, forces: Array, deflation: float) -> Array:
        """The coordinates of T · forces, once the frontier holds them."""
        X = self.pair.consistent(self._shifted.factor.solve(forces))
        SX = forces if self.shift == self._shifted.shift else self.pair.energy(X, self.shift)
        known = self._coordinates(SX)
        X, R = self._orthonormalized(X, SX, known, deflation)
        self.frontier = np.hstack([self.frontier, X])
        self.images = np.pad(self.images, [(0, 0), (0, len(R)), (0, 0)])
        return np.vstack([known, R])

    def _orthonormalized(
        self, X: Array, SX: Array, known: Array, deflation: float
    ) -> tuple[Array, Array]:
        """Orthonormal Q and any R such that Q R is the part of X outside [V F].

        Each pass takes the Gram matrix of that part from Pythagoras, and so needs one product
        with S. The first has it for nothing, though only as exactly as X was solved for.
        """
        sizes = np.sqrt(np.abs(np.einsum("ij,ij->j", X, SX)))
        R = np.eye(X.shape[1])
        for attempt in range(_MOST_PASSES):
            gram = X.T @ SX
            norms = np.sqrt(np.abs(gram.diagonal()))
            keep = np.any(norms[:, None] * np.abs(R) > deflation * sizes, axis=1)
            if not keep.any():
                return X[:, :0], R[:0]
            gram = (gram - known.T @ known)[np.ix_(keep, keep)] / np.outer(norms[keep], norms[keep])
            shares, U = np.linalg.eigh(gram)
            lengths = np.sqrt(np.maximum(shares, _RESOLVED))
            mix = np.eye(len(keep))[:, keep] @ (U / lengths / norms[keep, None])
            # Cancellation magnifies what rounding has left outside the algebraic equations.
            X = self.pair.consistent(X @ mix - self._combination(known @ mix))
            R = (U * lengths * norms[keep, None]).T @ R[keep]
            if attempt and shares[0] > _CLEAN:
                return X, R
            SX = self.pair.energy(X, self.shift)
            known = self._coordinates(SX)
        raise ConvergenceError(
            "The stiffness K is indefinite, or singular to working precision in a motion that has "
            "no mass. Look for loose massless parts, and for penalties that tie unknowns together."
        )

    def _coordinates(self, SX: Array) -> Array:
        return np.vstack([panel.T @ SX for panel in (*self.V.panels(), self.frontier)])

    def _combination(self, coordinates: Array) -> Array:
        return Columns.joined([self.V, Columns.of(self.frontier)]) @ coordinates
