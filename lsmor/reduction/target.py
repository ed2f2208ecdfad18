"""How small the reduced model should be."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lsmor.errors import InputError
from lsmor.linalg.checks import as_count, as_positive


@dataclass(frozen=True)
class Target:
    """Exactly one of an order, an absolute tolerance and a relative one."""

    order: int | None = None
    tol: float | None = None
    rtol: float | None = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) != 1:
            found = f"not {' and '.join(given)} together" if given else "to say how far to reduce"
            raise InputError(f"Give exactly one of order, tol and rtol, {found}.")
        (name,) = given
        check = as_count if name == "order" else as_positive
        vars(self)[name] = check(vars(self)[name], name)

    @classmethod
    def among(cls, options: Mapping[str, Any]) -> "Target":
        return cls(options.get("order"), options.get("tol"), options.get("rtol"))

    def tolerance(self, scale: float) -> float | None:
        """The absolute tolerance, where ``rtol`` is relative to ``scale``."""
        return self.tol if self.rtol is None else self.rtol * scale
