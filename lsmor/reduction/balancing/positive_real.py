"""Positive-real balancing, as a method for the driver."""

from contextlib import suppress
from functools import partial

import numpy as np

from lsmor.analysis.gramians.hankel import Hankel, hankel_of
from lsmor.analysis.norms import hinf_norm
from lsmor.analysis.passivity import Passivity, passivity
from lsmor.equations.riccati.doubling import positive_real_factors
from lsmor.errors import ConvergenceError, InputError
from lsmor.phrases import option
from lsmor.realization.stage import Claim
from lsmor.reduction.balancing import small
from lsmor.reduction.balancing.method import (
    BilinearTruncation,
    Bound,
    MeasuredError,
    Method,
    Part,
    Truncated,
)
from lsmor.systems.system import System

# The Riccati equations need a definite G + Gᴴ at every frequency, so it is raised to this share of
# the largest Hankel value. The later ones serve if rounding defeats the earlier.
_MARGINS = (1e-9, 1e-7, 1e-5)
# An error of this many times the tolerance calls for a jump in the order, not for one more state.
_FAR = 3
# A computed H∞ norm is a value at one frequency, so a bound allows this share for a higher peak.
_NORM_SLACK = 1e-6


def positive_real(projection: str) -> Method:
    truncate = _PassiveTruncation(projection)
    return Method("prbt", _positive_real_gramians, truncate, dense=True, improper=True)


def require_passive(verdict: Passivity) -> None:
    if not verdict:
        cure = ""
        if verdict.pole is None:
            cure = f"add {verdict.shortfall:.3g} times the identity to D, "
        raise InputError(
            f"Positive-real balancing needs a passive model, and this one is not. {verdict.reason} "
            f"Check the signs and the order of the ports, {cure}or use {option('method', 'bt')}."
        )


def _positive_real_gramians(part: Part) -> tuple[Hankel, Bound]:
    gain = float(part.hankel.values[0])
    require_passive(passivity(part.system + part.unstable, part.error + _MARGINS[0] * gain))
    hankel = _balanced(small.to_continuous(part.system), gain)
    # No model of order r has an error below the ordinary Hankel value σᵣ₊₁.
    least = np.append(part.hankel.values, 0) + part.error
    return hankel, _ComputedBound(least, scale=gain, measure=partial(_error, part))


def _balanced(G: System, gain: float) -> Hankel:
    """The Riccati equations are solved by doubling, on the bilinear image about a central pole."""
    speeds = np.abs(np.linalg.eigvals(G.A))
    centre = np.sqrt(speeds.min() * speeds.max())
    image = small.to_time_domain(System(G.A / centre, G.B / centre**0.5, G.C / centre**0.5, G.D), 1)
    identity = np.eye(G.inputs)
    for margin in _MARGINS:
        shortfall = passivity(G.replace(D=G.D - margin * gain * identity)).shortfall
        with suppress(np.linalg.LinAlgError):
            D = image.D + shortfall * identity
            return hankel_of(*positive_real_factors(image.A, image.B, image.C, D))
    raise ConvergenceError(
        "The positive-real Riccati equations cannot be solved: the model is too close to lossless. "
        f"For a circuit in nodal form use {option('method', 'passive')}."
    )


def _error(part: Part, rom: System) -> float:
    return hinf_norm(part.system - rom, solver="dense") * (1 + _NORM_SLACK) + part.error


class _ComputedBound(MeasuredError):
    """The bounds in the literature are infinite for a singular D + Dᵀ, so the norm is computed."""

    def revised(self, part: Part, truncated: Truncated, tolerance: float | None) -> Bound:
        bound, order = super().revised(part, truncated, tolerance), truncated.rom.order
        if tolerance is not None and bound.values[order] > _FAR * tolerance:
            # Guess that the error falls as the Hankel values do, and at best `_FAR` times further.
            # That skips orders at which a norm would be computed in vain.
            fall = part.hankel.values[order + 1 :] / part.hankel.values[min(order, part.order - 1)]
            later = bound.values[order + 1 : -1]
            np.maximum(later, bound.values[order] * fall / _FAR, out=later)
        return bound

    def claim(self, part: Part, order: int) -> Claim:
        return Claim(self.measured)


class _PassiveTruncation(BilinearTruncation):
    """The Gramians are those of G plus a margin, so D gets whatever the result lacks to be passive.

    As a rule that is nothing.
    """

    def __call__(self, part: Part, hankel: Hankel, order: int) -> Truncated:
        truncated = super().__call__(part, hankel, order)
        rom = truncated.rom
        shortfall = passivity(rom + part.unstable).shortfall
        return truncated._replace(rom=rom.replace(D=rom.D + shortfall * np.eye(rom.inputs)))
