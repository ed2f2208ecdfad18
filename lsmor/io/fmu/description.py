"""modelDescription.xml. Value references count through the states, the inputs, the derivatives,
the outputs, the parameters and the weights of the initial states, as in model.c.
"""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

import lsmor
from lsmor.io.fmu.unit import Unit
from lsmor.io.identifiers import distinct, unique_port_names
from lsmor.linalg.matrices import Array
from lsmor.systems.affine import expression_of

# The steps of the suggested experiment.
_STEPS = 1000
# Co-simulation holds a parameter during a step, so a ramp arrives half a step late.
_STEPS_OF_A_FAMILY = 16 * _STEPS
# For an importer's integrator, whose error grows with each cycle of a lightly damped mode.
_TOLERANCE = "1e-07"


def describe(unit: Unit, name: str, guid: str) -> bytes:
    system = unit.typical
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=name, guid=guid)
    root.set("description", f"A linear model with {system.order} states")
    root.set("generationTool", f"lsmor {lsmor.__version__}")
    root.set("numberOfEventIndicators", "0")
    for kind in ["CoSimulation"] if system.discrete else ["ModelExchange", "CoSimulation"]:
        interface = SubElement(root, kind, modelIdentifier=name)
        for flag in ("NotUseMemoryManagementFunctions", "GetAndSetFMUstate", "SerializeFMUstate"):
            interface.set(f"can{flag}", "true")
        if kind == "CoSimulation":
            interface.set("canHandleVariableCommunicationStepSize", "true")
        SubElement(SubElement(interface, "SourceFiles"), "File", name="model.c")
    end = system.dt * _STEPS or unit.duration
    step = system.dt or end / (_STEPS_OF_A_FAMILY if unit.ranges else _STEPS)
    times = {"startTime": "0", "stopTime": repr(end), "stepSize": repr(step)}
    SubElement(root, "DefaultExperiment", times, tolerance=_TOLERANCE)
    root.extend([_variables(unit), _structure(unit)])
    indent(root)
    return bytes(tostring(root, encoding="UTF-8", xml_declaration=True))


def _variables(unit: Unit) -> Element:
    system = unit.typical
    states = [f"x{k}" for k in range(1, system.order + 1)]
    rates = [f"{'next' if system.discrete else 'der'}({state})" for state in states]
    weights = [f"start{k}" for k in range(1, len(unit.weights) + 1)]
    # The user's names come first, and so stay as they are.
    groups = [*unique_port_names(system), list(unit.ranges), weights, states, rates]
    spelled = iter(distinct(_printable(name) for group in groups for name in group))
    inputs, outputs, parameters, weights, states, rates = (
        [next(spelled) for _ in group] for group in groups
    )
    variables = Element("ModelVariables")

    def add(name: str, real: dict[str, float], **attributes: str) -> None:
        attributes = {"name": name, "valueReference": str(len(variables))} | attributes
        numbers = {key: repr(value) for key, value in real.items()}
        SubElement(SubElement(variables, "ScalarVariable", attributes), "Real", numbers)

    held = {"variability": "discrete"} if system.discrete else {}
    for name, nominal in zip(states, unit.nominals, strict=True):
        if weights:
            add(name, {"nominal": nominal}, initial="calculated", **held)
        else:
            add(name, {"nominal": nominal, "start": 0}, initial="exact", **held)
    for name in inputs:
        add(name, {"start": 0}, causality="input")
    for k, name in enumerate(rates, 1):
        add(name, {} if system.discrete else {"derivative": k}, **held)
    for name in outputs:
        add(name, {}, causality="output", **held)
    for name, (key, (low, high)) in zip(parameters, unit.ranges.items(), strict=True):
        add(name, {"min": low, "max": high, "start": unit.centre[key]}, causality="input")
    for k, (name, weight) in enumerate(zip(weights, unit.weights, strict=True), 1):
        about = f"The multiple of initial state {k} in the state at the start"
        add(name, {"start": weight}, causality="parameter", variability="fixed", description=about)
    return variables


def _printable(name: str) -> str:
    return "".join(c if c.isprintable() else "_" for c in name)


def _structure(unit: Unit) -> Element:
    """What each unknown depends on. Without feedthrough an importer sees no algebraic loop."""
    system = unit.typical
    n, m, p = system.order, system.inputs, system.outputs
    first_weight = 2 * n + m + p + len(unit.ranges)
    weights = list(range(first_weight, first_weight + len(unit.weights)))
    references = np.r_[: n + m, 2 * n + m + p : first_weight]
    needs = {n + m + k: references[row].tolist() for k, row in enumerate(_pattern(unit))}
    derivatives = range(0) if system.discrete else range(n + m, 2 * n + m)
    outputs = range(2 * n + m, 2 * n + m + p)
    without_states = {k: [known for known in needs[k] if known >= n] for k in needs}
    at_start = {k: needs[k] for k in [*derivatives, *outputs]}
    if weights:
        at_start = dict.fromkeys(range(n), weights) | {
            k: without_states[k] + weights for k in at_start
        }
    structure = Element("ModelStructure")
    for tag, unknowns in [
        # Only continuous states may be listed.
        ("Outputs", {k: (without_states if system.discrete else needs)[k] for k in outputs}),
        ("Derivatives", {k: needs[k] for k in derivatives}),
        ("InitialUnknowns", at_start),
    ]:
        group = SubElement(structure, tag) if unknowns else structure
        for reference, knowns in unknowns.items():
            dependencies = " ".join(str(known + 1) for known in knowns)
            SubElement(group, "Unknown", index=str(reference + 1), dependencies=dependencies)
    return structure


def _pattern(unit: Unit) -> Array:
    """Which of x, u and the parameters each row of x' and y may depend on."""
    n, w = unit.typical.order, unit.unknowns
    present = {key: term != 0 for key, term in unit.terms.items()}
    entries = np.any(list(present.values()), axis=0)
    uses = {key: expression_of(key, unit.ranges).names for key in present if isinstance(key, str)}
    varying = [
        np.any([present[key] for key, names in uses.items() if name in names], axis=(0, 2))
        for name in unit.ranges
    ]
    pattern = np.column_stack([entries[:, : n + unit.typical.inputs], *varying])
    if not w:
        return pattern
    solved = pattern[:w].any(axis=0)  # a solve mixes all of its equations
    outputs = pattern[w:] | np.outer(entries[w:, -w:].any(axis=1), solved)
    return np.vstack([np.tile(solved, (n, 1)), outputs])
