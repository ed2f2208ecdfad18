"""Project a structure on given shapes."""

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import EXPORT_ROUNDING, Array, Matrix, dense, is_symmetric, power_of_two
from lsmor.systems.second_order import SecondOrderSystem


def energy_units(system: SecondOrderSystem) -> tuple[Array, float]:
    """Factors that bring the diagonal of K + ω² M near one, and that frequency ω."""
    mass, stiffness = np.abs(system.M.diagonal()), np.abs(system.K.diagonal())
    both = (mass > 0) & (stiffness > 0)
    squares = stiffness[both] / mass[both] if both.any() else 1.0
    frequency = float(power_of_two(float(np.median(squares)) ** 0.5))
    sizes = stiffness + frequency * np.abs(system.damping.diagonal()) + frequency**2 * mass
    return power_of_two(np.where(sizes > 0, sizes, 1) ** -0.5), frequency


def congruent(A: Matrix, V: Array) -> Array:
    small = V.T @ (A @ V)
    return np.asarray((small + small.T) / 2 if is_symmetric(A, EXPORT_ROUNDING) else small)


def projected(system: SecondOrderSystem, V: Array, W: Array | None = None) -> SecondOrderSystem:
    """Wᵀ M V, Wᵀ damping V and Wᵀ K V. Without W it is V, and what is symmetric stays so."""
    left = V if W is None else W
    matrices = system.M, system.damping, system.K
    M, damping, K = (congruent(A, V) if W is None else W.T @ (A @ V) for A in matrices)
    B, C, Cv = dense(system.Bf.T @ left), dense(system.Cp @ V), dense(system.Cv @ V)
    return SecondOrderSystem(M, damping, K, B.T, C, system.D, Cv=Cv)


def first_order_bases(V: Array, W: Array | None = None) -> tuple[Array, Array]:
    """The bases of positions and velocities together, for which Wᵀ E V is the reduced E."""
    left = V if W is None else W
    scaled = V / la.norm(V, axis=0)
    dual = scaled @ la.pinvh(scaled.T @ scaled) / la.norm(V, axis=0)
    return la.block_diag(V, V), la.block_diag(dual, left)
