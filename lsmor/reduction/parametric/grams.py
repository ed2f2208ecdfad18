"""The exact norm of a residual at any value and frequency, from inner products taken once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lsmor.linalg.columns import Columns
from lsmor.linalg.forms import bilinear_forms
from lsmor.linalg.kernels import kernel_rows
from lsmor.linalg.matrices import Array, Matrix, dense, is_symmetric
from lsmor.solvers.factor import Factor
from lsmor.systems.terms import Coefficients

# The columns that are solved for together: enough for all cores, and little beside the basis.
_SLAB = 32


@dataclass(frozen=True, eq=False)
class Grams:
    """Inner products uᵀX⁻¹v among the columns of F = [B₁, …, C₁ᵀ, …] and of each MᵢV.

    The Mᵢ are the terms of A and E, and their transposes where those are new. ``ports`` is for F
    with F, ``mixed[i]`` for MᵢV with F, and ``states[i, j]`` for MᵢV with MⱼV. The other two are
    pairs, for the model and its dual: ``columns`` picks a term from F, ``terms`` from the Mᵢ.
    """

    ports: Array
    mixed: Array
    states: Array
    columns: tuple[Array, Array]
    terms: Array

    @classmethod
    def of(
        cls, terms: Sequence[Matrix], B: Sequence[Matrix], C: Sequence[Matrix], V: Array, X: Factor
    ) -> "Grams":
        """For these terms of A and E, of B and of C."""
        matrices, sides = _with_transposes(terms)
        F = np.hstack([*map(dense, B), *(dense(M).T for M in C)])
        inputs, outputs = np.split(np.eye(F.shape[1]), [len(B) * B[0].shape[1]])
        columns = np.array(np.split(inputs, len(B))), np.array(np.split(outputs, len(C)))
        transposes = [kernel_rows(sp.csr_array(M.T)) for M in matrices]

        def against(solved: Array, count: int) -> Array:
            """(MᵢV)ᵀ solved for the first ``count`` matrices."""
            right = Columns.of(np.asfortranarray(solved))
            return bilinear_forms(transposes[:count], Columns.of(V), right)

        states = np.empty((len(matrices), len(matrices), V.shape[1], V.shape[1]))
        for j, M in enumerate(matrices):
            slabs = (V[:, start : start + _SLAB] for start in range(0, V.shape[1], _SLAB))
            block = np.dstack([against(X.solve(M @ slab), j + 1) for slab in slabs])
            states[: j + 1, j], states[j, : j + 1] = block, block.swapaxes(1, 2)
        solved = X.solve(F)
        return cls(F.T @ solved, against(solved, len(matrices)), states, columns, sides)

    def __call__(self, theta: Coefficients, dual: bool) -> Array:
        """The inner products of the columns of [B, AV, EV], or of [Cᵀ, AᵀV, EᵀV]."""
        order = self.states.shape[2]
        A_terms, E_terms = np.split(self.terms[int(dual)], [len(theta.A)])
        mix = np.array([theta.A @ A_terms, theta.E @ E_terms])
        pick = np.tensordot(theta.C if dual else theta.B, self.columns[dual], 1).T
        mixed = np.tensordot(mix, self.mixed @ pick, 1).reshape(2 * order, -1)
        AA, AE, EA, EE = np.tensordot(np.kron(mix, mix), self.states.reshape(-1, order, order), 1)
        states = np.block([[AA, AE], [EA, EE]])
        return np.block([[pick.T @ self.ports @ pick, mixed.T], [mixed, states]])


def _with_transposes(terms: Sequence[Matrix]) -> tuple[list[Matrix], Array]:
    """The terms and those transposes that are new, and the rows that make each term of them.

    There are two stacks of such rows, and the second makes the transposed terms.
    """
    matrices, sides = list(terms), np.zeros((2, len(terms), 2 * len(terms)))
    for k, M in enumerate(terms):
        sides[0, k, k] = 1
        if is_symmetric(M):
            sides[1, k, k] = 1
        elif not abs(M + M.T).max():
            sides[1, k, k] = -1
        else:
            sides[1, k, len(matrices)] = 1
            matrices.append(M.T)
    return matrices, sides[:, :, : len(matrices)]
