"""From a model and a table to outputs, a plot and a field, in one command."""

import csv
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lsmor
from lsmor.linalg.matrices import dense
from tests.cli.test_model_classes import record, run
from tests.io import bricks, calculix, writers
from tests.io.calculix import COLD, COPPER, EXPORT, SOLID, STEEL, needs_ccx

meshio = pytest.importorskip("meshio")

PLATE = lsmor.gallery.heat_2d(6, 2, 2).replace(input_names=["left", "right"])
LOADS = "Zeit;right;left\nms;W;W\n0;0;1,5\n100;0;1,5\n100;2;0\n250;0,5;0\n"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lsmor.save(PLATE, "plate.mat")
    Path("loads.csv").write_text(LOADS)


def saved(name="out.csv"):
    heads, *rows = csv.reader(Path(name).read_text().splitlines())
    return heads, np.array(rows, float)


def series(name="run.pvd"):
    entries = [*ElementTree.parse(name).iter("DataSet")]
    times = np.array([float(entry.get("timestep")) for entry in entries])
    return times, [meshio.read(entry.get("file")).point_data for entry in entries]


def integrated(rate, size, times):
    span, options = times[[0, -1]], {"rtol": 1e-10, "atol": 1e-13}
    return solve_ivp(rate, span, np.zeros(size), t_eval=times, **options).y.T


def test_outputs_lie_within_their_errors():
    found = record("simulate plate.mat loads.csv --rtol 1e-2 --step 0.01 -o out.csv --plot out.svg")
    heads, table = saved()
    kind = found["error_kind"]
    assert heads == ["time", "y0", f"y0 error ({kind})", "y1", f"y1 error ({kind})"]
    assert len(table) == 27 and table[3, 0] == 0.03 and "right" in Path("out.svg").read_text()
    A, B = dense(PLATE.A), dense(PLATE.B)
    x = integrated(
        lambda t, x: A @ x + B @ ([1.5, 0] if t <= 0.1 else [0, 3 - 10 * t]), 36, table[:, 0]
    )
    errors = abs(x @ dense(PLATE.C).T - table[:, 1::2]).max(axis=0)
    assert (errors <= table[0, 2::2]).all() and (table[0, 2::2] < 10 * errors).all()
    assert "y1" in run("simulate plate.mat loads.csv -r 4").stdout


def test_columns_give_parameters():
    family = lsmor.ParametricSystem(
        A={1: PLATE.A, "film": -np.eye(36)},
        B={"k[0]": dense(PLATE.B)[:, :1]},
        C=PLATE.C,
        ranges={"film": (1, 50), "k[0]": (1, 2)},
    )
    lsmor.save(family, "family.mat")
    Path("fan.csv").write_text("time,film,power\n0,1,2\n0.2,50,2\n")
    line = "simulate family.mat fan.csv --rtol 1e-4 --step 0.001"
    record(f"{line} --at k=1.5 -o out.csv")
    table, A, b = saved()[1], dense(PLATE.A), dense(PLATE.B)[:, 0]
    x = integrated(lambda t, x: A @ x - (1 + 245 * t) * x + 3 * b, 36, table[:, 0])
    assert abs(x @ dense(PLATE.C).T - table[:, 1::2]).max() < 1e-3 * table[:, 1::2].max()
    assert "the parameter k[0]. Give it a column" in run(line).stderr
    assert "Both --at and fan.csv give film" in run(f"{line} --at k=1,film=2").stderr
    Path("fan.csv").write_text("time,film,power\n0,80,2\n0.2,80,2\n")
    assert "film" in record(f"{line} --at k=1.5")["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "exactly one of --order"),
        ("-r 4 -o loads.csv", "would overwrite the input"),
        ("-r 4 -o out.xlsx", "for --output in .csv"),
        ("-r 4 --mesh a.vtu", "need --field"),
        ("-r 4 --field run.pvd", "which mesh to draw on with --mesh"),
        ("-r 4 --step 1e-16", "more than fit in memory"),
        ("-r 4 --at k=1", "has none"),
    ],
)
def test_wrong_options(options, message):
    result = run(f"simulate plate.mat loads.csv {options}")
    assert result.exit_code and message in result.stderr
    assert sorted(map(str, Path().iterdir())) == ["loads.csv", "plate.mat"]


