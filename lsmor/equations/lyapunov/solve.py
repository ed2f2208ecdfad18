"""Lyapunov equations with a low-rank right-hand side."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from lsmor.equations.gramians import GramianSolver
from lsmor.equations.lyapunov.adi import Adi
from lsmor.equations.lyapunov.dense import DenseGramians
from lsmor.equations.stopping import COMPRESSION_MARGIN, steps_worth_dense_solver
from lsmor.errors import ConvergenceError
from lsmor.linalg.checks import as_port_matrix, as_positive
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array, Matrix, dense, narrowed
from lsmor.linalg.memory import advice_for_columns, explaining_shortage
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.operators import as_pencil_arguments
from lsmor.pencils.pencil import Pencil
from lsmor.policy import Policy, SolverOption
from lsmor.progress import Progress, ProgressOption, Reporter, ignore, reporting
from lsmor.stats import Stats

Result = TypeVar("Result")

# ADI's share of the tolerance. Compression takes the rest.
_ADI_SHARE = 0.9
# The Gram matrix of a factor resolves its eigenvalues down to this share of the largest.
_RESOLVED = 1e-12


@dataclass(frozen=True, eq=False)
class LyapunovSolution:
    """The low-rank solution of a Lyapunov equation.

    Attributes
    ----------
    Z
        A real factor with X ≈ Z Zᵀ, and no more columns than the tolerance needs.
    residuals
        ‖residual‖ / ‖B Bᵀ‖ after each step; a direct method gives one entry.
    converged
        False only in the ``partial`` of a `ConvergenceError`.
    stats
        Counts of steps, factorisations and solves.
    """

    Z: Array = field(repr=False)
    residuals: Array = field(repr=False)
    converged: bool
    stats: Stats


def solve_lyapunov(
    A: Matrix,
    B: Matrix,
    E: Matrix | None = None,
    trans: bool = False,
    discrete: bool = False,
    *,
    tol: float = 1e-12,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> LyapunovSolution:
    """Solve A X Eᵀ + E X Aᵀ + B Bᵀ = 0 for a factor Z with X ≈ Z Zᵀ.

    A large equation goes to the low-rank alternating direction implicit (ADI) iteration.

    Parameters
    ----------
    A, E
        A stable pencil, dense or sparse. E is the identity unless given, and must be invertible.
    B
        With as many rows as A, also with ``trans``. So pass Cᵀ for an observability Gramian.
    trans
        Replace A and E by their transposes.
    discrete
        Solve A X Aᵀ − E X Eᵀ + B Bᵀ = 0 instead.
    tol
        The iteration stops when its residual is at most this times ‖B Bᵀ‖ in the 2-norm. Rounding
        keeps the true residual above about 1e-16 · ‖A‖ ‖X‖ ‖E‖.
    solver
        "auto" solves a small equation densely, and a moderate one if the iteration fails. "dense"
        always does, and a named sparse solver never.
    progress
        As in `balanced_truncation`.

    Returns
    -------
    LyapunovSolution

    Raises
    ------
    UnstableError
        If the pencil is found not to be stable.
    SingularError
        If E is singular.
    ConvergenceError
        If the iteration stalls. Its ``partial`` is the solution so far.

    References
    ----------
    Li and White, "Low rank solution of Lyapunov equations".

    Examples
    --------
    >>> A = np.array([[-1.0, 2.0], [0.0, -3.0]])
    >>> Z = solve_lyapunov(A, [1, 1]).Z
    >>> np.allclose(A @ Z @ Z.T + Z @ Z.T @ A.T, -1)
    True
    """
    policy = Policy.of(solver)
    A, E = as_pencil_arguments(A, E)
    B = as_port_matrix(B, "B", A.shape[0], axis=0)
    tol = as_positive(tol, "tol")
    if not A.shape[0]:
        return LyapunovSolution(np.zeros((0, 0)), np.zeros(1), True, {})
    pencil = make_pencil(A, E, policy)

    def solution(gramians: GramianSolver, converged: bool) -> LyapunovSolution:
        pencil.release()
        factor = gramians.Y if trans else gramians.Z
        if converged:
            allowed = tol / COMPRESSION_MARGIN
            factor = Columns.of(compress(pencil, factor, B, trans, discrete, allowed))
        residuals = np.array([point.residuals[trans] for point in gramians.history])
        stats: Stats = {**pencil.work.summary(), "steps": gramians.steps}
        return LyapunovSolution(factor.toarray(), residuals, converged, stats)

    def solve(gramians: GramianSolver) -> LyapunovSolution:
        # The level is the residual, or a bound that a mass matrix can distort. So it is halved
        # until the residual itself is small enough. A direct solver has the level zero.
        level = goal = _ADI_SHARE * tol
        while gramians.history[-1].level and max(gramians.history[-1].residuals) > goal:
            gramians.advance(level)
            level = gramians.history[-1].level / 2
        return solution(gramians, True)

    primal, dual = (None, B) if trans else (B, None)
    with reporting(progress) as report:
        try:
            return with_gramians(pencil, primal, dual, solve, discrete=discrete, report=report)
        except ConvergenceError as error:
            if isinstance(error.partial, GramianSolver):
                error.partial = solution(error.partial, False)
            raise


@explaining_shortage("the Gramians", advice_for_columns)
def with_gramians(
    pencil: Pencil,
    B: Matrix | None,
    Ct: Matrix | None,
    use: Callable[[GramianSolver], Result],
    *,
    discrete: bool = False,
    report: Reporter = ignore,
    for_hankel_values: bool = False,
) -> Result:
    """Call ``use`` with the solver that suits the pencil, and with the dense one if ADI fails."""
    pencil.require_invertible_E()
    width = sum(F.shape[1] for F in (B, Ct) if F is not None)
    if not pencil.suits_dense_solver(width):
        most_steps = steps_worth_dense_solver(pencil.n) if pencil.allows_dense else np.inf
        try:
            result = use(Adi(pencil, B, Ct, discrete, report, for_hankel_values, most_steps))
        except ConvergenceError:
            if not pencil.allows_dense:
                raise
        else:
            report(Progress("Gramians", 1.0))
            return result
    pencil.work.solver = "dense"
    return use(DenseGramians(pencil, B, Ct, discrete))


def compress(
    pencil: Pencil, Z: Columns, B: Matrix, trans: bool, discrete: bool, tol: float
) -> Array:
    """Rotate Z to its principal axes and drop those that neither X nor its residual needs."""
    if not Z.width:
        return Z.toarray()
    if Z.width > Z.n:
        Z = Columns.of(narrowed(Z.toarray()))
    squares, axes = np.linalg.eigh(Z.inner(Z))
    principal = Z @ axes[:, ::-1]
    # A Gram matrix resolves only half the digits, so the short axes get one of their own.
    short = principal[:, np.sum(squares > _RESOLVED * squares[-1]) :]
    short[:] = short @ np.linalg.eigh(short.T @ short)[1][:, ::-1]
    lengths = np.sqrt(np.einsum("ij,ij->j", principal, principal))
    size = np.max(np.sum(dense(B) ** 2, axis=0))
    width, lost, residual = Z.width, 0.0, 0.0
    while width:
        z = principal[:, width - 1 : width].copy()
        a, e = np.linalg.norm(pencil.apply_A(z, trans)), np.linalg.norm(pencil.apply_E(z, trans))
        residual += a * a + e * e if discrete else 2 * a * e
        lost += lengths[width - 1] ** 2
        if residual > tol * size or lost > tol * lengths[0] ** 2:
            break
        width -= 1
    return principal[:, :width]
