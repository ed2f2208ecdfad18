"""Run every task of a benchmark, each time in a process of its own."""

import gc
import pickle
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import median, median_low
from typing import Any

from lsmor import phrases
from lsmor.benchmark import accuracy, by_lsmor, by_pymor
from lsmor.benchmark.peak import peak_bytes
from lsmor.benchmark.process import Process, RunError
from lsmor.benchmark.run import TimedRun
from lsmor.benchmark.task import Size, Task, TimedReduction
from lsmor.policy import Policy
from lsmor.progress import Progress, Reporter
from lsmor.systems.interconnection import Interconnection
from lsmor.systems.ranges import Values

# The seconds by which a warm-up may exceed the limit, since it loads modules and kernels.
_FIRST_CALL = 3.0
# The seconds that measuring an error may take in any case. A tight limit is meant for the tools.
_MEASURING = 600.0
_TOOLS = {"lsmor": by_lsmor.reduce, "pymor": by_pymor.reduce}


@dataclass(frozen=True, kw_only=True)
class Benchmark:
    """What to run. ``members`` are the values at which a model with parameters is measured.

    ``seconds`` limits each reduction, and ``memory`` the bytes of each process.
    """

    model: Any
    sizes: Sequence[Size]
    methods: Sequence[str]
    against_pymor: bool
    band: tuple[float, float] | None
    members: Sequence[Values]
    solver: str
    repeat: int
    seconds: float
    memory: float


@dataclass
class _Entry:
    """A task and what its repeats have given so far."""

    task: Task
    run: TimedRun
    warm_ups: list[float] = field(default_factory=list)
    peaks: list[int] = field(default_factory=list)


def run_all(benchmark: Benchmark, report: Reporter) -> list[TimedRun]:
    """The repeats take turns, so that a drift in the machine's speed cannot favour one task."""
    with tempfile.TemporaryDirectory() as folder:
        session = _Session(benchmark, Path(folder, "model.pickle"), report)
        entries = [entry for size in benchmark.sizes for entry in session.first_turns(size)]
        for _ in range(benchmark.repeat - 1):
            for entry in entries:
                session.take_turn(entry)
    return [entry.run for entry in entries]


class _Session:
    def __init__(self, benchmark: Benchmark, file: Path, report: Reporter) -> None:
        self._benchmark, self._file, self._report = benchmark, file, report
        with file.open("wb") as stream:
            pickle.dump(benchmark.model, stream, pickle.HIGHEST_PROTOCOL)
        # For the progress bar. The peer's tasks depend on the method that "auto" turns out to be.
        shared = sum(method in ("auto", *by_pymor.REDUCTORS) for method in benchmark.methods)
        tasks = len(benchmark.methods) + (max(shared, 1) if benchmark.against_pymor else 0)
        self._turns = tasks * len(benchmark.sizes) * benchmark.repeat
        self._done = 0

    def first_turns(self, size: Size) -> Iterator[_Entry]:
        """lsmor goes first, since its results say what the peer is to be asked."""
        benchmark = self._benchmark
        ours: dict[str, TimedRun] = {}
        options = {"solver": benchmark.solver, "band": benchmark.band}
        for method in benchmark.methods:
            entry = _entry(Task("lsmor", method, size, options))
            self.take_turn(entry)
            ours[entry.run.method] = entry.run
            yield entry
        if benchmark.against_pymor:
            shared = [method for method in ours if method in by_pymor.REDUCTORS]
            # Balanced truncation is what pyMOR's users would try first.
            usual = ["bt"] if "auto" in benchmark.methods or not shared else []
            for method in dict.fromkeys(usual + shared):
                entry = _peer_entry(method, size, ours.get(method), benchmark.band)
                if isinstance(benchmark.model, Interconnection):
                    entry.run.warnings.append("pyMOR reduces the whole, and so loses its parts.")
                self.take_turn(entry)
                yield entry

    def take_turn(self, entry: _Entry) -> None:
        """A task that has failed is not tried again."""
        task, run = entry.task, entry.run
        what = f"{task.tool} {task.method}, {task.size}"
        self._report(Progress("Benchmark", self._done / self._turns, what))
        self._done += 1
        if run.status != "ok":
            return
        try:
            with Process(self._benchmark.memory) as process:
                outcome = self._time(process, entry)
                if len(run.times) == 1:
                    _describe(run, outcome)
                    self._measure(process, run, outcome)
        except RunError as error:
            run.status, run.message = error.status, str(error)

    def _time(self, process: Process, entry: _Entry) -> TimedReduction:
        run, limit = entry.run, self._benchmark.seconds
        model = self._benchmark.model
        process.call(phrases.set_vocabulary, phrases.vocabulary())
        run.settings = process.call(_start, entry.task, model.order, bool(model.dt))
        try:
            warm_up, peak = process.call(
                _warm_up, self._file, entry.task, seconds=limit + _FIRST_CALL
            )
        except RunError as error:
            if error.status != "timed out":
                raise
            message = f"The limit is {limit:g} s, and the warm-up exceeded it by {_FIRST_CALL:g} s."
            raise RunError(error.status, message) from error
        outcome = process.call(_reduce, self._file, entry.task, seconds=limit)
        entry.warm_ups.append(warm_up)
        entry.peaks.append(peak)
        run.times.append(outcome.seconds)
        run.seconds, run.warm_up = median(run.times), median(entry.warm_ups)
        run.memory = median_low(entry.peaks)
        return outcome

    def _measure(self, process: Process, run: TimedRun, outcome: TimedReduction) -> None:
        """A measurement that fails is not the fault of the tool, so the run keeps its times."""
        benchmark = self._benchmark
        comparable = outcome.kind == "absolute" and outcome.band in (None, benchmark.band)
        try:
            found = process.call(
                _measure,
                self._file,
                outcome.rom,
                outcome.bound if comparable else None,
                benchmark.band,
                benchmark.members,
                Policy.of(benchmark.solver),
                seconds=max(benchmark.seconds, _MEASURING),
            )
        except RunError as error:
            run.warnings.append(f"The error could not be measured. {error}")
            return
        run.error, run.relative_error, run.stable = found.error, found.relative_error, found.stable
        if found.exceeds_bound:
            run.warnings.append("The measured error exceeds the bound that the tool claims.")


