"""The symmetric pair of stiffness and mass: its real factors and their inertia."""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.analysis.vibration.algebraic import Algebraic
from lsmor.analysis.vibration.checks import require_semidefinite
from lsmor.analysis.vibration.rigid import POSSIBLE_ULPS, printed_precision
from lsmor.errors import ConvergenceError, InputError, SingularError
from lsmor.linalg.compensated import compensated_product
from lsmor.linalg.kernels import kernel_rows
from lsmor.linalg.matrices import EPS, EXPORT_ROUNDING, Array, Matrix
from lsmor.linalg.memory import free_bytes
from lsmor.phrases import option, with_unit
from lsmor.policy import Policy
from lsmor.solvers.checked import CheckedFactor
from lsmor.solvers.pattern import JointPattern
from lsmor.solvers.shifted import ShiftedSolver
from lsmor.solvers.work import Work
from lsmor.systems.second_order import SecondOrderSystem

# A motion may be rigid if its strain energy is this share of the terms that cancel in it.
RIGID = POSSIBLE_ULPS * EPS
# A node has one of these numbers of unknowns: in a shell, in a solid, in the plane. Its blocks are
# filled up with zeros if that stores no more than this many times the entries.
_NODE_SIZES, _MOST_PADDING = (6, 3, 2), 1.6
# The rows from which that is judged.
_SAMPLE = 1200
# A shift is this many times what rounding leaves of a rigid mode, so that K + σM is definite.
_CLEARANCE = 100
# The Lanczos vectors that a converged mode takes, about.
_VECTORS_A_MODE = 3


class Shifted(NamedTuple):
    """The factors of K + shift · M."""

    shift: float
    factor: CheckedFactor


class Pair:
    """K and M, which are symmetric with M ≥ 0, and solvers for K + σM with one analysis.

    Potentials and multipliers are ``algebraic``. Energies and modes are then those of the
    `consistent` motions.
    """

    def __init__(self, K: Matrix, M: Matrix, policy: Policy, work: Work | None = None) -> None:
        self.K, self.M, self.work = sp.csr_array(K), sp.csr_array(M), work or Work()
        self.n = int(self.K.shape[0])
        self.stiffnesses, self.masses = self.K.diagonal(), self.M.diagonal()
        # The symmetric part of K is kept as K − skew, since to form it would round it.
        self._skew, asymmetry = _skew_part(self.K, "stiffness K")
        self.noise = max(EPS, asymmetry, _skew_part(self.M, "mass M")[1])
        require_semidefinite(self.M)
        self.policy = _direct(policy, self.n)
        self.algebraic = Algebraic.of(self.K, self.M, self.policy)
        if self.algebraic:
            self.stiffnesses[self.algebraic.rows] *= -1

    @cached_property
    def _solver(self) -> ShiftedSolver:
        pattern = (JointPattern.of if self.algebraic else _nodal_pattern)(self.K, self.M)
        pattern.symmetric = True
        return ShiftedSolver(pattern, self.policy, self.work)

    @cached_property
    def typical(self) -> float:
        """A squared frequency near the top of the spectrum, which penalties do not sway."""
        both = (self.masses > 0) & (self.stiffnesses > 0)
        return float(np.median(self.stiffnesses[both] / self.masses[both])) if both.any() else 1.0

    @cached_property
    def precision(self) -> float:
        """The relative rounding in the entries of K."""
        return max(printed_precision(self.K), self.noise)

    def restricted(self, rows: Array) -> "Pair":
        """The structure with all other unknowns held."""
        return Pair(self.K[rows][:, rows], self.M[rows][:, rows], self.policy, self.work)

    def consistent(self, X: Array) -> Array:
        return self.algebraic.consistent(X) if self.algebraic else X

    def with_reactions(self, shapes: Array, squares: Array) -> Array:
        """Modes with these squared frequencies, completed by their multipliers."""
        if self.algebraic:
            return self.algebraic.with_reactions(shapes, self.M @ shapes * squares)
        return shapes

    def feedthrough(self, system: SecondOrderSystem) -> Array:
        """That of the structure with this K and M, once its algebraic unknowns are condensed."""
        if not self.algebraic:
            return system.D
        self.algebraic.require_condensable(system)
        return np.asarray(system.D + self.algebraic.feedthrough(system))

    def energy(self, X: Array, shift: float) -> Array:
        """(K + shift · M) X, without the cancellation of a plain product."""
        image = compensated_product((self.K.indptr, self.K.indices, self.K.data), X)
        if self._skew.nnz:
            image -= self._skew @ X
        return image + shift * (self.M @ X) if shift else image

    def factor(self, shift: float) -> Shifted:
        return Shifted(shift, self._solver.factor(shift))

    def supported(self, least: float = 0.0) -> Shifted | None:
        """The factors of K, or None if a mode may be rigid or has ω² below ``least``."""
        shifted = self.regular(least)
        return shifted if shifted and self._negatives(shifted.factor) == 0 else None

    def regular(self, least: float = 0.0) -> Shifted | None:
        """The same without a count of negative eigenvalues."""
        # Most free structures show it here, which saves a factorisation.
        if self._is_rigid(np.ones((self.n, 1)), least):
            return None
        with suppress(SingularError):
            shifted = self.factor(0.0)
            solve = shifted.factor.solve
            softest = solve(self.stiffnesses[:, None] * solve(self._probe()))
            if not self._is_rigid(softest, least):
                return shifted
        return None

    def definite(self, shift: float) -> Shifted:
        """Positive definite factors of K + σM, for a σ > 0 near this shift."""
        shift = float(np.clip(shift, _CLEARANCE * RIGID * self.typical, self.typical))
        # Rounded entries leave rigid modes slightly below zero.
        for trial in sorted({shift, max(shift, _CLEARANCE * EXPORT_ROUNDING * self.typical)}):
            try:
                shifted = self.factor(trial)
            except SingularError:
                raise InputError(
                    "Some motion of the structure has neither stiffness nor mass. Remove the "
                    "unknowns that no element holds, or give them a support."
                ) from None
            if (count := self._negatives(shifted.factor)) == 0:
                return shifted
        if count is None and self.algebraic:
            raise InputError(
                "The solver cannot count the negative pivots of a structure with multipliers. "
                f"Leave out {option('solver')}, or use {option('method', 'second_order')}."
            )
        raise InputError(
            "The stiffness K is indefinite, so the structure buckles and has modes without a real "
            "frequency. Check the sign of K, and that any electric potentials have a ground."
        )

    def modes_below(self, square: float) -> int:
        """How many squared frequencies lie below this one, by the inertia of K − square · M."""
        factor = self.factor(-square).factor
        factor.solve(self._probe())  # factors that fail the check of a solve are replaced
        count = self._negatives(factor)
        self.release()
        if count is None:
            raise ConvergenceError(
                f"The modes below {with_unit(abs(square) ** 0.5)} cannot be counted, because the "
                "solver meets a zero pivot there. Move that frequency a little."
            )
        return count

    def release(self) -> None:
        self._solver.release()

    def has_room(self, vectors: int) -> bool:
        return self._bytes(vectors) <= free_bytes()

    def require_room(self, modes: int) -> None:
        """Refuse a basis for this many modes if it cannot fit."""
        vectors = _VECTORS_A_MODE * modes
        if not self.has_room(vectors):
            raise InputError(
                f"{modes:,} modes of {self.n:,} unknowns need about "
                f"{self._bytes(vectors) / 2**30:,.1f} GiB of memory, more than is free. Lower "
                "the upper end of the band, or ask for fewer modes."
            )

    def _negatives(self, factor: CheckedFactor) -> int | None:
        count = factor.negative_eigenvalues()
        return count - self.algebraic.negatives if count is not None and self.algebraic else count

    def _bytes(self, vectors: int) -> int:
        """The basis, the shapes that are formed from it, and the dense matrices of its size."""
        vectors = min(vectors, self.n)
        return 8 * vectors * (2 * self.n + 8 * vectors)

    def _probe(self) -> Array:
        return np.random.default_rng(0).standard_normal((self.n, 1))

    def _is_rigid(self, x: Array, least: float) -> bool:
        x = self.consistent(x)
        x = x / (np.abs(x).max() or 1)
        allowed = max(RIGID, 2 * self.precision) * self.stiffnesses + least * self.masses
        return bool(np.vdot(x, self.K @ x) <= (allowed @ x**2).item())


