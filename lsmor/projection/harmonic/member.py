"""A projected harmonic model at one value of its parameters."""

from functools import cached_property

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.projection.harmonic.model import HarmonicSample
from lsmor.projection.harmonic.poles import poles_of
from lsmor.projection.member import Member, Projection
from lsmor.systems.dense_response import weighted_products, weighted_solves

# A point that is exactly a pole of a projection is moved by this share of the band.
_NUDGE = 1e-9


class HarmonicMember(Member):
    """It solves at each frequency. The states at the latest points are kept."""

    sample: HarmonicSample

    def __init__(self, projection: Projection, sample: HarmonicSample) -> None:
        self.sample, self.band, self._projection = sample, sample.band, projection
        self.rate = sample.band.high
        self._points, self._states = np.zeros(0), dict[bool, Array]()

    @cached_property
    def poles(self) -> Array:  # type: ignore[override]
        return poles_of(self._projection.Z, self.sample)

    def at(self, points: Array) -> Array:
        weights = self.sample.port_weights(points, True)
        return weighted_products(weights, self._projection.Ct.mT, self.states(points))

    def observe(
        self, F: Array, points: Array, dual: bool = False, directions: Array | None = None
    ) -> Array:
        X = self.states(points, dual)
        return np.asarray(F @ (X if directions is None else X @ directions))

    def ports(self, points: Array, dual: bool) -> Array:
        """B or Cᵀ at each point."""
        terms = self._projection.Ct if dual else self._projection.B
        return np.tensordot(self.sample.port_weights(points, dual), terms, 1)

    def states(self, points: Array, dual: bool = False) -> Array:
        """Z⁻¹B or Z⁻ᵀCᵀ at each point. For a symmetric Z one factorisation gives both."""
        if not np.array_equal(points, self._points):
            self._points, self._states = points, {}
        if dual not in self._states:
            both = self._projection.symmetric and not self.sample.has_many_outputs
            sides = (False, True) if both else (dual,)
            loads = [self.ports(points, side) for side in sides]
            X = self._solved(points, np.concatenate(loads, axis=2), sides[0])
            self._states |= zip(sides, np.split(X, [loads[0].shape[2]], axis=2), strict=False)
        return self._states[dual]

    def _solved(self, points: Array, R: Array, trans: bool) -> Array:
        Z, band = self._projection.Z, self.band
        inward = 1j * _NUDGE * ((band.low + band.high) / 2 - points.imag)
        for moved in (points, points + inward):
            try:
                return weighted_solves(self.sample.weights(moved), Z.mT if trans else Z, R)
            except np.linalg.LinAlgError:
                continue
        return np.zeros(R.shape, complex)  # its residual is the whole load
