"""Read the mesh that the user names: a deck, or whatever meshio reads."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from lsmor.errors import InputError
from lsmor.extras import require
from lsmor.io.fem.deck import Deck
from lsmor.io.paths import as_path
from lsmor.io.text import read_text
from lsmor.io.views import decks
from lsmor.io.views.mesh import Mesh

# The point data under which our own files keep the node numbers.
NUMBERS = "node"
# The cards of Nastran for local axes and for ties, all of which meshio skips.
_AXES = re.compile(r"^(CORD[123][RCSG])", re.I | re.M)
_TIES = re.compile(r"^(RBE[123]|RBAR|RROD|RSPLINE|MPC)\b", re.I | re.M)


def read(mesh: Any, procedure: str) -> Mesh:
    """``mesh`` is a file or a meshio.Mesh. ``procedure`` is that of a `Deck`."""
    meshio = require("meshio", "mesh")
    if isinstance(mesh, meshio.Mesh):
        return _converted(mesh, None)
    if not (path := as_path(mesh)).is_file():
        raise InputError(f"There is no mesh file {path}.")
    try:
        if path.name.lower().removesuffix(".gz").endswith(".inp"):
            return decks.mesh_of(Deck(path, procedure))
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from error
    # On a file that it cannot parse, meshio prints, and then raises anything or ends the program.
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        try:
            found = meshio.read(path)
        except (Exception, SystemExit) as error:
            detail = "" if isinstance(error, SystemExit) else f" meshio says: {error!s:.200}"
            raise InputError(
                f"{path} is damaged, or is no mesh in a format such as .inp, .vtu, .msh or .bdf."
                + detail
            ) from error
    return _converted(found, path)


def _converted(mesh: Any, path: Path | None) -> Mesh:
    name, points = str(path or "The mesh"), np.asarray(mesh.points, float)
    if shapeless := [block.type for block in mesh.cells if block.type.startswith("polyhedron")]:
        raise InputError(f"{name} has cells of the type {shapeless[0]}, which lsmor cannot draw.")
    numbers = getattr(mesh, "points_id", None)
    is_nastran = numbers is not None and path is not None
    numbers = mesh.point_data.get(NUMBERS, numbers)
    blocks = [block for block in mesh.cells if len(block.data)]
    # Gmsh lists the edges and faces of a body too. They are no cells of the model.
    least = max((block.dim for block in blocks), default=0) if numbers is None else 0
    cells = [
        (block.type, np.asarray(block.data, np.int64)) for block in blocks if block.dim >= least
    ]
    if points.ndim != 2 or not cells:
        raise InputError(f"{name} has no cells, so there is nothing to draw on.")
    if any(indices.min() < 0 or indices.max() >= len(points) for _, indices in cells):
        raise InputError(f"{name} has a cell on a point that it does not list.")
    if numbers is not None:
        numbers = np.asarray(numbers, np.int64).ravel()
        if len(np.unique(numbers)) != len(points):
            raise InputError(f"{name} does not give each point a node number of its own.")
    text = read_text(path) if is_nastran and path else ""
    axes, ties = (tuple(dict.fromkeys(cards.findall(text))) for cards in (_AXES, _TIES))
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    return Mesh(name, points, cells, numbers, path, None, axes, ties)
