"""Pencils in which one field only follows another, as displacements follow temperatures.

They are block triangular in some order, so each field is factored alone. A field keeps its own
symmetry, and one without dynamics is factored once, in real arithmetic, for all shifts.
"""

import threading
from collections.abc import Callable
from graphlib import TopologicalSorter

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, Matrix
from lsmor.solvers.backend import Backend, Breakdown, Decomposition
from lsmor.solvers.checked import CheckedFactor, SolverChain
from lsmor.solvers.factor import Factor, ScaledFactor
from lsmor.solvers.pattern import JointPattern, Weights
from lsmor.solvers.work import Work

# The backends for a field, which may be static, and the cost of a factorisation in solves.
Chooser = Callable[[JointPattern, Work, bool], tuple[list[Backend], float]]

# A field is given weights and no shift. This one appears only in errors that become a `Breakdown`.
_ANY_SHIFT = 1.0


def fields_in_turn(pattern: JointPattern) -> list[Array] | None:
    """The unknowns of two or more fields, each of which depends on earlier ones only."""
    if pattern.n < gates.ONE_WAY_ORDER:
        return None
    links = pattern.matrix(np.ones(pattern.entries, np.int8))
    count, piece = connected_components(links, connection="strong")
    # Equations that are not paired with their own unknowns, as in a grid, fall into small pieces.
    if not 1 < count <= gates.MOST_ONE_WAY_PIECES:
        return None
    members = sp.csr_array((np.ones(pattern.n), (np.arange(pattern.n), piece)))
    needs = (members.T @ links @ members).toarray() * (1 - np.eye(count))
    depth = np.zeros(count, int)
    earlier: dict[int, list[int]] = {k: np.flatnonzero(row).tolist() for k, row in enumerate(needs)}
    for k in TopologicalSorter(earlier).static_order():
        depth[k] = depth[needs[k] > 0].max(initial=-1) + 1
    fields = [np.flatnonzero(depth[piece] == level) for level in range(depth.max() + 1)]
    sizes = np.sort([len(rows) for rows in fields])
    return fields if sizes[:-1].sum() >= gates.LEAST_ONE_WAY_SHARE * pattern.n else None


class OneWay(Backend):
    """``fields`` are the `fields_in_turn`, and ``cost`` is that of a factorisation in solves."""

    name = "field by field"

    def __init__(self, pattern: JointPattern, fields: list[Array], choose: Chooser) -> None:
        super().__init__(pattern)
        self.fields = [_Field(pattern, rows, choose) for rows in fields]
        self.cost = max(field.cost for field in self.fields)

    def factor(self, weights: Weights) -> Decomposition:
        try:
            return _Substitution(self.fields, weights)
        except SingularError as error:
            raise Breakdown(str(error)) from error


class _Field:
    """A diagonal block, and the `coupling` of its rows to all unknowns of the other fields."""

    def __init__(self, pattern: JointPattern, rows: Array, choose: Chooser) -> None:
        terms = [pattern.matrix(term)[rows] for term in pattern.terms]
        outside = np.ones(pattern.n)
        outside[rows] = 0
        self.rows = rows
        self._couplings = [term @ sp.diags_array(outside) for term in terms]
        own, work = JointPattern.of(*(term[:, rows] for term in terms)), Work()
        self._acting = [k for k, term in enumerate(own.terms) if term.any()]
        self.static = len(self._acting) == 1
        backends, self.cost = choose(own, work, self.static)
        self._chain = SolverChain(own, backends, work)
        self._kept: CheckedFactor | None = None
        self._lock = threading.Lock()

    def coupling(self, weights: Weights) -> Matrix:
        return sum(weight * term for weight, term in zip(weights, self._couplings, strict=True))

    def factor(self, weights: Weights) -> tuple[Factor, int]:
        """The factors, and the bytes that they take anew."""
        if not self.static:
            factor = CheckedFactor(self._chain, _ANY_SHIFT, weights)
            return factor, factor.nbytes
        (term,) = self._acting
        if not weights[term]:
            raise Breakdown("the equations of a field vanish")
        with self._lock:
            alone = np.eye(len(weights))[term].tolist()
            self._kept = self._kept or CheckedFactor(self._chain, _ANY_SHIFT, alone)
        return ScaledFactor(self._kept, weights[term]), 0


class _Substitution(Decomposition):
    def __init__(self, fields: list[_Field], weights: Weights) -> None:
        self._fields = fields
        self._factors, sizes = zip(*(field.factor(weights) for field in fields), strict=True)
        self._couplings = [field.coupling(weights) for field in fields]
        self.nbytes = sum(sizes) + sum(coupling.data.nbytes for coupling in self._couplings)

    def solve(self, R: Array, trans: bool) -> Array:
        X = np.zeros_like(R)
        remaining = R.copy() if trans else R
        steps = list(zip(self._fields, self._factors, self._couplings, strict=True))
        for field, factor, coupling in reversed(steps) if trans else steps:
            load = remaining[field.rows] if trans else R[field.rows] - coupling @ X
            if not load.any():
                continue
            try:
                X[field.rows] = factor.solve(load, trans)
            except SingularError as error:
                raise Breakdown(str(error)) from error
            if trans:
                remaining -= coupling.T @ X[field.rows]
        return X
