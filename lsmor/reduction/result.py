"""What a reduction returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from dataclasses import field as attribute
from functools import cached_property, wraps
from html import escape
from inspect import signature
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np

from lsmor.linalg.matrices import Array, Matrix
from lsmor.phrases import with_unit
from lsmor.reduction.runs.reference import Reference
from lsmor.stats import Stats
from lsmor.systems.names import named_like
from lsmor.systems.operators import Opaque, admitted

if TYPE_CHECKING:
    from lsmor.reduction.runs.field_map import FieldMap
    from lsmor.reduction.runs.origin import Origin
    from lsmor.reduction.runs.run import Run
    from lsmor.reduction.runs.starts import Starts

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
    stats: Stats = attribute(default_factory=lambda: Stats())
    error_estimate: float | None = None
    band: tuple[float, float] | None = None
    # The caller's model, and what `Origin` needs beside the attributes above.
    _model: Any = None
    _kept_bases: tuple[Array, Array] | None = None
    _readout: "FieldMap | None" = None
    _reference: Reference | None = None
    _starts: "Starts | None" = None

    def simulate(self, t: Any, u: Any, *, x0: Any = None, at: Any = None) -> "Run":
        """Run the reduced model under a load, with its error in the units of the model.

        Parameters
        ----------
        t
            Increasing times, even or uneven. In discrete time they are consecutive samples.
        u
            The inputs with a row for each time, or one constant row, or a function ``u(t, y)`` of
            the time and the outputs. Inputs are linear between the times.
        x0
            The full model's state at the first time, from the span of ``initial_states``.
        at
            For each parameter by name: a number, a sample for each time, or a function ``f(t, y)``.

        Returns
        -------
        Run
            With ``outputs``, ``error``, ``field(k)``, ``field_error`` and ``save``.

        Warns
        -----
        LsmorWarning
            If ``x0`` lies outside ``initial_states``, or a parameter leaves its range.

        Notes
        -----
        A function is called once for each time and in their order, so it may keep a state, as a
        thermostat does. Its feedback is explicit: choose times that resolve the loop.

        Examples
        --------
        >>> import lsmor
        >>> red = lsmor.reduce(lsmor.gallery.board(8, chips=1, layers=4), rtol=1e-3)
        >>> run = red.simulate(np.arange(600.0), lambda t, y: 5.0 * (y[0] < 2))
        >>> round(float(run.outputs[300:].mean()))
        2
        """
        from lsmor.reduction.runs.run import simulate

        return simulate(self._origin, t, u, x0, at)

    def field(self, s: Any, at: Any = None) -> Array:
        """The full state for each input at one point, with any part that the input sets directly.

        The tolerance holds for it only after ``reduce(..., field=True)``.

        Parameters
        ----------
        s
            The point, such as ``1j * w``, or zero for the steady state in continuous time.
        at
            A dictionary with the values of the parameters, if there are any.

        Returns
        -------
        ndarray
            Complex, with a column for each input. For a structure it holds the displacements.

        Examples
        --------
        >>> import lsmor
        >>> lsmor.reduce(lsmor.gallery.heat_2d(10), rtol=1e-3, field=True).field(0).shape[0]
        100
        """
        return self._origin.field(s, at)

    def initial_state(self, x0: Matrix) -> Array:
        """The state of ``rom`` that stands for a state of the full model.

        Parameters
        ----------
        x0
            One state of the full model. Only E x₀ matters.

        Returns
        -------
        ndarray
            A vector with an entry for each state of ``rom``.

        Warns
        -----
        LsmorWarning
            If ``x0`` lies outside the span of ``initial_states``, so that no bound holds.
        """
        return self._origin.initial_state(x0)

    @cached_property
    def _origin(self) -> "Origin":
        from lsmor.reduction.runs.origin import Bases, Origin

        steady = self._kept_bases is not None and self.method not in ("bt", "passive")
        bases = Bases(*(self._kept_bases or (self.V, self.W)), steady)
        return Origin(self._model, self.rom, bases, self._readout, self._reference, self._starts)

    def __getstate__(self) -> dict[str, Any]:
        """A user's own solver seldom survives pickling, and a result must."""
        state = {name: value for name, value in vars(self).items() if name != "_origin"}
        return state | {"_model": None} if isinstance(admitted(self._model), Opaque) else state

    def _title(self) -> str:
        name = METHOD_NAMES.get(self.method, self.method)
        return f"{name}: {self.full_order:,} states to {self.rom.order:,}"

    def _rows(self) -> list[tuple[str, str]]:
        """The summary as labels and plain text. Subclasses add to it."""
        rom, stats = self.rom, self.stats
        bound = "none"
        where = "" if self.band is None else f"from {with_unit(*self.band)}"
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
        return replace(result, rom=named_like(result.rom, model), _model=model)

    return named
