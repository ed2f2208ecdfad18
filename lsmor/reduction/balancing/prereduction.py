"""A small dense model that equals a large one nearly to working precision.

Methods that are dense by nature run on it, and add its error to their own.
"""

from dataclasses import replace

import numpy as np

from lsmor.analysis.gramians.bases import projection_bases
from lsmor.analysis.gramians.hankel import Hankel
from lsmor.analysis.gramians.stable_part import StablePart, stable_part
from lsmor.linalg.matrices import Array
from lsmor.policy import AUTO, Policy
from lsmor.progress import Reporter, ignore
from lsmor.realization.invariant_subspaces import unstable_pole
from lsmor.realization.realize import realize_for_gramians
from lsmor.realization.record import Lifting
from lsmor.realization.rounding import critical_points, rounding_error
from lsmor.realization.stage import Claim, Stage
from lsmor.realization.unstable import Split
from lsmor.reduction.balancing.orders import additive_bounds
from lsmor.systems.system import System

# Shares of the largest Hankel value. Those above the first are refined, which leaves the others
# accurate enough, and those above the second are kept.
_REFINED, _KEPT = 1e-6, 1e-12


def prereduced(part: StablePart) -> Stage:
    """The stable part in balanced coordinates, with D. The unstable poles are kept beside it."""
    hankel, model, values = part.hankel, part.model, part.hankel.values
    order = min(hankel.rank, part.order)
    if part.iteration.get("steps"):  # ADI ran, which leaves the smallest values inaccurate
        order = min(order, int(np.sum(values > _KEPT * values.max(initial=0))))
    V = W = np.zeros((model.pencil.n, 0))
    G = System.from_gain(model.D, model.system.dt)
    if order:
        V, W = projection_bases(hankel, slice(order), model.pencil.apply_E)
        G = model.project(V, W)
    # The last states are close to noise, and may bring an unstable pole with them.
    while order and unstable_pole(G.A[:order, :order], G.discrete) is not None:
        order -= 1
    G = G.replace(A=G.A[:order, :order], B=G.B[:order], C=G.C[:, :order])
    V, W = V[:, :order], W[:, :order]
    error = float(additive_bounds(hankel)[order]) + model.error + rounding_of(part, G, V, W)
    stage = beside_unstable(part.split, G, lambda X, Y: model.lift(V @ X, W @ Y))
    return replace(stage, claim=Claim(error), stats=part.summary())


def beside_unstable(split: Split, stable: System, lift: Lifting) -> Stage:
    """The stage whose model is ``stable``, and which keeps the unstable poles of the split."""
    bases = split.model.lift(split.V, split.W) if split.count else None
    return Stage(stable, lift, kept=split.unstable_part(), kept_bases=bases)


def rounding_of(part: StablePart, G: System, V: Array, W: Array) -> float:
    """The rounding error of the kept poles and of G, a projection of the stable part."""
    return rounding_error(part.model.pencil, G, V, W, critical_points(G)) + part.split.rounding[0]


def values_to_prereduce(hankel: Hankel, kept: int) -> int:
    return int(np.sum(hankel.values > _REFINED * hankel.values.max(initial=0)))


def prereduce(system: System, policy: Policy = AUTO, report: Reporter = ignore) -> Stage:
    """Any system, stable or not, as a small dense one."""
    model = realize_for_gramians(system, policy)
    return prereduced(stable_part(model, values_to_prereduce, report))
