"""Match the moments of the closed loop with a projection of each subsystem.

Vandendorpe and Van Dooren, "Model reduction of interconnected systems".
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import scipy.linalg as la

from lsmor.errors import HeldWarnings, warn
from lsmor.linalg.matrices import dense
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption
from lsmor.realization.realize import Realization
from lsmor.reduction.krylov.arguments import as_conditions
from lsmor.reduction.krylov.arnoldi import Condition, condition_vectors
from lsmor.reduction.krylov.interpolation import KrylovReduction, rational_krylov
from lsmor.reduction.krylov.samples import MatchedMoment, missed_points
from lsmor.reduction.krylov.subspaces import Subspaces, project
from lsmor.reduction.networks.balanced import Bases, ProjectedNetwork
from lsmor.reduction.networks.orders import Order, OrderRequest
from lsmor.reduction.stability import is_stable_projection
from lsmor.systems.interconnection import Interconnection, as_interconnection
from lsmor.systems.system import System

# A reduced E this close to the identity differs from it by rounding only.
_ROUNDING = 1e-13


def structured_krylov(
    system: Interconnection,
    order: Order = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    points: Any = None,
    two_sided: bool = False,
    band: tuple[float, float] | None = None,
    solver: SolverOption = "auto",
    executor: Any = None,
    progress: ProgressOption = None,
) -> KrylovReduction:
    """Interpolate the transfer function from w to z, and keep the subsystems apart.

    Each subsystem is projected on its own rows of a Krylov basis of the closed loop. The whole then
    matches the same moments as under `rational_krylov`, but every vector of the basis costs a state
    in each subsystem. There is no error bound.

    Parameters
    ----------
    system
        An interconnection, stable or not. Its subsystems may have any index.
    order
        A total that includes the states of the network, or a list or dict with an entry for each
        subsystem. The smallest entry decides what is matched, and the others fill up with vectors
        of further points.
    tol, rtol, points, two_sided, band, solver, executor, progress
        As in `rational_krylov`.

    Returns
    -------
    KrylovReduction
        Its ``rom`` is an `Interconnection` with the same network, and ``points`` lists what is
        matched. With an order for each subsystem there is no ``error_estimate``.

    Raises
    ------
    SingularError
        If a given point is a pole, or sE − A is singular at every s.

    Warns
    -----
    LsmorWarning
        If the result is unstable, or the orders cannot be had or do not hold the given points.

    References
    ----------
    Vandendorpe and Van Dooren, "Model reduction of interconnected systems".

    Examples
    --------
    >>> import lsmor
    >>> net = lsmor.gallery.coupled_heat(10)
    >>> rom = structured_krylov(net, points=[0, 50]).rom
    >>> rom.orders, np.allclose(rom.transfer(50), net.transfer(50))
    ([4, 4], True)
    """
    started = time.perf_counter()
    policy = Policy.of(solver)
    net = as_interconnection(system)
    each = None if order is None else _order_of_each(net, OrderRequest.of(net, order, tol, rtol))
    fixed = net.network.order
    # As blocks of one, the states of the network are all kept from the first vector on.
    blocks = [1] * fixed + net.orders
    options: dict[str, Any] = {
        "band": band,
        "solver": policy,
        "executor": executor,
        "progress": progress,
    }
    interpolate = partial(
        rational_krylov, net.closed(), points=points, two_sided=two_sided, blocks=blocks, **options
    )
    if each is None:
        whole = interpolate(order=cast(int | None, order), tol=tol, rtol=rtol)
        reduced = _project_parts(net, _split(whole, blocks)[fixed:])
        doubts = []
    else:
        with HeldWarnings() as held:
            whole = interpolate(order=fixed + sum(min(n, max(each)) for n in net.orders))
            held.messages.clear()  # they are about a model that is not the result
        reduced, matched, missed = _within(net, each, whole.conditions, two_sided, policy)
        given = as_conditions(net.closed(), points, two_sided=two_sided)
        doubts = _shortfalls(each, reduced.net.orders, given, matched) + missed
        whole = replace(
            whole,
            conditions=matched,
            error_estimate=None,
            stable=True,  # nothing has warned of instability yet
            converged=not missed,
            notes=(),
        )
    V, W = reduced.whole_bases()
    stable = is_stable_projection(reduced.net.closed(), net.closed(), V, W, policy)
    if not stable and whole.stable:
        doubts.append("The reduced interconnection is not stable. Try other points or orders.")
    for doubt in doubts:
        warn(doubt)
    return replace(
        whole,
        rom=reduced.net,
        stable=stable,
        V=V,
        W=W,
        blocks=tuple(reduced.net.orders),
        notes=(*whole.notes, *doubts),
        stats=whole.stats | {"seconds": time.perf_counter() - started},
    )


def _order_of_each(net: Interconnection, request: OrderRequest) -> list[int] | None:
    """The orders given, or zeros for a total with no room for one vector; otherwise None."""
    room = request.target.order or 0
    parts = np.count_nonzero(net.orders)
    if request.each is not None or room >= parts:
        return request.each
    if room:
        fixed = net.network.order
        warn(
            f"The order is {fixed}, not {fixed + room}: a vector takes a state in every "
            f"subsystem, so the least order that matches anything is {fixed + parts}."
        )
    return [0] * len(net.orders)


def _split(whole: KrylovReduction, blocks: Sequence[int]) -> list[Bases]:
    """The diagonal blocks of V and W."""
    assert whole.blocks is not None
    V, W = (np.zeros((0, 0)) if M is None else M for M in (whole.V, whole.W))
    rows, columns = np.cumsum([0, *blocks]), np.cumsum([0, *whole.blocks])
    places = [np.s_[rows[k] : rows[k + 1], columns[k] : columns[k + 1]] for k in range(len(blocks))]
    return [(V[place], W[place]) for place in places]


def _project_parts(net: Interconnection, bases: list[Bases]) -> ProjectedNetwork:
    parts = []
    for G, (V, W) in zip(net.subsystems, bases, strict=True):
        part = project(Realization.plain(G), V, W) if V.size else System.from_gain(G.D, G.dt)
        if part.E is not None and la.norm(dense(part.E) - np.eye(part.order)) < _ROUNDING:
            part = part.replace(E=None)
        parts.append(part)
    return ProjectedNetwork(net.replace(subsystems=parts), bases)


def _within(
    net: Interconnection,
    orders: list[int],
    conditions: Sequence[Condition],
    two_sided: bool,
    policy: Policy,
) -> tuple[ProjectedNetwork, tuple[Condition, ...], list[str]]:
    """Project on the leading vectors of each subsystem. Also returns what that still matches."""
    spaces = Subspaces.empty((net.network.order, *net.orders), two_sided)
    matched, samples = [], []
    model = Realization.plain(net.closed(), policy) if conditions else None
    for condition in conditions:
        assert model is not None
        X, Y = condition_vectors(two_sided, model, condition)
        fitting = 0
        for x, y in zip(X, Y, strict=True):
            spaces = spaces.spanning(x, y)
            if all(np.less_equal(spaces.sizes[1:], orders)):
                fitting += 1
        if fitting:
            matched.append(condition._replace(moments=fitting))
            samples += MatchedMoment.of(model, condition, X[0], Y[0])
    bases = []
    for k, r in enumerate(orders, 1):
        left = spaces.left and (spaces.left[k][:, :r],)
        bases.append(Subspaces((spaces.right[k][:, :r],), left).bases())
    reduced = _project_parts(net, bases)
    return reduced, tuple(matched), missed_points(_densified(reduced.net.closed()), samples)


def _densified(G: System) -> System:
    return G.replace(A=dense(G.A), B=dense(G.B), C=dense(G.C), E=G.E if G.E is None else dense(G.E))


def _shortfalls(
    wanted: list[int], orders: list[int], given: Sequence[Condition], matched: Sequence[Condition]
) -> list[str]:
    doubts = []
    if orders != wanted:
        doubts.append(f"The orders are {orders}, not {wanted}: no further vector added or fitted.")
    if list(matched[: len(given)]) != list(given):
        doubts.append(
            f"Not all given points fit in the orders {wanted}: each takes a state in every "
            "subsystem for every input. The result's points say what is matched."
        )
    return doubts
