"""The control law for a distributed delay as a chain of filters, and its reduction."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from lsmor import gates
from lsmor.analysis.norms import hinf_norm
from lsmor.analysis.stability import is_stable
from lsmor.errors import InputError, warn
from lsmor.linalg.checks import as_count, as_pencil_matrices, as_port_matrix, as_positive
from lsmor.linalg.matrices import Array, Matrix, SparsePlusLowRank, dense
from lsmor.pencils.factory import make_pencil
from lsmor.policy import Policy, SolverOption
from lsmor.reduction.balancing.truncation import balanced_truncation
from lsmor.reduction.moments.chain import ChainTuner
from lsmor.reduction.moments.gains import MatchingFamily
from lsmor.reduction.moments.generator import Generator, as_generator
from lsmor.reduction.moments.result import MomentMatch, checked_match, mismatch
from lsmor.reduction.moments.ring import RingTuner, ring_gain, ring_generator
from lsmor.reduction.result import Reduction
from lsmor.systems.response import as_points
from lsmor.systems.system import System

# The exact law takes a dense complex exponential of this order, at most, for each point.
_LARGEST_EXACT = 1000
# A ring that errs by less than this share of the largest Hankel value is as exact as its tuning.
_TUNED = 1e-6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FilterReduction(MomentMatch):
    """The ring of filters that ends the three-step procedure, and the steps before it.

    Attributes
    ----------
    chain, truncation
        The results of the first and the second step.
    center, corner
        s* and ḡ.
    ring_error
        The H∞ distance of ``rom`` from ``truncation.rom``, which is the price of the ring form.
    """

    chain: MomentMatch
    truncation: Reduction
    center: float
    corner: float
    ring_error: float

    def _rows(self) -> list[tuple[str, str]]:
        ring = f"center {self.center:.4g}, corner {self.corner:.4g}, error {self.ring_error:.3e}"
        return [("ring", ring), *super()._rows()]


@dataclass(frozen=True, eq=False, repr=False)
class DelayLaw:
    """The control law for a distributed delay, as a chain of filters.

    The law is Z(s) = (I − exp(−(sI − A) h)) (sI − A)⁻¹ B, which a predictor for
    x' = A x + B u(t − h) needs. The chain converges slowly: four times the filters about halve its
    peak error.

    Parameters
    ----------
    A, B
        The plant, dense or sparse. A may be unstable.
    delay
        h.
    filters
        The length N of the chain. It is stable if N / h exceeds the real part of every pole of A.

    Warns
    -----
    LsmorWarning
        If the chain is unstable. Only a small A is tested.

    References
    ----------
    Ionescu and Zhong, "On model reduction of coupled systems", (16).

    Examples
    --------
    >>> laws = [DelayLaw(A=1, B=1, delay=1, filters=N) for N in (5, 50)]
    >>> [round(abs(law.system.transfer(0) - law.exact(0)).item(), 2) for law in laws]
    [0.33, 0.03]
    """

    A: Matrix
    B: Matrix
    delay: float
    filters: int

    def __post_init__(self) -> None:
        A = as_pencil_matrices(self.A, None)[0]
        B = as_port_matrix(self.B, "B", A.shape[0], axis=0)
        if 0 in B.shape:
            raise InputError("A delay law needs at least one state and one input.")
        delay = as_positive(self.delay, "delay")
        filters = as_count(self.filters, "filters", least=1)
        vars(self).update(A=A, B=B, delay=delay, filters=filters)
        if A.shape[0] <= gates.DENSE_ORDER:
            needed = delay * la.eigvals(dense(A)).real.max()
            if filters <= needed:
                warn(
                    f"With {filters} filters the chain is unstable, and so no approximation of the "
                    f"delay law. This A and delay need more than {needed:.3g} filters."
                )

    def __repr__(self) -> str:
        states, inputs = self.B.shape
        return f"DelayLaw({states=}, {inputs=}, delay={self.delay:g}, filters={self.filters})"

    @cached_property
    def system(self) -> System:
        """The chain (16): N filters with n states each, whose outputs are added."""
        identity = sp.eye_array(self.A.shape[0])
        return _chain(self._filter, self._rate * identity, self.B, [identity] * self.filters)

    def exact(self, s: Any) -> Array:
        """The irrational law Z itself.

        Parameters
        ----------
        s
            A point or an array of points, which may be poles of A.

        Returns
        -------
        ndarray
            Complex, of shape s.shape + (states, inputs).

        Raises
        ------
        InputError
            If A has more than 1,000 states, since each point takes a dense exponential.

        Examples
        --------
        >>> np.allclose(DelayLaw(A=1, B=1, delay=1, filters=5).exact(0), np.e - 1)
        True
        """
        n, m = self.B.shape
        if n > _LARGEST_EXACT:
            raise InputError(
                f"exact takes dense exponentials, and at most {_LARGEST_EXACT} states."
            )
        # The corner of this exponential is the integral of exp((A − sI) t) B, even at a pole of A.
        bordered = np.block([[dense(self.A), dense(self.B)], [np.zeros((m, n + m))]])
        states, points = np.diag(np.arange(n + m) < n), as_points(s)
        values = [la.expm(self.delay * (bordered - p * states))[:n, n:] for p in points.flat]
        return np.array(values, complex).reshape((*points.shape, n, m))

    def reduce_blocks(
        self, points: Any, *, gain: Any = None, poles: Any = None, solver: SolverOption = "auto"
    ) -> MomentMatch:
        """Make each filter smaller: as many filters, each with one state for each moment.

        Every filter is S − G L, and G L links it to the next.

        Parameters
        ----------
        points
            As in `match`. Each costs one factorisation of the order of A.
        gain, poles
            As in `match`, for one filter. With neither, G is tuned for a stable chain near the law.
        solver
            As in `balanced_truncation`.

        Returns
        -------
        MomentMatch
            A chain with the moments of ``system``.

        Warns
        -----
        LsmorWarning
            If the error between the points exceeds the peak of the law, or as in `match`.

        References
        ----------
        Ionescu and Zhong, "On model reduction of coupled systems", (17) and (20).

        Examples
        --------
        >>> law = DelayLaw(np.diag([0.5, -1, -2]), np.ones(3), delay=1, filters=10)
        >>> rom = law.reduce_blocks([0]).rom
        >>> rom.order, np.allclose(rom.transfer(0), law.system.transfer(0))
        (10, True)
        """
        policy = Policy.of(solver)
        generator = as_generator(points, self.B.shape[1])
        pencil = make_pencil(self._filter, None, policy)
        responses = [generator.response(pencil, self.B @ generator.L)]
        while len(responses) < self.filters:  # (17), from the last block backwards
            responses.append(generator.response(pencil, self._rate * responses[-1]))
        pencil.release()
        last = responses[0]
        if not last.any():
            raise InputError("B L is zero, so there are no moments to match.")
        family = MatchingFamily(generator, pencil, self.B, last, np.linalg.qr(last)[0], last)
        G = family.choose(gain, poles)
        tuner = ChainTuner(family, responses, self._rate)
        if gain is None and poles is None:
            G = tuner.tune(G)
        doubts = []
        if (error := tuner.error(G)) > 1:
            doubts.append(
                f"Between the points the error is about {error:.2g} times the peak of the law, for "
                "each filter amplifies it. Try distinct points on the imaginary axis, and no gain."
            )
        one = family.member(G)
        rom = _chain(one.A, G @ generator.L, G, responses[::-1])
        miss = mismatch(rom, generator, np.sum(responses, axis=0), family.sizes)
        # Rounding scatters the N-fold poles of the whole chain, so one filter is judged.
        stable = is_stable(one)
        return MomentMatch(
            **checked_match(rom, self.filters * pencil.n, miss, doubts=doubts, stable=stable),
            generator=generator,
            gain=G,
            orders=(generator.order,) * self.filters,
            stats=pencil.work.summary(),
        )

    def reduce_filters(
        self,
        count: int,
        *,
        point: float = 0.0,
        gain: float | None = None,
        center: float | None = None,
        corner: float | None = None,
        solver: SolverOption = "auto",
    ) -> FilterReduction:
        """Lower the number of filters, each with one state for each input.

        The steps are `reduce_blocks` at one real point, balanced truncation, and a ring of filters
        with the first ``count`` moments of that truncation at s*.

        Parameters
        ----------
        count
            The number of filters to keep.
        point
            The real point s₀ of the first step.
        gain
            The link g between filters, above s₀ and not zero. The default is Galerkin's, if stable.
        center, corner
            s* and the gain ḡ that closes the ring, whose poles lie on a circle around s*. Unless
            given, they are tuned for a stable ring with the least peak error.
        solver
            As in `balanced_truncation`.

        Returns
        -------
        FilterReduction

        Raises
        ------
        InputError
            If ``count`` exceeds the number of filters, or ``gain`` makes them unstable.

        Warns
        -----
        LsmorWarning
            If the ring form adds more error than the truncation did, or as in `match`.

        References
        ----------
        Ionescu and Zhong, "On model reduction of coupled systems".

        Examples
        --------
        >>> law = DelayLaw(A=1, B=1, delay=1, filters=5)
        >>> result = law.reduce_filters(2)
        >>> ring, truncated = result.rom, result.truncation.rom
        >>> ring.order, np.allclose(ring.transfer(result.center), truncated.transfer(result.center))
        (2, True)
        """
        policy = Policy.of(solver)
        ports = self.B.shape[1]
        if as_count(count, "count", least=1) > self.filters:
            raise InputError(f"count is {count}, but the law has only {self.filters} filters.")
        center = None if center is None else _as_real(center, "center")
        corner = None if corner is None else _as_real(corner, "corner")
        point = _as_real(point, "point")
        g = self._link(point, policy) if gain is None else _as_real(gain, "gain")
        if g <= point or not g:
            raise InputError(
                f"The filters have the pole point − gain = {point - g:g}. It must be negative, and "
                "gain must not be zero."
            )
        chain = self.reduce_blocks([point], gain=g * np.eye(ports), solver=policy)
        truncation = _truncated(chain.rom, count * ports)
        small = truncation.rom
        center, corner = RingTuner(_with_few_outputs(small), g, count).tune(center, corner)
        generator, G = ring_generator(center, g, count, ports), ring_gain(corner, count, ports)
        pencil = make_pencil(small.A)
        Pi = generator.response(pencil, small.B @ generator.L)
        family = MatchingFamily(generator, pencil, small.B, Pi, Pi, small.C @ Pi)
        rom = family.member(G)
        error = hinf_norm(_with_few_outputs(small - rom)) if is_stable(rom) else np.inf
        doubts = []
        if error > (truncation.error_bound or 0) + _TUNED * truncation.hsv[0]:
            doubts.append(
                f"The ring form adds an error of {error:.2g}, more than the truncation did. Where "
                "any structure will do, use .truncation.rom."
            )
        return FilterReduction(
            **checked_match(rom, chain.full_order, family.mismatch(G), doubts=doubts),
            hsv=truncation.hsv,
            generator=generator,
            gain=G,
            orders=(ports,) * count,
            chain=chain,
            truncation=truncation,
            center=center,
            corner=corner,
            ring_error=error,
            stats=chain.stats,
        )

    @property
    def _rate(self) -> float:
        return self.filters / self.delay

    @cached_property
    def _filter(self) -> Matrix:
        """A − Φ, the state matrix of one filter, where Φ is N / h times the identity."""
        shift = self._rate * sp.eye_array(self.A.shape[0], format="csr")
        if isinstance(self.A, SparsePlusLowRank):
            return SparsePlusLowRank(self.A.sparse - shift, self.A.left, self.A.right)
        return sp.csr_array(self.A) - shift

    def _link(self, point: float, policy: Policy) -> float:
        """Galerkin's g for one filter, exact for a scalar A. If it is unstable, N / h serves."""
        Pi = Generator.at([point], self.B.shape[1]).response(
            make_pencil(self._filter, None, policy), self.B
        )
        g = float(np.vdot(Pi, dense(self.B)) / (np.vdot(Pi, Pi) or 1))
        return g if g > max(point, 0) else max(point, 0) + self._rate


