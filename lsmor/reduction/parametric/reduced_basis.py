"""The reduced basis method: search for an accurate basis, then compress it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lsmor.errors import InputError, SingularError, warn
from lsmor.linalg.checks import as_count
from lsmor.linalg.executors import check_executor
from lsmor.linalg.threads import serial_blas
from lsmor.phrases import band_option
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, reporting
from lsmor.projection.band import Band
from lsmor.reduction.parametric.certificate import Certificate
from lsmor.reduction.parametric.goals import missed
from lsmor.reduction.parametric.preparation import PreparedFamily
from lsmor.reduction.parametric.result import ParametricReduction
from lsmor.reduction.parametric.sampling import Sampler
from lsmor.reduction.parametric.surrogate import FamilyOutcome, FamilySurrogate
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.solvers.work import Work
from lsmor.stats import Stats
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.terms import Coefficients, Terms

# Keys are evaluated at so many values to find their extremes, which costs next to nothing.
_KEY_SAMPLES = 1000
# This many times beyond the largest ratio of the diagonals of A and E, no pole is left.
_BEYOND_POLES = 1e3


def reduced_basis(
    system: ParametricSystem,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    ranges: Mapping[str, Sequence[float]] | None = None,
    band: Sequence[float] | None = None,
    solver: SolverOption = "auto",
    executor: Any = None,
    progress: ProgressOption = None,
) -> ParametricReduction:
    """Reduce a parametric model once, for all values in its ranges.

    A greedy search solves the model at the values and frequencies where a residual estimate is
    largest, until solves at fresh values confirm the basis. The basis is then compressed as far as
    the tolerance allows. The projection is one-sided, so a dissipative family stays stable.

    Parameters
    ----------
    system
        The model.
    order, tol, rtol
        Exactly one of them. ``tol`` is for the H∞ norm of the error at each value, and ``rtol``
        for that norm relative to the peak gain at the same value.
    ranges
        Other ranges for some of the parameters.
    band
        ``(low, high)`` in rad/s, if only these frequencies matter.
    solver
        The linear solver, as in `reduce`.
    executor
        A `concurrent.futures` executor or a Dask client. Each of its workers takes one sample in
        each step, so the result depends on their number.
    progress
        True for a progress bar, or a function that receives each `Progress`.

    Returns
    -------
    ParametricReduction
        Its ``rom`` is a `ParametricSystem` with the same keys. It comes with a warning if it
        misses the tolerance, or is unstable at some value.

    Raises
    ------
    InputError
        If the arguments do not fit, or the gain grows without bound and there is no ``band``.
    SingularError
        If a member has a pole on the axis, inside the band.

    Examples
    --------
    >>> import lsmor
    >>> red = reduced_basis(lsmor.gallery.thermal_block(10), order=12)
    >>> red.rom.at(k=[1, 2, 3, 4])
    System(order=12, inputs=1, outputs=4, dense)

    References
    ----------
    Benner, Gugercin and Willcox, "A survey of projection-based model reduction methods for
    parametric dynamical systems".
    Rozza, Huynh and Patera, "Reduced basis approximation and a posteriori error estimation for
    affinely parametrized elliptic coercive partial differential equations".
    """
    family = _as_family(system, ranges)
    target, policy, axis = Target(order, tol, rtol), Policy.of(solver), Band.of(band, family.dt)
    if order is not None:
        as_count(order, "order", least=1)
    check_executor(executor)
    sampler, work = Sampler(family.ranges), Work()
    (unseen,) = Sampler(family.ranges).draw(1, faces=False)
    witness = Witness(family.at(unseen), policy, lambda rom: rom.at(unseen))
    with reporting(progress) as report, serial_blas():
        model = PreparedFamily.of(
            family, sampler.corners() + sampler.draw(_KEY_SAMPLES), policy, work
        )
        workers = model.family._workers(policy, executor, work)
        if axis.high == np.inf:
            _require_proper(workers.model, family._coefficients(family.ranges.centre))
        surrogate = FamilySurrogate(model, workers, axis, sampler, report)
        found = surrogate.to_tolerance(target) if order is None else surrogate.to_order(order)
        rom, V, W = model.restore(surrogate.projection, surrogate.V, found.directions)
    proof, history = model.coercivity, surrogate.search.history
    converged = found.error <= (tol or np.inf) and found.relative_error <= (rtol or np.inf)
    result = ParametricReduction(
        rom=rom,
        method="reduced_basis",
        full_order=family.order,
        error_estimate=found.error,
        relative_error_estimate=found.relative_error,
        band=None if band is None else axis.ends,
        stable=proof is not None or found.unstable_at is None,
        converged=converged,
        V=V,
        W=W,
        notes=_notes(found, target, converged, proof is not None),
        stats=work.summary()
        | Stats(steps=len(history), residuals=history, surrogate_order=surrogate.order),
        _certificate=Certificate(model, surrogate, proof, policy) if proof else None,
    )
    if not (result.stable and result.converged):
        warn(" ".join(result.notes))
    return replace(witness.checked(result), _model=family)


def _as_family(system: Any, ranges: Any) -> ParametricSystem:
    if not isinstance(system, ParametricSystem):
        raise InputError(
            f"The model must be an lsmor.ParametricSystem, not {type(system).__name__}. A model "
            "without parameters goes to lsmor.reduce, with another method."
        )
    if not system.order:
        raise InputError("The model has no states, so there is nothing to reduce.")
    return system if ranges is None else system.replace(ranges=ranges)


def _require_proper(terms: Terms, centre: Coefficients) -> None:
    """Refuse a gain that still grows far beyond the poles, which takes a singular E."""
    try:
        terms.pencil.require_invertible_E()
    except SingularError:
        points = _BEYOND_POLES * (terms.pencil.frequency_scale or 1.0) * np.array([1.0, 10.0])
        near, far = np.linalg.norm(terms.response((centre, points)), axis=(1, 2))
        if far > 3 * near:  # over a decade, a term in s grows tenfold and a constant not at all
            raise InputError(
                "The gain of this model grows without bound at high frequencies, as that of a "
                f"circuit may. Give the frequencies that matter, as {band_option()}."
            ) from None


def _notes(
    found: FamilyOutcome, target: Target, converged: bool, dissipative: bool
) -> tuple[str, ...]:
    notes = []
    if not converged:
        notes.append(missed(found.error, found.relative_error, "the ranges or the band"))
    if target.order is not None and found.directions.shape[1] < target.order:
        notes.append(f"The search found only {found.directions.shape[1]} states that matter.")
    if not dissipative and found.unstable_at is not None:
        notes.append(
            f"The reduced model is unstable at {found.unstable_at}. Unless the full model is too, "
            "use only its frequency response there, or reduce that member alone."
        )
    return tuple(notes)
