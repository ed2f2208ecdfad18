"""Keep the most recently used factors of a pencil, and start on the one that comes next."""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from typing import Generic, TypeVar

from lsmor import gates
from lsmor.linalg.threads import helpers
from lsmor.solvers.checked import CheckedFactor, SolverChain
from lsmor.solvers.factor import Factor

Kept = TypeVar("Kept", bound=Factor)

# Tiny factors never fill the budget, so their number is capped too.
_MOST_FACTORS = 64


class RecentFactors(Generic[Kept]):
    """Maps shifts to the ``most`` factors that were used last.

    The default is for factors of unknown size. It holds a steady state and one more shift.
    """

    def __init__(self, most: int = 2) -> None:
        self._most, self._lock = most, threading.Lock()
        self._factors: OrderedDict[complex, Kept] = OrderedDict()

    def get_or_make(self, shift: complex, make: Callable[[complex], Kept]) -> Kept:
        """``make`` is not stored: a reference cycle with its pencil would keep factors alive."""
        with self._lock:
            if shift in self._factors:
                self._factors.move_to_end(shift)
                return self._factors[shift]
            # Evict before factoring, so that old factors and the new one do not peak together.
            while self._factors and self._is_full():
                self._factors.popitem(last=False)
        factor = make(shift)
        with self._lock:
            self._factors[shift] = factor
        return factor

    def shifts(self) -> list[complex]:
        with self._lock:
            return list(self._factors)

    def clear(self) -> None:
        with self._lock:
            self._factors.clear()

    def _is_full(self) -> bool:
        return len(self._factors) >= self._most


class FactorCache(RecentFactors[CheckedFactor]):
    """The factors of a chain within a ``budget`` of bytes. The newest is kept at any size."""

    def __init__(self, chain: SolverChain, budget: int = gates.CACHE_BYTES) -> None:
        super().__init__(_MOST_FACTORS)
        self._chain, self._budget = chain, budget
        self._ahead: dict[complex, Future[CheckedFactor]] = {}
        self._process = os.getpid()

    def get(self, shift: complex) -> CheckedFactor:
        if self._process != os.getpid():  # forked, without the threads that were factoring ahead
            self._ahead, self._lock, self._process = {}, threading.Lock(), os.getpid()
        return self.get_or_make(shift, self._claim_or_factor)

    def prefetch(self, shift: complex) -> None:
        """Start on a factor in the background, if that is safe and memory allows."""
        chain = self._chain
        if (
            not chain.backends[chain.position].concurrent
            or chain.work.factor_bytes > gates.PREFETCH_BYTES
        ):
            return
        with self._lock:
            if shift not in self._factors and shift not in self._ahead:
                pool = helpers(1)
                # The last two hints may be about to be claimed; any older one was wrong.
                self._ahead = dict(list(self._ahead.items())[-2:])
                self._ahead[shift] = pool.submit(CheckedFactor, chain, shift)
                pool.shutdown(wait=False)

    def clear(self) -> None:
        super().clear()
        with self._lock:
            self._ahead = {}

    def _claim_or_factor(self, shift: complex) -> CheckedFactor:
        with self._lock:
            ahead = self._ahead.pop(shift, None)
        factor = ahead.result() if ahead else CheckedFactor(self._chain, shift)
        with self._lock:
            work = self._chain.work
            work.factor_bytes = max(work.factor_bytes, factor.nbytes)
        return factor

    def _is_full(self) -> bool:
        held = sum(factor.nbytes for factor in self._factors.values())
        return super()._is_full() or held + self._chain.work.factor_bytes > self._budget
