"""What ties a reduced model to the full one that it came from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lsmor.errors import InputError, warn
from lsmor.linalg.matrices import Array, dense
from lsmor.phrases import option
from lsmor.policy import DENSE
from lsmor.reduction.runs.field_map import FieldMap, completed, field_map, field_size
from lsmor.reduction.runs.members import member_at, middle_member
from lsmor.reduction.runs.reference import Reference
from lsmor.reduction.runs.starts import Starts, as_state
from lsmor.reduction.runs.stepping import Point
from lsmor.systems.response import as_points
from lsmor.systems.system import System


class Bases(NamedTuple):
    """The bases of the states that were kept. The others were dropped, or ``residualized``."""

    V: Array | None
    W: Array | None
    residualized: bool


@dataclass(frozen=True, eq=False)
class Origin:
    """``readout`` is the field as further outputs, where the reduction was made for it."""

    model: Any
    rom: Any
    bases: Bases
    readout: FieldMap | None
    reference: Reference | None
    starts: Starts | None

    @property
    def has_field(self) -> bool:
        return self.readout is not None or self.bases.V is not None

    @cached_property
    def field_map(self) -> FieldMap:
        if self.readout is not None:
            return completed(self.member, middle_member(self.rom), self.readout)
        V, _, residualized = self.bases
        if V is None:
            raise InputError(
                "This reduced model is no projection, so its states say nothing of the field. "
                f"Reduce again with {option('field', True)}."
            )
        if self.model is None:
            return FieldMap(V)
        if hasattr(self.model, "ranges"):
            return FieldMap(V[: field_size(self.member)])
        return field_map(self.member, middle_member(self.rom), V, residualized)

    @cached_property
    def member(self) -> System:
        """The full model, or its middle member."""
        if self.model is None:
            raise InputError("This needs the full model, which the result does not hold.")
        return middle_member(self.model)

    def field(self, s: Any, at: Any) -> Array:
        if (points := as_points(s)).size != 1:
            raise InputError(f"field takes one point, such as 1j * w, not {points.size}.")
        point, rom = complex(points.item()), member_at(self.rom, self._point(at))
        X = dense(rom.B) + 0j
        X = rom._pencil(DENSE).factor(point).solve(X) if rom.order else X
        return self.field_map(X, np.eye(rom.inputs), point * np.eye(rom.inputs))

    def initial_state(self, x0: Any) -> Array:
        """What lies outside the span of the initial states is projected, with a warning."""
        x0, rom = as_state(self.member, x0), middle_member(self.rom)
        if self.starts:
            z, rest = self.starts.coordinates(x0)
            x = self.starts.images @ z
        else:
            x = np.zeros(rom.order)
            rest = x0 if self.member.E is None else self.member.E @ x0
        if rest is None or not rest.any():
            return np.asarray(x)
        warn(
            "x0 is no combination of the initial_states, so its response has no error bound. Add "
            "it to them, and reduce again."
        )
        if (W := self.bases.W) is None:
            return np.asarray(x)
        more = np.pad(W.T @ rest, (0, rom.order - W.shape[1]))
        return np.asarray(x + (more if rom.E is None else np.linalg.lstsq(dense(rom.E), more)[0]))

    def _point(self, at: Any) -> Point:
        if not (ranges := getattr(self.rom, "ranges", None)):
            if at:
                raise InputError("at gives values to parameters, but this model has none.")
            return ()
        values = ranges.values_of({} if at is None else at)
        return tuple(values[name] for name in ranges)
