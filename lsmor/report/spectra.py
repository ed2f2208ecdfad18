"""Curves against frequency: where to sample them, and how to draw them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from lsmor import gates
from lsmor.analysis.stability import slow_poles
from lsmor.errors import InputError, SingularError
from lsmor.linalg.matrices import Array, dense
from lsmor.policy import AUTO, Policy
from lsmor.projection.band import Band
from lsmor.projection.harmonic.model import Prepared
from lsmor.projection.harmonic.poles import poles_of
from lsmor.projection.peaks import gains
from lsmor.report.curves import draw, finish
from lsmor.systems.harmonic import HarmonicSystem, as_harmonic
from lsmor.systems.system import System

Ends = tuple[float, float]

# Only so many of the sharpest resonances get frequencies of their own.
_MOST_RESONANCES = 150
# A plot goes this factor beyond a band, to show how the model fails outside it.
_BEYOND_BAND = 3.0
# A plot of a band that starts at zero reaches at least this factor below its top.
_SPAN_FROM_ZERO = 1e3
# Poles below this share of the fastest are taken for zeros, which a logarithmic axis cannot show.
_SLOWEST_POLE = 1e-10
# A resonance is sampled as if it had at least this damping ratio, since its top may be infinite.
_LEAST_DAMPING = 1e-4
# A plot of gains may end this factor below its peak, once it shows one curve whole with this room.
_GAIN_RANGE, _ROOM_BELOW = 1e-6, 1e-2


class Axis(NamedTuple):
    """Frequencies in rad/s, and whether they are shown in Hz."""

    frequencies: Array
    hz: bool = False

    def shown(self, frequencies: Any) -> Array:
        return np.asarray(np.divide(frequencies, 2 * np.pi if self.hz else 1))

    def within(self, band: Ends | None) -> Array:
        low, high = band or (0, np.inf)
        return np.asarray((self.frequencies >= low) & (self.frequencies <= high))

    def finish(self, ax: Axes, ylabel: str, logarithmic: bool = True) -> Axes:
        ax.set_xscale("log")
        ax.margins(x=0, y=0.08)
        xlabel = f"Frequency ({'Hz' if self.hz else 'rad/s'})"
        return finish(ax, xlabel, ylabel, logarithmic=logarithmic)


class Level(NamedTuple):
    """What a result says of the gain of G − Gᵣ. ``kind`` is "bound" or "estimate"."""

    value: float
    kind: str
    band: Ends | None

    @staticmethod
    def of(result: Any) -> "Level | None":
        """Relative and weighted errors are not on the scale of G − Gᵣ, so they give None."""
        for kind in ("bound", "estimate"):
            value = getattr(result, f"error_{kind}", None)
            if value is not None and 0 < value < np.inf and result.bound_kind == "absolute":
                return Level(value, kind, result.band)
        return None


def frequency_text(frequency: float, hz: bool) -> str:
    if frequency == np.inf:
        return "∞"
    if hz:
        return str(EngFormatter("Hz", sep="\xa0")(float(f"{frequency / (2 * np.pi):.4g}")))
    return f"{frequency:.4g}\xa0rad/s"


def default_frequencies(systems: Sequence[System], bands: Sequence[Ends | None] = ()) -> Array:
    """A logarithmic grid around the poles or the bands, with points on the resonances."""
    if any(isinstance(system, HarmonicSystem) for system in systems):
        return _on_bands(systems, [band for band in bands if band])
    small = [system for system in systems if system.order <= gates.LARGE_ORDER]
    poles = np.concatenate([slow_poles(system) for system in small or systems])
    poles = poles[np.abs(poles) > _SLOWEST_POLE * np.abs(poles).max(initial=0)]
    dt = systems[0].dt
    ends = np.array([band or (0, np.inf) for band in bands or [None]])
    low, high = Band(dt, ends.min() / _BEYOND_BAND, ends.max() * _BEYOND_BAND).around(poles).ends
    view = Band(dt, low if ends.min() else min(low, high / _SPAN_FROM_ZERO), high)
    poles = poles[np.abs(poles.imag) <= high]
    sharpest = poles[np.argsort(np.abs(poles.real / poles))][: 2 * _MOST_RESONANCES]
    grid = _grid(view, sharpest, large=len(small) < len(systems))
    return np.union1d(grid, view.clip(ends.ravel()))


def _on_bands(systems: Sequence[Any], bands: Sequence[Ends]) -> Array:
    """The weights of a harmonic model may mean nothing beyond its band."""
    if not bands or np.max(bands) == np.inf:
        raise InputError(
            "A HarmonicSystem has no poles to choose frequencies by. Give them as frequencies=, in "
            "rad/s, or plot it together with its reduction."
        )
    low, high = float(np.min(bands)), float(np.max(bands))
    view = Band(0.0, low or high / _SPAN_FROM_ZERO, high)
    poles = np.zeros(0, complex)
    smallest = min(systems, key=lambda system: system.order)
    if smallest.order <= gates.LARGEST_PARAMETRIC_BASIS:
        model = Prepared(as_harmonic(smallest), view, AUTO)
        poles = poles_of(np.array([*map(dense, model.terms.terms)]), model.centre)
    large = max(system.order for system in systems) > gates.LARGE_ORDER
    return _grid(view, poles[poles.imag <= high], large)


def _grid(view: Band, poles: Array, large: bool) -> Array:
    """A ``large`` model pays a factorisation for each frequency, so it gets one for a resonance.

    That one lies just beside the top. A small model gets the top and both flanks.
    """
    count, flanks = (120, (0.6,)) if large else (400, (-3, 0, 3))
    return view.grid(poles, count, flanks, least_damping=_LEAST_DAMPING)


def sample(system: System, frequencies: Array, policy: Policy = AUTO) -> Array:
    """The frequency response, with NaN at any pole that the grid hits."""
    try:
        return system.transfer(Band(system.dt).points(frequencies), solver=policy)
    except SingularError:
        if len(frequencies) == 1:
            return np.full((1, *system.D.shape), np.nan, complex)
    return np.concatenate([sample(system, part, policy) for part in np.array_split(frequencies, 2)])


def draw_gains(ax: Axes, axis: Axis, responses: Mapping[str, Array]) -> Axes:
    for label, values in responses.items():
        draw(ax, axis.shown(axis.frequencies), gains(values), label)
    axis.finish(ax, _gain_label("Gain", responses))
    # A steep roll-off would squeeze all that matters into the top of the plot.
    drawn = [np.ma.masked_invalid(line.get_ydata()) for line in ax.lines]
    top = max(curve.max() for curve in drawn)
    floor = min(_GAIN_RANGE * top, _ROOM_BELOW * max(curve.min() for curve in drawn))
    if floor > 0 and floor > min(curve.min() for curve in drawn):
        ax.set_ylim(floor, 3 * top)
    return ax


def draw_phases(ax: Axes, axis: Axis, responses: Mapping[str, Array]) -> Axes:
    """Whole turns are chosen so that the curves meet where the first response is largest."""
    anchor: tuple[float, float] | None = None
    for label, values in responses.items():
        finite = np.isfinite(values.ravel())
        x, response = axis.shown(axis.frequencies[finite]), values.ravel()[finite]
        phase = np.degrees(np.unwrap(np.angle(response)))
        if len(x):
            peak = np.abs(response).argmax()
            anchor = anchor or (x[peak], phase[peak])
            phase += 360 * np.round((anchor[1] - np.interp(anchor[0], x, phase)) / 360)
        draw(ax, x, phase, label)
    return axis.finish(ax, "Phase (degrees)", logarithmic=False)


def draw_errors(
    ax: Axes, axis: Axis, errors: Mapping[str, Array], levels: Mapping[str, Level | None]
) -> Axes:
    """Each error, under its level where that holds."""
    x = axis.shown(axis.frequencies)
    for label, values in errors.items():
        colour = draw(ax, x, gains(values), label, linestyle="-", linewidth=1.6)
        if (level := levels.get(label)) is None:
            continue
        low, high = np.clip(axis.shown(level.band or (0, np.inf)), x[0], x[-1])
        if low < high:
            name = f"Error {level.kind}" if len(errors) == 1 else f"{label}, {level.kind}"
            style = {"linestyle": "--" if level.kind == "bound" else ":", "linewidth": 1.2}
            draw(ax, np.array([low, high]), np.full(2, level.value), name, color=colour, **style)
    return axis.finish(ax, _gain_label("Error", errors))


def shade_outside(ax: Axes, axis: Axis, band: Ends | None) -> Axes:
    """Grey out the frequencies of which a result says nothing."""
    first, last = axis.shown(axis.frequencies[[0, -1]])
    low, high = axis.shown(band or (0, np.inf))
    for start, stop in ((first, low), (high, last)):
        if start < stop:
            ax.axvspan(start, stop, color="0.5", alpha=0.13, linewidth=0)
    return ax


def _gain_label(word: str, responses: Mapping[str, Array]) -> str:
    single = all(values[0].size == 1 for values in responses.values())
    return word if single else f"{word} (largest singular value)"
