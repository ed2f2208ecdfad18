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
from lsmor.linalg.tall import inner, rotate
from lsmor.reduction.parametric.coercivity import Form
from lsmor.reduction.pde.preparation import PreparedProblem, Proof
from lsmor.reduction.pde.problem import Scheme, Weights, residual_parts
from lsmor.solvers.factor import Factor

# So many steps of the power method come within a few tenths of the largest eigenvalue.
_POWER_STEPS = 12
# That estimate is raised by these factors in turn, until a factorisation proves it.
_RAISES = (1.1, 1.5, 3, 10, 100)
# Rounding in a solve and in a product leaves a residual of about this share of their terms.
_ROUNDING = 100 * EPS
# Below this relative error, the rounding of one Gram matrix would show in the bound.
_HALF_THE_DIGITS = 1e-5
# The columns that are solved for together: enough for all cores, and little beside the basis.
_SLAB = 32


class Norm(NamedTuple):
    """The user's norm is at most ``ratio`` times this one.

    ``outputs`` has for each output the Gram matrix of its terms, in the dual of this norm.
    """

    ratio: float
    outputs: Array

    @classmethod
    def of(cls, form: Form, product: Matrix, outputs: Array) -> "Norm | None":
        """The norm of ``form``, or None unless it provably bounds the norm of ``product``."""
        if not form.definite():
            return None
        factor = form.pencil.factor(0.0)
        x = np.random.default_rng(0).random((form.pencil.n, 1))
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
    """``images`` and ``loads`` are as in `residual_parts`, for rows R with ‖R r‖ ≥ ‖r‖ in X⁻¹.

    ``energy`` is the norm of X and ``mass`` that of M, where each is known to bound the user's.
    Each basis vector brings ``rounding`` into the user's norm, and ``output_rounding`` into the
    terms of each output.
    """

    proof: Proof
    images: Array
    loads: Array
    energy: Norm | None
    mass: Norm | None
    rounding: Array
    output_rounding: Array

    @classmethod
    def of(
        cls,
        prepared: PreparedProblem,
        proof: Proof,
        X: Form,
        V: Array,
        outputs: Array,
        error: float,
    ) -> "ErrorBound | None":
        """For a basis V with this relative ``error``. Each output has its terms as rows."""
        problem, rows = prepared.problem, prepared.interior
        rounding = _ROUNDING * np.sqrt(problem.product.diagonal() @ V**2)
        output_rounding = _ROUNDING * np.abs(outputs) @ np.abs(V)
        product, outputs = prepared.inside(problem.product), outputs[:, :, rows]
        energy = Norm.of(X, product, outputs)
        mass = None
        if problem.scheme.rate:
            mass = Norm.of(replace(X, S=prepared.inside(problem.mass)), product, outputs)
        terms = problem.terms if problem.scheme.rate else problem.stiffness
        F = np.hstack([*((M @ V)[rows] for M in terms), problem.sources[rows]])
        root = _root(F, X.pencil.factor(0.0), 1 if error > _HALF_THE_DIGITS else 2)
        *images, loads = np.hsplit(root, V.shape[1] * np.arange(1, len(terms) + 1))
        if not problem.scheme.rate:
            images.append(np.zeros_like(images[0]))  # in the place of the mass
        bound = cls(proof, np.array(images), loads, energy, mass, rounding, output_rounding)
        return bound if bound.serves(problem.scheme) else None

    def serves(self, scheme: Scheme) -> bool:
        """Whether the bound holds for these steps. The energy is that of a step only if θ = 1."""
        stable = scheme.theta >= 0.5 and 2 * self.proof.shift < (scheme.rate or np.inf)
        return stable and bool(self.mass or (self.energy and scheme.theta == 1))

    def state(self, scheme: Scheme, weights: Weights, U: Array) -> Array:
        """A bound in the user's norm for each of the states U, which start with u(0)."""
        bounds = [norm.ratio * errors for norm, errors in self._errors(scheme, weights, U)]
        return np.asarray(np.min(bounds, axis=0) + self.rounding @ np.abs(U))

    def output(self, scheme: Scheme, weights: Weights, U: Array, terms: Array) -> Array:
        """A bound for each output and state. ``terms`` has a row of weights for each state."""
        bounds = [
            np.sqrt(np.abs(np.einsum("ki,oij,kj->ok", terms, norm.outputs, terms))) * errors
            for norm, errors in self._errors(scheme, weights, U)
        ]
        rounding = np.einsum("ki,oik->ok", np.abs(terms), self.output_rounding @ np.abs(U))
        return np.asarray(np.min(bounds, axis=0) + rounding)

    def _errors(self, scheme: Scheme, weights: Weights, U: Array) -> list[tuple[Norm, Array]]:
        """Each norm that serves, with a bound in that norm for each state."""
        f, Ku, Mu = residual_parts(self.images, self.loads, scheme, weights, U)
        residuals = la.norm(f - Ku - Mu, axis=0)
        residuals += _ROUNDING * la.norm([f, Ku, Mu], axis=1).sum(axis=0)
        alpha = np.broadcast_to(self.proof.coercivity(weights.stiffness), scheme.steps)
        stored, energy = np.full((2, scheme.steps + 1), np.inf)
        stored[0] = energy[0] = 0
        # All is multiplied by the rate, so that a steady problem is the case of rate zero.
        growth = 2 * self.proof.shift
        before = scheme.rate + growth * (1 - scheme.theta)
        after = scheme.rate - growth * scheme.theta
        for k in range(scheme.steps):
            if not alpha[k]:
                break
            supplied = before * stored[k] + residuals[k] ** 2 / alpha[k]
            energy[k + 1] = supplied / alpha[k]
            stored[k + 1] = supplied / (after or np.inf)
        found = [(self.mass, stored), (self.energy if scheme.theta == 1 else None, energy)]
        return [(norm, np.sqrt(squares)) for norm, squares in found if norm]


def _root(F: Array, X: Factor, passes: int) -> Array:
    """R with RᵀR ≥ FᵀX⁻¹F. F is overwritten.

    A Gram matrix resolves only half the digits. A further pass forms it again for the principal
    axes of the first, scaled to equal length, and so resolves the small ones too.
    """
    slabs = (F[:, start : start + _SLAB] for start in range(0, F.shape[1], _SLAB))
    gram = np.vstack([inner(X.solve(slab), F) for slab in slabs])
    scale = np.sqrt(np.abs(np.diag(gram)))
    scale[scale == 0] = 1
    gram = gram / scale / scale[:, None]
    values, axes = la.eigh((gram + gram.T) / 2)
    # The errors of the solves show as a lack of symmetry, and must hide no residual.
    uncertainty = max(la.norm(gram - gram.T, 2), -2 * values[0], len(gram) * EPS)
    lengths = np.sqrt(np.abs(values) + uncertainty)
    root = np.asarray((axes * lengths).T * scale)
    if passes == 1:
        return root
    rotate(F, axes / lengths / scale[:, None])
    return np.asarray(_root(F, X, passes - 1) @ root)
