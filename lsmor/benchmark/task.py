"""What a tool is asked to do, and what it answers."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Size(NamedTuple):
    """How far to reduce: a value for the ``keyword`` "order", "tol" or "rtol"."""

    keyword: str
    value: float

    def __str__(self) -> str:
        return f"{self.keyword} {self.value:g}"


@dataclass(frozen=True)
class Task:
    """``method`` is one of lsmor's names, for any tool. The ``options`` are the tool's own."""

    tool: str
    method: str
    size: Size
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class TimedReduction:
    """A reduced model, the time of the reduction alone, and what its tool says of it.

    ``bound`` and ``estimate`` are of the error that ``kind`` names, as in `Reduction`, on ``band``.
    """

    rom: Any
    method: str
    seconds: float
    bound: float | None = None
    estimate: float | None = None
    kind: str = "absolute"
    band: tuple[float, float] | None = None
    converged: bool = True
    hsv: Any = None
    counts: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
