"""The response of a large structure at one point, without a complex factorisation."""

import numpy as np

from lsmor.linalg.matrices import Array, dense, times
from lsmor.solvers.factor import Factor
from lsmor.systems.second_order import SecondOrderSystem

# The iteration ends once a step is this share of the first, and is given up after so many steps.
_SETTLED, _MOST_STEPS = 0.1, 4


def response_by_iteration(
    system: SecondOrderSystem, shapes: Array, factor: Factor, point: complex
) -> Array | None:
    """A two-level iteration on the caller's own matrices. None if it does not converge.

    The ``shapes`` hold the modes that resonate. For all others a ``factor`` of K + σM is near the
    inverse. The first step is about the error of the projection, and later ones refine that.
    """
    terms = list(zip((1, point, point**2), (system.K, system.damping, system.M), strict=True))
    load, sensors = dense(system.Bf), system.Cp + point * system.Cv

    def residual(X: Array) -> Array:
        return np.asarray(
            load - sum(weight * (M @ X.view(float)).view(complex) for weight, M in terms)
        )

    coarse = sum(weight * (shapes.T @ (M @ shapes)) for weight, M in terms)
    try:
        X = times(shapes, np.linalg.solve(coarse, shapes.T @ load + 0j))
    except np.linalg.LinAlgError:
        return None
    steps = []
    for _ in range(_MOST_STEPS):
        before, X = X, X + factor.solve(residual(X))
        X += times(shapes, np.linalg.solve(coarse, times(shapes.T, residual(X))))
        steps.append(np.linalg.norm(sensors @ (X - before)))
        if steps[-1] <= _SETTLED * steps[0]:
            return np.asarray(sensors @ X + system.D)
    return None
