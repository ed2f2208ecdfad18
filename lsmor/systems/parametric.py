"""Linear systems that depend on parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.linalg.checks import as_matrix, as_port_matrix
from lsmor.linalg.matrices import Array, is_dense
from lsmor.pencils.workers import Workers
from lsmor.policy import AUTO, Policy, SolverOption
from lsmor.solvers.work import Work
from lsmor.systems.affine import Affine, require_used
from lsmor.systems.algebra import Matrices
from lsmor.systems.arguments import as_feedthrough, family_arguments, model_repr, state_space_traits
from lsmor.systems.dense_response import dense_response
from lsmor.systems.names import PortNames, names_of
from lsmor.systems.ranges import Ranges, Values
from lsmor.systems.response import as_points
from lsmor.systems.system import System
from lsmor.systems.terms import Coefficients, Terms

_ARGUMENTS = ("A", "B", "C", "D", "E", "dt", "ranges", "input_names", "output_names")


class ParametricSystem:
    """E(p) x' = A(p) x + B(p) u, y = C(p) x + D(p) u, where each matrix is a sum Σ θᵢ(p) Mᵢ.

    Like a `System` it is immutable, holds copies, and keeps sparse matrices sparse. Its attributes
    A, B, C, D and E are mappings from θᵢ to Mᵢ, and E is None for the identity.

    Parameters
    ----------
    A, B, C, D, E
        Each is one matrix, or a dictionary from keys θᵢ to matrices Mᵢ. A key is 1, the name of a
        parameter, an expression such as "v**0.8", or a function that takes the dictionary of all
        values and returns a number. Files can hold all but functions.
        D is zero and E the identity unless they are given.
    dt
        The sampling time, or zero for continuous time.
    ranges
        ``(low, high)`` for each parameter, by name. Parameters named "k[0]", "k[1]" and so on
        form a vector, whose values may be given together as ``k=[…]``.
    input_names, output_names
        As for a `System`.

    Raises
    ------
    InputError
        If the sizes do not fit, a parameter has no range, or a range has no parameter.

    Examples
    --------
    >>> lag = ParametricSystem(A={1: -1.0, "k": -1.0}, B=1.0, C=2.0, ranges={"k": (0, 10)})
    >>> lag.at(k=3).transfer(0.0).real
    array([[0.5]])
    """

    A: Affine
    B: Affine
    C: Affine
    D: Affine
    E: Affine | None
    dt: float
    ranges: Ranges
    order: int
    inputs: int
    outputs: int
    input_names: PortNames
    output_names: PortNames

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any = None,
        E: Any = None,
        dt: float = 0.0,
        *,
        ranges: Mapping[str, Sequence[float]],
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        ranges = Ranges(ranges)
        A = Affine.of(A, "A", ranges, as_matrix)
        order = A.matrices[0].shape[0]
        B = Affine.of(B, "B", ranges, partial(as_port_matrix, states=order, axis=0))
        C = Affine.of(C, "C", ranges, partial(as_port_matrix, states=order, axis=1))
        E = None if E is None else Affine.of(E, "E", ranges, as_matrix)
        outputs, inputs = C.matrices[0].shape[0], B.matrices[0].shape[1]
        D = Affine.of(D, "D", ranges, lambda M, _: as_feedthrough(M, outputs, inputs))
        vars(self).update(A=A, B=B, C=C, D=D, E=E, dt=dt, ranges=ranges)
        vars(self).update(input_names=input_names, output_names=output_names)
        require_used(ranges, [*A, *B, *C, *D, *(E or ())])
        member = self._member(ranges.centre)  # which checks all that is left
        for name in ("dt", "order", "inputs", "outputs", "input_names", "output_names"):
            vars(self)[name] = getattr(member, name)

    def at(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> System:
        """The system at one value of each parameter.

        Parameters
        ----------
        values, **named
            The values, as a dictionary or as keywords. One outside its range is a warning.

        Returns
        -------
        System

        Raises
        ------
        InputError
            If a parameter is missing or unknown, or its value is no finite real number.
        """
        return self._member(self.ranges.values_of({} if values is None else values, named))

    def transfer(
        self,
        s: Any,
        values: Mapping[str, Any] | Iterable[Mapping[str, Any]],
        *,
        solver: SolverOption = "auto",
        executor: Any = None,
    ) -> Array:
        """The transfer function for many values. A sparse model is ordered once for all of them.

        Parameters
        ----------
        s
            The points, as in `System.transfer`.
        values
            A list of dictionaries with the values of the parameters, or one such dictionary.
        solver
            The linear solver, as in `reduce`.
        executor
            A `concurrent.futures` executor or a Dask client, which shares out the list.

        Returns
        -------
        ndarray
            Of shape ``(len(values), *s.shape, outputs, inputs)``. For one dictionary the first
            axis is left out.

        Examples
        --------
        >>> lag = ParametricSystem(A={"k": -1.0}, B=1.0, C=1.0, ranges={"k": (1, 10)})
        >>> lag.transfer(0.0, [{"k": 2}, {"k": 4}]).real.ravel()
        array([0.5 , 0.25])
        """
        points, policy = as_points(s), Policy.of(solver)
        checked, shape = self.ranges.values_of_each(values)
        small = is_dense(self.A.matrices[0]) or self.order <= gates.BATCHED_SPARSE_ORDER
        if not self.order or (small and executor is None):
            found = [self._small_response(one, points.ravel(), policy) for one in checked]
        else:
            tasks = [(self._coefficients(one), points) for one in checked]
            responses = self._workers(policy, executor).map(Terms.response, tasks)
            found = [G + self.D.at(one) for G, one in zip(responses, checked, strict=True)]
        return np.array(found, complex).reshape(*shape, *points.shape, self.outputs, self.inputs)

    def replace(self, **changes: Any) -> ParametricSystem:
        """A copy with some arguments of the constructor replaced.

        Parameters
        ----------
        **changes
            Any of those arguments. ``ranges`` need only name the parameters whose range changes.

        Returns
        -------
        ParametricSystem

        Examples
        --------
        >>> lag = ParametricSystem(A={"k": -1.0}, B=1.0, C=1.0, ranges={"k": (1, 2)})
        >>> lag.replace(C=2.0, ranges={"k": (1, 10)}).at(k=8).transfer(0.0).real
        array([[0.25]])
        """
        return ParametricSystem(**family_arguments(self, _ARGUMENTS, changes))

    @property
    def discrete(self) -> bool:
        """Whether time is discrete."""
        return self.dt > 0

    @cached_property
    def _mass(self) -> Affine:
        """E, also where it is the identity."""
        return self.E or Affine({1: sp.eye_array(self.order, format="csr")}, "E")

    def _matrices(self, values: Values) -> Matrices:
        E = None if self.E is None else self.E.at(values)
        return Matrices(
            self.A.at(values), self.B.at(values), self.C.at(values), self.D.at(values), E
        )

    def _member(self, values: Values) -> System:
        return System(*self._matrices(values), self.dt, **names_of(self))

    def _small_response(self, values: Values, points: Array, policy: Policy) -> Array:
        """To make a `System` of a reduced member would cost several times its solve."""
        if policy == AUTO and 0 < self.order <= gates.BATCHED_DENSE_ORDER:
            with suppress(np.linalg.LinAlgError):  # a `System` will name the singular point
                member = self._matrices(values)
                return dense_response(member, points) + member.D
        return self._member(values).transfer(points, solver=policy)

    def _coefficients(self, values: Values) -> Coefficients:
        return Coefficients(*(M.coefficients(values) for M in (self.A, self._mass, self.B, self.C)))

    def _workers(self, policy: Policy, executor: Any, work: Work | None = None) -> Workers[Terms]:
        matrices = (M.matrices for M in (self.A, self._mass, self.B, self.C))
        build = partial(Terms, policy, self._coefficients(self.ranges.centre), *matrices)
        terms = build(work=work)
        return Workers(terms, build, executor, terms.members_at_once if executor is None else 1)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(
            f"A ParametricSystem is immutable. Use replace({name}=...) for a copy."
        )

    def __repr__(self) -> str:
        storage = "dense" if is_dense(self.A.matrices[0]) else "sparse"
        traits = storage, *state_space_traits(self), f"ranges={self.ranges}"
        return model_repr("ParametricSystem", self, *traits)
