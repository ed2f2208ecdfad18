"""Structural damping, the imaginary part of a stiffness: Abaqus's DMPS and Nastran's K4."""

import re

import scipy.sparse as sp

from lsmor.io.archive import Archive, Unreadable
from lsmor.io.contents import Request
from lsmor.io.draft import Draft
from lsmor.io.fem import nastran
from lsmor.io.naming import STRUCTURAL, listed
from lsmor.linalg.checks import as_complex, as_pencil_matrices
from lsmor.linalg.matrices import Matrix
from lsmor.phrases import option

DMPS = re.compile(r"dmps\d*$", re.I)


def find(archive: Archive, sources: dict[str, str], request: Request) -> None:
    """Leave the structural damping of the stiffness in ``sources``, if the model is to have it."""
    if STRUCTURAL in request.names or request.terms or "K" not in sources:
        return
    if request.names.get("E", "") is None:  # no damping of any kind
        sources.pop(STRUCTURAL, None)
        return
    free = [name for name in archive.matrices if name not in sources.values()]
    own = [name for name in free if DMPS.search(name) and _is_of_job(name, sources["K"])]
    if len(own) == 1:
        sources.setdefault(STRUCTURAL, own[0])
    if STRUCTURAL not in sources:
        if "Nastran" in archive.format:
            others = {m.get(STRUCTURAL) for m in archive.models if m["K"] != sources["K"]}
            own += [n for n in free if nastran.STRUCTURAL_NAME.fullmatch(n) and n not in others]
        if own:
            archive.notes.append(
                f"{listed(own)} may be a structural damping, and was not used. To use it, pass "
                f"{option('names', {'K4': own[0]})}, and otherwise {option('names', {'K4': None})}."
            )
    elif request.portless:
        name = sources.pop(STRUCTURAL)
        archive.notes.append(f"{name} is a structural damping, which modes are computed without.")


def _is_of_job(name: str, stiffness: str) -> bool:
    """A folder may hold the files of several jobs and steps of Abaqus."""
    if "stif" not in stiffness.lower():
        return True
    return name.lower().replace("dmps", "stif") == stiffness.lower()


def join(draft: Draft) -> None:
    """Make the structural damping the imaginary part of the stiffness."""
    if (losses := draft.found.pop(STRUCTURAL, None)) is None:
        return
    if draft.main != "K":
        raise Unreadable("holds E x' = A x + B u, and a structural damping K4 needs a stiffness K")
    K = as_complex(draft.found["K"], "K")
    checked: Matrix = as_pencil_matrices(K.real, losses, ("K", STRUCTURAL))[1]
    draft.found["K"] = K + 1j * (sp.csr_array(checked) if sp.issparse(K) else checked)
