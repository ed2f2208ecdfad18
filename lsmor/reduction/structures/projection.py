"""A structure on a Lanczos basis that grows from its ports."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lsmor.analysis.vibration.lanczos import Lanczos
from lsmor.analysis.vibration.pair import RIGID, Pair
from lsmor.analysis.vibration.rigid import rigid_modes, warn_of_doubt
from lsmor.linalg.matrices import Array, dense, stack
from lsmor.linalg.tall import inner
from lsmor.projection.band import Band
from lsmor.realization.many_ports import is_wide
from lsmor.reduction.many_outputs import dual_norm, gram_root
from lsmor.reduction.structures.damping import Damping, Rayleigh
from lsmor.reduction.structures.residual import ResidualBound, Rounding
from lsmor.reduction.structures.small import SmallStructure, modal_masses
from lsmor.systems.second_order import SecondOrderSystem

# A solve with this many columns costs little more than with one. Of a wider frontier only the
# directions with the most error are taken, down to this share of the first.
_BLOCK, _WORTH_TAKING = 8, 1e-2
# The basis grows by this share between two tests of the error, each of which costs its size cubed.
_GROWTH = 0.1
# A pole that decays at less than the first share of the top of the band is undamped. Errors are
# then measured as if every pole decayed faster by the second share, a light damping in practice.
_UNDAMPED, _NOMINAL = 1e-10, 1e-3
# Beside damped modes, the added damping lowers their peaks by no more than this share.
_FLATTENING = 0.05
# A squared frequency that is this share of the band's is a rigid mode in rounded entries.
_NEGLIGIBLE = 1e-9
# Beyond this many modes a factorisation that counts them all is cheap beside the basis.
_MANY_MODES = 128
# Where K alone is not factored, the shift is the square of the band's top over the first number.
# For the whole axis, the typical frequency of the mesh over the second stands for that top. Both
# are tuned: a lower shift favours the lowest modes, and a higher one the rest.
_SHIFT_BELOW_TOP, _TOP_BELOW_TYPICAL = 5, 100
# A body has at most six rigid modes.
_RIGID_MODES = 6


class RitzModel(NamedTuple):
    """The projection on the basis so far, in its own modes: the basis times ``rotation``.

    Errors are ``measured`` on a copy that has the damping ``added`` · M too.
    """

    model: SmallStructure
    measured: ResidualBound
    added: float
    rotation: Array
    feedthrough: Array


class LanczosProjection:
    """With proportional damping this is block Lanczos on the loads and the sensors.

    The frontier is the vectors that wait to join the basis. Other damping widens it at each step,
    and the residuals choose from it.
    """

    def __init__(self, system: SecondOrderSystem, pair: Pair, damping: Damping, band: Band) -> None:
        self.system, self.pair, self.damping, self.band = system, pair, damping, band
        self.feedthrough = pair.feedthrough(system)
        self.negligible = _NEGLIGIBLE * band.high**2 if band.high**2 < pair.typical else 0.0
        # Only a factor of K itself gives a bound down to zero frequency. Other bands take a shift.
        shifted = None if band.low else pair.supported(self.negligible)
        top = band.high if np.isfinite(band.high) else np.sqrt(pair.typical) / _TOP_BELOW_TYPICAL
        shifted = shifted or pair.definite((top / _SHIFT_BELOW_TOP) ** 2)
        self.lanczos = Lanczos(pair, shifted, [part for part, _ in damping.remainders])
        self.factor = shifted.factor
        # The traces of Vᵀ diag(w) V for these two w are the condition and the slack of `Rounding`.
        self._weights = np.array([pair.stiffnesses + shifted.shift * pair.masses, damping.slack])
        self._traces = np.zeros(2)
        self._counted = False
        sensors = [system.Cp, system.Cv] if abs(system.Cv).max() else [system.Cp]
        # Very many outputs get no vectors, and count by their norms alone.
        self.wide = sensors if is_wide(system.outputs, system.inputs) else []
        self._sensor_norms = [
            dual_norm(C, lambda R: pair.consistent(shifted.factor.solve(R))) for C in self.wide
        ]
        self._forces = stack([system.Bf.T, *([] if self.wide else sensors)], 0)
        self._ports = np.zeros((self._forces.shape[0], 0))
        self.lanczos.add_loads(dense(self._forces).T)
        if not self.lanczos.waiting:  # all ports are zero, and any vector will do
            self.lanczos.add_loads(np.ones((pair.n, 1)))
        self._step()

    @cached_property
    def impulse_gain(self) -> float:
        """‖B‖ ‖Cv‖ in the norm of M⁻¹. It is infinite if such a port has no mass behind it."""
        pair, system = self.pair, self.system
        if not abs(system.Cv).max():
            return 0.0
        sensors = system.Cv[np.flatnonzero(abs(system.Cv).sum(axis=1))]
        if is_wide(sensors.shape[0], system.inputs):
            return np.inf
        forces, rows = dense(stack([system.Bf.T, sensors], 0)).T, np.flatnonzero(pair.masses)
        if np.delete(forces, rows, axis=0).any():
            return np.inf
        mass, forces = pair.M[rows][:, rows], forces[rows]
        factor = Pair(mass, mass, pair.policy, pair.work).factor(0.0).factor
        squares = np.abs(np.einsum("ij,ij->j", forces, factor.solve(forces)))
        return float(np.sqrt(squares[: system.inputs].sum() * squares[system.inputs :].sum()))

    def ritz_model(self) -> RitzModel:
        lanczos, shift = self.lanczos, self.lanczos.shift
        alpha, beta = self.damping.fit
        mass, U = modal_masses(lanczos.projection())
        stiffness = 1 - shift * mass
        damping = alpha * mass + beta * stiffness
        outside = lanczos.images[:, lanczos.width :] @ U
        # The terms in s of the primal and the dual residual, where a skew part differs in sign.
        slopes = np.array([(alpha - beta * shift) * outside[0]] * 2)
        for k, (_, sign) in enumerate(self.damping.remainders, 1):
            remainder = U.T @ lanczos.projection(k, sign) @ U
            damping = (np.diag(damping) if k == 1 else damping) + remainder
            slopes += [outside[k], sign * outside[k]]
        loads, sensors = np.vsplit(self._ports @ U, [self.system.inputs])
        if self.wide:
            sensors, feedthrough = self._few_sensors(U)
        else:
            sensors = sensors.reshape(-1, self.system.outputs, len(mass))
            feedthrough = self.feedthrough
        model = SmallStructure(shift, mass, damping, stiffness, loads[None], sensors)

        floor, added = self._floor(model)
        primal, dual = (
            np.array([-shift * outside[0], slope + added * outside[0], outside[0]])
            for slope in slopes
        )
        condition, slack = self._traces
        rounding = Rounding(condition, slack, self.pair.noise)
        measured = ResidualBound(
            model.damped(added), primal, dual, floor, rounding, self._sensor_norms
        )
        return RitzModel(model, measured, added, U, feedthrough)

    def _few_sensors(self, U: Array) -> tuple[Array, Array]:
        """Outputs with the same norm as the many, and their feedthrough."""
        panels = list(self.lanczos.V.panels())
        X = np.hstack(
            [*(dense(C @ panel) for C in self.wide for panel in panels), self.feedthrough]
        )
        root, width = gram_root(inner(X, X)), len(self.wide) * len(U)
        return np.array(np.hsplit(root[:, :width], len(self.wide))) @ U, root[:, width:]

    def structure(
        self, model: SmallStructure, shapes: Array, symmetric: bool, static: Array | float = 0.0
    ) -> SecondOrderSystem:
        """A model with these `shapes`, with all the outputs."""
        if self.wide:
            sensors = np.array([dense(C @ shapes) for C in self.wide]) * np.sqrt(model.mass)
            model = replace(model, sensors=sensors)
        return model.system(self.feedthrough + static, symmetric)

    def grow(self, ritz: RitzModel, residuals: Array) -> None:
        """Widen the basis, given rows that say where in the frontier the error lies."""
        lanczos = self.lanczos
        self._check_room(ritz.model)
        if lanczos.waiting <= _BLOCK and self.damping.proportional:
            goal = (1 + _GROWTH) * lanczos.width
            while lanczos.waiting and lanczos.width < goal:
                self._step()
            return
        weights, directions = np.linalg.eigh((residuals.conj().T @ residuals).real)
        count = int(np.sum(weights >= _WORTH_TAKING**2 * weights[-1]))
        most = max(_BLOCK, int(2 * _GROWTH * lanczos.width))
        self._step(directions[:, ::-1], min(count, most))

    def rigid(self, ritz: RitzModel, warn: bool = False) -> Array:
        """A mask of the rigid modes. Only the candidates cost work of size n."""
        model, pair = ritz.model, self.pair
        limit = max(RIGID, 2 * pair.precision) * self._traces[0]
        # As in `rigid_modes`, a negative stiffness shows how coarse the entries are.
        low = model.stiffness <= max(limit, -10 * model.stiffness.min())
        if warn:  # the warning looks at the first elastic mode too
            low[: _RIGID_MODES + 1] = True
        if not (low.any() and (model.shift or warn)):
            return np.zeros(model.size, bool)
        shapes = self.lanczos.V @ ritz.rotation[:, low]
        squares = model.stiffness / model.mass
        terms = np.abs(pair.stiffnesses) @ shapes**2 / model.mass[low]
        terms += model.shift  # which a Ritz value has had added and taken off again
        found = rigid_modes(squares[low], terms, pair.precision, squares[~low].min(initial=np.inf))
        found &= bool(model.shift)  # without a shift, K was found to be definite
        if warn:
            warn_of_doubt(squares[low], terms, found)
        low[low] = found
        return np.asarray(low)

    def shapes(self, ritz: RitzModel, model: SmallStructure, coordinates: Array) -> Array:
        """The modes of unit mass of a model that lies on these coordinates of ``ritz``."""
        shapes = self.lanczos.V @ (ritz.rotation @ coordinates / np.sqrt(model.mass))
        return self.pair.with_reactions(shapes, model.stiffness / model.mass)

    def _step(self, rotation: Array | None = None, count: int | None = None) -> None:
        new = self.lanczos.step(rotation, count)
        # Projected afresh, since the coordinates of the first block have the error of its solve.
        self._ports = np.hstack([self._ports, self._forces @ new])
        self._traces += self._weights @ np.einsum("ij,ij->i", new, new)

    def _floor(self, model: SmallStructure) -> tuple[Rayleigh, float]:
        """The least damping, proved or else as the poles suggest it, and the part that is added."""
        if self.damping.floor:
            return self.damping.floor, 0.0
        high, poles = self.band.high, model.poles
        near = (np.abs(poles) <= high) & (np.abs(poles.imag) > np.abs(poles.real))
        # A pole within ten times the rounding of zero is a rigid mode, and no resonance.
        near &= np.abs(poles) > 10 * np.sqrt(self.pair.noise * self._traces[0] * model.shift)
        decays = np.abs(poles[near].real) * bool(self.damping.remainders)
        damped = decays > _UNDAMPED * high
        decay = decays[damped].min(initial=_NOMINAL * high)
        if damped.all() and self.damping.remainders:
            return Rayleigh(2 * decay, 0.0), 0.0
        # What is added must not flatten the resonances that do have damping.
        added = 2 * (_FLATTENING * decay if damped.any() else decay)
        return Rayleigh(added, 0.0), added

    def _check_room(self, model: SmallStructure) -> None:
        pair, high = self.pair, self.band.high
        seen = int(np.sum(model.stiffness <= high**2 * model.mass))
        if seen > _MANY_MODES and np.isfinite(high) and not self._counted:
            self._counted = True
            if not pair.has_room(pair.n):
                pair.require_room(pair.modes_below(high**2))
        # That is half the basis again, since room is counted as three vectors for each mode.
        pair.require_room(model.size // 6)
