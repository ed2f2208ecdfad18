"""The most recent factors of a pencil, within a memory budget, and the one that comes next."""

import os
import threading
from collections import OrderedDict
from concurrent.futures import Future

from lsmor import gates
from lsmor.linalg.threads import helpers
from lsmor.solvers.checked import CheckedFactor, SolverChain

# Tiny factors never fill the budget, so their number is capped too.
_MOST_FACTORS = 64


class FactorCache:
    """Maps shifts to factors. The newest factor is kept even if it exceeds the budget."""

    def __init__(self, chain: SolverChain, budget: int = gates.CACHE_BYTES) -> None:
        self._chain, self._budget = chain, budget
        self._factors: OrderedDict[complex, CheckedFactor] = OrderedDict()
        self._ahead: dict[complex, Future[CheckedFactor]] = {}
        self._lock, self._process = threading.Lock(), os.getpid()

    def get(self, shift: complex) -> CheckedFactor:
        if self._process != os.getpid():  # forked, without the threads that were factoring ahead
            self._ahead, self._lock, self._process = {}, threading.Lock(), os.getpid()
        with self._lock:
            if shift in self._factors:
                self._factors.move_to_end(shift)
                return self._factors[shift]
            ahead = self._ahead.pop(shift, None)
            self._make_room()
        factor = ahead.result() if ahead else CheckedFactor(self._chain, shift)
        with self._lock:
            self._factors[shift] = factor
            work = self._chain.work
            work.factor_bytes = max(work.factor_bytes, factor.nbytes)
        return factor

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

    def shifts(self) -> list[complex]:
        with self._lock:
            return list(self._factors)

    def clear(self) -> None:
        with self._lock:
            self._factors.clear()
            self._ahead = {}

    def _make_room(self) -> None:
        """Evict before factoring, so that old factors and the new one do not peak together."""
        room = self._budget - self._chain.work.factor_bytes
        while self._factors and (
            len(self._factors) >= _MOST_FACTORS
            or sum(factor.nbytes for factor in self._factors.values()) > room
        ):
            self._factors.popitem(last=False)
