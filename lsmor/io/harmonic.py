"""The variables of a harmonic model: real ones for each term, and a description that lists them."""

from collections.abc import Callable
from typing import Any

from lsmor.io.archive import Unreadable, damaged
from lsmor.io.coefficients import refuse_functions
from lsmor.linalg.matrices import Matrix
from lsmor.systems.harmonic import HarmonicSystem

# Only these files have this version, so that an older lsmor still reads all others.
VERSION = 3
DESCRIPTION = "harmonic_json"
NAME_PATTERN = rf"(?:real|imag)\d+_[BCDZ]|{DESCRIPTION}"


def check(model: HarmonicSystem) -> None:
    refuse_functions((model.Z, model.B, model.C, model.D), "such as 'exp(-0.1 * s)'")


def flatten(model: HarmonicSystem) -> tuple[dict[str, Any], dict[str, Matrix]]:
    """The description, which JSON can hold, and the matrices by name."""
    check(model)
    matrices = {}
    terms: dict[str, list[Any]] = {letter: [] for letter in "DZCB"}
    for letter, entries in terms.items():
        for k, (key, M) in enumerate(getattr(model, letter).items(), 1):
            matrices[f"real{k}_{letter}"] = M.real
            if is_complex := M.dtype.kind == "c":
                matrices[f"imag{k}_{letter}"] = M.imag
            key = key if isinstance(key, str) else [key.real, key.imag]
            entries.append({"key": key, "complex": is_complex})
    ports = {"inputs": model.input_names, "outputs": model.output_names}
    return {"ranges": dict(model.ranges), "terms": terms} | ports, matrices


def restore(description: Any, variable: Callable[[str], Matrix], dt: float) -> HarmonicSystem:
    """The inverse of `flatten`, where ``variable`` reads one matrix of the file."""
    if dt:
        raise Unreadable(f"holds a HarmonicSystem, which has no sampling time, but dt is {dt}")
    try:
        ranges, ports = description["ranges"], (description["inputs"], description["outputs"])
        listed = {letter: description["terms"][letter] for letter in "ZBCD"}
        kinds = {
            letter: {_key(entry["key"]): entry["complex"] for entry in entries}
            for letter, entries in listed.items()
        }
        valid = all(len(kinds[letter]) == len(entries) for letter, entries in listed.items())
    except (TypeError, KeyError, ValueError, OverflowError):
        valid = False
    if not valid:
        damaged(f"{DESCRIPTION} does not describe a harmonic model")

    def matrix(name: str, is_complex: bool) -> Matrix:
        real = variable(f"real{name}")
        if is_complex and (imaginary := variable(f"imag{name}")).shape != real.shape:
            damaged(f"real{name} and imag{name} differ in size")
        return real + 1j * imaginary if is_complex else real

    sums = {
        letter: {
            key: matrix(f"{k}_{letter}", kind) for k, (key, kind) in enumerate(keys.items(), 1)
        }
        for letter, keys in kinds.items()
    }
    return HarmonicSystem(**sums, ranges=ranges, input_names=ports[0], output_names=ports[1])


def _key(stored: Any) -> str | complex:
    if isinstance(stored, str):
        return stored
    real, imaginary = stored
    return complex(real, imaginary)
