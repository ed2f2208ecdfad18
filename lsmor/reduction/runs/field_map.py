"""The field of the full model, from the state and the input of a reduced one."""

from dataclasses import dataclass

import numpy as np

from lsmor.analysis.stability import poles
from lsmor.analysis.vibration.potentials import direct_potentials
from lsmor.errors import SingularError, warn
from lsmor.linalg.matrices import Array, dense
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import may_be_noise
from lsmor.policy import AUTO
from lsmor.systems.operators import Opaque
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.spread import own_order, partition_of
from lsmor.systems.system import System

# A limit at infinite frequency is extrapolated from s and 2s, with s this many times the fastest
# pole. That cancels the term in 1/s, and leaves the inverse square of this factor as its error.
_BEYOND_POLES = 1e6
# Where that limit is zero, extrapolation leaves less than this share of the value at s.
_VANISHING = 1e-3
# From s to 2s a term in s doubles and a limit stays. This ratio lies between the two.
_GROWING = 1.5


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
        direct = (None if M is None else M[chosen] for M in (self.inputs, self.rates))
        return FieldMap(self.states[chosen], *direct)


def field_size(model: System) -> int:
    """The field of a structure is its displacements."""
    return model.degrees_of_freedom if isinstance(model, SecondOrderSystem) else own_order(model)


def field_map(model: System, rom: System, V: Array, residualized: bool) -> FieldMap:
    """V xᵣ, unless the input also sets a part of the field directly."""
    size, kept = field_size(model), V.shape[1]
    # A projection with algebraic states of its own holds that part in its basis.
    in_basis = kept == rom.order and has_singular_E(rom)
    # Over ranks, a test of E would make every field a call that all of them must join.
    exempt = in_basis or isinstance(rom, SecondOrderSystem) or partition_of(model).spread
    singular = not exempt and has_singular_E(model)
    has_direct_part = singular or residualized or not np.array_equal(rom.D, model.D)
    if in_basis or not has_direct_part:
        if isinstance(model, SecondOrderSystem) and isinstance(rom, SecondOrderSystem):
            return FieldMap(V[:size], direct_potentials(model, V[:size, : kept // 2]))
        return FieldMap(V[:size])
    with partition_of(model).call():
        pencil = model._pencil(AUTO)
        driven = _driven_momentum(pencil, model, rom) if singular else None
        return _by_statics(pencil, model, rom, V, driven, residualized).rows(slice(size))


def completed(model: System, rom: System, readout: FieldMap) -> FieldMap:
    """The field of the states with mass, and the algebraic states that follow from it."""
    if model.E is None or isinstance(model, SecondOrderSystem | Opaque):
        return readout
    if not (algebraic := abs(model.E).sum(axis=0) == 0).any():
        return readout
    # A polynomial part lies in the last states, whose E is nilpotent.
    proper = rom.order if rom.E is None else np.count_nonzero(rom.E.diagonal())
    driven = None if readout.inputs is None else model.E @ readout.inputs
    found = _by_statics(model._pencil(AUTO), model, rom, readout.states[:, :proper], driven)
    found.states[~algebraic] = readout.states[~algebraic, :proper]
    for part, known in ((found.inputs, readout.inputs), (found.rates, None)):
        if part is not None:
            part[~algebraic] = 0 if known is None else known[~algebraic]
    return found


def feedthrough_states(model: System, rom: System, V: Array) -> Array | None:
    """F with x ≈ V xᵣ + F u, or None if it is zero: what V xᵣ misses at infinite frequency.

    Unlike `field_map` it leaves V xᵣ as it is, and needs u only where that sets states directly.
    """
    if not has_singular_E(model):
        return None
    pencil, small = model._pencil(AUTO), rom._pencil(AUTO)
    fastest = max(pencil.frequency_scale, small.frequency_scale)
    full, reduced = _far_states(pencil, model, fastest), _far_states(small, rom, fastest)
    near, farther = (X - V @ Xr for X, Xr in zip(full, reduced, strict=True))
    sizes, before, after = (np.linalg.norm(X, axis=0) for X in (full[0], near, farther))
    if np.any((after > _GROWING * before) & (after > _VANISHING * sizes)):
        warn(
            "Some states of this model follow the derivative of the input, so reduced states and "
            "the input do not determine them. The field lacks all that the input sets directly."
        )
        return None
    return _limit(near, farther, sizes)


def _by_statics(
    pencil: Pencil, model: System, rom: System, V: Array, driven: Array | None, steady: bool = False
) -> FieldMap:
    """The full equations, with E x = E V xᵣ + ``driven`` u on their right side.

    For any γ, x = (γE − A)⁻¹ (B u + γ E x − E x′). At γ = 0 this is mode acceleration.
    """
    kept = slice(V.shape[1])
    A, B = dense(rom.A)[kept, kept], dense(rom.B)[kept]
    if rom.E is not None and V.size:
        A, B = (np.linalg.solve(dense(rom.E)[kept, kept], M) for M in (A, B))
    gamma = _static_point(np.linalg.eigvals(A), model.discrete, steady)
    sides = [pencil.apply_E(V), dense(model.B), *([] if driven is None else [driven])]
    solved = pencil.factor(gamma).solve(np.hstack(sides))
    inertia, statics, lag = np.hsplit(solved, np.cumsum([V.shape[1], model.inputs]))
    states, inputs = inertia @ (gamma * np.eye(len(A)) - A), statics - inertia @ B
    if driven is None:
        return FieldMap(states, inputs)
    return FieldMap(states, inputs + gamma * lag, -lag)


def _static_point(kept: Array, discrete: bool, steady: bool) -> float:
    """A real point below the slowest pole, for zero may be a pole that the ports do not see.

    To keep the ``steady`` state exactly it is zero after all, unless a kept pole lies there. The
    factor 1/π is irrational, so that the point is unlikely to meet a pole of a simple model.
    """
    origin = float(discrete)
    distances = np.abs(kept - origin)
    apart = ~may_be_noise(distances, distances.max(initial=0))
    slowest = distances[apart].min() if apart.any() else 1.0
    return origin if steady and apart.all() else float(origin + slowest / np.pi)


def _driven_momentum(pencil: Pencil, model: System, rom: System) -> Array | None:
    """The jump in E x that a jump in u causes, as where an inflow is prescribed."""
    fastest = np.abs(poles(rom)).max(initial=pencil.frequency_scale)
    near, farther = map(pencil.apply_E, _far_states(pencil, model, fastest))
    return _limit(near, farther, np.linalg.norm(near, axis=0))


def _far_states(pencil: Pencil, model: System, fastest: float) -> list[Array]:
    """(sE − A)⁻¹ B at s and at 2s, far beyond the ``fastest`` pole."""
    s = _BEYOND_POLES * (fastest or 1.0)
    return [pencil.factor(point).solve(dense(model.B)) for point in (s, 2 * s)]


def _limit(near: Array, farther: Array, sizes: Array) -> Array | None:
    """From the values at s and 2s, or None if it is zero. Each input is judged by its own size."""
    limit = 2 * farther - near
    limit *= np.linalg.norm(limit, axis=0) > _VANISHING * sizes
    return limit if limit.any() else None


def has_singular_E(system: System) -> bool:
    try:
        if system.E is not None and system.order:
            system._pencil(AUTO).require_invertible_E()
    except SingularError:
        return True
    return False
