"""Reduce a model whose channels have been made to count alike, and undo that."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.errors import HeldWarnings, InputError, warn
from lsmor.linalg.matrices import Array, SparsePlusLowRank
from lsmor.phrases import option, option_name, worded
from lsmor.projection.band import Band
from lsmor.reduction.balancing.initial_states import InitialStateReduction
from lsmor.reduction.channels.sizes import (
    GroupedResponse,
    equalizing_factors,
    for_each_channel,
    least_peak,
    response_at,
    response_on_band,
)
from lsmor.reduction.channels.widening import Widening
from lsmor.reduction.parametric.result import ParametricReduction
from lsmor.reduction.parametric.sampling import Sampler
from lsmor.reduction.result import Reduction
from lsmor.reduction.runs.members import middle_member
from lsmor.reduction.stages import claim_of
from lsmor.reduction.target import Target
from lsmor.reduction.traits import Traits
from lsmor.stats import Stats, with_work_of
from lsmor.systems.system import System

# Their bounds or their properties are about the model's own inputs and outputs, as they are.
_OWN_CHANNELS = ("bst", "lqg", "brbt", "prbt", "routh")
# These keep modes, whatever the outputs are.
_FIXED_BASES = ("modal", "craig_bampton")
_PORT_OPTIONS = ("output_weight", "input_weight", "left_directions", "right_directions", "start")
# Two passes nearly always settle the scales.
_MOST_PASSES = 4
# The share of the tolerance that is asked for, since peaks are only sampled.
_SHARE = 0.9
# The same in the first pass for structures, families and bands, whose peaks one point shows poorly.
_ROUGH_SHARE = 0.4
# For a given order, the scales have settled if a new pass would change none by more than this.
_UNEVEN = 3

# The reduction of the model in these traits, with these options.
Reducer = Callable[[Traits, dict[str, Any]], Reduction]


def reduce_by_channels(
    traits: Traits,
    method: str,
    options: dict[str, Any],
    reducer: Reducer,
    field: bool,
    per_channel: bool,
    first_error: float = 0.0,
) -> Reduction:
    """Scale by the response at one point, and reduce again if the result shows other peaks.

    If the model stands in for another, the note adds its relative ``first_error``.
    """
    if method in _FIXED_BASES and not {"tol", "rtol", "initial_states"} & options.keys():
        return reducer(traits, options)
    started, target = time.perf_counter(), Target.among(options)
    if field or per_channel:
        _require_suitable(traits, method, options, per_channel, "field" if field else "per_channel")
    as_steps = field or traits.has_parameters
    starts = options.pop("initial_states", None) if as_steps else None
    widening = Widening(traits.model, field, per_channel, starts)
    groups = widening.rows, widening.columns
    unscaled = traits.of(widening.widened(*(np.ones(side[-1].stop) for side in groups)))
    first, noise, shared = _first_response(unscaled, options, method, groups)
    members, share, work = [first], _SHARE if shared else _ROUGH_SHARE, Stats()
    for attempt in range(1, _MOST_PASSES + 1):
        scales = _Scales(members, noise, per_channel)
        rows, columns = (
            for_each_channel(scales.rows, groups[0]),
            for_each_channel(scales.columns, groups[1]),
        )
        scaled = traits.of(widening.widened(rows, columns))
        if shared and attempt == 1:
            _share_factor(unscaled, scaled, rows, columns)
        goal = {} if target.order is not None else scales.goal(target, members, share)
        with HeldWarnings() as held:
            result = reducer(scaled, options | goal)
            work = with_work_of(work, result.stats) if work else result.stats
            members = [
                response_on_band(rom, result.band, *groups, traits.is_structure)
                for rom in _members(result.rom)
            ]
            members = [member.scaled(1 / scales.rows, 1 / scales.columns) for member in members]
            met = scales.are_met(target, members, result)
            if met or not result.converged or attempt == _MOST_PASSES:
                break
            held.messages.clear()  # they were about a model that is not returned
        share = _SHARE**attempt
    if (error := scales.relative_error(members, result)) is not None:
        error += first_error
    notes = (*result.notes, *_note(error, field, per_channel))
    if not met and result.converged and target.order is None:
        warn(note := "The sizes of the channels did not settle, so one may miss the tolerance.")
        result, notes = replace(result, converged=False), (*notes, note)
    result = replace(result, notes=notes, stats=work | Stats(seconds=time.perf_counter() - started))
    return _narrowed(result, widening, rows, columns, scales.stretch(members))


class _Scales:
    """The factors ``rows`` and ``columns`` for the groups, from samples in the user's units."""

    def __init__(self, members: list[GroupedResponse], noise: Array, per_channel: bool) -> None:
        self._noise, self._per_channel = noise, per_channel
        peaks = np.array([self._peaks(member) for member in members])
        logs, count = np.log(np.where(peaks > 0, peaks, 1)), np.sum(peaks > 0, axis=0)
        typical = np.exp(logs.sum(axis=0) / np.maximum(count, 1)) * (count > 0)
        self.rows, self.columns = equalizing_factors(typical, per_channel)

    def _peaks(self, member: GroupedResponse) -> Array:
        peaks = member.peaks
        return np.where(peaks > self._noise, peaks, 0.0)

    def _sizes(self, members: list[GroupedResponse]) -> Array:
        """Of each scaled member: the least peak, that of the user's channels, and the gain."""
        found = []
        for member in members:
            peaks = self.rows[:, None] * self._peaks(member) * self.columns
            gain = member.scaled(self.rows, self.columns).gain or 1.0
            least = least_peak(peaks, self._per_channel) or gain
            found.append([least, peaks[0, 0] or gain, gain])
        return np.transpose(found)

    def goal(
        self, target: Target, members: list[GroupedResponse], share: float
    ) -> dict[str, float]:
        """The tolerance for the scaled model that meets the target for its weakest group."""
        least, own, gain = self._sizes(members)
        if target.tol is not None:
            return {"tol": share * target.tol * min(1, (least / own).min())}
        assert target.rtol is not None
        return {"rtol": share * target.rtol * (least / gain).min()}

    def are_met(self, target: Target, members: list[GroupedResponse], result: Reduction) -> bool:
        if target.order is not None:
            better = _Scales(members, self._noise, self._per_channel)
            change = np.outer(better.rows / self.rows, better.columns / self.columns)
            return bool(change.max() <= _UNEVEN * change.min())
        if (error := claim_of(result).error) is None or result.bound_kind != "absolute":
            return True
        if target.tol is not None:
            return error <= self.goal(target, members, 1.0)["tol"]
        return (self.relative_error(members, result) or 0.0) <= (target.rtol or 0.0)

    def relative_error(self, members: list[GroupedResponse], result: Reduction) -> float | None:
        """The claim of a result, relative to the least of the peaks."""
        (least, _, gain), error = self._sizes(members), claim_of(result).error
        if isinstance(result, ParametricReduction):
            return float(result.relative_error_estimate * (gain / least).max())
        return None if error is None or result.bound_kind != "absolute" else error / least.min()

    def stretch(self, members: list[GroupedResponse]) -> float:
        """From an error relative to the gain of all channels to one relative to the user's own."""
        least, own, gain = self._sizes(members)
        return float((gain / (least if self._per_channel else own)).max())


