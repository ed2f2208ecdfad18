"""The stages of a sweep, on a basis in which each vector lies in one field."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor import gates
from lsmor.analysis.vibration.algebraic import Constraints, is_multiple
from lsmor.analysis.vibration.fields import Fields, Kind
from lsmor.errors import InputError
from lsmor.linalg.matrices import EPS, Array, dense
from lsmor.linalg.orthonormal import new_directions, real_span
from lsmor.phrases import option
from lsmor.policy import Policy
from lsmor.progress import Reporter
from lsmor.projection.compression import dominant_directions
from lsmor.projection.harmonic.member import HarmonicMember
from lsmor.projection.harmonic.model import Prepared
from lsmor.projection.member import Member, Projection, mix
from lsmor.projection.peaks import gains
from lsmor.projection.surrogate import Response, sketch_of
from lsmor.reduction.harmonic.bound import BoundedSurrogate
from lsmor.reduction.harmonic.compression import HarmonicCompression
from lsmor.reduction.harmonic.stages import Stages

# Of a vector with less than this share outside the basis, the rest is the error of its solve.
DEFLATION = 1e-12


class SplitSurrogate(BoundedSurrogate):
    """``owners`` has the field of each vector of the basis. The terms are K, the damping and M.

    All vectors meet the constraints, but for those that ports on multipliers call for. The
    ``followers`` are fields whose equations hold at once, so that they will need no states.
    """

    def __init__(self, prepared: Prepared, fields: Fields, policy: Policy, floating: bool) -> None:
        """A ``floating`` model has a pole at zero, beside which its gain does not count."""
        (K, D, _), self.fields, self.floating = prepared.terms.terms, fields, floating
        rows, sketch = fields.rows_of(Kind.MULTIPLIER), sketch_of(K.shape[0])
        self.constraints = Constraints(K, rows, np.ones(K.shape[0]), policy) if rows.size else None
        if self.constraints:  # a residual that multipliers can balance is no error
            sketch, of_constraints = self.constraints.nearest(sketch), sketch[rows]
            sketch[rows] = of_constraints
        super().__init__(prepared, sketch=sketch)
        self.owners, self._energy = np.zeros(0, int), None
        electric = fields.kinds[fields.acts_on] == Kind.POTENTIAL
        potentials = fields.rows_of(Kind.POTENTIAL)
        self.followers = electric & all(
            is_multiple(sp.csr_array(damping)[potentials], sp.csr_array(stiffness)[potentials])
            for damping, stiffness in ((D, K), (D.T, K.T))
        )
        self._seeds = list(self._for_ports_on_multipliers())

    @property
    def kept_whole(self) -> Array:
        """A mask of the vectors that no compression touches."""
        return np.asarray((self.followers | (self.fields.kinds == Kind.MULTIPLIER))[self.owners])

    def completed(self, Q: Array) -> Array:
        """These directions field by field, and those that are kept whole."""
        owners, whole = self.owners, self.kept_whole
        Q = np.hstack([Q[:, ~Q[whole].any(axis=0)], np.eye(len(whole))[:, whole]])
        return np.asarray(Q[:, np.argsort(owners[np.abs(Q).argmax(axis=0)], kind="stable")])

    def _for_ports_on_multipliers(self) -> Iterator[tuple[int, Array]]:
        """The multipliers that ports load or see, and motions that break just their constraints."""
        fields, ports = self.fields, [*self.model.B, *self.model.Ct]
        for field in np.flatnonzero(fields.kinds == Kind.MULTIPLIER).tolist():
            assert self.constraints
            rows = np.flatnonzero(fields.labels == field)
            S = sp.hstack([sp.csr_array(side[rows]) for side in ports], format="csc")
            if (S := S[:, abs(S).sum(axis=0) > 0]).shape[1] > gates.WIDE_PORTS:
                raise InputError(
                    f"{S.shape[1]:,} ports lie on Lagrange multipliers, and each would take "
                    "unknowns of its own. Measure their sums, such as the total reaction of each "
                    f"support. {option('field', True)} makes outputs of all multipliers."
                )
            S = new_directions(np.zeros((len(rows), 0)), dense(S), DEFLATION)
            X = np.zeros((self.dimension, S.shape[1]))
            X[rows] = S
            if X.size:
                yield field, X
                motions = self.constraints.nearest(0 * X, X[self.constraints.rows])
                yield fields.acts_on[field], motions

    def _appended(self, X: Array) -> Array:
        before, X = self.order, real_span(X)
        while self._seeds:
            self._take(*self._seeds.pop())
        if self.constraints:
            X = self.constraints.nearest(X)
        for field in np.flatnonzero(self.fields.kinds != Kind.MULTIPLIER).tolist():
            part = X * (self.fields.labels == field)[:, None]
            if self.constraints:
                # Orthogonalisation magnifies what rounding has left outside the constraints.
                part = self.constraints.nearest(new_directions(self.V, part, DEFLATION))
                part = part[:, la.norm(part, axis=0) > 0.5]
            self._take(field, part)
        return np.ascontiguousarray(self.V[:, before:])

    def _take(self, field: int, X: Array) -> None:
        inside = (self.fields.labels == field)[:, None]
        count = self._basis.extend(X * inside).shape[1]
        self.V[:, self.order - count :] *= inside
        self.owners = np.append(self.owners, np.full(count, field))

    def extend(self, X: Array) -> bool:
        """Each field is measured by its own energy at the top of the band."""
        if grown := super().extend(X):
            kinds, own = self.fields.kinds[self.owners], self.owners[:, None] == self.owners
            gram = mix(self.band.high ** np.arange(3), self.projection.Z) * own
            gram = (gram + gram.T) / 2 * np.where(kinds == Kind.POTENTIAL, -1, 1)
            gram += np.diag(1.0 * (kinds == Kind.MULTIPLIER))
            # Rounding, or a model that buckles, must not take an eigenvalue below zero.
            lowest = min(la.eigvalsh(gram)[0], 0) - len(gram) * EPS * np.abs(gram).max()
            self.root = la.cholesky(gram - 2 * lowest * np.eye(len(gram)))
        return grown

    def both_states(self, member: Member, frequencies: Array) -> list[Array]:
        """States and dual states. Of very many outputs, a few random sums have the same norm."""
        assert isinstance(member, HarmonicMember)
        points, dual, projection = self.band.points(frequencies), member, member._projection
        if member.sample.has_many_outputs:
            sums = projection.Ct @ sketch_of(projection.Ct.shape[2])
            dual = HarmonicMember(Projection(projection.Z, projection.B, sums), member.sample)
        return [member.states(points), dual.states(points, True)]

    def rounding_peak(self, member: HarmonicMember, frequencies: Array) -> float:
        """Field by field, since states may be large in one and dual states in another."""
        points, total = self.band.points(frequencies), np.zeros(len(frequencies))
        weights = np.abs(member.sample.weights(points))
        sides = self.both_states(member, frequencies)
        for field in np.unique(self.owners):
            diagonals = np.abs(self.prepared.diagonals[:, self.fields.labels == field]).max(axis=1)
            right, left = (gains(X[:, self.owners == field]) for X in sides)
            total += (weights * diagonals).max(axis=1) * right * left
        return float(EPS * total.max())

    def respond(self, member: Member) -> Response:
        response = super().respond(member)
        if not self.floating:
            return response
        centres = self.band.resonances(response.poles)[0]
        elastic = response.frequencies >= centres.min(initial=self.band.high) / 2
        whole = response.transfer[elastic] + self.prepared.system.D[1]
        return replace(response, gain=float(gains(whole).max()))


class SplitCompression(HarmonicCompression):
    """Each field has directions of its own, which take turns by the error that they remove."""

    surrogate: SplitSurrogate

    def _projected(self, Q: Array) -> Projection:  # type: ignore[override]
        return super()._projected(self.surrogate.completed(Q))

    def _snapshots(
        self, member: Member, response: Response, emphasis: Array | float = 1.0
    ) -> Array:
        """The error is bilinear in states and dual states, so each field weighs as their product.

        That does not depend on its units, as its share of either alone would.
        """
        surrogate, emphasis = self.surrogate, np.reshape(emphasis, (-1, 1, 1))
        sides = surrogate.both_states(member, response.frequencies)
        sides = [surrogate.root @ X * emphasis for X in sides]
        for field in np.unique(surrogate.owners):
            own = surrogate.owners == field
            peaks = [la.norm(X[:, own], axis=(1, 2)).max() for X in sides]
            for X, peak in zip(sides, peaks, strict=True):
                X[:, own] *= np.sqrt(np.prod(peaks)) / (peak or 1.0)
        kept = sides if surrogate.compresses_duals else sides[:1]
        X = np.hstack([np.hstack(list(X)) for X in kept])
        return np.hstack([X.real, X.imag])

    def _directions(self, snapshots: Iterable[Array]) -> Array:
        surrogate, X = self.surrogate, np.hstack(list(snapshots))
        axes, sizes = np.zeros((len(X), len(X))), np.zeros(len(X))
        for field in np.unique(surrogate.owners):
            own = np.flatnonzero(surrogate.owners == field)
            U, sizes[own] = dominant_directions([X[own], np.zeros((len(own), len(own)))])
            axes[np.ix_(own, own)] = la.solve_triangular(surrogate.root[np.ix_(own, own)], U)
        order = np.argsort(-sizes, kind="stable")
        return np.asarray(axes[:, order[~surrogate.kept_whole[order]]])

    def judge(self, order: int, responses: list[Response]) -> Iterator[tuple[float, bool]]:
        """Rounding gives algebraic unknowns huge poles of either sign, which say nothing."""
        algebraic = bool(self.surrogate.kept_whole.any())
        return ((error, stable or algebraic) for error, stable in super().judge(order, responses))


class SplitStages(Stages):
    surrogate: SplitSurrogate

    def __init__(self, surrogate: SplitSurrogate, report: Reporter) -> None:
        super().__init__(surrogate.prepared, False, False, report, surrogate)

    def _compression(self) -> SplitCompression:
        return SplitCompression(self.surrogate, [self._prepared.centre])
