"""Systems with mass, damping and stiffness."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.linalg.checks import as_matrix, as_pencil_matrices, as_port_matrix
from lsmor.linalg.matrices import Matrix, SparsePlusLowRank, dense, is_dense, stack
from lsmor.pencils.blocks import Block
from lsmor.pencils.quadratic import QuadraticPencil
from lsmor.policy import Policy
from lsmor.solvers.work import Work
from lsmor.systems.accelerations import per_force
from lsmor.systems.arguments import as_feedthrough, model_repr
from lsmor.systems.names import as_port_names
from lsmor.systems.system import System


class SecondOrderSystem(System):
    """M q'' + damping q' + K q = B u, y = C q + Cv q' + Ca q'' + D u, in continuous time.

    This is a `System` with the states (q, q'), so every method takes it. Its ``order`` is twice its
    ``degrees_of_freedom``. Algebra and ``replace`` return plain systems.

    Parameters
    ----------
    M, damping, K
        Square, dense or sparse. ``damping`` may be None for zero.
    B
        The forces of the inputs, with a row for each degree of freedom.
    C, Cv, Ca
        The outputs of the positions, the velocities and the accelerations. Give at least one.
        Accelerations are Ca M⁻¹ times the forces, so they become part of C, Cv and D, which then
        hold only for these M, damping, K and B. Motions without mass are left out, with a warning.
    D, input_names, output_names
        As in `System`.

    Attributes
    ----------
    M, damping, K
        As given.
    Bf, Cp, Cv
        The given B, C and Cv, with what Ca adds.
    A, B, C, E
        The first-order form, with E = diag(I, M).

    Raises
    ------
    InputError
        If the sizes do not fit, an entry is complex, NaN or infinite, or a row of Ca sees no mass.

    Examples
    --------
    >>> spring = SecondOrderSystem(1.0, 0.1, 4.0, B=1.0, C=1.0)
    >>> spring.order, spring.transfer(0.0).real
    (2, array([[0.25]]))
    """

    M: Matrix
    damping: Matrix
    K: Matrix
    Bf: Matrix
    Cp: Matrix
    Cv: Matrix
    # Ca M⁻¹, if there are accelerations among the outputs, for forces that are added later.
    _per_force: Matrix | None = None

    def __init__(
        self,
        M: Matrix,
        damping: Matrix | None,
        K: Matrix,
        B: Matrix,
        C: Matrix | None = None,
        D: Matrix | None = None,
        *,
        Cv: Matrix | None = None,
        Ca: Matrix | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        M, damping, K = _as_structure(M, damping, K)
        n = K.shape[0]
        Bf = as_port_matrix(B, "B", n, axis=0)
        Cp, Cv, Ca = _as_outputs({"C": C, "Cv": Cv, "Ca": Ca}, n)
        if Ca is not None:
            W = per_force(Ca, M, K, Bf, as_port_names(output_names, "output_names", Ca.shape[0]))
            Cp, Cv = as_matrix(Cp - W @ K, "C"), as_matrix(Cv - W @ damping, "Cv")
            direct = dense(W @ Bf)
            D = as_feedthrough(D, *direct.shape) + direct
            vars(self)["_per_force"] = W
        B, C = stack([_zeros_like(Bf), Bf], 0), stack([Cp, Cv], 1)
        empty = sp.csr_array((2 * n, 2 * n))
        super().__init__(empty, B, C, D, input_names=input_names, output_names=output_names)
        # A and E would double the memory, so they are built when something asks for them.
        del vars(self)["A"], vars(self)["E"]
        vars(self).update(M=M, damping=damping, K=K, Bf=Bf, Cp=Cp, Cv=Cv)

    @cached_property
    def A(self) -> Matrix:
        forces = [-sp.csr_array(self.K), -sp.csr_array(self.damping)]
        return self._stored(sp.block_array([[None, sp.eye_array(self.K.shape[0])], forces]), "A")

    @cached_property
    def E(self) -> Matrix:  # type: ignore[override]
        return self._stored(
            sp.block_diag([sp.eye_array(self.K.shape[0]), sp.csr_array(self.M)]), "E"
        )

    def _stored(self, matrix: Matrix, name: str) -> Matrix:
        return as_matrix(matrix.toarray() if self._dense else matrix, name)

    @property
    def _dense(self) -> bool:
        return all(map(is_dense, (self.M, self.damping, self.K)))

    @property
    def order(self) -> int:
        return int(self.B.shape[0])

    @property
    def degrees_of_freedom(self) -> int:
        """The length of q."""
        return self.order // 2

    def _pencil(self, policy: Policy, work: Work | None = None) -> QuadraticPencil:
        return QuadraticPencil(self.A, self.E, (self.M, self.damping, self.K), policy, work)

    @property
    def _blocks(self) -> tuple[Block, ...]:  # type: ignore[override]
        return (Block.of(self._pencil, self.order),) if self.order else ()

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.M, self.damping, self.K, self.Bf, self.Cp, self.D, self.Cv)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        *recipe, state = super().__reduce_ex__(protocol)
        return *recipe, state | {"_per_force": self._per_force}

    def __repr__(self) -> str:
        return model_repr("SecondOrderSystem", self, "dense" if self._dense else "sparse")


def _rebuild(*matrices: Matrix) -> SecondOrderSystem:
    *positional, Cv = matrices
    return SecondOrderSystem(*positional, Cv=Cv)


def _as_structure(M: Matrix, damping: Matrix | None, K: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    if M is None:
        raise InputError("M must be a matrix of numbers. For unit masses pass an identity matrix.")
    if any(isinstance(matrix, SparsePlusLowRank) for matrix in (M, damping, K)):
        raise InputError("M, damping and K must be arrays or sparse matrices.")
    K, M = as_pencil_matrices(K, M, "KM")
    damping = _zeros_like(K) if damping is None else damping
    return M, as_pencil_matrices(K, damping, ("K", "damping"))[1], K


def _as_outputs(given: dict[str, Matrix | None], n: int) -> tuple[Matrix, Matrix, Matrix | None]:
    found = {name: as_port_matrix(C, name, n, axis=1) for name, C in given.items() if C is not None}
    if not found:
        raise InputError(
            "Give C for outputs of the positions, Cv for the velocities, Ca for the accelerations, "
            "or several."
        )
    (first, C), *others = found.items()
    for name, other in others:
        if other.shape != C.shape:
            raise InputError(
                f"{first} has {C.shape[0]} rows and {name} has {other.shape[0]}, but the outputs "
                "are C q + Cv q' + Ca q'', so both need one row for each output."
            )
    zeros = as_matrix(_zeros_like(C), "C")
    return found.get("C", zeros), found.get("Cv", zeros), found.get("Ca")


def _zeros_like(matrix: Matrix) -> Matrix:
    return np.zeros(matrix.shape) if is_dense(matrix) else sp.csr_array(matrix.shape)
