"""Sylvester equations with a low-rank right-hand side."""

from dataclasses import dataclass, field

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.equations.lyapunov.dense import triangular_form
from lsmor.equations.stopping import (
    COMPRESSION_MARGIN,
    ITERATION_SHARE,
    confirm_convergence,
    is_useless,
)
from lsmor.equations.sylvester.adi import FactoredAdi, product_norm
from lsmor.equations.sylvester.discrete import continuous_pencils
from lsmor.equations.sylvester.sparse_dense import solve_sparse_dense
from lsmor.errors import ConvergenceError, InputError, SingularError
from lsmor.linalg.checks import as_port_matrix, as_positive, size_text
from lsmor.linalg.matrices import EPS, Array, Matrix, dense
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.operators import as_pencil_arguments
from lsmor.pencils.pencil import Pencil
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, Reporter, reporting
from lsmor.stats import Stats

# Two products of eigenvalues that differ by less than this share are equal up to rounding.
_COINCIDENT = 10 * EPS
# A solution beyond this is about to overflow, which shows an equation that is singular in effect.
_HUGE = 1e290


@dataclass(frozen=True, eq=False)
class SylvesterSolution:
    """The low-rank solution of a Sylvester equation.

    Attributes
    ----------
    Z, Y
        Real factors with X ≈ Z Yᵀ.
    residuals
        ‖residual‖ / ‖F Gᵀ‖ after each step; a direct method gives one entry. The last is
        recomputed from the factors.
    converged
        Whether that true residual is as small as a well-conditioned equation allows.
    stats
        Counts of steps, factorisations and solves.
    """

    Z: Array = field(repr=False)
    Y: Array = field(repr=False)
    residuals: Array = field(repr=False)
    converged: bool
    stats: Stats


