"""The equations of a model, in the form in which model.c solves them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from lsmor.analysis.stability import slow_poles
from lsmor.errors import InputError
from lsmor.io.coefficients import coefficient_keys
from lsmor.io.explicit import as_starts, explicit, require_small, with_starts, without_starts
from lsmor.linalg.matrices import EPS, Array, dense, equilibrate
from lsmor.systems.affine import Affine, Key
from lsmor.systems.discretization import held_steps
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.system import System, as_system

# The suggested experiment lasts this many of the slowest time constants.
_TIME_CONSTANTS = 5
# A mode counts as having at least this damping ratio, since an undamped one never decays.
_LEAST_DAMPING = 0.01
# A rate below this share of the fastest one is taken for that of an integrator, and sets no time.
_LEAST_RATE = 1e-10
# The least nominal value, as a share of the largest. A state that the inputs hardly reach holds
# rounding errors, which no integrator should follow.
_LEAST_NOMINAL = 1e-6


@dataclass(frozen=True, eq=False)
class Unit:
    """The ``terms`` add up to [A B; C D], or to [R L; Q P] for L w = R z and y = Q z + P w.

    There z is (x, u), and w is x' and then the algebraic states. ``typical`` is x' = A x + B u in
    the middle of the ``ranges``, and ``starts`` has a column for each initial state.
    """

    typical: System
    terms: Mapping[Key, Array]
    starts: Array
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    centre: Mapping[str, float] = field(default_factory=dict)

    @staticmethod
    def of(model: Any, initial_states: Any) -> "Unit":
        if isinstance(model, ParametricSystem):
            return _of_family(model, as_starts(initial_states, model.order))
        system = as_system(model)
        require_small(system.order, "An FMU")
        augmented = with_starts(system, as_starts(initial_states, system.order))
        G, starts = without_starts(explicit(augmented, "An FMU"), system)
        return Unit(G, {1: np.block([[G.A, G.B], [G.C, G.D]])}, starts)

    @property
    def unknowns(self) -> int:
        """The length of w."""
        return int(self.terms[1].shape[1]) - self.typical.order - self.typical.inputs

    @property
    def weights(self) -> list[float]:
        """One initial state is the start. Several only span the starts, so the default is rest."""
        return [float(self.starts.shape[1] == 1)] * int(self.starts.shape[1])

    @cached_property
    def duration(self) -> float:
        """That of the suggested experiment, to one digit."""
        poles = slow_poles(self.typical)
        rates = np.maximum(np.abs(poles.real), _LEAST_DAMPING * np.abs(poles))
        rates = rates[rates > _LEAST_RATE * rates.max(initial=0)]
        return float(f"{_TIME_CONSTANTS / rates.min():.0e}") if rates.size else 1.0

    @cached_property
    def nominals(self) -> list[float]:
        """How far each state moves, for inputs of one and from the initial states.

        Importers scale their absolute tolerance by these, so a value that is too large does harm.
        A growing mode is therefore followed for no more than its own time constant.
        """
        G = self.typical
        if G.discrete or not G.order:
            return [1.0] * G.order
        A, (scale, _) = la.matrix_balance(G.A, permute=False, separate=True)
        B, starts = G.B / scale[:, None], self.starts / scale[:, None]
        growth = la.eigvals(A).real.max()
        last = self.duration if growth * self.duration < 1 else 1 / growth
        driven, free = np.zeros(G.order), np.abs(starts).max(axis=1, initial=0)
        for change, response in held_steps(A, B, last):
            driven = np.maximum(driven, np.abs(response).max(axis=1))
            free = np.maximum(free, np.abs(starts + change @ starts).max(axis=1, initial=0))
        causes = [np.maximum(x, _LEAST_NOMINAL * x.max()) for x in (driven, free) if x.any()]
        sizes = scale * np.min(causes, axis=0) if causes else scale
        return [float(f"{size:.0e}") for size in sizes]


def _of_family(family: ParametricSystem, starts: Array) -> Unit:
    require_small(family.order, "An FMU")
    keys, centre = coefficient_keys(family), family.ranges.centre
    masses = sum(np.abs(dense(M)) for M in family._mass.matrices) + np.zeros((family.order,) * 2)
    moving = masses.any(axis=0)
    n, m = int(moving.sum()), family.inputs

    def joined(A: Array, B: Array, C: Array, D: Array, E: Array) -> Array:
        if family.E is None:
            return np.block([[A, B], [C, D]])
        top = [A[:, moving], B, E[:, moving], -A[:, ~moving]]
        return np.block([top, [C[:, moving], D, np.zeros((len(C), n)), C[:, ~moving]]])

    sums = family.A, family.B, family.C, family.D, family._mass
    terms = {key: joined(*(_term(terms, key) for terms in sums)) for key in keys}
    middle = joined(*(dense(terms.at(centre)) for terms in sums))
    if family.E is not None:
        middle = _eliminated(middle, family.order, n)
    (A, B), (C, D) = (np.hsplit(rows, [n]) for rows in np.vsplit(middle[:, : n + m], [n]))
    names = {"input_names": family.input_names, "output_names": family.output_names}
    typical = System(A, B, C, D, dt=family.dt, **names)
    return Unit(typical, terms, starts[moving], family.ranges, centre)


def _term(terms: Affine, key: Key) -> Array:
    return dense(terms[key]) if key in terms else np.zeros(terms.matrices[0].shape)


def _eliminated(whole: Array, unknowns: int, states: int) -> Array:
    """[A B; C D] from [R L; Q P]."""
    (R, L), (Q, P) = (np.hsplit(rows, [-unknowns]) for rows in np.vsplit(whole, [unknowns]))
    rows, columns = equilibrate(L)
    values = la.svdvals(L := rows[:, None] * L * columns)
    if values[-1] <= unknowns * EPS * values[0]:
        raise InputError(
            "An FMU solves for x' at each value of the parameters, and this family has constraints "
            "or an E that is singular beyond its empty columns. Reduce it first, or save a SPICE "
            "subcircuit or one member, model.at(...)."
        )
    w = columns[:, None] * np.linalg.solve(L, rows[:, None] * R)
    return np.vstack([w[:states], Q + P @ w])
