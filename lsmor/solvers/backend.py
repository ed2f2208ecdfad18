"""What a solver must offer. Nothing is checked here; `checked` does that."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from lsmor.linalg.matrices import Array
from lsmor.solvers.pattern import JointPattern, Weights


class Breakdown(Exception):
    """This backend cannot factor or solve with this matrix; another one may."""


class Forecast(NamedTuple):
    flops: float
    entries: int
    peak_bytes: int


class Decomposition(ABC):
    """One factored matrix M."""

    nbytes: int

    @abstractmethod
    def solve(self, R: Array, trans: bool) -> Array:
        """M⁻¹R or M⁻ᵀR, for a C-contiguous R of the type of M."""

    def solve_to(self, R: Array, trans: bool, rtol: float) -> Array:
        """As `solve`, where a relative residual of ``rtol`` in each column is enough."""
        return self.solve(R, trans)

    def positive_definite(self) -> bool | None:
        """Whether a real symmetric M is positive definite, or None if this solver cannot tell."""
        return None

    def negative_eigenvalues(self) -> int | None:
        """How many a real symmetric M has, or None if these factors do not show it."""
        return None


class Backend(ABC):
    """A way to factor weighted sums of a pattern's terms. It keeps what they can share."""

    name: str
    # Whether `factor` is worth running, and safe to run, in a background thread.
    concurrent = False
    iterative = False

    def __init__(self, pattern: JointPattern) -> None:
        self.pattern = pattern

    @abstractmethod
    def factor(self, weights: Weights) -> Decomposition:
        """Factor the weighted sum, or raise `Breakdown`."""

    def symmetric_factors(self, weights: Weights) -> Decomposition | None:
        """Factors that show the inertia, from a backend whose usual ones may not."""
        return None

    def forecast(self) -> Forecast | None:
        """What one real factorisation will take, if the backend can tell."""
        return None
