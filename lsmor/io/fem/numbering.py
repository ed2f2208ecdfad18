"""Bring the matrices of one model to the same rows."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from lsmor.io.archive import Stored, Unreadable, mirrored
from lsmor.io.dofs import label, positions
from lsmor.io.draft import Draft
from lsmor.io.fem import entries
from lsmor.linalg.matrices import Array, Matrix

_PORT_ROLES = ("B", "C", "Cv", "D")
_NOT_SQUARE = ("sized", "load")


def align(draft: Draft) -> None:
    """Complete and renumber the matrices, and find the keys of their rows."""
    main, sources, notes = draft.main, draft.sources, draft.archive.notes
    for role in sorted(draft.found, key=lambda role: role != main):
        fits = _fits(draft.stored, role, main)
        draft.stored[role] = _reread(draft.stored[role], fits, sources[role], notes)
    stored = {role: draft.stored[role] for role in draft.found}
    keys = draft.keys = _common_keys(stored, sources, main)
    own_keys = stored[main].keys
    if keys is not None and own_keys is not None and len(own_keys) < len(keys):
        draft.doubt(
            f"{sources[main]} has no entry at {label(np.setdiff1d(keys, own_keys)[0])}, where "
            "another matrix has one. It may have been cut short."
        )
    lists = [own for own in stored.values() if own.form == stored[main].form == "entries"]
    size = max(own.matrix.shape[0] for own in (stored[main], *lists))
    for role, own in stored.items():
        name = sources[role]
        M = _completed(own.matrix, main, name, notes) if own.form == "entries" else own.matrix
        if own.form == "entries" and own.keys is None and M.shape[0] < size:
            # Dampers are few, but a stiffness or a mass that ends early may have been cut.
            if role in (main, "M"):
                notes.append(
                    f"{name} ends at row {M.shape[0]:,} of {size:,}. The rest was taken as zero."
                )
            M = _padded(M, (size, size))
        draft.found[role] = on_rows(own._replace(matrix=M), keys, size, name)


def on_rows(stored: Stored, keys: Array | None, size: int, name: str) -> Matrix:
    """The matrix with its rows, and its columns if it is square, in the order of ``keys``."""
    if stored.form == "load" and stored.keys is None:
        length, cases = stored.matrix.shape
        return _padded(stored.matrix, (max(size, length), cases))
    if stored.form == "load" and keys is None:
        raise Unreadable(f"has {name} at nodes, but does not say which row is at which node")
    if keys is None or stored.keys is None or np.array_equal(keys, stored.keys):
        return stored.matrix
    rows, known = positions(keys, stored.keys)
    if not known.all():
        stranger = label(stored.keys[~known][0])
        raise Unreadable(f"has {name} at {stranger}, which has no stiffness and no mass")
    M = sp.coo_array(stored.matrix)
    if stored.form in _NOT_SQUARE:
        return sp.coo_array((M.data, (rows[M.row], M.col)), shape=(len(keys), M.shape[1]))
    return sp.coo_array((M.data, (rows[M.row], rows[M.col])), shape=(len(keys),) * 2)


def _fits(stored: Mapping[str, Stored], role: str, main: str) -> bool:
    """Whether a table of three columns can be the full matrix."""
    rows, size = stored[role].matrix.shape[0], stored[main].matrix.shape[0]
    if role == "B":
        return bool(rows == size or (rows, size) == (1, 3))
    if role in ("C", "Cv"):
        return bool(size == 3)
    return stored[main].form != "entries" and (role == "D" or rows == 3)


def _reread(stored: Stored, fits: bool, name: str, notes: list[str]) -> Stored:
    """A table of row, column and value is a list of entries, unless it fits as it is."""
    table = stored.matrix
    if stored.form != "table" or not entries.resembles(table):
        return stored
    if not fits:
        if entries.starts_with_size(table):
            raise Unreadable(f"has a {name} that looks like Matrix Market without its first line")
        return Stored(entries.square(table, lambda k: f"entry {k + 1} of {name}"), form="entries")
    if len(np.unique(table[:, :2], axis=0)) == len(table) > 1:
        notes.append(
            f"{name} was read as the full matrix, but may be a list of row, column and value. "
            "Write it as Matrix Market, which says which it is."
        )
    return stored


def _completed(M: Matrix, main: str, name: str, notes: list[str]) -> Matrix:
    """Exports of a stiffness and its companions hold one triangle or both, and do not say which."""
    paired = entries.paired_share(M)
    if main == "A":
        if not paired:
            notes.append(
                f"{name} lists no entry together with its mirror image, and was read as it stands. "
                "If it is one triangle of a symmetric matrix, write it as Matrix Market."
            )
        return M
    if M.shape[0] - 1 not in M.row[M.row == M.col]:
        notes.append(f"{name} lacks the last entry of its diagonal, and may have been cut short.")
    # Even where its values are not symmetric, the pattern of an assembled matrix nearly is.
    if 0 < paired < 0.5:
        raise Unreadable(
            f"has a {name} that lists only a few entries together with their mirror image, so it "
            "is neither one triangle nor the whole matrix. Export it again"
        )
    return M if paired else mirrored(M)


def _common_keys(
    stored: Mapping[str, Stored], sources: Mapping[str, str], main: str
) -> Array | None:
    """A mass may mention fewer degrees of freedom than the stiffness, or others."""
    known = [
        own.keys for own in stored.values() if own.form not in _NOT_SQUARE and own.keys is not None
    ]
    if all(np.array_equal(keys, known[0]) for keys in known):
        return known[0] if known else None
    for role, own in stored.items():
        repeats = own.keys is not None and len(np.unique(own.keys)) < len(own.keys)
        if repeats or (own.keys is None and role not in _PORT_ROLES):
            raise Unreadable(
                f"has matrices on different nodes, and {sources[role]} does not tell its rows "
                "apart by node. Export them all from the same run"
            )
    # A port that is a row, and a B or a C without nodes, count the rows of the main matrix.
    union, own_keys = np.unique(np.concatenate(known)), stored[main].keys
    return own_keys if own_keys is not None and len(own_keys) == len(union) else union


def _padded(M: Matrix, shape: tuple[int, int]) -> Matrix:
    M = sp.coo_array(M)
    return sp.coo_array((M.data, M.coords), shape=shape)
