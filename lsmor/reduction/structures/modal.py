"""Modal truncation with static correction."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.analysis.norms import hinf_norm
from lsmor.analysis.vibration.checks import as_finite_band, as_structure
from lsmor.analysis.vibration.pair import Pair, Shifted
from lsmor.analysis.vibration.search import (
    RESIDUAL,
    Eigenpairs,
    count_in,
    lowest_modes,
    no_modes,
)
from lsmor.errors import InputError, warn
from lsmor.linalg.checks import as_positive
from lsmor.linalg.matrices import EPS, EXPORT_ROUNDING, Array, dense
from lsmor.linalg.threads import serial_blas
from lsmor.phrases import band_option, option, option_name
from lsmor.policy import DENSE, Policy, SolverOption
from lsmor.projection.band import Band
from lsmor.projection.compression import first_passing
from lsmor.reduction.result import Reduction
from lsmor.reduction.structures.bases import congruent
from lsmor.reduction.structures.damping import Damping
from lsmor.reduction.structures.response import response_by_iteration
from lsmor.reduction.structures.result import degrees_for, structure_result
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.solvers.factor import Factor
from lsmor.systems.second_order import SecondOrderSystem

# The static solve is shifted by this share of the first omitted mode's squared frequency, which is
# what each of its sweeps leaves of the error.
_SWEEP = 1e-4


class _Flexibility(NamedTuple):
    """Of the omitted modes: the static ``gain``, and √‖Fᵀ K⁺ F‖ for F = B, Cᵀ and Cvᵀ."""

    gain: Array
    loads: float
    positions: float
    velocities: float


def modal_truncation(
    structure: SecondOrderSystem,
    order: int | None = None,
    *,
    band: tuple[float, float] | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    damping_ratio: float | None = None,
    static_correction: bool = True,
    solver: SolverOption = "auto",
) -> Reduction:
    """Keep the lowest modes, and replace the others by their static response.

    Parameters
    ----------
    structure
        With symmetric, positive semidefinite M and K.
    order
        The number of states, two for each mode.
    band
        Or (low, high) in rad/s. Every mode up to ``high`` is kept.
    tol, rtol
        With a band: keep further modes until the bound is below this, absolute or relative to the
        peak gain on the band.
    damping_ratio
        Give every mode this share of critical damping, in place of the structure's own damping.
    static_correction
        Whether to add the flexibility of the omitted modes to D, so that static loads are exact.
    solver
        "auto", "rslab", "superlu" or "dense".

    Returns
    -------
    Reduction
        Its ``rom`` is a `SecondOrderSystem` in modal coordinates. With a ``band`` on which every
        mode has proportional or modal damping, ``error_bound`` holds there against the structure
        with that damping.

    Raises
    ------
    InputError
        If M or K is unsymmetric or indefinite, or if the band holds no mode or too many for memory.

    Examples
    --------
    >>> import lsmor
    >>> plate = lsmor.gallery.elastic_block((10, 3, 1))
    >>> rom = modal_truncation(plate, band=(0, 5e3), damping_ratio=0.02).rom
    >>> rom.degrees_of_freedom, bool(np.allclose(rom.transfer(0), plate.transfer(0), atol=1e-15))
    (5, True)
    """
    system, policy = as_structure(structure, "Modal truncation"), Policy.of(solver)
    target = None if tol is None and rtol is None else Target(order, tol, rtol)
    if (order is None) == (band is None):
        raise InputError(
            f"Give either order, two states for each mode, or {band_option()}. A tolerance needs "
            "the band on which it is to hold."
        )
    within = None if band is None else as_finite_band(band)
    witness = Witness(system, policy)
    if damping_ratio is not None:
        damping_ratio = as_positive(damping_ratio, option_name("damping_ratio"), or_zero=True)
        if system._per_force is not None:
            raise InputError(
                "An output of accelerations holds the damping force of the model, which "
                f"{option_name('damping_ratio')} would not change. Give the model its damping "
                "instead."
            )
    with serial_blas():
        pair = Pair(system.K, system.M, policy)
        truncate = partial(_truncated, system, pair, within, damping_ratio, static_correction)
        count = _modes_up_to(pair, within) if within else degrees_for(order or 0)
        found = lowest_modes(pair, count + 1)
        if len(found.squares) < count:
            warn(f"The order was capped at {2 * len(found.squares)}: there are no more modes.")
        best, tolerance = truncate(found, count), None
        if target and within:
            tolerance = target.tolerance(hinf_norm(best.rom, band=within.ends, solver=DENSE)) or 0.0
            best = _within(truncate, pair, best, tolerance)
    bounded = within if best.bound < np.inf else None
    result = structure_result(
        system,
        best.rom,
        best.shapes,
        pair,
        method="modal",
        error_bound=best.bound if bounded else None,
        band=bounded.ends if bounded else None,
        notes=_notes(bool(bounded), damping_ratio),
    )
    witness.respond = partial(response_by_iteration, system, best.shapes, best.factor)
    # With a damping ratio, the claim is about a structure that the caller has not given.
    weighing = None if damping_ratio is None else lambda point, G, Gr: 0 * G
    return witness.checked(result, weighing=weighing, tolerance=tolerance)


class _Truncated(NamedTuple):
    rom: SecondOrderSystem
    shapes: Array
    bound: float
    factor: Factor


def _truncated(
    system: SecondOrderSystem,
    pair: Pair,
    band: Band | None,
    ratio: float | None,
    corrected: bool,
    found: Eigenpairs,
    count: int,
) -> _Truncated:
    kept, omitted = _split(found, count, pair)
    shifted = pair.definite(_SWEEP * min(omitted, pair.typical))
    flexibility = _residual_flexibility(system, pair, kept, omitted, shifted)
    D = pair.feedthrough(system)
    if corrected:
        D = D + flexibility.gain
    rom = _modal_model(system, kept, ratio, D)
    rates = _decay_rates(system, pair, np.append(kept.squares, omitted), ratio)
    bound = np.inf
    if band and rates is not None:
        bound = _of_omitted(flexibility, omitted, rates[-1], band.high, corrected)
        bound += _of_kept(rom, pair, kept, rates[:-1], band)
    return _Truncated(rom, kept.shapes, float(bound), shifted.factor)


def _within(
    truncate: Callable[[Eigenpairs, int], _Truncated],
    pair: Pair,
    best: _Truncated,
    tolerance: float,
) -> _Truncated:
    """Double the modes while that lowers the bound, and then keep as few of them as will do."""
    if not best.bound < np.inf:
        raise InputError(f"Modal truncation cannot meet a tolerance here. {_notes(False, None)[0]}")
    while best.bound > tolerance:
        count = best.rom.degrees_of_freedom
        found = lowest_modes(pair, min(2 * count + 1, pair.n))
        wider = truncate(found, min(2 * count, len(found.squares)))
        if not wider.bound < best.bound:
            break
        best = wider
        if best.bound <= tolerance:
            most = best.rom.degrees_of_freedom
            return _fewest(partial(truncate, found), tolerance, count + 1, most)
    return best


def _fewest(
    truncate: Callable[[int], _Truncated], tolerance: float, least: int, most: int
) -> _Truncated:
    return truncate(first_passing(lambda count: truncate(count).bound <= tolerance, least, most))


def _notes(bounded: bool, ratio: float | None) -> tuple[str, ...]:
    if not bounded:
        return (
            "Only a band on which every mode has proportional or modal damping has a bound, and a "
            "rigid mode has no damping at zero frequency. The default method, given "
            f"{option('band')} and {option('rtol')}, says how large the error is.",
        )
    if ratio is not None:
        return (
            f"The bound is against the full structure with the damping ratio {ratio:g} in every "
            "mode, and not with the damping that it came with.",
        )
    return ()


def _modes_up_to(pair: Pair, band: Band) -> int:
    below, inside = count_in(pair, band)
    if not inside:
        raise no_modes(band, below)
    return below + inside


def _split(found: Eigenpairs, count: int, pair: Pair) -> tuple[Eigenpairs, float]:
    """The modes to keep, and the squared frequency of the next."""
    omitted = float(found.squares[count]) if len(found.squares) > count else np.inf
    if found.rigid[count:].any():
        raise InputError(
            f"The structure has more than {count} rigid modes, and a model needs them all. Raise "
            "the order."
        )
    squares = np.where(found.rigid, 0.0, found.squares)
    return Eigenpairs(squares[:count], found.shapes[:, :count], found.rigid[:count]), omitted


def _residual_flexibility(
    system: SecondOrderSystem, pair: Pair, kept: Eigenpairs, omitted: float, shifted: Shifted
) -> _Flexibility:
    """Solve K x = f apart from the kept modes, which serves a free structure too."""
    forces = np.hstack([dense(system.Bf), dense(system.Cp).T, dense(system.Cv).T])
    shapes, momenta = kept.shapes, pair.M @ kept.shapes
    forces = forces - momenta @ (shapes.T @ forces)
    X, error = np.zeros_like(forces), 1.0
    while error > EPS:
        X = pair.consistent(shifted.factor.solve(forces + shifted.shift * (pair.M @ X)))
        X -= shapes @ (momenta.T @ X)
        error *= shifted.shift / (shifted.shift + omitted)
    F, m, p = forces.T @ X, system.inputs, system.outputs
    B, C, Cv = slice(m), slice(m, m + p), slice(m + p, None)
    return _Flexibility(F[C, B], *(float(la.norm(F[i, i], 2)) ** 0.5 for i in (B, C, Cv)))


def _modal_model(
    system: SecondOrderSystem, kept: Eigenpairs, ratio: float | None, D: Array
) -> SecondOrderSystem:
    squares, shapes, rigid, _ = kept
    if ratio is None:
        damping = congruent(system.damping, shapes)
        # Damping like βK leaves only rounding in a rigid mode, and its sign is chance.
        terms = np.abs(system.damping.diagonal()) @ shapes**2
        undamped = rigid & (np.abs(damping.diagonal()) <= EXPORT_ROUNDING * terms)
        damping[undamped] = damping[:, undamped] = 0
    else:
        damping = np.diag(2 * ratio * np.sqrt(np.abs(squares)))
    B, C, Cv = (dense(F @ shapes) for F in (system.Bf.T, system.Cp, system.Cv))
    M, K = np.eye(len(squares)), np.diag(squares)
    return SecondOrderSystem(M, damping, K, B.T, C, D, Cv=Cv)


def _decay_rates(
    system: SecondOrderSystem, pair: Pair, squares: Array, ratio: float | None
) -> Array | None:
    """d in q'' + d q' + ω² q for these modes, or None if the damping couples them."""
    # If only massless motions are omitted, their square is infinite. A huge one acts the same.
    squares = np.minimum(np.abs(squares), pair.typical / EPS**2)
    if ratio is not None:
        return np.asarray(2 * ratio * np.sqrt(squares))
    damping = Damping.of(system.damping, pair)
    return damping.fit.alpha + damping.fit.beta * squares if damping.proportional else None


