"""A matrix that only the caller can multiply by, and the checks of what the caller says of it."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from lsmor.errors import InputError
from lsmor.linalg.matrices import EXPORT_ROUNDING, Array

# The caller's code need not be safe for threads, so one call runs at a time.
CALLER = threading.RLock()
WHAT_WORKS = (
    "An OperatorSystem has no entries to read. It goes to reduce, balanced_truncation, "
    "singular_perturbation, hankel_norm_approximation, rational_krylov, irka and hankel_values, "
    "and its A and E to the equation solvers. For anything else, reduce it first and use the "
    "reduced model."
)
# So many random vectors give the norm of each row to within a factor of about three.
_PROBES = 8


@dataclass(frozen=True, eq=False)
class Product:
    """A real square ``operator`` of SciPy's, or its transpose."""

    operator: Any
    name: str
    symmetric: bool
    transposed: bool = False
    # For an A: the E that belongs to it, and the function that factors sE − A.
    mass: "Product | None" = field(default=None, repr=False)
    factor: Callable[[complex], Any] | None = field(default=None, repr=False)

    ndim = 2
    __array_ufunc__ = None

    @classmethod
    def of(cls, value: Any, name: str, symmetric: bool) -> "Product":
        try:
            operator = aslinearoperator(value.operator if isinstance(value, Product) else value)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} must be a LinearOperator of SciPy, a matrix, or have shape and matvec, "
                f"but is a {type(value).__name__}."
            ) from None
        rows, columns = operator.shape
        if rows != columns or not rows:
            raise InputError(f"{name} must be square and not empty, but is {rows}×{columns}.")
        found = cls(operator, name, symmetric, getattr(value, "transposed", False) is True)
        found._check_transpose()
        return found

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.operator.shape[0]), int(self.operator.shape[1])

    @property
    def T(self) -> "Product":
        return replace(self, transposed=not self.transposed, mass=None, factor=None)

    @cached_property
    def row_norms(self) -> Array:
        probes = np.random.default_rng(0).standard_normal((self.shape[0], _PROBES))
        return np.asarray(np.linalg.norm(self @ probes, axis=1) / np.sqrt(_PROBES))

    def __matmul__(self, X: Array) -> Array:
        """The caller sees only real blocks, which are its own to change."""
        X = np.asarray(X)
        if np.iscomplexobj(X):
            return np.asarray(self @ X.real + 1j * (self @ X.imag))
        if X.ndim == 1:
            return (self @ X[:, None])[:, 0]
        if not X.size:
            return np.zeros(X.shape)
        trans = self.transposed and not self.symmetric
        which = f"{self.name}ᵀ" if trans else self.name
        try:
            with CALLER:
                multiply = self.operator.rmatmat if trans else self.operator.matmat
                Y = np.array(multiply(np.array(X, float)), order="C")
        except Exception as error:
            advice = (
                f" Give {self.name} an rmatvec, or say symmetric=True if it is." if trans else ""
            )
            raise InputError(f"The product with {which} raised {error!r}.{advice}") from error
        if Y.shape != X.shape or Y.dtype.kind not in "fiu":
            raise InputError(
                f"The product of {which} with a real block of shape {X.shape} must be real and of "
                f"that shape, but is {Y.dtype} of shape {Y.shape}."
            )
        return np.asarray(Y, float)

    def _check_transpose(self) -> None:
        X = np.random.default_rng(0).standard_normal((self.shape[0], 4))
        plain, transposed = self @ X, self.T @ X
        if not (np.isfinite(plain).all() and np.isfinite(transposed).all()):
            raise InputError(f"The product with {self.name} has entries that are NaN or infinite.")
        # Probes that are small in heavy rows keep a penalty from hiding all others.
        rows = self.row_norms
        X /= np.sqrt(np.where(rows > 0, rows, rows.max() or 1))[:, None]
        plain, transposed = self @ X, self.T @ X
        terms = np.sqrt(X.T**2 @ plain**2 + transposed.T**2 @ X**2).max()
        if (gap := np.abs(X.T @ plain - transposed.T @ X).max()) <= EXPORT_ROUNDING * terms:
            return
        name, share = self.name, f"{gap / terms:.0e}"
        raise InputError(
            f"symmetric=True, but {name} is not symmetric: xᵀ{name}y and yᵀ{name}x differ by "
            f"{share} of their size. Leave it out, and give transposed products and solves."
            if self.symmetric
            else f"The rmatvec of {name} is not the transpose of its matvec, or one of them is not "
            f"linear: xᵀ({name}y) and ({name}ᵀx)ᵀy differ by {share} of their size."
        )

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(WHAT_WORKS)

    __array__ = __abs__ = __getitem__ = diagonal = toarray = _refuse
