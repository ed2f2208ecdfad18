"""The pencil of the caller's products and solver. No solve is trusted unchecked."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from lsmor import gates
from lsmor.errors import InputError, SingularError
from lsmor.linalg.checks import as_pencil_matrices
from lsmor.linalg.matrices import Array, Matrix
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.products import CALLER, Product
from lsmor.phrases import option
from lsmor.policy import Policy
from lsmor.solvers.cache import RecentFactors
from lsmor.solvers.factor import Factor
from lsmor.solvers.refinement import refined
from lsmor.solvers.shifted import as_shift
from lsmor.solvers.work import Work

# Refinement may end here, since the caller's products can round more than a sparse one does.
_TOLERATED_BACKWARD_ERROR = 1e-11
# This many times beyond the fastest pole, sE − A stands in for sE, and refinement does the rest.
_BEYOND_POLES = 1e6
# A solver that fails at a point is tried this share away, to tell a pole from a broken solver.
_BESIDE = 1e-3
# The size of the caller's factors is unknown. Those of a plane mesh take about so many bytes for
# each state, and cost so many solves.
_BYTES_PER_STATE, _FACTOR_COST = 1500, 20.0


class OperatorPencil(Pencil):
    """sE − A for an A that knows its E and its solver."""

    def __init__(self, A: Product, policy: Policy, work: Work | None = None) -> None:
        if policy.linear not in ("auto", "lapack"):
            raise InputError(
                f"{option('solver', policy.linear)} needs the entries of a matrix, and an "
                "OperatorSystem solves by its own factor. Leave solver out."
            )
        self.n, self.policy, self.work = A.shape[0], policy, work or Work()
        self._A, self._E, self.symmetric = A, A.mass, A.symmetric
        self.prefers_dense = policy.equations == "dense"
        self.allows_dense = policy.allows_dense(self.n)
        if self.n >= gates.LARGE_ORDER:
            self.factor_cost = _FACTOR_COST
        self.work.factor_bytes = max(self.work.factor_bytes, _BYTES_PER_STATE * self.n)
        stiffness, mass = self.row_norms(False)
        # As in a diffusion, half of a row's norm is taken to lie on the diagonal.
        self.frequency_scale = float(stiffness.sum() / (mass.sum() or np.inf) / 2)
        self._factors: RecentFactors[Factor] = RecentFactors()

    def apply_A(self, X: Array, trans: bool = False) -> Array:
        return (self._A.T if trans else self._A) @ X

    def apply_E(self, X: Array, trans: bool = False) -> Array:
        return X if self._E is None else (self._E.T if trans else self._E) @ X

    def row_norms(self, trans: bool) -> tuple[Array, Array]:
        """About those of A and of E, or of their transposes."""
        A, E = self._transposes if trans else (self._A, self._E)
        return A.row_norms, np.ones(self.n) if E is None else E.row_norms

    @cached_property
    def _transposes(self) -> tuple[Product, Product | None]:
        return self._A.T, self._E and self._E.T

    def factor(self, shift: complex) -> Factor:
        return self._factors.get_or_make(as_shift(shift), self._new_factor)

    def release(self) -> None:
        self._factors.clear()

    def _new_factor(self, shift: complex) -> Factor:
        return _MassFactor(self) if np.isinf(shift) else _CallerFactor(self, shift)

    def require_invertible_E(self) -> None:
        if not self._E_is_invertible:
            raise SingularError(
                "E is singular, and without entries its algebraic states cannot be eliminated. "
                f"Use {option('method', 'krylov')}, which needs no inverse of E."
            )

    @cached_property
    def _E_is_invertible(self) -> bool:
        with suppress(SingularError):
            probes = np.random.default_rng(0).standard_normal((self.n, 2))
            _MassFactor(self).solve(probes * self.row_norms(False)[1][:, None])
            return True
        return False


class _CallerFactor(Factor):
    """What the caller's ``factor`` returns for one shift, which is a float if it is real."""

    def __init__(self, pencil: OperatorPencil, shift: complex, tries_beside: bool = True) -> None:
        self._pencil, self._shift, self._tries_beside = pencil, shift, tries_beside
        pencil.work.solver = "the model's factor"
        self._own = self._call("factorizations", "factor(s)", pencil._A.factor, shift)
        if not callable(getattr(self._own, "solve", None)):
            raise InputError(
                "factor(s) must return something with a method solve(X, trans), as SciPy's splu "
                f"does, but returned a {type(self._own).__name__}."
            )

    def solve(self, R: Array, trans: bool = False) -> Array:
        pencil, s = self._pencil, self._shift
        trans = trans and not pencil.symmetric
        if np.iscomplexobj(R) and not isinstance(s, complex):
            return np.asarray(self.solve(R.real, trans) + 1j * self.solve(R.imag, trans))
        stiffness, mass = pencil.row_norms(trans)
        X, error = refined(
            lambda R, _: self._unchecked(R, trans),
            lambda X: s * pencil.apply_E(X, trans) - pencil.apply_A(X, trans),
            stiffness + abs(s) * mass,
            R,
            pencil.work,
        )
        if error > _TOLERATED_BACKWARD_ERROR:
            matrix, how = ("(sE − A)ᵀ", ', trans="T"') if trans else ("(sE − A)", "")
            raise InputError(
                f"factor(s).solve(R{how}) does not solve {matrix} X = R at s = {s:.6g}: even after "
                f"refinement its backward error is {error:.0e}. Check the signs in sE − A, that a "
                "complex s is kept and not conjugated, and the tolerance of an iterative solver."
            )
        return X

    def _unchecked(self, R: Array, trans: bool) -> Array:
        kind = type(self._shift)

        def solved() -> Array:
            own = np.array(R, kind, order="F")
            X = np.array(self._own.solve(own, trans="T") if trans else self._own.solve(own))
            if not np.isfinite(X).all():
                raise np.linalg.LinAlgError("the solution has entries that are NaN or infinite")
            return X

        X = self._call("solves", "factor(s).solve", solved)
        if X.shape != R.shape and not (R.shape[1] == 1 and X.shape == (len(R),)):
            raise InputError(
                f"factor(s).solve must return the shape that it is given, {R.shape}, not {X.shape}."
            )
        return np.ascontiguousarray(X.real if kind is float else X, kind).reshape(R.shape)

    def _call(self, work: str, name: str, function: Any, *arguments: Any) -> Any:
        try:
            with CALLER, self._pencil.work.doing(work):
                return function(*arguments)
        except MemoryError:
            raise
        except Exception as error:
            cause = f"{name} failed at s = {self._shift:.6g} with {error!r:.400}."
            singular = isinstance(error, np.linalg.LinAlgError) or "singular" in str(error).lower()
            if singular and self._tries_beside and self._works_beside():
                raise SingularError(f"sE − A is singular at a pole: {cause}") from error
            raise InputError(f"{cause} It must take any real or complex s but a pole.") from error

    def _works_beside(self) -> bool:
        shift = self._shift + _BESIDE * (abs(self._shift) or self._pencil.frequency_scale or 1.0)
        with suppress(InputError):
            _CallerFactor(self._pencil, shift, False).solve(np.ones((self._pencil.n, 1)))
            return True
        return False


