"""Evaluate a transfer function."""

from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from lsmor import gates
from lsmor.errors import InputError
from lsmor.linalg.executors import check_executor
from lsmor.linalg.matrices import Array, dense, is_dense
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.workers import Workers
from lsmor.policy import AUTO, Policy
from lsmor.systems.algebra import StateSpace
from lsmor.systems.dense_response import dense_response


class _Model:
    """A system and its pencil, which a batched evaluation never needs to build."""

    def __init__(self, system: StateSpace, policy: Policy) -> None:
        self._system, self._policy = system, policy

    @cached_property
    def pencil(self) -> Pencil:
        return self._system._pencil(self._policy)

    def evaluate(self, points: Array) -> Array:
        A = self._system.A
        limit = gates.BATCHED_DENSE_ORDER if is_dense(A) else gates.BATCHED_SPARSE_ORDER
        if self._policy.linear in ("auto", "lapack") and A.shape[0] <= limit:
            with suppress(np.linalg.LinAlgError):  # the pencil will name the singular point
                return dense_response(self._system, points)
        return sweep(self.pencil, self._system, points)


def as_points(s: Any) -> Array:
    try:
        points = np.asarray(s, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"s must be a number or an array of numbers, not {s!r}.") from error
    if not np.isfinite(points).all():
        raise InputError("s must be finite.")
    return points


def transfer(system: StateSpace, s: Any, policy: Policy = AUTO, executor: Any = None) -> Array:
    points = as_points(s)
    check_executor(executor)
    if not (system.A.shape[0] and points.size):
        values = np.zeros((points.size, *system.D.shape), complex)
    elif executor is None:
        values = _Model(system, policy).evaluate(points.ravel())
    else:
        build = partial(_Model, system, policy)
        workers = Workers(build(), build, executor)
        parts = np.array_split(points.ravel(), min(workers.width, points.size))
        values = np.concatenate(list(workers.map(_Model.evaluate, parts)))
    return np.asarray(values + system.D).reshape(points.shape + system.D.shape)


def sweep(pencil: Pencil, system: StateSpace, points: Array) -> Array:
    """C (sE − A)⁻¹ B at each point, solving with B or Cᵀ, whichever is narrower."""
    trans = system.C.shape[0] < system.B.shape[1]
    narrow, wide = (dense(system.C.T), system.B.T) if trans else (dense(system.B), system.C)
    values = np.empty((len(points), wide.shape[0], narrow.shape[1]), complex)
    with serial_blas():
        for k, point in enumerate(points):
            factor = pencil.factor(point)
            if k + 1 < len(points):
                pencil.prefetch(points[k + 1])
            values[k] = wide @ factor.solve(narrow, trans)
    return values.transpose(0, 2, 1) if trans else values
