"""Rational Krylov projection that keeps mass, damping and stiffness.

The velocities of each moment vector lie in the span of the positions, so one basis serves both,
as in Vandendorpe and Van Dooren, "Model reduction of interconnected systems".
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la

from lsmor.analysis.vibration.fields import Fields
from lsmor.errors import InputError, warn
from lsmor.linalg.executors import check_executor
from lsmor.linalg.matrices import Array
from lsmor.linalg.orthonormal import DEFLATION
from lsmor.pencils.projection import extended
from lsmor.pencils.workers import Workers
from lsmor.phrases import option
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption
from lsmor.projection.band import Band
from lsmor.realization.realize import Realization
from lsmor.realization.scaling import rescaled
from lsmor.reduction.coupled.driver import reduce_coupled
from lsmor.reduction.krylov import arguments
from lsmor.reduction.krylov.integrators import starts_on_pole
from lsmor.reduction.krylov.interpolation import KrylovReduction, interpolate, with_stability
from lsmor.reduction.krylov.rigid_modes import RigidModes
from lsmor.reduction.krylov.subspaces import Subspaces
from lsmor.reduction.structures.bases import congruent, energy_units, projected
from lsmor.reduction.structures.result import decays
from lsmor.reduction.verification import Witness
from lsmor.systems.second_order import SecondOrderSystem


def second_order_krylov(
    system: SecondOrderSystem,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    points: Any = None,
    band: tuple[float, float] | None = None,
    solver: SolverOption = "auto",
    executor: Any = None,
    progress: ProgressOption = None,
) -> KrylovReduction:
    """Interpolate by a `SecondOrderSystem` with the matrices Vᵀ M V, Vᵀ damping V and Vᵀ K V.

    Matrices that are symmetric or definite stay so, and a passive structure stays passive. There is
    no error bound. For a symmetric structure on a band, `second_order_lanczos` has one.

    A coupled part, such as a structure on a fluid, with a finite band and no ``points`` gets a
    basis for each of its fields, which keeps it stable. That basis is compressed, so the result
    interpolates at no points.

    Parameters
    ----------
    system
        A structure, whose matrices need not be symmetric.
    order
        The number of states, two for each degree of freedom. An odd one is lowered with a warning.
    points
        As in `rational_krylov`, but finite.
    tol, rtol, band, solver, executor, progress
        As in `rational_krylov`, which also gives the warnings and the limits of the estimate.

    Returns
    -------
    KrylovReduction
        Its V and W are block diagonal, with q ≈ V qᵣ in the first block.

    Raises
    ------
    InputError
        If the model is no `SecondOrderSystem`.
    SingularError
        If a given point is a pole.

    Examples
    --------
    >>> K = 2 * np.eye(9) - np.eye(9, k=1) - np.eye(9, k=-1)
    >>> chain = SecondOrderSystem(np.eye(9), 0.1 * K, K, np.eye(9, 1), np.ones(9))
    >>> rom = second_order_krylov(chain, points=[0, 1j]).rom
    >>> rom.degrees_of_freedom, np.allclose(rom.transfer(1j), chain.transfer(1j))
    (3, True)
    """
    policy = Policy.of(solver)
    if not isinstance(system, SecondOrderSystem):
        raise InputError(
            "Reduction to second-order form needs a SecondOrderSystem, with mass and stiffness, "
            f"not {type(system).__name__}. For a first-order model use "
            f"{option('method', 'krylov')}."
        )
    witness = Witness(system, policy)
    wanted = arguments.as_conditions(system, points)
    if any(np.isinf(condition.point) for condition in wanted):
        raise InputError("Second-order interpolation takes finite points only. Use a large one.")
    target, within = arguments.as_search(system, wanted, order, tol, rtol, band)
    check_executor(executor)
    if not system.order:
        return KrylovReduction(rom=system, method="second_order", full_order=0, stable=True)
    if target and within and np.isfinite(within.high) and not wanted:
        fields = Fields.of(system)
        if fields:
            return reduce_coupled(system, fields, target, within, witness, progress)
    build = partial(_in_energy_units, system, policy)
    n = system.degrees_of_freedom
    workers, free = Workers(build(), build, executor), None
    if target and starts_on_pole(workers.model, wanted, within):
        free = RigidModes.of(system, within or Band(0.0), policy)
        if free and target.order is not None and target.order // 2 <= free.shapes.shape[1]:
            free = None  # they would leave no state to the elastic modes
    units = energy_units(system)[0][:, None]
    start = _SharedBasis.of(np.linalg.qr(free.shapes / units).Q if free else np.zeros((n, 0)))
    result = interpolate(workers, start, wanted, target, free.band if free else within, progress)
    assert result.V is not None
    basis = result.V[:n, : result.rom.order // 2]
    if free:
        basis = basis @ free.rotation(congruent(system.K, units * basis))
    V = units * basis
    rom = projected(system, V)
    if free:
        note = (
            "The reduced model is not stable, since the rigid modes are kept exactly. Their gain "
            f"has no limit, so {free.start}."
        )
        warn(note)
        rom = free.exact_in(rom)
        result = with_stability(result, not free.has_growing_pole(rom))
        result = replace(result, stable=False, notes=(note, *result.notes))
    else:
        result = with_stability(result, decays(rom, system, V))
    result = replace(
        result,
        rom=rom,
        method="second_order",
        V=la.block_diag(V, V),
        W=la.block_diag(basis / units, V),
    )
    return witness.checked(result)


@dataclass(frozen=True, eq=False)
class _SharedBasis(Subspaces):
    """One basis for positions and velocities, in a one-sided projection."""

    @classmethod
    def of(cls, V: Array) -> "_SharedBasis":
        return cls((V, V), None)

    def spanning(self, X: Array | None, Y: Array | None) -> "_SharedBasis":
        """Take the positions from states X, and the balance of forces from dual states Y."""
        V = self.right[0]
        for vectors, half in ((X, 0), (Y, 1)):
            if vectors is not None:
                part = np.split(vectors, 2)[half]
                present = la.norm(part, axis=0) > DEFLATION * la.norm(vectors, axis=0)
                V = extended(V, part[:, present])
        return self.of(V)

    def normalized_bases(self, model: Realization) -> tuple[Array, Array, bool]:
        return *self.bases(), False


def _in_energy_units(system: SecondOrderSystem, policy: Policy) -> Realization:
    """The first-order form, scaled so that positions and velocities can still share a basis."""
    units, frequency = energy_units(system)
    rows, columns = (np.append(first, frequency * units) for first in (1 / units, units))
    return Realization.plain(rescaled(system, rows, columns).system, policy)
