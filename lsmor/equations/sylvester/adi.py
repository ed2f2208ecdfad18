"""Factored ADI for A X M + E X B + F Gᵀ = 0, in real arithmetic.

Benner and Kürschner, "Computing real low-rank solutions of Sylvester equations by the factored
ADI method". Every step here is one identity. If A V = E V S − W L on the left, the same holds with
primes for (Bᵀ, Mᵀ) on the right, and N S + S′ᵀ N = L′ᵀ L, then adding V N⁻¹ V′ᵀ to X turns the
residual W W′ᵀ into (W − E V N⁻¹ L′ᵀ)(W′ − Mᵀ V′ N⁻ᵀ Lᵀ)ᵀ.
"""

from collections import deque

import numpy as np
import scipy.linalg as la

from lsmor.equations.projected import WIDEST_PROJECTION, ProjectedOperator, batch_size, real_basis
from lsmor.equations.stopping import has_stalled, room_for_columns
from lsmor.equations.sylvester.shifts import Spectrum, shift_pairs
from lsmor.errors import ConvergenceError, SingularError
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.pencil import Pencil
from lsmor.phrases import option
from lsmor.progress import Progress, Reporter, share_done

# A residual that has grown to this leaves too few digits to come back from.
_DIVERGED = 1e12
# A projection spans the later half of the double steps, and at least this many.
_LEAST_WINDOW = 4


def product_norm(left: Array, right: Array) -> float:
    """‖left rightᵀ‖₂, without forming it."""
    upper, lower = (np.asarray(np.linalg.qr(M, "r")) for M in (left, right))
    return float(np.linalg.norm(upper @ lower.T, 2))


class _Side:
    """One pencil, with its factor W of the residual and its factor of the solution."""

    def __init__(self, pencil: Pencil, W: Array, trans: bool) -> None:
        self.pencil, self.W, self.trans = pencil, W.copy(), trans
        self.factor = Columns(pencil.n)

    def basis(self, shift: complex) -> tuple[Array, Array]:
        """V and S for two steps: with a shift and its conjugate, or twice with a real shift."""
        factor = self.pencil.factor(shift)
        V = factor.solve(self.W, self.trans)
        if shift.imag:
            return real_basis(V, shift)
        second = factor.solve(self.pencil.apply_E(V, self.trans), self.trans)
        scale = np.linalg.norm(V) / (np.linalg.norm(second) or 1)
        return np.hstack([V, scale * second]), np.array([[shift, -scale], [0, shift]])

    def spectrum(self, steps: int) -> Spectrum:
        """The projection on the residual and the columns of the last ``steps`` steps."""
        width = min(2 * steps * self.W.shape[1], WIDEST_PROJECTION)
        basis = np.hstack([self.W, *self.factor.latest(width)])
        return Spectrum.of(ProjectedOperator(self.pencil, basis, self.trans), self.W)


class FactoredAdi:
    """X ≈ Z Yᵀ for the pencils (A, E) and (B, M). ``residuals`` are relative to F Gᵀ ≠ 0."""

    def __init__(self, left: Pencil, right: Pencil, F: Array, G: Array) -> None:
        self._left, self._right = _Side(left, F, False), _Side(right, G, True)
        self.Z, self.Y = self._left.factor, self._right.factor
        self._size = product_norm(F, G)
        self._queue: deque[tuple[complex, complex]] = deque()
        self.residuals = [1.0]

    def advance(self, tol: float, report: Reporter) -> None:
        """Iterate until the residual is at most ``tol``, or raise `ConvergenceError`."""
        most_columns = room_for_columns(self.Z.n + self.Y.n, copies=5)
        with serial_blas():
            while (residual := self.residuals[-1]) > tol:
                done = share_done(residual, tol)
                report(Progress("Sylvester equation", done, f"residual {residual:.0e}"))
                if residual > _DIVERGED or has_stalled(self.residuals):
                    raise self._failure("does not converge")
                if self.Z.width > most_columns:
                    raise self._failure("ran out of memory for its factors")
                try:
                    shifts = self._next_shifts()
                    # Amid the spectrum of a far from normal matrix, solutions can overflow.
                    with np.errstate(over="raise", invalid="raise"):
                        self._step(*shifts)
                except (SingularError, la.LinAlgError, FloatingPointError):
                    raise self._failure("broke down") from None

    def _step(self, alpha: complex, beta: complex) -> None:
        left, right, k = self._left, self._right, self._left.W.shape[1]
        (V, S), (U, T) = left.basis(alpha), right.basis(beta)
        core = np.kron(np.linalg.inv(la.solve_sylvester(T.T, S, np.diag([1.0, 0.0]))), np.eye(k))
        V = V @ core
        left.W -= left.pencil.apply_E(V[:, :k])
        right.W -= right.pencil.apply_E(U @ core[:k].T, True)
        self.Z.append(V)
        self.Y.append(U)
        sizes = np.linalg.norm(left.W), np.linalg.norm(right.W)
        if not np.isfinite(sizes).all():
            raise la.LinAlgError("the residual has overflowed")
        if all(sizes):  # one factor may grow as the other shrinks
            left.W *= np.sqrt(sizes[1] / sizes[0])
            right.W *= np.sqrt(sizes[0] / sizes[1])
        self.residuals.append(product_norm(left.W, right.W) / self._size)

    def _next_shifts(self) -> tuple[complex, complex]:
        if not self._queue:
            steps = len(self.residuals)
            window = max(_LEAST_WINDOW, steps // 2)
            left, right = (side.spectrum(window) for side in (self._left, self._right))
            self._queue.extend(shift_pairs(left, right, batch_size(steps)))
        if not self._queue:
            raise self._failure("broke down")
        return self._queue.popleft()

    def _failure(self, cause: str) -> ConvergenceError:
        return ConvergenceError(
            f"After {len(self.residuals) - 1} steps, at a relative residual of "
            f"{self.residuals[-1]:.1e}, the iteration for the Sylvester equation {cause}. It "
            "needs the poles of the two sides well apart, as they are when both are stable. Try "
            f"{option('solver', 'dense')} if the matrices are small enough."
        )
