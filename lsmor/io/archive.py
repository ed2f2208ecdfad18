"""What every reader returns, and the checks that they share."""

import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Literal, NamedTuple, NoReturn

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.linalg.matrices import Array, Matrix
from lsmor.linalg.memory import free_bytes

# Structs are searched this deep. The limit also ends cycles.
DEEPEST_STRUCT = 6
# Reading and validating hold about this many copies of a matrix at once.
_COPIES = 3
# Less than this is read without asking the system how much memory is free.
_SMALL_BYTES = 2**20


class Unreadable(Exception):
    """What is wrong with a file, as the end of a sentence that starts with its name."""


class MemberError(InputError):
    """A fault in one file of a set, which the message names."""


@contextmanager
def blamed(file: Path) -> Iterator[None]:
    try:
        yield
    except Unreadable as problem:
        raise MemberError(f"{file} {problem}.") from None


class Stored(NamedTuple):
    """A matrix, and what else its file says about it."""

    matrix: Matrix
    # The degree of freedom of each row; see `dofs`.
    keys: Array | None = None
    # A "square" matrix has the same keys for its columns. So has a list of "entries", which gives
    # neither its size nor whether it is one triangle. A "table" of text may be such a list.
    # A "load" lists only the rows that it acts on.
    form: Literal["sized", "square", "entries", "table", "load"] = "sized"
    # The right-hand side that follows the matrix.
    load: Matrix | None = None
    # The file that gave the keys, and what to say if a port relies on them.
    keys_from: str = ""
    caveat: str = ""
    # How many empty rows and columns of a table were left out, and the names of the others.
    empty: tuple[int, int] = (0, 0)
    headings: tuple[str, ...] | None = None
    # Its file, if CalculiX wrote that. The deck beside it says what the matrix means.
    calculix_file: Path | None = None


@dataclass
class Archive:
    """The variables of a file or a set of files. A field of a struct is named ``struct.field``.

    ``matrices`` are decoded when called, so variables that the model does not use cost little.
    ``others`` says what each remaining variable is, such as "text". ``notes`` are doubts.
    """

    format: str
    matrices: dict[str, Callable[[], Matrix]] = field(default_factory=dict)
    others: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # Whether names like Ac or plant_A may stand for A.
    allows_affixes: bool = True
    is_set: bool = False
    # The variable for each role, where the format knows better than the letters.
    models: list[dict[str, str]] = field(default_factory=list)
    # The variable for each file of a set that the user has named.
    files: dict[str, str] = field(default_factory=dict)
    # The matrices in each cell array of them, and the text of each anonymous function.
    cells: dict[str, list[Callable[[], Matrix]]] = field(default_factory=dict)
    functions: dict[str, str] = field(default_factory=dict)
    _stored: dict[str, Callable[[], Stored]] = field(default_factory=dict)

    def add(self, name: str, read: Callable[[], Stored]) -> None:
        self._stored[name] = cache(read)
        self.matrices[name] = lambda: self._stored[name]().matrix
        for derived in ("names", "_by_lower_case"):
            vars(self).pop(derived, None)

    def add_cells(self, name: str, terms: list[Callable[[], Matrix]]) -> None:
        """A cell array with one matrix is that matrix. For several, see `cell_arrays`."""

        def refuse() -> NoReturn:
            raise Unreadable(
                f"holds {name} as a cell array of {len(terms)} matrices. Choose one by a name such "
                f"as '{name}{{1}}'"
            )

        self.cells[name], self.matrices[name] = terms, terms[0] if len(terms) == 1 else refuse

    def stored(self, name: str) -> Stored:
        return self._stored[name]() if name in self._stored else Stored(self.matrices[name]())

    @cached_property
    def names(self) -> Collection[str]:
        return (self.matrices | self.others).keys()

    def spellings(self, name: str) -> list[str]:
        """The variables with this name in any letter case, the exact one first."""
        return sorted(self._by_lower_case.get(name.lower(), []), key=lambda other: other != name)

    @cached_property
    def _by_lower_case(self) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for name in self.names:
            index.setdefault(name.lower(), []).append(name)
        return index


