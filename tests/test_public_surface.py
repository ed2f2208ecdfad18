"""Whatever a released program may use is still there.

``reference/public_surface.json`` lists it. Names, trailing parameters and flags may be added, and
``python -m tests.test_public_surface`` then records them. Nothing may be lost.
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import pytest

from lsmor.cli import main

RECORD = Path(__file__).parent / "reference" / "public_surface.json"
RELEASED = json.loads(RECORD.read_text(encoding="utf-8"))
OPERATORS = {f"__{name}__" for name in ("add", "radd", "sub", "rsub", "mul", "rmul", "neg")}
OPERATORS |= {"__matmul__", "__rmatmul__", "__getitem__"}


def parameters(function):
    """Such as ["system", "order=None", "*tol=None", "**options"], with * for keyword-only."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        marks.get(p.kind, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in found
        if not p.name.startswith("_")
    ]


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("lsmor")]
    names = {key for base in ours for key in (*vars(base), *inspect.get_annotations(base))}
    fields = {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else ()
    for key in sorted(names):
        if not key.startswith("_") or key in OPERATORS:
            member = None if key in fields else getattr(kind, key, None)
            yield f"{name}.{key}", parameters(member) if callable(member) else []


def names_in(name, module):
    for key in module.__all__:
        value, path = getattr(module, key), f"{name}.{key}"
        yield path, parameters(value) if callable(value) else []
        if inspect.ismodule(value):
            yield from names_in(path, value)
        elif inspect.isclass(value):
            yield from members(path, value)


def commands():
    for name, command in {"": main, **main.commands}.items():
        words = [word for option in command.params for word in option.opts]
        words += [
            f"{option.opts[0]}={choice}"
            for option in command.params
            for choice in getattr(option.type, "choices", ())
        ]
        yield f"lsmor {name}".strip(), words


def surface():
    names = dict(names_in("lsmor", importlib.import_module("lsmor")))
    return {"names": names, "commands": dict(commands())}


def lost_parameters(released, present):
    """Each must keep its default, and a positional one its place. A new one needs a default."""
    positional = [word for word in released if not word.startswith("*")]
    moved = [old for old, new in zip(positional, present, strict=False) if old != new]
    required = [w for w in present if w not in released and "=" not in w and w[:2] != "**"]
    return [word for word in released if word not in present] + moved + required


def test_no_name_or_parameter_is_lost():
    present = surface()["names"]
    assert not RELEASED["names"].keys() - present.keys()
    lost = {name: lost_parameters(old, present[name]) for name, old in RELEASED["names"].items()}
    assert not {name: words for name, words in lost.items() if words}


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_no_command_or_flag_is_lost(command):
    assert set(RELEASED["commands"][command]) <= set(dict(commands())[command])


def test_every_public_name_is_recorded():
    assert surface()["names"].keys() <= RELEASED["names"].keys()


@pytest.mark.parametrize(
    "present",
    [["a"], ["b=1", "a", "*c=2"], ["a", "b=2", "*c=2"], ["a", "b=1"], ["a", "b=1", "*c=2", "*d"]],
)
def test_a_break_is_noticed(present):
    assert lost_parameters(["a", "b=1", "*c=2"], present)


if __name__ == "__main__":
    test_no_name_or_parameter_is_lost()
    parts = [
        f' "{part}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n }"
        for part, entries in surface().items()
    ]
    RECORD.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")
