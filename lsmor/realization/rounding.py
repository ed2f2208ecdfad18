"""What rounding adds to the error of a projection, and to a measurement of that error.

To first order a change ΔA changes the transfer function by yᵀ ΔA x, where x and y are the
responses of the states to the inputs and of the outputs to the states. Beside a slow pole of a
stiff model both are huge, and a change in the last digit of A outweighs the discarded states.
"""

from contextlib import suppress

import numpy as np
import scipy.linalg as la

from lsmor.errors import SingularError
from lsmor.linalg.matrices import EPS, Array, dense, narrowed
from lsmor.linalg.null_spaces import NOISE
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.pencil import Pencil
from lsmor.pencils.poles import rounding_in_pencil
from lsmor.realization.invariant_subspaces import excess
from lsmor.systems.system import System

# Rounding is estimated at no more points than this, since each takes dense factorisations.
_MOST_POINTS = 6
# The reduction is taken to change each entry of A by this many units in its last place.
_ULPS = 2
# The same for one solve. It is generous, for it decides whether a bound is called broken.
_SOLVE_ULPS = 100
# Truncation attains its bound at zero frequency in some models, up to the accuracy of its values.
LEAST_SLACK = 1e-6
# If the poles of a stable model spread over the first factor, that accuracy is only the second.
_STIFF, _STIFF_SLACK = 1e12, 1e-4
# An error below this share of the gain is rounding, such as a chain of kept integrators magnifies.
_MAGNIFIED = 1e-7


def critical_points(G: System) -> Array:
    """The points on the edge of the stable region that the poles of a small G come closest to."""
    poles = np.linalg.eigvals(G.A)
    poles = poles[np.argsort(np.abs(excess(poles, G.discrete)))]
    frequencies = np.abs(np.angle(poles) if G.discrete else poles.imag)
    points = 1j * np.array(list(dict.fromkeys(frequencies)))
    return np.asarray(np.exp(points) if G.discrete else points)


@serial_blas()
def rounding_error(pencil: Pencil, G: System, V: Array, W: Array, points: Array) -> float:
    """An estimate of ε |y|ᵀ |A| |x| at the worst of the first points, for G = (Wᵀ A V, …)."""
    if not len(points):
        return 0.0
    shifted = points[:_MOST_POINTS, None, None] * np.eye(G.order) - G.A
    try:
        resolvents = np.linalg.inv(shifted)
    except np.linalg.LinAlgError:
        return np.inf
    X, Y = resolvents @ narrowed(G.B), resolvents.swapaxes(1, 2) @ narrowed(G.C.T)
    worst = np.argmax(la.norm(X, axis=(1, 2)) * la.norm(Y, axis=(1, 2)))
    x, y = _moduli(V, X[worst]), _moduli(W, Y[worst])
    return _ULPS * rounding_in_pencil(pencil, x, y)


def _moduli(basis: Array, responses: Array) -> Array:
    """The size of each state in the strongest of the responses."""
    U, values, _ = np.linalg.svd(responses, full_matrices=False)
    strongest = values[0] * U[:, 0]
    return np.asarray(np.hypot(basis @ strongest.real, basis @ strongest.imag))


def value_error(G: System, pencil: Pencil, point: complex) -> float:
    """How far a computed value of G may be off: ε |y|ᵀ |sE − A| |x|, and the rounding of D."""
    change, rng = EPS * np.linalg.norm(G.D), np.random.default_rng(0)
    with suppress(SingularError):
        if G.order:
            factor = pencil.factor(point)
            B, Ct = (dense(F @ rng.standard_normal((F.shape[1], 2))) for F in (G.B, G.C.T))
            x, y = np.abs([factor.solve(B), factor.solve(Ct, True)]).max(axis=2)
            change += rounding_in_pencil(pencil, x, y, point)
    return float(_SOLVE_ULPS * change)


def cancellation_error(rom: System, gain: float) -> float:
    """What rounding leaves where the kept poles of a small model and the others nearly cancel."""
    A, B, C = (np.linalg.norm(dense(M)) for M in (rom.A, rom.B, rom.C))
    return float(max(_MAGNIFIED * gain, NOISE * B * C / A if A else 0.0))


def bound_slack(poles: Array, discrete: bool) -> float:
    """The share by which the bound of a reduced model with these poles may be too low."""
    if discrete or not poles.size:
        return LEAST_SLACK
    least_decay = -poles.real.max()
    return _STIFF_SLACK if 0 < _STIFF * least_decay < abs(poles).max() else LEAST_SLACK
