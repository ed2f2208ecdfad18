"""A model at given values of its parameters. One without parameters is its own only member."""

from typing import Any

from lsmor.linalg.matrices import dense
from lsmor.reduction.runs.stepping import Point, Stepper
from lsmor.systems.algebra import Matrices
from lsmor.systems.operators import admitted
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.system import System, as_system


def member_at(model: Any, point: Point) -> System:
    """It does not warn of a point outside the ranges, since a run does that once for all times."""
    if not getattr(model, "ranges", None):
        return as_system(admitted(model))
    return as_system(model._member(dict(zip(model.ranges, point, strict=True))))


def middle_member(model: Any) -> System:
    ranges = getattr(model, "ranges", None)
    return member_at(model, tuple(ranges.centre.values()) if ranges else ())


def stepper_of(model: Any) -> Stepper:
    """For a small model, since its members are made dense."""

    def matrices(point: Point) -> Matrices:
        found: Matrices | System
        if isinstance(model, ParametricSystem):  # a `System` would cost more than the step
            found = model._matrices(dict(zip(model.ranges, point, strict=True)))
        else:
            found = member_at(model, point)
        E = None if found.E is None else dense(found.E)
        return Matrices(dense(found.A), dense(found.B), dense(found.C), dense(found.D), E)

    return Stepper(matrices, model.dt)