def _of_omitted(F: _Flexibility, square: float, rate: float, high: float, corrected: bool) -> float:
    """The error from the omitted modes, each of which gives 1 + f times its static response.

    f = (ω² − iωd)/(λ − ω² + iωd). Both terms of its numerator count most for the first omitted
    mode, with λ = ``square`` and d = ``rate``, and at the top of the band.
    """
    gap = max(min(square, high**2 / EPS**2) - high**2, 0)
    loss = high * rate
    with np.errstate(divide="ignore", invalid="ignore"):
        f = np.hypot(high**2 / np.float64(max(gap, loss)), loss / np.hypot(gap, loss))
    missing = f if corrected else 1 + f
    return float(F.loads * (F.positions * missing + high * F.velocities * (1 + f)))


def _of_kept(
    rom: SecondOrderSystem, pair: Pair, kept: Eigenpairs, rates: Array, band: Band
) -> float:
    """What the residuals of the kept modes, and the last digit of K, may change at their peaks."""
    squares = kept.squares
    nearest = np.sqrt(np.clip(squares - rates**2 / 2, band.low**2, band.high**2))
    least = np.hypot(squares - nearest**2, nearest * rates)
    if not least.all():
        return np.inf
    shifts = EPS * (pair.stiffnesses @ kept.shapes**2)
    loads = la.norm(rom.Bf, axis=1)
    sensors = la.norm(rom.Cp, axis=0) + band.high * la.norm(rom.Cv, axis=0)
    leak = 2 * RESIDUAL * loads.max() * sensors.max()
    return float(np.sum((loads * sensors * shifts / least + leak) / least))
