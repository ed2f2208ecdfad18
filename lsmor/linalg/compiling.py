"""Compile loops with numba on their first use, and keep a first call from waiting long for that."""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from lsmor.linalg.kernel_cache import KernelCache
from lsmor.linalg.threads import cores

Function = TypeVar("Function", bound=Callable[..., Any])

# No kernel is called from C or has array expressions, and support for both slows the compiler.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}
# The process that helps to compile is ended after this time, which is ten times what it needs.
_MOST_SECONDS = 40


def compiled(function: Function, fastmath: set[str]) -> Function:
    """The function as machine code that runs without the GIL, with these of LLVM's flags."""
    dispatcher: Any = numba.njit(nogil=True, fastmath=fastmath, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder is writable
        # This is all that cache=True does, but that offers no way to survive an error.
        dispatcher._cache = KernelCache(function, repr((sorted(fastmath), _OPTIONS)))
    dispatcher.compile = _without_collections(dispatcher.compile)
    return cast(Function, dispatcher)


def inner_kernel(function: Function) -> Function:
    """A part of other kernels, and stored with them. Python cannot call it."""
    jit: Any = numba.njit(fastmath={"contract"}, no_cpython_wrapper=True, **_OPTIONS)
    return cast(Function, jit(function))


def _without_collections(compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The compiler makes so many objects that the garbage collector takes a fifth of its time."""

    @wraps(compile_)
    def paused(signature: Any) -> Any:
        enabled = gc.isenabled()
        gc.disable()
        try:
            return compile_(signature)
        finally:
            if enabled:
                gc.enable()

    return paused


class Allowance:
    """Lets the first few ``calls`` take a slower route that needs no further compiling.

    Both routes must give the same results, since the choice depends on what the process did before.
    """

    def __init__(self, calls: int) -> None:
        self._left = calls

    def take(self) -> bool:
        self._left -= 1
        return self._left >= 0


def is_uncompiled(kernel: Any) -> bool:
    """Whether the kernel has a disk cache, and no machine code there or in memory."""
    stored = kernel._cache
    return isinstance(stored, KernelCache) and not kernel.signatures and stored.is_empty()


@cache
def compile_elsewhere(module: str) -> None:
    """Run a module that calls kernels in a second process, which leaves them in the cache.

    numba compiles on one core. Nothing waits for the result: a kernel that is not there in time is
    compiled here. The interpreter joins the thread before it ends, and the thread the process.
    """
    # In a program that embeds Python, the executable is that program.
    if cores() < 2 or not Path(sys.executable or "").name.lower().startswith("python"):
        return
    command = [sys.executable, "-P", "-m", module]
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    env = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

    def run() -> None:
        with suppress(OSError, subprocess.SubprocessError):
            streams: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            subprocess.run(command, env=env, timeout=_MOST_SECONDS, check=False, **streams)

    with suppress(RuntimeError):  # no thread can be started
        threading.Thread(target=run, name="lsmor-compiler", daemon=False).start()