def test_a_run_saves_itself():
    from tests.io.test_views import grid

    ran = lsmor.reduce(PLATE, rtol=1e-3, field=True).simulate([0, 0.1, 0.25], [1.0, 2.0])
    ran.save("out.csv")
    np.testing.assert_equal(saved()[1][:, 1::2], ran.outputs)
    ran.save("run.pvd", mesh=grid(6, 6), steps=slice(1, None))
    times, frames = series()
    assert times.tolist() == [0.1, 0.25]
    np.testing.assert_equal(frames[0]["state"], ran.field(1))
    ran.save("end.vtu", mesh=grid(7, 7))
    np.testing.assert_equal(meshio.read("end.vtu").cell_data["state"][0], ran.field(2))
    for name, steps, message in (("a.vtu", [0, 1], "one step"), ("a.pvd", 3, "among the 3 times")):
        with pytest.raises(lsmor.InputError, match=message):
            ran.save(name, mesh=grid(6, 6), steps=steps)


def test_the_shapes_of_a_modal_reduction():
    cells = np.arange(24).reshape(4, 3, 2)[:-1, :-1, 0].reshape(-1, 1)
    points = np.argwhere(np.ones((4, 3, 2)))
    mesh = meshio.Mesh(points, [("hexahedron", np.add(cells, [0, 6, 8, 2, 1, 7, 9, 3]))])
    block = lsmor.gallery.elastic_block((4, 2, 1))
    lsmor.save(lsmor.reduce(block, 6, method="modal"), "modal.vtu", mesh=mesh)
    found, exact = meshio.read("modal.vtu").point_data, lsmor.modes(block, 3)
    assert [*found] == [
        f"mode {k}, {w / 2 / np.pi:.6g} Hz" for k, w in enumerate(exact.frequencies, 1)
    ]
    shapes = np.column_stack([shape.ravel() for shape in found.values()])
    np.testing.assert_allclose(abs(shapes.T @ block.M @ exact.shapes), np.eye(3), atol=1e-7)
    with pytest.raises(lsmor.InputError, match='method="modal"'):
        lsmor.save(block, "block.vtu", mesh=mesh)


def test_a_damping_ratio_cannot_reach_an_accelerometer():
    writers.abaqus(Path(), *writers.banded(12, 2))
    line = "reduce job_STIF2.mtx --inputs 13:z --outputs acc:13:z -m modal -r 4"
    assert "acc: outputs hold the old one" in run(f"{line} --damping-ratio 0.02").stderr


def differences(deck, steps, quantity):
    """From CalculiX's own transient at every node and time, relative to its largest value."""
    times, frames = series()
    found = []
    for procedure in steps:
        calculix.run(Path(), "judge", deck + procedure)
        own, tables = bricks.all_printed(Path("judge.dat"))
        np.testing.assert_allclose(own, times[1:], rtol=1e-6)
        found.append([[table[node] for node in frames[0]["node"]] for table in tables])
    ours = np.reshape([frame[quantity] for frame in frames[1:]], np.shape(found[0]))
    return np.array(found) / abs(ours).max(), ours / abs(ours).max()


def heat_sink():
    """A copper plate with three fins, a chip under one end, a film and a cooled edge."""
    text, points = bricks.box((7, 2, 3), (0.07, 0.02, 0.03), "C3D8", lambda i, j, k: not k or i % 2)
    chip = [node for node, (x, y, z) in points.items() if z == 0 and x < 0.015]
    text += bricks.node_set("CHIP", points, lambda x, y, z: z == 0 and x < 0.015)
    text += bricks.node_set("EDGE", points, lambda x, y, z: x > 0.069)
    return text + COPPER + SOLID + COLD + "*BOUNDARY\nEDGE,11,11,0.\n", len(chip)


