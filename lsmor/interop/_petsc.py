"""Take a model from PETSc, without bringing its rows together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError
from lsmor.linalg.matrices import Array, Matrix
from lsmor.pencils.spread import SpreadPair, Term
from lsmor.solvers.ranks import Ranks, alone, library, world
from lsmor.solvers.spread import SpreadMatrix, SpreadRows, own_rows
from lsmor.systems.spread import SpreadSystem
from lsmor.systems.system import System


def from_petsc(
    A: Any,
    B: Any,
    C: Any,
    D: Matrix | None = None,
    E: Any = None,
    *,
    input_names: Sequence[str] | None = None,
    output_names: Sequence[str] | None = None,
) -> SpreadSystem:
    """E x' = A x + B u, y = C x + D u, from matrices whose rows are spread over MPI ranks.

    Each rank keeps only its own rows, of the matrices and of every basis. Every rank makes this
    call and each one with the model, and gets the same reduced model and its own rows of ``V``.

    Parameters
    ----------
    A, E
        Assembled Mats on all ranks, or on one alone. They are copied. E is the identity unless
        given.
    B, C
        A Vec for each input and for each output, in lists. Their rows are split as those of A.
    D, input_names, output_names
        As for a `System`.

    Returns
    -------
    SpreadSystem
        It has a ``transfer``, the sizes of a `System`, and this rank's ``rows`` as a slice. It goes
        to `reduce` with ``tol`` or ``rtol`` if it is dissipative, and to `rational_krylov`.

    Raises
    ------
    InputError
        If the rows are split differently, or an entry is NaN or infinite.

    Notes
    -----
    A definite matrix is solved by conjugate gradients with multigrid, and any other by MUMPS.
    Options under the prefix ``lsmor_`` change that. Each solve is checked by its residual.

    A row that has only a diagonal and no load holds its state at zero, as a boundary condition
    does. Its diagonals in A and E may have any sign, and one of them may be zero.

    Examples
    --------
    >>> import lsmor
    >>> model = from_petsc(-K, [load], [mean], E=M)  # doctest: +SKIP
    >>> red = lsmor.reduce(model, rtol=1e-4)  # doctest: +SKIP
    """
    B, C = (list(ports) if isinstance(ports, list | tuple) else [ports] for ports in (B, C))
    ranks = _ranks_of([A, E, *B, *C])
    with ranks.call():
        matrices = {"A": A} | ({} if E is None else {"E": E})
        vectors = {f"{name}[{k}]": v for name, vs in (("B", B), ("C", C)) for k, v in enumerate(vs)}
        _require_kinds(ranks, matrices, vectors)
        ports = System.from_gain(np.zeros((len(C), len(B))))
        ports = ports.replace(D=D, input_names=input_names, output_names=output_names)
        ranks.require_same("ports", (list(matrices), ports.D.tolist()))
        rows = _partition(ranks, matrices, vectors)
        K = -_entries(ranks, A, "A")
        mass = rows.diagonal(np.ones(rows.count)) if E is None else _entries(ranks, E, "E")
        loads, readings = (np.column_stack([v.array_r for v in ports]) for ports in (B, C))
        for name, entries in (("A", K.data), ("E", mass.data), ("B", loads), ("C", readings)):
            if not np.isfinite(entries).all():
                raise InputError(f"{name} has entries that are NaN or infinite.")
        held = _held(rows, K, mass) & ~loads.any(axis=1)
        readings[held] = 0
        terms = (Term.of(_decoupled(rows, M, held), rows) for M in (K, mass))
        return SpreadSystem(SpreadPair(rows, *terms), loads, readings, ports)


def _ranks_of(arguments: list[Any]) -> Ranks:
    petsc = library()
    sizes = [x.comm.size for x in arguments if isinstance(x, petsc.Mat | petsc.Vec) and x.handle]
    if not sizes:
        raise InputError("from_petsc takes PETSc's Mats and Vecs. For arrays, use lsmor.System.")
    if max(sizes) not in (1, petsc.COMM_WORLD.size):
        raise InputError(
            f"The model lives on {max(sizes)} of the {petsc.COMM_WORLD.size} ranks. It must live "
            "on all of PETSc's COMM_WORLD, or on one alone."
        )
    return world() if max(sizes) > 1 else alone()


def _require_kinds(ranks: Ranks, matrices: dict[str, Any], vectors: dict[str, Any]) -> None:
    for name, value in (matrices | vectors).items():
        kind = ranks.petsc.Mat if name in matrices else ranks.petsc.Vec
        if not isinstance(value, kind):
            raise InputError(
                f"{name} must be a {kind.__name__} of PETSc's, not a {type(value).__name__}. A and "
                "E are Mats, and B and C are lists of Vecs."
            )
        if not value.handle:
            raise InputError(f"{name} has been destroyed, or was never created.")
        if name in matrices and not value.assembled:
            raise InputError(f"{name} is not assembled. Call {name}.assemble() first.")
        if name in matrices and value.getType() in ("shell", "python"):
            raise InputError(f"{name} has no entries. On one rank, an OperatorSystem needs none.")
    if not ("B[0]" in vectors and "C[0]" in vectors):
        raise InputError("A system needs an input and an output, so B and C each need a Vec.")


def _partition(ranks: Ranks, matrices: dict[str, Any], vectors: dict[str, Any]) -> SpreadRows:
    """That of the rows of A, which all the others must have too."""
    spans = {f"the rows of {name}": x.getOwnershipRange() for name, x in matrices.items()}
    spans |= {f"the columns of {k}": M.getOwnershipRangeColumn() for k, M in matrices.items()}
    spans |= {f"the rows of {name}": x.getOwnershipRange() for name, x in vectors.items()}
    by_rank = ranks.share(spans)
    wanted = [own["the rows of A"] for own in by_rank]
    for name in spans:
        found = [own[name] for own in by_rank]
        if found[-1][1] != wanted[-1][1]:
            raise InputError(f"A has {wanted[-1][1]} rows, but {name} number {found[-1][1]}.")
        if found != wanted:
            rank = next(k for k, span in enumerate(found) if span != wanted[k])
            raise InputError(
                f"The rows of A and {name} are split differently over the ranks: rank {rank} holds "
                f"{_span_text(wanted[rank])} of the first and {_span_text(found[rank])} of the "
                "second. Create them with the same local sizes, on the same communicator."
            )
    counts = [stop - start for start, stop in wanted]
    if [start for start, _ in wanted] != np.cumsum([0, *counts[:-1]]).tolist():
        raise InputError(
            "The ranks of the model's communicator must be in the order of COMM_WORLD."
        )
    if not all(counts):
        raise InputError(f"Rank {counts.index(0)} holds no rows. Give it some, or use fewer ranks.")
    return SpreadRows(ranks, counts)


def _span_text(span: tuple[int, int]) -> str:
    return f"{span[0]} to {span[1] - 1}" if span[1] > span[0] else "none"


def _entries(ranks: Ranks, mat: Any, name: str) -> Matrix:
    ranks.require_same(f"types of {name}", kind := mat.getType())
    if kind in ("seqaij", "mpiaij"):
        return own_rows(mat)
    with ranks.together("convert"):
        plain = mat.convert("aij", ranks.petsc.Mat())
        rows = own_rows(plain)
        plain.destroy()
    return rows


def _held(rows: SpreadRows, K: Matrix, E: Matrix) -> Array:
    """The rows whose equation has its own state in it, and no other."""
    sizes = abs(K) + abs(E)
    sizes.eliminate_zeros()
    return np.asarray((np.diff(sizes.indptr) == 1) & (sizes.diagonal(rows.first) > 0))


def _decoupled(rows: SpreadRows, M: Matrix, held: Array) -> SpreadMatrix:
    """With a positive diagonal in the ``held`` rows and nothing else in their columns.

    Their states are zero, so that changes no response. It makes a boundary condition definite and
    symmetric, in whichever way it was imposed. The diagonal is the mean of the other rows'.
    """
    diagonal = M.diagonal(rows.first)
    count, total = rows.sum(np.array([np.sum(~held), np.abs(diagonal[~held]).sum()]))
    if not diagonal.all():  # PETSc needs each diagonal entry stored, and a sum would drop zeros
        parts = M.tocoo(), rows.diagonal(np.zeros(rows.count)).tocoo()
        values, *places = np.hstack([(part.data, *part.coords) for part in parts])
        M = sp.csr_array((values, np.array(places, int)), M.shape)
    matrix = SpreadMatrix.of(rows.ranks, M)
    if count < rows.order:
        indices = (rows.first + np.flatnonzero(held)).astype(rows.ranks.petsc.IntType)
        with rows.ranks.together("hold"):
            matrix.mat.zeroRowsColumns(indices, total / count if total else 1.0)
    return matrix
