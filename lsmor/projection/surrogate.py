"""The Galerkin projection of a model on a growing basis, and where its residuals are large."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from lsmor.errors import SingularError
from lsmor.linalg.columns import Columns
from lsmor.linalg.matrices import EPS, Array, Matrix, dense
from lsmor.linalg.partition import WHOLE, Partition
from lsmor.linalg.tall import inner, product, sparse_product
from lsmor.pencils.projection import Basis, bordered
from lsmor.pencils.workers import Workers
from lsmor.projection.band import POINTS_PER_DECADE, SHARPEST, Band
from lsmor.projection.member import Member, Projection, mix
from lsmor.projection.model import Model, Probe, Sample, Solution, solve
from lsmor.projection.peaks import gains
from lsmor.solvers.factor import Factor
from lsmor.systems.affine import weighted_sum

# A residual is seen through so many random combinations of its rows. Its norm is then right to an
# eighth, which is less than its ratio to the error varies.
SKETCH_ROWS = 32
# More ports than this are mixed at random when only the norm of a residual is wanted.
_SKETCH_PORTS = 4
# Rounding may move a resonance by this share of its frequency: ε times the condition of a mass.
DETUNING = 1e-10
# A point on a pole moves towards the unstable side by this share, which costs a solve three digits.
_BESIDE_POLE = 1e-3


@dataclass(frozen=True, eq=False)
class Response:
    """A member on a basis of this ``order``: its ``transfer`` without D, and its peak ``gain``.

    ``rounding`` is the change that `DETUNING` makes on top of a sharp resonance, and else zero.
    """

    sample: Sample
    order: int
    frequencies: Array
    transfer: Array
    rounding: Array
    gain: float
    poles: Array
    rate: float


class Surrogate:
    """``projection`` is the model on the orthonormal basis ``V``.

    States are measured in the norm of X, and ``root`` is the Cholesky factor of Vᵀ X V. The
    ``sketch`` has random columns S with S Sᵀ ≈ X⁻¹, through which residuals cost nothing of size n.
    """

    # Whether the basis takes dual states too, and how many directions of the ports at one point.
    with_duals, most_directions = True, 4
    # Whether the grid visits the tops of resonances that are sharper than `SHARPEST`.
    visits_sharp_tops = False
    # About the fastest pole of the model, which the grid covers even before the basis finds it.
    fastest = 0.0
    # Whether members are summed by their modes, where speed counts for more than the last digits.
    modal = False
    points_per_decade = POINTS_PER_DECADE

    def __init__(
        self,
        model: Model | Workers[Any],
        band: Band,
        X: Matrix | None = None,
        sketch: Array | None = None,
    ) -> None:
        self.workers = model if isinstance(model, Workers) else Workers(model, lambda: model, None)
        self.model: Model = self.workers.model
        self.band, self._X = band, X
        n, rows = self.model.pencil.n, self.model.pencil.partition
        self.dimension = rows.total(n)
        self._basis = Basis(np.zeros((n, 0)), rows=rows)
        self._sketch = sketch_of(n, rows) if sketch is None else sketch
        self._loads = [_against(self._sketch, side) for side in (self.model.B, self.model.Ct)]
        terms = len(self.model.apply(self._sketch[:, :1]))
        # The terms and their transposes, between the sketch and V.
        self._images = np.zeros((2, terms, self._sketch.shape[1], 0))
        self._gram = self.root = np.zeros((0, 0))
        B, Ct = (loads[:, :0] for loads in self._loads)
        self.projection = Projection(np.zeros((terms, 0, 0)), B, Ct, self.model.pencil.symmetric)
        self._state_rows = np.zeros((SKETCH_ROWS, 0))
        # The frequencies at which a model without parameters has been solved.
        self._visited: list[float] = []
        self._latest: Member | None = None

    @property
    def V(self) -> Array:
        return self._basis.V

    @property
    def order(self) -> int:
        return self._basis.width

    def extend(self, X: Array) -> bool:
        """Span X as well. False if the basis did so before."""
        if not (new := self._appended(X)).size:
            return False
        model, old = self.model, self.projection
        left = Columns.of(self._sketch, self.V)
        direct = model.forms(left, new)
        forms = np.array([direct, direct if old.symmetric else model.forms(left, new, True)])
        seen, borders = np.split(forms, [self._sketch.shape[1]], axis=2)
        self._images = np.concatenate([self._images, seen], axis=3)
        Z = np.array([*map(bordered, old.Z, *borders)])
        B = np.hstack([old.B, _against(new, model.B)])
        Ct = np.hstack([old.Ct, _against(new, model.Ct)])
        self.projection = Projection(Z, B, Ct, old.symmetric)
        self.root = np.eye(self.order)
        if self._X is not None:
            border = inner(self.V, sparse_product(self._X, new))
            self._gram = bordered(self._gram, border, border)
            self.root = cholesky_root(self._gram)
        self._state_rows = sketch_of(self.order).T @ self.root
        return True

    def _appended(self, X: Array) -> Array:
        return self._basis.extend(X)

    def member(self, sample: Sample) -> Member:
        """The latest one is kept, for a model without parameters asks for no other."""
        latest = self._latest if self._latest and self._latest.sample is sample else None
        if not (latest and latest._projection is self.projection and latest.band is self.band):
            self._latest = latest = Member(
                self.projection, sample, self.band, latest.rate if latest else None, self.modal
            )
        return latest

    def least_damping(self, poles: Array) -> float:
        """The damping ratio below which a resonance is sampled on its flanks alone."""
        lossless = np.any(self.band.resonances(poles)[1] < DETUNING)
        return 0.0 if self.visits_sharp_tops and not lossless else SHARPEST

    def grid(self, poles: Array) -> Array:
        """Frequencies of the band that resolve a member with these poles."""
        poles = np.append(poles, [-self.fastest] if self.fastest else [])
        grid = self.band.grid(
            poles, per_decade=self.points_per_decade, least_damping=self.least_damping(poles)
        )
        if not self._visited:
            return grid
        # The error vanishes where the model was solved, and has a lobe between two such points.
        visited = np.unique(self._visited)
        between = (visited[1:] + visited[:-1]) / 2
        clear = ~self.band.on_sharp_tops(between, poles, self.least_damping(poles) / 2)
        return self.band.clip(np.append(grid, between[clear]))

    def respond(self, member: Member) -> Response:
        transfer = member.transfer(w := self.grid(member.poles))
        gain, rounding = self.gain(member, w, transfer), self.rounding(member, w)
        return Response(
            member.sample, self.order, w, transfer, rounding, gain, member.poles, member.rate
        )

    def gain(self, member: Member, frequencies: Array, transfer: Array) -> float:
        """What a relative tolerance refers to."""
        return float(gains(transfer + member.sample.D).max())

    def rounding(self, member: Member, frequencies: Array) -> Array:
        """As in `Response`."""
        change = np.zeros(len(frequencies))
        if (tops := self.band.on_sharp_tops(frequencies, member.poles)).any():
            w = frequencies[tops]
            change[tops] = gains(member.transfer(w * (1 + DETUNING)) - member.transfer(w))
        return change

    def snapshot_weights(self, member: Member, frequencies: Array) -> Array:
        """Factors that make the squared norm of a state the error that its loss would cause."""
        return np.ones(len(frequencies))

    def indicator(self, member: Member, frequencies: Array) -> Array:
        """The error is r̃ᵀ Z⁻¹ r, for the residuals r of the states and r̃ of the dual states.

        This is the product of their norms, times the amplification that the projection shows.
        """
        points, product = self.band.points(frequencies), np.ones(len(frequencies))
        rng, weights = np.random.default_rng(0), member.sample.weights(points)
        for dual in (False, True):
            images, load = self._sketched(member.sample, dual)
            mixing = None
            if load.shape[1] > _SKETCH_PORTS:
                load = load @ (mixing := rng.standard_normal((load.shape[1], _SKETCH_PORTS)))
            seen = member.observe(np.vstack([self._state_rows, *images]), points, dual, mixing)
            states, terms = seen[:, :SKETCH_ROWS], seen[:, SKETCH_ROWS:]
            terms = terms.reshape(len(points), len(images), load.size)
            residuals = load - (weights[:, None] @ terms).reshape(len(points), *load.shape)
            product *= _norms(residuals) * np.sqrt(_norms(states) / (np.linalg.norm(load) or 1.0))
        return np.nan_to_num(product)

    def _sketched(self, sample: Sample, dual: bool) -> tuple[Array, Array]:
        return self._images[int(dual)], mix(sample.C if dual else sample.B, self._loads[dual])

    def probe(self, sample: Sample, point: complex, predicted: Array) -> Probe:
        weights = sample.weights(np.array([point]))[0]
        return Probe(
            point, weights, sample.B, sample.C, predicted, self.most_directions, self.with_duals
        )

    def solve(
        self, places: Sequence[tuple[Sample, complex, Array]], keep_factor: bool = False
    ) -> Iterator[Solution]:
        """Solve the full model for each sample, point and prediction, as the caller asks."""
        probes = [self.probe(*place) for place in places]
        points = self.band.continuous(
            np.array([point for sample, point, _ in places if not sample.values])
        )
        self._visited += np.abs(points.imag).tolist()
        solutions = self.workers.map(partial(solve, keep_factor=keep_factor), probes)
        return map(self._regular, places, solutions)

    def solution_at(self, sample: Sample, frequency: float, predicted: Array) -> Solution:
        return next(self.solve([(sample, self.band.point(frequency), predicted)]))

    def _regular(self, place: tuple[Sample, complex, Array], found: Solution | None) -> Solution:
        """On a pole, the model is solved beside it."""
        sample, point, _ = place
        if found is None:
            point += _BESIDE_POLE * (point if self.band.dt else abs(point))
            predicted = self.member(sample).at(np.array([point]))[0]
            if (found := solve(self.model, self.probe(sample, point, predicted))) is None:
                raise SingularError(
                    f"sE − A is singular at and beside s = {place[1]:.4g}. The model has a pole "
                    "there, or its equations are dependent and it is singular at every s."
                )
        return found

    def correction(self, sample: Sample, point: complex, factor: Factor) -> Array:
        """Vectors that lower the residuals at a point, from a ``factor`` of Z somewhere else."""
        vectors, points = [], np.array([point])
        weights = sample.weights(points)[0]
        for dual in sides(self.with_duals):
            images, load = self._sketched(sample, dual)
            x = self.projection.states(sample, points, dual)[0]
            axes = np.linalg.svd(load - mix(weights, images) @ x, full_matrices=False)[2]
            ports = weighted_sum(*((sample.C, self.model.Ct) if dual else (sample.B, self.model.B)))
            directions = axes[: self.most_directions].conj().T
            terms = self.model.apply(product(self.V, x @ directions), dual)
            vectors.append(factor.solve(ports @ directions - weighted_sum(weights, terms), dual))
        return np.hstack(vectors)


def sketch_of(n: int, rows: Partition = WHOLE) -> Array:
    """Random columns S with S Sᵀ ≈ I."""
    return rows.random().normal(0, SKETCH_ROWS**-0.5, (SKETCH_ROWS, n)).T


def cholesky_root(gram: Array) -> Array:
    """R with RᵀR ≈ gram. The diagonal is raised, lest rounding make an eigenvalue negative."""
    raised = (gram + gram.T) / 2 + len(gram) * EPS * np.trace(gram) * np.eye(len(gram))
    return np.linalg.cholesky(raised).T


def sides(with_duals: bool) -> tuple[bool, ...]:
    """The values of ``dual`` to loop over."""
    return (False, True) if with_duals else (False,)


def _against(V: Array, matrices: Sequence[Matrix]) -> Array:
    return np.array([dense(M.T @ V).T for M in matrices])


def _norms(stack: Array) -> Array:
    return np.asarray(np.linalg.norm(stack, axis=(1, 2)))
