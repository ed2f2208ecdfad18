"""Whether the members of a reduced harmonic model are stable."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from lsmor.linalg.matrices import EPS, Array
from lsmor.projection.harmonic.member import HarmonicMember
from lsmor.projection.harmonic.model import Prepared
from lsmor.projection.member import Projection, mix, over_members
from lsmor.projection.model import ALL_ROUNDING
from lsmor.projection.surrogate import Response
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.ranges import Values

# Rounding splits the double pole of a rigid mode by about the root of ε times the condition of K.
# A pole is unstable beyond this share of its modulus, or of the top of the band.
_CLEARLY = 1e-4


class Verdict(NamedTuple):
    """A model that is neither ``stable`` nor unstable anywhere has rigid or undamped modes."""

    stable: bool
    unstable_at: Values | None
    in_time: bool


def verdict(
    prepared: Prepared, projection: Projection, responses: Sequence[Response], V: Array
) -> Verdict:
    """At the values of these responses. Without a form in time only the band is judged."""
    band, rom = prepared.band, prepared.restored(projection)
    in_time = not isinstance(rom.at(prepared.centre.values), HarmonicSystem)
    samples = [prepared.sample(response.sample.values) for response in responses]
    members = list(map(partial(HarmonicMember, projection), samples))
    stable, unstable_at = True, None
    found = over_members(lambda member: member.poles, members, projection.order)
    for sample, poles in zip(samples, found, strict=True):
        if not in_time:
            poles = poles[(poles.imag > band.low) & (poles.imag < band.high)]
            # Weights are known on the axis alone, and continue only as far as they are linear.
            steps = np.diff(sample.knots)[np.searchsorted(sample.knots, poles.imag) - 1]
            poles = poles[np.abs(poles.real) < steps / 2]
        sizes = np.maximum(np.abs(poles), band.high)
        stable &= bool(np.all(poles.real < -projection.order * EPS * sizes))
        if in_time and np.any(poles.real > _CLEARLY * sizes):
            unstable_at = sample.values
    if stable and in_time:
        stable = not _has_rigid_mode(prepared, projection, V / prepared.units[:, None])
    return Verdict(stable, unstable_at, in_time)


def _has_rigid_mode(prepared: Prepared, projection: Projection, V: Array) -> bool:
    """In a rigid shape the terms of Vᵀ K V cancel, so its rounding shows only in the full K."""
    weights = prepared.centre.weights(np.zeros(1))[0].real
    diagonal = np.abs(weights) @ np.abs(prepared.diagonals)
    rounding = EPS * (V.T * diagonal) @ V
    try:
        shares = np.linalg.eigvals(np.linalg.solve(mix(weights, projection.Z), rounding))
    except np.linalg.LinAlgError:
        return True
    return bool(np.abs(shares).max() > ALL_ROUNDING)
