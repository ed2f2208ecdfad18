"""Realise a model whose algebraic equations, if it has any, give its algebraic states."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg.matrices import Array, SparsePlusLowRank, submatrix
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.index_one import IndexOnePencil, differential_part, is_one_way
from lsmor.policy import Policy
from lsmor.realization import descriptor
from lsmor.realization.deflation import Deflation, Unrecognized
from lsmor.realization.record import Lifting, Realization, static_gain
from lsmor.realization.scaling import scaled
from lsmor.realization.substitution import without_explicit
from lsmor.solvers.work import Work
from lsmor.systems.system import System


def realize_index_one(
    system: System, policy: Policy, work: Work | None, scale: bool
) -> Realization:
    """A model of index one at most."""
    if not system.order:
        return static_gain(system, system.D, 0, work or Work())
    if scale and (leading := _without_followers(system, policy, work)):
        return leading
    given = system
    liftings: tuple[Lifting, ...] = ()
    if scale and (tidy := scaled(system, policy)).system is not system:
        system, liftings = tidy.system, (tidy.lift,)
    model = _differential(system, given, policy, work)
    if model is None:
        moved = descriptor.semi_explicit(system)
        model, liftings = _differential(moved.system, given, policy, work), (moved.lift, *liftings)
    if model is None:
        descriptor.refuse(
            [system, given],
            policy,
            f"its null space hides in a block of more than {gates.LARGEST_MASS_BLOCK} coupled "
            "states, or is uncertain because of rounding",
        )
    return replace(model, liftings=model.liftings + liftings)


def realize_semi_explicit(system: System, policy: Policy, work: Work) -> Realization:
    """A model of index one whose E is singular through zero rows and columns alone, if at all."""
    if not system.order:
        return static_gain(system, system.D, 0, work)
    tidy = scaled(system, policy)
    with Unrecognized.if_singular():
        if model := _differential(tidy.system, system, policy, work):
            return replace(model, liftings=(*model.liftings, tidy.lift))
        # Scaling grades a strongly convective model so steeply that its E may look singular.
        if tidy.system is not system and (model := _differential(system, system, policy, work)):
            return model
    raise Unrecognized


def _without_followers(system: System, policy: Policy, work: Work | None) -> Realization | None:
    """Where a static field is coupled one way, as in thermal expansion, it only changes the ports.

    The other field is then a model by itself, with its own symmetry and its own units.
    """
    A, E = system.A, system.E
    if system.order < gates.ONE_WAY_ORDER or not (sp.issparse(A) and sp.issparse(E)):
        return None
    equations, states = differential_part(E)
    if not 0 < equations.sum() == states.sum() < system.order:
        return None
    if not is_one_way(A, equations, states):
        return None
    whole = system._pencil(policy, work)
    static = IndexOnePencil(A, E, whole)
    if not static.has_index_one():
        return None
    B, C = static.port(system.B), static.port(system.C.T, trans=True).T
    D = system.D + static.feedthrough(system.B, system.C)
    A11, E11 = (submatrix(M, equations, states) for M in (A, E))
    alone = System(A11, B, C, D, E11, system.dt)
    model = realize_index_one(alone, policy, whole.work, scale=True)
    if model.system is alone:
        model = replace(model, system=system, whole=whole)
    return replace(model, liftings=(*model.liftings, _lifting(static)))


def _lifting(pencil: IndexOnePencil) -> Lifting:
    return lambda V, W: (pencil.lift(V), pencil.lift(W, True))


def _differential(
    system: System, given: System, policy: Policy, work: Work | None
) -> Realization | None:
    """Eliminate the zero rows and columns of E. None if E is singular beyond them."""
    n = system.order
    equations, states = (n, n) if system.E is None else map(np.sum, differential_part(system.E))
    if equations != states:
        return None
    if 0 < states < n and (model := _explicit(system, policy, work)):
        return model
    whole = system._pencil(policy, work)
    pencil = None if states == n else IndexOnePencil(system.A, system.E, whole)
    try:
        (pencil or whole).require_invertible_E()
    except SingularError:
        return None
    if pencil is None:
        return Realization(system, whole, system.B, system.C, system.D)
    if not pencil.has_index_one():
        descriptor.refuse(
            [system, given],
            policy,
            "the model has index two or more, in another form than that of an incompressible flow "
            "or a constrained mechanism in continuous time",
        )
    D = system.D + pencil.feedthrough(system.B, system.C)
    if not states:
        return static_gain(system, D, n, pencil.work)
    B, C = pencil.port(system.B), pencil.port(system.C.T, trans=True).T
    return Realization(system, pencil, B, C, D, liftings=(_lifting(pencil),), whole=whole)


def _explicit(system: System, policy: Policy, work: Work | None) -> Realization | None:
    """The Schur complement itself, if it is sparse because each algebraic state stands alone."""
    if isinstance(system.A, SparsePlusLowRank):
        return None
    form = without_explicit(Deflation.of(system))
    if len(form.algebraic[0]):
        return None
    pencil, ports = make_pencil(form.A, form.E, policy, work), form.ports
    pencil.exact_entries = False
    try:
        pencil.require_invertible_E()
    except SingularError:
        return None

    def lift(V: Array, W: Array) -> tuple[Array, Array]:
        return form.lift([V], [W])

    pencil.source = system.A, lift
    return Realization(system, pencil, ports.B[0], ports.Ct[0].T, ports.D[0], liftings=(lift,))
