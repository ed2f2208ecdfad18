"""A certified model of a structure on a band of frequencies."""

from functools import partial

from lsmor.analysis.vibration.checks import as_finite_band, as_structure
from lsmor.analysis.vibration.pair import Pair
from lsmor.errors import warn
from lsmor.linalg.threads import serial_blas
from lsmor.phrases import with_unit
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, reporting
from lsmor.reduction.result import Reduction
from lsmor.reduction.structures.certified import Certified, certify
from lsmor.reduction.structures.compression import Compressed, StructureCompression
from lsmor.reduction.structures.damping import Damping
from lsmor.reduction.structures.projection import LanczosProjection
from lsmor.reduction.structures.response import response_by_iteration
from lsmor.reduction.structures.result import degrees_for, structure_result
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.systems.second_order import SecondOrderSystem

# For a given order the projection is made this accurate, so that the compression decides.
_FOR_AN_ORDER = Target(rtol=1e-8)


def second_order_lanczos(
    structure: SecondOrderSystem,
    order: int | None = None,
    *,
    band: tuple[float, float] | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Reduction:
    """Reduce a structure on a band, by one real factorisation, with a bound on the error there.

    Block Lanczos grows a basis from the ports until the residuals bound the error at every
    frequency of the band. That projection is then compressed within the rest of the tolerance.

    Parameters
    ----------
    structure
        With symmetric, positive semidefinite M and K, and any damping. Electric potentials and
        Lagrange multipliers, which make K indefinite, are condensed.
    order
        The number of states, two for each degree of freedom.
    band
        (low, high) in rad/s.
    tol, rtol
        Or the largest error on the band, absolute or relative to the peak gain there.
    solver
        "auto", "rslab", "superlu" or "dense".
    progress
        True for a bar, or a function that takes each `Progress`.

    Returns
    -------
    Reduction
        Its ``rom`` is a `SecondOrderSystem` with unit masses and a diagonal stiffness. It has an
        ``error_bound`` if the damping is symmetric and at least some αM + βK, and otherwise an
        ``error_estimate``. Either holds on its ``band``, which for a free structure starts above
        zero.

    Raises
    ------
    InputError
        If M or K is unsymmetric or indefinite, or the band is empty or has more modes than fit in
        memory.

    References
    ----------
    Nour-Omid and Clough, "Dynamic analysis of structures using Lanczos co-ordinates".

    Examples
    --------
    >>> import lsmor
    >>> plate = lsmor.gallery.elastic_block((10, 3, 1))
    >>> red = second_order_lanczos(plate, band=(0, 5e3), tol=1e-10)
    >>> red.error_bound < 1e-10, red.stats["factorizations"]
    (True, 1)
    """
    system, policy = as_structure(structure, "Reduction by Lanczos"), Policy.of(solver)
    target, within = Target(order, tol, rtol), as_finite_band(band)
    size = None if target.order is None else degrees_for(target.order)
    witness = Witness(system, policy)
    pair = Pair(system.K, system.M, policy)
    with reporting(progress) as report, serial_blas():
        damping = Damping.of(system.damping, pair)
        projection = LanczosProjection(system, pair, damping, within)
        first = certify(projection, _FOR_AN_ORDER if size else target, report)
        assert first is not None
        projection.rigid(first.ritz, warn=True)
        compression = StructureCompression(first, damping.fit)
        found = _to_size(compression, size) if size else compression.to_tolerance()
        # Electric potentials follow the inputs at once, so the model has a feedthrough anyway.
        if pair.algebraic and pair.algebraic.potentials.size and not projection.wide:
            found = compression.with_feedthrough(found)
        V = projection.shapes(first.ritz, found.model, found.coordinates)
        rom = projection.structure(found.model, V, damping.skew is None, found.static)
        steps = projection.lanczos.steps
        witness.respond = partial(response_by_iteration, system, V, projection.factor)
        del projection  # frees the Lanczos basis

    # The true peak may be lower than the projection's by its error.
    tolerance = target.tolerance(max(first.scope.peak - first.errors.max(), 0))
    met = tolerance is None or found.error <= tolerance
    # A direct solve rounds K + sD + s²M. Where the tolerance has room, the claim covers that too,
    # so that a check by one confirms it.
    error = found.error + first.last_digit
    if met and tolerance:
        error = min(error, tolerance)
    result = structure_result(
        system,
        rom,
        V,
        pair,
        method="lanczos",
        band=first.scope.band.ends,
        error_bound=error if damping.floor else None,
        error_estimate=None if damping.floor else error,
        prereduction_error=float(first.errors.max()) if damping.floor else None,
        stable=not first.scope.rigid.any(),
        notes=_notes(first, damping, within.low),
        stats={"steps": steps},
    )
    return witness.checked(result, tolerance=tolerance)


def _to_size(compression: StructureCompression, size: int) -> Compressed:
    if size > compression.most:
        warn(
            f"The order was capped at {2 * compression.most}: on this band more states would add "
            "nothing but rounding."
        )
    return compression.to_size(min(size, compression.most))


def _notes(first: Certified, damping: Damping, low: float) -> tuple[str, ...]:
    notes, added = [], first.ritz.added
    if first.scope.band.low > low and not first.scope.rigid.any():
        notes.append(
            "K is singular but for its last digits, so the band starts at "
            f"{with_unit(first.scope.band.low, form='.3g')}."
        )
    elif first.scope.band.low > low:
        notes.append(
            "The structure is free, so its gain has no limit at zero frequency. The band starts at "
            f"{with_unit(first.scope.band.low, form='.3g')}, below which the last digits of K "
            "decide the error, and rtol is relative to the peak from half the first elastic "
            "frequency up."
        )
    if added:
        notes.append(
            "At an undamped resonance no error is finite. The estimate is the error once both "
            f"models are given the damping {added:.3g} M, and so about the error at frequencies "
            f"more than {with_unit(added, form='.3g')} from a resonance."
        )
    elif not damping.floor:
        why = "is not symmetric" if damping.skew is not None else "contains no part αM + βK"
        notes.append(
            f"The damping {why}, so nothing proves that every mode is damped. The estimate takes "
            "none to decay more slowly than the slowest that was found."
        )
    return tuple(notes)
