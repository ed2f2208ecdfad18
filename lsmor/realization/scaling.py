"""Scale states and equations by powers of two, so that their units do not cost accuracy.

Each equation is paired with a state and scaled by their pivot, which leaves one factor for each
state to choose. A alone cannot decide it: evening out a convection operator or a chain takes
exponentially graded factors, which drive B and C apart. So the factors make each state as easy
to reach as to observe, and A only corrects those that stand out from their neighbours.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, dense, is_symmetric, power_of_two
from lsmor.pencils.blocks import scaled_blocks
from lsmor.policy import AUTO, Policy
from lsmor.realization.coordinates import transform
from lsmor.realization.coupling import CouplingGraph, magnitudes
from lsmor.realization.fast_states import mass_of, speeds
from lsmor.systems.system import System, with_blocks

# A model is left as it is while these three ratios stay within bounds: the largest row of E to
# the smallest, a row of A to its column, and the rounding error in G to the least possible.
_MASS_RANGE = 1e6
_IMBALANCE = 64.0
_LOSS = 1e4
# A small model, which is solved densely, tolerates this ratio of a row to its column.
_DENSE_IMBALANCE = 1e5
# The weight of the states grows like 1/s beside one integrator, and like 1/s² beside two. Growth
# faster than this power, which lies between, shows a chain of integrators.
_CHAIN = 1.5
# Where one sample must do, it lies at this share of the fastest rate: low, so that the response has
# spread to all states.
_LOW_FREQUENCY = 1e-5
# Samples lie two decades apart. They cover at least the first number of decades below the fastest
# pole, and at least the second below the typical state.
_DECADES, _DECADES_BELOW_TYPICAL = 8.0, 5
# A small model is also sampled beside at most this many of its poles, at a factorisation each.
_MOST_POLES = 12
# A response below this share of the largest counts as none, for its square could underflow.
_UNREACHED = 1e-150
# A state that one side misses gets the least weight of the others, but no less than this share of
# the largest, so that its factor stays moderate.
_LEAST_WEIGHT = 1e-8


class Scaled(NamedTuple):
    """``system`` has the matrices diag(rows) A diag(columns), and so on."""

    system: System
    rows: Array
    columns: Array

    def lift(self, V: Array, W: Array) -> tuple[Array, Array]:
        """Bases for ``system`` as bases for the system it came from."""
        return self.columns[:, None] * V, self.rows[:, None] * W


def scaled(system: System, policy: Policy = AUTO) -> Scaled:
    """The same transfer function in good units. A well-scaled system is returned itself."""
    unchanged = Scaled(system, np.ones(system.order), np.ones(system.order))
    if system.order < 2:
        return unchanged
    even = is_even(system)
    # Smooth grading looks like convection, and only a solve tells them apart.
    if even and (
        system.order > gates.DENSE_LIMIT
        or _has_symmetric_pencil(system)
        or _is_level(system, policy)
    ):
        return unchanged
    graph = CouplingGraph.of(system.A, mass_of(system), system.discrete)
    if graph is None:
        return unchanged
    columns = graph.evened(1 / np.sqrt(graph.pivots))
    if _has_symmetric_pencil(system):
        both = power_of_two(np.sqrt(columns) * np.sqrt(graph.rows(columns)))
        return rescaled(system, both, both)
    rough = unchanged if even else rescaled(system, graph.rows(columns), columns)
    x, y = _responses(rough.system, _sample_points(rough.system, graph.frequency), policy)
    if even and _loss(system, x, y) < _LOSS:
        return unchanged
    x, y = x * rough.columns, (y * rough.rows)[graph.equations] * graph.pivots
    columns = graph.evened(_equalized(x, y, columns))
    return rescaled(system, graph.rows(columns), columns)


def suits_dense_solver(system: System, policy: Policy) -> bool:
    """Whether Gramians come from the dense solver, and its own equilibration is enough."""
    small = policy.allows_dense(system.order) and 2 <= system.order <= gates.DENSE_ORDER
    return small and is_even(system, _DENSE_IMBALANCE) and _is_level(system, policy)


def rescaled(system: System, rows: Array, columns: Array) -> Scaled:
    """The system in these units, with whatever structure its pencil has."""
    left, right = (sp.diags_array(scale, format="csr") for scale in (rows, columns))
    moved = transform(system, left, right).system
    return Scaled(with_blocks(moved, scaled_blocks(system._blocks, rows, columns)), rows, columns)


def _has_symmetric_pencil(system: System) -> bool:
    return is_symmetric(system.A) and is_symmetric(mass_of(system))


def is_even(system: System, imbalance: float = _IMBALANCE) -> bool:
    """Whether no equation or state stands out from its neighbours. This takes four products."""
    ones = np.ones(system.order)
    A = magnitudes(system.A)
    pairs = [(A @ ones, A.T @ ones)]
    if system.E is not None:
        E = abs(system.E)
        pairs.append((E @ ones, E.T @ ones))
        masses = np.concatenate(pairs[-1])
        if masses.max() > _MASS_RANGE * masses[masses > 0].min(initial=np.inf):
            return False
    return all(
        np.all(
            (np.maximum(rows, columns) <= imbalance * np.minimum(rows, columns))
            | (rows * columns == 0)
        )
        for rows, columns in pairs
    )


def _is_level(system: System, policy: Policy) -> bool:
    """Whether the response at one low frequency is as accurate as other units would make it."""
    size = (magnitudes(system.A) @ np.ones(system.order)).max() / (abs(mass_of(system)).max() or 1)
    point = _LOW_FREQUENCY * (1 if system.discrete else size)
    return _loss(system, *_responses(system, np.array([point]), policy)) < _LOSS


def _sample_points(system: System, fastest: float) -> Array:
    """Points in the right half-plane, at the mirrored poles where those are cheap to find."""
    top, decades = 1.0 if system.discrete else fastest, _DECADES
    # Units that suit a few parasitic poles alone would grade all other states steeply.
    if not system.discrete and (own := speeds(system)).any():
        decades = max(decades, _DECADES_BELOW_TYPICAL + np.log10(fastest / np.median(own[own > 0])))
    points = 0.7 * top * 0.01 ** np.arange(decades // 2 + 1)  # 0.7, to miss round poles
    if system.order > gates.DENSE_ORDER:
        return points
    poles = la.eigvals(dense(system.A), None if system.E is None else dense(system.E))
    poles = poles[np.abs(poles) < 1e3 * fastest]  # the others are infinite ones, with rounding
    if system.discrete:
        # Poles near z = 0 are gone within a step, and have no logarithm.
        poles = np.log(poles[np.abs(poles) > 0.01])
    poles = poles[(poles.imag >= 0) & (np.abs(poles) > points[-1])]
    poles = poles[np.argsort(np.abs(poles))][:: len(poles) // _MOST_POLES + 1]
    # Slightly beyond each mirror image, so that no point hits an unstable or undamped pole.
    return np.append(points, 1.1 * np.abs(poles.real) + 1e-3 * np.abs(poles) + 1j * poles.imag)


def _responses(system: System, points: Array, policy: Policy) -> tuple[Array, Array]:
    """Rough roots of the diagonals of both Gramians, for stable and unstable models alike."""
    pencil = system._pencil(policy)
    rng = np.random.default_rng(0)
    ports = [
        F @ rng.standard_normal((F.shape[1], min(F.shape[1], 2))) for F in (system.B, system.C.T)
    ]
    found, moduli = [], []
    for s in points[np.argsort(-np.abs(points))]:
        with suppress(SingularError):
            factor = pencil.factor(np.exp(s) if system.discrete else s)
            sides = [
                np.abs(factor.solve(ports[trans], trans)).max(axis=1) for trans in (False, True)
            ]
            found.append(np.sqrt(s.real) * np.array(sides))
            moduli.append(abs(s))
    # A chain of integrators has no Gramians. Its responses grow without end towards zero
    # frequency, and would give units that suit the lowest point alone. In a diffusion only their
    # overlap grows so, as they spread from the ports.
    pairs = [(x, abs(mass_of(system)).T @ y) for x, y in found]
    weights = [
        np.array([x @ y, la.norm(x) * la.norm(y)]) * w**_CHAIN
        for (x, y), w in zip(pairs, moduli, strict=True)
    ]
    while len(found) > 1 and np.all(weights[len(found) - 1] > weights[len(found) - 2]):
        found.pop()
    x, y = np.hypot.reduce([np.zeros((2, system.order)), *found])
    return x, y


def _loss(system: System, x: Array, y: Array) -> float:
    """‖x‖ ‖Eᵀy‖, which rounding errors follow, over the least that scaling can make it."""
    y = abs(mass_of(system)).T @ y
    if not x.any() or not y.any():
        return 1.0
    x, y = x / x.max(), y / y.max()
    return float(la.norm(x) * la.norm(y) / max(x @ y, 1e-290))


def _equalized(x: Array, y: Array, default: Array) -> Array:
    """Factors d with x / d = y d. A state that one side misses gets little weight on the other."""
    reached, seen = x > _UNREACHED * x.max(), y > _UNREACHED * y.max()
    weights = (np.sqrt(x) * np.sqrt(y))[reached & seen]
    if not weights.size:
        return default
    least = max(weights.min(), _LEAST_WEIGHT * weights.max())
    x, y = np.where(reached, x, 1), np.where(seen, y, 1)
    cases = [reached & seen, reached, seen]
    return np.asarray(np.select(cases, [np.sqrt(x / y), x / least, least / y], default))
