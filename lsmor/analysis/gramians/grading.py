"""Coordinates in which a very stiff reduced model keeps its slow poles."""

from lsmor.analysis.gramians.bases import biorthogonalize
from lsmor.linalg.matrices import Array, svd
from lsmor.realization.realize import Realization
from lsmor.systems.system import System

# Where fast and slow poles share states, the relative error of the slow ones is ε times the
# condition number of A. Beyond this one they keep fewer than six digits.
_STIFF = 1e10


def graded_projection(model: Realization, V: Array, W: Array) -> tuple[System, Array, Array]:
    """The projection and its bases, with the fastest states first if its A is ill-conditioned.

    Balancing mixes poles of like Hankel values, however different their speeds. To rotate the
    reduced A would come too late, so the bases are rotated and projected on anew.
    """
    rom = model.project(V, W)
    if rom.discrete or model.layer or rom.order < 2:
        return rom, V, W
    _, sizes, Vt = svd(rom.A)
    if sizes[0] <= _STIFF * sizes[-1]:
        return rom, V, W
    V, W = V @ Vt.T, W @ Vt.T
    biorthogonalize(V, W, model.pencil.apply_E)
    return model.project(V, W), V, W