def _chain(diagonal: Matrix, link: Matrix, B: Matrix, outputs: list[Matrix]) -> System:
    """A block bidiagonal system that is driven at its last block."""
    count = len(outputs)
    each = sp.eye_array(count)
    if isinstance(diagonal, SparsePlusLowRank):
        plain = _chain(diagonal.sparse, link, B, outputs)
        left, right = (np.kron(np.eye(count), M) for M in (diagonal.left, diagonal.right))
        return plain.replace(A=SparsePlusLowRank(plain.A, left, right))
    A = sp.kron(each, diagonal) + sp.kron(sp.eye_array(count, k=1), link)
    B = sp.kron(np.eye(count, 1, k=1 - count), B)
    if sp.issparse(outputs[0]):
        return System(A, B, sp.hstack(outputs))
    return System(dense(A), dense(B), np.hstack(outputs))


def _with_few_outputs(system: System) -> System:
    """A system with the same norms and Gramians, and no more outputs than states."""
    return system.replace(C=np.linalg.qr(system.C, "r"), D=None)


def _truncated(system: System, order: int) -> Reduction:
    """Balanced truncation of a small system that may have a great many outputs."""
    reduction = balanced_truncation(_with_few_outputs(system), order)
    rom = reduction.rom.replace(C=system.C @ reduction.V, D=None)
    return replace(reduction, rom=rom, _model=system, _reference=None)


def _as_real(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a real number, not {value!r}.")
    return float(value)
