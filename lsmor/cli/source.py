"""How the commands read a model."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

from lsmor.cli.wording import assigned
from lsmor.errors import InputError, warn
from lsmor.io.contents import Contents
from lsmor.io.files import inspect_file
from lsmor.io.identifiers import identifier
from lsmor.systems.damping import damped
from lsmor.systems.harmonic import as_frequency_model
from lsmor.systems.system import System, as_system


@dataclass(frozen=True)
class Source:
    """The values of `options.reading`."""

    dt: float | None = None
    names: dict[str, str] = field(default_factory=dict)
    inputs: list[str | int] | None = None
    outputs: list[str | int] | None = None
    physics: str | None = None
    terms: dict[str, str] = field(default_factory=dict)
    loss_factor: float | None = None
    rayleigh: list[float] | None = None
    at: dict[str, float | list[float]] = field(default_factory=dict)

    @classmethod
    def taken_from(cls, settings: dict[str, Any]) -> "Source":
        return cls(**{each.name: settings.pop(each.name) for each in fields(cls)})

    def inspect(self, path: str, portless: bool = False) -> Contents:
        """A ``portless`` command also takes an export for which no ports were named."""
        ports: dict[str, Any] = {"inputs": self.inputs, "outputs": self.outputs}
        ports["terms"] = self.terms or None
        contents = inspect_file(
            path, self.dt, self.names, physics=self.physics, portless=portless, **ports
        )
        model = contents.model
        if self.at and not has_parameters(model):
            raise InputError(f"--at gives values of parameters, and {path} has none.")
        model = model.at(self.at) if self.at else model
        model = damped(model, self.rayleigh or None, self.loss_factor)
        return replace(contents, model=model)

    def read(self, path: str, portless: bool = False) -> Contents:
        """As `inspect`, with its notes as warnings."""
        contents = self.inspect(path, portless)
        for note in contents.notes:
            warn(f"{path}: {note}")
        return contents

    def one_system(self, path: str) -> System:
        return as_system(_member(self.read(path).model, path, {}))

    def pair(self, first: str, second: str) -> tuple[System, Any]:
        """Two models in one time domain and at the same parameters, which one of them may lack."""
        H = Source(self.dt).read(second).model
        # If the second model takes --at, the first need not, and `read` would refuse it then.
        source = replace(self, at={}) if has_parameters(H) else self
        G: Any = as_frequency_model(_member(source.read(first).model, first, self.at))
        return G, self._with_ports_of(G, _member(H, second, self.at), second)

    def _with_ports_of(self, first: System, model: Any, path: str) -> Any:
        """The ``model``, read again with the ports that ``first`` names, if its own differ."""
        wanted, own = _port_names(first), _port_names(model)
        if not wanted or not own or wanted == own:
            return model
        # A subcircuit does not say which of its pins were driven by a voltage.
        for inputs, outputs in (wanted, [[*map(_at_pins, side)] for side in wanted]):
            with suppress(InputError):
                return Source(self.dt, inputs=[*inputs], outputs=[*outputs]).inspect(path).model
        warn(f"{path} has other names for its ports than the first model. They go by position.")
        return model


def has_parameters(model: Any) -> bool:
    return bool(getattr(model, "ranges", None))


def _member(model: Any, path: str, at: dict[str, float | list[float]]) -> Any:
    """The model at these values, if it has parameters."""
    if not has_parameters(model):
        return model
    if not at:
        example = assigned(model.ranges.centre)
        raise InputError(f"{path} has parameters. Choose their values, such as --at {example}.")
    return model.at(at)


def _at_pins(port: str) -> str:
    """A port such as v(1,2), with its nets as a saved subcircuit spells them."""
    return re.sub(r"(?<=[(,])[^(),]+", lambda net: identifier(net[0], "n"), port)


def _port_names(model: Any) -> list[list[str]]:
    sides = [list(getattr(model, side, None) or ()) for side in ("input_names", "output_names")]
    return sides if all(sides) else []
