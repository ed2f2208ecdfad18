"""Project a large dissipative model until residuals prove that its error is small enough.

With Z = iωE + K and the definite symmetric part S of K, |xᴴ Z x| ≥ xᴴ S x at every frequency. So a
Galerkin projection errs by at most ‖r_B‖ ‖r_C‖, for its two residuals in the norm of S⁻¹.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.errors import SingularError, UnstableError
from lsmor.linalg.matrices import Array, dense
from lsmor.linalg.memory import gib, shortage
from lsmor.linalg.partition import Partition
from lsmor.linalg.threads import serial_blas, thread_map
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.pencil import Pencil
from lsmor.policy import DENSE
from lsmor.progress import Progress, Reporter, share_done
from lsmor.realization.many_ports import is_wide
from lsmor.realization.realize import Realization
from lsmor.realization.rounding import rounding_error
from lsmor.reduction.dissipative.bound import ResidualModel, correlation, spectral_norm
from lsmor.reduction.dissipative.space import KrylovSpace, Residual
from lsmor.reduction.many_outputs import ManyOutputs
from lsmor.reduction.runs.reference import MOST_OUTPUTS, Reference
from lsmor.reduction.stages import FIRST_SHARE, FirstStage
from lsmor.reduction.target import Target
from lsmor.solvers.factor import Factor
from lsmor.stats import Stats
from lsmor.systems.system import System

# The largest Hankel value of a diffusive model is rarely below this share of its peak gain.
_HANKEL_SHARE = 0.25
# Below this share of ‖B‖ ‖C‖ rounding hides the residuals, and ADI does better.
_LEAST_ERROR = 1e-14
# A model that needs more rounds than this has poles near the axis, which suit ADI's complex shifts.
_MOST_ROUNDS = 40
# A further shift is worth a factorisation only this far from the others. Few are ever needed.
_SHIFT_RATIO, _MOST_SHIFTS = 10, 5
# With enough shifts a tolerance takes about so many rounds.
_USUAL_ROUNDS = 5
# A direction has converged once its residual is this share of the one that is allowed.
_CONVERGED = 0.3
# An iterative solve leaves this share of the allowed residual. Its error is magnified by the root
# of the condition of K before it counts.
_SOLVE_SHARE = 1e-6
# A block of this many columns takes about as long to solve as a single one.
_NARROW = 6
# A run estimates its error from an earlier round, whose error was this many times larger.
_COARSER = 5
# Beside a factorisation a round with few columns costs little, and a smaller first error leaves
# more of the tolerance to truncation. So up to this many rounds go on after the goal is met.
_SPARE_ROUNDS = 2
# They aim at the goal times columns / _MANY_COLUMNS, but at no less than _LEAST_AIM times the goal.
_MANY_COLUMNS, _LEAST_AIM = 64, 1 / 16
# The accuracy of iterative solves for an absolute tolerance is that for this relative one.
_USUAL_RTOL = 1e-4
# A residual that leaks more than this share out of its block gets a wider block.
_MOST_LEAK = 0.1
# So many of the slowest modes carry nearly all of the steady state, and so of its rounding.
_SLOW_MODES = 5
# A round holds about so many blocks of vectors beside the basis.
_WORKING_BLOCKS = 6


class _Round(NamedTuple):
    """The ``values`` and ``sizes`` of the two residuals at the frequencies ``w``.

    ``error`` is the product of their peaks, and ``scale`` is that product for an empty basis.
    """

    residuals: list[Residual]
    sides: list[ResidualModel]
    w: Array
    values: list[Array]
    sizes: Array
    gains: Array
    error: float
    allowed: float
    scale: float


def certified(
    model: Realization, target: Target, report: Reporter, field: ManyOutputs | None = None
) -> FirstStage | None:
    """A small realisation within a share of the tolerance, or None if ADI is to do the work.

    With ``field``, the tolerance and the error are those of these outputs, not of the model's own.
    """
    pencil, (outputs, inputs) = model.pencil, model.D.shape
    solved = inputs if field or is_wide(outputs, inputs) else max(outputs, inputs)
    crowded = gates.VECTORS_PER_PORT * solved > min(pencil.n / 4, gates.LARGEST_KRYLOV_BASIS)
    suits_adi = (crowded or is_wide(inputs, outputs)) and not pencil.partition.spread
    if model.system.discrete or model.layer or suits_adi:
        return None
    if not pencil.may_be_dissipative:
        return None
    _require_room(pencil, solved + min(outputs, inputs))
    symmetric_part = None
    try:
        with serial_blas():
            symmetric_part = pencil.symmetric_part()
            if symmetric_part is None or not symmetric_part.least_damping():
                return None
            if symmetric_part.factor(0.0).positive_definite() is False:
                return None
            return _Growth(model, symmetric_part, target, report, field).run()
    except (UnstableError, SingularError, la.LinAlgError):  # it does not dissipate after all
        return None
    finally:
        if symmetric_part and symmetric_part.work is not pencil.work:
            pencil.work.count(symmetric_part.work.counts)


def _require_room(pencil: Pencil, ports: int) -> None:
    """Refuse a basis that cannot fit even with half the usual rounds, and with C = Bᵀ."""
    n, free = pencil.partition.total(pencil.n), pencil.partition.free_bytes()
    if (need := 8 * n * (gates.VECTORS_PER_PORT // 2 + _WORKING_BLOCKS) * ports / 2) > free:
        purpose = f"a basis of {n:,} states with {ports:,} inputs and outputs"
        raise shortage(purpose, f"it needs at least {gib(need)}", "Try fewer inputs and outputs.")


class _Growth:
    """Each round solves with the residual block at every shift that has been factored."""

    def __init__(
        self,
        model: Realization,
        symmetric_part: Pencil,
        target: Target,
        report: Reporter,
        field: ManyOutputs | None,
    ) -> None:
        self._model, self._target, self._report = model, target, report
        self._pencil, self._energy = model.pencil, symmetric_part.factor(0.0)
        self._factors: dict[float, Factor] = {0.0: model.pencil.factor(0.0)}
        self._accuracy, self._errors = (
            _SOLVE_SHARE * np.sqrt(target.rtol or _USUAL_RTOL),
            list[float](),
        )
        self._spaces, self._ports, self._outputs = [], [], None
        groups, self._rows = [[dense(model.B)]], model.pencil.partition
        if field or is_wide(*model.D.shape):
            self._outputs = field or ManyOutputs(model.C, self._solve, self._rows)
            self._accuracy *= np.sqrt(
                target.rtol or _USUAL_RTOL
            )  # one residual does the work of two
        elif model.pencil.symmetric:
            groups[0].append(dense(model.C.T))
        else:
            groups.append([dense(model.C.T)])
        for trans, sides in enumerate(groups):
            loads, coordinates = _independent(sides, self._rows)
            space = KrylovSpace(model.pencil, symmetric_part, loads, bool(trans))
            self._spaces.append(space)
            self._ports += coordinates
            space.extend(self._factors[0.0].solve_to(loads, bool(trans), self._accuracy))
        if len(groups[0]) == 2 and np.array_equal(self._ports[0], self._ports[1]):
            del self._ports[1]  # the two residuals are one
        columns = sum(space.B.shape[1] for space in self._spaces)
        self._aim = np.clip(columns / _MANY_COLUMNS, _LEAST_AIM, 1)
        self._latest_shift, self._widths = 0, list[int]()

    def run(self) -> FirstStage | None:
        proved, spare = False, _SPARE_ROUNDS
        for _ in range(_MOST_ROUNDS):
            if not all(0 < space.V.width <= gates.LARGEST_KRYLOV_BASIS for space in self._spaces):
                return None
            now = self._measured(proved)
            if now.allowed < _LEAST_ERROR * now.scale and len(self._errors) > _USUAL_ROUNDS:
                return None
            enough = now.error <= now.allowed * (self._aim if spare > 0 else 1)
            spare -= now.error <= now.allowed
            if enough and not proved:
                now = self._measured(proved := True)
            if enough:
                # Up to twice its share, a first stage still leaves half of the tolerance.
                if (bound := self._bound(now)) <= 2 * now.allowed:
                    return self._result(len(self._spaces) * bound)
                for space, side, sizes in zip(self._spaces, now.sides, now.sizes, strict=False):
                    if side.leak > _MOST_LEAK * sizes.max() and not space.widen():
                        return None
            # A proof takes further columns, so it is tried only when it is likely to succeed.
            proved = spare <= 0 or self._predicted_rounds(now.allowed * self._aim) <= 1
            self._add_shift(now)
            self._extend(now)
        return None

    def _measured(self, proved: bool) -> _Round:
        residuals = [
            space.residual(self._solve, correlation(space) if proved else None)
            for space in self._spaces
        ]
        sides = [
            ResidualModel(self._spaces[k], residuals[k], self._ports[k])
            for k in (0, -1)[: len(self._ports)]
        ]
        w = _monitored(sides)
        values = [side.at(w) for side in sides]
        sizes = np.array([[spectral_norm(M) for M in side] for side in values])[[0, -1]]
        scale = spectral_norm(sides[0].B) * (
            self._outputs.norm if self._outputs else spectral_norm(sides[-1].B)
        )
        if self._outputs:
            sizes[1] = self._outputs.norm
        gains = self._gains(sides[0], w)
        # The joint basis of two spaces errs by at most twice their product.
        tolerance = self._target.tolerance(_HANKEL_SHARE * gains.max()) or 0.0
        allowed = FIRST_SHARE * tolerance / len(residuals)
        error = float(sizes.max(axis=1).prod())
        self._errors.append(error)
        self._widths.append(self._spaces[0].V.width)
        done = share_done(error / scale, allowed / scale or 1.0) if scale else 0.0
        vectors = sum(space.V.width for space in self._spaces)
        self._report(Progress("Projection", done, f"{vectors} vectors, error {error:.0e}"))
        return _Round(residuals, sides, w, values, sizes, gains, error, allowed, scale)

    def _bound(self, now: _Round) -> float:
        """The bound at all frequencies, which may be a little above what the samples allowed."""
        bounds = thread_map(ResidualModel.bound, now.sides)
        return float(bounds[0] * (self._outputs.norm if self._outputs else bounds[-1]))

    def _extend(self, now: _Round) -> None:
        peaks = now.sizes.max(axis=1)
        limits = _CONVERGED * np.minimum(self._aim * now.allowed / peaks[::-1], peaks)
        weighted = [M / limit for M, limit in zip(now.values, limits, strict=False)]
        for k, (space, residual) in enumerate(zip(self._spaces, now.residuals, strict=True)):
            self._step(space, residual, weighted if len(self._spaces) == 1 else [weighted[k]])

    def _solve(self, R: Array) -> Array:
        return self._energy.solve_to(R, False, self._accuracy)

    def _gains(self, primal: ResidualModel, w: Array) -> Array:
        C = self._projected_outputs() @ self._spaces[0].modes[1]
        return np.array([spectral_norm(G) for G in primal.observe(C, w)])

    def _projected_outputs(self) -> Array:
        V, C = self._spaces[0].V, self._model.C
        if self._outputs:
            return self._outputs.root(V)
        return np.hstack([dense(C @ P) for P in V.panels()])

    def _step(self, space: KrylovSpace, residual: Residual, weighted: list[Array]) -> None:
        """Extend the space in those directions of its residual that have not converged."""
        samples = np.hstack([np.hstack(list(side)) for side in weighted])
        energies, axes = np.linalg.eigh((samples @ samples.conj().T).real)
        axes = axes[:, energies >= min(1, energies.max(initial=0))]
        block, found = residual.block @ axes, []
        for shift, factor in self._factors.items():
            if not shift and self._pencil.symmetric:  # the norm of the residual took this solve
                found.append(residual.solved @ axes)
            else:
                found.append(factor.solve_to(block, space.trans, self._accuracy))
        # One at a time, for their differences may be too small for a joint Gram matrix.
        for X in found:
            space.extend(X)

    def _predicted_rounds(self, allowed: float) -> float:
        """At the rate of the last two rounds since the latest shift was added."""
        latest = self._errors[self._latest_shift :][-3:]
        if latest[-1] <= allowed:
            return 0.0
        rate = np.log(latest[0] / latest[-1]) / max(len(latest) - 1, 1)
        return float(np.log(latest[-1] / allowed) / rate) if rate > 0 and allowed else np.inf

    def _add_shift(self, now: _Round) -> None:
        """Factor where the error lies, if the rounds that this saves would cost more."""
        w, errors, gains, allowed = now.w, now.sizes.prod(axis=0), now.gains, now.allowed
        shifts, work, n = list(self._factors), self._pencil.work, self._rows.total(self._pencil.n)
        rounds = min(self._predicted_rounds(allowed), _MOST_ROUNDS)
        columns, width = (sum(space.B.shape[k] for space in self._spaces) for k in (1, 0))
        # Counted in solves. A pass over the basis costs as much as one over a factor of its size.
        dense_work = 8 * n * (width + rounds * columns / 2) / max(work.factor_bytes, 8 * n)
        cost = (len(shifts) + dense_work) * max(columns / _NARROW, 1)
        pays = (rounds - _USUAL_ROUNDS) * cost > self._pencil.factor_cost
        if (
            len(self._errors) < self._latest_shift + 2
            or not pays
            or len(shifts) == _MOST_SHIFTS
            or 3 * work.factor_bytes > self._rows.free_bytes()
        ):
            return
        # Nothing needs to be resolved beyond the frequency at which the gain itself is negligible.
        top = w[np.flatnonzero(gains >= min(allowed, gains.max()))[-1]]
        onset = min(w[np.argmax(errors > allowed)], top)
        # A second shift goes high, since the one at zero serves the low end.
        shift = onset**0.25 * top**0.75 if len(shifts) == 1 else min(w[errors.argmax()], top)
        if all(not other or abs(np.log(shift / other)) > np.log(_SHIFT_RATIO) for other in shifts):
            self._factors[shift] = self._pencil.factor(shift)
            self._latest_shift = len(self._errors) - 1

    def _result(self, bound: float) -> FirstStage:
        model, (space, *dual) = self._model, self._spaces
        for other in dual:
            for panel in other.V.panels():
                space.extend(np.ascontiguousarray(panel))
        (times, K, B), V = space.modal(), space.V
        scale = times**-0.5
        U = space.modes[1] * scale
        A = -np.diag(1 / times) if K is None else -scale[:, None] * K * scale
        C = (outputs := self._projected_outputs()) @ U
        small = System(
            A, scale[:, None] * B @ self._ports[0], C, None if self._outputs else model.D
        )

        def widened(rom: System) -> System:
            images = dense(model.C @ (V @ np.linalg.solve(outputs, np.hstack([rom.C, rom.D]))))
            return rom.replace(C=images[:, : rom.order], D=model.D + images[:, rom.order :])

        def lift(right: Array, left: Array) -> tuple[Array, Array]:
            lifted = V @ (U @ right)
            return lifted, lifted.copy() if np.array_equal(left, right) else V @ (U @ left)

        slowest = np.eye(len(times))[:, -_SLOW_MODES:]
        slow = System(slowest.T @ A @ slowest, slowest.T @ small.B, C @ slowest)
        bound += rounding_error(self._pencil, slow, *lift(slowest, slowest), np.zeros(1))
        found = replace(
            model,
            pencil=make_pencil(A, None, DENSE),
            B=small.B,
            C=C,
            D=small.D,
            error=model.error + bound,
            liftings=(lift, *model.liftings),
        )
        stats = Stats(surrogate_order=len(times), steps=len(self._errors), residuals=self._errors)
        stats["residual"] = self._errors[-1] / (self._errors[0] or 1.0)
        first = FirstStage(found, stats, self._reference(small, U, found.error))
        return first._replace(widened=widened) if self._outputs else first

    def _reference(self, small: System, U: Array, error: float) -> Reference:
        """The ``small`` model on V U, and that of an earlier round if there is one space."""
        (space, *dual), few = self._spaces, self._model.C[:MOST_OUTPUTS]
        C, D = np.hstack([dense(few @ P) for P in space.V.panels()]), self._model.D[:MOST_OUTPUTS]
        rounds = np.flatnonzero(np.array(self._errors) >= _COARSER * self._errors[-1])
        coarser = None
        if rounds.size and not dual:
            k = slice(self._widths[rounds[-1]])
            B = space.B[k] @ self._ports[0]
            coarser = System(-space.K[k, k], B, C[:, k], D, space.E[k, k])
        return Reference(System(small.A, small.B, C @ U, D), error, coarser)


def _monitored(sides: list[ResidualModel]) -> Array:
    """Two frequencies a decade, from below the slowest pole to beyond the fastest."""
    times = np.concatenate([side.times for side in sides])
    # The fastest poles of the model lie far beyond those of a projection that started at zero.
    low, high = 0.3 / times.max(), 1e3 / times.min()
    return np.geomspace(low, high, 2 + int(2 * np.log10(high / low)))


def _independent(blocks: list[Array], rows: Partition) -> tuple[Array, list[Array]]:
    """The distinct columns, scaled to peak at one, and the matrix that makes each block."""
    columns = np.hstack(blocks)
    peaks = columns[np.abs(columns).argmax(axis=0), np.arange(columns.shape[1])]
    peaks = rows.max(np.where(np.abs(peaks) == rows.max(np.abs(peaks)), peaks, -np.inf))
    columns /= np.where(peaks, peaks, 1)
    # Equal columns have equal random sums, on whichever ranks their rows lie.
    marks = rows.sum(rows.random().standard_normal(len(columns)) @ columns)
    _, first, which = np.unique(marks, return_index=True, return_inverse=True)
    mixes = np.eye(len(first))[:, which] * peaks
    ends = np.cumsum([B.shape[1] for B in blocks[:-1]])
    return np.ascontiguousarray(columns[:, first]), np.hsplit(mixes, ends)
