"""Between the unknowns of a model and the mesh that it was exported from."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lsmor.analysis.vibration.modes import Modes
from lsmor.cli import paths
from lsmor.errors import InputError
from lsmor.io.atomic import replacing
from lsmor.io.contents import Contents
from lsmor.io.views import paraview, results
from lsmor.io.views.layout import layout
from lsmor.linalg.matrices import Array
from lsmor.reduction.result import Reduction
from lsmor.systems.second_order import SecondOrderSystem

# The label of an unknown where the export has no nodes.
_ROW = re.compile(r"row\d+", re.I | re.A)


def interface_rows(contents: Contents, interface: list[str | int]) -> list[int]:
    """Rows of the model's K, for what the user calls them: as for ports, or a whole node."""
    unknowns = contents.unknowns
    if unknowns is None:
        if named := [entry for entry in interface if isinstance(entry, str)]:
            raise InputError(f"The model has no nodes, so give rows in place of {named[0]!r}.")
        return [int(entry) for entry in interface]
    # A row is that of the export, whose fixed rows the model lacks.
    places = {row: k for k, row in enumerate(unknowns.rows.tolist())}
    rows: list[int] = []
    for entry in interface:
        if isinstance(entry, str) and (unknowns.keys is not None or not _ROW.fullmatch(entry)):
            rows += unknowns.rows_at(entry).tolist()
        elif (row := int(str(entry).lower().removeprefix("row"))) in places:
            rows.append(places[row])
        else:
            raise InputError(
                f"The interface {entry!r} is no free unknown of the model. Give a node and a "
                "direction such as 128:z, a whole node such as 128:all, or a row."
            )
    return rows


def with_ports(contents: Contents, interface: list[str | int]) -> Contents:
    """The structure with a force and a displacement at each unknown of the interface."""
    model, rows = contents.model, list(dict.fromkeys(interface_rows(contents, interface)))
    if max(rows) >= (n := model.degrees_of_freedom):
        raise InputError(f"The interface has row {max(rows)}, but the rows are 0 to {n - 1}.")
    B = sp.eye_array(n, format="csc")[:, rows]
    labels = contents.unknowns.labels() if contents.unknowns else None
    names = [labels[row] for row in rows] if labels else []
    # The rows into which CalculiX expands a shell's node share one label.
    distinct = names if len(set(names)) == len(rows) else None
    ports = {"input_names": distinct, "output_names": distinct}
    driven = SecondOrderSystem(model.M, model.damping, model.K, B, B.T, **ports)
    vars(driven)["_unknowns"] = model._unknowns
    return replace(contents, model=driven)


def bases(contents: Contents, result: Reduction) -> dict[str, Array]:
    """V and W. For a structure that stays one, they are those of the displacements."""
    if result.V is None or result.W is None:
        raise InputError(
            f"This result of --method {result.method} is no projection, so it has no bases. Use "
            "--method bt or krylov, or leave out --bases."
        )
    V, W, model = result.V, result.W, contents.model
    if isinstance(result.rom, SecondOrderSystem):
        n, r = model.degrees_of_freedom, result.rom.degrees_of_freedom
        V, W = V[:n, :r], W[n:, r:]
    return {"V": V, "W": W}


def write(path: Path, contents: Contents, arrays: dict[str, Any]) -> None:
    """The arrays, and for an export the row and the label of each of the model's unknowns."""
    if unknowns := contents.unknowns:
        arrays = arrays | {"rows": unknowns.rows, "labels": np.array(unknowns.labels())}
    with path.open("wb") as file:
        np.savez(file, **arrays)


def check_shapes(output: str | None, model: str, mesh: str | None) -> Path | None:
    endings = paraview.ENDINGS if mesh else (".npz", *paraview.ENDINGS)
    if mesh and output is None:
        raise InputError("--mesh needs a file to draw the shapes in, such as --output modes.vtu.")
    others = [model, mesh or model]
    return None if output is None else paths.check_ending(output, "--output", endings, others)


def shapes_writer(
    file: Path | None, contents: Contents, mesh: str | None
) -> Callable[[Modes], Any]:
    """A mesh that does not fit is refused now, before the modes are sought."""
    if file is None:
        return lambda _: None
    if file.suffix.lower() in paraview.ENDINGS:
        place = layout(contents.model, mesh)
        return lambda found: results.write_shapes(found, file, place)

    def as_arrays(found: Modes) -> None:
        with replacing(file) as draft:
            write(draft, contents, {"frequencies": found.frequencies, "shapes": found.shapes})

    return as_arrays
