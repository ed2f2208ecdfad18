"""The error of each channel, which the largest singular value hides if outputs differ in size."""

from typing import NamedTuple

import numpy as np

from lsmor.analysis.comparison import Comparison
from lsmor.linalg.matrices import Array
from lsmor.policy import Policy
from lsmor.projection.band import Band
from lsmor.report import spectra
from lsmor.report.curves import channel_name
from lsmor.report.spectra import Axis, Ends
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.system import System

# A channel that is this much weaker than the strongest holds only rounding errors.
_NEGLIGIBLE = 1e-14
# The frequencies that extend a plot beyond a peak on its edge. Each costs a full solve.
_BEYOND_PEAK = 24


class ChannelPeak(NamedTuple):
    """The peak ``error`` of a channel, at ``frequency``. ``relative`` is None without a gain."""

    name: str
    output: int
    input: int
    error: float
    relative: float | None
    frequency: float


class Responses:
    """Both models on the frequencies of the page. Channels are judged within ``band``."""

    def __init__(
        self,
        full: System,
        rom: System,
        band: Ends | None,
        measured: Comparison | None,
        hz: bool,
        policy: Policy,
    ) -> None:
        grid = spectra.default_frequencies([full, rom], [band])
        # The plots must show the peak that the summary gives, and not on their edge.
        peaks = (measured.band_frequency, None if band else measured.frequency) if measured else ()
        for peak in peaks:
            if peak and grid[0] < peak < np.inf:
                grid = np.union1d(grid, peak)
                end = min(2 * peak, Band(full.dt).high)
                if end > grid[-1] and not isinstance(full, HarmonicSystem):
                    grid = np.union1d(grid, np.geomspace(grid[-2], end, _BEYOND_PEAK))
        self.system, self.band, self.axis = full, band, Axis(grid, hz)
        self.full, self.reduced = (spectra.sample(G, grid, policy) for G in (full, rom))
        self.error = self.full - self.reduced

    def strongest(self) -> tuple[int, int]:
        """The output and the input of the channel with the largest gain."""
        gains = self._magnitudes(self.full).max(axis=0)
        output, input_ = np.unravel_index(gains.argmax(), gains.shape)
        return int(output), int(input_)

    def worst(self, count: int) -> list[ChannelPeak]:
        """Those with the largest error relative to their own peak gain, worst first."""
        errors, gains = self._magnitudes(self.error), self._magnitudes(self.full).max(axis=0)
        peaks = errors.max(axis=0)
        has_gain = gains > _NEGLIGIBLE * gains.max()
        shares = peaks / np.where(has_gain, gains, gains.max() or 1)
        order = np.argsort(-shares, axis=None, kind="stable")[:count]
        return [
            ChannelPeak(
                channel_name(self.system, i, j),
                i,
                j,
                peaks[i, j],
                shares[i, j] if has_gain[i, j] else None,
                self.axis.frequencies[errors[:, i, j].argmax()],
            )
            for i, j in np.transpose(np.unravel_index(order, shares.shape)).tolist()
        ]

    def _magnitudes(self, values: Array) -> Array:
        """Zero outside the band, and at a pole."""
        return np.asarray(
            np.nan_to_num(np.abs(values)) * self.axis.within(self.band)[:, None, None]
        )