class _MassFactor(Factor):
    """E, by the caller's solver at a point so far out that A hardly counts."""

    def __init__(self, pencil: OperatorPencil) -> None:
        self._pencil = pencil
        stiffness, mass = pencil.row_norms(False)
        if not mass.all():
            raise SingularError("E is singular.")
        self._far = _BEYOND_POLES * float(np.max(stiffness / mass) or 1.0)
        self._factor = None if pencil._E is None else _CallerFactor(pencil, self._far)

    def solve(self, R: Array, trans: bool = False) -> Array:
        if (factor := self._factor) is None:
            return R.copy()
        X, error = refined(
            lambda R, _: self._far * factor.solve(R, trans),
            lambda X: self._pencil.apply_E(X, trans),
            self._pencil.row_norms(trans)[1],
            R,
            self._pencil.work,
        )
        if error > _TOLERATED_BACKWARD_ERROR:
            raise SingularError("E is singular.")
        return X


def as_pencil_arguments(A: Any, E: Any, names: str = "AE") -> tuple[Matrix, Matrix | None]:
    """As `as_pencil_matrices`, but the A and E of an `OperatorSystem` pass as they are."""
    if not isinstance(A, Product) and not isinstance(E, Product):
        if hasattr(A, "matvec") or hasattr(E, "matvec") or hasattr(A, "_opaque"):
            raise InputError(
                f"{names[0]} and {names[1]} must be matrices. Products need a solver too: make an "
                "OperatorSystem G, and pass G.A and G.E."
            )
        return as_pencil_matrices(A, E, names)
    if not isinstance(A, Product) or A.factor is None or E is not A.mass:
        raise InputError(
            f"The solver of an OperatorSystem G is for its own pencil, so pass G.A as {names[0]} "
            f"together with G.E as {names[1]}, and neither of them transposed."
        )
    return A, E
