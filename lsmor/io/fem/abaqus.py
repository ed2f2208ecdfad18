"""The load vectors that Abaqus writes beside its matrices, as in job_LOAD1.mtx."""

import re
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lsmor.io.archive import Stored, Unreadable, from_triplets
from lsmor.io.dofs import LAST_DIRECTION, LAST_NODE, keys_of
from lsmor.io.fem import entries
from lsmor.io.text import Head, numbered, read_text

_KEYWORD = re.compile(r"^[ \t]*\*(?:CLOAD|CFLUX)\b(.*)", re.I | re.M)
_NAME = re.compile(r"LOAD\d+\.mtx(\.gz)?$", re.I)


def recognises_load(head: Head) -> bool:
    first = next((line for _, line in numbered(head.text, "**")), "")
    if _KEYWORD.match(first):
        return not head.path.name.lower().endswith(".inp")
    return bool(_NAME.search(head.path.name) and re.match(r"\s*-?\d+[\s,]+\S", first))


def read_load(path: Path, doubts: list[str]) -> Stored:
    """Lines of node, direction and value, or of row and value. Each load case is a column."""
    text = read_text(path)
    first = next((line for _, line in numbered(text, "*")), "")
    by_rows = len(first.replace(",", " ").split()) == 2
    ranges = [(1, LAST_NODE)] if by_rows else [(-LAST_NODE, LAST_NODE), (0, LAST_DIRECTION)]
    table = entries.indexed(text, ranges, "row" if by_rows else "node, direction", doubts)
    # The options and the data of each block in turn. The text before any keyword is a block too.
    pieces = ["", *_KEYWORD.split(text)]
    counts = [sum(1 for _ in numbered(piece, "*")) for piece in pieces[1::2]]
    is_real = np.repeat(["IMAG" not in options.upper() for options in pieces[::2]], counts)
    if table[~is_real, -1].any():
        raise Unreadable(
            "is a load with an imaginary part, and each input must be real. Export the two parts "
            "as load cases of their own"
        )
    blocks, table = np.repeat(np.arange(len(counts)), counts)[is_real], table[is_real]
    if not len(table):
        raise Unreadable("holds no real load")
    cases = np.unique(blocks, return_inverse=True)[1]
    if by_rows:
        shape = int(table[:, 0].max()), int(cases.max()) + 1
        return Stored(from_triplets(table[:, 1], table[:, 0], cases + 1, shape), form="load")
    keys, rows = np.unique(keys_of(table[:, 0], table[:, 1]), return_inverse=True)
    return Stored(sp.coo_array((table[:, 2], (rows, cases))), keys, form="load")
