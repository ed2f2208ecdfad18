"""Hankel values of a dissipative model, from its projection on both ADI factors.

ADI fixes the zeros of its rational function at the mirrored shifts, and a Galerkin projection is
free to put them where the poles are. So the same columns give the values to the same accuracy
after about 60% of the steps, and from fewer shifts.

The projection is stable if E is symmetric and definite and A + Aᵀ is negative definite. It works
with Gram matrices, which costs digits on very stiff models and for tiny values. Where it is not
stable or does not settle, ADI runs on and no step is lost.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.analysis.gramians.galerkin_balancing import (
    GalerkinMatrices,
    Inconclusive,
    Unsuitable,
    balance,
)
from lsmor.analysis.gramians.hankel import (
    Hankel,
    Pairing,
    changes,
    refine,
    rounding_floor,
    shortfall,
    with_hankel_gramians,
)
from lsmor.equations.gramians import GramianSolver, earlier
from lsmor.equations.lyapunov.adi import Adi
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import at_once, in_background, serial_blas, thread_map
from lsmor.progress import Reporter
from lsmor.realization.realize import Realization

# The levels of ADI at which the Hankel values are first and last tested. Below the late level, a
# test that shows little gain is put down to rounding.
_FIRST_LEVEL, _LATE_LEVEL, _LAST_LEVEL = 1e-6, 4e-8, 1e-13
# The first level for a huge model, whose tests cost much less than a step.
_EARLY_LEVEL = 1e-4
# The level falls between these factors from test to test: more wastes steps, and less wastes tests.
# For a huge model it falls by the third only.
_LEAST_DROP, _MOST_DROP, _HUGE_DROP = 2.5, 20, 1.3
# The iterate to compare with is at least this much less accurate.
_LOOK_BACK = 5
# Beyond this the work on the basis outweighs the steps that it saves.
_MOST_STEPS = 60
# The columns that are multiplied with the basis together. Each batch reads all of it from memory.
_BATCH = 48
# No pole may be able to decay more slowly than this fraction of the slowest shift.
_LEAST_DAMPING = 1e-3


def hankel_decomposition(
    model: Realization, kept: Callable[[Hankel], int], report: Reporter
) -> Hankel:
    """The decomposition for a stable model, with its leading ``kept(...)`` values accurate."""
    return with_hankel_gramians(model, lambda gramians: refine_whole(gramians, model, kept), report)


def refine_whole(
    gramians: GramianSolver,
    model: Realization,
    kept: Callable[[Hankel], int],
    for_tolerance: bool = False,
) -> Hankel:
    """Refine the Gramians of ``model`` until its leading ``kept(...)`` values are accurate.

    ``for_tolerance`` is as in `refine`.
    """
    if isinstance(gramians, Adi):
        gramians.accept_either_gramian()
        if gramians.pencil.may_be_dissipative and _may_project(model):
            with suppress(Unsuitable):
                return _refine_projection(gramians, _GalerkinModel(gramians, model), kept)
    pairing = Pairing(model.pencil.apply_E)
    return refine(gramians, [pairing], lambda h: [kept(h[0])], for_tolerance)[0]


def _may_project(model: Realization) -> bool:
    large = model.pencil.n >= gates.LARGE_ORDER and sum(model.D.shape) <= gates.MOST_PROJECTED_PORTS
    return large and bool(abs(model.B).sum() and abs(model.C).sum())


def _refine_projection(
    adi: Adi, projection: "_GalerkinModel", kept: Callable[[Hankel], int]
) -> Hankel:
    huge = adi.Z.n >= gates.HUGE_ORDER
    level, before = _EARLY_LEVEL if huge else _FIRST_LEVEL, np.inf
    with adi.building_basis(projection.keep_up), serial_blas():
        while level >= _LAST_LEVEL:
            adi.advance(level)
            missed, level = np.inf, adi.history[-1].level
            with suppress(Inconclusive):
                hankel, errors = projection.decompose()
                missed = shortfall(hankel, errors, kept(hankel))
            if missed <= 1:
                return hankel
            if missed >= before / 2 and level <= _LATE_LEVEL:
                break
            # The error of the values falls about as the square of the level.
            level /= _HUGE_DROP if huge else np.clip(np.sqrt(missed), _LEAST_DROP, _MOST_DROP)
            before = missed
    raise Unsuitable


class _Batch(NamedTuple):
    """The products of the basis with the columns that each factor gained in some steps."""

    before: list[int]
    after: list[int]
    products: Future[tuple[Array, Array]]


class _GalerkinModel:
    """The model on the basis Q = [Z Y], which is extended in the background while ADI runs."""

    def __init__(self, adi: Adi, model: Realization) -> None:
        self._adi, self._pencil, self._model = adi, adi.pencil, model
        self._damping = in_background(adi.pencil.least_damping)
        self._factors = [adi.Z] if adi.Y is adi.Z else [adi.Z, adi.Y]
        self._covered = [0] * len(self._factors)
        self._batches: list[_Batch] = []
        ports = sp.hstack([sp.csr_array(model.B), sp.csr_array(model.C.T)], format="csr")
        self._port_rows = np.flatnonzero(np.diff(ports.indptr))
        self._ports = ports[self._port_rows].toarray()

    def keep_up(self) -> None:
        if sum(F.width for F in self._factors) >= sum(self._covered) + _BATCH:
            if self._adi.steps > _MOST_STEPS or not self._damping.result():
                raise Unsuitable
            self._extend(in_background)

    def decompose(self) -> tuple[Hankel, Array]:
        """The Hankel values, and the estimated error of each."""
        adi, moduli = self._adi, np.abs(self._adi.schedule.taken)
        # A weakly excited mode enters the basis late, so hardly damped ones are ruled out first.
        if not self._damping.result() > _LEAST_DAMPING * moduli.min():
            raise Unsuitable
        self._extend(at_once)
        now = self._assemble()
        swept = adi.history[adi.schedule.start_of_last_sweep()]
        old = min(earlier(adi.history, _LOOK_BACK).widths, swept.widths)
        # Rounding errors that both iterates shared would not show in the comparison.
        then = now.rounded_anew(self._columns([0, 0], old))
        middle = float(np.sqrt(moduli.min()) * np.sqrt(moduli.max()))
        kind = self._pencil.symmetric, self._model.system.discrete
        (U, values, V), (_, before, _) = thread_map(
            lambda G: balance(G, middle, *kind), [now, then]
        )
        errors = changes(values, before)
        missing = errors.sum() + rounding_floor(values, adi.stiffness)
        basis = Columns.joined(self._factors)
        # In discrete time the products are those of a continuous image of the model.
        projected = None if self._model.system.discrete else now
        return Hankel(basis, basis, U, values, V.T, float(missing), projected), errors

    def _extend(self, run: Callable[..., Future[tuple[Array, Array]]]) -> None:
        before, self._covered = self._covered, [F.width for F in self._factors]
        if before != self._covered:
            products = run(self._multiply, before, self._covered)
            self._batches.append(_Batch(before, self._covered, products))

    @np.errstate(over="ignore", invalid="ignore")  # `balance` refuses what is not finite
    def _multiply(self, before: list[int], after: list[int]) -> tuple[Array, Array]:
        ranges = list(zip(self._factors, before, after, strict=True))
        basis = Columns.joined([F.view(0, stop) for F, _, stop in ranges])
        new = Columns.joined([F.view(start, stop) for F, start, stop in ranges])
        ports = [panel[self._port_rows].T @ self._ports for panel in new.panels()]
        return self._pencil.project(basis, new), np.vstack(ports)

    def _assemble(self) -> GalerkinMatrices:
        width, (outputs, inputs) = sum(self._covered), self._model.D.shape
        (E, A), ports = np.empty((2, width, width)), np.empty((width, inputs + outputs))
        for batch in self._batches:
            rows, new = (self._columns(start, batch.after) for start in ([0, 0], batch.before))
            forms, ports[new] = batch.products.result()
            E[np.ix_(new, rows)], A[np.ix_(new, rows)] = forms[0].T, forms[-1].T
            E[np.ix_(rows, new)], A[np.ix_(rows, new)] = forms[0], forms[1]
        return GalerkinMatrices(E, A, ports[:, :inputs], ports[:, inputs:])

    def _columns(self, starts: Sequence[int], stops: Sequence[int]) -> Array:
        """Where these columns of Z and of Y stand in the basis."""
        offsets = [0] if len(self._factors) == 1 else [0, self._covered[0]]
        ranges = zip(offsets, starts, stops, strict=False)
        return np.concatenate([offset + np.arange(*ends) for offset, *ends in ranges])
