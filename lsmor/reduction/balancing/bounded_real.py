"""Bounded-real balanced truncation."""

from functools import partial

from lsmor.analysis.gramians.hankel import Hankel, hankel_of
from lsmor.analysis.norms import hinf_peak
from lsmor.errors import InputError, UnstableError
from lsmor.linalg.checks import as_positive
from lsmor.phrases import option, option_name, with_unit
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption
from lsmor.reduction.balancing import small
from lsmor.reduction.balancing.driver import reduce_balanced
from lsmor.reduction.balancing.method import BilinearTruncation, Bound, Method, Part
from lsmor.reduction.balancing.normalized import small_filter_factor
from lsmor.reduction.balancing.orders import additive_bounds
from lsmor.reduction.balancing.parts import UnstablePoles
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.systems.system import System, as_system


def bounded_real_truncation(
    system: System,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    gamma: float = 1.0,
    projection: str = "sr",
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Reduction:
    """Reduce a stable model whose gain is below ``gamma`` to one whose gain is so too.

    The two Gramians are the least solutions of the bounded real lemma and of its dual, and
    ‖G − Gᵣ‖∞ ≤ 2 Σ ξᵢ over the discarded characteristic values. With ``gamma`` = 1, scattering
    parameters stay passive. As it grows, the method tends to balanced truncation.

    Parameters
    ----------
    system
        A stable model. A large one is first cut down to the Hankel values above 1e-12 of the
        largest, and the bound covers both stages.
    order, tol, rtol
        Give one: the order, a limit on the bound, or that limit as a fraction of ξ₁.
    gamma
        A limit that the gain of the model stays below at every frequency.
    projection, solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    Reduction
        ``hsv`` holds the ξᵢ, which are below ``gamma``. A discrete model is truncated through the
        bilinear map, so D changes and V and W are None.

    Raises
    ------
    InputError
        If the gain reaches ``gamma``. The message gives the gain and its frequency.
    UnstableError
        If the model is not stable.

    References
    ----------
    Opdenacker and Jonckheere, "A contraction mapping preserving balanced reduction scheme and its
    infinity norm error bounds".

    Examples
    --------
    >>> import lsmor
    >>> G = System([[-1.0, 0.0], [0.0, -50.0]], [[1.0], [1.0]], [[1.0, -1.0]])
    >>> [lsmor.hinf_norm(lsmor.reduce(G, 1, method=m).rom) < 0.99 for m in ("bt", "brbt")]
    [False, True]
    """
    policy, target = Policy.of(solver), Target(order, tol, rtol)
    gamma = as_positive(gamma, "gamma")
    balance = partial(_bounded_real_gramians, gamma)
    method = Method("brbt", balance, BilinearTruncation(projection), dense=True)
    unstable = UnstablePoles("error")
    result = reduce_balanced(as_system(system), target, method, unstable, policy, progress)
    if not result.hsv.size:  # a static gain has no Gramians, and so has not been checked
        _peak_below(gamma, result.rom)
    return result


def _bounded_real_gramians(gamma: float, part: Part) -> tuple[Hankel, Bound]:
    peak = _peak_below(gamma, part.system)
    G = small.to_continuous(part.system)
    try:
        Z, Y = (small_filter_factor(side * (1 / gamma), positive=True) for side in (G, G.T))
    except UnstableError:
        raise _too_much_gain(gamma, *peak) from None
    hankel = hankel_of(Z, Y)
    return hankel, Bound(additive_bounds(hankel) + part.error)


def _peak_below(gamma: float, G: System) -> tuple[float, float]:
    gain, frequency = hinf_peak(G)
    if not gain < gamma:
        raise _too_much_gain(gamma, gain, frequency)
    return gain, frequency


def _too_much_gain(gamma: float, gain: float, frequency: float) -> InputError:
    return InputError(
        f"Bounded-real truncation needs a gain below {option('gamma', gamma)} at every frequency, "
        f"by more than rounding, but the model has the gain {gain:.6g} at "
        f"{with_unit(frequency, form='.4g')}. Give a larger {option_name('gamma')}, such as "
        f"{1.01 * gain:.4g}."
    )
