"""The variables of a parametric model: one for each term, and a description that lists them."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from lsmor.io.archive import Unreadable, damaged
from lsmor.io.coefficients import coefficient_keys
from lsmor.linalg.matrices import Matrix
from lsmor.phrases import option
from lsmor.systems.parametric import ParametricSystem

# Only these files have this version, so that an older lsmor still reads all others.
VERSION = 2
DESCRIPTION = "parameters_json"
_TERM = r"term\d+_[A-E]"
NAME_PATTERN = f"{_TERM}|{DESCRIPTION}"


def flatten(model: ParametricSystem) -> tuple[dict[str, Any], dict[str, Matrix]]:
    """The description, which JSON can hold, and the matrices by name."""
    coefficient_keys(model)  # which refuses functions
    sums = {letter: terms for letter in "DEACB" if (terms := getattr(model, letter))}
    matrices = {
        f"term{k}_{letter}": M
        for letter, terms in sums.items()
        for k, M in enumerate(terms.values(), 1)
    }
    keys = {letter: list(terms) for letter, terms in sums.items()}
    ports = {"inputs": model.input_names, "outputs": model.output_names}
    return {"ranges": dict(model.ranges), "keys": keys} | ports, matrices


def restore(description: Any, variable: Callable[[str], Matrix], dt: float) -> ParametricSystem:
    """The inverse of `flatten`, where ``variable`` reads one matrix of the file."""
    try:
        ranges, ports = description["ranges"], (description["inputs"], description["outputs"])
        names = {
            letter: {key: f"term{k}_{letter}" for k, key in enumerate(keys, 1)}
            for letter, keys in description["keys"].items()
        }
        distinct = all(len(names[letter]) == len(description["keys"][letter]) for letter in names)
        valid = distinct and set("ABC") <= names.keys() <= set("ABCDE")
    except (TypeError, KeyError, AttributeError):
        valid = False
    if not valid:
        damaged(f"{DESCRIPTION} does not describe a parametric model")
    sums = {
        letter: {key: variable(name) for key, name in terms.items()}
        for letter, terms in names.items()
    }
    return ParametricSystem(
        **sums, dt=dt, ranges=ranges, input_names=ports[0], output_names=ports[1]
    )


def refuse_unasked_term(sources: Mapping[str, str], names: Mapping[str, str | None]) -> None:
    """term1_A, term1_B and term1_C are named like a model, and would pass for the whole."""
    if re.fullmatch(_TERM, term := sources.get("A", "")) and not names.get("A"):
        raise Unreadable(
            f"holds a model with parameters, of whose A the variable {term} is only one term. Load "
            f"the file as lsmor wrote it, without {option('names')}. For that term alone, pass "
            f"{option('names', {'A': term})}"
        )
