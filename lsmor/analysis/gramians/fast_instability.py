"""Notice early that a large model is stable where it is used, and unstable far beyond.

Steady-state flow codes export such models: nothing in them damps the waves of one cell's length.
ADI would meet those poles last, and there are too many to set apart.
"""

from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg as la

from lsmor.analysis.stability import arnoldi, slowest_reached
from lsmor.errors import SingularError, UnstableError
from lsmor.linalg.matrices import split_low_rank
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import refine_pole, spectral_radius
from lsmor.pencils.projection import shift_invert
from lsmor.phrases import option
from lsmor.policy import Policy
from lsmor.realization.fast_states import mass_of
from lsmor.realization.realize import Realization
from lsmor.systems.operators import Opaque
from lsmor.systems.system import System

# With more fast unstable poles than this, setting them apart costs more than the reduction.
_MANY = 48
# Arnoldi's process gives about half its values to the unstable poles, if there are that many.
_STEPS = 3 * _MANY
# The band to suggest holds the poles that the inputs reach first, up to this multiple of the least.
_BAND = 20
# As shares of the shift: how accurately the pole is located, and how clearly it must be unstable.
_ACCURACY, _CLEARLY_UNSTABLE = 1e-3, 1e-2


class FastInstability(NamedTuple):
    """One of many unstable poles. The response can be interpolated ``below`` this frequency."""

    pole: complex
    below: float


# The plan and the Gramians both ask, and the answer takes hundreds of solves.
_found: WeakKeyDictionary[Realization, FastInstability | None] = WeakKeyDictionary()


def may_have_fast_instability(system: System, policy: Policy) -> bool:
    """Only a large model in which many states feed their own growth pays for the test."""
    if system.discrete or policy.allows_dense(system.order) or isinstance(system, Opaque):
        return False
    growing = split_low_rank(system.A)[0].diagonal() * mass_of(system).diagonal() > 0
    return bool(_MANY < growing.sum() < system.order / 2)


def fast_instability(model: Realization) -> FastInstability | None:
    pencil = model.pencil
    suspect = pencil.frequency_scale and not pencil.allows_dense
    if model not in _found and suspect and may_have_fast_instability(model.system, pencil.policy):
        _found[model] = None
        with suppress(SingularError):
            pole = _one_of_many(pencil)
            slow = np.zeros(0) if pole is None else slowest_reached(model)
            if pole is not None and slow.size and slow.real.max() < 0:
                _found[model] = FastInstability(pole, float(f"{_BAND * np.abs(slow).min():.1g}"))
    return _found.get(model)


def refuse_fast_instability(model: Realization) -> None:
    if found := fast_instability(model):
        raise UnstableError(
            f"The model is not stable: its slowest poles are, but it appears to have more than "
            f"{_MANY} fast ones that are not, such as {found.pole:.4g}. They are too many to set "
            f"apart. Reduce it on a band below them, such as {option('method', 'krylov')}, "
            f"{option('band', (0, found.below))}.",
            found.pole,
        )


def _one_of_many(pencil: Pencil) -> complex | None:
    """An unstable pole that is faster than any state on its own, if there are many such.

    They show as Ritz values of the Cayley transform outside the unit circle.
    """
    shift = np.sqrt(pencil.frequency_scale * spectral_radius(pencil, 8))
    start = np.random.default_rng(0).standard_normal((pencil.n, 1))
    V, H = arnoldi(shift_invert(pencil, shift), start, _STEPS)
    values, vectors = la.eig(2 * shift * H - np.eye(len(H)))
    # If the space is invariant, the poles are few.
    if len(H) < _STEPS or np.sum(np.abs(values) > 1) <= _MANY:
        return None
    mode = V @ vectors[:, [np.abs(values).argmax()]]
    pole = refine_pole(pencil, mode, False, _ACCURACY * shift)
    if pole is None:
        return None
    fast = abs(pole) > 2 * pencil.frequency_scale
    return pole if fast and pole.real > _CLEARLY_UNSTABLE * shift else None
