"""The H2 and H∞ norms."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.analysis.frequency.harmonic import BandResponse
from lsmor.analysis.gramians.hankel import LAST_LEVEL
from lsmor.analysis.peak_search import PeakSearch
from lsmor.equations.gramians import GramianSolver
from lsmor.equations.lyapunov.solve import with_gramians
from lsmor.errors import ConvergenceError, SingularError, warn
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array, Matrix, SparsePlusLowRank
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, Reporter, reporting
from lsmor.projection.band import Band
from lsmor.projection.harmonic.model import finite_band
from lsmor.projection.peaks import Peak
from lsmor.realization.coordinates import narrow
from lsmor.realization.realize import Realization, realize
from lsmor.systems.harmonic import HarmonicSystem, as_frequency_model, as_harmonic
from lsmor.systems.system import System

# The H2 norm is first taken at this level of ADI, and again each time that has dropped so much.
_FIRST_LEVEL, _DROP = 1e-7, 1e3
# It has settled when such a drop adds this share to its square.
_SETTLED = 1e-8
# The share of its terms that rounding may leave of a feedthrough that cancels.
_LEFT_OVER = 1e-10
# Norms add in squares, so an omitted part below this share leaves four digits of the H2 norm.
_NOTICEABLE = 1e-2


def h2_norm(
    system: System | HarmonicSystem,
    *,
    band: Sequence[float] | None = None,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> float:
    """The H2 norm: the root of the energy of the impulse response.

    Parameters
    ----------
    system
        A stable model, dense or sparse, continuous or discrete.
    band
        A finite (low, high) in rad/s, for the part of the norm that these frequencies make up. The
        model need then not be stable. A `HarmonicSystem` without a form in time needs one.
    solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    float
        Infinite in continuous time if the model has a feedthrough, also one through algebraic
        states, or a gain that grows with frequency.

    Raises
    ------
    UnstableError
        If a pole is unstable or marginal, even one that cancels in ``fom - rom``.
    HigherIndexError
        If the algebraic states cannot be eliminated.

    Warns
    -----
    LsmorWarning
        If very fast poles with a negligible gain are left out, and may have a share in the norm.

    Notes
    -----
    The norm is the Frobenius norm of C Z, for a factor Z of the Gramian. Nothing is squared before
    a difference is taken, so the norm of ``fom - rom`` keeps about four digits when it is 1e-9 of
    that of ``fom``.

    Examples
    --------
    The impulse response 4 exp(−2t) has the energy 4.

    >>> round(h2_norm(System.from_tf([4], [1, 2])), 12)
    2.0
    """
    policy = Policy.of(solver)
    system = as_frequency_model(system)
    with reporting(progress) as report:
        if band is not None or isinstance(system, HarmonicSystem):
            return float(_on_band(system, band, policy, report).h2() * np.sqrt(system.dt or 1))
        return h2_norms(narrow(system), [slice(None)], policy, report)[0]


def _on_band(system: Any, band: Any, policy: Policy, report: Reporter) -> BandResponse:
    within = finite_band(None if band is None else Band.of(band, system.dt).ends, "This norm")
    return BandResponse(as_harmonic(system), within, policy, report)


def h2_norms(
    system: System, outputs: Sequence[slice], policy: Policy, report: Reporter
) -> list[float]:
    """The norm for each of these groups of outputs, from one Gramian.

    If a feedthrough or growth makes the first infinite, nothing is solved and the others are NaN.
    """
    model = realize(system, policy, improper=True)
    norms = _h2_of_realization(model, system, outputs, policy, report)
    # Through a consistent mass, an input on a penalised boundary reaches every node at once, if
    # only faintly. The energy of that path grows with the penalty, and would bury the norm of the
    # model that is meant. So there the fast poles stay out, with a warning.
    if model.omitted_h2 > np.sqrt(_SETTLED) * norms[0] and _has_lumped_mass(system):
        model = realize(system, policy, improper=True, keep_layer=True)
        norms = _h2_of_realization(model, system, outputs, policy, report)
    if model.omitted_h2 > _NOTICEABLE * norms[0]:
        warn(
            "The H2 norm leaves out very fast poles with a negligible gain, such as a penalty "
            f"brings. Over their wide band they may add about {model.omitted_h2:.0e} to it."
        )
    return norms


def _has_lumped_mass(system: System) -> bool:
    E = system.E
    if E is None or isinstance(E, SparsePlusLowRank):
        return E is None
    return bool(sp.csr_array(E).count_nonzero() == np.count_nonzero(E.diagonal()))


def _h2_of_realization(
    model: Realization, system: System, outputs: Sequence[slice], policy: Policy, report: Reporter
) -> list[float]:
    direct = [float(np.linalg.norm(model.D[rows])) for rows in outputs]
    if not system.discrete:
        terms = _feedthrough_terms(system, model.D, policy)
        given = (np.linalg.norm(terms[rows]) for rows in outputs)
        direct = [np.inf if d > _LEFT_OVER * g else 0.0 for d, g in zip(direct, given, strict=True)]
    growing = (any(P[rows].any() for P in model.polynomial) for rows in outputs)
    direct = [np.inf if grows else d for grows, d in zip(growing, direct, strict=True)]
    if direct[0] == np.inf:
        return [np.inf] + [np.nan] * len(outputs[1:])
    if not system.order:
        return direct
    solve = partial(with_gramians, model.pencil, discrete=system.discrete, report=report)
    groups = [model.C[rows] for rows in outputs]
    try:
        dynamic = solve(model.B, None, lambda side: _converged_norms(side, side.Z, groups))
    except ConvergenceError:
        if system.outputs >= gates.WIDE_PORTS:
            raise
        # The other Gramian may have low rank, as that of a shift register has.
        dynamic = np.concatenate(
            [
                solve(None, C.T, lambda side: _converged_norms(side, side.Y, [model.B.T]))
                for C in groups
            ]
        )
    return [float(norm) for norm in np.hypot(dynamic, direct)]


def _feedthrough_terms(system: System, D: Array, policy: Policy) -> Array:
    """About the size of the terms that add up to the whole feedthrough D."""
    terms = np.abs(system.D)
    if np.all(np.abs(D) <= np.abs(system.D) * _LEFT_OVER) or np.array_equal(D, system.D):
        return np.asarray(terms)
    # Paths through algebraic states may cancel each other, but not under random weights.
    weights = sp.diags_array(np.random.default_rng(0).uniform(0.5, 1.5, system.order))
    with suppress(SingularError):
        terms = terms + np.abs(
            realize(system.replace(C=system.C @ weights), policy, improper=True).D
        )
    return np.asarray(terms)


def _converged_norms(gramians: GramianSolver, factor: Columns, groups: Sequence[Matrix]) -> Array:
    norms, width, level = np.zeros(len(groups)), 0, _FIRST_LEVEL
    while True:
        gramians.advance(level)
        panels = list(factor.panels(width))
        added = np.array([math.hypot(*(np.linalg.norm(C @ Z) for Z in panels)) for C in groups])
        norms, width = np.hypot(norms, added), factor.width
        level = gramians.history[-1].level / _DROP
        if level < LAST_LEVEL or np.all(added < np.sqrt(_SETTLED) * norms):
            return np.asarray(norms)


def hinf_norm(
    system: System | HarmonicSystem,
    *,
    band: Sequence[float] | None = None,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> float:
    """The H∞ norm: the largest gain over all frequencies, or over a band.

    This is the value of `hinf_peak`, which gives the method and its limits.

    Parameters
    ----------
    system
        Dense or sparse, continuous or discrete. For an unstable model the result is the L∞ norm.
    band
        (low, high) in rad/s. It may start at zero and end at infinity.
    solver, progress
        As in `hinf_peak`.

    Returns
    -------
    float
        Infinite if the gain has no bound in the band.

    Raises
    ------
    SingularError
        If sE − A is singular at every s.

    Examples
    --------
    >>> lag = System.from_tf([5], [1, 4])
    >>> round(hinf_norm(lag), 9), round(hinf_norm(lag, band=(3, np.inf)), 9)
    (1.25, 1.0)
    """
    return hinf_peak(system, band=band, solver=solver, progress=progress).value


def hinf_peak(
    system: System | HarmonicSystem,
    *,
    band: Sequence[float] | None = None,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Peak:
    """The largest singular value of the frequency response, and where it occurs.

    Stability is not checked: for a stable model this is the H∞ norm, and otherwise the L∞ norm.

    Parameters
    ----------
    system
        Dense or sparse, continuous or discrete. E may be singular, of any index.
    band
        (low, high) in rad/s. It may start at zero and end at infinity, or in discrete time at
        the Nyquist frequency. A `HarmonicSystem` without a form in time needs a finite one.
    solver
        "auto", "dense" for the level-set method at any size, or the name of a sparse solver.
    progress
        As in `balanced_truncation`.

    Returns
    -------
    Peak
        The named tuple ``(value, frequency)``. The value is infinite if the gain has no bound in
        the band: at a pole on the axis or, with a singular E, at high frequencies.

    Raises
    ------
    SingularError
        If sE − A is singular at every s.

    Warns
    -----
    LsmorWarning
        If the search of a large model stops before it has resolved the response. A narrower band
        then helps.

    Notes
    -----
    A small model gets the global maximum, by the level-set method.

    A large symmetric model with real poles, such as a diffusion, has no resonance to hide. Alone
    or less a small model, it is replaced by a far more accurate balanced truncation. That shows
    where the peak is, and one solve of the full model confirms the value.

    Any other large model is interpolated on a growing subspace, at one factorisation for each
    frequency, until the small surrogate predicts its new samples. The value is a gain that the
    model does reach, and so a lower bound: a resonance that leaves no trace at any sample is
    missed.

    A `HarmonicSystem` is projected until solves confirm its response to five digits.

    Poles on the axis that cancel, as kept integrators do in ``fom - rom``, are stepped around.
    The value is then right to about three digits.

    References
    ----------
    Bruinsma and Steinbuch, "A fast algorithm to compute the H∞-norm of a transfer function matrix".
    Aliyev, Benner, Mengi, Schwerdtner and Voigt, "Large-scale computation of L∞-norms by a greedy
    subspace method".

    Examples
    --------
    A band-pass filter peaks at its natural frequency.

    >>> value, frequency = hinf_peak(System.from_tf([1, 0], [1, 0.1, 9]))
    >>> round(value, 6), round(frequency, 3)
    (10.0, 3.0)
    """
    policy = Policy.of(solver)
    system = as_frequency_model(system)
    within = Band.of(band, system.dt)
    with reporting(progress) as report:
        if isinstance(system, HarmonicSystem):
            return _on_band(system, band, policy, report).peak()
        return PeakSearch(policy, report)(system, within).peak
