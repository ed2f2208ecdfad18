"""The first stage of a model whose rows are spread over ranks. It has no ADI to fall back on."""

from lsmor.errors import ConvergenceError, InputError
from lsmor.pencils.spread import SpreadPencil
from lsmor.phrases import option
from lsmor.progress import Reporter
from lsmor.realization.realize import Realization
from lsmor.reduction.dissipative.stage import certified
from lsmor.reduction.many_outputs import ManyOutputs
from lsmor.reduction.stages import FirstStage
from lsmor.reduction.target import Target


def require_dissipative(model: Realization) -> None:
    assert isinstance(model.pencil, SpreadPencil)
    if not abs(model.B).max():
        raise InputError("B is zero, so there is nothing to reduce.")
    if reason := model.pencil.why_not_dissipative():
        raise InputError(
            f"A bound for a model from PETSc needs a dissipative one, but {reason}. Otherwise use "
            f"{option('method', 'krylov')}, which takes any model and estimates its error."
        )


def projected(
    model: Realization, target: Target, report: Reporter, field: ManyOutputs | None = None
) -> FirstStage:
    require_dissipative(model)
    if found := certified(model, target, report, field):
        return found
    raise ConvergenceError(
        "The projection of this model did not reach the tolerance. Either that is too close to "
        "rounding, or the model has many poles near the axis. Try a looser one, or "
        f"{option('method', 'krylov')}."
    )
