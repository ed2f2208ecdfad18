"""Base excitation: all supports move together, and the unknowns count from that motion.

With r the rigid translation, an acceleration a of the supports is the load −M r a.
"""

import numpy as np

from lsmor.io import dofs
from lsmor.io.archive import Unreadable
from lsmor.io.draft import Draft
from lsmor.io.fem.constraints import TRANSLATIONS
from lsmor.linalg.matrices import Array, dense

# A row of K r is zero to the digits of the export, at least seven, unless it lies beside a support.
_STRAINED = 1e-6
# Where this share of the mass lies beside the supports, the response of a bar is 0.3% too small.
_MUCH_BESIDE_SUPPORTS = 0.1


def translation(draft: Draft, direction: str, port: str) -> Array:
    """r: how far each row moves when the whole part moves by one in a global direction."""
    if "M" not in draft.found:
        raise Unreadable(f"is no structure, so it has no base to shake as {port!r} asks")
    if (code := dofs.direction_code(direction)) not in TRANSLATIONS:
        raise Unreadable(f"has no input {port!r}. The base moves along x, y or z")
    keys = draft.keys_for(port)
    if draft.motions:
        r: Array = draft.motions.translation(code, port)
    else:  # Abaqus gives the inner unknowns of its elements negative nodes
        r = 1.0 * ((dofs.directions_of(keys) == code) & (dofs.nodes_of(keys) > 0))
    if not r.any():
        raise Unreadable(f"has no unknown that moves with {port!r}")
    return r


def inertia(draft: Draft, r: Array, idle: Array, port: str) -> Array:
    """−M r, which is exact if M is lumped or still has the rows of the supports."""
    M, K = draft.found["M"], draft.found["K"]
    load = dense(M @ r)
    is_strained = ~idle & (np.abs(K @ r) > _STRAINED * (abs(K) @ np.ones(len(r))))
    is_lumped = np.array_equal(load, M.diagonal() * r)
    share = (load * r)[is_strained].sum() / ((load @ r) or 1)
    if share > _MUCH_BESIDE_SUPPORTS and not is_lumped:
        draft.doubt(
            f"{share:.0%} of the mass lies next to supports, whose rows are not exported. The "
            f"inertia that M couples to them is missing from {port!r}, so the response is off, "
            f"as a rule by less than {share**2:.0%}. A finer mesh there mends that."
        )
    return -load
