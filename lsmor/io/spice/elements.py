"""Expand subcircuits, and add each element to the equations."""

import math
import re
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from lsmor.io.spice.cards import Card
from lsmor.io.spice.definitions import Definition, Netlist
from lsmor.io.spice.nodal import GROUND, Branch, Circuit, Pair
from lsmor.io.spice.parameters import Scope
from lsmor.systems.parsing import shown

_REFUSED = {
    **dict.fromkeys("jmqz", "a transistor"),
    **dict.fromkeys("opty", "a transmission line"),
    **dict.fromkeys("sw", "a switch"),
    "b": "a behavioural source",
    "d": "a diode",
}
_WAVEFORM = re.compile(r"\b(?:ac|pulse|pwl|sine?|exp|sffm|am|trnoise|trrandom)\b")
_HIDDEN_ELEMENT = re.compile(r"\b(?:portnum|z0|rser|rpar|cpar|m(?=\s*=))\b")
_NONLINEAR = re.compile(r"[\s)](?:poly\s*\(|(?:value|vol|cur|table|laplace|freq)\s*[={(])")
_TEMPERATURE = {"tc", "tc1", "tc2"}
# Ground in HSPICE, and nets like any other in ngspice.
_OTHER_GROUNDS = ("gnd!", "ground")
_M_IN_A_VALUE = re.compile(r"""(?:[{'"][^{}'"]*|=\s*)\bm\b""")


class Source(NamedTuple):
    """An independent source. It is ``idle`` if its value is zero at all times."""

    nets: Pair
    is_voltage: bool
    idle: bool


class _Instance(NamedTuple):
    """A use of a subcircuit, in ``copies`` parallel copies. ``nets`` grows from its pins."""

    definition: Definition
    prefix: str
    nets: dict[str, int]
    scope: Scope
    copies: float


