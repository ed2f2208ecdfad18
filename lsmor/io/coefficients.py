"""The coefficients θ of a sum of terms, as a file can hold them."""

from collections.abc import Iterable, Mapping
from typing import Any

from lsmor.errors import InputError
from lsmor.systems.affine import Affine, Key, describe, expression_of
from lsmor.systems.expressions import CONSTANTS
from lsmor.systems.parametric import ParametricSystem

# How each language spells the functions that it does not call as keys do. In Xyce, log is log10.
C = {"**": "pow", "abs": "fabs"}
SPICE = {"**": "pow", "log": "ln"}


def refuse_functions(sums: Iterable[Affine], advice: str) -> None:
    """``advice`` goes on from "Write it as an expression"."""
    for terms in sums:
        if key := next(filter(callable, terms), None):
            raise InputError(
                f"The key {describe(key)} of {terms.name} is a Python function, which a file "
                f"cannot hold. Write it as an expression, {advice}."
            )


def coefficient_keys(family: ParametricSystem) -> list[Key]:
    """Each θ once, and 1 first. Raises unless a file can hold them all."""
    sums = [terms for terms in (family.A, family.B, family.C, family.D, family.E) if terms]
    refuse_functions(
        sums,
        "such as 'v**0.8', make its value a parameter of its own, or save one member, "
        "model.at(...)",
    )
    return list(dict.fromkeys([1, *(key for terms in sums for key in terms)]))


def formula(key: Key, names: Mapping[str, str], spelling: Mapping[str, str]) -> str:
    """θ, where ``names`` says what each parameter is called. No text of the key gets into it."""

    def leaf(item: Any) -> str:
        return names.get(item) or repr(float(CONSTANTS.get(item, item)))

    def apply(name: str, *operands: str) -> str:
        if name in ("+", "-", "*", "/"):
            return f"({name.join(operands)})"
        return f"{spelling.get(name, name)}({','.join(operands)})"

    return expression_of(key, names).fold(leaf, apply) if isinstance(key, str) else "1"
