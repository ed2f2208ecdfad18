"""Options that several commands share, and those of the methods."""

from collections.abc import Callable, Mapping
from typing import Any

import click

from lsmor.cli.values import (
    Frequencies,
    Numbers,
    assignments,
    parameter_values,
    ports,
    ranges,
    weights,
)
from lsmor.policy import SOLVERS

Command = Callable[..., None]
Decorator = Callable[[Command], Command]

METHODS = {
    "auto": "bt, or what suits a circuit, a structure on a band, or parameters",
    "bt": "balanced truncation: stable, with an error bound",
    "spa": "singular perturbation: the same, and exact in the steady state",
    "hna": "Hankel-norm approximation",
    "bst": "stochastic truncation, for a small relative error",
    "lqg": "LQG balancing, for an unstable model in a feedback loop",
    "brbt": "bounded-real truncation, which keeps the gain below a limit",
    "prbt": "positive-real truncation, which keeps passivity",
    "irka": "a locally smallest H2 error",
    "krylov": "moment matching, also for descriptor models of any index",
    "passive": "moment matching that keeps a circuit passive",
    "routh": "Routh-L2 approximation, for one input and one output",
    "lanczos": "a structure on a band, with an error bound",
    "modal": "the modes of a structure, with a static correction",
    "craig_bampton": "a structure that keeps its interface",
    "second_order": "moment matching that keeps mass, damping and stiffness",
    "second_order_bt": "balancing that keeps them",
    "reduced_basis": "for a model with parameters",
    "sweep": "for loss factors, delays and any other dependence on frequency, on a band",
    "lmi": "for interconnections, with an error bound",
}


def require_one(settings: Mapping[str, Any], *keys: str) -> None:
    if sum(settings[key] is not None for key in keys) != 1:
        *others, last = (f"--{key}" for key in keys)
        raise click.UsageError(f"Give exactly one of {', '.join(others)} and {last}.")


