"""The one routine behind every balancing method."""

import time
from dataclasses import replace
from functools import partial

from lsmor.analysis.gramians.hankel import Hankel
from lsmor.analysis.gramians.stable_part import stable_part
from lsmor.analysis.stability import is_stable
from lsmor.errors import HeldWarnings
from lsmor.linalg.threads import blas_for
from lsmor.policy import Policy
from lsmor.progress import ProgressOption, Reporter, reporting
from lsmor.realization.realize import Realization, realize_for_gramians
from lsmor.reduction.balancing.improper import proper_target, with_polynomial
from lsmor.reduction.balancing.method import Bound, Method, Part, Truncated
from lsmor.reduction.balancing.orders import OrderChoice, choose_order, deciding_values
from lsmor.reduction.balancing.parts import UnstablePoles, part_to_balance
from lsmor.reduction.balancing.prereduction import values_to_prereduce
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.stats import Stats, with_work_of
from lsmor.systems.system import System


def reduce_balanced(
    system: System,
    target: Target,
    method: Method,
    unstable: UnstablePoles,
    policy: Policy,
    progress: ProgressOption = None,
    model: Realization | None = None,
) -> Reduction:
    """Balance the Gramians of ``method``, truncate, and check the bound against ``system``.

    A caller who has a realisation of it passes that as ``model``.
    """
    started = time.perf_counter()
    improper = method.improper or unstable.allow_sum(method)

    def repair() -> Reduction:
        held.messages.clear()  # they were about a model that is not returned
        thorough = replace(policy, thorough=True)
        second = reduce_balanced(system, target, method, unstable, thorough, progress)
        return replace(second, stats=with_work_of(result.stats, second.stats))

    with HeldWarnings() as held:
        with reporting(progress) as report, blas_for(system.order):
            model = model or realize_for_gramians(system, policy, improper=improper)
            witness = Witness(system, policy, model)
            proper = proper_target(target, model)
            result, tol = _balance_and_truncate(model, proper, method, unstable, witness, report)
            result = with_polynomial(result, model)
        result = witness.checked(result, None if policy.thorough else repair, method.weighing, tol)
    stats = result.stats | Stats(seconds=time.perf_counter() - started)
    return replace(result, full_order=system.order, stats=stats)


def _balance_and_truncate(
    model: Realization,
    target: Target,
    method: Method,
    unstable: UnstablePoles,
    witness: Witness,
    report: Reporter,
) -> tuple[Reduction, float | None]:
    """Set the unstable poles apart, keep the states with the largest values, and add them again.

    Returns the absolute tolerance too, if the target is one.
    """
    stable = stable_part(
        model,
        partial(_wanted_values, target, method, unstable),
        report,
        most_unstable=target.order if unstable.are_kept(method) else None,
        must_be_stable=unstable.treatment == "error",
        for_tolerance=target.order is None and not method.dense,
        before_release=witness.see_factored,
    )
    stable.split.warn_if_suspicious()
    part = part_to_balance(stable, method, unstable)
    if not part.order:  # a gain has no states to weigh
        method = Method(method.name)

    hankel, bound = method.balance(part)
    tolerance = target.tolerance(bound.scale or hankel.values.max(initial=0))
    target = Target(tol=tolerance) if tolerance else target
    order, choice = None, choose_order(hankel, target, bound.values, part.unstable.order)
    while choice.order != order:  # rounding shows only in a reduced model, and may ask for more
        order = choice.order
        truncated = method.truncate(part, hankel, order)
        bound = bound.revised(part, truncated, tolerance if choice.met else None)
        choice = choose_order(hankel, target, bound.values, part.unstable.order)
    choice.announce()
    result = part.restore(_result(method, part, hankel, bound, truncated, choice))
    stats = stable.summary() | Stats(unstable_poles=part.unstable.order)
    return replace(result, stats=stats), tolerance


def _wanted_values(
    target: Target, method: Method, unstable: UnstablePoles, hankel: Hankel, kept: int
) -> int:
    if unstable.need_small_model(kept, method):
        return values_to_prereduce(hankel, kept)
    return deciding_values(hankel, target, kept)


def _result(
    method: Method,
    part: Part,
    hankel: Hankel,
    bound: Bound,
    truncated: Truncated,
    choice: OrderChoice,
) -> Reduction:
    rom, V, W, projected = truncated
    claim = bound.claim(part, choice.order)
    return Reduction(
        rom=rom,
        method=method.name,
        full_order=part.order,
        hsv=hankel.values[: part.order],
        error_bound=claim.bound,
        error_estimate=claim.estimate,
        band=claim.band,
        bound_kind=bound.kind,
        stable=is_stable(rom),
        converged=choice.met,
        V=V if projected else None,
        W=W if projected else None,
        notes=claim.notes,
    )
