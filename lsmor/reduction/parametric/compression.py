"""Find the smallest part of an accurate basis that still meets the tolerance.

All of this is work on small matrices, so the errors are measured and not estimated.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import Array
from lsmor.reduction.parametric.estimate import Estimator, Response, Sample
from lsmor.reduction.parametric.member import Member, gains, over_members, sizes
from lsmor.reduction.parametric.projection import Projection


class Compression:
    """The proper orthogonal decomposition of the states and dual states of many members.

    ``modes`` are its directions in the accurate basis, the most important first. The members at
    the ``tests`` only judge them.
    """

    def __init__(self, estimator: Estimator, samples: list[Sample], tests: list[Sample]) -> None:
        self._estimator, self._band = estimator, estimator.band
        self._accurate, root = estimator.projection.model, estimator.projection.root
        self.responses: list[Response] = []
        self._verdicts: dict[tuple[int, Response], tuple[float, bool]] = {}
        correlation = np.zeros_like(root)
        tasks = [(sample, k < len(samples)) for k, sample in enumerate(samples + tests)]
        for response, share in over_members(self._examine, tasks, len(root)):
            self.responses.append(response)
            correlation += share
        directions = la.solve_triangular(root, la.eigh(correlation)[1][:, ::-1])
        self.modes = np.linalg.qr(directions).Q

    def _examine(self, task: tuple[Sample, bool]) -> tuple[Response, Array | float]:
        """A member's response, and if it is to be learnt from, the correlation of its states."""
        (sample, learn), root = task, self._estimator.projection.root
        member, correlation = Member(self._accurate, sample.theta, self._band), 0.0
        response = self._estimator.respond(sample, member)
        for dual in (False, True) if learn else ():
            states = np.ascontiguousarray(member.observe(root, response.frequencies, dual))
            snapshots = states.reshape(len(root), -1).view(float) / (sizes(states).max() or 1.0)
            correlation += snapshots @ snapshots.T
        return response, correlation

    def least_order(self, allowed: Callable[[float], float]) -> int:
        """An order at which every member is within the error allowed for its gain, and not below.

        If the accurate projection is stable at all values, so must this one be.
        """
        keep_stable, most = all(r.stable for r in self.responses), self._accurate.order

        def failures(order: int, responses: list[Response]) -> Iterator[Response]:
            for response, (error, stable) in zip(
                responses, self.judge(order, responses), strict=True
            ):
                if not error <= allowed(response.gain) or (keep_stable and not stable):
                    yield response

        order, queue = 1, list(self.responses)
        while order < most and (worst := next(failures(order, queue), None)):
            queue.insert(0, queue.pop(queue.index(worst)))  # it is likely to fail again
            order = _first_after(order, most, lambda k: not any(failures(k, queue[:1])))
        return order

    def judge(self, order: int, responses: list[Response]) -> Iterator[tuple[float, bool]]:
        """For each response, the error at this order and whether the member is stable."""
        model = self._accurate.on(self.modes[:, :order])

        def verdict(response: Response) -> tuple[float, bool]:
            if (order, response) not in self._verdicts:
                self._verdicts[order, response] = self._judge(model, response)
            return self._verdicts[order, response]

        return over_members(verdict, responses, order)

    def _judge(self, model: Projection, response: Response) -> tuple[float, bool]:
        member = Member(model, response.sample.theta, self._band)
        error = gains(member.transfer(response.frequencies) - response.transfer).max()
        if (peaks := member.missed_by(response.frequencies)).size:
            accurate = Member(self._accurate, response.sample.theta, self._band).transfer(peaks)
            error = max(error, gains(member.transfer(peaks) - accurate).max())
        return float(error), member.stable


def _first_after(failed: int, most: int, passes: Callable[[int], bool]) -> int:
    """An order that passes where the one before does not, or ``most``. Errors tend to fall."""
    step = 1
    while failed + step < most and not passes(failed + step):
        failed, step = failed + step, 2 * step
    return bisect_left(range(most), True, failed + 1, min(failed + step, most), key=passes)
