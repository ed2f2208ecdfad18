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

# A draft is named after its machine and its process, so that a later save can tell an orphan.
_DRAFT = re.compile(r"\.lsmor-(?:([0-9a-f]{8})-(\d{1,9})-)?[0-9a-f]{32}(?:\.\w+)?")
# The process of another machine cannot be seen, but no save takes a day.
_LONGEST_SAVE = 86_400.0
_in_use: set[str] = set()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, and move it into place if the block succeeds."""
    target = Path(os.path.realpath(path))  # a link keeps pointing at the file
    with explaining_failure(path), _draft_in(target.parent, path.suffix) as draft:
        require_replaceable(target)
        yield draft
        _finish(draft, target)
        os.replace(draft, target)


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
            with _draft_in(folder) as work:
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


def _finish(draft: Path, target: Path) -> None:
    """Get the draft onto the disk, with the permissions of the file that it replaces."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, draft)


@contextmanager
def _draft_in(folder: Path, suffix: str = "") -> Iterator[Path]:
    """A hidden name, whose file or folder goes afterwards. So do those that earlier saves left."""
    for other in folder.glob(".lsmor-*"):
        with suppress(OSError):
            if _is_orphan(other):
                _discard(other)
    draft = folder / f".lsmor-{_machine()}-{os.getpid()}-{uuid.uuid4().hex}{suffix}"
    try:
        _in_use.add(draft.name)
        yield draft
    finally:
        try:
            _in_use.discard(draft.name)
            _discard(draft)
        except KeyboardInterrupt:
            _discard(draft)
            raise


def _is_orphan(draft: Path) -> bool:
    if not (found := _DRAFT.fullmatch(draft.name)):
        return False
    if found[1] != _machine():
        return time.time() - draft.lstat().st_mtime > _LONGEST_SAVE
    owner = int(found[2])
    return draft.name not in _in_use if owner == os.getpid() else not psutil.pid_exists(owner)


def _discard(draft: Path) -> None:
    """Remove it, unless an exchange stopped halfway: then it has the only copy of old files."""
    if not draft.is_dir():
        draft.unlink(missing_ok=True)
    elif not (any(draft.glob("old/*")) and any(draft.glob("new/*"))):
        shutil.rmtree(draft, ignore_errors=True)


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(socket.gethostname())):08x}"


@contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
