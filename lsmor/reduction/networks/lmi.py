"""Method 2 of Sandberg and Murray, "Model reduction of interconnected linear systems"."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.linalg as la

from lsmor.analysis.gramians.hankel import Hankel
from lsmor.analysis.stability import is_stable
from lsmor.equations.lyapunov.dense import DenseGramians
from lsmor.errors import InputError, warn
from lsmor.extras import require
from lsmor.linalg.checks import as_count
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import svd
from lsmor.phrases import option, option_name
from lsmor.policy import DENSE, Policy, SolverOption
from lsmor.progress import Progress, ProgressOption, Reporter, reporting
from lsmor.realization.invariant_subspaces import excess
from lsmor.realization.realize import standard_form
from lsmor.reduction.networks.balanced import ClosedLoop, ProjectedNetwork, Refiner
from lsmor.reduction.networks.inequalities import Inequality
from lsmor.reduction.networks.orders import Allocation, Order, OrderRequest, largest_value
from lsmor.reduction.networks.result import NetworkReduction
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.systems.interconnection import Interconnection, as_interconnection
from lsmor.systems.system import System


def lmi_truncation(
    system: Interconnection,
    order: Order = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    lmi_order: int = 40,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> NetworkReduction:
    """Balance each subsystem by block-diagonal solutions of the Lyapunov inequalities.

    The result is stable, and its error is at most 2 Σ σ over the discarded values in ``hsv``.
    The linear matrix inequalities (LMIs) need the extra ``lsmor[lmi]``.

    Parameters
    ----------
    system
        An interconnection in which every diagonal block of the closed loop is stable, and the
        coupling is weak or passive.
    order
        As in `structured_truncation`.
    tol, rtol
        Instead of the order, a limit on the bound, or that as a fraction of the largest value.
    lmi_order
        The work grows like the sixth power of the order, so a model with more states than this is
        first reduced to that many by `structured_truncation`. That can make it infeasible.
    solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    NetworkReduction
        The theorem covers the second stage only. The measured error of a first stage is
        ``prereduction_error``, and ``error_bound`` includes it.

    Raises
    ------
    InputError
        If the inequalities are infeasible, or feasible only within the accuracy of their solver.
        If ``lmi_order`` is below the order.
    UnstableError
        If the closed loop is not stable.

    Notes
    -----
    P and Q have the least trace with A P + P Aᵀ + B Bᵀ ≤ 0 and Aᵀ Q + Q A + Cᵀ C ≤ 0, or their
    discrete forms. The traces are taken in the coordinates of `structured_truncation`, so units do
    not matter. What cvxpy returns is checked, and enlarged until the inequalities hold strictly.
    The states of the network are treated as dense.

    References
    ----------
    Sandberg and Murray, "Model reduction of interconnected linear systems", Method 2 and Theorem 3.

    Examples
    --------
    >>> import lsmor
    >>> net = lsmor.gallery.coupled_heat(2)
    >>> result = lmi_truncation(net, order=[2, 2])
    >>> lsmor.hinf_norm(net.closed() - result.rom) <= result.error_bound
    True
    """
    policy = Policy.of(solver)
    net = as_interconnection(system)
    witness = Witness(net.closed(), policy)
    request = OrderRequest.of(net, order, tol, rtol)
    room = as_count(lmi_order, option_name("lmi_order"), least=1) - net.network.order
    require("cvxpy", "lmi")
    loop = ClosedLoop(net, policy)
    if room < min(request.target.order or 1, sum(loop.sizes[1:])):
        raise InputError(
            f"{option_name('lmi_order')} is {lmi_order}, which is below the order asked for, the "
            f"states of the network included. Raise it, or use {option('method', 'bt')}, which has "
            "no such limit."
        )
    with reporting(progress) as report:
        small, dropped = loop.with_values(
            lambda values: _first_stage(loop, values, request, room), report
        )
        prereduced = sum(loop.sizes[1:]) > room
        hankels = _structured_gramians(small.net, prereduced, report)
    first_error = loop.error(small.net) if prereduced else dropped
    allocation, reduced, bound = _second_stage(loop, small, hankels, request, first_error)
    allocation.announce()
    if not (stable := is_stable(reduced.net.closed())):
        warn("The reduced model is unstable, because of rounding. Try a lower order.")
    note = (
        f"Method 1 first reduced the model to {small.net.order} states. The theorem bounds the "
        f"error from there by {allocation.tail:.3e}; the first stage was measured and is added "
        "to it."
    )
    V, W = reduced.whole_bases()
    result = NetworkReduction(
        rom=reduced.net,
        method="lmi",
        full_order=net.order,
        hsv=[hankel.values for hankel in hankels],
        error_bound=bound,
        prereduction_error=first_error if prereduced else None,
        stable=stable,
        converged=allocation.met,
        V=V,
        W=W,
        notes=(note,) if prereduced else (),
        stats=loop.stats(),
    )
    return witness.checked(result)


def _first_stage(
    loop: ClosedLoop, values: Refiner, request: OrderRequest, room: int
) -> tuple[ProjectedNetwork, float]:
    """Method 1 to at most ``room`` states, and 2 Σ σ over what it left out.

    A small model loses only states that do nothing. It gains balanced coordinates, in which the
    traces depend on no units and half their sum bounds the sum of the values.
    """
    largest = OrderRequest(request.names, Target(room))
    hankels = values(largest.deciding)
    floors, total = request.each or [0] * len(hankels), room
    each = np.maximum(largest.allocate(hankels).orders, floors)
    # A subsystem keeps at least the order asked for, so the others may have to give up states.
    while sum(each) > max(room, sum(floors)):
        total -= 1
        largest = replace(largest, target=Target(total))
        each = np.maximum(largest.allocate(hankels).orders, floors)
    allocation = replace(largest, each=each.tolist()).allocate(hankels)
    return loop.truncate(hankels, allocation.orders), allocation.tail


def _second_stage(
    loop: ClosedLoop,
    small: ProjectedNetwork,
    hankels: list[Hankel],
    request: OrderRequest,
    first_error: float,
) -> tuple[Allocation, ProjectedNetwork, float]:
    """The orders, the truncation of ``small`` with bases for the full model, and its bound."""
    tolerance, rounding = request.target.tolerance(largest_value(hankels)), 0.0
    second = ClosedLoop(small.net, DENSE, scale=False)
    while True:  # rounding shows only in a reduced model, and may ask for more states
        allocation = _allocate(request, hankels, first_error + rounding)
        net, bases = second.truncate(hankels, allocation.orders)
        pairs = zip(small.bases, bases, strict=True)
        reduced = ProjectedNetwork(net, [(V @ X, W @ Y) for (V, W), (X, Y) in pairs])
        allowed, rounding = rounding, loop.rounding(reduced)
        bound = allocation.tail + first_error + rounding
        if tolerance is None or bound <= tolerance or not allocation.met or rounding <= allowed:
            return allocation, reduced, bound


def _structured_gramians(net: Interconnection, prereduced: bool, report: Reporter) -> list[Hankel]:
    """The solutions of (22), as one decomposition for each subsystem."""
    network = standard_form(net.network)
    G, sizes = net.replace(network=network).closed(), [network.order, *net.orders]
    blocks = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]))]
    P = Q = np.zeros((G.order, G.order))
    if any(net.orders):
        report(Progress("Inequalities", 0, "feasibility"))
        _require_stable_blocks(G, blocks, net.names, prereduced)
        G = _with_even_states(G, network.order)
        primal, dual = (Inequality(A, sizes, G.discrete) for A in (G.A, G.A.T))
        if (X := primal.certificate()) is None:
            raise _infeasible("the subsystems are coupled too strongly", prereduced)
        report(Progress("Inequalities", 1 / 3, "controllability"))
        P = primal.least_trace(G.B, X)
        report(Progress("Inequalities", 2 / 3, "observability"))
        Q = dual.least_trace(G.C.T, la.inv(X))
    hankels = []
    for block in blocks[1:]:
        Z, Y = (la.cholesky(M[block, block], lower=True) for M in (P, Q))
        hankels.append(Hankel(Columns.of(Z), Columns.of(Y), *svd(Y.T @ Z), missing=0.0))
    return hankels


def _with_even_states(G: System, count: int) -> System:
    """Scale the network's ``count`` states to be as reachable as they are observable."""
    if not count or not is_stable(G):
        return G
    gramians = DenseGramians(G._pencil(DENSE), G.B, G.C.T, G.discrete)
    reached, seen = (la.norm(F.toarray(), axis=1) for F in (gramians.Z, gramians.Y))
    scale, known = np.ones(G.order), np.flatnonzero(reached[:count] * seen[:count])
    scale[known] = np.sqrt(reached[known] / seen[known])
    return G.replace(A=G.A * scale / scale[:, None], B=G.B / scale[:, None], C=G.C * scale)


