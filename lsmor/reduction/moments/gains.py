"""The family (7) of models with the same moments, and ways to choose its free parameter G."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la
from scipy.optimize import linear_sum_assignment

from lsmor.analysis.stability import is_stable
from lsmor.errors import ConvergenceError, InputError, warn
from lsmor.linalg.checks import as_port_matrix
from lsmor.linalg.matrices import Array, Matrix, dense, power_of_two
from lsmor.pencils.pencil import Pencil
from lsmor.reduction.moments.generator import Generator, multiplicities, require_observable
from lsmor.reduction.moments.result import MATCHED, mismatch
from lsmor.systems.system import System

# With a larger condition number of Wᵀ E Π, Galerkin's gain would keep hardly a digit.
_WORST_CONDITION = 1e14
# The noises of the Kalman filters that are tried where Galerkin's gain fails, in scaled units.
_NOISES = (1.0, 1e-4, 1e4)
# With several ports many gains place the same poles, and the most accurate of this many is taken.
_TRIALS = 8
# Relative distances: a pole within the first is on a point, and within the second it is placed.
_ON_POINT, _PLACED = 1e-12, 1e-6


@dataclass(frozen=True, eq=False)
class MatchingFamily:
    """The models (S − G L, G, ``moments``), where A Π + B L = E Π S for ``pencil`` and B.

    ``W`` spans the same space as Π, with orthonormal columns and the same zero blocks.
    """

    generator: Generator
    pencil: Pencil
    B: Matrix
    Pi: Array
    W: Array
    moments: Array
    dt: float = 0.0

    @cached_property
    def sizes(self) -> Array:
        """The lengths of the columns of Π, as powers of two. They make good units for states."""
        lengths = np.linalg.norm(self.Pi, axis=0)
        return power_of_two(np.where(lengths, lengths, 1))

    def member(self, G: Array) -> System:
        return System(self.generator.S - G @ self.generator.L, G, self.moments, dt=self.dt)

    def mismatch(self, G: Array) -> float:
        return mismatch(self.member(G), self.generator, self.moments, self.sizes)

    def choose(self, gain: Any, poles: Any, side: str = "right") -> Array:
        """G as given, or the one with these ``poles``, or else one for a stable model."""
        require_observable(self.generator)
        if gain is not None and poles is not None:
            raise InputError("Give gain or poles, not both: each decides the other.")
        if gain is not None:
            return self._given(gain, side)
        return self._stable() if poles is None else self._placing(poles)

    def _given(self, gain: Any, side: str) -> Array:
        ports, order = self.generator.L.shape
        G = dense(as_port_matrix(gain, "gain", order, axis=int(side == "left")))
        G = G.T if side == "left" else G
        if G.shape[1] != ports:
            shape = f"{ports}×{order}" if side == "left" else f"{order}×{ports}"
            raise InputError(f"gain must be {shape} for these points and this model.")
        return G

    def _scaled(self) -> tuple[Array, Array]:
        """S and L in the units of `sizes`."""
        return self.sizes[:, None] * self.generator.S / self.sizes, self.generator.L / self.sizes

    def _stable(self) -> Array:
        best, least = None, np.inf
        for G in self._candidates():
            if not (np.isfinite(G).all() and is_stable(self.member(G))):
                continue
            if (miss := self.mismatch(G)) < least:
                best, least = G, miss
            if least <= MATCHED:
                break
        if best is None:
            raise ConvergenceError(
                "No stable model with these moments was found, for the family is too "
                "ill-conditioned. Take fewer points, spread them further, or give poles."
            )
        return best

    def _candidates(self) -> Iterator[Array]:
        """Galerkin's G, the same with its unstable poles mirrored, and a Kalman filter's gain."""
        S, L = self._scaled()
        with suppress(la.LinAlgError, ValueError):
            mass = self.W.T @ self.pencil.apply_E(self.Pi / self.sizes)
            G = np.linalg.solve(mass, dense(self.B.T @ self.W).T)
            if np.linalg.cond(mass) < _WORST_CONDITION:
                yield G / self.sizes[:, None]
                yield (G + self._filter_gain(S - G @ L, L, noise=0.0)) / self.sizes[:, None]
        yield from self.kalman_gains(_NOISES)

    def kalman_gains(self, noises: Iterable[float]) -> Iterator[Array]:
        """Stabilising gains, larger with the noise, less those that cannot be computed."""
        for noise in noises:
            with suppress(la.LinAlgError, ValueError):
                yield self._filter_gain(*self._scaled(), noise) / self.sizes[:, None]

    def _filter_gain(self, F: Array, L: Array, noise: float) -> Array:
        """A G that makes F − G L stable. Without noise it only mirrors the unstable poles."""
        rate = 1.0 if self.dt else la.norm(F, 2) or 1.0
        size = la.norm(L, 2)
        F, L = F / rate, L / size
        Q, R = noise * np.eye(len(F)), np.eye(len(L))
        if not self.dt:
            return np.asarray(la.solve_continuous_are(F.T, L.T, Q, R) @ L.T * (rate / size))
        X = la.solve_discrete_are(F.T, L.T, Q, R)
        return np.asarray(np.linalg.solve(R + L @ X @ L.T, L @ X @ F.T).T / size)

    def _placing(self, poles: Any) -> Array:
        """If P S − F P = Ĝ L for an F with these poles, then G = P⁻¹Ĝ gives S − G L = P⁻¹F P."""
        F, wanted = _with_poles(poles)
        S, L = self._scaled()
        if len(F) != len(S):
            raise InputError(
                f"The reduced model has {len(S)} poles, but {len(F)} are given (a complex one "
                "counts twice)."
            )
        distances = np.abs(wanted[:, None] - la.eigvals(self.generator.S))
        if np.any(distances <= _ON_POINT * np.abs(wanted[:, None])):
            raise InputError("A pole cannot be placed on one of the points.")
        trials = []
        for seed in range(1 if len(L) == 1 else _TRIALS):
            drive = np.random.default_rng(seed).standard_normal(L.T.shape)
            with suppress(la.LinAlgError):
                G = np.linalg.solve(la.solve_sylvester(-F, S, drive @ L), drive)
                trials.append((_displacement(la.eigvals(S - G @ L), wanted), seed, G))
        if not trials:
            raise InputError("These poles cannot be placed. Take fewer points or other poles.")
        moved, _, G = min(trials)
        if moved > _PLACED:
            warn("The poles are placed only roughly, for they are very sensitive to the gain.")
        return np.asarray(G / self.sizes[:, None])


def _with_poles(poles: Any) -> tuple[Array, Array]:
    """A real matrix with one Jordan block for each of these poles, and all its eigenvalues."""
    blocks, values = [], []
    for pole, count in multiplicities(poles, "poles").items():
        size = abs(pole) or 1.0
        blocks.append(size * Generator.at([pole / size] * count).S)
        values += ([pole, pole.conjugate()] if pole.imag else [pole]) * count
    return la.block_diag(*blocks), np.array(values)


def _displacement(found: Array, wanted: Array) -> float:
    """The largest relative error of a pole, to the power of its multiplicity."""
    scale = np.where(wanted, np.abs(wanted), np.abs(wanted).max() or 1)
    errors = np.abs(wanted[:, None] - found) / scale[:, None]
    repeats = np.sum(wanted[:, None] == wanted, axis=1)
    return float(np.max(errors[linear_sum_assignment(errors)] ** repeats))
