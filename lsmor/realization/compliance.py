"""Constraints that yield so little that they are better taken as rigid.

A trace of compressibility, or a penalty that holds the velocity at a wall, brings poles so fast
that their rounding errors swamp the slow ones.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, Matrix, SparsePlusLowRank
from lsmor.pencils.index_one import differential_part
from lsmor.phrases import with_unit
from lsmor.policy import Policy
from lsmor.realization.higher_index import realize_deflated
from lsmor.realization.polynomial import is_zero
from lsmor.realization.record import Realization
from lsmor.solvers.work import Work
from lsmor.systems.system import System

# A constraint counts as rigid if the poles of its compliance are this much faster than all others.
_LEAST_GAP = 1e6
# The share of the gain that rigid constraints may change.
_NEGLIGIBLE = 1e-7
# The peak of that change may lie between the samples, and be this many times higher.
_CAUTION = 10
# The change is sampled at these multiples of the fastest slow pole, and must be negligible at all.
_SAMPLES = np.logspace(-8, 0, 3)
# If a port acts through the constraints, these further samples show up to where it stays so.
_FURTHER_SAMPLES = 1e1, 1e2, 1e3


def realize_rigid(
    system: System, policy: Policy, work: Work, at_ports: bool = False
) -> Realization | None:
    """The model with those constraints rigid, and the error that this makes.

    None if there are none. If a port acts through them, the two models differ at the frequencies of
    the fast poles. Then they are made rigid only ``at_ports``, and the result says where it holds.
    """
    if system.E is None or system.discrete or isinstance(system.A, SparsePlusLowRank):
        return None
    equations, states = differential_part(system.E)
    if equations.all() or states.all() or not states.any():
        return None
    held = _held(system)
    rigid, seen = _incompressible(held)
    if seen and not at_ports:
        rigid, seen = held, False
    if rigid is system:
        return None
    points = _fastest(rigid) * np.append(_SAMPLES, _FURTHER_SAMPLES if seen else ())
    try:
        if (model := realize_deflated(rigid, policy, work)) is None or model.polynomial:
            return None
        exact = system.transfer(points, solver=policy)
        values = [model.response(s) + model.D for s in points]
    except SingularError:
        return None
    changes, gains = (np.linalg.norm(G, 2, axis=(1, 2)) for G in (exact - values, exact))
    allowed = (1 / _LEAST_GAP if seen else _NEGLIGIBLE) * gains.max()
    count = int(np.logical_and.accumulate(changes <= allowed).sum())
    if count < len(_SAMPLES):
        return None
    below = float(points[count - 1]) if seen else np.inf
    return replace(model, error=_CAUTION * changes[:count].max(), below=below)


def taken_as_rigid(model: Realization) -> str:
    return (
        "Constraints that hardly yield were taken as rigid. A port acts through them, so the "
        f"result holds below {with_unit(model.below, form='.3g')}."
    )


def _held(system: System) -> System:
    """With the constraint x = 0 for each state that a penalty on the diagonal of A holds."""
    A, E = sp.csr_array(system.A), sp.csr_array(system.E)
    own = A.diagonal()
    others = abs(A - sp.diags_array(own)).sum(axis=1)
    held = (own * np.sign(E.diagonal()) < 0) & (np.abs(own) > _LEAST_GAP * others) & (others > 0)
    if not held.any() or held.all() or any(_stands_out(P, held) for P in (system.B, system.C.T)):
        return system
    free = sp.diags_array(1.0 * ~held)
    rigid = system.replace(A=free @ A - sp.diags_array(1.0 * held), B=free @ system.B, E=free @ E)
    slowest = np.min(np.abs(own[held]) / abs(E[held]).sum(axis=1))
    return rigid if slowest > _LEAST_GAP * _fastest(rigid) > 0 else system


def _stands_out(port: Matrix, rows: Array) -> bool:
    """A port that is multiplied by the penalty prescribes the state, or measures its reaction."""
    inside, outside = (abs(port[mask]).sum(axis=0) for mask in (rows, ~rows))
    return bool(np.any(inside > np.sqrt(_LEAST_GAP) * outside))


def _incompressible(system: System) -> tuple[System, bool]:
    """Without the multipliers in constraints that hardly yield, and whether a port sees those."""
    equations, states = differential_part(system.E)
    A, E = abs(sp.csr_array(system.A)), abs(sp.csr_array(system.E))
    if is_zero(A[~equations][:, ~states]):
        return system, False
    # How fast the multipliers, all at one, would move each constraint, and how far it yields.
    masses = E[equations][:, states]
    pushes = A[equations][:, ~states].sum(axis=1) / masses.sum(axis=1)
    mobility = A[:, states] @ (masses.T @ pushes / masses.sum(axis=0))
    give = _LEAST_GAP * _fastest(system) * A[:, ~states].sum(axis=1)
    rigid = ~equations & (give > 0) & (give < mobility)
    if not rigid.any():
        return system, False
    yielding = sp.diags_array(1.0 * rigid) @ sp.csr_array(system.A) @ sp.diags_array(1.0 * ~states)
    unseen = is_zero(system.B[rigid]) and is_zero(system.C[:, abs(yielding).sum(axis=0) > 0])
    return system.replace(A=system.A - yielding), not unseen


def _fastest(system: System) -> float:
    """About the fastest pole of the differential states on their own."""
    equations, states = differential_part(system.E)
    A, E = (abs(sp.csr_array(M)[equations][:, states]) for M in (system.A, system.E))
    return float(np.max(A.sum(axis=1) / E.sum(axis=1), initial=0))
