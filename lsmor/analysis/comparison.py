"""The measured distance between two models, whatever they are: what ``compare`` reports."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lsmor.analysis.frequency.harmonic import BandResponse
from lsmor.analysis.frequency.level_set import SmallModel
from lsmor.analysis.frequency.quadrature import panel_rule
from lsmor.analysis.norms import h2_norms
from lsmor.analysis.peak_search import PeakSearch
from lsmor.analysis.stability import slow_poles
from lsmor.errors import ConvergenceError, InputError, SingularError, UnstableError
from lsmor.linalg.matrices import stack
from lsmor.phrases import with_unit
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, Reporter, reporting
from lsmor.projection.band import Band
from lsmor.projection.harmonic.model import finite_band
from lsmor.projection.peaks import Peak
from lsmor.realization.coordinates import narrow
from lsmor.systems.algebra import same_time
from lsmor.systems.harmonic import HarmonicSystem, as_harmonic
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System, as_system

# A measured peak may exceed a bound that is attained by this share, and the bound still holds.
_SLACK = 1e-6
# An error below this share of the gain is rounding, and breaks no bound.
_ROUNDING = 1e-12
# The panels of Gauss's rule widen by a factor of three from the top of each resonance, in half
# widths, and have this many nodes.
_WIDTHS, _NODES = 3.0 ** np.arange(9), 4


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """Norms of G − H. A relative one is divided by that norm of G, or None where that fails.

    ``band_peak`` is the peak error within ``band``. It is there if a band was asked for, or if the
    error grows without bound at high frequencies. ``hinf`` is None if only the band was measured.
    """

    hinf: float | None
    hinf_relative: float | None = None
    frequency: float
    h2: float | None
    h2_relative: float | None = None
    band: tuple[float, float] | None = None
    band_peak: float | None = None
    band_frequency: float | None = None
    band_relative: float | None = None
    notes: tuple[str, ...] = ()

    def exceeds(self, bound: float | None, on_band: bool = False) -> bool:
        """Whether the peak error is above a bound by more than the measurement can be off."""
        peak, share = self.hinf, self.hinf_relative
        if on_band and self.band_peak is not None:
            peak, share = self.band_peak, self.band_relative
        rounding = share is not None and share < _ROUNDING
        return bound is not None and (peak or 0) > bound * (1 + _SLACK) and not rounding

    def rows(self) -> list[tuple[str, str]]:
        """A summary as labels and plain text."""
        at = with_unit(self.frequency, form=".4g")
        where = f" at frequency {at}" if np.isfinite(self.frequency) else ""
        rows = []
        if self.hinf is not None:
            rows.append(("H-infinity error", _text(self.hinf, self.hinf_relative, where)))
        if self.band and self.band_frequency is not None:
            where = f" at {with_unit(self.band_frequency)}, within {with_unit(*self.band)}"
            rows.append(("peak in band", _text(self.band_peak, self.band_relative, where)))
        if self.hinf is not None:
            rows.append(("H2 error", _text(self.h2, self.h2_relative)))
        return rows + [("note", note) for note in self.notes]


def _text(value: float | None, relative: float | None, where: str = "") -> str:
    if value is None:
        return "not available"
    share = "" if relative is None else f" (relative {relative:.2e})"
    return f"{'infinite' if value == np.inf else format(value, '.3e')}{where}{share}"


def compare(
    first: System,
    second: System,
    *,
    band: Sequence[float] | None = None,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Comparison:
    """Measure ``first - second``. The models may be unstable, or have a singular E."""
    policy = Policy.of(solver)
    if any(isinstance(model, HarmonicSystem) for model in (first, second)):
        return compare_on_band(first, second, band=band, solver=policy, progress=progress)
    G, H = as_system(first), as_system(second)
    if G.D.shape != H.D.shape or not same_time(G, H):
        raise InputError(f"Both models need the same inputs, outputs and dt, but are {G} and {H}.")
    error, limits = G - H, None if band is None else Band.of(band, G.dt)
    with reporting(progress) as report:
        search = PeakSearch(policy, report)
        top, projection = search(error, Band(G.dt))
        found = Comparison(hinf=top.value, frequency=top.frequency, h2=np.inf)
        if top.value == np.inf:
            found = replace(found, notes=(_unbounded_note(top),))
        else:
            found = replace(
                found, hinf_relative=_ratio(top.value, search(G, Band(G.dt)).peak.value)
            )
            found = _with_h2(found, G, H, projection, policy, report)
        if limits is None and top == (np.inf, np.inf):
            poles = slow_poles(min(G, H, key=lambda system: system.order), policy)
            limits = Band(G.dt, 0.0, float(np.abs(poles).max(initial=0)) or 1.0)
        return found if limits is None else _with_band(found, error, G, limits, search)


def compare_on_band(
    first: System,
    second: System,
    *,
    band: Sequence[float] | None,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Comparison:
    """As `compare`, with nothing measured outside the band."""
    limits = Band.of(band, first.dt)
    with reporting(progress) as report:
        search = PeakSearch(Policy.of(solver), report)
        nothing = Comparison(hinf=None, frequency=np.nan, h2=None)
        if any(isinstance(model, HarmonicSystem) for model in (first, second)):
            G, limits = as_harmonic(first), finite_band(band, "To compare a HarmonicSystem, one")
            (value, where), (gain, _) = (
                BandResponse(model, limits, Policy.of(solver), report).peak()
                for model in (G - second, G)
            )
            found = replace(nothing, band=limits.ends, band_peak=value, band_frequency=where)
            return replace(found, band_relative=_ratio(value, gain))
        return _with_band(nothing, first - second, first, limits, search)


def compare_reduced(
    fom: System, rom: System, band: Sequence[float] | None, policy: Policy, progress: ProgressOption
) -> Comparison:
    """Beyond its band a structure has thousands of resonances, of which nothing is claimed."""
    band_only = band is not None and isinstance(fom, SecondOrderSystem)
    measure = compare_on_band if band_only else compare
    return measure(fom, rom, band=band, solver=policy, progress=progress)


def _with_band(
    found: Comparison, error: System, G: System, band: Band, search: PeakSearch
) -> Comparison:
    value, where = search(error, band).peak
    share = _ratio(value, search(G, band).peak.value)
    return replace(
        found, band=band.ends, band_peak=value, band_frequency=where, band_relative=share
    )


def _with_h2(
    found: Comparison,
    G: System,
    H: System,
    projection: SmallModel | None,
    policy: Policy,
    report: Reporter,
) -> Comparison:
    G, H = narrow(G), narrow(H)
    error, p = G - H, G.outputs
    # With the outputs of G beside those of the error, one Gramian gives both norms.
    own = stack([G.C, sp.csr_array((p, H.order))], 1)
    both = error.replace(C=stack([error.C, own], 0), D=np.vstack([error.D, G.D]), output_names=None)
    try:
        h2, size = h2_norms(both, [slice(p), slice(p, None)], policy, report)
        if h2 == np.inf:
            return replace(found, notes=("The feedthroughs differ, so the H2 error is infinite.",))
        return replace(found, h2=h2, h2_relative=_ratio(h2, size))
    except UnstableError:
        l2 = _l2_norm(projection) if projection else None
        note = "A model is unstable, so these are the L-infinity and L2 norms."
        return replace(found, h2=l2, notes=(note,))
    except (SingularError, ConvergenceError) as problem:
        return replace(found, h2=None, notes=(f"The H2 error could not be measured. {problem}",))


def _unbounded_note(top: Peak) -> str:
    if top.frequency == np.inf:
        return (
            "The error grows without bound at high frequencies: a model differentiates its input."
        )
    return f"The models do not share their pole on the axis at frequency {top.frequency:.4g}."


def _ratio(value: float, size: float) -> float | None:
    return value / size if 0 < size < np.inf and value < np.inf else None


def _l2_norm(model: SmallModel) -> float:
    """The H2 integral over frequency, which needs no stability, by Gauss's rule."""
    band = model.band
    grid = band.grid(model.poles, flanks=np.concatenate([-_WIDTHS, [0], _WIDTHS]))
    edges = np.union1d(grid, [0.0, band.high] if band.dt else [0.0])
    frequencies, weights = panel_rule(edges, _NODES)
    allowed = band.clip(frequencies.ravel())
    squares = np.sum(np.abs(model.response(allowed)) ** 2, axis=(1, 2))
    integral = np.sum(weights * np.interp(frequencies, allowed, squares))
    # In continuous time the square falls like 1/ω² beyond the last edge.
    tail = 0.0 if band.dt else squares[-1] * allowed[-1] ** 2 / edges[-1]
    return float(np.sqrt((integral + tail) * (band.dt or 1) / np.pi))
