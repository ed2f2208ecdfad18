"""The commands. Each imports what it needs when it runs, so that ``--help`` is quick."""

import math
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click

import lsmor
from lsmor.cli import console, options, values, wording
from lsmor.cli.benchmark import benchmark
from lsmor.cli.gallery import gallery
from lsmor.cli.simulate import simulate
from lsmor.policy import Policy


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(lsmor.__version__, prog_name="lsmor")
def main() -> None:
    """Turn large sparse linear models into small ones with a known error.

    A model is a MAT or NPZ file, a SPICE netlist, or a set of matrices, such as a finite-element
    tool exports. Name a set by its folder, its stem or one of its files.

    \b
      lsmor gallery heat_2d -o heat.mat
      lsmor reduce heat.mat --order 20 -o rom.mat --report rom.html
    """


main.add_command(benchmark)
main.add_command(gallery)
main.add_command(simulate)
_SIZES = ("order", "tol", "rtol")
_METHOD_LIST = "\n".join(f"  {name:<16} {text}" for name, text in options.METHODS.items())


@main.command(help=f"Reduce MODEL to an order or a tolerance.\n\n\b\nMethods:\n{_METHOD_LIST}")
@click.argument("model")
@click.option(
    "--order",
    "-r",
    type=values.Numbers(int, "10, or 6,4 for the parts of an interconnection"),
    metavar="N",
    help="The number of states to keep. For an interconnection also a list: 6,4.",
)
@click.option("--tol", type=float, help="Instead, the largest H-infinity error to accept.")
@click.option("--rtol", type=float, help="The same, relative to the largest Hankel value.")
@click.option(
    "--output",
    "-o",
    metavar="FILE",
    help="Where to save it: .mat, .npz, .mtx, folder/, .cir, .fmu, .c, .pch, or .s2p and the like.",
)
@options.writing
@click.option("--bases", metavar="FILE.npz", help="Also save V and W, to draw results on the mesh.")
@click.option(
    "--method", "-m", type=click.Choice([*options.METHODS]), default="auto", help="See above."
)
@click.option("--verify", is_flag=True, help="Measure the true H-infinity and H2 errors.")
@click.option("--report", metavar="FILE.html", help="Write a page with plots. Implies --verify.")
@options.as_json
@options.reading
@options.closed
@options.solver
@click.option("--scheduler", metavar="ADDRESS", help="Factor independent shifts on Dask.")
@options.of_methods
def reduce(
    model: str,
    output: str | None,
    bases: str | None,
    method: str,
    verify: bool,
    report: str | None,
    as_json: bool,
    closed: bool,
    scheduler: str | None,
    **settings: Any,
) -> None:
    by_band = method in ("modal", "craig_bampton") and settings["band"]
    size_follows = by_band or settings["points"] or settings["start"]
    if not size_follows or any(settings[key] is not None for key in _SIZES):
        options.require_one(settings, *_SIZES)
    with console.guarded(settings["solver"]) as warnings:
        from lsmor.cli import reducing, verifying, writing
        from lsmor.cli.source import Source

        source, policy = Source.taken_from(settings), Policy.of(settings["solver"])
        export = writing.Writing.taken_from(settings)
        given = {key: value for key, value in settings.items() if value is not None}
        files = writing.Files.checked(output, bases, report, reducing.input_files(model, given))
        contents = reducing.read(source, model, closed, given.get("interface"))
        export.check(output, contents.model, given)
        result = reducing.run(contents, method, given, scheduler)
        verified = None
        if (verify or report) and "damping_ratio" in given:
            ratio = given["damping_ratio"]
            verified = verifying.verify_with_modal_damping(contents.model, result, policy, ratio)
        elif verify or report:
            verified = verifying.verify(contents.model, result, policy, relative="rtol" in given)
        hz = "band" in given and given["band"].hz
        save = partial(export.save, contents, result, given)
        saved = files.write(contents, result, verified, Path(model).name, policy, hz, save)
        summary = result._rows() + (verified.measured.rows() if verified else [])
    if as_json:
        written = {"output": output, "files": saved, "bases": bases, "report": report}
        measured = {"measured": verified.record() if verified else None}
        console.print_json(reducing.record(result) | measured | written | {"warnings": warnings})
        return
    # Of an export, say what was taken from it. The notes on a file were shown as warnings.
    rows = [row for row in contents.rows() if row[0] != "note"] if contents.unknowns else []
    files_text = wording.files(output, saved) or "nothing: give --output to keep the model"
    rows += [*summary, ("saved", files_text)]
    rows += [(label, name) for label, name in (("bases", bases), ("report", report)) if name]
    console.print_table(result._title(), rows)


