"""The proper orthogonal decomposition of an accurate basis, judged by small solves."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import Array, narrowed
from lsmor.projection.compression import dominant_directions, first_passing
from lsmor.reduction.pde.problem import Case
from lsmor.reduction.pde.surrogate import PdeSurrogate

# Snapshots are gathered until they are this many times wider than high, and then narrowed.
_WIDEST = 8
# The next order is sought on this many of the cases that failed most, and then tried on all.
_HARDEST = 8


class PdeCompression:
    """``directions`` are orthonormal coordinates: the kept vectors, then the others by importance.

    The ``cases`` give the snapshots, and the ``tests`` only judge the result.
    """

    def __init__(self, surrogate: PdeSurrogate, cases: Sequence[Case], tests: Sequence[Case]):
        self._surrogate, self._cases = surrogate, [*cases, *tests]
        kept, order = surrogate.kept, surrogate.order
        self.gains: Array = np.zeros(len(self._cases))
        self._states: list[Array] = []
        # The root is triangular, so its last rows see what the kept vectors leave of a state.
        snapshots = [np.zeros((order - kept,) * 2)]
        for k, case in enumerate(self._cases):
            response = surrogate.respond(surrogate.member(case))
            states = response.transfer[0]
            self.gains[k] = response.gain
            self._states.append(states)
            if k < len(cases) and order > kept:
                snapshots.append(surrogate.root[kept:] @ states / response.gain)
                if (len(snapshots) - 1) * states.shape[1] > _WIDEST * order:
                    snapshots = [narrowed(np.hstack(snapshots))]
        self.directions = np.eye(order)
        if order > kept:
            axes = dominant_directions(snapshots)[0]
            axes = la.solve_triangular(surrogate.root[kept:, kept:], axes)
            self.directions[kept:, kept:] = np.linalg.qr(axes).Q

    def errors(self, order: int, which: Sequence[int] | None = None) -> Iterator[float]:
        """The distance from the accurate solution at this order, for these cases or for all."""
        Q = self.directions[:, :order]
        reduced = self._surrogate.reduced.on(Q)
        for k in range(len(self._cases)) if which is None else which:
            with np.errstate(all="ignore"):
                difference = Q @ reduced.solve(self._cases[k].terms) - self._states[k]
            yield self._surrogate.size(difference)

    def least_order(self, allowed: Callable[[float], float]) -> int:
        """About the first at which every case is within its allowed error."""
        limits = np.array([allowed(gain) for gain in self.gains])
        order, most = max(self._surrogate.kept, 1), self._surrogate.order
        hardest: list[int] = []

        def passes(order: int) -> bool:
            return bool(np.all(np.fromiter(self.errors(order, hardest), float) <= limits[hardest]))

        while order < most:
            excess = np.fromiter(self.errors(order), float) / limits
            if not excess.max() > 1:
                break
            hardest += np.argsort(-excess)[:_HARDEST].tolist()
            order = first_passing(passes, order + 1, most)
        return order
