"""Linear models with any dependence on frequency."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import scipy.sparse as sp

from lsmor import gates
from lsmor.errors import InputError
from lsmor.linalg.checks import as_complex, as_matrix, as_port_matrix, size_text
from lsmor.linalg.executors import check_executor
from lsmor.linalg.matrices import Array, Matrix, dense, is_dense, split_low_rank, stack
from lsmor.linalg.threads import serial_blas
from lsmor.pencils.workers import Workers
from lsmor.policy import Policy, SolverOption
from lsmor.systems.affine import require_used
from lsmor.systems.arguments import as_feedthrough, family_arguments, model_repr, require_ports
from lsmor.systems.dense_response import weighted_products, weighted_solves
from lsmor.systems.names import PortNames, as_port_names, chosen_channels, common, names_of
from lsmor.systems.ranges import Ranges, Values
from lsmor.systems.response import as_points
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import System, as_system
from lsmor.systems.terms import HarmonicTerms, Point
from lsmor.systems.time_form import NoFormInTime, in_time
from lsmor.systems.weights import VARIABLE, Weighted

_ARGUMENTS = ("Z", "B", "C", "D", "ranges", "input_names", "output_names")


class HarmonicSystem:
    """Z(s) x = B(s) u, y = C(s) x + D(s) u, where each matrix is a sum Σ θᵢ(s, p) Mᵢ.

    It holds loss factors, viscoelastic materials, delays, and structures with parameters. At the
    frequency ω, s is iω. Like a `System` it is immutable, holds copies, and keeps sparse matrices
    sparse. Its attributes Z, B, C and D are mappings from θᵢ to Mᵢ, and its ``order`` is the
    length of x.

    Parameters
    ----------
    Z, B, C, D
        Each is one real or complex matrix, or a dictionary from keys θᵢ to such matrices. A key is
        a number, an expression in s and the parameters such as "k * (1 + 0.02j)", or a function
        f(s) or f(s, p) of one complex s and the dictionary of all values. Files can hold all but
        functions. D is zero unless it is given.
    ranges
        ``(low, high)`` for each parameter, as in `ParametricSystem`, if there are any.
    input_names, output_names
        As for a `System`.

    Raises
    ------
    InputError
        If the sizes do not fit, an expression cannot be read or has an unknown name, or a range
        has no parameter.

    Notes
    -----
    ``G[outputs, inputs]`` picks channels, and ``G - H`` is the difference from any linear model.

    Examples
    --------
    >>> spring = HarmonicSystem({"1 + 0.02j": 4.0, "s**2": 1.0}, B=1.0, C=1.0)
    >>> abs(spring.transfer(2j)).round(9)
    array([[12.5]])
    """

    Z: Weighted
    B: Weighted
    C: Weighted
    D: Weighted
    ranges: Ranges
    order: int
    inputs: int
    outputs: int
    input_names: PortNames
    output_names: PortNames
    dt = 0.0
    discrete = False

    def __init__(
        self,
        Z: Any,
        B: Any,
        C: Any,
        D: Any = None,
        *,
        ranges: Mapping[str, Sequence[float]] | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        ranges = Ranges({} if ranges is None else ranges, optional=True)
        if VARIABLE in ranges:
            raise InputError("s is the Laplace variable, so a parameter needs another name.")

        def terms(value: Any, name: str, check: Any) -> Weighted:
            return Weighted.of(value, name, ranges, partial(as_complex, check=check))

        Z = terms(Z, "Z", as_matrix)
        order, columns = Z.matrices[0].shape
        if order != columns or not order:
            raise InputError(f"Z must be square and not empty, but is {size_text(Z.matrices[0])}.")
        B = terms(B, "B", partial(as_port_matrix, states=order, axis=0))
        C = terms(C, "C", partial(as_port_matrix, states=order, axis=1))
        inputs, outputs = B.matrices[0].shape[1], C.matrices[0].shape[0]
        require_ports(B.matrices[0], C.matrices[0])
        D = terms(D, "D", lambda M, _: as_feedthrough(M, outputs, inputs))
        require_used(ranges, [*Z, *B, *C, *D])
        vars(self).update(Z=Z, B=B, C=C, D=D, ranges=ranges)
        vars(self).update(
            order=order,
            inputs=inputs,
            outputs=outputs,
            input_names=as_port_names(input_names, "input_names", inputs),
            output_names=as_port_names(output_names, "output_names", outputs),
        )

    def at(
        self, values: Mapping[str, Any] | None = None, /, **named: Any
    ) -> System | HarmonicSystem:
        """The model at one value of each parameter, in the simplest class that holds it.

        Parameters
        ----------
        values, **named
            The values, as a dictionary or as keywords. One outside its range is a warning.

        Returns
        -------
        System, SecondOrderSystem or HarmonicSystem
            A `System` if Z is real and linear in s, and a `SecondOrderSystem` if it is quadratic,
            where C may be linear too. Otherwise a `HarmonicSystem` without parameters.

        Examples
        --------
        >>> mount = HarmonicSystem({"k": 1, "s": 0.1, "s**2": 1}, 1, 1, ranges={"k": (1, 9)})
        >>> mount.at(k=4)
        SecondOrderSystem(order=2, inputs=1, outputs=1, dense)
        """
        return self._member(self.ranges.values_of({} if values is None else values, named))

    def transfer(
        self,
        s: Any,
        values: Mapping[str, Any] | Iterable[Mapping[str, Any]] | None = None,
        *,
        solver: SolverOption = "auto",
        executor: Any = None,
    ) -> Array:
        """C Z⁻¹ B + D at some points. A sparse model is ordered once for all of them.

        Parameters
        ----------
        s
            A point or an array of points. For a frequency response pass iω.
        values
            For a model with parameters, a dictionary of their values or a list of such.
        solver, executor
            As in `System.transfer`.

        Returns
        -------
        ndarray
            Of shape ``(*s.shape, outputs, inputs)``, after an axis for the list if there is one.

        Raises
        ------
        InputError
            If a weight is not finite at a point.
        SingularError
            If a point is a pole.

        Examples
        --------
        >>> HarmonicSystem({"s": 1, "exp(-s)": 2}, 1, 1).transfer([0, 1j]).shape
        (2, 1, 1)
        """
        points, policy = as_points(s), Policy.of(solver)
        check_executor(executor)
        checked, shape = self.ranges.values_of_each({} if values is None else values)
        parts = (terms.parts.matrices for terms in (self.Z, self.B, self.C))
        build = partial(HarmonicTerms, policy, *parts)
        workers, flat = Workers(build(), build, executor), points.ravel()
        limit = gates.BATCHED_DENSE_ORDER if self._dense else gates.BATCHED_SPARSE_ORDER
        batched = self.order <= limit and executor is None and policy.linear in ("auto", "lapack")

        def response(one: Values) -> Array:
            if batched:
                with suppress(np.linalg.LinAlgError):  # the pencil will name the singular point
                    return self._small_response(flat, one)
            found = workers.map(HarmonicTerms.response, self._points(flat, one))
            return np.reshape(list(found), (len(flat), self.outputs, self.inputs))

        with serial_blas():
            found = [stacked(self.D, flat, one) + response(one) for one in checked]
        return np.array(found, complex).reshape(*shape, *points.shape, self.outputs, self.inputs)

    def replace(self, **changes: Any) -> HarmonicSystem:
        """A copy with some arguments of the constructor replaced.

        Parameters
        ----------
        **changes
            Any of those arguments. ``ranges`` need only name the parameters whose range changes.

        Returns
        -------
        HarmonicSystem

        Examples
        --------
        >>> HarmonicSystem({1: 4, "s**2": 1}, 1, 1).replace(C={"s": 1}).transfer(1.0).real
        array([[0.2]])
        """
        return HarmonicSystem(**family_arguments(self, _ARGUMENTS, changes))

    @property
    def _dense(self) -> bool:
        return is_dense(self.Z.matrices[0])

    def _member(self, values: Values) -> System | HarmonicSystem:
        with suppress(NoFormInTime):
            return in_time(self.Z, self.B, self.C, self.D, values, names_of(self))
        if not values:
            return self
        fixed = (terms.fixed(values) for terms in (self.Z, self.B, self.C, self.D))
        return HarmonicSystem(*fixed, **names_of(self))

    def _in_time(self) -> System | HarmonicSystem:
        """For `as_system`, which refuses a family itself."""
        return self if self.ranges else in_time(self.Z, self.B, self.C, self.D, {}, names_of(self))

    def _points(self, points: Array, values: Values) -> list[Point]:
        weights = (M.parts.weights(M.weights(points, values)) for M in (self.Z, self.B, self.C))
        return list(map(Point, points.tolist(), *weights))

    @cached_property
    def _dual(self) -> HarmonicSystem:
        """The model whose transfer function is the transpose."""
        sums = (self.Z, self.C, self.B, self.D)
        return HarmonicSystem(
            *({key: M.T for key, M in terms.items()} for terms in sums),
            ranges=self.ranges,
            input_names=self.output_names,
            output_names=self.input_names,
        )

    def _small_response(self, points: Array, values: Values) -> Array:
        """Without D, by solves for the narrower side."""
        if self.outputs < self.inputs:
            return self._dual._small_response(points, values).mT
        C = [*map(dense, self.C.matrices)]
        return weighted_products(self.C.weights(points, values), C, self._states(points, values))

    def _states(self, points: Array, values: Values) -> Array:
        """Z⁻¹B of a small model. Raises `LinAlgError` on a pole."""
        terms, B = np.array([*map(dense, self.Z.matrices)]), stacked(self.B, points, values)
        with np.errstate(all="ignore"):
            X = weighted_solves(self.Z.weights(points, values), terms, B)
        if not np.isfinite(X).all():
            raise np.linalg.LinAlgError("overflow")
        return X

    def __getitem__(self, key: tuple[Any, Any]) -> HarmonicSystem:
        (rows, outputs), (columns, inputs) = chosen_channels(self, key)
        return self.replace(
            B={k: M[:, columns] for k, M in self.B.items()},
            C={k: M[rows] for k, M in self.C.items()},
            D={k: M[np.ix_(rows, columns)] for k, M in self.D.items()},
            input_names=inputs,
            output_names=outputs,
        )

    def __sub__(self, other: Any) -> HarmonicSystem:
        other = as_harmonic(other)
        if self.D.shape != other.D.shape or self.ranges != other.ranges:
            raise InputError(
                f"Both models need the same inputs, outputs and ranges, but are {self} and {other}."
            )
        return HarmonicSystem(
            _joined(self.Z, other.Z, lambda a, b: sp.block_diag([a, b], "csr")),
            _joined(self.B, other.B, lambda a, b: stack([a, b], 0)),
            _joined(self.C, other.C, lambda a, b: stack([a, -b], 1)),
            _joined(self.D, other.D, lambda a, b: dense(a) - dense(b)),
            ranges=self.ranges,
            input_names=common(self.input_names, other.input_names),
            output_names=common(self.output_names, other.output_names),
        )

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError(f"A HarmonicSystem is immutable. Use replace({name}=...) for a copy.")

    def __repr__(self) -> str:
        ranges = f"ranges={self.ranges}" if self.ranges else ""
        return model_repr("HarmonicSystem", self, "dense" if self._dense else "sparse", ranges)


def _joined(first: Weighted, second: Weighted, join: Callable[..., Matrix]) -> dict[Any, Matrix]:
    """``join`` of the two matrices of each key. A sum that lacks the key has zeros for it."""

    def term(terms: Weighted, key: Any) -> Matrix:
        return sp.csr_array(terms[key]) if key in terms else sp.csr_array(terms.shape)

    return {key: join(term(first, key), term(second, key)) for key in [*first, *second]}


def as_harmonic(model: Any) -> HarmonicSystem:
    """Any linear model. In discrete time, z is exp(s dt)."""
    if isinstance(model, HarmonicSystem):
        return model
    G = as_system(model)
    names = names_of(G)
    if not G.order:
        return HarmonicSystem(1.0, np.zeros((1, G.inputs)), np.zeros((G.outputs, 1)), G.D, **names)
    if isinstance(G, SecondOrderSystem):
        Z = {1: G.K, "s": G.damping, "s**2": G.M}
        return HarmonicSystem(Z, G.Bf, {1: G.Cp, "s": G.Cv}, G.D, **names)
    # A low-rank term U Vᵀ becomes unknowns of its own, Vᵀ x.
    (A, U, V), E = split_low_rank(G.A), sp.eye_array(G.order) if G.E is None else G.E
    k, variable = U.shape[1], f"exp({G.dt!r} * s)" if G.dt else "s"
    Z = {
        1: -sp.block_array([[sp.csr_array(A), U], [V.T, -sp.eye_array(k)]]),
        variable: sp.block_diag([E, sp.csr_array((k, k))]),
    }
    B, C = stack([G.B, np.zeros((k, G.inputs))], 0), stack([G.C, np.zeros((G.outputs, k))], 1)
    return HarmonicSystem(Z, B, C, G.D, **names)


def as_frequency_model(model: Any) -> System | HarmonicSystem:
    """As `as_system`, for a caller that needs only a frequency response."""
    if isinstance(model, HarmonicSystem) and not model.ranges:
        return model.at()
    return as_system(model)


def stacked(terms: Weighted, points: Array, values: Values) -> Matrix:
    """The sum at each point, as a stack of dense matrices."""
    return np.tensordot(terms.weights(points, values), [*map(dense, terms.matrices)], 1)
