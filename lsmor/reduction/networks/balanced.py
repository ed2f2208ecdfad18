"""Balance each subsystem by its diagonal blocks of the Gramians of the closed loop.

With P ≈ Z Zᵀ, the block of subsystem k is Zₖ Zₖᵀ for its rows Zₖ of Z.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.linalg as la

from lsmor.analysis.gramians.bases import balancing_free, projection_bases
from lsmor.analysis.gramians.hankel import Hankel, Pairing, hankel_of, refine, with_hankel_gramians
from lsmor.analysis.norms import hinf_norm
from lsmor.analysis.stability import is_stable
from lsmor.equations.gramians import GramianSolver
from lsmor.linalg.matrices import Array
from lsmor.policy import DENSE, Policy
from lsmor.progress import Reporter
from lsmor.realization.realize import Realization, realize
from lsmor.realization.rounding import critical_points, rounding_error
from lsmor.solvers.work import Work
from lsmor.stats import Stats
from lsmor.systems.interconnection import Interconnection
from lsmor.systems.system import System

Result = TypeVar("Result")
# From the Hankel values of each subsystem so far, how many of them must be accurate.
Deciding = Callable[[list[Hankel]], Sequence[int]]
# Goes on with the Gramians until those are accurate, and returns the values of each subsystem.
Refiner = Callable[[Deciding], list[Hankel]]
Bases = tuple[Array, Array]

_NO_VALUES = hankel_of(*np.zeros((2, 0, 0)))


class ProjectedNetwork(NamedTuple):
    """An interconnection with smaller subsystems, and V and W for each of them."""

    net: Interconnection
    bases: list[Bases]

    def whole_bases(self) -> Bases:
        identity = np.eye(self.net.network.order)
        V, W = (la.block_diag(identity, *side) for side in zip(*self.bases, strict=True))
        return V, W


class ClosedLoop:
    """The closed loop, realised so that its states are those of its pieces one after the other."""

    def __init__(self, net: Interconnection, policy: Policy, *, scale: bool = True) -> None:
        self.net, self.policy, self.work = net, policy, Work()
        self._stats: Stats = {}
        systems = [net.network, *net.subsystems]
        pieces = [
            realize(G, policy, self.work, scale=scale, deflate=False) if G.order else None
            for G in systems
        ]
        network, *parts = (p.system if p else G for p, G in zip(pieces, systems, strict=True))
        self._closed = Interconnection(parts, network).closed()
        self._parts = pieces[1:]
        # The error of taking very fast states as algebraic.
        self._separation = sum(piece.error for piece in pieces if piece)
        # The differential states: those of the network, then those of each subsystem.
        self.sizes = [piece.pencil.n if piece else 0 for piece in pieces]

    def with_values(self, use: Callable[[Refiner], Result], report: Reporter) -> Result:
        """Call ``use`` with a function that returns structured Hankel values, as `refine` does."""
        if not any(self.sizes[1:]):
            return use(lambda _: [_NO_VALUES] * len(self._parts))
        model = realize(self._closed, self.policy, self.work, scale=False)
        try:
            return with_hankel_gramians(
                model, lambda gramians: use(partial(self._refine, model, gramians)), report
            )
        finally:
            model.pencil.release()

    def _refine(
        self, model: Realization, gramians: GramianSolver, deciding: Deciding
    ) -> list[Hankel]:
        edges = np.cumsum(self.sizes)
        pairings = {
            k: Pairing(part.pencil.apply_E, slice(edges[k], edges[k + 1]))
            for k, part in enumerate(self._parts)
            if part and part.pencil.n
        }

        def for_all(hankels: list[Hankel]) -> list[Hankel]:
            found = dict(zip(pairings, hankels, strict=True))
            return [found.get(k, _NO_VALUES) for k in range(len(self._parts))]

        def kept(hankels: list[Hankel]) -> list[int]:
            counts = deciding(for_all(hankels))
            return [counts[k] for k in pairings]

        hankels = refine(gramians, list(pairings.values()), kept)
        model.pencil.release()
        self._stats = Stats(steps=gramians.steps, residual=max(gramians.history[-1].residuals))
        return for_all(hankels)

    def truncate(
        self, hankels: Sequence[Hankel], orders: Sequence[int], projection: str = "sr"
    ) -> ProjectedNetwork:
        parts, bases = [], []
        for G, part, hankel, r in zip(
            self.net.subsystems, self._parts, hankels, orders, strict=True
        ):
            if part and r:
                V, W = projection_bases(hankel, slice(r), part.pencil.apply_E)
                rom = part.project(V, W)
                if projection == "bfsr":
                    rom, V, W = balancing_free(rom, V, W)
                parts.append(rom)
                bases.append(part.lift(V, W))
            else:
                parts.append(System.from_gain(part.D if part else G.D, G.dt))
                bases.append((np.zeros((G.order, 0)),) * 2)
        return ProjectedNetwork(self.net.replace(subsystems=parts), bases)

    def error(self, reduced: Interconnection) -> float:
        """The H∞ distance of ``reduced`` from the closed loop."""
        if not is_stable(reduced.closed()):
            return np.inf
        return float(hinf_norm(self._closed - reduced.closed(), solver=self.policy))

    def rounding(self, reduced: ProjectedNetwork) -> float:
        """What rounding adds to the error of a stable projection, beside its slowest poles."""
        rom = reduced.net.closed()
        if not rom.order or not is_stable(rom):
            return 0.0
        V, W = reduced.whole_bases()
        # The estimate needs the small model without E, so the bases are changed to match.
        small = realize(rom, DENSE, scale=False)
        identity = np.eye(small.pencil.n)
        bases = identity, small.pencil.factor(np.inf).solve(identity, trans=True)
        G = small.project(*bases)
        X, Y = small.lift(*bases)
        pencil = self.net.closed()._pencil(self.policy)
        return rounding_error(pencil, G, V @ X, W @ Y, critical_points(G)) + self._separation

    def stats(self) -> Stats:
        return self._stats | self.work.summary()
