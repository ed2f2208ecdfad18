import math
import os
import time

import psutil
import pytest

from lsmor.benchmark.peak import peak_bytes
from lsmor.benchmark.process import Process, RunError


def hold(size):
    block = b"x" * size
    time.sleep(60)
    return len(block)


def test_a_process_survives_an_error_and_output_but_not_its_block():
    ballast = b"x" * 2**28
    with Process() as process:
        pid = process.call(os.getpid)
        assert process.call(os.write, 1, b"noise\n") == 6
        with pytest.raises(RunError, match="ValueError: math domain") as caught:
            process.call(math.sqrt, -1)
        assert caught.value.status == "failed"
        assert 2**20 < process.call(peak_bytes) < len(ballast)
    assert pid != os.getpid() and not psutil.pid_exists(pid)


@pytest.mark.parametrize(
    "call, seconds, status, message",
    [
        ((time.sleep, 60), 0.1, "timed out", "more than 0.1 s"),
        ((hold, 2**29), 50, "out of memory", "more than 0.25 GiB"),
        ((bytearray, 2**60), 50, "out of memory", "MemoryError"),
        ((os._exit, 3), 50, "failed", "with status 3"),
    ],
)
def test_limits_and_crashes_are_told_apart(call, seconds, status, message):
    with Process(2**28) as process, pytest.raises(RunError, match=message) as caught:
        process.call(*call, seconds=seconds)
    assert caught.value.status == status
