"""Balanced truncation that keeps mass, damping and stiffness."""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy.linalg as la

from lsmor.analysis.gramians.hankel import Hankel
from lsmor.analysis.gramians.stable_part import StablePart, stable_part
from lsmor.analysis.norms import hinf_norm
from lsmor.analysis.vibration.checks import as_structure
from lsmor.errors import InputError, UnstableError, warn
from lsmor.linalg.checks import as_choice
from lsmor.linalg.matrices import EPS, Array, svd
from lsmor.phrases import option
from lsmor.policy import DENSE, Policy, SolverOption
from lsmor.progress import ProgressOption, reporting
from lsmor.projection.compression import first_passing
from lsmor.realization.realize import realize_for_gramians
from lsmor.realization.stage import Stage, unchanged
from lsmor.reduction.result import Reduction
from lsmor.reduction.stages import last_share, restored
from lsmor.reduction.structures.bases import energy_units, first_order_bases, projected
from lsmor.reduction.structures.result import decays, degrees_for
from lsmor.reduction.structures.whole_axis import require_damping, stand_in_for
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.systems.second_order import SecondOrderSystem

# For each variant, whether its reachability and its observability Gramian are of the velocities.
GRAMIANS = {
    "position": (False, False),
    "velocity": (True, True),
    "position-velocity": (False, True),
    "velocity-position": (True, False),
}
# Two bases that differ by less than this span one space, as where the sensors sit at the loads.
_SAME_SPAN = 1e-7
# A singular value below this share of the first is rounding.
_ROUNDING = 10 * EPS


def second_order_truncation(
    structure: SecondOrderSystem,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    gramians: str = "position-velocity",
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Reduction:
    """Balance the position or velocity blocks of the two Gramians, and truncate.

    Parameters
    ----------
    structure
        A stable structure. A large one is first projected as for `balanced_truncation`.
    order
        The number of states, two for each degree of freedom.
    tol, rtol
        Or a limit on the measured H∞ error, absolute or as a fraction of the largest Hankel value.
    gramians
        "position", "velocity", "position-velocity" or "velocity-position": the blocks of the
        reachability and of the observability Gramian. The default keeps a symmetric structure with
        C = Bᵀ symmetric and stable. Otherwise any of them can lose both.
    solver
        As in `balanced_truncation`.
    progress
        True for a bar, or a function that takes each `Progress`.

    Returns
    -------
    Reduction
        Its ``rom`` is a `SecondOrderSystem`, and ``hsv`` has the singular values of the variant.
        They bound nothing, so the error of a stable result is measured, as ``error_estimate``.

    Raises
    ------
    UnstableError
        If the structure is free, undamped or unstable.

    References
    ----------
    Reis and Stykel, "Balanced truncation model reduction of second-order systems".

    Examples
    --------
    >>> K = 2 * np.eye(9) - np.eye(9, k=1) - np.eye(9, k=-1)
    >>> chain = SecondOrderSystem(np.eye(9), 0.1 * K, K, np.eye(9, 1), np.eye(1, 9))
    >>> red = second_order_truncation(chain, 6)
    >>> red.rom.degrees_of_freedom, red.stable
    (3, True)
    """
    system, policy = as_structure(structure, "Second-order balancing"), Policy.of(solver)
    variant = GRAMIANS[as_choice(gramians, "gramians", GRAMIANS)]
    if order is None and tol is None and rtol is None:
        raise InputError("Second-order balancing needs a size, so give the order or a tolerance.")
    witness, target = Witness(system, policy), Target(order, tol, rtol)
    size = None if order is None else degrees_for(order)
    # A small undamped structure passes here without a warning, and `_gramians` refuses it.
    require_damping(system, policy, Target(0))
    stand_in = stand_in_for(system, target, witness, progress)
    first, policy = (stand_in.stage, DENSE) if stand_in else (Stage(system), policy)
    model = as_structure(first.model, "Second-order balancing")
    part = _gramians(model, target, policy, progress)
    Z, Y = part.model.lift(part.hankel.Z.toarray(), part.hankel.Y.toarray())

    @cache
    def truncated(size: int) -> Reduction:
        values, V, W = _balanced_bases(model, Z, Y, variant, size)
        rom = projected(model, V, W)
        stable = decays(rom, model, V)
        if stand_in:
            V, W = stand_in.shapes @ V, None if W is None else stand_in.shapes @ W
        right, left = first_order_bases(V, W)
        error = hinf_norm(model - rom, solver=policy) if stable else None
        return Reduction(
            rom=rom,
            method="second_order_bt",
            full_order=system.order,
            hsv=values,
            stable=stable,
            error_estimate=error,
            V=right,
            W=left,
            stats=part.summary(),
        )

    tolerance = target.tolerance(part.hankel.values.max(initial=0))

    def passes(size: int) -> bool:
        error = truncated(size).error_estimate
        return error is not None and error <= last_share(tolerance or 0.0, first.error, proved=True)

    result = truncated(size or first_passing(passes, 1, len(truncated(1).hsv)))
    if size and result.rom.order < 2 * size:
        warn(f"The order was capped at {result.rom.order}: the rest of the structure is rounding.")
    if not result.stable:
        warn("Second-order balancing gave an unstable model. Try another order or other gramians.")
        result = replace(result, converged=tolerance is None)
    return witness.checked(restored(replace(first, lift=unchanged), result), tolerance=tolerance)


def _gramians(
    model: SecondOrderSystem, target: Target, policy: Policy, progress: ProgressOption
) -> StablePart:
    def wanted(hankel: Hankel, _: int) -> int:
        tolerance = target.tolerance(hankel.values.max(initial=0))
        return target.order or int(np.sum(2 * hankel.tails() > (tolerance or 0.0)))

    try:
        with reporting(progress) as report:
            realized = realize_for_gramians(model, policy)
            return stable_part(realized, wanted, report, must_be_stable=True)
    except UnstableError as error:
        raise UnstableError(
            "The structure is not stable: it is free, or some mode has no damping or grows. So it "
            f"has no Gramians to balance. Leave out the method, and give {option('band')} for the "
            "frequencies that matter."
        ) from error


def _balanced_bases(
    model: SecondOrderSystem, Z: Array, Y: Array, variant: tuple[bool, bool], size: int
) -> tuple[Array, Array, Array | None]:
    """The singular values, V, and W unless it is V.

    W always comes from the velocity block of Y, whose rows belong to the balance of forces.
    """
    reaches_velocities, sees_velocities = variant
    (Zp, Zv), (Yp, Yv) = np.split(Z, 2), np.split(Y, 2)
    reached = Zv if reaches_velocities else Zp
    U, values, Vt = svd(Yv.T @ (model.M @ reached) if sees_velocities else Yp.T @ reached)
    if not sees_velocities:
        U = svd(Yv.T @ (model.M @ Zv))[0]
    values = values[: model.degrees_of_freedom]
    rank = int(np.clip(np.sum(values > _ROUNDING * values.max(initial=0)), 1, len(values)))
    size = min(size, rank)
    # In the user's units, QR would leave rounding at a held unknown, which its penalty magnifies.
    units = energy_units(model)[0][:, None]
    V, W = (np.linalg.qr(X / units).Q for X in (reached @ Vt[:size].T, Yv @ U[:, :size]))
    return values, units * V, None if la.norm(W - V @ (V.T @ W)) < _SAME_SPAN else units * W
