"""What the model classes share in checking their arguments, and in showing them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lsmor.errors import InputError
from lsmor.linalg.checks import as_matrix, size_text
from lsmor.linalg.matrices import Array, Matrix, dense


def require_ports(B: Matrix, C: Matrix) -> None:
    if not B.shape[1] or not C.shape[0]:
        raise InputError(
            f"A system needs an input and an output, but B is {size_text(B)} and C is "
            f"{size_text(C)}."
        )


def as_feedthrough(D: Matrix | None, outputs: int, inputs: int) -> Array:
    """A read-only array. None, an empty matrix and a single zero stand for zeros of any size."""
    if D is not None:
        D = dense(as_matrix(D, "D", vector="row" if outputs == 1 else "column"))
    if D is None or not D.size or (D.size == 1 and not D.any()):
        D = np.zeros((outputs, inputs))
    if D.shape != (outputs, inputs):
        raise InputError(
            f"D is {size_text(D)}, but B and C give {outputs} outputs and {inputs} inputs, so it "
            f"must be {outputs}×{inputs}."
        )
    D.flags.writeable = False
    return np.asarray(D)


def require_replaceable(changes: Mapping[str, Any], arguments: Sequence[str]) -> None:
    if unknown := sorted(changes.keys() - arguments):
        known = f"{', '.join(arguments[:-1])} and {arguments[-1]}"
        raise InputError(f"replace takes {known}, not {', '.join(unknown)}.")


def family_arguments(
    family: Any, arguments: Sequence[str], changes: dict[str, Any]
) -> dict[str, Any]:
    """The ``arguments`` that build a changed copy. Ranges that are not named stay as they are."""
    require_replaceable(changes, arguments)
    if "ranges" in changes and family.ranges:
        changes = changes | {"ranges": family.ranges.updated(changes["ranges"])}
    return {name: getattr(family, name) for name in arguments} | changes


def model_repr(name: str, model: Any, *traits: str) -> str:
    """The sizes, and those ``traits`` that are not empty."""
    sizes = f"order={model.order}, inputs={model.inputs}, outputs={model.outputs}"
    return f"{name}({', '.join([sizes, *filter(None, traits)])})"


def state_space_traits(model: Any) -> tuple[str, str]:
    return "" if model.E is None else "with E", f"dt={model.dt:g}" if model.dt else ""