@main.command()
@click.argument("model")
@options.reading
@options.as_json
def info(model: str, as_json: bool, **reading: Any) -> None:
    """Show the structure of MODEL, what was recognised in the file, and how it would be reduced."""
    with console.guarded():
        from lsmor.cli import describing
        from lsmor.cli.source import Source

        contents = Source(**reading).inspect(model)
        record = describing.structure(contents.model) | describing.routes(contents.model)
    if as_json:
        found = {k: v for k, v in vars(contents).items() if k not in ("model", "unknowns")}
        console.print_json(record | found)
    else:
        console.print_table(model, describing.rows(record) + contents.rows())


@main.command()
@click.argument("model")
@click.option("--count", "-n", type=click.IntRange(1), default=20, help="How many. Default: 20.")
@options.reading
@options.solver
@options.as_json
def hsv(model: str, count: int, solver: str, as_json: bool, **reading: Any) -> None:
    """List the leading Hankel singular values of MODEL.

    No model of order r has an H-infinity error below value r + 1, so they show which order to ask
    for. If MODEL has unstable poles, the values are those of its stable part, and the order must
    hold those poles too.
    """
    with console.guarded(solver) as warnings:
        from lsmor.analysis.gramians.values import leading_values
        from lsmor.cli.source import Source
        from lsmor.progress import reporting

        system = Source(**reading).one_system(model)
        with reporting(console.on_terminal()) as report:
            found, unstable = leading_values(system, count, Policy.of(solver), report)
    if as_json:
        console.print_json({"hsv": found, "unstable_poles": unstable, "warnings": warnings})
        return
    if unstable:
        console.echo(f"Unstable or marginal poles: {unstable}. The values are of the stable part.")
    console.echo("index  Hankel value  relative")
    for index, value in enumerate(found, 1):
        console.echo(f"{index:>5}  {value:.6e}  {value / found[0]:.2e}")


@main.command()
@click.argument("model")
@click.option("--count", "-n", type=click.IntRange(1), help="How many, the lowest first.")
@options.band("Instead, all between these frequencies.")
@click.option("--output", "-o", metavar="FILE", help="Save the shapes: .npz, or .vtu or .pvd.")
@options.mesh
@options.reading
@options.solver
@options.as_json
def modes(
    model: str,
    count: int | None,
    band: values.GivenBand | None,
    output: str | None,
    mesh: str | None,
    solver: str,
    as_json: bool,
    **reading: Any,
) -> None:
    """List the undamped natural frequencies of the structure MODEL. None is missed."""
    options.require_one({"count": count, "band": band}, "count", "band")
    with console.guarded(solver) as warnings:
        from lsmor.cli.shapes import check_shapes, shapes_writer
        from lsmor.cli.source import Source

        file = check_shapes(output, model, mesh)
        contents = Source(**reading).read(model, portless=True)
        save = shapes_writer(file, contents, mesh)
        found = lsmor.modes(contents.model, count, band=band and band.ends, solver=solver)
        if console.speaks():
            save(found)
    hz = found.frequencies / math.tau
    if as_json:
        record = {"frequencies": found.frequencies, "hz": hz, "below": found.below}
        console.print_json(record | {"output": output, "warnings": warnings})
        return
    console.echo(f" mode  {'rad/s':>14}  {'Hz':>14}")
    for index, w in enumerate(found.frequencies, found.below + 1):
        console.echo(f"{index:>5}  {w:>14.8g}  {w / math.tau:>14.8g}")


@main.command()
@click.argument("first")
@click.argument("second")
@options.band("Also measure the peak error between these frequencies.")
@options.reading
@options.solver
@options.as_json
def compare(
    first: str,
    second: str,
    band: values.GivenBand | None,
    solver: str,
    as_json: bool,
    **reading: Any,
) -> None:
    """Measure the H-infinity and H2 norms of FIRST minus SECOND.

    Relative errors refer to FIRST, and so do the options for reading. --dt and --at apply to both.
    """
    with console.guarded(solver) as warnings:
        from lsmor.analysis import comparison
        from lsmor.cli.source import Source

        G, H = Source(**reading).pair(first, second)
        ends = band and band.ends
        found = comparison.compare(G, H, band=ends, solver=solver, progress=console.on_terminal())
        rows = found.rows()
    if as_json:
        console.print_json(asdict(found) | {"warnings": warnings})
    else:
        console.print_table(f"{first} minus {second}", rows)
