"""Share a tolerance among the stages of a reduction, and carry a result back through them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lsmor.analysis.stability import is_stable
from lsmor.errors import InputError, UnstableError
from lsmor.linalg.matrices import Array
from lsmor.realization.compliance import taken_as_rigid
from lsmor.realization.polynomial import differentiator
from lsmor.realization.record import Realization
from lsmor.realization.stage import Claim, Stage
from lsmor.reduction.result import Reduction
from lsmor.reduction.runs.reference import Reference
from lsmor.reduction.target import Target
from lsmor.stats import Stats
from lsmor.systems.system import System

Result = TypeVar("Result", bound=Reduction)

# The share of a tolerance for a first stage. Its error falls fast with its work, and what it takes
# costs states in the last stage.
FIRST_SHARE = 0.25
# Errors that are only sampled must stay within this share. The rest is for what lies between.
_SAMPLED_SHARE = 0.85
# Another model replaces the one that was asked for only if it errs this many times less.
CLEARLY_BETTER = 2


class FirstStage(NamedTuple):
    """A small ``model``. If it has fewer outputs than the large one, ``widened`` restores them."""

    model: Realization
    stats: Stats
    reference: Reference | None = None
    widened: Callable[[System], System] = lambda rom: rom


def last_share(tolerance: float, used: float = 0.0, proved: bool = False) -> float:
    """The error that is left for the last stage. If none is, about the tolerance once more."""
    left = tolerance * (1.0 if proved else _SAMPLED_SHARE) - used
    return left if left > 0 else min(used, tolerance)


def target_after(stage: Stage, target: Target, scale: float | None = None) -> Target:
    """What is left of a target for the stage's model. ``rtol`` is a fraction of ``scale``."""
    if target.order is None:
        tolerance = None if scale is None else target.tolerance(scale)
        left = tolerance and last_share(tolerance, stage.error, stage.claim.proved)
        return Target(tol=left) if left else target
    if target.order < stage.kept_order:
        room = f"{stage.kept_order} states, more than the order {target.order}. Raise the order."
        if stage.kept and stage.kept.E is None:
            raise UnstableError(f"The model has rigid modes or integrators, which take {room}")
        raise InputError(
            f"The gain of the model grows with frequency, and to keep that takes {room}"
        )
    return Target(target.order - stage.kept_order)


def claim_of(result: Reduction) -> Claim:
    proved = result.error_bound is not None
    error = result.error_bound if proved else result.error_estimate
    return Claim(error, proved, result.band, result.notes)


def fields_of(claim: Claim) -> dict[str, Any]:
    """The fields of a `Reduction` that state this claim."""
    bound, estimate = (claim.error, None) if claim.proved else (None, claim.error)
    return {
        "error_bound": bound,
        "error_estimate": estimate,
        "band": claim.band,
        "notes": claim.notes,
    }


def restored(stage: Stage, result: Result) -> Result:
    """The result for the model that the stage stands in for, from that for the stage's model."""
    bases = _lifted(stage, *(result._kept_bases or (result.V, result.W)))
    projected = stage.is_projection and not result._kept_bases
    V, W = bases if bases and projected else (None, None)
    reference, band = result._reference, stage.claim.band
    holds_in_time = band is None or band[1] == np.inf  # a run has every frequency in it
    reference = reference.beside(stage.kept, stage.error) if reference and holds_in_time else None
    first = result.prereduction_error
    if stage.claim.proved and stage.error:
        first = stage.error + (first or 0.0)
    kept = stage.kept if stage.kept_order else None
    return replace(
        result,
        rom=stage.with_kept(result.rom),
        stable=result.stable and (kept is None or is_stable(kept)),
        V=V,
        W=W,
        _kept_bases=None if projected else bases,
        _reference=reference,
        _model=None,
        prereduction_error=first if stage.claim.proved else None,
        stats=result.stats | stage.stats,
        **fields_of(stage.claim.plus(claim_of(result))),
    )


def _lifted(stage: Stage, V: Array | None, W: Array | None) -> tuple[Array, Array] | None:
    if not stage.lift or V is None or W is None:
        return None
    V, W = stage.lift(V, W)
    if stage.kept_bases:
        V, W = (np.hstack(pair) for pair in zip((V, W), stage.kept_bases, strict=True))
    return V, W


def stage_of(model: Realization) -> Stage:
    """Where a realisation holds, and its polynomial part, which cancels in the error."""
    if model.below < np.inf:
        return Stage(
            model.system, claim=Claim(band=(0.0, model.below), notes=(taken_as_rigid(model),))
        )
    if not model.polynomial:
        return Stage(model.system)
    part = differentiator(model.polynomial)
    note = (
        f"The gain grows like s^{len(model.polynomial)} at high frequencies. That part is kept "
        f"exactly in the last {part.order} states, so the reduced model has a singular E."
    )
    return Stage(model.system, claim=Claim(notes=(note,)), kept=part, is_projection=False)
