"""A table of inputs, and perhaps of parameters, over time."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lsmor.errors import InputError, warn
from lsmor.io import headings, table
from lsmor.io.archive import Unreadable, blamed
from lsmor.io.cells import Row, is_number
from lsmor.io.headings import Heading
from lsmor.io.naming import listed
from lsmor.io.numbers import not_a_number
from lsmor.io.text import read_text
from lsmor.linalg.matrices import Array

_SECONDS = {
    "s|secs?|seconds?|sek|-?": 1.0,  # also no unit, or a dash for one
    "ms|msec|milliseconds?": 1e-3,
    "[uµμ]s|microseconds?": 1e-6,
    "ns": 1e-9,
    "ps": 1e-12,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86400.0,
}
# Units in which a load is often measured, and a model seldom is.
_MULTIPLE = re.compile(r"[kMmuµμ][WNAV]|g|%")
_CLOCK = re.compile(r"\d[:/-]\d+[:/-]\d|^\d+:\d\d")
# A jump takes this share of the next step. Less would be lost in the rounding of the times.
_JUMP = 1e-6


class Signals(NamedTuple):
    """Rising ``times`` in seconds, a column of ``inputs`` for each, and what each was called."""

    times: Array
    inputs: Array
    parameters: dict[str, Array]
    columns: list[str]


def read(path: Path, inputs: Sequence[str] | int, parameters: Sequence[str] = ()) -> Signals:
    """``inputs`` are their names, or their number if they have none."""
    doubts: list[str] = []
    try:
        with blamed(path):
            found = _parse(read_text(path), inputs, parameters, doubts)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    for doubt in doubts:
        warn(f"{path} {doubt}.")
    return found


def _parse(
    text: str, inputs: Sequence[str] | int, parameters: Sequence[str], doubts: list[str]
) -> Signals:
    rows, separator = table.cells_of(text, lambda: False)
    start = next((k for k, row in enumerate(rows) if _has_numbers(row.cells)), len(rows))
    above, rows = rows[:start], rows[start:]
    names = [*([] if isinstance(inputs, int) else inputs), *parameters]
    widths = Counter(len(row.cells) for row in rows or above[-1:])
    end = rows[0].line if rows else above[-1].line + 1 if above else 0
    line, heads = headings.find(text.split("\n")[: end - 1], separator, widths, names)
    width = len(heads) or max(widths, key=widths.__getitem__, default=0)
    for row in above:  # a first row with a mistyped number must not pass for a title
        has_number = any(map(is_number, row.cells))
        if row.line > line and has_number and not table.is_title(row.cells, width):
            _require_numbers(row)
    if len(rows) < 2:
        raise Unreadable("needs at least two rows of numbers, each a time and then the inputs")
    if heads:
        heads = _without_remarks(heads, rows, inputs)
        time, columns, varying = headings.assign(heads, inputs, parameters, doubts)
    else:
        time, columns, varying = _by_position(rows, inputs)
    chosen = [time, *columns, *varying.values()]
    values = _values(rows, chosen, heads, separator, doubts)
    seconds = _seconds(heads[time]) if heads else 1.0
    for head in (heads[k] for k in chosen[1:] if heads and _MULTIPLE.fullmatch(heads[k].unit)):
        doubts.append(
            f"has {head.name} in {head.unit}. lsmor converts only times, so these numbers must be "
            "in the units of the model"
        )
    times = _rising(values[:, 0], [row.line for row in rows])
    # Division turns 1200.5 ms into exactly 1.2005 s, where a factor of 1e-3 would round twice.
    times = times * seconds if seconds >= 1 else times / round(1 / seconds)
    return Signals(
        times,
        values[:, 1 : 1 + len(columns)],
        dict(zip(varying, values[:, 1 + len(columns) :].T, strict=True)),
        [heads[k].text if heads else f"column {k + 1}" for k in chosen],
    )


def _has_numbers(cells: list[str]) -> bool:
    """Whether the table's values start here. A title may hold a number, but not as most of it."""
    numeric = [is_number(cell) for cell in cells if cell]
    return 2 * sum(numeric) > len(numeric) or (numeric[0] and sum(numeric) > 1)


