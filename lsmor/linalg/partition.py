"""Which rows of the vectors of size n this process holds, and sums over all of them.

Whatever adds up or compares rows goes through a `Partition`. Every process then has the same small
matrices, and so takes the same decisions.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.linalg.memory import free_bytes
from lsmor.linalg.tall import inner


class Partition:
    """One process with all rows. A subclass holds those from ``first`` on, and asks the others."""

    first = 0
    spread = False

    def call(self) -> AbstractContextManager[None]:
        """Work that all processes do together. An error on one of them is raised on all."""
        return nullcontext()

    def sum(self, part: Any) -> Any:
        """The sum over all processes of a number or a small array."""
        return part

    def max(self, part: Any) -> Any:
        """Their largest, entry by entry."""
        return part

    def total(self, rows: int) -> int:
        """The length of a vector of which this process holds so many rows."""
        return rows

    def free_bytes(self) -> float:
        """What all processes together can still take."""
        return free_bytes()

    def random(self) -> np.random.Generator:
        """For this process's rows of random vectors. The seed is fixed, and differs by process."""
        return np.random.default_rng(self.first)

    def inner(self, X: Array, Y: Array) -> Array:
        """Xᴴ Y."""
        return np.asarray(self.sum(inner(X, Y)))

    def norm(self, X: Array, axis: int | None = None) -> Any:
        """The Euclidean norm of all entries, or with ``axis=0`` of each column."""
        return np.linalg.norm(X, axis=axis)

    def orthonormal(self, X: Array) -> Array:
        """The Q of X = Q R."""
        return np.asarray(np.linalg.qr(X)[0])


WHOLE = Partition()
