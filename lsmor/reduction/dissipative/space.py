"""A block rational Krylov space of E x' = −K x + B u, and the exact norm of its residual.

S is the symmetric part of K, and is definite. The Galerkin state x(s) leaves the residual

    r(s) = r₀ − W ξ(s),   with r₀ = B − K V Kᵣ⁻¹ Bᵣ,  W = E V Eᵣ⁻¹ − K V Kᵣ⁻¹,  ξ(s) = s Eᵣ x(s).

In a Krylov space [r₀ W] has no higher rank than B. So a few random combinations of its columns
span every residual, and one solve with S gives their norms in S⁻¹ at all frequencies.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import EPS, Array
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.projection import bordered
from lsmor.reduction.many_outputs import PROBE_FACTOR, PROBES

# A Gram matrix resolves the directions with more than this share of its largest energy.
_RESOLVED = 1e4 * EPS
# Beyond this many times the rank that it should have, a residual is rounding of full rank.
_WIDEST = 4


class Residual(NamedTuple):
    """r(s) = ``block`` · (``constant`` − ``slope`` ξ(s)), but for ‖``missed`` [u; ξ(s) u]‖.

    The block is orthonormal in S⁻¹, and ``solved`` is S⁻¹ times it.
    """

    block: Array
    solved: Array
    constant: Array
    slope: Array
    missed: Array


class KrylovSpace:
    """V is about orthonormal in S, and ``K``, ``E`` and ``B`` are the projections on it.

    With ``trans`` all of this is for the transposed model.
    """

    def __init__(
        self, pencil: Pencil, symmetric_part: Pencil, B: Array, trans: bool = False
    ) -> None:
        self._pencil, self._symmetric_part = pencil, symmetric_part
        self._loads, self.trans = B, trans
        self.V, self.K, self.E = Columns(pencil.n), np.zeros((0, 0)), np.zeros((0, 0))
        self.B, self._random = np.zeros((0, B.shape[1])), np.random.default_rng(0)
        self._rank, self._rows = B.shape[1], pencil.partition

    def extend(self, X: Array) -> bool:
        """Span X as well. False if V did so before."""
        for _ in range(2):
            SX = self._energy(X)
            sizes = self._lengths(X, SX)
            known = self._against(SX)
            mix, least = _orthonormalizer(self._rows.inner(X, SX) - known.T @ known, sizes)
            X = X @ mix - self.V @ (known @ mix)
            # Another pass is needed only after much has cancelled.
            if not X.size or least > np.sqrt(_RESOLVED):
                break
        if not X.size:
            return False
        self.V.append(X)
        sides = [self.trans] if self._pencil.symmetric else [self.trans, not self.trans]
        mass, *stiffness = (
            self._against(image)
            for image in (self._pencil.apply_E(X), *(self._pencil.apply_A(X, t) for t in sides))
        )
        self.E = bordered(self.E, mass, mass)
        self.K = bordered(self.K, -stiffness[0], -stiffness[-1])
        self.B = np.vstack([self.B, self._rows.inner(X, self._loads)])
        vars(self).pop("modes", None)
        return True

    @cached_property
    def modes(self) -> tuple[Array, Array]:
        """Times τ and U, with Uᵀ Eᵣ U = diag(τ) and Uᵀ Sᵣ U = I."""
        times, U = la.eigh((self.E + self.E.T) / 2, (self.K + self.K.T) / 2, driver="gvd")
        return np.maximum(times, EPS * times[-1]), U

    def modal(self) -> tuple[Array, Array | None, Array]:
        """τ, K and B in those coordinates. K is None where it is the identity."""
        times, U = self.modes
        return times, None if self._pencil.symmetric else U.T @ self.K @ U, U.T @ self.B

    def residual(
        self, solve: Callable[[Array], Array], correlation: Array | None = None
    ) -> Residual:
        """The residual in modal coordinates. ``solve`` is S⁻¹.

        Given the ``correlation`` of [u; ξ(s) u] over the frequencies, further probes measure what
        the block has ``missed``. They are drawn with that correlation, because rounding gathers in
        the latest vectors, which ξ hardly reaches: uniform probes would overstate it.
        """
        (times, K, B), U, pencil = self.modal(), self.modes[1], self._pencil

        def over_K(M: Array, trans: bool = False) -> Array:
            return M if K is None else np.linalg.solve(K.T if trans else K, M)

        count = self._rank + (correlation is not None) * PROBES
        u, xi = (self._random.standard_normal((size, count)) for size in B.shape[::-1])
        missed = np.zeros(0)
        if correlation is not None:
            shares, axes = np.linalg.eigh(correlation)
            sizes = np.sqrt(np.abs(shares) + len(shares) * EPS * shares[-1])
            probes = axes * sizes @ self._random.standard_normal((len(axes), PROBES))
            u[:, -PROBES:], xi[:, -PROBES:] = np.vsplit(probes, [len(u)])
            missed = (axes / sizes).T
        inertial, elastic = np.hsplit(
            self.V @ (U @ np.hstack([xi / times[:, None], over_K(B @ u - xi)])), 2
        )
        R = self._loads @ u - pencil.apply_E(inertial) + pencil.apply_A(elastic, self.trans)
        del inertial, elastic
        T = solve(R)
        gram, own = self._rows.inner(R, T), slice(self._rank)
        if np.any(gram.diagonal() < 0):
            raise la.LinAlgError("S is not definite")
        mix, _ = _orthonormalizer(gram[own, own], np.sqrt(gram.diagonal()[own]))
        if correlation is not None:
            shares = mix @ (mix.T @ gram[own, self._rank :])
            rest = (X[:, self._rank :] - X[:, own] @ shares for X in (R, T))
            missed *= PROBE_FACTOR * float(self._lengths(*rest).max())
        R, T = R[:, own] @ mix, T[:, own] @ mix
        mass = (U.T @ self._against(pencil.apply_E(T))).T / times
        stiffness = over_K(U.T @ self._against(-pencil.apply_A(T, not self.trans)), trans=True).T
        constant = self._rows.inner(T, self._loads) - stiffness @ B
        return Residual(R, T, constant, mass - stiffness, missed)

    def widen(self) -> bool:
        """Allow for a residual of higher rank, as inexact solves leave. False if that is no use."""
        self._rank += max(self._rank // 4, PROBES)
        return bool(self._rank <= _WIDEST * max(self.B.shape[1], PROBES))

    def _energy(self, X: Array) -> Array:
        return -self._symmetric_part.apply_A(X)

    def _lengths(self, X: Array, images: Array) -> Array:
        return np.asarray(np.sqrt(np.abs(self._rows.sum(np.einsum("ij,ij->j", X, images)))))

    def _against(self, X: Array) -> Array:
        return np.vstack(
            [np.zeros((0, X.shape[1])), *(self._rows.inner(panel, X) for panel in self.V.panels())]
        )


def _orthonormalizer(gram: Array, sizes: Array) -> tuple[Array, float]:
    """M with Mᵀ gram M = I, for the directions above the rounding of columns of these sizes.

    Also the least share of their energy that those directions have.
    """
    scale = 1 / np.where(sizes > 0, sizes, np.inf)
    shares, axes = np.linalg.eigh(scale[:, None] * (gram + gram.T) / 2 * scale)
    kept = shares > _RESOLVED * max(shares.max(initial=0), 1)
    return scale[:, None] * axes[:, kept] / np.sqrt(shares[kept]), shares[kept].min(initial=1)
