"""The MPI ranks behind solver="petsc".

Every rank runs the whole program on the same numbers, and so asks for the same solves in the same
order. The ranks compare notes before each, so that one that has failed leaves none waiting.
"""

import atexit
import os
import sys
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from lsmor.errors import InputError, LsmorError
from lsmor.extras import MissingExtraError
from lsmor.linalg.matrices import Array
from lsmor.phrases import option
from lsmor.solvers.backend import Breakdown

_INSTALL = "micromamba install -c conda-forge petsc4py"
# No checksum is negative.
_LEAVING = -1.0


class Ranks:
    """All processes that mpiexec has started, or this one alone."""

    def __init__(self, petsc: Any) -> None:
        self.petsc, self.rank, self.size = petsc, petsc.COMM_WORLD.rank, petsc.COMM_WORLD.size
        self._in_step, self._stranded = True, False
        self._note = petsc.Vec().createMPI((1, self.size))
        self._post, self._notes = petsc.Scatter.toAll(self._note)

    def rows(self, n: int) -> slice:
        """This rank's share of n rows."""
        return slice(self.rank * n // self.size, (self.rank + 1) * n // self.size)

    def gather(self, part: Array) -> Array:
        """The real vectors of all ranks, joined, on every rank."""
        spread = self.petsc.Vec().createWithArray(np.ascontiguousarray(part, float))
        scatter, whole = self.petsc.Scatter.toAll(spread)
        scatter.scatter(spread, whole)
        joined = np.array(whole.array_r)
        for handle in (scatter, spread, whole):
            handle.destroy()
        return joined

    @contextmanager
    def together(self, *task: object) -> Iterator[None]:
        """Make collective calls, once all ranks have come here with the same ``task``."""
        if threading.current_thread() is not threading.main_thread():
            raise InputError(
                f"{option('solver', 'petsc')} runs in the main thread only, and with no executor."
            )
        if not self._in_step:
            raise LsmorError("The MPI ranks are out of step after an earlier error.")
        self._compare(zlib.crc32(repr(task).encode()))
        try:
            yield
        except (Breakdown, LsmorError):  # these follow from what all ranks know
            raise
        except BaseException:
            self._in_step, self._stranded = self.size == 1, True
            raise

    def _compare(self, checksum: float) -> None:
        notes = self._exchange(checksum)
        self._in_step = bool(np.all(notes == checksum))
        if _LEAVING in notes:
            raise LsmorError(
                f"MPI rank {np.argmin(notes)} has ended, perhaps with an error, and the others "
                "cannot go on without it. Every rank must make each call with "
                f"{option('solver', 'petsc')}."
            )
        if not self._in_step:
            raise LsmorError(
                "The MPI ranks ask for different solves. They must all make the same calls on "
                "the same model, with the same libraries and on the same kind of processor."
            )

    def _exchange(self, note: float) -> Array:
        """As `gather` for one number, with nothing to set up."""
        self._note.array_w[0] = note
        self._post.scatter(self._note, self._notes)
        return np.array(self._notes.array_r)

    def leave(self) -> None:
        """Tell the others that this rank ends. If they may not be listening, end the job."""
        if self.size == 1 or self.petsc.Sys.isFinalized():
            return
        if self._stranded or hasattr(sys, "last_value"):  # or ends with a traceback
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(1)  # mpiexec ends all ranks when one leaves without finalising MPI
        if self._in_step:
            self._exchange(_LEAVING)


@cache
def world() -> Ranks:
    """Start PETSc and MPI, if the program has not done so."""
    try:
        from petsc4py import PETSc
    except ImportError as error:
        raise MissingExtraError(
            f"{option('solver', 'petsc')} needs petsc4py. Install it: {_INSTALL}"
        ) from error
    if PETSc.ScalarType is not np.float64 or not PETSc.Sys.hasExternalPackage("mumps"):
        raise LsmorError(
            f"{option('solver', 'petsc')} needs a PETSc with MUMPS and real doubles, such as this: "
            f"{_INSTALL}"
        )
    ranks = Ranks(PETSc)
    atexit.register(ranks.leave)
    return ranks


def speaks_for_all(solver: str) -> bool:
    """Whether this process should write and report: with "petsc" only rank 0 does."""
    return solver != "petsc" or world().rank == 0
