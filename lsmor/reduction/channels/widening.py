"""A model with its field as further outputs and its initial states as further inputs.

With x = x₀ + z, a start from x₀ is a step on the input A x₀. So the state at the first time is as
accurate as a steady state, which the impulse E x₀ would not make it.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor import gates
from lsmor.linalg.matrices import EPS, Array, Matrix, dense, stack
from lsmor.reduction.runs.field_map import FieldMap, field_size
from lsmor.reduction.runs.members import middle_member
from lsmor.reduction.runs.reference import Reference
from lsmor.reduction.runs.starts import Starts, spanning_states
from lsmor.systems.names import named_like
from lsmor.systems.operators import Opaque
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System, as_system

# A family has only an estimate, so it sees its field through this many random sums for each input.
# They give the gain of an error to within a quarter.
_SKETCH_ROWS = 16


class Widening:
    """``rows`` and ``columns`` are the groups of outputs and inputs that each have one scale."""

    def __init__(self, model: Any, field: bool, per_channel: bool, initial_states: Any) -> None:
        self.model, self._member = model, middle_member(model)
        G, self.is_family = self._member, isinstance(model, ParametricSystem)
        self._starts = None if initial_states is None else spanning_states(G, initial_states)
        parts = self._field_parts() if field else []
        self._field = sp.vstack([sp.csr_array((0, G.order)), *parts], format="csr")
        self._steps = np.zeros((G.order, 0)) if self._starts is None else self._starts[0]
        count = self._steps.shape[1]
        rows = [1] * G.outputs if per_channel else [G.outputs]
        columns = [1] * (G.inputs + count) if per_channel else [G.inputs, count]
        self.rows = _groups(rows + [part.shape[0] for part in parts])
        self.columns = _groups(columns)

    def _field_parts(self) -> list[Matrix]:
        """States count by the root of their lumped mass. Those without any form a second group.

        As outputs, algebraic states would be dense rows. They are left to `completed`.
        """
        G, size = self._member, field_size(self._member)
        if isinstance(G, SecondOrderSystem):
            masses = abs(G.M).sum(axis=1)
        elif isinstance(G, Opaque):
            masses = np.ones(size) if G.E is None else np.abs(G.E @ np.ones(size))
        else:
            masses = np.ones(size) if G.E is None else abs(G.E).sum(axis=0)
        weights = np.sqrt(np.where(masses > 0, masses, 1.0))
        every = sp.diags_array(weights, shape=(size, G.order), format="csr")
        parts = [every[rows] for rows in (masses > 0, masses <= 0) if rows.any()]
        parts = parts if self.is_family or size < G.order or not masses.any() else parts[:1]
        rows = max(gates.WIDE_PORTS, _SKETCH_ROWS * G.inputs, gates.WIDE_RATIO * G.inputs)
        return [_sketched(part, rows) for part in parts] if self.is_family else parts

    def widened(self, rows: Array, columns: Array) -> Any:
        """The model with all channels, which are multiplied by these factors."""
        model, X, F = self.model, self._steps, self._field
        left, right = sp.diags_array(rows, format="csr"), sp.diags_array(columns, format="csr")

        def inputs(B: Matrix, steps: Array) -> Matrix:
            return stack([B, steps], 1) @ right

        def outputs(C: Matrix, field: Matrix) -> Matrix:
            return left @ stack([C, field], 0)

        def feedthrough(D: Matrix) -> Array:
            return np.asarray(
                np.pad(dense(D), ((0, F.shape[0]), (0, X.shape[1]))) * rows[:, None] * columns
            )

        if self.is_family:
            terms = {key: A @ X for key, A in model.A.items() if X.size}
            if model.discrete and X.size:  # the step is on (A − E) x₀
                for key, E in model._mass.items():
                    terms[key] = terms.get(key, 0) - E @ X
            no_B, no_C = 0 * model.B.matrices[0], 0 * model.C.matrices[0]
            B = {k: inputs(model.B.get(k, no_B), terms.get(k, 0 * X)) for k in {**model.B, **terms}}
            C = {k: outputs(model.C.get(k, no_C), F * (k == 1)) for k in {1: None, **model.C}}
            direct = {key: feedthrough(D) for key, D in model.D.items()}
            return model.replace(B=B, C=C, D=direct, input_names=None, output_names=None)
        G, n = self._member, field_size(self._member)
        D, steps = feedthrough(G.D), dense(G.A @ X) if X.size else X
        if G.discrete and X.size:
            steps = steps - (X if G.E is None else G.E @ X)
        if isinstance(G, SecondOrderSystem) and not steps[:n].any():
            Cp, Cv = outputs(G.Cp, F[:, :n]), outputs(G.Cv, F[:, n:])
            return SecondOrderSystem(G.M, G.damping, G.K, inputs(G.Bf, steps[n:]), Cp, D, Cv=Cv)
        ports = {"B": inputs(G.B, steps), "C": outputs(G.C, F), "D": D}
        if isinstance(G, Opaque):
            sizes = {"inputs": len(columns), "outputs": len(rows)}
            return Opaque(vars(G) | ports | sizes | {"input_names": None, "output_names": None})
        return G.replace(**ports, input_names=None, output_names=None)

    def narrowed(self, rom: Any, rows: Array, columns: Array) -> Any:
        """A reduction of the `widened` model, with the user's own channels alone."""
        G = self._member
        left, right = 1 / rows[: G.outputs, None], 1 / columns[: G.inputs]

        def inputs(B: Matrix) -> Array:
            return np.asarray(dense(B)[:, : G.inputs] * right)

        def outputs(C: Matrix) -> Array:
            return np.asarray(left * dense(C[: G.outputs]))

        if self.is_family:
            B = {key: inputs(rom.B[key]) for key in self.model.B}
            C = {key: outputs(rom.C[key]) for key in self.model.C}
            found = rom.replace(B=B, C=C, D=self.model.D)
        elif isinstance(rom, SecondOrderSystem):
            D, Cv = inputs(outputs(rom.D)), outputs(rom.Cv)
            found = SecondOrderSystem(
                rom.M, rom.damping, rom.K, inputs(rom.Bf), outputs(rom.Cp), D, Cv=Cv
            )
        else:
            found = rom.replace(B=inputs(rom.B), C=outputs(rom.C), D=inputs(outputs(rom.D)))
        return named_like(found, self.model)

    def reference(self, found: Reference | None, rows: Array, columns: Array) -> Reference | None:
        """For the user's outputs. A start is a step on its input, to which C x₀ is added."""
        G = self._member
        if found is None or found.model.outputs < G.outputs:
            return None
        left = rows[: G.outputs, None]
        offset = np.pad(dense(G.C @ self._steps), ((0, 0), (G.inputs, 0)))

        def narrowed(model: System) -> System:
            D = model.D[: G.outputs] / left / columns + offset
            return model.replace(B=model.B / columns, C=model.C[: G.outputs] / left, D=D)

        return found.mapped(narrowed)._replace(input_scales=columns, output_scales=left[:, 0])

    def readout(self, rom: Any, rows: Array, columns: Array) -> FieldMap | None:
        """The field, from the further outputs. A family has it in its basis."""
        if self.is_family or not self._field.shape[0]:
            return None
        G, F, rom = self._member, self._field, as_system(rom)
        back = sp.csr_array(
            (1 / (F.data * rows[G.outputs :]), (F.indices, np.arange(F.nnz))),
            (field_size(G), F.nnz),
        )
        direct = rom.D[G.outputs :, : G.inputs] / columns[: G.inputs]
        return FieldMap(dense(back @ rom.C[G.outputs :]), back @ direct if direct.any() else None)

    def starts(
        self, rom: Any, columns: Array, W: Array | None, readout: FieldMap | None
    ) -> Starts | None:
        if self._starts is None:
            return None
        (X, span), G, small = self._starts, self._member, middle_member(rom)
        A, E = dense(small.A), np.eye(small.order) if small.E is None else dense(small.E)
        if readout is None:
            assert W is not None
            return Starts(G.E, span, la.lstsq(E, W.T @ span)[0])
        # The state from which the free response is the step response, less its final value.
        A, steps = A - E * G.discrete, dense(small.B)[:, G.inputs :] / columns[G.inputs :]
        scale = np.abs(A).max(axis=1, keepdims=True) + EPS * np.abs(A).max(initial=1e-300)
        images = la.lstsq(A / scale, steps / scale)[0]
        # No step shows the position of an integrator or a rigid mode, but the field does.
        if (free := la.null_space(A / scale)).size:
            F = readout.states
            images += free @ la.lstsq(F @ free, X[: len(F)] - F @ images)[0]
        return Starts(G.E, span, images)


def _groups(sizes: list[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([0, *filter(None, sizes)]).tolist())]


def _sketched(C: Matrix, rows: int) -> Matrix:
    """Each output is added, with a random sign, to one of these few."""
    count, rng = C.shape[0], np.random.default_rng(0)
    if count <= rows:
        return C
    places = rng.permutation(count) % rows, np.arange(count)
    return sp.csr_array((rng.choice([-1.0, 1.0], count), places)) @ C
