"""What a solver for Gramian factors offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from lsmor.linalg.columns import Columns
from lsmor.stats import Stats

# Iterates whose levels differ by no more than this factor are on one plateau.
_PLATEAU = 2


@dataclass(frozen=True)
class Checkpoint:
    """An iterate: the first ``widths`` columns of the factors, and how far from exact they are.

    ``residuals`` are relative, one for each equation. ``level`` is the squared error on the
    scale that the iteration drives to zero, one at the start.
    """

    widths: tuple[int, int]
    residuals: tuple[float, float]
    level: float


def earlier(history: list[Checkpoint], factor: float) -> Checkpoint:
    """An iterate with ``factor`` times the last error, from the start of any plateau there."""
    wanted = factor * history[-1].level
    last = next((point for point in reversed(history) if point.level >= wanted), history[0])
    # On a plateau the steps went to other poles than the worst, and what they changed counts.
    return next(point for point in history if point.level <= _PLATEAU * last.level)


class GramianSolver(ABC):
    """Factors Z and Y with A Z Zᵀ Eᵀ + E Z Zᵀ Aᵀ + B Bᵀ ≈ 0 and its dual for Y and Cᵀ.

    They only ever gain columns, so each entry of ``history`` is a leading part of them.
    """

    Z: Columns
    Y: Columns
    history: list[Checkpoint]
    # The largest modulus of a pole over the least damping: how much rounding is amplified.
    stiffness: float = 1.0

    @abstractmethod
    def advance(self, level: float) -> None:
        """Iterate until the last checkpoint is at this level, or raise `ConvergenceError`."""

    @property
    def steps(self) -> int:
        return len(self.history) - 1

    def summary(self) -> Stats:
        """Entries for the statistics of a result."""
        residuals = [max(point.residuals) for point in self.history]
        return {"steps": self.steps, "residual": residuals[-1], "residuals": residuals}
