"""The headings of a table over time, and which input or parameter each of them means."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from lsmor.io import table
from lsmor.io.archive import Unreadable
from lsmor.io.cells import is_number
from lsmor.io.naming import listed

_TIME = re.compile(r"t|(elapsed\W*)?time(\W*stamp)?|zeit|temps|tiempo|tempo|tijd", re.I)
_TIME_UNIT = r"[mµμunp]?s|sec|min|h|seconds|minutes|hours"
# P [W], P (W), P / W, P in W, and time_ms.
_WITH_UNIT = re.compile(r"(.*?)\s*(?:\[([^][]*)\]|\(([^()]*)\)|(?:/|\sin\s)\s*(\S+))")
_TIME_WITH_UNIT = re.compile(rf"(?:({_TIME.pattern})[_ ]+)?({_TIME_UNIT})", re.I)
_BRACKETED = re.compile(r"\[(.*)\]|\((.*)\)")

# The column of the times, that of each input, and those of the parameters that have one.
Columns = tuple[int, list[int], dict[str, int]]


class Heading(NamedTuple):
    """The ``text`` of a cell, and what it says. A ``name`` that is known is the model's own."""

    text: str
    name: str
    unit: str
    is_known: bool


def find(
    lines: list[str], separator: str, widths: Collection[int], names: Sequence[str]
) -> tuple[int, list[Heading]]:
    """Among the lines above the numbers, the number of the one that heads them, and its cells.

    It is the line with the most known names, and may be a comment, as NumPy writes it. A line of
    units may follow it.
    """
    best_score = best_line = 0
    found: list[Heading] = []
    for number, line in enumerate(lines, 1):
        mark = table.COMMENT.match(line)
        for own in dict.fromkeys(separator + "\t;, "):
            cells = _cells(line[mark.end() :] if mark else line, own)
            heads = [_heading(cell, names) for cell in cells]
            named = sum(head.is_known or is_time(head) for head in heads)
            # An empty column of remarks makes the heading longer than the rows. Between blanks that
            # cannot count, since any title would pass.
            fits = len(cells) in widths or (own != " " and named and len(cells) > min(widths))
            is_plain = not mark and own == separator != " " and not any(map(is_number, cells))
            is_heading = len(cells) > 1 and (named > 1 or (fits and (named or is_plain)))
            # Of lines that name equally much, the first is the heading and the next its units.
            if is_heading and (score := 2 * named + bool(fits)) > best_score:
                best_score, best_line, found = score, number, heads
    below = [line.lstrip("#%! ") for line in lines[best_line:] if line.strip(' \t,;|"')]
    if found and below and len(units := _cells(below[0], separator)) <= len(found):
        found[: len(units)] = map(_with_unit, found, units)
    return best_line, found


def _cells(line: str, separator: str) -> list[str]:
    """Between blanks, a unit in brackets still belongs to the name before it."""
    if separator == " " and not _BRACKETED.match(line.strip()):
        line = re.sub(r"\s+(?=[\[(])", "", line)
    return table.split(line.strip(" "), separator)


def _heading(text: str, names: Sequence[str]) -> Heading:
    if name := _known(text, names):
        return Heading(text, name, "", True)
    if found := _WITH_UNIT.fullmatch(text):
        name, unit = _known(found[1], names), found[2] or found[3] or found[4] or ""
        return Heading(text, name or found[1], unit.strip(), bool(name))
    if found := _TIME_WITH_UNIT.fullmatch(text):
        return Heading(text, found[1] or text, found[found.re.groups], False)
    return Heading(text, text, "", False)


def _with_unit(head: Heading, cell: str) -> Heading:
    if found := _BRACKETED.fullmatch(cell):
        cell = found[1] or found[2] or ""
    return head._replace(unit=head.unit or cell)


def _known(text: str, names: Sequence[str]) -> str | None:
    """The name as it is, or else in any case, or else without its direction."""
    plain = "".join(text.split()).casefold()
    for fitting in (
        [name for name in names if name == text],
        [name for name in names if "".join(name.split()).casefold() == plain],
        [name for name in names if name.rpartition(":")[0].casefold() == plain != ""],
    ):
        if len(fitting) == 1:
            return fitting[0]
    return None


def is_time(head: Heading) -> bool:
    return not head.is_known and bool(_TIME.fullmatch(head.name))


def assign(
    heads: list[Heading], inputs: Sequence[str] | int, parameters: Sequence[str], doubts: list[str]
) -> Columns:
    """Inputs that have names go by them. A column without a heading is an index, or empty."""
    filled = [k for k, head in enumerate(heads) if head.text]
    # T may be a temperature, so a longer word goes before it.
    times = sorted(filter(lambda k: is_time(heads[k]), filled), key=lambda k: heads[k].name == "T")
    first = times[0] if times and heads[times[0]].name != "T" else filled[0]
    # pandas saves a table whose index holds the times without a heading for them.
    time = 0 if heads[first].is_known and first == 1 else first
    if heads[time].is_known:
        raise Unreadable(f"has no column of times. It starts with {heads[time].text!r}")
    known: dict[str, int] = {}
    for k in (k for k in filled if heads[k].is_known):
        if known.setdefault(heads[k].name, k) != k:
            raise Unreadable(f"has two columns for {heads[k].name}")
    varying = {name: known.pop(name) for name in parameters if name in known}
    others = [k for k in filled if k != time and not heads[k].is_known]
    strange = listed([repr(heads[k].text) for k in others])
    also = f". Parameters may have one too: {listed([*parameters])}" if parameters else ""
    if isinstance(inputs, int):
        if len(others) != inputs:
            raise Unreadable(
                f"has columns for {len(others)} inputs ({strange or 'none'}), and the model has "
                f"{inputs}. They have no names, so give one column for each, in order{also}"
            )
        if table.is_shuffled([heads[k].name for k in others]):
            doubts.append(f"has {strange}, which were taken in this order and not by their numbers")
        return time, others, varying
    is_only_candidate = len(inputs) == len(others) == 1 and not known
    # A heading like 12:z or v(a) names some other port, and cannot stand for this one.
    if is_only_candidate and not re.search("[:(]", heads[others[0]].name):
        doubts.append(f"has no column {inputs[0]}, so {strange} was taken for that input")
        return time, others, varying
    if missing := [name for name in inputs if name not in known]:
        instead = f", but has {strange}, which the model lacks" if others else ""
        raise Unreadable(
            f"has no column for the input {listed(missing)}{instead}. Head one column with the "
            f"name of each input: {listed([*inputs])}{also}"
        )
    if others:
        doubts.append(f"has {strange}, which is no input or parameter of the model, and is ignored")
    return time, [known[name] for name in inputs], varying
