"""One self-contained HTML page about a benchmark."""

import math
from collections.abc import Iterator
from itertools import cycle

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from lsmor.benchmark.run import TimedRun
from lsmor.benchmark.summary import COLUMNS, NUMERIC, Summary
from lsmor.report import curves, figures
from lsmor.report.figures import text
from lsmor.report.layout import card, detail_rows, filled

_MARKERS = "osD^vP"


def render(summary: Summary) -> str:
    # A logarithmic axis has no place for an error of zero or infinity.
    drawn = [run for run in summary.runs if run.error and run.error < math.inf]
    with matplotlib.style.context(["default", figures.STYLE]):
        plots = "\n".join(_figures(drawn)) if drawn else ""
    return filled(
        title=text(summary.title),
        subtitle=text(f"Benchmark ({summary.size})"),
        cards="".join(_cards(summary, drawn)),
        notes="",
        figures=plots,
        tables=_table(summary),
        rows=detail_rows(summary.conditions()),
    )


def _cards(summary: Summary, measured: list[TimedRun]) -> Iterator[str]:
    """The best runs for the last size that was asked. Across sizes they would not compare."""
    size = summary.benchmark.sizes[-1]
    rivals = [run for run in measured if run.asked == {size.keyword: size.value}]
    if rivals:
        run = min(rivals, key=lambda run: run.seconds or 0)
        detail = f"{_name(run)}, with an error of {run.error:.2e}"
        yield card(f"Fastest for {size}", f"{run.seconds:.3g} s", detail)
        run = min(rivals, key=lambda run: run.error or 0)
        detail = f"{_name(run)}, with {run.order} states in {run.seconds:.3g} s"
        yield card(f"Least error for {size}", run.error or 0, detail)
    done, total = sum(run.status == "ok" for run in summary.runs), len(summary.runs)
    yield card("Runs that finished", f"{done} of {total}", bad=done < total)


def _name(run: TimedRun) -> str:
    return f"{run.tool} {run.label}"


def _figures(runs: list[TimedRun]) -> Iterator[str]:
    peers = any(run.tool != "lsmor" for run in runs)
    hint = " A peer has hollow markers, in the colour of the same method." if peers else ""
    yield figures.as_html(
        "Error against order",
        f"Lower is more accurate for the same size.{hint}",
        lambda ax: _draw(ax, runs, "order"),
    )
    yield figures.as_html(
        "Error against time",
        "Further left is faster for the same error. The warm-up is not included.",
        lambda ax: _draw(ax, runs, "seconds"),
    )


def _draw(ax: Axes, runs: list[TimedRun], across: str) -> Axes:
    colours = cycle(matplotlib.rcParams["axes.prop_cycle"].by_key()["color"])
    methods = dict.fromkeys(run.method for run in runs)
    looks = dict(zip(methods, zip(colours, cycle(_MARKERS), strict=False), strict=False))
    for name in dict.fromkeys(map(_name, runs)):
        own = sorted((run for run in runs if _name(run) == name), key=lambda run: run.order or 0)
        colour, marker = looks[own[0].method]
        peer = own[0].tool != "lsmor"
        ax.plot(
            [getattr(run, across) for run in own],
            [run.error or 0 for run in own],
            label=name,
            color=colour,
            marker=marker,
            # A peer's marker is larger, so that it shows around ours where both agree.
            markersize=10 if peer else 5,
            markerfacecolor="none" if peer else colour,
            linestyle="--" if peer else "-",
            linewidth=1.2,
        )
    if across == "order":
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        _logarithmic_time(ax)
    label = "Order" if across == "order" else "Time (s)"
    curves.finish(ax, label, "Measured error", logarithmic=True)
    # Inside the axes the legend would cover some of the points.
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return ax


def _logarithmic_time(ax: Axes) -> None:
    """Plain numbers as ticks, and enough of them where all times lie within one decade."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high < 5 * low:
        ax.xaxis.set_major_locator(MaxNLocator(4))
    else:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def _table(summary: Summary) -> str:
    """Each cell carries its heading, which a narrow screen shows in place of the first row."""

    def row(tag: str, cells: list[str], failed: bool = False) -> str:
        parts = (
            f'<{tag} data-label="{label}" class="{"number" * (k in NUMERIC)}'
            f'{" blank" * (cell in ("", "-"))}">{text(cell)}</{tag}>'
            for k, (label, cell) in enumerate(zip(COLUMNS, cells, strict=True))
        )
        return f'<tr class="{"failed" * failed}">{"".join(parts)}</tr>'

    body = "".join(row("td", summary.cells(run), run.status != "ok") for run in summary.runs)
    notes = "".join(
        f'<p class="note">[{number}] {text(note)}</p>'
        for number, note in enumerate(summary.notes, 1)
    )
    head = row("th", list(COLUMNS))
    table = f'<table class="runs"><thead>{head}</thead><tbody>{body}</tbody></table>'
    return f'<h2>Runs</h2>{table}<div class="remarks">{notes}</div>'