def _entry(task: Task) -> _Entry:
    asked, default = {task.size.keyword: task.size.value}, task.method == "auto"
    return _Entry(task, TimedRun(tool=task.tool, method=task.method, default=default, asked=asked))


def _peer_entry(
    method: str, size: Size, ours: TimedRun | None, band: tuple[float, float] | None
) -> _Entry:
    """``ours`` is lsmor's run of the same method, if there is one."""
    # Without a band, balancing returns unstable poles only if the model has them.
    unstable = method == "bt" and band is None and ours is not None and ours.stable is False
    entry = _entry(Task("pymor", method, size, {"unstable": unstable}))
    if size.keyword == "order" or method in by_pymor.TAKE_TOLERANCE:
        return entry
    lack = f"pyMOR's {method} takes no tolerance"
    if ours and ours.order:
        entry.task = replace(entry.task, size=Size("order", ours.order))
        entry.run.warnings.append(f"{lack}, so it was given the order that lsmor's chose.")
    else:
        entry.run.status, entry.run.message = "skipped", f"{lack}, and lsmor's found no order."
    return entry


def _describe(run: TimedRun, outcome: TimedReduction) -> None:
    run.method, run.order, run.converged = outcome.method, outcome.rom.order, outcome.converged
    run.error_bound, run.error_estimate = outcome.bound, outcome.estimate
    run.bound_kind = outcome.kind
    run.warnings += outcome.warnings


# The functions below run in the other process.


def _start(task: Task, order: int, discrete: bool) -> str | None:
    """A peer's settings. It is called without a time limit, and so absorbs start and imports."""
    return by_pymor.settings(task, order, discrete) if task.tool == "pymor" else None


def _load(file: Path) -> Any:
    """A fresh copy, so that a run finds nothing that an earlier one has cached on the model."""
    gc.collect()
    with file.open("rb") as stream:
        return pickle.load(stream)


def _reduce(file: Path, task: Task) -> TimedReduction:
    return _TOOLS[task.tool](_load(file), task)


def _warm_up(file: Path, task: Task) -> tuple[float, int]:
    """The reduction itself, since nothing smaller is sure to load and compile all that it needs."""
    start = time.perf_counter()
    _reduce(file, task)
    return time.perf_counter() - start, peak_bytes()


def _measure(file: Path, *arguments: Any) -> accuracy.Accuracy:
    return accuracy.measure(_load(file), *arguments)
