"""Norms on a band for any dependence on frequency, from a projection that has the response."""

import numpy as np

from lsmor import gates
from lsmor.analysis.frequency.quadrature import panel_rule
from lsmor.errors import warn
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import serial_blas
from lsmor.policy import Policy
from lsmor.progress import Reporter
from lsmor.projection.band import SHARPEST, Band
from lsmor.projection.harmonic.model import Prepared
from lsmor.projection.harmonic.search import HarmonicSearch
from lsmor.projection.harmonic.surrogate import HarmonicSurrogate
from lsmor.projection.peaks import Peak, gains
from lsmor.realization.many_ports import is_wide
from lsmor.systems.harmonic import HarmonicSystem, stacked

# The projection must predict the response to this share of the peak.
_FIDELITY = 1e-5
# The panels of Gauss's rule widen by a factor of two from the top of each resonance, in half
# widths. So many nodes on each then give six digits.
_WIDTHS, _NODES = 2.0 ** np.arange(-1, 30), 4
# They end at this share of the resonance's frequency, where the general grid is fine enough.
_WIDEST_FLANK = 0.25


class BandResponse:
    """The response of a model without parameters, at the cost of a small one."""

    def __init__(
        self, system: HarmonicSystem, band: Band, policy: Policy, report: Reporter
    ) -> None:
        system = system._dual if is_wide(system.inputs, system.outputs) else system
        self._system, self._band = system, band
        with serial_blas():
            surrogate = self._surrogate = HarmonicSurrogate(Prepared(system, band, policy))
            surrogate.start(regular=False)
            self._sample = surrogate.prepared.centre
            search = HarmonicSearch(surrogate, self._sample, report, "Norm on a band")
            excess = search.grow(self._allowed, gates.LARGEST_PARAMETRIC_BASIS)
        self._member = surrogate.member(self._sample)
        if excess > 1 and surrogate.order >= gates.LARGEST_PARAMETRIC_BASIS:
            warn(
                f"The search stopped at a projection of order {surrogate.order}, before it had "
                "resolved the whole response. Search a narrower band."
            )

    def _allowed(self, gain: float) -> float:
        """The gain of ``fom - rom`` may be little more than the rounding of its two parts."""
        member = self._surrogate.member(self._sample)
        rounding = self._surrogate.rounding_peak(member, self._sample.knots)
        return max(_FIDELITY * gain, rounding) or 1.0

    def _at(self, frequencies: Array) -> Array:
        feedthrough = stacked(self._system.D, 1j * frequencies, {})
        return np.asarray(self._member.transfer(frequencies) + feedthrough)

    @serial_blas()
    def peak(self) -> Peak:
        """Infinite if it lies on a resonance without damping."""
        poles = self._member.poles
        top = Peak(*self._surrogate.peak(lambda w: gains(self._at(w)), self._sample, poles))
        if self._surrogate.least_damping(poles):
            centres, damping = self._band.resonances(poles)
            near = np.abs(centres / (top.frequency or np.inf) - 1) < 2 * SHARPEST
            if (near & (damping < SHARPEST)).any():
                return Peak(np.inf, float(centres[near][0]))
        return top

    @serial_blas()
    def h2(self) -> float:
        """The root of the integral of the squared Frobenius norm over the band, divided by π."""
        if self.peak().value == np.inf:
            return np.inf
        poles = self._member.poles
        centres, damping = Band(0.0).resonances(poles)
        shares = np.outer(damping, np.append(_WIDTHS, -_WIDTHS))
        flanks = self._band.clip((centres[:, None] * (1 + shares))[np.abs(shares) < _WIDEST_FLANK])
        edges = np.union1d(flanks, self._surrogate.frequencies(self._sample, poles))
        w, weights = panel_rule(edges, _NODES)
        squares = np.sum(np.abs(self._at(w.ravel())) ** 2, axis=(1, 2)).reshape(w.shape)
        return float(np.sqrt(np.sum(weights * squares) / np.pi))
