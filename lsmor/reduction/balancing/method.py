"""A balancing method is a value: its two Gramians, its bound and its way to truncate."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lsmor.analysis.gramians.bases import PROJECTIONS, balancing_free, projection_bases
from lsmor.analysis.gramians.grading import graded_projection
from lsmor.analysis.gramians.hankel import Hankel, hankel_of
from lsmor.analysis.stability import is_stable
from lsmor.linalg.checks import as_choice
from lsmor.linalg.matrices import Array, dense
from lsmor.policy import DENSE
from lsmor.realization.realize import Realization
from lsmor.realization.stage import Claim
from lsmor.realization.unstable import Split
from lsmor.reduction.balancing import small
from lsmor.reduction.balancing.orders import additive_bounds
from lsmor.reduction.result import Reduction
from lsmor.reduction.verification import Weighing
from lsmor.systems.system import System


class Truncated(NamedTuple):
    """A reduced model, and the bases of the states that it keeps, if it has any.

    ``projected`` says that the model is the projection on them.
    """

    rom: System
    V: Array | None = None
    W: Array | None = None
    projected: bool = False


class Part(ABC):
    """The ``model`` that a method balances, as a rule stable, and the way back to the caller's.

    ``error`` bounds its distance from what it stands for, and ``hankel`` decomposes its ordinary
    Gramians. The poles of ``unstable`` are kept as they are, and count in the order.
    """

    model: Realization
    order: int
    error: float
    unstable: System

    @property
    def split(self) -> Split:
        """The model, perhaps large, that this part comes from, with its unstable poles apart."""
        return Split.of(self.model)

    @property
    def system(self) -> System:
        """For a dense method, the model as a small system without E."""
        return self.model.system

    @property
    @abstractmethod
    def hankel(self) -> Hankel: ...

    def lift(self, V: Array, W: Array) -> tuple[Array, Array]:
        """Bases for this part as bases for the model that it came from."""
        return self.model.lift(V, W)

    def rounding(self, truncated: Truncated) -> float:
        """What rounding adds to the error of this reduced model, beyond ``error``."""
        return 0.0

    @abstractmethod
    def restore(self, result: Reduction) -> Reduction:
        """The result for the caller's model, from that for this part."""


class SmallPart(Part):
    """A small stable ``system`` without E."""

    def __init__(self, system: System, error: float, unstable: System) -> None:
        self.model, self.order = Realization.plain(system, DENSE), system.order
        self.error, self.unstable = error, unstable

    @cached_property
    def hankel(self) -> Hankel:
        if not self.order:
            return hankel_of(*np.zeros((2, 0, 0)))
        return hankel_of(*small.gramian_factors(self.system))


@dataclass(frozen=True, eq=False)
class Bound:
    """Entry r of ``values`` bounds the error of this ``kind`` at order r.

    ``scale`` is what ``rtol`` is a fraction of, if that is not the largest value.
    """

    values: Array
    kind: str = "absolute"
    rounding: float = 0.0
    scale: float | None = None

    def revised(self, part: Part, truncated: Truncated, tolerance: float | None) -> "Bound":
        """The bound with its rounding term, which needs the poles of a reduced model.

        ``tolerance`` is the one that the model was chosen to meet, if any.
        """
        rounding = max(self.rounding, part.rounding(truncated))
        if rounding == self.rounding:
            return self
        return replace(self, values=self.values + (rounding - self.rounding), rounding=rounding)

    def claim(self, part: Part, order: int) -> Claim:
        return Claim(float(self.values[order]))


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredError(Bound):
    """For a method without a bound: ``values`` are guesses, and a tolerance is met by measuring.

    ``measure`` gives the error of a reduced model, and ``measured`` is that of the latest.
    """

    measure: Callable[[System], float]
    measured: float | None = None
    band: tuple[float, float] | None = None

    def revised(self, part: Part, truncated: Truncated, tolerance: float | None) -> Bound:
        values, error = self.values.copy(), float(self.measure(truncated.rom))
        # The error in a band is finite even for an unstable model, which is of no use in time.
        unfit = tolerance is not None and self.band and not is_stable(truncated.rom)
        values[truncated.rom.order] = np.inf if unfit else error
        return replace(self, values=values, measured=error)

    def claim(self, part: Part, order: int) -> Claim:
        return Claim(self.measured, proved=False, band=self.band)


