"""A pencil that is made of others, each of which keeps its own way to factor.

Duals, sums and scaled copies of a structured model have such pencils.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from lsmor import gates
from lsmor.linalg.matrices import Array, Matrix
from lsmor.pencils.explicit import ExplicitPencil, bordered_matrices
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.sparse import SparsePencil
from lsmor.policy import Policy
from lsmor.solvers.factor import Factor
from lsmor.solvers.work import Work


@dataclass(frozen=True, eq=False)
class Block:
    """diag(rows) P diag(columns), for the pencil P that ``build`` makes, or for its transpose."""

    build: Callable[[Policy, Work | None], Pencil]
    rows: Array
    columns: Array
    transposed: bool = False

    @classmethod
    def of(cls, build: Callable[[Policy, Work | None], Pencil], n: int) -> "Block":
        return cls(build, np.ones(n), np.ones(n))

    @property
    def T(self) -> "Block":
        return Block(self.build, self.columns, self.rows, not self.transposed)


def scaled_blocks(blocks: Sequence[Block], rows: Array, columns: Array) -> tuple[Block, ...]:
    """The blocks of diag(rows) (sE − A) diag(columns)."""
    return tuple(
        replace(block, rows=block.rows * rows[own], columns=block.columns * columns[own])
        for block, own in zip(blocks, _ranges(blocks), strict=True)
    )


def _ranges(blocks: Sequence[Block]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *(len(b.rows) for b in blocks)]))]


class BlockPencil(ExplicitPencil):
    """sE − A, which has the ``blocks`` along its diagonal."""

    def __init__(
        self,
        A: Matrix,
        E: Matrix | None,
        blocks: Sequence[Block],
        policy: Policy,
        work: Work | None = None,
    ) -> None:
        super().__init__(A, E, policy, work)
        # The solves of a small block beside a large one are left out of the statistics.
        counted = min(max(len(block.rows) for block in blocks), gates.DENSE_ORDER)
        self._blocks = blocks
        self._parts = [
            b.build(policy, self.work if len(b.rows) >= counted else None) for b in blocks
        ]
        self.factor_cost = max(part.factor_cost for part in self._parts)
        self.frequency_scale = max(part.frequency_scale for part in self._parts)

    def factor(self, shift: complex) -> Factor:
        return _BlockFactor(self._blocks, [part.factor(shift) for part in self._parts])

    def prefetch(self, shift: complex) -> None:
        for part in self._parts:
            part.prefetch(shift)

    def release(self) -> None:
        for part in self._parts:
            part.release()

    def bordered(self, U: Array, V: Array) -> Pencil:
        return SparsePencil(*bordered_matrices(self._A, self._E, U, V), self.policy, self.work)


class _BlockFactor(Factor):
    def __init__(self, blocks: Sequence[Block], factors: Sequence[Factor]) -> None:
        self._parts = list(zip(blocks, factors, _ranges(blocks), strict=True))

    def solve(self, R: Array, trans: bool = False) -> Array:
        solutions = []
        for block, factor, own in self._parts:
            block = block.T if trans else block
            X = factor.solve(R[own] / block.rows[:, None], block.transposed)
            solutions.append(X / block.columns[:, None])
        return np.vstack(solutions)
