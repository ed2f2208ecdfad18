"""The counts and timings that results carry."""

from typing import Any, TypedDict, cast


class Stats(TypedDict, total=False):
    """A plain dictionary. A key is there only if the method did that kind of work."""

    # The wall time of the call, and the part of it that went to factoring and solving.
    seconds: float
    solver_seconds: float
    # The linear solver that ran last, and its work. A fallback is a change to a safer solver.
    solver: str
    factorizations: int
    solves: int
    refinements: int
    fallbacks: int
    # The steps of the main iteration, its last residual, and its residual or error at each step.
    steps: int
    residual: float
    residuals: list[float]
    # Balancing: the poles that were kept exactly.
    unstable_poles: int
    # IRKA: steps on the surrogate, sweeps of the full model, and the order of the surrogate,
    # which for a parametric model is the basis before its compression.
    iterations: int
    sweeps: int
    surrogate_order: int
    # Controllers: the order and the error of the small plant that stood in for the full one.
    plant_order: int
    plant_error: float


def with_work_of(earlier: Stats, stats: Stats) -> Stats:
    """The ``stats`` of a second attempt, with what the solvers did for the first added."""
    total: dict[str, Any] = dict(stats)
    for key in ("factorizations", "solves", "refinements", "fallbacks", "solver_seconds"):
        total[key] = total.get(key, 0) + earlier.get(key, 0)
    return cast(Stats, total)
