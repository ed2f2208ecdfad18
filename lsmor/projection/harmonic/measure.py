"""One number for the error of the outputs, of each channel and of the field."""

from typing import NamedTuple

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.projection.peaks import gains

# A channel counts as at least this share of what its input and its output reach elsewhere. One
# that vanishes by symmetry holds only rounding.
_LEAST_CHANNEL = 1e-6


class Measure(NamedTuple):
    """The peak gains of a member: ``gain``, and those of ``channels`` and ``field`` if they count.

    An error is the ``gain`` times the largest share that it has of any of them.
    """

    gain: float
    channels: Array | None = None
    field: float | None = None

    @classmethod
    def of(cls, transfer: Array, per_channel: bool, states: Array | None) -> "Measure":
        """From the response on a grid, and the states there in orthonormal coordinates."""
        gain, channels = float(gains(transfer).max()), None
        if per_channel and gain:
            channels = np.abs(transfer).max(axis=0)
            channels = np.maximum(channels, _LEAST_CHANNEL * np.outer(*_port_gains(channels)))
        return cls(gain, channels, None if states is None else float(gains(states).max()))

    def port_weights(self, dual: bool) -> Array | float:
        """Factors that make the inputs, or the outputs, count alike."""
        if self.channels is None:
            return 1.0
        sizes = _port_gains(self.channels)[0 if dual else 1]
        return np.asarray(sizes.max() / sizes)

    def of_outputs(self, errors: Array) -> Array:
        sizes = gains(errors)
        return sizes if self.channels is None else np.maximum(sizes, self.of_channels(errors))

    def of_channels(self, errors: Array) -> Array:
        return np.asarray(self.gain * np.max(np.abs(errors) / self.channels, axis=(1, 2)))

    def of_field(self, norms: Array) -> Array:
        return np.asarray(norms * ((self.gain or 1.0) / (self.field or 1.0)))


def _port_gains(channels: Array) -> tuple[Array, Array]:
    """Those of the outputs, at most one, and of the inputs. A silent port has the largest."""
    inputs = np.where(channels.any(axis=0), channels.max(axis=0), channels.max())
    return np.where(channels.any(axis=1), np.max(channels / inputs, axis=1), 1.0), inputs
