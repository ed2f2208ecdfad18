"""Balanced truncation of a model that does not start at rest.

Heinkenschloss, Reis and Antoulas, "Balanced truncation model reduction for systems with
inhomogeneous initial conditions". A start at x₀ is an impulse on one more input E x₀, and those
inputs are balanced along with B. The error from them is then computed, where the paper bounds it.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from lsmor.analysis.norms import h2_norm
from lsmor.analysis.stability import is_stable, poles
from lsmor.errors import InputError, SingularError
from lsmor.linalg.matrices import EPS, Array, Matrix, dense, narrowed, stack
from lsmor.pencils.poles import spectral_radius
from lsmor.policy import Policy
from lsmor.realization import fast_states
from lsmor.reduction.balancing import small
from lsmor.reduction.balancing.horizon import horizon_factor
from lsmor.reduction.balancing.method import Part
from lsmor.reduction.result import Reduction
from lsmor.reduction.runs.starts import Starts, as_state, spanning_states
from lsmor.systems.names import named_like
from lsmor.systems.system import System, as_system

# Cap on the weight of the initial states against the inputs, and on its inverse. More would magnify
# rounding, where the outputs do not see one of the two.
_MOST_WEIGHT = 1e6
# A few power steps fall short of the fastest pole by less than this factor.
_POWER_STEPS, _CAUTION = 8, 2.0
# A solve that meets an integrator moves off it by this share of the model's frequency scale.
_OFFSET = 1e-8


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

    # The H2 error from a unit state of the span, unless it is left until it is asked for.
    _initial_error: float | None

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
        assert self._starts
        z, rest = self._starts.coordinates(as_state(self._origin.member, x0))
        if rest is not None:
            raise InputError(
                "x0 is no combination of the initial_states, so its response has no error bound. "
                "Add it to them as a column, and reduce again."
            )
        if self._initial_error is not None:
            return float(self._initial_error * la.norm(z))
        rom, x = as_system(self.rom), self._starts.images @ z
        full = self._origin.member.replace(B=self._starts.span @ z, D=None)
        reduced = rom.replace(B=x if rom.E is None else rom.E @ x, D=None)
        # The squared norm of a difference cancels, which leaves half the digits in the norm.
        return h2_norm(full - reduced) + float(np.sqrt(EPS)) * h2_norm(reduced)


class Impulses:
    """The initial states as impulses on further inputs E x₀.

    The ``augmented`` system has those after its true ``inputs``.
    """

    def __init__(self, system: System, X0: Matrix, policy: Policy) -> None:
        self._system, self.inputs, self._error = system, system.inputs, 0.0
        self._span = span = spanning_states(system, X0)[1]
        self._scale = _matching_scale(system, span, policy)
        D = np.pad(system.D, ((0, 0), (0, span.shape[1])))
        self.augmented = system.replace(B=stack([system.B, self._scale * span], 1), D=D)

    def joined(self, Z: Array, Y: Array, G: System, horizon: float | None) -> Array:
        """The factor Z of the true inputs, with that of the impulses at the same Hankel norm."""
        of_impulses = _gramian_factor(G[:, self.inputs :], horizon)
        a, b = (la.norm(Y.T @ factor, 2) for factor in (Z, of_impulses))
        weight = np.clip(a / b, 1 / _MOST_WEIGHT, _MOST_WEIGHT) if a and b else 1.0
        return narrowed(np.hstack([Z, weight * of_impulses]))

    def measure(self, part: Part, rom: System, horizon: float | None) -> None:
        """Keep the H2 error from the impulses, of the latest reduced model."""
        error = (part.system - rom)[:, self.inputs :]
        self._error = np.inf
        if horizon or is_stable(error):
            energy = la.norm(_gramian_factor(error.T, horizon).T @ error.B, 2)
            self._error = float(energy) + _first_stage(self._system, part)

    def removed_from(self, result: Reduction) -> InitialStateReduction:
        rom, m = result.rom, self.inputs
        images = dense(rom.B)[:, m:] / self._scale
        if rom.E is not None:  # the states of a polynomial part have no free response
            images[rom.E.diagonal() == 0] = 0
        rom = named_like(rom[:, :m], self._system)
        starts = Starts(self._system.E, self._span, images)
        result = replace(result, rom=rom, _model=self._system, _starts=starts)
        return InitialStateReduction(**vars(result), _initial_error=self._error / self._scale)


def _gramian_factor(G: System, horizon: float | None) -> Array:
    return (
        horizon_factor(G, horizon) if horizon else small.reachability_factor(G.A, G.B, G.discrete)
    )


def _matching_scale(system: System, span: Array, policy: Policy) -> float:
    """The factor that makes ``span`` move the states as far as B does, at low frequency."""
    pencil, origin = system._pencil(policy), float(system.discrete)
    # Two random combinations of the inputs show their size, however many there are.
    mix = np.random.default_rng(0).standard_normal((system.inputs, min(system.inputs, 2)))
    sides = np.hstack([dense(system.B @ mix), span])
    try:
        responses = pencil.factor(origin).solve(sides)
    except SingularError:  # an integrator
        responses = pencil.factor(origin + _OFFSET * (pencil.frequency_scale or 1)).solve(sides)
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
