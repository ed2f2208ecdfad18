"""A bound on the error of a reduced solution, from its residual, at no cost of full size.

With α from the `Proof`, a steady error has ‖e‖ ≤ ‖r‖ / α in the norms of X and X⁻¹. A step of the
θ-method with θ ≥ ½, tested with the error ē at which it evaluates K, gives

    (1 − 2λθΔt) eᵀM e after + αΔt ‖ē‖² ≤ (1 + 2λ(1 − θ)Δt) eᵀM e before + Δt ‖r‖² / α.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import EPS, Array, Matrix
from lsmor.linalg.tall import inner
from lsmor.reduction.parametric.coercivity import Form
from lsmor.reduction.pde.preparation import Prepared, Proof
from lsmor.reduction.pde.problem import Scheme, Weights, residual_parts
from lsmor.solvers.factor import Factor

# So many steps of the power method come within a few tenths of the largest eigenvalue.
_POWER_STEPS = 12
# That estimate is raised by these factors in turn, until a factorisation proves it.
_RAISES = (1.1, 1.5, 3, 10, 100)
# Rounding in a solve and in a product leaves a residual of about this share of their terms.
_ROUNDING = 100 * EPS


class Norm(NamedTuple):
    """The user's norm is at most ``ratio`` times this one.

    ``outputs`` are the inner products of the terms of each output, in the dual norm.
    """

    ratio: float
    outputs: Array

    @classmethod
    def of(cls, form: Form, product: Matrix, outputs: Array) -> "Norm | None":
        if not form.definite():
            return None
        factor, x = form.pencil.factor(0.0), np.random.default_rng(0).random((form.pencil.n, 1))
        for _ in range(_POWER_STEPS):
            x = factor.solve(product @ x)
            x /= np.abs(x).max() or 1.0
        estimate = np.vdot(x, product @ x) / (np.vdot(x, form.S @ x) or 1.0)
        for square in estimate * np.array(_RAISES):
            if replace(form, S=square * form.S - product).semidefinite():
                grams = [C @ factor.solve(C.T) for C in outputs]
                terms = outputs.shape[1]
                return cls(float(np.sqrt(square)), np.reshape(grams, (len(grams), terms, terms)))
        return None


@dataclass(frozen=True, eq=False)
class ErrorBound:
    """``images`` and ``loads`` are as in `residual_parts`, for rows that keep the norm of X⁻¹.

    ``energy`` is the norm of X and ``mass`` that of M, where each is known to bound the user's.
    """

    proof: Proof
    images: Array
    loads: Array
    energy: Norm | None
    mass: Norm | None

    @classmethod
    def of(
        cls, prepared: Prepared, proof: Proof, X: Form, V: Array, outputs: Array
    ) -> "ErrorBound | None":
        """For the basis V. ``outputs`` has, for each output, its terms as rows."""
        problem, rows = prepared.problem, prepared.inner
        product, outputs = prepared.inside(problem.product), outputs[:, :, rows]
        energy, mass = Norm.of(X, product, outputs), None
        if problem.scheme.rate:
            mass = Norm.of(replace(X, S=prepared.inside(problem.mass)), product, outputs)
        terms = problem.terms if problem.scheme.rate else problem.stiffness
        blocks = [(M @ V)[rows] for M in terms] + [problem.sources[rows]]
        root = _root(blocks, X.pencil.factor(0.0))
        *images, loads = np.hsplit(root, V.shape[1] * np.arange(1, len(blocks)))
        images += [0 * images[0]] * (not problem.scheme.rate)
        bound = cls(proof, np.array(images), loads, energy, mass)
        return bound if bound.serves(problem.scheme) else None

    def serves(self, scheme: Scheme) -> bool:
        stable = scheme.theta >= 0.5 and 2 * self.proof.shift < (scheme.rate or np.inf)
        return stable and bool(self.mass or (self.energy and scheme.theta == 1))

    def state(self, scheme: Scheme, weights: Weights, U: Array) -> Array:
        """A bound in the user's norm for each of the states U, which start with u(0)."""
        return np.asarray(
            np.min([n.ratio * e for n, e in self._errors(scheme, weights, U)], axis=0)
        )

    def output(self, scheme: Scheme, weights: Weights, U: Array, terms: Array) -> Array:
        """A bound for each output and state. ``terms`` has a row of weights for each state."""
        bounds = [
            np.sqrt(np.abs(np.einsum("ki,oij,kj->ok", terms, norm.outputs, terms))) * errors
            for norm, errors in self._errors(scheme, weights, U)
        ]
        return np.asarray(np.min(bounds, axis=0))

    def _errors(self, scheme: Scheme, weights: Weights, U: Array) -> list[tuple[Norm, Array]]:
        parts = residual_parts(self.images, self.loads, scheme, weights, U)
        residuals = la.norm(parts[0] - parts[1] - parts[2], axis=0)
        residuals += _ROUNDING * la.norm(parts, axis=1).sum(axis=0)
        alpha = np.broadcast_to(self.proof.coercivity(weights.stiffness), scheme.steps)
        stored, energy = np.full((2, scheme.steps + 1), np.inf)
        stored[0] = energy[0] = 0
        # All is multiplied by the rate, so that a steady problem is the case of rate zero.
        growth = 2 * self.proof.shift
        before, after = (
            scheme.rate + growth * (1 - scheme.theta),
            scheme.rate - growth * scheme.theta,
        )
        for k in range(scheme.steps):
            if not alpha[k]:
                break
            supplied = before * stored[k] + residuals[k] ** 2 / alpha[k]
            energy[k + 1], stored[k + 1] = supplied / alpha[k], supplied / (after or np.inf)
        found = [(self.mass, stored), (self.energy if scheme.theta == 1 else None, energy)]
        return [(norm, np.sqrt(squares)) for norm, squares in found if norm]


def _root(blocks: list[Array], X: Factor) -> Array:
    """R with RᵀR ≥ FᵀX⁻¹F, where F has these blocks side by side."""
    rows = []
    for block in blocks:
        solved = X.solve(block)
        rows.append([inner(solved, other) for other in blocks])
    gram: Array = np.block(rows)
    scale = np.sqrt(np.abs(np.diag(gram)))
    scale[scale == 0] = 1
    gram = gram / scale / scale[:, None]
    values, axes = la.eigh((gram + gram.T) / 2)
    # The errors of the solves show as a lack of symmetry, and must hide no residual.
    doubt = max(la.norm(gram - gram.T, 2), -2 * values[0], len(gram) * EPS)
    return np.asarray((axes * np.sqrt(np.abs(values) + doubt)).T * scale)
