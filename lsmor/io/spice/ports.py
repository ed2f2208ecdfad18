"""Choose the inputs and outputs of a circuit."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lsmor.io.archive import Unreadable
from lsmor.io.contents import Ports
from lsmor.io.naming import listed
from lsmor.io.spice.elements import Expansion
from lsmor.io.spice.nodal import Pair
from lsmor.io.spice.terminals import Terminals
from lsmor.phrases import option
from lsmor.systems.parsing import shown


class Port(NamedTuple):
    """A column of B or a row of C, as the difference of two unknowns."""

    name: str
    unknowns: Pair


class PortFinder:
    """An input that is a voltage, and not yet a source, adds a branch to the circuit."""

    def __init__(self, flat: Expansion) -> None:
        self._flat, self._circuit = flat, flat.circuit
        self._names = {number: name for name, number in flat.circuit.nets.items()}
        self._port_nets: list[Pair] = []
        # The current of the voltage source across each pair of nets.
        self._currents = {
            source.nets: flat.circuit.branches[name].current
            for name, source in flat.sources.items()
            if source.is_voltage
        }

    def choose(self, inputs: Ports | None, outputs: Ports | None) -> tuple[list[Port], list[Port]]:
        drives = [self._drive(_word(port)) for port in inputs] if inputs else self._natural()
        columns = [self._column(drive) for drive in drives]
        if outputs:
            rows = [self._row(_word(port)) for port in outputs]
        else:
            pairs = zip(drives, columns, strict=True)
            rows = [Port(drive.conjugate.name, column.unknowns) for drive, column in pairs]
        self._circuit.choose_references(self._port_nets)
        return _numbered(columns), _numbered(rows)

    def _natural(self) -> list[Terminals]:
        if pins := [pin for pin in self._flat.pins if pin]:
            return self._pins(pins)
        sources = list(self._flat.sources)
        if not sources:
            raise Unreadable(
                "has no sources, so nothing says where its ports are. Name the nets that currents "
                f"enter, such as {option('inputs', [*self._circuit.nets][-1:])}"
            )
        inputs = [name for name in sources if not self._is_ammeter(name)]
        return [self._drive(name) for name in inputs or sources]

    def _is_ammeter(self, name: str) -> bool:
        """Netlists use sources of 0 V to measure currents and to join nets."""
        source = self._flat.sources[name]
        if not source.is_voltage or not source.idle:
            return False
        return 0 not in source.nets or self._currents[source.nets] in self._flat.sensed

    def _pins(self, pins: list[int]) -> list[Terminals]:
        """A pin is driven by a current if it has a DC path to ground, and otherwise by a voltage.

        Its impedance would have a pole at 0 then. Of pins that inductors or sources join, only one
        takes a voltage.
        """
        circuit = self._circuit
        conducting = circuit.groups(circuit.A.rows)
        joined = circuit.groups(np.array([b.nets for b in circuit.branches.values()], dtype=int))
        held, drives = {joined[0]}, []
        for pin in pins:
            is_voltage = conducting[pin] != conducting[0] and joined[pin] not in held
            drives.append(Terminals(bool(is_voltage), self._names[pin]))
            held.add(joined[pin])
        return drives

    def _drive(self, word: str) -> Terminals:
        """The input that a source, a net, v(…), i(…) or iin(…) stands for."""
        if source := self._flat.sources.get(word):
            first, second = (self._names[net] for net in source.nets)
            nets = (first, second) if source.is_voltage else (second, first)
            return Terminals(source.is_voltage, *nets)
        return self._terminals(word, is_voltage=False)

    def _column(self, drive: Terminals) -> Port:
        nets = self._nets(drive)
        if not drive.is_voltage:
            return Port(drive.name, nets)
        if nets not in self._currents:
            card = self._circuit.card_of(max(nets))._replace(text=drive.name)
            self._currents[nets] = self._circuit.branch(drive.name, nets, card)[0]
        return Port(drive.name, (0, self._currents[nets]))

    def _row(self, word: str) -> Port:
        """The output that a net, v(…), iin(…) or the i(…) of an element stands for."""
        if word[:2] == "i(" and (branch := self._circuit.branches.get(word[2:-1])):
            return Port(word, (branch.current, 0))
        if word[:2] == "i(":
            raise Unreadable(
                f"has no voltage source or inductor {shown(word[2:-1])}. For the current of "
                "another element, put a source of 0 V in series with it"
            )
        wanted = self._terminals(word, is_voltage=True)
        nets = self._nets(wanted)
        if wanted.is_voltage:
            return Port(wanted.name, nets)
        if nets not in self._currents:
            raise Unreadable(
                f"has no voltage source whose current is {shown(word)}. Make the voltage of "
                "these nets an input"
            )
        return Port(wanted.name, (0, self._currents[nets]))

    def _terminals(self, word: str, *, is_voltage: bool) -> Terminals:
        found = Terminals.parse("iin" + word[1:] if word[:2] == "i(" else word)
        is_voltage, *names = found or Terminals(is_voltage, word)
        names = ["0" if name in self._flat.grounds else name for name in names]
        for name in names:
            if name not in self._circuit.nets:
                raise Unreadable(
                    f"has no net {shown(name)} for the port {shown(word)}. Its nets are "
                    f"{listed([*self._circuit.nets][1:])}, and its sources are "
                    f"{listed([*self._flat.sources]) or 'none'}"
                )
        if names[0] == names[1]:
            raise Unreadable(f"cannot have a port {shown(word)}: both its ends are one net")
        return Terminals(is_voltage, *names)

    def _nets(self, terminals: Terminals) -> Pair:
        nets = self._circuit.nets[terminals.positive], self._circuit.nets[terminals.negative]
        self._port_nets.append(nets)
        return nets


def _word(port: str | int) -> str:
    """Nets are often numbers, so a number is a net and not a row."""
    return "".join(str(port).lower().split())


def _numbered(ports: Iterable[Port]) -> list[Port]:
    seen: Counter[str] = Counter()
    numbered = []
    for name, unknowns in ports:
        seen[name] += 1
        numbered.append(Port(name if seen[name] == 1 else f"{name}#{seen[name]}", unknowns))
    return numbered
