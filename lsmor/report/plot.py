"""Plots of models and reductions. Each draws on ``ax``, or on a new figure, and returns the axes.

Where a function takes several things, pass one, a list, or a dict from labels to them. A
`Reduction` stands for its reduced model. Labels are shown as they are, never as mathtext.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lsmor.analysis.gramians.hankel import noise_floor
from lsmor.analysis.stability import poles
from lsmor.analysis.time_response import step_response
from lsmor.errors import InputError
from lsmor.linalg.checks import as_matrix
from lsmor.linalg.matrices import Array
from lsmor.reduction.harmonic.result import HarmonicReduction
from lsmor.report import curves, spectra
from lsmor.report.arguments import (
    Channel,
    as_axes,
    as_frequencies,
    as_labelled,
    as_plotted,
    as_systems,
)
from lsmor.systems.algebra import same_time
from lsmor.systems.names import named_like
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System, as_system

__all__ = ["bode", "convergence", "error", "hankel_values", "step"]

# A plot shows this many times the Hankel values that were kept, and at least so many. More would
# crowd the kept ones into a corner.
_SHOWN_PER_KEPT, _LEAST_SHOWN = 4, 60
# More markers than this on a curve run into each other.
_MOST_MARKERS = 80


def hankel_values(results: Any, *, ax: Axes | None = None) -> Axes:
    """Plot Hankel singular values. Those of discarded states are hollow.

    Parameters
    ----------
    results
        A reduction or an array of values, a list of them, or a dict from labels to them.
    ax
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If a method computes no Hankel values.

    Examples
    --------
    >>> import lsmor
    >>> from matplotlib.figure import Figure
    >>> G = lsmor.System.from_tf([1, 3], [1, 3, 2])
    >>> hankel_values(lsmor.reduce(G, 1), ax=Figure().add_subplot()).get_yscale()
    'log'
    """
    if isinstance(results, list | tuple) and all(np.isscalar(value) for value in results):
        results = np.asarray(results)
    series = [part for item in as_labelled(results).items() for part in _hankel_series(*item)]
    ax = as_axes(ax)
    # Earlier markers are larger, for reductions of one model have the same values.
    sizes = np.linspace(7.5, 3.5, len(series)) if len(series) > 1 else [4.5]
    for (label, values, kept), size in zip(series, sizes, strict=False):
        index = np.arange(1, len(values) + 1)
        marker: dict[str, Any] = {"marker": "o", "markersize": size, "linestyle": "none"}
        colour = curves.draw(ax, index[:kept], values[:kept], label, **marker)
        if kept < len(values):
            ax.plot(
                index[kept:], values[kept:], color=colour, fillstyle="none", alpha=0.7, **marker
            )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return curves.finish(ax, "Index", "Hankel singular value", logarithmic=True)


def _hankel_series(label: str, result: Any) -> list[tuple[str, Array, int]]:
    """Labels, values and how many were kept: one series, or one for each subsystem."""
    if not hasattr(result, "hsv"):
        values = as_matrix(result, "The Hankel values").ravel()
        return [(label, values, len(values))]
    if result.hsv is None:
        raise InputError(
            f"Method {result.method!r} computes no Hankel values. Plot lsmor.hankel_values(fom)."
        )
    rom = result.rom
    if isinstance(result.hsv, np.ndarray):
        parts = [(label, result.hsv, _kept_values(result))]
    else:
        parts = list(zip(rom.names, result.hsv, rom.orders, strict=True))
    return [
        (
            name,
            values[values > noise_floor(values)][: max(_SHOWN_PER_KEPT * kept, _LEAST_SHOWN)],
            kept,
        )
        for name, values, kept in parts
    ]


def _kept_values(result: Any) -> int:
    """The order also counts unstable poles and a polynomial part, which have no Hankel values."""
    rom = result.rom
    if isinstance(rom, SecondOrderSystem):
        return rom.degrees_of_freedom
    proper = rom.order if rom.E is None else len(poles(rom))
    return int(proper - result.stats.get("unstable_poles", 0))


def bode(
    models: Any,
    frequencies: Any = None,
    *,
    channel: Channel | None = None,
    phase: bool = False,
    ax: Axes | None = None,
    hz: bool = False,
) -> Axes:
    """Plot the gain or the phase against frequency.

    Parameters
    ----------
    models
        A system or a reduction, a list of them, or a dict from labels to them.
    frequencies
        In rad/s. By default they span the poles and hit the resonances. A `HarmonicSystem` needs
        them, unless its reduction is among the models and gives the band.
    channel
        (output, input), as indices or port names. Without it the gain is the largest singular
        value.
    phase
        Whether to plot the phase, which needs a single channel.
    ax
        Where to draw. By default, on a new figure.
    hz
        Whether the axis shows Hz. ``frequencies`` are in rad/s either way.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If there is no such channel, or a frequency is not positive.

    Examples
    --------
    >>> import lsmor
    >>> from matplotlib.figure import Figure
    >>> G = lsmor.System.from_tf([1, 3], [1, 3, 2])
    >>> bode([G, lsmor.reduce(G, 1)], hz=True, ax=Figure().add_subplot()).get_xlabel()
    'Frequency (Hz)'
    """
    systems = as_systems(models, channel)
    if phase and any(system.D.size > 1 for system in systems.values()):
        raise InputError("A phase belongs to one channel. Give channel=(output, input).")
    results = (item for item in as_labelled(models).values() if isinstance(item, HarmonicReduction))
    bands = [result.band for result in results]
    axis = spectra.Axis(as_frequencies(frequencies, list(systems.values()), bands), hz)
    responses = {label: spectra.sample(G, axis.frequencies) for label, G in systems.items()}
    draw = spectra.draw_phases if phase else spectra.draw_gains
    return _named(draw(as_axes(ax), axis, responses), systems)


def error(
    fom: System,
    results: Any,
    frequencies: Any = None,
    *,
    ax: Axes | None = None,
    channel: Channel | None = None,
    hz: bool = False,
) -> Axes:
    """Plot the gain of the error against frequency, under its absolute bound or estimate.

    Where a result has a ``band``, the bound is drawn on that band only.

    Parameters
    ----------
    fom
        The full model.
    results
        A reduction or a system, a list of them, or a dict from labels to them.
    frequencies
        In rad/s. By default they span the poles or the bands, and hit the resonances.
    ax
        Where to draw. By default, on a new figure.
    channel
        (output, input), as indices or port names. Without it the gain is the largest singular
        value.
    hz
        Whether the axis shows Hz. ``frequencies`` are in rad/s either way.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If a reduced model does not have the inputs, outputs and ``dt`` of ``fom``.

    Examples
    --------
    >>> import lsmor
    >>> from matplotlib.figure import Figure
    >>> G = lsmor.System.from_tf([1, 3], [1, 3, 2])
    >>> ax = error(G, lsmor.reduce(G, 1), ax=Figure().add_subplot())
    >>> [line.get_label() for line in ax.lines]
    ['BT, order 1', 'Error bound']
    """
    fom, results = as_plotted(fom), as_labelled(results)
    roms = as_systems(results)
    for rom in roms.values():
        if rom.D.shape != fom.D.shape or not same_time(rom, fom):
            raise InputError(f"{rom} does not have the inputs, outputs and dt of {fom}.")
    # The names of the full model count, for a reduced model from elsewhere may have none.
    roms = as_systems({label: named_like(rom, fom) for label, rom in roms.items()}, channel)
    (fom,) = as_systems(fom, channel).values()
    bands = [getattr(result, "band", None) for result in results.values()]
    axis = spectra.Axis(as_frequencies(frequencies, [fom, *roms.values()], bands), hz)
    full = spectra.sample(fom, axis.frequencies)
    errors = {label: full - spectra.sample(rom, axis.frequencies) for label, rom in roms.items()}
    levels = {label: spectra.Level.of(result) for label, result in results.items()}
    return _named(spectra.draw_errors(as_axes(ax), axis, errors, levels), roms)


def step(
    models: Any, times: Any = None, *, channel: Channel = (0, 0), ax: Axes | None = None
) -> Axes:
    """Plot the step response of one channel.

    Parameters
    ----------
    models
        A system or a reduction, a list of them, or a dict from labels to them.
    times
        By default they run until the smallest model has settled, or for about 15 oscillations.
    channel
        (output, input), as indices or port names.
    ax
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If there is no such channel, or a model differentiates its input.

    Examples
    --------
    >>> import lsmor
    >>> from matplotlib.figure import Figure
    >>> G = lsmor.System.from_tf([1, 3], [1, 3, 2])
    >>> step(G, [0, 50], ax=Figure().add_subplot()).lines[0].get_ydata().round(3)
    array([0. , 1.5])
    """
    systems = {label: as_system(G) for label, G in as_systems(models, channel).items()}
    smallest = min(systems.values(), key=lambda system: system.order or np.inf)
    times = curves.default_times(smallest) if times is None else times
    signals = {label: step_response(G, times).outputs.ravel() for label, G in systems.items()}
    times = np.ravel(times)
    ax = curves.draw_signals(as_axes(ax), times, signals, "Step response", smallest.discrete)
    return _named(ax, systems)


def convergence(results: Any, *, ax: Axes | None = None) -> Axes:
    """Plot the residual after each step of an iteration.

    Parameters
    ----------
    results
        A reduction or the solution of a matrix equation, a list of them, or a dict from labels
        to them.
    ax
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If a method does not iterate.

    Examples
    --------
    >>> import lsmor
    >>> from matplotlib.figure import Figure
    >>> result = lsmor.reduce(lsmor.gallery.heat_2d(25), 4)
    >>> convergence(result, ax=Figure().add_subplot()).get_ylabel()
    'Residual'
    """
    histories = {label: curves.history(item) for label, item in as_labelled(results).items()}
    if not all(map(len, histories.values())):
        raise InputError("This result holds no history of residuals: its method does not iterate.")
    ax = as_axes(ax)
    for label, values in histories.items():
        marker = "o" if len(values) <= _MOST_MARKERS else None
        curves.draw(ax, np.arange(len(values)), values, label, marker=marker, markersize=3.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return curves.finish(ax, "Step", "Residual", logarithmic=True)


def _named(ax: Axes, systems: dict[str, System]) -> Axes:
    """Give the plot of one channel the names of its ports, if all models agree on them."""
    named = [G for G in systems.values() if G.input_names and G.output_names and G.D.size == 1]
    names = {curves.channel_name(G, 0, 0) for G in named}
    if len(names) == 1 and not ax.get_title():
        ax.set_title(curves.literal(curves.short(names.pop())), fontsize="medium")
    return ax
