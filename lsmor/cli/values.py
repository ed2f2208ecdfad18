"""The kinds of value that options take."""

import math
import re
from typing import Any, NamedTuple

import click

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_FREQUENCY = re.compile(r"\s*(?P<number>.*?)\s*(?P<unit>[kKMG]?[hH][zZ]|rad/s)?\s*")


class Numbers(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """Numbers with commas between them."""

    name = "numbers"

    def __init__(self, kind: type, example: str, count: int | None = None) -> None:
        self._kind, self._example, self._count = kind, example, count

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            numbers = [self._kind(re.sub(r"i$", "j", part.strip())) for part in value.split(",")]
        except ValueError:
            numbers = []
        if not numbers or self._count not in (None, len(numbers)):
            self.fail(f"{value!r} is not like {self._example}.", param, ctx)
        return numbers


class GivenBand(NamedTuple):
    """The ends in rad/s, and whether the user thinks in Hz."""

    ends: tuple[float, float]
    hz: bool


class Frequencies(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """LOW,HIGH, in rad/s or with a unit."""

    name = "band"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            low, high = map(_with_unit, value.split(","))
        except ValueError:
            self.fail(f"{value!r} is not like 0.1,1e4 (rad/s) or 20Hz,3kHz.", param, ctx)
        hz = any(unit in _HERTZ for _, unit in (low, high))
        if hz and any(not unit and 0 < number < math.inf for number, unit in (low, high)):
            self.fail(f"give each end of {value!r} its unit, as in 20Hz,3kHz.", param, ctx)
        return GivenBand((low[0], high[0]), hz)


def _with_unit(text: str) -> tuple[float, str]:
    """The frequency in rad/s, and the unit that it came in."""
    if not (found := _FREQUENCY.fullmatch(text)):
        raise ValueError(text)
    number, unit = float(found["number"]), (found["unit"] or "").lower()
    return (2 * math.pi * _HERTZ[unit] * number if unit in _HERTZ else number), unit


def assignments(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> dict[str, str]:
    """KEY=VALUE pairs, from a repeated option or with commas between them."""
    pairs = [pair for value in values for pair in re.split(r",(?=\s*[\w\[\]]+=)", value)]
    found: dict[str, str] = {}
    for pair in pairs:
        key, sign, value = pair.partition("=")
        if not sign:
            raise click.BadParameter(f"{pair!r} is not of the form KEY=VALUE.")
        if (earlier := found.setdefault(key.strip(), value)) != value:
            raise click.BadParameter(f"{key.strip()} is given twice, as {earlier!r} and {value!r}.")
    return found


def weights(
    context: click.Context, option: click.Parameter, values: tuple[str, ...]
) -> dict[str, str]:
    """The same where each key is an expression, which has no commas."""
    return assignments(context, option, tuple(p for value in values for p in value.split(",")))


def ranges(
    context: click.Context, option: click.Parameter, values: tuple[str, ...]
) -> dict[str, list[float]] | None:
    """NAME=LOW,HIGH for any number of parameters."""
    ends, pairs = Numbers(float, "0.1,10", 2), assignments(context, option, values)
    return {name: ends.convert(text, option, context) for name, text in pairs.items()} or None


def parameter_values(
    context: click.Context, option: click.Parameter, values: tuple[str, ...]
) -> dict[str, float | list[float]]:
    """NAME=VALUE for any number of parameters. A vector takes one value for each component."""
    numbers = Numbers(float, "2.5, or 1,2.5 for a vector")
    pairs = assignments(context, option, values)
    found = {name: numbers.convert(text, option, context) for name, text in pairs.items()}
    return {name: given[0] if len(given) == 1 else given for name, given in found.items()}


def ports(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str | int] | None:
    """Names or rows, with commas between them. A comma inside brackets is part of a name."""
    names = (name.strip() for value in values for name in re.split(r",(?![^()]*\))", value))
    return [int(name) if name.isdecimal() else name for name in names] or None
