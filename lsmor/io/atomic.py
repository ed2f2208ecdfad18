"""Write files so that a failure or Ctrl-C leaves the old ones as they were."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from lsmor.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, and move it into place if the block succeeds."""
    target = Path(os.path.realpath(path))  # a link keeps pointing at the file
    draft = target.with_name(f"{_hidden_name()}{path.suffix}")
    with explaining_failure(path):
        require_replaceable(target)
        try:
            yield draft
            _finish(draft, target)
            os.replace(draft, target)
        finally:
            if draft.exists():
                draft.unlink()


@contextmanager
def replacing_set(folder: Path, old: Sequence[str], new: Sequence[str]) -> Iterator[Path]:
    """Yield a folder to write the files ``new`` in, and then exchange ``old`` for them.

    No file system renames several files at once. So all old files leave, last first, before any
    new one arrives, and a failure undoes that. Even a killed process leaves no mixture: only part
    of one set without its last file, and everything else in a hidden folder.
    """
    work = folder / _hidden_name()
    moves = [(folder / name, work / "old" / name) for name in reversed(old)]
    moves += [(work / "new" / name, folder / name) for name in new]
    with explaining_failure(folder):
        is_new = not folder.exists()
        try:
            folder.mkdir(exist_ok=True)
            for path in (work, work / "old", work / "new"):
                path.mkdir()
            yield work / "new"
            for name in new:
                _finish(work / "new" / name, folder / name)
            _move_all(moves)
        except BaseException:
            if not any(work.glob("old/*")):  # else undoing failed too, and these are needed
                shutil.rmtree(work, ignore_errors=True)
            if is_new and folder.is_dir():
                folder.rmdir()
            raise
        shutil.rmtree(work, ignore_errors=True)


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


def _hidden_name() -> str:
    return f".lsmor-{uuid.uuid4().hex}"


@contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
