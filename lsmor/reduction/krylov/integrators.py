"""Set integrators apart before a search for points that starts at zero.

Interpolation would make a lag of an integrator, and its unlimited gain would take the tolerance.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from lsmor.errors import HeldWarnings, SingularError, UnstableError, warn
from lsmor.linalg.matrices import dense
from lsmor.pencils.poles import IN_DOUBT, rounding_in_pencil
from lsmor.projection.band import Band
from lsmor.realization.realize import Realization
from lsmor.realization.stage import Claim, Stage, unchanged
from lsmor.realization.unstable import Split
from lsmor.reduction.balancing.hidden_poles import are_hidden
from lsmor.reduction.balancing.prereduction import beside_unstable
from lsmor.reduction.krylov.arnoldi import Condition


def starts_on_pole(model: Realization, given: list[Condition], band: Band | None) -> bool:
    """Whether the search chooses all points from zero up, and a pole may lie at zero.

    The test takes the factorisation that the search starts from anyway.
    """
    if given or (band and band.low):
        return False
    rng, origin = np.random.default_rng(0), _origin(model)
    b, c = (dense(F @ rng.standard_normal((F.shape[1], 1))) for F in (model.B, model.C.T))
    try:
        factor = model.pencil.factor(origin)
        x, y = factor.solve(b), factor.solve(c, True)
    except SingularError:
        return True
    terms = np.vdot(np.abs(y), np.abs(b))
    return bool(IN_DOUBT * rounding_in_pencil(model.pencil, x, y, origin) > terms)


def without_integrators(model: Realization, order: int | None) -> Split | None:
    """None if E is singular, if no port sees them, or if they would leave no state to the rest."""
    room = model.pencil.n if order is None else min(order, model.pencil.n)
    with HeldWarnings() as held:
        with suppress(SingularError, UnstableError):
            model.pencil.require_invertible_E()
            split = Split.of(model).extended(_origin(model), None).with_exact_integrators()
            if split.A is not None and split.count < room and not are_hidden(split):
                return split
        held.messages.clear()  # they were about poles that are not kept
    return None


def beside_integrators(split: Split) -> Stage:
    """The way back from a result for ``split.rest``, whose bases are already lifted."""
    note = (
        "The reduced model is not stable, since the model's poles at zero are kept exactly, in "
        f"{split.count} of its states. The points and rtol refer to the rest of the response."
    )
    warn(note)
    return replace(beside_unstable(split, split.rest.system, unchanged), claim=Claim(notes=(note,)))


def _origin(model: Realization) -> float:
    return 1.0 if model.system.discrete else 0.0
