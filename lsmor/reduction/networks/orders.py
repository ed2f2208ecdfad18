"""How many states each subsystem keeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lsmor.analysis.gramians.hankel import Hankel, noise_floor
from lsmor.errors import InputError, warn
from lsmor.linalg.checks import as_count
from lsmor.reduction.balancing.orders import choose_order, deciding_values
from lsmor.reduction.target import Target
from lsmor.systems.interconnection import Interconnection

Order = int | Sequence[int] | dict[str, int] | None


@dataclass(frozen=True)
class Allocation:
    """The order of each subsystem, and 2 Σ σ over the values that it leaves out."""

    orders: list[int]
    tail: float
    met: bool = True
    remarks: tuple[str, ...] = ()

    def announce(self) -> None:
        for remark in self.remarks:
            warn(remark)


@dataclass(frozen=True)
class OrderRequest:
    """An order for ``each`` subsystem, or a ``target`` whose order counts subsystems only."""

    names: tuple[str, ...]
    target: Target
    each: list[int] | None = None

    @classmethod
    def of(
        cls, net: Interconnection, order: Any, tol: float | None, rtol: float | None
    ) -> "OrderRequest":
        """Check the caller's arguments. A total order includes the states of the network."""
        if isinstance(order, dict):
            if set(order) != set(net.names):
                raise InputError(f"order needs one entry for each of {list(net.names)}.")
            order = [order[name] for name in net.names]
        if isinstance(order, list | tuple) or (isinstance(order, np.ndarray) and order.ndim):
            if len(order) != len(net.names):
                raise InputError(
                    f"Give one order for each of the {len(net.names)} subsystems, not "
                    f"{len(order)}, or one number for the total."
                )
            each = [as_count(r, "Each order") for r in order]
            return cls(net.names, Target(sum(each), tol, rtol), each)
        target, fixed = Target(order, tol, rtol), net.network.order
        if target.order is None:
            return cls(net.names, target)
        if target.order < fixed:
            raise InputError(
                f"The total order includes the {fixed} states of the network, which are never "
                f"reduced, so it cannot be {target.order}. To reduce them, make them a subsystem."
            )
        return cls(net.names, Target(target.order - fixed))

    def allocate(self, hankels: Sequence[Hankel]) -> Allocation:
        """Keep the largest values of all subsystems together (Sandberg and Murray, 3.2.1)."""
        hankels = significant(hankels)
        wanted, met, remarks = self.each, True, []
        if wanted is None:
            values = np.concatenate([hankel.values for hankel in hankels])
            owners = np.repeat(np.arange(len(hankels)), [len(h.values) for h in hankels])
            ranking = np.argsort(-values, kind="stable")
            missing = sum(hankel.missing for hankel in hankels)
            merged = replace(hankels[0], values=values[ranking], missing=missing)
            # Equal values of different subsystems may be split, so a total is taken as it is.
            total = self.target.order
            if total is None or total > len(values):
                choice = choose_order(merged, self.target)
                total, met = choice.order, choice.met
                if choice.remark:
                    remarks.append(choice.remark)
            wanted = np.bincount(owners[ranking[:total]], minlength=len(hankels)).tolist()
        choices = [choose_order(h, Target(r)) for h, r in zip(hankels, wanted, strict=True)]
        for name, choice in zip(self.names, choices, strict=True):
            if choice.remark:
                remarks.append(f"Subsystem {name!r}: {choice.remark}")
        orders, tail = [c.order for c in choices], sum(c.bound for c in choices)
        return Allocation(orders, tail, met, tuple(remarks))

    def deciding(self, hankels: Sequence[Hankel]) -> list[int]:
        """How many leading values of each subsystem must be accurate."""
        allocation = self.allocate(hankels)
        short = not allocation.met or sum(allocation.orders) < (self.target.order or 0)
        # While the target is out of reach, the next value of each subsystem decides too.
        wanted = self.each or [r + 1 if short else r for r in allocation.orders]
        return [deciding_values(h, Target(r)) for h, r in zip(hankels, wanted, strict=True)]


def largest_value(hankels: Sequence[Hankel]) -> float:
    return float(max(hankel.values.max(initial=0) for hankel in hankels))


def significant(hankels: Sequence[Hankel]) -> list[Hankel]:
    """Without the values that drown in the rounding of the largest, which may be another's."""
    floor = noise_floor(np.array([largest_value(hankels)]))
    return [
        replace(
            h,
            values=h.values[h.values > floor],
            missing=h.missing + float(h.values[h.values <= floor].sum()),
        )
        for h in hankels
    ]
