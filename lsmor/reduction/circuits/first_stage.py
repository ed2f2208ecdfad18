"""Grow a passive surrogate as far as a target needs, and choose the band where none is given."""

from typing import NamedTuple

import numpy as np

from lsmor.errors import ConvergenceError
from lsmor.phrases import option, with_unit
from lsmor.progress import Reporter
from lsmor.projection.band import SHARPEST, Band
from lsmor.projection.peaks import gains
from lsmor.projection.search import Search
from lsmor.projection.surrogate import Response
from lsmor.realization.stage import Claim, Stage
from lsmor.reduction.circuits.proper import ProperPart
from lsmor.reduction.circuits.surrogate import PassiveSurrogate
from lsmor.reduction.stages import FIRST_SHARE
from lsmor.reduction.target import Target

# For a given order, the surrogate grows until its error is this share of the peak gain, or until it
# has this many times that order. It is then far more accurate than the reduced model.
_FLOOR, _SURPLUS = 1e-10, 4
# The surrogate has at most 400 states, or 25 for each input if that is more, since the dense work
# grows with their cube. For a band that the caller gave, it may have four times as many.
_USUAL_ORDER, _STATES_PER_INPUT, _ON_REQUEST = 400, 25, 4
# A band that takes too many states is cut at the frequency with this share of the poles below it.
# Advice gets no second try, so it takes the second share.
_RETREAT, _ADVISED = 0.25, 0.1
# A circuit with at most this many times the usual order is soon spanned whole, so it may be.
_NEARLY_SPANNED = 1.5
# Rounding is examined on so many of the sharpest tops, since each takes a dense solve.
_SHARPEST_TOPS = 3


class PassiveStage(NamedTuple):
    """A ``surrogate``, its ``response``, its estimated ``error``, and whether it ``fits``.

    A resonance that stays below the ``goal`` of the search may have gone unseen, so no stage
    claims less than that.
    """

    surrogate: PassiveSurrogate
    response: Response
    error: float
    fits: bool
    goal: float
    claim: Claim = Claim()

    def stage(self, Q: np.ndarray | None = None, error: float = 0.0) -> Stage:
        """The surrogate itself, or its compression to Q, which adds this error."""
        Q = np.eye(self.surrogate.order) if Q is None else Q
        error = max(error, self.goal - self.error)
        return self.surrogate.stage(Q, self.claim.plus(Claim(error)))


def first_stage(
    part: ProperPart, target: Target, band: Band | None, report: Reporter
) -> PassiveStage:
    usual, notes = max(_USUAL_ORDER, _STATES_PER_INPUT * part.B.shape[1]), list[str]()
    if target.order is not None:
        first = _grown(part, target, band, max(usual // 2, _SURPLUS * target.order), report)
    elif band is None:
        most = usual if part.order > _NEARLY_SPANNED * usual else _ON_REQUEST * usual
        first, notes = _on_widest_band(part, target, most, report)
    elif not (first := _grown(part, target, band, _ON_REQUEST * usual, report)).fits:
        raise ConvergenceError(
            f"The circuit has too many resonances in this band: {first.surrogate.order} states "
            f"leave an error of {first.error:.1e}. Give a narrower band, such as one that ends at "
            f"{with_unit(_lower_end(first.surrogate, _ADVISED), form='.1e')}, or a larger "
            "tolerance."
        )
    if first.surrogate.least_damping(first.response.poles):
        notes.append(
            "The circuit has resonances without loss. The estimate holds at a relative distance "
            f"of {SHARPEST:g} from them."
        )
    if (rounding := _rounding_on_tops(first)) > first.error:
        notes.append(
            f"On top of the sharpest resonances, rounding in the circuit's own entries may change "
            f"the response by {rounding:.1e}. The estimate need not cover that."
        )
    ends = (band or first.surrogate.closed_band).ends
    return first._replace(claim=Claim(first.error, False, ends, tuple(notes)))


def _rounding_on_tops(first: PassiveStage) -> float:
    """Rounding detunes a sharp resonance, and makes small resistors leak beside its own loss."""
    detuned, w = first.response.rounding, first.response.frequencies
    tops = [k for k in np.argsort(-detuned)[:_SHARPEST_TOPS] if detuned[k]]
    return max((detuned[k] + first.surrogate.leakage_at(1j * w[k]) for k in tops), default=0.0)


def ending(high: float, why: str) -> str:
    end = with_unit(high, form=".1e")
    return f"The band ends at {end}, because {why}. Give {option('band')} for another range."


def _on_widest_band(
    part: ProperPart, target: Target, most: int, report: Reporter
) -> tuple[PassiveStage, list[str]]:
    band, notes = None, list[str]()
    while True:
        first = _grown(part, target, band, most, report)
        response = first.response
        largest_gain = max(response.gain, gains(response.transfer).max())
        if not first.fits:
            high = _lower_end(first.surrogate, _RETREAT)
            why = f"to cover all poles takes more than {most} states"
        elif np.any(response.rounding > target.tolerance(largest_gain)):
            high = rounded(response.frequencies[response.rounding > 0][0] / 2)
            why = (
                "beyond it are resonances so sharp that rounding blurs them more than the tolerance"
            )
        else:
            return first, notes
        band, notes = Band(0.0, 0.0, high), [ending(high, why)]


def _grown(
    part: ProperPart, target: Target, band: Band | None, most: int, report: Reporter
) -> PassiveStage:
    def allowed(gain: float) -> float:
        tolerance = target.tolerance(gain)
        return (_FLOOR * gain if tolerance is None else FIRST_SHARE * tolerance) or 1.0

    surrogate = PassiveSurrogate(part, band or Band(0.0))
    search = Search(surrogate, surrogate.sample, report, "Passive projection")
    excess, response = search.grow(allowed, most), search.pool[0].response
    # States are largest at the low end. A real point is regular even if a resonance lies there.
    error = excess * allowed(response.gain) + surrogate.leakage_at(surrogate.closed_band.low)
    whole = surrogate.order == surrogate.dimension
    goal = 0.0 if whole or not response.gain else allowed(response.gain)
    return PassiveStage(surrogate, response, error, whole or surrogate.order < most, goal)


def _lower_end(surrogate: PassiveSurrogate, share: float) -> float:
    """A new upper end for the band, with this share of the poles below it."""
    low, high = surrogate.closed_band.ends
    return rounded(np.quantile(np.clip(np.abs(surrogate.poles), low, (low + high) / 2), share))


def rounded(frequency: float) -> float:
    """To the two digits with which a note prints it."""
    return float(f"{frequency:.1e}")
