"""Turn the caller's arguments into clean values, or say what is wrong with them."""

import math
from collections.abc import Callable, Collection, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.linalg.matrices import Matrix, SparsePlusLowRank, is_dense


def as_matrix(value: Any, name: str, *, vector: str = "column") -> Matrix:
    """A finite, real, read-only float64 copy: CSR if ``value`` is sparse, else a 2-D array.

    A 1-D value becomes a ``vector``, which is "column" or "row".
    """
    if isinstance(value, SparsePlusLowRank):
        parts = (as_matrix(part, name) for part in (value.sparse, value.left, value.right))
        return SparsePlusLowRank(*parts)
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them first.")
    try:
        M: Matrix = value if sp.issparse(value) else np.asarray(value)
        if M.dtype.kind == "O" and value is not None:
            M = M.astype(complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers.") from error
    if M.dtype.kind not in "biufc":
        raise InputError(f"{name} must be a matrix of numbers, not {type(value).__name__}.")
    if M.ndim > 2:
        raise InputError(f"{name} must be a matrix, but has {M.ndim} dimensions.")
    if M.ndim < 2:
        M = M.reshape((-1, 1) if vector == "column" else (1, -1))
    if M.dtype.kind == "c":
        if np.any((M if is_dense(M) else M.tocoo().data).imag):
            raise InputError(
                f"{name} has complex entries, which no model in time has. For a frequency "
                "response, give the matrices to lsmor.HarmonicSystem({1: K, 's**2': M}, B, C)."
            )
        M = M.real
    M = np.array(M, dtype=float, order="C") if is_dense(M) else _canonical(M)
    _require_finite(M, name)
    return _read_only(M)


def as_complex(value: Any, name: str, check: Callable[[Any, str], Matrix] = as_matrix) -> Matrix:
    """A matrix that may be complex. Its two parts each go through ``check``."""
    try:
        M: Matrix = value if sp.issparse(value) else np.asanyarray(value)
    except (TypeError, ValueError):
        return check(value, name)  # which says what is wrong
    if M.dtype.kind != "c":
        return check(value, name)
    M = sp.coo_array(M) if sp.issparse(M) else M
    real, imaginary = check(M.real, name), check(M.imag, name)
    return _read_only(real + 1j * imaginary) if abs(imaginary).sum() else real


def _read_only(M: Matrix) -> Matrix:
    for array in (M,) if is_dense(M) else (M.data, M.indices, M.indptr):
        array.flags.writeable = False
    return M


def _canonical(M: Matrix) -> Matrix:
    # Convert first: duplicates summed in a narrow integer type would overflow.
    if M.format == "coo":
        M = sp.coo_array((M.data.astype(float), M.coords), shape=M.shape)
    M = sp.csr_array(M.astype(float))
    M.sum_duplicates()
    M.eliminate_zeros()
    return M


def _require_finite(M: Matrix, name: str) -> None:
    if np.isfinite(M if is_dense(M) else M.data).all():
        return
    entries = sp.coo_array(M)
    first = np.flatnonzero(~np.isfinite(entries.data))[0]
    kind = "NaN" if np.isnan(entries.data[first]) else "infinite"
    raise InputError(
        f"{name}[{entries.row[first]}, {entries.col[first]}] is {kind} (counting from 0). "
        "Every entry must be finite."
    )


def size_text(M: Matrix) -> str:
    return f"{M.shape[0]}×{M.shape[1]}"


def as_pencil_matrices(A: Any, E: Any, names: Sequence[str] = "AE") -> tuple[Matrix, Matrix | None]:
    """A square A, and an E of the same size or None."""
    A = as_matrix(A, names[0])
    if A.shape[0] != A.shape[1]:
        raise InputError(f"{names[0]} must be square, but is {size_text(A)}.")
    if E is None:
        return A, None
    E = as_matrix(E, names[1])
    if E.shape != A.shape:
        raise InputError(
            f"{names[1]} is {size_text(E)}, but must have the size of {names[0]}, {size_text(A)}."
        )
    return A, E


def as_port_matrix(value: Any, name: str, states: int, *, axis: int) -> Matrix:
    """A matrix like B (``axis=0``) or C (``axis=1``), whose ``axis`` runs over the states."""
    per_state, per_port = ("column", "row") if axis else ("row", "column")
    M = as_matrix(value, name, vector=per_state if states == 1 else per_port)
    if M.shape[axis] != states:
        hint = f" Is {name} transposed?" if M.shape[1 - axis] == states else ""
        raise InputError(
            f"{name} is {size_text(M)}, but needs one {per_state} for each of the {states} states."
            + hint
        )
    return M


def as_count(value: Any, name: str, *, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def as_positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        kind = "zero or a positive number" if or_zero else "a positive number"
        raise InputError(f"{name} must be {kind}, not {value!r}.")
    return number


def as_choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value
