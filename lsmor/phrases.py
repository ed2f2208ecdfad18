"""Words of a message that differ between Python and the command line.

A message names an option, a frequency or a piece of advice through these functions. They give
Python's words, unless the command line has set its `Vocabulary`. Call them when the message is
made, and not in a constant.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple


class Vocabulary(NamedTuple):
    """The flag for each keyword, and whether the user gave frequencies in Hz."""

    flags: Mapping[str, str]
    hz: bool = False


# One for the whole process and not for each thread, since a command's workers warn too.
_vocabulary: Vocabulary | None = None


def vocabulary() -> Vocabulary | None:
    return _vocabulary


def set_vocabulary(words: Vocabulary | None) -> None:
    global _vocabulary
    _vocabulary = words


@contextmanager
def using(words: Vocabulary) -> Iterator[None]:
    previous = _vocabulary
    set_vocabulary(words)
    try:
        yield
    finally:
        set_vocabulary(previous)


def worded(python: str, command_line: str) -> str:
    """For advice that is more than an option, such as a call of a method."""
    return python if _vocabulary is None else command_line


def option_name(keyword: str) -> str:
    """``lmi_order`` or ``--lmi-order``."""
    return _vocabulary.flags.get(keyword, keyword) if _vocabulary else keyword


def option(keyword: str, value: object = None) -> str:
    """``method="bt"`` or ``--method bt``. Without a value, ``band=`` or ``--band``."""
    if _vocabulary is None or keyword not in _vocabulary.flags:
        return f"{keyword}={'' if value is None else _in_python(value)}"
    flag = _vocabulary.flags[keyword]
    return flag if value is None or value is True else f"{flag} {_on_command_line(value)}"


def band_option() -> str:
    """The option with the form of its value."""
    return worded("band=(low, high)", f"{option('band')} LOW,HIGH")


def with_unit(*ends: float, form: str = "g") -> str:
    """One frequency in rad/s, or the two ends of a range, in the unit that the user gave."""
    unit, name = (math.tau, "Hz") if _vocabulary and _vocabulary.hz else (1.0, "rad/s")
    return f"{' to '.join(format(end / unit, form) for end in ends)} {name}"


def _in_python(value: object) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, tuple):
        return f"({', '.join(map(_in_python, value))})"
    return f"{value:g}" if isinstance(value, float) else repr(value)


def _on_command_line(value: object) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{key}={item or ''}" for key, item in value.items())
    if isinstance(value, tuple | list):
        return ",".join(map(_on_command_line, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
