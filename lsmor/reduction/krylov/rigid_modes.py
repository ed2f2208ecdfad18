"""The rigid modes of a free structure, for a search for points that would start at zero.

They are found from K and M. In first-order form they are a cluster of double poles, which no
iteration separates reliably.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.analysis.stability import poles
from lsmor.analysis.vibration.pair import Pair
from lsmor.analysis.vibration.search import Eigenpairs, lowest_modes
from lsmor.errors import ConvergenceError, InputError
from lsmor.linalg.matrices import EXPORT_ROUNDING, Array, Matrix, dense, is_symmetric, stack
from lsmor.phrases import with_unit
from lsmor.policy import Policy
from lsmor.projection.band import Band
from lsmor.systems.second_order import SecondOrderSystem

# One body has six rigid modes, so this many modes include its first elastic one.
_MODES_OF_A_BODY = 7
# Rounding leaves a rigid mode with a pole of far less than this share of the first elastic one.
_LEFT_BY_ROUNDING = 1e-3


class RigidModes(NamedTuple):
    """The rigid ``shapes`` that the ports move, and the ``band`` in which the others matter.

    It starts at half the first elastic frequency. Below that the rigid gain would take the whole
    tolerance.
    """

    shapes: Array
    band: Band

    @classmethod
    def of(cls, system: SecondOrderSystem, band: Band, policy: Policy) -> "RigidModes | None":
        """None if there are none, or if the symmetric parts of K and M do not show them."""
        K, M = system.K, system.M
        try:
            found = _up_to_elastic(Pair((K + K.T) / 2, (M + M.T) / 2, policy))
        except (InputError, ConvergenceError):
            return None
        R, elastic = found.shapes[:, found.rigid], found.squares[~found.rigid]
        if not (R.size and elastic.size):
            return None
        first = float(np.sqrt(elastic[0]))
        resisted = la.norm(K @ R) > (_LEFT_BY_ROUNDING * first) ** 2 * la.norm(M @ R)
        if resisted and not is_symmetric(K, EXPORT_ROUNDING):
            return None
        # The search takes its vectors from the side with fewer ports.
        narrow = (
            system.Bf if system.inputs <= system.outputs else stack([system.Cp, system.Cv], 0).T
        )
        moved = _moved_by(narrow, R)
        return cls(moved, replace(band, low=min(first, band.high) / 2)) if moved.size else None

    @property
    def start(self) -> str:
        return f"the band starts at {with_unit(self.band.low, form='.3g')}"

    def rotation(self, K: Array) -> Array:
        """An orthogonal matrix whose first columns are the rigid modes of a projected stiffness."""
        return np.asarray(np.roll(la.svd(K)[2].T, self.shapes.shape[1], axis=1))

    def exact_in(self, rom: SecondOrderSystem) -> SecondOrderSystem:
        """Without the stiffness that rounding has left in those first coordinates."""
        K, rigid = np.array(rom.K), slice(self.shapes.shape[1])
        if is_symmetric(K):
            K[rigid] = 0
        K[:, rigid] = 0
        return SecondOrderSystem(rom.M, rom.damping, K, rom.Bf, rom.Cp, rom.D, Cv=rom.Cv)

    def has_growing_pole(self, rom: SecondOrderSystem) -> bool:
        return bool(np.any(poles(rom).real > _LEFT_BY_ROUNDING * self.band.low))


def _up_to_elastic(pair: Pair) -> Eigenpairs:
    count = _MODES_OF_A_BODY
    while True:
        found = lowest_modes(pair, min(count, pair.n))
        if not found.rigid.all() or len(found.squares) < count:
            pair.release()
            return found
        count *= 2


def _moved_by(loads: Matrix, R: Array) -> Array:
    """The combinations of the shapes R on which these loads do work, beyond their rounding."""
    work, terms = dense(loads.T @ R), dense(abs(loads).T @ np.ones(len(R))) * np.abs(R).max()
    _, sizes, axes = la.svd(work[terms > 0] / terms[terms > 0, None], full_matrices=False)
    return np.asarray(R @ axes[sizes > EXPORT_ROUNDING].T)
