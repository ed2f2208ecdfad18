"""The differential equations of a harmonic model, where it has them."""

from typing import Any

import numpy as np

from lsmor.errors import InputError
from lsmor.linalg.matrices import Matrix
from lsmor.phrases import option
from lsmor.systems.affine import describe, weighted_sum
from lsmor.systems.ranges import Values
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System
from lsmor.systems.weights import Weighted


def without_losses() -> str:
    return (
        f" To load an export without its structural damping, pass {option('names', {'K4': None})}."
    )


class NoFormInTime(InputError):
    """A weight is no real polynomial in s of low enough degree."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(
            f"This HarmonicSystem has no form in time, because {cause}. Its frequency response is "
            "model.transfer(1j * w), and it can be saved as .mat or .npz. For a form "
            "in time, give Z real matrices and keys that are polynomials in s up to s**2. Viscous "
            "damping with the key '1 + 0.02 * s / 500' equals the loss factor '1 + 0.02j' at "
            "500 rad/s." + advice
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args


def in_time(
    Z: Weighted, B: Weighted, C: Weighted, D: Weighted, values: Values, names: dict[str, Any]
) -> System:
    """A `System` for Z = sE − A, and a `SecondOrderSystem` for Z = s²M + sD + K."""
    stiffness, *others = _coefficients(Z, values, 2)
    (forces,), (feedthrough,) = _coefficients(B, values, 0), _coefficients(D, values, 0)
    positions, *velocities = _coefficients(C, values, 1)
    damping = others[0] if others else 0 * stiffness
    if len(others) < 2 and not velocities:
        return System(-stiffness, forces, positions, feedthrough, damping, **names)
    mass = others[1] if len(others) == 2 else 0 * stiffness
    Cv = velocities[0] if velocities else None
    return SecondOrderSystem(
        mass, damping, stiffness, forces, positions, feedthrough, Cv=Cv, **names
    )


def _coefficients(terms: Weighted, values: Values, degree: int) -> list[Matrix]:
    """The real matrix of each power of s, from the lowest to the highest that there is."""
    for key, polynomial in zip(terms, terms.polynomials(values), strict=True):
        subject = f"the key {describe(key)} of {terms.name}"
        if polynomial is None:
            kind = "a Python function" if callable(key) else "no polynomial in s"
            raise NoFormInTime(f"{subject} is {kind}")
        if not np.isfinite(polynomial).all():
            raise InputError(f"The key {describe(key)} of {terms.name} is not finite at {values}.")
        if len(polynomial) > degree + 1:
            raise NoFormInTime(f"{subject} has a power of s above {degree}")
    powers = terms.powers(values)
    assert powers is not None
    parts = terms.parts
    weights = parts.weights(powers)
    if (is_complex := weights.imag.any(axis=0)).any():
        key = list(terms)[parts.owners[is_complex.argmax()]]
        advice = without_losses() if key == 1j else ""
        raise NoFormInTime(f"the term {describe(key)} of {terms.name} is complex", advice)
    return [weighted_sum(row.real, parts.matrices) for row in weights]
