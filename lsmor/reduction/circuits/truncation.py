"""Positive-real balanced truncation of any passive model, and of circuits of any index."""

import time
from dataclasses import replace

from lsmor.analysis.frequency.band import Band
from lsmor.analysis.passivity import passivity
from lsmor.errors import warn
from lsmor.policy import DENSE, Policy, SolverOption
from lsmor.progress import ProgressOption, reporting
from lsmor.reduction.balancing.driver import reduce_balanced
from lsmor.reduction.balancing.improper import beside_polynomial
from lsmor.reduction.balancing.method import Method
from lsmor.reduction.balancing.parts import UnstablePoles
from lsmor.reduction.balancing.positive_real import positive_real, require_passive
from lsmor.reduction.circuits.congruence import require_circuit
from lsmor.reduction.circuits.first_stage import SHARE, first_stage
from lsmor.reduction.circuits.nodal import as_circuit
from lsmor.reduction.circuits.passive import require_square
from lsmor.reduction.circuits.proper import ProperPart, constrained_part
from lsmor.reduction.result import Reduction, keeps_port_names
from lsmor.reduction.target import Target
from lsmor.systems.system import System, as_system


@keeps_port_names
def positive_real_truncation(
    system: System,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    band: tuple[float, float] | None = None,
    projection: str = "sr",
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Reduction:
    """Reduce a passive model to a passive one, by balancing the positive real lemma.

    D + Dᵀ may be singular. The lemma is then solved with a margin of about 1e-9 of the gain, and
    the reduced D gains as much of that margin as its passivity needs.

    Parameters
    ----------
    system
        A passive model, in any form. A large one is first cut down by balanced truncation nearly to
        working precision, and a circuit of index two by congruence, as in `passive_krylov`.
    order, tol, rtol
        Give one: the order, a limit on the H∞ error, or that limit as a fraction of the largest
        ordinary Hankel value. After a congruence it is a fraction of the peak gain in the band.
    band
        For a circuit in nodal form, the frequencies on which the first stage is accurate.
    projection, solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    Reduction
        ``hsv`` holds the positive-real characteristic values, which are at most one.
        ``error_bound`` is the computed H∞ error of the second stage plus the bound of the first.
        After a congruence that sum is an ``error_estimate``, on ``band``.

    Raises
    ------
    InputError
        If the model is not square, or not passive. The message says where passivity fails.

    References
    ----------
    Desai and Pal, "A transformation approach to stochastic model reduction".

    Examples
    --------
    >>> import lsmor
    >>> red = positive_real_truncation(lsmor.gallery.power_grid(6), order=12)
    >>> red.rom.order, bool(lsmor.is_passive(red.rom))
    (12, True)
    """
    system, policy, target = as_system(system), Policy.of(solver), Target(order, tol, rtol)
    require_square(system)
    method, asked = positive_real(projection), None if band is None else Band.of(band)
    if asked is None:
        part = constrained_part(as_circuit(system), policy)
    else:
        part = ProperPart(require_circuit(system, "With a band, prbt needs"), policy)
    if part is not None:
        return _after_congruence(system, part, target, asked, method, progress)
    return _checked(reduce_balanced(system, target, method, UnstablePoles(), policy, progress))


def _checked(result: Reduction) -> Reduction:
    """The method has not seen a polynomial part, nor a model without stable states."""
    if result.rom.E is not None or not result.hsv.size:
        require_passive(passivity(result.rom))
    return result


def _after_congruence(
    system: System,
    part: ProperPart,
    target: Target,
    band: Band | None,
    method: Method,
    progress: ProgressOption,
) -> Reduction:
    started, polynomial = time.perf_counter(), part.slope()
    rest = beside_polynomial(target, polynomial.order)
    require_passive(passivity(polynomial))
    with reporting(progress) as report:
        surrogate, notes = first_stage(part, target, band, report)
    tolerance = target.tolerance(surrogate.gain)
    if target.order is None:
        rest = Target(tol=(1 - 2 * SHARE) * (tolerance or 1.0))
    proper = surrogate.model.system(part.D)
    result = _checked(reduce_balanced(proper, rest, method, UnstablePoles(), DENSE))
    estimate = (result.error_bound or result.error_estimate or 0.0) + surrogate.error
    if missed := bool(result.converged and tolerance and estimate > tolerance):
        notes.append(f"The tolerance was not met: the first stage leaves {surrogate.error:.1e}.")
        warn(notes[-1])
    return replace(
        result,
        rom=part.whole(result.rom),
        full_order=system.order,
        error_bound=None,
        error_estimate=estimate,
        converged=result.converged and not missed,
        band=(band or surrogate.band).ends,
        prereduction_error=None,
        V=None,
        W=None,
        notes=(*notes, *result.notes),
        stats=surrogate.stats(started),
    )
