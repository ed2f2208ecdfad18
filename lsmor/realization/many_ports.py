"""A small model of a large one with very many inputs, at the cost of its few outputs.

ADI for the observability Gramian expands C (sE − A)⁻¹ in the orthonormal rational functions of
its shifts, with the columns of the factor Y as coefficients. These functions are L (sI − S)⁻¹ for
a stable S that depends on the shifts alone, so that with the residual factor R

    C (sE − A)⁻¹ B = L (sI − S)⁻¹ Yᵀ B + (an all-pass function) · Rᵀ (sE − A)⁻¹ B.

B is only ever multiplied by. With very many outputs everything is transposed.
"""

from collections.abc import Iterable

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.equations.lyapunov.adi import Adi
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array, Matrix, dense
from lsmor.linalg.memory import free_bytes, gib, shortage
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.cayley import CayleyPencil
from lsmor.pencils.pencil import Pencil
from lsmor.systems.system import System

# The squared residual: the small model is then right to about eleven digits.
_LEVEL = 1e-24
# The error is sampled at zero and at about this many of the shifts, at a factorisation each.
_SAMPLES = 16
# The peak of the error may lie between the samples.
_CAUTION = 10


def is_wide(channels: int, others: int) -> bool:
    """Whether one side of a model has too many channels to be solved for."""
    return channels >= max(gates.WIDE_PORTS, gates.WIDE_RATIO * others)


class NarrowSideModel:
    """The small ``system`` for (pencil, B, C), and an estimate of its H∞ ``error``."""

    def __init__(self, pencil: Pencil, B: Matrix, C: Matrix, dt: float) -> None:
        # Whether the solves for the narrow side are transposed ones.
        self._trans = trans = C.shape[0] < B.shape[1]
        narrow, self._wide = (dense(C.T), B) if trans else (dense(B), C.T)
        self._base, self._pencil = pencil, CayleyPencil(pencil) if dt else pencil
        primal, dual = (None, narrow) if trans else (narrow, None)
        adi = Adi(pencil, primal, dual, bool(dt))
        adi.advance(_LEVEL)
        self._shifts, self._Y = adi.schedule.taken, adi.Y if trans else adi.Z
        active = np.eye(narrow.shape[1])[narrow.any(axis=0)]
        self._width = len(active)
        _require_room(self._Y, self._wide.shape[1])

        S, gain = orthonormal_functions(self._shifts)
        S = np.kron(S, np.eye(self._width))
        L = np.kron(gain, active.T) / np.sqrt(2 if dt else 1)
        ports = np.vstack([(self._wide.T @ panel).T for panel in self._Y.panels()])
        identity = np.eye(len(S))
        A, E = ((identity + S) / 2, (identity - S) / 2) if dt else (S, None)
        self._small = System(A, ports, L, None, E, dt)
        self.system = self._small if trans else self._small.T
        with serial_blas():
            self.error = self._peak(narrow - self._pencil.apply_E(self._Y @ L.T, trans))

    def lift(self, V: Array, W: Array) -> tuple[Array, Array]:
        """Bases for the large model. One follows from Y, and the other as in balancing."""
        small = W if self._trans else V
        known = self._Y @ small
        if self._small.E is not None:
            small = self._small.E.T @ small
        with serial_blas():
            other = self._covariance_times(small)
        self._base.release()
        other = other @ np.linalg.pinv(
            known.T @ self._base.apply_E(other, not self._trans), rcond=0
        )
        return (other, known) if self._trans else (known, other)

    def _covariance_times(self, M: Array) -> Array:
        """X M, where A X + E X Sᵀ + B Bᵀ Y = 0 is solved from its last columns to its first."""
        pencil, trans, width = self._pencil, not self._trans, self._width
        columns, rows, later = Columns(pencil.n), [], np.zeros((pencil.n, width))
        stop = len(M)
        for shift in reversed(self._shifts):
            block, gain = _section(shift)
            own = slice(stop - len(gain) * width, stop)
            R = self._wide @ self._small.B[own].T - np.kron(gain, pencil.apply_E(later, trans))
            if shift.imag:
                mode = np.array([[shift], [block[1, 0]]])
                X = pencil.factor(shift).solve(R @ np.kron(mode, np.eye(width)), trans)
                unmix = np.linalg.inv(np.hstack([mode.real, mode.imag]))
                X = np.hstack([X.real, X.imag]) @ np.kron(unmix, np.eye(width))
            else:
                X = pencil.factor(shift).solve(R, trans)
            later += gain[0] * X[:, :width]
            columns.append(X)
            rows.append(M[own])
            stop = own.start
        return columns @ np.vstack(rows)

    def _peak(self, residual: Array) -> float:
        """‖Rᵀ (sE − A)⁻¹ B‖∞, from samples where the shifts suggest that the poles are."""
        frequencies = np.unique([abs(shift.imag) or shift.real for shift in self._shifts])
        points = 1j * np.append(0, frequencies[:: len(frequencies) // _SAMPLES + 1])
        if self._small.discrete:
            points = np.array([*map(CayleyPencil.to_discrete, points)])
        responses = (self._base.factor(s).solve(residual, self._trans) for s in points)
        return _CAUTION * max(float(la.norm(self._wide.T @ X, 2)) for X in responses)


def _require_room(Y: Columns, channels: int) -> None:
    """To balance the small model takes four copies of its wide side, and twenty of its A."""
    need = 8 * Y.width * (4 * channels + Y.n + 20 * Y.width)
    if need > free_bytes():
        purpose = f"a model of order {Y.width:,} with {channels:,} channels on one side"
        raise shortage(purpose, f"it needs about {gib(need)}", "Try fewer channels.")


def orthonormal_functions(shifts: Iterable[complex]) -> tuple[Array, Array]:
    """S with the poles −shifts and their conjugates, and g with S + Sᵀ + g gᵀ = 0.

    The entries of gᵀ (sI − S)⁻¹ are orthonormal in H2.
    """
    blocks, gains = zip(*map(_section, shifts), strict=True)
    gain = np.concatenate(gains)
    links = np.outer(gain, gain) * (1 - la.block_diag(*map(np.ones_like, blocks)))
    return -la.block_diag(*blocks).T - np.triu(links), gain


def _section(shift: complex) -> tuple[Array, Array]:
    """T and g with Yᵀ A = T Yᵀ E − g Rᵀ, for the columns Y that one ADI step makes from R."""
    if not shift.imag:
        return np.array([[shift.real]]), np.sqrt([2 * shift.real])
    modulus = np.copysign(abs(shift), shift.imag)
    return np.array([[2 * shift.real, -modulus], [modulus, 0]]), np.sqrt([4 * shift.real, 0])