def _require_suitable(
    traits: Traits, method: str, options: dict[str, Any], per_channel: bool, name: str
) -> None:
    if traits.has_parts:
        whole = worded("network.closed() as a whole", "it as a whole with --closed")
        raise InputError(f"{option(name, True)} is for one model. Reduce {whole}.")
    if method in _OWN_CHANNELS:
        raise InputError(
            f"Method {method!r} is about the model's own inputs and outputs, so it does not take "
            f"{option(name, True)}. Leave out the method."
        )
    if method in _FIXED_BASES and name == "field":
        raise InputError(
            f"Method {method!r} has a field, but no tolerance or initial states for it. Leave out "
            "the method."
        )
    if given := [key for key in _PORT_OPTIONS if key in options]:
        raise InputError(
            f"{option(name, True)} weighs the channels itself. Leave out {option_name(given[0])}."
        )
    if per_channel and "tol" in options:
        raise InputError(
            f"With {option('per_channel', True)} the channels have no common unit for tol. Give "
            "rtol, which then holds for each of them."
        )


def _first_response(
    traits: Traits, options: dict[str, Any], method: str, groups: tuple[list[slice], list[slice]]
) -> tuple[GroupedResponse, Array, bool]:
    """As `response_at`, and whether it was solved on the realisation that balancing will use."""
    G, band = middle_member(traits.model), options.get("band")
    axis = Band.of(band, G.dt)
    point = axis.real_point((axis.low + axis.high) / 2 if band and axis.high < np.inf else axis.low)
    plain = not (traits.is_structure or traits.has_parameters or band) and traits.has_entries
    model = traits.realization if plain and method in ("auto", "bt", "spa") else None
    if model and not (model.error or model.polynomial or isinstance(model.C, SparsePlusLowRank)):
        return *response_at(model.pencil, model.B, model.C, model.D, point, groups), True
    return *response_at(G._pencil(traits.given_policy), G.B, G.C, G.D, point, groups), False


