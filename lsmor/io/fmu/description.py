"""modelDescription.xml. Value references count through the states, the inputs, the derivatives
and the outputs, as in model.c.
"""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

import lsmor
from lsmor.analysis.stability import slow_poles
from lsmor.io.identifiers import distinct, port_names
from lsmor.systems.system import System

# The suggested experiment: this many of the slowest time constants, in this many steps.
_TIME_CONSTANTS = 5
_STEPS = 1000
_START = {"start": "0"}


def describe(system: System, name: str, guid: str) -> bytes:
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=name, guid=guid)
    root.set("description", f"A linear model with {system.order} states")
    root.set("generationTool", f"lsmor {lsmor.__version__}")
    root.set("numberOfEventIndicators", "0")
    for kind in ["CoSimulation"] if system.discrete else ["ModelExchange", "CoSimulation"]:
        interface = SubElement(root, kind, modelIdentifier=name)
        interface.set("canNotUseMemoryManagementFunctions", "true")
        if kind == "CoSimulation":
            interface.set("canHandleVariableCommunicationStepSize", "true")
        SubElement(SubElement(interface, "SourceFiles"), "File", name="model.c")
    step = system.dt or _duration(system) / _STEPS
    times = {"startTime": "0", "stopTime": repr(step * _STEPS), "stepSize": repr(step)}
    SubElement(root, "DefaultExperiment", times)
    root.extend([_variables(system), _structure(system)])
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True))


def _duration(system: System) -> float:
    """An undamped mode has no time constant, so it counts as lightly damped."""
    poles = slow_poles(system)
    rates = np.maximum(np.abs(poles.real), 0.01 * np.abs(poles))
    rates = rates[rates > 1e-10 * rates.max(initial=0)]
    return float(f"{_TIME_CONSTANTS / rates.min():.0e}") if rates.size else 1.0


def _variables(system: System) -> Element:
    n, m = system.order, system.inputs
    inputs, outputs = port_names(system)
    states = [f"x{k}" for k in range(1, n + 1)]
    printable = ("".join(c if c.isprintable() else "_" for c in name) for name in inputs + outputs)
    rates = [f"{'next' if system.discrete else 'der'}({state})" for state in states]
    names = distinct([*printable, *states, *rates])
    p = len(inputs) + len(outputs)
    variables = Element("ModelVariables")

    def add(name: str, real: dict[str, str], **attributes: str) -> None:
        attributes = {"name": name, "valueReference": str(len(variables))} | attributes
        SubElement(SubElement(variables, "ScalarVariable", attributes), "Real", real)

    held = {"variability": "discrete"} if system.discrete else {}
    for name in names[p : p + n]:
        add(name, _START, initial="exact", **held)
    for name in names[:m]:
        add(name, _START, causality="input")
    for k, name in enumerate(names[p + n :], 1):
        add(name, {} if system.discrete else {"derivative": str(k)}, **held)
    for name in names[m:p]:
        add(name, {}, causality="output", **held)
    return variables


def _structure(system: System) -> Element:
    """What each unknown depends on. Without feedthrough an importer sees no algebraic loop."""
    n, m = system.order, system.inputs
    pattern = np.block([[system.A, system.B], [system.C, system.D]]) != 0
    derivatives, outputs = range(0 if system.discrete else n), range(n, n + system.outputs)
    structure = Element("ModelStructure")
    for tag, rows in [
        ("Outputs", [*outputs]),
        ("Derivatives", [*derivatives]),
        ("InitialUnknowns", [*derivatives, *outputs]),
    ]:
        group = SubElement(structure, tag) if rows else structure
        for row in rows:
            known = np.flatnonzero(pattern[row]) + 1
            if system.discrete and tag == "Outputs":  # only continuous states may be listed
                known = known[known > n]
            dependencies = " ".join(map(str, known))
            SubElement(group, "Unknown", index=str(n + m + row + 1), dependencies=dependencies)
    return structure
