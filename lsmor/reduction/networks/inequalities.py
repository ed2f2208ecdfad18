"""Block-diagonal solutions of Lyapunov inequalities. Nothing the solver returns is trusted."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.linalg as la

from lsmor.errors import ConvergenceError
from lsmor.extras import require
from lsmor.linalg.matrices import EPS, Array
from lsmor.phrases import option, option_name

# An interior-point method can break down near the optimum. A rougher answer will do, for each is
# checked and repaired.
_ATTEMPTS: list[dict[str, Any]] = [
    {"solver": "CLARABEL", "accept_unknown": True},
    {"solver": "CLARABEL", "accept_unknown": True, "static_regularization_constant": 1e-6},
    {"solver": "SCS", "eps": 1e-7, "max_iters": 20_000},
]
# A repair adds this factor times the least that would do, so that the inequality holds strictly.
_REPAIR = 1.01


class Inequality:
    """A X + X Aᵀ + B Bᵀ ≤ 0, or A X Aᵀ − X + B Bᵀ ≤ 0, for X with diagonal blocks of ``sizes``."""

    def __init__(self, A: Array, sizes: Sequence[int], discrete: bool) -> None:
        self._cvxpy = require("cvxpy", "lmi")
        self._A, self._discrete = A, discrete
        self._sizes = [size for size in sizes if size]
        # Dividing each row and column by the root of its speed lets slow states count too.
        motion = np.abs(A - np.eye(len(A)) if discrete else A)
        self._weights = np.diag((motion.max(axis=0) + motion.max(axis=1)) ** -0.5)

    def certificate(self) -> Array | None:
        """An X > 0 that meets the inequality strictly for B = 0, or None if there is none."""
        cp = self._cvxpy
        X, margin = self._unknown(), cp.Variable()
        inequality = self._left(X) << -margin * np.eye(len(self._A))
        found = self._solve(X, -margin, [inequality, X >> 0, cp.trace(X) == len(self._A)])
        strict = la.eigvalsh(self._left(found))[-1] < -self._rounding(found)
        return found if strict and la.eigvalsh(found)[0] > 0 else None

    def least_trace(self, B: Array, certificate: Array) -> Array:
        """The solution of least trace, plus as much of ``certificate`` as makes it exactly one."""
        weighted = self._weights @ B
        size = np.linalg.norm(weighted, 2) or 1.0
        source = (weighted / size) @ (weighted / size).T
        X = self._unknown()
        found = self._solve(X, self._cvxpy.trace(X), [self._left(X) + source << 0])
        slack = self._rounding(found) * np.eye(len(B))
        excess = la.eigvalsh(self._left(found) + source + 2 * slack, -self._left(certificate))[-1]
        found = found + _REPAIR * max(excess, 0) * certificate
        if not la.eigvalsh(self._left(found) + source)[-1] < 0 < la.eigvalsh(found)[0]:
            raise _failure("its solution does not satisfy them")
        return np.asarray(found * size**2)

    def _left(self, X: Any) -> Any:
        A, D = self._A, self._weights
        half = (D @ A @ X @ A.T @ D - D @ X @ D) / 2 if self._discrete else D @ A @ X @ D
        return half + half.T

    def _rounding(self, X: Array) -> float:
        """How far rounding can move an eigenvalue of the left side, with a source of norm one."""
        DA, D = np.abs(self._weights @ self._A), self._weights
        terms = DA @ np.abs(X) @ (DA.T if self._discrete else D)
        return float(10 * len(X) * EPS * (np.linalg.norm(terms) + 1))

    def _unknown(self) -> Any:
        sizes = list(enumerate(self._sizes))
        return self._cvxpy.bmat(
            [
                [
                    self._cvxpy.Variable((m, m), symmetric=True) if i == j else np.zeros((m, n))
                    for j, n in sizes
                ]
                for i, m in sizes
            ]
        )

    def _solve(self, X: Any, cost: Any, constraints: list[Any]) -> Array:
        cp = self._cvxpy
        problem = cp.Problem(cp.Minimize(cost), constraints)
        for options in _ATTEMPTS:
            with warnings.catch_warnings(), suppress(cp.SolverError):
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(**options)
            if X.value is not None and np.isfinite(X.value).all():
                return np.asarray((X.value + X.value.T) / 2)
        raise _failure("it broke down")


def _failure(cause: str) -> ConvergenceError:
    return ConvergenceError(
        f"The solver failed on the matrix inequalities: {cause}. They may be barely feasible. "
        f"Try a lower {option_name('lmi_order')}, or {option('method', 'bt')}, which needs none."
    )
