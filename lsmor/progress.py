"""Progress reports of long calls."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from lsmor.errors import InputError


@dataclass(frozen=True)
class Progress:
    """One report: what is running, the estimated share that is done, and a short detail."""

    stage: str
    fraction: float
    detail: str = ""


Reporter = Callable[[Progress], None]
ProgressOption = bool | Reporter | None


def share_done(error: float, goal: float) -> float:
    """How far an error that started at one has fallen towards its goal, on a logarithmic scale."""
    goal = min(goal, 0.5)
    return math.log(max(error, goal)) / math.log(goal) if error < 1 else 0.0


def ignore(_: Progress) -> None:
    """The reporter of a call that nobody watches."""


@contextmanager
def reporting(progress: ProgressOption) -> Iterator[Reporter]:
    """Turn a ``progress=`` argument into a reporter. ``True`` draws a bar on standard error."""
    if callable(progress):
        yield progress
    elif progress is None or progress is False:
        yield ignore
    elif progress is True:
        from tqdm.auto import tqdm

        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
        with tqdm(total=1.0, bar_format=layout, leave=False, miniters=0) as bar:

            def draw(report: Progress) -> None:
                bar.set_description_str(report.stage, refresh=False)
                bar.set_postfix_str(report.detail, refresh=False)
                bar.n = min(max(report.fraction, 0.0), 1.0)
                bar.update(0)

            yield draw
    else:
        raise InputError(f"progress must be True, False or a function, not {progress!r}.")
