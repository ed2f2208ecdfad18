"""Constraints that follow from the others, as where a pressure is fixed up to a constant."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, Matrix, dense
from lsmor.pencils.factory import factored
from lsmor.policy import DENSE, Policy
from lsmor.realization.arrangement import Blocks
from lsmor.realization.deflation import Deflation, Implicit, Unrecognized, selection
from lsmor.realization.polynomial import Polynomial, is_zero

# Singular values of unit normals: below the first they are dependent, and below the second too
# nearly so for their Gram matrix. Those of a flow fall only like the width of its mesh.
_DEPENDENT, _CLEAR = 1e-10, 1e-6
# Makes a singular Gram matrix definite, and is well below the square of what counts as clear.
_SHIFT = 1e-14
# The widths of the random blocks that search for dependent constraints, in the order to try them.
# Most models have one or none.
_WIDTHS = 2, 16, 128, 512
# Each step of inverse iteration damps a clear direction by `_SHIFT` / `_CLEAR`² or more.
_STEPS = 4
# A port with more than this share along a null combination depends on it, beyond rounding.
_TOUCHED = 1e-8

_REDUNDANT = "The pencil sE − A is singular at every s, because some constraints are redundant. "
_CONFLICT = _REDUNDANT + (
    "Input {} makes them contradict each other, as a net inflow into a closed vessel does. Correct "
    "that column of B, or remove the constraint that should yield."
)
_UNDETERMINED = _REDUNDANT + (
    "So their multipliers are not unique, and output {} measures them: a pressure that is fixed "
    "only up to a constant, for example. Measure a difference, or fix the pressure at one point."
)


def independent(model: Deflation, policy: Policy) -> Deflation:
    """An arranged model without the constraints and the multipliers that are one too many.

    Raises `SingularError` if the transfer function depends on which those are.
    """
    blocks = Blocks.of(model)
    n = blocks.F.shape[0]
    multipliers = _Side.of(blocks.G, model.A[n:, n:], policy)
    alike = blocks.collocated and not model.A[n:, n:].nnz
    constraints = multipliers if alike else _Side.of(blocks.H, model.A[n:, n:].T, policy)
    if len(constraints.kept) != len(multipliers.kept):
        raise Unrecognized
    if len(multipliers.kept) == model.n - n and not model.A[n:, n:].nnz:
        return model
    rows, columns = constraints.keeping(n), multipliers.keeping(n)
    A = rows.T @ model.A @ columns
    if A[n:, n:].count_nonzero():
        raise Unrecognized
    L = constraints.completing(n, model.ports.B, _CONFLICT)
    R = multipliers.completing(n, model.ports.Ct, _UNDETERMINED)
    return model.after(A, rows.T @ model.E @ columns, [L], [R])


@dataclass(frozen=True, eq=False)
class _Side:
    """The multipliers that are ``kept``, and the ``null`` combinations that exert no force.

    The rows of ``gauge`` are equations that fix those, such as for a mean pressure of zero. Each
    comes with a multiplier of its own, which is ``spare``.
    """

    kept: Array
    null: Array
    gauge: Matrix
    spare: Array

    @classmethod
    def of(cls, G: Matrix, block: Matrix, policy: Policy) -> "_Side":
        """``block`` is the part of A in which the algebraic equations meet the multipliers."""
        block, k = sp.csr_array(block), G.shape[1]
        spare = (abs(G).sum(axis=0) == 0) & (abs(block).sum(axis=0) > 0)
        gauge = block[
            (abs(block[:, ~spare]).sum(axis=1) > 0) & (abs(block[:, spare]).sum(axis=1) == 0)
        ]
        found = _null_space(G[:, ~spare], policy)
        if not spare.sum() == gauge.shape[0] in (0, found.shape[1]):
            raise Unrecognized
        null = np.zeros((k, found.shape[1]))
        null[~spare] = found
        gone = la.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]] if null.size else []
        return cls(np.setdiff1d(np.flatnonzero(~spare), gone), null, gauge, spare)

    def keeping(self, n: int) -> Matrix:
        return selection(n + len(self.null), np.append(np.arange(n), n + self.kept))

    def completing(self, n: int, port: Polynomial, complaint: str) -> Matrix:
        """All states from those that are kept, if that is good enough for this port."""
        kept, parts = self.keeping(n), [dense(P[n:]) for P in port if not is_zero(P[n:])]
        if any(part[self.spare].any() for part in parts):
            raise Unrecognized
        if not self.spare.any():
            for part in parts:
                touched = la.norm(self.null.T @ part, axis=0) > _TOUCHED * la.norm(part, axis=0)
                if touched.any():
                    raise SingularError(complaint.format(touched.argmax()))
            return kept
        levels = self.gauge @ self.null
        if not la.svdvals(levels)[-1] > _TOUCHED * abs(self.gauge).max():
            raise Unrecognized
        null = sp.csr_array(np.pad(self.null, ((n, 0), (0, 0))))
        return Implicit(kept, -null, factored(levels, DENSE), self.gauge @ kept[n:])


def _null_space(G: Matrix, policy: Policy) -> Array:
    """An orthonormal basis, by inverse iteration on ever wider blocks."""
    k, random = G.shape[1], np.random.default_rng(0)
    if not k:
        return np.zeros((0, 0))
    gram = factored(G.T @ G + _SHIFT * sp.eye_array(k), policy)
    for width in _WIDTHS:
        X = random.standard_normal((k, min(width, k)))
        for _ in range(_STEPS):
            X = np.linalg.qr(gram.solve(X)).Q
        _, values, Vt = np.linalg.svd(np.linalg.qr(G @ X, mode="r"))
        values = np.pad(values, (0, len(Vt) - len(values)))
        if np.any((values >= _DEPENDENT) & (values < _CLEAR)):
            raise Unrecognized
        if width >= k or values[0] >= _CLEAR:
            return np.asarray(X @ Vt[values < _DEPENDENT].T)
    raise SingularError(
        f"{_REDUNDANT}At least {_WIDTHS[-1]} are, which is too many to sort out. Remove the "
        "equations that repeat others, together with their multipliers."
    )
