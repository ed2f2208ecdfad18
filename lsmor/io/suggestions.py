"""The names= to suggest for a file whose variables do not say which matrix they are."""

import re
from contextlib import suppress

import numpy as np

from lsmor.errors import InputError
from lsmor.io.archive import Archive, Unreadable
from lsmor.linalg.matrices import Matrix

# A suggestion is not worth reading every file of a large folder.
_MOST_READ = 30
_STIFFNESS = re.compile(r"(^|[._])k[^.]*$|stif|stf", re.I)


def likely_names(archive: Archive) -> dict[str, str]:
    """Roles for matrices whose sizes fit together. "..." stands where none does."""
    matrices = _real_parts(archive)
    size = max((M.shape[0] for M in matrices.values() if M.shape[0] == M.shape[1]), default=0)
    if size == 1 and any(M.shape != (1, 1) for M in matrices.values()):  # a number among vectors
        size = 0
    squares = {name: M for name, M in matrices.items() if size and M.shape == (size, size)}
    roles = _interior(squares)
    for role, axis in (("B", 0), ("C", 1)):
        free = [name for name in matrices if name not in roles.values()]
        # With as many ports as states, it is more likely another matrix of the interior.
        fitting = [
            n for n in free if matrices[n].shape[axis] == size and (n not in squares or size == 1)
        ]
        if fitting or "A" in roles:
            roles[role] = fitting[0] if fitting else "..."
    return roles


def _real_parts(archive: Archive) -> dict[str, Matrix]:
    found = {}
    for name in list(archive.matrices)[:_MOST_READ]:
        with suppress(Unreadable, InputError):
            M = archive.matrices[name]()
            if M.ndim <= 2 and 0 not in M.shape:
                found[name] = (M if M.ndim == 2 else M.reshape(-1, 1)).real.astype(float)
    return found


def _interior(squares: dict[str, Matrix]) -> dict[str, str]:
    """A mass or a capacity has a positive diagonal. So has a stiffness, but its rows cancel."""
    positive = [n for n, M in squares.items() if M.diagonal().min() >= 0 < M.diagonal().max()]
    positive.sort(key=lambda name: _cancellation(squares[name]))
    others = [name for name in squares if name not in positive]
    stiff = [name for name in squares if _STIFFNESS.search(name)]
    if stiff or (len(positive) > 1 and not others and squares[positive[0]].shape != (1, 1)):
        K = (stiff or positive)[0]
        masses = [name for name in reversed(positive) if name != K]
        named = [name for name in masses if re.search(r"(^|[._])m[^.]*$|mas", name, re.I)]
        return {"K": K, "M": (named or masses or ["..."])[0]}
    roles = {"A": (others or positive or ["..."])[0]}
    has_capacity = others and positive and squares[others[0]].shape != (1, 1)
    return roles | ({"E": positive[-1]} if has_capacity else {})


def _cancellation(M: Matrix) -> float:
    """Near 0 if the entries of each row cancel, and 1 if none do."""
    return float(np.abs(M.sum(axis=1)).sum() / abs(M).sum())
