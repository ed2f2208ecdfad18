"""Run a large model on a basis that grows from the residuals of that one run."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.linalg.matrices import Array, dense
from lsmor.pencils.projection import Basis
from lsmor.policy import AUTO
from lsmor.reduction.runs.field_map import FieldMap, completed
from lsmor.reduction.runs.members import member_at, stepper_of
from lsmor.reduction.runs.stepping import Point, Signals, Stepper
from lsmor.systems.algebra import Matrices
from lsmor.systems.operators import Opaque
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.spread import partition_of
from lsmor.systems.system import System

# The lowest shift is the rate of a mode that decays by this many time constants in the whole run.
_SLOWEST_DECAY = 3
# Each shift serves this many decades of frequency. Fewer would take more factorisations, and more
# would take more rounds.
_DECADES = 2
# A round takes the residual at one time for each input and at so many more, up to the limit.
_EXTRA_RESIDUALS, _MOST_RESIDUALS = 3, 32
# A basis meets the constraints if they leave no more than this share of their terms.
_CONSTRAINT_SLACK = 3e-5


class Approximation(NamedTuple):
    """The full state at time k is ``shapes @ weights[k]``. ``final``: the basis did not grow."""

    outputs: Array
    shapes: Array
    weights: Array
    final: bool


class ProjectedRun:
    """``first`` is the ``model`` at the first time, whose pencil the basis is mostly built on."""

    def __init__(self, model: Any, first: System, signals: Signals, x0: Array) -> None:
        self._model, self._first, self._signals, self._x0 = model, first, signals, x0
        self._rows = partition_of(first)
        self._basis = Basis(np.zeros((len(x0), 0)), rows=self._rows)

    def rounds(self) -> Iterator[Approximation]:
        """Ever better approximations, until the basis is too wide or its projection fails."""
        G, signals, basis, x0 = self._first, self._signals, self._basis, self._x0[:, None]
        loads = np.hstack([dense(G.B @ la.orth(signals.inputs.T)), G._pencil(AUTO).apply_A(x0)])
        self._extend(x0)
        # With half as many columns as there are states, a basis no longer saves work.
        while basis.width < min(gates.LARGEST_PARAMETRIC_BASIS, G.order / 2):
            width = basis.width
            for solve in self._solvers:
                self._extend(solve(loads))
            V, final = basis.V, basis.width == width
            stepper = self._stepper_on(V)
            X = stepper.states(signals, V.T @ self._x0)
            if not np.isfinite(X).all():
                return
            if not self._multipliers.any():
                yield Approximation(stepper.outputs(signals, X), V, X, final)
            elif self._meets_constraints(V):
                yield self._with_multipliers(V, stepper, X, final)
            else:
                return
            loads = self._residuals(V, X)

    @cached_property
    def _multipliers(self) -> Array:
        """Which states only enforce constraints, as a pressure does. The basis leaves them out."""
        G = self._first
        if G.E is None or isinstance(G, SecondOrderSystem | Opaque) or not self._signals.frozen:
            return np.zeros(len(self._x0), bool)
        return np.asarray((G.A.diagonal() == 0) & (abs(G.E).sum(axis=0) == 0))

    def _meets_constraints(self, V: Array) -> bool:
        """Only then do the multipliers drop out of the projection. One sum of columns tells."""
        At, x = self._first.A.T, V @ np.ones(V.shape[1])
        violation = np.abs(At @ x)[self._multipliers]
        terms = (abs(At) @ np.abs(x))[self._multipliers]
        return bool(violation.max() <= _CONSTRAINT_SLACK * terms.max())

    def _with_multipliers(self, V: Array, stepper: Stepper, X: Array, final: bool) -> Approximation:
        """They follow from the other states and the inputs."""
        G, u = self._first, self._signals.inputs
        found = completed(G, System(*stepper.member(self._signals.point(0)), G.dt), FieldMap(V))
        assert found.inputs is not None
        shapes, weights = np.hstack([found.states, found.inputs]), np.hstack([X, u])
        return Approximation(weights @ dense(G.C @ shapes).T + u @ G.D.T, shapes, weights, final)

    @cached_property
    def _solvers(self) -> Sequence[Callable[[Array], Array]]:
        """For shifts from the length of the run to its shortest step, and extreme parameters."""
        times, values, dt = self._signals.times, self._signals.values, self._first.dt
        slow, fast = _SLOWEST_DECAY / np.ptp(times), 1 / np.diff(times).min()
        rates = np.geomspace(slow, max(fast, slow), int(np.log10(fast / slow + 1) / _DECADES) + 2)
        shifts = np.exp(rates * dt) if dt else rates
        pencil = self._first._pencil(AUTO)
        solvers = [pencil.factor(shift).solve for shift in shifts]
        extremes = {*values.argmin(axis=0), *values.argmax(axis=0)} - {0}
        others = (member_at(self._model, self._signals.point(k)) for k in sorted(extremes))
        return solvers + [G._pencil(AUTO).factor(shifts[0]).solve for G in others]

    def _extend(self, X: Array) -> None:
        """A structure keeps its form if displacements and velocities share one basis."""
        if isinstance(self._first, SecondOrderSystem):
            both = np.hstack(np.vsplit(X, 2))
            X = la.block_diag(both, both)
        X = X * ~self._multipliers[:, None]
        self._basis.extend(X[:, self._rows.max(X.any(axis=0)) > 0])

    def _stepper_on(self, V: Array) -> Stepper:
        """For the Galerkin projection. The terms of a family are projected once for all values."""
        model = self._model
        if isinstance(model, ParametricSystem):
            A, E = (
                M.with_matrices(V.T @ (P @ V) for P in M.matrices) for M in (model.A, model._mass)
            )
            B = model.B.with_matrices(dense(P.T @ V).T for P in model.B.matrices)
            C = model.C.with_matrices(dense(P @ V) for P in model.C.matrices)
            return stepper_of(model.replace(A=A, B=B, C=C, E=E))

        def matrices(point: Point) -> Matrices:
            G = member_at(model, point)
            pencil = G._pencil(AUTO)
            A, E = (self._rows.sum(V.T @ apply(V)) for apply in (pencil.apply_A, pencil.apply_E))
            return Matrices(A, dense(G.B.T @ V).T, dense(G.C @ V), G.D, E)

        return Stepper(matrices, self._first.dt)

    def _residuals(self, V: Array, X: Array) -> Array:
        """Those of some random steps. Half of the weight goes by how much the state bends there."""
        signals = self._signals
        times, u = signals.times, signals.inputs
        bends = np.linalg.norm(np.diff(X, 2, axis=0, prepend=X[:1]), axis=1)
        weights = bends + bends.mean() + np.finfo(float).tiny
        count = min(u.shape[1] + _EXTRA_RESIDUALS, _MOST_RESIDUALS, len(bends))
        rng = np.random.default_rng(V.shape[1])
        found = []
        for k in rng.choice(len(bends), count, replace=False, p=weights / weights.sum()):
            G = self._first if signals.frozen else member_at(self._model, signals.point(k + 1))
            if G.dt:
                j, rate = k, X[k + 1]
            else:
                j, rate = k + 1, (X[k + 1] - X[k]) / (times[k + 1] - times[k])
            x, change = V @ X[j], V @ rate
            found.append(G.A @ x + G.B @ u[j] - (change if G.E is None else G.E @ change))
        return np.column_stack(found)
