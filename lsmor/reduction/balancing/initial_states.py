"""Balanced truncation of a model that does not start at rest.

Heinkenschloss, Reis and Antoulas, "Balanced truncation model reduction for systems with
inhomogeneous initial conditions". A start at x₀ is an impulse on one more input E x₀, and those
inputs are balanced along with B. The error from them is then computed, where the paper bounds it.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg as la

from lsmor.analysis.stability import is_stable, poles
from lsmor.errors import InputError, SingularError, warn
from lsmor.linalg.checks import as_port_matrix, size_text
from lsmor.linalg.matrices import Array, Matrix, dense, narrowed, stack
from lsmor.pencils.poles import spectral_radius
from lsmor.phrases import option_name
from lsmor.policy import Policy
from lsmor.realization import fast_states
from lsmor.reduction.balancing import small
from lsmor.reduction.balancing.horizon import horizon_factor
from lsmor.reduction.balancing.method import Part
from lsmor.reduction.result import Reduction
from lsmor.systems.names import named_like
from lsmor.systems.system import System

# A state lies in the span if no more than this share of it is left over.
_IN_SPAN = 1e-10
# A larger weight would bring out rounding errors, from states that the outputs do not see.
_MOST_WEIGHT = 1e6
# A few power steps fall short of the fastest pole by less than this factor.
_POWER_STEPS, _CAUTION = 8, 2.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InitialStateReduction(Reduction):
    """The `Reduction` that ``initial_states`` gives, which can start where the full model does.

    From x₀, and from ``initial_state(x0)``, the outputs differ in the L2 norm over all time by

        ‖y − yᵣ‖ ≤ ``error_bound`` · ‖u‖ + ``initial_error_bound(x0)``.

    In discrete time the norms are roots of sums over the samples. A ``horizon`` ends them.

    Examples
    --------
    >>> import lsmor
    >>> plate, warm = lsmor.gallery.heat_2d(10), np.ones(100)
    >>> result = lsmor.reduce(plate, 20, initial_states=warm)
    >>> result.initial_state(3 * warm).shape, result.initial_error_bound(3 * warm) < 0.01
    ((20,), True)
    """

    _E: Matrix | None = field(repr=False)
    # An orthonormal basis of E X₀, the reduced state for each column, and the error from them.
    _span: Array = field(repr=False)
    _images: Array = field(repr=False)
    _initial_error: float = field(repr=False)

    def initial_state(self, x0: Matrix) -> Array:
        """The state of ``rom`` that stands for a state of the full model.

        Parameters
        ----------
        x0
            One state of the full model. Only E x₀ matters.

        Returns
        -------
        ndarray
            A vector with an entry for each state of ``rom``.

        Warns
        -----
        LsmorWarning
            If ``x0`` lies outside the span of ``initial_states``, so that no bound holds.
        """
        z, rest = self._coordinates(x0)
        state = self._images @ z
        if rest is not None:
            warn("x0 is no combination of the initial_states, so its response has no error bound.")
            if self.W is not None:
                state += self.W.T @ rest
        return np.asarray(state)

    def initial_error_bound(self, x0: Matrix) -> float:
        """A bound on the L2 norm of the output error from a state, without input.

        Parameters
        ----------
        x0
            One state of the full model.

        Returns
        -------
        float

        Raises
        ------
        InputError
            If ``x0`` lies outside the span of ``initial_states``.
        """
        z, rest = self._coordinates(x0)
        if rest is not None:
            raise InputError(
                "x0 is no combination of the initial_states, so its response has no error bound. "
                "Add it to them as a column, and reduce again."
            )
        return float(self._initial_error * la.norm(z))

    def _coordinates(self, x0: Matrix) -> tuple[Array, Array | None]:
        """E x₀ in the basis, and what is left over, if anything."""
        kick = _kicks(x0, "x0", self._E, self.full_order)
        if kick.shape[1] != 1:
            raise InputError(f"x0 must be one state, but is {size_text(kick)}. Map one at a time.")
        z = self._span.T @ kick[:, 0]
        rest = kick[:, 0] - self._span @ z
        return z, rest if la.norm(rest) > _IN_SPAN * la.norm(z) else None


class Kicks:
    """The initial states as further inputs of the ``kicked`` system, after its true ``inputs``."""

    def __init__(self, system: System, X0: Matrix, policy: Policy) -> None:
        kicks = _kicks(X0, option_name("initial_states"), system.E, system.order)
        sizes = np.abs(kicks).max(axis=0, initial=0)
        if not sizes.any():
            raise InputError(
                f"{option_name('initial_states')} holds only the state of rest, or algebraic "
                "states that do not matter. Leave it out."
            )
        self._system, self.inputs, self._error = system, system.inputs, 0.0
        self._span = span = la.orth(kicks[:, sizes > 0] / sizes[sizes > 0], rcond=_IN_SPAN / 100)
        self._scale = _matching_scale(system, span, policy)
        D = np.pad(system.D, ((0, 0), (0, span.shape[1])))
        self.kicked = system.replace(B=stack([system.B, self._scale * span], 1), D=D)

    def joined(self, Z: Array, Y: Array, G: System, horizon: float | None) -> Array:
        """The factor Z of the true inputs, with that of the kicks at the same Hankel norm."""
        theirs = _gramian_factor(G[:, self.inputs :], horizon)
        a, b = (la.norm(Y.T @ factor, 2) for factor in (Z, theirs))
        weight = np.clip(a / b, 1 / _MOST_WEIGHT, _MOST_WEIGHT) if a and b else 1.0
        return narrowed(np.hstack([Z, weight * theirs]))

    def measure(self, part: Part, rom: System, horizon: float | None) -> None:
        """Keep the H2 error from the kicks, of the latest reduced model."""
        error, self._error = (part.system - rom)[:, self.inputs :], np.inf
        if horizon or is_stable(error):
            energy = la.norm(_gramian_factor(error.T, horizon).T @ error.B, 2)
            self._error = float(energy) + _first_stage(self._system, part)

    def removed_from(self, result: Reduction) -> InitialStateReduction:
        rom, m = result.rom, self.inputs
        images = dense(rom.B)[:, m:] / self._scale
        if rom.E is not None:  # the states of a polynomial part answer a kick by impulses alone
            images[rom.E.diagonal() == 0] = 0
        return InitialStateReduction(
            **vars(replace(result, rom=named_like(rom[:, :m], self._system))),
            _E=self._system.E,
            _span=self._span,
            _images=images,
            _initial_error=self._error / self._scale,
        )


def _gramian_factor(G: System, horizon: float | None) -> Array:
    return (
        horizon_factor(G, horizon) if horizon else small.reachability_factor(G.A, G.B, G.discrete)
    )


def _kicks(states: Matrix, name: str, E: Matrix | None, n: int) -> Array:
    states = dense(as_port_matrix(states, name, n, axis=0))
    return states if E is None else dense(E @ states)


def _matching_scale(system: System, span: Array, policy: Policy) -> float:
    """The factor that makes ``span`` move the states as far as B does, at low frequency."""
    pencil, origin = system._pencil(policy), float(system.discrete)
    mix = np.random.default_rng(0).standard_normal((system.inputs, min(system.inputs, 2)))
    sides = np.hstack([dense(system.B @ mix), span])
    try:
        responses = pencil.factor(origin).solve(sides)
    except SingularError:  # an integrator
        responses = pencil.factor(origin + 1e-8 * (pencil.frequency_scale or 1)).solve(sides)
    own, theirs = map(la.norm, np.hsplit(responses, [mix.shape[1]]))
    return float(own / theirs) or 1.0


def _first_stage(system: System, part: Part) -> float:
    """The H2 error of the small model, from its H∞ error ε.

    In balanced coordinates ‖e‖₂² = −2 tr(Σ² A), which is at most 2 ε² Σ |λ| over the poles.
    """
    if part.system.discrete:
        return part.error
    pencil = part.split.rest.pencil
    moduli = pencil.n * _CAUTION * spectral_radius(pencil, _POWER_STEPS)
    moduli += np.abs(poles(part.system)).sum()
    # Parasitic states have left the pencil. They add little to ε, but start with a sharp spike.
    parasitic = part.split.model.error * np.sqrt(2 * _CAUTION * fast_states.speeds(system).sum())
    return float(part.error * np.sqrt(2 * moduli) + parasitic)
