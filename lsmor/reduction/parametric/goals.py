"""The error that each member of a family is allowed, and the words for missing it."""

from collections.abc import Callable

from lsmor.projection.search import Allowed
from lsmor.reduction.target import Target

# Relative to the gain, errors below this are rounding.
LEAST_ERROR = 1e-12
# For a given order a search starts at this relative error, and lowers it in steps of this factor.
GOAL_STEP = 1e-2
# A gain counts as at least this share of the largest, for an output may vanish at some values.
_LEAST_GAIN = 1e-6


def counted_gain(gain: float, largest: float) -> float:
    """What a relative tolerance refers to, for a member with this gain."""
    return max(gain, _LEAST_GAIN * largest) or 1.0


def allowance(
    target: Target, share: float, counted: Callable[[float], float] = float, floor: float = 0.0
) -> Allowed:
    """This share of the tolerance, but no less than ``floor`` times the ``counted`` gain."""

    def allowed(gain: float) -> float:
        gain = counted(gain)
        return max(share * (target.tolerance(gain) or 0.0), max(floor, LEAST_ERROR) * gain)

    return allowed


def missed(error: float, relative: float, too_wide: str) -> str:
    return (
        f"The tolerance was not met: the error is about {error:.1e}, or {relative:.1e} of the "
        f"gain. Narrow {too_wide}, or ask for less accuracy."
    )
