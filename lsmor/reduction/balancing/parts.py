"""What a method is given to balance: the stable part or a small copy of it, as a rule."""

from dataclasses import dataclass, replace

from lsmor.analysis.gramians.hankel import Hankel
from lsmor.analysis.gramians.stable_part import StablePart
from lsmor.errors import InputError, SingularError, warn
from lsmor.linalg.checks import as_choice, as_positive
from lsmor.linalg.matrices import Array
from lsmor.phrases import option, option_name
from lsmor.realization.unstable import Split
from lsmor.reduction.balancing.method import Method, Part, SmallPart, Truncated
from lsmor.reduction.balancing.prereduction import beside_unstable, prereduced, rounding_of
from lsmor.reduction.result import Reduction
from lsmor.reduction.stages import restored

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
        as_positive(self.degree, option_name("stability_degree"))
        if self.treatment != "coprime":
            raise InputError(
                f"{option_name('stability_degree')} applies to coprime factors: add "
                f"{option('unstable', 'coprime')}."
            )

    def require_kept(self, aim: str) -> None:
        if self.treatment == "coprime":
            raise InputError(
                f"The option {aim} applies to the model and not to its coprime factors. "
                f"Use {option('unstable', 'keep')}."
            )

    def are_kept(self, method: Method) -> bool:
        return self.treatment != "coprime" and not method.whole

    def allow_sum(self, method: Method) -> bool:
        """Whether a term of G, such as the error of a first stage, only adds to the error."""
        return method.additive and self.are_kept(method)

    def allow_polynomial(self, method: Method) -> bool:
        return (method.additive or method.improper) and self.are_kept(method)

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
        return CoprimeFactors(prereduced(stable), unstable.degree)
    if unstable.need_small_model(count, method) or not stable.hankel.rank:
        return _PrereducedPart(stable)
    if method.static_solve and not _has_steady_state(stable):
        return _PrereducedPart(stable)
    return _LargePart(stable)


def _has_steady_state(stable: StablePart) -> bool:
    """ADI never meets a pole at zero that no port reaches, as a loop of inductors has."""
    try:
        stable.model.pencil.factor(float(stable.split.discrete))
    except SingularError:
        return False
    return True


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
        self._first, self._split = prereduced(stable), stable.split
        super().__init__(self._first.model, self._first.error, stable.split.unstable_part())

    @property
    def split(self) -> Split:
        return self._split

    def restore(self, result: Reduction) -> Reduction:
        result = replace(result, prereduction_error=self.error)
        return _with_kept_poles(result, self, self.split)

    def lift(self, V: Array, W: Array) -> tuple[Array, Array]:
        assert self._first.lift
        return self._first.lift(V, W)


def _with_kept_poles(result: Reduction, part: Part, split: Split) -> Reduction:
    """The result with the unstable poles added again.

    The error of the part is not added here: the bound has it already, magnified by any weights.
    """
    if not result.stable:
        warn(f"The reduction has brought in an unstable pole, {_cause(result)}. Try another order.")
    result = restored(beside_unstable(split, part.system, part.lift), result)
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
    return replace(result, stable=False, notes=(*result.notes, note))


def _cause(result: Reduction) -> str:
    """Why the reduction of a stable part can be unstable."""
    if result.band is not None or result.bound_kind == "horizon":
        return "as Gramians that are limited to a band or a horizon allow"
    return "as two-sided weights allow" if result.bound_kind == "weighted" else "by rounding"
