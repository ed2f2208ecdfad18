"""Whether a model of any size is passive."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.analysis.gramians.stable_part import stable_part
from lsmor.analysis.passivity import Passivity, passivity
from lsmor.errors import HigherIndexError, InputError
from lsmor.linalg.matrices import split_low_rank
from lsmor.linalg.threads import blas_for
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ignore
from lsmor.realization.circuits.nodal import Circuit, as_circuit
from lsmor.realization.circuits.staircase import Staircase
from lsmor.realization.realize import realize_for_gramians
from lsmor.reduction.balancing.prereduction import prereduced, values_to_prereduce
from lsmor.reduction.circuits.first_stage import first_stage
from lsmor.reduction.circuits.proper import constrained_part
from lsmor.reduction.stages import stage_of
from lsmor.reduction.target import Target
from lsmor.systems.system import System, as_system

# The accuracy, relative to the peak gain, of the model that stands in for a large circuit.
_ACCURACY = 1e-7


def is_passive(system: System, *, solver: SolverOption = "auto") -> Passivity:
    """Whether a model is passive, and if not, where passivity fails.

    Passive means that the transfer function is positive real: uᵀy is the power that enters, as for
    an impedance or an admittance. A circuit in nodal form with C = Bᵀ is passive by its structure.
    Any other model is decided by the eigenvalues of a Hamiltonian pencil and not by sampling, so no
    violation is too narrow to find.

    Parameters
    ----------
    system
        A model with as many outputs as inputs, in continuous or discrete time. E may be singular.
        A large one is first reduced nearly to working precision, and ``reason`` gives the error.
    solver
        As in `balanced_truncation`.

    Returns
    -------
    Passivity
        True or false as a condition, with the ``violations``, the worst ``frequency`` and a
        ``reason``.

    Raises
    ------
    InputError
        If the model is not square.

    Examples
    --------
    >>> bool(is_passive(System.from_tf([1], [1, 1])))
    True
    >>> verdict = is_passive(System.from_tf([1], [1, 2, 1]))
    >>> bool(verdict), np.round(verdict.violations, 6)
    (False, array([[ 1., inf]]))
    """
    system, policy = as_system(system), Policy.of(solver)
    require_square(system)
    circuit = as_circuit(system)
    if circuit is not None and np.array_equal(circuit.ports, np.eye(system.inputs)):
        if circuit.is_rlc:
            Staircase(circuit)  # refuses a singular pencil
        reason = "It is in nodal form, with E = Eᵀ ≥ 0, A + Aᵀ ≤ 0 and C = Bᵀ."
        return Passivity(passive=True, reason=reason)
    with blas_for(system.order):
        entries = sp.csr_array(split_low_rank(system.A)[0]).nnz
        if system.order <= gates.TINY_ORDER or policy.prefers_dense(system.order, entries):
            return passivity(system)
        small, error, notes = _stand_in(system, circuit, policy)
        verdict = passivity(small, error)
    if small is not system:
        notes = [f"This was decided on a model of order {small.order}, within {error:.1e}.", *notes]
    return replace(verdict, reason=" ".join([verdict.reason, *notes]))


def require_square(system: System) -> None:
    if system.inputs != system.outputs:
        raise InputError(
            f"Passivity needs one output for each input, so that uᵀy is a power, but the model has "
            f"{system.inputs} inputs and {system.outputs} outputs. Choose the ports, as in "
            f"system[:{min(system.D.shape)}, :{min(system.D.shape)}]."
        )


def _stand_in(
    system: System, circuit: Circuit | None, policy: Policy
) -> tuple[System, float, list[str]]:
    """A small model, its error, and notes on where that holds."""
    if part := constrained_part(circuit, policy):
        first = first_stage(part, Target(rtol=_ACCURACY), None, ignore).stage()
        return first.whole, first.error, list(first.claim.notes)
    try:
        model = realize_for_gramians(system, policy, improper=True)
    except HigherIndexError:
        if not policy.allows_dense(system.order):
            raise
        return system, 0.0, []
    first = prereduced(stable_part(model, values_to_prereduce, ignore))
    return stage_of(model).with_kept(first.whole), first.error, []
