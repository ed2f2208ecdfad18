"""What a stiffness and its companions are: M q'' + D q' + K q = B u, or E x' + K x = B u."""

from functools import partial

import numpy as np

from lsmor.io import dofs
from lsmor.io.archive import Unreadable
from lsmor.io.draft import Draft
from lsmor.linalg.checks import as_complex, as_pencil_matrices
from lsmor.linalg.matrices import Array, Matrix
from lsmor.phrases import option

# Abaqus fixes a degree of freedom with 1e36 on the diagonal of K. This leaves room for rounding.
_PENALTY = 0.99e36


def identify(draft: Draft) -> None:
    """Give the role E to what multiplies x', whatever its letter. Only a structure keeps an M."""
    found = draft.found
    has_terms = bool(draft.request.terms)  # then the user has said what each matrix is
    if not has_terms:
        _find_square_B(draft)
    if draft.main == "A":
        return
    if not has_terms:
        _find_damping(draft)
    K = found["K"] = as_complex(found["K"], draft.sources["K"] if has_terms else "K")
    for role in sorted(_interior(draft).keys() - {"K"}):
        names = [draft.sources[each] if has_terms else each for each in ("K", role)]
        found[role] = as_complex(found[role], names[1], partial(_matching, K.real, names[0]))
    if not has_terms and _is_thermal(draft):
        _mass_as_capacity(draft)
        draft.keys = None if draft.keys is None else dofs.as_temperatures(draft.keys)


def idle_rows(draft: Draft) -> Array:
    """Those that are fixed by a penalty, or that no matrix mentions."""
    occupied = np.any([*map(_occupied, _interior(draft).values())], axis=0)
    return np.asarray((draft.found["K"].diagonal().real >= _PENALTY) | ~occupied)


def _interior(draft: Draft) -> dict[str, Matrix]:
    return {role: M for role, M in draft.found.items() if role[0] in "KMEZ"}


def _matching(K: Matrix, first: str, M: Matrix, name: str) -> Matrix:
    return as_pencil_matrices(K, M, (first, name))[1]


def _find_square_B(draft: Draft) -> None:
    """B is also the letter of a damping, and of the second matrix of an eigenvalue problem."""
    is_settled = "E" in draft.found or draft.request.names.keys() & {"B", "E"}
    if draft.request.inputs and draft.is_square("B") and draft.size > 1 and not is_settled:
        draft.move("B", "E")
        draft.doubt(
            f"{draft.sources['E']} is square, and was taken to multiply x'. Pass "
            f"{option('names', {'E': draft.sources['E']})} to confirm."
        )


def _find_damping(draft: Draft) -> None:
    found, sources, names = draft.found, draft.sources, draft.request.names
    square = [role for role in ("ED" if "C" in names else "EDC") if draft.is_square(role)]
    if square[:2] == ["E", "D"] and "M" not in found and "E" not in names:
        raise Unreadable(
            f"has no mass, and both {sources['E']} and {sources['D']} of the size of K. If they "
            f"are mass and damping, as in COMSOL, pass {option('names', {'M': sources['E']})}"
        )
    if "E" in found or not square:
        return
    has_inputs = "B" in found or "B" in names
    if square == ["C"] and "M" in found and has_inputs and not draft.request.outputs:
        if draft.size > 1:
            raise Unreadable(
                f"has no damping, and a square {sources['C']}. If that is the damping, pass "
                f"{option('names', {'E': sources['C']})}. If it gives the outputs, pass "
                f"{option('names', {'C': sources['C']})}"
            )
    elif "E" in names and not has_inputs:
        draft.remove(square[0])
    else:
        draft.move(square[0], "E")


def _is_thermal(draft: Draft) -> bool:
    sources, physics = draft.sources, draft.request.physics
    if not sources.keys() & {"M", "E"}:
        raise Unreadable(
            f"has the stiffness {sources['K']}, but no mass and no capacity of its size. Name one, "
            f"as in {option('names', {'M': '...'})}"
        )
    directions = [] if draft.keys is None else np.unique(dofs.directions_of(draft.keys)).tolist()
    if physics == "thermal" or (not physics and directions == [dofs.TEMPERATURE]):
        return True
    if "M" in sources:
        return False
    if physics or len(directions) > 1:
        raise Unreadable(
            f"has {sources['K']} and {sources['E']}, but no mass. Name it, as in "
            f"{option('names', {'M': '...'})}, or pass {option('physics', 'thermal')} for E x' + K "
            "x = B u"
        )
    draft.doubt(
        f"There is no mass, so the model is thermal: E x' + K x = B u with E = {sources['E']}. "
        f"Pass {option('physics', 'thermal')} to confirm."
    )
    return True


def _mass_as_capacity(draft: Draft) -> None:
    found = draft.found
    if "M" not in found:
        return
    if "E" not in found or not _occupied(found["E"]).any():
        draft.move("M", "E")
    elif _occupied(found["M"]).any():
        raise Unreadable(
            f"has both {draft.sources['M']} and {draft.sources['E']}, and a thermal model has one "
            f"capacity. Ignore the other with {option('names', {'M': None})} or "
            f"{option('names', {'E': None})}"
        )
    else:
        draft.remove("M")


def _occupied(M: Matrix) -> Array:
    magnitudes = abs(M)
    return np.asarray(magnitudes.sum(axis=0) + magnitudes.sum(axis=1) > 0)
