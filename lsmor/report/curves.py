"""What the plots and the report share: labels, times and the look of a curve."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from lsmor.analysis.time_response import step_response
from lsmor.linalg.matrices import Array
from lsmor.systems.system import System

# Later curves are broken, so that a full model shows through a reduced one that lies on it.
_DASHES = ("-", (0, (4, 2.5)), (0, (5, 1.5, 1, 1.5)), (0, (1, 1.5)))
# A step response is shown for so many crossings of its median. More would merge into a block.
_MOST_TURNS = 30
# A swing below this share of the whole range is too small to see, and is not counted.
_VISIBLE_SWING = 0.05
# The characters of a label. A longer one would leave no room for the axes.
_LONGEST_LABEL = 44


@contextmanager
def any_glyphs() -> Iterator[None]:
    """A port may have a name in any script, and a letter that the font lacks is no warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing", UserWarning)
        yield


def printable(text: object) -> str:
    return "".join(c if c.isprintable() or c == "\xa0" else "\ufffd" for c in str(text))


def literal(text: object) -> str:
    """A label that matplotlib shows as it is: no mathtext, and not hidden from the legend."""
    label = printable(text).replace("$", r"\$")
    return "\u200b" + label if label.startswith("_") else label


def channel_name(system: System, output: int, input_: int) -> str:
    """Such as "heater → tip". A port without a name has its index."""
    cause = system.input_names[input_] if system.input_names else f"input {input_}"
    effect = system.output_names[output] if system.output_names else f"output {output}"
    return f"{cause} → {effect}"


def short(label: str) -> str:
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[-half:]}"


def draw(ax: Axes, x: Array, y: Array, label: object, **style: Any) -> Any:
    """Add a curve, in the next colour and dash pattern, and return its colour."""
    count = sum(not str(line.get_label()).startswith("_") for line in ax.lines)
    style.setdefault("linestyle", _DASHES[count % len(_DASHES)])
    style.setdefault("linewidth", 1.6 if count else 2.0)
    (line,) = ax.plot(x, y, label=literal(label), **style)
    return line.get_color()


def finish(ax: Axes, xlabel: str, ylabel: str, *, logarithmic: bool = False) -> Axes:
    if logarithmic and any(np.any(np.asarray(line.get_ydata()) > 0) for line in ax.lines):
        ax.set_yscale("log", nonpositive="mask")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(True, color="0.9", linewidth=0.8)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(framealpha=0.9, edgecolor="none", fontsize="small")
    return ax


def default_times(channel: System) -> Array:
    """Until the step response of one channel settles, or has swung as often as a plot can show."""
    times, y = step_response(channel)
    for _ in range(4):  # the first samples may be too far apart to count the swings
        swing = y.ravel() - np.median(y)
        (away,) = np.nonzero(np.abs(swing) > _VISIBLE_SWING * np.ptp(y))
        turns = away[1:][np.diff(np.sign(swing[away])) != 0]
        if len(turns) <= 1.5 * _MOST_TURNS:  # with slack, since finer samples find a few more
            break
        end = turns[_MOST_TURNS]
        times = times[:end] if channel.discrete else np.linspace(0, times[end], len(times))
        y = step_response(channel, times).outputs
    return times


def draw_signals(
    ax: Axes, times: Array, signals: Mapping[str, Array], ylabel: str, discrete: bool
) -> Axes:
    for label, values in signals.items():
        draw(ax, times, values, label, drawstyle="steps-post" if discrete else "default")
    ax.margins(x=0)
    ax.ticklabel_format(style="sci", scilimits=(-2, 4), useMathText=True)
    return finish(ax, "Time (s)", ylabel)


def history(result: Any) -> Array:
    """The residuals of a reduction or of the solution of a matrix equation, if there are any."""
    found = getattr(result, "residuals", None)
    found = getattr(result, "stats", {}).get("residuals", ()) if found is None else found
    return np.asarray(found, dtype=float)
