"""Reduce pyMOR's ``StationaryModel`` and ``InstationaryModel``."""

import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from pymor.algorithms.projection import project
from pymor.models.basic import InstationaryModel, StationaryModel
from pymor.operators.constructions import IdentityOperator, ZeroOperator
from pymor.operators.interface import Operator
from pymor.parameters.base import Mu

from lsmor.errors import InputError, warn
from lsmor.interop._bindings import free_dofs
from lsmor.interop._estimator import Estimator
from lsmor.interop._functionals import component_names, scalar_names
from lsmor.interop._operators import filled, matrix_of, operator_of
from lsmor.interop._parametric import affine_entries, affine_terms, as_ranges, sum_of
from lsmor.interop._stepping import Coefficients, for_small_model, random_signal, scheme_of
from lsmor.linalg.checks import as_matrix
from lsmor.linalg.matrices import EXPORT_ROUNDING, Array, Matrix, dense, is_symmetric
from lsmor.linalg.threads import serial_blas
from lsmor.policy import Policy, SolverOption
from lsmor.progress import ProgressOption, reporting
from lsmor.reduction.pde.problem import Problem, Weights
from lsmor.reduction.pde.reduced_basis import Cases, ReducedBasis, reduce_problem
from lsmor.reduction.result import Reduction
from lsmor.reduction.target import Target
from lsmor.stats import Stats
from lsmor.systems.ranges import Values, quoted


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PdeReduction(Reduction):
    """Its ``rom`` is pyMOR's model, and its errors are the largest found for the solution."""

    relative_error_estimate: float

    def _rows(self) -> list[tuple[str, str]]:
        error = (
            f"{self.error_estimate:.3e}, at most {self.relative_error_estimate:.1e} of the field"
        )
        return [
            ("error bound", "from estimate_error" if self.rom.error_estimator else "none"),
            ("error estimate", error),
            ("converged", "yes" if self.converged else "NO"),
            *(("note", note) for note in self.notes),
        ]