def struct_of(name: str) -> str:
    """The start of a field's name, such as "plant.", or nothing for a plain variable."""
    return name[: name.rfind(".") + 1]


def damaged(detail: str) -> NoReturn:
    raise Unreadable(f"is damaged or cut short: {detail}. Copy or export it again")


def require_memory(size: int) -> None:
    """Refuse data of ``size`` bytes before anything is allocated for it."""
    if size < _SMALL_BYTES:
        return
    free = free_bytes()
    if _COPIES * size > free:
        raise Unreadable(
            f"claims data that would take {_COPIES * size / 2**30:,.1f} GiB of memory to read, "
            f"and {free / 2**30:,.1f} GiB are free. If the model is not that large, the file is "
            "damaged"
        )


def read_bytes(path: Path) -> bytes:
    require_memory(path.stat().st_size)
    return path.read_bytes()


def require_shape(shape: tuple[int, ...], *, sparse: bool) -> None:
    if min(shape, default=0) < 0 or (sparse and len(shape) != 2):
        damaged(f"a matrix has the size {shape}")
    require_memory(8 * max(sum(shape), 0 if sparse else math.prod(shape)))


def is_whole(numbers: Array, lowest: float, highest: float) -> Array:
    return np.asarray((numbers >= lowest) & (numbers <= highest) & (numbers == np.floor(numbers)))


def from_columns(values: Array, rows: Array, starts: Array, shape: tuple[int, ...]) -> Matrix:
    """A CSC array from untrusted parts. SciPy would follow a bad index out of bounds."""
    require_shape(shape, sparse=True)
    if rows.dtype.kind not in "iu" or starts.dtype.kind not in "iu":
        damaged("the indices of a sparse matrix are not integers")
    starts = starts.astype(np.int64).ravel()
    if len(starts) != shape[1] + 1 or starts[0] or np.any(starts[1:] < starts[:-1]):
        damaged("the offsets of a sparse matrix are out of order")
    count = starts[-1]
    rows, values = rows.ravel()[:count].astype(np.int64), values.ravel()[:count]
    if min(len(rows), len(values)) < count:
        damaged("a sparse matrix has fewer entries than it claims")
    if np.any((rows < 0) | (rows >= shape[0])):
        damaged("a sparse matrix has an entry outside its size")
    return sp.csc_array((_widened(values), rows, starts), shape=shape)


def from_triplets(
    values: Array,
    rows: Array,
    columns: Array,
    shape: tuple[int, int],
    line_of: Callable[[int], int] | None = None,
) -> Matrix:
    """A COO array from untrusted indices, which are floats and count from one."""
    require_shape(shape, sparse=True)
    if not (valid := is_whole(rows, 1, shape[0]) & is_whole(columns, 1, shape[1])).all():
        k = int(np.argmin(valid))
        place = f"on line {line_of(k)}" if line_of else f"at ({rows[k]:g}, {columns[k]:g})"
        raise Unreadable(
            f"has an entry {place} that is not a position in a {shape[0]}×{shape[1]} matrix. "
            "Rows and columns count from 1"
        )
    coordinates = rows.astype(np.int64) - 1, columns.astype(np.int64) - 1
    return sp.coo_array((_widened(values), coordinates), shape=shape)


def mirrored(M: Matrix, symmetry: str = "symmetric") -> Matrix:
    """The whole of a sparse matrix that holds one of each pair of entries."""
    if symmetry == "general":
        return M
    below, above = sp.csr_array(sp.tril(M, -1)), sp.csr_array(sp.triu(M, 1))
    if below.astype(bool).multiply(above.T.astype(bool)).count_nonzero():
        raise Unreadable(
            f"is marked {symmetry} but lists entries on both sides of the diagonal, which would "
            "count twice. If it holds the whole matrix, mark it as general in its header"
        )
    mirror = (below + above).T
    if symmetry == "skew-symmetric":
        return M - mirror
    return M + (mirror.conj() if symmetry == "hermitian" else mirror)


def _widened(values: Array) -> Array:
    return values.astype(complex if values.dtype.kind == "c" else float)
