"""One first stage for a plant and a controller that contains a copy of it.

An observer-based controller has the plant's E, and its A is the plant's plus U Vᵀ. So both are
connections of the ports of H = (A, [B, Bₖ, U], [C; Cₖ; Vᵀ]), most of which are the same ones. H
keeps the plant's symmetry and stability, which the controller has lost. So its Gramians cost about
as much as those of the plant alone, and several times less than those of the controller.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor import gates
from lsmor.analysis.gramians.values import hankel_values
from lsmor.analysis.norms import hinf_norm
from lsmor.linalg.matrices import EPS, Array, Matrix, dense, split_low_rank
from lsmor.policy import DENSE, Policy
from lsmor.progress import Reporter
from lsmor.realization.realize import Realization, realize_for_gramians
from lsmor.realization.stage import Stage
from lsmor.reduction.balancing.prereduction import prereduce
from lsmor.stats import Stats
from lsmor.systems.system import System

# The plant gives only the weights and the test of the loop. For those it may err by this share of
# its largest Hankel value.
_PLANT_ERROR = 1e-7
# What rounding leaves of a column that is a combination of the others.
_DEPENDENT = 200 * EPS


class SmallLoop(NamedTuple):
    """A small ``plant``, and a small ``controller`` if the same run has given one."""

    plant: System
    plant_error: float
    controller: Realization | None
    stats: Stats


def first_stage(plant: System, controller: System, policy: Policy, report: Reporter) -> SmallLoop:
    if _contains(controller, plant, policy) and (both := _joint(plant, controller, policy, report)):
        return both
    first = prereduce(plant, policy, report)
    return SmallLoop(first.whole, first.error, None, first.stats)


def _contains(controller: System, plant: System, policy: Policy) -> bool:
    """Whether the controller has the plant's A and E but for low rank, and sharing a stage pays.

    A plant with algebraic states is left out, since feedback changes their bases.
    """
    if policy.prefers_dense(plant.order) or max(plant.D.shape) >= gates.WIDE_PORTS:
        return False
    if plant.E is not None and not plant.E.diagonal().all():
        return False
    return _equal(split_low_rank(controller.A)[0], plant.A) and _equal(controller.E, plant.E)


def _equal(M: Matrix, N: Matrix) -> bool:
    if not (sp.issparse(M) and sp.issparse(N)):
        return M is N
    return bool(M.shape == N.shape and not (M != N).nnz)


def _joint(plant: System, controller: System, policy: Policy, report: Reporter) -> SmallLoop | None:
    _, U, V = split_low_rank(controller.A)
    B, (Bg, Bk, Uk) = _common_columns(plant.B, controller.B, U)
    Ct, (Cg, Ck, Vk) = _common_columns(plant.C.T, controller.C.T, V)
    if not (len(Bg) and len(Cg)) or len(Bg) + len(Cg) > 2 * sum(plant.D.shape):
        return None  # two runs would have fewer columns than one
    first = prereduce(System(plant.A, B, Ct.T, None, plant.E, plant.dt), policy, report)
    plant_error = float(first.error * la.norm(Cg, 2) * la.norm(Bg, 2))
    values = hankel_values(Cg.T * first.model * Bg, solver=DENSE)
    if not plant_error < _PLANT_ERROR * values.max(initial=0):
        return None
    small = _closed(first, Uk @ Vk.T, Bk, Ck.T, controller.D)
    return SmallLoop(Cg.T * first.whole * Bg + plant.D, plant_error, small, first.stats)


def _closed(first: Stage, loop: Array, B: Array, C: Array, D: Array) -> Realization | None:
    """C (I − H Λ)⁻¹ H B + D for Λ = ``loop``, which is a projection of the controller.

    A change Δ of H changes it by C (I − H Λ)⁻¹ Δ (I − Λ (H + Δ))⁻¹ B. A pole of the controller on
    the edge of the stable region leaves that without a bound.
    """
    H = first.whole
    if H.D.any():  # from very fast states, which were made algebraic
        return None
    closed = H.replace(A=H.A + H.B @ loop @ H.C)
    after = hinf_norm(closed * loop + np.eye(H.outputs), solver=DENSE)
    before = hinf_norm(loop * closed + np.eye(H.inputs), solver=DENSE)
    loop_gain = first.error * before * la.norm(loop, 2)
    error = first.error * la.norm(C, 2) * after * before * la.norm(B, 2)
    if not (loop_gain < 1 and np.isfinite(error)):
        return None
    model = realize_for_gramians(C * closed * B + D, DENSE)
    error = model.error + float(error / (1 - loop_gain))
    return replace(model, error=error, liftings=(*model.liftings, first.lift_whole))


def _common_columns(*blocks: Matrix) -> tuple[Array, list[Array]]:
    """Independent columns X of length one, and for each block the M for which it is X M."""
    columns = np.hstack([dense(block) for block in blocks])
    lengths = la.norm(columns, axis=0)
    columns /= np.where(lengths, lengths, 1)
    # Each row counts alike, for the units of the states may differ.
    sizes = np.abs(columns).max(axis=1, keepdims=True)
    R, pivots = la.qr(columns / np.where(sizes, sizes, 1), mode="raw", pivoting=True)[1:]
    rank = int(np.sum(np.abs(np.diag(R)) > _DEPENDENT * abs(R[0, 0])))
    mixes = la.solve_triangular(R[:rank, :rank], R[:rank])[:, np.argsort(pivots)] * lengths
    edges = np.cumsum([block.shape[1] for block in blocks[:-1]])
    return columns[:, pivots[:rank]], np.hsplit(mixes, edges)
