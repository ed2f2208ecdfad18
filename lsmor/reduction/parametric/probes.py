"""Random columns Z with ‖Zᵀr‖² ≈ rᵀX⁻¹r, so that no residual r takes a solve with X."""

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.projection.surrogate import SKETCH_ROWS
from lsmor.reduction.parametric.coercivity import Form

# Shifts that lie this factor apart add a ripple of no more than that.
_SHIFT_RATIO = 100


def inverse_probes(X: Form) -> Array:
    """For a definite X with the diagonal D, by a few shifted solves and without a square root.

    X⁻¹ is the integral of σ (X + σD)⁻¹ D (X + σD)⁻¹ over log σ, and each node gets its own noise.
    """
    pencil, rng = X.pencil, np.random.default_rng(0)
    count = 1 + int(np.ceil(np.log(1 / X.least_share()) / np.log(_SHIFT_RATIO) - 0.5))
    shifts = (1 / _SHIFT_RATIO ** np.arange(max(count, 1), dtype=float)).tolist()
    Z = np.zeros((pencil.n, SKETCH_ROWS))
    for k, shift in enumerate(shifts):
        for later in shifts[k + 1 : k + 2]:
            pencil.prefetch(later)
        # Uniform noise is the quickest to draw, and has a variance of 1/12.
        weights = np.sqrt(12 * np.log(_SHIFT_RATIO) / SKETCH_ROWS * shift * X.S.diagonal())
        Z += pencil.factor(shift).solve(weights[:, None] * (rng.random(Z.shape) - 0.5))
    pencil.release()
    return np.asfortranarray(Z)
