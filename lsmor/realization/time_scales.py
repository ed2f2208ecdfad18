"""G = slow part + boundary layer, so that no algorithm meets both time scales in one matrix.

The slow part is the static condensation of the fast states, after Guyan. The layer is what the
ports see of the fast poles, which is mostly nothing.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg.matrices import (
    EPS,
    Array,
    SparsePlusLowRank,
    dense,
)
from lsmor.policy import Policy
from lsmor.realization import fast_states
from lsmor.realization.condensation import Condensation
from lsmor.realization.coordinates import narrow
from lsmor.realization.fast_states import LEAST_GAP, block_of, mass_of
from lsmor.systems.system import System

# The share of the gain that the separation may change. Balancing resolves no less.
_NEGLIGIBLE = 1e-10
# The gain of the slow part is sampled at this share of its fastest pole: low enough for a diffusion
# to pass its input on.
_PASSBAND = 1e-6
# A pole this close to z = −1 is not stable to working precision.
_AT_NYQUIST = 1e-12


@dataclass(frozen=True, eq=False)
class TimeScales:
    """``slow`` + ``layer`` is the model, up to about ``error`` in the H∞ norm.

    The layer is None if the ports do not see it. ``speed`` is that of its slowest pole, and
    ``gap`` is that over the fastest of the others. ``omitted_h2`` is about the H2 norm of a layer
    that was left out, which a small gain over a wide enough band can make large.
    """

    slow: System
    layer: System | None
    error: float
    speed: float
    gap: float
    # The fastest first. Each has condensed the slow part of the one before.
    _steps: tuple[Condensation, ...]
    omitted_h2: float = 0.0

    @property
    def system(self) -> System:
        return self.slow if self.layer is None else self.slow + self.layer

    @property
    def below_layer(self) -> System:
        """The model at frequencies far below ``speed``."""
        if self.layer is None:
            return self.slow
        return self.slow.replace(D=self.slow.D + self.layer.transfer(0.0).real)

    def lift(self, V: Array, W: Array) -> tuple[Array, Array]:
        """Bases for ``system``, or for ``slow``, as bases for the model."""
        for step in reversed(self._steps):
            V, W = step.lift(V, False), step.lift(W, True)
        return V, W

    def refined(self, inner: "TimeScales | None") -> "TimeScales":
        """With the slow part separated in turn."""
        if inner is None:
            return self
        layers = [part.layer for part in (inner, self) if part.layer is not None]
        return replace(
            inner,
            layer=reduce(add, layers) if layers else None,
            error=inner.error + self.error,
            _steps=self._steps + inner._steps,
            omitted_h2=inner.omitted_h2 + self.omitted_h2,
        )


def separate(system: System, policy: Policy, keep_layer: bool = False) -> TimeScales | None:
    """The two parts of a model with a wide gap in its speeds; otherwise None.

    With ``keep_layer``, a small layer is kept even if it is negligible beside the peak gain. It may
    still be all there is at a high frequency, at an early time or in a weak channel.
    """
    if system.order < 2:
        return None
    if system.discrete:
        return _separate_at_nyquist(system, policy)
    return _separate_any(system, fast_states.candidates(system), policy, keep_layer)


def summands(system: System, policy: Policy) -> list[System]:
    """Systems that add up to this one, each without a wide gap in its speeds."""
    if (parts := separate(system, policy, keep_layer=True)) is None:
        return [system]
    return [parts.slow, *([] if parts.layer is None else summands(parts.layer, policy))]


def _separate_at_nyquist(system: System, policy: Policy) -> TimeScales | None:
    """The trapezoidal rule maps very fast poles to z = −1, where rounding leaves them undamped.

    They are fast again in the pencil s (E + A) − (A − E), and go if the ports do not see them.
    """
    if isinstance(system.A, SparsePlusLowRank) or isinstance(system.E, SparsePlusLowRank):
        return None
    A, E = sp.csr_array(system.A), mass_of(system)
    a, e = A.diagonal(), E.diagonal()
    fast = np.abs(a + e) < _AT_NYQUIST * np.abs(e)
    if fast.all() or not fast.any():
        return None
    lost = fast & ((a + e) * np.sign(e) <= 0)  # such a mass gets the size of one rounding
    image = system.replace(A=A - E, E=E + A + sp.diags_array(lost * (EPS * e - (a + e))), dt=0.0)
    parts = _separate_any(image, [(fast, 1.0)], policy, keep_layer=False)
    if parts is None or parts.layer is not None:
        return None
    A, E = sp.csr_array(parts.slow.A), mass_of(parts.slow)
    slow = parts.slow.replace(A=(E + A) / 2, E=(E - A) / 2, dt=system.dt)
    return replace(parts, slow=slow, omitted_h2=0.0)  # a discrete H2 norm is small with the peak


def _separate_any(
    system: System, candidates: Iterable[tuple[Array, float]], policy: Policy, keep_layer: bool
) -> TimeScales | None:
    for fast, speed in candidates:
        block = fast_states.fast_block(
            *(block_of(M, fast, fast) for M in (system.A, mass_of(system)))
        )
        if block is None:
            continue
        try:
            if found := _separate(Condensation(system, fast, block, policy), speed, keep_layer):
                return found.refined(separate(found.slow, policy, keep_layer))
        except SingularError:  # what is left has a singular mass, or a pole at the sample
            continue
    return None


def _separate(parts: Condensation, speed: float, keep_layer: bool) -> TimeScales | None:
    """``speed`` is that of the fastest slow state. None if the separation is not accurate."""
    if isinstance(parts.E, SparsePlusLowRank):
        return None
    slow, B, C = parts.decoupled()
    gap = parts.block.speed / max(speed, fast_states.speeds(slow).max())
    if gap < LEAST_GAP / 10:  # a consistent mass has lowered the estimate of the speed
        return None
    peak, fast = parts.layer_peak(B, C), parts.block.speed
    gain = _terms_of_gain(slow, _PASSBAND * speed, parts.policy) if peak else 0.0
    # Very many negligible states are a penalty on a boundary, and not worth a large dense layer.
    wanted = keep_layer and peak and parts.block.resonance <= 1 and len(B) <= gates.DENSE_ORDER
    if peak <= _NEGLIGIBLE * gain and not wanted:
        # An H2 norm is about the peak gain times the root of the bandwidth.
        h2 = peak * np.sqrt(parts.layer_bandwidth()) if peak else 0.0
        omitted_h2 = float(h2) if h2 > _NEGLIGIBLE * gain * np.sqrt(_PASSBAND * speed) else 0.0
        return TimeScales(slow, None, peak, fast, gap, (parts,), omitted_h2)
    if parts.block.resonance > 1:  # its peak would magnify the error of the separation
        return None
    # A layer that is kept is right to first order in 1 / gap.
    if peak / gap > _NEGLIGIBLE * max(gain, peak) or len(B) > gates.LARGEST_MASS_BLOCK:
        return None
    return TimeScales(slow, parts.layer(B, C), peak / gap, fast, gap, (parts,))


def _terms_of_gain(system: System, point: float, policy: Policy) -> float:
    """‖ |C| |X| ‖, which unlike the gain does not cancel in the difference of two models."""
    G = narrow(system)
    X = G._pencil(policy).factor(point).solve(dense(G.B))
    return float(np.linalg.norm(abs(G.C) @ np.abs(X), 2))
