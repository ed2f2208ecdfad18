"""The field of the full model, from the state and the input of a reduced one."""

from dataclasses import dataclass

import numpy as np

from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, dense
from lsmor.pencils.pencil import Pencil
from lsmor.policy import AUTO
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.spread import own_order, partition_of
from lsmor.systems.system import System

# A limit at infinite frequency is extrapolated from this many times the fastest pole.
_BEYOND_POLES = 1e6
# Where that limit is zero, extrapolation leaves less than this share.
_VANISHING = 1e-3


@dataclass(frozen=True, eq=False)
class FieldMap:
    """x = ``states`` xᵣ + ``inputs`` u + ``rates`` u′. In discrete time u′ is the next input."""

    states: Array
    inputs: Array | None = None
    rates: Array | None = None

    def __call__(self, x: Array, u: Array, rate: Array) -> Array:
        field = self.states @ x[: self.states.shape[1]]
        for part, values in ((self.inputs, u), (self.rates, rate)):
            field = field if part is None else field + part @ values
        return np.asarray(field)

    def rows(self, chosen: slice) -> "FieldMap":
        return FieldMap(*(M if M is None else M[chosen] for M in vars(self).values()))


def field_size(model: System) -> int:
    """The field of a structure is its displacements."""
    return model.degrees_of_freedom if isinstance(model, SecondOrderSystem) else own_order(model)


def field_map(model: System, rom: System, V: Array, residualized: bool) -> FieldMap:
    """V xᵣ, unless the input also sets a part of the field directly."""
    size, kept = field_size(model), V.shape[1]
    # A projection with algebraic states of its own holds that part in its basis.
    whole = kept == rom.order and (isinstance(rom, SecondOrderSystem) or _is_singular(rom))
    # Over ranks that test would make every field a call that all of them must join.
    singular = not (whole or partition_of(model).spread) and _is_singular(model)
    if whole or not (singular or residualized or not np.array_equal(rom.D, model.D)):
        return FieldMap(V[:size])
    with partition_of(model).call():
        return _by_statics(model, rom, V, singular).rows(slice(size))


def _by_statics(model: System, rom: System, V: Array, singular: bool) -> FieldMap:
    """The full equations, with the reduced model's rate of change in place of the true one.

    For any γ, x = (γE − A)⁻¹ (B u + E (γ x − x′)), and only E x is needed on the right. At γ = 0
    this is the method of mode acceleration.
    """
    pencil, kept = model._pencil(AUTO), slice(V.shape[1])
    A, B = dense(rom.A)[kept, kept], dense(rom.B)[kept]
    if rom.E is not None and V.size:
        A, B = (np.linalg.solve(dense(rom.E)[kept, kept], M) for M in (A, B))
    poles = np.linalg.eigvals(A)
    gamma = _static_point(poles, model.discrete)
    driven = _driven_momentum(pencil, model, np.abs(poles).max(initial=0)) if singular else None
    sides = [pencil.apply_E(V), dense(model.B), *([] if driven is None else [driven])]
    solved = pencil.factor(gamma).solve(np.hstack(sides))
    inertia, statics, lag = np.hsplit(solved, np.cumsum([V.shape[1], model.inputs]))
    states, inputs = inertia @ (gamma * np.eye(len(A)) - A), statics - inertia @ B
    return (
        FieldMap(states, inputs) if driven is None else FieldMap(states, inputs + gamma * lag, -lag)
    )


def _static_point(poles: Array, discrete: bool) -> float:
    """Zero frequency, unless a kept pole lies there. Then a real point among the slow poles."""
    origin = float(discrete)
    distances = np.abs(poles - origin)
    apart = distances > _BEYOND_POLES**-2 * distances.max(initial=0)
    return origin if apart.all() else origin + distances[apart].min(initial=1.0) / np.pi


def _driven_momentum(pencil: Pencil, model: System, fastest: float) -> Array | None:
    """The jump in E x that a jump in u causes, as where an inflow is prescribed."""
    far = _BEYOND_POLES * (max(pencil.frequency_scale, fastest) or 1.0)
    near, farther = (pencil.apply_E(pencil.factor(s).solve(dense(model.B))) for s in (far, 2 * far))
    limit = 2 * farther - near
    limit *= np.linalg.norm(limit, axis=0) > _VANISHING * np.linalg.norm(near, axis=0)
    return limit if limit.any() else None


def _is_singular(system: System) -> bool:
    try:
        if system.E is not None and system.order:
            system._pencil(AUTO).require_invertible_E()
    except SingularError:
        return True
    return False