Balancer = Callable[[Part], tuple[Hankel, Bound]]
Truncator = Callable[[Part, Hankel, int], Truncated]


def ordinary_gramians(part: Part) -> tuple[Hankel, Bound]:
    """The Gramians of reachability and observability, and the bound 2 Σ σᵢ."""
    return part.hankel, Bound(additive_bounds(part.hankel) + part.error)


@dataclass(frozen=True)
class Truncation:
    """Discard the weak states, or with ``residualize`` hold them at their steady state."""

    projection: str = "sr"
    residualize: bool = False

    def __post_init__(self) -> None:
        as_choice(self.projection, "projection", PROJECTIONS)

    def __call__(self, part: Part, hankel: Hankel, order: int) -> Truncated:
        return self.cut(part.model, hankel, order)

    def cut(self, model: Realization, hankel: Hankel, order: int) -> Truncated:
        V, W = projection_bases(hankel, slice(order), model.pencil.apply_E)
        rom, V, W = graded_projection(model, V, W)
        rom = _residualized(model, V, W) if self.residualize else rom
        if self.projection == "bfsr":
            rom, V, W = balancing_free(rom, V, W)
        return Truncated(rom, V, W, projected=not self.residualize)


@dataclass(frozen=True)
class BilinearTruncation(Truncation):
    """Truncate the continuous image of a small discrete model, and map the result back.

    The theorems on Riccati balancing need a balanced result, which truncation in discrete time
    does not give.
    """

    def __call__(self, part: Part, hankel: Hankel, order: int) -> Truncated:
        if not part.system.discrete:
            return super().__call__(part, hankel, order)
        image = Realization.plain(small.to_continuous(part.system), DENSE)
        rom, V, W, _ = self.cut(image, hankel, order)
        return Truncated(small.to_time_domain(rom, part.system.dt), V, W)


@dataclass(frozen=True)
class Method:
    """``balance`` gives the decomposition of two Gramians and its bound, and ``truncate`` cuts.

    A ``dense`` method is given a small prereduced model, and any other the large one itself.
    """

    name: str
    balance: Balancer = ordinary_gramians
    truncate: Truncator = field(default_factory=Truncation)
    dense: bool = False
    # Whether `truncate` solves at zero frequency, where a kept pole may lie.
    static_solve: bool = False
    # Whether its Gramians exist for unstable poles too, which are then balanced with the rest.
    whole: bool = False
    # Whether it takes an improper model, by reducing the proper part and keeping the polynomial.
    improper: bool = False
    # What its bound is on, if that is not G − Gᵣ.
    weighing: Weighing | None = None

    @property
    def additive(self) -> bool:
        """Whether it bounds G − Gᵣ alone, whatever else is added to both."""
        return self.balance is ordinary_gramians


def truncating(
    name: str,
    balance: Balancer | None,
    projection: str,
    residualize: bool = False,
    weighing: Weighing | None = None,
) -> Method:
    """Truncation or singular perturbation, by dense Gramians if given and else the ordinary."""
    return Method(
        name,
        balance or ordinary_gramians,
        Truncation(projection, residualize),
        dense=balance is not None,
        static_solve=residualize,
        weighing=weighing,
    )


def _residualized(model: Realization, V: Array, W: Array) -> System:
    """Singular perturbation, Varga's (3), without a basis for the discarded states.

    The Schur complement γ − Aᵣ is the inverse of the leading block of (γ − A)⁻¹. So one
    factorisation at zero frequency does it all, and the DC gain is kept exactly.
    """
    pencil, order, dt = model.pencil, V.shape[1], model.system.dt
    gamma = 1.0 if dt else 0.0
    solved = pencil.factor(gamma).solve(np.hstack([pencil.apply_E(V), dense(model.B)]))
    inner, B = np.hsplit(W.T @ pencil.apply_E(solved), [order])
    C, gain = np.hsplit(dense(model.C @ solved), [order])
    complement = np.linalg.inv(inner)
    B = complement @ B
    return System(
        gamma * np.eye(order) - complement, B, C @ complement, model.D + gain - C @ B, dt=dt
    )
