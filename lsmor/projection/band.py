"""A band of frequencies, and the one rule by which frequencies in it are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lsmor.errors import InputError
from lsmor.linalg.checks import as_positive
from lsmor.linalg.matrices import Array
from lsmor.solvers.shifted import as_shift

# Between two of these points the gain of a pole that is no resonance changes by a few per cent.
POINTS_PER_DECADE = 16
# This many times beyond its last pole, a response has reached its asymptote.
_BEYOND_POLES = 30
# A resonance has a frequency above this many times its decay rate. Other poles hardly peak.
_RESONANT = 2
# An angle this near π has come from the Nyquist frequency, by way of a division and a product.
_AT_NYQUIST = 1e-12
# A hole that proves too small grows by this factor.
_WIDENING = 4
# A search samples resonances with less damping on their flanks only: their tops may be infinite.
SHARPEST = 1e-4


@dataclass
class Band:
    """The frequencies from ``low`` to ``high``, less the ``holes``, each a centre and a radius.

    They lie on the imaginary axis, or on the unit circle if ``dt`` > 0. A band may start at zero,
    and it ends at infinity or at the Nyquist frequency at the latest.
    """

    dt: float
    low: float = 0.0
    high: float = np.inf
    holes: list[tuple[float, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.dt:
            self.high = min(self.high, np.pi / self.dt)

    @classmethod
    def of(cls, band: Any, dt: float = 0.0) -> "Band":
        """The public ``band=(low, high)``, checked. None is the whole axis."""
        if band is None:
            return cls(dt)
        try:
            low, high = band
        except (TypeError, ValueError):
            raise InputError(f"band must be two frequencies, (low, high), not {band!r}.") from None
        low = as_positive(low, "The lower end of band", or_zero=True)
        endless = isinstance(high, float | np.floating) and high == np.inf
        found = cls(dt, low, np.inf if endless else as_positive(high, "The upper end of band"))
        if found.low >= found.high:
            limit = f", and below the Nyquist frequency {np.pi / dt:g}" if dt else ""
            raise InputError(
                f"band runs from low to high, so it must start below its upper end{limit}, but "
                f"is {band!r}."
            )
        return found

    @property
    def ends(self) -> tuple[float, float]:
        return self.low, self.high

    def points(self, frequencies: Array | float) -> Array:
        """iω, or exp(iω dt), exactly real at zero and at the Nyquist frequency."""
        w = np.asarray(frequencies, dtype=float)
        if not self.dt:
            return np.asarray(1j * w)
        return np.where(np.abs(w * self.dt - np.pi) < _AT_NYQUIST, -1, np.exp(1j * w * self.dt))

    def point(self, frequency: float) -> complex:
        """One of the `points`, as a shift."""
        return as_shift(self.points(frequency).item())

    def real_point(self, frequency: float) -> float:
        """A real point, outside the stable region, that sees the same time scale."""
        return float(np.exp(frequency * self.dt) if self.dt else frequency)

    def continuous(self, points: Array) -> Array:
        """Points of the model's plane as values of s, whose imaginary part is a frequency."""
        points = np.asarray(points, dtype=complex)
        return np.asarray(np.log(points[points != 0]) / self.dt) if self.dt else points

    def clip(self, frequencies: Array) -> Array:
        """The nearest frequencies of the band, sorted and without repeats."""
        w = np.clip(frequencies, self.low, self.high)
        for centre, radius in self.holes:
            below = ((w < centre) & (centre - radius >= self.low)) | (centre + radius > self.high)
            w = np.where(abs(w - centre) < radius, centre + np.where(below, -radius, radius), w)
        return np.unique(w[np.isfinite(w)])

    def widen(self, frequency: float) -> bool:
        """Grow the hole that lies next to this frequency. False if there is none."""
        for k, (centre, radius) in enumerate(self.holes):
            if abs(frequency - centre) <= _WIDENING * radius:
                self.holes[k] = centre, _WIDENING * radius
                return True
        return False

    def around(self, poles: Array) -> "Band":
        """This band with each open end closed, beyond these continuous-time poles."""
        moduli = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
        low = self.low or min(moduli.min(), self.high) / _BEYOND_POLES
        high = self.high if self.high < np.inf else max(moduli.max(), low) * _BEYOND_POLES
        return Band(self.dt, float(low), float(high))

    def resonances(self, poles: Array) -> tuple[Array, Array]:
        """The frequencies and damping ratios of the lightly damped poles in the band."""
        poles = poles[(poles.imag > _RESONANT * np.abs(poles.real)) & (poles.imag > self.low)]
        poles = poles[poles.imag < self.high]
        return poles.imag, np.abs(poles.real) / poles.imag

    def on_sharp_tops(self, frequencies: Array, poles: Array, width: float = SHARPEST / 2) -> Array:
        """Which frequencies lie this near, relatively, to a resonance sharper than `SHARPEST`."""
        centres, damping = self.resonances(poles)
        distances = np.abs(frequencies[:, None] / centres[damping < SHARPEST] - 1)
        return np.asarray(np.any(distances < width, axis=1))

    def grid(
        self,
        poles: Array,
        count: int | None = None,
        flanks: Sequence[float] | Array = (-1, 0, 1),
        least_damping: float = 0.0,
        per_decade: int = POINTS_PER_DECADE,
    ) -> Array:
        """Frequencies that resolve the response of a model with these continuous-time poles.

        They are the ends, ``count`` logarithmic ones, and for each resonance its ``flanks``, in
        half widths from its top. The top is avoided below ``least_damping``: it may be infinite.
        """
        low, high = self.around(poles).ends
        count = count or 2 + int(per_decade * np.log10(high / low))
        centres, damping = Band(self.dt).resonances(poles)
        peaks = centres * (1 + np.outer(flanks, np.maximum(damping, least_damping)))
        w = np.concatenate([self.ends, np.geomspace(low, high, count), peaks.ravel()])
        distances = np.abs(w[:, None] / centres[damping < least_damping] - 1)
        return self.clip(w[np.all(distances > least_damping / 2, axis=1)])
