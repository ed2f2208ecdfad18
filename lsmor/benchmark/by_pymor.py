"""One timed reduction by pyMOR, with the settings that its own users get by default."""

import inspect
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from lsmor.benchmark.task import Size, Task, TimedReduction
from lsmor.errors import InputError
from lsmor.interop._pymor import first_order, from_pymor, is_second_order, pymor_module, to_pymor

# pyMOR's reductor for each of lsmor's methods that it also has.
REDUCTORS = {
    "bt": "bt.BTReductor",
    "lqg": "bt.LQGBTReductor",
    "brbt": "bt.BRBTReductor",
    "prbt": "bt.PRBTReductor",
    "irka": "h2.IRKAReductor",
    "second_order_bt": "sobt.SOBTpvReductor",
}
# These choose their order by an error bound. The others must be given one.
TAKE_TOLERANCE = ("bt", "lqg", "brbt")
_FOR_UNSTABLE = "bt.FDBTReductor"
# An iteration may warn at every step, which would bury the table.
_MOST_WARNINGS = 3


def reduce(model: Any, task: Task) -> TimedReduction:
    """The conversion to pyMOR's classes is not timed."""
    return reduce_converted(to_pymor(model), task)


def reduce_converted(model: Any, task: Task) -> TimedReduction:
    """The option ``reduce`` of the task holds keywords for the reductor's method of that name."""
    reductor_class = _reductor_class(task)
    structured = task.method == "second_order_bt"
    if structured and not is_second_order(model):
        raise InputError("pyMOR's second_order_bt needs a structure, with a mass and a stiffness.")
    model = model if structured else first_order(model)
    pymor_module("core.cache").clear_caches()  # the Gramians of a warm-up would stay in memory
    with _logged_warnings() as warnings:
        start = time.perf_counter()
        reductor = reductor_class(model)
        order = _order(reductor, task.size)
        # For a structure, pyMOR counts degrees of freedom and not states.
        kept = max(order // 2, 1) if structured else order
        rom = reductor.reduce(kept, **task.options.get("reduce", {}))
        seconds = time.perf_counter() - start
    found = TimedReduction(
        rom=from_pymor(rom),
        method=task.method,
        seconds=seconds,
        warnings=tuple(dict.fromkeys(warnings))[:_MOST_WARNINGS],
    )
    if task.method == "irka":
        change = float(reductor.conv_crit[-1])
        counts = {"sweeps": len(reductor.conv_crit), "last_change": change}
        return replace(found, counts=counts, converged=change < _defaults(reductor.reduce)["tol"])
    if task.method in TAKE_TOLERANCE:
        bounds = reductor.error_bounds()
        kind = "gap" if task.method == "lqg" else "absolute"
        bound = float(bounds[order - 1]) if order <= len(bounds) else None
        return replace(found, bound=bound, kind=kind, hsv=reductor._hankel_svd()[1])
    return found


def _order(reductor: Any, size: Size) -> int:
    """As pyMOR's ``tol`` chooses it, except where no bound is low enough: it would take one."""
    if size.keyword == "order":
        return int(size.value)
    scale = reductor._hankel_svd()[1][0] if size.keyword == "rtol" else 1.0
    too_large = np.count_nonzero(reductor.error_bounds() > size.value * scale)
    return int(min(too_large + 1, reductor.fom.order - 1))


def _reductor_class(task: Task) -> Any:
    """The option ``unstable`` picks the balanced truncation that takes unstable poles."""
    path = _FOR_UNSTABLE if task.options.get("unstable") else REDUCTORS[task.method]
    module, name = path.split(".")
    return getattr(pymor_module(f"reductors.{module}"), name)


def settings(task: Task, order: int, discrete: bool) -> str:
    """In words, the settings that the installed pyMOR uses for a model of this order."""
    reductor_class = _reductor_class(task)
    used = _defaults(reductor_class.reduce) | task.options.get("reduce", {})
    shown = {key: used[key] for key in ("tol", "maxit", "projection") if used.get(key)}
    solvers = "; ".join(_solvers(task, order, discrete))
    return f"{reductor_class.__name__} with {_listed(shown)}; {solvers}."


def _solvers(task: Task, order: int, discrete: bool) -> Iterator[str]:
    if task.method != "irka":
        small = order < pymor_module("solvers.matrix_equations.utils").mat_eqn_sparse_min_size()
        if small or discrete or task.method in ("brbt", "prbt") or task.options.get("unstable"):
            yield f"dense Gramians by {'Slycot' if _has('SLYCOT') else 'SciPy'}"
            return
        lyapunov = task.method in ("bt", "second_order_bt")
        module, name = ("adi", "ADILyapunovSolver") if lyapunov else ("radi", "RADIRiccatiSolver")
        solver = getattr(pymor_module(f"solvers.matrix_equations.{module}"), name)()
        keys = [f"{module}_{key}" for key in ("tol", "maxiter", "shifts")]
        yield f"{name} with {_listed({key: getattr(solver, key) for key in keys})}"
    yield f"sparse solves by {'UMFPACK' if _has('UMFPACK') else 'SuperLU'}, on matrices in CSC form"


def _defaults(function: Any) -> dict[str, Any]:
    return {name: p.default for name, p in inspect.signature(function).parameters.items()}


def _listed(values: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


def _has(library: str) -> bool:
    return bool(getattr(pymor_module("core.config").config, f"HAVE_{library}"))


@contextmanager
def _logged_warnings() -> Iterator[list[str]]:
    """pyMOR warns through a logger for each class. Its other messages would only cost time."""
    messages: list[str] = []
    make_record = logging.getLogRecordFactory()

    def noting(*arguments: Any, **keywords: Any) -> logging.LogRecord:
        record = make_record(*arguments, **keywords)
        if record.levelno >= logging.WARNING:
            messages.append(record.getMessage())
        return record

    pymor_module("core.logger").set_log_levels({"pymor": "WARNING"})
    logging.setLogRecordFactory(noting)
    try:
        yield messages
    finally:
        logging.setLogRecordFactory(make_record)