def _require_stable_blocks(
    G: System, blocks: Sequence[slice], names: Sequence[str], prereduced: bool
) -> None:
    """Observation 3 of the paper."""
    labels = ["the network", *(f"subsystem {name!r}" for name in names)]
    for label, block in zip(labels, blocks, strict=True):
        poles = np.linalg.eigvals(G.A[block, block])
        growth = excess(poles, G.discrete)
        if growth.max(initial=-1) >= 0:
            raise _infeasible(
                f"they need every diagonal block of the closed loop to be stable, and that of "
                f"{label} has the unstable pole {poles[growth.argmax()]:.4g}",
                prereduced,
            )


def _infeasible(cause: str, prereduced: bool) -> InputError:
    limit = option_name("lmi_order")
    model = f"the model as first reduced to {limit} states" if prereduced else "this model"
    return InputError(
        f"The inequalities for block-diagonal Gramians are infeasible for {model}: {cause}. "
        f"Use {option('method', 'bt')} (Method 1), which needs only a stable closed loop"
        f"{f', or try another {limit}' if prereduced else ''}."
    )


def _allocate(request: OrderRequest, hankels: Sequence[Hankel], first_error: float) -> Allocation:
    """The orders, where the first stage has used up part of any tolerance."""
    tolerance = request.target.tolerance(largest_value(hankels))
    if tolerance is None:
        return request.allocate(hankels)
    if tolerance > first_error:
        return replace(request, target=Target(tol=tolerance - first_error)).allocate(hankels)
    allocation = replace(request, each=[hankel.rank for hankel in hankels]).allocate(hankels)
    remark = (
        f"The tolerance {tolerance:.1e} is not met: the model for the inequalities already has an "
        f"error of {first_error:.1e}. If it was reduced to {option_name('lmi_order')} states, "
        "raise that."
    )
    return replace(allocation, met=not first_error, remarks=(remark,) if first_error else ())
