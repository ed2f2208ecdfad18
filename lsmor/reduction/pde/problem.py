"""M u' + K(p, t) u = f(p, t) as its time steps see it. A steady problem is one step without M."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import Array, Matrix
from lsmor.projection.member import mix
from lsmor.projection.model import Sample


class Scheme(NamedTuple):
    """The θ-method: ``rate`` M (u⁺ − u) + K (θ u⁺ + (1 − θ) u) = f, where the rate is 1 / Δt."""

    steps: int = 1
    rate: float = 0.0
    theta: float = 1.0

    def sides(self, stiffness: Array) -> tuple[Array, Array]:
        """The weights of the terms of K and then of M, for u⁺ on the left and u on the right."""
        mass = np.full((len(stiffness), 1), self.rate)
        return (
            np.hstack([self.theta * stiffness, mass]),
            np.hstack([(self.theta - 1) * stiffness, mass]),
        )


class Weights(NamedTuple):
    """The weights of the terms of K, of f and of u(0).

    The first two have a row for each step, or a single row if they are constant.
    """

    stiffness: Array
    source: Array
    start: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Case(Sample):
    """The problem at one value of the parameters."""

    terms: Weights

    @classmethod
    def of(cls, terms: Weights, values: dict[str, float]) -> "Case":
        nothing = np.zeros(0)
        return cls(nothing, nothing, nothing, values=values, terms=terms)


@dataclass(frozen=True, eq=False)
class Problem:
    """The terms of K, the mass, and as columns the terms of f and of u(0).

    Errors are measured in the norm of ``product``.
    """

    stiffness: Sequence[Matrix]
    mass: Matrix
    sources: Array
    starts: Array
    product: Matrix
    scheme: Scheme

    @property
    def terms(self) -> list[Matrix]:
        return [*self.stiffness, self.mass]


def march(
    scheme: Scheme,
    weights: Weights,
    sources: Array,
    start: Array,
    operators: Callable[[Array, Array], tuple[Callable[[Array], Array], Matrix]],
) -> Iterator[Array]:
    """The state after each step.

    ``operators`` takes the weights of the two `sides`, and returns a solver for the left side and
    the matrix of the right. It is called once if the weights are constant.
    """
    left, right = scheme.sides(weights.stiffness)
    u = start
    for k in range(scheme.steps):
        if k < len(left):
            solve, explicit = operators(left[k], right[k])
        if k < len(weights.source):
            load = sources @ weights.source[k]
        u = solve(load + explicit @ u if scheme.rate else load)
        yield u


@dataclass(frozen=True, eq=False)
class Reduced:
    """The problem on a basis: a stack of the terms of K and M, and the coordinates of u(0)."""

    terms: Array
    sources: Array
    starts: Array
    scheme: Scheme

    def on(self, Q: Array) -> "Reduced":
        """On orthonormal combinations of the basis, which must still span u(0)."""
        return Reduced(Q.T @ self.terms @ Q, Q.T @ self.sources, Q.T @ self.starts, self.scheme)

    def solve(self, weights: Weights) -> Array:
        """The states as columns, from u(0) on. They are not finite if the projection fails."""

        def operators(left: Array, right: Array) -> tuple[Callable[[Array], Array], Array]:
            lu, pivots, _ = la.lapack.dgetrf(mix(left, self.terms))
            explicit = mix(right, self.terms) if self.scheme.rate else right
            return lambda load: la.lapack.dgetrs(lu, pivots, load)[0], explicit

        start = self.starts @ weights.start
        with np.errstate(all="ignore"):
            return np.transpose(
                [start, *march(self.scheme, weights, self.sources, start, operators)]
            )


def residual_parts(
    images: Array, loads: Array, scheme: Scheme, weights: Weights, U: Array
) -> tuple[Array, Array, Array]:
    """R f, R K u and R M u' at each step, for a matrix R with few rows and u = V U.

    ``images`` holds R Z V for each term Z of K and for M, and ``loads`` is R times the terms of f.
    """
    middle = scheme.theta * U[:, 1:] + (1 - scheme.theta) * U[:, :-1]
    if len(weights.stiffness) == 1:
        stiffness = mix(weights.stiffness[0], images[:-1]) @ middle
    else:
        stiffness = np.einsum("irk,ki->rk", images[:-1] @ middle, weights.stiffness)
    source = np.broadcast_to(loads @ weights.source.T, stiffness.shape)
    return source, stiffness, images[-1] @ (scheme.rate * np.diff(U))
