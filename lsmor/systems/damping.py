"""Damping that is added to a finished structure, which may have a loss factor already."""

from typing import Any

from lsmor.errors import InputError, warn
from lsmor.linalg.checks import as_positive
from lsmor.linalg.matrices import Matrix
from lsmor.phrases import option
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.second_order import (
    SecondOrderSystem,
    rayleigh_coefficients,
    with_rayleigh_damping,
)


def damped(model: Any, rayleigh: Any, loss_factor: Any) -> Any:
    """With each kind of damping that is not None."""
    if rayleigh is not None:
        is_harmonic = isinstance(model, HarmonicSystem)
        model = (_with_viscous_damping if is_harmonic else with_rayleigh_damping)(model, rayleigh)
    return model if loss_factor is None else _with_loss_factor(model, loss_factor)


def _as_harmonic(structure: SecondOrderSystem) -> HarmonicSystem:
    G = structure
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


def _with_viscous_damping(model: Any, rayleigh: Any) -> HarmonicSystem:
    """The structure with s (αM + βK) added, for the real part K of its stiffness."""
    Z, (alpha, beta) = dict(_as_structure(model, "rayleigh").Z), rayleigh_coefficients(rayleigh)
    damping = alpha * Z["s**2"] + beta * Z[1]
    if "s" in Z:
        warn(f"The model has a damping of its own, to which that of {option('rayleigh')} is added.")
        damping = damping + Z["s"]
    return _like(model, Z | {"s": damping}, model.C)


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
    """It keeps the loads, the names of the ports, and the way back to the mesh."""
    B = G.Bf if isinstance(G, SecondOrderSystem) else G.B
    names = {"input_names": G.input_names, "output_names": G.output_names}
    model = HarmonicSystem(Z, B, C, G.D, ranges=getattr(G, "ranges", None) or None, **names)
    vars(model)["_unknowns"] = getattr(G, "_unknowns", None)
    return model
