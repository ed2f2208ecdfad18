"""Save vectors on the unknowns of a model: the bases of a reduction, and the shapes of modes."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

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
    return paths.check_ending(output, "--output", endings, [model, mesh or model])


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
