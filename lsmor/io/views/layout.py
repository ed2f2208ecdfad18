"""Where the states of a model lie on a mesh."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.errors import InputError, warn
from lsmor.extras import require
from lsmor.io import dofs
from lsmor.io.archive import blamed
from lsmor.io.fem import calculix
from lsmor.io.views import decks, fit, labelled, reading
from lsmor.io.views.mesh import Layout, Mesh
from lsmor.linalg.matrices import Array, Matrix
from lsmor.phrases import option
from lsmor.systems.second_order import SecondOrderSystem


def layout(model: Any, mesh: Any) -> Layout:
    """``mesh`` is a file, a meshio.Mesh, or None for the deck that was beside the export."""
    require("meshio", "mesh")
    if model is None:
        raise InputError("This result has lost its full model, which says where its states lie.")
    unknowns: Any = getattr(model, "_unknowns", None)
    export = unknowns.export if unknowns else None
    is_structure = isinstance(model, SecondOrderSystem)
    size = model.degrees_of_freedom if is_structure else model.order
    if export and len(unknowns.rows) != export.kept:
        raise InputError(
            "This model is a superelement, which has lost the inside of its mesh. Show the results "
            "of the structure that it was made from."
        )
    if export:
        size = export.kept
        is_structure = dofs.TEMPERATURE not in dofs.directions_of(export.keys)
    if mesh is not None:
        found = reading.read(mesh, "FREQUENCY" if is_structure else "HEATTRANSFER")
    elif export and export.deck:
        found = decks.mesh_of(export.deck)
    else:
        raise InputError(
            f"Say which mesh to draw on with {option('mesh')}, such as a deck or a .vtu file."
        )
    couplings = fit.couplings(model, size)
    if not export and (beside := _unknowns_beside(found, model.order, size)):
        unknowns, export = beside, beside.export
        couplings = fit.couplings(model, export.kept)
    if export:
        return labelled.place(unknowns, found, couplings)
    if unknowns:  # the rows that the export fixed still have their place in the order
        return _in_order(found, unknowns.rows, unknowns.size, is_structure, couplings)
    return _in_order(found, np.arange(size), size, is_structure, couplings)


def _unknowns_beside(mesh: Mesh, order: int, size: int) -> Any:
    """A model that was saved, or built anew from an export's matrices, has lost its labels."""
    if not mesh.deck or not (file := mesh.deck.path.with_suffix(".dof")).is_file():
        return None
    with blamed(file):
        keys = calculix.read_dofs(file)
    is_thermal = dofs.TEMPERATURE in dofs.directions_of(keys)
    if len(keys) != (size if is_thermal else order / 2):
        return None
    export = dofs.Export(keys, len(keys), True, None)
    return dofs.Unknowns(np.arange(len(keys)), len(keys), keys, export)


def _in_order(
    mesh: Mesh, rows: Array, size: int, is_structure: bool, couplings: Matrix | None
) -> Layout:
    """One row for each point or cell, or for a structure two or three for each point in turn."""
    cells, points = mesh.incidence.shape
    widths = [w for w in ((1, 2, 3) if is_structure else (1,)) if size == w * points]
    options = [(width, False) for width in widths]
    if size == cells:
        options.append((1, True))
    if not options:
        raise InputError(
            f"{mesh.name} does not fit the model. It has {points:,} points and {cells:,} cells, "
            f"and the model {size:,} unknowns and no labels that give their nodes. If fixed nodes "
            "were removed, load the export with its .dof or .mapping file, which place the others."
        )
    fitting = [
        (width, on_cells)
        for width, on_cells in options
        if fit.joins_neighbours(couplings, rows // width, mesh, on_cells)
    ]
    if not fitting:
        raise fit.misnumbered(mesh)
    width, on_cells = fitting[0]
    if mesh.numbers is not None and (np.diff(mesh.numbers) < 0).any() and not on_cells:
        warn(f"The model has no labels, so its rows were taken in the order of {mesh.name}.")
    placed = sp.eye_array(size, format="csc")[:, rows].tocsr()
    parts = [placed[k::width] for k in range(width)]
    if width == 2:  # ParaView warps a mesh only by vectors of three
        parts.append(0 * parts[0])
    return Layout(mesh, {"displacement" if is_structure else "state": parts}, on_cells)
