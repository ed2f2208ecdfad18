"""Choose the order from Hankel values and their error bounds."""

from dataclasses import dataclass

import numpy as np

from lsmor import gates
from lsmor.analysis.gramians.hankel import Hankel, noise_floor
from lsmor.errors import warn
from lsmor.linalg.matrices import Array
from lsmor.reduction.target import Target

# Values closer than this, relatively, are taken to be one repeated value.
EQUAL_VALUES = 1e-9
# Where rounding sets the bound, states that lower it by less than this factor are not kept.
_HARDLY_WORSE = 1.05
# Where ADI steps are cheap, every value this many times above the noise floor is made accurate.
_CLEAR_OF_NOISE = 1e4


def additive_bounds(hankel: Hankel) -> Array:
    """Entry r is the bound 2 Σ σᵢ (i > r) on the H∞ error at order r."""
    return 2 * hankel.tails()


@dataclass(frozen=True)
class OrderChoice:
    """An order and its error bound. ``remark`` says why it is not what was asked for."""

    order: int
    bound: float
    met: bool = True
    remark: str = ""

    def announce(self) -> None:
        if self.remark:
            warn(self.remark)


def choose_order(
    hankel: Hankel, target: Target, bounds: Array | None = None, kept: int = 0
) -> OrderChoice:
    """The order that meets the target, within the rank and without splitting equal values.

    Entry r of ``bounds`` holds at order r, and the default is `additive_bounds`.
    The order of the target counts ``kept`` unstable poles too; the order returned does not.
    """
    values, rank = hankel.values, hankel.rank
    bound = additive_bounds(hankel) if bounds is None else bounds
    gaps = values[:-1] - values[1:] > EQUAL_VALUES * values[:-1]
    allowed = np.array([r for r in range(rank + 1) if r in (0, rank) or gaps[r - 1]])
    tol = target.tolerance(values.max(initial=0))
    if tol is not None:
        meeting = allowed[bound[allowed] <= tol]
        if meeting.size:
            return OrderChoice(int(meeting[0]), float(bound[meeting[0]]))
        best = int(allowed[~(bound[allowed] > _HARDLY_WORSE * bound[rank])][0])
        remark = (
            f"The tolerance {tol:.1e} is below what rounding allows for this model. This is about "
            f"the most accurate model, of order {kept + best}, with an error bound of "
            f"{bound[best]:.1e}."
        )
        return OrderChoice(best, float(bound[best]), met=False, remark=remark)
    assert target.order is not None
    wanted = target.order - kept
    order, remark = int(allowed[allowed <= wanted][-1]), ""
    if wanted > rank:
        remark = (
            f"The order was capped at {kept + rank}: to working precision the model has only "
            f"{kept + rank} states that both the inputs reach and the outputs see, not "
            f"{target.order}."
        )
    elif order < wanted:
        remark = (
            f"The order was lowered from {target.order} to {kept + order}, because Hankel values "
            f"{wanted} and {wanted + 1} are equal, and to split them can give an unstable model. "
            f"Order {kept + allowed[allowed > wanted][0]} keeps them all."
        )
    return OrderChoice(order, float(bound[order]), remark=remark)


def deciding_values(hankel: Hankel, target: Target, kept: int = 0) -> int:
    """How many leading values decide the reduced model."""
    choice = choose_order(hankel, target, kept=kept)
    deciding = max(choice.order if choice.met else hankel.rank + 1, (target.order or 0) - kept, 1)
    if hankel.Z.n <= gates.CHEAP_STEPS_ORDER:
        clear = hankel.values > _CLEAR_OF_NOISE * noise_floor(hankel.values)
        return max(deciding, int(clear.sum()))
    return deciding
