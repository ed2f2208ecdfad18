"""A linear system of which each MPI rank holds some rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from numbers import Number
from typing import Any, NoReturn, ParamSpec, TypeVar

import numpy as np

from lsmor.errors import InputError
from lsmor.linalg.matrices import Array
from lsmor.linalg.partition import WHOLE, Partition
from lsmor.pencils.spread import SpreadPair, SpreadPencil, what_works
from lsmor.policy import AUTO, Policy
from lsmor.solvers.work import Work
from lsmor.systems.arguments import model_repr
from lsmor.systems.names import PortNames
from lsmor.systems.operators import Opaque
from lsmor.systems.response import as_points, sweep
from lsmor.systems.system import System

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Ports:
    """B or Cᵀ by this rank's ``rows``, or the transpose, whose products are summed over ranks."""

    rows: Array
    partition: Partition
    transposed: bool = False

    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, ...]:
        shape = self.partition.total(len(self.rows)), self.rows.shape[1]
        return shape[::-1] if self.transposed else shape

    @property
    def T(self) -> "Ports":
        return replace(self, transposed=not self.transposed)

    def __matmul__(self, X: Array) -> Array:
        return np.asarray(self.partition.sum(self.rows.T @ X) if self.transposed else self.rows @ X)

    def __getitem__(self, outputs: slice) -> "Ports":
        assert self.transposed
        return replace(self, rows=self.rows[:, outputs])

    def __rmul__(self, factor: float) -> "Ports":
        return self if factor == 1 else replace(self, rows=factor * self.rows)

    def __abs__(self) -> "Ports":
        return replace(self, rows=np.abs(self.rows))

    def max(self) -> float:
        return float(self.partition.max(self.rows.max()))

    def toarray(self) -> Array:
        """This rank's rows, as of any block of vectors."""
        assert not self.transposed
        return self.rows


class Spread(Opaque):
    """A `SpreadSystem` as a `System`, for the methods that sum over rows through the partition."""

    def _pencil(self, policy: Policy, work: Work | None = None) -> SpreadPencil:
        return SpreadPencil(self.A, policy, work)

    def replace(self, **changes: Any) -> System:
        raise InputError(what_works())


class SpreadSystem:
    """What `lsmor.interop.from_petsc` returns. Every rank makes each call with it.

    Attributes
    ----------
    order, inputs, outputs, D, dt, input_names, output_names
        As for a `System`, and the same on all ranks.
    rows
        The slice of the states that this rank holds.
    """

    order: int
    inputs: int
    outputs: int
    D: Array
    dt: float
    input_names: PortNames
    output_names: PortNames
    rows: slice
    _spread: Spread

    def __init__(self, pair: SpreadPair, B: Array, Ct: Array, ports: System) -> None:
        """``ports`` is a system with the right D and names."""
        rows = pair.partition
        parts = {"A": pair, "B": Ports(B, rows), "C": Ports(Ct, rows).T, "E": pair.E}
        spread = Spread(vars(ports) | parts)
        shown = "order", "inputs", "outputs", "D", "dt", "input_names", "output_names"
        vars(self).update({name: getattr(spread, name) for name in shown})
        vars(self).update(rows=slice(rows.first, rows.first + rows.count), _spread=spread)

    def transfer(self, s: Any) -> Array:
        """C (sE − A)⁻¹ B + D at a point or an array of points, as `System.transfer`."""
        return _transfer(self, s)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A model from PETSc is immutable.")

    def __reduce__(self) -> NoReturn:
        raise InputError(what_works())

    def __repr__(self) -> str:
        rows = f"rows {self.rows.start} to {self.rows.stop - 1} here"
        return model_repr("SpreadSystem", self, rows)


def partition_of(system: System) -> Partition:
    return system.A.partition if isinstance(system, Spread) else WHOLE


def own_order(system: System) -> int:
    """The number of states that this process holds."""
    return int(system.A.partition.count) if isinstance(system, Spread) else system.order


def collective(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """If the model is spread, all ranks call this function together, and fail together."""

    @wraps(function)
    def call(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        model = arguments[0] if arguments else options.get("system")
        if not isinstance(model, SpreadSystem):
            return function(*arguments, **options)
        ranks = model._spread.A.partition.ranks
        given = dict(enumerate(arguments[1:], 1)) | options
        plain = {k: v for k, v in given.items() if isinstance(v, Number | str) and k != "progress"}
        with ranks.call():
            ranks.require_same("arguments", plain)
            return function(*arguments, **options)

    return call


@collective
def _transfer(model: SpreadSystem, s: Any) -> Array:
    points, G = as_points(s), model._spread
    G.A.partition.ranks.require_same("points", points.tolist())
    pencil = G._pencil(AUTO)
    values = sweep(pencil, G, points.ravel())
    pencil.release()
    return np.asarray(values + G.D).reshape(points.shape + G.D.shape)
