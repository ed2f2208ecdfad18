"""Values of the parameters that cover their ranges."""

from itertools import product

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.systems.ranges import Ranges, Values, spans_decades

# Errors are largest on the faces of the box, so this share of each coordinate lies at either end.
_AT_EACH_END = 0.1
# A range that reaches zero, like that of a film coefficient, may do most of its work near zero. So
# every other value takes it by decades, down to this share of its width.
_NEAR_ZERO = 1e-3
# Each value costs an eigenvalue problem of the size of the basis, every time it is looked at.
_MOST_CORNERS = 32
# A batch has this many values, and this many more for each parameter.
_BATCH, _BATCH_PER_PARAMETER = 8, 4


class Sampler:
    """Draws values that it has not drawn before, and the same ones in every run."""

    def __init__(self, ranges: Ranges) -> None:
        self._ranges, self.random = ranges, np.random.default_rng(0)

    def corners(self) -> list[Values]:
        """The corners of the box, or a random choice of them."""
        if 2 ** len(self._ranges) > _MOST_CORNERS:
            return self._values(self.random.integers(2, size=(_MOST_CORNERS, len(self._ranges))))
        return self._values(np.array(list(product((0, 1), repeat=len(self._ranges)))))

    def batch(self) -> list[Values]:
        """As many fresh values as it takes to judge a basis."""
        return self.draw(_BATCH + _BATCH_PER_PARAMETER * len(self._ranges))

    def draw(self, count: int, faces: bool = True) -> list[Values]:
        """A Latin hypercube, by decades where a range spans some."""
        cells = self.random.permuted(np.tile(np.arange(count), (len(self._ranges), 1)), axis=1).T
        unit, margin = (cells + self.random.random(cells.shape)) / count, faces * _AT_EACH_END
        return self._values(np.clip((unit - margin) / (1 - 2 * margin), 0, 1))

    def _values(self, unit: Array) -> list[Values]:
        columns = [_spread(u, *ends) for u, ends in zip(unit.T, self._ranges.values(), strict=True)]
        rows = dict.fromkeys(map(tuple, np.transpose(columns).tolist()))
        return [dict(zip(self._ranges, row, strict=True)) for row in rows]


def _spread(unit: Array, low: float, high: float) -> Array:
    values = low + unit * (high - low)
    if spans_decades(low, high):
        values = low * (high / low) ** unit
    elif low <= 0 <= high and low < high:
        scale = _NEAR_ZERO * (high - low)
        start, stop = np.arcsinh([low / scale, high / scale])
        values[::2] = scale * np.sinh(start + unit[::2] * (stop - start))
    return np.where(unit == 0, low, np.where(unit == 1, high, np.clip(values, low, high)))
