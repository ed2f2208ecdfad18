"""The program that a `Process` runs: it reads calls from standard input, and answers each."""

import os
import pickle
import sys
import threading
import traceback
from pathlib import Path
from queue import SimpleQueue

from lsmor.errors import LsmorError


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a tool prints must not mix with the answers
    calls: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(calls,), daemon=True).start()
    while True:
        answers.write(_answer(calls.get()))
        answers.flush()


def _listen(calls: SimpleQueue[bytes]) -> None:
    """The pipe closes however the parent ends, so no run outlives it."""
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _answer(call: bytes) -> bytes:
    """A status, and the result or the reason why there is none."""
    try:
        function, arguments = pickle.loads(call)
        return pickle.dumps(("ok", function(*arguments)))
    except Exception as error:
        traceback.print_exc()
        status = "out of memory" if isinstance(error, MemoryError) else "failed"
        return pickle.dumps((status, _reason(error)))


def _reason(error: Exception) -> str:
    if isinstance(error, LsmorError):
        return str(error)
    # A bare assertion or NotImplementedError says nothing but where it stands.
    place = traceback.extract_tb(error.__traceback__)[-1]
    detail = " ".join(str(error).split()) or f"at `{place.line}` in {Path(place.filename).name}"
    return f"{type(error).__name__}: {detail}"


if __name__ == "__main__":
    serve()
