"""The values of the parameters at which a resonance has just entered the band.

A mode that is in the band for a small part of the ranges shows in few samples. Its error is
largest where it leaves the band, since that is furthest from those samples.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.projection.band import Band
from lsmor.systems.ranges import Values

# The search starts from the nearest samples on both sides, so few halvings come close enough.
_HALVINGS = 4
_WHOLE_AXIS = Band(0.0, 0.0, np.inf)


def crossings(
    band: Band, known: Sequence[tuple[Values, Array]], poles_at: Callable[[Values], Array]
) -> Iterator[Values]:
    """One for each resonance and each end that it passes, among the ``known`` values and poles."""
    resonances = [_resonances(poles) for _, poles in known]
    for end in band.ends:
        counts = np.array([np.searchsorted(found, end) for found in resonances])
        for k in range(counts.min(), counts.max()):
            heights = np.array([found[min(k, len(found) - 1)] for found in resonances])
            below = known[int(np.where(counts > k, heights, -1).argmax())][0]
            above = known[np.where(counts > k, np.nan, heights).argsort()[0]][0]
            for _ in range(_HALVINGS):
                middle = {name: (below[name] + above[name]) / 2 for name in below}
                is_below = np.searchsorted(_resonances(poles_at(middle)), end) > k
                below, above = (middle, above) if is_below else (below, middle)
            yield below if end == band.high else above


def _resonances(poles: Array) -> Array:
    """In rising order, and closed by an infinite one."""
    return np.append(np.sort(_WHOLE_AXIS.resonances(poles)[0]), np.inf)
