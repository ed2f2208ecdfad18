"""Bound the error of a projected dissipative family at one value, over all frequencies."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor.analysis.norms import hinf_norm
from lsmor.linalg.columns import Columns
from lsmor.linalg.forms import bilinear_forms
from lsmor.linalg.kernels import kernel_rows
from lsmor.linalg.matrices import EPS, Array, Matrix
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.factory import factored
from lsmor.policy import DENSE, Policy
from lsmor.projection.model import Sample
from lsmor.projection.surrogate import Surrogate
from lsmor.reduction.parametric.coercivity import Coercivity
from lsmor.reduction.parametric.grams import Grams
from lsmor.reduction.parametric.preparation import PreparedFamily
from lsmor.systems.system import System
from lsmor.systems.terms import Coefficients


class Certificate:
    """Bounds the error of the accurate projection of a dissipative family.

    Its work of size n is done for the first bound, since many results are never asked for one.
    """

    def __init__(
        self,
        prepared: PreparedFamily,
        surrogate: Surrogate,
        coercivity: Coercivity,
        policy: Policy,
    ) -> None:
        self.model, self.coercivity = surrogate.projection, coercivity
        family = prepared.family
        A, E, B, C = (M.matrices for M in (family.A, family._mass, family.B, family.C))
        self._gather = partial(_gather, A, E, B, C, surrogate.V, prepared.X, policy)

    @cached_property
    def _gathered(self) -> tuple[Grams, Array]:
        found = self._gather()
        del self._gather  # and with it the basis
        return found

    def bound(self, sample: Sample, theta: Coefficients, band: tuple[float, float] | None) -> float:
        """‖r̃ᵀ(iωE − A)⁻¹r‖ ≤ ‖r̃‖ ‖r‖ / α in the norm of X⁻¹, with each at its peak."""
        (A, E, B, C), (grams, magnitudes) = self.model.at(sample), self._gathered
        norm = partial(hinf_norm, band=band, solver=DENSE)
        primal = norm(_residual(A, E, B, grams(theta, False)))
        dual = norm(_residual(A.T, E.T, C.T, grams(theta, True)))
        # The slowest states feel most that the entries of A are known to working precision only.
        M, weight = 1j * (band[0] if band else 0) * E - A, np.tensordot(abs(theta.A), magnitudes, 1)
        x, y = np.linalg.solve(M, B), np.linalg.solve(M.T, C.T)
        rounding = len(A) * EPS * np.sqrt(abs(np.vdot(x, weight @ x) * np.vdot(y, weight @ y)))
        return float(primal * dual / self.coercivity.at(theta) + rounding)


def _gather(
    A: Sequence[Matrix], E: Sequence[Matrix], B: Sequence[Matrix], C: Sequence[Matrix],
    V: Array, X: Matrix, policy: Policy,
) -> tuple[Grams, Array]:  # fmt: skip
    """The `Grams`, and Vᵀ diag(|Aᵢ| 1) V for each term, between which its rounding lies."""
    sums = [kernel_rows(sp.diags_array(abs(M).sum(axis=1), format="csr")) for M in A]
    with serial_blas():
        grams = Grams.of([*A, *E], B, C, V, factored(X, policy))
        return grams, bilinear_forms(sums, Columns.of(V), Columns.of(V))


def _residual(A: Array, E: Array, B: Array, gram: Array) -> System:
    """A system whose gain is the norm of the residual, from the inner products of [B, AV, EV]."""
    scale = np.sqrt(np.abs(np.diag(gram)))
    scale[scale == 0] = 1
    values, axes = la.eigh(gram / np.outer(scale, scale))
    # Rounding in the inner products shows as negative eigenvalues, and must hide no error.
    rounding = max(-2 * values[0], len(gram) * EPS)
    factor = (axes * np.sqrt(np.abs(values) + rounding)).T * scale
    load, stiffness, mass = np.hsplit(factor, [B.shape[1], B.shape[1] + len(A)])
    # s E x = A x + B removes s. What VᵀE V does not see, the semidefinite E V does not either.
    mass = mass @ la.pinvh(E)
    return System(A, B, stiffness - mass @ A, load - mass @ B, E)
