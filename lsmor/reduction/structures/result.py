"""What the methods for structures share in making their results."""

import time
from typing import Any

import numpy as np
import scipy.linalg as la

from lsmor.analysis.stability import is_stable
from lsmor.analysis.vibration.checks import EXPORT_ROUNDING
from lsmor.analysis.vibration.pair import Pair
from lsmor.errors import InputError
from lsmor.linalg.checks import as_count
from lsmor.linalg.matrices import EPS, Array, Matrix, dense, is_symmetric, power_of_two
from lsmor.reduction.result import Reduction
from lsmor.stats import Stats
from lsmor.systems.names import named_like
from lsmor.systems.second_order import SecondOrderSystem


def degrees_for(order: int) -> int:
    if as_count(order, "order") < 2:
        raise InputError(
            f"The order counts states, two for each degree of freedom, so it cannot be {order}."
        )
    return int(order) // 2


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


def decays(rom: SecondOrderSystem, system: SecondOrderSystem, V: Array) -> bool:
    """Whether a projection on V is stable, as no rigid or undamped mode is, however it rounds."""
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
    started: float,
    **fields: Any,
) -> Reduction:
    """The result of a Galerkin projection on V."""
    pair.release()
    if pair.noise > 8 * EPS:
        fields["notes"] = (
            *fields.get("notes", ()),
            f"M or K is unsymmetric by {pair.noise:.0e}. That was taken for rounding, and every "
            "claim is about their symmetric parts.",
        )
    right, left = first_order_bases(V)
    stable = fields.pop("stable", True) and decays(rom, system, V)
    stats = pair.work.summary() | fields.pop("stats", {})
    return Reduction(
        rom=named_like(rom, system),
        full_order=system.order,
        stable=stable,
        V=right,
        W=left,
        stats=stats | Stats(seconds=time.perf_counter() - started),
        **fields,
    )
