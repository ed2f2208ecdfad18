"""Balanced stochastic truncation, after Varga, "Selection of Software for Controller Reduction"."""

from functools import partial

import numpy as np
import scipy.linalg as la

from lsmor.analysis.gramians.hankel import Hankel, hankel_of
from lsmor.analysis.norms import hinf_norm
from lsmor.analysis.stability import poles
from lsmor.errors import InputError
from lsmor.linalg.checks import as_positive
from lsmor.linalg.matrices import Array
from lsmor.phrases import option, option_name
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption
from lsmor.realization.stage import Claim
from lsmor.reduction.balancing import small
from lsmor.reduction.balancing.driver import reduce_balanced
from lsmor.reduction.balancing.method import Bound, Part, truncating
from lsmor.reduction.balancing.parts import UnstablePoles
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.systems.system import System, as_system

# A stochastic value this close to one is one.
_ALMOST_ONE = 1 - 1e-12
# exp overflows a little beyond this.
_LARGEST_EXPONENT = 700
# A zero lies on the edge if its damping ratio is below the first share, since rounding splits a
# double zero of G Gᴴ by about √ε, or if it decays at less than the second share of the fastest.
_LEAST_DAMPING, _LEAST_DECAY = 1e-7, 1e-14


def stochastic_truncation(
    system: System,
    order: int | None = None,
    *,
    tol: float | None = None,
    rtol: float | None = None,
    alpha: float = 0.0,
    residualize: bool = False,
    projection: str = "sr",
    unstable: str = "keep",
    stability_degree: float | None = None,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> Reduction:
    """Make the relative error small, so that the model is good where its gain is low too.

    ‖Φ⁻¹ (G − Gᵣ)‖∞ ≤ Π (1 + σᵢ)/(1 − σᵢ) − 1 over the discarded stochastic values, where
    Φ Φᴴ = G Gᴴ + α² I. For a square G and α = 0 that is ‖G⁻¹ (G − Gᵣ)‖∞.

    Parameters
    ----------
    system
        Dense or sparse, continuous or discrete. It takes the two stages that
        `balanced_truncation` describes.
    order, tol, rtol
        Give one: the order, a limit on the relative bound, or that limit as a fraction of σ₁.
    alpha
        The gain below which the absolute error counts instead. As it grows, the method tends to
        balanced truncation. With zero, a model with more outputs than inputs is treated through
        its transpose, and each unstable zero gives a value of one, which must be kept for a bound.
    residualize
        Keep the DC gain, as `singular_perturbation` does.
    projection, unstable, stability_degree, solver, progress
        As in `balanced_truncation`.

    Returns
    -------
    Reduction
        ``hsv`` holds the stochastic values, which are at most one, and ``bound_kind`` is
        "relative". If unstable poles are kept, the bound is the stable part's and is in ``notes``.

    Raises
    ------
    InputError
        If ``alpha`` is zero or too small, and D lacks full rank or the model has a zero on the
        edge of the stable region.

    References
    ----------
    Varga, "Selection of Software for Controller Reduction", section 3.

    Examples
    --------
    >>> G = System([[-1.0, 0.0], [0.0, -2.0]], [[1.0], [1.0]], [[1.0, 1.0]], [[1.0]])
    >>> result = stochastic_truncation(G, tol=0.05)
    >>> result.rom.order, result.bound_kind
    (1, 'relative')
    """
    policy = Policy.of(solver)
    system, alpha = as_system(system), as_positive(alpha, "alpha", or_zero=True)
    if not alpha and system.E is None and unstable != "coprime":
        _require_full_rank(system.D)  # before the long first stage; an E may yet change D
    gramians, weighing = partial(_stochastic_gramians, alpha), partial(_relative, alpha)
    method = truncating("bst", gramians, projection, bool(residualize), weighing)
    poles = UnstablePoles(unstable, stability_degree)
    return reduce_balanced(system, Target(order, tol, rtol), method, poles, policy, progress)


def _relative(alpha: float, point: complex, G: Array, Gr: Array) -> Array:
    if not alpha and G.shape[0] > G.shape[1]:
        G, Gr = G.T, Gr.T
    return small.whitened(G, alpha, G - Gr)


def _require_full_rank(D: Array) -> None:
    if not small.has_full_rank(D):
        raise InputError(
            f"Stochastic truncation with {option('alpha', 0)} needs a D of full rank, and this D "
            f"is rank-deficient, so the relative error has no bound. {_advice()}"
        )


def _advice() -> str:
    return (
        f"Give {option_name('alpha')} > 0, the gain below which the absolute error counts instead; "
        "a tenth of the smallest gain that matters is a good start."
    )


def _stochastic_gramians(alpha: float, part: Part) -> tuple[Hankel, Bound]:
    G = small.to_continuous(part.system)
    if not alpha:
        _require_full_rank(part.system.D)
    # A tall G has no left inverse among its spectral factors, but its dual has.
    tall = not alpha and G.outputs > G.inputs
    Z, Y, whitener = _gramian_factors(G.T if tall else G, alpha)
    hankel = hankel_of(*((Y, Z) if tall else (Z, Y)))
    bounds = _product_bounds(np.append(hankel.values, hankel.missing))
    first_stage = part.error * (1 / alpha if alpha else hinf_norm(whitener))
    bounds = (bounds + first_stage) / (1 - first_stage) if first_stage < 1 else bounds + np.inf
    return hankel, _RelativeBound(bounds, "relative")


def _product_bounds(values: Array) -> Array:
    """Entry r is Π (1 + σᵢ)/(1 − σᵢ) − 1 over i > r, from a sum of logarithms.

    Each zero in the right half plane gives a value of one. To discard that leaves no bound.
    """
    logarithms = 2 * np.arctanh(np.minimum(values, _ALMOST_ONE))
    tails = np.cumsum(np.where(values < _ALMOST_ONE, logarithms, np.inf)[::-1])[::-1]
    finite = tails < _LARGEST_EXPONENT
    return np.where(finite, np.expm1(np.where(finite, tails, 0)), np.inf)


class _RelativeBound(Bound):
    def claim(self, part: Part, order: int) -> Claim:
        bound = float(self.values[order])
        if bound == np.inf:
            why = f"a stochastic value of one was discarded, or {option_name('alpha')} is too small"
            return Claim(None, notes=(f"There is no bound: {why}.",))
        if part.unstable.order:
            return Claim(
                None, notes=(f"The relative error of the stable part is at most {bound:.3e}.",)
            )
        return Claim(bound)


def _gramian_factors(G: System, alpha: float) -> tuple[Array, Array, System]:
    """Factors of P and of the Riccati solution Q, and the inverse of the spectral factor Φ.

    Q⁻¹ is the largest solution of the positive real lemma for G Gᴴ + α² I. It is the smallest
    one, which is the Gramian of Φ, plus the inverse of the observability Gramian of Φ⁻¹. So
    Q comes in factored form from a definite Riccati equation, which is the easier kind.
    """
    factor = _spectral_factor(G, alpha)
    whitener = small.inverse(factor)
    Z = small.reachability_factor(G.A, G.B, False)
    least = small.reachability_factor(factor.A, factor.B, False)
    Y = small.reachability_factor(whitener.A.T, whitener.C.T, False)
    R = la.qr(np.vstack([np.eye(G.order), least.T @ Y]), mode="r")[0][: G.order]
    return Z, la.solve_triangular(R, Y.T, trans="T").T, whitener


def _spectral_factor(G: System, alpha: float) -> System:
    """The square, stable, minimum-phase Φ with Φ Φᴴ = G Gᴴ + α² I, from the Kalman filter."""
    refusal = InputError(
        "The relative error has no bound: to working precision the model has a zero on the edge "
        f"of the stable region, or {option('alpha', alpha)} is too small beside its gain. "
        f"{_advice()}"
    )
    root = la.qr(np.vstack([G.D.T, alpha * np.eye(G.outputs)]), mode="r")[0][: G.outputs].T
    if not small.has_full_rank(root):
        raise refusal
    C, D = (la.solve_triangular(root, M, lower=True) for M in (G.C, G.D))
    size = np.sqrt(la.norm(G.B) / la.norm(C))  # makes the solution of order one
    B, C = G.B / size, C * size
    try:
        X = la.solve_continuous_are(G.A.T, C.T, B @ B.T, np.eye(G.outputs), s=B @ D.T)
    except (la.LinAlgError, ValueError):
        raise refusal from None
    factor = G.replace(B=size * (X @ C.T + B @ D.T), D=root)
    zeros = poles(small.inverse(factor))
    if np.any(zeros.real >= -_LEAST_DAMPING * np.abs(zeros) - _LEAST_DECAY * np.abs(zeros).max()):
        raise refusal
    return factor
