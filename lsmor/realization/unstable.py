"""G = Gₛ + Gᵤ, where Gᵤ is small and holds the poles that are not safely stable."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from lsmor import gates
from lsmor.equations.stopping import room_for_columns
from lsmor.errors import UnstableError, warn
from lsmor.linalg.matrices import EPS, Array, dense
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.poles import (
    IN_DOUBT,
    ON_EDGE,
    rounding_in_pencil,
    spectral_radius,
    unstable_error,
)
from lsmor.pencils.updated import UpdatedPencil
from lsmor.phrases import option, worded
from lsmor.realization.invariant_subspaces import (
    KEEP_MARGIN,
    InvariantSubspaces,
    dense_subspaces,
)
from lsmor.realization.mistakes import is_mostly_unstable, likely_mistake, warn_if_discrete
from lsmor.realization.record import Realization
from lsmor.realization.rounding import critical_points, rounding_error
from lsmor.realization.subspace_iteration import TooManyPoles, subspaces_near
from lsmor.systems.system import System

# The sparse search gives up beyond this many unstable poles, if the dense solver can take over or
# the model looks like a mistake.
_FEW_POLES = 48
# The search holds about this many vectors for each pole, and the moved pencil some more.
_VECTORS_A_POLE = 32
# Those vectors must stay well short of the whole space, so each pole needs this many states.
_STATES_A_POLE = 8
# A spectral projector with a larger norm than this costs half of the digits.
_ILL_CONDITIONED = 1e8


@dataclass(frozen=True, eq=False)
class Split:
    """A model whose unstable poles, as far as they are known, are set apart.

    V and W span their invariant subspaces, with Wᵀ E V = I. In ``rest`` those poles have been
    moved to the stable side, where no input reaches them and no output sees them, so that its
    transfer function is Gₛ.
    """

    model: Realization
    rest: Realization
    V: Array
    W: Array
    # Wᵀ A V, in which integrators are exact.
    A: Array | None = None

    @classmethod
    def of(cls, model: Realization) -> "Split":
        """Nothing is set apart yet."""
        nothing = np.zeros((model.pencil.n, 0))
        return cls(model, model, nothing, nothing)

    @property
    def count(self) -> int:
        return int(self.V.shape[1])

    @property
    def discrete(self) -> bool:
        return self.model.system.discrete

    def unstable_part(self) -> System:
        if not self.count:
            return System.from_gain(np.zeros_like(self.model.D), self.model.system.dt)
        part = self.model.project(self.V, self.W)
        return part.replace(A=part.A if self.A is None else self.A, D=None)

    def with_exact_integrators(self) -> "Split":
        """Put integrators back on the edge, off which rounding has moved them to either side.

        A chain is deflated one null vector at a time. A pole that may as well be a slow lag is
        left as the entries give it, with a warning.
        """
        if not self.count:
            return self
        pencil = self.model.pencil
        shift = 1.0 if self.discrete else 0.0  # the pole of an integrator
        Q, done = np.eye(self.count), 0
        A = self.unstable_part().A - shift * np.eye(self.count)
        while done < self.count:
            U, sizes, Vt = la.svd(A[done:, done:])
            x, y = self.V @ Q[:, done:] @ Vt[-1], self.W @ Q[:, done:] @ U[:, -1]
            reach = rounding_in_pencil(pencil, x, y) + EPS * la.norm(A, 2)
            if sizes[-1] > ON_EDGE * reach:
                if sizes[-1] > IN_DOUBT * reach:
                    break
                if (pole := min(la.eigvals(A[done:, done:]), key=abs)).real < 0 and not pole.imag:
                    warn(
                        f"The entries cannot tell whether the pole at {pole.real + shift:.3g} is "
                        "an integrator. It is kept as it is, and does not count as stable."
                    )
                    break
            turn = la.block_diag(np.eye(done), Vt[::-1].T)
            A, Q = turn.T @ A @ turn, Q @ turn
            A[done:, done] = 0
            # Rounding must not chain two integrators either: their response would grow like t².
            for link, left in enumerate((self.W @ Q[:, :done]).T):
                if abs(A[link, done]) <= ON_EDGE * (rounding_in_pencil(pencil, x, left) + reach):
                    A[link, done] = 0
            done += 1
        if not done:
            return self
        return replace(self, V=self.V @ Q, W=self.W @ Q, A=A + shift * np.eye(self.count))

    @cached_property
    def rounding(self) -> tuple[float, bool]:
        """The rounding error of the unstable part, and whether it has a pole on the edge.

        Towards such a pole rounding grows without limit, so the error leaves its frequency out.
        """
        if not self.count:
            return 0.0, False
        pencil, part = self.model.pencil, self.unstable_part()
        points = critical_points(part)
        gaps = np.array([la.svdvals(s * np.eye(self.count) - part.A)[-1] for s in points])
        scale = max(spectral_radius(pencil, 1), la.norm(part.A), pencil.frequency_scale)
        clear = gaps > KEEP_MARGIN * scale
        error = rounding_error(pencil, part, self.V, self.W, points[clear])
        if clear.all() or not scale:
            return error, not clear.all()
        # Far from those poles there remains the backward error of the split, ε ‖A‖ in each entry.
        sides = la.norm(self.V @ part.B, 2) * la.norm(part.C @ self.W.T, 2)
        return error + float(EPS * sides / scale), True

    def without(self, found: InvariantSubspaces) -> "Split":
        """Set these poles of ``rest`` apart too."""
        pencil, V = self.rest.pencil, found.V
        if not V.shape[1]:
            return self
        EV = pencil.apply_E(V)
        W = np.linalg.solve(found.W.T @ EV, found.W.T).T
        EW = pencil.apply_E(W, True)
        if np.linalg.norm(EW, axis=0).max() > _ILL_CONDITIONED:
            warn(
                "The stable and the unstable poles of the model are hard to tell apart, so the "
                "error may exceed its bound. Check it with "
                f"{worded('lsmor.hinf_norm', 'lsmor compare')}."
            )
        destination = (0.0 if self.discrete else -found.speed) * np.eye(V.shape[1])
        update = EV @ (destination - W.T @ pencil.apply_A(V))
        # The update is a function of the pencil itself, and so keeps its symmetry.
        moved = UpdatedPencil(pencil, update, EW, symmetric=pencil.symmetric)
        # To hide the moved poles on one side is enough, so a very wide B or C stays sparse.
        B, C = self.rest.B, self.rest.C
        most = max(gates.WIDE_PORTS, min(self.rest.D.shape))
        if B.shape[1] <= most:
            B = dense(B) - EV @ (B.T @ W).T
        if C.shape[0] <= most:
            C = dense(C) - (C @ V) @ EW.T
        rest = replace(self.rest, pencil=moved, B=B, C=C)
        return Split(self.model, rest, np.hstack([self.V, V]), np.hstack([self.W, W]))

    def completed(self) -> "Split":
        """All unstable poles of a small model set apart."""
        found = dense_subspaces(self.model.pencil, self.discrete, self._gain)
        return Split.of(self.model).without(found)

    def _gain(self, point: complex) -> float:
        return float(la.norm(self.model.response(point)))

    def extended(self, guess: complex, order: int | None) -> "Split":
        """The unstable poles near ``guess``, and any that turn up on the way, set apart too.

        The search ends early once there are more than ``order``.
        """
        pencil = self.model.pencil
        if pencil.n < gates.TINY_ORDER:
            split = self.completed()
        else:
            try:
                with serial_blas():
                    split = self._searched(guess, order)
            except TooManyPoles as many:
                self.require_room(order, self.count + many.count, at_least=True)
                if not pencil.allows_dense:
                    raise self._too_many() from None
                split = self.completed()
            if split.count == self.count and pencil.allows_dense:
                split = self.completed()
        if split.count <= self.count:
            raise UnstableError(
                f"{unstable_error(guess, discrete=self.discrete)} That pole could not be set "
                f"apart from the others; {option('solver', 'dense')} may succeed.",
                guess,
            )
        split.require_room(order, split.count, at_least=True)
        return split

    def _searched(self, guess: complex, order: int | None) -> "Split":
        scale = max(
            self.model.pencil.frequency_scale, spectral_radius(self.model.pencil, 2), abs(guess)
        )
        most = self._room() if order is None else min(self._room(), max(order, _FEW_POLES))
        split, leads = self, [guess]
        while leads and split.count <= (most if order is None else order):
            if found := subspaces_near(
                split.rest.pencil, leads.pop(0), scale or 1.0, self.discrete, most
            ):
                split, leads = split.without(found), list(found.leads[:2])
            if split.count > most:
                raise TooManyPoles(split.count - self.count)
        return split

    def require_room(self, order: int | None, count: int, *, at_least: bool = False) -> None:
        """Raise if ``order`` cannot hold ``count`` unstable poles."""
        if order is not None and order < count:
            number = f"at least {count}" if at_least else str(count)
            raise UnstableError(
                f"The model is not stable, and the order {order} is below its number of unstable "
                f"poles, {number}, all of which are kept. Raise the order, or reduce coprime "
                f"factors, with {option('unstable', 'coprime')}. "
                + likely_mistake(self.model.pencil, self.discrete)
            )

    def _room(self) -> int:
        """How many unstable poles the sparse search may set apart."""
        pencil = self.model.pencil
        if pencil.allows_dense or is_mostly_unstable(pencil, self.discrete):
            return _FEW_POLES
        room = min(room_for_columns(pencil.n, _VECTORS_A_POLE), pencil.n // _STATES_A_POLE)
        return max(room, _FEW_POLES)

    def _too_many(self) -> UnstableError:
        return UnstableError(
            f"The model is not stable: it has more than {self._room()} unstable poles, too many to "
            "set apart in a model of this size. " + likely_mistake(self.model.pencil, self.discrete)
        )

    def warn_if_suspicious(self) -> None:
        """A discrete model that is read as continuous may have only a few unstable poles."""
        if self.count and not self.discrete:
            warn_if_discrete(self.model.pencil, la.eigvals(self.unstable_part().A))
