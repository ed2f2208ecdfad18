"""Results reach the right nodes of a mesh, or the cause is named."""

import gzip
import pickle
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor import InputError, LsmorWarning
from lsmor.io.views.layout import layout
from lsmor.io.views.reading import read
from lsmor.linalg.matrices import dense
from tests.io import bricks, calculix
from tests.io.calculix import SOLID, STEEL, column, needs_ccx
from tests.io.test_calculix import COLUMN, CONDUCTORS, PLATE, PORTS, SKEW, exported, heat_step
from tests.io.test_structural_ports import bar, tower  # noqa: F401

meshio = pytest.importorskip("meshio")
pytestmark = pytest.mark.filterwarnings("ignore:.*mean was taken")

BAR = "*NODE\n" + "".join(f"{10 * k},0,0,{k}\n" for k in (6, 1, 2, 3, 4, 5))
BAR += "*ELEMENT,TYPE=T3D2\n" + "".join(f"{k},{10 * k},{10 * k + 10}\n" for k in range(1, 6))


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def static(model, mesh=None):
    """The field of the first input, by node."""
    K, B = (model.K, model.Bf) if hasattr(model, "K") else (-model.A, model.B)
    place = layout(model, mesh)
    (values,) = place.values(np.linalg.solve(dense(K), dense(B)[:, 0])).values()
    return dict(zip(place.mesh.numbers.tolist(), values.reshape(len(values), -1), strict=True))


def assert_as_printed(found, folder, deck, step, field, share):
    calculix.run(
        folder, "judge", f"{deck}{step}*NODE PRINT,NSET=ALL,GLOBAL=YES\n{field}\n*END STEP\n"
    )
    printed = bricks.all_printed(folder / "judge.dat")[1][-1]
    expected = np.array([*printed.values()])
    assert abs([found[node] for node in printed] - expected).max() <= share * abs(expected).max()


DECKS = PORTS | {"inner unknowns": (tower("C3D8I", 3), 14, "1"), "quadratic shell": (PLATE, 6, "3")}


@needs_ccx
@pytest.mark.parametrize("name", DECKS)
def test_every_node_deflects_as_in_calculix(tmp_path, name):
    deck, node, directions = DECKS[name]
    model = lsmor.load(exported(tmp_path, deck), inputs=[f"{node}:{directions[0]}"])
    step = f"*STEP\n*STATIC\n*CLOAD\n{node},{directions[0]},1.\n"
    # The rows of a ring are 1° off the radius.
    assert_as_printed(static(model), tmp_path, deck, step, "U", 4e-4 if "ring" in name else 2e-6)


@needs_ccx
@pytest.mark.parametrize("name", CONDUCTORS)
def test_every_node_warms_as_in_calculix(tmp_path, name):
    deck, loads, node = CONDUCTORS[name]
    path = exported(tmp_path, deck, heat_step(loads, "1.e9,1.e9\n"), "con")
    step = f"*STEP\n*HEAT TRANSFER,STEADY STATE\n{loads}*CFLUX\n{node},11,1.\n"
    found = static(lsmor.load(path, inputs=[f"{node}:t"]), "job.inp")
    assert_as_printed(found, tmp_path, deck, step, "NT", 2e-6)


@needs_ccx
def test_other_ways_to_the_same_field(tmp_path):
    """Includes, a second *NODE block, a converted mesh, and a model that has lost its labels."""
    text, points = bricks.box((3, 2, 1), (9, 4, 2), "C3D20")
    lines, tip = text.split("\n"), max(points, key=lambda node: points[node].sum())
    Path("nodes.txt").write_text("\n".join(lines[1:30]) + "\n")
    Path("rest.msh").write_text("\n".join([lines[0], *lines[30:]]))
    deck = f"{lines[0]}\n*INCLUDE,INPUT=nodes.txt\n*INCLUDE,INPUT=rest.msh\n{STEEL}{SOLID}"
    deck += bricks.node_set("ROOT", points, lambda x, y, z: x == 0) + "*BOUNDARY\nROOT,1,3\n"
    model = lsmor.load(exported(tmp_path, deck), inputs=[f"{tip}:z"])
    step = f"*STEP\n*STATIC\n*CLOAD\n{tip},3,1.\n"
    assert_as_printed(expected := static(model), tmp_path, deck, step, "U", 2e-6)

    Path("flat.inp").write_text(text)
    Path("flat.inp.gz").write_bytes(gzip.compress(text.encode()))
    converted = meshio.read("flat.inp")
    lsmor.save(model, "saved.npz")
    lsmor.save(lsmor.modes(model, 1), "ours.vtu")
    ways = [(model, mesh) for mesh in ("flat.inp.gz", converted, "ours.vtu")]
    ways += [(pickle.loads(pickle.dumps(model)), None), (lsmor.load("saved.npz"), "job.inp")]
    for other, mesh in ways:
        np.testing.assert_equal(static(other, mesh), expected)
    assert layout(model[0, :], None).values(np.ones(model.order))["displacement"].max() == 1

    converted.points[5] += 0.1
    with pytest.raises(InputError, match=r"not the mesh of job.inp.*lies elsewhere"):
        layout(model, converted)
    with pytest.raises(InputError, match="superelement"):
        layout(lsmor.reduce(model, 6, method="craig_bampton", interface=f"{tip}:all").rom, None)


