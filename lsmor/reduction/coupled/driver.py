"""Reduce a coupled structure on a band, to one with the same fields."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lsmor.analysis.vibration.fields import Fields
from lsmor.analysis.vibration.pair import Pair
from lsmor.analysis.vibration.rigid import printed_precision
from lsmor.errors import InputError, warn
from lsmor.linalg.matrices import Array, power_of_two
from lsmor.linalg.tall import product
from lsmor.linalg.threads import serial_blas
from lsmor.phrases import with_unit
from lsmor.policy import Policy
from lsmor.progress import ProgressOption, reporting
from lsmor.projection.band import SHARPEST, Band
from lsmor.projection.harmonic.model import Prepared
from lsmor.projection.surrogate import Response
from lsmor.realization.stage import Claim
from lsmor.reduction.coupled.condensed import Condensed
from lsmor.reduction.coupled.split import SplitStages, SplitSurrogate
from lsmor.reduction.harmonic.stability import verdict
from lsmor.reduction.harmonic.stages import SweepOutcome, meets
from lsmor.reduction.krylov.interpolation import KrylovReduction
from lsmor.reduction.parametric.goals import missed
from lsmor.reduction.stages import fields_of
from lsmor.reduction.structures.bases import first_order_bases
from lsmor.reduction.structures.result import degrees_for
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.stats import Stats
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.second_order import SecondOrderSystem

# With a pole at zero the band starts at this share of its top. The rigid response is a million
# times that at the top there, which leaves ten digits to the rest.
_LOWEST = 1e-3


def reduce_coupled(
    system: SecondOrderSystem,
    fields: Fields,
    target: Target,
    band: Band,
    witness: Witness,
    progress: ProgressOption,
) -> KrylovReduction:
    G, policy, precision = fields.weighted(system), witness.policy, printed_precision(system.K)
    if floating := not band.low and _has_pole_at_zero(G, fields, precision, policy):
        band = replace(band, low=_LOWEST * band.high)
    terms = HarmonicSystem({1: G.K, "s": G.damping, "s**2": G.M}, G.Bf, {1: G.Cp, "s": G.Cv}, G.D)
    with reporting(progress) as report, serial_blas():
        prepared = Prepared(terms, band, policy)
        surrogate = SplitSurrogate(prepared, fields, policy, floating)
        found, small = _compressed(stages := SplitStages(surrogate, report), target)
        units, (response,) = prepared.units[:, None], found.responses
        V = units * small.shapes(surrogate, response.frequencies)
        W = fields.weights[:, None] * units * product(surrogate.V, small.left)
        free = small.free_motions()
        judged = verdict(prepared, small.projection.on(free), [response], V @ free)
        rom = small.system(G, V, units * product(surrogate.V, small.direct))
    warnings = _warnings(found, target, rom.order, judged.unstable_at is not None)
    for warning in warnings:
        warn(warning)
    right, left = first_order_bases(V, W, 1 / prepared.units)
    notes = (*_notes(surrogate, response), *warnings)
    result = KrylovReduction(
        rom=rom,
        method="second_order",
        full_order=system.order,
        prereduction_error=found.first,
        stable=judged.stable,
        converged=meets(found, target),
        V=right,
        W=left,
        stats=prepared.work.summary() | Stats(surrogate_order=2 * surrogate.order),
        **fields_of(Claim(found.error, stages.proved, band.ends, notes)),
    )
    rows = power_of_two(np.abs(fields.weights) * prepared.units)
    return witness.signed(Witness(_scaled(system, rows, prepared.units), policy).checked(result))


def _notes(surrogate: SplitSurrogate, response: Response) -> list[str]:
    notes = [f"The fields were kept apart. Their unknowns are {surrogate.fields.summary()}."]
    if surrogate.floating:
        notes.append(
            "The model has a pole at zero, as a free structure or a closed cavity has. So the band "
            f"starts at {with_unit(surrogate.band.low, form='.3g')}, and rtol is relative to the "
            "peak from half the first resonance up."
        )
    if surrogate.least_damping(response.poles):
        notes.append(
            "Some resonances have no damping. Errors and gains are taken no nearer to them than "
            f"{SHARPEST:g} of their frequency."
        )
    return notes


def _scaled(G: SecondOrderSystem, rows: Array, columns: Array) -> SecondOrderSystem:
    """Exactly the caller's model, in units in which a solve loses no digits to the other field."""
    L, R = sp.diags_array(rows), sp.diags_array(columns)
    M, D, K = (L @ sp.csr_array(A) @ R for A in (G.M, G.damping, G.K))
    return SecondOrderSystem(M, D, K, L @ G.Bf, G.Cp @ R, G.D, Cv=G.Cv @ R)


def _has_pole_at_zero(
    G: SecondOrderSystem, fields: Fields, precision: float, policy: Policy
) -> bool:
    """K is block triangular, so it is singular if one of its symmetric blocks is."""
    levels = fields.levels[fields.labels]
    for rows in (np.flatnonzero(levels == level) for level in np.unique(levels)):
        K, M = (A[rows][:, rows] for A in (G.K, G.M))
        pair = Pair((K + K.T) / 2, (M + M.T) / 2, policy)
        pair.precision = precision  # the weights have hidden how many digits were printed
        if not pair.regular():
            return True
    return False


def _compressed(stages: SplitStages, target: Target) -> tuple[SweepOutcome, Condensed]:
    def small(found: SweepOutcome) -> Condensed:
        return Condensed.of(stages.surrogate, stages.surrogate.completed(found.directions))

    if target.order is None:
        return (found := stages.to_tolerance(target)), small(found)
    size = degrees_for(target.order)
    # Ports on algebraic unknowns take unknowns of their own.
    fixed = small(found := stages.to_order(size)).projection.order - found.directions.shape[1]
    if fixed > 0:
        if size < 2 * fixed:
            raise InputError(
                f"The ports on multipliers and potentials take up to {4 * fixed} states, so the "
                f"order cannot be {target.order}. Raise it."
            )
        found = stages.to_order(size - fixed)
    return found, small(found)


def _warnings(found: SweepOutcome, target: Target, order: int, unstable: bool) -> list[str]:
    warnings = []
    if not meets(found, target):
        warnings.append(missed(found.error, found.relative, "the band"))
    if target.order is not None and order < target.order:
        warnings.append(
            f"The order is {order}, not {target.order}: each unknown has two states, and more "
            "unknowns would exceed the order or add nothing."
        )
    if unstable:
        warnings.append(
            "The reduced model is not stable, although it keeps the form of the full one. So that "
            "does not conserve energy either. Check the signs of its couplings and its damping."
        )
    return warnings
