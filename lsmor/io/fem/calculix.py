"""What CalculiX writes for SOLVER=MATRIXSTORAGE: upper triangles in .sti and .mas, and a .dof."""

import re
from pathlib import Path

import numpy as np

from lsmor.io.archive import Stored, Unreadable, damaged, is_whole, mirrored
from lsmor.io.dofs import LAST_DIRECTION, LAST_NODE, TEMPERATURE, keys_of
from lsmor.io.fem import entries
from lsmor.io.numbers import in_columns
from lsmor.io.text import Head, line_number, read_text
from lsmor.linalg.matrices import Array


def recognises(head: Head) -> bool:
    """Only the name tells these from the rows and columns of Abaqus."""
    return bool(re.search(r"\.(sti|mas)(\.gz)?$", head.path.name, re.I))


def read(path: Path, doubts: list[str]) -> Stored:
    M = entries.read_by_rows(path, doubts).matrix
    # Zeros are written too, so the diagonal is full, and its last entry ends the file.
    if len(missing := np.setdiff1d(np.arange(min(M.shape[0], M.nnz + 1)), M.row[M.row == M.col])):
        damaged(f"it has no line for the diagonal entry of row {missing[0] + 1:,}")
    return Stored(M if entries.paired_share(M) == 1 else mirrored(M))


def read_dofs(path: Path) -> Array:
    """Lines of node.direction, where 0 is the temperature. Shells and beams repeat theirs."""
    text = read_text(path)
    nodes, directions = in_columns(text.replace(".", " "), 2, "*").reshape(-1, 2).T
    valid = is_whole(nodes, 1, LAST_NODE) & is_whole(directions, 0, LAST_DIRECTION)
    if not valid.all():
        line = line_number(text, int(np.argmin(valid)), "*")
        raise Unreadable(f"has something other than node.direction on line {line}")
    return keys_of(nodes, np.where(directions == 0, TEMPERATURE, directions))
