"""Progress reports of long calls."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

from lsmor.errors import InputError


@dataclass(frozen=True)
class Progress:
    """One report of a long call, as a function that is given as ``progress=`` receives it.

    Attributes
    ----------
    stage
        What is running, such as "Gramians".
    fraction
        The estimated share of that stage that is done. It never falls.
    detail
        A few words, such as the present residual.

    Examples
    --------
    >>> import lsmor
    >>> reports = []
    >>> _ = lsmor.hankel_values(lsmor.gallery.heat_2d(21), 3, progress=reports.append)
    >>> reports[-1].fraction
    1.0
    """

    stage: str
    fraction: float
    detail: str = ""


Reporter = Callable[[Progress], None]
ProgressOption = bool | Reporter | None


def share_done(error: float, goal: float) -> float:
    """How far an error that started at one has fallen towards its goal, on a logarithmic scale."""
    goal = min(goal, 0.5)  # its logarithm must be negative
    return math.log(max(error, goal)) / math.log(goal) if error < 1 else 0.0


def ignore(_: Progress) -> None:
    """The reporter of a call that nobody watches."""


class _Steady:
    """Passes reports on, but holds the fraction of a stage where an estimate would fall back."""

    def __init__(self, target: Reporter) -> None:
        self._target, self.latest = target, Progress("Starting", 0.0)
        self._reached: dict[str, float] = {}

    def __call__(self, report: Progress) -> None:
        fraction = min(max(self._reached.get(report.stage, 0.0), report.fraction), 1.0)
        self._reached[report.stage] = fraction
        self.latest = replace(report, fraction=fraction)
        self._target(self.latest)


_watching: ContextVar[_Steady | None] = ContextVar("watching", default=None)


def announce(detail: str) -> None:
    """Explain a pause to whoever watches the present call."""
    if (report := _watching.get()) is not None:
        report(replace(report.latest, detail=detail))


@contextmanager
def reporting(progress: ProgressOption) -> Iterator[Reporter]:
    """Turn a ``progress=`` argument into a reporter. ``True`` draws a bar on standard error."""
    if progress is None or progress is False or progress is ignore:
        yield ignore
    elif progress is True:
        with _bar() as draw, reporting(draw) as report:
            yield report
    elif callable(progress):
        steady = progress if isinstance(progress, _Steady) else _Steady(progress)
        token = _watching.set(steady)
        try:
            yield steady
        finally:
            _watching.reset(token)
    else:
        raise InputError(f"progress must be True, False or a function, not {progress!r}.")


@contextmanager
def _bar() -> Iterator[Reporter]:
    from tqdm.auto import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    with tqdm(total=1.0, bar_format=layout, leave=False, miniters=0) as bar:

        def draw(report: Progress) -> None:
            # tqdm drops updates that follow each other closely, and a pause may come after one.
            repeated = report.fraction == bar.n
            bar.set_description_str(report.stage, refresh=False)
            bar.set_postfix_str(report.detail, refresh=repeated)
            bar.n = report.fraction
            bar.update(0)

        yield draw
