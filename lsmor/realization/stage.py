"""A model that stands in for another, with what is known of its error and the way back."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.realization.record import Lifting
from lsmor.stats import Stats
from lsmor.systems.system import System


class Claim(NamedTuple):
    """An ``error``, or None if it is not known. It is a bound if ``proved``, else an estimate.

    It holds on the ``band``, or at all frequencies.
    """

    error: float | None = 0.0
    proved: bool = True
    band: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()

    def plus(self, later: "Claim") -> "Claim":
        """The claim of two stages in a row: errors add up, where both hold."""
        error = None if self.error is None or later.error is None else self.error + later.error
        band = self.band or later.band
        if self.band and later.band:
            band = max(self.band[0], later.band[0]), min(self.band[1], later.band[1])
        return Claim(error, self.proved and later.proved, band, self.notes + later.notes)


def unchanged(V: Array, W: Array) -> tuple[Array, Array]:
    return V, W


@dataclass(frozen=True, eq=False)
class Stage:
    """``model`` + ``kept`` stands in for another model, and only ``model`` is reduced further.

    ``lift`` takes bases of ``model`` to the other's states, and ``kept_bases`` are those of
    ``kept`` there. Either may be None. Unless the whole ``is_projection``, the input sets a part of
    the states directly, and those bases serve only to find the field.
    """

    model: System
    lift: Lifting | None = unchanged
    claim: Claim = field(default_factory=Claim)
    kept: System | None = None
    kept_bases: tuple[Array, Array] | None = None
    stats: Stats = field(default_factory=lambda: Stats())
    is_projection: bool = True

    @property
    def error(self) -> float:
        return np.inf if self.claim.error is None else self.claim.error

    @property
    def kept_order(self) -> int:
        return self.kept.order if self.kept else 0

    @property
    def whole(self) -> System:
        return self.with_kept(self.model)

    def with_kept(self, rom: System) -> System:
        return rom + self.kept if self.kept and self.kept.order else rom

    def lift_whole(self, V: Array, W: Array) -> tuple[Array, Array]:
        """Bases of `whole` in the other's states."""
        assert self.lift
        k = self.model.order
        right, left = self.lift(V[:k], W[:k])
        if not self.kept_bases:
            return right, left
        return right + self.kept_bases[0] @ V[k:], left + self.kept_bases[1] @ W[k:]
