"""The names of inputs and outputs."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from lsmor.errors import InputError
from lsmor.linalg.matrices import Array

PortNames = tuple[str, ...] | None
Model = TypeVar("Model")


def as_names(values: Any, what: str) -> tuple[str, ...]:
    """Distinct strings that are not empty. One string stands for a list of one."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    names = tuple(values) if several else (values,)
    seen = set()
    for name in names:
        if not isinstance(name, str) or not name:
            raise InputError(f"The names in {what} must be strings with text, not {name!r}.")
        if name in seen:
            raise InputError(f"The name {name!r} occurs twice in {what}.")
        seen.add(name)
    return tuple(map(str, names))


def as_port_names(values: Any, what: str, count: int) -> PortNames:
    names = None if values is None else as_names(values, what)
    if names is not None and len(names) != count:
        raise InputError(f"{what} must hold {count} names, not {len(names)}.")
    return names


def names_of(model: Any) -> dict[str, Any]:
    """The keywords that give another model the same port names."""
    return {"input_names": model.input_names, "output_names": model.output_names}


def with_names(model: Model, inputs: Any, outputs: Any) -> Model:
    """``model`` under these port names. It keeps its class, and shares its matrices."""
    source: Any = model
    named = object.__new__(type(model))
    vars(named).update(
        vars(model),
        input_names=as_port_names(inputs, "input_names", source.inputs),
        output_names=as_port_names(outputs, "output_names", source.outputs),
    )
    return named


def named_like(model: Model, original: Any) -> Model:
    """``model`` under the port names of ``original``, on each side where that has any that fit."""
    target: Any = model
    own = getattr(model, "input_names", None), getattr(model, "output_names", None)
    inputs = fitting(getattr(original, "input_names", None), target.inputs) or own[0]
    outputs = fitting(getattr(original, "output_names", None), target.outputs) or own[1]
    return model if (inputs, outputs) == own else with_names(model, inputs, outputs)


def fitting(names: PortNames, count: int) -> PortNames:
    return names if names and len(names) == count else None


def common(first: PortNames, second: PortNames) -> PortNames:
    """The names of ports that two systems share. Where they disagree, neither is right."""
    return None if first and second and first != second else first or second


def chosen_channels(
    model: Any, key: Any
) -> tuple[tuple[Array, PortNames], tuple[Array, PortNames]]:
    """The indices and names of the outputs, and of the inputs, in ``model[key]``."""
    if not isinstance(key, tuple) or len(key) != 2:
        raise InputError("Choose channels as system[outputs, inputs], such as system[0, :].")
    return (
        _channels(key[0], model.outputs, model.output_names, "output"),
        _channels(key[1], model.inputs, model.input_names, "input"),
    )


def _channels(key: Any, count: int, names: PortNames, kind: str) -> tuple[Array, PortNames]:
    """The ports that an index, a slice, a name or a list chooses, and their names."""

    def number(item: Any) -> Any:
        if not isinstance(item, str):
            return item
        if names is None or item not in names:
            known = f"are {', '.join(names)}" if names else "have no names"
            raise InputError(f"Cannot choose {kind} {item!r}: the {kind}s {known}.")
        return names.index(item)

    index = [*map(number, key)] if isinstance(key, list) else number(key)
    try:
        chosen = np.atleast_1d(np.arange(count)[index])
    except IndexError as error:
        raise InputError(
            f"Cannot choose {kind} {key!r}: the {kind}s are numbered 0 to {count - 1}."
        ) from error
    if names is None or len(np.unique(chosen)) < len(chosen):
        return chosen, None
    return chosen, tuple(names[k] for k in chosen)
