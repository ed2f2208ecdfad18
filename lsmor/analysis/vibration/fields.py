"""Find the fields of a coupled structure from its matrices, in any order and any units.

Within a field, K and M are symmetric once each equation has the right weight and sign. Between
fields K acts one way, as a pressure does on a wall, and M or the damping answers it. A basis that
keeps the fields apart keeps this form, and with it the energy that makes the model stable.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from lsmor.analysis.vibration.algebraic import algebraic_rows
from lsmor.linalg.matrices import EXPORT_ROUNDING, Array, Matrix
from lsmor.linalg.symmetrizer import products_along
from lsmor.systems.second_order import SecondOrderSystem

# A longer chain of fields that act on one another is a cascade, and no coupled part.
_MOST_LEVELS = 4
# The asymmetry that is put down to rounding. Weights are products of ratios of printed entries,
# along paths of thousands of them.
_SYMMETRIC = 1000 * EXPORT_ROUNDING
# The strength of a link to a multiplier, which has no diagonal to measure it by. It is below that
# of neighbours in a mesh, so that such a link is followed only where there is no other.
_TIE = 1e-6
# Weights further from one than this come from a strong flow, and could overflow.
_WIDEST = 1e60


class Kind(IntEnum):
    VIBRATING = 0
    DIFFUSING = 1  # a body without mass, such as one of temperatures
    POTENTIAL = 2
    MULTIPLIER = 3


@dataclass(frozen=True, eq=False)
class Fields:
    """``labels`` number the field of each unknown, and ``kinds`` say what each field is.

    A field of multipliers ``acts_on`` another, and any other field on itself. ``levels`` count the
    fields in the longest chain that acts on each through K. ``weights`` multiply the equations.
    """

    labels: Array
    kinds: Array
    acts_on: Array
    levels: Array
    weights: Array

    @classmethod
    def of(cls, system: SecondOrderSystem) -> "Fields | None":
        """None for a plain symmetric structure, and for one that does not have this form."""
        K, D, M = map(sp.csr_array, (system.K, system.damping, system.M))
        with np.errstate(all="ignore"):
            weights, bodies = _within_bodies(K, D, M)
            weights = weights * _between_bodies(K, D, M, weights, bodies)[bodies]
        levels = _levels(K, D, bodies)
        if levels is None or not np.all((1 / _WIDEST < abs(weights)) & (abs(weights) < _WIDEST)):
            return None
        K, M = (sp.csr_array(sp.diags_array(weights) @ A) for A in (K, M))
        algebraic, stiffness = algebraic_rows(K, M), K.diagonal()
        if min(M.diagonal().min(), stiffness[~algebraic].min(initial=0)) < 0:
            return None
        if not all(_is_symmetric_within(A, levels) for A in (K, M)):
            return None
        massive = np.bincount(bodies, M.diagonal() > 0)[bodies] > 0
        keys = len(Kind) * levels + np.select(
            [algebraic & (stiffness < 0), ~massive],
            [Kind.POTENTIAL, Kind.DIFFUSING],
            Kind.VIBRATING,
        )
        ties = algebraic & (stiffness == 0)
        if (held := _held_fields(K, keys, ties)) is None:
            return None
        keys[ties] = held
        # A field is a level and a kind, and its multipliers, in the lowest bit, are one more.
        found, labels = np.unique(2 * keys + ties, return_inverse=True)
        if len(found) == 1 and np.all(weights == 1):
            return None
        level, kind = np.divmod(found // 2, len(Kind))
        kinds = np.where(found % 2, Kind.MULTIPLIER, kind)
        return cls(labels, kinds, np.searchsorted(found, found // 2 * 2), level, weights)

    def rows_of(self, kind: Kind) -> Array:
        return np.flatnonzero(self.kinds[self.labels] == kind)

    def weighted(self, system: SecondOrderSystem) -> SecondOrderSystem:
        """The same response and the same unknowns, from the weighted equations."""
        G, rows = system, sp.diags_array(self.weights)
        M, D, K = (rows @ sp.csr_array(A) for A in (G.M, G.damping, G.K))
        return SecondOrderSystem(M, D, K, rows @ G.Bf, G.Cp, G.D, Cv=G.Cv)

    def summary(self) -> str:
        words = "with mass", "without mass", "potentials", "multipliers"
        sizes = np.bincount(self.labels)
        return ", ".join(f"{n:,} {words[k]}" for n, k in zip(sizes, self.kinds, strict=True))


def _within_bodies(K: Matrix, D: Matrix, M: Matrix) -> tuple[Array, Array]:
    """Weights that make each body symmetric and positive, and the body of each unknown.

    A body is held together by entries that have a mirror image. The weights follow the strongest.
    """
    strengths, ratios = _links(K)
    in_mass = _links(M)
    alone = sp.csr_array(in_mass[0].astype(bool) > strengths.astype(bool))
    strengths, ratios = (
        a + b.multiply(alone) for a, b in zip((strengths, ratios), in_mass, strict=True)
    )
    strengths.data = 1 / strengths.data
    tree = minimum_spanning_tree(strengths)
    weights = products_along(tree + tree.T, lambda i, j: ratios[i, j])
    count, bodies = connected_components(tree, directed=False)
    signs = np.zeros(count)
    for A in (M, D, K):
        votes = np.sign(np.bincount(bodies, np.sign(weights * A.diagonal())))
        signs = np.where(signs, signs, votes)
    return weights * np.where(signs, signs, 1)[bodies], bodies


def _links(A: Matrix) -> tuple[Matrix, Matrix]:
    """√|Aᵢⱼ Aⱼᵢ / Aᵢᵢ Aⱼⱼ|, which no unit changes, and Aᵢⱼ / Aⱼᵢ, for links beyond rounding."""
    i, j = sp.coo_array(A.astype(bool).multiply(A.T.astype(bool))).coords
    i, j = i[i != j], j[i != j]
    if not i.size:
        return sp.csr_array(A.shape), sp.csr_array(A.shape)
    there, back, roots = A[i, j], A[j, i], np.sqrt(np.abs(A.diagonal()))
    strengths = np.sqrt(np.abs(there)) * np.sqrt(np.abs(back)) / (roots[i] * roots[j])
    strengths, ratios = np.where(np.isfinite(strengths), strengths, _TIE), there / back
    ratios, kept = _snapped(ratios), strengths > EXPORT_ROUNDING
    first, second = (
        sp.csr_array((x[kept], (i[kept], j[kept])), A.shape) for x in (strengths, ratios)
    )
    return first, second


def _between(A: Matrix, bodies: Array) -> Matrix:
    """The sum of the magnitudes in each block off the diagonal."""
    A, count = sp.coo_array(A), bodies.max() + 1
    i, j = bodies[A.row], bodies[A.col]
    return sp.csr_array((np.abs(A.data[i != j]), (i[i != j], j[i != j])), (count, count))


def _between_bodies(K: Matrix, D: Matrix, M: Matrix, weights: Array, bodies: Array) -> Array:
    """A factor for each body, with which a coupling and its answer are equally large."""
    stiffness, damping, mass = (_between(sp.diags_array(weights) @ A, bodies) for A in (K, D, M))
    sizes = stiffness + mass
    sizes = sizes + damping - damping.multiply(sizes.astype(bool))
    answered = sizes.astype(bool).multiply(sizes.T.astype(bool))
    return products_along(answered, lambda i, j: _snapped(sizes[i, j] / sizes[j, i]))


def _snapped(ratios: Array) -> Array:
    return np.where(np.abs(np.abs(ratios) - 1) < EXPORT_ROUNDING, np.sign(ratios), ratios)


def _levels(K: Matrix, D: Matrix, bodies: Array) -> Array | None:
    """For each unknown, the length of the longest chain of bodies that act on it through K."""
    acting, damped = (_between(A, bodies).astype(bool) for A in (K, D))
    # Bodies that only dashpots join move as one field.
    joined = damped.multiply(damped.T) > acting + acting.T
    groups = connected_components(acting + joined, connection="strong")[1]
    acting, levels = _between(acting * 1.0, groups), np.zeros(groups.max() + 1, int)
    reached = np.ones(len(levels), bool)
    for _ in range(_MOST_LEVELS):
        if not (reached := acting @ reached > 0).any():
            return np.asarray(levels[groups][bodies])
        levels += reached
    return None


def _is_symmetric_within(A: Matrix, levels: Array) -> bool:
    skew = sp.coo_array(A - A.T)
    inside = levels[skew.row] == levels[skew.col]
    if not inside.any():
        return True
    i, j, roots = skew.row[inside], skew.col[inside], np.sqrt(np.abs(A.diagonal()))
    sizes = np.maximum(roots[i] * roots[j], np.abs(A[i, j]))
    return bool(np.all(np.abs(skew.data[inside]) <= _SYMMETRIC * sizes))


def _held_fields(K: Matrix, keys: Array, ties: Array) -> Array | None:
    """The key of the field that each multiplier acts on. None unless that is one field."""
    rows = sp.csr_array((abs(K) + abs(K.T))[np.flatnonzero(ties)])
    touched, first = keys[rows.indices], keys[rows.indices[rows.indptr[:-1]]]
    if ties[rows.indices].any() or np.any(touched != np.repeat(first, np.diff(rows.indptr))):
        return None
    return np.asarray(first)