def _without_remarks(
    heads: list[Heading], rows: list[Row], inputs: Sequence[str] | int
) -> list[Heading]:
    """If unnamed inputs have too many columns, blank the headings of those without any number."""
    if not isinstance(inputs, int) or sum(not h.is_known for h in heads if h.text) <= inputs + 1:
        return heads
    return [
        head
        if head.is_known
        or headings.is_time(head)
        or any(k < len(cells) and is_number(cells[k]) for _, cells in rows)
        else Heading("", "", "", False)
        for k, head in enumerate(heads)
    ]


def _require_numbers(row: Row) -> None:
    for cell in row.cells:
        if _CLOCK.search(cell):
            raise Unreadable(
                f"has the date or clock time {cell[:40]!r} on line {row.line}. Give each time as a "
                "number of seconds"
            )
        if not is_number(cell):
            raise not_a_number(cell, row.line)


def _by_position(rows: list[Row], inputs: Sequence[str] | int) -> headings.Columns:
    count = inputs if isinstance(inputs, int) else len(inputs)
    first = min(next(k for k, cell in enumerate(row.cells) if cell) for row in rows)
    for row in rows:
        if len(row.cells) - first != count + 1:
            called = "" if isinstance(inputs, int) else f" ({listed([*inputs])})"
            raise Unreadable(
                f"has {len(row.cells) - first} columns on line {row.line}, and needs {count + 1}: "
                f"the time, and one for each input{called}. Headings may name them, and parameters"
            )
    return first, [*range(first + 1, first + 1 + count)], {}


def _values(
    rows: list[Row], chosen: list[int], heads: list[Heading], separator: str, doubts: list[str]
) -> Array:
    picked = []
    for line, cells in rows:
        # As where a decimal comma splits a number, and moves every value after it.
        if heads and len(cells) > len(heads):
            raise Unreadable(f"has {len(cells)} columns on line {line}, and {len(heads)} headings")
        picked.append(Row(line, [cells[k] if k < len(cells) else "" for k in chosen]))
    _require_numbers(picked[0])
    values = table.numbers_in(picked, separator, doubts)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise not_a_number(picked[row].cells[column], picked[row].line)
    return values


def _seconds(head: Heading) -> float:
    for pattern, seconds in _SECONDS.items():
        if re.fullmatch(pattern, head.unit.lower().rstrip(".")):
            return seconds
    raise Unreadable(
        f"has its times under {head.text!r}, and {head.unit!r} is no unit of time such as s, ms, "
        "min or h. Put the times first, or call their column time"
    )


def _rising(times: Array, lines: list[int]) -> Array:
    """A time that stands twice is a jump, which takes a sliver of the step that follows it."""
    steps = np.diff(times)
    if (back := np.flatnonzero(steps < 0)).size:
        k = back[0]
        raise Unreadable(
            f"goes back in time, from {times[k]:.15g} on line {lines[k]} to {times[k + 1]:.15g} on "
            f"line {lines[k + 1]}. Sort its rows, or mend that time"
        )
    jumps = np.flatnonzero(steps == 0)
    thrice = jumps[:-1][np.diff(jumps) == 1]
    if thrice.size or not steps.any():
        k = thrice[0] if thrice.size else 0
        raise Unreadable(
            f"stays at the time {times[k]:.15g} from line {lines[k]} on. A jump takes two rows of "
            "one time. If the times were rounded, save them with more digits"
        )
    following = np.append(steps, steps[steps > 0][-1])[jumps + 1]
    times = times.copy()
    after = np.nextafter(times[jumps], np.inf)
    times[jumps + 1] = np.maximum(times[jumps] + _JUMP * following, after)
    return times
