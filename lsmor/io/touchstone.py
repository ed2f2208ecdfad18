"""The scattering parameters of a circuit, as a Touchstone file of version 1."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import lsmor
from lsmor.errors import InputError
from lsmor.io.spice.terminals import Terminals, circuit_ports
from lsmor.linalg.checks import as_positive
from lsmor.linalg.matrices import Array
from lsmor.phrases import worded
from lsmor.systems.harmonic import HarmonicSystem, as_frequency_model
from lsmor.systems.system import System

# The ending gives the number of ports. A thousand already make a million pairs at each frequency.
ENDINGS = tuple(f".{s}{ports}{p}" for ports in range(1, 1001) for s, p in ("sp", "SP"))
# The format allows no more on a line.
_PAIRS_PER_LINE = 4


def check(model: Any, path: Path) -> None:
    _ports(as_frequency_model(model), path)


def texts(
    model: Any, path: Path, frequencies: Any = None, impedance: float = 50.0
) -> dict[str, str]:
    system, impedance = as_frequency_model(model), as_positive(impedance, "impedance")
    ports, frequencies = _ports(system, path), _as_frequencies(frequencies)
    lines = [f"! A linear model with {system.order} states, from lsmor {lsmor.__version__}"]
    for k, port in enumerate(ports, 1):
        nets = port.positive if port.negative == "0" else f"{port.positive},{port.negative}"
        lines.append(f"! Port[{k}] = {nets.encode('unicode_escape').decode()}")
    lines.append(f"# Hz S RI R {impedance!r}")
    S = _scattering(system, ports, frequencies, impedance)
    for frequency, matrix in zip(frequencies.tolist(), S, strict=True):
        first, *others = _lines(matrix)
        lines += [f"{frequency / math.tau!r} {first}", *(f"  {line}" for line in others)]
    return {path.name: "\n".join([*lines, ""])}


def _ports(system: Any, path: Path) -> list[Terminals]:
    if system.discrete:
        raise InputError(
            f"Cannot write {path}: S-parameters belong to continuous time, and this model is "
            "discrete. Save the continuous one."
        )
    if not (ports := circuit_ports(system)):
        raise InputError(
            f"Cannot write {path}: S-parameters need the ports of a circuit, each with its voltage "
            "and its current. "
            + worded(
                "Load a netlist with its default outputs. If this model is an impedance, name its "
                "ports so, as in system.replace(input_names=['iin(a)', 'iin(b)'], "
                "output_names=['v(a)', 'v(b)']), and the other way round for an admittance.",
                "Give a netlist, and leave out --outputs. A model made of matrices does not say "
                "which of its ports are voltages: lsmor.save, in Python, says how to name them.",
            )
        )
    if path.suffix.lower() != (ending := f".s{len(ports)}p"):
        raise InputError(
            f"Cannot write {path}: its ending must give the number of ports, and this model has "
            f"{len(ports)}. End the name in {ending}."
        )
    return ports


def _as_frequencies(frequencies: Any) -> Array:
    """In rising order and each once, since a reader takes any other line for noise data."""
    try:
        given = np.atleast_1d(np.asarray(frequencies))
    except ValueError:
        given = np.zeros(0)
    is_list = given.dtype.kind in "iuf" and given.ndim == 1 and given.size
    if not (is_list and np.isfinite(given).all() and given.min() >= 0):
        raise InputError(
            "A Touchstone file lists the response at some frequencies. Give them in rad/s, real "
            "and not negative, as in frequencies=2 * np.pi * np.linspace(0, 1e9, 201)."
        )
    return np.asarray(given[np.unique(given / math.tau, return_index=True)[1]], float)


def _scattering(
    system: System | HarmonicSystem, ports: list[Terminals], frequencies: Array, impedance: float
) -> Array:
    """From the terminated circuit, which has a response also where Z or Y has a pole.

    With v/√Z₀ and i√Z₀ as u and y, the incident wave is (u + y)/2 and the reflected ±(y − u)/2.
    """
    signs = np.array([-1.0 if port.is_voltage else 1.0 for port in ports])
    units = np.diag(impedance ** (-signs / 2))
    if isinstance(system, HarmonicSystem):
        G = units @ system.transfer(1j * frequencies) @ units
        terminated = np.linalg.solve(np.eye(len(ports)) + G, G)
    else:
        terminated = (units * system * units).feedback().transfer(1j * frequencies)
    return np.asarray(signs[:, None] * (2 * terminated - np.eye(len(ports))))


def _lines(S: Array) -> Iterator[str]:
    """Row by row, except that two ports go by columns and on one line."""
    for row in [S.T.ravel().tolist()] if len(S) == 2 else S.tolist():
        for k in range(0, len(row), _PAIRS_PER_LINE):
            yield " ".join(f"{z.real!r} {z.imag!r}" for z in row[k : k + _PAIRS_PER_LINE])