def _skew_part(A: Matrix, name: str) -> tuple[Matrix, float]:
    """(A − Aᵀ)/2, and its largest entry relative to the diagonal of A."""
    skew, scale = sp.coo_array(A - A.T) / 2, np.sqrt(np.abs(A.diagonal()))
    sizes = np.abs(skew.data) / np.maximum(scale[skew.row] * scale[skew.col], 1e-150)
    if sizes.max(initial=0) > EXPORT_ROUNDING:
        i, j = (index[sizes.argmax()] for index in skew.coords)
        raise InputError(
            f"The {name} is not symmetric: entry [{i}, {j}] is {A[i, j]:g} and [{j}, {i}] is "
            f"{A[j, i]:g}. If one triangle was stored, mirror it. Otherwise reduce the structure "
            f"with {option('method', 'second_order')}."
        )
    return skew.tocsr(), float(sizes.max(initial=0))


def _direct(policy: Policy, n: int) -> Policy:
    """The policy without multigrid, which can neither count modes nor serve many solves."""
    if policy.linear == "amg":
        raise InputError(
            f"The modes of a structure need a direct solver. Leave out {option('solver', 'amg')}."
        )
    return Policy("rslab") if policy.linear == "auto" and n >= gates.FORECAST_ORDER else policy


def _nodal_pattern(K: Matrix, M: Matrix) -> JointPattern:
    """A pattern on which the unknowns of a node have the same neighbours, if they nearly do.

    Nested dissection then orders nodes and not unknowns, which is several times faster.
    """
    n = K.shape[0]
    for size in _NODE_SIZES if n >= gates.LARGE_ORDER else ():
        start = n // 2 // size * size
        sample = K[start : start + _SAMPLE]
        if n % size == 0 and sample.tobsr((size, size)).nnz <= _MOST_PADDING * sample.nnz:
            both = (K + 1j * M).tobsr((size, size))
            both.sort_indices()
            indptr, indices, values = kernel_rows(both.tocsr())
            return JointPattern(indptr, indices, [values.real.copy(), values.imag.copy()])
    return JointPattern.of(K, M)
