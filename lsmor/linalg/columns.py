"""A tall matrix that grows by columns and is never copied whole."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from functools import partial

import numpy as np

from lsmor import gates
from lsmor.linalg.kernels import kernel
from lsmor.linalg.matrices import Array
from lsmor.linalg.memory import explaining_shortage
from lsmor.linalg.threads import at_once, in_background, map_rows, thread_map

# A new panel has this many columns, or a quarter of all so far: BLAS is faster on wide ones.
_PANEL_WIDTH = 128
# An inner product takes its columns in slabs. Narrow ones have small images and give every core
# some, and wide ones suit BLAS. A slab is half of all columns between these widths, and beyond that
# an eighth, up to a panel.
_NARROWEST_SLAB, _USUAL_SLAB = 8, 32
# A product takes this many rows at a time, which stay in cache while all panels add to them.
_ROWS_IN_CACHE = 4096
# A block is transposed in tiles of this many rows, which stay in cache for all their columns.
_TILE = 256


class Columns:
    """An n×``width`` real matrix, stored as panels of columns.

    Panels are column-major, so the columns not yet written take no physical memory.
    """

    def __init__(self, n: int) -> None:
        self.n, self.width = n, 0
        self._panels: list[Array] = []
        self._free = 0  # the columns of the last panel that are not yet in use
        # The copies that may still be running, each with the first column that it writes.
        self._storing: deque[tuple[int, Future[object]]] = deque()

    @classmethod
    def of(cls, *panels: Array) -> "Columns":
        """Wrap existing arrays, side by side, without copying them."""
        columns = cls(len(panels[0]))
        columns._panels = list(panels)
        columns.width = sum(panel.shape[1] for panel in panels)
        return columns

    @classmethod
    def joined(cls, parts: Sequence["Columns"]) -> "Columns":
        """The present columns of the parts, side by side, without a copy."""
        nothing = np.empty((parts[0].n, 0))
        return cls.of(nothing, *(panel for part in parts for panel in part.panels()))

    def append(self, block: Array, scale: float = 1.0) -> None:
        """Add scale · block. A large block is copied in the background, and must stay as it is."""
        run = in_background if self.n >= gates.BACKGROUND_STORE_ORDER else at_once
        while block.shape[1]:
            if not self._free:
                self._free = max(_PANEL_WIDTH, self.width // 4, block.shape[1])
                self._panels.append(np.empty((self.n, self._free), order="F"))
            panel = self._panels[-1]
            start, count = panel.shape[1] - self._free, min(self._free, block.shape[1])
            store = partial(_store, block, scale, panel.T[start : start + count])
            self._storing.append((self.width, run(map_rows, store, self.n)))
            block = block[:, count:]
            self._free -= count
            self.width += count
        while self._storing and self._storing[0][1].done():
            self._storing.popleft()[1].result()

    def panels(self, start: int = 0, stop: int | None = None) -> Iterator[Array]:
        """Views that together hold the columns from ``start`` to ``stop``."""
        stop = self.width if stop is None else stop
        for first, task in self._storing.copy():
            if first < stop:
                task.result()
        offset = 0
        for panel in self._panels:
            first, last = max(start - offset, 0), min(stop - offset, panel.shape[1])
            if first < last:
                yield panel[:, first:last]
            offset += panel.shape[1]

    def latest(self, count: int) -> Iterator[Array]:
        """Views of the last ``count`` columns, or of all if there are fewer."""
        return self.panels(max(self.width - count, 0))

    def view(self, start: int = 0, stop: int | None = None, rows: slice = slice(None)) -> "Columns":
        """Some of the present columns and rows, without a copy."""
        nothing = np.empty((self.n, 0))[rows]
        return Columns.of(nothing, *(panel[rows] for panel in self.panels(start, stop)))

    def toarray(self, start: int = 0) -> Array:
        return np.hstack([np.empty((self.n, 0)), *self.panels(start)])

    @explaining_shortage("the bases", "Try a lower order.")
    def __matmul__(self, M: Array) -> Array:
        result = np.zeros((self.n, M.shape[1]))
        panels = list(self.panels())
        parts = np.split(M, np.cumsum([panel.shape[1] for panel in panels]))

        def fill(first: int, last: int) -> None:
            for start in range(first, last, _ROWS_IN_CACHE):
                rows = slice(start, min(start + _ROWS_IN_CACHE, last))
                for panel, part in zip(panels, parts, strict=False):
                    result[rows] += panel[rows] @ part

        map_rows(fill, self.n)
        return result

    def inner(self, other: "Columns", apply: Callable[[Array], Array] | None = None) -> Array:
        """selfᵀ · apply(other), where ``apply`` is linear and maps one panel at a time."""
        panels = list(self.panels())
        if not panels or not other.width:
            return np.zeros((self.width, other.width))

        width = other.width
        if self.n >= _ROWS_IN_CACHE:
            widest = max(_USUAL_SLAB, min(width // 8, _PANEL_WIDTH))
            width = int(np.clip(width // 2 + 1, _NARROWEST_SLAB, widest))

        def against(start: int) -> Array:
            slabs = other.panels(start, min(start + width, other.width))
            images = [apply(slab) if apply else slab for slab in slabs]
            return np.block([[panel.T @ image for image in images] for panel in panels])

        return np.hstack(thread_map(against, range(0, other.width, width)))


@kernel
def _store(block: Array, scale: float, out: Array, first: int, last: int) -> None:
    """out = scale · blockᵀ, for as many columns of the block as fit and these of its rows."""
    for start in range(first, last, _TILE):
        for column in range(len(out)):
            for i in range(start, min(start + _TILE, last)):
                out[column, i] = scale * block[i, column]
