"""Passive models of circuits of any index, by congruence."""

from dataclasses import replace
from functools import partial

import numpy as np

from lsmor.errors import HeldWarnings, InputError, warn
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import blas_for
from lsmor.phrases import option
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, Reporter, reporting
from lsmor.projection.band import Band
from lsmor.projection.compression import Compression, Error
from lsmor.realization.circuits.nodal import Circuit, as_circuit
from lsmor.realization.stage import Claim, Stage
from lsmor.reduction.circuits.first_stage import PassiveStage, ending, first_stage, rounded
from lsmor.reduction.circuits.proper import ProperPart
from lsmor.reduction.krylov.interpolation import rational_krylov
from lsmor.reduction.result import Reduction
from lsmor.reduction.stability import is_stable_beyond_rounding
from lsmor.reduction.stages import CLEARLY_BETTER, last_share, restored
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.systems.system import System, as_system

# An error above this share of the gain shows that the order is far too low for the band. The band
# is then cut to one resonance for each six states: two for it, and four for what lies between.
_USELESS, _STATES_PER_RESONANCE = 0.5, 6
# A band that is chosen here is one on which the error is below this share of the gain.
_USEFUL = 0.1
# On a band, a model without the polynomial part competes with one that keeps it, unless the order
# is at least this many times the states of that part.
_AMPLE_ORDER = 8
# Where the first stage has missed the tolerance, compression stops at this multiple of its error.
_NO_BETTER = 3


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
        `rational_krylov` model, which is passive too but does not keep that part. On a band such
        a model is also taken if it is clearly better.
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
    system, target, policy = as_system(system), Target(order, tol, rtol), Policy.of(solver)
    witness, circuit = Witness(system, policy), require_circuit(system, "Passive Krylov needs")
    asked = None if band is None else Band.of(band)
    with reporting(progress) as report, blas_for(system.order):
        part = ProperPart(circuit, policy)
        part.set_integrators_apart()
        kept = part.exact_part().order
        interpolated = partial(_without_polynomial_part, circuit, order, band, witness, report)
        if order is not None and order < (least := kept + min(kept, system.inputs, part.order)):
            return interpolated(f"So it is kept only from order {least} on.")
        if order is None:
            stage = _within(first := first_stage(part, target, asked, report), target)
        else:
            first, stage = _of_order(part, target, order - kept, asked, report)
        result = _result(first, stage)
        is_tight = order is not None and 0 < order < _AMPLE_ORDER * kept
        if band and is_tight and stage.error > CLEARLY_BETTER * first.error:
            with HeldWarnings() as held:
                other = interpolated("On this band it is not worth them.")
                error = other.error_estimate if other.stable >= result.stable else None
                if error is not None and other.converged and CLEARLY_BETTER * error < stage.error:
                    return other
                held.messages.clear()
    if order is not None and result.rom.order < order:
        note = (
            f"The order is {result.rom.order}, not {order}: more states would add nothing in this "
            f"band. The estimated error is {stage.error:.1e}."
        )
        if first.surrogate.order + kept < order:  # otherwise the smaller model is the better one
            warn(note)
        result = replace(result, notes=(*result.notes, note))
    return witness.checked(result, tolerance=target.tolerance(first.response.gain))


def require_circuit(system: System, who: str) -> Circuit:
    if (circuit := as_circuit(system)) is None:
        raise InputError(
            f"{who} a continuous-time model in nodal form: E = Eᵀ ≥ 0 and A + Aᵀ ≤ 0, up to the "
            "signs of the equations. Controlled sources and negative elements break that form. "
            f"For another passive model use {option('method', 'prbt')} without a band."
        )
    return circuit


def _result(first: PassiveStage, stage: Stage) -> Reduction:
    rom, identity = stage.model, np.eye(stage.model.order)
    # The losses were projected branch by branch, so only the model's own entries are rounded.
    stable = is_stable_beyond_rounding(rom)
    stable &= not first.surrogate.has_integrator
    itself = Reduction(
        rom=rom,
        method="passive",
        full_order=rom.order,
        error_bound=0.0,
        stable=stable,
        V=identity,
        W=identity,
    )
    return restored(stage, itself)


