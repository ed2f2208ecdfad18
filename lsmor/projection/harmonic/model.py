"""A harmonic model on a band, as the projection engine sees it."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.linalg.matrices import EPS, Array, Matrix, is_symmetric, power_of_two
from lsmor.pencils.workers import Workers
from lsmor.phrases import band_option
from lsmor.policy import Policy
from lsmor.projection.band import Band
from lsmor.projection.harmonic.knots import knots
from lsmor.projection.member import Projection
from lsmor.projection.model import Sample
from lsmor.realization.many_ports import is_wide
from lsmor.solvers.work import Work
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.ranges import Values
from lsmor.systems.terms import HarmonicTerms

# The grid follows the weights to this share, from so many equal intervals.
_GRID_TOLERANCE, _GRID_INTERVALS = 0.02, 16
# On a piece of the band the weights are linear to this share, and one eigenvalue problem gives
# starts for Newton's method. It costs as much as fifty frequencies, so pieces are few.
_PIECE_TOLERANCE, _MOST_PIECES = 0.05, 16


def finite_band(band: Any, purpose: str) -> Band:
    if band is None or (found := Band.of(band)).high == np.inf:
        raise InputError(
            f"{purpose} needs a finite band. Give the frequencies that matter, as {band_option()}."
        )
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class HarmonicSample(Sample):
    """One value of the parameters. All weights are those of the real parts of the terms."""

    system: HarmonicSystem
    band: Band

    def weights(self, points: Array) -> Array:
        if (powers := self.powers) is not None:
            return np.asarray(np.vander(points, len(powers), increasing=True) @ powers)
        return self.system.Z.parts.weights(self.system.Z.weights(points, self.values))

    def port_weights(self, points: Array, dual: bool) -> Array:
        terms = self.system.C if dual else self.system.B
        return terms.parts.weights(terms.weights(points, self.values))

    @property
    def has_many_outputs(self) -> bool:
        """If so, dual states would outweigh all else, and the basis does without them."""
        return is_wide(self.system.outputs, self.system.inputs)

    @cached_property
    def powers(self) -> Array | None:
        """The weights of 1, s, s² and so on in Z, if it is a polynomial."""
        powers = self.system.Z.powers(self.values)
        return None if powers is None else self.system.Z.parts.weights(powers)

    @cached_property
    def knots(self) -> Array:
        """Frequencies that resolve all weights."""
        sums = self.system.Z, self.system.B, self.system.C, self.system.D
        return knots(sums, self.values, self.band, _GRID_TOLERANCE, _GRID_INTERVALS)

    @cached_property
    def pieces(self) -> Array:
        """The ends of intervals on which Z is about linear in ω²."""
        found = knots([self.system.Z], self.values, self.band, _PIECE_TOLERANCE, 2)
        return np.unique(found[np.linspace(0, len(found) - 1, _MOST_PIECES + 1).astype(int)])


class Prepared:
    """Real terms with the unknowns in ``units`` that bring the diagonal of Z to about one.

    ``symmetry`` is 1 for a symmetric term, −1 for a skew one and 0 for others. ``energy`` weighs
    those that store energy, at the top of the band, so that a structure has K + ω²M.
    """

    def __init__(
        self, system: HarmonicSystem, band: Band, policy: Policy, executor: Any = None
    ) -> None:
        self.system, self.band, self.work = system, band, Work()
        self.centre = self.sample(system.ranges.centre)
        sizes = np.abs(self.centre.weights(1j * self.centre.knots)).max(axis=0)
        terms = [sp.csr_array(M) for M in system.Z.parts.matrices]
        self.units = _units(terms, sizes)
        scale = sp.diags_array(self.units)
        B = [scale @ M for M in system.B.parts.matrices]
        C = [M @ scale for M in system.C.parts.matrices]
        build = partial(HarmonicTerms, policy, [_scaled(M, self.units) for M in terms], B, C)
        self.terms = build(work=self.work)
        self.workers = Workers(self.terms, build, executor)
        self.diagonals = np.array([M.diagonal() for M in self.terms.terms])
        self.symmetry = np.array(
            [1 if self.terms.pencil.symmetric else _symmetry(M) for M in self.terms.terms]
        )
        # The sign of each term that may be semidefinite, and zero for the others.
        self.signs = (self.symmetry == 1) * (
            np.all(self.diagonals >= 0, axis=1).astype(int) - np.all(self.diagonals <= 0, axis=1)
        )
        self.energy = self.signs * sizes

    def sample(self, values: Values) -> HarmonicSample:
        none = np.zeros(0)
        return HarmonicSample(none, none, none, values=values, system=self.system, band=self.band)

    def restored(self, projection: Projection) -> HarmonicSystem:
        """The projection with the keys of the model, and each term as symmetric as it was."""
        system, sign = self.system, self.symmetry[:, None, None]
        Z = np.where(sign, (projection.Z + sign * projection.Z.mT) / 2, projection.Z)
        sums = zip((system.Z, system.B, system.C), (Z, projection.B, projection.Ct.mT), strict=True)
        return system.replace(**{M.name: M.with_matrices(M.parts.joined(P)) for M, P in sums})


def _units(terms: list[Matrix], sizes: Array) -> Array:
    """Powers of two. An unknown without a diagonal, as a multiplier is, goes by its couplings."""
    diagonal = sizes @ np.abs([M.diagonal() for M in terms])
    units = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
    if not units.all():
        coupling = sum(size * (abs(M) @ units) for size, M in zip(sizes, terms, strict=True))
        units = np.where(units > 0, units, 1 / np.where(coupling > 0, coupling, 1.0))
    return power_of_two(units)


def _scaled(M: Matrix, units: Array) -> Matrix:
    values = M.data * units[M.indices] * np.repeat(units, np.diff(M.indptr))
    return sp.csr_array((values, M.indices, M.indptr), shape=M.shape)


def _symmetry(M: Matrix) -> int:
    """1 if M is symmetric, −1 if it is skew to a few last digits of each entry, and else 0."""
    if is_symmetric(M):
        return 1
    return -1 if (abs(M + M.T) - 8 * EPS * abs(M)).max() <= 0 else 0
