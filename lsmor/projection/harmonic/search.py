"""The search for a model without parameters, which makes the most of each factorisation."""

from collections.abc import Iterator

import numpy as np

from lsmor import gates
from lsmor.linalg.matrices import Array
from lsmor.linalg.orthonormal import real_span
from lsmor.linalg.tall import inner, product
from lsmor.projection.harmonic.surrogate import HarmonicSurrogate
from lsmor.projection.model import Solution
from lsmor.projection.search import Estimate, Place, Search

# A correction takes this many peaks at once: a solve costs little more for ten columns than two.
_PEAKS_AT_ONCE = 4
# What is new in those vectors has few real directions, and those below this share are dropped.
_NEW_SHARE = 0.03
# A large model is put to the test at so many of the worst places, and once in each other decade.
_CHECKS = 3


class HarmonicSearch(Search):
    """A small model is factored anew in each step, which gives a smaller basis."""

    surrogate: HarmonicSurrogate
    # The error stays flat while the modes of the band come in.
    patience = 8
    # Its surrogate allows for a resonance that the basis lacks by magnifying the error.
    keeps_checks = False

    @property
    def _large(self) -> bool:
        return self.surrogate.dimension >= gates.LARGE_ORDER

    def _solved(
        self, places: list[Place], suspects: bool, keep_factor: bool
    ) -> Iterator[tuple[Estimate, int, Solution]]:
        self._excesses = []
        if suspects and self._large:  # corrections with the first factor serve the others
            places = places[:1]
        return super()._solved(places, suspects, True)

    def _checks(self) -> list[Place] | None:
        if not (places := super()._checks()) or not self._large:
            return places
        firsts = {p.estimate.decades[p.k]: p for p in reversed(places)}.values()
        return list(dict.fromkeys([*places[:_CHECKS], *firsts]))

    def _corrected(self, place: Place) -> bool:
        excess, factor = self._excess(estimate := place.estimate), self.surrogate.factor
        self._excesses.append(excess[place.k])
        if not (factor and self._large) or self._has_stalled():
            return False
        worst = [k for k in np.argsort(-excess, kind="stable")[:_PEAKS_AT_ONCE] if excess[k] > 1]
        points = self.surrogate.band.points(estimate.response.frequencies[estimate.indices[worst]])
        X = self.surrogate.corrections(estimate.response.sample, points, factor)
        return self.surrogate.extend(_mostly_new(self.surrogate.V, X))


def _mostly_new(V: Array, X: Array) -> Array:
    """Real columns for most of what the complex X adds to the orthonormal V."""
    X = real_span(X)
    X = X - product(V, inner(V, X))
    # The real and the imaginary part of a vector are scaled together.
    sizes = np.repeat(np.hypot(*np.linalg.norm(X, axis=0).reshape(-1, 2).T), 2)
    X /= np.where(sizes > 0, sizes, 1.0)
    squares, axes = np.linalg.eigh(inner(X, X))
    return product(X, axes[:, squares > _NEW_SHARE**2 * squares[-1]])
