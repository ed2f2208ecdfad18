"""The coefficients θ of a family, as formulas in another language."""

from collections.abc import Mapping

from lsmor.errors import InputError
from lsmor.systems.affine import Key, describe
from lsmor.systems.parametric import ParametricSystem


def keys_of(family: ParametricSystem) -> list[Key]:
    """Each θ once, and 1 first. Raises unless a file can hold them all."""
    sums = [terms for terms in (family.A, family.B, family.C, family.D, family.E) if terms]
    for terms in sums:
        for key in terms:
            if key != 1 and key not in family.ranges:
                kind = "a Python function" if callable(key) else "no plain parameter"
                raise InputError(
                    f"The key {describe(key)} of {terms.name} is {kind}, which this format cannot "
                    "hold. Make its value a parameter of its own, with its own range, or save one "
                    "member, model.at(...)."
                )
    return list(dict.fromkeys([1, *(key for terms in sums for key in terms)]))


def formula(key: Key, names: Mapping[str, str]) -> str:
    """θ, where ``names`` says what each parameter is called."""
    return names[key] if isinstance(key, str) else "1"
