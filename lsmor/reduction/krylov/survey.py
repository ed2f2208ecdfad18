"""Find between which frequencies a large model has its poles, by a few real probes."""

import numpy as np

from lsmor import gates
from lsmor.analysis.stability import slowest_reached
from lsmor.errors import SingularError
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import clearly_stable_pole
from lsmor.projection.band import Band
from lsmor.projection.member import Member
from lsmor.projection.model import PencilModel, Solution
from lsmor.projection.surrogate import Surrogate
from lsmor.realization.realize import Realization

# The least ratio of neighbouring frequencies, and the most probes, at one factorisation each.
_STRIDE, _MOST_PROBES = 100, 10
# The band ends this many times above the estimate of the fastest pole, and below the slowest.
_ABOVE_POLES, _BELOW_POLES = 10, 30
# A gain that rises more than this in a decade is nearer to growing like s than to being constant.
_GROWING = 3
# The growth of an improper model is followed down through at most this many decades.
_MOST_DECADES = 20
# States that change by less than this share from one probe to the next have become static.
_STEADY = 0.5
# A pole at this share of the highest frequency may be an integrator that rounding has moved.
_INTEGRATOR = 1e-12


class ReferenceSurrogate(Surrogate):
    """A stand-in for the model, against which the error of an interpolant is cheap to estimate."""

    # Twice what the interpolant takes from a point, which keeps the reference ahead and small.
    most_directions = 2

    def __init__(self, model: Realization) -> None:
        terms = PencilModel(model.pencil, model.B, model.C, model.D)
        super().__init__(terms, Band(model.system.dt))
        self.sample = terms.sample
        if self.dimension <= gates.EXACT_REFERENCE_ORDER:
            self.extend(np.eye(model.pencil.n, self.dimension, model.pencil.partition.first))

    @property
    def exact(self) -> bool:
        return self.order == self.dimension

    @property
    def now(self) -> Member:
        return self.member(self.sample)

    def at(self, point: complex, learn: bool = True) -> Solution:
        """Solve the model at a point, or beside it if it is a pole, and learn from that."""
        predicted = self.now.at(np.array([point]))[0] if learn else 0 * self.sample.D
        (found,) = self.solve([(self.sample, point, predicted)])
        if learn and not self.exact:
            self.extend(found.vectors)
        return found


def survey(
    model: Realization, reference: ReferenceSurrogate, band: Band
) -> tuple[Band, float | None]:
    """The band with its open ends closed, beyond the poles. The reference learns on the way.

    Also the frequency from which the gain grows without bound, if that has closed the band.
    """
    high, onset = band.high, None
    if np.isinf(high):
        top = _above_poles(model.pencil)
        onset = _onset_of_growth(model.pencil, reference, top)
        high = max(onset or top, _STRIDE * band.low)
    low = _descend(model, reference, Band(band.dt, band.low, high))
    reference.band = Band(band.dt, low, high)
    return reference.band, onset


def _above_poles(pencil: Pencil) -> float:
    rows = pencil.partition
    x = rows.random().standard_normal((pencil.n, 1))
    stiffness, mass = rows.norm(pencil.apply_A(x)), rows.norm(pencil.apply_E(x))
    return _ABOVE_POLES * float(max(pencil.frequency_scale, stiffness / (mass or np.inf)) or 1)


def _onset_of_growth(pencil: Pencil, reference: ReferenceSurrogate, top: float) -> float | None:
    """Where an improper transfer function starts to grow for good, if that is below ``top``."""
    onset = top
    try:
        pencil.require_invertible_E()
    except SingularError:
        gain = np.linalg.norm(reference.at(top, learn=False).value)
        for _ in range(_MOST_DECADES):
            above, gain = gain, np.linalg.norm(reference.at(onset / 10, learn=False).value)
            if above <= _GROWING * gain:
                break
            onset /= 10
    return onset if onset < top else None


def _descend(model: Realization, reference: ReferenceSurrogate, band: Band) -> float:
    """Probe down to the band's lower end, or from zero to below the slowest pole. Returns it."""
    low, high = band.ends
    frequency, previous = high, None
    slowest = np.inf if low else _slowest_of_model(model, high)
    # The first probe is at the top, and one is left for below the slowest pole.
    stride = max(_STRIDE, (high / (low or slowest)) ** (1 / (_MOST_PROBES - 2)))
    for _ in range(_MOST_PROBES):
        reference.band = Band(band.dt, min(frequency, high / 2), high)
        try:
            X = reference.at(band.real_point(frequency)).states
        except SingularError:
            if previous is None:
                raise
            break  # too close to an integrator
        if low and frequency < 10 * low:  # a probe serves for about a decade
            break
        if not low and previous is not None and frequency < _STRIDE * slowest:
            norm = model.pencil.partition.norm
            steady = norm(X - previous) <= _STEADY * norm(X)
            if steady and frequency < _slowest_of_reference(reference):
                break
        frequency, previous = max(frequency / stride, low), X
        if 0 < frequency * band.dt < _INTEGRATOR:
            break
    return low or min(_slowest_of_reference(reference), slowest, high) / _BELOW_POLES


def _slowest_of_model(model: Realization, high: float) -> float:
    """The slowest pole that is no integrator. The states can look steady well above it."""
    try:
        poles = slowest_reached(model)
    except SingularError:
        return np.inf
    for pole in sorted(poles, key=abs):
        if abs(pole) > _INTEGRATOR * high or (
            not model.system.discrete and clearly_stable_pole(model.pencil, pole, high)
        ):
            return float(abs(pole))
    return np.inf


def _slowest_of_reference(reference: ReferenceSurrogate) -> float:
    """The least modulus of a pole, integrators apart."""
    speeds = np.abs(reference.now.poles)
    return float(speeds[speeds > _INTEGRATOR * speeds.max(initial=0)].min(initial=np.inf))
