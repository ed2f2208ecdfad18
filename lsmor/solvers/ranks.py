"""The MPI ranks behind solver="petsc" and behind a model from PETSc.

Every rank runs the whole program on the same small numbers, and so asks for the same solves in the
same order. The ranks compare notes before each, so that one that has failed leaves none waiting.
"""

import atexit
import os
import platform
import sys
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any

import numpy as np

from lsmor.errors import InputError, LsmorError
from lsmor.extras import MissingExtraError
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import keep_to_one_thread, serial_blas
from lsmor.solvers.backend import Breakdown

_INSTALL = "micromamba install -c conda-forge petsc4py mpi4py"
# What a rank sends in place of a checksum when it ends or has failed. No checksum is negative.
_LEAVING, _FAILING = -1.0, -2.0
# Ranks that meet the same error inside PETSc do so within this many seconds of each other.
_PATIENCE = 20.0
_POLL_SECONDS = 0.002


class _Call:
    """One call on all ranks, and what another rank has said of its ``failure``."""

    failure = ""


class Ranks:
    """All processes that mpiexec has started, or this one alone."""

    def __init__(self, petsc: Any, comm: Any) -> None:
        self.petsc, self.comm, self.rank, self.size = petsc, comm, comm.rank, comm.size
        # Whether all ranks have made the same collective calls so far.
        self._in_step = True
        # Whether this rank has failed inside such a call, where the others may still be waiting.
        self._stranded = False
        self._call: _Call | None = None
        self._note = petsc.Vec().createMPI((1, self.size), comm=comm)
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

    @cached_property
    def _mpi(self) -> Any:
        """A communicator of our own. To make it is collective."""
        return _mpi4py().Intracomm(self.comm.tompi4py()).Dup()

    @cached_property
    def on_this_machine(self) -> int:
        """How many ranks share this one's memory."""
        names = self.share(platform.node())
        return names.count(names[self.rank])

    def share(self, value: Any) -> list[Any]:
        """The values of all ranks, on every rank."""
        if self.size == 1:
            return [value]
        with self.together("share"):
            return list(self._mpi.allgather(value))

    def combine(self, operation: str, part: Any) -> Any:
        """The "SUM" or the "MAX" over all ranks. One rank broadcasts it, so all digits agree."""
        if self.size == 1:
            return part
        own = np.array(part, np.result_type(part, float), order="C")
        whole = np.empty_like(own)
        with self.together(operation, own.shape, own.dtype.char):
            self._mpi.Reduce(own, whole, getattr(_mpi4py(), operation))
            self._mpi.Bcast(whole)
        return whole[()]

    def require_same(self, what: str, value: Any) -> None:
        values = self.share(value)
        for rank, other in enumerate(values):
            if other != values[0] and repr(other) != repr(values[0]):  # NaN equals nothing
                raise InputError(
                    f"All ranks must give the same {what}, but rank 0 has {values[0]!r:.200} and "
                    f"rank {rank} has {other!r:.200}."
                )

    @contextmanager
    def call(self) -> Iterator[None]:
        """Work that all ranks do in one thread each. An error on one of them is raised on all."""
        if self._call:
            yield
            return
        self.share(None)
        self._call = _Call()
        keep_to_one_thread(self._call)
        try:
            with serial_blas():
                yield
            with self.together("return"):
                pass
        except BaseException as error:
            if self.size > 1 and self._in_step and not self._call.failure:
                self._in_step = _LEAVING not in self._exchange(_FAILING)
                if self._in_step:
                    self._mpi.allgather(f"{type(error).__name__}: {error}")
            raise
        finally:
            self._call = None

    def all_fail(self) -> bool:
        """Whether the others have met an error too, inside one collective call of PETSc's."""
        if self.size == 1:
            return True
        arrival, deadline = self._mpi.Ibarrier(), time.monotonic() + _PATIENCE
        while not arrival.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    @contextmanager
    def together(self, *task: object) -> Iterator[None]:
        """Make collective calls, once all ranks have come here with the same ``task``."""
        if threading.current_thread() is not threading.main_thread():
            raise InputError("PETSc runs in the main thread only, and with no executor.")
        if not self._in_step:
            raise LsmorError("The MPI ranks are out of step after an earlier error.")
        if self._call and self._call.failure:
            raise LsmorError(self._call.failure)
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
        if self._call and _FAILING in notes and _LEAVING not in notes:
            rank = int(np.argmin(notes))
            self._call.failure = f"MPI rank {rank} failed with {self._mpi.allgather(None)[rank]}"
            raise LsmorError(self._call.failure)
        self._in_step = bool(np.all(notes == checksum))
        if _LEAVING in notes:
            raise LsmorError(
                f"MPI rank {np.argmax(notes == _LEAVING)} has ended, perhaps with an error, and "
                "the others cannot go on without it. Every rank must make each call to PETSc."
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


def library() -> Any:
    """Start PETSc and MPI, if the program has not done so."""
    try:
        from petsc4py import PETSc
    except ImportError as error:
        raise MissingExtraError(f"This needs petsc4py. Install it: {_INSTALL}") from error
    if PETSc.ScalarType is not np.float64 or not PETSc.Sys.hasExternalPackage("mumps"):
        raise LsmorError(
            f"lsmor needs a PETSc with MUMPS and real doubles, such as this: {_INSTALL}"
        )
    return PETSc


def _mpi4py() -> Any:
    try:
        from mpi4py import MPI
    except ImportError as error:
        raise MissingExtraError(f"This needs mpi4py. Install it: {_INSTALL}") from error
    return MPI


@cache
def world() -> Ranks:
    ranks = Ranks(library(), library().COMM_WORLD)
    atexit.register(ranks.leave)
    return ranks


@cache
def alone() -> Ranks:
    """This process, whatever the others do."""
    return Ranks(library(), library().COMM_SELF)


def speaks_for_all(solver: str) -> bool:
    """Whether this process should write and report: with "petsc" only rank 0 does."""
    return solver != "petsc" or world().rank == 0
