"""What decides how a model is reduced. Each trait is found when it is first asked for."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import scipy.sparse as sp

from lsmor import gates
from lsmor.analysis.gramians.fast_instability import (
    FastInstability,
    fast_instability,
    may_have_fast_instability,
)
from lsmor.errors import HigherIndexError, SingularError
from lsmor.linalg.matrices import EXPORT_ROUNDING, SparsePlusLowRank, is_symmetric
from lsmor.policy import Policy
from lsmor.realization.circuits.nodal import Circuit, as_circuit, may_have_ports
from lsmor.realization.many_ports import is_wide
from lsmor.realization.realize import Realization, realize_for_gramians
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.operators import Opaque, OperatorSystem, admitted
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.spread import SpreadSystem
from lsmor.systems.system import System, as_system

if TYPE_CHECKING:
    from lsmor.realization.circuits.staircase import Staircase


class Traits:
    """``for_tolerance`` says that the request is a plain tolerance, which decides the `policy`."""

    def __init__(self, model: Any, policy: Policy, for_tolerance: bool = False) -> None:
        self.model, self.given_policy, self._for_tolerance = model, policy, for_tolerance
        self.has_parameters, self.has_parts = hasattr(model, "ranges"), hasattr(model, "subsystems")
        self.is_structure = isinstance(model, SecondOrderSystem)
        self.is_harmonic = isinstance(model, HarmonicSystem)
        self.is_spread = isinstance(model, SpreadSystem)
        self.has_entries = not isinstance(model, OperatorSystem | Opaque | SpreadSystem)

    def of(self, model: Any) -> "Traits":
        """The traits of the same model with other inputs and outputs, for the same request."""
        other = Traits(model, self.given_policy, self._for_tolerance)
        # With further outputs a heat model would look like a circuit, and be made passive.
        if self.has_entries and not self.has_parameters:
            other.is_self_adjoint = self.is_self_adjoint
        return other

    @cached_property
    def system(self) -> System:
        return as_system(admitted(self.model))

    @cached_property
    def policy(self) -> Policy:
        """A tolerance on a model that looks dissipative takes few factorisations and solves."""
        G = self.system
        if not self._for_tolerance or self.is_structure or not self.has_entries or G.discrete:
            return self.given_policy
        if G.order < gates.LARGE_ORDER or isinstance(G.A, SparsePlusLowRank):
            return self.given_policy
        if G.A.diagonal().max() >= 0:
            return self.given_policy
        # With one residual in place of two, a field takes twice the rounds.
        ports = 2 * G.inputs if is_wide(G.outputs, G.inputs) else max(G.D.shape)
        return replace(self.given_policy, planned_solves=gates.VECTORS_PER_PORT * ports)

    @cached_property
    def is_symmetric_structure(self) -> bool:
        return self.is_structure and all(
            is_symmetric(M, 2 * EXPORT_ROUNDING) for M in (self.model.M, self.model.K)
        )

    @cached_property
    def has_multipliers(self) -> bool:
        """Whether a structure has coupled unknowns that store no energy, as multipliers do."""
        from lsmor.analysis.vibration.algebraic import algebraic_rows

        return bool(algebraic_rows(self.model.K, self.model.M).any())

    @cached_property
    def has_negated_field(self) -> bool:
        """Whether one field has a negative mass, as a fluid with a velocity potential has."""
        if self.model.M.diagonal().min(initial=0) >= 0:
            return False
        from lsmor.analysis.vibration.fields import Fields

        return Fields.of(self.model) is not None

    @cached_property
    def is_condensable(self) -> bool:
        """Whether those unknowns leave an ordinary structure when they are eliminated."""
        from lsmor.analysis.vibration.algebraic import Algebraic

        found = Algebraic.of(self.model.K, self.model.M, self.given_policy)
        if found is None or found.obstacle(self.model):
            return False
        # SuperLU shows the inertia only where it needs no pivoting.
        is_large = self.model.degrees_of_freedom > gates.DENSE_LIMIT
        return not (self.given_policy.linear == "superlu" and is_large and found.multipliers.any())

    @cached_property
    def is_self_adjoint(self) -> bool:
        """Balancing such a model, as of heat flow or an RC circuit, is a congruence."""
        G = self.system
        if G.inputs != G.outputs or (sp.csr_array(G.C) != sp.csr_array(G.B.T)).nnz:
            return False
        return is_symmetric(G.A) and (
            G.E is None or (G.E.diagonal().min(initial=0) >= 0 and is_symmetric(G.E))
        )

    @cached_property
    def circuit(self) -> Circuit | None:
        """The nodal form, if the model has one."""
        return as_circuit(self.system)

    @cached_property
    def has_ports(self) -> bool:
        """Whether it is a circuit with ports, and so passive."""
        return may_have_ports(self.system) and bool(self.circuit and self.circuit.ports.any())

    @cached_property
    def staircase(self) -> "Staircase | None":
        """A circuit's staircase form. None for dependent constraints, as in a closed flow."""
        from lsmor.realization.circuits.staircase import Staircase

        try:
            return Staircase(self.circuit) if self.circuit else None
        except SingularError:
            return None

    @cached_property
    def realization(self) -> Realization | None:
        """The model without its algebraic states, or None if they cannot be eliminated."""
        try:
            return realize_for_gramians(self.system, self.policy, improper=True)
        except HigherIndexError:
            return None

    @property
    def found_realization(self) -> Realization | None:
        """The `realization`, if a trait has needed it, so that no method makes it again."""
        return vars(self).get("realization")

    @property
    def has_higher_index(self) -> bool:
        elastic = self.is_symmetric_structure and not self.has_multipliers
        return not elastic and self.system.E is not None and self.realization is None

    @property
    def fast_instability(self) -> FastInstability | None:
        suspect = not self.is_structure and may_have_fast_instability(self.system, self.policy)
        return fast_instability(self.realization) if suspect and self.realization else None
