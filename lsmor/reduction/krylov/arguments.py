"""Check the points, directions, blocks and band of an interpolation."""

from collections import Counter
from typing import Any

import numpy as np

from lsmor.errors import InputError
from lsmor.linalg.checks import as_count
from lsmor.linalg.matrices import Array
from lsmor.phrases import option_name
from lsmor.projection.band import Band
from lsmor.reduction.krylov.arnoldi import Condition
from lsmor.reduction.target import Target
from lsmor.solvers.shifted import as_shift
from lsmor.systems.spread import Spread
from lsmor.systems.system import System


def as_conditions(
    system: System, points: Any, right: Any = None, left: Any = None, two_sided: Any = False
) -> list[Condition]:
    """One condition for each distinct point and direction, with repeats counted as moments.

    A point that is listed together with its conjugate counts once.
    """
    if not isinstance(two_sided, bool | np.bool_):
        raise InputError(f"{option_name('two_sided')} must be True or False, not {two_sided!r}.")
    values = np.atleast_1d(_as_numbers([] if points is None else points, "points"))
    if values.ndim > 1 or (np.isnan(values) & ~np.isinf(values)).any():
        raise InputError("points must be a flat list of numbers without NaN, such as [0, 10j].")
    sides_given = sum(directions is not None for directions in (right, left))
    if sides_given == (1 if two_sided else 2):
        raise InputError(
            f"A two-sided projection takes both {option_name('right_directions')} and "
            f"{option_name('left_directions')} or neither, and a one-sided one at most one of "
            "them."
        )
    rights = _as_directions(
        right, option_name("right_directions"), len(values), system.inputs, "input"
    )
    lefts = _as_directions(
        left, option_name("left_directions"), len(values), system.outputs, "output"
    )
    conditions: dict[Any, Condition] = {}
    counts: Counter[Any] = Counter()
    for value, *directions in zip(values, rights, lefts, strict=True):
        point = as_shift(value)
        if conjugated := point.imag < 0:
            point = point.conjugate()
            directions = [d if d is None else d.conj() for d in directions]
        key = (point, *(d if d is None else tuple(d) for d in directions))
        conditions.setdefault(key, Condition(point, 1, *directions))
        counts[key, conjugated] += 1
    return [
        condition._replace(moments=max(counts[key, False], counts[key, True]))
        for key, condition in conditions.items()
    ]


def _as_numbers(value: Any, name: str) -> Array:
    try:
        numbers = np.asarray(value)
    except ValueError:
        numbers = np.array(None)
    if numbers.dtype.kind not in "iufc":
        raise InputError(f"{name} must be an array of numbers, not {value!r}.")
    return numbers.astype(complex)


def _as_directions(value: Any, name: str, count: int, size: int, port: str) -> list[Array | None]:
    if value is None:
        return [None] * count
    rows = np.atleast_2d(_as_numbers(value, name))
    if rows.shape != (count, size):
        raise InputError(
            f"{name} needs a row for each of the {count} points and a column for each of the "
            f"{size} {port}s, but has the shape {rows.shape}."
        )
    if not np.isfinite(rows).all() or not rows.any(axis=1).all():
        raise InputError(f"Every row of {name} must be finite and not zero.")
    return [row if row.imag.any() else row.real for row in rows]


def as_blocks(blocks: Any, system: System) -> tuple[int, ...] | None:
    if blocks is None:
        return None
    if not np.iterable(blocks):
        raise InputError(f"blocks must be a list of sizes, such as [10, 20], not {blocks!r}.")
    sizes = tuple(as_count(size, "Each size in blocks") for size in blocks)
    if sum(sizes) != system.order:
        raise InputError(
            f"The sizes in blocks add up to {sum(sizes)}, but the model has {system.order} states."
        )
    return sizes


def require_spreadable(system: Spread, wanted: list[Condition], blocks: Any, executor: Any) -> None:
    for name, value in (("blocks", blocks), ("executor", executor)):
        if value is not None:
            raise InputError(f"A model from PETSc takes no {name}, since the ranks split its rows.")
    listed = [[np.asarray(part).tolist() for part in condition] for condition in wanted]
    system.A.partition.ranks.require_same("points and directions", listed)


def as_search(
    system: System, given: list[Condition], order: Any, tol: Any, rtol: Any, band: Any
) -> tuple[Target | None, Band | None]:
    """The target and the band of the search for points. Given points need no search."""
    if not given or any(size is not None for size in (order, tol, rtol)):
        return Target(order, tol, rtol), None if band is None else Band.of(band, system.dt)
    if band is not None:
        raise InputError("band guides the choice of points, so it needs order, tol or rtol.")
    return None, None