def together(*options: Decorator) -> Decorator:
    def apply(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def _choice(name: str, choices: str, help: str) -> Decorator:
    return click.option(name, type=click.Choice(choices.split()), help=help)


def _ports(name: str, help: str) -> Decorator:
    return click.option(name, multiple=True, callback=ports, metavar="128:z,...", help=help)


def _flag(name: str, help: str) -> Decorator:
    return click.option(name, is_flag=True, default=None, help=help)


reading = together(
    click.option("--dt", type=float, help="The sampling time of a discrete-time model."),
    click.option(
        "--names",
        multiple=True,
        callback=assignments,
        metavar="A=Ac,...",
        help="Which variable of the file is which matrix. M= ignores the variable M.",
    ),
    _ports(
        "--inputs",
        "For an export: node:direction, SET:direction, base:z or a row from 0. For a netlist: a "
        "source.",
    ),
    _ports("--outputs", "The same, also after vel: or acc:, or a net. Default: the inputs."),
    _choice("--physics", "structural thermal", "What an export's stiffness and mass stand for."),
    click.option(
        "--rayleigh",
        type=Numbers(float, "2,2e-7", 2),
        metavar="ALPHA,BETA",
        help="Give a structure the damping ALPHA M + BETA K.",
    ),
    click.option(
        "--loss-factor",
        type=click.FloatRange(0),
        metavar="ETA",
        help="Give a structure the stiffness (1 + i ETA) K. It then needs a band.",
    ),
    click.option(
        "--terms",
        multiple=True,
        callback=weights,
        metavar="1=K,s**2=M,...",
        help="The weight of each matrix of the file, as an expression in s.",
    ),
    click.option(
        "--at",
        multiple=True,
        callback=parameter_values,
        metavar="NAME=VALUE,...",
        help="Take a model with parameters at these values. k=1,2,3 gives a whole vector.",
    ),
)
writing = together(
    click.option(
        "--discretize",
        type=click.FloatRange(0, min_open=True),
        metavar="DT",
        help="Save the model sampled by a zero-order hold, as .c needs.",
    ),
    click.option(
        "--impedance",
        type=click.FloatRange(0, min_open=True),
        metavar="OHMS",
        help="The reference of a Touchstone file, which covers --band. Default: 50.",
    ),
    click.option(
        "--first-point",
        type=click.IntRange(1),
        metavar="ID",
        help="The number of the first scalar point in a .pch. Default: 90000001.",
    ),
)
solver = click.option(
    "--solver",
    type=click.Choice(SOLVERS),
    default="auto",
    help="How to solve with sE - A. amg and petsc are for factors that do not fit in memory.",
)
mesh = click.option(
    "--mesh",
    metavar="FILE",
    help="The mesh to draw on: a deck, .vtu, .msh and others. Default: the deck of the export.",
)
closed = click.option("--closed", is_flag=True, help="Reduce an interconnection as one system.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")


def band(help: str) -> Decorator:
    units = "In rad/s, or with Hz, kHz, MHz or GHz."
    return click.option("--band", type=Frequencies(), metavar="LOW,HIGH", help=f"{help} {units}")


# Each has the name of its keyword in the library, and is passed on only if it is given.
of_methods = together(
    _flag("--field", "Let the tolerance hold for the whole state too."),
    _flag("--per-channel", "Let each input and output count by its own size."),
    _choice("--projection", "sr bfsr", "bt, spa, bst: balanced states, or an orthonormal basis."),
    click.option("--input-weight", metavar="FILE", help="bt, spa, hna: a model before the inputs."),
    click.option("--output-weight", metavar="FILE", help="bt, spa, hna: one after the outputs."),
    _choice(
        "--gramians",
        "enns wang position velocity position-velocity velocity-position",
        "bt, spa: the weighted Gramians, of which wang has a bound. second_order_bt: the others.",
    ),
    _choice("--unstable", "keep coprime error", "bt, spa, hna, bst: how to treat unstable poles."),
    click.option("--stability-degree", type=float, help="Where coprime factors put those poles."),
    click.option("--alpha", type=float, help="bst: the weight of absolute against relative error."),
    _flag("--residualize", "bst: keep the steady state."),
    click.option("--start", metavar="FILE", help="irka: a reduced model to start from."),
    click.option("--optimality", type=float, help="irka: the residual at which to stop."),
    click.option("--max-iterations", type=int, help="irka: the most sweeps to take."),
    click.option(
        "--points",
        type=Numbers(complex, "0,0,1+2j,inf"),
        metavar="S,...",
        help="krylov, second_order: where to interpolate, such as 0,0,1+2j,inf. Default: adaptive.",
    ),
    click.option("--right-directions", metavar="FILE", help="krylov: an NPY file, a row a point."),
    click.option("--left-directions", metavar="FILE", help="krylov: the same for the outputs."),
    _flag("--two-sided", "krylov: match twice as many moments."),
    click.option(
        "--blocks",
        type=Numbers(int, "25,25"),
        metavar="N,...",
        help="krylov: the sizes of blocks of states to keep apart.",
    ),
    band("The frequencies that matter."),
    click.option(
        "--horizon", type=float, help="bt, spa: the time until which the response matters."
    ),
    click.option(
        "--initial-states", metavar="FILE", help="bt, spa: an NPY file, a column a state."
    ),
    click.option("--gamma", type=float, help="brbt: the limit on the gain."),
    click.option("--damping-ratio", type=float, help="modal: the damping of every mode."),
    click.option(
        "--static-correction/--no-static-correction",
        default=None,
        help="modal: keep the static response. Default: yes.",
    ),
    _ports("--interface", "craig_bampton: the unknowns to keep. 128:all is a whole node."),
    click.option(
        "--ranges",
        multiple=True,
        callback=ranges,
        metavar="NAME=LOW,HIGH",
        help="reduced_basis: other ranges for parameters.",
    ),
    _flag("--match-dc", "routh: keep the steady state."),
    click.option("--pole", type=float, help="routh: the extra pole of --match-dc."),
    click.option("--lmi-order", type=int, help="lmi: first reduce larger parts to this order."),
)
