"""Names that another tool can only read as names."""

import re
from collections.abc import Iterable

from lsmor.systems.system import System

# Well within what simulators, compilers and file systems accept.
_LONGEST = 100


def identifier(name: str, prefix: str) -> str:
    """ASCII letters, digits and underscores. ``prefix`` goes before what starts with no letter."""
    word = "_".join(re.findall(r"\w+", name, re.A)).strip("_")[:_LONGEST]
    return word if word[:1].isalpha() else prefix + word


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, with a number after each that repeats an earlier one in any letter case."""
    used, result = {name.lower() for name in taken}, []
    for name in names:
        candidate, number = name, 1
        while candidate.lower() in used:
            number += 1
            candidate = f"{name}_{number}"
        used.add(candidate.lower())
        result.append(candidate)
    return result


def unique_port_names(system: System) -> tuple[list[str], list[str]]:
    """Those of the inputs and of the outputs, which other tools keep in one list."""
    inputs = system.input_names or [f"u{k}" for k in range(1, system.inputs + 1)]
    outputs = system.output_names or [f"y{k}" for k in range(1, system.outputs + 1)]
    shared = set(inputs) & set(outputs)
    return (
        [f"{name}_in" if name in shared else name for name in inputs],
        [f"{name}_out" if name in shared else name for name in outputs],
    )
