"""A reduced harmonic model, and the full state that it stands for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsmor.linalg.matrices import Array, times
from lsmor.pencils.sums import singular_at
from lsmor.reduction.result import Reduction
from lsmor.systems.response import as_points


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HarmonicReduction(Reduction):
    """A `Reduction` whose ``rom`` is a `HarmonicSystem` with the keys of the full one.

    V is real, W is V, and each term of ``rom`` is Vᵀ Zᵢ V. With parameters, ``error_estimate`` is
    the largest error that was found in their ranges, and ``stable`` speaks of the values that were
    tried. Without a form in time, ``stable`` says whether all resonances of the band are damped.

    Attributes
    ----------
    relative_error_estimate
        The largest error relative to the peak gain, at the same values of any parameters. It
        covers the field and each channel, if those were asked for.
    """

    relative_error_estimate: float
    _in_time: bool = False

    def field(self, s: Any, at: Mapping[str, Any] | None = None) -> Array:
        """The full state for a unit amplitude of each input.

        Parameters
        ----------
        s
            A point, iω for the frequency ω, or an array of points.
        at
            The values of the parameters, if there are any.

        Returns
        -------
        ndarray
            Complex, of shape ``(*s.shape, full_order, inputs)``.

        Examples
        --------
        >>> import lsmor
        >>> plate = lsmor.gallery.sandwich_plate((6, 2))
        >>> red = lsmor.reduce(plate, band=(10, 2e3), rtol=1e-3, field=True)
        >>> red.field(500j).shape == (plate.order, plate.inputs)
        True
        """
        points, values = as_points(s), self.rom.ranges.values_of({} if at is None else at)
        try:
            X = self.rom._states(points.ravel(), values)
        except np.linalg.LinAlgError:
            raise singular_at(points.ravel()[0]) from None
        assert self.V is not None
        full = times(self.V, X.swapaxes(0, 1)).swapaxes(0, 1)
        return full.reshape(points.shape + full.shape[1:])

    def _title(self) -> str:
        return super()._title().replace("states", "unknowns")

    def _rows(self) -> list[tuple[str, str]]:
        ranges = [f"{name} {low:g} to {high:g}" for name, (low, high) in self.rom.ranges.items()]
        rows = [("parameters", ", ".join(ranges))] if ranges else []
        for label, text in super()._rows():
            if label in ("error bound", "error estimate") and text != "none":
                text += f", {self.relative_error_estimate:.1e} of the gain"
            elif label == "stable" and not self._in_time:
                label, text = "damped", "yes, but without a form in time" if self.stable else "NO"
            elif label == "stable" and self.stable and ranges:
                text = "at all values tried"
            rows.append((label, text))
        return rows
