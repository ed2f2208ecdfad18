"""Positive-real balanced truncation of any passive model, and of circuits of any index."""

from dataclasses import replace

from lsmor.analysis.norms import hinf_norm
from lsmor.analysis.passivity import passivity
from lsmor.errors import HeldWarnings, warn
from lsmor.policy import DENSE, Policy, SolverOption
from lsmor.progress import ProgressOption, reporting
from lsmor.projection.band import Band
from lsmor.realization.circuits.nodal import as_circuit
from lsmor.realization.stage import Stage
from lsmor.reduction.balancing.driver import reduce_balanced
from lsmor.reduction.balancing.method import Method
from lsmor.reduction.balancing.parts import UnstablePoles
from lsmor.reduction.balancing.positive_real import positive_real, require_passive
from lsmor.reduction.circuits.congruence import best_of_order, require_circuit
from lsmor.reduction.circuits.first_stage import first_stage
from lsmor.reduction.circuits.passive import require_square
from lsmor.reduction.circuits.proper import ProperPart, constrained_part
from lsmor.reduction.result import Reduction
from lsmor.reduction.stages import restored, target_after
from lsmor.reduction.target import Target
from lsmor.reduction.verification import Witness
from lsmor.systems.system import System, as_system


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
        return _after_congruence(Witness(system, policy), part, target, asked, method, progress)
    return _checked(reduce_balanced(system, target, method, UnstablePoles(), policy, progress))


def _checked(result: Reduction) -> Reduction:
    """The method has not seen a polynomial part, nor a model without stable states."""
    if result.rom.E is not None or not result.hsv.size:
        require_passive(passivity(result.rom))
    return result


def _after_congruence(
    witness: Witness,
    part: ProperPart,
    target: Target,
    band: Band | None,
    method: Method,
    progress: ProgressOption,
) -> Reduction:
    require_passive(passivity(part.slope()))
    with reporting(progress) as report:
        first = first_stage(part, target, band, report)
    stages = [first.stage()]
    rest = target_after(stages[0], target, first.response.gain)
    # Balancing weighs all frequencies alike, so what lies beyond a band is compressed away first.
    if band and rest.order:
        sizes = [size for size in (3 * rest.order // 2, rest.order) if size < first.surrogate.order]
        stages += [best_of_order(first, size) for size in sizes]

    def balanced(stage: Stage) -> tuple[Reduction, list[str]]:
        with HeldWarnings() as held:
            result = _checked(reduce_balanced(stage.model, rest, method, UnstablePoles(), DENSE))
            messages = held.take()
        if band and result.stable and result.error_bound:
            in_band = hinf_norm(stage.model - result.rom, band=band.ends, solver=DENSE)
            result = replace(result, error_bound=min(result.error_bound, in_band))
        return restored(stage, result), messages

    result, messages = min(map(balanced, stages), key=lambda found: found[0].error_estimate or 0.0)
    for message in messages:
        warn(message)
    result = replace(result, prereduction_error=stages[0].error or None)
    return witness.checked(result, tolerance=target.tolerance(first.response.gain))
