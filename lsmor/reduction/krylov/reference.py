"""A small stand-in for the full model, against which errors are cheap to estimate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsmor import gates
from lsmor.analysis.frequency.band import Band
from lsmor.analysis.frequency.resolvent import Resolvent
from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, dense
from lsmor.pencils.projection import Galerkin
from lsmor.realization.realize import Realization

# A few random combinations of the equations tell the size of a residual.
_SKETCH_ROWS = 16
# Each probe adds this many singular directions of its error, on either side.
_DIRECTIONS_PER_PROBE = 2


@dataclass(frozen=True, eq=False)
class Probe:
    """The model's states and its transfer function at a point, and the reference's error there."""

    point: complex
    states: Array
    value: Array
    surprise: float


class Reference:
    """The Galerkin projection of a model on the primal and dual solutions of every `probe`.

    If the model has more inputs than outputs, ``dual`` is true and this stands for its transpose.
    """

    def __init__(self, model: Realization) -> None:
        self._pencil, self._axis, self.centre = model.pencil, Band(model.system.dt), 1.0
        self.dual = dual = model.C.shape[0] < model.B.shape[1]
        self._B, self._C = (dense(model.C.T), model.B.T) if dual else (dense(model.B), model.C)
        self.D = model.D.T if dual else model.D
        n = model.pencil.n
        self._space = Galerkin(
            model.pencil, np.eye(n) if n <= gates.EXACT_REFERENCE_ORDER else None
        )
        self._sketch = np.random.default_rng(0).standard_normal((n, _SKETCH_ROWS))

    @property
    def order(self) -> int:
        return self._space.width

    @property
    def exact(self) -> bool:
        return self.order == len(self._space.V)

    def poles(self, rom: Resolvent | None = None) -> Array:
        """Its own, and those of a reduced model, as values of s."""
        others = np.zeros(0) if rom is None else _finite_poles(rom)
        return self._axis.continuous(np.append(_finite_poles(self._resolvent), others))

    def probe(self, point: complex, learn: bool = True) -> Probe:
        """Solve the full model at a point, or beside it if it is a pole, and learn from that."""
        try:
            X = self._pencil.factor(point).solve(self._B, self.dual)
        except SingularError:  # a singular pencil fails again
            point = point * 1.001 if self._axis.dt else point + 1e-3 * abs(point)
            X = self._pencil.factor(point).solve(self._B, self.dual)
        value = dense(self._C @ X)
        if self.exact or not learn:
            return Probe(point, X, value, 0.0)
        error = value - self.transfer(np.array([point]))[0]
        surprise, near, far = leading_directions(error, point, _DIRECTIONS_PER_PROBE)
        self._space.extend(np.hstack([X @ near, self.dual_states(point, far)]))
        vars(self).pop("_resolvent", None)
        return Probe(point, X, value, surprise)

    def dual_states(self, point: complex, directions: Array) -> Array:
        """The full model's solutions on the other side, for these directions of the outputs."""
        return self._pencil.factor(point).solve(self._C.T @ directions, not self.dual)

    def transfer(self, points: Array) -> Array:
        """The transfer function without D."""
        return self._resolvent.observe(dense(self._C @ self._space.V), points)

    def residuals(self, points: Array) -> Array:
        """A sketch of B − (sE − A) x(s) at each point, for the reference's state x."""
        sketch, products = self._sketch, (self._pencil.apply_A, self._pencil.apply_E)
        rows = np.vstack([apply(sketch, not self.dual).T @ self._space.V for apply in products])
        Ax, Ex = np.split(self._resolvent.observe(rows, points), 2, axis=1)
        return np.asarray(sketch.T @ self._B + Ax - points[:, None, None] * Ex)

    def recentre(self, frequency: float) -> None:
        self.centre = self._axis.real_point(frequency)
        vars(self).pop("_resolvent", None)

    @cached_property
    def _resolvent(self) -> Resolvent:
        space = self._space
        A, E = (space.A.T, space.E.T) if self.dual else (space.A, space.E)
        return Resolvent(A, E, space.V.T @ self._B, self.centre, lenient=True)


def _finite_poles(resolvent: Resolvent) -> Array:
    """The poles that can be told from a double one at infinity, which rounding moves by √ε."""
    return resolvent.poles(farthest=1e7 * abs(resolvent.centre))


def leading_directions(error: Array, point: complex, count: int) -> tuple[float, Array, Array]:
    """The norm of an error at a point, and the columns b and c that make cᵀ error b largest."""
    U, values, Vh = np.linalg.svd(error if point.imag else error.real, full_matrices=False)
    return float(values[0]), Vh[:count].conj().T, U[:, :count].conj()
