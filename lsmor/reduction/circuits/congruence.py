"""Passive models of circuits of any index, by congruence."""

import time
from dataclasses import replace

import numpy as np

from lsmor.analysis.frequency.band import Band
from lsmor.errors import InputError, warn
from lsmor.linalg.threads import blas_for
from lsmor.policy import DENSE, Policy, SolverOption
from lsmor.progress import ProgressOption, Reporter, reporting
from lsmor.reduction.circuits.compression import Compressed, dominant_states, smallest_within
from lsmor.reduction.circuits.first_stage import ending, first_stage, rounded
from lsmor.reduction.circuits.nodal import Circuit, as_circuit
from lsmor.reduction.circuits.proper import ProperPart
from lsmor.reduction.krylov.interpolation import rational_krylov
from lsmor.reduction.result import Reduction, keeps_port_names
from lsmor.reduction.stability import is_stable_projection
from lsmor.reduction.target import Target
from lsmor.systems.system import System, as_system

# The share of the tolerance for the compression. What the first stage leaves of the rest allows for
# the error between the frequencies at which it is measured.
_SHARE = 0.7
# An error of this share of the gain says that the order is far too low for the band. The next band
# has a resonance for each so many states: two for itself, and the rest for what lies between.
_USELESS, _STATES_PER_RESONANCE = 0.5, 6


@keeps_port_names
def passive_krylov(
    system: System,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    band: tuple[float, float] | None = None,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Reduction:
    """Reduce a circuit in nodal form, of any index, to a model that is passive by construction.

    The circuit is projected by congruence on its responses at adaptive frequencies, and then on
    the states that carry most of their energy. The polynomial part D + s M of the transfer function
    is kept exactly, in two states for each independent column of M.

    Parameters
    ----------
    system
        A model with E = Eᵀ ≥ 0 and A + Aᵀ ≤ 0, up to the signs of its equations. An input is a
        port if some output is plus or minus its column of B. There may be other outputs too.
    order, tol, rtol
        The order, or the estimated error to stay below: absolute, or relative to the peak gain in
        the band. An order that leaves too little beside the polynomial part gets a one-sided
        `rational_krylov` model, which is passive too but does not keep that part.
    band
        The lowest and highest angular frequency. By default it covers all poles, and it ends lower,
        with a note, if there are too many resonances for that.
    solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    Reduction
        With an ``error_estimate`` on its ``band``, and no bound.

    Raises
    ------
    InputError
        If the model is not in nodal form.
    SingularError
        If the circuit has no unique solution, as with a loop of voltage sources.
    ConvergenceError
        If the given band holds too many resonances.

    References
    ----------
    Odabasioglu, Celik and Pileggi, "PRIMA: passive reduced-order interconnect macromodeling
    algorithm", for the passivity of a congruence.

    Examples
    --------
    >>> import lsmor
    >>> red = passive_krylov(lsmor.gallery.power_grid(10), rtol=1e-4, band=(0, 1e10))
    >>> red.stable, bool(lsmor.is_passive(red.rom))
    (True, True)
    """
    circuit = require_circuit(as_system(system), "Passive Krylov needs")
    return reduce_circuit(circuit, Target(order, tol, rtol), band, Policy.of(solver), progress)


def require_circuit(system: System, who: str) -> Circuit:
    if (circuit := as_circuit(system)) is None:
        raise InputError(
            f"{who} a continuous-time model in nodal form: E = Eᵀ ≥ 0 and A + Aᵀ ≤ 0, up to the "
            "signs of the equations. Controlled sources and negative elements break that form. "
            'For another passive model use method="prbt" without a band.'
        )
    return circuit


def reduce_circuit(
    circuit: Circuit,
    target: Target,
    band: tuple[float, float] | None,
    policy: Policy,
    progress: ProgressOption,
) -> Reduction:
    started, asked = time.perf_counter(), None if band is None else Band.of(band)
    with reporting(progress) as report, blas_for(circuit.system.order):
        part = ProperPart(circuit, policy)
        kept = 2 * len(part.Q)
        least = kept + min(kept, circuit.system.inputs, part.order)
        if target.order is not None and target.order < least:
            return _without_polynomial_part(circuit, target.order, least, band, policy, report)
        if target.order is not None:
            small, notes = _of_order(part, target, target.order - kept, asked, report)
        else:
            surrogate, notes = first_stage(part, target, asked, report)
            small = smallest_within(surrogate, _SHARE * (target.tolerance(surrogate.gain) or 0.0))
        surrogate, proper, estimate = small.surrogate, small.model.system(part.D), small.error
        rom, tolerance = part.whole(proper), target.tolerance(surrogate.gain)
        V = surrogate.lift(small.V) if part.is_projection else None

    converged = tolerance is None or estimate <= tolerance
    doubts = _doubts(target, rom.order, estimate, converged)
    for doubt in doubts:
        warn(doubt)
    return Reduction(
        rom=rom,
        method="passive",
        full_order=circuit.system.order,
        error_estimate=estimate,
        band=(asked or surrogate.band).ends,
        stable=_is_stable(proper) and not surrogate.has_integrator,
        converged=converged,
        V=V,
        W=None if V is None else circuit.signs[:, None] * V,
        notes=(*notes, *doubts),
        stats=surrogate.stats(started),
    )


def _is_stable(proper: System) -> bool:
    """The losses were projected branch by branch, so only the model's own entries are rounded."""
    identity = np.eye(proper.order)
    return is_stable_projection(proper, proper, identity, identity, DENSE)


def _of_order(
    part: ProperPart, target: Target, states: int, band: Band | None, report: Reporter
) -> tuple[Compressed, list[str]]:
    """Without a band, resonances are given up from the top until the model is of some use."""
    within = band
    while True:
        surrogate, notes = first_stage(part, target, within, report)
        small = Compressed.of(surrogate, dominant_states(surrogate)[:, :states])
        centres = np.sort(surrogate.band.resonances(surrogate.model.poles)[0])
        if band is not None or not centres.size or small.error <= _USELESS * surrogate.gain:
            break
        last = centres[min(states // _STATES_PER_RESONANCE, len(centres) - 1)]
        within = Band(0.0, 0.0, rounded(min(last, surrogate.band.high / 2)))
    if within is not None and band is None:
        notes.insert(0, ending(within.high, "this order cannot hold the resonances beyond it"))
    return small, notes


def _without_polynomial_part(
    circuit: Circuit,
    order: int,
    least: int,
    band: tuple[float, float] | None,
    policy: Policy,
    report: Reporter,
) -> Reduction:
    result = rational_krylov(circuit.system, order, band=band, solver=policy, progress=report)
    note = (
        f"The polynomial part takes states of its own, so it is kept only from order {least} on. "
        "This model is a congruence too."
    )
    W = None if result.W is None else circuit.signs[:, None] * result.W
    return replace(result, W=W, notes=(*result.notes, note))


def _doubts(target: Target, order: int, estimate: float, converged: bool) -> list[str]:
    if not converged:
        return [
            f"The tolerance is below what rounding allows for this circuit. The estimated error is "
            f"{estimate:.1e}, at order {order}."
        ]
    if target.order is not None and order < target.order:
        return [
            f"The order is {order}, not {target.order}: more states would add nothing in this "
            f"band. The estimated error is {estimate:.1e}."
        ]
    return []
