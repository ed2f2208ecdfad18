"""The command line's own words: its flags for the library's keywords, and names of files."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import click

from lsmor.phrases import Vocabulary


def vocabulary() -> Vocabulary:
    """The flags of the running command. A keyword that it lacks is named as in ``lsmor reduce``."""
    context = click.get_current_context()
    group = context.find_root().command
    assert isinstance(group, click.Group)
    flags = {
        option.name: prefix + option.opts[0]
        for prefix, command in (("lsmor reduce ", group.commands["reduce"]), ("", context.command))
        for option in command.params
        if isinstance(option, click.Option) and option.name
    }
    band = context.params.get("band")
    return Vocabulary(flags, hz=bool(band and band.hz))


def files(output: str | None, written: Sequence[Path]) -> str:
    """What was saved under this name, which for a set is only the stem of its files."""
    is_folder = output and os.path.isdir(os.path.expanduser(output))
    return output if output and is_folder else ", ".join(map(str, sorted(written)))


def assigned(values: Mapping[str, float]) -> str:
    """Values of parameters, as --at takes them."""
    return ",".join(f"{name}={value:g}" for name, value in values.items())
