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
from scipy.sparse.csgraph import connected_components

from lsmor import gates
from lsmor.errors import SingularError
from lsmor.linalg.matrices import (
    EPS,
    Array,
    Matrix,
    SparsePlusLowRank,
    add_product,
    dense,
    is_dense,
    is_symmetric,
    split_low_rank,
    submatrix,
)
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.index_one import chunks, differential_part
from lsmor.policy import Policy
from lsmor.realization import fast_states
from lsmor.realization.coordinates import narrow
from lsmor.realization.fast_states import LEAST_GAP, FastBlock, block_of, mass_of
from lsmor.systems.system import System

# The share of the gain that the separation may change, which is what balancing resolves.
_NEGLIGIBLE = 1e-10
# The gain of the slow part is sampled at this share of its fastest pole: low enough for a diffusion
# to pass its input on.
_PASSBAND = 1e-6
# A pole this close to z = −1 is not stable to working precision.
_AT_NYQUIST = 1e-12
# A change of the mass by this share is a few thousand roundings, and far below `_NEGLIGIBLE`.
_NEGLIGIBLE_MASS = 1e-12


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
    # The outermost first. Each has condensed the slow part of the one before.
    _steps: tuple["_Condensation", ...]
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
            if found := _separate(_Condensation(system, fast, block, policy), speed, keep_layer):
                return found.refined(separate(found.slow, policy, keep_layer))
        except SingularError:  # what is left has a singular mass, or a pole at the sample
            continue
    return None


def _separate(parts: "_Condensation", speed: float, keep_layer: bool) -> TimeScales | None:
    if isinstance(parts.E, SparsePlusLowRank):
        return None
    slow, B, C = parts.decoupled()
    gap = parts.block.speed / max(speed, fast_states.speeds(slow).max())
    if gap < LEAST_GAP / 10:  # a consistent mass has lowered the estimate of the speed
        return None
    peak = parts.layer_peak(B, C)
    gain, fast = 0.0, parts.block.speed
    if peak:
        gain = _terms_of_gain(slow, _PASSBAND * speed, parts.policy)
    # Very many negligible states are a penalty on a boundary, and not worth a large dense layer.
    wanted = keep_layer and peak and parts.block.resonance <= 1 and len(B) <= gates.DENSE_ORDER
    if peak <= _NEGLIGIBLE * gain and not wanted:
        # An H2 norm is about the peak gain times the root of the bandwidth.
        h2 = peak * np.sqrt(parts.layer_bandwidth()) if peak else 0.0
        omitted_h2 = float(h2) if h2 > _NEGLIGIBLE * gain * np.sqrt(_PASSBAND * speed) else 0.0
        return TimeScales(slow, None, peak, fast, gap, (parts,), omitted_h2)
    if parts.block.resonance > 1:
        return None
    if peak / gap > _NEGLIGIBLE * max(gain, peak) or len(B) > gates.LARGEST_MASS_BLOCK:
        return None
    return TimeScales(slow, parts.layer(B, C), peak / gap, fast, gap, (parts,))


def _terms_of_gain(system: System, point: float, policy: Policy) -> float:
    """‖ |C| |X| ‖, which unlike the gain does not cancel in the difference of two models."""
    G = narrow(system)
    X = G._pencil(policy).factor(point).solve(dense(G.B))
    return float(np.linalg.norm(abs(G.C) @ np.abs(X), 2))


