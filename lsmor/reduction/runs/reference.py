"""A more accurate small model, from which the error of a run costs nothing of size n."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.systems.system import System

# A reference keeps at most so many outputs. With more, it would take as much memory as the bases.
MOST_OUTPUTS = 1000
# The peak-to-peak gain of an error in time is taken to be at most this many times its H∞ bound.
# For balanced truncation it is about twice the bound, or less.
_PEAK_GAIN = 4
# The error of a reference is taken to be at most this many times its distance from a coarser one.
_CAUTION = 3
# This share is added to an error that was measured, for the error of that measurement.
MARGIN = 0.05


class Reference(NamedTuple):
    """``model`` is within ``error`` of the full one at all frequencies.

    That error is measured with the inputs divided by ``input_scales``, and the outputs multiplied
    by ``output_scales``. Any inputs beyond the user's are steps that stand for initial states.
    A clearly ``coarser`` model gives a second estimate of it, which is sharper for a given run.
    """

    model: System
    error: float
    coarser: System | None = None
    input_scales: Array | float = 1.0
    output_scales: Array | float = 1.0

    def errors(self, inputs: Array, outputs: Array, respond: Callable[[System], Array]) -> Array:
        """The largest error of each of these outputs. ``respond`` applies the inputs to a model."""
        peak = np.linalg.norm(inputs / self.input_scales, axis=1).max()
        accurate = respond(self.model)
        own_error = _PEAK_GAIN * self.error * peak / self.output_scales
        if self.coarser:
            change = np.abs(accurate - respond(self.coarser)).max(axis=0)
            own_error = np.minimum(own_error, _CAUTION * change)
        return np.asarray((1 + MARGIN) * np.abs(accurate - outputs).max(axis=0) + own_error)

    def mapped(self, change: Callable[[System], System]) -> "Reference":
        return self._replace(
            model=change(self.model), coarser=self.coarser and change(self.coarser)
        )

    def beside(self, kept: System | None, error: float) -> "Reference":
        """With a term that is kept exactly, and the error of an earlier stage."""
        found = self._replace(error=self.error + error, coarser=None) if error else self
        if not (kept and kept.order):
            return found
        return found.mapped(lambda model: model + kept[: model.outputs, :])
