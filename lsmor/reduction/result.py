"""What a reduction returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from html import escape
from inspect import signature
from typing import Any, ParamSpec, TypeVar

import numpy as np

from lsmor.linalg.matrices import Array
from lsmor.stats import Stats
from lsmor.systems.names import named_like

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", bound="Reduction")

METHOD_NAMES = {
    "bt": "Balanced truncation",
    "spa": "Singular perturbation",
    "hna": "Hankel-norm approximation",
    "bst": "Stochastic truncation",
    "lqg": "LQG balanced truncation",
    "brbt": "Bounded-real truncation",
    "prbt": "Positive-real truncation",
    "passive": "Passive Krylov",
    "irka": "IRKA",
    "krylov": "Rational Krylov",
    "second_order": "Second-order Krylov",
    "lanczos": "Second-order Lanczos",
    "modal": "Modal truncation",
    "craig_bampton": "Craig-Bampton",
    "second_order_bt": "Second-order balanced truncation",
    "routh": "Routh-L2 approximation",
    "reduced_basis": "Reduced basis",
    "sweep": "Harmonic sweep",
    "lmi": "Structured truncation by LMIs",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reduction:
    """A reduced model and what is known about it. Print it for a summary.

    Attributes
    ----------
    rom
        The reduced model: a `System`, or a `SecondOrderSystem`, `Interconnection` or
        `ParametricSystem` if the method keeps that form.
    method
        The method that made it, as `reduce` names it.
    full_order
        The order of the model it came from.
    hsv
        The Hankel singular values that were computed, largest first, or None. For an
        interconnection, a list with one array for each part.
    error_bound
        A bound on the H∞ norm of the error, or None where theory gives none.
    error_estimate
        An estimate of that error, where a method has one and no bound.
    band
        The frequencies on which the bound or the estimate holds, in rad/s, or None for all.
    bound_kind
        Which error that is: "absolute" for G − Gᵣ, "relative", "weighted", "gap" for the gap
        metric, or "horizon" for the gain of G − Gᵣ until a given time.
    prereduction_error
        Where a large model was first projected to a small one, the error of that stage: bounded,
        measured or cautiously estimated. ``error_bound`` includes it.
    stable
        Whether every pole of ``rom`` is stable.
    converged
        Whether every iteration reached its goal and the tolerance, if any, was met.
    V, W
        The bases of the projection, with x ≈ V xᵣ in the states and units of the full model, or
        None if there is none. Wᵀ E V is the E of ``rom``, which is mostly the identity.
    notes
        What else to know about this result, in sentences.
    stats
        Counts and timings, for people and benchmarks.

    Examples
    --------
    >>> import lsmor
    >>> fom = lsmor.gallery.pipeline()
    >>> result = lsmor.reduce(fom, order=8)
    >>> bool(result.hsv[8] <= lsmor.hinf_norm(fom - result.rom) <= result.error_bound)
    True
    """

    rom: Any
    method: str
    full_order: int
    hsv: Any = None
    error_bound: float | None = None
    bound_kind: str = "absolute"
    prereduction_error: float | None = None
    stable: bool
    converged: bool = True
    V: Array | None = None
    W: Array | None = None
    notes: tuple[str, ...] = ()
    stats: Stats = field(default_factory=lambda: Stats())
    error_estimate: float | None = None
    band: tuple[float, float] | None = None

    def _title(self) -> str:
        name = METHOD_NAMES.get(self.method, self.method)
        return f"{name}: {self.full_order:,} states to {self.rom.order:,}"

    def _rows(self) -> list[tuple[str, str]]:
        """The summary as labels and plain text. Subclasses add to it."""
        rom, stats = self.rom, self.stats
        bound = "none"
        where = "" if self.band is None else "from {:.6g} to {:.6g} rad/s".format(*self.band)
        if self.error_bound is not None:
            bound = f"{self.error_bound:.3e} ({self.bound_kind}, {where or 'H-infinity'})"
        rows = [("inputs, outputs", f"{rom.inputs}, {rom.outputs}"), ("error bound", bound)]
        if self.error_estimate is not None:
            where = "until the horizon" if self.bound_kind == "horizon" else where
            rows.append(("error estimate", f"{self.error_estimate:.3e} ({where or 'H-infinity'})"))
        if self.prereduction_error is not None:
            rows.append(("first stage", f"{self.prereduction_error:.3e}"))
        if isinstance(self.hsv, np.ndarray) and len(self.hsv):
            rows.append(("Hankel values", f"{len(self.hsv)} computed, largest {self.hsv[0]:.3e}"))
        rows.append(("stable", "yes" if self.stable else "NO"))
        rows.append(("converged", "yes" if self.converged else "NO"))
        if "seconds" in stats:
            work = f"{stats['seconds']:.2f} s"
            if stats.get("solver", "dense") != "dense":
                counts = (stats["factorizations"], "factorisation"), (stats["solves"], "solve")
                done = " and ".join(f"{n} {noun}{'s' * (n != 1)}" for n, noun in counts)
                work += f", {done} by {stats['solver']}"
            rows.append(("work", work))
        return rows + [("note", note) for note in self.notes]

    def __repr__(self) -> str:
        return "\n".join(
            [self._title(), *(f"  {label:<16} {text}" for label, text in self._rows())]
        )

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in self._rows()
        )
        return f"<table><caption {left}><b>{escape(self._title())}</b></caption>{rows}</table>"


def keeps_port_names(method: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Give the reduced model the port names of the method's first argument."""
    first = next(iter(signature(method).parameters))

    @wraps(method)
    def named(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        result = method(*arguments, **options)
        model = arguments[0] if arguments else options[first]
        return replace(result, rom=named_like(result.rom, model))

    return named
