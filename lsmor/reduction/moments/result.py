"""What moment matching returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lsmor.analysis.stability import is_stable
from lsmor.errors import InputError, SingularError, warn
from lsmor.linalg.matrices import Array
from lsmor.pencils.factory import make_pencil
from lsmor.reduction.moments.generator import Generator
from lsmor.reduction.result import Reduction
from lsmor.systems.system import System

# Moments match if their relative difference is at most this.
MATCHED = 1e-8
# Beyond this difference the result is refused, where a smaller one gives a warning.
_FAILED = 1e-2
# A moment below this share of what its column of Π could give is measured against that share.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MomentMatch(Reduction):
    """A `Reduction` from one of the families.

    Attributes
    ----------
    generator
        The pair (S, L) that was used.
    gain
        The free parameter: G on the right side, H on the left.
    mismatch
        The largest relative difference between a moment of ``rom`` and the one it should match.
    orders
        The sizes of the blocks of ``rom``.
    """

    generator: Generator
    gain: Array
    mismatch: float
    orders: tuple[int, ...]

    def _title(self) -> str:
        return f"Moment matching: {self.full_order:,} states to {self.rom.order:,}"

    def _rows(self) -> list[tuple[str, str]]:
        return [("mismatch", f"{self.mismatch:.1e}"), *super()._rows()]


def mismatch(rom: System, generator: Generator, moments: Array, sizes: Array) -> float:
    """How far the moments of ``rom``, less its D, are from these, column by column.

    ``sizes`` are the lengths of the columns of Π. They tell when a moment is next to zero.
    """
    try:
        found = rom.C @ generator.response(make_pencil(rom.A), rom.B @ generator.L)
    except SingularError:
        return np.inf
    lengths = np.linalg.norm(moments, axis=0)
    scale = lengths + _NEGLIGIBLE * sizes * np.max(lengths / sizes)
    return float(np.max(np.linalg.norm(found - moments, axis=0) / np.maximum(scale, 1e-300)))


def checked_match(
    rom: System,
    full_order: int,
    miss: float,
    *,
    doubts: Sequence[str] = (),
    stable: bool | None = None,
) -> dict[str, Any]:
    """The fields that judge a model, after a warning for each fault."""
    if not miss < _FAILED:
        raise InputError(
            "The reduced model does not match the moments: to working precision, one of its poles "
            "is one of the points. Choose another gain or other poles, or fewer points."
        )
    stable = is_stable(rom) if stable is None else stable
    faults = [*doubts] if stable else ["The reduced model is not stable."]
    if rom.order > full_order:
        faults.append(
            f"The result has {rom.order} states and the model only {full_order}. Each point takes "
            "one for each input (on the left side, output) unless a direction is given."
        )
    if miss > MATCHED:
        faults.append(
            f"The moments match only to {miss:.0e}, for the family is ill-conditioned. Take fewer "
            "points or spread them further."
        )
    for fault in faults:
        warn(fault)
    verdict = {"stable": stable, "converged": miss <= MATCHED, "notes": tuple(faults)}
    return {"rom": rom, "method": "moments", "full_order": full_order, "mismatch": miss, **verdict}
