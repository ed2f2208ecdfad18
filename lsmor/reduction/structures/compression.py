"""Compress a projection to the few directions that its response in the band takes.

A Lanczos basis holds about three vectors for each mode, and one is enough.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import EPS, Array
from lsmor.projection.compression import dominant_directions, first_passing
from lsmor.reduction.stages import last_share
from lsmor.reduction.structures.certified import Certified
from lsmor.reduction.structures.damping import Rayleigh
from lsmor.reduction.structures.enclosure import MOST_TERMS, Enclosure, Intervals
from lsmor.reduction.structures.small import SmallStructure, norms

# A model is certified once its sampled error uses this share of what is left of the tolerance.
# Its enclosures are wider than the samples by up to a half.
_SAMPLED = 0.5
# A direction of the snapshots is rounding below this share of the first.
_NOISE = 100 * EPS
# A size that fails its certificate grows by one part in this many, since a certificate is costly.
_GROWTH = 20


class Compressed(NamedTuple):
    """A ``model`` on these ``coordinates`` of the projection, and the bound of both stages.

    That bound takes the model to have the feedthrough ``static`` too.
    """

    model: SmallStructure
    coordinates: Array
    error: float
    static: Array | float = 0.0


class StructureCompression:
    """Galerkin projections on the leading singular vectors of the states and the dual states."""

    def __init__(self, first: Certified, fit: Rayleigh) -> None:
        self._alpha, self._beta = fit
        self._first, self._scope, self._added = first, first.scope, first.ritz.added
        self._measured = first.ritz.measured.model
        samples, rigid = self._scope.samples(self._measured), self._scope.rigid
        duals = [] if first.ritz.measured.sensor_norms else [self._measured.T]
        sides = [model.states(samples) for model in (self._measured, *duals)]
        rows = np.vstack([X.reshape(-1, X.shape[-1]) / (norms(X).max() or 1) for X in sides])
        snapshots = np.vstack([rows.real, rows.imag]).T
        # Rigid modes come first and stay apart, or the reduced structure would be held by a spring.
        floating = _directions(snapshots, rigid, np.sqrt(_NOISE))
        self._rigid = floating.shape[1]
        self._directions = np.hstack([floating, _directions(snapshots, ~rigid, _NOISE)])
        self.most = max(self._directions.shape[1], 1)

    def to_tolerance(self) -> Compressed:
        """Use what the first stage has left of the tolerance, or if nothing, as much as it took."""
        used = float(self._first.errors.max())
        # The tolerance is relative to the peak of the projection, which may be high by its error.
        tolerance = self._scope.tolerance * max(1 - used / (self._scope.peak or 1), 0)
        return self.within(last_share(tolerance, used, proved=True))

    def within(self, goal: float) -> Compressed:
        """About the smallest model that adds no more than this to the bound of the first stage."""
        first = self._first
        least = max(self._rigid, 1)
        size = first_passing(
            lambda k: self._sampled(k) <= _SAMPLED * goal, least, max(self.most, least)
        )
        while size <= self.most:
            found = self.to_size(size)
            if found.error <= first.errors.max() + goal:
                return found
            size += 1 + size // _GROWTH
        # No compression meets the goal. Only a compressed model has exactly rigid modes, though.
        if self._rigid and self._scope.exact:
            return self.to_size(self.most)
        return Compressed(first.ritz.model, np.eye(self._measured.size), float(first.errors.max()))

    def to_size(self, size: int) -> Compressed:
        model, coordinates = self._restricted(size)
        return Compressed(model, coordinates, self._error(model))

    def with_feedthrough(self, found: Compressed) -> Compressed:
        """The strongest modes and a static correction, if as many of them give a lower bound.

        Without a feedthrough, some directions are spent on the flexibility of the other modes.
        """
        if self._scope.rigid.any():
            return found
        whole, samples = self._measured, self._scope.samples(self._measured)
        x, y = (la.norm(model.states(samples), axis=1) for model in (whole, whole.T))
        strongest = np.argsort(-(x * y).max(axis=0))[: found.model.size]
        model, coordinates = self._first.ritz.model.restricted(np.eye(whole.size)[:, strongest])
        lowest = samples[:1]
        static = (whole.response(lowest) - model.damped(self._added).response(lowest)).real
        error = self._error(model, static)
        return Compressed(model, coordinates, error, static[0].T) if error < found.error else found

    def _error(self, model: SmallStructure, static: Array | float = 0.0) -> float:
        second = model.damped(self._added)
        on = self._scope.intervals(self._measured, second)
        groups = self._measured.groups(len(on.low), MOST_TERMS)
        gaps = []
        for part in map(on.part, groups):
            gap = self._response(self._measured, part) - self._response(second, part)
            gap.terms[0] -= static
            gaps.append(gap.bound())
        return float(np.max(np.concatenate(gaps) + self._first.errors_on(on)))

    def _restricted(self, size: int) -> tuple[SmallStructure, Array]:
        Y = self._directions[:, :size] if self._directions.size else np.eye(self._measured.size, 1)
        model, coordinates = self._first.ritz.model.restricted(Y)
        if self._scope.exact:
            elastic = np.arange(model.size) >= self._rigid
            lost, D = np.where(elastic, 0.0, model.stiffness), model.damping
            D = D - self._beta * (lost if D.ndim == 1 else np.diag(lost))
            if D.ndim == 1:  # with the damping βK alone, what is left is rounding
                D = np.where(elastic | (self._alpha > 0), D, 0.0)
            model = replace(model, stiffness=model.stiffness - lost, damping=D)
        return model, coordinates

    def _sampled(self, size: int) -> float:
        second = self._restricted(size)[0].damped(self._added)
        samples = self._scope.samples(self._measured, second)
        return float(norms(self._measured.response(samples) - second.response(samples)).max())

    def _response(self, model: SmallStructure, on: Intervals) -> Enclosure:
        floor, loads = self._first.ritz.measured.floor, list(model.loads[:, None])
        states = Enclosure.of_states(
            model, model.inverse(on.centres), floor, on, loads, self._scope.accuracy
        )
        return states.mapped(model.sensors)


def _directions(snapshots: Array, modes: Array, noise: float) -> Array:
    """The left singular vectors of the snapshots within some of the modes."""
    if not modes.any():
        return np.zeros((len(modes), 0))
    U, values = dominant_directions([snapshots[modes]])
    return np.asarray(np.eye(len(modes))[:, modes] @ U[:, values > noise * la.norm(snapshots)])
