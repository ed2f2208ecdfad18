"""How every command speaks: errors, warnings, progress, tables and JSON."""

import errno
import json
import math
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import click

from lsmor import phrases
from lsmor.cli import wording
from lsmor.errors import InputError, LsmorError, LsmorWarning

# The exit status that a shell gives after Ctrl-C, 128 + SIGINT.
_INTERRUPTED = 130
# The key in click's context that is set on every rank but the first.
_SILENT = "lsmor.silent"


@contextmanager
def guarded(solver: str = "auto") -> Iterator[list[str]]:
    """Show warnings as they come and collect them. End in a message, never in a traceback.

    Within it, the library's messages name flags, and frequencies in the unit of ``--band``.
    """
    seen: list[str] = []

    def show(message: Warning | str, *_: Any) -> None:
        if (text := str(message)) not in seen:
            seen.append(text)
            echo(f"Warning: {_plain(text)}", err=True)

    with warnings.catch_warnings(), phrases.using(wording.vocabulary()):
        warnings.simplefilter("always", LsmorWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            if solver == "petsc":
                from lsmor.solvers.ranks import speaks_for_all

                click.get_current_context().meta[_SILENT] = not speaks_for_all(solver)
            yield seen
        except LsmorError as error:
            if not speaks() and isinstance(error, InputError):  # the first rank has the same
                raise click.exceptions.Exit(1) from error
            raise click.ClickException(_plain(error)) from error
        except MemoryError as error:
            raise click.ClickException(
                "Out of memory. For 3-D models, try --solver amg."
            ) from error
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            raise click.exceptions.Exit(_INTERRUPTED) from None


def _plain(text: object) -> str:
    """Names from a file must not be able to steer the terminal."""
    return "".join(c if c.isprintable() else "?" for c in str(text))


def speaks() -> bool:
    """Of the ranks of an MPI job, only the first writes and reports."""
    context = click.get_current_context(silent=True)
    return not (context and context.meta.get(_SILENT))


def echo(text: str, err: bool = False) -> None:
    if not speaks():
        return
    try:
        click.echo(text, err=err)
    except OSError as error:
        if err or error.errno == errno.EPIPE:  # click ends quietly when a reader has had enough
            raise
        # Python would try the rest of its buffer again at exit.
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise click.ClickException(f"Cannot write the output: {error.strerror}.") from error


def on_terminal() -> bool:
    return speaks() and sys.stderr.isatty()


def print_table(title: str, rows: Iterable[tuple[str, str]]) -> None:
    print_lines([title, *(f"  {label:<17} {text}" for label, text in rows)])


def print_lines(lines: Iterable[str]) -> None:
    # Under an encoding such as ASCII, a mathematical symbol must not end the command.
    encoding = sys.stdout.encoding or "utf-8"
    echo("\n".join(map(_plain, lines)).encode(encoding, "replace").decode(encoding))


def print_json(record: Mapping[str, Any]) -> None:
    echo(json.dumps(_strict(record), indent=2, allow_nan=False))


def _strict(value: Any) -> Any:
    """JSON has no NaN, infinity or complex number: use null, "Infinity" and [real, imaginary]."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = value.real, value.imag
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value if isinstance(value, str | int | float | None) else str(value)
