"""Natural frequencies and mode shapes."""

import time
from dataclasses import dataclass

import numpy as np

from lsmor.analysis.vibration.checks import as_finite_band, as_structure
from lsmor.analysis.vibration.pair import Pair
from lsmor.analysis.vibration.search import lowest_modes, modes_in, no_modes
from lsmor.errors import InputError
from lsmor.linalg.checks import as_count
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import serial_blas
from lsmor.phrases import band_option
from lsmor.policy import Policy, SolverOption
from lsmor.stats import Stats
from lsmor.systems.second_order import SecondOrderSystem


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """Undamped modes of a structure, as `modes` returns them. `save` puts them on a mesh.

    Attributes
    ----------
    frequencies
        In rad/s, rising. A rigid mode has zero. Where K was printed with few digits it has
        what those leave, and an imaginary frequency is given as a negative one.
    shapes
        One column for each mode, with shapesᵀ M shapes = I.
    below
        How many modes lie below the band.
    stats
        Counts and timings, for people and benchmarks.
    """

    frequencies: Array
    shapes: Array
    below: int
    stats: Stats
    # The structure, whose labels take the shapes back to its mesh.
    _model: SecondOrderSystem | None = None

    def __len__(self) -> int:
        return len(self.frequencies)

    def __repr__(self) -> str:
        lowest, highest = self.frequencies[[0, -1]]
        return f"Modes({len(self)} from {lowest:.6g} to {highest:.6g} rad/s, {self.below} below)"


def modes(
    structure: SecondOrderSystem,
    count: int | None = None,
    *,
    band: tuple[float, float] | None = None,
    solver: SolverOption = "auto",
) -> Modes:
    """Solve K φ = ω² M φ, and prove by the inertia of K − ω² M that no mode is missed.

    Parameters
    ----------
    structure
        With symmetric, positive semidefinite M and K. Its damping and its ports play no part.
        K may also have electric potentials and Lagrange multipliers.
    count
        Find this many modes, the lowest first.
    band
        Or find all from ``low`` to ``high`` in rad/s, the ends included.
    solver
        "auto", "rslab", "superlu" or "dense".

    Returns
    -------
    Modes

    Raises
    ------
    InputError
        If M or K is unsymmetric or indefinite, if the band holds no mode or the structure fewer
        than ``count``, or if the modes would not fit in memory.

    References
    ----------
    Grimes, Lewis and Simon, "A shifted block Lanczos algorithm for solving sparse symmetric
    generalized eigenproblems".

    Examples
    --------
    >>> K = [[2.0, -2.0], [-2.0, 2.0]]
    >>> dumbbell = SecondOrderSystem(np.eye(2), None, K, B=[1, 0], C=[0, 1])
    >>> modes(dumbbell, band=(0, 10)).frequencies
    array([0., 2.])
    """
    started = time.perf_counter()
    structure = as_structure(structure, "Finding modes")
    if (count is None) == (band is None):
        raise InputError(f"Give either count, for the lowest modes, or {band_option()}.")
    with serial_blas():
        if count is None:
            within = as_finite_band(band)
            pair = Pair(structure.K, structure.M, Policy.of(solver))
            found = modes_in(pair, within)
            if not found.squares.size:
                raise no_modes(within, found.below)
        else:
            count = as_count(count, "count", least=1)
            pair = Pair(structure.K, structure.M, Policy.of(solver))
            found = lowest_modes(pair, min(count, pair.n))
            if len(found.squares) < count:
                raise InputError(
                    f"The structure has {len(found.squares)} modes, not {count}. An unknown that "
                    "has no mass or is held by a penalty adds none."
                )
    frequencies = np.sign(found.squares) * np.sqrt(np.abs(found.squares))
    stats = pair.work.summary() | Stats(seconds=time.perf_counter() - started)
    return Modes(frequencies, found.shapes, found.below, stats, structure)
