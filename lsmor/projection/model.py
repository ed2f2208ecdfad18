"""A model as the projection engine sees it: G(s, p) = C(p) (Σ θᵢ(s, p) Zᵢ)⁻¹ B(p) + D(p)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from lsmor.errors import SingularError
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array, Matrix, dense
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import rounding_in
from lsmor.solvers.factor import Factor
from lsmor.systems.affine import weighted_sum
from lsmor.systems.ranges import Values

# Of the error at a point, singular values down to this share of the largest get a basis vector.
_DIRECTION_SHARE = 0.03
# A point is a pole if rounding the matrices may change the response there by this share.
ALL_ROUNDING = 0.1


class Model(Protocol):
    """The terms of Z, B and Cᵀ. Only products and solves reach those of Z."""

    @property
    def pencil(self) -> Pencil: ...

    @property
    def B(self) -> Sequence[Matrix]: ...

    @property
    def Ct(self) -> Sequence[Matrix]: ...

    def apply(self, X: Array, trans: bool = False) -> list[Array]:
        """Zᵢ X for each term, or Zᵢᵀ X."""

    def forms(self, left: Columns, X: Array, trans: bool = False) -> Array:
        """leftᵀ times each of those products, stacked."""

    def factor(self, point: complex, weights: Array) -> Factor:
        """Factor Σ weightsᵢ Zᵢ, which is Z at this point."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The weights of all terms at one value of the parameters, and the feedthrough there.

    Those of Z are θ(s) = ``constant`` + s ``slope``, plus ``nonlinear(s)`` if there is one.
    """

    constant: Array
    slope: Array
    D: Array
    B: Array = field(default_factory=lambda: np.ones(1))
    C: Array = field(default_factory=lambda: np.ones(1))
    values: Values = field(default_factory=dict)
    nonlinear: Callable[[Array], Array] | None = None

    def weights(self, points: Array) -> Array:
        """θ, with a row for each point."""
        linear = self.constant + points[:, None] * self.slope
        return np.asarray(linear + self.nonlinear(points) if self.nonlinear else linear)


class PencilModel:
    """C (sE − A)⁻¹ B + D, with the terms A and E and a single ``sample``."""

    def __init__(self, pencil: Pencil, B: Matrix, C: Matrix, D: Array) -> None:
        self.pencil, self.B, self.Ct = pencil, [B], [C.T]
        self.sample = Sample(np.array([-1.0, 0.0]), np.array([0.0, 1.0]), D)

    def apply(self, X: Array, trans: bool = False) -> list[Array]:
        return [self.pencil.apply_A(X, trans), self.pencil.apply_E(X, trans)]

    def forms(self, left: Columns, X: Array, trans: bool = False) -> Array:
        images = np.hstack(self.apply(X, trans))
        both = np.vstack([self.pencil.partition.inner(panel, images) for panel in left.panels()])
        return np.array(np.hsplit(both, 2))

    def factor(self, point: complex, weights: Array) -> Factor:
        return self.pencil.factor(point)


class Probe(NamedTuple):
    """A point at which to solve, and what a small model has ``predicted`` there, without D.

    It holds numbers alone, so that it can go to a worker.
    """

    point: complex
    weights: Array
    B: Array
    C: Array
    predicted: Array
    most_directions: int
    with_duals: bool


class Solution(NamedTuple):
    """The model's ``value`` without D, and the ``error`` of the prediction.

    The ``vectors`` remove most of that error when they join the basis. ``states`` are those of
    the narrower side. ``rounding`` is the share by which the last digits of the terms may change
    the solution, which is near one on a pole.
    """

    point: complex
    value: Array
    error: float
    vectors: Array
    states: Array
    rounding: float
    factor: Factor | None

    @property
    def is_on_pole(self) -> bool:
        """A solver may miss a pivot that is zero but for rounding."""
        return self.rounding > ALL_ROUNDING


def solve(model: Model, probe: Probe, keep_factor: bool = False) -> Solution | None:
    """None if Z is singular. With dual states in its basis, a projection also matches slopes."""
    B, Ct = weighted_sum(probe.B, model.B), weighted_sum(probe.C, model.Ct)
    trans = probe.with_duals and Ct.shape[1] < B.shape[1]
    narrow, wide = (dense(Ct), B) if trans else (dense(B), Ct)
    try:
        factor = model.factor(probe.point, probe.weights)
        X = factor.solve(narrow, trans)
        value = dense(wide.T @ X)
        error = value - (probe.predicted.T if trans else probe.predicted)
        error = np.nan_to_num(error if np.iscomplexobj(X) else error.real, posinf=0, neginf=0)
        U, sizes, Vh = np.linalg.svd(error, full_matrices=False)
        count = min(int(np.sum(sizes >= _DIRECTION_SHARE * sizes[0])), probe.most_directions)
        vectors, rounding = X @ Vh[:count].conj().T, 0.0
        if probe.with_duals:
            Y = factor.solve(dense(wide @ U[:, :count].conj()), not trans)
            rows = model.pencil.partition
            terms = rows.sum(np.abs(narrow @ Vh[0].conj()) @ np.abs(Y[:, 0]))
            change = rounding_in(lambda P: model.apply(P, trans), vectors[:, 0], Y[:, 0], rows)
            vectors = np.hstack([vectors, Y])
            rounding = float(np.abs(probe.weights) @ change / terms) if terms else 0.0
    except SingularError:
        return None
    value, kept = value.T if trans else value, factor if keep_factor else None
    return Solution(probe.point, value, float(sizes[0]), vectors, X, rounding, kept)