@needs_ccx
def test_rows_in_local_axes_are_drawn_in_global_ones(tmp_path):
    deck, shapes = column() + STEEL + SOLID + "*NSET,NSET=HEAD\n13,14,15,16\n" + SKEW, []
    for step in (calculix.EXPORT, calculix.EXPORT.replace("STORAGE", "STORAGE,GLOBAL=NO")):
        model = lsmor.load(exported(tmp_path, deck, step), inputs=["2:x"])
        moved = np.linalg.solve(dense(model.K + 1e10 * model.M), dense(model.Bf)[:, 0])
        shapes.append(layout(model, None).values(moved)["displacement"])
    np.testing.assert_allclose(*shapes, atol=1e-8 * abs(shapes[0]).max())


@needs_ccx
def test_nodes_that_cannot_be_placed_are_named(tmp_path):
    model = lsmor.load(exported(tmp_path, COLUMN + "*RIGID BODY,NSET=HEAD\n"), inputs=["9:x"])
    with pytest.warns(LsmorWarning, match=r"NaN at the node 13 and 3 more.*\*RIGID BODY"):
        found = static(model)
    assert [node for node, values in found.items() if np.isnan(values).any()] == [13, 14, 15, 16]

    path = exported(tmp_path, COLUMN)
    Path("job.inp").rename("kept.inp")
    Path("longer.inp").write_text(tower(layers=4))
    with pytest.warns(LsmorWarning, match="no job.inp"):
        model = lsmor.load(path, inputs=["14:x"])
    assert static(model, "kept.inp")[14][0] == pytest.approx(model.transfer(0).real.item())
    with pytest.raises(InputError, match="no row for the node 17 and 3 more"):
        layout(model, "longer.inp")
    with pytest.raises(InputError, match="which mesh"):
        layout(model, None)


def test_modes_of_an_abaqus_export(bar):  # noqa: F811
    Path("bar.inp").write_text(f"*PART,NAME=A\n{BAR}*END PART\n*INSTANCE,NAME=B,PART=A\n")
    found = lsmor.modes(model := lsmor.load(bar, inputs=["60:z"]), band=(20, 50))
    lsmor.save(found, "modes.vtu", mesh="bar.inp")
    grid = meshio.read("modes.vtu")
    assert grid.point_data.pop("node").tolist() == [60, 10, 20, 30, 40, 50]
    assert [*grid.point_data] == [f"mode 2, {found.frequencies[0] / 2 / np.pi:.6g} Hz"]
    (shape,) = grid.point_data.values()
    exact = np.sin(1.5 * np.pi * (grid.points[:, 2] - 1) / 5)
    np.testing.assert_allclose(
        shape / shape[0, 2], np.outer(exact / exact[0], [0, 0, 1]), atol=1e-9
    )

    name = 'a&b <"é">.pvd'
    lsmor.save(lsmor.modes(model, 3), name, mesh="bar.inp")
    lsmor.save(lsmor.modes(model, 2), name, mesh="bar.inp")
    entries = [*ElementTree.parse(name).iter("DataSet")]
    assert sorted(map(str, Path().glob("a&b*.vtu"))) == [entry.get("file") for entry in entries]
    second = meshio.read(entries[1].get("file")).point_data["displacement"]
    np.testing.assert_allclose(abs(second), abs(shape), atol=1e-9)


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        (BAR.replace("60", "61"), "lacks the node 60"),
        (
            BAR.replace(",20,30", ",20,50")
            .replace(",40,50", ",40,20")
            .replace("3,30,40", "3,30,60"),
            "no neighbours",
        ),
        (BAR + "*TRANSFORM,NSET=A\n1,0,0,0,1,0\n", r"local axes \(\*TRANSFORM"),
        (BAR + "*INCLUDE,INPUT=more.inp\n", "includes more.inp"),
        (BAR + "*NGEN\n10,60\n", r"has \*NGEN"),
        (BAR + "*INSTANCE,NAME=A\n1,2,3\n", "is moved"),
        (BAR + "*INSTANCE,NAME=A\n*INSTANCE,NAME=B\n", "several parts"),
        (BAR.replace("T3D2", "U7"), "TYPE=U7"),
        (BAR.replace("T3D2", "C3D4"), "not a number and 4 nodes"),
        (BAR.replace("5,50,60", "5,50,70"), "node 70, but no such node"),
        ("Not a deck\n", r"no \*NODE"),
    ],
    ids=range(11),
)
def test_decks_that_do_not_fit(bar, deck, message):  # noqa: F811
    Path("bar.inp").write_text(deck)
    with pytest.raises(InputError, match=message):
        layout(lsmor.load(bar, inputs=["60:z"]), "bar.inp")


