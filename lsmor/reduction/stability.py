"""Whether a projection is stable, when rounding may have moved a marginal pole to either side."""

import numpy as np
import scipy.linalg as la

from lsmor.analysis.stability import poles
from lsmor.linalg.matrices import EPS, Array, dense
from lsmor.pencils.poles import MARGIN, ON_EDGE, rounding_in_pencil
from lsmor.policy import DENSE, Policy
from lsmor.realization.fast_states import frequency_scale
from lsmor.realization.invariant_subspaces import excess
from lsmor.systems.system import System


def is_stable_beyond_rounding(G: System) -> bool:
    """Whether a small model is stable by more than the rounding of its own entries."""
    identity = np.eye(G.order)
    return is_stable_projection(G, G, identity, identity, DENSE)


def is_stable_projection(rom: System, system: System, V: Array, W: Array, policy: Policy) -> bool:
    """Whether the projection of ``system`` on V and W is stable by more than its rounding.

    A change in the last digits of A moves a pole with the modes x and y in proportion to
    |W y|ᵀ |A| |V x| / |yᵀ Eᵣ x|. The reduced A alone does not show that, for its terms have
    cancelled.
    """
    found = poles(rom)
    growth = excess(found, rom.discrete)
    if not np.all(growth < 0):
        return False
    fastest = 1.0 if rom.discrete else np.abs(found).max(initial=frequency_scale(system))
    if not (doubtful := found[(growth > -MARGIN * fastest) & (found.imag >= 0)]).size:
        return True
    A, E = dense(rom.A), np.eye(rom.order) if rom.E is None else dense(rom.E)
    values, left, right = la.eig(A, None if rom.E is None else E, left=True)
    pencil = system._pencil(policy)
    for pole in doubtful:
        k = np.argmin(np.where(np.isfinite(values), np.abs(values - pole), np.inf))
        x, y = right[:, k], left[:, k]
        reach = rounding_in_pencil(pencil, V @ x, W @ y) + EPS * np.abs(y) @ np.abs(A) @ np.abs(x)
        if -excess(pole, rom.discrete) * abs(np.vdot(y, E @ x)) <= ON_EDGE * reach:
            return False
    return True
