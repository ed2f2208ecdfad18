"""Choose interpolation points one at a time, where the error is largest."""

from dataclasses import dataclass

import numpy as np

from lsmor.analysis.frequency.band import Band
from lsmor.analysis.frequency.peaks import gains
from lsmor.analysis.frequency.resolvent import Resolvent
from lsmor.linalg.matrices import Array
from lsmor.progress import Progress, Reporter
from lsmor.realization.realize import Realization
from lsmor.reduction.krylov.arnoldi import Condition
from lsmor.reduction.krylov.reference import Probe, Reference, leading_directions
from lsmor.reduction.krylov.samples import Sample
from lsmor.reduction.krylov.subspaces import Subspaces, project
from lsmor.reduction.krylov.survey import survey
from lsmor.reduction.target import Target

# Resonances with less damping are sampled on their flanks only: their tops may be infinite.
SHARPEST = 1e-4
# The reference is trusted once it has predicted this many probes in a row to a tenth of the error.
_CONFIRMATIONS = 3
# A peak that is the fault of the reference is passed over, this many times in a row.
_MOST_PHANTOMS = 3
# The probes that each check of the resonances may take, at one factorisation each.
_SHARP_PROBES = 8
# A resonance is resolved when the reference predicts its top to this share.
_RESOLVED = 1e-2
# The search stalls at a reference of this order, since each step takes its Schur form, or after
# about this many steps without gain.
_LARGEST_REFERENCE, _PATIENCE = 1200, 60
# The estimate must be this far below the tolerance, since it samples the error on a grid.
_MARGIN = 0.8
# Relative to the peak gain, errors below this are rounding.
_FLOOR = 1e-12


@dataclass(frozen=True)
class _Peak:
    """The largest estimated error, and the largest gain, on the frequencies that were searched."""

    frequency: float
    error: float
    gain: float


