"""The observers of a small plant without E."""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.errors import InputError, UnstableError
from lsmor.linalg.matrices import Array, equilibrate
from lsmor.realization.invariant_subspaces import unstable_pole
from lsmor.systems.system import System

# C L counts as singular if it cancels to this share of its terms: the small plant that stands in
# for a large one is not accurate enough to invert it then.
_LEAST_SHARE = 1e-8


class Observer(NamedTuple):
    """The ``system`` from (y, u) to the estimate x̂. Its own state tends to ``tracked`` · x."""

    system: System
    tracked: Array


def full_observer(G: System, L: Array) -> Observer:
    """x̂' = A x̂ + B u + L (C x̂ + D u − y)."""
    A, identity = G.A + L @ G.C, np.eye(G.order)
    require_stable(A, "A + L C", G.discrete)
    return Observer(System(A, np.hstack([-L, G.B + L @ G.D]), identity, dt=G.dt), identity)


def minimal_observer(G: System, L: Array) -> Observer:
    """x̂ = N z + L (y − D u) and z' = T (A x̂ + B u), where [C; T] is the inverse of [L, N]."""
    terms = np.abs(G.C) @ np.abs(L)
    rows, columns = equilibrate(terms)
    if not la.svdvals(rows[:, None] * (G.C @ L) * columns).min() > _LEAST_SHARE:
        raise InputError(
            "A minimal-order observer needs an invertible C E⁻¹ L: the outputs must be "
            "independent, and L must be able to correct each of them at once."
        )
    L = la.solve((G.C @ L).T, L.T).T
    # Each output replaces one state. Pivoting picks them from C, scaled so that units do not count.
    weights = rows[:, None] * G.C * la.norm(L / rows, axis=1)
    measured, kept = np.split(la.qr(weights, mode="r", pivoting=True)[1], [G.outputs])
    N = np.eye(G.order)[:, kept]
    N[measured] = -la.solve(G.C[:, measured], G.C[:, kept])
    T = (np.eye(G.order) - L @ G.C)[kept]
    direct = np.hstack([L, -L @ G.D])
    A = T @ G.A @ N
    if (pole := unstable_pole(A, G.discrete)) is not None:
        raise UnstableError(
            f"The minimal-order observer has a pole near {pole:.4g}, which is not stable. Its "
            "poles are the zeros of (A, L, C). Try L = E P Cᵀ for the P of a Kalman filter.",
            pole,
        )
    B = T @ (G.A @ direct + np.hstack([np.zeros_like(L), G.B]))
    return Observer(System(A, B, N, direct, dt=G.dt), T)


def require_stable(A: Array, name: str, discrete: bool) -> None:
    if (pole := unstable_pole(A, discrete)) is not None:
        raise UnstableError(
            f"The gains do not stabilise the plant: {name} has a pole near {pole:.4g}. "
            "Gains for A − B K and A − L C need their signs changed.",
            pole,
        )
