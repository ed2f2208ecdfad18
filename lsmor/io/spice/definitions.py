"""Sort the cards of a netlist into its subcircuits, and check that they can be expanded."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from lsmor.io.spice.cards import DEEPEST_NESTING, MOST_CARDS, Card
from lsmor.io.spice.expressions import Functions
from lsmor.io.spice.parameters import Formula
from lsmor.systems.parsing import shown

# These say what to simulate and what to show, or define what only a refused line could use.
_IGNORED = {
    *(".ac", ".dc", ".op", ".tran", ".noise", ".tf", ".pz", ".sens", ".disto", ".four", ".sp"),
    *(".print", ".plot", ".probe", ".save", ".meas", ".measure", ".width", ".graph", ".fft"),
    *(".ic", ".nodeset", ".model", ".backanno", ".csparam"),
    *(".prot", ".protect", ".unprot", ".unprotect"),
}
_OPTIONS = {".option", ".options", ".opt"}
# The temperature in °C at which SPICE simulates, and at which values hold, unless told otherwise.
_NOMINAL = "27"
# At most this many warnings, since a generated netlist may earn one on each of thousands of lines.
_MOST_DOUBTS = 20
_SIGNATURE = r"([a-z_]\w*)\s*\(([\w\s,]*)\)\s*"
_FUNCTION = re.compile(rf"\.func\s+{_SIGNATURE}=?\s*(\S.*)")
# A .param line may define functions among its parameters, as in f(x)='2*x'.
_FUNCTION_AS_PARAMETER = re.compile(
    rf"""(?<=[\s,]){_SIGNATURE}=(?!=)\s*(\{{[^}}]*\}}|'[^']*'|"[^"]*"|.+?(?=\s+\w+\s*=(?!=)|$))"""
)


@dataclass(eq=False)
class Definition:
    """A subcircuit, or the top level. ``card`` is its .subckt line."""

    name: str = ""
    card: Card | None = None
    parent: Definition | None = None
    pins: list[str] = field(default_factory=list)
    formulas: dict[str, Formula] = field(default_factory=dict)
    elements: dict[str, Card] = field(default_factory=dict)
    children: dict[str, Definition] = field(default_factory=dict)
    functions: Functions = field(default_factory=Functions)

    def assign(self, texts: dict[str, str], card: Card) -> None:
        self.formulas |= {name: Formula(text, card, self.functions) for name, text in texts.items()}

    def define(self, function: re.Match[str]) -> None:
        name, arguments, body = function.groups()
        self.functions.own[name] = tuple(arguments.replace(",", " ").split()), body

    def called_by(self, card: Card) -> tuple[Definition, list[str], dict[str, str]]:
        """The subcircuit that an X card of this one names, its nets and its parameters."""
        words, given = _without_params_word(card)
        if len(words) < 2:
            raise card.error(f"{shown(card.name)} needs its nets and the name of a subcircuit")
        scope: Definition | None = self
        while scope and words[-1] not in scope.children:
            scope = scope.parent
        if not scope:
            raise card.error(f"there is no subcircuit {shown(words[-1])}. Include its file")
        called, nets = scope.children[words[-1]], words[1:-1]
        if len(nets) != len(called.pins):
            raise card.error(
                f"{shown(card.name)} joins {len(nets)} nets to the {len(called.pins)} pins of "
                f"{shown(called.name)}"
            )
        return called, nets, given

    def calls(self) -> Iterator[tuple[Card, Definition]]:
        cards = (card for name, card in self.elements.items() if name[0] == "x")
        return ((card, self.called_by(card)[0]) for card in cards)


