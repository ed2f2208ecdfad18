"""Signs that a file means another model than the one that was read."""

import re
from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.io.archive import Unreadable
from lsmor.io.draft import Draft
from lsmor.io.fem.losses import DMPS
from lsmor.phrases import option

# By the main matrix: what E stands for, and the names of variables that may be a missed E.
_MISSED = {"A": ("mass", r"^m[a-z_]?$|mass"), "K": ("damping", r"damp|dmp(?!s)")}


def look_for(draft: Draft) -> None:
    for check in (
        _unused_matrix,
        _structural_damping,
        _damping_as_feedthrough,
        _empty_ports,
        _triangles,
    ):
        check(draft)


def _structural_damping(draft: Draft) -> None:
    if DMPS.search(name := draft.sources.get("E", "")):
        draft.doubt(
            f"{name} is named like a structural damping, which multiplies iq, but was taken to "
            f"multiply q'. If it is one, pass {option('names', {'K4': name})}."
        )


def _unused_matrix(draft: Draft) -> None:
    ignored = {role for role, name in draft.request.names.items() if name is None}
    if "E" in draft.found or ignored & {"E", "M"} or draft.request.terms:
        return
    word, pattern = _MISSED[draft.main]
    for name, decode in draft.archive.matrices.items():
        if name not in draft.sources.values() and re.search(pattern, name.split(".")[-1], re.I):
            with suppress(Unreadable, InputError):
                if decode().shape == (draft.size, draft.size) != (1, 1):
                    draft.doubt(
                        f"{name} was not used. If it is the {word}, pass "
                        f"{option('names', {'E': name})}, and otherwise "
                        f"{option('names', {'E': None})}."
                    )


def _damping_as_feedthrough(draft: Draft) -> None:
    """A first-order model may come with the M, D and K that it was made from."""
    shapes = [draft.stored[role].matrix.shape for role in "MDK" if role in draft.stored]
    are_alike = len(shapes) == 3 and len(set(shapes)) == 1
    if draft.main == "A" and are_alike and "D" not in draft.request.names:
        draft.doubt(
            f"{draft.sources['D']} has the size of the file's M and K, but was taken as the "
            f"feedthrough. If it is their damping, pass {option('names', {'D': None})}."
        )


def _empty_ports(draft: Draft) -> None:
    """An empty column of B or row of C may be a port, and no mismatch of sizes would show its loss.

    Separators that the writing program adds to every table are in the main matrix too.
    """
    usual = draft.stored[draft.main].empty
    for role, axis, part, port in (("B", 1, "column", "an input"), ("C", 0, "row", "an output")):
        if role in draft.found and draft.stored[role].empty[axis] > usual[axis]:
            draft.doubt(
                f"{draft.sources[role]} has an empty {part}, which was left out. If it is {port}, "
                "fill it with zeros, and otherwise remove its separators."
            )


def _triangles(draft: Draft) -> None:
    """An A may well be triangular. But PETSc writes only the upper half of SBAIJ, unmarked."""
    roles = "AEKMZ" if "PETSc" in draft.archive.format else "KMZ"
    for role in sorted(role for role in draft.found if role[0] in roles):
        M = sp.coo_array(draft.found[role])
        above, below = np.any(M.row < M.col), np.any(M.row > M.col)
        if above != below and (above or role[0] in "KMZ"):
            draft.doubt(
                f"{draft.sources[role]} has entries on only one side of its diagonal, and was read "
                "as it stands. If it is one triangle of a symmetric matrix, add the other."
            )
