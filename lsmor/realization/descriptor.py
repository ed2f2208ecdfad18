"""Bring the algebraic part of a descriptor system into view, or say why that cannot be done."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NoReturn

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lsmor import gates
from lsmor.errors import HigherIndexError, SingularError
from lsmor.linalg.matrices import Array, Matrix, split_low_rank
from lsmor.linalg.null_spaces import NOISE, null_spaces
from lsmor.pencils.index_one import is_regular
from lsmor.phrases import option
from lsmor.policy import Policy
from lsmor.realization.coordinates import Transformed, transform
from lsmor.systems.system import System


def semi_explicit(system: System) -> Transformed:
    """An equivalent system whose E is singular through zero rows and columns alone.

    For each null vector of E one state is replaced by that direction, and likewise for the
    equations. All other entries of E stay as they are, and so does most of the sparsity of A.
    """
    E = sp.csr_array(system.E)
    sides = _NullVectors(system.order), _NullVectors(system.order)
    for equations, states, block in _blocks(E):
        left, right = null_spaces(block)
        sides[0].add(equations, *left)
        sides[1].add(states, *right)
    left, right = (side.basis() for side in sides)
    moved = transform(system, left, right, noise=NOISE)
    keep_rows, keep_columns = (sp.diags_array(side.kept) for side in sides)
    return moved._replace(system=moved.system.replace(E=keep_rows @ E @ keep_columns))


def refuse(versions: Sequence[System], policy: Policy, reason: str) -> NoReturn:
    """Raise the error for algebraic states that cannot be eliminated.

    The ``versions`` are one model in several units, for a regular pencil can look singular in some.
    """
    if any(_has_regular_pencil(system, policy) for system in versions):
        raise HigherIndexError(
            f"E is singular and {reason}. This method must eliminate the algebraic states; "
            f"{option('method', 'krylov')} need not, so try that."
        )
    raise SingularError(
        "The pencil sE − A is singular at every s, so the equations do not determine the states. "
        "Look for a state that appears in no equation, a repeated equation, or a part of the "
        "model that is not grounded."
    )


def refuse_growth(degree: int, discrete: bool) -> NoReturn:
    """Raise the error for a polynomial part that the method at hand has no place for."""
    if discrete:
        raise HigherIndexError(
            "The model has index two or more, and its outputs depend on future inputs. This method "
            f"needs a causal model; {option('method', 'krylov')} does not, so try that."
        )
    raise HigherIndexError(
        f"The model has index two or more, and its gain grows like s^{degree} at high frequencies, "
        "as from an input in a constraint to a pressure or a reaction force. This needs a bounded "
        f"gain. Leave out that input or output, or try {option('method', 'bt')} without further "
        f"options, or {option('method', 'krylov')}."
    )


def _has_regular_pencil(system: System, policy: Policy) -> bool:
    A, E = abs(sp.csr_array(split_low_rank(system.A)[0])), abs(sp.csr_array(system.E))
    pencil = system._pencil(policy)
    scale = np.median(A.data) / np.median(E.data) if A.nnz and E.nnz else 1.0
    # Points that are no pole of any likely model.
    points = scale * np.exp([0.3 + 1j, -7 + 0.5j, 7 + 0.5j])
    return any(is_regular(partial(pencil.factor, s), A + abs(s) * E) for s in points)


class _NullVectors:
    """The identity, with some columns replaced by null vectors."""

    def __init__(self, n: int) -> None:
        self.kept = np.ones(n)
        self._entries: list[tuple[Array, Array, Array]] = []

    def add(self, indices: Array, null: Array, pivots: Array) -> None:
        rows, columns = np.nonzero(null)
        self.kept[indices[pivots]] = 0
        self._entries.append((null[rows, columns], indices[rows], indices[pivots[columns]]))

    def basis(self) -> Matrix:
        diagonal = np.arange(len(self.kept))
        parts = zip((self.kept, diagonal, diagonal), *self._entries, strict=True)
        values, rows, columns = map(np.concatenate, parts)
        return sp.csr_array((values, (rows, columns)))


def _blocks(E: Matrix) -> Iterator[tuple[Array, Array, Array]]:
    """The equations, states and entries of each uncoupled block of E that may be singular."""
    n = E.shape[0]
    count, labels = connected_components(sp.block_array([[None, E], [E.T, None]]), directed=False)
    orders = [np.argsort(part, kind="stable") for part in (labels[:n], labels[n:])]
    heights, widths = (np.bincount(part, minlength=count) for part in (labels[:n], labels[n:]))
    E, bottoms, rights = E[orders[0]][:, orders[1]], np.cumsum(heights), np.cumsum(widths)
    for k in np.flatnonzero(
        (heights * widths > 1) & (np.maximum(heights, widths) <= gates.LARGEST_MASS_BLOCK)
    ):
        rows = slice(bottoms[k] - heights[k], bottoms[k])
        columns = slice(rights[k] - widths[k], rights[k])
        yield orders[0][rows], orders[1][columns], E[rows, columns].toarray()