def _within(first: PassiveStage, target: Target) -> Stage:
    """The smallest compression that meets the tolerance."""
    compression = Compression(first.surrogate, [first.surrogate.sample])
    tolerance, order = target.tolerance(first.response.gain) or 0.0, 0
    while True:
        order = compression.least_order(lambda _: last_share(tolerance, first.error), order)
        # A rotation of the whole basis would gain nothing, and mix its time scales.
        Q = compression.directions[:, :order] if order < first.surrogate.order else np.eye(order)
        stage = _compressed(first, compression, Q, compression.error(Q, first.response))
        if (
            stage.error <= max(tolerance, _NO_BETTER * first.error)
            or order == first.surrogate.order
        ):
            return stage
        order += 1


def _compressed(first: PassiveStage, compression: Compression, Q: Array, error: Error) -> Stage:
    """The compression to Q. Its error is measured on the surrogate, and at its peaks by solves."""
    surrogate, peaks = first.surrogate, compression.peaks(error)
    points, direct = map(surrogate.band.point, peaks.frequencies), [0.0]
    if surrogate.order:
        predictions = error.member.transfer(peaks.frequencies)
        places = [(surrogate.sample, *place) for place in zip(points, predictions, strict=True)]
        rounding = surrogate.rounding(surrogate.member(surrogate.sample), peaks.frequencies)
        direct += [
            x.error
            for x, least in zip(surrogate.solve(places), rounding, strict=True)
            if x.error > least
        ]
    return first.stage(Q, max(error.peak, peaks.peak, max(direct) - first.error))


def best_of_order(first: PassiveStage, states: int) -> Stage:
    """A congruence need not gain from each further state, so a few lower orders compete."""
    compression = Compression(first.surrogate, [first.surrogate.sample])
    Q, error = compression.reweighted(states)
    lower = {states - 1, states - 2, 3 * states // 4, states // 2}
    for fewer in sorted(lower, reverse=True):
        if fewer > 0 and error.peak > first.error:
            trial = compression.error(compression.directions[:, :fewer], first.response)
            if CLEARLY_BETTER * trial.peak < error.peak:
                Q, error = compression.reweighted(fewer)
    return _compressed(first, compression, Q, error)


def _of_order(
    part: ProperPart, target: Target, states: int, band: Band | None, report: Reporter
) -> tuple[PassiveStage, Stage]:
    """Without a band, resonances are given up from the top until the model is of some use."""
    within = band
    while True:
        stage = best_of_order(first := first_stage(part, target, within, report), states)
        closed = first.surrogate.closed_band
        centres = np.sort(closed.resonances(first.response.poles)[0])
        useful = stage.error <= (_USEFUL if within else _USELESS) * first.response.gain
        if band is not None or not centres.size or useful:
            break
        last = centres[min(states // _STATES_PER_RESONANCE, len(centres) - 1)]
        within = Band(0.0, 0.0, rounded(min(last, closed.high / 2)))
    if within is not None and band is None:
        note = ending(within.high, "this order cannot hold the resonances beyond it")
        stage = replace(
            stage, claim=Claim(notes=(note,)).plus(stage.claim)._replace(band=closed.ends)
        )
    return first, stage


def _without_polynomial_part(
    circuit: Circuit,
    order: int | None,
    band: tuple[float, float] | None,
    witness: Witness,
    report: Reporter,
    why: str,
) -> Reduction:
    result = rational_krylov(
        circuit.system, order, band=band, solver=witness.policy, progress=report
    )
    note = f"The polynomial part takes states of its own. {why} This model is a congruence too."
    W = None if result.W is None else circuit.signs[:, None] * result.W
    return witness.signed(replace(result, W=W, notes=(*result.notes, note)))
