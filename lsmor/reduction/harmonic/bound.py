"""A bound on the error from residuals alone, and the search that needs no direct solve with it.

The error of a Galerkin projection is r̃ᵀ Z⁻¹ r. If |xᴴZx| ≥ α xᴴXx, that is at most ‖r̃‖ ‖r‖ / α in
the norm of X⁻¹.
"""

import numpy as np

from lsmor.linalg.matrices import Array, dense
from lsmor.linalg.tall import inner
from lsmor.pencils.projection import Basis, bordered
from lsmor.projection.harmonic.member import HarmonicMember
from lsmor.projection.harmonic.search import HarmonicSearch
from lsmor.projection.harmonic.surrogate import HarmonicSurrogate, residuals_of
from lsmor.projection.member import Member
from lsmor.projection.peaks import gains
from lsmor.projection.search import Estimate, Place
from lsmor.reduction.harmonic.dissipation import Dissipation
from lsmor.solvers.factor import Factor


class ResidualSpace:
    """An orthonormal basis Q of all residuals, and Qᵀ X⁻¹ Q.

    The terms of a residual cancel in its coordinates, before anything is squared. A Gram matrix
    of the terms themselves would lose half of the digits.
    """

    def __init__(self, surrogate: HarmonicSurrogate, factor: Factor) -> None:
        self._surrogate, self._factor, model = surrogate, factor, surrogate.model
        self._basis, self._gram = Basis(np.zeros((surrogate.dimension, 0))), np.zeros((0, 0))
        self._loads = [
            np.array(np.hsplit(self._taken(np.hstack([*map(dense, side)])), len(side)))
            for side in (model.B, model.Ct)
        ]
        self._images = np.zeros((len(surrogate.projection.Z), 0, 0))

    def residuals(self, member: HarmonicMember, points: Array, dual: bool) -> Array:
        """Columns whose inner products are those of the residuals in X⁻¹."""
        surrogate = self._surrogate
        if (new := surrogate.V[:, self._images.shape[2] :]).size:
            images = surrogate.model.apply(np.ascontiguousarray(new))
            found = np.hsplit(self._taken(np.hstack(images)), len(images))
            self._images = np.concatenate([self._padded(self._images), found], axis=2)
            values, vectors = np.linalg.eigh((self._gram + self._gram.T) / 2)
            self._root = np.sqrt(np.abs(values))[:, None] * vectors.T
        # Each term is symmetric or skew, so the transposes need no images of their own.
        signed = self._images * (surrogate.prepared.symmetry[:, None, None] if dual else 1)
        loads = self._padded(self._loads[dual])
        return residuals_of(member, points, dual, self._root @ loads, self._root @ signed)

    def _taken(self, R: Array) -> Array:
        """The coordinates of R, once the basis spans it."""
        if (new := self._basis.extend(R)).size:
            border = inner(self._basis.V, self._factor.solve(new))
            self._gram = bordered(self._gram, border, border)
        return inner(self._basis.V, R)

    def _padded(self, stack: Array) -> Array:
        return np.pad(stack, [(0, 0), (0, self._basis.width - stack.shape[1]), (0, 0)])


class BoundedSurrogate(HarmonicSurrogate):
    """While it has a ``proof``, its indicator is a bound."""

    proof: Dissipation | None = None
    _space: ResidualSpace | None = None

    def use(self, proof: Dissipation | None) -> None:
        self.proof, self.with_duals = proof, bool(proof) or self.compresses_duals
        if proof and not self._space:
            self._space = ResidualSpace(self, proof.factor)

    def residuals(self, member: HarmonicMember, points: Array, dual: bool) -> Array:
        if self.proof and self._space:
            return self._space.residuals(member, points, dual)
        return super().residuals(member, points, dual)

    def indicator(self, member: Member, frequencies: Array) -> Array:
        if not self.proof:
            return super().indicator(member, frequencies)
        assert isinstance(member, HarmonicMember)
        return self.bound(member, frequencies, self.per_channel)

    def bound(self, member: HarmonicMember, frequencies: Array, per_channel: bool) -> Array:
        assert self.proof
        points, measure = self.band.points(frequencies), self.measures[member.sample]
        right, left = (self.residuals(member, points, dual) for dual in (False, True))
        products = gains(left) * gains(right)
        if per_channel and measure.channels is not None:
            each = np.linalg.norm(left, axis=1)[:, :, None] * np.linalg.norm(right, axis=1)[:, None]
            products = np.maximum(products, measure.of_channels(each))
        alpha, bound = self.proof.at(points), np.full(len(points), np.inf)
        np.divide(products, alpha, out=bound, where=alpha > 0)
        return bound


class BoundSearch(HarmonicSearch):
    """A bound needs neither calibration nor checks, so it factors only to converge faster."""

    safety = 1

    def _excess(self, estimate: Estimate) -> Array:
        return np.asarray(estimate.indicator / self._allowed(estimate.response.gain))

    def _checks(self) -> list[Place]:
        return []

    def _learn(self, places: list[Place], least: float, suspects: bool = False) -> float:
        """Solve at the worst place, if these are suspects and not checks."""
        for estimate, k, found in self._solved(places[:1] if suspects else [], True, True):
            if not self.surrogate.extend(found.vectors):
                return float(self._excess(estimate)[k])
        return 0.0
