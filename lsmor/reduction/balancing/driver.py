"""The one routine behind every balancing method."""

from dataclasses import replace
from functools import partial

import numpy as np

from lsmor import gates
from lsmor.analysis.gramians.hankel import Hankel
from lsmor.analysis.gramians.stable_part import stable_part
from lsmor.analysis.stability import is_stable
from lsmor.errors import ConvergenceError, HeldWarnings
from lsmor.linalg.threads import blas_for
from lsmor.phrases import option
from lsmor.policy import DENSE, Policy
from lsmor.progress import ProgressOption, Reporter, reporting
from lsmor.realization.many_ports import is_wide
from lsmor.realization.realize import Realization, realize_for_gramians
from lsmor.reduction.balancing.method import Bound, Method, Part, Truncated, Truncation
from lsmor.reduction.balancing.orders import OrderChoice, choose_order, deciding_values
from lsmor.reduction.balancing.parts import UnstablePoles, part_to_balance
from lsmor.reduction.balancing.prereduction import values_to_prereduce
from lsmor.reduction.result import Reduction
from lsmor.reduction.runs.reference import MOST_OUTPUTS, Reference
from lsmor.reduction.stages import FirstStage, fields_of, restored, stage_of, target_after
from lsmor.reduction.target import Target
from lsmor.reduction.traits import Traits
from lsmor.reduction.verification import Witness
from lsmor.stats import Stats, with_work_of
from lsmor.systems.system import System

# Runs are measured against a second truncation, whose bound is this many times lower if possible.
_SHARPER = 1000


def reduce_any_model(
    traits: Traits,
    target: Target,
    method: Method,
    unstable: UnstablePoles,
    progress: ProgressOption,
) -> Reduction:
    """As `reduce_balanced`, but a large structure has a faster first stage than ADI.

    The error of that stage is a term added to G, so it serves only methods that bound G − Gᵣ. It
    also changes the static gain, so singular perturbation takes it only for a free structure,
    which has none.
    """
    system, policy, model = traits.system, traits.policy, traits.found_realization
    if traits.is_structure and unstable.allow_sum(method):
        from lsmor.reduction.structures.whole_axis import require_damping, stand_in_for

        require_damping(traits.model, policy, target)
        witness = Witness(system, policy)
        small = stand_in_for(system, target, witness, progress, only_if_free=method.static_solve)
        if small:
            first, scale = small.first_order(), small.hankel_values.max(initial=0)
            result = reduce_balanced(
                first.model, target_after(first, target, scale), method, unstable, DENSE
            )
            return witness.checked(restored(first, result), tolerance=target.tolerance(scale))
    if model and model.polynomial and not unstable.allow_polynomial(method):
        model = None  # to realise it again without that part gives the fitting refusal
    with_reference = system.order > gates.DENSE_ORDER  # a smaller model is its own reference
    try:
        return reduce_balanced(
            system, target, method, unstable, policy, progress, model, with_reference
        )
    except ConvergenceError as error:
        if not traits.is_structure:
            raise
        advice = f"For a structure, leave out the method and give {option('band')}."
        raise ConvergenceError(f"{error} {advice}", error.partial) from None


def reduce_balanced(
    system: System,
    target: Target,
    method: Method,
    unstable: UnstablePoles,
    policy: Policy,
    progress: ProgressOption = None,
    model: Realization | None = None,
    with_reference: bool = False,
) -> Reduction:
    """Balance the Gramians of ``method``, truncate, and check the bound against ``system``.

    A caller who has a realisation of it passes that as ``model``. A result ``with_reference``
    keeps a more accurate truncation, for the errors of its runs.
    """
    witness, improper = Witness(system, policy), unstable.allow_polynomial(method)

    def repair() -> Reduction:
        held.messages.clear()  # they were about a model that is not returned
        thorough = replace(policy, thorough=True)
        second = reduce_balanced(
            system, target, method, unstable, thorough, progress, with_reference=with_reference
        )
        return replace(second, stats=with_work_of(result.stats, second.stats))

    with HeldWarnings() as held:
        with reporting(progress) as report, blas_for(system.order):
            model = model or realize_for_gramians(system, policy, improper=improper)
            witness.share(model)
            first = stage_of(model)
            proper = target_after(first, target)
            small, stats, reference, widened = _projected(model, proper, method, witness, report)
            needs_reference = with_reference and method.additive and not reference
            with blas_for(small.pencil.n):
                result, tol = _balance_and_truncate(
                    small, proper, method, unstable, witness, report, needs_reference
                )
            reference = reference or result._reference
            result = replace(result, rom=widened(result.rom), _reference=reference)
            result = restored(replace(first, stats=stats), result)
        return witness.checked(result, None if policy.thorough else repair, method.weighing, tol)


