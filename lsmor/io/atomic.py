"""Write files so that a failure or Ctrl-C leaves the old ones as they were."""

import os
import re
import shutil
import socket
import time
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from lsmor.errors import InputError

# A temporary file is named after its machine and process, so that a later save can tell an orphan.
_TEMPORARY = re.compile(r"\.lsmor-(?:([0-9a-f]{8})-(\d{1,9})-)?[0-9a-f]{32}(?:\.\w+)?")
# The process of another machine cannot be seen, but no save takes a day.
_LONGEST_SAVE = 86_400.0
_in_use: set[str] = set()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, and move it into place if the block succeeds."""
    target = Path(os.path.realpath(path))  # a link keeps pointing at the file
    with explaining_failure(path), _temporary_in(target.parent, path.suffix) as temporary:
        require_replaceable(target)
        yield temporary
        _finish(temporary, target)
        os.replace(temporary, target)


@contextmanager
def replacing_set(folder: Path, old: Sequence[str], new: Sequence[str]) -> Iterator[Path]:
    """Yield a folder to write the files ``new`` in, and then exchange ``old`` for them.

    No file system renames several files at once. So all old files leave, last first, before any
    new one arrives, and a failure undoes that. Even a killed process leaves no mixture: only part
    of one set without its last file, and everything else in a hidden folder.
    """
    with explaining_failure(folder):
        is_new = not folder.exists()
        try:
            folder.mkdir(exist_ok=True)
            with _temporary_in(folder) as work:
                for path in (work, work / "old", work / "new"):
                    path.mkdir()
                yield work / "new"
                for name in new:
                    _finish(work / "new" / name, folder / name)
                leaving = [(folder / name, work / "old" / name) for name in reversed(old)]
                _move_all(leaving + [(work / "new" / name, folder / name) for name in new])
        except BaseException:
            if is_new:
                with suppress(OSError):  # it is missing, or the new set is already complete
                    folder.rmdir()
            raise


def require_replaceable(path: Path) -> None:
    """A rename ignores what the target is and whether it is protected, so look first."""
    if path.exists() and not path.is_file():
        raise InputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only.")


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        raise


def _finish(temporary: Path, target: Path) -> None:
    """Flush it to the disk, and give it the permissions of the file that it replaces."""
    with temporary.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, temporary)


@contextmanager
def _temporary_in(folder: Path, suffix: str = "") -> Iterator[Path]:
    """Yield a hidden name, and remove it afterwards. Also removes what killed saves left."""
    for other in folder.glob(".lsmor-*"):
        with suppress(OSError):
            if _is_orphan(other):
                _discard(other)
    temporary = folder / f".lsmor-{_machine()}-{os.getpid()}-{uuid.uuid4().hex}{suffix}"
    try:
        _in_use.add(temporary.name)
        yield temporary
    finally:
        try:
            _in_use.discard(temporary.name)
            _discard(temporary)
        except KeyboardInterrupt:
            _discard(temporary)
            raise


def _is_orphan(temporary: Path) -> bool:
    if not (found := _TEMPORARY.fullmatch(temporary.name)):
        return False
    if found[1] != _machine():
        return time.time() - temporary.lstat().st_mtime > _LONGEST_SAVE
    owner = int(found[2])
    return temporary.name not in _in_use if owner == os.getpid() else not psutil.pid_exists(owner)


def _discard(temporary: Path) -> None:
    """Remove it, unless an exchange stopped halfway: then it has the only copy of old files."""
    if not temporary.is_dir():
        temporary.unlink(missing_ok=True)
    elif not (any(temporary.glob("old/*")) and any(temporary.glob("new/*"))):
        shutil.rmtree(temporary, ignore_errors=True)


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(socket.gethostname())):08x}"


@contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
