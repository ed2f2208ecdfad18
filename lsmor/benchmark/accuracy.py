"""The one procedure that measures the error of every tool's result."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from lsmor.analysis.comparison import Comparison, compare_on_band
from lsmor.analysis.stability import is_stable
from lsmor.policy import Policy
from lsmor.systems.harmonic import as_frequency_model
from lsmor.systems.ranges import Values
from lsmor.systems.system import System


class Accuracy(NamedTuple):
    """The peak error, that as a share of the peak gain, and whether it refutes the given bound.

    ``stable`` is None for a model that has no form in time.
    """

    error: float
    relative_error: float | None
    exceeds_bound: bool
    stable: bool | None


def measure(
    fom: Any,
    rom: Any,
    bound: float | None,
    band: tuple[float, float] | None,
    members: Sequence[Values],
    policy: Policy,
) -> Accuracy:
    """For a model with parameters, the worst among its ``members``."""
    pairs = ((fom.at(values), rom.at(values)) for values in members) if members else [(fom, rom)]
    found: list[Comparison] = []
    stable: list[bool] = []
    for G, H in (map(as_frequency_model, pair) for pair in pairs):
        found.append(compare_on_band(G, H, band=band, solver=policy))  # type: ignore[arg-type]
        if isinstance(H, System):
            stable.append(is_stable(H))
    shares = [each.band_relative for each in found if each.band_relative is not None]
    return Accuracy(
        error=max(each.band_peak or 0.0 for each in found),
        relative_error=max(shares) if len(shares) == len(found) else None,
        exceeds_bound=any(each.exceeds(bound, on_band=True) for each in found),
        stable=all(stable) if stable else None,
    )
