"""The work of ``lsmor reduce --verify``."""

from dataclasses import asdict, fields, replace
from typing import Any, NamedTuple

import numpy as np

import lsmor
from lsmor.analysis.comparison import Comparison, compare_on_band, compare_reduced
from lsmor.cli import console, wording
from lsmor.cli.source import has_parameters
from lsmor.errors import HeldWarnings, warn
from lsmor.policy import Policy
from lsmor.reduction.parametric.sampling import Sampler
from lsmor.reduction.result import Reduction
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.ranges import Ranges, Values

# A family is verified at its centre and at so many corners and random values. Each costs two H∞
# norms of the full model.
_MOST_CORNERS, _FRESH_VALUES = 8, 4
# The reference for modal damping has this many times the modes of the result, and some more.
_MODE_FACTOR, _MORE_MODES = 4, 40


class Verified(NamedTuple):
    """The two models that were compared. Those with parameters were taken ``at`` some values."""

    fom: Any
    reduction: Reduction
    measured: Comparison
    at: Values | None = None

    def with_note(self, note: str) -> "Verified":
        return self._replace(measured=replace(self.measured, notes=(*self.measured.notes, note)))

    def record(self) -> dict[str, Any]:
        return asdict(self.measured) | ({"at": self.at} if self.at else {})


def verify(fom: Any, result: Reduction, policy: Policy, relative: bool) -> Verified:
    """For a model with parameters, ``relative`` says by which error the worst values are found."""
    if has_parameters(fom):
        return _worst_member(fom.replace(ranges=result.rom.ranges), result, policy, relative)
    measured = compare_reduced(fom, result.rom, result.band, policy, console.on_terminal())
    if result.bound_kind == "absolute" and measured.exceeds(result.error_bound, on_band=True):
        peak = measured.band_peak or measured.hinf
        warn(f"The error, {peak:.3e}, exceeds its bound, {result.error_bound:.3e}.")
    return Verified(fom, result, measured)


def verify_with_modal_damping(
    fom: Any, result: Reduction, policy: Policy, ratio: float
) -> Verified:
    """No sparse matrix damps every mode alike, so the reference is a far longer sum of modes."""
    count = _MODE_FACTOR * result.rom.degrees_of_freedom + _MORE_MODES
    with HeldWarnings() as held:
        order = 2 * min(count, fom.degrees_of_freedom)
        reference = lsmor.modal_truncation(fom, order, damping_ratio=ratio, solver=policy).rom
        held.messages.clear()  # massless unknowns cap the order, and then all modes are there
    verified = verify(reference, result, policy, relative=False)
    note = (
        f"The errors were measured against the lowest {reference.degrees_of_freedom} modes with "
        f"the damping ratio {ratio:g}, and the static response of any others."
    )
    return verified.with_note(note)


def _worst_member(
    family: ParametricSystem, result: Reduction, policy: Policy, relative: bool
) -> Verified:
    def error(values: Values) -> float:
        G, H = family.at(values), result.rom.at(values)
        progress = console.on_terminal()
        found = compare_on_band(G, H, band=result.band, solver=policy, progress=progress)
        share = found.band_relative if relative else None
        return share or found.band_peak or 0.0

    trials = trial_values(family.ranges)
    worst = max(trials, key=error)
    plain = {field.name: getattr(result, field.name) for field in fields(Reduction)}
    member = Reduction(**plain | {"rom": result.rom.at(worst)})
    verified = verify(family.at(worst), member, policy, relative)
    note = (
        f"The errors were measured at {wording.assigned(worst)}. Of the {len(trials)} points tried "
        f"in the ranges, that has the largest {'relative' if relative else 'absolute'} error."
    )
    return verified.with_note(note)._replace(at=worst)


def trial_values(ranges: Ranges) -> list[Values]:
    """The centre, the lowest and the highest corner, other corners, and values inside."""
    sampler = Sampler(ranges)
    sampler.random = np.random.default_rng(1)  # not the values that the basis was built from
    extremes = [{name: ends[side] for name, ends in ranges.items()} for side in (0, 1)]
    others = [corner for corner in sampler.corners() if corner not in extremes]
    chosen = sampler.random.permutation(len(others))[: _MOST_CORNERS - len(extremes)]
    inside = sampler.draw(_FRESH_VALUES, faces=False)
    trials = [ranges.centre, *extremes, *(others[k] for k in chosen), *inside]
    return [values for k, values in enumerate(trials) if values not in trials[:k]]
