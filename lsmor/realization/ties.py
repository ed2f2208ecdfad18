"""Notice a penalty that ties states together, and has rounded away the rest of their equations.

Tied states move as one, by the sum of their equations. The penalty cancels in that sum, and its
rounding errors stay. No algorithm can undo this, so the user is told.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lsmor.errors import warn
from lsmor.linalg.matrices import Matrix, split_low_rank
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System

# A coupling below this share of a diagonal entry has kept at most six digits in that entry, and
# rounding may then move the slowest pole across the axis.
_LOST_IN_ROUNDING = 1e-10
# A link at this share of its diagonal entry is a true neighbour, and no noise of the assembly.
_REAL_COUPLING = 1e-3


def warn_of_ties(system: System) -> None:
    for name in ("K",) if isinstance(system, SecondOrderSystem) else ("A", "E"):
        if (M := getattr(system, name)) is not None and (tie := _tie(split_low_rank(M)[0])):
            i, j, ratio = tie
            warn(
                f"A penalty ties the unknowns {i} and {j} together: in {name} it is {ratio:.0e} "
                "times their links to the others. Rounding has wiped out the rest of their "
                "diagonal entries, wholly or in part, so results may be far off. Merge the tied "
                "unknowns, or use a penalty of about 1e8 times the other entries."
            )
            return


def _tie(M: Matrix) -> tuple[int, int, float] | None:
    """Two tied states, and the penalty over a link that it drowns. Rows may be in any units."""
    own = np.abs(M.diagonal())
    if own.max(initial=0) * _LOST_IN_ROUNDING <= _REAL_COUPLING * own[own > 0].min(initial=np.inf):
        return None
    inverse = sp.diags_array(np.divide(1, own, out=np.zeros_like(own), where=own > 0))
    shares = sp.csr_array(inverse @ (abs(sp.csr_array(M)) - sp.diags_array(own)))
    strong = shares > _LOST_IN_ROUNDING
    links = sp.csr_array(shares.multiply(strong.multiply(strong.T)))
    links.eliminate_zeros()
    groups = connected_components(links, directed=False)[1]
    # In a group with a firm link to the ground, the penalties do not cancel in the sum.
    held = np.bincount(groups, np.abs(1 - links.sum(axis=1)) > 10 * _LOST_IN_ROUNDING) > 0
    tied = (~held & (2 * np.bincount(groups) <= len(own)))[groups]
    outward = sp.coo_array(shares.multiply((shares > _REAL_COUPLING).T))
    drowned = tied[outward.row] & (outward.data > 0) & (outward.data <= _LOST_IN_ROUNDING)
    if not drowned.any():
        return None
    state, share = int(outward.row[drowned][0]), outward.data[drowned][0]
    return state, int(links[[state]].argmax()), float(1 / share)
