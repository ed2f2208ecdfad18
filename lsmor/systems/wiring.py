"""The network of an interconnection: built from named ports or from matrices, and closed."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.linalg.checks import as_count, as_matrix, size_text
from lsmor.linalg.matrices import Matrix, dense
from lsmor.systems import algebra
from lsmor.systems.names import as_names
from lsmor.systems.system import System, as_system

Ports = str | Sequence[str] | Mapping[str, int]
Sources = str | Mapping[str, Any] | None


class _Signals:
    """Named stretches of one vector."""

    def __init__(self, kind: str) -> None:
        self.kind, self.size = kind, 0
        self.slices: dict[str, slice] = {}

    def add(self, name: str, width: int) -> None:
        if name in self.slices:
            raise InputError(f"Two signals are named {name!r}. Rename one.")
        self.slices[name] = slice(self.size, self.size + width)
        self.size += width

    def __getitem__(self, name: str) -> slice:
        if name not in self.slices:
            close = difflib.get_close_matches(str(name), self.slices, n=5, cutoff=0)
            raise InputError(
                f"{name!r} is not {self.kind}. The nearest names are {', '.join(map(repr, close))}."
            )
        return self.slices[name]

    def labels(self) -> list[str]:
        """One name for each entry so far."""
        widths = {name: where.stop - where.start for name, where in self.slices.items()}
        return [
            f"{name}[{k}]" if width > 1 else name
            for name, width in widths.items()
            for k in range(width)
        ]


class Wiring:
    """The checked arguments of `Interconnection.from_ports`."""

    def __init__(
        self,
        subsystems: Mapping[str, tuple[System, Ports, Ports]],
        inputs: Ports,
        outputs: Mapping[str, Sources],
        wires: Mapping[str, Sources],
    ) -> None:
        for what, value in (("subsystems", subsystems), ("outputs", outputs), ("wires", wires)):
            if not isinstance(value, Mapping) or not value:
                raise InputError(f"{what} must be a dict with at least one entry, keyed by name.")
        self._sources = _Signals("an external input or an output port")
        self._sinks, self._outputs = _Signals("an input port"), _Signals("an external output")
        self._wires = {name: _as_terms(sources, name) for name, sources in wires.items()}
        self._sums = {name: _as_terms(outputs[name], name) for name in as_names(outputs, "outputs")}
        for name, width in _as_widths(inputs, "inputs").items():
            self._sources.add(name, width)
        self.input_names = self._sources.labels()
        self.parts = {name: self._add_part(name, entry) for name, entry in subsystems.items()}
        for name, terms in self._sums.items():
            if not terms:
                raise InputError(f"The output {name!r} needs a source.")
            self._outputs.add(name, self._gain(*next(iter(terms.items()))).outputs)
        self.output_names = self._outputs.labels()
        fed = [self._sinks[name] for name in self._wires]
        if loose := [name for name, rows in self._sinks.slices.items() if rows not in fed]:
            raise InputError(
                f"Nothing feeds {', '.join(map(repr, loose))}. Add a wire, or write None for an "
                "input that stays zero."
            )

    def _add_part(self, name: str, entry: Any) -> System:
        if not isinstance(entry, tuple | list) or len(entry) != 3:
            raise InputError(f"Give subsystem {name!r} as (system, input ports, output ports).")
        part = as_system(entry[0], f"Subsystem {name!r}")
        sides = ("inputs", part.inputs, self._sinks), ("outputs", part.outputs, self._sources)
        for ports, (side, count, signals) in zip(entry[1:], sides, strict=True):
            widths = _as_widths(ports, f"the {side} of {name!r}")
            if sum(widths.values()) != count:
                raise InputError(
                    f"Subsystem {name!r} has {count} {side}, but its ports cover "
                    f"{sum(widths.values())}."
                )
            for port, width in widths.items():
                signals.add(f"{name}.{port}", width)
        return part

    def _gain(self, source: str, gain: Any) -> System:
        """The gain as a system that takes the source."""
        columns, first = self._sources[source], next(iter(self.parts.values()))
        width = columns.stop - columns.start
        vector = "column" if width == 1 else "row"
        system = first._operand(gain, width, f"The gain of {source!r}", vector)
        if system.inputs != width:
            raise InputError(f"{source!r} has width {width}, but its gain takes {system.inputs}.")
        return system

    def network(self) -> System:
        """The system from (w, y) to (z, u)."""
        D = np.zeros((self._outputs.size + self._sinks.size, self._sources.size))
        filters = []
        for signals, sums, offset in (
            (self._outputs, self._sums, 0),
            (self._sinks, self._wires, self._outputs.size),
        ):
            for name, terms in sums.items():
                top, bottom = offset + signals[name].start, offset + signals[name].stop
                for source, value in terms.items():
                    gain, columns = self._gain(source, value), self._sources[source]
                    if gain.outputs != bottom - top:
                        raise InputError(
                            f"{name!r} has width {bottom - top}, but gets {gain.outputs} signals "
                            f"from {source!r}. Give a gain matrix of that many rows."
                        )
                    if gain.order:
                        spread = np.eye(len(D), gain.outputs, -top)
                        filters.append(
                            spread * gain * np.eye(gain.inputs, D.shape[1], columns.start)
                        )
                    else:
                        D[top:bottom, columns] = gain.D
        return sum(filters, System.from_gain(D, next(iter(self.parts.values())).dt))


def _as_widths(ports: Ports, what: str) -> dict[str, int]:
    names = as_names(ports, what)
    if not isinstance(ports, Mapping):
        return dict.fromkeys(names, 1)
    return {name: as_count(ports[name], f"The width of {name!r}", least=1) for name in names}


def _as_terms(sources: Sources, name: str) -> Mapping[str, Any]:
    if sources is None:
        return {}
    if isinstance(sources, str):
        return {sources: 1.0}
    if not isinstance(sources, Mapping):
        raise InputError(
            f"{name!r} must be fed by a name or by a dict of names and gains, not by {sources!r}."
        )
    return sources


def static_network(
    parts: Sequence[System], K: Matrix, H: Matrix, F: Matrix, D: Matrix | None
) -> System:
    """u = K y + H w and z = F y + D w, as the system from (w, y) to (z, u)."""
    u, y = signal_counts(parts)
    H = dense(as_matrix(H, "H", vector="row" if u == 1 else "column"))
    F = dense(as_matrix(F, "F", vector="column" if y == 1 else "row"))
    z, w = len(F), H.shape[1]
    K = dense(as_matrix(K, "K", vector="row" if u == 1 else "column"))
    D = np.zeros((z, w)) if D is None else D
    D = dense(as_matrix(D, "D", vector="row" if z == 1 else "column"))
    for name, M, shape in zip("KHFD", (K, H, F, D), [(u, y), (u, w), (z, y), (z, w)], strict=True):
        if M.shape != shape:
            raise InputError(
                f"{name} is {size_text(M)}, but must be {shape[0]}×{shape[1]} in u = K y + H w "
                f"and z = F y + D w: the subsystems have {u} inputs u and {y} outputs y."
            )
    return System.from_gain(np.block([[D, F], [H, K]]), parts[0].dt)


def close(parts: Sequence[System], network: System) -> System:
    """The system from w to z.

    Side by side, the network and the parts have the inputs (w, y, u) and the outputs (z, u, y).
    Each output u or y feeds the input of the same name.
    """
    u, y = signal_counts(parts)
    w, z = network.inputs - y, network.outputs - u
    inputs, outputs = w + y + u, z + u + y
    sources = np.concatenate([z + u + np.arange(y), z + np.arange(u)])
    K = sp.csr_array((np.ones(y + u), (np.arange(w, inputs), sources)), shape=(inputs, outputs))
    open_loop = algebra.side_by_side([network, *parts])
    closed = algebra.connect(open_loop, K, np.eye(inputs, w), np.eye(z, outputs))
    return System(*closed, dt=network.dt)


def signal_counts(parts: Sequence[System]) -> tuple[int, int]:
    return sum(part.inputs for part in parts), sum(part.outputs for part in parts)
