"""Why a model that was meant to be stable is not: the sign of A, or a forgotten sampling time."""

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.errors import warn
from lsmor.linalg.matrices import Array
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import spectral_radius
from lsmor.phrases import option
from lsmor.realization.invariant_subspaces import excess

# The radius of the unit disc, with room for the rounding of poles on its edge.
_UNIT_RADIUS = 1 + 1e-9
# Up to this many growing modes are usual in a model that is meant to be unstable.
_USUAL_COUNT = 2
# A pole with a smaller real part may be an integrator. In a discrete model that has no unit.
_GROWING = 1e-3
# The power steps that estimate the spectral radius. A result between one and `_TRANSIENT` may be
# transient growth, and is taken again from the larger number.
_POWER_STEPS, _MORE_POWER_STEPS, _TRANSIENT = 60, 1000, 1.5
# The vectors of random signs that estimate a diagonal.
_PROBES = 8


def likely_mistake(pencil: Pencil, discrete: bool) -> str:
    """Advice for a model with too many unstable poles."""
    if discrete:
        return f"Check whether the model is meant in continuous time ({option('dt', 0)})."
    if _in_unit_disc(pencil):
        return _maybe_discrete()
    return "If it should be stable, check the sign of A."


def warn_if_discrete(pencil: Pencil, unstable_poles: Array) -> None:
    """Warn if a continuous-time pencil with these poles looks like a stable discrete one."""
    growing = int(np.sum(unstable_poles.real > _GROWING))
    inside = np.abs(unstable_poles).max() <= _UNIT_RADIUS
    if growing > _USUAL_COUNT and inside and _in_unit_disc(pencil):
        warn(f"The model has {growing} unstable poles in continuous time. {_maybe_discrete()}")


def is_mostly_unstable(pencil: Pencil, discrete: bool) -> bool:
    """Whether the mean and the median of the diagonal of E⁻¹A are clearly beyond the edge."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (pencil.n, _PROBES))
    diagonal = np.mean(signs * pencil.factor(np.inf).solve(pencil.apply_A(signs)), axis=1)
    middles = np.array([np.mean(diagonal), np.median(diagonal)])
    return bool(np.all(excess(middles, discrete) > np.std(diagonal) / 10))


def _in_unit_disc(pencil: Pencil) -> bool:
    if pencil.n < gates.TINY_ORDER or pencil.prefers_dense:
        radius = np.abs(la.eigvals(*pencil.dense())).max()
    else:
        radius = spectral_radius(pencil, _POWER_STEPS)
        if 1 < radius < _TRANSIENT:
            radius = spectral_radius(pencil, _MORE_POWER_STEPS)
    return bool(0 < radius <= _UNIT_RADIUS)


def _maybe_discrete() -> str:
    return (
        "All its poles lie in the unit disc, so it may be a discrete-time model: if so, give its "
        f"sampling time ({option('dt')})."
    )
