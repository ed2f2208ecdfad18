"""Models from complex matrices, or from terms whose weights the user gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.io import naming
from lsmor.io.archive import Archive, Unreadable
from lsmor.io.contents import Request
from lsmor.io.draft import Draft
from lsmor.linalg.matrices import Matrix
from lsmor.phrases import option
from lsmor.systems.harmonic import HarmonicSystem


def as_terms(terms: Any) -> dict[Any, str]:
    if terms is None:
        return {}
    if not (
        isinstance(terms, Mapping) and terms and all(isinstance(v, str) for v in terms.values())
    ):
        raise InputError(
            "terms must map the weight of each matrix to its name in the file, as in "
            f"{{'1 + 0.02j': 'K', 's**2': 'M'}}, not {terms!r:.80}."
        )
    return {1 if key == "1" else key: name for key, name in terms.items()}


def term_names(terms: Mapping[Any, str]) -> dict[str, str]:
    """A role for each term. The first stands where a stiffness would, and gives the rows."""
    return {f"Z{k}" if k else "K": name for k, name in enumerate(terms.values())}


def term_sources(archive: Archive, request: Request) -> dict[str, str]:
    """The variables of the terms, and of any ports that the file has."""
    if request.physics or (others := request.names.keys() - {"B", "C", "Cv", "D"}):
        extra = (
            option("physics")
            if request.physics
            else f"{naming.listed(sorted(others))} in {option('names')}"
        )
        raise Unreadable(
            f"is read by {option('terms')}, which says what each matrix is. Leave out {extra}"
        )
    wanted = {role: name for role, name in request.names.items() if name}
    sources = naming.looked_up(archive, term_names(request.terms) | wanted)
    for role, ports in {"B": request.inputs, "C": request.outputs}.items():
        is_free = role not in request.names and role not in sources.values()
        if not ports and is_free and role in archive.matrices:
            sources[role] = role
    if "D" in archive.matrices and "D" not in request.names and "D" not in sources.values():
        archive.notes.append(
            f"D was not used. If it is the feedthrough, pass {option('names', {'D': 'D'})}."
        )
    return sources


def is_harmonic(draft: Draft) -> bool:
    """Whether the model depends on frequency as no real differential equation does."""
    return bool(draft.request.terms) or any(map(_imaginary, draft.found.values()))


def model_of(draft: Draft, dt: float) -> Any:
    """The model in the simplest class that holds it."""
    found, terms = draft.found, draft.request.terms
    if dt:
        raise Unreadable("has complex matrices or weighted terms, which no sampled model can have")
    if terms:
        if draft.stored["K"].calculix_file:
            raise Unreadable(f"is an export of CalculiX, to which {option('terms')} does not apply")
        Z = {key: found[role] for key, role in zip(terms, term_names(terms), strict=True)}
        for key, role in zip(terms, term_names(terms), strict=True):
            draft.sources[f"term {key}"] = draft.sources.pop(role)
    elif draft.main == "A":
        Z = {1: -found["A"], "s": found.get("E", sp.eye_array(draft.size))}
    else:
        K = found["K"]
        Z = {1: K.real, 1j: K.imag} if _imaginary(K) else {1: K}
        Z |= {key: found[role] for key, role in (("s", "E"), ("s**2", "M")) if role in found}
        if {"M", "E"} <= found.keys():
            draft.sources["damping"] = draft.sources.pop("E")
    rates = {1: "C", "s": "Cv", "s**2": "Ca"}
    C = {key: found[role] for key, role in rates.items() if role in found}
    return HarmonicSystem(Z, found["B"], C, found.get("D")).at()


def _imaginary(M: Matrix) -> bool:
    return bool(np.iscomplexobj(M) and abs(M.imag).sum())