class Netlist:
    """``temperature`` and ``parhier`` are the cards, if any, that change the temperature, and that
    let an outer parameter override an inner one.
    """

    def __init__(self, cards: list[Card], notes: list[str]) -> None:
        self.top = Definition()
        self.global_nets: set[str] = set()
        self.temperature: Card | None = None
        self.parhier: Card | None = None
        self.notes = notes
        self._doubted: set[str] = set()
        inside = self.top
        for card in cards:
            name = card.name
            if name[0] == ".":
                inside = self._command(card, inside)
            elif name in inside.elements:
                first = inside.elements[name].place
                raise card.error(f"there already is an element {shown(name)}, from {first}")
            else:
                inside.elements[name] = card
        if inside.card:
            raise inside.card.error(f"the subcircuit {shown(inside.name)} has no .ends")

    def doubt(self, card: Card, problem: str) -> None:
        """Warn of the first card with this problem, and of only so many problems."""
        if problem not in self._doubted and len(self._doubted) < _MOST_DOUBTS:
            self._doubted.add(problem)
            self.notes.append(f"On line {card.line} of {card.path.name}, {problem}.")

    def _command(self, card: Card, inside: Definition) -> Definition:
        """Obey a card that starts with a dot. Returns where the next card belongs."""
        if card.name == ".subckt":
            return _opened(card, inside)
        if card.name in (".ends", ".eom"):
            return self._closed(card, inside)
        words, assigned = card.fields()
        if card.name in (".param", ".params", ".parameter"):
            _read_parameters(card, inside)
        elif card.name == ".func":
            if not (function := _FUNCTION.fullmatch(card.text)):
                raise card.error(".func takes a name, arguments and a body, such as f(x) {2*x}")
            inside.define(function)
        elif card.name == ".global":
            self.global_nets.update(words[1:])
        elif card.name in _OPTIONS or card.name == ".temp":
            if shunts := sorted(assigned.keys() & {"rshunt", "cshunt", "gshunt", "rseries"}):
                raise card.error(f"the option {shunts[0]} adds elements. Write them out")
            values = words[1:] if card.name == ".temp" else []
            values += [assigned[key] for key in assigned.keys() & {"temp", "tnom"}]
            if any(value != _NOMINAL for value in values):
                self.temperature = card
            if "parhier" in assigned:
                self.parhier = None if assigned["parhier"].startswith("local") else card
        elif card.name not in _IGNORED:
            raise card.error(f"lsmor does not read {shown(card.name)} lines")
        return inside

    def _closed(self, card: Card, inside: Definition) -> Definition:
        if not inside.parent or not inside.card:
            raise card.error(f"{card.name} has no .subckt")
        first = inside.parent.children.setdefault(inside.name, inside)
        if first is not inside and _content(first) != _content(inside):
            self.notes.append(
                f"{inside.card.place} defines {shown(inside.name)} again, and differently. The "
                "first definition is used."
            )
        return inside.parent


def _read_parameters(card: Card, inside: Definition) -> None:
    functions = list(_FUNCTION_AS_PARAMETER.finditer(card.text))
    words, assigned = card._replace(text=_FUNCTION_AS_PARAMETER.sub("", card.text)).fields()
    if len(words) > 1 or not (assigned or functions):
        raise card.error(".param takes assignments, such as r=1k")
    inside.assign(assigned, card)
    for function in functions:
        inside.define(function)


def _without_params_word(card: Card) -> tuple[list[str], dict[str, str]]:
    words, assigned = card.fields()
    return [word for word in words if word not in ("params:", "param:")], assigned


def _opened(card: Card, parent: Definition) -> Definition:
    words, defaults = _without_params_word(card)
    if len(words) < 2:
        raise card.error(".subckt needs a name")
    if len(set(words[2:])) < len(words[2:]):
        raise card.error(f"the subcircuit {shown(words[1])} has the same pin twice")
    opened = Definition(words[1], card, parent, words[2:], functions=Functions(parent.functions))
    opened.assign(defaults, card)
    return opened


def _content(definition: Definition) -> tuple[object, ...]:
    cards = (card.text.split() for card in definition.elements.values())
    formulas = {name: formula.text for name, formula in definition.formulas.items()}
    return definition.pins, formulas, definition.functions.own, *cards


def require_expandable(root: Definition) -> None:
    """Refuse a circular or an enormous hierarchy before any of it is built."""
    known: dict[Definition, tuple[int, int]] = {}

    def measure(definition: Definition, above: tuple[Definition, ...]) -> tuple[int, int]:
        """The number of its elements after expansion, and its levels."""
        size, levels = len(definition.elements), 0
        for card, called in definition.calls():
            if called in above:
                raise card.error(f"the subcircuit {shown(called.name)} contains itself")
            if len(above) + known.get(called, (0, 0))[1] > DEEPEST_NESTING:
                raise card.error(f"subcircuits are nested more than {DEEPEST_NESTING} deep")
            if called not in known:
                known[called] = measure(called, (*above, called))
            size, levels = size + known[called][0], max(levels, known[called][1] + 1)
            if size > MOST_CARDS:
                raise card.error(f"the circuit expands to more than {MOST_CARDS:,} elements")
        return size, levels

    measure(root, (root,))
