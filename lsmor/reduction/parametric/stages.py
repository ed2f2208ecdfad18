"""Share the error between the search and the compression."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.reduction.parametric.compression import Compression
from lsmor.reduction.parametric.search import Search
from lsmor.reduction.target import Target
from lsmor.systems.ranges import Values

# The shares of the tolerance. What they leave is for values and frequencies between the samples.
_SEARCH_SHARE, _COMPRESSION_SHARE = 0.25, 0.6
# Relative to the gain, errors below this are rounding.
_FLOOR = 1e-12
# A gain counts as at least this share of the largest, for an output may vanish at some values.
_FAINTEST = 1e-6
# For a given order the search starts at this relative error. While its basis is smaller than that
# order, it goes on in steps of this factor.
_FIRST_GOAL = 1e-2


class Outcome(NamedTuple):
    """The directions to keep of the accurate basis, and the largest errors that they leave."""

    modes: Array
    error: float
    relative_error: float
    unstable_at: Values | None
    converged: bool


def to_tolerance(search: Search, target: Target) -> Outcome:
    searched = _allowance(search, target, _SEARCH_SHARE)
    excess, compression = search.run(searched), _compress(search)
    order = compression.least_order(_allowance(search, target, _COMPRESSION_SHARE))
    found = _outcome(search, compression, order, searched, excess)
    error = found.relative_error if target.tol is None else found.error
    return found._replace(converged=error <= (target.tol or target.rtol or 0.0))


def to_order(search: Search, order: int) -> Outcome:
    """Search until the accurate basis is well inside the error of this order."""
    goal = _FIRST_GOAL
    while True:
        searched = _allowance(search, Target(rtol=goal), 1.0)
        excess, width = search.run(searched), search.estimator.projection.model.order
        last = excess > 1 or goal <= _FLOOR or width == search.estimator.family.order
        if last or width > order:
            found = _outcome(search, _compress(search), order, searched, excess)
            if last or _SEARCH_SHARE * found.relative_error >= goal:
                return found
        goal = max(goal * _FIRST_GOAL, _FLOOR) if width <= order else goal / 10


def _allowance(search: Search, target: Target, share: float) -> Callable[[float], float]:
    """The error that is allowed for a member with a given peak gain."""

    def allowed(gain: float) -> float:
        gain = _counted(search, gain)
        return max(share * (target.tolerance(gain) or 0.0), _FLOOR * gain)

    return allowed


def _counted(search: Search, gain: float) -> float:
    return max(gain, _FAINTEST * search.estimator.largest_gain) or 1.0


def _compress(search: Search) -> Compression:
    """Learn from the values that the search has seen, and judge by fresh ones too."""
    known, sampler = [estimate.sample for estimate in search.pool], search.sampler
    fresh = search.estimator.samples(sampler.batch() + sampler.batch())
    return Compression(search.estimator, known, fresh)


def _outcome(
    search: Search,
    compression: Compression,
    order: int,
    searched: Callable[[float], float],
    excess: float,
) -> Outcome:
    """The search was allowed the ``searched`` error, and left ``excess`` times that."""
    errors, stable = map(
        np.array, zip(*compression.judge(order, compression.responses), strict=True)
    )
    gains = [_counted(search, response.gain) for response in compression.responses]
    errors += [excess * searched(gain) for gain in gains]
    unstable_at = None if stable.all() else compression.responses[stable.argmin()].sample.values
    worst, relative = float(errors.max()), float(np.max(errors / gains))
    return Outcome(compression.modes[:, :order], worst, relative, unstable_at, True)
