"""Locally H2-optimal reduced models."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from lsmor.analysis.gramians.bases import projection_bases
from lsmor.analysis.gramians.galerkin import hankel_decomposition
from lsmor.analysis.gramians.hankel import Hankel
from lsmor.analysis.stability import is_stable
from lsmor.errors import ConvergenceError, InputError, warn
from lsmor.linalg.checks import as_count, as_positive
from lsmor.linalg.executors import check_executor
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.workers import Workers
from lsmor.phrases import option_name
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, Reporter, ignore, reporting
from lsmor.realization.realize import Realization, compressed, realize, standard_form
from lsmor.reduction.balancing.orders import choose_order, deciding_values
from lsmor.reduction.krylov.h2_surrogate import SurrogateDescent
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.systems.algebra import require_same_time
from lsmor.systems.operators import admitted
from lsmor.systems.system import System, as_system

# The surrogate has this many states more than twice the reduced model. They cost time in each step,
# and save sweeps of the full model.
_SPARE_STATES = 100
# Hankel values that add up to this share of the largest are rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IrkaReduction(Reduction):
    """A `Reduction` that is stationary for the H2 error.

    Attributes
    ----------
    optimality_residual
        The largest relative mismatch, on the full model, in G(σ) b, cᵀ G(σ) and cᵀ G′(σ) b, over
        the reduced poles λ with residues c bᵀ. Here σ is −λ, or 1/λ in discrete time. A value that
        is negligible for a model of this H2 norm is measured against a floor instead.
    """

    optimality_residual: float = 0.0

    def _rows(self) -> list[tuple[str, str]]:
        common = super()._rows()
        return [*common[:2], ("H2 optimality", f"{self.optimality_residual:.1e}"), *common[2:]]


def irka(
    system: System,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    start: System | None = None,
    optimality: float = 1e-6,
    max_iterations: int = 2000,
    solver: SolverOption = "auto",
    executor: Any = None,
    progress: ProgressOption = None,
) -> IrkaReduction:
    """A stable model at a local minimum of ‖G − Gᵣ‖₂, by the iterative rational Krylov algorithm.

    Such a model interpolates G tangentially at the mirror images of its own poles. There is no
    error bound: measure the error with `h2_norm`.

    Parameters
    ----------
    system
        A stable model, dense or sparse, continuous or discrete. Its D is kept.
    order
        The number of states. It is capped at the numerical rank, with a warning.
    tol, rtol
        Or a limit on the H∞ error, absolute or as a fraction of the largest Hankel value. The order
        is raised until the measured error, ``error_estimate``, meets it.
    start
        A stable, minimal model to start from, which also sets the order. The default is
        balanced truncation. Another start may find another minimum.
    optimality
        The iteration has converged when the result's ``optimality_residual`` is below this.
    max_iterations
        The limit on steps, all of which are taken on a small surrogate.
    solver, progress
        As in `balanced_truncation`.
    executor
        A `concurrent.futures` executor or a Dask client, to share out the shifts of a sweep.

    Returns
    -------
    IrkaReduction
        Its model is the projection by ``V`` and ``W`` up to the residual. ``stats`` counts the
        "iterations" on the surrogate and the "sweeps" of the full model.

    Raises
    ------
    UnstableError
        If the model is not stable.
    HigherIndexError
        If the algebraic states cannot be eliminated, or the gain grows with frequency.
    ConvergenceError
        If the iteration fails. Its ``partial`` is the best stable result that was found.

    Warns
    -----
    LsmorWarning
        If rounding in the solves of the full model keeps the residual above the goal.
        ``converged`` is then False.

    Notes
    -----
    Balanced truncation gives the start and the surrogate. Plain sweeps run on the surrogate while
    they converge fast, and quasi-Newton steps follow. A step must keep the model stable and not
    raise the error, so there are no cycles. One sweep of the full model then measures the residual.
    If that is too large, its solutions join the surrogate and the descent resumes.

    A large model with very many inputs and few outputs, or the reverse, is first projected.
    ``prereduction_error`` is the error of that stage, and the residual refers to its result.

    References
    ----------
    Gugercin, Antoulas and Beattie, "H2 model reduction for large-scale linear dynamical systems".
    Mlinarić, Beattie, Drmač and Gugercin, "IRKA is a Riemannian gradient descent method".

    Examples
    --------
    >>> import lsmor
    >>> fom = lsmor.gallery.pipeline()
    >>> rom, truncated = irka(fom, 6).rom, lsmor.reduce(fom, 6).rom
    >>> lsmor.h2_norm(fom - rom) < lsmor.h2_norm(fom - truncated)
    True
    """
    policy = Policy.of(solver)
    system = as_system(admitted(system))
    if tol is not None or rtol is not None:
        from lsmor.reduction.measuring import to_tolerance

        if start is not None:
            raise InputError("start sets the order, so it cannot go with a tolerance.")
        run = partial(irka, optimality=optimality, max_iterations=max_iterations)
        return to_tolerance(run, system, Target(order, tol, rtol), policy, progress)
    witness = Witness(system, policy)
    start = None if start is None else _as_start(start, system, order)
    if order is None and start is None:
        raise InputError("IRKA needs an order, a tolerance or a model to start from.")
    target = Target(order if start is None else start.order)
    optimality = as_positive(optimality, "optimality")
    max_iterations = as_count(max_iterations, option_name("max_iterations"), least=1)
    check_executor(executor)
    if not system.order:
        return IrkaReduction(rom=system, method="irka", full_order=0, stable=True)
    build = partial(realize, system, policy)
    whole = build()
    model = compressed(whole)
    workers = Workers(model, build, executor if model is whole else None)
    with reporting(progress) as report, serial_blas():
        values, first, V, W = _begin(model, target, start, report)
        # A truncation that drops nothing but rounding cannot be improved, only disturbed.
        exact = start is None and values[first.order :].sum() <= _ROUNDING * values.max(initial=0)
        search = SurrogateDescent(workers, V, W, optimality, report)
        if first.order:
            search.run(first, 0 if exact else max_iterations)
        rom, V, W = search.result()
    model.pencil.release()
    result = IrkaReduction(
        rom=rom,
        method="irka",
        full_order=system.order,
        hsv=values[: system.order],
        prereduction_error=model.error or None,
        stable=is_stable(rom),
        converged=bool(exact or search.residual <= optimality),
        V=V,
        W=W,
        notes=("This order holds the whole model, up to rounding.",) if exact else (),
        optimality_residual=search.residual,
        stats=model.pencil.work.summary() | search.summary(),
    )
    result = witness.checked(result)
    if not result.converged:
        _report_failure(result, search, optimality, max_iterations)
    return result


def _report_failure(
    result: IrkaReduction, search: SurrogateDescent, goal: float, limit: int
) -> None:
    reached = f"an optimality residual of {search.residual:.1e}, above {goal:.1e}"
    if search.at_rounding:
        warn(f"IRKA converged as far as rounding in this model's solves allows, to {reached}.")
        return
    count = len(search.history)
    limiting = option_name("max_iterations" if count >= limit else "optimality")
    raise ConvergenceError(
        f"IRKA stopped after {count} iterations with {reached}. Try a larger {limiting} or another "
        "order. The error's partial result is the best stable model that it found.",
        result,
    )


def _begin(
    model: Realization, target: Target, start: System | None, report: Reporter
) -> tuple[Array, System, Array, Array]:
    """The Hankel values, the first reduced model, and the bases of the first surrogate."""
    hankel = _hankel(model, target, report)
    if start is None:
        choice = choose_order(hankel, target)
        choice.announce()
        order = choice.order
    elif start.order > hankel.rank:
        raise InputError(
            f"start has {start.order} states, but to working precision the model itself has only "
            f"{hankel.rank}. Start from a smaller model."
        )
    else:
        order = start.order
    V, W = _balancing(model, hankel, min(hankel.rank, 2 * order + _SPARE_STATES))
    if start is None:  # the leading states of a balanced model are its truncation
        start = model.project(V[:, :order].copy(), W[:, :order].copy())
    return hankel.values, start, V, W


def _balancing(model: Realization, hankel: Hankel, order: int) -> tuple[Array, Array]:
    return projection_bases(hankel, slice(order), model.pencil.apply_E)


def _hankel(model: Realization, target: Target, report: Reporter) -> Hankel:
    return hankel_decomposition(model, lambda h: deciding_values(h, target), report)


def _as_start(value: Any, system: System, order: int | None) -> System:
    start = standard_form(as_system(value, "start"))
    require_same_time(start, system)
    if start.D.shape != system.D.shape:
        raise InputError(
            f"start has {start.inputs} inputs and {start.outputs} outputs, but the model has "
            f"{system.inputs} and {system.outputs}."
        )
    if order is not None and order != start.order:
        raise InputError(f"start has order {start.order}, not {order!r}. Leave out order.")
    if not is_stable(start):
        raise InputError("start must be stable.")
    if not start.order:
        return start
    # The Gramians of the iterates are best conditioned in balanced coordinates.
    own = realize(start)
    hankel = _hankel(own, Target(start.order), ignore)
    if hankel.rank < start.order:
        raise InputError(f"start must be minimal, but only {hankel.rank} of its states count.")
    return own.project(*_balancing(own, hankel, start.order))
