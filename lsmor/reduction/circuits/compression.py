"""The congruence of a surrogate on the states that carry most of its energy in the band."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsmor.analysis.frequency.peaks import summits
from lsmor.linalg.matrices import Array, narrowed, svd
from lsmor.linalg.orthonormal import real_span
from lsmor.reduction.circuits.dissipative import Dissipative
from lsmor.reduction.circuits.surrogate import Surrogate

# Snapshots are taken in chunks with this many entries, which is 64 MB.
_ENTRIES_AT_ONCE = 2**22
# The order is sought to this share, since each trial costs a Schur form.
_RESOLUTION = 0.03
# The highest peaks of the error are located among this many points, and solved for directly.
_CHECKED_PEAKS, _ZOOM = 4, 33


@dataclass(frozen=True, eq=False)
class Compressed:
    """The projection of a surrogate on V."""

    surrogate: Surrogate
    V: Array
    model: Dissipative

    @classmethod
    def of(cls, surrogate: Surrogate, V: Array) -> "Compressed":
        return cls(surrogate, V, surrogate.model.projected(V))

    def meets(self, tolerance: float) -> bool:
        """Whether it is this close to the surrogate, and as stable."""
        surrogate, model = self.surrogate, self.model
        if np.any(model.poles.real >= 0) and np.all(surrogate.model.poles.real < 0):
            return False
        return bool(self._first_errors.max() <= tolerance and self._errors[1].max() <= tolerance)

    @cached_property
    def error(self) -> float:
        """The distance from the circuit: by way of the surrogate, and directly at the peaks."""
        surrogate, (frequencies, errors) = self.surrogate, self._errors
        found = [errors.max() + surrogate.error]
        for k in summits(errors, _CHECKED_PEAKS if surrogate.order else 0):
            # Beside a lossless resonance the grid already goes as near as it may.
            reach = 0 if surrogate.lossless else 1
            low, high = frequencies[np.clip([k - reach, k + reach], 0, len(errors) - 1)]
            w = np.append(frequencies[k], np.linspace(low, high, _ZOOM))
            distances = self._distances(w, surrogate.model.response(w))
            top = w[[distances.argmax()]]
            direct = self._distances(top, surrogate.exact(top[0]))
            found += [distances.max() + surrogate.error, direct[0]]
        return float(max(found))

    def _distances(self, frequencies: Array, values: Array) -> Array:
        return self.surrogate.errors(frequencies, values - self.model.response(frequencies))

    @cached_property
    def _first_errors(self) -> Array:
        return self._distances(self.surrogate.frequencies, self.surrogate.values)

    @cached_property
    def _errors(self) -> tuple[Array, Array]:
        """The distance from the surrogate wherever either model has something to show."""
        surrogate = self.surrogate
        own = np.setdiff1d(surrogate.grid(self.model.poles), surrogate.frequencies)
        errors = self._distances(own, surrogate.model.response(own)) if own.size else own
        frequencies = np.append(surrogate.frequencies, own)
        return np.sort(frequencies), np.append(self._first_errors, errors)[frequencies.argsort()]


def dominant_states(surrogate: Surrogate) -> Array:
    """An orthogonal basis by proper orthogonal decomposition of the frequency response.

    Each response is weighted so that its squared length is the power that it stands for.
    """
    model, frequencies = surrogate.model, surrogate.frequencies
    factor, identity = np.zeros((surrogate.order, 0)), np.eye(surrogate.order)
    if not surrogate.order:
        return identity
    slowest = min(np.abs(model.poles).min(initial=np.inf), surrogate.band.high)
    for w in np.array_split(frequencies, 1 + len(frequencies) * model.B.size // _ENTRIES_AT_ONCE):
        states = model.response(w, identity) * np.sqrt(w + slowest)[:, None, None]
        factor = narrowed(np.hstack([factor, real_span(np.hstack(list(states)))]))
    return svd(factor)[0]


def smallest_within(surrogate: Surrogate, tolerance: float) -> Compressed:
    """About the smallest projection that meets the tolerance, or else the surrogate itself."""
    V = dominant_states(surrogate)
    best = Compressed(surrogate, np.eye(surrogate.order), surrogate.model)
    too_few, enough = -1, surrogate.order
    while enough - too_few > max(1, _RESOLUTION * enough):
        order = (too_few + enough) // 2
        if (trial := Compressed.of(surrogate, V[:, :order])).meets(tolerance):
            best, enough = trial, order
        else:
            too_few = order
    return best
