"""Systems of python-control and scipy.signal, which are dense and have no E."""

from typing import Any

import numpy as np

from lsmor import gates
from lsmor.errors import InputError
from lsmor.extras import require
from lsmor.linalg.matrices import Array, is_dense
from lsmor.realization.realize import standard_form
from lsmor.systems.interconnection import Interconnection
from lsmor.systems.names import PortNames, with_names
from lsmor.systems.system import System, as_system


def from_control(system: Any) -> System:
    """Convert a linear system of python-control.

    Parameters
    ----------
    system
        A state-space model or a transfer function. A sampling time that is left open becomes one.

    Returns
    -------
    System
        With the names of the signals, unless they are python-control's defaults.

    Raises
    ------
    InputError
        If it is not real and proper.

    Examples
    --------
    >>> import control
    >>> from_control(control.tf([1], [1, 2]))
    System(order=1, inputs=1, outputs=1, dense)
    """
    model = as_system(system)
    inputs = _chosen(getattr(system, "input_labels", ()), "u", model.inputs)
    outputs = _chosen(getattr(system, "output_labels", ()), "y", model.outputs)
    return with_names(model, inputs, outputs) if inputs or outputs else model


def from_scipy(system: Any) -> System:
    """Convert a linear system of scipy.signal.

    Parameters
    ----------
    system
        An ``lti`` or a ``dlti``, in any of its three forms.

    Returns
    -------
    System

    Raises
    ------
    InputError
        If it is not real and proper.

    Examples
    --------
    >>> from scipy.signal import lti
    >>> from_scipy(lti([1j, -1j], [-1, -2, -3], 1.0))
    System(order=3, inputs=1, outputs=1, dense)
    """
    return as_system(system)


def to_control(system: System | Interconnection) -> Any:
    """Convert a model for python-control.

    Parameters
    ----------
    system
        The model.

    Returns
    -------
    control.StateSpace
        With the same transfer function and port names. It is dense, and E is eliminated. A point
        in a name becomes an underscore, since python-control reads it as system.signal.

    Raises
    ------
    InputError
        If the model is sparse and too large to be made dense, or E cannot be eliminated.

    Examples
    --------
    >>> to_control(System(-4.0, 1.0, 1.0, E=2.0)).poles().real
    array([-2.])
    """
    control = require("control", "control")
    model = as_system(system)
    matrices, dt = _explicit(model)
    sides = {"inputs": model.input_names, "outputs": model.output_names}
    labels = {side: _labels(names) for side, names in sides.items() if names}
    return control.ss(*matrices, dt, **labels)


def to_scipy(system: System | Interconnection) -> Any:
    """Convert a model for scipy.signal.

    Parameters
    ----------
    system
        The model.

    Returns
    -------
    scipy.signal.StateSpace
        With the same transfer function. It is dense, and E is eliminated.

    Raises
    ------
    InputError
        If the model is sparse and too large to be made dense, or E cannot be eliminated.

    Examples
    --------
    >>> to_scipy(System(-4.0, 1.0, 1.0, E=2.0)).A
    array([[-2.]])
    """
    from scipy.signal import StateSpace

    matrices, dt = _explicit(as_system(system))
    return StateSpace(*matrices, dt=dt) if dt else StateSpace(*matrices)


def _chosen(labels: Any, letter: str, count: int) -> PortNames:
    """The labels, if someone chose them and each port has its own."""
    is_default = list(labels) == [f"{letter}[{k}]" for k in range(count)]
    return tuple(labels) if len(set(labels) - {""}) == count and not is_default else None


def _labels(names: tuple[str, ...]) -> list[str]:
    """Without points, and still distinct."""
    labels: list[str] = []
    for name in names:
        label = name.replace(".", "_")
        while label != name and (label in names or label in labels):
            label += "_"
        labels.append(label)
    return labels


def _explicit(system: System) -> tuple[list[Array], float]:
    if system.order > gates.LARGEST_DENSE_EXPORT and not is_dense(system.A):
        raise InputError(
            f"The result would be dense, with {system.order:,} states. Reduce the model first, "
            f"to at most {gates.LARGEST_DENSE_EXPORT:,}."
        )
    G = standard_form(system)
    return [np.array(M) for M in (G.A, G.B, G.C, G.D)], G.dt
