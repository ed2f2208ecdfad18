"""A Riccati equation with its weight and its cross term multiplied out."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from lsmor.errors import InputError, UnstableError
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array, Matrix, dense
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.updated import UpdatedPencil

# The norm of a residual comes from subspace iteration with so many vectors, in so many steps.
_PROBES, _POWER_STEPS = 4, 4
# R may be this far from symmetric, relative to its largest entry, and is then symmetrised.
_ASYMMETRY = 1e-10
# In F Fᵀ − N Nᵀ, rounding leaves eigenvalues of this share of the terms for each column. They are
# dropped, and only a negative one that is this many times larger is the caller's error.
_NOISE, _CLEARLY = 1e-15, 100


@dataclass(frozen=True, eq=False)
class RiccatiEquation:
    """Ã X Eᵀ + E X Ãᵀ + sign · E X G Gᵀ X Eᵀ + F Fᵀ = 0, where Ã = A + sign · ``cross`` Gᵀ.

    With ``trans``, A and E are the transposes of the pencil's. ``root`` is the Cholesky factor
    of the weight R, by which G and ``cross`` have been divided. In a positive equation with a
    cross term, F is ``own`` beside ``cross``.
    """

    pencil: Pencil
    G: Array
    F: Array
    cross: Array
    root: Array
    sign: int
    trans: bool
    own: Array | None = None

    def coupling(self, Z: Columns) -> Array:
        """E X G for X = Z Zᵀ."""
        return self.pencil.apply_E(Z @ Z.inner(Columns.of(self.G)), self.trans)

    def gain(self, Z: Columns) -> Array:
        """R⁻¹(Bᵀ X E + Sᵀ) for X = Z Zᵀ."""
        return np.asarray(la.solve(self.root, (self.coupling(Z) + self.cross).T))

    def loop(self, coupling: Array) -> Pencil:
        """The pencil of Ã + sign · ``coupling`` Gᵀ."""
        term = self.sign * (coupling + self.cross)
        if not term.any():
            return self.pencil
        return UpdatedPencil(self.pencil, *((self.G, term) if self.trans else (term, self.G)))

    def residual(self, Z: Columns) -> float:
        """The true residual's 2-norm over that of F Fᵀ or the quadratic term, if larger."""
        K = self.coupling(Z)
        size = max(np.linalg.norm(M, 2) if M.size else 0.0 for M in (self.F, K)) ** 2
        if not size:
            return 0.0
        loop, trans = self.loop(np.zeros_like(K)), self.trans
        V = np.random.default_rng(0).standard_normal((Z.n, _PROBES))
        for _ in range(_POWER_STEPS):
            V = np.linalg.qr(V)[0]
            XE, XA = (
                Z @ Z.inner(Columns.of(f(V, not trans))) for f in (loop.apply_E, loop.apply_A)
            )
            V = self.F @ (self.F.T @ V) + self.sign * K @ (K.T @ V)
            V += loop.apply_A(XE, trans) + loop.apply_E(XA, trans)
        return float(np.linalg.norm(V, 2) / size)

    def no_solution(self, pole: complex | None = None) -> UnstableError:
        """The error for an equation without a stabilising, positive semidefinite solution."""
        cause = (
            "The positive form needs a stable model whose gain stays below the bound that R and "
            "S set, at every frequency."
            if self.sign > 0
            else "The feedback must reach every unstable mode, and the cost must see every mode "
            "on the imaginary axis. If both hold, the gain may be so high that rounding hides the "
            "slow poles: try a larger R."
        )
        near = "" if pole is None else f" A pole near {pole:.4g} stays unstable."
        return UnstableError(
            "To working precision the Riccati equation has no stabilising, positive "
            f"semidefinite solution.{near} {cause}",
            pole,
        )


def riccati_equation(
    pencil: Pencil,
    B: Matrix,
    Ct: Matrix | None,
    R: Array | None = None,
    S: Matrix | None = None,
    positive: bool = False,
    dual: bool = False,
) -> RiccatiEquation:
    """AᵀXE + EᵀXA ∓ (EᵀXB + S) R⁻¹ (EᵀXB + S)ᵀ + Ct Ctᵀ = 0, with + if ``positive``.

    With ``dual``, A and E are replaced by their transposes.
    """
    root = np.eye(B.shape[1]) if R is None else _cholesky(R)
    G = la.solve(root.T, dense(B).T).T
    F = np.zeros((pencil.n, 0)) if Ct is None else dense(Ct)
    cross = np.zeros_like(G) if S is None else la.solve(root.T, dense(S).T).T
    own = F if positive and cross.any() else None
    if cross.any():
        F = np.hstack([F, cross]) if positive else _difference(F, cross)
    F = F[:, F.any(axis=0)]
    return RiccatiEquation(pencil, G, F, cross, root, 1 if positive else -1, not dual, own)


def filter_equation(
    pencil: Pencil, B: Matrix, C: Matrix, D: Array, positive: bool = False
) -> RiccatiEquation:
    """A X Eᵀ + E X Aᵀ + B Bᵀ ∓ (E X Cᵀ + B Dᵀ)(I ± D Dᵀ)⁻¹(E X Cᵀ + B Dᵀ)ᵀ = 0.

    It is the equation of the Kalman filter, or if ``positive`` that of the bounded real lemma.
    Its constant term is B (I ± DᵀD)⁻¹ Bᵀ, which `riccati_equation` would find by cancellation.
    """
    sign = 1 if positive else -1
    B = dense(B)
    root, other = (_cholesky(np.eye(len(M)) - sign * M @ M.T) for M in (D, D.T))
    G, cross = (la.solve_triangular(root, M, trans="T").T for M in (dense(C), D @ B.T))
    F = la.solve_triangular(other, B.T, trans="T").T
    return RiccatiEquation(pencil, G, F[:, F.any(axis=0)], cross, root, sign, trans=False)


def _cholesky(R: Array) -> Array:
    if np.abs(R - R.T).max(initial=0) > _ASYMMETRY * np.abs(R).max(initial=0):
        raise InputError("R must be symmetric.")
    try:
        return np.asarray(la.cholesky((R + R.T) / 2))
    except la.LinAlgError:
        raise InputError("R must be positive definite.") from None


def _difference(F: Array, N: Array) -> Array:
    """A factor of F Fᵀ − N Nᵀ."""
    Q, T = np.linalg.qr(np.hstack([F, N]))
    plus, minus = np.hsplit(T, [F.shape[1]])
    values, axes = np.linalg.eigh(plus @ plus.T - minus @ minus.T)
    noise = _NOISE * len(T) * np.linalg.norm(T, 2) ** 2
    if values[0] < -_CLEARLY * noise:
        raise InputError(
            "The cross term S is too large: CᵀC − S R⁻¹ Sᵀ must be positive semidefinite, so that "
            "the cost is never negative. For the cost ‖Cx + Du‖², pass S = CᵀD and R = DᵀD."
        )
    return np.asarray(Q @ axes[:, values > noise] * np.sqrt(values[values > noise]))
