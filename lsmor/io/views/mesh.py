"""A mesh to show results on, and the way from a model's states to it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lsmor.io.fem.deck import Deck
from lsmor.linalg.matrices import Array, Matrix

# Under meshio's name of their type, the indices of the points of each cell.
Cells = list[tuple[str, Array]]


@dataclass(frozen=True)
class Mesh:
    """``points`` have three coordinates. ``numbers`` are their nodes, if the file keeps those."""

    name: str
    points: Array
    cells: Cells
    numbers: Array | None = None
    path: Path | None = None
    deck: Deck | None = None
    # The keywords by which it gives nodes their own axes, and by which it ties them to others.
    axes: tuple[str, ...] = ()
    ties: tuple[str, ...] = ()

    @cached_property
    def incidence(self) -> Matrix:
        """A row for each cell, with ones at its points."""
        blocks = [points for _, points in self.cells]
        widths = np.concatenate([np.full(len(block), block.shape[1]) for block in blocks])
        columns = np.concatenate([block.ravel() for block in blocks])
        starts = np.concatenate([[0], np.cumsum(widths)])
        return sp.csr_array(
            (np.ones(len(columns)), columns, starts), (len(widths), len(self.points))
        )

    @cached_property
    def is_used(self) -> Array:
        """Whether each point belongs to a cell."""
        return np.asarray(self.incidence.sum(axis=0) > 0)


@dataclass(frozen=True)
class Layout:
    """For each quantity, a matrix for each component that takes states to points, or to cells."""

    mesh: Mesh
    quantities: dict[str, list[Matrix]]
    on_cells: bool = False
    # The points of which the states say nothing.
    blank: Array | None = None

    def values(self, states: Array) -> dict[str, Array]:
        """Of a structure's states, the displacements come first."""
        found = {}
        for name, parts in self.quantities.items():
            columns = [part @ states[: part.shape[1]] for part in parts]
            found[name] = np.column_stack(columns) if len(columns) > 1 else columns[0]
            if self.blank is not None:
                found[name][self.blank] = np.nan
        return found
