"""Before a result leaves, compare its claim with the full model at a few points.

The error of a reduced model is analytic wherever the kept poles are not, so its bound holds on the
whole unstable side of the axis. The real shifts that ADI has factored are therefore points too.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from lsmor import gates
from lsmor.analysis.stability import poles
from lsmor.errors import SingularError, warn
from lsmor.linalg.matrices import EPS, Array
from lsmor.linalg.threads import at_once, in_background
from lsmor.pencils.pencil import Pencil
from lsmor.policy import Policy
from lsmor.projection.band import Band
from lsmor.realization import rounding
from lsmor.realization.invariant_subspaces import excess
from lsmor.realization.realize import Realization
from lsmor.reduction.result import Reduction
from lsmor.reduction.stages import claim_of
from lsmor.stats import Stats
from lsmor.systems.names import named_like
from lsmor.systems.response import sweep
from lsmor.systems.system import System, as_system

Result = TypeVar("Result", bound=Reduction)
# For a bound that is not on G − Gᵣ itself: the matrix that it is on, from a point, G and Gᵣ there.
Weighing = Callable[[complex, Array, Array], Array]
# The error at each point.
Errors = dict[complex, float]

# A small model is compared at all points: the sharpest resonance, the lowest frequency, and the
# typical, the slowest and the fastest pole.
_MOST_POINTS = 5
# A large model gets one new factorisation for this many that the reduction took.
_FACTORIZATIONS_A_POINT = 25
# An estimate samples the error on a grid, and may fall short by this multiple of itself.
ESTIMATE_SLACK = 1.0
# It is a difference of two responses, and so says nothing below this share of the gain.
_ESTIMATE_NOISE = 1e-12
# Points keep this share of the typical pole's modulus away from a pole that is not stable.
_CLEARANCE = 1e-2


class Witness:
    """The one way out: every result is `checked` against the model as the caller gave it.

    It is made when a method starts, and so also times it. ``member`` turns a reduced model into
    one that can be compared with ``system``.
    """

    def __init__(
        self, system: System, policy: Policy, member: Callable[[Any], System] = as_system
    ) -> None:
        self._system, self.policy, self._member = system, policy, member
        self._started = time.perf_counter()
        self._shared: Pencil | None = None
        self._values: dict[complex, Array] = {}
        self._steady_state: Future[None] = at_once(lambda: None)
        # A way to the response of a large model that needs no new factorisation. It may fail.
        self.respond: Callable[[complex], Array | None] | None = None

    def share(self, model: Realization) -> None:
        """Use the factors of this realisation, if it has the caller's own matrices."""
        system = self._system
        if model.system is system and system.order:
            self._shared = model.whole if model.liftings else model.pencil
        # Truncation errs most there. For a symmetric pencil, ADI starts from the same factor.
        if (pencil := self._shared) and system.order >= gates.LARGE_ORDER:
            run = in_background if pencil.has_room_for_two and not pencil.symmetric else at_once
            self._steady_state = run(self._see, float(system.discrete))

    @cached_property
    def _pencil(self) -> Pencil:
        return self._shared or self._system._pencil(self.policy)

    def see_factored(self) -> None:
        """Solve at the latest shift of the method, whose factor is still there."""
        self._steady_state.result()
        if self._shared and self._system.order >= gates.LARGE_ORDER:
            shifts = [s for s in self._shared.factored_shifts() if np.isfinite(s)]
            for shift in shifts[-1:]:
                if excess(np.array(shift), self._system.discrete) >= 0:
                    self._see(shift)

    def checked(
        self,
        result: Result,
        repair: Callable[[], Result] | None = None,
        weighing: Weighing | None = None,
        tolerance: float | None = None,
    ) -> Result:
        """The result, unless a point contradicts its claim.

        Then it is what ``repair`` makes, or else the result without its claim and with a warning.
        A bound that only rounding contradicts is raised. A claim above the ``tolerance`` is not
        converged.
        """
        result = self._compared(result, repair, weighing, tolerance)
        claim = claim_of(result).error
        if result.converged and tolerance is not None and claim is not None and claim > tolerance:
            first = result.prereduction_error
            note = (
                f"The tolerance {tolerance:.1e} was not met, for it is below what rounding allows "
                f"for this model and method. At order {result.rom.order} the error is within "
                f"{claim:.1e}"
            ) + (f", of which the first stage leaves {first:.1e}." if first else ".")
            warn(note)
            result = replace(result, converged=False, notes=(*result.notes, note))
        return self.signed(result)

    def signed(self, result: Result) -> Result:
        """With the caller's model, its order and its port names, and the time that all took."""
        stats = result.stats | Stats(seconds=time.perf_counter() - self._started)
        rom = named_like(result.rom, self._system)
        if result._model is not None and result._model is not self._system:
            # It was made for a model that stands in, by a stage that has no way back.
            result = replace(result, _kept_bases=None, _reference=None)
        model = self._system
        return replace(result, rom=rom, full_order=model.order, stats=stats, _model=model)

    def _compared(
        self,
        result: Result,
        repair: Callable[[], Result] | None,
        weighing: Weighing | None,
        tolerance: float | None,
    ) -> Result:
        self._steady_state.result()
        claim, is_bound = claim_of(result)[:2]
        measurable = weighing is not None or result.bound_kind == "absolute"
        if claim is None or not measurable or not self._system.order:
            return result
        rom = self._member(result.rom)
        rom_poles = poles(rom)
        errors = {s: self._error(rom, s, weighing) for s in self._points(rom_poles, result)}
        slack = rounding.bound_slack(rom_poles, rom.discrete) if is_bound else ESTIMATE_SLACK
        gain = max((float(np.linalg.norm(self._values[s], 2)) for s in errors), default=0.0)
        allowed = claim * (1 + slack) + (0.0 if is_bound else _ESTIMATE_NOISE * gain)
        above = {s: e for s, e in errors.items() if self._is_above(rom, s, e, allowed)}
        if "_pencil" in vars(self):
            self._pencil.release()
        broken = above if result.stable else self._beyond_cancellation(rom, above, gain)
        if broken and repair:
            return repair()
        if broken:
            point, error = max(broken.items(), key=itemgetter(1))
            where = f"{'z' if rom.discrete else 's'} = {point:.4g}"
            advice = "Try another order or method, and measure its error."
            return withdrawn(result, error, where, advice)
        seen = max(errors.values(), default=0)
        if not is_bound:
            # What was seen may be rounding, so it raises the estimate but does not fail the goal.
            return replace(result, error_estimate=max(claim, min(seen, tolerance or np.inf)))
        if seen <= claim * (1 - slack + rounding.LEAST_SLACK):
            return result
        # What cancellation leaves is erratic, and may be larger between the points.
        bound = max(allowed, seen * (1 + rounding.LEAST_SLACK), *(2 * e for e in above.values()))
        return _raised(result, bound, seen > allowed, tolerance)

    def _points(self, rom_poles: Array, result: Reduction) -> list[complex]:
        """The points already solved, the steady state, the sharpest resonance and typical poles."""
        band = Band.of(result.band, self._system.dt)
        found = band.continuous(rom_poles)
        damped = found.real < -(EPS**0.5) * np.abs(found).max(initial=0)
        damped |= result.stable and bool(np.all(found.real < -(EPS**0.5) * np.abs(found)))
        stable, others = found[damped], found[~damped]
        moduli = np.abs(stable) if stable.size else np.append(np.abs(found), 1 / (band.dt or 1))
        centres, damping = band.resonances(stable)
        sharpest = centres[np.argsort(damping)[:1]]
        wanted = [*sharpest, band.low, np.median(moduli), moduli.min(), moduli.max()]
        points = dict.fromkeys(band.point(w) for w in np.clip(wanted, band.low, band.high))
        on_axis_only = result.band is not None or result.bound_kind == "relative"
        seen = [] if on_axis_only else list(self._values)

        def is_clear(point: complex) -> bool:
            gaps = np.abs(band.continuous(np.array([point]))[:, None] - others)
            return bool(np.all(gaps > _CLEARANCE * np.median(moduli)))

        seen = list(filter(is_clear, seen))
        count = _MOST_POINTS
        if self._system.order >= gates.LARGE_ORDER:
            affordable = result.stats.get("factorizations", 0) // _FACTORIZATIONS_A_POINT
            count = min(max(affordable, 0 if seen else 1), count)
        for point in [s for s in points if s not in seen and is_clear(s)][:count]:
            self._see(point)
            seen.append(point)
        return [s for s in seen if s in self._values]

    def _see(self, point: complex) -> None:
        """Record the response of the full model there, unless it is a pole."""
        G = self._system
        if self.respond and G.order >= gates.LARGE_ORDER:
            if (value := self.respond(point)) is not None:
                self._values[point] = value
            return
        with suppress(SingularError):
            self._values[point] = sweep(self._pencil, G, np.array([point]))[0] + G.D

    def _error(self, rom: System, point: complex, weighing: Weighing | None = None) -> float:
        try:
            full, reduced = self._values[point], rom.transfer(point)
            error = weighing(point, full, reduced) if weighing else full - reduced
            return float(np.linalg.norm(error, 2))
        except SingularError:
            return np.inf

    def _is_above(self, rom: System, point: complex, error: float, allowed: float) -> bool:
        """Whether an error is above what is allowed by more than the two values may be off."""
        if not error > allowed:
            return False
        models = (self._system, self._pencil), (rom, rom._pencil(self.policy))
        doubt = sum(rounding.value_error(G, pencil, point) for G, pencil in models)
        # The error may be weighted and the doubt is not, so the excess is taken as a share.
        return self._error(rom, point) * (1 - allowed / error) > doubt

    def _beyond_cancellation(self, rom: System, above: Errors, gain: float) -> Errors:
        """Those ``above`` the claim that the kept poles of an unstable model do not explain."""
        noise = rounding.cancellation_error(rom, gain)
        return {s: error for s, error in above.items() if self._error(rom, s) > noise}


def _raised(result: Result, bound: float, noteworthy: bool, tolerance: float | None) -> Result:
    """With a larger bound. A change in its last digits is no news, unless it costs the goal."""
    note = (
        f"The error bound was raised from {result.error_bound:.3e} to {bound:.3e}, to cover the "
        "rounding that was seen against the full model."
    )
    missed = result.converged and tolerance is not None and bound > tolerance
    if missed:
        warn(note := f"{note} The tolerance {tolerance:.1e} is below what that allows.")
    notes = (*result.notes, note) if noteworthy or missed else result.notes
    return replace(
        result, error_bound=bound, converged=result.converged and not missed, notes=notes
    )


def withdrawn(result: Result, error: float, where: str, advice: str) -> Result:
    """With a warning, and without the claim that an ``error`` at ``where`` contradicts."""
    claim = claim_of(result)
    note = (
        f"The error {'bound' if claim.proved else 'estimate'} of {claim.error:.3e} is withdrawn: "
        f"against the full model, the error at {where} is {error:.3e}. {advice}"
    )
    warn(note)
    notes = (*result.notes, note)
    return replace(result, error_bound=None, error_estimate=error, converged=False, notes=notes)
