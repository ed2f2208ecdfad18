"""The command ``lsmor simulate``. Its work is in `simulating`, so that ``--help`` is quick."""

from typing import Any

import click

from lsmor.cli import console, options, values


@click.command()
@click.argument("model")
@click.argument("table")
@click.option("--rtol", type=float, help="The tolerance of the reduction, relative to its gain.")
@click.option("--tol", type=float, help="Instead, the largest H-infinity error to accept.")
@click.option(
    "--order",
    "-r",
    type=values.Numbers(int, "10", 1),
    metavar="N",
    help="Instead, the number of states.",
)
@click.option("--output", "-o", metavar="FILE.csv", help="Save the outputs with their errors.")
@click.option("--plot", metavar="FILE.png", help="Draw them. Also .svg or .pdf.")
@click.option(
    "--field",
    metavar="FILE.pvd",
    help="Save the whole field for ParaView, or as .vtu its end. The tolerance then covers it.",
)
@options.mesh
@click.option(
    "--frames",
    type=click.IntRange(2),
    metavar="N",
    help="The most times that a .pvd holds. Default: 200.",
)
@click.option(
    "--step",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="Give results this often too, between the times of TABLE.",
)
@click.option(
    "--per-channel", is_flag=True, default=None, help="Let each port count by its own size."
)
@options.band("The frequencies that matter, for a structure.")
@click.option(
    "--method",
    "-m",
    type=click.Choice([*options.METHODS]),
    default="auto",
    metavar="NAME",
    help="As for lsmor reduce.",
)
@options.reading
@options.solver
@options.as_json
def simulate(model: str, table: str, as_json: bool, **settings: Any) -> None:
    """Reduce MODEL, and run it from rest under the inputs in TABLE.

    TABLE is text, such as CSV, with a column of times and one for each input. Headings name the
    inputs, and parameters that vary. Values are joined by straight lines, and a time that stands
    twice is a jump.

    \b
      lsmor simulate job.con loads.csv --inputs CHIP:temp --rtol 1e-3 -o out.csv --field run.pvd
    """
    options.require_one(settings, "order", "tol", "rtol")
    if not settings["field"] and (settings["mesh"] or settings["frames"]):
        raise click.UsageError("--mesh and --frames need --field, such as --field run.pvd.")
    with console.guarded(settings["solver"]) as warnings:
        from lsmor.cli import simulating

        summary = simulating.run(model, table, settings)
    if as_json:
        console.print_json(summary.record | {"warnings": warnings})
    else:
        console.print_table(summary.title, summary.rows)