class Expansion:
    """The flat ``circuit`` of ``root``, its ``sources``, and the currents that are ``sensed``.

    ``grounds`` are the names of the net 0.
    """

    def __init__(self, netlist: Netlist, root: Definition, grounds: tuple[str, ...]) -> None:
        self.circuit, self.grounds = Circuit(), grounds
        self.sources: dict[str, Source] = {}
        self.sensed: set[int] = set()
        self._netlist, self._shorted = netlist, DisjointSet()
        self._is_grounded = False
        self._other_grounds: dict[int, tuple[str, Card]] = {}
        self._multiplied: set[str] = set()
        scope = Scope(netlist.top.formulas, netlist.top.functions, None, netlist.doubt)
        if root.card:
            scope = self._scope(root, {}, root.card, scope)
        instance = _Instance(root, "", {}, scope, 1.0)
        self.pins = [self._net(pin, instance, root.card) for pin in root.pins if root.card]
        self._expand(instance)

    @classmethod
    def of(cls, netlist: Netlist, root: Definition) -> "Expansion":
        """A net gnd! is ground if nothing else is, since no simulator could then disagree."""
        flat = cls(netlist, root, GROUND)
        if flat._other_grounds and not flat._is_grounded:
            return cls(netlist, root, GROUND + _OTHER_GROUNDS)
        for name, card in flat._other_grounds.values():
            netlist.doubt(
                card,
                f"{shown(name)} was read as a net like any other, as in ngspice. In HSPICE it is "
                "ground. Write 0 for ground, or give the net another name",
            )
        return flat

    def _expand(self, at: _Instance) -> None:
        handlers: dict[str, Callable[[str, Card, _Instance], None]] = {
            **dict.fromkeys("rlc", self._passive),
            **dict.fromkeys("vi", self._source),
            **dict.fromkeys("eg", self._controlled),
            "x": self._instance,
        }
        elements = at.definition.elements
        for name, card in elements.items():
            if name[0] in "vifh" and at.copies != 1:
                raise card.error(f"{shown(name)} is in a subcircuit with m=. Write the copies out")
            if name[0] in handlers:
                handlers[name[0]](name, card, at)
            elif name[0] == "h":
                self.circuit.branch(at.prefix + name, self._pair(card.fields()[0], at, card), card)
            elif name[0] not in "fk":
                raise card.error(
                    f"{shown(name)} is {_REFUSED.get(name[0], 'not a known element')}. lsmor "
                    "reads linear circuits of R, L, C, K, V, I, E, F, G, H and X"
                )
        # These name branches, which may stand below them.
        for name, card in elements.items():
            if name[0] == "k":
                self._coupling(name, card, at)
            elif name[0] in "fh":
                self._controlled(name, card, at)

    def _net(self, name: str, at: _Instance, card: Card) -> int:
        if name in self.grounds:
            self._is_grounded = True
            return 0
        if name in self._netlist.global_nets:
            net = self.circuit.net(name, card)
        else:
            net = at.nets[name] if name in at.nets else self.circuit.net(at.prefix + name, card)
        if net and name in _OTHER_GROUNDS:
            self._other_grounds.setdefault(net, (name, card))
        return net

    def _pair(self, words: list[str], at: _Instance, card: Card, first: int = 1) -> Pair:
        if len(words) < first + 2:
            raise card.error(f"{shown(card.name)} needs two nets")
        return self._net(words[first], at, card), self._net(words[first + 1], at, card)

    def _branch(self, name: str, at: _Instance, card: Card) -> Branch:
        if (branch := self.circuit.branches.get(at.prefix + name)) is None:
            raise card.error(f"there is no voltage source or inductor {shown(name)}")
        return branch

    def _instance(self, name: str, card: Card, at: _Instance) -> None:
        called, nets, assigned = at.definition.called_by(card)
        if "m" in assigned and ("m" in called.formulas or at.scope.defines("m")):
            self._doubt_parameter_m(called, assigned["m"], card, at)
        copies = at.copies if "m" in called.formulas else self._copies(assigned, card, at)
        if unknown := sorted(assigned.keys() - called.formulas.keys()):
            raise card.error(f"{shown(called.name)} has no parameter {shown(unknown[0])}")
        pins = {pin: self._net(net, at, card) for pin, net in zip(called.pins, nets, strict=True)}
        scope = self._scope(called, assigned, card, at.scope)
        self._expand(_Instance(called, f"{at.prefix}{name}.", pins, scope, copies))

    def _scope(self, called: Definition, given: dict[str, str], card: Card, outer: Scope) -> Scope:
        if (option := self._netlist.parhier) and any(map(outer.defines, called.formulas)):
            self._netlist.doubt(
                option,
                "parhier=global was ignored, as in ngspice, so a subcircuit's own parameter hides "
                "an outer one of the same name. In HSPICE the outer one wins. Rename one of them",
            )
        return outer.inner(called.formulas, called.functions, given, card)

    def _copies(self, options: dict[str, str], card: Card, at: _Instance) -> float:
        """How many of this element are in parallel. Takes its m= out of ``options``."""
        if (own := at.scope.value(options.pop("m", "1"), card)) <= 0:
            raise card.error(f"m counts parallel copies, and cannot be {own:g}")
        if own != 1 and at.copies != 1:
            self._netlist.doubt(
                card,
                "m= inside a subcircuit that has an m= itself was multiplied by it, as in HSPICE. "
                "ngspice 39 takes only the outer one",
            )
        return own * at.copies

    def _doubt_parameter_m(self, called: Definition, text: str, card: Card, at: _Instance) -> None:
        """Where m is also the name of a parameter, simulators differ on what m= means."""
        texts = [each.text for each in called.elements.values()]
        texts += [f"{{{formula.text}" for formula in called.formulas.values()]
        is_used, is_own = any(map(_M_IN_A_VALUE.search, texts)), "m" in called.formulas
        if is_own and not is_used and at.scope.value(text, card) != 1:
            self._netlist.doubt(
                card,
                f"m= only sets the parameter m of {shown(called.name)}, as in ngspice, and nothing "
                "uses that. In HSPICE it makes parallel copies. For those, remove the parameter",
            )
        elif is_used and not is_own:
            self._netlist.doubt(
                card,
                f"m= makes parallel copies of {shown(called.name)}, in which m remains the outer "
                "parameter. In ngspice it becomes the number of copies. Rename the parameter",
            )

    def _passive(self, name: str, card: Card, at: _Instance) -> None:
        words, options = card.fields()
        if name[0] in options:
            words.append(options.pop(name[0]))
        if len(words) != 4:
            raise card.error(f"{shown(name)} takes two nets and a value, and no model")
        value, copies = at.scope.value(words[3], card), at.copies
        if options:
            value *= at.scope.value(options.pop("scale", "1"), card)
            copies = self._copies(options, card, at)
            self._require_harmless(options, card)
        nets = self._pair(words, at, card)
        if name[0] == "c":
            self.circuit.E.add(nets, nets, _finite(value * copies, card))
        elif name[0] == "l":
            self.circuit.branch(at.prefix + name, nets, card, _finite(value / copies, card))
            if copies != 1:
                self._multiplied.add(at.prefix + name)
        elif value:
            self.circuit.A.add(nets, nets, _finite(-copies / value, card))
        else:
            self._shorted.add(nets[0])
            self._shorted.add(nets[1])
            if self._shorted.merge(*nets):  # a second short would leave its current undetermined
                self.circuit.branch(at.prefix + name, nets, card)

    def _require_harmless(self, options: dict[str, str], card: Card) -> None:
        if unknown := sorted(options.keys() - {"ic", "noisy", *_TEMPERATURE}):
            raise card.error(f"lsmor does not read {unknown[0]}= on {shown(card.name)}")
        if options.keys() & _TEMPERATURE and (setting := self._netlist.temperature):
            raise card.error(
                f"the value depends on the temperature that is set in {setting.place}. Give the "
                "value at that temperature"
            )

    def _coupling(self, name: str, card: Card, at: _Instance) -> None:
        words, options = card.fields()
        words += [options.pop("k")] if "k" in options else []
        if options or len(words) < 4 or len(set(words[1:-1])) < len(words[1:-1]):
            raise card.error(f"{shown(name)} takes different inductors and a coefficient")
        if abs(k := at.scope.value(words[-1], card)) > 1:
            raise card.error(f"a coupling coefficient is between -1 and 1, not {k:g}")
        coils = [self._branch(word, at, card) for word in words[1:-1]]
        if any(at.prefix + word in self._multiplied for word in words[1:-1]):
            self._netlist.doubt(
                card,
                "inductors with m= were coupled as parallel copies are, with the coefficient as "
                "written. ngspice 39 gives another coupling. Write the copies out",
            )
        for first, second in combinations(coils, 2):
            if first.inductance is None or second.inductance is None:
                raise card.error(f"{shown(name)} can couple only inductors")
            mutual = k * math.sqrt(abs(first.inductance)) * math.sqrt(abs(second.inductance))
            self.circuit.E.add((first.current, 0), (second.current, 0), mutual)
            self.circuit.E.add((second.current, 0), (first.current, 0), mutual)

    def _controlled(self, name: str, card: Card, at: _Instance) -> None:
        words, options = card.fields()
        by_voltage = name[0] in "eg"
        count = 6 if by_voltage else 5  # the name, two nets, what controls it, and the gain
        if len(words) == count + 1 and words[3] in ("vcvs", "vccs", "cccs", "ccvs"):
            del words[3]
        copies = self._copies(options, card, at) if name[0] in "fg" else 1.0
        if options or len(words) != count or _NONLINEAR.search(card.text):
            control = "two controlling nets" if by_voltage else "a voltage source"
            raise card.error(f"{shown(name)} must be linear: two nets, {control} and a gain")
        target, gain = self._pair(words, at, card), at.scope.value(words[-1], card)
        if by_voltage:
            cause = self._pair(words, at, card, first=3)
        else:
            cause = self._branch(words[3], at, card).current, 0
            self.sensed.add(cause[0])
        if name[0] == "e":
            target = self.circuit.branch(at.prefix + name, target, card)
        elif name[0] == "h":
            target = self._branch(name, at, card).current, 0
        else:
            gain *= copies
        self.circuit.A.add(target, cause, _finite(-gain, card))

    def _source(self, name: str, card: Card, at: _Instance) -> None:
        """Its value is no part of the model, but tells an input from an ammeter."""
        words = Card(card.text.replace("=", " "), card.path, card.line).fields()[0]
        nets, rest = self._pair(words, at, card), " ".join(words[3:])
        if hidden := _HIDDEN_ELEMENT.search(" ".join(card.text.split()[3:])):
            raise card.error(f"{hidden[0]} adds an element to {shown(name)}. Write it out")
        idle = not _WAVEFORM.search(rest)
        if idle:
            values = [at.scope.value(word, card) for word in words[3:] if word != "dc"]
            idle = not any(values)
        if name[0] == "v":
            self.circuit.branch(at.prefix + name, nets, card)
        self.sources[at.prefix + name] = Source(nets, name[0] == "v", idle)


def _finite(value: float, card: Card) -> float:
    if math.isinf(value):
        raise card.error(f"the value of {shown(card.name)} is out of range")
    return value
