"""What the methods for structures share in making their results."""

from typing import Any

import numpy as np
import scipy.linalg as la

from lsmor.analysis.stability import is_stable
from lsmor.analysis.vibration.pair import Pair
from lsmor.errors import InputError
from lsmor.linalg.checks import as_count
from lsmor.linalg.matrices import EPS, Array, is_symmetric
from lsmor.reduction.result import Reduction
from lsmor.reduction.structures.bases import first_order_bases
from lsmor.stats import Stats
from lsmor.systems.second_order import SecondOrderSystem


def degrees_for(order: int) -> int:
    if as_count(order, "order") < 2:
        raise InputError(
            f"The order counts states, two for each degree of freedom, so it cannot be {order}."
        )
    return int(order) // 2


def decays(rom: SecondOrderSystem, system: SecondOrderSystem, V: Array) -> bool:
    """Whether a projection on V is stable. A rigid or undamped mode is not, however it rounds."""
    M, D, K = rom.M, rom.damping, rom.K
    if not rom.order:
        return True
    if all(map(is_symmetric, (M, D, K))):
        # In a rigid shape the terms of Vᵀ K V cancel, so its rounding shows only in the full K.
        rounding = np.diag(EPS * np.einsum("i,ij,ij->j", np.abs(system.K.diagonal()), V, V))
        mass, damping, softer, stiffer = map(_eigenvalue_signs, (M, D, K - rounding, K + rounding))
        if np.any(softer * stiffer <= 0) or (mass.min() > 0 > softer.min()):
            return False
        if min(mass.min(), damping.min(), softer.min()) > 0:
            return True
    return bool((D + D.T).any()) and is_stable(rom)


def _eigenvalue_signs(A: Array) -> Array:
    """Those of a symmetric A, with zero for one that is rounding in the units of its diagonal."""
    diagonal = np.abs(A.diagonal())
    scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
    values = la.eigvalsh(scale[:, None] * A * scale)
    return np.asarray(np.sign(values) * (np.abs(values) > len(A) * EPS))


def structure_result(
    system: SecondOrderSystem,
    rom: SecondOrderSystem,
    V: Array,
    pair: Pair,
    *,
    notes: tuple[str, ...],
    stable: bool = True,
    stats: Stats | None = None,
    **fields: Any,
) -> Reduction:
    """The result of a Galerkin projection on V."""
    pair.release()
    if pair.noise > 8 * EPS:  # more than `is_symmetric` allows an assembly
        notes += (
            f"M or K is unsymmetric by {pair.noise:.0e}. That was taken for rounding, and every "
            "claim is about their symmetric parts.",
        )
    energies = pair.stiffnesses + pair.typical * pair.masses
    right, left = first_order_bases(
        V, weights=np.sqrt(np.abs(energies)) if pair.algebraic else None
    )
    return Reduction(
        rom=rom,
        full_order=system.order,
        stable=stable and decays(rom, system, V),
        V=right,
        W=left,
        notes=notes,
        stats=pair.work.summary() | (stats or Stats()),
        **fields,
    )
