"""The files that ``lsmor reduce`` writes."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from lsmor.cli import console, netlists, paths, shapes
from lsmor.cli.verifying import Verified
from lsmor.errors import InputError
from lsmor.io import saving
from lsmor.io.atomic import replacing
from lsmor.io.contents import Contents
from lsmor.linalg.checks import as_positive
from lsmor.linalg.matrices import Array
from lsmor.policy import Policy
from lsmor.progress import reporting
from lsmor.reduction.result import Reduction
from lsmor.reduction.runs.starts import as_states
from lsmor.systems.harmonic import HarmonicSystem
from lsmor.systems.parametric import ParametricSystem
from lsmor.systems.system import System, as_system

# The frequencies of a Touchstone file, as many as a network analyser's usual sweep has.
_SWEEP = 1601


@dataclass(frozen=True)
class Writing:
    """The values of `options.writing`. ``given`` are the options of the method."""

    discretize: float | None
    impedance: float | None
    first_point: int | None

    @classmethod
    def taken_from(cls, settings: dict[str, Any]) -> "Writing":
        return cls(**{each.name: settings.pop(each.name) for each in fields(cls)})

    def check(self, output: str | None, fom: Any, given: dict[str, Any]) -> None:
        """Raise now, before a long run, if the file cannot hold what ``fom`` is reduced to."""
        if output is None:
            if any(vars(self).values()):
                raise InputError("--discretize, --impedance and --first-point need --output.")
            return
        if self.discretize:
            if isinstance(fom, ParametricSystem) or fom.dt:
                raise InputError("--discretize needs a continuous model without parameters.")
            if isinstance(fom, HarmonicSystem):
                as_system(fom)  # which raises without a form in time
            # Any discrete model stands for the result in the checks below.
            fom = System.from_gain(1.0, as_positive(self.discretize, "--discretize"))
        saving.check_destination(output, fom)
        saving.check_options(output, self._options(output, given))

    def save(
        self, contents: Contents, result: Reduction, given: dict[str, Any], output: str
    ) -> list[Path]:
        rom = as_system(result.rom).discretize(self.discretize) if self.discretize else result.rom
        format, options = saving.format_for(output), self._options(output, given)
        if format and "initial_states" in format.options and "initial_states" in given:
            options["initial_states"] = _starts(result, given["initial_states"], rom)
        written = saving.write(rom, output, **options)
        if format and format.name == "SPICE" and contents.format.startswith("SPICE"):
            netlists.warn_if_larger(written[0], contents.model)
        return written

    def _options(self, output: str, given: dict[str, Any]) -> dict[str, Any]:
        options: dict[str, Any] = {"impedance": self.impedance, "first_point": self.first_point}
        if (format := saving.format_for(output)) and "frequencies" in format.options:
            if "band" not in given or not np.isfinite(given["band"].ends).all():
                raise InputError("A Touchstone file needs a finite band, as in --band 0,10GHz.")
            low, high = given["band"].ends
            options["frequencies"] = (np.geomspace if low > 0 else np.linspace)(low, high, _SWEEP)
        return options


def _starts(result: Reduction, file: str, rom: System) -> Array:
    """The reduced state for each initial state in the file."""
    if rom.order != result.rom.order:
        raise InputError(
            "--discretize eliminated algebraic states, so the initial states no longer fit. Save "
            "an FMU without it."
        )
    states = as_states(result._origin.member, paths.load_array(file), "--initial-states")
    return np.column_stack([result.initial_state(state) for state in states.T])


@dataclass(frozen=True)
class Files:
    model: str | None
    bases: Path | None
    report: Path | None

    @classmethod
    def checked(
        cls, model: str | None, bases: str | None, report: str | None, inputs: list[str]
    ) -> "Files":
        """Raise now, before a long run, if one of them cannot be written or is an input."""
        if model is not None:
            paths.check_output(model, inputs)
        return cls(
            model,
            paths.check_ending(bases, "--bases", [".npz"], [*inputs, model or ""]),
            paths.check_ending(report, "--report", paths.PAGE, inputs),
        )

    def write(
        self,
        contents: Contents,
        result: Reduction,
        verified: Verified | None,
        title: str,
        policy: Policy,
        hz: bool,
        save: Callable[[str], list[Path]],
    ) -> list[Path]:
        """All files are complete before any replaces an old one. Returns those of the model."""
        if self.report and verified:  # every rank takes part in its solves
            from lsmor.report.page import render

            with reporting(console.on_terminal()) as progress:
                fom, reduction, measured, _ = verified
                page = render(fom, reduction, measured, title, policy, progress, hz=hz)
        if not console.speaks():
            return []
        with ExitStack() as stack:
            if self.report:
                stack.enter_context(replacing(self.report)).write_text(page, encoding="utf-8")
            if self.bases:
                arrays = shapes.bases(contents, result)
                shapes.write(stack.enter_context(replacing(self.bases)), contents, arrays)
            return save(self.model) if self.model else []
