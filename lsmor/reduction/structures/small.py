"""A small structure in its own modal coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lsmor.linalg.matrices import EPS, Array
from lsmor.linalg.resolvent import modal_form
from lsmor.systems.second_order import SecondOrderSystem

# Frequencies are worked on in groups of this many complex entries, so that memory stays small.
_GROUP_ENTRIES = 2**21


@dataclass(frozen=True, eq=False)
class DirectInverse:
    """(s²M + sD + K)⁻¹ at several points. Where it is diagonal, each matrix is one row."""

    matrices: Array

    @property
    def T(self) -> "DirectInverse":
        return self if self._diagonal else DirectInverse(self.matrices.mT)

    @property
    def _diagonal(self) -> bool:
        return bool(self.matrices.shape[1] == 1)

    def __call__(self, X: Array) -> Array:
        return np.asarray(X * self.matrices if self._diagonal else X @ self.matrices.mT)


@dataclass(frozen=True, eq=False)
class ModalInverse:
    """The same as rightᵀ diag(weights) left, in n² operations a point where an inverse takes n³."""

    model: "SmallStructure"
    points: Array
    left: Array
    weights: Array
    right: Array

    @property
    def T(self) -> "ModalInverse":
        return ModalInverse(self.model.T, self.points, self.right, self.weights, self.left)

    def __call__(self, X: Array) -> Array:
        """One step of refinement squares the error of the modes."""
        model, s, Y = self.model, self.points, self._roughly(X)
        return Y + self._roughly(
            X - (s * s * model.mass + model.stiffness) * Y - s * model.apply_damping(Y)
        )

    def _roughly(self, X: Array) -> Array:
        return times_rows(self.right.T, times_rows(self.left, X) * self.weights)


Inverse = DirectInverse | ModalInverse


@dataclass(frozen=True, eq=False)
class SmallStructure:
    """diag(mass) q'' + damping q' + diag(stiffness) q = Σ sᵏ loads[k]ᵀ u, y = Σ sᵏ sensors[k] q.

    The coordinates are orthonormal in K + shift · M. Proportional ``damping`` is a vector too.
    Vectors of states are rows here, in stacks of shape (frequencies, ports, size).
    """

    shift: float
    mass: Array
    damping: Array
    stiffness: Array
    loads: Array
    sensors: Array

    @property
    def size(self) -> int:
        return len(self.mass)

    @cached_property
    def T(self) -> "SmallStructure":
        dual = replace(self, damping=self.damping.T, loads=self.sensors, sensors=self.loads)
        if self.damping.ndim > 1 and (modes := self._damped_modes):
            unit, values, left, right = modes
            vars(dual)["_damped_modes"] = unit, values, right, left
        return dual

    def damped(self, alpha: float) -> "SmallStructure":
        """With the damping αM added."""
        added = alpha * (self.mass if self.damping.ndim == 1 else np.diag(self.mass))
        return replace(self, damping=self.damping + added) if alpha else self

    @cached_property
    def poles(self) -> Array:
        m, d, k = self.mass, self.damping, self.stiffness
        if d.ndim == 1:
            larger = -(d + np.sqrt(d * d - 4 * m * k + 0j)) / 2
            return np.concatenate([larger / m, k / np.where(larger == 0, 1, larger)])
        unit, _, companion = self._companion
        values = self._damped_modes[1] if self._damped_modes else np.linalg.eigvals(companion)
        return np.asarray(unit * (1 + 1 / values[values != 0]))

    @cached_property
    def _companion(self) -> tuple[float, Array, Array]:
        """σ, Z(σ)⁻¹, and a matrix with the eigenvalues σ / (λ − σ), which suits tiny masses."""
        m, d, unit = self.mass, self.damping, float(self.mass.max() ** -0.5)
        inverse = np.linalg.inv(np.diag(self.stiffness + unit**2 * m) + unit * d)
        slopes = inverse @ np.hstack([np.diag(2 * unit**2 * m) + unit * d, np.diag(unit**2 * m)])
        return unit, inverse, np.vstack([-slopes, np.eye(self.size, 2 * self.size)])

    @cached_property
    def _damped_modes(self) -> tuple[float, Array, Array, Array] | None:
        """σ, the companion's eigenvalues, and ``left`` and ``right`` of a `ModalInverse`."""
        unit, inverse, companion = self._companion
        n = self.size
        # Half the digits will do, since `ModalInverse` refines once.
        modes = modal_form(np.eye(2 * n), companion, worst=1 / np.sqrt(EPS))
        if modes is None:
            return None
        values, right, left = modes
        return unit, values, left[:, :n] @ inverse, right[:n].T

    def apply_damping(self, X: Array) -> Array:
        return X * self.damping if self.damping.ndim == 1 else times_rows(self.damping, X)

    def inverse(self, s: Array) -> Inverse:
        """For points s of shape (frequencies, 1, 1)."""
        undamped = s * s * self.mass + self.stiffness
        if self.damping.ndim == 1:
            return DirectInverse(1 / (undamped + s * self.damping))
        if modes := self._damped_modes:
            unit, values, left, right = modes
            inverse = ModalInverse(self, s, left, 1 / (1 + (1 - s / unit) * values), right)
            probe = np.ones((len(s), 1, self.size))
            found = inverse._roughly(probe)
            if np.all(norms(inverse(probe) - found) <= np.sqrt(EPS) * norms(found)):
                return inverse
        Z = s * np.ascontiguousarray(self.damping)
        Z.reshape(len(Z), -1)[:, :: self.size + 1] += undamped[:, 0]
        return DirectInverse(np.linalg.inv(Z))

    def states(self, frequencies: Array) -> Array:
        def solve(part: slice) -> Array:
            s = 1j * frequencies[part, None, None]
            return self.inverse(s)(polynomial(self.loads, s))

        return np.concatenate([solve(part) for part in self.groups(len(frequencies))])

    def response(self, frequencies: Array) -> Array:
        """The transposed transfer function without feedthrough."""
        X = self.states(frequencies)
        return polynomial([times_rows(C, X) for C in self.sensors], 1j * frequencies[:, None, None])

    def groups(self, count: int, rows: int = 1) -> list[slice]:
        """Slices of ``count`` frequencies, each of which takes ``rows`` states for each port."""
        rows *= max(self.loads.shape[1], self.sensors.shape[1])
        if self.damping.ndim > 1:  # each frequency may need a full inverse
            rows += self.size
        entries = self.size * rows
        step = max(1, _GROUP_ENTRIES // entries)
        return [slice(start, start + step) for start in range(0, count, step)]

    def restricted(self, Y: Array) -> tuple["SmallStructure", Array]:
        """The Galerkin projection on orthonormal columns, and its own modes among them."""
        mass, U = modal_masses((Y.T * self.mass) @ Y)
        Y = Y @ U
        stiffness = self.stiffness @ Y**2
        damping = self.damping @ Y**2 if self.damping.ndim == 1 else Y.T @ self.damping @ Y
        return SmallStructure(
            self.shift, mass, damping, stiffness, self.loads @ Y, self.sensors @ Y
        ), Y

    def system(self, feedthrough: Array, symmetric: bool) -> SecondOrderSystem:
        """The same with unit masses, whose coordinates are √mass times these."""
        scale = self.mass**-0.5
        D = np.diag(self.damping) if self.damping.ndim == 1 else self.damping
        D = np.outer(scale, scale) * D
        C, *Cv = self.sensors * scale
        return SecondOrderSystem(
            np.eye(self.size),
            (D + D.T) / 2 if symmetric else D,
            np.diag(self.stiffness / self.mass),
            (self.loads[0] * scale).T,
            C,
            feedthrough,
            Cv=Cv[0] if Cv else None,
        )


def modal_masses(M: Array) -> tuple[Array, Array]:
    """Eigenvalues, the largest first, and vectors. A massless mode gets the mass of rounding."""
    values, U = np.linalg.eigh(M)
    return np.maximum(values[::-1], EPS * (values[-1] if values[-1] > 0 else EPS)), U[:, ::-1]


def times_rows(A: Array, X: Array) -> Array:
    """A applied to each row of a stack, in one product."""
    return np.asarray(X.reshape(-1, X.shape[-1]) @ A.T).reshape(*X.shape[:-1], len(A))


def polynomial(coefficients: Array | list[Array], s: Array) -> Array:
    return np.asarray(sum(s**k * term for k, term in enumerate(coefficients)))


def norms(X: Array) -> Array:
    """The Frobenius norm of each matrix in a stack."""
    return np.asarray(np.sqrt(np.vecdot(X, X).real.sum(axis=-1)))
