"""Compile loops with numba on their first use, and keep the result on disk where that works."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from lsmor.linalg.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, fastmath: set[str]) -> Function:
    """The function as machine code that runs without the GIL, with these of LLVM's flags."""
    dispatcher: Any = numba.njit(nogil=True, fastmath=fastmath, error_model="numpy")(function)
    with suppress(RuntimeError):  # no folder is writable
        # This is all that cache=True does, but that offers no way to survive an error.
        dispatcher._cache = KernelCache(function, repr(sorted(fastmath)))
    return cast(Function, dispatcher)


def inner_kernel(function: Function) -> Function:
    """A part of other kernels, and stored with them. Python cannot call it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, numba.njit(fastmath={"contract"}, **options)(function))
