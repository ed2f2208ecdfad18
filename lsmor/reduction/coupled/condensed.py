"""From a projection that keeps the fields apart to the reduced structure and its bases."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.analysis.vibration.fields import Kind
from lsmor.linalg.matrices import EPS, Array, dense
from lsmor.linalg.orthonormal import new_directions
from lsmor.linalg.tall import product
from lsmor.projection.harmonic.member import HarmonicMember
from lsmor.projection.member import Projection
from lsmor.reduction.coupled.split import DEFLATION, SplitSurrogate
from lsmor.systems.second_order import SecondOrderSystem


class Condensed(NamedTuple):
    """The ``projection`` on ``left`` and ``right`` coordinates of the accurate basis.

    The inputs set the coordinates ``direct`` at once. Some unknowns are ``multipliers``.
    """

    projection: Projection
    left: Array
    right: Array
    direct: Array
    multipliers: Array

    @classmethod
    def of(cls, surrogate: SplitSurrogate, Q: Array) -> "Condensed":
        """The projection on Q, with the fields that follow at once condensed statically.

        What the inputs do to those fields is a feedthrough. It takes unknowns only where an output
        sees its rate, or damping delays it.
        """
        whole, owners = surrogate.projection, surrogate.owners[np.abs(Q).argmax(axis=0)]
        follows = surrogate.followers[owners]
        X, F = Q[:, ~follows], Q[:, follows]
        (K, D, _), (Cp, Cv) = whole.Z, whole.Ct.mT
        block = F.T @ K @ F
        right = X - F @ np.linalg.solve(block, F.T @ K @ X)
        left = X - F @ np.linalg.solve(block.T, F.T @ K.T @ X)
        loads = F.T @ whole.B[0]
        direct = F @ np.linalg.solve(block, loads)
        if (Cv @ direct).any() or ((Cp @ direct).any() and (F.T @ D @ F).any()):
            S = new_directions(loads[:, :0], loads, DEFLATION)
            left = np.hstack([left, F @ S])
            right = np.hstack([right, F @ np.linalg.solve(block, S)])
            direct = 0 * direct
        multipliers = np.flatnonzero(surrogate.fields.kinds[owners[~follows]] == Kind.MULTIPLIER)
        terms = Projection(left.T @ whole.Z @ right, left.T @ whole.B, right.T @ whole.Ct)
        return cls(terms, left, right, direct, multipliers)

    def system(self, full: SecondOrderSystem, shapes: Array, direct: Array) -> SecondOrderSystem:
        """With all outputs of the full model, whose states are ``shapes`` qᵣ + ``direct`` u."""
        (K, D, M), (B,) = self.projection.Z, self.projection.B
        feedthrough = full.D + full.Cp @ direct
        return SecondOrderSystem(M, D, K, B, full.Cp @ shapes, feedthrough, Cv=full.Cv @ shapes)

    def free_motions(self) -> Array:
        """Coordinates of the motions that meet the constraints. They have all the poles."""
        identity = np.eye(self.projection.order)
        if not self.multipliers.size:
            return identity
        forbidden = np.hstack(
            [self.projection.Z[0][self.multipliers].T, identity[:, self.multipliers]]
        )
        return np.asarray(la.qr(forbidden)[0][:, forbidden.shape[1] :])

    def shapes(self, surrogate: SplitSurrogate, frequencies: Array) -> Array:
        """The right basis, with the multipliers that best balance its residuals on the band."""
        V, prepared = product(surrogate.V, self.right), surrogate.prepared
        if not (constraints := surrogate.constraints):
            return V
        points = surrogate.band.points(frequencies)
        X = HarmonicMember(self.projection, prepared.centre).states(points)
        terms = np.array([constraints.reactions(Y) for Y in surrogate.model.apply(V)])
        forces = np.einsum(
            "ft,tij,fjm->fim", prepared.centre.weights(points), terms, X, optimize=True
        )
        missing = constraints.reactions(dense(surrogate.model.B[0])) - forces
        X, missing = (np.hstack([*Y.real, *Y.imag]) for Y in (X, missing))
        sizes = np.maximum(la.norm(X, axis=1), np.finfo(float).tiny)
        # A direction that the band hardly excites would get a huge multiplier.
        fitted = la.lstsq(X.T / sizes, missing.T, EPS**0.5)[0].T / sizes
        # The multipliers that ports see are unknowns of the reduced model, and stay as it has them.
        S = surrogate.V[constraints.rows]
        V[constraints.rows] += fitted - S @ (S.T @ fitted)
        return V
