"""A tolerance for the field of a model whose rows are spread over ranks.

The field cannot become further outputs there. So the first stage bounds its error, and leaves a
small model whose states have the norm of E. That one is reduced with its field as any other.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.errors import ConvergenceError, InputError
from lsmor.linalg.matrices import Array, dense
from lsmor.pencils.spread import what_works
from lsmor.policy import DENSE
from lsmor.progress import Reporter, reporting
from lsmor.realization.realize import Realization
from lsmor.realization.stage import Claim, Stage
from lsmor.reduction.channels.driver import Reducer, reduce_by_channels
from lsmor.reduction.channels.sizes import response_on_band
from lsmor.reduction.dissipative.bound import spectral_norm
from lsmor.reduction.dissipative.spread import projected, require_dissipative
from lsmor.reduction.many_outputs import ManyOutputs
from lsmor.reduction.result import Reduction
from lsmor.reduction.runs.field_map import FieldMap
from lsmor.reduction.runs.reference import Reference
from lsmor.reduction.stages import FIRST_SHARE, restored
from lsmor.reduction.target import Target
from lsmor.reduction.traits import Traits
from lsmor.reduction.verification import Witness
from lsmor.systems.system import System

_OPTIONS = {"tol", "rtol", "projection", "solver", "progress"}
# Norms and gains only size the stage, and need no more digits than solves this rough give.
_ROUGH = 1e-6
# Outputs that vanish in the steady state are first taken to reach this share of what they could.
_LEAST_GAIN = 1e-3
# The peaks of one pass are good enough for the next, unless its error hid them.
_MOST_PASSES = 3
# So many vectors are lifted at a time, beside a basis that takes most of the memory.
_SLAB = 8


def reduce_spread_field(
    traits: Traits, method: str, options: dict[str, Any], reducer: Reducer, per_channel: bool
) -> Reduction:
    """``reducer`` reduces the small model, by "bt" or "spa"."""
    refused = sorted(options.keys() - _OPTIONS)
    if per_channel:
        refused.append("per_channel")
    if method not in ("bt", "spa"):
        refused.append(f"method={method!r}")
    if refused:
        raise InputError(f"A field on several ranks takes no {refused[0]}. {what_works()}")
    target, G = Target(tol=options.get("tol"), rtol=options.get("rtol")), traits.model._spread
    witness, model = Witness(G, traits.given_policy), Realization.plain(G, traits.given_policy)
    require_dissipative(model)
    witness.share(model)
    with reporting(options.get("progress")) as report:
        stage, reference, relative, used = _first_stage(model, target, report)
    witness.see_factored()
    model.pencil.release()
    # The peaks of the small model may be too high by its error.
    left = 1 - used * (1 + relative)
    rest = {name: left * options[name] for name in options.keys() & {"tol", "rtol"}}
    rest |= {name: options[name] for name in options.keys() & {"projection"}}
    small = Traits(stage.model, DENSE)
    found = reduce_by_channels(small, method, rest, reducer, True, False, used * relative)
    assert stage.lift and found._readout
    states, direct = found._readout.states, found._readout.inputs
    readout = FieldMap(
        stage.lift(states, states)[0], None if direct is None else stage.lift(direct, direct)[0]
    )
    result = replace(restored(stage, found), _readout=readout, _reference=reference)
    return witness.checked(result, tolerance=target.tol)


def _first_stage(
    model: Realization, target: Target, report: Reporter
) -> tuple[Stage, Reference, float, float]:
    """The stage, its reference, the relative tolerance, and the share of that which was used."""
    pencil, rows = model.pencil, model.pencil.partition
    energy = pencil.symmetric_part()
    assert energy
    solve = partial(energy.factor(0.0).solve_to, trans=False, rtol=_ROUGH)
    # The sums of the rows' moduli, on the diagonal, give a norm that is at least that of E.
    field = ManyOutputs(sp.diags_array(np.sqrt(model.system.A.E.norms[0])), solve, rows)
    # One residual bounds both errors, and that of the outputs is this many times the field's.
    ratio = np.sqrt(spectral_norm(model.C @ solve(dense(model.C.T)))) / field.norm
    X = pencil.factor(0.0).solve_to(dense(model.B), False, _ROUGH)
    states = np.sqrt(spectral_norm(rows.inner(X, pencil.apply_E(X))))
    outputs = max(spectral_norm(model.C @ X + model.D), _LEAST_GAIN * ratio * states)
    del X
    relative, allowed = _allowed(target, outputs, states, ratio)
    for _ in range(_MOST_PASSES):
        first = projected(model, Target(rtol=allowed / states), report, field)
        small, error = _with_own_outputs(first.model, model), first.model.error
        outputs, states = _peaks(small)
        relative, allowed = _allowed(target, max(outputs, ratio * error), states, ratio)
        if error <= FIRST_SHARE * allowed:
            assert first.reference
            stats = first.stats | pencil.work.summary()
            stage = Stage(small, first.model.lift, Claim(float(ratio * error)), stats=stats)
            return stage, first.reference._replace(error=stage.error), relative, error / allowed
        del first
    raise ConvergenceError(
        "The outputs are too small beside the field for a tolerance that refers to their own peak "
        "gain. Give outputs that the inputs reach, or a looser tolerance."
    )


def _allowed(target: Target, outputs: float, states: float, ratio: float) -> tuple[float, float]:
    """For these peak gains: the relative tolerance, and the error of the field that meets both."""
    tolerance = target.tolerance(outputs) or 0.0
    relative = min(tolerance / outputs if outputs else target.rtol or 1.0, 1.0)
    return relative, float(relative * min(states, outputs / ratio if ratio else np.inf))


def _with_own_outputs(small: Realization, model: Realization) -> System:
    A = small.pencil.dense()[0]
    slabs = np.array_split(np.eye(len(A)), 1 + len(A) // _SLAB, axis=1)
    C = np.hstack([model.C @ small.lift(slab, slab)[0] for slab in slabs])
    return System(A, small.B, C, model.D)


def _peaks(G: System) -> Array:
    """The peak gains of the outputs and of the state."""
    both = G.replace(C=np.vstack([G.C, np.eye(G.order)]), D=np.pad(G.D, ((0, G.order), (0, 0))))
    groups = [slice(0, G.outputs), slice(G.outputs, both.outputs)]
    return response_on_band(both, None, groups, [slice(0, G.inputs)]).peaks[:, 0]
