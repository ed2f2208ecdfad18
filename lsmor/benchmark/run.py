"""One row of a benchmark: the figures of a task."""

from dataclasses import dataclass, field


@dataclass(kw_only=True)
class TimedRun:
    """Times are in seconds and memory in bytes. A figure that was not obtained is None.

    ``seconds``, ``warm_up`` and ``memory`` are medians over the repeats, and ``times`` has the
    ``seconds`` of each. ``status`` is "ok", "failed", "timed out", "out of memory" or "skipped",
    and ``message`` gives the reason for any but the first.
    """

    tool: str
    method: str
    default: bool = False
    asked: dict[str, float]
    status: str = "ok"
    message: str | None = None
    order: int | None = None
    seconds: float | None = None
    times: list[float] = field(default_factory=list)
    warm_up: float | None = None
    memory: int | None = None
    error: float | None = None
    relative_error: float | None = None
    error_bound: float | None = None
    error_estimate: float | None = None
    bound_kind: str | None = None
    stable: bool | None = None
    converged: bool | None = None
    settings: str | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        return f"{self.method} (default)" if self.default and self.method != "auto" else self.method
