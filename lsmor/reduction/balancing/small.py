"""Transformations of small dense systems without E."""

import numpy as np
import scipy.linalg as la

from lsmor.equations.lyapunov.dense import TriangularForm
from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array
from lsmor.phrases import option
from lsmor.systems.system import System

# The inverse of a matrix with a larger condition number would keep fewer than four digits.
_WORST_CONDITION = 1e12


def gramian_factors(G: System) -> tuple[Array, Array]:
    """Z and Y with P = Z Zᵀ and Q = Y Yᵀ, for a stable system."""
    form = TriangularForm(G.A, np.eye(G.order), G.discrete)
    return form.gramian_factor(G.B, False, G.discrete), form.gramian_factor(G.C.T, True, G.discrete)


def reachability_factor(A: Array, B: Array, discrete: bool) -> Array:
    return TriangularForm(A, np.eye(len(A)), discrete).gramian_factor(B, False, discrete)


def to_continuous(G: System) -> System:
    """G((1 + s)/(1 − s)) of a discrete G. Gramians and H∞ norms stay as they are."""
    try:
        return _bilinear(G, 1, 0.0) if G.discrete else G
    except la.LinAlgError:
        raise SingularError(
            "The model has a pole at z = −1, which the bilinear map of this method cannot take. "
            f"Use {option('method', 'bt')}, which keeps that pole."
        ) from None


def to_time_domain(G: System, dt: float) -> System:
    """Undo `to_continuous` for a system that had the sampling time ``dt``."""
    return _bilinear(G, -1, dt) if dt else G


def _bilinear(G: System, sign: int, dt: float) -> System:
    identity = np.eye(G.order)
    R = np.linalg.inv(identity + sign * G.A)
    A, D = R @ (G.A - sign * identity), G.D - sign * G.C @ R @ G.B
    return System(A, np.sqrt(2) * R @ G.B, np.sqrt(2) * G.C @ R, D, dt=dt)


def mirrored(G: System) -> System:
    """G(−s)."""
    return G.replace(A=-G.A, B=-G.B)


def inverse(G: System) -> System:
    """G⁻¹, for an invertible D."""
    D = np.linalg.inv(G.D)
    return System(G.A - G.B @ D @ G.C, G.B @ D, -D @ G.C, D, dt=G.dt)


def left_half_plane_part(G: System) -> System:
    """D and the poles in the left half plane, of a continuous system with none near the axis."""
    T, U, k = la.schur(G.A, sort="lhp")
    B, C = U.T @ G.B, G.C @ U[:, :k]
    if 0 < k < G.order:
        B = B[:k] + la.solve_sylvester(T[:k, :k], -T[k:, k:], T[:k, k:]) @ B[k:]
    return System(T[:k, :k], B[:k], C, G.D)


def whitened(G: Array, alpha: float, X: Array) -> Array:
    """(G Gᴴ + α² I)^(−1/2) X. For α = 0, what lies outside the range of G is left out."""
    U, values, _ = np.linalg.svd(G, full_matrices=False)
    inside, sizes = U.conj().T @ X, np.hypot(values, alpha)[:, None]
    outside = (X - U @ inside) / alpha if alpha and len(G) > len(values) else 0
    return np.asarray(U @ (inside / np.where(sizes, sizes, np.inf)) + outside)


def has_full_rank(D: Array) -> bool:
    values = la.svdvals(D)
    return bool(values[-1] > values[0] / _WORST_CONDITION)
