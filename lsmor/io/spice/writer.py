"""A system as a subcircuit of resistors, capacitors, inductors and linear controlled sources.

Each state is the voltage of a node, and its equation is the balance of the currents there. So E may
be singular. The states are modal where that saves elements and keeps the transfer function, and
otherwise only scaled by powers of two. Passivity and reciprocity at the pins are properties of that
function, and so those of the model.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp
from scipy.cluster.hierarchy import DisjointSet

import lsmor
from lsmor.errors import InputError, warn
from lsmor.io.coefficients import SPICE, coefficient_keys, formula
from lsmor.io.identifiers import distinct, identifier, unique_port_names
from lsmor.io.modal_form import sparsest
from lsmor.io.spice.nodal import GROUND
from lsmor.io.spice.terminals import Terminals, circuit_ports
from lsmor.linalg.matrices import Array, Matrix, SparsePlusLowRank, dense, power_of_two
from lsmor.realization.scaling import scaled
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.system import System, as_system

_PINS_PER_LINE = 8
# Conductances are scaled to about one. One below this is rounding, and its resistor could overflow.
_LEAST_CONDUCTANCE = 1e-30
# The change of the response that a modal form may cause. Simulators work to 1e-3 or 1e-6.
_ACCURACY = 1e-7
# Words that a simulator takes for its own in place of a subcircuit's name, a net or a parameter.
_NO_NAME = (*GROUND, "temper")
_NO_NET = (*GROUND, "null", "ac", "dc", "value", "table", "poly", "vol", "cur", "laplace", "params")
_NO_PARAMETER = (
    *("m", "value", "table", "temper", "params", "defined", "vec", "var", "ternary_fcn", "limit"),
    *("sqr", "sqrt", "exp", "ln", "log", "log10", "pow", "pwr", "abs", "sgn", "min", "max"),
    *("int", "nint", "floor", "ceil", "gauss", "agauss", "unif", "aunif", "arctan"),
    *(f"{a}{name}{h}" for name in ("sin", "cos", "tan") for a in ("", "a") for h in ("", "h")),
)

# A matrix as its terms, by the formula of their coefficient. That of the constant one is "1".
Sum = Mapping[str, Matrix]


def check(model: Any, path: Path) -> None:
    if isinstance(model, ParametricSystem):
        coefficient_keys(model)
    if (model if isinstance(model, ParametricSystem) else as_system(model)).discrete:
        raise InputError(
            "A SPICE subcircuit runs in continuous time, and this model is discrete. Save it as "
            "an FMU."
        )


def write(model: Any, file: BinaryIO, path: Path) -> None:
    (name,) = distinct([identifier(path.stem, "rom")], taken=_NO_NAME)
    if name != identifier(path.stem, "rom"):
        warn(f"{path.stem} is a word of SPICE, so the subcircuit is called {name}.")
    file.writelines(f"{line}\n".encode() for line in _lines(model, name))


def _lines(model: Any, name: str) -> Iterator[str]:
    family = model if isinstance(model, ParametricSystem) else None
    system = family.at(family.ranges.centre) if family else sparsest(as_system(model), _ACCURACY)
    if isinstance(system.A, SparsePlusLowRank):
        system = system.replace(A=dense(system.A))
    ports = circuit_ports(system)
    pins, terminals = _circuit_pins(ports) if ports else _signal_pins(system)
    yield f"* {name}: a linear model with {system.order} states, from lsmor {lsmor.__version__}"
    if ports:
        yield "* The pins are those of the circuit."
    else:
        yield "* The pins are the inputs and then the outputs, as voltages to ground."
    rows = [" ".join(pins[k : k + _PINS_PER_LINE]) for k in range(0, len(pins), _PINS_PER_LINE)]
    if family:
        names = _parameter_names(family)
        for key, (low, high) in family.ranges.items():
            yield f"* {names[key]} may range from {low!r} to {high!r}."
        defaults = (f"{names[key]}={value!r}" for key, value in family.ranges.centre.items())
        rows.append(" ".join(["params:", *defaults]))
        affine = family.A, family.B, family.C, family.D, family._mass
        sums = [_by_formula(terms, names) for terms in affine]
    else:
        E = sp.eye_array(system.order) if system.E is None else system.E
        sums = [{"1": M} for M in (system.A, system.B, system.C, system.D, E)]
    yield f".subckt {name} " + "\n+ ".join(rows)
    yield from terminals
    yield from _equations(system, *sums)
    yield f".ends {name}"


def _by_formula(terms: Mapping[Any, Matrix], names: Mapping[str, str]) -> Sum:
    """Two keys, such as "2*k" and "2 * k", may be one formula."""
    found: dict[str, Matrix] = {}
    for key, M in terms.items():
        theta = formula(key, names, SPICE)
        found[theta] = found[theta] + M if theta in found else M
    return found


def _parameter_names(family: ParametricSystem) -> dict[str, str]:
    """A simulator ignores a value under an unknown name, so a surprising one is a warning."""
    wanted = [identifier(name, "p") for name in family.ranges]
    names = dict(zip(family.ranges, distinct(wanted, taken=_NO_PARAMETER), strict=True))
    for (key, name), plain in zip(names.items(), wanted, strict=True):
        if name != plain:
            warn(f"SPICE has another use for the name of {key!r}, so that parameter is {name}.")
    return names


# Inner nodes start with an underscore, as no pin does: _u1 is an input, _y1 an output, _x1 a
# state and _d1 its derivative.


def _signal_pins(system: System) -> tuple[list[str], list[str]]:
    """Inputs draw no current, and outputs are ideal sources."""
    inputs, outputs = unique_port_names(system)
    pins = _pin_names([*inputs, *outputs])
    lines = [f"Eu{k} _u{k} 0 {pin} 0 1" for k, pin in enumerate(pins[: len(inputs)], 1)]
    return pins, lines + [
        f"Ey{k} {pin} 0 _y{k} 0 1" for k, pin in enumerate(pins[len(inputs) :], 1)
    ]


def _circuit_pins(ports: list[Terminals]) -> tuple[list[str], list[str]]:
    """A port that is driven by a voltage answers with a current, and the other way round."""
    nets = list(dict.fromkeys(net for port in ports for net in port[1:] if net not in GROUND))
    pins = dict(zip(nets, _pin_names(nets), strict=True)) | dict.fromkeys(GROUND, "0")
    joined, lines = DisjointSet(pins.values()), []
    for k, port in sorted(enumerate(ports, 1), key=lambda item: not item[1].is_voltage):
        a, b = pins[port.positive], pins[port.negative]
        if not joined.merge(a, b):  # other ports already carry whatever flows between these pins
            lines += [f"Ru{k} _u{k} 0 1"]
        elif port.is_voltage:
            lines += [f"Eu{k} _u{k} 0 {a} {b} 1", f"Gp{k} {a} {b} _y{k} 0 1"]
        else:
            lines += [f"Vp{k} {a} _p{k} 0", f"Hu{k} _u{k} 0 Vp{k} 1"]
            lines += [f"Ep{k} _p{k} {b} _y{k} 0 1"]
    return [pins[net] for net in nets], lines


def _pin_names(names: list[str]) -> list[str]:
    return distinct([identifier(name, "n") for name in names], taken=_NO_NET)


def _in_volts(system: System) -> tuple[Array, Array]:
    """Scale factors for the equations and for the states.

    A simulator has absolute tolerances for pivots, voltages and charges. So the conductances are
    brought to about one, and so are the states for an input of one.
    """
    even = scaled(system)
    sizes = _row_sizes(even.system.A)
    rows = 1 / np.where(sizes, sizes, sizes.max() or 1.0)
    drive = power_of_two((rows * _row_sizes(even.system.B)).max() or 1.0)
    return even.rows * power_of_two(rows) / drive, even.columns * drive


def _row_sizes(M: Matrix) -> Array:
    return np.asarray(abs(sp.csr_array(M)).max(axis=1).toarray())


def _scaled(terms: Sum, rows: Array, columns: Array) -> dict[str, Matrix]:
    left, right = sp.diags_array(rows), sp.diags_array(columns)
    return {theta: left @ sp.csr_array(M) @ right for theta, M in terms.items()}


def _equations(typical: System, A: Sum, B: Sum, C: Sum, D: Sum, E: Sum) -> Iterator[str]:
    """``typical`` is the model in the middle of its ranges, which chooses the units."""
    for k in range(1, typical.outputs + 1):
        yield f"Ry{k} _y{k} 0 1"
    yield from _currents("d", D, "y", "u")
    if not typical.order:
        return
    rows, columns = _in_volts(typical)
    yield from _currents("c", _scaled(C, np.ones(typical.outputs), columns), "y", "x")
    yield from _currents("b", _scaled(B, rows, np.ones(typical.inputs)), "x", "u")
    # Simulators want a resistor from each node to ground.
    diagonal = rows * typical.A.diagonal() * columns
    losses = np.where(diagonal < -_LEAST_CONDUCTANCE, -diagonal, 1.0)
    for k, loss in enumerate(losses.tolist(), 1):
        yield f"Rx{k} _x{k} 0 {1 / loss!r}"
    rest = _scaled(A, rows, columns)
    rest["1"] = sp.diags_array(losses) + rest.get("1", sp.csr_array(typical.A.shape))
    yield from _currents("a", rest, "x", "x")
    masses = np.ones(typical.order) if typical.E is None else typical.E.diagonal()
    yield from _storage(_scaled(E, rows, columns), rows * masses * columns > 0)


def _storage(E: Sum, is_positive: Array) -> Iterator[str]:
    """Capacitors for the diagonal of E. For the rest, the voltage of an inductor is x'."""
    capacitances = {theta: sp.diags_array(M.diagonal() * is_positive) for theta, M in E.items()}
    for k, _, value in _entries(capacitances):
        yield f"Cx{k} _x{k} 0 {value}"
    rest = {theta: M - capacitances[theta] for theta, M in E.items()}
    sizes = np.max([_row_sizes(M.T) for M in rest.values()], axis=0)
    inductances = power_of_two(np.where(sizes, sizes, 1.0))
    for k in np.flatnonzero(sizes).tolist():
        yield f"Gl{k + 1} 0 _d{k + 1} _x{k + 1} 0 1"
        yield f"Ld{k + 1} _d{k + 1} 0 {float(inductances[k])!r}"
    yield from _currents("e", _scaled(rest, -np.ones(len(sizes)), 1 / inductances), "x", "d")


def _currents(label: str, M: Sum, into: str, control: str) -> Iterator[str]:
    """Sources that drive the currents M · control into the nodes ``into``."""
    for i, j, value in _entries(M):
        yield f"G{label}{i}_{j} 0 _{into}{i} _{control}{j} 0 {value}"


def _entries(terms: Sum) -> Iterator[tuple[int, int, str]]:
    """The row and the column, from 1, and the number or the expression of each entry."""
    found: dict[tuple[int, int], dict[str, float]] = {}
    for theta, M in terms.items():
        entries = sp.coo_array(M)
        triplets = (entries.row + 1).tolist(), (entries.col + 1).tolist(), entries.data.tolist()
        for i, j, value in zip(*triplets, strict=True):
            if value:
                found.setdefault((i, j), {})[theta] = value
    for (i, j), parts in found.items():
        products = (f"{x:+}" if theta == "1" else f"{x:+}*{theta}" for theta, x in parts.items())
        text = "".join(products).removeprefix("+")
        yield i, j, text if [*parts] == ["1"] else f"{{{text}}}"
