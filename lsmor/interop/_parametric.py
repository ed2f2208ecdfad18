"""pyMOR's parametric operators as sums Σ θᵢ(p) Mᵢ, and back."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from pymor.operators.block import BlockOperatorBase
from pymor.operators.constructions import (
    ConcatenationOperator,
    IdentityOperator,
    LincombOperator,
    LinearInputOperator,
)
from pymor.parameters.base import ParameterSpace
from pymor.parameters.functionals import (
    ConjugateParameterFunctional,
    ParameterFunctional,
    ProjectionParameterFunctional,
)

from lsmor.errors import InputError, warn
from lsmor.interop._bindings import with_boundary_conditions
from lsmor.interop._functionals import fixed, functional_of, keys_of, scalar_names
from lsmor.interop._operators import (
    assemble_blocks,
    combination,
    entries_of,
    filled,
    is_complex,
    is_transpose,
    operator_of,
    product_of,
    without_low_rank,
)
from lsmor.linalg.matrices import Matrix, dense
from lsmor.systems.affine import Affine, Key
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.ranges import Ranges, quoted, split

# pyMOR puts its own values in the place of parameters with these names.
_RESERVED = {"s": "the point of a transfer function", "input": "the input of a simulation"}


def family_of(model: Any, ranges: Any) -> ParametricSystem | None:
    """For an ``LTIModel``. None if it is complex."""
    names = scalar_names(model.parameters)
    ranges = as_ranges(ranges, names)
    standard = isinstance(model.E, IdentityOperator)
    sums = {
        letter: by_key(keyed_terms(getattr(model, letter), letter))
        for letter in ("ABCD" if standard else "ABCDE")
    }
    if any(is_complex(M) for terms in sums.values() for M in terms.values()):
        return None
    # A parameter of the initial state alone must still be known to the family.
    keys = [key for terms in sums.values() for key in terms]
    if not any(map(callable, keys)):
        zero = np.zeros((model.dim_output, model.dim_input))
        sums["D"] |= {name: zero for name in names if name not in keys}
    return ParametricSystem(**sums, dt=model.sampling_time, ranges=ranges)  # type: ignore[arg-type]


def operators_of(family: ParametricSystem) -> list[Any]:
    """A, B, C, D and E, of which the last two may be None."""
    names = list(family.ranges)
    for name in sorted(_RESERVED.keys() & {split(name)[0] for name in names}):
        warn(
            f"pyMOR takes a parameter named {name!r} for {_RESERVED[name]}, and ignores the "
            "value that you give it. Rename the parameter."
        )

    def operator(terms: Affine) -> Any:
        return sum_of([functional_of(key, names) for key in terms], terms.matrices)

    vanishes = list(family.D) == [1] and not family.D[1].any()
    sums = family.A, family.B, family.C, None if vanishes else family.D, family.E
    return [terms and operator(terms) for terms in sums]


def sum_of(coefficients: Sequence[Any], matrices: Sequence[Matrix]) -> Any:
    operators = list(map(operator_of, matrices))
    return operators[0] if list(coefficients) == [1] else LincombOperator(operators, coefficients)


def affine_terms(operator: Any, mu: Any = None) -> Iterator[tuple[Any, Matrix]]:
    """Numbers or functionals, each with its matrix. Given ``mu``, only time is left to vary."""
    for coefficient, M in affine_entries(operator, mu):
        yield coefficient, with_boundary_conditions(M, operator)


def affine_entries(operator: Any, mu: Any = None) -> Iterator[tuple[Any, Matrix]]:
    """As `affine_terms`, without the boundary conditions that a binding leaves to its solves."""
    if not operator.parameters.keys() - (mu or {}).keys():
        yield 1.0, entries_of(operator, mu)
    elif isinstance(operator, LincombOperator):
        for outer, part in zip(operator.coefficients, operator.operators, strict=True):
            for inner, M in affine_entries(part, mu):
                yield _times(fixed(outer, mu), inner), M
    elif isinstance(operator, BlockOperatorBase):
        yield from _block_terms(operator.blocks, mu)
    elif isinstance(operator, ConcatenationOperator):
        first, *others = operator.operators
        rest = others[0] if len(others) == 1 else ConcatenationOperator(others)
        for (a, M), (b, N) in product(affine_entries(first, mu), affine_entries(rest, mu)):
            yield a * b, product_of([M, N])
    elif isinstance(operator, LinearInputOperator):
        inputs = operator.B.source.dim
        for (c, B), k in product(affine_entries(operator.B, mu), range(inputs)):
            yield _times(ProjectionParameterFunctional("input", inputs, k), c), dense(B)[:, [k]]
    elif is_transpose(operator):
        for c, M in affine_entries(operator.operator, mu):
            adjoint = filled(M, "A complex adjoint").conj().T if is_complex(M) else M.T
            yield _conjugate(c), adjoint
    else:
        raise InputError(
            f"The {type(operator).__name__} {operator.name!r} depends on "
            f"{quoted(operator.parameters)}, but not as a LincombOperator of constant operators. "
            "Write it as one" + ("." if mu else ", or give mu for one member of the model.")
        )


def _conjugate(coefficient: Any) -> Any:
    """A real functional stays as it is, so that it can still be saved."""
    if not isinstance(coefficient, ParameterFunctional):
        return coefficient.conjugate()
    is_real = "s" not in coefficient.parameters and np.isrealobj([*keys_of(coefficient).values()])
    return coefficient if is_real else ConjugateParameterFunctional(coefficient)


def _times(outer: Any, inner: Any) -> Any:
    """A factor of one would only wrap a functional in another."""
    return outer if isinstance(inner, float) and inner == 1 else outer * inner


def _block_terms(blocks: Any, mu: Any) -> Iterator[tuple[Any, Matrix]]:
    zeros = [[sp.csr_array((b.range.dim, b.source.dim)) for b in row] for row in blocks]
    for (i, j), block in np.ndenumerate(blocks):
        for coefficient, M in affine_entries(block, mu):
            alone = [list(row) for row in zeros]
            alone[i][j] = M
            yield coefficient, assemble_blocks(alone)


def keyed_terms(operator: Any, letter: str, mu: Any = None) -> Iterator[tuple[Key, Any, Matrix]]:
    """Keys, each with a number and a matrix, for the operator that a model calls ``letter``."""
    name = "A term of the model" if letter == "Z" else f"A term of {letter}"
    for coefficient, M in affine_terms(operator, mu):
        M = filled(M, name) if letter in "AEZ" else without_low_rank(M, square=False)
        for key, weight in keys_of(coefficient).items():
            yield key, weight, M


def by_key(terms: Iterable[tuple[Key, Any, Matrix]]) -> dict[Key, Matrix]:
    """The weighted sum of the matrices of each key."""
    found: dict[Key, list[tuple[Any, Matrix]]] = {}
    for key, weight, M in terms:
        found.setdefault(key, []).append((weight, M))
    return {key: combination(*zip(*parts, strict=True)) for key, parts in found.items()}


def as_ranges(ranges: Any, names: list[str]) -> Ranges:
    if not names:
        raise InputError("This model has no parameters, so it takes no ranges.")
    if isinstance(ranges, ParameterSpace):
        ranges = ranges.ranges
    if not isinstance(ranges, Mapping):
        return Ranges(dict.fromkeys(names, ranges))
    if missing := [name for name in names if name not in ranges and split(name)[0] not in ranges]:
        raise InputError(f"ranges gives no range for {quoted(missing)}.")
    return Ranges(dict.fromkeys(names, (0, 0))).updated(ranges)
