"""The matrix exponential, also of a stiff matrix."""

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import Array

# Plain scaling and squaring is off by about ε‖M‖ at a slow pole. From this norm on that matters.
_STIFF_NORM = 1e5
# At a norm of 1/8, this many terms of the series reach the last digit.
_TERMS = 11


def exponential(M: Array) -> Array:
    """exp(M). For a large norm it squares exp − I, in which 1 + tiny never rounds to 1."""
    norm = la.norm(M, 1)
    if not _STIFF_NORM < norm < np.inf:
        return np.asarray(la.expm(M))
    squarings = int(np.ceil(np.log2(8 * norm)))
    X, change = np.ldexp(M, -squarings), np.zeros_like(M)
    for k in range(_TERMS, 0, -1):
        change = (X + X @ change) / k
    for _ in range(squarings):
        change = change @ change + 2 * change
    return np.asarray(np.eye(len(M)) + change)
