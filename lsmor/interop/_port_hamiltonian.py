"""A passive reduced model in port-Hamiltonian form."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la

from lsmor.analysis.gramians.values import hankel_values
from lsmor.equations.riccati.doubling import storage_factor
from lsmor.linalg.matrices import Array, narrowed
from lsmor.projection.band import Band
from lsmor.projection.peaks import gains
from lsmor.reduction.result import Reduction
from lsmor.systems.system import System

# The storage function needs G + Gᴴ > 0, so D may be raised by these shares of the largest Hankel
# value. The first that serves is taken.
_MARGINS = (0.0, 1e-12, 1e-9, 1e-7)
# Making the losses semidefinite may change the response by this share of that value at most.
_LARGEST_CHANGE = 1e-6


def in_energy_coordinates(result: Reduction) -> Reduction | None:
    """The result in states whose energy is ½ xᵀx, or None if no storage function is found."""
    G = result.rom
    if G.E is not None or not G.order or not result.stable:
        return None
    gain = hankel_values(G, 1).max(initial=0)
    for margin in _MARGINS:
        with suppress(la.LinAlgError):
            D = G.D + margin * gain * np.eye(G.inputs)
            T = narrowed(storage_factor(G.A, G.B, G.C, D)).T
            inverse = la.solve_triangular(T, np.eye(G.order))
            rom = _dissipative(T @ G.A @ inverse, T @ G.B, G.C @ inverse, D)
            if (change := _distance(G, rom)) > _LARGEST_CHANGE * gain:
                continue
            bound, estimate = (
                None if error is None else error + change
                for error in (result.error_bound, result.error_estimate)
            )
            V = None if result.V is None else result.V @ inverse
            W = None if result.W is None else result.W @ T.T
            return replace(result, rom=rom, V=V, W=W, error_bound=bound, error_estimate=estimate)
    return None


def _distance(G: System, H: System) -> float:
    """The largest difference on a grid that resolves their poles, doubled for what lies between."""
    points = 1j * Band(0.0).grid(la.eigvals(G.A))
    return float(2 * gains(G.transfer(points) - H.transfer(points)).max())


def _dissipative(A: Array, B: Array, C: Array, D: Array) -> System:
    """Without the negative losses that rounding has left."""
    n = len(A)
    whole = np.block([[-A, -B], [C, D]])  # its symmetric part holds the losses
    # States and ports have different units, and each must keep its own digits.
    scale = np.sqrt(np.repeat([la.norm(A), la.norm(B) ** 2 / la.norm(A) + la.norm(D)], B.shape))
    values, axes = la.eigh((whole + whole.T) / 2 / scale / scale[:, None])
    axes *= scale[:, None]
    whole -= (axes * np.minimum(values, 0)) @ axes.T
    return System(-whole[:n, :n], -whole[:n, n:], whole[n:, :n], whole[n:, n:])


def port_hamiltonian_model(rom: System, **options: Any) -> Any:
    """pyMOR's model for a system in energy coordinates."""
    from pymor.models.iosys import PHLTIModel

    A, B, Ct, D = rom.A, rom.B, rom.C.T, rom.D
    J, R = (A - A.T) / 2, (-A - A.T) / 2
    G, P = (Ct + B) / 2, (Ct - B) / 2
    S, N = (D + D.T) / 2, (D.T - D) / 2
    return PHLTIModel.from_matrices(J, R, G, P, S, N).with_(**options)
