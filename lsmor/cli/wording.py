"""The library's advice names keywords. Say it again with the flags of the running command."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import click

_PYTHON_ONLY = {
    "with system.at(...)": "with --at",
    "with system.discretize(dt)": "with lsmor reduce --discretize",
    "reduce network.closed() as a whole": "reduce it as a whole with --closed",
    "a damping such as αM + βK": "a damping with --rayleigh",
    "A frequency in Hz is to be multiplied by 2π": "For Hz, write the unit, as in --band 0,500Hz",
    "Build one with lsmor.SecondOrderSystem(M, damping, K, B, C)": "Give a file with M and K",
    "as band=(low, high), in rad/s": "as --band LOW,HIGH",
    "with lsmor.hinf_norm": "with lsmor compare",
    "Pick a channel, such as system[0, 0],": "Save one channel as a model,",
}
_ADVICE = r"""
    (?<![^\s(])
    (?:
        names=\{(?P<names>[^{}]*)\}
      | (?P<key>\w+)=(?: ["'](?P<word>\w+)["'] | True\b | (?=\s|[.,)](?!\d|\ or\ --)) )
      | (?:(?<=Pass\ )|(?<=\ \()) (?P<numeric>\w+)=(?=\d)  # elsewhere a number states a fact
      | (?P<bare>[a-z]+_[a-z]+)(?=[\s,]|\.(?!\w))
    )
"""
_NUMBER = r"\d[\d.]*(?:e[-+]?\d+)?"
_ANGULAR = re.compile(rf"({_NUMBER}(?: to (?:{_NUMBER}|inf))?) rad/s")
_PAIR = re.compile(r"""'(\w+)': (?:None|(["'])(.*?)\2)""")


def with_flags(message: object) -> str:
    """``method="bt"`` becomes ``--method bt``, and so on. What the user typed stays as it is."""
    text, context = str(message), click.get_current_context(silent=True)
    if context is None:  # a warning from another thread
        return text
    for python, shell in _PYTHON_ONLY.items():
        text = text.replace(python, shell)
    typed = [v for v in context.params.values() if isinstance(v, str)]
    protected = "".join(f"{re.escape(value)}|" for value in typed if re.search("[=_]", value))
    return re.sub(protected + _ADVICE, _translate, text, flags=re.VERBOSE)


def _translate(match: re.Match[str]) -> str:
    if match["names"]:
        pairs = (f"{role}={name}" for role, _, name in _PAIR.findall(match["names"]))
        return "--names " + ",".join(pairs)
    flag = _flag(match["key"] or match["numeric"] or match["bare"])
    if flag is None:
        return match[0]
    return f"{flag} {match['word'] or ''}" if match["word"] or match["numeric"] else flag


def _flag(keyword: str | None) -> str | None:
    """The flag of this command, or else that of ``lsmor reduce``, which has all the others."""
    context = click.get_current_context()
    group = context.find_root().command
    assert isinstance(group, click.Group)
    for prefix, command in (("", context.command), ("lsmor reduce ", group.commands["reduce"])):
        for option in command.params:
            if isinstance(option, click.Option) and option.name == keyword:
                return prefix + option.opts[0]
    return None


def in_hz(text: str) -> str:
    """For a user who gave a band in Hz: "from 1 to 2 rad/s" and the like, in that unit."""

    def converted(number: re.Match[str]) -> str:
        return f"{float(number[0]) / math.tau:.5g}"

    return _ANGULAR.sub(lambda found: re.sub(_NUMBER, converted, found[1]) + " Hz", text)


def files(output: str | None, written: Sequence[Path]) -> str:
    """What was saved under this name, which for a set is only the stem of its files."""
    is_folder = output and os.path.isdir(os.path.expanduser(output))
    return output if output and is_folder else ", ".join(map(str, sorted(written)))


def assigned(values: Mapping[str, float]) -> str:
    """Values of parameters, as --at takes them."""
    return ",".join(f"{name}={value:g}" for name, value in values.items())
