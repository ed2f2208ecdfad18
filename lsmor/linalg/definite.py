"""Show that a mass matrix is definite, without factoring it."""

import numpy as np

from lsmor.linalg.matrices import Array, Matrix
from lsmor.linalg.threads import serial_blas

# The relative residual to reach from a random vector. That hides a bad direction only if the vector
# has less than this share of it, for which the chance is about √n times this.
_PROBE_RESIDUAL = 1e-10
# Scaled by its diagonal, the mass matrix of a usual element has a condition below 50 on any mesh.
# The residual then falls at least at this rate, after a start that may be this much slower.
_RATE, _SLOW_START = 0.76, 10
# A diagonal that outweighs its row by this share keeps every eigenvalue far from rounding.
_DOMINANCE = 1e-8


@serial_blas()
def is_clearly_definite(M: Matrix) -> bool:
    """True only if the symmetric M is positive definite and well conditioned, once scaled.

    While conjugate gradients meet positive curvature only, their residual keeps all its share of
    any eigenvalue that is not positive. So there is none if a random residual vanishes.
    """
    if not np.all(M.diagonal() > 0):
        return False
    if np.all(abs(M).sum(axis=1) < (2 - _DOMINANCE) * M.diagonal()):  # as after an implicit step
        return True
    scale = M.diagonal() ** -0.5
    residual: Array = np.random.default_rng(0).standard_normal(len(scale))
    residual /= np.linalg.norm(residual)
    direction = residual.copy()
    square, allowed = 1.0, float(_SLOW_START)
    while square > _PROBE_RESIDUAL**2:
        image = scale * (M @ (scale * direction))
        curvature = direction @ image
        if not (curvature > 0 and square < allowed**2):
            return False
        residual -= square / curvature * image
        before, square = square, float(residual @ residual)
        allowed *= _RATE
        direction = residual + square / before * direction
    return True