class _Condensation:
    """The model in the coordinates x = R z + F x_f, and likewise with L for its equations.

    F picks the fast states, and R and L make A block diagonal. The mass still couples the blocks,
    through Lᵀ E F and Fᵀ E R. To remove that in turn changes the ports.
    """

    def __init__(self, system: System, fast: Array, block: FastBlock, policy: Policy) -> None:
        self.block, self.policy, self._system, slow = block, policy, system, ~fast
        A, E, self._has_layer = system.A, mass_of(system), False
        identity = sp.eye_array(system.order, format="csc")
        S, F = identity[:, slow], identity[:, fast]
        into_slow = block_of(A, slow, fast)
        right, left = -block.inverse @ block_of(A, fast, slow), -into_slow @ block.inverse
        self._F, self._sides = F, (S + F @ right, S + F @ left.T)
        self._A_fast, self._E_fast = block_of(A, fast, fast), block_of(E, fast, fast)
        self._couplings = self._sides[1].T @ (E @ F), self._sides[0].T @ (E.T @ F)
        self.A = _with_product(submatrix(A, slow, slow), into_slow, right)
        self.E = _with_product(E[slow][:, slow], self._couplings[0], right)
        self.E = _without_negligible_mass(_with_product(self.E, left, block_of(E, fast, slow)))
        if is_symmetric(A) and is_symmetric(E) and not isinstance(self.A, SparsePlusLowRank):
            self.A = (self.A + self.A.T) / 2
        self._rows, self._columns = differential_part(split_low_rank(self.E)[0])
        if self._rows.sum() != self._columns.sum():
            raise SingularError("E is singular beyond its zero rows.")
        mass = split_low_rank(self.E)[0][self._rows][:, self._columns]
        self._mass = make_pencil(mass, mass, policy)

    def decoupled(self) -> tuple[System, Array, Array]:
        """The slow part, and B and Cᵀ of the layer."""
        G, ports, layer = self._system, [], []
        for P, trans in ((G.B, False), (G.C.T, True)):
            slow = self._sides[not trans].T @ P
            fast = dense(self._F.T @ P) - self._passed_on(slow, trans)
            # In the steady state of the layer, its inertia pushes the slow states.
            steady = (self.block.inverse.T if trans else self.block.inverse) @ fast
            if (push := self._couplings[trans] @ steady).any():
                slow = dense(slow) + (self.A.T if trans else self.A) @ self._divide(push, trans)
            ports.append(slow)
            layer.append(fast)
        unit = G.E is None and not (self.E != sp.eye_array(self.E.shape[0])).nnz
        E = None if unit else dense(self.E) if is_dense(self.A) else self.E
        return G.replace(A=self.A, B=ports[0], C=ports[1].T, E=E), layer[0], layer[1]

    def layer_peak(self, B: Array, Ct: Array) -> float:
        """About the most that the layer can gain, summed over its uncoupled groups of states."""
        groups = connected_components(abs(self._A_fast) + abs(self._E_fast), directed=False)[1]
        inverse, speed, resonance = self.block
        X = abs(inverse) @ np.abs(B)
        if resonance > 1:  # a swing also moves the states that rest in the steady state
            X = X + speed * (abs(inverse) @ (abs(self._E_fast) @ X))
        reached, seen = (np.bincount(groups, np.sum(F**2, axis=1)) ** 0.5 for F in (X, Ct))
        return float(resonance * (reached @ seen))

    def layer_bandwidth(self) -> float:
        """About the width in frequency over which the layer can keep its peak gain."""
        fastest = max(self.block.speed, fast_states.speeds(self._system).max())
        return float(fastest / self.block.resonance)

    def layer(self, B: Array, Ct: Array) -> System:
        self._has_layer = True
        E = dense(self._E_fast) - self._passed_on(self._couplings[0], False)
        if is_symmetric(self._E_fast) and is_symmetric(E, 1e-12):
            E = (E + E.T) / 2
        unit = self._system.E is None and np.array_equal(E, np.eye(len(E)))
        return System(dense(self._A_fast), B, Ct.T, E=None if unit else E)

    def lift(self, V: Array, trans: bool) -> Array:
        """Rows for the layers of earlier steps come last, and pass through."""
        slow, rest = np.vsplit(V, [self.A.shape[0]])
        if not (self._has_layer and len(rest)):
            return np.vstack([self._sides[trans] @ slow, rest])
        fast, rest = np.vsplit(rest, [self._F.shape[1]])
        slow = slow - self._divide(self._couplings[trans] @ fast, trans)
        return np.vstack([self._sides[trans] @ slow + self._F @ fast, rest])

    def _passed_on(self, P: Matrix, trans: bool) -> Array:
        """What forces on the slow states do to the fast ones, through the mass."""
        coupling = self._couplings[not trans].T
        if not coupling.count_nonzero():
            return np.zeros((coupling.shape[0], P.shape[1]))
        return np.hstack([coupling @ self._divide(chunk, trans) for chunk in chunks(P)])

    def _divide(self, P: Array, trans: bool) -> Array:
        """Solve with the slow mass, on the differential states."""
        given, wanted = (self._columns, self._rows) if trans else (self._rows, self._columns)
        X = np.zeros(P.shape)
        X[wanted] = self._mass.factor(np.inf).solve(P[given], trans)
        return X


def _with_product(M: Matrix, P: Matrix, Q: Matrix) -> Matrix:
    """M + P Q, entry by entry if that fills only a small block."""
    rows, columns = (np.count_nonzero(abs(F).sum(axis=1)) for F in (P, Q.T))
    if sp.issparse(M) and rows * columns <= gates.DENSE_ORDER**2:
        return sp.csr_array(M + P @ Q)
    return add_product(M, P, Q)


def _without_negligible_mass(E: Matrix) -> Matrix:
    """A lag in a loop through dense ports adds to the mass a term that is mostly like rounding."""
    plain, U, V = split_low_rank(E)
    if not U.size or not (masses := np.abs(plain.diagonal())[:, None]).all():
        return E
    left, right = (np.linalg.norm(F / np.sqrt(masses), axis=0) for F in (U, V))
    return plain if left @ right < _NEGLIGIBLE_MASS else E
