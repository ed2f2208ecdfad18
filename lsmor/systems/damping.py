"""Damping that is added to a finished structure, which may have a loss factor already."""

from typing import Any

import numpy as np

from lsmor.errors import InputError, warn
from lsmor.linalg.checks import as_positive
from lsmor.linalg.matrices import Matrix
from lsmor.phrases import option
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.names import named_like, names_of
from lsmor.systems.second_order import SecondOrderSystem


def damped(model: Any, rayleigh: Any, loss_factor: Any) -> Any:
    """The structure with each kind of damping that is not None added to its own."""
    if rayleigh is not None:
        model = _with_rayleigh_damping(model, rayleigh)
    return model if loss_factor is None else _with_loss_factor(model, loss_factor)


def _as_harmonic(G: SecondOrderSystem) -> HarmonicSystem:
    Z = {1: G.K} | _present("s", G.damping) | {"s**2": G.M}
    return _like(G, Z, {1: G.Cp} | _present("s", G.Cv))


def _with_loss_factor(model: Any, loss_factor: Any) -> Any:
    """The structure with iη K added to its stiffness."""
    eta = as_positive(loss_factor, "loss_factor", or_zero=True)
    G = _as_structure(model, "loss_factor")
    if not eta:
        return model
    if 1j in G.Z:
        warn(f"The model has a structural damping of its own. {option('loss_factor')} adds to it.")
    Z = {1 + 1j * eta if key == 1 else key: M for key, M in G.Z.items()}
    # An acceleration that was written by Newton's law feels this force too.
    per_force = getattr(model, "_per_force", None)
    return _like(G, Z, dict(G.C) | ({} if per_force is None else {-1j * eta: per_force @ G.Z[1]}))


def _with_rayleigh_damping(model: Any, rayleigh: Any) -> Any:
    """The structure with αM + βK added to its damping, for the real part K of its stiffness."""
    if isinstance(model, HarmonicSystem):
        Z = dict(_as_structure(model, "rayleigh").Z)
        damping = _plus_own(_rayleigh_matrix(rayleigh, Z["s**2"], Z[1]), Z.get("s"))
        return _like(model, Z | {"s": damping}, model.C)
    if not isinstance(model, SecondOrderSystem):
        raise InputError(f"{option('rayleigh')} needs a structure, with a mass and a stiffness.")
    added, per_force = _rayleigh_matrix(rayleigh, model.M, model.K), model._per_force
    Cv = model.Cv if per_force is None else model.Cv - per_force @ added
    damping = _plus_own(added, model.damping if abs(model.damping).sum() else None)
    result = SecondOrderSystem(model.M, damping, model.K, model.Bf, model.Cp, model.D, Cv=Cv)
    vars(result).update(_unknowns=model._unknowns, _per_force=per_force)
    return named_like(result, model)


def _rayleigh_matrix(rayleigh: Any, M: Matrix, K: Matrix) -> Matrix:
    if np.shape(rayleigh) != (2,):
        raise InputError(f"rayleigh must be α and β of αM + βK, not {rayleigh!r:.80}.")
    alpha, beta = (
        as_positive(c, f"Each coefficient of {option('rayleigh')}", or_zero=True) for c in rayleigh
    )
    return alpha * M + beta * K


def _plus_own(added: Matrix, own: Matrix | None) -> Matrix:
    if own is None:
        return added
    warn(f"The model has a damping of its own, to which that of {option('rayleigh')} is added.")
    return added + own


def _as_structure(model: Any, keyword: str) -> HarmonicSystem:
    if isinstance(model, SecondOrderSystem):
        return _as_harmonic(model)
    keys = set(model.Z) if isinstance(model, HarmonicSystem) else set()
    if not {1, "s**2"} <= keys <= {1, 1j, "s", "s**2"}:
        raise InputError(f"{option(keyword)} needs a structure, with one mass and one stiffness.")
    assert isinstance(model, HarmonicSystem)
    return model


def _present(key: str, M: Matrix) -> dict[Any, Matrix]:
    return {key: M} if abs(M).sum() else {}


def _like(G: Any, Z: Any, C: Any) -> HarmonicSystem:
    """The model with this Z and C, and with the loads, the port names and the mesh of G."""
    B = G.Bf if isinstance(G, SecondOrderSystem) else G.B
    model = HarmonicSystem(Z, B, C, G.D, ranges=getattr(G, "ranges", None) or None, **names_of(G))
    vars(model)["_unknowns"] = getattr(G, "_unknowns", None)
    return model
