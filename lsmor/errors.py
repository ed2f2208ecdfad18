"""The exceptions and the warning of lsmor."""

import inspect
import os
import warnings
from contextvars import ContextVar
from typing import Any


class LsmorError(Exception):
    """Base class of every error that lsmor raises."""


class InputError(LsmorError, ValueError):
    """An argument, a model or a file is not what the call needs."""


class SingularError(InputError):
    """A matrix that must be invertible, such as E or sE − A, is singular."""


class HigherIndexError(SingularError):
    """E is singular, and the algebraic states cannot be eliminated as the call needs.

    `rational_krylov` takes such a model, and `reduce` turns to it unless a method is named.
    """


class UnstableError(InputError):
    """The model must be stable and is not.

    Attributes
    ----------
    pole
        An offending pole, or None if none was located.
    """

    def __init__(self, message: str, pole: complex | None = None) -> None:
        super().__init__(message)
        self.pole = pole


class ConvergenceError(LsmorError):
    """An iteration failed.

    Attributes
    ----------
    partial
        The result that it had reached, or None.
    """

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class LsmorWarning(UserWarning):
    """The result is usable, but something about it deserves a look.

    To make each an error, call ``warnings.simplefilter("error", lsmor.LsmorWarning)``.
    """


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class HeldWarnings:
    """Collects this thread's warnings, and issues the ``messages`` that are left at the end."""

    def __enter__(self) -> "HeldWarnings":
        self.messages: list[str] = []
        self._token = _held.set(self.messages)
        return self

    def take(self) -> list[str]:
        """The messages so far, which are then not issued."""
        taken = self.messages.copy()
        self.messages.clear()
        return taken

    def __exit__(self, *_: object) -> None:
        _held.reset(self._token)
        for message in self.messages:
            warn(message)


def warn(message: str) -> None:
    """Issue an `LsmorWarning` that points at the caller's line, not at ours."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    package = os.path.dirname(__file__) + os.sep
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LsmorWarning, stacklevel=level)