class Greedy:
    """Grows ``spaces`` by tangential interpolation at the peak of the estimated error.

    The estimate is the distance to a `Reference` that learns several times as much from each
    factorisation. ``doubts`` are the notes that deserve a warning.
    """

    def __init__(self, model: Realization, spaces: Subspaces, band: Band) -> None:
        self.spaces = spaces
        self.conditions: list[Condition] = []
        self.samples: list[Sample] = []
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.history: list[float] = []
        self._model, self._axis, self._reference = model, Band(band.dt), Reference(model)
        self._from_zero, self._phantoms = not band.low, 0
        self.band, onset = survey(model, self._reference, band)
        self.improper = onset is not None
        if self.improper:
            self.notes.append(
                f"The gain grows without bound above {onset:.1e} rad/s, so the search for points "
                "ended there. Give band= for another range."
            )

    def run(self, target: Target, report: Reporter) -> tuple[float, bool]:
        """Meet the target. Returns the estimated error, and whether the search succeeded."""
        peak, converged = self._search(target, report)
        self.doubts += _shortfall(target, self.spaces.order, peak.error, converged)
        error, frequency = self._sharp_peak()
        if error <= peak.error:
            return peak.error, converged
        tolerance = target.tolerance(peak.gain)
        missed = tolerance is not None and error > tolerance
        (self.doubts if missed else self.notes).append(_sharp_remark(error, frequency, peak.error))
        return error, converged and not missed

    def _search(self, target: Target, report: Reporter) -> tuple[_Peak, bool]:
        confirmed, full = 0, False
        while True:
            peak = self._peak()
            goal = _MARGIN * (target.tolerance(peak.gain) or 0.0)
            enough = max(goal, _FLOOR * peak.gain)
            self.history.append(peak.error)
            report(self._progress(target, peak, goal))
            full |= self.spaces.order == target.order
            if self._stalled(target):
                return peak, full and target.order is not None
            if not full and peak.error > enough:
                full, confirmed = not self._step(peak, target.order), 0
            elif self._reference.exact or confirmed == _CONFIRMATIONS:
                return peak, target.order is not None or peak.error <= goal < np.inf
            else:
                frequency = self._least_known() if confirmed else peak.frequency
                surprise = self._reference.probe(self._axis.point(frequency)).surprise
                confirmed = confirmed + 1 if surprise <= max(peak.error, enough) / 10 else 0

    def _sharp_peak(self) -> tuple[float, float]:
        """The largest error measured on top of a very sharp resonance, and its frequency."""
        self._resolve_resonances()
        rom, C = self._reduced()
        found: list[tuple[float, float]] = []
        for _ in range(_SHARP_PROBES):
            centres, damping = self.band.resonances(self._reference.poles(rom))
            if not (centres := centres[damping < SHARPEST]).size:
                break
            points = self._axis.points(centres)
            errors = self._reference.transfer(points) - rom.observe(C, points)
            k = gains(errors).argmax()
            probe = self._reference.probe(complex(points[k]))
            error = probe.value - rom.observe(C, np.array([probe.point]))[0]
            found.append((float(np.linalg.norm(error, 2)), float(centres[k])))
            if probe.surprise <= found[-1][0] / 10:
                break
        return max(found, default=(0.0, 0.0))

    def _resolve_resonances(self) -> None:
        """Probe the reference's resonances from the top down: they may be sharper than they look.

        One that it puts just above the band may really lie inside.
        """
        reference, (low, high), ceiling = self._reference, self.band.ends, np.inf
        for _ in range(0 if reference.exact else _SHARP_PROBES):
            centres, damping = Band(0.0, low, 2 * high).resonances(reference.poles())
            centres = np.minimum(centres[damping >= SHARPEST], high)
            if not (centres := centres[centres < ceiling]).size:
                return
            probe = reference.probe(self._axis.point(centres.max()))
            if probe.surprise <= _RESOLVED * np.linalg.norm(probe.value, 2):
                ceiling = (1 - _RESOLVED) * centres.max()

    def _stalled(self, target: Target) -> bool:
        if target.order is not None:
            return len(self.history) > _PATIENCE + (_MOST_PHANTOMS + 1) * target.order
        if self._reference.order > _LARGEST_REFERENCE:
            return True
        waited = len(self.history) - int(np.argmin(self.history))
        return waited > _PATIENCE + self.spaces.order

    def _step(self, peak: _Peak, limit: int | None) -> bool:
        """Interpolate at the peak, unless it was a phantom. False if the bases cannot grow."""
        known = self._reference.order
        on_axis, real = self._axis.point(peak.frequency), self._axis.real_point(peak.frequency)
        # At the low end a real point does as well as a pair, for one state.
        if self._from_zero and peak.frequency <= self.band.low:
            probe = self._reference.probe(real)
            if self._interpolate(probe, limit, least=peak.error / 2):
                return True
        probe = self._reference.probe(on_axis)
        phantom = probe.surprise >= peak.error / 2 and self._reference.order > known
        self._phantoms = self._phantoms + 1 if phantom and self._phantoms < _MOST_PHANTOMS else 0
        least = peak.error / 2 if self._phantoms else 0
        if self._interpolate(probe, limit, least) or self._phantoms:
            return True
        # A real point may have been used up, unlike one a little further out.
        if not any(self._interpolate(self._reference.probe(real * k), limit) for k in (1, 1.5, 10)):
            return False
        if limit is not None and self.spaces.order + len(self.spaces.sizes) > limit:
            self.notes.append(
                f"A conjugate pair would not fit in order {limit}, so the real point "
                f"{self.conditions[-1].point:.4g} took its place."
            )
        return True

    def _interpolate(self, probe: Probe, limit: int | None, least: float = 0.0) -> bool:
        """Remove the error's largest singular value, if it exceeds ``least`` and there is room."""
        point, (rom, C) = probe.point, self._reduced()
        error = probe.value - rom.observe(C, np.array([point]))[0]
        size, near, far = leading_directions(error, point, 1)
        if size <= least:
            return False
        x, y, directions = probe.states @ near, None, [near[:, 0], None]
        if self.spaces.left is not None:
            y, directions[1] = self._reference.dual_states(point, far), far[:, 0]
        dual = self._reference.dual
        vectors, (right, left) = ((y, x), directions[::-1]) if dual else ((x, y), directions)
        spaces = self.spaces.spanning(*vectors)
        if not self.spaces.order < spaces.order <= (np.inf if limit is None else limit):
            return False
        self.spaces = spaces
        self.conditions.append(Condition(point, 1, right, left))
        self.samples += Sample.of(self._model, self.conditions[-1], *vectors)
        return True

    def _peak(self) -> _Peak:
        rom, C = self._reduced()
        frequencies = self.band.grid(self._reference.poles(rom), least_damping=SHARPEST)
        points = self._axis.points(frequencies)
        values = self._reference.transfer(points)
        errors = gains(values - rom.observe(C, points))
        gain = gains(values + self._reference.D).max()
        return _Peak(float(frequencies[errors.argmax()]), float(errors.max()), float(gain))

    def _least_known(self) -> float:
        """The frequency at which the reference satisfies the state equation worst."""
        frequencies = self.band.grid(self._reference.poles(), least_damping=SHARPEST)
        residuals = self._reference.residuals(self._axis.points(frequencies))
        return float(frequencies[np.linalg.norm(residuals, axis=(1, 2)).argmax()])

    def _reduced(self) -> tuple[Resolvent, Array]:
        rom = project(self._model, *self.spaces.bases())
        rom = rom.T if self._reference.dual else rom
        E = np.eye(rom.order) if rom.E is None else rom.E
        return Resolvent(rom.A, E, rom.B, self._reference.centre, lenient=True), rom.C

    def _progress(self, target: Target, peak: _Peak, goal: float) -> Progress:
        if target.order is not None:
            done = self.spaces.order / max(target.order, 1)
        elif 0 < goal < min(peak.error, peak.gain):
            done = max(np.log(peak.error / peak.gain) / np.log(goal / peak.gain), 0)
        else:
            done = 1.0
        detail = f"order {self.spaces.order}, error {peak.error:.0e}"
        return Progress("Interpolation points", float(done), detail)


def _shortfall(target: Target, order: int, estimate: float, converged: bool) -> list[str]:
    if not converged:
        return [
            f"The search for points stalled at order {order}, with an estimated error of "
            f"{estimate:.1e}. Try a larger tolerance or a narrower band."
        ]
    if target.order is not None and order < target.order:
        return [
            f"The order is {order}, not {target.order}: one more point would either add nothing "
            f"or add too many states. The estimated error is {estimate:.1e}."
        ]
    return []


def _sharp_remark(error: float, frequency: float, elsewhere: float) -> str:
    return (
        f"The error reaches {error:.1e} on top of a resonance at {frequency:.6g} rad/s. The search "
        f"does not chase resonances with a damping ratio below {SHARPEST:g}, and away from them "
        f"the estimated error is {elsewhere:.1e}. Give points or a band to deal with it."
    )
