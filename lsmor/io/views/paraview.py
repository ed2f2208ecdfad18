"""VTU files, which meshio writes, and the PVD file that makes a series of them."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from lsmor.errors import InputError
from lsmor.extras import require
from lsmor.io.atomic import replacing, replacing_set, require_replaceable
from lsmor.io.views.mesh import Layout
from lsmor.io.views.reading import NUMBERS
from lsmor.linalg.matrices import Array

ENDINGS = (".vtu", ".pvd")
Frame = Mapping[str, Array]


def write_one(path: Path, layout: Layout, frame: Frame) -> list[Path]:
    _spare_mesh([path], layout)
    with replacing(path) as temporary:
        _write_grid(temporary, layout, frame)
    return [path]


def write_series(
    path: Path, layout: Layout, times: Sequence[float], frames: Iterable[Frame]
) -> list[Path]:
    """run.pvd lists run_0000.vtu and so on. Only one frame is in memory at a time."""
    if not path.name.isprintable():
        raise InputError(f"Cannot write {path!r}: XML cannot hold the characters of that name.")
    names = [f"{path.stem}_{k:04}.vtu" for k in range(len(times))]
    touched = [path.with_name(name) for name in dict.fromkeys([*_frames_of(path), *names])]
    old = [file for file in (*touched, path) if os.path.lexists(file)]
    _spare_mesh(old, layout)
    for file in old:
        require_replaceable(file)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    with replacing_set(path.parent, [file.name for file in old], [*names, path.name]) as staging:
        for time, name, frame in zip(times, names, frames, strict=True):
            _write_grid(staging / name, layout, frame)
            ElementTree.SubElement(collection, "DataSet", timestep=repr(float(time)), file=name)
        ElementTree.indent(root)
        ElementTree.ElementTree(root).write(staging / path.name, "utf-8", xml_declaration=True)
    return [path, *map(path.with_name, names)]


def _frames_of(path: Path) -> list[str]:
    """Those of an earlier save. If it was longer, its last ones would pass for part of this."""
    ours = re.compile(re.escape(path.stem) + r"_\d{4,}\.vtu")
    with suppress(OSError, ElementTree.ParseError):
        listed = (entry.get("file", "") for entry in ElementTree.parse(path).iter("DataSet"))
        return [name for name in listed if ours.fullmatch(name)]
    return []


def _spare_mesh(files: list[Path], layout: Layout) -> None:
    source = layout.mesh.path
    if not source or not source.exists():
        return
    for file in files:
        if file.exists() and file.samefile(source):
            raise InputError(f"Writing {file} would overwrite the mesh. Choose another name.")


def _write_grid(path: Path, layout: Layout, frame: Frame) -> None:
    meshio, mesh = require("meshio", "mesh"), layout.mesh
    # meshio cannot write the quadratic wedge, so its corners stand for it.
    cells = [
        ("wedge", own[:, :6]) if kind == "wedge15" else (kind, own) for kind, own in mesh.cells
    ]
    on_points = {} if mesh.numbers is None else {NUMBERS: mesh.numbers}
    on_cells = {}
    if layout.on_cells:
        cuts = np.cumsum([len(own) for _, own in cells])[:-1]
        on_cells = {name: np.split(values, cuts) for name, values in frame.items()}
    else:
        on_points |= frame
    grid = meshio.Mesh(mesh.points, cells, point_data=on_points, cell_data=on_cells)
    meshio.write(path, grid, file_format="vtu")
