"""A fast frequency sweep: the Galerkin projection of a harmonic model for a band."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lsmor.errors import InputError, warn
from lsmor.linalg.checks import as_count
from lsmor.linalg.executors import check_executor
from lsmor.linalg.matrices import Array
from lsmor.linalg.tall import product
from lsmor.linalg.threads import serial_blas
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, reporting
from lsmor.projection.band import SHARPEST
from lsmor.projection.harmonic.member import HarmonicMember
from lsmor.projection.harmonic.model import Prepared, finite_band
from lsmor.projection.member import Projection
from lsmor.realization.many_ports import is_wide
from lsmor.reduction.harmonic.result import HarmonicReduction
from lsmor.reduction.harmonic.stability import Verdict, verdict
from lsmor.reduction.harmonic.stages import Stages, SweepOutcome, meets
from lsmor.reduction.harmonic.witness import HarmonicWitness
from lsmor.reduction.parametric.goals import missed
from lsmor.reduction.parametric.sampling import Sampler
from lsmor.reduction.target import Target
from lsmor.stats import Stats
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.ranges import Values


def harmonic_sweep(
    system: HarmonicSystem,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    band: Sequence[float] | None = None,
    ranges: Mapping[str, Sequence[float]] | None = None,
    field: bool = False,
    per_channel: bool = False,
    solver: SolverOption = "auto",
    executor: Any = None,
    progress: ProgressOption = None,
) -> HarmonicReduction:
    """Reduce a `HarmonicSystem` on a band, and for all values of its parameters.

    One real basis projects every term. So the keys stay, symmetric matrices stay symmetric, and
    definite ones definite. Where the damping is definite, as with a loss factor in every material,
    residuals bound the error, and a large model takes about two factorisations. Otherwise, and
    with parameters, the error is an estimate that direct solves confirm.

    Parameters
    ----------
    system
        The model.
    order, tol, rtol
        Exactly one of them: the number of unknowns, the largest error on the band, or the same
        relative to the peak gain on the band at the same values of the parameters.
    band
        ``(low, high)`` in rad/s. It must be given, and be finite.
    ranges
        Other ranges for some of the parameters.
    field
        Whether the relative tolerance also holds for the full state. Its norm is that of the
        energy at the top of the band, which for a structure is K + ω²M.
    per_channel
        Whether it also holds for each input and output, relative to the peak of that channel.
    solver, progress
        As in `reduced_basis`.
    executor
        For a model with parameters, as in `reduced_basis`.

    Returns
    -------
    HarmonicReduction
        It comes with a warning if it misses the tolerance, or has a member that is unstable.

    Raises
    ------
    InputError
        If the arguments do not fit, or a weight is not finite on the band.
    SingularError
        If the band starts on a pole, as zero is for a free structure.

    Examples
    --------
    >>> import lsmor
    >>> red = harmonic_sweep(lsmor.gallery.sandwich_plate((6, 2)), 12, band=(10, 2e3))
    >>> red.rom
    HarmonicSystem(order=12, inputs=1, outputs=2, dense)
    """
    system = _as_harmonic(system, ranges)
    target, policy = Target(order, tol, rtol), Policy.of(solver)
    axis = finite_band(band, "The reduction of a HarmonicSystem")
    if order is not None:
        as_count(order, "order", least=1)
    check_executor(executor)
    if is_wide(system.inputs, system.outputs) and not field:
        options: dict[str, Any] = {"tol": tol, "rtol": rtol, "per_channel": per_channel}
        options |= {"solver": policy, "executor": executor, "progress": progress}
        dual = harmonic_sweep(system._dual, order, band=band, **options)
        return replace(dual, rom=dual.rom._dual, _model=system)
    witness = HarmonicWitness(system, policy)
    with reporting(progress) as report, serial_blas():
        prepared = Prepared(system, axis, policy, executor if system.ranges else None)
        stages = Stages(prepared, bool(field), bool(per_channel), report)
        found = stages.to_tolerance(target) if order is None else stages.to_order(order)
        surrogate = stages.surrogate
        projection = surrogate.projection.on(found.directions)
        rom, V = prepared.restored(projection), product(surrogate.V, found.directions)
        V *= prepared.units[:, None]
        judged = verdict(prepared, projection, found.responses, V)
        witness.consider(surrogate.solves, *_places(stages, prepared, projection, found))
        lossless = any(surrogate.least_damping(response.poles) for response in found.responses)
        history = stages.history
        growth = Stats(steps=len(history), residuals=history, surrogate_order=surrogate.order)
        result = HarmonicReduction(
            rom=rom,
            method="sweep",
            full_order=system.order,
            error_bound=found.error if stages.proved else None,
            error_estimate=None if stages.proved else found.error,
            relative_error_estimate=found.relative,
            prereduction_error=found.first,
            band=axis.ends,
            stable=judged.stable,
            converged=meets(found, target),
            V=V,
            W=V,
            notes=_notes(found, target, judged, lossless),
            stats=prepared.work.summary() | growth,
            _in_time=judged.in_time,
        )
        if judged.unstable_at is not None or not result.converged:
            warn(" ".join(result.notes))
        gain = max(response.gain for response in found.responses)
        return witness.checked(result, tolerance=target.tolerance(gain) or None)


def _as_harmonic(system: Any, ranges: Any) -> HarmonicSystem:
    if not isinstance(system, HarmonicSystem):
        raise InputError(
            f"The model must be an lsmor.HarmonicSystem, not {type(system).__name__}. Other models "
            "go to lsmor.reduce, which takes a band too."
        )
    return system if ranges is None else system.replace(ranges=ranges)


def _places(
    stages: Stages, prepared: Prepared, projection: Projection, found: SweepOutcome
) -> tuple[Values, Array]:
    """Values that no stage has seen, the sharpest resonances there, and the peak of the error."""
    band, ranges, surrogate = prepared.band, prepared.system.ranges, stages.surrogate
    values = Sampler(ranges).draw(1, faces=False)[0] if ranges else {}
    poles = HarmonicMember(projection, prepared.sample(values)).poles
    centres, damping = band.resonances(poles)
    tops = centres[np.argsort(damping)[:2]] * (1 + surrogate.least_damping(poles))
    w = np.clip([*tops, found.frequency, *band.ends], *band.ends)
    return values, w[~surrogate.on_lossless_tops(w, poles)]


def _notes(found: SweepOutcome, target: Target, judged: Verdict, lossless: bool) -> tuple[str, ...]:
    notes, order = [], found.directions.shape[1]
    if not meets(found, target):
        notes.append(missed(found.error, found.relative, "the band or any ranges"))
    if target.order is not None and order < target.order:
        notes.append(f"The search found only {order} unknowns that matter.")
    if judged.unstable_at is not None:
        where = f" at {judged.unstable_at}" if judged.unstable_at else ""
        notes.append(
            f"The reduced model is unstable{where}. Unless the full model is too, use only its "
            "frequency response there."
        )
    if lossless:
        notes.append(
            "Some resonances have no damping, so the gain is infinite there. Errors and gains are "
            f"taken no nearer to them than {SHARPEST:g} of their frequency."
        )
    return tuple(notes)
