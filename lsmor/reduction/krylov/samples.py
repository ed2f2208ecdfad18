"""Values of the full model, kept to check that the reduced one takes them too."""

from dataclasses import dataclass

import numpy as np

from lsmor.linalg.matrices import Array, dense
from lsmor.phrases import option_name
from lsmor.realization.realize import Realization
from lsmor.reduction.krylov.arnoldi import Condition
from lsmor.systems.system import System

# A moment counts as matched to this share, which leaves room for an ill-conditioned projection.
_RELATIVE_MISMATCH = 1e-6
# A projection cannot resolve an output that is this small beside the states it is read from.
_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False)
class MatchedMoment:
    """The first moment at a point, along a direction or in full, of the model or of its dual."""

    point: complex
    direction: Array | None
    dual: bool
    value: Array
    allowed: float

    @classmethod
    def of(
        cls, model: Realization, condition: Condition, X: Array | None, Y: Array | None
    ) -> list["MatchedMoment"]:
        """A sample for each side whose states X or Y were computed."""
        sides = (X, model.C, condition.right, False), (Y, model.B.T, condition.left, True)
        samples = []
        for states, C, direction, dual in sides:
            if states is not None:
                value = dense(C @ states)
                noise = _ROUNDING * abs(C).max() * model.pencil.partition.norm(states)
                allowed = float(_RELATIVE_MISMATCH * np.linalg.norm(value) + noise)
                samples.append(cls(condition.point, direction, dual, value, allowed))
        return samples

    def is_met_by(self, rom: System) -> bool:
        E = np.eye(rom.order) if rom.E is None else rom.E
        M = E if np.isinf(self.point) else self.point * E - rom.A
        M, B, C = (M.T, rom.C.T, rom.B.T) if self.dual else (M, rom.B, rom.C)
        try:
            X = np.linalg.solve(M, B if self.direction is None else B @ self.direction[:, None])
        except np.linalg.LinAlgError:
            return False
        return bool(np.linalg.norm(C @ X - self.value) <= self.allowed)


def missed_points(rom: System, samples: list[MatchedMoment]) -> list[str]:
    """Interpolation holds only where the projected pencil is regular, so it is checked."""
    points = [sample.point for sample in samples if not sample.is_met_by(rom)]
    if not points:
        return []
    return [
        f"The reduced model does not match the model at {points[0]:.6g}, because the projected "
        "pencil is singular there, or nearly, as it is beside a sharp resonance. Move that point, "
        f"or change {option_name('two_sided')}."
    ]
