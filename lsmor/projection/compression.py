"""Find a small part of an accurate basis that still gives its response.

All of this is work on small matrices, so the errors are measured and not estimated.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import Array, narrowed, svd
from lsmor.projection.member import Member, Projection, over_members
from lsmor.projection.model import Sample
from lsmor.projection.peaks import gains, summits
from lsmor.projection.search import Allowed
from lsmor.projection.surrogate import Response, Surrogate, sides

# Snapshots are taken in chunks with this many entries, which is 64 MB.
_ENTRIES_AT_ONCE = 2**22
# An order is sought to one part in this many, since each trial costs an eigenvalue problem.
_RESOLUTION = 64
# The highest peaks of an error are located among this many points each.
_PEAKS, _ZOOM = 4, 33
# Lawson's reweighting has done most of its good after this many steps.
_REWEIGHTINGS = 8


class Error(NamedTuple):
    """How far a compressed ``member`` is from the accurate one at some sorted frequencies."""

    frequencies: Array
    sizes: Array
    member: Member

    @property
    def peak(self) -> float:
        return float(self.sizes.max())


class Compression:
    """The proper orthogonal decomposition of the states and dual states of some members.

    ``directions`` are coordinates in the accurate basis, orthonormal in its norm and the most
    important first. The members at the ``tests`` only judge them.
    """

    def __init__(
        self, surrogate: Surrogate, samples: Sequence[Sample], tests: Sequence[Sample] = ()
    ) -> None:
        self.surrogate = surrogate
        self._errors: dict[tuple[int, Response], tuple[float, bool]] = {}

        def examined(sample: Sample) -> tuple[Response, Array]:
            response = surrogate.respond(member := surrogate.member(sample))
            if sample not in samples:
                return response, np.zeros((surrogate.order, 0))
            return response, self._snapshots(member, response)

        def snapshots() -> Iterator[Array]:
            for response, block in over_members(examined, [*samples, *tests], surrogate.order):
                self.responses.append(response)
                yield block

        self.responses: list[Response] = []
        self.directions = self._directions(snapshots())

    def _snapshots(
        self, member: Member, response: Response, emphasis: Array | float = 1.0
    ) -> Array:
        """A factor of the correlation of the states, in which either side peaks at one."""
        surrogate, w, factors = self.surrogate, response.frequencies, []
        weights, points = emphasis * surrogate.snapshot_weights(member, w), member.band.points(w)
        count = 1 + surrogate.order * len(w) * max(response.transfer.shape[1:]) // _ENTRIES_AT_ONCE
        for dual in sides(surrogate.with_duals):
            factor, largest = np.zeros((surrogate.order, 0)), 0.0
            for part in np.array_split(np.arange(len(w)), min(count, len(w))):
                X = member.observe(surrogate.root, points[part], dual) * weights[part, None, None]
                largest, X = max(largest, la.norm(X, axis=(1, 2)).max()), np.hstack(list(X))
                factor = np.hstack([narrowed(factor) if factor.size else factor, X.real, X.imag])
            factors.append(factor / (largest or 1.0))
        return np.hstack(factors)

    def _directions(self, snapshots: Iterable[Array]) -> Array:
        root = self.surrogate.root
        if self.surrogate.with_duals or not len(root):
            # Squaring leaves half of the digits. That is enough, since the error of the response is
            # the product of the errors of the states and of the dual states.
            axes = np.linalg.eigh(sum(block @ block.T for block in snapshots))[1][:, ::-1]
        else:
            axes = dominant_directions([0 * root, *snapshots])[0]
        return np.asarray(la.solve_triangular(root, axes))

    def error(self, Q: Array, response: Response) -> Error:
        """That of the projection on these coordinates, on a grid that resolves both models."""
        return self._error(self._projected(Q), response)

    def _projected(self, Q: Array) -> Projection:
        return self.surrogate.projection.on(Q)

    def _error(self, projection: Projection, response: Response) -> Error:
        surrogate, w = self.surrogate, response.frequencies
        member = Member(projection, response.sample, surrogate.band, response.rate, surrogate.modal)
        sizes = _beyond(response.rounding, member.transfer(w) - response.transfer)
        own = self._unresolved_tops(member, w, surrogate.least_damping(member.poles))
        # The compression may have a pole more than a decade beyond the grid.
        if (top := surrogate.band.around(member.poles).high) > 10 * w[-1]:
            own = np.append(own, top)
        if own.size:
            w, sizes = np.append(w, own), np.append(sizes, self._distances(member, own))
        return Error(np.sort(w), sizes[w.argsort()], member)

    def _unresolved_tops(self, member: Member, w: Array, least_damping: float) -> Array:
        """The resonances of a compressed member that fall between these frequencies."""
        centres, damping = self.surrogate.band.resonances(member.poles)
        between = np.abs(w[:, None] / centres - 1).min(axis=0) > damping / 2
        return np.asarray(centres[between & (damping >= least_damping)])

    def _distances(self, member: Member, w: Array) -> Array:
        accurate = self.surrogate.member(member.sample)
        return _beyond(
            self.surrogate.rounding(accurate, w), member.transfer(w) - accurate.transfer(w)
        )

    def peaks(self, error: Error) -> Error:
        """The highest peaks of an error, located between its frequencies."""
        w, member, tops = error.frequencies, error.member, []
        # Beside a lossless resonance the grid already goes as near as it may.
        poles = np.append(member.poles, self.surrogate.member(member.sample).poles)
        least_damping = self.surrogate.least_damping(poles)
        for k in summits(error.sizes, _PEAKS):
            zoom = np.linspace(w[max(k - 1, 0)], w[min(k + 1, len(w) - 1)], _ZOOM)
            zoom = np.append(w[k], zoom[~member.band.on_sharp_tops(zoom, poles, least_damping)])
            tops.append(zoom[self._distances(member, zoom).argmax()])
        return Error(top := np.sort(tops), self._distances(member, top), member)

    def judge(self, order: int, responses: list[Response]) -> Iterator[tuple[float, bool]]:
        """For each response, the error at this order and whether the member is stable."""
        projection = self._projected(self.directions[:, :order])

        def judged(response: Response) -> tuple[float, bool]:
            if (order, response) not in self._errors:
                error = self._error(projection, response)
                self._errors[order, response] = error.peak, error.member.stable
            return self._errors[order, response]

        return over_members(judged, responses, order)

    def least_order(self, allowed: Allowed, order: int = 0) -> int:
        """The first from ``order`` on at which every member is within its allowed error.

        If the accurate projection is stable at all values, so must this one be.
        """
        keep_stable = all(np.all(response.poles.real < 0) for response in self.responses)

        def failures(order: int, responses: list[Response]) -> Iterator[Response]:
            verdicts = self.judge(order, responses)
            for response, (error, stable) in zip(responses, verdicts, strict=True):
                if not error <= allowed(response.gain) or (keep_stable and not stable):
                    yield response

        queue, most = list(self.responses), self.surrogate.order
        while order < most and (worst := next(failures(order, queue), None)):
            queue.insert(0, queue.pop(queue.index(worst)))  # it is likely to fail again
            order = first_passing(lambda k: not any(failures(k, queue[:1])), order + 1, most)
        return order

    def reweighted(self, order: int) -> tuple[Array, Error]:
        """Directions for one member with about the least peak error, by Lawson's iteration.

        The decomposition minimises a mean, which at a given order may pass over a whole resonance.
        """
        (response,), whole = self.responses, order >= self.surrogate.order
        Q = np.eye(self.surrogate.order) if whole else self.directions[:, :order]
        member = self.surrogate.member(response.sample)
        emphasis = np.ones(len(response.frequencies))
        best = Q, (error := self.error(Q, response))
        for _ in range(_REWEIGHTINGS if order and not whole else 0):
            if not 0 < error.peak < np.inf:
                break
            shares = np.interp(response.frequencies, error.frequencies, error.sizes) / error.peak
            # The floor keeps a frequency that happens to be exact from dropping out for good.
            emphasis *= np.sqrt(np.maximum(shares, 1 / _REWEIGHTINGS**2))
            Q = self._directions([self._snapshots(member, response, emphasis)])[:, :order]
            if (error := self.error(Q, response)).peak < best[1].peak:
                best = Q, error
        return best


def dominant_directions(snapshots: Iterable[Array]) -> tuple[Array, Array]:
    """The left singular vectors and the singular values of these blocks, side by side."""
    U, values, _ = svd(narrowed(np.hstack(list(snapshots))))
    return U, values


def first_passing(passes: Callable[[int], bool], least: int, most: int) -> int:
    """About the least order that passes, or else ``most``. Errors must tend to fall with it."""
    failed, step = least - 1, 1
    while failed + step < most and not passes(failed + step):
        failed, step = failed + step, 2 * step
    enough = min(failed + step, most)
    while enough - failed > max(1, enough // _RESOLUTION):
        middle = (failed + enough) // 2
        failed, enough = (failed, middle) if passes(middle) else (middle, enough)
    return enough


def _beyond(rounding: Array, differences: Array) -> Array:
    """The norms of these differences of responses, or zero where rounding explains them."""
    sizes = gains(differences)
    return np.where(sizes > rounding, sizes, 0)
