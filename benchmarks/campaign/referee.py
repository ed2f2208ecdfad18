"""The direct solves that decide a case, and the outcomes that it can have."""

import warnings

import numpy as np
import scipy.linalg as la

import lsmor

EPS = np.finfo(float).eps


def refined_solve(terms, B, C):
    """C (Σ terms)⁻¹ B with residuals in extended precision, and what the last digits do to it."""
    if not len(B):
        return np.zeros((len(C), B.shape[1]), complex), 0.0
    Z = sum(T.astype(np.clongdouble) for T in terms)
    rows = 1 / np.abs(Z).max(axis=1, keepdims=True)
    lu, X = la.lu_factor((rows * Z).astype(complex)), np.zeros(B.shape, np.clongdouble)
    for _ in range(3):
        X += la.lu_solve(lu, (rows * (B - Z @ X)).astype(complex))
    Y = rows * la.lu_solve(lu, C.T + 0j, trans=1)
    doubt = EPS * (np.abs(Y).T @ sum(map(np.abs, terms)) @ np.abs(X)).sum()
    return (C @ X).astype(complex), float(doubt)


def judged(reduce, fault_of):
    """The outcome: "right", "warned", "refused", or what went wrong in silence."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        # That a pole at zero is kept excuses no error.
        warnings.filterwarnings("ignore", ".* are kept exactly")
        try:
            red = reduce()
        except lsmor.LsmorError:
            return "refused"
    if any(issubclass(warning.category, lsmor.LsmorWarning) for warning in said):
        return "warned"
    return fault_of(red) or "right"
