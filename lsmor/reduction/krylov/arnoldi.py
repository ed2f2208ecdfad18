"""The vectors that span a rational Krylov space."""

from typing import NamedTuple

from lsmor.linalg.matrices import Array, Matrix, dense
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.projection import Basis, rational_arnoldi, shift_invert
from lsmor.realization.realize import Realization


class Condition(NamedTuple):
    """Match ``moments`` moments at a point, for all ports or along one direction on each side."""

    point: complex
    moments: int = 1
    right: Array | None = None
    left: Array | None = None


def moment_vectors(
    pencil: Pencil, B: Matrix, point: complex, moments: int = 1, trans: bool = False
) -> list[Array]:
    """Blocks whose first k span the first k moments of (sE − A)⁻¹B at a point, or at infinity.

    The first is the solution itself. Arnoldi's process gives the others, since the moments
    themselves soon become parallel. Dependent columns are dropped as they appear.
    """
    solution = pencil.factor(point).solve(dense(B), trans)
    if moments == 1:
        return [solution]
    steps = [shift_invert(pencil, point, trans)] * (moments - 1)
    basis = Basis(solution[:, :0], real=False, rows=pencil.partition)
    _, *higher = rational_arnoldi(basis, solution, steps)
    return [solution, *higher]


def condition_vectors(
    two_sided: bool, model: Realization, condition: Condition
) -> list[list[Array] | list[None]]:
    """The moment vectors of the inputs and of the outputs; None for a side that is not used.

    A one-sided projection uses the side that has a direction, or else the one with fewer ports.
    """
    point, moments, right, left = condition
    if right is None and left is None:
        primal = model.B.shape[1] <= model.C.shape[0]
    else:
        primal = right is not None

    def vectors(ports: Matrix, direction: Array | None, trans: bool) -> list[Array]:
        load = ports if direction is None else ports @ direction[:, None]
        return moment_vectors(model.pencil, load, point, moments, trans)

    unused = [None] * moments
    return [
        vectors(model.B, right, trans=False) if two_sided or primal else unused,
        vectors(model.C.T, left, trans=True) if two_sided or not primal else unused,
    ]
