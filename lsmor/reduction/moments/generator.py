"""The pair (S, L) that says where, and in which directions, moments are taken."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg as la

from lsmor.equations.sylvester.sparse_dense import solve_sparse_dense
from lsmor.errors import InputError, SingularError
from lsmor.linalg.checks import as_count, as_pencil_matrices, as_port_matrix
from lsmor.linalg.matrices import Array, Matrix, dense, equilibrate
from lsmor.pencils.pencil import Pencil

# An equilibrated matrix with a singular value below this has lost rank, to rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Generator:
    """The signals u = L ω with ω' = S ω, which say where and in which directions to take moments.

    `Generator.at` builds one from points. On the left side it stands for Q = Sᵀ and R = Lᵀ.

    Parameters
    ----------
    S
        Real and square. Its eigenvalues are the points, and its order that of the reduced model.
    L
        One row for each input, or on the left side for each output. To `match` with it, the pair
        (L, S) must be observable.

    Examples
    --------
    The lag 1 / (s + 1) answers cos t with (cos t + sin t) / 2.

    >>> import lsmor
    >>> lsmor.moments.evaluate(lsmor.System(-1, 1, 1), Generator([[0, -1], [1, 0]], [1, 0]))
    array([[0.5, 0.5]])
    """

    S: Array
    L: Array

    def __post_init__(self) -> None:
        S = dense(as_pencil_matrices(self.S, None, "S")[0])
        if not S.size:
            raise InputError("Give at least one point.")
        vars(self).update(S=S, L=dense(as_port_matrix(self.L, "L", len(S), axis=1)))

    @classmethod
    def at(cls, points: Any, ports: int = 1, *, direction: Any = None) -> "Generator":
        """The real Jordan form, in which the entries of C Π + D L are the moments themselves.

        Parameters
        ----------
        points
            Finite numbers. Repeat one for its higher moments. A complex one brings its conjugate,
            and has columns for real and then for imaginary parts.
        ports
            The number of inputs, or on the left side of outputs. A moment takes a state for each.
        direction
            A real vector v, to take only the moments of G(s) v or vᵀ G(s), at one state each.

        Returns
        -------
        Generator

        Examples
        --------
        >>> Generator.at([2, 2]).S
        array([[ 2., -1.],
               [ 0.,  2.]])
        """
        if direction is None:
            columns = np.eye(as_count(ports, "ports", least=1))
        else:
            columns = dense(as_port_matrix(direction, "direction", np.size(direction), axis=0))
        counts = multiplicities(points, "points")
        return joined([_jordan_chain(point, count, columns) for point, count in counts.items()])

    @property
    def order(self) -> int:
        """The number of states of S, and so of a model that matches these moments."""
        return len(self.S)

    def response(self, pencil: Pencil, drive: Matrix) -> Array:
        """The Π with A Π + drive = E Π S."""
        try:
            return solve_sparse_dense(pencil, self.S, dense(drive))
        except SingularError:
            raise SingularError(
                "One of the points is a pole of the model, so it has no moments. Move that point."
            ) from None


def multiplicities(points: Any, name: str) -> dict[complex, int]:
    """How often each point or its conjugate occurs, whichever is more often."""
    try:
        values = np.atleast_1d(np.asarray(points, dtype=complex))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"{name} must be a list of one or more finite numbers, not {points!r}.")
    counts = Counter(map(complex, values))
    return {complex(s.real, abs(s.imag)): max(counts[s], counts[s.conjugate()]) for s in counts}


def _jordan_chain(point: complex, count: int, columns: Array) -> Generator:
    a, b = point.real, point.imag
    block = np.array([[a, b], [-b, a]] if b else [[a]])
    S = np.kron(np.eye(count), block) - np.eye(count * len(block), k=len(block))
    return Generator(np.kron(S, np.eye(columns.shape[1])), np.kron(np.eye(1, len(S)), columns))


def joined(generators: Sequence[Generator]) -> Generator:
    return Generator(
        la.block_diag(*(g.S for g in generators)), np.hstack([g.L for g in generators])
    )


def as_generator(points: Any, ports: int, side: str = "right") -> Generator:
    """A generator with one row of L for each port, from one or from a list of points."""
    if not isinstance(points, Generator):
        return Generator.at(points, ports)
    if len(points.L) != ports:
        kind = "input" if side == "right" else "output"
        raise InputError(
            f"L has {len(points.L)} rows, but needs one for each of the model's {ports} {kind}s."
        )
    return points


def require_observable(generator: Generator) -> None:
    """Hautus's test. A mode that L does not see would be a pole of every model in the family."""
    S, L = generator.S, generator.L
    for point in np.unique(la.eigvals(S)):
        M = np.vstack([point * np.eye(len(S)) - S, L])
        rows, columns = equilibrate(M)
        if la.svdvals(rows[:, None] * M * columns)[-1] < _ROUNDING:
            raise InputError(
                f"The pair (L, S) is not observable at the point {point:.4g}. Blocks that share a "
                "point need independent directions, and no direction may be zero."
            )
