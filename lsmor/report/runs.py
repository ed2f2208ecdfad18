"""The picture of a run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from lsmor.report import curves
from lsmor.report.figures import STYLE

# Ports may differ in their units, so each has its own axes. A page holds this many of each side.
_MOST_AXES = 6


def draw(run: Any, inputs: Sequence[str], outputs: Sequence[str], file: Path) -> None:
    """On the left the inputs and parameters, and on the right each output within its error."""
    causes = [*zip(inputs, run.inputs.T, strict=True)]
    causes += [(name, values) for name, values in run.parameters.items() if np.ptp(values)]
    rows = min(max(len(causes), len(outputs)), _MOST_AXES)
    with matplotlib.rc_context(STYLE), curves.any_glyphs():  # type: ignore[arg-type]
        figure = Figure(figsize=(10, 1 + 1.7 * rows), layout="constrained")
        halves: Any = figure.subfigures(1, 2)
        left, right = _column(halves[0], len(causes)), _column(halves[1], len(outputs))
        for ax, (name, values) in zip(left, causes, strict=False):
            ax.plot(run.times, values, color="C1")
            ax.set_title(curves.literal(curves.short(name)), loc="left")
        for ax, name, y, error in zip(right, outputs, run.outputs.T, run.error, strict=False):
            ax.plot(run.times, y)
            ax.fill_between(run.times, y - error, y + error, alpha=0.25, linewidth=0)
            title = f"{curves.literal(curves.short(name))}, ± {error:.2g} ({run.error_kind})"
            ax.set_title(title, loc="left")
        figure.savefig(file, dpi=120)


def _column(side: Any, count: int) -> list[Any]:
    axes = [*side.subplots(min(count, _MOST_AXES), sharex=True, squeeze=False)[:, 0]]
    for ax in axes:
        ax.margins(x=0)
        curves.finish(ax, "Time (s)" if ax is axes[-1] else "", "")
    if count > len(axes):
        side.suptitle(f"The first {len(axes)} of {count}")
    return axes
