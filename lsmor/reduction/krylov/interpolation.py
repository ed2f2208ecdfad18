"""Moment matching by projection on rational Krylov spaces."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lsmor.errors import SingularError, warn
from lsmor.linalg.executors import check_executor
from lsmor.linalg.matrices import Array, is_symmetric
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.workers import Workers
from lsmor.phrases import option
from lsmor.policy import Policy, SolverOption
from lsmor.progress import Progress, ProgressOption, Reporter, reporting
from lsmor.projection.band import Band
from lsmor.realization.circuits.nodal import as_circuit
from lsmor.realization.fast_states import mass_of
from lsmor.realization.realize import Realization, realize
from lsmor.realization.scaling import is_even
from lsmor.realization.time_scales import separate
from lsmor.reduction.krylov import arguments
from lsmor.reduction.krylov.arnoldi import Condition, condition_vectors
from lsmor.reduction.krylov.greedy import Greedy
from lsmor.reduction.krylov.integrators import (
    beside_integrators,
    starts_on_pole,
    without_integrators,
)
from lsmor.reduction.krylov.rigid_modes import RigidModes
from lsmor.reduction.krylov.samples import MatchedMoment, missed_points
from lsmor.reduction.krylov.subspaces import Subspaces, project
from lsmor.reduction.result import Reduction
from lsmor.reduction.stability import is_stable_projection
from lsmor.reduction.stages import restored, target_after
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.stats import Stats
from lsmor.systems.operators import Opaque, admitted
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.spread import Spread, collective
from lsmor.systems.system import System, as_system

# Beside a resonance an adaptive point may be missed. Up to this share of the estimated error, that
# changes nothing that is claimed.
_SHARE_OF_ERROR = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class KrylovReduction(Reduction):
    """A `Reduction` that interpolates.

    Attributes
    ----------
    conditions
        What is matched: for each entry, ``moments`` moments at ``point`` and at its conjugate,
        along the directions ``right`` and ``left``, or in full if both are None.
    blocks
        The sizes of the blocks of reduced states, or None if none were asked for.
    """

    conditions: tuple[Condition, ...] = ()
    blocks: tuple[int, ...] | None = None

    @property
    def points(self) -> Array:
        """The interpolation points, repeated for higher moments and without their conjugates."""
        return np.array([c.point for c in self.conditions for _ in range(c.moments)])

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("points", str(len(self.points)))]
        if self.blocks is not None:
            rows.append(("blocks", ", ".join(map(str, self.blocks))))
        common = super()._rows()
        return common[:2] + rows + common[2:]


@collective
def rational_krylov(
    system: System,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    points: Any = None,
    right_directions: Any = None,
    left_directions: Any = None,
    two_sided: bool = False,
    blocks: Any = None,
    band: tuple[float, float] | None = None,
    solver: SolverOption = "auto",
    executor: Any = None,
    progress: ProgressOption = None,
) -> KrylovReduction:
    """Match the transfer function and its derivatives at given or adaptive points.

    There is no error bound. An adaptive search gives an estimate.

    Parameters
    ----------
    system
        Dense or sparse, continuous or discrete, stable or not. E may be singular, of any index.
    order, tol, rtol
        With one of these, points are added after the given ones, each where the estimated error
        peaks, until the model has this order, or the estimate is below ``tol``, or below
        ``rtol`` times the peak gain.
    points
        Values of s, or of z in discrete time. One that is listed k times matches k moments. A
        complex one brings its conjugate, and to list both counts once. Infinity matches Markov
        parameters.
    right_directions, left_directions
        One row b or c for each point, to match only G(s) b or cᵀ G(s). Give one of them, or both
        with ``two_sided``.
    two_sided
        Match twice the moments at the same order. A one-sided projection keeps symmetry and
        passivity instead.
    blocks
        Sizes of consecutive blocks of states. The reduced model keeps them apart, and so keeps
        every zero block of A, E, B and C. Each block can take as many states as the whole would
        have, and ``order`` counts them all.
    band
        (low, high) in rad/s for the adaptive search. It may start at zero and end at infinity. By
        default it covers the poles, or ends where the gain starts to grow without bound.
    solver, progress
        As in `balanced_truncation`.
    executor
        A `concurrent.futures` executor or a Dask client, to solve at the given points in parallel.

    Returns
    -------
    KrylovReduction
        With a real model. Its E is the identity where that costs neither structure nor accuracy.
        Otherwise it is Wᵀ E V, which may be singular.

    Raises
    ------
    SingularError
        If a given point is a pole, or sE − A is singular at every s. If a point is infinite and E
        is singular, unless the model has index one and no ``blocks`` are given.

    Warns
    -----
    LsmorWarning
        If the result is unstable, or given points do not fit in ``order``. If the search stalls, or
        the value at a point is missed because the projected pencil is singular there; ``converged``
        is then False. Derivatives are not checked.

    Notes
    -----
    Each distinct point or conjugate pair costs one factorisation. Each moment adds one state for
    each input, or for each output if those are fewer. A pair adds twice that, a direction counts as
    one input, and a two-sided projection pays for the wider side. Dependent vectors are dropped.

    A one-sided projection is a congruence. If E is symmetric and semidefinite and A + Aᵀ is
    negative semidefinite, no pole enters the right half-plane, and with C = Bᵀ the result is
    passive. In any other case it may be unstable.

    Where the search chooses all points and starts at zero, integrators are kept exactly, and
    ``rtol`` refers to the rest of the response. For a free structure the band starts at half the
    first elastic frequency instead.

    ``error_estimate`` is the distance to a larger projection, which solves of the full model have
    confirmed. A resonance that no solve revealed can be missed. The search spends no
    states on the tops of resonances with a damping ratio below 1e-4. It measures the error there at
    the end, and says so if that is the peak.

    Moments match as accurately as solves with sE − A allow, so one that is tiny beside the states
    it is read from has only absolute accuracy. A polynomial part is interpolated like the rest.

    References
    ----------
    Vandendorpe and Van Dooren, "Model reduction of interconnected systems", for ``blocks``.

    Examples
    --------
    >>> import lsmor
    >>> fom = lsmor.gallery.pipeline(disturbances=False)
    >>> rom = rational_krylov(fom, points=[0, 0, 0.01j]).rom
    >>> rom.order, np.allclose(rom.transfer([0, 0.01j]), fom.transfer([0, 0.01j]))
    (4, True)
    """
    policy = Policy.of(solver)
    system = as_system(admitted(system, spread=True))
    witness = Witness(system, policy)
    wanted = arguments.as_conditions(system, points, right_directions, left_directions, two_sided)
    target, within = arguments.as_search(system, wanted, order, tol, rtol, band)
    if isinstance(system, Spread):
        arguments.require_spreadable(system, wanted, blocks, executor)
    sizes = arguments.as_blocks(blocks, system)
    check_executor(executor)
    if not system.order:
        return KrylovReduction(rom=system, method="krylov", full_order=0, stable=True, blocks=sizes)
    markov = any(np.isinf(condition.point) for condition in wanted)
    highest = max([within.high if within else 0.0, *(abs(c.point) for c in wanted)])
    build = partial(_realize, system, policy, two_sided, highest, markov, sizes is not None)
    workers = Workers(build(), build, executor)
    pencil = workers.model.pencil
    empty = Subspaces.empty(sizes or (pencil.n,), two_sided, pencil.partition)
    model, kept = workers.model, None
    has_entries = not isinstance(system, Opaque | Spread)
    if target and has_entries and not sizes and starts_on_pole(model, wanted, within):
        if isinstance(system, SecondOrderSystem):
            within = _above_rigid_modes(system, within, policy)
        elif split := without_integrators(model, target.order):
            kept, rest = beside_integrators(split), split.rest
            workers, target = Workers(rest, lambda: rest, None), target_after(kept, target)
    result = interpolate(workers, empty, wanted, target, within, progress)
    assert result.V is not None and result.W is not None
    stable = is_stable_projection(result.rom, system, result.V, result.W, policy)
    result = replace(with_stability(result, stable), blocks=sizes and result.blocks)
    witness.share(model)
    return witness.checked(restored(kept, result) if kept else result)


def _above_rigid_modes(system: SecondOrderSystem, band: Band | None, policy: Policy) -> Band | None:
    free = RigidModes.of(system, band or Band(0.0), policy)
    if free is None:
        return band
    warn(
        f"The structure is free, so {free.start}. Its rigid modes are only approximated, whereas "
        f"{option('method', 'second_order')} keeps them."
    )
    return free.band


def interpolate(
    workers: Workers[Realization],
    spaces: Subspaces,
    wanted: list[Condition],
    target: Target | None,
    band: Band | None,
    progress: ProgressOption,
) -> KrylovReduction:
    """Grow the ``spaces`` by the wanted conditions and then to the target, project, and check.

    Stability is left to `with_stability`, since a structure has a sharper test than its poles.
    """
    model, limit = workers.model, None if target is None else target.order
    estimate, converged, notes = None, True, []
    stats: Stats = {}
    if any(np.isinf(condition.point) for condition in wanted):
        _require_markov_parameters(model)
    with reporting(progress) as report, serial_blas():
        spaces, matched, samples = _match(workers, spaces, wanted, limit, report)
        doubts = _dropped(wanted, matched, limit)
        if target is not None:
            search = Greedy(model, spaces, band or Band(model.system.dt))
            estimate, converged = search.run(target, report)
            spaces, notes, doubts = search.spaces, search.notes, doubts + search.doubts
            band = search.band if band is None or search.improper else band
            slack = _SHARE_OF_ERROR * estimate
            samples += [replace(each, allowed=each.allowed + slack) for each in search.samples]
            matched += search.conditions
            stats["residuals"] = search.history
    V, W, unit_E = spaces.normalized_bases(model)
    rom = project(model, V, W, unit_E)
    missed = missed_points(rom, samples)
    doubts += missed
    for doubt in doubts:
        warn(doubt)
    V, W = model.lift(V, W)
    model.pencil.release()
    return KrylovReduction(
        rom=rom,
        method="krylov",
        full_order=model.system.order,
        stable=False,
        converged=converged and not missed,
        V=V,
        W=W,
        notes=(*notes, *doubts),
        stats={**stats, **model.pencil.work.summary()},
        conditions=tuple(matched),
        blocks=spaces.sizes,
        error_estimate=estimate,
        band=band.ends if band else None,
    )


def with_stability(result: KrylovReduction, stable: bool) -> KrylovReduction:
    if stable:
        return replace(result, stable=True)
    note = (
        "The reduced model is not stable. Interpolation keeps stability only in a one-sided "
        "projection of a dissipative model. If the model is stable, try other points, another "
        f"order, or {option('method', 'irka')}."
    )
    warn(note)
    return replace(result, stable=False, notes=(*result.notes, note))


def _realize(
    system: System, policy: Policy, two_sided: bool, highest: float, markov: bool, blocks: bool
) -> Realization:
    """Without algebraic states if they can go, so that the feedthrough through them is exact.

    Very fast states go too, unless they matter up to the ``highest`` frequency that is asked for.
    """
    if not blocks and not isinstance(system, Opaque):
        parts = None if markov else separate(system, policy)
        if parts and (parts.layer is None or highest < parts.speed / np.sqrt(parts.gap)):
            model = _realize(parts.below_layer, policy, two_sided, highest, markov, blocks)
            return replace(model, liftings=(*model.liftings, parts.lift))
        with suppress(SingularError):
            # A change of coordinates would lose the structure that a one-sided projection keeps.
            may_change = two_sided or not is_symmetric(mass_of(system))
            may_change |= not is_even(system) and not _has_structure(system)
            model = realize(system, policy, scale=may_change)
            if may_change or markov or model.system is system:
                return model
    return Realization.plain(system, policy)


def _has_structure(system: System) -> bool:
    """Whether in the caller's own units it is symmetric, dissipative or of second order."""
    return is_symmetric(system.A) or bool(system._blocks) or as_circuit(system) is not None


