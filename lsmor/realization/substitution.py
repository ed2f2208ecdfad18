"""Algebraic equations that cost no sparsity to remove."""

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.matrices import Array, Matrix
from lsmor.realization.deflation import Deflation, selection

# An elimination may bring this many new entries for each that A has.
_MOST_FILL = 2
# Each round costs a copy of A. A prescribed position takes four: for itself, its velocity, its
# force, and to see that nothing is left.
_MOST_ROUNDS = 8


def substituted(model: Deflation) -> Deflation:
    """Without the states that one equation gives outright, such as values on a boundary."""
    for _ in range(_MOST_ROUNDS):
        before = model.n
        model = _without_prescribed(_without_prescribed(model).T).T
        model = without_explicit(model)
        if model.n == before:
            break
    return model


def _without_prescribed(model: Deflation) -> Deflation:
    """An algebraic equation with one entry prescribes its state."""
    equations = model.algebraic[0]
    equations = equations[np.diff(model.A.indptr)[equations] == 1]
    states, first = np.unique(model.A.indices[model.A.indptr[equations]], return_index=True)
    return _eliminated(model, equations[first], states)


def without_explicit(model: Deflation) -> Deflation:
    """Without the algebraic states that have an equation to themselves, if A stays sparse."""
    equations, states = model.algebraic
    block = sp.coo_array(model.A[equations][:, states])
    alone = (np.bincount(block.row)[block.row] == 1) & (np.bincount(block.col)[block.col] == 1)
    equations, states = equations[block.row[alone]], states[block.col[alone]]
    heights = np.bincount(model.A.indices, minlength=model.n)[states]
    fill = (np.diff(model.A.indptr)[equations] - 1.0) @ (heights - 1.0)
    return model if fill > _MOST_FILL * model.A.nnz else _eliminated(model, equations, states)


def _eliminated(model: Deflation, equations: Array, states: Array) -> Deflation:
    """The Schur complement of a diagonal block of A, where that leaves E as it is."""
    if not len(states):
        return model
    A, E, n = model.A, model.E, model.n
    rows, columns = (selection(n, np.delete(np.arange(n), gone)) for gone in (equations, states))
    inverse = sp.csr_array((-1 / A[equations, states], (states, equations)), shape=(n, n))
    L, R = _completed(inverse.T, A.T, E.T, rows), _completed(inverse, A, E, columns)
    return model.after(
        rows.T @ A @ R[0], rows.T @ E @ columns, L, R, [([sp.eye_array(n)], [inverse])]
    )


def _completed(inverse: Matrix, A: Matrix, E: Matrix, kept: Matrix) -> list[Matrix]:
    """All states, from those that are kept and from their rates."""
    rate = -inverse @ E @ kept
    return [kept + inverse @ A @ kept, *([rate] if rate.count_nonzero() else [])]


def relaxed(model: Deflation, discrete: bool) -> Deflation:
    """With each algebraic equation r = 0 replaced by r' = −α r, after Baumgarte.

    E becomes invertible if the index is one, and no state need be chosen to go with each equation.
    The new poles are stable and no input reaches them. Zero columns of E are treated as the dual.
    """
    equations, states = model.algebraic
    if len(states) > len(equations):
        return relaxed(model.T, discrete).T
    masses, forces = (abs(M).sum(axis=1) for M in (model.E, model.A))
    rates = forces[masses > 0] / masses[masses > 0]
    rate = 1.0 if discrete or not rates.any() else float(np.median(rates[rates > 0]))
    # In discrete time the equation is taken one step ahead, which puts its pole at zero.
    now = sp.diags_array(1.0 * (masses > 0) if discrete else np.ones(model.n))
    ahead = sp.diags_array((masses == 0) / rate)
    return model.after(
        now @ model.A, model.E - ahead @ model.A, [now, ahead], [sp.eye_array(model.n)]
    )
