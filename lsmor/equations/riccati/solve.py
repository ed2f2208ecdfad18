"""Continuous-time algebraic Riccati equations with low-rank terms."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from lsmor.equations.gramians import GramianSolver
from lsmor.equations.lyapunov.adi import Adi
from lsmor.equations.lyapunov.solve import compress
from lsmor.equations.projected import ProjectedOperator
from lsmor.equations.riccati.adi import Radi
from lsmor.equations.riccati.dense import DenseRiccati
from lsmor.equations.riccati.equation import RiccatiEquation
from lsmor.equations.stopping import (
    COMPRESSION_MARGIN,
    ITERATION_SHARE,
    confirm_convergence,
    is_useless,
)
from lsmor.errors import ConvergenceError, UnstableError
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array
from lsmor.pencils.pencil import Pencil, WrappedPencil
from lsmor.progress import Reporter, ignore
from lsmor.stats import Stats

Result = TypeVar("Result")

# Cap on the unstable poles that C does not see, mirrored in turn. Each takes a search of its own.
_MOST_HIDDEN_POLES = 50
# About the probability that an unstable closed loop passes the test of `_unstable_pole`.
_FALSE_PASS = 1e-6
# A mode that has made ADI diverge dominates this many of its last columns.
_LAST_COLUMNS = 8


@dataclass(frozen=True, eq=False)
class RiccatiSolution:
    """The low-rank stabilising solution of a Riccati equation.

    Attributes
    ----------
    Z
        A real factor with X ≈ Z Zᵀ.
    K
        The gain, of size inputs × states, or with ``trans`` states × outputs.
    residuals
        The relative residual after each step; a direct method gives one entry.
    converged
        Whether the true residual, recomputed from Z, is as small as a well-conditioned equation
        allows.
    stats
        Counts of steps, factorisations and solves.
    """

    Z: Array = field(repr=False)
    K: Array = field(repr=False)
    residuals: Array = field(repr=False)
    converged: bool
    stats: Stats


def with_riccati(
    equation: RiccatiEquation,
    use: Callable[[GramianSolver], Result],
    Z: Columns | None = None,
    report: Reporter = ignore,
) -> Result:
    """Call ``use`` with the solver that suits the equation, and the dense one if RADI fails.

    The solver's Y is the factor of the solution, and its Z is the one given here. The solution
    stabilises if A is stable; for any other A, call `stabilizing_solution`.
    """
    pencil = equation.pencil
    pencil.require_invertible_E()
    Z = Columns(pencil.n) if Z is None else Z
    if not pencil.suits_dense_solver(equation.F.shape[1]):
        try:
            return use(Radi(equation, Z, report))
        except ConvergenceError:
            if not pencil.allows_dense:
                raise
        except UnstableError:  # with a tiny R and a cross term, that may be only rounding
            if not pencil.allows_dense or equation.own is None:
                raise
    pencil.work.solver = "dense"
    return use(DenseRiccati(equation, Z))


def stabilizing_solution(
    equation: RiccatiEquation, tol: float = 1e-12, report: Reporter = ignore
) -> RiccatiSolution:
    """Solve the equation, and check both the closed loop and the true residual."""
    pencil = equation.pencil

    def result(solver: GramianSolver, Z: Columns) -> RiccatiSolution:
        pencil.release()
        K = equation.gain(Z)
        residuals = np.array([point.residuals[1] for point in solver.history])
        stats: Stats = {**pencil.work.summary(), "steps": solver.steps}
        return RiccatiSolution(Z.toarray(), K if equation.trans else K.T, residuals, False, stats)

    def solve(solver: GramianSolver) -> RiccatiSolution:
        Z = solver.Y
        if isinstance(solver, Radi):
            solver.advance(ITERATION_SHARE * tol)
            _stabilize(solver, equation)
            if equation.F.size:
                allowed = tol / COMPRESSION_MARGIN
                Z = Columns.of(compress(solver.loop, Z, equation.F, equation.trans, False, allowed))
        residual = equation.residual(Z)
        if is_useless(residual, tol):
            raise ConvergenceError(
                f"Rounding leaves the Riccati equation a relative residual of {residual:.1e}. "
                "It is too close to one without a stabilising solution.",
                solver,
            )
        converged = confirm_convergence("Riccati", residual, tol)
        return replace(result(solver, Z), converged=converged)

    try:
        return with_riccati(equation, solve, report=report)
    except ConvergenceError as error:
        if isinstance(error.partial, GramianSolver):
            error.partial = result(error.partial, error.partial.Y)
        raise


def _stabilize(radi: Radi, equation: RiccatiEquation) -> None:
    """Mirror the unstable poles that the constant term does not see, one after the other."""
    if not equation.cross.any() and _is_symmetric_and_stable(equation.pencil):
        return
    for _ in range(_MOST_HIDDEN_POLES):
        try:
            pole = _unstable_pole(radi.loop, equation.trans)
        except ConvergenceError:
            break
        if pole is None:
            return
        if equation.sign > 0:
            raise equation.no_solution(pole)
        radi.mirror(pole)
    raise ConvergenceError(
        "The Riccati equation is solved, but its closed loop could not be shown to be stable. It "
        "has many poles that are unstable or barely damped. The solution is this error's partial.",
        radi,
    )


def _is_symmetric_and_stable(pencil: Pencil) -> bool:
    try:
        return pencil.real_spectrum() is not None
    except UnstableError:
        return False


def _unstable_pole(pencil: Pencil, trans: bool) -> complex | None:
    """A pole that is not stable, roughly, or None if ADI shows that there is none.

    ADI never shrinks the share of an unstable mode, which is about 1/n in a random vector.
    """
    probe = np.random.default_rng(0).standard_normal((pencil.n, 2))
    pencil = WrappedPencil(pencil)
    adi = Adi(pencil, *((None, probe) if trans else (probe, None)))
    try:
        adi.advance(_FALSE_PASS / pencil.n)
    except UnstableError as error:
        if error.pole is not None:
            return error.pole
        factor = adi.Y if trans else adi.Z
        latest = factor.toarray(max(factor.width - _LAST_COLUMNS, 0))
        grown = ProjectedOperator(pencil, latest, trans)
        return complex(max(np.linalg.eigvals(grown.matrix), key=np.real))
    return None