def _require_markov_parameters(model: Realization) -> None:
    try:
        model.pencil.require_invertible_E()
    except SingularError:
        raise SingularError(
            "A point at infinity needs an invertible E, or a model of index one without "
            f"{option('blocks')}. Use a large finite point instead."
        ) from None


def _match(
    workers: Workers[Realization],
    spaces: Subspaces,
    wanted: list[Condition],
    limit: int | None,
    report: Reporter,
) -> tuple[Subspaces, list[Condition], list[MatchedMoment]]:
    """Extend the bases by the given conditions, as far as they fit in the order ``limit``."""
    matched, samples = [], []
    solutions = workers.map(partial(condition_vectors, spaces.left is not None), wanted)
    for done, (condition, (X, Y)) in enumerate(zip(wanted, solutions, strict=True), 1):
        moments = 0
        for x, y in zip(X, Y, strict=True):
            larger = spaces.spanning(x, y)
            if limit is not None and larger.order > limit:
                break
            spaces, moments = larger, moments + 1
        if moments:
            matched.append(condition._replace(moments=moments))
            samples += MatchedMoment.of(workers.model, condition, X[0], Y[0])
        report(Progress("Krylov spaces", done / len(wanted), f"order {spaces.order}"))
    return spaces, matched, samples


def _dropped(wanted: list[Condition], matched: list[Condition], order: int | None) -> list[str]:
    asked, kept = (sum(c.moments for c in conditions) for conditions in (wanted, matched))
    if asked == kept:
        return []
    return [
        f"Only {kept} of the {asked} given points fit in order {order}: each takes a state for "
        "every input or direction, and a conjugate pair two, which cannot be split. The result's "
        "points say what is matched. Leave out order to match them all."
    ]
