"""The peak gain of a large model with real poles, alone or less a small one.

Such a model has no resonance to hide, and its Gramians take a few real factorisations. So its
balanced truncation shows where the peak is, and one solve of the model gives the value there.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lsmor import gates
from lsmor.analysis.gramians.bases import projection_bases
from lsmor.analysis.gramians.galerkin import hankel_decomposition
from lsmor.errors import ConvergenceError, SingularError, UnstableError
from lsmor.linalg.matrices import Array, is_symmetric
from lsmor.policy import Policy
from lsmor.progress import Reporter
from lsmor.realization.realize import Realization, realize
from lsmor.systems.system import System

# The Hankel values that the truncation drops add up to this share of the first one that the small
# model must drop, which is a lower bound on that model's error.
_TAIL = 1e-5


@dataclass(frozen=True, eq=False)
class AccurateTruncation:
    """A small ``system`` within ``error`` of the ``model``."""

    model: Realization
    system: System
    error: float

    def true_value(self, point: complex) -> Array:
        value = self.model.response(point) + self.model.D
        self.model.pencil.release()
        return value


def truncation(
    system: System, small_order: int, policy: Policy, report: Reporter
) -> AccurateTruncation | None:
    """One that is far better than any model of ``small_order``. None unless the poles are real."""
    large = system.order >= gates.LARGE_ORDER and sum(system.D.shape) <= gates.MOST_PROJECTED_PORTS
    if not large or system.discrete or not is_symmetric(system.A):
        return None
    with suppress(SingularError, UnstableError, ConvergenceError):
        model = realize(system, policy)
        if model.layer or not model.pencil.real_spectrum():
            return None
        hankel = hankel_decomposition(model, lambda _: small_order + 1, report)
        model.pencil.release()
        if hankel.rank > small_order:
            tails = hankel.tails()
            order = min(hankel.rank, np.sum(tails - tails[-1] > _TAIL * hankel.values[small_order]))
            V, W = projection_bases(hankel, slice(order), model.pencil.apply_E)
            return AccurateTruncation(model, model.project(V, W), 2 * tails[order] + model.error)
    return None
