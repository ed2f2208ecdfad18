"""Choose interpolation points one at a time, where the error is largest."""

from dataclasses import dataclass

import numpy as np

from lsmor.linalg.matrices import Array, dense
from lsmor.phrases import option, with_unit
from lsmor.progress import Progress, Reporter
from lsmor.projection.band import SHARPEST, Band
from lsmor.projection.member import Member, Projection
from lsmor.projection.model import Solution
from lsmor.projection.peaks import gains
from lsmor.projection.search import Search
from lsmor.realization.realize import Realization
from lsmor.reduction.krylov.arnoldi import Condition
from lsmor.reduction.krylov.samples import MatchedMoment
from lsmor.reduction.krylov.subspaces import Subspaces, project
from lsmor.reduction.krylov.survey import ReferenceSurrogate, survey
from lsmor.reduction.stages import last_share
from lsmor.reduction.target import Target

# The reference must be this many times more accurate than the error that it is to measure.
_FIDELITY = 10
# An estimated peak that a direct solve does not confirm is skipped, at most this often in a row.
_MOST_SKIPPED = 3
# A solve confirms an estimated peak if the error there is at least this share of it.
_CONFIRMED = 0.5
# Where no point at the peak adds a vector, these multiples of its real point are tried in turn.
_REAL_MULTIPLES = (1, 1.5, 10)
# The probes that each check of the resonances may take, at one factorisation each.
_SHARP_PROBES = 8
# A resonance is resolved when the reference predicts its top to this share.
_RESOLVED = 1e-2
# The search stalls at a reference of this order, since each step takes its Schur form, or after
# about this many steps without gain.
_LARGEST_REFERENCE, _PATIENCE = 1200, 60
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

    The estimate is the distance to a `ReferenceSurrogate` that learns several times as much
    from each factorisation. ``doubts`` are the notes that deserve a warning.
    """

    def __init__(self, model: Realization, spaces: Subspaces, band: Band) -> None:
        self.spaces = spaces
        self.conditions: list[Condition] = []
        self.samples: list[MatchedMoment] = []
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.history: list[float] = []
        self._model, self._reference = model, ReferenceSurrogate(model)
        self._axis = Band(band.dt)
        self._from_zero = not band.low
        self._skipped = 0
        self._rom: Member | None = None
        self.band, onset = survey(model, self._reference, band)
        self.improper = onset is not None
        if onset is not None:
            self.notes.append(
                f"The gain grows without bound above {with_unit(onset, form='.1e')}, so the search "
                f"for points ended there. Give {option('band')} for another range."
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
        """Add points until the estimate meets the target, then refine the reference, and repeat.

        It ends once the reference is accurate enough for the error that it has measured.
        """
        search: Search | None = None
        accuracy = np.inf  # to which the reference has been refined
        full = False  # whether the bases can take no more
        while True:
            peak = self._peak()
            goal = last_share(target.tolerance(peak.gain) or 0.0)
            enough = max(goal, _FLOOR * peak.gain)
            self.history.append(peak.error)
            report(self._progress(target, peak, goal))
            full |= self.spaces.order == target.order
            if self._stalled(target):
                return peak, full and target.order is not None
            needed = max(peak.error, enough) / _FIDELITY
            if not full and peak.error > enough:
                full = not self._step(peak, target.order)
            elif self._reference.exact or not needed or accuracy <= 2 * needed:
                return peak, target.order is not None or peak.error <= goal < np.inf
            else:
                search = search or Search(self._reference, self._reference.sample)
                _refine(search, needed)
                accuracy = needed

    def _sharp_peak(self) -> tuple[float, float]:
        """The largest error measured on top of a very sharp resonance, and its frequency."""
        self._resolve_resonances()
        rom, reference = self._reduced(), self._reference
        found: list[tuple[float, float]] = []
        for _ in range(_SHARP_PROBES):
            centres, damping = self.band.resonances(np.append(reference.now.poles, rom.poles))
            centres = centres[damping < SHARPEST]
            if not centres.size:
                break
            k = gains(reference.now.transfer(centres) - rom.transfer(centres)).argmax()
            probe = reference.at(self._axis.point(centres[k]))
            error = probe.value - rom.at(np.array([probe.point]))[0]
            found.append((float(np.linalg.norm(error, 2)), float(centres[k])))
            if reference.exact or probe.error <= found[-1][0] / _FIDELITY:
                break
        return max(found, default=(0.0, 0.0))

    def _resolve_resonances(self) -> None:
        """Probe the reference's resonances from the top down: they may be sharper than they look.

        One that it puts just above the band may really lie inside.
        """
        reference, ceiling = self._reference, np.inf
        low, high = self.band.ends
        for _ in range(0 if reference.exact else _SHARP_PROBES):
            centres, damping = Band(0.0, low, 2 * high).resonances(reference.now.poles)
            centres = np.minimum(centres[damping >= SHARPEST], high)
            centres = centres[centres < ceiling]
            if not centres.size:
                return
            probe = reference.at(self._axis.point(centres.max()))
            if probe.error <= _RESOLVED * np.linalg.norm(probe.value, 2):
                ceiling = (1 - _RESOLVED) * centres.max()

    def _stalled(self, target: Target) -> bool:
        if target.order is not None:
            return len(self.history) > _PATIENCE + (_MOST_SKIPPED + 1) * target.order
        if self._reference.order > _LARGEST_REFERENCE:
            return True
        waited = len(self.history) - int(np.argmin(self.history))
        return waited > _PATIENCE + self.spaces.order

    def _step(self, peak: _Peak, limit: int | None) -> bool:
        """Interpolate at the peak, unless a solve refutes it. False if the bases cannot grow."""
        known, confirming = self._reference.order, _CONFIRMED * peak.error
        on_axis, real = self._axis.point(peak.frequency), self._axis.real_point(peak.frequency)
        # At the low end a real point does as well as a pair, for one state.
        if self._from_zero and peak.frequency <= self.band.low:
            probe = self._reference.at(real)
            if self._interpolate(probe, limit, least=confirming):
                return True
        probe = self._reference.at(on_axis)
        # If the reference itself was that far off, and has now learnt, the peak may be its own.
        suspect = probe.error >= confirming and self._reference.order > known
        self._skipped = self._skipped + 1 if suspect and self._skipped < _MOST_SKIPPED else 0
        least = confirming if self._skipped else 0
        if self._interpolate(probe, limit, least) or self._skipped:
            return True
        probes = (self._reference.at(real * multiple) for multiple in _REAL_MULTIPLES)
        if not any(self._interpolate(probe, limit) for probe in probes):
            return False
        if limit is not None and self.spaces.order + len(self.spaces.sizes) > limit:
            self.notes.append(
                f"A conjugate pair would not fit in order {limit}, so the real point "
                f"{self.conditions[-1].point:.4g} took its place."
            )
        return True

    def _interpolate(self, probe: Solution, limit: int | None, least: float = 0.0) -> bool:
        """Remove the error's largest singular value, if it exceeds ``least`` and there is room."""
        model, point = self._model, probe.point
        error = probe.value - self._reduced().at(np.array([point]))[0]
        U, sizes, Vh = np.linalg.svd(
            np.nan_to_num(error if point.imag else error.real), full_matrices=False
        )
        if sizes[0] <= least:
            return False
        # Each of these pairs has the inputs first and the outputs second.
        ports = model.B, model.C.T
        directions = [Vh[0].conj(), U[:, 0].conj()]
        vectors: list[Array | None] = [None, None]
        narrow, wide = (1, 0) if error.shape[0] < error.shape[1] else (0, 1)
        # The probe has the states of the narrower side. Only a two-sided projection needs more.
        vectors[narrow] = probe.states @ directions[narrow][:, None]
        if self.spaces.left is None:
            directions[wide] = None
        else:
            load = dense(ports[wide] @ directions[wide][:, None])
            vectors[wide] = model.pencil.factor(point).solve(load, wide == 1)
        spaces = self.spaces.spanning(*vectors)
        if not self.spaces.order < spaces.order <= (np.inf if limit is None else limit):
            return False
        self.spaces, self._rom = spaces, None
        self.conditions.append(Condition(point, 1, *directions))
        self.samples += MatchedMoment.of(model, self.conditions[-1], *vectors)
        return True

    def _peak(self) -> _Peak:
        rom, reference = self._reduced(), self._reference.now
        frequencies = self.band.grid(np.append(reference.poles, rom.poles), least_damping=SHARPEST)
        values = reference.transfer(frequencies)
        errors = gains(values - rom.transfer(frequencies))
        gain = gains(values + self._model.D).max()
        return _Peak(float(frequencies[errors.argmax()]), float(errors.max()), float(gain))

    def _reduced(self) -> Member:
        if self._rom is None:
            G = project(self._model, *self.spaces.bases())
            terms = np.array([G.A, np.eye(G.order) if G.E is None else G.E])
            self._rom = Member(
                Projection(terms, G.B[None], G.C.T[None]), self._reference.sample, self.band
            )
        return self._rom

    def _progress(self, target: Target, peak: _Peak, goal: float) -> Progress:
        if target.order is not None:
            done = self.spaces.order / max(target.order, 1)
        elif 0 < goal < min(peak.error, peak.gain):
            done = max(np.log(peak.error / peak.gain) / np.log(goal / peak.gain), 0)
        else:
            done = 1.0
        detail = f"order {self.spaces.order}, error {peak.error:.0e}"
        return Progress("Interpolation points", float(done), detail)


def _refine(search: Search, accuracy: float) -> None:
    search.grow(lambda _: accuracy, _LARGEST_REFERENCE)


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
        f"The error reaches {error:.1e} on top of a resonance at {with_unit(frequency)}. The "
        f"search does not chase resonances with a damping ratio below {SHARPEST:g}, and away from "
        f"them the estimated error is {elsewhere:.1e}. Give points or a band to deal with it."
    )
