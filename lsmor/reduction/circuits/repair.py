"""Balanced truncation of a circuit, made passive.

A truncation falls short of passivity by no more than its error bound, and a resistance of that
size at the ports mends it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from lsmor.analysis.passivity import passivity
from lsmor.errors import ConvergenceError
from lsmor.phrases import option
from lsmor.realization.circuits.nodal import Circuit
from lsmor.reduction.balancing.truncation import truncate
from lsmor.reduction.methods import method_function, options_of
from lsmor.reduction.plan import Plan
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.reduction.traits import Traits
from lsmor.systems.system import System

# Restoring passivity at most doubles the bound, so balancing gets half of the tolerance. It gets a
# little less, because the shortfall is slightly overestimated.
_BALANCING_SHARE = 0.49


def balanced_and_passive(traits: Traits, options: dict[str, Any]) -> Reduction:
    """A congruence steps in where balancing fails, which no trait of the circuit foretells."""
    fallback = Plan("passive", "that did not keep the circuit passive", "balanced truncation")
    plain, congruence = fallback.adjusted(options), method_function("passive", traits.model)
    may_fall_back = plain.keys() <= set(options_of(congruence))
    try:
        result, mended = _balanced(traits, options)
    except ConvergenceError:
        if not may_fall_back:
            raise
        fallback = replace(fallback, reason="that did not converge")
    else:
        if mended or not may_fall_back:
            note = "These options cost the circuit its passivity. Without them it is kept."
            return mended or replace(result, notes=(*result.notes, note))
    result = congruence(traits.model, **plain)
    return replace(result, notes=(*fallback.notes, *result.notes))


def _balanced(traits: Traits, options: dict[str, Any]) -> tuple[Reduction, Reduction | None]:
    """The truncation, and the same made passive if its bound allows that."""
    assert traits.circuit
    result = truncate("bt", traits, **options)
    tolerance = Target.among(options).tolerance(result.hsv.max(initial=0))
    mended = _made_passive(result, traits.circuit)
    if mended and tolerance and result.converged and (mended.error_bound or 0) > tolerance:
        options = options | {"tol": _BALANCING_SHARE * tolerance, "rtol": None}
        result = truncate("bt", traits, **options)
        mended = _made_passive(result, traits.circuit)
    return result, mended


def _made_passive(result: Reduction, circuit: Circuit) -> Reduction | None:
    """The result with the least multiple of the identity added to its ports that is needed."""
    rom, inputs = result.rom, np.flatnonzero(circuit.ports.any(axis=1))
    ports = circuit.ports[inputs]
    verdict = passivity(
        System(rom.A, rom.B[:, inputs], ports @ rom.C, ports @ rom.D[:, inputs], rom.E)
    )
    if verdict:
        return result
    bound = (result.error_bound or 0) if result.bound_kind == "absolute" else 0
    if verdict.pole is not None or verdict.shortfall > (1 / _BALANCING_SHARE - 1) * bound:
        return None
    note = (
        f"To make the model passive, {verdict.shortfall:.1e} was added to D at each port. The "
        f"bound includes that, and {option('method', 'bt')} leaves it out."
    )
    return replace(
        result,
        rom=rom.replace(D=rom.D + verdict.shortfall * circuit.ports.T),
        error_bound=bound + verdict.shortfall,
        notes=(*result.notes, note),
    )