def test_other_meshes_of_an_export(bar, capsys):  # noqa: F811
    model = lsmor.load(bar, inputs=["60:z"])
    grids = "".join(f"GRID,{10 * k},,0.,0.,{k}.\n" for k in range(1, 8))
    rods = "".join(f"CROD,{k},1,{10 * k},{10 * k + 10}\n" for k in range(1, 7))
    Path("bar.bdf").write_text(f"BEGIN BULK\n{grids}{rods}ENDDATA\n")
    with pytest.warns(LsmorWarning, match="no row for the node 70 .* drawn as fixed"):
        assert static(model, "bar.bdf")[60][2] == pytest.approx(5 / 900)
    Path("bar.bdf").write_text(f"BEGIN BULK\n{grids}{rods}RBE2,9,60,3,70\nENDDATA\n")
    with pytest.warns(LsmorWarning, match="NaN at the node 70 .* RBE2"):
        layout(model, "bar.bdf")
    with pytest.raises(InputError, match="counted from 1"):
        layout(model, meshio.Mesh(np.eye(6, 3), [("line", [[k, k + 1] for k in range(5)])]))
    for name in ("broken.vtu", "broken.msh", "broken.xyz"):
        Path(name).write_text("<not a mesh")
        with pytest.raises(InputError, match="damaged, or is no mesh"):
            layout(model, name)
    assert capsys.readouterr() == ("", "")


def test_the_middle_node_of_a_beam_comes_last():
    Path("b.inp").write_text("*NODE\n4,0\n5,1\n6,2\n*ELEMENT,TYPE=B32R\n1,4,5,6\n")
    assert read("b.inp", "").cells[0][1].tolist() == [[0, 2, 1]]


def grid(nx, ny):
    points = np.array([(x, y) for x in range(nx) for y in range(ny)], float)
    corners = np.arange(nx * ny).reshape(nx, ny)[:-1, :-1].reshape(-1, 1)
    return meshio.Mesh(points, [("line", [[0, 1]]), ("quad", np.add(corners, [0, ny, ny + 1, 1]))])


def test_a_model_without_labels_is_taken_in_order():
    plate, x = lsmor.gallery.heat_2d(6), np.arange(36.0)
    for mesh, on_cells in ((grid(6, 6), False), (grid(7, 7), True)):
        place = layout(plate, mesh)
        assert place.on_cells == on_cells and place.values(x)["state"].tolist() == x.tolist()
    K = sp.kron(-plate.A, np.ones((2, 2)))
    sheet = lsmor.SecondOrderSystem(sp.eye_array(72), None, K, np.ones(72), np.ones(72))
    assert layout(sheet, grid(6, 6)).values(np.arange(72.0))["displacement"][1].tolist() == [
        2,
        3,
        0,
    ]
    with pytest.raises(InputError, match="no neighbours"):
        layout(plate, grid(4, 9))
    with pytest.raises(InputError, match="30 points and 20 cells, and the model 36 unknowns"):
        layout(plate, grid(5, 6))


def test_a_failed_save_leaves_the_old_files(bar, monkeypatch):  # noqa: F811
    Path("bar.inp").write_text(BAR)
    found = lsmor.modes(lsmor.load(bar, inputs=["60:z"]), 3)
    lsmor.save(found, "modes.pvd", mesh="bar.inp")
    before, write, calls = {f: f.read_bytes() for f in Path().iterdir()}, meshio.write, []

    def fill_disk(*arguments, **options):
        write(*arguments, **options)
        calls.append(None)
        if len(calls) == 2:
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="would overwrite the mesh"):
        lsmor.save(found, "modes.pvd", mesh="modes_0001.vtu")
    monkeypatch.setattr(meshio, "write", fill_disk)
    with pytest.raises(InputError, match="No space left"):
        lsmor.save(found, "modes.pvd", mesh="bar.inp")
    assert {f: f.read_bytes() for f in Path().iterdir()} == before
    monkeypatch.setitem(sys.modules, "meshio", None)
    with pytest.raises(ImportError, match=r"lsmor\[mesh\]"):
        lsmor.save(found, "modes.pvd", mesh="bar.inp")
