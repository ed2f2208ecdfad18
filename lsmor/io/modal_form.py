"""The sparsest coordinates in which a small model still has its transfer function.

A is made block diagonal as by Bavely and Stewart: a real pole or a pair is a block, and poles whose
separation would be ill-conditioned share one. The result is compared with the model before use.
"""

from contextlib import suppress
from functools import reduce
from operator import add

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.linalg.lapack import dtrexc, dtrsyl
from scipy.sparse.csgraph import connected_components

from lsmor.errors import HeldWarnings, LsmorError
from lsmor.linalg.matrices import EPS, Array, Matrix, dense, power_of_two
from lsmor.realization.realize import standard_form
from lsmor.systems.names import named_like
from lsmor.systems.system import System

# The Schur form and the comparison take about a minute at this size.
_MOST_STATES = 1500
# Blocks are separated if that amplifies rounding by no more than this.
_MOST_GROWTH = 1e3
# The responses are compared beside this many poles, at this relative distance from the axis.
_POINTS, _CLEARANCE = 40, 1e-7
# A backward stable transformation errs as if each entry were rounded this many times.
_ROUNDINGS = 1000


def sparsest(system: System, accuracy: float) -> System:
    """The model with each uncoupled part in modal form, where that has fewer entries.

    A part stays as it is if its response would change by more than the share ``accuracy``, and by
    more than the rounding of its own entries explains.
    """
    if not 0 < system.order <= _MOST_STATES:
        return system
    A, B, C = map(dense, (system.A, system.B, system.C))
    E = np.eye(system.order) if system.E is None else dense(system.E)
    labels = connected_components((A != 0) | (E != 0), directed=False)[1]
    rest = np.ones(system.order, bool)
    found = []

    def part(states: Array) -> System:
        block = np.ix_(states, states)
        mass = None if system.E is None else E[block]
        return System(A[block], B[states], C[:, states], E=mass, dt=system.dt)

    # A part of one or two states is a block already.
    for label in np.flatnonzero(np.bincount(labels) > 2):
        if (modal := _modal(part(labels == label), accuracy)) is not None:
            found.append(modal)
            rest[labels == label] = False
    if not found:
        return system
    whole: System = reduce(add, [*found, part(rest)] if rest.any() else found)
    return named_like(whole.replace(D=whole.D + system.D), system)


def _entries(G: System) -> int:
    masses = G.order if G.E is None else sp.csr_array(G.E).nnz
    return int(masses + sum(sp.csr_array(M).nnz for M in (G.A, G.B, G.C, G.D)))


def _modal(part: System, accuracy: float) -> System | None:
    with suppress(LsmorError, la.LinAlgError):  # such as a polynomial part, which has no modes
        modal = _transformed(part)
        if modal and _entries(modal) < _entries(part) and _agree(part, modal, accuracy):
            return modal
    return None


def _transformed(part: System) -> System | None:
    with HeldWarnings() as held:
        plain = standard_form(part)
        held.messages.clear()  # the comparison decides
    if not plain.order:
        return None
    # Sampled poles crowd around 1, and their distances from it are what must be accurate.
    origin = np.eye(plain.order) * part.discrete
    A, B, C = _block_diagonal(plain.A - origin, np.array(plain.B), np.array(plain.C))
    # Rounding must not push a lossless mode across the axis.
    diagonal, noise = A.diagonal(), len(A) * EPS * np.abs(A).max()
    np.fill_diagonal(A, np.where((diagonal > 0) & (diagonal <= noise), 0, diagonal))
    return plain.replace(A=A + origin, B=B, C=C)


