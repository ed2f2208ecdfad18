"""Find the peak gain by the method that suits a model."""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from lsmor import gates
from lsmor.analysis import diffusive
from lsmor.analysis.frequency import subspace
from lsmor.analysis.frequency.level_set import SmallModel
from lsmor.analysis.frequency.sampling import GainSampler
from lsmor.linalg.threads import serial_blas
from lsmor.policy import AUTO, Policy
from lsmor.progress import Reporter
from lsmor.projection.band import Band
from lsmor.projection.peaks import Peak
from lsmor.realization.coordinates import narrow
from lsmor.realization.time_scales import separate
from lsmor.systems.system import System

# The peak is sought on a truncation if its error bound is below this share of that peak.
_TRUSTED = 1e-2
# A solve of the full model must then confirm the peak to this share, as in the subspace search.
_CONFIRMED = 1e-4


class Found(NamedTuple):
    """A peak, and the small model that was searched for it last, if there was one."""

    peak: Peak
    projection: SmallModel | None = None


class PeakSearch:
    """Searches models one after another. Those that share a large summand share the work on it."""

    def __init__(self, policy: Policy, report: Reporter) -> None:
        self._policy, self._report = policy, report
        self._truncations: dict[System, diffusive.AccurateTruncation | None] = {}

    def __call__(self, system: System, band: Band) -> Found:
        if not system.order:
            return Found(Peak(float(np.linalg.norm(system.D, 2)), band.low))
        return self._by_truncation(system, band) or self._by_time_scales(system, band)

    def _by_truncation(self, system: System, band: Band) -> Found | None:
        *small, large = sorted(system._summands or [system], key=lambda G: G.order)
        small_order = sum(G.order for G in small)
        if small_order > gates.DENSE_ORDER:
            return None
        if large not in self._truncations:
            self._truncations[large] = diffusive.truncation(
                large, small_order, self._policy, self._report
            )
        if not (truncated := self._truncations[large]):
            return None
        value, frequency = self._sampled(reduce(add, small, truncated.system), band, AUTO).peak
        if not (truncated.error <= _TRUSTED * value and np.isfinite(value + frequency)):
            return None
        point = band.point(frequency)
        response = truncated.true_value(point) + sum(G.transfer(point) for G in small)
        true = np.linalg.norm(response, 2)
        return Found(Peak(float(true), frequency)) if abs(true / value - 1) < _CONFIRMED else None

    def _by_time_scales(self, system: System, band: Band) -> Found:
        parts = separate(system, self._policy, keep_layer=band.low > 0)
        if parts is None or parts.layer is None:
            return self._sampled(parts.slow if parts else system, band, self._policy)
        between = parts.speed / np.sqrt(parts.gap)
        below = Band(0.0, band.low, min(band.high, between))
        above = Band(0.0, max(band.low, between), band.high)
        found = [self(parts.below_layer, below)] if below.low < below.high else []
        if above.low < above.high and band.low > parts.speed / parts.gap:
            # The band misses the peak of the slow part, whose roll-off may then outweigh the layer.
            found.append(self._sampled(parts.system, above, self._policy))
        elif above.low < above.high:
            found.append(self(parts.layer.replace(D=parts.slow.D), above))
        return Found(max(each.peak for each in found))

    def _sampled(self, system: System, band: Band, policy: Policy) -> Found:
        with serial_blas():
            sampler = GainSampler(narrow(system), replace(band, holes=[]), policy)
            if sampler.best.value < np.inf and sampler.pencil.prefers_dense:
                sampler.search_densely()
            elif sampler.best.value < np.inf:
                subspace.search(sampler, self._report)
        sampler.pencil.release()
        return Found(sampler.best, sampler.projection)
