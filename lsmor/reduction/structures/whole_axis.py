"""Let a small structure stand in for a large one at all frequencies, for balancing to work on.

ADI needs a complex factorisation for about every lightly damped mode, and Lanczos one real one.
"""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lsmor import gates
from lsmor.analysis.gramians.values import hankel_values
from lsmor.analysis.vibration.pair import Pair
from lsmor.errors import InputError, UnstableError, warn
from lsmor.linalg.matrices import Array, Matrix
from lsmor.linalg.threads import serial_blas
from lsmor.phrases import option, worded
from lsmor.policy import DENSE, Policy
from lsmor.progress import ProgressOption, reporting
from lsmor.projection.band import Band
from lsmor.realization.stage import Claim, Stage
from lsmor.reduction.stages import FIRST_SHARE
from lsmor.reduction.structures.certified import Certified, beyond, certify
from lsmor.reduction.structures.compression import StructureCompression
from lsmor.reduction.structures.damping import Damping
from lsmor.reduction.structures.projection import LanczosProjection
from lsmor.reduction.structures.response import response_by_iteration
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.stats import Stats
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System

# With more vectors than this, dense balancing of the stand-in would be no faster than ADI.
_MOST_VECTORS = 1500
# The stand-in is a projection and its compression, and may have the shares of two first stages.
# The compression takes little of that, for balancing does the same job better.
_SHARE, _COMPRESSION = 2 * FIRST_SHARE, 0.02
# For a given order, the first stand-in has this relative error. Its Hankel values say how accurate
# the next must be, which is at most this many times more.
_FIRST_LOOK, _TIGHTENING = 1e-2, 5
# ADI takes about as many steps as the inverse of the least damping ratio, which for αM + βK is
# √(αβ) or more. From the first ratio on that is few, and below the second it is thousands.
_WELL_DAMPED, _LIGHTLY_DAMPED = 0.1, 1e-3


class StandIn(NamedTuple):
    """A ``stage`` whose model is a structure on ``shapes`` of unit mass."""

    stage: Stage
    mass: Matrix
    shapes: Array
    hankel_values: Array

    def first_order(self) -> Stage:
        """The same stage, with a model for methods that balance."""
        rigid, elastic, units, is_rigid = _first_order(self.stage.model)

        def lift(V: Array, W: Array, which: Array = ~is_rigid) -> tuple[Array, Array]:
            select, shapes = np.eye(2 * len(units))[:, which], self.shapes
            (Vq, Vv), (Wq, Wv) = np.split(select @ V, 2), np.split(select @ W, 2)
            right = np.vstack([shapes @ (Vq / units[:, None]), shapes @ Vv])
            return right, np.vstack([self.mass @ (shapes @ (Wq * units[:, None])), shapes @ Wv])

        notes: tuple[str, ...] = (
            f"The Hankel values are those of a projection on {len(units)} shapes, and each is "
            "within the error of that first stage.",
        )
        if rigid.order:
            notes += (
                f"Rigid modes kept exactly: {rigid.order // 2}. The values are of the others.",
            )
        bases = lift(np.eye(rigid.order), np.eye(rigid.order), is_rigid)
        claim = self.stage.claim._replace(notes=notes)
        return Stage(elastic, lift, claim, rigid, bases, self.stage.stats)


def require_damping(system: SecondOrderSystem, policy: Policy, target: Target) -> None:
    """Every pole of an undamped structure would have to be kept, which only a small one can."""
    if not system.order or abs(system.damping).max():
        return
    message = (
        "The structure has no damping, so its gain is infinite at every resonance and balancing "
        f"can leave none out. Give {option('band')} for the frequencies that matter, or give the "
        f"structure a damping {worded('such as αM + βK', 'with --rayleigh')}."
    )
    poles = 2 * np.count_nonzero(system.M.diagonal())
    if not policy.prefers_dense(system.order) or (target.order or system.order) < poles:
        raise UnstableError(message)
    if target.order is None:
        warn(message)


