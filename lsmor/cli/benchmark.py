"""The command ``lsmor benchmark``."""

import math
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lsmor.cli import console, options, values
from lsmor.errors import InputError
from lsmor.extras import require
from lsmor.policy import Policy

if TYPE_CHECKING:
    from lsmor.benchmark.summary import Summary

# By default a run may take this share of the free memory, so that the machine does not swap.
_MEMORY_SHARE = 0.8
# Sentences below the table are wrapped to the width of --help.
_WIDTH = 100


def _positive(_: click.Context, __: click.Parameter, given: Any) -> Any:
    numbers = given if isinstance(given, list) else [given]
    if given is not None and not all(0 < number < math.inf for number in numbers):
        raise click.BadParameter("it must be positive and finite.")
    return given


def _sizes(name: str, kind: type, example: str, help: str) -> options.Decorator:
    numbers = values.Numbers(kind, example)
    return click.option(name, type=numbers, callback=_positive, metavar=example, help=help)


def _methods(_: click.Context, __: click.Parameter, text: str | None) -> list[str] | None:
    names = [] if text is None else [name.strip() for name in text.split(",")]
    if unknown := [name for name in names if name not in options.METHODS]:
        known = ", ".join(options.METHODS)
        raise click.BadParameter(f"there is no method {unknown[0]!r}. Choose from {known}.")
    return list(dict.fromkeys(names)) or None


@click.command()
@click.argument("model")
@_sizes("--orders", int, "10,20", "The numbers of states to keep.")
@_sizes("--tols", float, "0.1,0.01", "Instead, the largest H-infinity errors to accept.")
@_sizes("--rtols", float, "1e-2,1e-4", "The same, relative as in lsmor reduce.")
@click.option(
    "--methods",
    callback=_methods,
    metavar="bt,irka",
    help="As in lsmor reduce. Default: auto, and the others that suit the model.",
)
@options.band("The frequencies that matter, and on which the error is measured.")
@click.option("--against", type=click.Choice(["pymor"]), help="Also run this tool's methods.")
@click.option(
    "--repeat", type=click.IntRange(1), default=1, help="How often to time each run. Default: 1."
)
@click.option(
    "--timeout",
    type=float,
    callback=_positive,
    default=600.0,
    metavar="SECONDS",
    help="The time that one reduction may take. Default: 600.",
)
@click.option(
    "--memory",
    type=float,
    callback=_positive,
    metavar="GIB",
    help=f"The memory that it may take. Default: {_MEMORY_SHARE:.0%} of what is free.",
)
@click.option("--report", metavar="FILE.html", help="Write a page with the table and plots.")
@options.as_json
@options.reading
@options.closed
@options.solver
def benchmark(model: str, report: str | None, as_json: bool, **settings: Any) -> None:
    """Compare the time, memory and error of several methods and tools on MODEL.

    Each run has a process of its own, and one that fails or exceeds a limit is a row that says so.

    \b
      lsmor benchmark heat.mat --orders 10,20 --against pymor --report runs.html
    """
    options.require_one(settings, "orders", "tols", "rtols")
    with console.guarded() as warnings:
        from lsmor.cli import paths
        from lsmor.io.atomic import replacing

        page = paths.check_ending(report, "--report", paths.PAGE, [model])
        summary = _run(model, settings)
        # The figures come first, so that a page that cannot be written does not lose them.
        if as_json:
            console.print_json(_record(model, summary) | {"report": report, "warnings": warnings})
        else:
            console.print_lines(_lines(summary) + ([f"report: {report}"] if report else []))
        if page:
            from lsmor.report.benchmark import render

            with replacing(page) as draft:
                draft.write_text(render(summary), encoding="utf-8")


def _run(path: str, settings: dict[str, Any]) -> "Summary":
    from lsmor.benchmark.choice import suitable_methods
    from lsmor.benchmark.machine import machine, versions
    from lsmor.benchmark.session import Benchmark, run_all
    from lsmor.benchmark.summary import Summary
    from lsmor.benchmark.task import Size
    from lsmor.cli import reducing, verifying, wording
    from lsmor.cli.source import Source
    from lsmor.linalg.memory import free_bytes
    from lsmor.progress import reporting
    from lsmor.projection.band import Band
    from lsmor.reduction.methods import method_function

    against, given_band, solver = settings["against"], settings["band"], settings["solver"]
    if against:
        require("pymor", "pymor")
    model = reducing.read(Source.taken_from(settings), path, settings["closed"], None).model
    ranges = getattr(model, "ranges", None)
    if ranges and against:
        raise InputError(
            f"{path} has parameters, which pyMOR's methods for systems do not keep. Compare one "
            f"member, such as --at {wording.assigned(ranges.centre)}, or leave out --against."
        )
    band = given_band and Band.of(given_band.ends, model.dt).ends
    for method in set(settings["methods"] or ()) - {"auto"}:
        method_function(method, model)
    plan = Benchmark(
        model=model,
        sizes=[
            Size(keyword, value)
            for keyword in ("order", "tol", "rtol")
            for value in dict.fromkeys(settings[f"{keyword}s"] or ())
        ],
        methods=settings["methods"] or suitable_methods(model, band, Policy.of(solver)),
        against_pymor=bool(against),
        band=band,
        members=verifying.trial_values(ranges) if ranges else (),
        solver=solver,
        repeat=settings["repeat"],
        seconds=settings["timeout"],
        memory=settings["memory"] * 2**30 if settings["memory"] else _MEMORY_SHARE * free_bytes(),
    )
    before = machine()
    with reporting(console.on_terminal()) as progress:
        runs = run_all(plan, progress)
    return Summary(Path(path).name, plan, runs, before, versions(bool(against)))


def _record(path: str, summary: "Summary") -> dict[str, Any]:
    plan = summary.benchmark
    sizes = {key: getattr(plan.model, key) for key in ("order", "inputs", "outputs")}
    return {
        "model": {"path": path} | sizes,
        "machine": summary.machine,
        "versions": summary.versions,
        "band": plan.band,
        "measured_at": list(plan.members) or None,
        "repeat": plan.repeat,
        "limits": {"seconds": plan.seconds, "memory": int(plan.memory)},
        "runs": [asdict(run) for run in summary.runs],
    }


def _lines(summary: "Summary") -> list[str]:
    from lsmor.benchmark.summary import COLUMNS, NUMERIC

    table = [list(COLUMNS), *map(summary.cells, summary.runs)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [f"{summary.title}, {summary.size}", ""]
    for row in table:
        cells = (
            cell.rjust(width) if k in NUMERIC else cell.ljust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        lines.append("  ".join(cells).rstrip())
    notes = [(f"[{number}]", note) for number, note in enumerate(summary.notes, 1)]
    for block in filter(None, (notes, list(summary.conditions()))):
        width = max(len(label) for label, _ in block) + 2
        lines.append("")
        for label, text in block:
            wrapper = textwrap.TextWrapper(_WIDTH, label.ljust(width), " " * width)
            wrapper.break_on_hyphens = False  # a flag stays in one piece
            lines += wrapper.wrap(text)
    return lines
