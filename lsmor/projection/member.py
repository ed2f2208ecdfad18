"""A projected model, and its response at one value of the parameters."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lsmor import gates
from lsmor.linalg.matrices import Array
from lsmor.linalg.resolvent import Resolvent
from lsmor.linalg.threads import Item, Result, cores, thread_map
from lsmor.projection.band import Band
from lsmor.projection.model import Sample

# Poles this many times beyond the centre are infinite, but for rounding.
_FARTHEST = 1e10
# The response loses as many digits as the centre is decades off, so it may be off by this factor.
_OFF_CENTRE = 1e3
# A centre is multiplied by this, so that it misses the round numbers at which models have poles.
ODD = 1.3247179572447
# A model is usually sampled about ten times faster than its dynamics.
_SAMPLED_RATE = 0.1
# A rational fit takes this many points for each state, twice what it has degrees of freedom.
_FIT_POINTS = 8


@dataclass(frozen=True, eq=False)
class Projection:
    """Vᵀ Zᵢ V, Vᵀ Bᵢ and Vᵀ Cᵢᵀ, each stacked along its first axis."""

    Z: Array
    B: Array
    Ct: Array
    symmetric: bool = False

    @property
    def order(self) -> int:
        return int(self.Z.shape[1])

    def at(self, sample: Sample) -> tuple[Array, Array, Array, Array]:
        """A, E, B and C of a member that is linear in s."""
        A, E = mix(-sample.constant, self.Z), mix(sample.slope, self.Z)
        return A, E, mix(sample.B, self.B), mix(sample.C, self.Ct).T

    def on(self, Q: Array) -> "Projection":
        """The projection on V Q."""
        Z = Q.T @ self.Z @ Q
        Z = (Z + Z.mT) / 2 if self.symmetric else Z
        return Projection(Z, Q.T @ self.B, Q.T @ self.Ct, self.symmetric)

    def states(self, sample: Sample, points: Array, dual: bool = False) -> Array:
        """Z⁻¹B or Z⁻ᵀCᵀ, by one dense solve for each point."""
        ports = mix(sample.C, self.Ct) if dual else mix(sample.B, self.B)
        matrices = (mix(weights, self.Z) for weights in sample.weights(points))
        return np.array([np.linalg.solve(Z.T if dual else Z, ports) for Z in matrices])


class Member:
    """One member of a projection, at any frequencies of a band. ``poles`` are values of s."""

    def __init__(
        self,
        projection: Projection,
        sample: Sample,
        band: Band,
        rate: float | None = None,
        modal: bool = False,
    ) -> None:
        """``rate`` is a guess at the geometric middle of the frequencies that matter.

        The attribute ``rate`` is that middle as the poles show it. ``modal`` is as in `Resolvent`.
        """
        self.sample, self.band, self._projection = sample, band, projection
        A, E, self._B, self._C = projection.at(sample)
        self._resolvent: Resolvent | None = None
        self.rate = _starting_rate(A, E, band, rate)
        if sample.nonlinear or np.iscomplexobj(A) or np.iscomplexobj(E):
            self.poles = self._fitted_poles()
            return
        for _ in range(2):  # once more if the poles lie far from the centre
            centre = band.real_point(ODD * self.rate)
            self._resolvent = Resolvent(
                A, E, self._B, centre, lenient=True, modal=modal, symmetric=projection.symmetric
            )
            self.poles = band.continuous(self._resolvent.poles(_FARTHEST * centre))
            moduli = np.abs(self.poles)
            ends = band.around(self.poles[moduli > self.rate / _FARTHEST]).ends
            middle = float(np.sqrt(np.prod(ends)))
            if band.dt or not moduli.any() or 1 / _OFF_CENTRE < middle / self.rate < _OFF_CENTRE:
                break
            self.rate = middle

    @property
    def stable(self) -> bool:
        return bool(np.all(self.poles.real < 0))

    def transfer(self, frequencies: Array) -> Array:
        """C Z⁻¹B, of shape (frequencies, outputs, inputs)."""
        return self.at(self.band.points(frequencies))

    def at(self, points: Array) -> Array:
        """The same at any points."""
        if len(self._C) < self._B.shape[1]:
            return self.observe(self._B.T, points, dual=True).mT
        return self.observe(self._C, points)

    def observe(
        self, F: Array, points: Array, dual: bool = False, directions: Array | None = None
    ) -> Array:
        """F Z⁻¹B or F Z⁻ᵀCᵀ for each point, times the ``directions`` of those ports if given."""
        if self._resolvent:
            return (self._dual if dual else self._resolvent).observe(F, points, directions)
        X = self._projection.states(self.sample, points, dual)
        return np.asarray(F @ (X if directions is None else X @ directions))

    @cached_property
    def _dual(self) -> Resolvent:
        assert self._resolvent
        return self._resolvent.dual(self._C.T)

    def _fitted_poles(self) -> Array:
        """Without an eigenvalue problem, a rational fit to one mixed channel shows the poles."""
        from scipy.interpolate import AAA  # slow to import

        rng, order = np.random.default_rng(0), self._projection.order
        frequencies = np.linspace(*self.band.ends, _FIT_POINTS * (order + 1) + 1)[1:]
        values = self.transfer(frequencies) @ rng.standard_normal(self._B.shape[1])
        values = values @ rng.standard_normal(len(self._C))
        with warnings.catch_warnings(action="ignore"):  # a rough fit serves
            fit = AAA(frequencies / self.band.high, values, rtol=1e-10, max_terms=2 * order + 2)
        return np.asarray(1j * self.band.high * fit.poles())


def _starting_rate(A: Array, E: Array, band: Band, guess: float | None) -> float:
    """The middle of a closed band, or a plausible guess, or the middle of the columns' rates."""
    if 0 < band.low < band.high < np.inf:
        return float(np.sqrt(band.low * band.high))
    if band.dt:
        return guess or _SAMPLED_RATE / band.dt
    stiffness, mass = np.linalg.norm(A, axis=0), np.linalg.norm(E, axis=0)
    both = (stiffness > 0) & (mass > 0)
    if not (rates := stiffness[both] / mass[both]).size:
        return guess or 1.0
    # The guess may come from a basis whose only poles were rounding, as one vector of a lossless
    # circuit has. Seen from there, every true pole would be infinite.
    lowest, highest = min(rates.min(), band.high), max(rates.max(), band.low)
    if guess and lowest / _OFF_CENTRE < guess < highest * _OFF_CENTRE:
        return guess
    return float(np.sqrt(rates.min() * rates.max()))


def mix(weights: Array, stack: Array) -> Array:
    """The weighted sum of a stack of matrices."""
    return np.asarray(weights @ stack.reshape(len(stack), stack[0].size)).reshape(stack.shape[1:])


def over_members(
    function: Callable[[Item], Result], items: Sequence[Item], order: int
) -> Iterator[Result]:
    """Map over members of this order. A few at a time take the cores, unless they are small."""
    if order < gates.THREADED_MEMBER_ORDER:
        yield from map(function, items)
    else:
        for start in range(0, len(items), step := 2 * cores()):
            yield from thread_map(function, items[start : start + step])
