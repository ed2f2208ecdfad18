"""A superelement: the interface as it is, and a few modes of what lies behind it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from lsmor.analysis.vibration.checks import as_finite_band, as_structure
from lsmor.analysis.vibration.pair import Pair
from lsmor.analysis.vibration.search import lowest_modes, modes_in
from lsmor.errors import InputError, warn
from lsmor.linalg.matrices import Array
from lsmor.linalg.threads import serial_blas
from lsmor.phrases import band_option, option
from lsmor.policy import Policy, SolverOption
from lsmor.projection.band import Band
from lsmor.reduction.result import Reduction
from lsmor.reduction.structures.bases import projected
from lsmor.reduction.structures.result import degrees_for, structure_result
from lsmor.reduction.verification import Witness
from lsmor.systems.second_order import SecondOrderSystem


def craig_bampton(
    structure: SecondOrderSystem,
    order: int | None = None,
    *,
    interface: Any = None,
    band: tuple[float, float] | None = None,
    solver: SolverOption = "auto",
) -> Reduction:
    """Project on the static shapes of the interface, and on modes with the interface held.

    Parameters
    ----------
    structure
        With symmetric, positive semidefinite M and K. Any damping is projected with them.
    order
        The number of states: two for each row of the interface, and two for each mode.
    interface
        What stays a physical coordinate: rows of K, counted from 0, or for a loaded export also
        labels such as ``"128:z"``, and ``"128:all"`` for a whole node.
    band
        In place of ``order``, (low, high) in rad/s. Every fixed-interface mode up to ``high`` is
        kept. It is usual to take twice the highest frequency of interest.
    solver
        "auto", "rslab", "superlu" or "dense".

    Returns
    -------
    Reduction
        Its ``rom`` is a `SecondOrderSystem` whose first coordinates are those of the interface,
        in the order given. It is exact for static loads on them, and has no error bound.
        `save` writes it as a superelement for Nastran, to a name that ends in ".pch".

    Raises
    ------
    InputError
        If the part can still move when its interface is held, if a row is repeated or does not
        exist, or if M or K is unsymmetric or indefinite.

    References
    ----------
    Craig and Bampton, "Coupling of substructures for dynamic analyses".

    Examples
    --------
    Three springs of stiffness 3 in series, seen from their ends:

    >>> K = 3 * np.diff(np.eye(4), axis=0).T @ np.diff(np.eye(4), axis=0)
    >>> rod = SecondOrderSystem(np.eye(4), None, K, np.eye(4, 1), np.eye(1, 4, 3))
    >>> craig_bampton(rod, 4, interface=[0, 3]).rom.K.round(12)
    array([[ 1., -1.],
           [-1.,  1.]])
    """
    system = as_structure(structure, "Craig-Bampton")
    witness = Witness(system, Policy.of(solver))
    unknowns = system._unknowns
    rows = _as_rows(_without_labels(interface, unknowns), system.degrees_of_freedom)
    if (order is None) == (band is None):
        raise InputError(f"Give either order, or {band_option()} for the fixed-interface modes.")
    count = None if order is None else degrees_for(order) - len(rows)
    if count is not None and count < 0:
        raise InputError(
            f"The interface alone has {2 * len(rows)} states, two for each row, so the order "
            f"cannot be {order}."
        )
    high = 0.0 if band is None else as_finite_band(band).high
    with serial_blas():
        whole = Pair(system.K, system.M, witness.policy)
        if whole.algebraic and (held := np.intersect1d(rows, whole.algebraic.rows)).size:
            raise InputError(
                f"Row {held[0]} of the interface is an electric potential or a multiplier. Its "
                "static shape would have mass and a negative stiffness, and so be unstable. Keep "
                "displacements only, and drive electrodes through the inputs."
            )
        feedthrough = whole.feedthrough(system)
        V = _basis(whole, rows, count, high, unknowns)
        rom = projected(system, V, feedthrough=feedthrough)
    if unknowns is not None and unknowns.keys is not None:
        # These label the leading coordinates only. The modes lie on no node.
        named = rows[np.logical_and.accumulate(rows < len(unknowns.keys))]
        kept = replace(unknowns, rows=unknowns.rows[named], keys=unknowns.keys[named])
        vars(rom)["_unknowns"] = kept if named.size else None
    if count and rom.order < 2 * (len(rows) + count):
        warn(f"The order was capped at {rom.order}: the structure has no more modes.")
    note = (
        f"The first {len(rows)} coordinates are the interface, and {V.shape[1] - len(rows)} "
        "fixed-interface modes follow."
    )
    return witness.checked(
        structure_result(system, rom, V, whole, method="craig_bampton", notes=(note,))
    )


def _basis(whole: Pair, rows: Array, count: int | None, high: float, unknowns: Any) -> Array:
    """The static shapes, then ``count`` fixed-interface modes, or else all up to ``high``."""
    inside = np.delete(np.arange(whole.n), rows)
    whole.require_room(len(rows))
    shapes = np.zeros((0, len(rows)))
    if inside.size:
        pair = whole.restricted(inside)
        held = pair.supported()
        if held is None:
            _require_attached(whole, rows, unknowns)
            raise InputError(
                "The interface leaves the part loose: with those rows held, it can still move "
                "without strain. Add rows that stop it, such as all directions of three nodes "
                "that are not in a line. If they do, K is indefinite."
            )
        shapes = -held.factor.solve(whole.K[:, rows][inside].toarray())
        if pair.M.nnz and count != 0:
            band = Band(0.0, 0.0, high)
            found = lowest_modes(pair, count, held) if count else modes_in(pair, band, held)
            shapes = np.hstack([shapes, found.shapes])
    V = np.zeros((whole.n, shapes.shape[1]))
    V[inside] = shapes
    V[rows, np.arange(len(rows))] = 1
    return V


def _require_attached(whole: Pair, rows: Array, unknowns: Any) -> None:
    """Name what is loose whatever the interface holds: a bare node, or a piece that lies apart."""
    labels = unknowns.labels() if unknowns is not None and unknowns.keys is not None else []

    def named(found: Array) -> str:
        first = f"the unknown {labels[found[0]]}" if found[0] < len(labels) else f"row {found[0]}"
        return first + (f" and {len(found) - 1:,} more" if len(found) > 1 else "")

    if (bare := np.setdiff1d(np.flatnonzero(abs(whole.K).sum(axis=1) == 0), rows)).size:
        raise InputError(
            f"No element holds {named(bare)}: K is zero there. Remove such unknowns, connect "
            "them, or give them a support."
        )
    pieces = connected_components(whole.K != 0, directed=False)[1]
    for piece in np.setdiff1d(pieces, pieces[rows]):
        apart = np.flatnonzero(pieces == piece)
        if whole.restricted(apart).supported() is None:
            raise InputError(
                f"No element joins {named(apart)} to the interface, and no support holds that "
                "piece, so it is loose. Connect it, remove it, or add its rows to the interface."
            )


def _without_labels(interface: Any, unknowns: Any) -> Any:
    """The interface with rows in place of labels, which may have commas between them."""
    entries = np.atleast_1d(np.asarray(interface, object))
    if not (labels := [entry for entry in entries if isinstance(entry, str)]):
        return interface
    if unknowns is None:
        raise InputError(
            f"The model has no nodes, so give the interface as rows of K in place of "
            f"{labels[0]!r}. Labels belong to an export as lsmor.load returns it."
        )
    rows: list[Any] = []
    for entry in entries:
        if isinstance(entry, str):
            rows += [row for label in entry.split(",") for row in unknowns.rows_at(label)]
        else:
            rows.append(entry)
    return rows


def _as_rows(interface: Any, n: int) -> Array:
    rows = np.atleast_1d(np.asarray(interface))
    if rows.ndim != 1 or not rows.size or rows.dtype.kind not in "iu":
        raise InputError(
            "interface must list the rows of K to keep, as whole numbers from 0, such as "
            f"{option('interface', [0, 1, 2])}. For a mask, pass np.flatnonzero(mask)."
        )
    if (outside := rows[(rows < 0) | (rows >= n)]).size:
        raise InputError(f"The interface has row {outside[0]}, but the rows are 0 to {n - 1}.")
    values, counts = np.unique(rows, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"The interface has row {values[counts.argmax()]} more than once.")
    return rows
