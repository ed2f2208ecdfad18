"""Frequency-weighted Gramians, after Varga, "Selection of Software for Controller Reduction", 4."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor import gates
from lsmor.analysis.gramians.hankel import Hankel
from lsmor.analysis.norms import hinf_norm
from lsmor.analysis.stability import is_stable
from lsmor.errors import InputError, UnstableError
from lsmor.linalg.checks import as_matrix
from lsmor.linalg.matrices import Array, dense
from lsmor.phrases import option_name
from lsmor.realization.realize import standard_form
from lsmor.realization.stage import Claim
from lsmor.reduction.balancing import coprime, small
from lsmor.reduction.balancing.method import Bound, MeasuredError, Part, Truncated
from lsmor.reduction.balancing.orders import additive_bounds
from lsmor.reduction.balancing.prereduction import prereduce
from lsmor.systems.algebra import require_same_time
from lsmor.systems.system import System, as_system

# An eigenvalue of Wang's X below this share of the largest is rounding.
_ROUNDING = 1e-13
# B lies in the range of X if no more than this share of it is outside.
_OUTSIDE = 1e-10


@dataclass(frozen=True, eq=False)
class FrequencyWeights:
    """Small stable systems without E, for the error ``output`` · (G − Gᵣ) · ``input``.

    None stands for the identity, which for a model with very many ports would be huge.
    """

    input: System | None
    output: System | None

    def __bool__(self) -> bool:
        return bool(self.input or self.output)

    @cached_property
    def gain(self) -> float:
        """The most by which they magnify an error."""
        return math.prod(hinf_norm(weight) for weight in (self.input, self.output) if weight)

    def around(self, G: System) -> System:
        G = G * self.input if self.input else G
        return self.output * G if self.output else G

    def weighing(self, point: complex, G: Array, Gr: Array) -> Array:
        error = (G - Gr) @ self.input.transfer(point) if self.input else G - Gr
        return np.asarray(self.output.transfer(point) @ error if self.output else error)

    def sides(self, G: System) -> list[tuple[System, System | None]]:
        """G and its transpose, each with the weight at its input."""
        return [(G, self.input), (G.T, self.output and self.output.T)]


def as_weights(system: System, input_weight: Any, output_weight: Any) -> FrequencyWeights:
    """The user's weights, checked against the system."""
    first = _as_weight(input_weight, option_name("input_weight"), system, system.inputs, "column")
    last = _as_weight(output_weight, option_name("output_weight"), system, system.outputs, "row")
    if first and first.outputs != system.inputs:
        raise InputError(
            f"{option_name('input_weight')} has the wrong size: it has {first.outputs} outputs, "
            f"but must have one for each of the model's {system.inputs} inputs."
        )
    if last and last.inputs != system.outputs:
        raise InputError(
            f"{option_name('output_weight')} has the wrong size: it has {last.inputs} inputs, but "
            f"must have one for each of the model's {system.outputs} outputs."
        )
    return FrequencyWeights(
        first and _made_stable(first.T, option_name("input_weight")).T,
        last and _made_stable(last, option_name("output_weight")),
    )


def _as_weight(value: Any, name: str, system: System, size: int, vector: str) -> System | None:
    """A number is a multiple of the identity of this ``size``, and a flat list is a ``vector``."""
    if value is None:
        return None
    if isinstance(value, Real):
        value = np.diag(np.full(size, float(value)))
    if isinstance(value, np.ndarray | list | tuple) or sp.issparse(value):
        return System.from_gain(dense(as_matrix(value, name, vector=vector)), system.dt)
    weight = as_system(value, name)
    require_same_time(system, weight)
    return weight


def _made_stable(weight: System, name: str) -> System:
    """An output weight times the all-pass that makes it stable. No weighted norm changes."""
    weight = standard_form(weight) if weight.order <= gates.DENSE_ORDER else prereduce(weight).whole
    try:
        return coprime.left_factors(weight)[0]
    except coprime.PoleOnEdge:
        raise UnstableError(
            f"{name} has a pole on the edge of the stable region, so the weighted error would be "
            "infinite. Move the pole slightly: replace 1/s by 1/(s + ε)."
        ) from None


class WeightedError(MeasuredError):
    """The weighted H∞ error. It is measured only for a tolerance, which no unstable model meets."""

    @classmethod
    def of(
        cls,
        hankel: Hankel,
        weights: FrequencyWeights,
        part: Part,
        channels: Callable[[System], System] = lambda G: G,
    ) -> "WeightedError":
        def measure(rom: System) -> float:
            if not is_stable(rom):
                return np.inf
            error = weights.around(channels(part.system - rom))
            return hinf_norm(error) + weights.gain * part.error

        return cls(additive_bounds(hankel), "weighted", measure=measure)

    def revised(self, part: Part, truncated: Truncated, tolerance: float | None) -> Bound:
        if tolerance is None:
            return replace(self, measured=None)
        return super().revised(part, truncated, tolerance)

    def claim(self, part: Part, order: int) -> Claim:
        if self.measured is None:
            return Claim(None)
        note = f"The weighted error was measured as {self.measured:.3e}."
        return Claim(self.measured, proved=False, notes=(note,))


def fictitious_inputs(G: System, weight: System) -> tuple[System, float]:
    """Ḡ with G = Ḡ K, whose plain Gramian stands for Enns', and the gain of K times the weight.

    Wang, Sreeram and Liu, as Varga describes them. X drives Enns' Gramian as B Bᵀ does the plain
    one, but is indefinite. So Ḡ gets inputs with B̄ B̄ᵀ = |X|, and its bound carries over.
    """
    both = G * weight
    factor = small.reachability_factor(both.A, both.B, G.discrete)
    of_weight, own = np.vsplit(factor, [weight.order])
    signal = weight.C @ of_weight
    # X = B Nᵀ + N Bᵀ, which is known far better in this form than from the Gramian.
    N = own @ signal.T
    power = weight.D @ weight.D.T
    if G.discrete:
        N, power = G.A @ N, power + signal @ signal.T
    N = N + G.B @ power / 2
    Q = la.qr(np.hstack([G.B, N]), mode="economic")[0]
    half = (Q.T @ G.B) @ (Q.T @ N).T
    values, axes = np.linalg.eigh(half + half.T)
    kept = np.abs(values) > _ROUNDING * np.abs(values).max()
    basis, roots = Q @ axes[:, kept], np.sqrt(np.abs(values[kept]))
    B, K = basis * roots, basis.T @ G.B / roots[:, None]
    # The bound needs B in the range of X. What a singular weight leaves out is added.
    missed = G.B - B @ K
    if la.norm(missed) > _OUTSIDE * la.norm(G.B):
        size = (la.norm(B) or 1.0) / la.norm(G.B)
        B, K = np.hstack([B, size * missed]), np.vstack([K, np.eye(G.inputs) / size])
    return G.replace(B=B, D=None), hinf_norm(K * weight)
