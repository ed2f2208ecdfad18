"""Choose the steps that turn a system into a `Realization`."""

from dataclasses import replace

import numpy as np

from lsmor.errors import ConvergenceError, SingularError, UnstableError, warn
from lsmor.linalg.matrices import dense
from lsmor.pencils.factory import make_pencil
from lsmor.policy import AUTO, DENSE, Policy
from lsmor.realization import descriptor
from lsmor.realization.compliance import realize_rigid, taken_as_rigid
from lsmor.realization.higher_index import realize_deflated
from lsmor.realization.index_one import realize_index_one
from lsmor.realization.many_ports import NarrowSideModel, is_wide
from lsmor.realization.record import Realization as Realization
from lsmor.realization.record import static_gain
from lsmor.realization.scaling import scaled, suits_dense_solver
from lsmor.realization.ties import warn_of_ties
from lsmor.realization.time_scales import separate
from lsmor.solvers.work import Work
from lsmor.systems.operators import Opaque
from lsmor.systems.system import System


def realize(
    system: System,
    policy: Policy = AUTO,
    work: Work | None = None,
    *,
    scale: bool = True,
    deflate: bool = True,
    improper: bool = False,
    keep_layer: bool = False,
) -> Realization:
    """Prepare a system for the algorithms.

    Without ``deflate``, the states of the pencil are the differential states of the system, in
    their order. So if systems built from ``Realization.system`` are connected and realised with
    ``scale=False``, the states of the whole are those of the parts' pencils, one after the other.
    With ``deflate`` and ``scale``, constraints are resolved too. ``keep_layer`` is as in
    `separate`.

    Raises `HigherIndexError` if the algebraic states cannot be eliminated, and if there is a
    polynomial part unless the caller says, by ``improper``, that it deals with one.
    """
    if isinstance(system, Opaque):
        return Realization.plain(system, policy)
    warn_of_ties(system)
    if not scale:
        return realize_index_one(system, policy, work, scale=False)
    return _separated(
        system, policy, work, deflate=deflate, improper=improper, keep_layer=keep_layer
    )


def realize_for_gramians(system: System, policy: Policy, *, improper: bool = False) -> Realization:
    """As `realize`, but a model is not scaled if the dense solver's own equilibration is enough."""
    if isinstance(system, Opaque):
        return Realization.plain(system, policy)
    warn_of_ties(system)
    scale = not suits_dense_solver(system, policy)
    model = _separated(system, policy, scale=scale, improper=improper, at_ports=True)
    if model.below < np.inf and not improper:  # with `improper`, the caller reports it
        warn(taken_as_rigid(model))
    return model


def realize_if_regular(
    system: System, policy: Policy, *, improper: bool = False, keep_layer: bool = False
) -> tuple[Realization, bool]:
    """The realisation with an invertible E and True, or, failing that, the model as it is."""
    try:
        return realize(system, policy, improper=improper, keep_layer=keep_layer), True
    except SingularError:
        return Realization.plain(scaled(system, policy).system, policy), False


def _separated(
    system: System,
    policy: Policy,
    work: Work | None = None,
    *,
    improper: bool,
    scale: bool = True,
    deflate: bool = True,
    keep_layer: bool = False,
    at_ports: bool = False,
) -> Realization:
    """Very fast states are condensed first, and what the ports see of them stands apart.

    ``at_ports`` is as in `realize_rigid`.
    """
    if (parts := separate(system, policy, keep_layer)) is not None:
        system, scale = parts.system, True
    work = work or Work()
    deflated = None
    if deflate:
        deflated = realize_rigid(system, policy, work, at_ports)
        deflated = deflated or realize_deflated(system, policy, work)
    model = deflated or realize_index_one(system, policy, work, scale)
    if model.polynomial and not improper:
        descriptor.refuse_growth(len(model.polynomial), system.discrete)
    if parts is None:
        return model
    layer = parts.layer.order if parts.layer and not deflated else 0
    return replace(
        model,
        error=model.error + parts.error,
        liftings=(*model.liftings, parts.lift),
        layer=layer if model.pencil.n > layer else 0,
        omitted_h2=parts.omitted_h2,
    )


def compressed(model: Realization, *, must_be_stable: bool = False) -> Realization:
    """A small realisation if this one is large, stable and very wide on one side; else itself.

    With ``must_be_stable``, an unstable pole that is met on the way raises `UnstableError`.
    """
    narrow, wide = sorted(model.D.shape)
    if model.layer or model.pencil.prefers_dense or not is_wide(wide, narrow):
        return model
    if not abs(model.B).sum() or not abs(model.C).sum():
        gain = static_gain(model.system, model.D, model.pencil.n, model.pencil.work, model.liftings)
        return replace(gain, error=model.error, polynomial=model.polynomial)
    try:
        expansion = NarrowSideModel(model.pencil, model.B, model.C, model.system.dt)
    except UnstableError:
        if must_be_stable:
            raise
        return model
    except ConvergenceError:
        if not model.pencil.allows_dense:
            raise
        return model
    small = expansion.system
    if small.order >= model.pencil.n and model.pencil.allows_dense:
        return model
    return replace(
        model,
        pencil=make_pencil(small.A, small.E, DENSE, model.pencil.work),
        B=small.B,
        C=small.C,
        error=model.error + expansion.error,
        liftings=(expansion.lift, *model.liftings),
    )


def standard_form(system: System) -> System:
    """The same transfer function with dense matrices and no E. For small systems only."""
    if system.E is None or not system.order:
        return system.replace(A=dense(system.A), B=dense(system.B), C=dense(system.C), E=None)
    model = realize(system)
    if not abs(system.E).sum():
        return System.from_gain(model.D, system.dt)
    return model.without_mass()
