"""Gramians that are limited to a band of frequencies.

Gawronski and Juang, "Model reduction in limited time and frequency intervals". The integrals are
taken by quadrature and not through a matrix logarithm. That gives factors, and so keeps the digits
of the small values and of a band in which the gain is low.
"""

from collections.abc import Callable

import numpy as np

from lsmor.analysis.frequency.quadrature import quadrature
from lsmor.analysis.gramians.hankel import Hankel, hankel_of
from lsmor.analysis.stability import is_stable, poles
from lsmor.linalg.matrices import Array, narrowed
from lsmor.linalg.resolvent import Resolvent
from lsmor.projection.band import Band
from lsmor.projection.peaks import gains
from lsmor.reduction.balancing import small
from lsmor.reduction.balancing.method import Part, Truncated, Truncator
from lsmor.systems.system import System

# The states at this many nodes are formed at a time, to limit memory.
_CHUNK = 256
# The factor by which a peak between two nodes is taken to exceed the highest sample.
_BETWEEN_NODES = 1.02
# Where the band's Gramians do badly, these multiples of the ordinary Gramians' factors are added to
# theirs, in turn.
_SHARES = (0.01, 0.1, 0.3)


def best_cut(
    cut: Truncator,
    error: Callable[[System], float],
    part: Part,
    hankel: Hankel,
    order: int,
    stable: bool,
) -> Truncated:
    """The truncation by the band's Gramians, unless that by the ordinary ones is as good.

    The band's Gramians are integrals and give its edges little weight, so the error may peak there.
    Then, or if the model must be ``stable`` and is not, blends of the two kinds are tried too.
    """

    def cost(found: Truncated) -> float:
        return np.inf if stable and not is_stable(found.rom) else error(found.rom)

    limited, plain = cut(part, hankel, order), part.hankel
    if not 0 < order < plain.rank:
        return limited
    ordinary = cut(part, plain, order)
    if cost(limited) < cost(ordinary):
        return limited
    blends = [cut(part, _blend(hankel, plain, share), order) for share in _SHARES]
    return min([ordinary, *blends], key=cost)


def band_factor(G: System, band: Band) -> Array:
    """A factor of P = 1/2π ∫ (iω − A)⁻¹ B Bᵀ (iω − A)⁻ᴴ dω over ±``band``."""
    G = small.to_continuous(G)
    nodes, weights = quadrature(poles(G), *_continuous_ends(band))
    identity, Z = np.eye(G.order), np.zeros((G.order, 0))
    resolvent = _resolvent(G.A, narrowed(G.B))
    for start in range(0, len(nodes), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        X = resolvent.observe(identity, 1j * nodes[chunk])
        X = np.hstack(list(X * np.sqrt(weights[chunk] / np.pi)[:, None, None]))
        Z = narrowed(np.hstack([Z, X.real, X.imag]))
    return Z


def _continuous_ends(band: Band) -> Array:
    ends = np.array(band.ends)
    return np.tan(ends * band.dt / 2) if band.dt else ends


def _blend(first: Hankel, second: Hankel, share: float) -> Hankel:
    pairs = (first.Z, second.Z), (first.Y, second.Y)
    return hankel_of(*(narrowed(np.hstack([F.toarray(), share * H.toarray()])) for F, H in pairs))


def _resolvent(A: Array, B: Array) -> Resolvent:
    """About a centre in the middle of the spectrum, so that neither end loses all the digits.

    The factor π keeps the centre off the pole of an unstable model of order one.
    """
    values = np.linalg.svd(A, compute_uv=False)
    centre = float(np.sqrt(np.pi * values[0] * values[-1]))
    return Resolvent(A, np.eye(len(A)), B, centre, lenient=True)


class SampledModel:
    """The continuous ``image`` of a small model, and its response at the nodes of the band."""

    def __init__(self, G: System, band: Band) -> None:
        G = self.image = small.to_continuous(G)
        self._ends = _continuous_ends(band)
        self.nodes = quadrature(poles(G), *self._ends)[0]
        # With more ports than states, G and its projections act only between these directions.
        self._right, self._left = np.linalg.qr(G.B.T).Q, np.linalg.qr(G.C).Q.T
        self._resolvent = _resolvent(G.A, G.B @ self._right)
        self._response = self._at(G, self._resolvent, self.nodes)

    def error(self, rom: System) -> float:
        """The peak of the error in the band, from the nodes for the poles of either model."""
        rom = small.to_continuous(rom)
        own = np.append(quadrature(poles(rom), *self._ends)[0], self._ends[self._ends < np.inf])
        error = np.concatenate([self._response, self._at(self.image, self._resolvent, own)])
        error -= self._left @ (rom.D - self.image.D) @ self._right
        if rom.order:
            error -= self._at(
                rom, _resolvent(rom.A, rom.B @ self._right), np.append(self.nodes, own)
            )
        return float(_BETWEEN_NODES * gains(error).max())

    def _at(self, G: System, resolvent: Resolvent, frequencies: Array) -> Array:
        return resolvent.observe(self._left @ G.C, 1j * frequencies)