def _block_diagonal(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    A, (scale, _) = la.matrix_balance(A, permute=False, separate=True)
    # The QR algorithm keeps the small poles of a graded matrix if its large rows come first.
    order = np.argsort(-np.abs(A).max(axis=1), kind="stable")
    T, Q = la.schur(A[np.ix_(order, order)])
    B, C = Q.T @ (B / scale[:, None])[order], (C * scale)[:, order] @ Q
    n = len(T)
    noise = n * EPS * np.abs(T).max()
    start = 0
    while start < n:
        end = _block_end(T, start)
        while end < n and (X := _decoupling(T, start, end, noise)) is None:
            # The nearest pole moves up and joins the block.
            T, Q, _ = dtrexc(T, np.eye(n), _nearest(T, start, end) + 1, end + 1)
            B, C, end = Q.T @ B, C @ Q, _block_end(T, end)
        own = slice(start, end)
        if end < n:
            B[own] -= X @ B[end:]
            C[:, end:] += C[:, own] @ X
            T[own, end:] = 0
        _even_out(T[own, own], B[own], C[:, own])
        start = end
    return T, B, C


def _block_end(T: Array, start: int) -> int:
    return start + 2 if start + 1 < len(T) and T[start + 1, start] else start + 1


def _decoupling(T: Array, start: int, end: int, noise: float) -> Array | None:
    """X with T₁₁ X − X T₂₂ = −T₁₂, if it is small.

    The second try drops entries of T₁₂ at the level of rounding, which would tie equal poles.
    """
    coupling = T[start:end, end:]
    for right in (coupling, np.where(np.abs(coupling) > noise, coupling, 0)):
        X, scale, _ = dtrsyl(T[start:end, start:end], T[end:, end:], -right, isgn=-1)
        if scale == 1 and np.abs(X).max() <= _MOST_GROWTH:
            return np.asarray(X)
    return None


def _nearest(T: Array, start: int, end: int) -> int:
    """The row from ``end`` on whose pole is closest to one of the block."""
    squares = np.abs(T.diagonal(1) * T.diagonal(-1))
    poles = T.diagonal() + 1j * np.sqrt(np.append(squares, 0) + np.append(0, squares))
    return end + int(np.abs(poles[end:, None] - poles[start:end]).min(axis=1).argmin())


def _even_out(block: Array, B: Array, C: Array) -> None:
    """Scale a block's states in place, to balance it and give its B and its C the same size."""
    scale = la.matrix_balance(block, permute=False, separate=True)[1][0]
    reach, view = np.abs(B / scale[:, None]).max(), np.abs(C * scale).max()
    if reach and view:
        scale = scale * power_of_two(np.sqrt(reach) / np.sqrt(view))
    block *= scale / scale[:, None]
    B /= scale[:, None]
    C *= scale


def _agree(given: System, modal: System, accuracy: float) -> bool:
    for s in _points(modal):
        X, pencil = _solved(given, s, given.B)
        Y = np.linalg.solve(pencil.T, given.C.T).T
        G = given.C @ X
        error = np.abs(modal.C @ _solved(modal, s, modal.B)[0] + modal.D - G)
        # Each channel is held to the gain of its input or its output, since their units differ.
        gain = np.minimum(np.abs(G).max(axis=0), np.abs(G).max(axis=1)[:, None])
        sizes = np.abs(given.A) + np.abs(pencil + given.A)
        if not np.all(error <= accuracy * gain + _ROUNDINGS * EPS * np.abs(Y) @ sizes @ np.abs(X)):
            return False
    return True


def _solved(G: System, s: complex, B: Matrix) -> tuple[Array, Array]:
    pencil = s * (np.eye(G.order) if G.E is None else G.E) - G.A
    return np.linalg.solve(pencil, B), pencil


def _points(modal: System) -> Array:
    """Points at the frequencies of poles from the slowest to the fastest, and a decade lower."""
    poles = la.eigvals(modal.A)
    if modal.discrete:
        rates = np.minimum(np.abs(np.log(np.where(poles == 0, EPS, poles))), np.pi)
    else:
        rates = np.abs(poles)
    rates = np.unique(rates[rates > 0]) if rates.any() else np.ones(1)
    chosen = np.unique(np.linspace(0, len(rates) - 1, _POINTS).round().astype(int))
    points = np.append(rates[0] / 10, rates[chosen]) * (_CLEARANCE + 1j)
    return np.asarray(np.exp(points) if modal.discrete else points)
