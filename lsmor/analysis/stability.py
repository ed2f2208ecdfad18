"""Poles and stability of small systems, and estimates of the slow poles of large ones."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, dense, power_of_two
from lsmor.linalg.partition import WHOLE, Partition
from lsmor.linalg.triangular import graded_order
from lsmor.pencils.projection import Basis, rational_arnoldi, shift_invert
from lsmor.policy import AUTO, Policy
from lsmor.projection.band import Band
from lsmor.realization.fast_states import frequency_scale
from lsmor.realization.realize import Realization, realize_if_regular
from lsmor.realization.time_scales import separate
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System

# The steps of Arnoldi's process. The poles only set a scale, so a few rough ones are enough.
_ESTIMATED_POLES = 20
# Time constants below this share of the longest are rounding.
_RESOLVED = 1e-14
# The shift avoids an integrator by this share of the fastest pole, about the root of ε.
_OFF_ORIGIN = 1e-8


def poles(system: System) -> Array:
    """The finite poles, by a dense eigenvalue solver."""
    if isinstance(system, SecondOrderSystem) and system.order and abs(system.M).max():
        values = _eigenvalues(*_with_unit_mass(system))
    else:
        values = _eigenvalues(dense(system.A), None if system.E is None else dense(system.E))
    return np.asarray(values[np.isfinite(values)])


def _with_unit_mass(system: SecondOrderSystem) -> tuple[Array, Array]:
    """A and E with blocks of like size. QZ does not scale, and would take a tiny mass for none."""
    mass = power_of_two(abs(system.M).max())
    M, damping, K = (dense(X) / mass for X in (system.M, system.damping, system.K))
    rate = power_of_two(np.sqrt(np.abs(K).max()) or 1.0)
    A = np.block([[0 * K, rate * np.eye(len(K))], [-K / rate, -damping]])
    return A, la.block_diag(np.eye(len(K)), M)


def _eigenvalues(A: Array, E: Array | None) -> Array:
    order = np.ix_(*[graded_order(A, E)] * 2)
    return np.asarray(la.eigvals(A[order], None if E is None else E[order]))


def is_stable(system: System) -> bool:
    values = poles(system)
    return bool(np.all(np.abs(values) < 1 if system.discrete else values.real < 0))


def slow_poles(system: System, policy: Policy = AUTO) -> Array:
    """Poles as values of s, to choose times and frequencies by.

    A small model gives all of them, and a large one estimates of the slowest that its inputs reach.
    """
    if not system.order:
        return np.zeros(0)
    if parts := separate(system, policy):
        system = parts.slow
    model, _ = realize_if_regular(system, policy, improper=True)
    if not model.pencil.prefers_dense:
        return slowest_reached(model)
    values = _eigenvalues(*model.pencil.dense())
    return Band(system.dt).continuous(values[np.isfinite(values)])


def slowest_reached(model: Realization) -> Array:
    """Estimates of the slowest poles that the inputs reach, by Arnoldi's process at zero."""
    pencil, origin = model.pencil, float(model.system.discrete)
    block = dense(model.B @ np.random.default_rng(0).uniform(0.5, 1, (model.B.shape[1], 1)))
    try:
        start = pencil.factor(origin).solve(block)
    except SingularError:  # an integrator
        origin += _OFF_ORIGIN * frequency_scale(model.system)
        start = pencil.factor(origin).solve(block)
    # The inverse is projected, for beside its large eigenvalues the fast poles do no harm.
    inverse = shift_invert(pencil, origin)
    times = la.eigvals(arnoldi(inverse, start, _ESTIMATED_POLES, pencil.partition)[1])
    times = times[np.abs(times) > _RESOLVED * np.abs(times).max(initial=0)]
    values = Band(model.system.dt).continuous(origin - 1 / times)
    # A projection invents unstable poles, but hardly ever the slowest one.
    return np.asarray(values[(values.real < 0) | (abs(values) == abs(values).min(initial=np.inf))])


def arnoldi(
    operator: Callable[[Array], Array], start: Array, steps: int, rows: Partition = WHOLE
) -> tuple[Array, Array]:
    """V and Vᵀ operator(V) for the Krylov space of one column. It is narrower if invariant."""
    images = [start[:, :0]]

    def recorded(X: Array) -> Array:
        images.append(operator(X))
        return images[-1]

    basis = Basis(start[:, :0], rows=rows)
    list(rational_arnoldi(basis, start, [recorded] * steps))
    V = basis.V[:, :steps]
    return V, rows.sum(V.T @ np.hstack(images))