def _projected(
    model: Realization, target: Target, method: Method, witness: Witness, report: Reporter
) -> FirstStage:
    """A large dissipative model projected on a Krylov space, or else the model as it is.

    A tolerance needs few digits, which that projection gives sooner than ADI does.
    """
    pencil = model.pencil
    large = pencil.n >= gates.LARGE_ORDER or is_wide(*model.D.shape)
    sparse = not (pencil.prefers_dense or pencil.policy.thorough)
    if (target.order is None and method.additive and large and sparse) or pencil.partition.spread:
        from lsmor.reduction.dissipative import spread, stage

        project = spread.projected if pencil.partition.spread else stage.certified
        if found := project(model, target, report):
            witness.see_factored()
            pencil.release()
            return found._replace(stats=found.stats | pencil.work.summary())
    return FirstStage(model, Stats())


def _balance_and_truncate(
    model: Realization,
    target: Target,
    method: Method,
    unstable: UnstablePoles,
    witness: Witness,
    report: Reporter,
    with_reference: bool,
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
    # Without stable states rtol has nothing to refer to, and nothing is discarded.
    target = Target(tol=tolerance or np.finfo(float).max) if target.order is None else target
    choice = choose_order(hankel, target, bound.values, part.unstable.order)
    order = None
    while choice.order != order:  # rounding shows only in a reduced model, and may ask for more
        order = choice.order
        truncated = method.truncate(part, hankel, order)
        bound = bound.revised(part, truncated, tolerance if choice.met else None)
        choice = choose_order(hankel, target, bound.values, part.unstable.order)
    choice.announce()
    result = _result(method, part, hankel, bound, truncated, choice)
    if with_reference and unstable.are_kept(method):
        result = replace(result, _reference=_reference(part, hankel, bound, choice.order))
    result = part.restore(result)
    stats = stable.summary() | Stats(unstable_poles=part.unstable.order)
    return replace(result, stats=stats), tolerance or None


def _reference(part: Part, hankel: Hankel, bound: Bound, order: int) -> Reference | None:
    """A more accurate truncation, unless there is none or its bases would take too much memory."""
    bounds = bound.values[: hankel.rank + 1]
    higher = int(np.argmax(bounds <= bounds[order] / _SHARPER + bounds[-1]))
    if higher <= order or part.model.pencil.n >= gates.HUGE_ORDER:
        return None
    model = _truncation_alone(part.model, hankel, higher)[:MOST_OUTPUTS, :]
    return Reference(model, float(bounds[higher])) if is_stable(model) else None


def _truncation_alone(model: Realization, hankel: Hankel, order: int) -> System:
    """No bases are wanted, so a projection that is known already saves all work of size n."""
    if hankel.projected is None:
        return Truncation().cut(model, hankel, order).rom
    E, A, B, Ct = hankel.projected
    scale = hankel.values[:order] ** -0.5
    V, W = hankel.Vt[:order].T * scale, hankel.U[:, :order] * scale
    Wt = np.linalg.solve(W.T @ E @ V, W.T)
    return System(Wt @ A @ V, Wt @ B, Ct.T @ V, model.D)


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
    # A residualised model is no projection, but its field still follows from the kept states.
    residualized = method.static_solve and not projected
    return Reduction(
        rom=rom,
        method=method.name,
        full_order=part.order,
        hsv=hankel.values[: part.order],
        bound_kind=bound.kind,
        stable=is_stable(rom),
        converged=choice.met,
        V=V if projected else None,
        W=W if projected else None,
        _kept_bases=(V, W) if residualized and V is not None and W is not None else None,
        **fields_of(bound.claim(part, choice.order)),
    )