class Pde:
    """The terms of a model. Given ``mu``, their coefficients no longer depend on it."""

    def __init__(self, fom: Any, mu: Any, ranges: Any, product: Any) -> None:
        if fom.dim_input and ranges is None:
            raise InputError(
                "This model has an input, whose size matters beside its other sources. Give "
                "ranges with an entry for it, such as {'input': (-1, 1)}."
            )
        inputs = {"input": fom.dim_input} if fom.dim_input else {}
        parameters = {**fom.parameters, **inputs}
        self._fom, self._mu, self._components = fom, mu, component_names(parameters)
        self._ranges = None if ranges is None else as_ranges(ranges, scalar_names(parameters))
        scheme, self._times = scheme_of(fom)
        n, transient = fom.solution_space.dim, bool(scheme.rate)
        if transient and fom.mass.parametric:
            raise InputError("The mass depends on parameters, which pyMOR's steppers do not allow.")
        start = fom.initial_data if transient else ZeroOperator(fom.solution_space, fom.rhs.source)
        parts = {"The operator": fom.operator, "rhs": fom.rhs, "initial_data": start}
        coefficients, (stiffness, sources, starts) = zip(
            *(self._terms(operator, name) for name, operator in parts.items()), strict=True
        )
        dirichlet = ~free_dofs(fom.solution_space)
        if any(dense(M)[dirichlet].any() for _, M in affine_entries(start, mu)):
            raise InputError(
                "The initial data must be zero where NGSolve has Dirichlet conditions."
            )
        self._coefficients = Coefficients(*coefficients)
        self._problem = Problem(
            [_square(M, "The operator") for M in stiffness],
            _square(matrix_of(fom.mass), "The mass") if transient else sp.csr_array((n, n)),
            np.hstack([dense(M) for M in sources]),
            np.hstack([dense(M) for M in starts]),
            _as_product(product, fom),
            scheme,
        )

    def reduce(
        self,
        order: int | None,
        tol: float | None = None,
        rtol: float | None = None,
        solver: SolverOption = "auto",
        progress: ProgressOption = None,
        **others: Any,
    ) -> PdeReduction:
        if others:
            raise InputError(
                f"A {type(self._fom).__name__} takes r, tol, rtol, solver and progress, not "
                f"{', '.join(others)}."
            )
        started = time.perf_counter()
        target, policy = Target(order, tol, rtol), Policy.of(solver)
        weights_at = partial(self._weights, np.random.default_rng(0))
        cases = Cases(weights_at, self._ranges, self._problem.scheme.rate)
        weights, outputs = self._outputs()
        with reporting(progress) as report, serial_blas():
            found = reduce_problem(self._problem, cases, outputs, target, policy, report)
        converged = found.error <= (tol or np.inf) and found.relative_error <= (rtol or np.inf)
        notes = _notes(found, target, converged)
        if not converged:
            warn(notes[0])
        estimator = Estimator(found.bound, self._coefficients, weights) if found.bound else None
        return PdeReduction(
            rom=self._model(found, estimator),
            method="reduced_basis",
            full_order=len(found.V),
            error_estimate=found.error,
            relative_error_estimate=found.relative_error,
            stable=bool(np.isfinite(found.error)),
            converged=converged,
            V=found.V,
            W=found.V,
            notes=notes,
            stats=found.stats | Stats(seconds=time.perf_counter() - started),
        )

    def _terms(self, operator: Any, name: str) -> tuple[list[Any], list[Matrix]]:
        terms = list(affine_terms(operator, self._mu))
        return [c for c, _ in terms], [as_matrix(M, name) for _, M in terms]

    def _weights(self, rng: np.random.Generator, values: Values) -> Weights:
        vectors = self._components.items() if values else ()
        mu: dict[str, Any] = {vector: [values[name] for name in names] for vector, names in vectors}
        if self._ranges and (names := self._components.get("input")):
            ends = np.array([self._ranges[name] for name in names])
            mu["input"] = random_signal(np.array(mu["input"]), ends, self._times, rng)
        return self._coefficients.at(Mu(mu), self._times)

    def _outputs(self) -> tuple[list[Any] | None, Array]:
        """The coefficients of the output, or None if it is not linear, and each row's terms."""
        no_terms = np.zeros((0, 0, self._fom.solution_space.dim))
        if not self._fom.dim_output:
            return [], no_terms
        try:
            coefficients, terms = self._terms(self._fom.output_functional, "The output")
        except InputError:
            return None, no_terms
        return coefficients, np.stack([dense(C) for C in terms], axis=1)

    def _model(self, found: ReducedBasis, estimator: Estimator | None) -> Any:
        fom, reduced, coefficients = self._fom, found.reduced, self._coefficients
        basis = fom.solution_space.from_numpy(found.V)

        def projected(operator: Any, left: Any) -> Any:
            return project(operator.assemble(self._mu) if self._mu else operator, left, basis)

        def columns(weights: Any, M: Array) -> Any:
            return sum_of(weights, np.hsplit(M, M.shape[1]))

        parts = {
            "operator": sum_of(coefficients.stiffness, list(reduced.terms[:-1])),
            "rhs": columns(coefficients.source, reduced.sources),
            "output_functional": projected(fom.output_functional, None),
            "products": {name: projected(P, basis) for name, P in fom.products.items()},
            "error_estimator": estimator,
            "name": f"{fom.name}_reduced",
        }
        if not reduced.scheme.rate:
            return StationaryModel(**parts)
        stepper, standard = fom.time_stepper, isinstance(fom.mass, IdentityOperator)
        return InstationaryModel(
            T=fom.T,
            initial_data=columns(coefficients.start, reduced.starts),
            mass=None if standard else operator_of(reduced.terms[-1]),
            time_stepper=for_small_model(stepper),
            num_values=fom.num_values,
            **parts,
        )


def _square(M: Matrix, name: str) -> Matrix:
    return sp.csr_array(as_matrix(filled(M, name), name))


def _as_product(product: Any, fom: Any) -> Matrix:
    space = fom.solution_space
    if product is None:
        return sp.eye_array(space.dim, format="csr")
    P = fom.products.get(product) if isinstance(product, str) else product
    if not isinstance(P, Operator) or P.parametric or not P.source == P.range == space:
        raise InputError(
            "product must be an operator on the solution space without parameters, or the name of "
            f"one of the model's products ({quoted(fom.products) or 'it has none'}), not "
            f"{product!r:.80}."
        )
    M = _square(matrix_of(P), "The product")
    diagonal = M.diagonal()
    if not (is_symmetric(M, EXPORT_ROUNDING) and diagonal.min() >= 0 and diagonal.any()):
        raise InputError(f"The product {P.name!r} is not symmetric and positive, so it is no norm.")
    return M


def _notes(found: ReducedBasis, target: Target, converged: bool) -> tuple[str, ...]:
    notes = []
    if not converged:
        notes.append(
            f"The tolerance was not met: the error is about {found.error:.1e}, or "
            f"{found.relative_error:.1e} of the solution. Narrow the ranges, or ask for less "
            "accuracy."
        )
    if target.order is not None and found.V.shape[1] < target.order:
        notes.append(f"The search found only {found.V.shape[1]} states that matter.")
    if not found.bound:
        notes.append(
            "The reduced model has no estimate_error. That takes an operator that can be proved "
            "coercive in all the ranges, and an implicit time stepper."
        )
    return tuple(notes)
