"""A structure as a superelement: Nastran's DMIG cards for KAAX, MAAX and BAAX, in large fields."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import lsmor
from lsmor.errors import InputError, warn
from lsmor.io import dofs
from lsmor.io.fem.nastran import SQUARE, SYMMETRIC
from lsmor.io.large_fields import WIDTH, keeping_frequencies, number
from lsmor.linalg.checks import as_count
from lsmor.linalg.matrices import Matrix, is_symmetric
from lsmor.phrases import option, option_name
from lsmor.systems.second_order import SecondOrderSystem
from lsmor.systems.system import as_system

_DOUBLE = 2  # the type of a real matrix in double precision
# The number of a point has eight digits, and a grid point has six components.
_LAST_POINT, _LAST_COMPONENT = 99_999_999, 6
# Above the nodes of most meshes, since the assembly has nodes of which the part knows nothing.
_FIRST_POINT = 90_000_001

# A grid or scalar point, and its component.
Point = tuple[int, int]


def check(model: Any, path: Path) -> None:
    if not isinstance(as_system(model), SecondOrderSystem):
        raise InputError(
            f"Cannot write {path}: a superelement needs a mass and a stiffness, and this model is "
            f"of first order. Reduce a structure with {option('method', 'craig_bampton')}."
        )


def texts(model: SecondOrderSystem, path: Path, first_point: int | None = None) -> dict[str, str]:
    check(model, path)
    points = _points(model, first_point)
    lines = [
        f"$ A superelement with {len(points)} unknowns, from lsmor {lsmor.__version__}",
        "$ Use it with K2GG = KAAX, M2GG = MAAX and B2GG = BAAX.",
    ]
    lines += [f"SPOINT  {point:>8}" for point, component in points if not component]
    K, M = keeping_frequencies(model.K, model.M)
    for name, matrix in {"KAAX": K, "MAAX": M, "BAAX": model.damping}.items():
        lines += _cards(name, matrix, points)
    if np.any(model.D):
        warn(f"{path} has no place for the feedthrough D, such as a static correction.")
    return {path.name: "\n".join([*lines, ""])}


def _points(model: SecondOrderSystem, first: int | None) -> list[Point]:
    """The nodes that an export gave the leading coordinates, and scalar points for the rest."""
    keys = getattr(model._unknowns, "keys", None)
    keys = np.zeros(0, int) if keys is None else keys
    nodes, components = dofs.nodes_of(keys), dofs.directions_of(keys)
    _, where, counts = np.unique(keys, return_inverse=True, return_counts=True)
    valid = (counts[where] == 1) & (components <= _LAST_COMPONENT)
    valid &= (nodes >= 1) & (nodes <= _LAST_POINT)
    if not valid.all():
        warn(
            f"Nastran has no name for {dofs.label(keys[np.argmin(valid)])}, which is no motion of "
            "a grid point, or stands for several rows as at a shell of CalculiX. Such unknowns "
            f"({np.sum(~valid)}) became the first scalar points, and must be tied to the mesh."
        )
    named = {k: (int(nodes[k]), int(components[k])) for k in np.flatnonzero(valid).tolist()}
    count, taken = model.degrees_of_freedom - len(named), nodes[valid]
    if first is None:
        first = max(_FIRST_POINT, int(taken.max(initial=0)) + 1)
    first = as_count(first, option_name("first_point"), least=1)
    if first + count - 1 > _LAST_POINT or np.any((first <= taken) & (taken < first + count)):
        raise InputError(
            f"The scalar points {first} to {first + count - 1} must stay within {_LAST_POINT:,} "
            f"and clear of the nodes of the interface. Choose others with {option('first_point')}."
        )
    scalars = iter(range(first, first + count))
    return [named.get(k) or (next(scalars), 0) for k in range(model.degrees_of_freedom)]


def _cards(name: str, M: Matrix, points: list[Point]) -> Iterator[str]:
    """Every column has its diagonal, so that the three matrices have the same unknowns."""
    order = sorted(range(len(points)), key=points.__getitem__)
    symmetric = is_symmetric(M)
    M, points = sp.csc_array(M)[order][:, order], sorted(points)
    form = SYMMETRIC if symmetric else SQUARE
    yield f"DMIG    {name:<8}{0:>8}{form:>8}{_DOUBLE:>8}{0:>8}"
    M = sp.csc_array(sp.triu(M) if symmetric else M)
    for j, column in enumerate(points):
        span = slice(M.indptr[j], M.indptr[j + 1])
        entries = {j: 0.0} | dict(zip(M.indices[span].tolist(), M.data[span].tolist(), strict=True))
        yield f"DMIG*   {name:<{WIDTH}}{_fields(*column)}"
        for i, value in sorted(entries.items()):
            if value or i == j:
                yield f"*       {_fields(*points[i], number(value))}"


def _fields(*values: int | str) -> str:
    return "".join(f"{value:>{WIDTH}}" for value in values)
