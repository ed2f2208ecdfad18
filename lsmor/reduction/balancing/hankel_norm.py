"""Optimal Hankel-norm approximation, plain and frequency-weighted.

Glover's all-pass construction, and Latham and Anderson's weighting as in Varga, "Selection of
Software for Controller Reduction", section 4. Discrete models go through the bilinear map.
"""

import numpy as np
import scipy.linalg as la

from lsmor.analysis.gramians.bases import projection_bases
from lsmor.analysis.gramians.hankel import Hankel, hankel_of
from lsmor.errors import ConvergenceError, InputError
from lsmor.linalg.matrices import Matrix
from lsmor.phrases import option, option_name
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption
from lsmor.reduction.balancing import coprime, small
from lsmor.reduction.balancing.driver import reduce_any_model
from lsmor.reduction.balancing.method import Bound, Method, Part, Truncated
from lsmor.reduction.balancing.orders import EQUAL_VALUES
from lsmor.reduction.balancing.parts import UnstablePoles
from lsmor.reduction.balancing.weighting import FrequencyWeights, WeightedError, as_weights
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.reduction.traits import Traits
from lsmor.systems.system import System

# The columns of C for one repeated value count as dependent beyond half the digits.
_DEPENDENT = 1e-8


def hankel_norm_approximation(
    system: System,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    input_weight: System | Matrix | None = None,
    output_weight: System | Matrix | None = None,
    unstable: str = "keep",
    stability_degree: float | None = None,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Reduction:
    """The model of this order that is closest in the Hankel norm.

    That distance is the first discarded Hankel value, and ‖G − Gᵣ‖∞ ≤ 2 Σ σᵢ. D changes.

    Parameters
    ----------
    system
        Dense or sparse, continuous or discrete, stable or not. It takes the two stages that
        `balanced_truncation` describes.
    order, tol, rtol
        Give one: the order, a limit on the bound, or that limit as a fraction of σ₁.
    input_weight, output_weight
        For Latham and Anderson's method, which is stable and has no bound; a tolerance is then
        met by measuring. Weights must be square and invertible at every frequency, infinity
        included.
    unstable, stability_degree, solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    Reduction
        V and W are None, since the model is no projection.

    Raises
    ------
    InputError
        If a weight is not invertible.
    ConvergenceError
        If rounding leaves the approximation with the wrong number of stable poles.

    References
    ----------
    Glover, "All optimal Hankel-norm approximations of linear multivariable systems and their
    L∞-error bounds". Varga, "Selection of Software for Controller Reduction", section 4.

    Examples
    --------
    >>> import lsmor
    >>> G = System([[-1.0, 0.0], [0.0, -50.0]], [[1.0], [1.0]], [[1.0, 1.0]])
    >>> result = hankel_norm_approximation(G, 1)
    >>> round(lsmor.hinf_norm(G - result.rom) / float(result.hsv[1]), 6)
    1.0
    """
    traits = Traits(system, Policy.of(solver))
    poles = UnstablePoles(unstable, stability_degree)
    method = Method("hna", truncate=_optimal, dense=True)
    if weights := as_weights(traits.system, input_weight, output_weight):
        poles.require_kept("weights")
        method = _weighted(weights)
    return reduce_any_model(traits, Target(order, tol, rtol), method, poles, progress)


def _optimal(part: Part, hankel: Hankel, order: int) -> Truncated:
    rom = _glover(small.to_continuous(part.system), hankel, order)
    return Truncated(small.to_time_domain(rom, part.system.dt))


def _glover(G: System, hankel: Hankel, order: int) -> System:
    """The stable part of the system whose distance from G is σ, the first discarded value."""
    values = hankel.values[: hankel.rank]
    V, W = projection_bases(hankel, slice(len(values)), lambda X: X)
    A, B, C = W.T @ G.A @ V, W.T @ G.B, G.C @ V
    if order == len(values):
        return System(A, B, C, G.D)
    sigma = values[order]
    others = np.abs(values - sigma) > EQUAL_VALUES * sigma
    # In balanced coordinates B₂ B₂ᵀ = C₂ᵀ C₂, so this U is a partial isometry.
    U = -np.linalg.pinv(C[:, ~others].T, rtol=_DEPENDENT) @ B[~others]
    A, B, C, S = A[np.ix_(others, others)], B[others], C[:, others], values[others]
    gaps = (S - sigma) * (S + sigma)
    right = 1 / np.sqrt(np.abs(gaps))
    left = (np.sign(gaps) * right)[:, None]
    dilation = System(
        left * (sigma**2 * A.T + S[:, None] * A * S - sigma * C.T @ U @ B.T) * right,
        left * (S[:, None] * B + sigma * C.T @ U),
        (C * S + sigma * U @ B.T) * right,
        G.D - sigma * U,
    )
    rom = small.left_half_plane_part(dilation)
    if rom.order != order:
        raise ConvergenceError(
            f"Rounding has left the Hankel-norm approximation with {rom.order} stable poles "
            f"instead of {order}. Try a lower order, or balanced truncation."
        )
    return rom


def _weighted(weights: FrequencyWeights) -> Method:
    """Latham and Anderson: approximate the stable part of the weighted model, and divide again."""
    first = weights.input and _made_antistable(weights.input.T, option_name("input_weight")).T
    last = weights.output and _made_antistable(weights.output, option_name("output_weight"))

    def weighted(part: Part) -> System:
        return _stable_product(last, small.to_continuous(part.system), first)

    def balance(part: Part) -> tuple[Hankel, Bound]:
        hankel = hankel_of(*small.gramian_factors(weighted(part)))
        return hankel, WeightedError.of(hankel, weights, part)

    def truncate(part: Part, hankel: Hankel, order: int) -> Truncated:
        rom = _glover(weighted(part), hankel, order)
        rom = _stable_product(last and small.inverse(last), rom, first and small.inverse(first))
        return Truncated(small.to_time_domain(rom, part.system.dt))

    return Method("hna", balance, truncate, dense=True, improper=True, weighing=weights.weighing)


def _made_antistable(weight: System, name: str) -> System:
    """A stable output weight times the all-pass that makes all its poles and zeros unstable."""
    weight = small.mirrored(small.to_continuous(weight))
    refusal = InputError(
        f"For Hankel-norm approximation {name} must be square and invertible at every frequency, "
        "infinity included. Add a small multiple of the identity to it, or use "
        f"{option('method', 'bt')}."
    )
    if weight.inputs != weight.outputs or not small.has_full_rank(weight.D):
        raise refusal
    weight = coprime.left_factors(weight)[0]
    try:
        return small.mirrored(small.inverse(coprime.left_factors(small.inverse(weight).T)[0].T))
    except coprime.PoleOnEdge:
        raise refusal from None


def _stable_product(last: System | None, G: System, first: System | None) -> System:
    """The stable part of last · G · first, for antistable outer factors. It has the A of G."""
    G = _stable_times(last, G) if last else G
    return _stable_times(first.T, G.T).T if first else G


def _stable_times(weight: System, G: System) -> System:
    C = weight.D @ G.C
    if weight.order and G.order:
        C = C + weight.C @ la.solve_sylvester(weight.A, -G.A, -weight.B @ G.C)
    return G.replace(C=C, D=weight.D @ G.D)
