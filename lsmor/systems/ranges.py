"""Named parameters: their ranges, and values for them."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from lsmor.errors import InputError, warn

Values = dict[str, float]

# A value that was computed from an end of its range, as by logspace, may miss it by this share.
_SLACK = 1e-12


class Ranges(Mapping[str, tuple[float, float]]):
    """The least and the largest value of each parameter. It cannot be changed.

    The components of a vector k are the parameters "k[0]", "k[1]" and so on.
    """

    def __init__(self, ranges: Any, *, optional: bool = False) -> None:
        if not isinstance(ranges, Mapping) or not (ranges or optional):
            raise InputError(
                "ranges must give each parameter its least and its largest value, such as "
                f"{{'k': (0.1, 10)}}, not {ranges!r:.80}."
            )
        self._ends = {name: _as_range(name, ends) for name, ends in ranges.items()}
        self._components = {name: [name] for name in self}
        for name in sorted(self, key=lambda name: split(name)[1] or 0):
            if (vector := split(name)[0]) != name:
                if vector in self:
                    raise InputError(f"ranges has both {vector!r} and its component {name!r}.")
                self._components.setdefault(vector, []).append(name)

    def __getitem__(self, name: str) -> tuple[float, float]:
        return self._ends[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._ends)

    def __len__(self) -> int:
        return len(self._ends)

    def __repr__(self) -> str:
        return repr(self._ends)

    @property
    def centre(self) -> Values:
        """The middle of each range, which is the geometric mean where it spans decades."""
        return {
            name: math.copysign(math.sqrt(low * high), low)
            if spans_decades(low, high)
            else (low + high) / 2
            for name, (low, high) in self.items()
        }

    def components(self, name: str) -> list[str]:
        """The parameters that a name stands for: itself, or the components of that vector."""
        if name not in self._components:
            known = quoted(self) or "none"
            raise InputError(f"There is no parameter {name!r}. The model has {known}.")
        return self._components[name]

    def updated(self, changes: Any) -> "Ranges":
        """A copy with other ranges for some parameters, or for whole vectors."""
        if not isinstance(changes, Mapping) or not changes:
            return Ranges(changes)  # which says what is wrong
        # A component's own range overrides that of its vector.
        names = sorted(changes, key=self._ends.__contains__)
        return Ranges(
            self._ends | {k: changes[name] for name in names for k in self.components(name)}
        )

    def values_of(self, *given: Any) -> Values:
        """One number for each parameter, from dictionaries. One outside its range is a warning."""
        if wrong := [one for one in given if not isinstance(one, Mapping)]:
            raise InputError(
                f"Give the parameters by name, such as {self.centre}, not as {wrong[0]!r:.80}."
            )
        values: Values = {}
        for name, value in (item for one in given for item in one.items()):
            for component, number in self._numbers(name, value):
                if component in values:
                    raise InputError(f"The parameter {component!r} is given twice.")
                values[component] = number
        if len(values) < len(self):
            missing = [name for name in self if name not in values]
            raise InputError(f"There is no value for {quoted(missing)}. Every parameter needs one.")
        for name, (low, high) in self._ends.items():
            if not low - _SLACK * abs(low) <= values[name] <= high + _SLACK * abs(high):
                warn(
                    f"{name} = {values[name]:g} is outside its range, {low:g} to {high:g}. A "
                    "reduced model is only known to be accurate inside it."
                )
        return values

    def values_of_each(self, given: Any) -> tuple[list[Values], tuple[int, ...]]:
        """The values in one dictionary or in a list of them, and the shape: () or (length,)."""
        if isinstance(given, Mapping) or not isinstance(given, Iterable):
            return [self.values_of(given)], ()
        each = [self.values_of(one) for one in given]
        return each, (len(each),)

    def _numbers(self, name: str, value: Any) -> Iterable[tuple[str, float]]:
        if isinstance(value, float) and name in self._ends and math.isfinite(value):
            return [(name, float(value))]  # a shortcut, for sweeps of small models
        names = self.components(name)
        numbers = [value] if isinstance(value, Real) else np.ravel(np.asarray(value, object))
        if len(numbers) != len(names) or not all(map(is_number, numbers)):
            wanted = "one finite real number" if len(names) == 1 else f"{len(names)} finite numbers"
            raise InputError(f"The parameter {name!r} takes {wanted}, not {value!r:.80}.")
        return zip(names, map(float, numbers), strict=True)


def split(name: str) -> tuple[str, int | None]:
    """The vector that a parameter belongs to and its place there, or its own name and None."""
    found = re.fullmatch(r"(.+)\[(0|[1-9][0-9]*)\]", name)
    return (found[1], int(found[2])) if found else (name, None)


def spans_decades(low: float, high: float) -> bool:
    return 0 < 10 * low <= high or low <= 10 * high < 0


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def quoted(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))


def _as_range(name: Any, ends: Any) -> tuple[float, float]:
    if not isinstance(name, str) or not name:
        raise InputError(f"The name of a parameter must be a string, not {name!r}.")
    try:
        low, high = ends
    except (TypeError, ValueError):
        low = high = None
    if not (is_number(low) and is_number(high) and low <= high):
        raise InputError(
            f"The range of {name!r} must be two finite numbers, (low, high), not {ends!r:.80}."
        )
    return float(low), float(high)