def solve_sylvester(
    A: Matrix,
    B: Matrix,
    F: Matrix,
    G: Matrix,
    discrete: bool = False,
    *,
    E: Matrix | None = None,
    M: Matrix | None = None,
    tol: float = 1e-12,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> SylvesterSolution:
    """Solve A X M + E X B + F Gᵀ = 0 for factors with X ≈ Z Yᵀ.

    Parameters
    ----------
    A, B
        Square, dense or sparse.
    F, G
        With the rows of A and of B, and equally many columns.
    discrete
        Solve A X B − E X M + F Gᵀ = 0 instead.
    E, M
        The mass matrices of A and of B; the identity unless given.
    tol
        The iteration stops when its residual is at most this times ‖F Gᵀ‖ in the 2-norm.
    solver, progress
        As in `solve_lyapunov`.

    Returns
    -------
    SylvesterSolution

    Raises
    ------
    SingularError
        If the solution is not unique, because a pole of (A, E) is the negative of one of (B, M),
        or in discrete time its reciprocal. If both sides are large and E or M is singular.
    ConvergenceError
        If the iteration stalls. Its ``partial`` is the solution so far.

    Warns
    -----
    LsmorWarning
        If the true residual is above both 1e-6 and 10 ``tol``. ``converged`` is then False.

    Notes
    -----
    Two small sides are solved by triangular forms. One small side, which may be defective, costs a
    sparse factorisation for each of its poles or conjugate pairs. Both need only a unique solution.

    Two large sides go to the factored ADI iteration. It needs the poles of one side apart from the
    mirrored poles of the other; where they interlace, X seldom has low rank. Two stable sides will
    do, and in discrete time a product of the spectral radii below one.

    References
    ----------
    Benner and Kürschner, "Computing real low-rank solutions of Sylvester equations by the factored
    ADI method".

    Examples
    --------
    >>> A, B = np.array([[-1.0, 2.0], [0.0, -3.0]]), np.diag([-4.0, -5.0, -6.0])
    >>> found = solve_sylvester(A, B, F=[1, 1], G=[1, 1, 1])
    >>> X = found.Z @ found.Y.T
    >>> np.allclose(A @ X + X @ B, -1)
    True
    """
    policy = Policy.of(solver)
    (A, E), (B, M) = as_pencil_arguments(A, E), as_pencil_arguments(B, M, "BM")
    F = dense(as_port_matrix(F, "F", A.shape[0], axis=0))
    G = dense(as_port_matrix(G, "G", B.shape[0], axis=0))
    if F.shape[1] != G.shape[1]:
        raise InputError(
            f"F is {size_text(F)} and G is {size_text(G)}, but F Gᵀ needs them equally wide."
        )
    tol = as_positive(tol, "tol")
    if not (F.size and G.size and product_norm(F, G)):
        return SylvesterSolution(F[:, :0], G[:, :0], np.zeros(1), True, {})
    left = make_pencil(A, E, policy)
    equation = _Equation(left, make_pencil(B, M, policy, left.work), F, G, bool(discrete))
    with reporting(progress) as report:
        Z, Y, history = _solve(equation, tol, report)
    Z, Y = equation.compressed(Z, Y, tol / COMPRESSION_MARGIN)
    residual = equation.residual(Z, Y)
    if is_useless(residual, tol):
        raise equation.singular()
    converged = confirm_convergence("Sylvester", residual, tol)
    return equation.solution(Z, Y, [*history[:-1], residual], converged)


@dataclass(frozen=True, eq=False)
class _Equation:
    left: Pencil
    right: Pencil
    F: Array
    G: Array
    discrete: bool

    def terms(self, Z: Array, Y: Array) -> list[tuple[Array, Array]]:
        """The two terms of the equation at X = Z Yᵀ, each as a pair of factors."""
        AZ, EZ = self.left.apply_A(Z), self.left.apply_E(Z)
        BY, MY = self.right.apply_A(Y, True), self.right.apply_E(Y, True)
        return [(AZ, BY), (EZ, -MY)] if self.discrete else [(AZ, MY), (EZ, BY)]

    def residual(self, Z: Array, Y: Array) -> float:
        lefts, rights = zip(*self.terms(Z, Y), (self.F, self.G), strict=True)
        return product_norm(np.hstack(lefts), np.hstack(rights)) / product_norm(self.F, self.G)

    def compressed(self, Z: Array, Y: Array, tol: float) -> tuple[Array, Array]:
        """The SVD of Z Yᵀ, without the values that neither X nor its residual needs."""
        (Z, upper), (Y, lower) = np.linalg.qr(Z), np.linalg.qr(Y)
        U, values, Vt = la.svd(upper @ lower.T, full_matrices=False, lapack_driver="gesvd")
        Z, Y = Z @ (U * np.sqrt(values)), Y @ (Vt.T * np.sqrt(values))
        effects = sum(la.norm(P, axis=0) * la.norm(Q, axis=0) for P, Q in self.terms(Z, Y))
        needed = np.cumsum(np.flip(effects))[::-1] > tol * product_norm(self.F, self.G)
        width = np.sum(needed | (values > tol * values.max(initial=0)))
        return Z[:, :width].copy(), Y[:, :width].copy()

    def solution(
        self, Z: Array, Y: Array, residuals: list[float], converged: bool
    ) -> SylvesterSolution:
        stats: Stats = {**self.left.work.summary(), "steps": len(residuals) - 1}
        return SylvesterSolution(Z, Y, np.array(residuals), converged, stats)

    def singular(self) -> SingularError:
        relation = "reciprocal" if self.discrete else "negative"
        return SingularError(
            "The Sylvester equation has no unique solution: to working precision, a pole of A "
            f"is the {relation} of a pole of B."
        )


def _solve(equation: _Equation, tol: float, report: Reporter) -> tuple[Array, Array, list[float]]:
    """Z, Y and the residuals on the way, by the method that suits the sizes."""
    left, right = equation.left, equation.right
    if left.prefers_dense and right.prefers_dense:
        return *_by_triangular_forms(equation), [0.0]
    smaller = min(left, right, key=lambda pencil: pencil.n)
    if smaller.n <= max(gates.SMALL_SYLVESTER_SIDE, 2 * equation.F.shape[1]):
        return *_with_a_small_side(equation), [0.0]
    try:
        return _by_adi(equation, tol, report)
    except (ConvergenceError, SingularError):
        if left.allows_dense and right.allows_dense:
            return *_by_triangular_forms(equation), [0.0]
        if smaller.allows_dense and smaller.n <= gates.DENSE_ORDER:
            return *_with_a_small_side(equation), [0.0]
        raise


def _by_adi(equation: _Equation, tol: float, report: Reporter) -> tuple[Array, Array, list[float]]:
    left, right, F = equation.left, equation.right, equation.F
    for pencil, name in ((left, "E"), (right, "M")):
        try:
            pencil.require_invertible_E()
        except SingularError:
            raise SingularError(
                f"{name} is singular. With two large sides, both mass matrices must be invertible."
            ) from None
    if equation.discrete:
        left, right = continuous_pencils(left, right)
        F = 2 * F
    adi = FactoredAdi(left, right, F, equation.G)
    try:
        adi.advance(ITERATION_SHARE * tol, report)
    except ConvergenceError as error:
        error.partial = equation.solution(adi.Z.toarray(), adi.Y.toarray(), adi.residuals, False)
        raise
    finally:
        left.release()
        right.release()
    return adi.Z.toarray(), adi.Y.toarray(), adi.residuals


def _with_a_small_side(equation: _Equation) -> tuple[Array, Array]:
    """Solve for X, or for Xᵀ if it is the left side that is small."""
    trans = equation.left.n < equation.right.n
    large, small = (equation.right, equation.left) if trans else (equation.left, equation.right)
    F, G = (equation.G, equation.F) if trans else (equation.F, equation.G)
    B, M = (matrix.T if trans else matrix for matrix in small.dense())
    S, T = (M, B) if equation.discrete else (-B, M)
    try:
        X = solve_sparse_dense(large, S, F @ G.T, trans, T)
    except SingularError:
        raise equation.singular() from None
    return (np.eye(small.n), X) if trans else (X, np.eye(small.n))


def _by_triangular_forms(equation: _Equation) -> tuple[Array, Array]:
    """Bartels and Stewart's substitution for E X S − A X T = F Gᵀ, with all four triangular."""
    equation.left.work.solver = "dense"
    left, right = (triangular_form(pencil) for pencil in (equation.left, equation.right))
    A, E = left.S, left.T
    S, T = (right.T, right.S) if equation.discrete else (-right.S, right.T)
    first, second = np.outer(E.diagonal(), S.diagonal()), np.outer(A.diagonal(), T.diagonal())
    if np.any(np.abs(first - second) <= _COINCIDENT * (np.abs(first) + np.abs(second))):
        raise equation.singular()
    X = np.asfortranarray((left.L @ equation.F) @ (equation.G.T @ right.R))
    for j in range(len(S)):
        rest = X[:, j] - E @ (X[:, :j] @ S[:j, j]) + A @ (X[:, :j] @ T[:j, j])
        X[:, j] = la.solve_triangular(S[j, j] * E - T[j, j] * A, rest, check_finite=False)
    if not np.abs(X).max() < _HUGE:
        raise equation.singular()
    return (left.R @ X @ right.L).real, np.eye(len(S))
