"""The path that a user gives."""

import os
from pathlib import Path

from lsmor.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    name = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(name, str) or not name or "\0" in name:
        raise InputError(f"The path must be the name of a file or a folder, not {path!r:.80}.")
    return Path(os.path.expanduser(name))
