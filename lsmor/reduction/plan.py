"""The one choice of a method, from the traits of the model and the values of the options."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from lsmor.phrases import option, with_unit
from lsmor.reduction.methods import method_function, options_of
from lsmor.reduction.result import METHOD_NAMES
from lsmor.reduction.traits import Traits


@dataclass(frozen=True)
class Plan:
    """A ``method``, the ``reason`` for it as a clause, and the options that it ``changes``.

    The result says so if the method ``replaces`` another that the caller may have expected.
    """

    method: str
    reason: str
    replaces: str = ""
    changes: dict[str, Any] = field(default_factory=dict)
    warning: str = ""
    keeps_passivity: bool = False

    @property
    def notes(self) -> tuple[str, ...]:
        if not self.replaces:
            return ()
        return (f"{METHOD_NAMES[self.method]} replaced {self.replaces}, because {self.reason}.",)

    def adjusted(self, options: dict[str, Any]) -> dict[str, Any]:
        """With the ``changes``. Only balancing takes ``projection``, which alters no response."""
        ignored = "projection" if self.method != "bt" else None
        return {name: value for name, value in options.items() if name != ignored} | self.changes


def choose(traits: Traits, options: dict[str, Any]) -> Plan:
    """The first plan whose method takes all these options. The last one will name any it lacks."""
    for plan in _plans(traits, options.get("band") is not None):
        accepted = options_of(method_function(plan.method, traits.model))
        if plan.adjusted(options).keys() <= set(accepted):
            break
    return plan


def _plans(traits: Traits, banded: bool) -> Iterator[Plan]:
    if traits.is_harmonic:
        yield Plan("sweep", "it keeps any dependence on frequency, on a band")
    elif traits.has_parameters:
        yield Plan("reduced_basis", "the model has parameters")
    elif not traits.has_entries:
        yield Plan("bt", "it gives a bound from products and solves alone")
    elif traits.has_parts and banded:
        yield Plan("krylov", "it keeps the parts of an interconnection, and takes a band")
    elif traits.has_parts:
        yield Plan("bt", "it keeps the parts of an interconnection")
    else:
        if traits.is_structure and banded:
            yield _for_structure(traits)
        ports = (banded or not traits.is_self_adjoint) and traits.has_ports
        if ports:
            yield from _for_circuit(traits, banded)
        yield from _where_balancing_fails(traits, banded)
        if ports:
            reason = "it gives a bound, and the circuit is made passive within that"
            # Band-limited Gramians lose passivity, and a bound at all frequencies serves any band.
            yield Plan("bt", reason, changes={"band": None}, keeps_passivity=True)
        else:
            yield Plan("bt", "it measures the error on the band" if banded else "it gives a bound")


def _for_structure(traits: Traits) -> Plan:
    if not traits.is_symmetric_structure:
        return Plan("second_order", "M or K is not symmetric", "Lanczos")
    if traits.has_negated_field:
        return Plan("second_order", "the equations of one field are negated", "Lanczos")
    if traits.has_multipliers and not traits.is_condensable:
        return Plan("second_order", "K is indefinite, as multipliers make it", "Lanczos")
    return Plan("lanczos", "it bounds the error of a symmetric structure on a band")


def _for_circuit(traits: Traits, banded: bool) -> Iterator[Plan]:
    assert traits.circuit
    if traits.circuit.is_rlc and (not traits.staircase or traits.staircase.x3.size):
        yield Plan("passive", "the circuit has index two", "balanced truncation")
    elif banded and traits.staircase:
        yield Plan("passive", "band-limited Gramians lose passivity", "balanced truncation")


def _where_balancing_fails(traits: Traits, banded: bool) -> Iterator[Plan]:
    if traits.has_higher_index:
        if traits.circuit and (traits.has_ports or traits.circuit.is_rlc):
            yield Plan("passive", "the circuit has index two", "balanced truncation")
        reason = (
            "the algebraic states cannot be eliminated: the model has index two or more, and is no "
            "incompressible flow or constrained mechanism"
        )
        yield Plan("krylov", reason, "balanced truncation")
    elif found := traits.fast_instability:
        reason = (
            f"the model has many fast poles that are not stable, such as {found.pole:.4g}. The "
            "result holds only on its band"
        )
        changes: dict[str, Any] = {"two_sided": True}
        warning = ""
        if not banded:
            changes["band"], end = (0, found.below), with_unit(found.below)
            warning = f"That was taken to end at {end}; give {option('band')} for another."
        yield Plan("krylov", reason, "balanced truncation", changes, warning)
