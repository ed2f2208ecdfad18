"""Project a structure on given shapes."""

import numpy as np
import scipy.linalg as la

from lsmor.analysis.vibration.rigid import printed_precision, rigid_modes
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


def projected(
    system: SecondOrderSystem, V: Array, W: Array | None = None, feedthrough: Array | None = None
) -> SecondOrderSystem:
    """Wᵀ M V, Wᵀ damping V and Wᵀ K V. Without W it is V, and what is symmetric stays so."""
    left = V if W is None else W
    matrices = system.M, system.damping, system.K
    M, damping, K = (congruent(A, V) if W is None else W.T @ (A @ V) for A in matrices)
    K = _without_false_stiffness(system, V, M, K) if W is None else K
    B, C, Cv = dense(system.Bf.T @ left), dense(system.Cp @ V), dense(system.Cv @ V)
    D = system.D if feedthrough is None else feedthrough
    return SecondOrderSystem(M, damping, K, B.T, C, D, Cv=Cv)


def _without_false_stiffness(system: SecondOrderSystem, V: Array, M: Array, K: Array) -> Array:
    """In a rigid shape the terms of Vᵀ K V cancel, and leave rounding that looks like a support."""
    if not (len(K) and is_symmetric(K) and is_symmetric(M)):
        return K
    terms = (V.T * np.abs(system.K.diagonal())) @ V
    try:
        # In the norm of these terms the lowest modes are found to the accuracy that K has.
        shares, shapes = la.eigh(K, terms)
        soft = np.abs(shares) <= EXPORT_ROUNDING
        squares, mix = la.eigh(np.diag(shares[soft]), shapes[:, soft].T @ M @ shapes[:, soft])
    except la.LinAlgError:
        return K
    masses = np.einsum("ij,ij->j", shapes[:, ~soft], M @ shapes[:, ~soft])
    following = np.min(np.abs(shares[~soft][masses > 0]) / masses[masses > 0], initial=np.inf)
    rigid = rigid_modes(squares, (mix**2).sum(axis=0), printed_precision(system.K), following)
    if not rigid.any():
        return K
    if rigid.sum() == len(K):
        return 0 * K
    R = shapes[:, soft] @ mix[:, rigid]
    # Only rows that have stiffness to lose are touched, and the rigid shapes stay as they are.
    weighted = np.abs(K.diagonal())[:, None] * R
    return congruent(K, np.eye(len(K)) - R @ la.pinvh(R.T @ weighted) @ weighted.T)


def first_order_bases(
    V: Array, W: Array | None = None, weights: Array | None = None
) -> tuple[Array, Array]:
    """The bases of positions and velocities together, for which Wᵀ E V is the reduced E.

    Where the unknowns have very different units, the ``weights`` of the rows must even them out.
    """
    left = V if W is None else W
    rows = 1.0 if weights is None else weights[:, None]
    scaled = rows * V
    sizes = la.norm(scaled, axis=0)
    scaled /= sizes
    dual = rows * (scaled @ la.pinvh(scaled.T @ scaled)) / sizes
    return la.block_diag(V, V), la.block_diag(dual, left)
