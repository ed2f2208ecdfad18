"""What a controller reduction returns."""

import time
from dataclasses import dataclass, replace

from lsmor.errors import SingularError, warn
from lsmor.reduction.result import Reduction
from lsmor.reduction.stability import is_stable_beyond_rounding
from lsmor.stats import Stats
from lsmor.systems.system import System


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ControllerReduction(Reduction):
    """A `Reduction` whose ``rom`` is a controller for u = −K y.

    Attributes
    ----------
    loop_stable
        Whether it stabilises the plant. In a large plant this may miss a pole that no input
        reaches and no output sees.
    stable
        Whether the controller is stable on its own, which it need not be.
    """

    loop_stable: bool

    def _rows(self) -> list[tuple[str, str]]:
        rows = super()._rows()
        place = [label for label, _ in rows].index("stable")
        rows[place : place + 1] = [
            ("stable alone", "yes" if self.stable else "no"),
            ("loop stable", "yes" if self.loop_stable else "NO"),
        ]
        return rows


def in_the_loop(result: Reduction, plant: System, started: float) -> ControllerReduction:
    """The result with the verdict on its loop with a small ``plant``."""
    loop_stable = _stabilizes(result.rom, plant)
    if not loop_stable:
        warn(
            f"The reduced controller of order {result.rom.order} does not stabilise the plant. "
            "Try a higher order or another weighting."
        )
    stats = result.stats | Stats(seconds=time.perf_counter() - started)
    # What was balanced may be a coprime factor, and a run must not be compared with that.
    result = replace(result, stats=stats, _model=None, _kept_bases=None, _reference=None)
    return ControllerReduction(**vars(result), loop_stable=loop_stable)


def _stabilizes(controller: System, plant: System) -> bool:
    """A marginal pole that the loop leaves in place may be rounded to the stable side."""
    try:
        return is_stable_beyond_rounding(plant.feedback(controller))
    except SingularError:
        return False
