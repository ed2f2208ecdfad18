"""The residual factors of low-rank ADI, and one step on them.

The residual stays factored as W Wᵀ and a conjugate pair of shifts costs one complex solve.
"""

from dataclasses import dataclass

import numpy as np

from lsmor.equations.ritz import RitzPairs
from lsmor.linalg import kernels
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import UNDERFLOW, Array
from lsmor.linalg.tall import joined_blocks
from lsmor.linalg.threads import thread_map
from lsmor.pencils.pencil import Pencil
from lsmor.solvers.factor import Factor

# A projection has at most this many entries, within these limits on its columns. Its cost grows
# as their square, and half of the widest gives a long model nearly as good shifts.
_PROJECTION_ENTRIES, _PROJECTION_WIDTHS = 15_000_000, (150, 300)
# The relative residual that an iterative solver must reach in the first step of ADI.
_SOLVE_ERROR = 1e-12
# An inexact solve disturbs the Gramian in proportion to the present residual, and the small Hankel
# values nearly like its root. So the solver may relax by this power of the residual, up to a limit.
_RELAXATION, _ROUGHEST_SOLVE = 0.6, 1e-4


@dataclass
class _Equation:
    """One right-hand side: its columns in a block, its norm, and the factor being built."""

    columns: slice
    norm: float
    factor: Columns
    residual: float = 1.0


class ResidualBlock:
    """Residual factors that take the same solve, side by side and each of norm one at first."""

    def __init__(self, sides: list[tuple[Array, Columns]], trans: bool) -> None:
        self.trans = trans
        self.equations: list[_Equation] = []
        start = 0
        for F, factor in sides:
            self.equations.append(_Equation(slice(start, start + F.shape[1]), _norm(F), factor))
            start += F.shape[1]
        parts = [F / eq.norm for (F, _), eq in zip(sides, self.equations, strict=True)]
        self.W = np.ascontiguousarray(np.hstack(parts))

    @property
    def residual(self) -> float:
        return max(equation.residual for equation in self.equations)

    def solve(self, factor: Factor) -> Array:
        residual = min(max(self.residual, UNDERFLOW), 1)
        rtol = min(_SOLVE_ERROR / residual**_RELAXATION, _ROUGHEST_SOLVE)
        return factor.solve_to(self.W, self.trans, rtol)

    def solve_twice(self, factors: list[Factor], shifts: list[complex]) -> list[Array]:
        """The solutions for two steps with rising real shifts, at once by partial fractions."""
        s, t = (shift.real for shift in shifts)
        first, second = thread_map(self.solve, factors)
        kernels.combine((t + s) / (t - s), second, -2 * s / (t - s), first)
        return [first, second]

    def step(self, pencil: Pencil, V: Array, shift: complex) -> None:
        """Take the step for which V = (shift · E − A)⁻¹ W."""
        if shift.imag:
            ratio, gain = shift.real / shift.imag, 4 * shift.real
            V, imaginary = V.real + ratio * V.imag, V.imag
            new = [(V, np.sqrt(gain)), (imaginary, np.sqrt(gain * (1 + ratio**2)))]
        else:
            gain = 2 * shift.real
            new = [(V, np.sqrt(gain))]
        gram = pencil.update_residual(self.W, -gain, V, self.trans)
        for equation in self.equations:
            own = equation.columns
            finite = np.isfinite(gram[own, own]).all()
            equation.residual = float(np.linalg.eigvalsh(gram[own, own])[-1]) if finite else np.inf
            for block, weight in new:
                equation.factor.append(block[:, own], weight * equation.norm)

    def projection(self, pencil: Pencil, steps: int) -> RitzPairs:
        """The pencil on the residual and the columns of about the last ``steps`` steps."""
        widest = int(np.clip(_PROJECTION_ENTRIES // pencil.n, *_PROJECTION_WIDTHS))
        room = widest // len(self.equations)
        parts = [self.W]
        for equation in self.equations:
            width = min(steps * (equation.columns.stop - equation.columns.start), room)
            parts += equation.factor.latest(width)
        return RitzPairs(pencil, joined_blocks(parts), self.W, self.trans)


def _norm(F: Array) -> float:
    """The 2-norm, from a Gram matrix that cannot overflow."""
    size = np.abs(F).max()
    return float(size * np.sqrt(np.linalg.eigvalsh((F / size).T @ (F / size))[-1]))
