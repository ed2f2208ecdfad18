"""The peak gain of a large model, by Hermite interpolation on a growing subspace.

After Aliyev, Benner, Mengi, Schwerdtner and Voigt, "Large-scale computation of L∞-norms by a
greedy subspace method". Interpolating at the surrogate's peak alone finds a local maximum. So the
surrogate is first grown until it has the whole response.
"""

import numpy as np

from lsmor.analysis.frequency.level_set import PEAK_ACCURACY
from lsmor.analysis.frequency.sampling import GainSampler
from lsmor.errors import warn
from lsmor.linalg.matrices import EPS, Array
from lsmor.progress import Reporter
from lsmor.projection.model import PencilModel, Sample, Solution
from lsmor.projection.search import Search
from lsmor.projection.surrogate import Surrogate

# The surrogate must predict the response to this share of the peak.
_FIDELITY = 1e-4
# The top of the surrogate converges superlinearly, so a search that takes more rounds is lost.
_MOST_ROUNDS = 30
# The level-set method takes half a minute at this order.
_WIDEST_BASIS = 800
# A computed response may be off by this share of the terms that add up to it.
_NOISE = 1e4 * EPS
# The first interpolation points beside zero, as shares of the fastest pole or of the band's end.
_FIRST_POINTS = np.geomspace(1e-6, 1, 4)
# The grid of a `Band` reaches this many times beyond its fastest pole. Poles as far beyond the band
# are not examined.
_FAR_BEYOND = 30


class _Subspace(Surrogate):
    """Tells the sampler of every gain that it sees, and of every pole near the axis."""

    visits_sharp_tops = True

    def __init__(self, sampler: GainSampler) -> None:
        model = PencilModel(sampler.pencil, sampler.B, sampler.C, sampler.D)
        super().__init__(model, sampler.band)
        self._sampler, self.sample = sampler, model.sample
        self.fastest = min(sampler.scale, sampler.band.high) / _FAR_BEYOND

    def interpolate(self, frequency: float) -> None:
        """Match the largest singular values of G here, and their slopes."""
        place = self.sample, self.band.point(frequency), -self.sample.D
        self.extend(next(self.solve([place])).vectors)

    def grid(self, poles: Array) -> Array:
        # Far beyond the band, a projection has poles that say nothing of the model's rounding.
        self._sampler.avoid(poles[np.abs(poles) <= _FAR_BEYOND * self.band.high])
        return super().grid(poles)

    def least_damping(self, poles: Array) -> float:
        return 0.0  # the band has holes around poles on the axis

    def _regular(self, place: tuple[Sample, complex, Array], found: Solution | None) -> Solution:
        sampler, (_, point, predicted) = self._sampler, place
        frequency = float(abs(self.band.continuous(np.array([point]))[0].imag))
        if found is None:
            sampler.visit(frequency)
            return Solution(point, predicted, 0.0, self.V[:, :0], self.V[:, :0], 1.0, None)
        sampler.record(float(np.linalg.norm(found.value + sampler.D, 2)), frequency)
        terms = np.linalg.norm(abs(sampler.C) @ np.abs(found.states))
        return found._replace(error=max(found.error - _NOISE * float(terms), 0.0))


def search(sampler: GainSampler, report: Reporter) -> None:
    """Raise ``sampler.best`` to the peak."""
    band, space, pencil = sampler.band, _Subspace(sampler), sampler.pencil
    for frequency in band.clip(np.append(0, min(sampler.scale, band.high) * _FIRST_POINTS)):
        # Clipped again, since a point before it may have cut a hole in the band.
        space.interpolate(band.clip(np.array([frequency]))[0])
    if sampler.best.value == np.inf or not space.order:
        return
    growth = Search(space, space.sample, report, "Peak gain")
    most = min(pencil.n // 2, _WIDEST_BASIS) if pencil.allows_dense else _WIDEST_BASIS
    resolved = growth.grow(lambda gain: _FIDELITY * (sampler.best.value or gain or 1.0), most) <= 1
    if sampler.best.value == np.inf:
        return
    if not resolved and 2 * (space.order + 1) > pencil.n and pencil.allows_dense:
        sampler.search_densely()
        return
    for _ in range(_MOST_ROUNDS):
        before = sampler.best.value
        A, E, *_ = space.projection.at(space.sample)
        surrogate = sampler.project(A, E, space.V)
        top = sampler.visit_peak(surrogate)
        if sampler.best.value == np.inf:
            return
        predicted = np.linalg.norm(np.nan_to_num(surrogate.response(np.array([top]))[0]), 2)
        order = space.order
        space.interpolate(top)
        settled = sampler.best.value <= before * (1 + 10 * PEAK_ACCURACY)
        if space.order == order or (settled and predicted <= before * (1 + _FIDELITY)):
            if resolved or order < most:
                return
            break
    warn(
        f"The search for the peak gain stopped at a projection of order {space.order}, before it "
        "had resolved the whole response. The result is a lower bound. Search a narrower band."
    )
