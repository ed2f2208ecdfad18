"""Keep the polynomial part of a model beside its reduced proper part."""

from dataclasses import replace

from lsmor.errors import InputError
from lsmor.realization.polynomial import differentiator
from lsmor.realization.realize import Realization
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target


def proper_target(target: Target, model: Realization) -> Target:
    if not model.polynomial:
        return target
    return beside_polynomial(target, differentiator(model.polynomial).order)


def beside_polynomial(target: Target, needed: int) -> Target:
    """What is left of the order once the polynomial part has its ``needed`` states."""
    if target.order is None:
        return target
    if target.order < needed:
        raise InputError(
            f"The gain of the model grows with frequency, and to keep that takes {needed} states, "
            f"more than the order {target.order}. Raise the order."
        )
    return Target(target.order - needed)


def with_polynomial(result: Reduction, model: Realization) -> Reduction:
    """The polynomial cancels in the error, so the bound stands. No basis spans its states."""
    if not model.polynomial:
        return result
    part = differentiator(model.polynomial)
    note = (
        f"The gain grows like s^{len(model.polynomial)} at high frequencies. That part is kept "
        f"exactly in the last {part.order} states, so the reduced model has a singular E."
    )
    return replace(result, rom=result.rom + part, V=None, W=None, notes=(*result.notes, note))
