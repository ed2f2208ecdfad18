"""The figures of the page, as HTML."""

import base64
import io
from collections.abc import Callable, Iterator
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from lsmor.analysis.time_response import step_response
from lsmor.linalg.matrices import Array
from lsmor.policy import AUTO, Policy
from lsmor.reduction.result import Reduction
from lsmor.report import curves, plot, spectra
from lsmor.report.channels import Responses
from lsmor.systems.system import System

STYLE = {
    "axes.prop_cycle": cycler(
        color=["#1f5c99", "#e07b1a", "#2a9d6f", "#b5446e", "#6f5bb5", "#6b7280"]
    ),
    "axes.edgecolor": "0.45",
    "font.size": 9.5,
    "svg.hashsalt": "lsmor",
}
# More curves than this cannot be told apart.
_MOST_CURVES = 4
# The tolerance of the time steps. It trades their time against the least step error that shows.
_STEP_TOLERANCE = 1e-7


def text(value: object) -> str:
    """Anything as the text of a page, and never as its markup."""
    return escape(curves.printable(value))


def frequency_figures(responses: Responses, level: spectra.Level | None) -> Iterator[str]:
    axis = responses.axis
    several = responses.error[0].size > 1
    both = {"Full": responses.full, "Reduced": responses.reduced}

    def figure(heading: str, caption: str, draw: Callable[..., Axes], *data: object) -> str:
        band = responses.band
        caption += " Grey is outside the band." if not axis.within(band).all() else ""
        return as_html(
            heading, caption, lambda ax: spectra.shade_outside(draw(ax, axis, *data), axis, band)
        )

    direction = ", in the worst direction at each frequency" if several else ""
    yield figure("Gain", f"The gain of both models{direction}.", spectra.draw_gains, both)
    i, j = responses.strongest()
    name = curves.channel_name(responses.system, i, j)
    yield figure(
        "Phase",
        f"The strongest channel, {name}." if several else "The phase of both models.",
        spectra.draw_phases,
        {label: values[:, i, j] for label, values in both.items()},
    )
    promise = " It must stay under the bound." if level and level.kind == "bound" else ""
    yield figure(
        "Error",
        f"The gain of full minus reduced.{promise}",
        spectra.draw_errors,
        {"Measured error": responses.error},
        {"Measured error": level},
    )
    if several:
        worst = responses.worst(_MOST_CURVES)
        some = len(worst) < responses.error[0].size
        yield figure(
            "Error by channel",
            "The channels whose error is largest for their gain." if some else "Every channel.",
            _draw_channels,
            [
                (channel.name, responses.error[:, channel.output, channel.input])
                for channel in worst
            ],
        )


def _draw_channels(ax: Axes, axis: spectra.Axis, errors: list[tuple[str, Array]]) -> Axes:
    for name, values in errors:
        x = axis.shown(axis.frequencies)
        curves.draw(ax, x, np.abs(values), curves.short(name), linewidth=1.4)
    return axis.finish(ax, "Error")


def time_figures(full: System, rom: System, policy: Policy) -> list[str]:
    """For the channel with the largest step response, which the reduced model finds cheaply."""
    small = rom if rom.order else full
    reduced = step_response(small).outputs
    output, input_ = map(int, np.unravel_index(np.abs(reduced).max(axis=0).argmax(), rom.D.shape))
    times = curves.default_times(small[output, input_])
    y, yr = (
        step_response(G[output, input_], times, tol=_STEP_TOLERANCE, solver=how).outputs.ravel()
        for G, how in ((full, policy), (rom, AUTO))
    )
    where = f"The largest response, {curves.channel_name(full, output, input_)}."

    def signals(ylabel: str, **values: Array) -> Callable[[Axes], Axes]:
        return lambda ax: curves.draw_signals(ax, times, values, ylabel, full.discrete)

    return [
        as_html(
            "Step response",
            where if rom.D.size > 1 else "The response to a unit step, from rest.",
            signals("Output", Full=y, Reduced=yr),
        ),
        as_html("Step error", "Full minus reduced, for that step.", signals("Error", Error=y - yr)),
    ]


def method_figures(reduction: Reduction) -> Iterator[str]:
    if reduction.hsv is not None and len(reduction.hsv):
        yield as_html(
            "Hankel singular values",
            "Filled markers are the states that were kept, and hollow ones those discarded.",
            lambda ax: plot.hankel_values(reduction, ax=ax),
        )
    if len(curves.history(reduction)) > 1:
        yield as_html(
            "Convergence",
            "The residual of the method's iteration after each step.",
            lambda ax: plot.convergence(reduction, ax=ax),
        )


def as_html(heading: str, caption: str, draw: Callable[[Axes], Axes]) -> str:
    """An SVG image as a data URL, so that nothing in it is a part of the page."""
    figure, svg = Figure(figsize=(4.9, 3.1), layout="constrained"), io.BytesIO()
    with curves.any_glyphs():
        legend = draw(figure.add_subplot()).get_legend()
        if legend and len(legend.get_texts()) == 1:
            legend.remove()
        figure.savefig(svg, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return (
        f'<figure><h2>{heading}</h2><img alt="{heading}" src="{source}">'
        f"<figcaption>{text(caption)}</figcaption></figure>"
    )
