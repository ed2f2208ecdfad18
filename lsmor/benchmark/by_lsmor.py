"""One timed reduction by lsmor."""

import time
from typing import Any

import lsmor
from lsmor.benchmark.task import Task, TimedReduction
from lsmor.errors import HeldWarnings
from lsmor.reduction.methods import method_function, options_of


def reduce(model: Any, task: Task) -> TimedReduction:
    """A method that takes no band runs without it. Its error is still measured there."""
    options: dict[str, Any] = {task.size.keyword: task.size.value} | task.options
    if task.method != "auto" and "band" not in options_of(method_function(task.method, model)):
        options.pop("band", None)
    with HeldWarnings() as held:
        start = time.perf_counter()
        result = lsmor.reduce(model, method=task.method, **options)
        seconds = time.perf_counter() - start
        warnings = tuple(held.take())  # they go into the table, and are not raised
    return TimedReduction(
        rom=result.rom,
        method=result.method,
        seconds=seconds,
        bound=result.error_bound,
        estimate=result.error_estimate,
        kind=result.bound_kind,
        band=result.band,
        converged=result.converged,
        hsv=result.hsv,
        counts=dict(result.stats),
        warnings=warnings,
    )
