"""Compress an accurate projection of a harmonic model, in the measure that was asked for."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lsmor.linalg.matrices import Array, narrowed
from lsmor.projection.compression import Compression, Error
from lsmor.projection.harmonic.member import HarmonicMember
from lsmor.projection.harmonic.model import HarmonicSample
from lsmor.projection.harmonic.surrogate import HarmonicSurrogate
from lsmor.projection.member import Member, Projection
from lsmor.projection.peaks import gains
from lsmor.projection.surrogate import Response, sides


@dataclass(frozen=True, eq=False, kw_only=True)
class _Embedded(Projection):
    """A projection, and its basis ``Q`` in the coordinates of the accurate one."""

    Q: Array


class HarmonicCompression(Compression):
    surrogate: HarmonicSurrogate

    def _projected(self, Q: Array) -> _Embedded:
        return _Embedded(**vars(self.surrogate.projection.on(Q)), Q=Q)

    def _snapshots(
        self, member: Member, response: Response, emphasis: Array | float = 1.0
    ) -> Array:
        """With ``per_channel``, weak ports are raised to count as much as the strongest."""
        surrogate, blocks = self.surrogate, []
        points = member.band.points(response.frequencies)
        for dual in sides(surrogate.compresses_duals):
            weights = surrogate.measures[member.sample].port_weights(dual)
            X = member.observe(surrogate.root, points, dual) * weights
            X = X * np.reshape(emphasis, (-1, 1, 1))
            X = np.hstack(list(X / (np.linalg.norm(X, axis=(1, 2)).max() or 1.0)))
            blocks += [X.real, X.imag]
        return narrowed(np.hstack(blocks))

    def _error(self, projection: Projection, response: Response) -> Error:
        surrogate, w = self.surrogate, response.frequencies
        member = self._member(projection, response)
        own = self._unresolved_tops(member, w, surrogate.least_damping(response.poles))
        own = own[~surrogate.on_lossless_tops(own, response.poles)]
        sizes = self._sizes(member, w, response.transfer)
        if own.size:
            w, sizes = np.append(w, own), np.append(sizes, self._sizes(member, own))
        return Error(np.sort(w), sizes[w.argsort()], member)

    @staticmethod
    def _member(projection: Projection, response: Response) -> HarmonicMember:
        assert isinstance(response.sample, HarmonicSample)
        return HarmonicMember(projection, response.sample)

    def _sizes(self, member: HarmonicMember, w: Array, accurate: Array | None = None) -> Array:
        measure = self.surrogate.measures[member.sample]
        sizes = measure.of_outputs(self._differences(member, w, accurate))
        if self.surrogate.field:
            sizes = np.maximum(sizes, measure.of_field(self._field_errors(member, w)))
        return sizes

    def _differences(self, member: Member, w: Array, accurate: Array | None = None) -> Array:
        if accurate is None:
            accurate = self.surrogate.member(member.sample).transfer(w)
        return np.asarray(member.transfer(w) - accurate)

    def _field_errors(self, member: HarmonicMember, w: Array) -> Array:
        surrogate, points, projection = self.surrogate, member.band.points(w), member._projection
        assert isinstance(projection, _Embedded)
        accurate = surrogate.member(member.sample).observe(surrogate.root, points)
        return gains(accurate - member.observe(surrogate.root @ projection.Q, points))

    def peak(self, Q: Array, response: Response, outputs_only: bool) -> tuple[float, float]:
        """The largest error and its frequency, located between those of the grid."""
        member = self._member(self._projected(Q), response)

        def of_outputs(w: Array) -> Array:
            return gains(self._differences(member, w))

        heights = of_outputs if outputs_only else partial(self._sizes, member)
        return self.surrogate.peak(heights, member.sample, np.append(member.poles, response.poles))