def stand_in_for(
    system: System,
    target: Target,
    witness: Witness,
    progress: ProgressOption,
    only_if_free: bool = False,
) -> StandIn | None:
    """A stand-in that is accurate enough for the target, or None if ADI is to do the work."""
    projection = _projection(system, witness.policy, only_if_free)
    if projection is None:
        return None
    # The peak of a lightly damped structure is twice its largest Hankel value.
    goal = Target(rtol=_SHARE / 2 * (target.rtol or _FIRST_LOOK))
    if target.tol:
        goal = Target(tol=_SHARE * target.tol)
    best = None
    with reporting(progress) as report, serial_blas():
        while first := certify(projection, goal, report, _MOST_VECTORS):
            best = _stand_in(projection, first)
            witness.respond = partial(
                response_by_iteration, projection.system, best.shapes, projection.factor
            )
            allowed = _SHARE * _final_error(best.hankel_values, target)
            if best.stage.error <= allowed:
                return best
            if best.stage.error > first.scope.tolerance or not projection.lanczos.waiting:
                break
            goal = Target(tol=max(allowed, best.stage.error / _TIGHTENING))
    # An order gets its bound from any stand-in. A tolerance out of reach is left to ADI.
    return None if target.order is None else best


def _stand_in(projection: LanczosProjection, first: Certified) -> StandIn:
    found = StructureCompression(first, projection.damping.fit).within(
        _COMPRESSION * first.scope.tolerance
    )
    shapes = projection.shapes(first.ritz, found.model, found.coordinates)
    model = projection.structure(found.model, shapes, symmetric=True)
    error = max(found.error, beyond(projection, first.ritz.measured, first.scope.band.high))
    elastic = _first_order(model).elastic
    values = hankel_values(elastic, solver=DENSE) if elastic.order else np.zeros(0)
    stats = projection.pair.work.summary() | Stats(steps=projection.lanczos.steps)
    low = first.scope.band.low
    stage = Stage(model, None, Claim(error, band=(low, np.inf) if low else None), stats=stats)
    return StandIn(stage, projection.system.M, shapes, values)


def _projection(system: System, policy: Policy, only_if_free: bool) -> LanczosProjection | None:
    """None unless the damping contains some βK, without which no bound reaches to infinity.

    A supported structure that is small or well damped needs no stand-in either.
    """
    if not isinstance(system, SecondOrderSystem) or not system.order:
        return None
    with suppress(InputError):  # as a first-order model it may be sound all the same
        pair = Pair(system.K, system.M, policy)
        # Only in its modes can a free structure be told from its rigid motion, at any size.
        if (only_if_free or policy.prefers_dense(system.order)) and pair.supported():
            return None
        damping = Damping.of(system.damping, pair)
        alpha, beta = damping.floor or (0.0, 0.0)
        if not beta:
            _warn_if_lightly_damped(system, pair)
        elif alpha * beta < _WELL_DAMPED**2 or not pair.supported():
            projection = LanczosProjection(system, pair, damping, Band(0.0))
            return projection if np.isfinite(projection.impulse_gain) else None
    return None


def _warn_if_lightly_damped(system: SecondOrderSystem, pair: Pair) -> None:
    critical = 2 * np.sqrt(np.abs(pair.stiffnesses * pair.masses))
    light = system.damping.diagonal() < _LIGHTLY_DAMPED * critical
    if system.order > gates.DENSE_LIMIT and light.mean() > 0.5:
        warn(
            "The damping has no part βK, so thousands of high modes are hardly damped, and "
            f"balancing may take very long. Give {option('band')} for the frequencies that matter."
        )


def _final_error(values: Array, target: Target) -> float:
    tolerance = target.tolerance(values.max(initial=0))
    return float(2 * values[target.order :].sum()) if tolerance is None else tolerance


class _FirstOrder(NamedTuple):
    """A modal structure in the states ``units`` · q and q', split by the mask ``is_rigid``."""

    rigid: System
    elastic: System
    units: Array
    is_rigid: Array


def _first_order(model: Any) -> _FirstOrder:
    """The units are the frequencies. Rigid modes stay with the others if damping couples them."""
    squares = model.K.diagonal()
    # A rigid mode that rounding has left just below zero would give a stable pole next to zero.
    K = model.K - np.diag(np.minimum(squares, 0))
    units = np.sqrt(np.where(squares > 0, squares, squares[squares > 0].min(initial=np.inf)))
    units[np.isinf(units)] = 1
    A = np.block([[0 * model.K, np.diag(units)], [-K / units, -model.damping]])
    C = np.hstack([model.Cp / units, model.Cv])
    rigid = squares == 0
    rigid = np.tile(rigid & (not model.damping[np.ix_(rigid, ~rigid)].any()), 2)
    first, second = (System(A[np.ix_(k, k)], model.B[k], C[:, k]) for k in (rigid, ~rigid))
    return _FirstOrder(first, second.replace(D=model.D), units, rigid)
