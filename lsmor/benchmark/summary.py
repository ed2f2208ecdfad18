"""A finished benchmark in words, for the terminal and for the page alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from lsmor.benchmark.run import TimedRun
from lsmor.benchmark.session import Benchmark
from lsmor.linalg.memory import gib
from lsmor.phrases import with_unit

COLUMNS = (
    *("tool", "method", "asked", "order", "seconds", "warm-up", "MiB"),
    *("error", "relative", "claim", "remarks"),
)
# The columns that hold numbers, and so are set flush right.
NUMERIC = range(3, 9)


@dataclass(frozen=True)
class Summary:
    title: str
    benchmark: Benchmark
    runs: list[TimedRun]
    machine: dict[str, Any]
    versions: dict[str, str]

    @property
    def size(self) -> str:
        model = self.benchmark.model
        return f"states: {model.order:,}, inputs: {model.inputs:,}, outputs: {model.outputs:,}"

    @property
    def notes(self) -> list[str]:
        """Each message once. A row refers to them by number, from one."""
        return list(dict.fromkeys(note for run in self.runs for note in _messages(run)))

    def cells(self, run: TimedRun) -> list[str]:
        """The text in each of the `COLUMNS`."""
        applies = {
            run.status: run.status != "ok",
            "unstable": run.stable is False,
            "not converged": run.converged is False,
        }
        remarks = [remark for remark in applies if applies[remark]]
        numbers = [f"[{self.notes.index(note) + 1}]" for note in _messages(run)]
        return [
            run.tool,
            run.label,
            ", ".join(f"{key} {value:g}" for key, value in run.asked.items()),
            _number(run.order, "d"),
            _seconds(run.seconds),
            _seconds(run.warm_up),
            _number(run.memory and run.memory / 2**20, ".0f"),
            _number(run.error, ".3e"),
            _number(run.relative_error, ".1e"),
            _claim(run),
            " ".join([", ".join(remarks), *numbers]).strip(),
        ]

    def conditions(self) -> Iterator[tuple[str, str]]:
        """What the figures mean and how they were obtained, as labels and sentences."""
        benchmark, machine = self.benchmark, self.machine
        where = f"from {with_unit(*benchmark.band)}" if benchmark.band else "over all frequencies"
        if benchmark.members:
            where += f" and at {len(benchmark.members)} values of the parameters"
        yield "error", f"The peak gain of full minus reduced {where}, measured alike for every row."
        yield "relative", "The error divided by the peak gain of the full model."
        how = (
            "One call" if benchmark.repeat == 1 else f"The median of {benchmark.repeat} calls, each"
        )
        yield "seconds", f"{how} in a process of its own, after the same call as a warm-up."
        yield "MiB", "The peak of that process, with Python and the model, during the warm-up."
        yield "limits", f"{benchmark.seconds:g} s and {gib(benchmark.memory)} for each run."
        peers = {(run.tool, run.method, run.settings): None for run in self.runs if run.settings}
        caveat = " It has no band, and so reduces for all frequencies." if benchmark.band else ""
        for tool, method, settings in peers:
            yield f"{tool} {method}", f"{settings}{caveat}"
        limits = "".join(f", {name}={value}" for name, value in machine["thread_limits"].items())
        hardware = f"{machine['processor']}, cores: {machine['cores']}, {gib(machine['memory'])}"
        yield "machine", f"{hardware}, load at the start: {machine['load']:.1f}{limits}"
        if machine["load"] >= machine["cores"]:
            yield "caution", "Other work kept every core busy, so the times are not reliable."
        yield "versions", ", ".join(f"{name} {number}" for name, number in self.versions.items())


def _messages(run: TimedRun) -> list[str]:
    return list(dict.fromkeys([*([run.message] if run.message else []), *run.warnings]))


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else "infinite" if value == math.inf else format(value, form)


def _seconds(value: float | None) -> str:
    return _number(value, ".3f" if value and value < 1 else ".2f")


def _claim(run: TimedRun) -> str:
    kind = "" if run.bound_kind == "absolute" else f"{run.bound_kind} "
    for name, value in (("bound", run.error_bound), ("estimate", run.error_estimate)):
        if value is not None:
            return f"{_number(value, '.2e')} {kind}{name}"
    return "-" if run.order is None else "none"
