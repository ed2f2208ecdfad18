"""Frequencies between which the weights of a model are nearly linear in ω²."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lsmor.errors import InputError
from lsmor.linalg.matrices import Array
from lsmor.projection.band import Band
from lsmor.systems.affine import describe
from lsmor.systems.ranges import Values
from lsmor.systems.weights import Weighted

# Where each interval is tested. They are irrational, so that no periodic weight hides between them.
_TESTS = np.array([0.236, 0.528, 0.809])
# A band that starts at zero is resolved down to this share of its top: s**0.5 is never linear.
_LOWEST = 1e-6
# A real or imaginary part counts as at least this share of its weight, far above its rounding.
_LEAST_PART = 1e-6
# An interval this narrow, relatively, holds a jump or a pole of a weight.
_NARROWEST = 1e-12
# It is a pole if the weight there is _SINGULAR times that at the relative distance _AWAY. That
# ratio is 3e4 for a square-root singularity, and at most one for a jump.
_SINGULAR, _AWAY = 1e3, 1e-3
# Each knot costs a dense solve in every step of a search.
_MOST_KNOTS = 5000


def knots(
    sums: Sequence[Weighted], values: Values, band: Band, tolerance: float, intervals: int
) -> Array:
    """Halve so many equal ``intervals`` until each chord is within this share of its weight.

    Raises if a weight is not finite on the band.
    """
    found = np.linspace(*band.ends, intervals + 1)
    for terms in sums:
        if terms.powers(values) is None:
            found = _refined(terms, values, found, tolerance)
    return found


def _refined(terms: Weighted, values: Values, found: Array, tolerance: float) -> Array:
    left, right, top = found[:-1], found[1:], found[-1]
    while left.size:
        w = left[:, None] + np.outer(right - left, [0, *_TESTS, 1])
        w[:, -1] = right
        theta = terms.features(1j * w.ravel(), values)[1].reshape(*w.shape, -1)
        share = ((w - w[:, :1]) * (w + w[:, :1]))[:, :, None]
        with np.errstate(invalid="ignore"):
            # Each part counts by itself, for the damping is a small share of a weight.
            floor = np.tile(_LEAST_PART * np.abs(theta).max(axis=1), 2)
            theta = np.concatenate([theta.real, theta.imag], axis=2)
            chord = theta[:, :1] + share / share[:, -1:] * (theta[:, -1:] - theta[:, :1])
            sizes = np.maximum(np.abs(theta).max(axis=1), floor)
            curved = np.abs(theta - chord).max(axis=1) > tolerance * sizes
        curved = curved.any(axis=1) & (right > _LOWEST * top * (left == 0))
        narrow = right - left < _NARROWEST * right
        for frequency in left[curved & narrow]:
            _require_finite(terms, values, frequency, (found[0], top))
        left, right = left[curved & ~narrow], right[curved & ~narrow]
        middle = (left + right) / 2
        found = np.union1d(found, middle)
        left, right = np.append(left, middle), np.append(middle, right)
        if len(found) > _MOST_KNOTS:
            keys = ", ".join(describe(key) for key in _nonlinear(terms, values))
            raise InputError(
                f"A key of {terms.name}, among {keys}, changes too fast to follow: it takes more "
                f"than {_MOST_KNOTS:,} frequencies. Narrow the band."
            )
    return found


def _nonlinear(terms: Weighted, values: Values) -> list[Any]:
    return [key for key, c in zip(terms, terms.polynomials(values), strict=True) if c is None]


def _require_finite(terms: Weighted, values: Values, w: float, ends: tuple[float, float]) -> None:
    points = 1j * np.clip(w * np.array([1, 1 - _AWAY, 1 + _AWAY]), *ends)
    keys, features = terms.features(points, values)
    here, *beside = np.abs(features)
    for key, size, around in zip(keys, here, np.max(beside, axis=0), strict=True):
        if size > _SINGULAR * around > 0:
            raise terms.not_finite(key, 1j * w, values)
