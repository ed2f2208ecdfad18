"""What the methods for structures ask of their arguments."""

from typing import Any

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.errors import InputError
from lsmor.linalg.matrices import EXPORT_ROUNDING, Matrix
from lsmor.phrases import band_option, worded
from lsmor.projection.band import Band
from lsmor.realization.ties import warn_of_ties
from lsmor.systems.second_order import SecondOrderSystem

# A scaled mass matrix is well conditioned, so this many Lanczos steps reach its lowest eigenvalue.
_MASS_STEPS = 30
# Rounded entries add up along a row, and leave a scaled singular mass this far below zero.
_INDEFINITE = -1000 * EXPORT_ROUNDING


def as_structure(value: Any, what: str) -> SecondOrderSystem:
    if not isinstance(value, SecondOrderSystem):
        raise InputError(
            f"{what} needs a SecondOrderSystem, with mass and stiffness, not "
            f"{type(value).__name__}. "
            + worded(
                "Build one with lsmor.SecondOrderSystem(M, damping, K, B, C).",
                "Give a file with M and K.",
            )
        )
    if not value.order or not abs(value.M).max():
        raise InputError("The mass M is zero, so the structure has no modes.")
    warn_of_ties(value)
    return value


def as_finite_band(band: Any) -> Band:
    found = Band.of(band)
    if np.isinf(found.high):
        raise InputError(f"Give {band_option()} in rad/s, with a finite upper end.")
    return found


def require_semidefinite(M: Matrix) -> None:
    masses, advice = M.diagonal(), "Check its signs, and that both triangles are filled once."
    wrong = (masses < 0) | ((masses == 0) & (np.diff(M.indptr) > 0))
    if wrong.any():
        row = wrong.argmax()
        raise InputError(
            f"The mass M is indefinite: row {row} has {masses[row]:g} on the diagonal. {advice}"
        )
    if M.nnz > np.count_nonzero(masses) and _lowest_eigenvalue(M) < _INDEFINITE:
        raise InputError(
            f"The mass M is indefinite: some motion has a negative kinetic energy. {advice}"
        )


def _lowest_eigenvalue(M: Matrix) -> float:
    """That of M with a unit diagonal; for a large M, a Ritz value just above it."""
    n, masses = M.shape[0], M.diagonal()
    scale = np.where(masses > 0, masses, 1) ** -0.5
    if n <= gates.DENSE_ORDER:
        return float(la.eigvalsh(scale[:, None] * M.toarray() * scale)[0])
    q, previous = np.random.default_rng(0).standard_normal(n), np.zeros(n)
    diagonal, beside = list[float](), [float(la.norm(q))]
    while len(diagonal) < _MASS_STEPS and beside[-1] > EXPORT_ROUNDING:
        q = q / beside[-1]
        image = scale * (M @ (scale * q))
        diagonal.append(q @ image)
        q, previous = image - diagonal[-1] * q - beside[-1] * previous, q
        beside.append(float(la.norm(q)))
    return float(la.eigvalsh_tridiagonal(diagonal, beside[1:-1])[0])
