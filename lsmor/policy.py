"""How to compute. A public function turns its ``solver=`` into a `Policy`, and passes that on."""

from dataclasses import dataclass
from typing import Literal

from lsmor import gates
from lsmor.errors import InputError


@dataclass(frozen=True)
class Policy:
    """``linear`` solves with sE − A, and ``equations`` says how matrix equations are solved.

    Where either is "auto", the `gates` decide.
    """

    linear: Literal["auto", "lapack", "rslab", "superlu", "amg", "petsc"] = "auto"
    equations: Literal["auto", "dense", "low rank"] = "auto"
    # For a second attempt, after a check has failed: iterate as far as rounding allows.
    thorough: bool = False
    # How many columns the caller expects to solve for, to low accuracy at one or two real shifts.
    # None suits ADI, which factors at many shifts and solves accurately.
    planned_solves: int | None = None

    @staticmethod
    def of(solver: "SolverOption") -> "Policy":
        """A policy passes through, so that one public function can call another."""
        if isinstance(solver, Policy):
            return solver
        if not isinstance(solver, str) or solver not in _NAMED:
            raise InputError(
                f"solver must be one of {', '.join(map(repr, SOLVERS))}, not {solver!r}."
            )
        return _NAMED[solver]

    def allows_dense(self, n: int) -> bool:
        """Whether a dense method may step in where a low-rank one fails."""
        return self.equations == "dense" or (self.equations == "auto" and n <= gates.DENSE_LIMIT)

    def prefers_dense(self, n: int, entries: int = 0) -> bool:
        """Whether dense methods come first, for a matrix with this many stored ``entries``."""
        small = n <= gates.DENSE_ORDER or entries > gates.FULL_SHARE * n**2
        return self.allows_dense(n) and (self.equations == "dense" or small)


SolverOption = str | Policy

AUTO, DENSE = Policy(), Policy("lapack", "dense")
_NAMED = {
    "auto": AUTO,
    "dense": DENSE,
    "rslab": Policy("rslab", "low rank"),
    "superlu": Policy("superlu", "low rank"),
    "amg": Policy("amg", "low rank"),
    "petsc": Policy("petsc", "low rank"),
}
SOLVERS = tuple(_NAMED)
