"""Keep machine code on disk, for as long as all the source that went into it is unchanged.

numba watches only a kernel's own file, though it compiles in what the kernel uses from others.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

from lsmor.progress import announce


class KernelCache(FunctionCache):  # type: ignore[misc]
    """A disk that is full, or a file that is damaged, only costs the time to compile again."""

    def __init__(self, function: Callable[..., Any], options: str) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), options, _fingerprint(function)
        self._cache_file = _Files(self._cache_path, self._impl.filename_base, stamp)

    def is_empty(self) -> bool:
        return not self._cache_file._load_index()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = None
        with suppress(Exception):  # unpickling damaged bytes can raise anything
            found = super().load_overload(sig, target_context)
        if found is None:
            announce("compiling the inner loops, which later runs will reuse")
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError):
            super().save_overload(sig, data)


class _Files(IndexDataCacheFile):  # type: ignore[misc]
    """Stores the source stamp and the signature in each file of code, and checks them on loading.

    The index alone may name an older file, after a write that failed, or that of another
    signature, after two processes wrote at once.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        return found[2] if found and found[:2] == (self._source_stamp, key) else None

    def _load_index(self) -> Any:
        """A damaged index counts as empty, so that the next save replaces it."""
        with suppress(Exception):
            return super()._load_index()
        return {}


def _fingerprint(function: Callable[..., Any]) -> str:
    """A hash of the source and the constants of each module that is compiled into the function."""
    found: dict[str, str] = {}
    package, waiting = function.__module__.partition(".")[0], [function.__module__]
    while waiting:
        if (name := waiting.pop()) in found or name not in sys.modules:
            continue
        members = vars(sys.modules[name])
        numbers = {key: x for key, x in members.items() if isinstance(x, int | float | complex)}
        # Constants below the function are not yet defined, but the digest of the source has them.
        found[name] = _digest(sys.modules[name]) + repr(numbers)
        waiting += [x.__module__ for x in members.values() if _is_compiled_in(x)]
        if name == function.__module__:
            used = (members.get(key) for key in function.__code__.co_names)
            modules = (x.__name__ for x in used if isinstance(x, ModuleType))
            waiting += [other for other in modules if other.partition(".")[0] == package]
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()


def _is_compiled_in(value: object) -> bool:
    """Whether it is a kernel, an intrinsic or a named tuple."""
    record = isinstance(value, type) and issubclass(value, tuple)
    return record or (type(value).__module__.startswith("numba") and hasattr(value, "__wrapped__"))


@cache
def _digest(module: ModuleType) -> str:
    """Taken once, on import, so that an edit to a running program does not relabel its code."""
    with suppress(OSError, TypeError), open(inspect.getfile(module), "rb") as source:
        return hashlib.sha256(source.read()).hexdigest()
    return ""
