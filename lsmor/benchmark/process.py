"""Call functions in a fresh process, whose memory is its own and which can be stopped."""

import math
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, Self, TypeVar

import psutil

from lsmor.errors import LsmorError
from lsmor.linalg.memory import gib

Result = TypeVar("Result")

# Seconds between two looks at the limits. A process can fill about 0.1 GiB in that time.
_POLL = 0.05


class RunError(LsmorError):
    """A call gave no result. Its ``status`` is "failed", "timed out" or "out of memory".

    ``output`` is what the process printed, with any traceback.
    """

    def __init__(self, status: str, message: str, output: str = "") -> None:
        super().__init__(message)
        self.status = status
        if output:
            self.add_note(output)


class Process:
    """Lives for one ``with`` block, and may hold ``memory`` bytes.

    The limit is on resident memory. One on addresses would stop threaded libraries, which reserve
    far more than they use.
    """

    def __init__(self, memory: float = math.inf) -> None:
        self._memory = memory

    def __enter__(self) -> Self:
        self._log = tempfile.TemporaryFile()
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "lsmor.benchmark.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        # It waits on the pipes, so that `call` is free to watch the limits.
        self._thread = ThreadPoolExecutor(1)
        return self

    def __exit__(self, *details: Any) -> None:
        self._kill()
        self._thread.shutdown()
        with suppress(OSError):  # a call that was cut off may be left in the pipe
            self._child.__exit__(*details)
        self._log.close()

    def call(
        self, function: Callable[..., Result], *arguments: Any, seconds: float = math.inf
    ) -> Result:
        """``function(*arguments)``, or a `RunError`. Exceeding a limit ends the process."""
        answer = self._thread.submit(self._exchange, pickle.dumps((function, arguments)))
        deadline = time.monotonic() + seconds
        while not wait([answer], _POLL).done:
            if self._resident() > self._memory:
                self._kill()
                raise RunError("out of memory", f"It needed more than {gib(self._memory)}.")
            if time.monotonic() > deadline:
                self._kill()
                raise RunError("timed out", f"It took more than {seconds:g} s.")
        try:
            status, value = answer.result()
        except (EOFError, OSError, pickle.UnpicklingError):
            raise RunError("failed", self._cause_of_death(), self._output()) from None
        if status != "ok":
            raise RunError(status, value, self._output())
        result: Result = value
        return result

    def _exchange(self, call: bytes) -> Any:
        assert self._child.stdin and self._child.stdout
        pickle.dump(call, self._child.stdin)
        self._child.stdin.flush()
        return pickle.load(self._child.stdout)

    def _tree(self) -> list[psutil.Process]:
        """The process and those that it started, such as a compiler or Octave."""
        with suppress(psutil.Error):
            if self._child.poll() is None:
                root = psutil.Process(self._child.pid)
                return [root, *root.children(recursive=True)]
        return []

    def _resident(self) -> int:
        total = 0
        for process in self._tree():
            with suppress(psutil.Error):
                total += process.memory_info().rss
        return total

    def _kill(self) -> None:
        for process in self._tree():
            with suppress(psutil.Error):
                process.kill()

    def _output(self) -> str:
        self._log.seek(0)
        return self._log.read().decode(errors="replace").strip()

    def _cause_of_death(self) -> str:
        code = self._child.wait()
        how = (
            f"by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"with status {code}"
        )
        last = self._output().splitlines()[-1:]
        return " Its last line was: ".join([f"The process ended {how}.", *last])