@needs_ccx
def test_a_heat_sink_warms_as_in_calculix():
    (deck, count), film = heat_sink(), "*FILM\nPART,F3,0.,400.\n"
    export = f"*STEP\n*HEAT TRANSFER,SOLVER=MATRIXSTORAGE\n1.e9,1.e9\n{film}*END STEP\n"
    calculix.run(Path(), "job", deck + export)
    Path("power.csv").write_text("time,CHIP\n0,0\n4,30\n12,30\n16,0\n24,0\n")
    line = "simulate job.con power.csv --inputs CHIP:temp --rtol 1e-4 --step 2 --field run.pvd"
    assert not record(line)["warnings"]
    deck += "*AMPLITUDE,NAME=P\n0.,0.,4.,30.,12.,30.,16.,0.\n24.,0.\n"
    steps = [
        f"*STEP,INC=1000\n*HEAT TRANSFER,DIRECT\n{2 / parts:.12g},24.\n{film}*CFLUX,AMPLITUDE=P\n"
        f"CHIP,11,{1 / count:.12g}\n*NODE PRINT,NSET=ALL,FREQUENCY={parts}\nNT\n*END STEP\n"
        for parts in (5, 10)
    ]
    (coarse, fine), ours = differences(deck, steps, "temperature")
    # CalculiX takes backward Euler steps, whose error halves with their length.
    assert abs(2 * fine - coarse - ours).max() < 2e-4


def bracket():
    """An angle of quadratic bricks, clamped at one end and pushed sideways at the other."""
    text, points = bricks.box((2, 1, 2), (40, 4, 18), "C3D20", lambda i, j, k: not k or i)
    text += bricks.node_set("ROOT", points, lambda x, y, z: x == 0)
    text += bricks.node_set("TIP", points, lambda x, y, z: z == 18)
    return text + STEEL + SOLID + "*BOUNDARY\nROOT,1,3\n"


@needs_ccx
def test_a_bracket_swings_as_in_calculix():
    calculix.run(Path(), "job", (deck := bracket()) + EXPORT)
    Path("push.csv").write_text("time [ms],TIP:y\n0,0\n0.2,80\n0.4,0\n0.6,0\n")
    line = "simulate job.sti push.csv --inputs TIP:y --rayleigh 300,1e-6 --rtol 1e-4 --step 1e-4"
    assert not record(f"{line} --field run.pvd")["warnings"]
    deck = deck.replace("*DENSITY", "*DAMPING,ALPHA=300.,BETA=1.e-6\n*DENSITY")
    deck += "*AMPLITUDE,NAME=F\n0.,0.,2.e-4,10.,4.e-4,0.,6.e-4,0.\n"
    steps = [
        f"*STEP,INC=1000\n*DYNAMIC,DIRECT,ALPHA=0.\n{1e-4 / parts:.6e},6.e-4\n*CLOAD,AMPLITUDE=F\n"
        f"TIP,2,1.\n*NODE PRINT,NSET=ALL,FREQUENCY={parts}\nU\n*END STEP\n"
        for parts in (8, 16)
    ]
    (coarse, fine), ours = differences(deck, steps, "displacement")
    # The error of the trapezoidal rule falls with the square of the step.
    assert abs((4 * fine - coarse) / 3 - ours).max() < 5e-4

    record("modes job.sti -n 2 -o modes.vtu")
    step = "*STEP\n*FREQUENCY\n1\n*NODE PRINT,NSET=ALL\nU\n*END STEP\n"
    calculix.run(Path(), "judge", bracket() + step)
    nodes, first, _ = meshio.read("modes.vtu").point_data.values()
    own = np.array([*map(bricks.all_printed(Path("judge.dat"))[1][0].get, nodes)])
    np.testing.assert_allclose(
        first * np.sign((first * own).sum()), own, atol=1e-5 * abs(own).max()
    )
