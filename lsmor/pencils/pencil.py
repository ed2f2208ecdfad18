"""The pencil sE − A as algorithms see it: multiply, factor at a shift, solve."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg.columns import Columns
from lsmor.linalg.kernels import Rows
from lsmor.linalg.matrices import Array, Matrix, equilibrate
from lsmor.linalg.partition import WHOLE, Partition
from lsmor.policy import Policy
from lsmor.solvers.factor import Factor
from lsmor.solvers.work import Work


class Pencil(ABC):
    """A real pencil sE − A of order ``n``.

    Subclasses hide its structure. Algorithms ask for the properties below, and never for a class.
    """

    n: int
    policy: Policy
    work: Work
    # Where rows are spread over ranks, `n` counts this rank's, and sums over rows go by this.
    partition: Partition = WHOLE
    # Whether A and E are both symmetric, so that a transposed solve is a plain one.
    symmetric: bool = False
    # Whether `least_damping` can be positive. Unlike that, this is known without any work.
    may_be_dissipative: bool = False
    # Whether matrix equations should go to a dense solver, and whether they may if ADI fails.
    prefers_dense: bool = False
    allows_dense: bool = False
    # Whether the entries of A are the model's own, and not differences that may have cancelled.
    exact_entries: bool = False
    # If not: the A that they came from, and the lift of right and left vectors to its states.
    source: tuple[Matrix, Callable[[Array, Array], tuple[Array, Array]]] | None = None
    # A rough lower bound on the largest modulus of a pole, or zero.
    frequency_scale: float = 0.0
    # About how many solves with a narrow block one factorisation costs. Zero if it solves without
    # factors, by multigrid or by substitution.
    factor_cost: float = 2.0
    # Whether a field that has no dynamics, and is coupled one way, is factored once for all shifts.
    keeps_static_fields: bool = False

    @abstractmethod
    def apply_A(self, X: Array, trans: bool = False) -> Array:
        """A X, or Aᵀ X."""

    @abstractmethod
    def apply_E(self, X: Array, trans: bool = False) -> Array:
        """E X, or Eᵀ X. The result may be X itself."""

    @abstractmethod
    def factor(self, shift: complex) -> Factor:
        """Factor sE − A. An infinite shift factors E."""

    @abstractmethod
    def require_invertible_E(self) -> None:
        """Raise `SingularError` if E is singular to working precision."""

    @property
    def has_room_for_two(self) -> bool:
        """Whether it has factors, and they are small enough to make several at the same time."""
        return bool(self.factor_cost) and self.work.factor_bytes <= gates.PREFETCH_BYTES

    def suits_dense_solver(self, width: int) -> bool:
        """Whether an equation with this many columns on its right side should skip ADI."""
        return self.prefers_dense or (
            self.allows_dense and gates.STATES_PER_COLUMN * width > self.n
        )

    def prefetch(self, shift: complex) -> None:  # noqa: B027
        """A hint that this shift comes next, so that its factorisation can start now."""

    def factored_shifts(self) -> list[complex]:
        """Shifts at which `factor` is known to cost nothing, the latest last."""
        return []

    def release(self) -> None:  # noqa: B027
        """Free the cached factors."""

    def bordered(self, U: Array, V: Array) -> "Pencil | None":
        """A pencil, perhaps with more unknowns at its end, that solves with sE − (A + U Vᵀ)."""
        return None

    def real_spectrum(self) -> tuple[float, float] | None:
        """Estimates a, b > 0 if the poles are known to be real and in about [−b, −a].

        Raises `UnstableError` if the poles are known to be real and one is not negative.
        """
        return None

    def bulk_spectrum(self) -> tuple[float, float] | None:
        """As `real_spectrum`, where a few poles may lie anywhere. It never raises."""
        return None

    def least_damping(self) -> float:
        """About the least of −xᵀA x / xᵀE x if E is symmetric and both are definite; else zero.

        No pole, of this pencil or of a Galerkin projection of it, decays more slowly.
        """
        if self.symmetric:
            return spectrum[0] if (spectrum := self.real_spectrum()) else 0.0
        # An iterative solver cannot show that a matrix is definite.
        if not self.factor_cost or (part := self.symmetric_part()) is None:
            return 0.0
        try:
            return part.proved_damping()
        finally:
            if part.work is not self.work:
                self.work.count(part.work.counts)

    def proved_damping(self) -> float:
        """The `least_damping` of a symmetric pencil, but zero unless its inertia confirms it.

        This is for a symmetric part, where no ADI iteration follows that would expose an error.
        """
        return self.least_damping()

    def symmetric_part(self, discrete: bool = False) -> "Pencil | None":
        """The pencil of the symmetric parts of A and E, if that stores the same energy.

        It does if E is symmetric, or A + E in ``discrete`` time.
        """
        return self if self.symmetric else None

    def combination(self, a: float, e: float, trans: bool = False) -> Rows | None:
        """The entries of a A + e E, or of its transpose, if they are at hand."""
        return None

    def project(self, left: Columns, right: Columns) -> Array:
        """leftᵀ M right, stacked for M = E, for A and, unless that is symmetric, for Aᵀ."""
        forms = [left.inner(right, self.apply_E), left.inner(right, self.apply_A)]
        if not self.symmetric:
            forms.append(left.inner(right, partial(self.apply_A, trans=True)))
        return np.stack(forms)

    def update_residual(self, W: Array, scale: float, V: Array, trans: bool = False) -> Array:
        """W += scale · E V in place, for real blocks. Returns WᵀW."""
        W += scale * self.apply_E(V, trans)
        return np.asarray(W.T @ W)

    def dense(self) -> tuple[Array, Array]:
        """A and E as arrays. For small pencils only."""
        identity = np.eye(self.n)
        return self.apply_A(identity), self.apply_E(identity)


class WrappedPencil(Pencil):
    """A pencil that leaves all work to its ``base``, and knows nothing of its spectrum.

    Subclasses override what they change. Used directly, it hides the base's symmetry, so that ADI
    locates an unstable pole where `real_spectrum` would only report that there is one.
    """

    def __init__(self, base: Pencil, *, symmetric: bool = False) -> None:
        self.base, self.symmetric = base, symmetric
        self.n, self.policy, self.work = base.n, base.policy, base.work
        self.prefers_dense, self.allows_dense = base.prefers_dense, base.allows_dense
        self.frequency_scale, self.factor_cost = base.frequency_scale, base.factor_cost

    def apply_A(self, X: Array, trans: bool = False) -> Array:
        return self.base.apply_A(X, trans)

    def apply_E(self, X: Array, trans: bool = False) -> Array:
        return self.base.apply_E(X, trans)

    def factor(self, shift: complex) -> Factor:
        return self.base.factor(shift)

    def require_invertible_E(self) -> None:
        self.base.require_invertible_E()

    def prefetch(self, shift: complex) -> None:
        self.base.prefetch(shift)

    def release(self) -> None:
        self.base.release()


def inverse_size(factor: Callable[[], Factor], magnitudes: Matrix) -> float:
    """About the norm of the inverse of an equilibrated matrix with entries of these sizes."""
    rows, columns = equilibrate(magnitudes)
    # One vector alone would be nearly orthogonal to a null space once in a hundred times.
    probes = np.random.default_rng(0).standard_normal((len(rows), 3))
    try:
        response = factor().solve(probes / rows[:, None]) / columns[:, None]
    except SingularError:
        return np.inf
    return float(np.abs(response).max())
