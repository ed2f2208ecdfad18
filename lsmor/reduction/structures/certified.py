"""Grow a projection until its bound meets a tolerance."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmor.linalg.matrices import EPS, Array
from lsmor.progress import Progress, Reporter, share_done
from lsmor.projection.band import Band
from lsmor.projection.peaks import gains
from lsmor.reduction.stages import FIRST_SHARE
from lsmor.reduction.structures.enclosure import Intervals
from lsmor.reduction.structures.projection import LanczosProjection, RitzModel
from lsmor.reduction.structures.residual import IntervalErrors, ResidualBound
from lsmor.reduction.structures.small import SmallStructure, norms
from lsmor.reduction.target import Target

# Between the sampled frequencies the bound may exceed its share of the tolerance by this factor.
_BETWEEN = 2
# Cap on the ratio of interval bound to sampled error that is carried into the next iteration.
_MOST_HIDDEN = 10
# The remainders of the enclosures get this share of the tolerance.
_REMAINDERS = 1e-3
# Where a free structure's band may start, as shares of half its first elastic frequency.
_STARTS = np.geomspace(1, 1e-4, 41)
# At that start, rounding in the rigid modes may take this share of the tolerance.
_RIGID_SHARE = FIRST_SHARE / 4


class Scope(NamedTuple):
    """Where errors are measured, the ``peak`` gain there, and the absolute ``tolerance``.

    ``rigid`` marks the modes that act as rigid on this band. ``exact`` says that none of them is
    merely soft, and the reduced model then gives them no stiffness at all.
    """

    band: Band
    peak: float
    tolerance: float
    rigid: Array
    exact: bool = False

    @property
    def accuracy(self) -> float:
        return _REMAINDERS * min(self.tolerance / self.peak, 1) if self.peak else 1.0

    def samples(self, *models: SmallStructure) -> Array:
        grid = self.band.grid(np.concatenate([model.poles for model in models]))
        return np.asarray(grid[grid > 0])

    def intervals(self, *models: SmallStructure) -> Intervals:
        poles = np.concatenate([model.poles for model in models])
        return Intervals.covering(*self.band.ends, poles)


@dataclass(frozen=True, eq=False)
class Certified:
    """A projection whose error is at most ``errors`` on the ``intervals``.

    ``last_digit`` is how far the response moves if the entries of K are rounded once more.
    """

    ritz: RitzModel
    scope: Scope
    intervals: Intervals
    errors: Array
    last_digit: float

    def errors_on(self, on: Intervals) -> Array:
        """The same bound on any other intervals in the band."""
        first = np.searchsorted(self.intervals.low, on.low, side="right") - 1
        last = np.maximum(np.searchsorted(self.intervals.low, on.high), first + 1)
        return np.array([self.errors[i:j].max() for i, j in zip(first, last, strict=True)])


def certify(
    projection: LanczosProjection, target: Target, report: Reporter, most: float = np.inf
) -> Certified | None:
    """Meet the target, or come as near as rounding allows. None if that takes ``most`` vectors."""
    lanczos, hidden = projection.lanczos, 1.0
    while lanczos.width < most:
        ritz = projection.ritz_model()
        measured, scope = ritz.measured, _scope(ritz, projection, target)
        samples = scope.samples(measured.model)
        errors = measured.errors(Intervals(samples, samples))
        sampled = _excess(errors, scope).max()
        if hidden * sampled <= 1 or not lanczos.waiting:
            on = scope.intervals(measured.model)
            errors = measured.errors(on, scope.accuracy)
            excess = _excess(errors, scope).max() / _BETWEEN
            if excess <= 1 or not lanczos.waiting:
                last_digit = EPS * measured.rounding.condition * errors.sensitivity.max()
                return Certified(ritz, scope, on, errors.total, float(last_digit))
            # Intervals cost far more than samples, so allow for what lay between them next time.
            hidden = min(excess / max(sampled, EPS), _MOST_HIDDEN)
        report(_progress(errors, scope, lanczos.width))
        weighted = np.sqrt(_excess(errors, scope))[:, None, None] * errors.residuals
        projection.grow(ritz, weighted.reshape(-1, lanczos.waiting))
    return None


def _excess(errors: IntervalErrors, scope: Scope) -> Array:
    """The bound over its share of the tolerance, or over rounding where that is more."""
    least = FIRST_SHARE * max(scope.tolerance, EPS * scope.peak) + 1e-150  # G may be zero
    return np.asarray(errors.truncation / np.maximum(errors.rounding, least))


def _progress(errors: IntervalErrors, scope: Scope, vectors: int) -> Progress:
    peak = scope.peak or 1
    error, goal = errors.truncation.max() / peak, FIRST_SHARE * scope.tolerance / peak
    done = share_done(error, max(goal, EPS))
    return Progress("Lanczos", done, f"{vectors} vectors, error {error:.1e}")


def _scope(ritz: RitzModel, projection: LanczosProjection, target: Target) -> Scope:
    """The band with both ends closed. Zero is left out where a rigid mode has no finite gain."""
    measured, model, band = ritz.measured, ritz.measured.model, projection.band
    exact = projection.rigid(ritz)
    rigid = exact | ((model.stiffness <= projection.negligible * model.mass) & (model.shift > 0))
    # Without a factor of K itself the bound cannot reach zero, even if no mode is rigid.
    free = bool(model.shift and not band.low)
    if free:
        # A rigid mode that has not converged looks elastic, but its residual reaches to zero.
        sure = ~rigid & (model.stiffness > model.shift * np.linalg.norm(measured.primal[2], axis=0))
        elastic = np.sqrt(model.stiffness[sure] / model.mass[sure]).min(initial=band.high)
        band = replace(band, low=float(min(elastic, np.sqrt(projection.pair.typical)) / 2))
    samples = Scope(band, 0.0, 0.0, rigid).samples(model)
    peak = float(gains(model.response(samples) + ritz.feedthrough.T).max())
    scope = Scope(band, peak, target.tolerance(peak) or 0.0, rigid, bool(np.all(exact == rigid)))
    if np.isinf(band.high):
        scope = scope._replace(band=replace(band, high=_end_of_axis(projection, measured, scope)))
    return _with_lowest_start(ritz, scope) if free else scope


def _with_lowest_start(ritz: RitzModel, scope: Scope) -> Scope:
    """Lower the start until the last digit of K, acting on a rigid mode, matters to the result."""
    model, starts = ritz.model, scope.band.low * _STARTS
    change = EPS * ritz.measured.rounding.condition
    if scope.exact:  # the stiffness that the rigid modes lose is part of the error
        change = max(change, np.abs(model.stiffness[scope.rigid]).max(initial=0))
    moved = change * norms(model.states(starts)) * norms(model.T.states(starts))
    moved += ritz.measured.errors(Intervals(starts, starts)).rounding
    count = int(np.cumprod(moved <= _RIGID_SHARE * scope.tolerance).sum())
    band = replace(scope.band, low=float(starts[max(count - 1, 0)]))
    return scope._replace(band=band)


def _end_of_axis(projection: LanczosProjection, measured: ResidualBound, scope: Scope) -> float:
    """A frequency beyond which `beyond` is a small part of the tolerance."""
    model, (alpha, beta) = measured.model, measured.floor
    # From here on |c| ≤ 2ω² and so γ ≥ βω/2, with c and γ as in `distance_from_singular`.
    least = 2 * max(np.sqrt(model.shift), abs(alpha - beta * model.shift), 1 / beta, scope.band.low)
    allowed = FIRST_SHARE * max(scope.tolerance, EPS * scope.peak, 1e-300)
    return float(max(least, beyond(projection, measured, 1.0) / allowed))


def beyond(projection: LanczosProjection, measured: ResidualBound, frequency: float) -> float:
    """A bound on the error of any projection above the end of the axis.

    There the gain to the positions is at most ‖B‖ ‖C‖ / γ, in the structure and in its projection
    alike. For the velocities, inertia or damping makes |xᴴ Z x| at least ω² xᴴ M x / 2. The factor
    four is two for that half, as for the one in γ, times two models.
    """
    wide = measured.sensor_norms
    sensors = wide[0] if wide else norms(measured.model.sensors[0])
    ports = norms(measured.model.loads[0]) * sensors
    return float(4 * (ports / measured.floor.beta + projection.impulse_gain) / frequency)
