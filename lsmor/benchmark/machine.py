"""The machine and the versions on which a benchmark ran."""

import os
import platform
import re
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import psutil

import lsmor
from lsmor.linalg.memory import total_bytes
from lsmor.linalg.threads import cores

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def machine() -> dict[str, Any]:
    """``load`` is the number of processes that were busy over the last minute."""
    return {
        "processor": _processor(),
        "cores": cores(),
        "memory": int(total_bytes()),
        "system": platform.platform(),
        "load": psutil.getloadavg()[0],
        "thread_limits": {name: os.environ[name] for name in _THREAD_LIMITS if name in os.environ},
    }


def versions(against_pymor: bool) -> dict[str, str]:
    found = {"lsmor": lsmor.__version__, "python": platform.python_version()}
    peers = ["pymor", "slycot", "scikit-umfpack"] if against_pymor else []
    for package in ["numpy", "scipy", "numba", "rslab", *peers]:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


def _processor() -> str:
    """On Linux, `platform.processor` gives no more than the architecture."""
    with suppress(OSError):
        listing = Path("/proc/cpuinfo").read_text(errors="replace")
        if found := re.search(r"^model name\s*: (.+)", listing, re.MULTILINE):
            return found[1]
    return platform.processor() or platform.machine()
