"""The Riccati equation of a model, which may have algebraic states."""

from dataclasses import replace
from typing import Any

import numpy as np

from lsmor.equations.riccati.equation import riccati_equation
from lsmor.equations.riccati.solve import RiccatiSolution, stabilizing_solution
from lsmor.errors import ConvergenceError, InputError
from lsmor.linalg.checks import (
    as_matrix,
    as_port_matrix,
    as_positive,
    size_text,
)
from lsmor.linalg.matrices import Array, Matrix, dense, stack
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.index_one import differential_part
from lsmor.pencils.operators import as_pencil_arguments
from lsmor.pencils.products import Product
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, Reporter, reporting
from lsmor.realization.fast_states import mass_of
from lsmor.realization.realize import realize
from lsmor.systems.system import System


def solve_riccati(
    A: Matrix,
    B: Matrix,
    C: Matrix,
    E: Matrix | None = None,
    *,
    R: Matrix | None = None,
    S: Matrix | None = None,
    trans: bool = False,
    positive: bool = False,
    tol: float = 1e-12,
    solver: SolverOption = "auto",
    progress: ProgressOption = None,
) -> RiccatiSolution:
    """Solve AᵀXE + EᵀXA − (EᵀXB + S) R⁻¹ (EᵀXB + S)ᵀ + CᵀC = 0 for a factor Z with X ≈ Z Zᵀ.

    The gain is K = R⁻¹(BᵀXE + Sᵀ), and u = −K x stabilises the model.

    Parameters
    ----------
    A, B, C, E
        Dense or sparse. A may be unstable. E is invertible, or has zero rows or columns as in a
        model of index one, a flow or a mechanism. The equation then holds on the states that meet
        the constraints, and C must not see the inputs directly through the algebraic states.
    R, S
        The positive definite weight and the cross term; the identity and zero unless given.
        Without ``positive``, CᵀC − S R⁻¹ Sᵀ must be positive semidefinite.
    trans
        Solve the equation of the dual system (Aᵀ, Cᵀ, Bᵀ, Eᵀ). Then K = (E X Cᵀ + S) R⁻¹ is the
        filter gain, with A − K C stable.
    positive
        Add the quadratic term. It is then A + B K that is stable.
    tol
        The iteration stops when its residual is at most this times the constant term,
        CᵀC ∓ S R⁻¹ Sᵀ, in the 2-norm.
    solver, progress
        As in `solve_lyapunov`.

    Returns
    -------
    RiccatiSolution
        Z, the gain K and the residuals.

    Raises
    ------
    UnstableError
        If no solution stabilises the model.
    ConvergenceError
        If the iteration stalls. Its ``partial`` is the solution so far.

    Warns
    -----
    LsmorWarning
        If the true residual is above both 1e-6 and 10 ``tol``. ``converged`` is then False.

    Notes
    -----
    No initial feedback is needed. A large equation goes to RADI, which by itself overlooks unstable
    modes that C does not see. So unless A is symmetric and stable, a second iteration with a random
    right-hand side tests the closed loop, and mirrors each unstable pole that it finds. That about
    doubles the work, misses such a pole with a probability near 1e-6, and gives up after 50.

    A closed loop whose slowest pole cannot be told from zero beside its fastest counts as unstable.
    Very cheap control can cause that, and a larger R avoids it.

    References
    ----------
    Benner, Bujanović, Kürschner and Saak, "RADI: a low-rank ADI-type algorithm for large scale
    algebraic Riccati equations".

    Examples
    --------
    >>> solve_riccati([[3.0]], [[1.0]], [[4.0]]).K.round(12)
    array([[8.]])
    """
    policy = Policy.of(solver)
    A, E = as_pencil_arguments(A, E)
    n = A.shape[0]
    B, Ct = as_port_matrix(B, "B", n, axis=0), as_port_matrix(C, "C", n, axis=1).T
    B, Ct = (Ct, B) if trans else (B, Ct)
    R, S = _as_weights(R, S, B, "output" if trans else "input")
    tol = as_positive(tol, "tol")
    if not n:
        return RiccatiSolution(np.zeros((0, 0)), dense(B if trans else B.T), np.zeros(1), True, {})
    with reporting(progress) as report:
        if E is None or isinstance(E, Product) or np.all(differential_part(E)):
            pencil = make_pencil(A, E, policy)
            equation = riccati_equation(pencil, B, Ct, R, S, bool(positive), trans)
            return stabilizing_solution(equation, tol, report)
        G = System(A.T, B, Ct.T, E=E.T) if trans else System(A, B, Ct.T, E=E)
        solution = _with_algebraic_states(G, R, S, bool(positive), tol, policy, report)
    return replace(solution, K=solution.K.T) if trans else solution


def _as_weights(R: Any, S: Any, B: Matrix, port: str) -> tuple[Array | None, Matrix | None]:
    n, m = B.shape
    R = None if R is None else dense(as_matrix(R, "R"))
    S = None if S is None else as_port_matrix(S, "S", n, axis=0)
    for name, M, rows in (("R", R, m), ("S", S, n)):
        if M is not None and M.shape != (rows, m):
            raise InputError(
                f"{name} is {size_text(M)}, but must be {rows}×{m}: one column for each {port}."
            )
    return R, S


def _with_algebraic_states(
    G: System,
    R: Array | None,
    S: Matrix | None,
    positive: bool,
    tol: float,
    policy: Policy,
    report: Reporter,
) -> RiccatiSolution:
    """Solve on the states that are free, and express the solution in all."""
    model = realize(
        G if S is None else G.replace(C=stack([G.C, S.T], 0), D=None), policy, improper=True
    )
    if model.D.any() or model.polynomial:
        raise InputError(
            "E is singular, and B reaches C or S at once through the algebraic states, as a force "
            "reaches a pressure. That is a cost on the input: leave such rows out, and raise R."
        )
    Ct, cross = model.C[: G.outputs].T, None if S is None else model.C[G.outputs :].T
    equation = riccati_equation(model.pencil, model.B, Ct, R, cross, positive)

    def lifted(solution: RiccatiSolution) -> RiccatiSolution:
        Z = model.lift(solution.Z, solution.Z)[1]
        coupling = (mass_of(G).T @ Z) @ (G.B.T @ Z).T + (0 if S is None else dense(S))
        return replace(solution, Z=Z, K=coupling.T if R is None else np.linalg.solve(R, coupling.T))

    try:
        return lifted(stabilizing_solution(equation, tol, report))
    except ConvergenceError as error:
        if isinstance(error.partial, RiccatiSolution):
            error.partial = lifted(error.partial)
        raise
