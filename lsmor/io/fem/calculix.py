"""What CalculiX writes for SOLVER=MATRIXSTORAGE: upper triangles, and their rows in a .dof.

A structure has .sti and .mas, and heat transfer has .con and .sph.
"""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from lsmor.io.archive import Stored, Unreadable, damaged, is_whole, mirrored
from lsmor.io.dofs import LAST_DIRECTION, LAST_NODE, TEMPERATURE, keys_of
from lsmor.io.fem import entries
from lsmor.io.numbers import in_columns
from lsmor.io.text import Head, line_number, read_text
from lsmor.linalg.matrices import Array

THERMAL_ENDINGS = ("con", "sph")
_NAME = re.compile(r"(.*)\.(sti|mas|con|sph)(?:\.gz)?", re.I | re.S)
_MODELS = {"sti": ("M", "mas"), "con": ("E", "sph")}


def ending(path: Path) -> str:
    """Such as sti, or nothing for a file that CalculiX does not write."""
    return found[2].lower() if (found := _NAME.fullmatch(path.name)) else ""


def job_of(path: Path) -> str:
    return found[1] if (found := _NAME.fullmatch(path.name)) else ""


def recognises(head: Head) -> bool:
    """Only the name tells these from the rows and columns of Abaqus."""
    if ending(head.path) in THERMAL_ENDINGS:  # which other programs use too
        return entries.recogniser(2)(head)
    return bool(ending(head.path))


def models(names: Collection[str]) -> list[dict[str, str]]:
    """The roles in each job, if one is thermal. Words would mix the files of the two kinds."""
    kinds = {name: ending(Path(name)) for name in names}
    if "con" not in kinds.values():
        return []
    by_case = {name.lower(): name for name in names}
    found = []
    for name in (name for name, kind in kinds.items() if kind in _MODELS):
        role, other = _MODELS[kinds[name]]
        partner = by_case.get(f"{job_of(Path(name))}.{other}".lower())
        found.append({"K": name} | ({role: partner} if partner else {}))
    return found


def read(path: Path, doubts: list[str]) -> Stored:
    M = entries.read_by_rows(path, doubts).matrix
    # Zeros are written too, so the diagonal is full, and its last entry ends the file.
    if len(missing := np.setdiff1d(np.arange(min(M.shape[0], M.nnz + 1)), M.row[M.row == M.col])):
        damaged(f"it has no line for the diagonal entry of row {missing[0] + 1:,}")
    return Stored(M if entries.paired_share(M) == 1 else mirrored(M), calculix_file=path)


def read_dofs(path: Path) -> Array:
    """Lines of node.direction, where 0 is the temperature. Shells and beams repeat theirs."""
    text = read_text(path)
    nodes, directions = in_columns(text.replace(".", " "), 2, "*").reshape(-1, 2).T
    valid = is_whole(nodes, 1, LAST_NODE) & is_whole(directions, 0, LAST_DIRECTION)
    if not valid.all():
        line = line_number(text, int(np.argmin(valid)), "*")
        raise Unreadable(f"has something other than node.direction on line {line}")
    return keys_of(nodes, np.where(directions == 0, TEMPERATURE, directions))
