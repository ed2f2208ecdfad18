"""The commands. Each imports what it needs when it runs, so that ``--help`` is quick."""

import ast
import inspect
import math
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import click

import lsmor
from lsmor.cli import console, options, values, wording
from lsmor.cli.benchmark import benchmark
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
main.add_command(simulate)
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
@click.option("--closed", is_flag=True, help="Reduce an interconnection as one system.")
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
    sizes = [key for key in ("order", "tol", "rtol") if settings[key] is not None]
    by_band = method in ("modal", "craig_bampton") and settings["band"]
    if len(sizes) > 1 or not (sizes or by_band or settings["points"] or settings["start"]):
        raise click.UsageError("Give exactly one of --order, --tol and --rtol.")
    with console.guarded(settings["solver"]) as warnings:
        from lsmor.cli import reducing, verifying, writing
        from lsmor.cli.source import Source

        source, policy = Source.taken_from(settings), Policy.of(settings["solver"])
        export = writing.Export.taken_from(settings)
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
    rows = [row for row in contents.rows() if contents.unknowns and row[0] != "note"]
    rows += summary
    rows.append(
        ("saved", wording.files(output, saved) or "nothing: give --output to keep the model")
    )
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
    if (count is None) == (band is None):
        raise click.UsageError("Give exactly one of --count and --band.")
    with console.guarded(solver) as warnings:
        from lsmor.cli.mesh import check_shapes, shapes_writer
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
    for index, pair in enumerate(zip(found.frequencies, hz, strict=True), found.below + 1):
        console.echo("{:>5}  {:>14.8g}  {:>14.8g}".format(index, *pair))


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

        (G, H), ends = Source(**reading).pair(first, second), band and band.ends
        found = comparison.compare(G, H, band=ends, solver=solver, progress=console.on_terminal())
        rows = found.rows()
    if as_json:
        console.print_json(asdict(found) | {"warnings": warnings})
    else:
        console.print_table(f"{first} minus {second}", rows)


@main.command()
@click.argument("name", required=False)
@click.argument("settings", nargs=-1, callback=values.assignments, metavar="[KEY=VALUE]...")
@click.option("--output", "-o", metavar="FILE", help="Where to save the model.")
@options.as_json
def gallery(name: str | None, settings: dict[str, str], output: str | None, as_json: bool) -> None:
    """Write the example model NAME, or list the examples and their settings.

    \b
      lsmor gallery convection_diffusion size=200 wind=50,10 -o wind.mat
    """
    with console.guarded():
        makers = {key: getattr(lsmor.gallery, key) for key in lsmor.gallery.__all__}
        defaults = {
            key: {p.name: p.default for p in inspect.signature(maker).parameters.values()}
            for key, maker in makers.items()
        }
        if name is None:
            _list_examples(defaults, as_json)
            return
        if (name := name.replace("-", "_")) not in makers:
            raise click.UsageError(f"There is no model {name!r}. Choose from {', '.join(makers)}.")
        if unknown := settings.keys() - defaults[name].keys():
            known = ", ".join(defaults[name])
            raise click.UsageError(f"{name} has no setting {min(unknown)!r}. It has {known}.")
        if output is None:
            raise click.UsageError(f"Say where to save the model, such as --output {name}.mat.")
        from lsmor.cli import describing, paths
        from lsmor.io import saving

        paths.check_output(output, [])
        model = makers[name](**{k: _setting(k, v, defaults[name][k]) for k, v in settings.items()})
        saved = saving.write(model, output)
    record = {key: getattr(model, key) for key in ("order", "inputs", "outputs")}
    if as_json:
        console.print_json(record | {"output": output, "files": saved})
    else:
        console.print_table(
            name, [("size", describing.title(record)), ("saved", wording.files(output, saved))]
        )


def _list_examples(defaults: dict[str, dict[str, Any]], as_json: bool) -> None:
    if as_json:
        console.print_json(defaults)
        return
    for name, settings in defaults.items():
        pairs = (
            f"{key}={str(value).strip('()').replace(' ', '')}" for key, value in settings.items()
        )
        console.echo(f"{name:<22}{' '.join(pairs)}")


def _setting(key: str, text: str, default: Any) -> Any:
    if isinstance(default, bool):
        return click.BOOL.convert(text, None, None)
    with suppress(ValueError, SyntaxError):
        return ast.literal_eval(text)
    raise click.UsageError(f"{key}={text} is not a number. The default is {default}.")
