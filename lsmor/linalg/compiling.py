"""Compile loops with numba on their first use, and keep the result on disk where that works."""

from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from lsmor.progress import announce

Function = TypeVar("Function", bound=Callable[..., Any])


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """A disk that is full, or a file that is damaged, only costs the time to compile again."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = None
        with suppress(OSError, EOFError, UnpicklingError):
            found = super().load_overload(sig, target_context)
        if found is None:
            announce("compiling the inner loops, which later runs will reuse")
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(sig, data)


def compiled(function: Function, fastmath: set[str]) -> Function:
    """The function as machine code that runs without the GIL, with these of LLVM's flags."""
    dispatcher: Any = numba.njit(nogil=True, fastmath=fastmath, error_model="numpy")(function)
    with suppress(RuntimeError):  # no folder is writable
        # This is all that cache=True does, but that offers no way to survive an error.
        dispatcher._cache = _OptionalCache(function)
    return cast(Function, dispatcher)


def inner_kernel(function: Function) -> Function:
    """A part of other kernels, and stored with them. Python cannot call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, numba.njit(fastmath={"contract"}, **options)(function))
