"""The bases of a balanced realisation."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from lsmor.analysis.gramians.hankel import Hankel
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array
from lsmor.linalg.tall import rotate
from lsmor.systems.system import System

PROJECTIONS = ("sr", "bfsr")


def projection_bases(
    hankel: Hankel, states: slice, apply_E: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """V and W with Wᵀ E V = I that are these ``states`` of the balanced realisation."""
    scale = 1 / np.sqrt(hankel.values[states])
    V, W = hankel.vectors(hankel.Vt[states].T * scale, hankel.U[:, states] * scale)
    # Rounding in the small values leaves Wᵀ E V slightly off the identity.
    biorthogonalize(V, W, apply_E)
    return V, W


def biorthogonalize(V: Array, W: Array, apply_E: Callable[[Array], Array]) -> None:
    """Change W in place so that Wᵀ E V = I."""
    rotate(W, np.linalg.inv(Columns.of(W).inner(Columns.of(V), apply_E)).T)


def balancing_free(rom: System, V: Array, W: Array) -> tuple[System, Array, Array]:
    """The balanced ``rom`` and its bases in the coordinates in which V is orthonormal.

    This is "bfsr" in Varga, "Selection of Software for Controller Reduction", section 2.
    The small model is transformed, and the large one is not projected anew. Each column of the
    new W has a share of the weakest states, which near the rank outweighs the rest by many
    digits, and a product with the large A would lose those.
    """
    V, R = la.qr(V, mode="economic")
    A, C = (la.solve_triangular(R, M.T, trans="T").T for M in (R @ rom.A, rom.C))
    return rom.replace(A=A, B=R @ rom.B, C=C), V, W @ R.T
