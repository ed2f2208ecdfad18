"""An ``LTIModel`` whose A or E has no matrix, by pyMOR's products and solves."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from pymor.core.exceptions import InversionError
from pymor.operators.constructions import IdentityOperator
from scipy.sparse.linalg import LinearOperator

from lsmor.errors import InputError
from lsmor.interop._bindings import array_of
from lsmor.interop._operators import matrices_of
from lsmor.linalg.matrices import Array
from lsmor.systems.operators import OperatorSystem


def operator_system(model: Any, mu: Any) -> OperatorSystem:
    A, E = model.A.assemble(mu), model.E.assemble(mu)
    try:
        B, Ct = array_of(model.B.as_range_array(mu)), array_of(model.C.as_source_array(mu))
    except NotImplementedError as error:
        raise InputError(
            "lsmor needs the vectors of this model as NumPy arrays, so its vector space must have "
            "to_numpy and from_numpy, and its C an apply_adjoint."
        ) from error
    build = partial(
        OperatorSystem,
        _products(A),
        B,
        Ct.T,
        matrices_of(model, "D", mu)[0],
        None if isinstance(E, IdentityOperator) else _products(E),
        model.sampling_time,
        factor=partial(_Shifted, A, E, model.shifted_system_solver),
    )
    with suppress(InputError):  # a symmetric model needs no adjoints
        return build(symmetric=True)
    return build()


def _products(operator: Any) -> LinearOperator:
    def times(apply: Any, X: Array) -> Array:
        return np.asarray(apply(operator.source.from_numpy(X)).to_numpy())

    plain, adjoint = partial(times, operator.apply), partial(times, operator.apply_adjoint)
    return LinearOperator((operator.source.dim,) * 2, plain, adjoint, plain, float, adjoint)


class _Shifted:
    """sE − A, under the solver that pyMOR would use for it."""

    def __init__(self, A: Any, E: Any, solver: Any, s: complex) -> None:
        self._operator, self._solver = (s * E - A).assemble(), solver

    def solve(self, R: Array, trans: str = "N") -> Array:
        operator, vectors = self._operator, self._operator.source.from_numpy
        try:
            if trans == "N":
                return np.asarray(
                    operator.apply_inverse(vectors(R), solver=self._solver).to_numpy()
                )
            X = operator.apply_inverse_adjoint(vectors(R.conj()), solver=self._solver)
        except InversionError as error:
            if self._solver or operator.solver:
                raise
            raise InputError(
                "pyMOR has no solver for sE − A. Give the model one, as shifted_system_solver."
            ) from error
        return np.asarray(X.to_numpy().conj())
