"""Method 1 of Sandberg and Murray, "Model reduction of interconnected linear systems"."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lsmor.analysis.gramians.bases import PROJECTIONS
from lsmor.analysis.gramians.hankel import Hankel
from lsmor.analysis.stability import is_stable
from lsmor.errors import warn
from lsmor.linalg.checks import as_choice
from lsmor.phrases import option
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, reporting
from lsmor.reduction.networks.balanced import ClosedLoop, ProjectedNetwork, Refiner
from lsmor.reduction.networks.one_state import one_state_bound
from lsmor.reduction.networks.orders import Allocation, Order, OrderRequest, largest_value
from lsmor.reduction.networks.result import NetworkReduction
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.systems.interconnection import Interconnection, as_interconnection

# The limits on the factor by which one attempt tightens the tolerance. The first keeps an unstable
# model, whose error is infinite, from making the order jump, and the second ensures progress.
_TIGHTENING = 0.1, 0.9


class _Attempt(NamedTuple):
    hankels: list[Hankel]
    allocation: Allocation
    reduced: ProjectedNetwork
    error: float | None = None


def structured_truncation(
    system: Interconnection,
    order: Order = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    projection: str = "sr",
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> NetworkReduction:
    """Keep in each subsystem the states that matter most from w to z.

    Each subsystem is balanced by its diagonal blocks Pₖ and Qₖ of the Gramians of the closed loop.
    The result can be unstable, and in general has no bound.

    Parameters
    ----------
    system
        An interconnection whose closed loop is stable. The subsystems may be unstable, or
        descriptor systems of index one.
    order
        A list or dict with an entry for each subsystem, where 0 leaves its D. Or a total, which
        includes the states of the network and goes to the largest values of all subsystems.
    tol, rtol
        Instead of the order, a limit on the H∞ error from w to z, or that limit as a fraction of
        the largest value. The order grows until the result is stable and its ``measured_error``
        is small enough.
    projection, solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    NetworkReduction
        ``hsv[k]`` holds the structured Hankel values √λ(Pₖ Qₖ), which do not depend on the
        coordinates of any subsystem.

    Raises
    ------
    UnstableError
        If the closed loop is not stable.

    Warns
    -----
    LsmorWarning
        If the result is unstable, an order is lowered, or the tolerance is below rounding.

    Notes
    -----
    The blocks come from the rows of low-rank factors. So the cost is about that of balanced
    truncation of the closed loop, however many ports join the subsystems.

    Twice the sum of the discarded values is a bound only if one subsystem holds all states, or
    none is removed. If exactly one state is removed from a minimal continuous-time model of at most
    100, and the result is stable, ``error_bound`` is that of the paper's Theorem 2.

    References
    ----------
    Sandberg and Murray, "Model reduction of interconnected linear systems", Method 1.

    Examples
    --------
    >>> import lsmor
    >>> net = lsmor.gallery.elastic_masses()
    >>> structured_truncation(net, order={"left": 6, "right": 4}).rom.orders
    [6, 4]
    >>> lsmor.hinf_norm(net.closed() - structured_truncation(net, tol=0.01).rom) <= 0.01
    True
    """
    policy = Policy.of(solver)
    net = as_interconnection(system)
    witness = Witness(net.closed(), policy)
    request = OrderRequest.of(net, order, tol, rtol)
    as_choice(projection, "projection", PROJECTIONS)
    loop = ClosedLoop(net, policy)
    # With all states in one subsystem this is balanced truncation of the closed loop.
    plain = not loop.sizes[0] and sum(map(bool, loop.sizes)) <= 1

    choose = partial(_chosen, loop, request, projection, plain)
    with reporting(progress) as report:
        hankels, allocation, reduced, error = loop.with_values(choose, report)
    allocation.announce()
    if not (stable := is_stable(reduced.net.closed())):
        warn(
            f"With subsystems of orders {allocation.orders} the reduced interconnection is "
            "unstable, which this method cannot rule out. Try other orders, a tolerance, or "
            f"{option('method', 'lmi')}."
        )
    bound, notes = None, []
    if plain or allocation.orders == loop.sizes[1:]:
        bound = allocation.tail
    elif stable and (bound := one_state_bound(loop, hankels, allocation.orders)) is not None:
        bound += sum(hankel.missing for hankel in hankels)
        notes.append("The bound is that of Sandberg and Murray's Theorem 2, for one state less.")
    V, W = reduced.whole_bases()
    result = NetworkReduction(
        rom=reduced.net,
        method="bt",
        full_order=net.order,
        hsv=[h.values[:n] for h, n in zip(hankels, loop.sizes[1:], strict=True)],
        error_bound=None if bound is None else bound + loop.rounding(reduced),
        measured_error=None if plain else error,
        stable=stable,
        converged=allocation.met,
        V=V,
        W=W,
        notes=tuple(notes),
        stats=loop.stats(),
    )
    tolerance = request.target.tolerance(largest_value(hankels)) if plain else None
    return witness.checked(result, tolerance=tolerance)


def _chosen(
    loop: ClosedLoop, request: OrderRequest, projection: str, plain: bool, values: Refiner
) -> _Attempt:
    """Tighten a tolerance on the values until the error meets it, or if ``plain`` its bound."""

    def error_of(attempt: _Attempt) -> float:
        if plain:
            return attempt.allocation.tail + loop.rounding(attempt.reduced)
        return loop.error(attempt.reduced.net)

    attempt = _attempt(loop, values, request, projection)
    tolerance = request.target.tolerance(largest_value(attempt.hankels))
    if tolerance is None:
        return attempt
    while (error := error_of(attempt)) > tolerance:
        tighter = attempt.allocation.tail * np.clip(tolerance / error, *_TIGHTENING)
        if not attempt.allocation.met or not tighter:
            break
        request = replace(request, target=Target(tol=tighter))
        attempt = _attempt(loop, values, request, projection)
    remark = (
        f"The tolerance {tolerance:.1e} is below what rounding allows for this model. With every "
        f"state that can be resolved, the {'error bound' if plain else 'error'} is {error:.1e}."
    )
    met = bool(error <= tolerance)
    allocation = replace(attempt.allocation, met=met, remarks=() if met else (remark,))
    return attempt._replace(allocation=allocation, error=error)


def _attempt(loop: ClosedLoop, values: Refiner, request: OrderRequest, projection: str) -> _Attempt:
    hankels = values(request.deciding)
    allocation = request.allocate(hankels)
    return _Attempt(hankels, allocation, loop.truncate(hankels, allocation.orders, projection))
