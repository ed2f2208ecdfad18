"""Realise a model whose algebraic equations do not simply give its algebraic states."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.linalg.matrices import Array, Matrix, dense, split_low_rank, stack
from lsmor.pencils.index_one import differential_part
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.updated import UpdatedPencil
from lsmor.policy import Policy
from lsmor.realization import descriptor
from lsmor.realization.constraints import has_constraints, unconstrained
from lsmor.realization.coupling import CouplingGraph
from lsmor.realization.deflation import Deflation, Unrecognized, selection
from lsmor.realization.index_one import realize_semi_explicit
from lsmor.realization.polynomial import PolynomialPorts
from lsmor.realization.record import Realization
from lsmor.realization.substitution import relaxed, substituted
from lsmor.solvers.work import Work
from lsmor.systems.system import System


def realize_deflated(system: System, policy: Policy, work: Work) -> Realization | None:
    """A flow, a mechanism, or a model with prescribed states. None for any other."""
    if not _needs_deflation(system):
        return None
    try:
        form, pencil = _deflated(system, policy, work)
        wide = _widened(form, system.dt)
        inner = (
            realize_semi_explicit(wide, policy, work)
            if pencil is None
            else Realization(wide, pencil, wide.B, wide.C, wide.D)
        )
        ports = _narrowed(form.ports, inner.B, inner.C, inner.D).divided(inner.pencil)
        pencil, B, C, D, growth = _closed(inner.pencil, ports, system.D.shape)
    except Unrecognized:
        return None

    def lift(V: Array, W: Array) -> tuple[Array, Array]:
        rates = map(inner.lift, *form.rates(pencil, V, W))
        return form.lift(*zip(*rates, strict=True))

    if len(growth) and system.discrete:
        descriptor.refuse_growth(len(growth), discrete=True)
    return Realization(system, pencil, B, C, D, liftings=(lift,), polynomial=tuple(growth))


def _needs_deflation(system: System) -> bool:
    """Whether the zero rows and columns of E meet in a block of A that cannot be invertible."""
    if system.E is None or not system.order:
        return False
    equations, states = (~mask for mask in differential_part(system.E))
    if equations.sum() != states.sum():
        return True
    if not states.any():
        return False
    block = sp.csr_array(split_low_rank(system.A)[0])[equations][:, states]
    return CouplingGraph.of(block, sp.csr_array(block.shape)) is None


def _deflated(system: System, policy: Policy, work: Work) -> tuple[Deflation, Pencil | None]:
    """The model with an index of one at most, and its pencil if that is not the one of A and E."""
    _, U, V = split_low_rank(system.A)
    given = Deflation.of(system)
    if U[given.algebraic[0]].any() or V[given.algebraic[1]].any():
        raise Unrecognized
    model = substituted(given)
    # Where E couples positions and velocities, to substitute a held position can hide the form.
    for form in [model] if model is given else [model, given]:
        if not system.discrete and has_constraints(form):
            with suppress(Unrecognized):
                return unconstrained(form, policy, work)
    # A small model is better served by the null space of E, which adds no poles.
    if len(model.algebraic[0]) != len(model.algebraic[1]) and model.n > gates.DENSE_ORDER:
        return relaxed(model, system.discrete), None
    if not model.steps or has_constraints(model):
        raise Unrecognized
    return model, None


def _widened(model: Deflation, dt: float) -> System:
    """The system that has ports of its own for each coefficient of B(s) and of C(s)."""
    return System(model.A, stack(model.ports.B, 1), stack(model.ports.Ct, 1).T, E=model.E, dt=dt)


def _narrowed(ports: PolynomialPorts, B: Matrix, C: Matrix, D: Array) -> PolynomialPorts:
    """The ``ports`` again, from those of a realisation of the `_widened` system."""
    _, p, m = ports.D.shape
    rows = [selection(len(D), slice(first, first + p)) for first in range(0, len(D), p)]
    ports = ports.adding(rows, np.hsplit(D, len(ports.B)))
    return replace(
        ports,
        B=[B[:, first : first + m] for first in range(0, B.shape[1], m)],
        Ct=[C[first : first + p].T for first in range(0, C.shape[0], p)],
    )


def _closed(
    pencil: Pencil, ports: PolynomialPorts, shape: tuple[int, ...]
) -> tuple[Pencil, Matrix, Matrix, Array, Array]:
    """The pencil, B, C, D and the polynomial part, once the ports beyond ``shape`` form a loop."""
    p, m = shape
    (B,), (Ct,) = ports.B, ports.Ct
    D, growth = ports.D[0], ports.growth()
    if len(D) == p:
        return pencil, B, Ct.T, D, growth
    if growth[:, p:].any() or growth[:, :, m:].any():
        raise Unrecognized
    # The loop has no feedthrough, for it leads from differential states to their equations.
    U, V, into, out_of = dense(B[:, m:]), dense(Ct[:, p:]), D[p:, :m], D[:p, m:]
    B, C = B[:, :m] + U @ into, Ct[:, :p].T + out_of @ V.T
    return UpdatedPencil(pencil, U, V), B, C, D[:p, :m] + out_of @ into, growth[:, :p, :m]
