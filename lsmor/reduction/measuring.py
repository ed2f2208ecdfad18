"""Meet a tolerance with a method that has no bound, by measuring its error at several orders."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

import numpy as np

from lsmor import gates
from lsmor.analysis.gramians.values import hankel_values
from lsmor.analysis.norms import hinf_norm
from lsmor.errors import ConvergenceError, HeldWarnings, warn
from lsmor.policy import DENSE, Policy
from lsmor.progress import ProgressOption, reporting
from lsmor.projection.compression import first_passing
from lsmor.reduction.balancing.prereduction import prereduce
from lsmor.reduction.result import Reduction
from lsmor.reduction.stages import last_share
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.systems.system import System

Result = TypeVar("Result", bound=Reduction)


def to_tolerance(
    method: Callable[..., Result],
    system: System,
    target: Target,
    policy: Policy,
    progress: ProgressOption,
) -> Result:
    """The orders are tried on a small model that equals ``system`` nearly to working precision.

    ``method`` takes a model, an order, a solver and a progress option.
    """
    witness = Witness(system, policy)
    with reporting(progress) as report:
        first = prereduce(system, policy, report)
        small, values = first.whole, np.append(hankel_values(first.model, solver=DENSE), 0.0)
        tolerance = target.tolerance(values[0]) or 0.0
        left = last_share(tolerance, first.error, proved=True)

        def error_of(result: Reduction) -> float:
            return hinf_norm(small - result.rom, solver=DENSE) if result.stable else np.inf

        @cache
        def attempt(G: System, order: int) -> tuple[Result | None, list[str]]:
            """Its warnings wait, since most of these models are not returned."""
            with HeldWarnings() as held, suppress(ConvergenceError):
                found = method(G, order, solver=DENSE if G is small else policy, progress=report)
                return found, held.take()
            return None, []

        def passes(G: System, order: int) -> bool:
            return (found := attempt(G, order)[0]) is not None and error_of(found) <= left

        # No model of order r is closer than the Hankel value r + 1.
        order = first_passing(partial(passes, small), int(np.sum(values > left)), small.order)
        # A result may depend on the realisation, as Routh's does on poles that cancel.
        order = first_passing(
            partial(passes, system),
            order,
            system.order if system.order <= gates.DENSE_ORDER else small.order,
        )
        found, messages = attempt(system, order)
        result = found or method(system, order, solver=policy, progress=report)
    for message in messages:
        warn(message)
    result = replace(result, error_estimate=error_of(result) + first.error)
    return witness.checked(result, tolerance=tolerance or None)
