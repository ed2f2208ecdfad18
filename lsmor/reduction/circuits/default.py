"""What `reduce` does by default with a circuit, so that the result is passive.

Balanced truncation stays the choice where it applies, for its bound. If its model is not passive,
it falls short by no more than that bound, and a resistance of that size at the ports mends it.
Every plain reduction passes through here, so what only a circuit needs is imported late.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.errors import ConvergenceError, HigherIndexError, SingularError
from lsmor.linalg.matrices import is_symmetric
from lsmor.policy import Policy
from lsmor.reduction.balancing.truncation import balanced_truncation
from lsmor.reduction.circuits.nodal import Circuit, as_circuit, may_have_ports
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.systems.system import System

# With any other option the caller has asked for a particular kind of balanced truncation.
_OPTIONS = {"order", "tol", "rtol", "band", "projection", "solver", "progress"}
# Mending at most doubles the bound, and the shortfall is found a little too large.
_HALF = 0.49
_HIGHER_INDEX = "the circuit has index two"


def reduce_with_ports(system: System, options: dict[str, Any]) -> Reduction | None:
    """The passive reduction of a circuit with ports. None for a model that needs no such care."""
    if not (options.keys() <= _OPTIONS and may_have_ports(system)):
        return None
    if options.get("band") is None and _is_symmetric(system):
        return None
    if (circuit := as_circuit(system)) is None or not circuit.ports.any():
        return None
    from lsmor.reduction.circuits.staircase import Staircase

    # Balanced truncation may yet resolve dependent constraints, as on the pressure of a flow.
    with suppress(SingularError):
        if circuit.is_rlc and Staircase(circuit).x3.size:
            return _by_congruence(circuit, options, _HIGHER_INDEX)
        if options.get("band") is not None:
            return _by_congruence(circuit, options, "band-limited Gramians lose passivity")
    try:
        if result := _balanced(system, circuit, options):
            return result
        reason = "that did not keep the circuit passive"
    except SingularError as error:
        if not (circuit.is_rlc or isinstance(error, HigherIndexError)):
            raise
        reason = _HIGHER_INDEX
    except ConvergenceError:
        reason = "that did not converge"
    return _by_congruence(circuit, options, reason)


def reduce_higher_index(system: System, options: dict[str, Any]) -> Reduction | None:
    """For a model that cannot be balanced: a congruence if it is a circuit, ports or not."""
    circuit = as_circuit(system) if options.keys() <= _OPTIONS else None
    if circuit is None or not (circuit.ports.any() or circuit.is_rlc):
        return None
    return _by_congruence(circuit, options, _HIGHER_INDEX)


def _by_congruence(circuit: Circuit, options: dict[str, Any], reason: str) -> Reduction:
    from lsmor.reduction.circuits.congruence import reduce_circuit

    target = Target(*map(options.get, ("order", "tol", "rtol")))
    policy = Policy.of(options.get("solver", "auto"))
    result = reduce_circuit(circuit, target, options.get("band"), policy, options.get("progress"))
    note = f"Passive Krylov replaced balanced truncation, because {reason}."
    return replace(result, notes=(note, *result.notes))


def _balanced(system: System, circuit: Circuit, options: dict[str, Any]) -> Reduction | None:
    options = {name: value for name, value in options.items() if name != "band"}
    result = balanced_truncation(system, **options)
    target = Target(*map(options.get, ("order", "tol", "rtol")))
    tolerance = target.tolerance(result.hsv.max(initial=0))
    mended = _made_passive(result, circuit)
    if mended and tolerance and result.converged and (mended.error_bound or 0) > tolerance:
        options.update(tol=_HALF * tolerance, rtol=None)
        mended = _made_passive(balanced_truncation(system, **options), circuit)
    return mended


def _made_passive(result: Reduction, circuit: Circuit) -> Reduction | None:
    """The result with the least multiple of the identity added to its ports that is needed."""
    from lsmor.analysis.passivity import passivity

    rom, inputs = result.rom, np.flatnonzero(circuit.ports.any(axis=1))
    ports = circuit.ports[inputs]
    verdict = passivity(
        System(rom.A, rom.B[:, inputs], ports @ rom.C, ports @ rom.D[:, inputs], rom.E)
    )
    if verdict:
        return result
    if verdict.pole is not None or verdict.shortfall > (1 / _HALF - 1) * (result.error_bound or 0):
        return None
    note = (
        f"To make the model passive, {verdict.shortfall:.1e} was added to D at each port. The "
        'bound includes that, and method="bt" leaves it out.'
    )
    return replace(
        result,
        rom=rom.replace(D=rom.D + verdict.shortfall * circuit.ports.T),
        error_bound=(result.error_bound or 0) + verdict.shortfall,
        notes=(*result.notes, note),
    )


def _is_symmetric(system: System) -> bool:
    """Balanced truncation of such a model, as of heat flow or an RC circuit, is a congruence."""
    if system.inputs != system.outputs or (sp.csr_array(system.C) != sp.csr_array(system.B.T)).nnz:
        return False
    E = system.E
    return is_symmetric(system.A) and (
        E is None or (E.diagonal().min(initial=0) >= 0 and is_symmetric(E))
    )
