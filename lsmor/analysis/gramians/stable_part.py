"""Set the unstable poles of a model apart, and find the Hankel decomposition of the rest."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor.analysis.gramians.fast_instability import refuse_fast_instability
from lsmor.analysis.gramians.galerkin import refine_whole
from lsmor.analysis.gramians.hankel import Hankel, Pairing, hankel_of, refine, with_hankel_gramians
from lsmor.equations.gramians import GramianSolver
from lsmor.errors import UnstableError
from lsmor.linalg.columns import Columns
from lsmor.pencils.pencil import WrappedPencil
from lsmor.pencils.poles import rayleigh_quotient
from lsmor.progress import Reporter, ignore
from lsmor.realization.realize import Realization, compressed
from lsmor.realization.unstable import Split
from lsmor.stats import Stats

# A thorough run iterates to this level, near rounding, since a slow pole can have a large Hankel
# value and next to no share in the residual.
_THOROUGH_LEVEL = 1e-30
# How many leading values must be accurate, given the values so far and the unstable poles' number.
Wanted = Callable[[Hankel, int], int]


@dataclass(frozen=True, eq=False)
class StablePart:
    """Gₛ of a split model, and its Hankel decomposition.

    ``model`` is the rest of the split, or a compressed one if it has very many inputs or outputs.
    """

    split: Split
    model: Realization
    hankel: Hankel
    iteration: Stats

    @property
    def order(self) -> int:
        return self.split.model.pencil.n - self.split.count

    def summary(self) -> Stats:
        return self.iteration | self.split.model.pencil.work.summary()


def stable_part(
    model: Realization,
    wanted: Wanted,
    report: Reporter = ignore,
    *,
    most_unstable: int | None = None,
    must_be_stable: bool = False,
    for_tolerance: bool = False,
    before_release: Callable[[], None] = lambda: None,
) -> StablePart:
    """Refine the Gramians of the stable part until its ``wanted`` values are accurate.

    A large model is taken to be stable until ADI meets an unstable pole, so a stable one pays
    nothing for the search. More than ``most_unstable`` such poles are an error.
    ``for_tolerance`` is as in `refine`, and ``before_release`` is called while the last factors are
    still there.
    """
    refuse_fast_instability(model)
    split, refused = Split.of(model), False
    if model.pencil.prefers_dense and not must_be_stable:
        split = split.completed()
        split.require_room(most_unstable, split.count)
    while split.count < model.pencil.n:
        attempt = _Attempt(split, wanted, for_tolerance)
        try:
            return attempt.run(report, before_release)
        except UnstableError as error:
            if must_be_stable:
                raise
            if (guess := attempt.guess(error)) is not None:
                split = split.extended(guess, most_unstable)
            elif attempt.gramians is None and not refused:
                split, refused = _with_unknown_spectrum(split), True
            else:
                raise
    nothing = np.zeros((split.count, 0))
    return StablePart(
        split.with_exact_integrators(), split.rest, hankel_of(nothing, nothing), Stats()
    )


def _with_unknown_spectrum(split: Split) -> Split:
    """The test for symmetric pencils shows that a pole is unstable. Only ADI can locate it."""
    pencil = WrappedPencil(split.rest.pencil, symmetric=split.rest.pencil.symmetric)
    return replace(split, rest=replace(split.rest, pencil=pencil))


def _time_scales(model: Realization) -> list[Realization]:
    """The model with the ports of its slow states alone, and with those of its boundary layer."""
    if not model.layer:
        return [model]
    fast = np.arange(model.pencil.n) >= model.pencil.n - model.layer
    picks = (sp.diags_array(mask.astype(float)) for mask in (~fast, fast))
    return [replace(model, B=pick @ model.B, C=model.C @ pick) for pick in picks]


def _side_by_side(first: Hankel, second: Hankel) -> Hankel:
    """Balance two uncoupled parts each on its own. One SVD would mix them by rounding."""
    values = np.append(first.values, second.values)
    order = np.argsort(-values, kind="stable")
    U, Vt = la.block_diag(first.U, second.U), la.block_diag(first.Vt, second.Vt)
    Z, Y = Columns.joined([first.Z, second.Z]), Columns.joined([first.Y, second.Y])
    return Hankel(Z, Y, U[:, order], values[order], Vt[order], first.missing + second.missing)


class _Attempt:
    """One run of the Gramian solver, which fails if an unstable pole is left."""

    def __init__(self, split: Split, wanted: Wanted, for_tolerance: bool) -> None:
        self._for_tolerance = for_tolerance
        self._split, self._wanted, self._model = split, wanted, split.rest
        self.gramians: GramianSolver | None = None

    def run(self, report: Reporter, before_release: Callable[[], None]) -> StablePart:
        model = compressed(self._split.rest, must_be_stable=True)
        found = []
        for scale in _time_scales(model):
            self._model = scale
            found.append(with_hankel_gramians(scale, self._refine, report))
        before_release()
        model.pencil.release()
        hankels, iterations = zip(*found, strict=True)
        return StablePart(
            self._split.with_exact_integrators(),
            model,
            reduce(_side_by_side, hankels),
            iterations[0],
        )

    def _refine(self, gramians: GramianSolver) -> tuple[Hankel, Stats]:
        self.gramians, pencil = gramians, self._model.pencil

        def kept(hankel: Hankel) -> int:
            return self._wanted(hankel, self._split.count)

        if not pencil.policy.thorough:
            hankel = refine_whole(gramians, self._model, kept, self._for_tolerance)
            return hankel, gramians.summary()
        gramians.advance(_THOROUGH_LEVEL)
        (hankel,) = refine(gramians, [Pairing(pencil.apply_E)], lambda h: [kept(h[0])])
        return hankel, gramians.summary()

    def guess(self, error: UnstableError) -> complex | None:
        """Where an unstable pole lies. An iteration that has blown up ends along its mode."""
        if error.pole is not None and np.isfinite(error.pole):
            return error.pole
        if self.gramians is None:
            return None
        residuals = self.gramians.history[-1].residuals
        trans = residuals[1] > residuals[0]
        factor = self.gramians.Y if trans else self.gramians.Z
        last = factor.toarray(factor.width - 1)
        if not last.any() or not np.isfinite(last).all():
            return None
        return rayleigh_quotient(self._model.pencil, last / np.abs(last).max(), trans)[0]