def _share_factor(unscaled: Traits, scaled: Traits, rows: Array, columns: Array) -> None:
    """Hand on the realisation, since its factorisation is a third of all the work."""
    model, left, right = unscaled.realization, sp.diags_array(rows), sp.diags_array(columns)
    assert model

    def ports(of: Any) -> dict[str, Any]:
        return {"B": of.B @ right, "C": left @ of.C, "D": rows[:, None] * of.D * columns}

    same = model.system is unscaled.system
    system = scaled.system if same else model.system.replace(**ports(model.system))
    scaled.realization = replace(model, system=system, **ports(model))


def _members(rom: Any) -> list[System]:
    if not hasattr(rom, "ranges"):
        return [middle_member(rom)]
    return [rom._member(one) for one in [rom.ranges.centre, *Sampler(rom.ranges).corners()]]


def _note(error: float | None, field: bool, per_channel: bool) -> tuple[str, ...]:
    if error is None or not (field or per_channel):
        return ()
    which = " and of ".join(["each input and output"] * per_channel + ["the field"] * field)
    return (f"Relative to its own peak gain, the error of {which} is within {error:.1e}.",)


def _narrowed(
    result: Reduction, widening: Widening, rows: Array, columns: Array, stretch: float
) -> Reduction:
    """The result for the user's channels, in their units."""
    model, wide, rom = widening.model, result.rom, widening.narrowed(result.rom, rows, columns)
    unit = float(1 / (rows[: rom.outputs].min() * columns[: rom.inputs].min()))
    errors = {
        name: None if (error := getattr(result, name)) is None else unit * error
        for name in ("error_bound", "error_estimate", "prereduction_error")
    }
    reference = widening.reference(result._reference, rows, columns)
    readout = widening.readout(wide, rows, columns)
    starts = widening.starts(wide, columns, result.W, readout) or result._starts
    changes: dict[str, Any] = errors | {"_readout": readout, "_starts": starts}
    if isinstance(result, ParametricReduction):
        changes["relative_error_estimate"] = stretch * result.relative_error_estimate
        changes["_widened"] = replace(result, _model=None), unit
    if isinstance(result, InitialStateReduction):
        changes["_initial_error"] = None
    result = replace(result, rom=rom, _model=model, _reference=reference, **changes)
    if starts and type(result) is Reduction:
        return InitialStateReduction(**vars(result), _initial_error=None)
    return result
