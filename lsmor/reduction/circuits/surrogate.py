"""The congruence of a circuit on its own responses, which is passive at every size."""

import numpy as np
import scipy.linalg as la

from lsmor.linalg.matrices import EPS, Array
from lsmor.linalg.orthonormal import new_directions, real_span
from lsmor.projection.band import Band
from lsmor.projection.member import Member
from lsmor.projection.model import PencilModel
from lsmor.projection.peaks import gains
from lsmor.projection.surrogate import Surrogate, sketch_of
from lsmor.realization.stage import Claim, Stage
from lsmor.reduction.circuits.proper import ProperPart
from lsmor.stats import Stats
from lsmor.systems.system import System

# The peak gain is read no nearer than this, relatively, to the sharpest resonances.
_SHOULDER = 1e-2
# Of a vector with less than this share outside the basis, the rest is the error of its solve.
_DEFLATION = 1e-12
# The eigenvalue problem of a projection leaves a pole at zero below this share of the fastest.
_INTEGRATOR = 1e3 * EPS


class PassiveSurrogate(Surrogate):
    """It takes no dual states, which for many ports would double the basis."""

    with_duals, visits_sharp_tops, modal = False, True, True

    def __init__(self, part: ProperPart, band: Band) -> None:
        part.set_integrators_apart()
        model = PencilModel(part, part.B, part.C, part.D)
        super().__init__(model, band, part.E, part.consistent(sketch_of(part.n)))
        self.part, self.sample = part, model.sample
        self.dimension, self.most_directions = part.order, part.B.shape[1]
        self._has_steady_state = not part.order or bool(band.low) or part.has_steady_state
        if part.order:
            for end in band.ends if self._has_steady_state else [band.high]:
                self.extend(self._states_at(end))

    def _states_at(self, frequency: float) -> Array:
        if frequency < np.inf:
            return self.solution_at(self.sample, frequency, 0 * self.part.D).states
        X = self.part.rates(self.part.B)
        if self._has_steady_state:
            return X
        # X may charge capacitors alone, and then shows no pole but rounding. Its rates show one.
        return np.hstack([X, self.part.rates(self.part.apply_A(X))])

    @property
    def poles(self) -> Array:
        return self.member(self.sample).poles

    @property
    def closed_band(self) -> Band:
        """The band with its open ends closed, beyond the poles."""
        return self.band.around(self._moving(self.poles))

    @property
    def has_integrator(self) -> bool:
        return bool(self.part.integrating.size) or len(self._moving(self.poles)) < len(self.poles)

    def grid(self, poles: Array) -> Array:
        frequencies = super().grid(self._moving(poles))
        return frequencies if self._has_steady_state else frequencies[frequencies > 0]

    def gain(self, member: Member, frequencies: Array, transfer: Array) -> float:
        """The peak with or without the part that grows, whichever is less.

        The tops of the sharpest resonances do not count, lest they excuse an error everywhere else.
        """
        kept = ~self.band.on_sharp_tops(frequencies, member.poles, _SHOULDER)
        kept |= not kept.any()
        values = transfer[kept] + self.part.D
        growing = 1j * frequencies[kept, None, None] * (self.part.P @ self.part.Q)
        return float(min(gains(values).max(initial=0), gains(values + growing).max(initial=0)))

    def snapshot_weights(self, member: Member, frequencies: Array) -> Array:
        """The norm measures stored energy, and this turns it into power."""
        slowest = np.abs(member.poles).min(initial=frequencies[-1])
        return np.asarray(np.sqrt(frequencies + slowest))

    def leakage_at(self, point: complex) -> float:
        """What the circuit's leaks do to the strongest direction of the response at a point."""
        if not self.order:
            return 0.0
        A, E, B, C = self.projection.at(self.sample)
        Z = point * E - A
        X = np.linalg.solve(Z, B)
        outputs, _, inputs = np.linalg.svd(C @ X, full_matrices=False)
        x, y = X @ inputs[:1].conj().T, np.linalg.solve(Z.T, C.T @ outputs[:, :1].conj())
        return self.part.leakage(self.V @ x, self.V @ y)

    def stage(self, Q: Array, claim: Claim) -> Stage:
        """The congruence on these coordinates of the basis, with E = I."""
        E = self.projection.on(Q).at(self.sample)[1]
        Q = la.solve_triangular(la.cholesky(E), Q.T, trans="T").T
        (A, _, B, C), part = self.projection.on(Q).at(self.sample), self.part

        def lift(V: Array, W: Array) -> tuple[Array, Array]:
            right, left = (part.lift(self.V @ (Q @ X)) for X in (V, W))
            return right, part.signs[:, None] * left

        stats = part.work.summary() | Stats(surrogate_order=self.order)
        model, kept = System(A, B, C, part.D), part.lift(part.integrating)
        bases = kept, part.signs[:, None] * kept
        return Stage(model, lift, claim, part.exact_part(), bases, stats, part.is_projection)

    def _appended(self, X: Array) -> Array:
        new = new_directions(self.V, real_span(X), _DEFLATION)[:, : self.dimension - self.order]
        # Orthogonalisation magnifies what rounding has left outside the constraints.
        # A unit vector that loses half of its length to them was nothing else.
        new = self.part.consistent(new)
        return super()._appended(new[:, np.linalg.norm(new, axis=0) > 0.5])

    def _moving(self, poles: Array) -> Array:
        """The poles less the integrators, which rounding has moved off zero."""
        if not poles.size or self.part.has_steady_state:
            return poles
        return np.asarray(poles[np.abs(poles) > _INTEGRATOR * np.abs(poles).max()])
