"""What a method is given to balance: the stable part or a small copy of it, as a rule."""

from dataclasses import dataclass, replace

import numpy as np

from lsmor.analysis.gramians.hankel import Hankel
from lsmor.analysis.gramians.stable_part import StablePart
from lsmor.errors import InputError, warn
from lsmor.linalg.checks import as_choice, as_positive
from lsmor.linalg.matrices import Array
from lsmor.realization.unstable import Split
from lsmor.reduction.balancing.method import Method, Part, SmallPart, Truncated
from lsmor.reduction.balancing.prereduction import Prereduced, rounding_of
from lsmor.reduction.result import Reduction

TREATMENTS = ("keep", "coprime", "error")


@dataclass(frozen=True)
class UnstablePoles:
    """What to do with them: the public ``unstable`` and ``stability_degree``."""

    treatment: str = "keep"
    degree: float | None = None

    def __post_init__(self) -> None:
        as_choice(self.treatment, "unstable", TREATMENTS)
        if self.degree is None:
            return
        as_positive(self.degree, "stability_degree")
        if self.treatment != "coprime":
            raise InputError('stability_degree applies to coprime factors: add unstable="coprime".')

    def are_kept(self, method: Method) -> bool:
        return self.treatment != "coprime" and not method.whole

    def allow_sum(self, method: Method) -> bool:
        """Whether a term of G, such as its polynomial part, can be set apart and added again."""
        return method.additive and self.are_kept(method)

    def need_factors(self, count: int) -> bool:
        return self.treatment == "coprime" and bool(count or self.degree)

    def need_small_model(self, count: int, method: Method) -> bool:
        return method.dense or self.need_factors(count) or bool(count and method.static_solve)


def part_to_balance(stable: StablePart, method: Method, unstable: UnstablePoles) -> Part:
    count = stable.split.count
    if method.whole or unstable.need_factors(count):
        from lsmor.reduction.balancing.coprime_parts import CoprimeFactors, WholeModel

        if method.whole:
            return WholeModel(stable)
        return CoprimeFactors(Prereduced.of(stable), unstable.degree)
    if unstable.need_small_model(count, method) or not stable.hankel.rank:
        return _PrereducedPart(stable)
    return _LargePart(stable)


class _LargePart(Part):
    def __init__(self, stable: StablePart) -> None:
        self._stable, self.model, self.order = stable, stable.model, stable.order
        self.error, self.unstable = stable.model.error, stable.split.unstable_part()

    @property
    def hankel(self) -> Hankel:
        return self._stable.hankel

    def rounding(self, truncated: Truncated) -> float:
        rom, V, W, projected = truncated
        assert V is not None and W is not None
        return rounding_of(self._stable, rom if projected else self.model.project(V, W), V, W)

    def restore(self, result: Reduction) -> Reduction:
        result = replace(result, prereduction_error=self.error or None)
        return _with_kept_poles(result, self, self._stable.split)


class _PrereducedPart(SmallPart):
    def __init__(self, stable: StablePart) -> None:
        self._first = Prereduced.of(stable)
        super().__init__(self._first.stable, self._first.error, self._first.unstable)

    @property
    def split(self) -> Split:
        return self._first.split

    def restore(self, result: Reduction) -> Reduction:
        result = replace(result, prereduction_error=self.error)
        return _with_kept_poles(result, self, self.split)

    def lift(self, V: Array, W: Array) -> tuple[Array, Array]:
        return self._first.lift_stable(V, W)


def _with_kept_poles(result: Reduction, part: Part, split: Split) -> Reduction:
    """Add the unstable part again, and express the bases in the user's states."""
    if not result.stable:
        warn(f"The reduction has brought in an unstable pole, {_cause(result)}. Try another order.")
    if result.V is not None and result.W is not None:
        V, W = part.lift(result.V, result.W)
        if split.count:
            Vu, Wu = split.model.lift(split.V, split.W)
            V, W = np.hstack([V, Vu]), np.hstack([W, Wu])
        result = replace(result, V=V, W=W)
    if not split.count:
        return result
    note = (
        f"Unstable or marginal poles kept exactly: {split.count}. The Hankel values are those "
        "of the stable part."
    )
    if split.rounding[1] and result.error_bound is not None:
        note += (
            " Close to the frequency of a marginal pole, where the gain has no limit, rounding "
            "can exceed the bound."
        )
    rom = result.rom + part.unstable
    return replace(result, rom=rom, stable=False, notes=(*result.notes, note))


def _cause(result: Reduction) -> str:
    """Why the reduction of a stable part can be unstable."""
    if result.band is not None or result.bound_kind == "horizon":
        return "as Gramians that are limited to a band or a horizon allow"
    return "as two-sided weights allow" if result.bound_kind == "weighted" else "by rounding"
