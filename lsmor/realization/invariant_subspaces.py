"""Which poles are not safely stable, and their invariant subspaces in a small pencil."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lsmor.equations.lyapunov.dense import TriangularForm, triangular_form
from lsmor.errors import SingularError, UnstableError
from lsmor.linalg.matrices import EPS, Array
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import clearly_stable, may_be_noise

# A pole within this share of the fastest one from the edge of the stable region is not stable.
KEEP_MARGIN = 1e-12
# The most poles that rounding is taken to scatter from one multiple pole.
_LONGEST_CHAIN = 48
# If one pole raises the gain this many times, the other Hankel values are lost in its rounding.
_SWAMPING = 1e8
# The relative backward error of the eigenvalue solver, whose k-th root scatters a k-fold pole.
_ROUNDING = 100 * EPS

# The size of the transfer function, without D, at a point.
Gain = Callable[[complex], float]


@dataclass(frozen=True, eq=False)
class InvariantSubspaces:
    """Real bases of a right and a left invariant subspace that belong to the same poles.

    ``speed`` is the modulus of a typical stable pole near them, and ``leads`` are further
    unstable Ritz values, from which to search next.
    """

    V: Array
    W: Array
    speed: float
    leads: tuple[complex, ...] = ()


def excess(poles: Array, discrete: bool) -> Array:
    """How far each pole lies beyond the edge of the stable region."""
    return np.asarray(np.abs(poles) - 1 if discrete else np.real(poles))


def not_stable(poles: Array, scale: float, discrete: bool) -> Array:
    """Which poles lie on or beyond the edge, in a spectrum of modulus ``scale``.

    Rounding scatters a k-fold pole on the edge over a circle of radius ε^(1/k), partly to the
    stable side. The mean and the second moment of that circle stay accurate, and give it away.
    """
    scale = max(scale, 1.0) if discrete else scale
    margin = KEEP_MARGIN * (1.0 if discrete else scale)
    found = excess(poles, discrete) >= -margin
    sizes = np.arange(1, min(len(poles), _LONGEST_CHAIN) + 1)
    for pole in poles[found] if not found.all() else ():
        nearest = np.argsort(np.abs(poles - pole))[: len(sizes)]
        offsets = (poles[nearest] - pole) / scale
        means = np.cumsum(offsets) / sizes
        scattered = (
            (np.abs(excess(pole + scale * means, discrete)) <= margin)
            & (np.abs(np.cumsum(offsets**2) - sizes * means**2) <= _ROUNDING)
            & (np.abs(offsets) <= 2 * _ROUNDING ** (1 / sizes))
        )
        found[nearest[: sizes[scattered].max(initial=0)]] = True
    return np.asarray(found)


def unstable_pole(A: Array, discrete: bool) -> complex | None:
    """The worst eigenvalue of a small A, unless all are stable enough to have Gramians."""
    try:
        if len(A):
            TriangularForm(A, np.eye(len(A)), discrete).require_stable(discrete)
    except UnstableError as error:
        return error.pole
    return None


def _merely_slow(pencil: Pencil, poles: Array, doubtful: Array, gain: Gain) -> Array:
    """Which doubtful poles are stable ones of a stiff model, and not marginal ones with noise."""
    slow = clearly_stable(pencil, poles, doubtful)
    noise = slow & may_be_noise(poles.real, np.abs(poles).max())
    if noise.any() and np.array_equal(slow, doubtful) and not noise.all():
        # Some may be integrators with noise. They count as stable if that does little to the
        # gain, which is compared at the mirror image of the slowest pole of either kind.
        near = -poles.conj()
        doubted, sure = (near[which][near[which].real.argmin()] for which in (noise, ~noise))
        with suppress(SingularError):
            if gain(doubted) < _SWAMPING * gain(sure):
                return slow
    return np.asarray(slow & ~noise)


def dense_subspaces(pencil: Pencil, discrete: bool, gain: Gain) -> InvariantSubspaces:
    """The subspaces of all such poles of a small pencil, from its reordered Schur form."""
    form = triangular_form(pencil, discrete)
    poles = form.poles
    scale = max(np.abs(poles).max(), np.abs(form.S).max() / np.abs(form.T).max())
    chosen = not_stable(poles, scale, discrete)
    if chosen.any() and not discrete:
        chosen &= ~_merely_slow(pencil, poles, chosen, gain)
    n, k = pencil.n, int(chosen.sum())
    if k in (0, n):
        return InvariantSubspaces(np.eye(n, k), np.eye(n, k), 1.0)
    identity = np.eye(n, dtype=complex)
    Z = la.lapack.ztgsen(chosen, form.S, form.T, identity, identity, ijob=0)[5]
    Q = la.lapack.ztgsen(~chosen, form.S, form.T, identity, identity, ijob=0)[4]
    V, W = form.R @ Z[:, :k], form.L.T @ Q[:, -k:].conj()
    return InvariantSubspaces(
        _real_basis(V), _real_basis(W), float(np.median(np.abs(poles[~chosen])))
    )


def _real_basis(X: Array) -> Array:
    """A real basis of a subspace that is its own conjugate."""
    X = np.linalg.qr(X)[0]
    return np.asarray(la.svd(np.hstack([X.real, X.imag]), full_matrices=False)[0][:, : X.shape[1]])
