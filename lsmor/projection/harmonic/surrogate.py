"""A harmonic model on a growing real basis, which keeps its keys and its symmetry."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lsmor.errors import SingularError
from lsmor.linalg.matrices import EPS, Array, times
from lsmor.linalg.tall import inner, product
from lsmor.phrases import with_unit
from lsmor.projection.band import SHARPEST, Band
from lsmor.projection.harmonic.measure import Measure
from lsmor.projection.harmonic.member import HarmonicMember
from lsmor.projection.harmonic.model import HarmonicSample, Prepared
from lsmor.projection.member import ODD, Member, mix
from lsmor.projection.model import Probe, Sample, Solution
from lsmor.projection.peaks import gains, located_peak
from lsmor.projection.surrogate import Response, Surrogate, cholesky_root, sides
from lsmor.solvers.factor import Factor
from lsmor.systems.affine import weighted_sum
from lsmor.systems.harmonic import stacked

# The first factorisation is in the geometric middle of the band, or at this share of its top if
# that is higher. Seen from further up, the lowest modes lie close together and come slowly.
_START = 0.236
# A resonance that the basis lacks is assumed within this relative distance of a frequency.
_NEARBY = 0.1
# A direction of the residual below this share of the largest waits for a later correction.
_DIRECTION_SHARE = 0.2
# A lossless top is avoided up to just inside its flanks, so that those stay on the grid.
_INSIDE_FLANKS = 0.99
# In half widths from the top of each resonance, where the peak of an error is sought.
_FINE_FLANKS = (-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4)


class DirectSolve(NamedTuple):
    """The response of the full model without D, and the share of it that may be rounding."""

    sample: HarmonicSample
    point: complex
    value: Array
    rounding: float


class HarmonicSurrogate(Surrogate):
    """With ``field`` or ``per_channel``, each error is one in the `Measure` of its member.

    Without parameters it keeps the latest ``factor`` of Z.
    """

    visits_sharp_tops = True

    def __init__(
        self,
        prepared: Prepared,
        field: bool = False,
        per_channel: bool = False,
        sketch: Array | None = None,
    ) -> None:
        super().__init__(prepared.workers, prepared.band, sketch=sketch)
        self.prepared, self.field, self.per_channel = prepared, field, per_channel
        self.with_duals = self.compresses_duals = not (field or prepared.centre.has_many_outputs)
        self.measures: dict[Sample, Measure] = {}
        self.solves: list[DirectSolve] = []
        self.factor: Factor | None = None
        self._poles: dict[Sample, Array] = {}
        covered = np.all(prepared.energy @ prepared.diagonals > 0)
        # Unless every unknown stores energy, states are measured in their scaled units.
        self._energy = prepared.energy if covered else None

    def start(self, regular: bool) -> None:
        """Take the first vectors. Unless Z is known to be ``regular``, look for a pole at zero."""
        band, system = self.band, self.prepared.system
        # Slightly off the middle, so that it misses a pole at a round number.
        middle = max(band.high * (band.low / band.high) ** (ODD / 3), _START * band.high)
        zero = np.zeros((system.outputs, system.inputs))
        for w in [middle] if regular or band.low else [0.0, middle]:
            self.extend(self.solution_at(self.prepared.centre, w, zero).vectors)
        if not self.order:
            self.extend(np.ones((self.dimension, 1)))  # the ports vanish there

    def extend(self, X: Array) -> bool:
        if (grown := super().extend(X)) and self._energy is not None:
            try:
                self.root = cholesky_root(mix(self._energy, self.projection.Z))
            except np.linalg.LinAlgError:  # a term was not semidefinite after all
                self._energy = None
        return grown

    def member(self, sample: Sample) -> HarmonicMember:
        latest = self._latest
        if not (latest and latest.sample is sample and latest._projection is self.projection):
            assert isinstance(sample, HarmonicSample)
            self._latest = latest = HarmonicMember(self.projection, sample)
        assert isinstance(latest, HarmonicMember)
        return latest

    def frequencies(self, sample: HarmonicSample, poles: Array) -> Array:
        """The grid of a member with these poles, and the knots of its weights."""
        knots = sample.knots[~self.on_lossless_tops(sample.knots, poles)]
        return np.union1d(self.grid(np.append(poles, -self.band.high)), knots)

    def on_lossless_tops(self, w: Array, poles: Array) -> Array:
        return self.band.on_sharp_tops(w, poles, _INSIDE_FLANKS * self.least_damping(poles))

    def respond(self, member: Member) -> Response:
        assert isinstance(member, HarmonicMember)
        sample, poles = member.sample, member.poles
        rounding = self.rounding(member, w := self.frequencies(sample, poles))
        transfer, points = member.transfer(w), self.band.points(w)
        whole = transfer + stacked(sample.system.D, points, sample.values)
        states = member.observe(self.root, points) if self.field else None
        measure = self.measures[sample] = Measure.of(whole, self.per_channel, states)
        self._poles[sample] = poles
        return Response(sample, self.order, w, transfer, rounding, measure.gain, poles, member.rate)

    def peak(
        self, heights: Callable[[Array], Array], sample: HarmonicSample, poles: Array
    ) -> tuple[float, float]:
        """The largest of these heights on the band and its frequency, given all their poles."""
        least = self.least_damping(self._poles[sample])
        fine = self.band.grid(np.append(poles, -self.band.high), None, _FINE_FLANKS, least)
        w = np.union1d(fine, self.frequencies(sample, self._poles[sample]))

        def off_the_tops(w: Array) -> Array:
            clear = ~self.band.on_sharp_tops(w, poles, _INSIDE_FLANKS * least)
            found = np.zeros(len(w))
            found[clear] = heights(w[clear])
            return found

        return located_peak(off_the_tops, np.union1d(w, (w[1:] + w[:-1]) / 2))

    def residuals(self, member: HarmonicMember, points: Array, dual: bool) -> Array:
        """For each point, a small matrix whose columns are about as long as the residuals."""
        return residuals_of(member, points, dual, self._loads[dual], self._images[int(dual)])

    def indicator(self, member: Member, frequencies: Array) -> Array:
        """As for any model, but the ports may depend on s.

        The error of a field is linear in the residual of the states, and has no dual factor.
        """
        assert isinstance(member, HarmonicMember)
        points, measure, factors = self.band.points(frequencies), self.measures[member.sample], []
        for dual in sides(self.with_duals):
            weights = measure.port_weights(dual)
            loads = np.tensordot(member.sample.port_weights(points, dual), self._loads[dual], 1)
            residual, state, load = (
                np.linalg.norm(X * weights, axis=(1, 2))
                for X in (self.residuals(member, points, dual), member.states(points, dual), loads)
            )
            factors.append((residual, state / np.where(load > 0, load, 1.0)))
        if not self.with_duals:
            sizes = measure.of_field(np.prod(factors[0], axis=0))
        else:
            sizes = np.prod([residual * np.sqrt(gain) for residual, gain in factors], axis=0)
        return np.asarray(np.nan_to_num(sizes * self._magnification(member.sample, frequencies)))

    def _magnification(self, sample: Sample, frequencies: Array) -> Array:
        """How many times larger an error would be on top of a resonance that the basis lacks.

        Such a mode shows only by its flanks. It is taken to be as sharp as the sharpest known.
        """
        poles = self._poles[sample]
        damping = Band(0.0, 0.0, self.band.high / _NEARBY).resonances(poles)[1]
        width = max(damping.min(initial=1.0), SHARPEST) * frequencies
        distance = np.abs(1j * frequencies[:, None] - poles).min(axis=1, initial=np.inf)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.fmax(np.minimum(distance, _NEARBY * frequencies) / width, 1.0))

    def probe(self, sample: Sample, point: complex, predicted: Array) -> Probe:
        assert isinstance(sample, HarmonicSample)
        B, C = (sample.port_weights(np.array([point]), dual)[0] for dual in (False, True))
        B, C = (weights if weights.imag.any() else weights.real for weights in (B, C))
        return super().probe(sample, point, predicted)._replace(B=B, C=C)

    def solve(
        self, places: Sequence[tuple[Sample, complex, Array]], keep_factor: bool = False
    ) -> Iterator[Solution]:
        self.factor = None  # free it before the next is made
        keep_factor = not self.prepared.system.ranges
        return map(self._measured, places, super().solve(places, keep_factor))

    def _regular(self, place: tuple[Sample, complex, Array], found: Solution | None) -> Solution:
        if found is None or found.is_on_pole:
            values = f" for {place[0].values}" * bool(place[0].values)
            raise SingularError(
                f"The model has a pole at {with_unit(abs(place[1]))}{values}, as a free structure "
                "has at zero, or its equations are dependent. Give a band that leaves it out."
            )
        return found

    def _measured(self, place: tuple[Sample, complex, Array], found: Solution) -> Solution:
        sample, point, predicted = place
        assert isinstance(sample, HarmonicSample)
        self.solves.append(DirectSolve(sample, point, found.value, found.rounding))
        self.factor, found = found.factor, found._replace(factor=None)
        if (measure := self.measures.get(sample)) is None:
            return found
        difference = np.nan_to_num(found.value - predicted)[None]
        error, vectors = float(measure.of_outputs(difference)[0]), found.vectors
        rounding = found.rounding * float(measure.of_outputs(found.value[None])[0])
        if self.field and not self.with_duals:
            x = self.member(sample).states(np.array([point], complex))[0]
            squares, axes = np.linalg.eigh(self.gram(found.states - product(self.V, x)))
            error = max(error, float(measure.of_field(np.sqrt(np.abs(squares[-1])))))
            vectors = np.hstack([vectors, found.states @ axes[:, -self.most_directions :]])
        magnified = self._magnification(sample, np.array([abs(point)]))[0]
        return found._replace(error=max(error, magnified * (error - rounding)), vectors=vectors)

    def gram(self, X: Array) -> Array:
        """The inner products of full states, in the norm of the field."""
        energy = self._energy
        return inner(X, X if energy is None else weighted_sum(energy, self.model.apply(X)))

    def corrections(self, sample: Sample, points: Array, factor: Factor) -> Array:
        """Vectors that lower the residuals at these points, from a ``factor`` of Z elsewhere."""
        member, loads = self.member(sample), []
        for dual in sides(self.with_duals):
            weights = self.measures[sample].port_weights(dual)
            seen = self.residuals(member, points, dual) * weights
            _, sizes, axes = np.linalg.svd(seen, full_matrices=False)
            strong = sizes >= _DIRECTION_SHARE * sizes[:, :1]
            at, which = np.nonzero(strong[:, : self.most_directions])
            directions = (axes[at, which].conj() * weights).T
            x = np.einsum("cjm,mc->jc", member.states(points, dual)[at], directions)
            X = np.ascontiguousarray(times(self.V, x)).view(float)
            ports = [M @ directions for M in (self.model.Ct if dual else self.model.B)]
            forces = [Y.view(complex) for Y in self.model.apply(X, dual)]
            loads.append(
                weighted_sum(member.sample.port_weights(points[at], dual).T, ports)
                - weighted_sum(sample.weights(points[at]).T, forces)
            )
        if self.projection.symmetric:
            return factor.solve(np.hstack(loads))
        return np.hstack([factor.solve(R, bool(dual)) for dual, R in enumerate(loads)])

    def rounding_peak(self, member: HarmonicMember, frequencies: Array) -> float:
        """About ε |y|ᵀ|Z||x|: what the last digits of the matrices do to the response."""
        points = self.band.points(frequencies)
        sizes = np.abs(member.sample.weights(points)) * np.abs(self.prepared.diagonals).max(axis=1)
        right = gains(member.states(points))
        if member.sample.has_many_outputs:  # a dual state is amplified about as a state is
            weights = np.abs(member.sample.port_weights(points, True))
            loads = weights @ np.linalg.norm(self.projection.Ct, 2, axis=(1, 2))
            inputs = np.maximum(gains(member.ports(points, False)), np.finfo(float).tiny)
            left = right * loads / inputs
        else:
            left = gains(member.states(points, True))
        return float(EPS * np.max(sizes.max(axis=1) * right * left))


def residuals_of(
    member: HarmonicMember, points: Array, dual: bool, loads: Array, images: Array
) -> Array:
    """B − Z V x at each point, from ``loads`` Bᵢ and ``images`` Zᵢ V in some coordinates."""
    X, weights = member.states(points, dual), member.sample.weights(points)
    weighted = np.einsum("ft,fjm->tjfm", weights, X).reshape(-1, len(points) * X.shape[2])
    forces = (np.hstack(list(images)) @ np.ascontiguousarray(weighted).view(float)).view(complex)
    forces = forces.reshape(len(forces), len(points), X.shape[2]).swapaxes(0, 1)
    return np.asarray(np.tensordot(member.sample.port_weights(points, dual), loads, 1) - forces)
