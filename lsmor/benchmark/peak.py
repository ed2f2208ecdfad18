"""The peak memory of this process. It imports nothing of lsmor, so that it serves any release."""

import re
import sys
from pathlib import Path

import psutil


def peak_bytes() -> int:
    """The most that was ever resident."""
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    # On Linux ru_maxrss is inherited from the parent process, and VmHWM is not.
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(rb"VmHWM:\s*(\d+)", status.read_bytes())):
        return int(found[1]) * 1024
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
