"""How much memory there is, and what to say when it is not enough."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import psutil

from lsmor.errors import LsmorError
from lsmor.linalg import cgroups
from lsmor.phrases import option

# A function where the advice names an option, since its words depend on who is calling.
Advice = str | Callable[[], str]


class OutOfMemoryError(MemoryError, LsmorError):
    """Says what was needed, and what to try. Dask cannot unpickle it with its bases swapped."""


def address_limit() -> float:
    """The bytes that this process may map, as ``ulimit -v`` and batch systems set them."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def total_bytes() -> float:
    """The most that this process could ever hold in memory."""
    return float(min(psutil.virtual_memory().total, cgroups.memory_limit(), address_limit()))


def unmapped_bytes() -> float:
    """What is left of the `address_limit`, which counts mapped pages, resident or not."""
    return float(address_limit() - psutil.Process().memory_info().vms)


def free_bytes() -> float:
    """About what this process can still take."""
    free = min(psutil.virtual_memory().available, cgroups.memory_left(), unmapped_bytes())
    return float(max(free, 0))


def advice_for_factors() -> str:
    return (
        f"Try {option('solver', 'amg')}, which needs no factors, or {option('solver', 'petsc')}, "
        "which spreads them over machines."
    )


def advice_for_columns() -> str:
    return f"Try fewer inputs and outputs, a looser tolerance, or {option('method', 'krylov')}."


def shortage(purpose: str, need: str, advice: Advice) -> OutOfMemoryError:
    held, limit = psutil.Process().memory_info(), address_limit()
    state = f"holds {gib(held.rss)} of the machine's {gib(psutil.virtual_memory().total)}"
    if (allowed := cgroups.memory_limit()) < math.inf:
        state += f", of which its container or job may use {gib(allowed)}"
    if limit < math.inf:
        state += f", and has mapped {gib(held.vms)} of the {gib(limit)} that ulimit -v allows"
    remedy = advice if isinstance(advice, str) else advice()
    return OutOfMemoryError(f"Out of memory for {purpose}: {need}. The process {state}. {remedy}")


@contextmanager
def explaining_shortage(purpose: str, advice: Advice) -> Iterator[None]:
    """Turn a bare `MemoryError` into a `shortage`."""
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        need = str(error).rstrip(".") or "an allocation failed"
        raise shortage(purpose, need[0].lower() + need[1:], advice) from error


def gib(size: float) -> str:
    return f"{size / 2**30:.2f} GiB"
