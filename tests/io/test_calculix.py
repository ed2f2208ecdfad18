"""An export of CalculiX, read with its deck, answers as CalculiX itself does."""

import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor import InputError, LsmorWarning
from lsmor.linalg.matrices import dense
from tests.io import calculix
from tests.io.calculix import COLD, COPPER, EXPORT, SOLID, STEEL, column, strip

pytestmark = [calculix.needs_ccx, pytest.mark.filterwarnings("ignore:.*mean was taken")]

FOOT = "*NSET,NSET=FOOT,GENERATE\n1,4\n*NSET,NSET=HEAD\n13,14,15,16\n*BOUNDARY\nFOOT,1,3\n"
COLUMN = column() + STEEL + SOLID + FOOT
ROOT = "*NSET,NSET=TIP\n7,8\n*BOUNDARY\n1,1,6\n2,1,6\n"
SHELL = strip("S4") + STEEL + SOLID.replace("SOLID", "SHELL") + "0.5\n" + ROOT
BEAM = calculix.mesh([(6 * k, 0, 0) for k in range(4)], "B31", [(1, 2), (2, 3), (3, 4)]) + STEEL
BEAM += "*BEAM SECTION,ELSET=PART,MATERIAL=STEEL,SECTION=RECT\n1.,2.\n0,0,1\n*BOUNDARY\n1,1,6\n"
CORNERS = [(0, 0), (10, 0), (10, 6), (0, 6), (5, 0), (10, 3), (5, 6), (0, 3)]
PLATE = calculix.mesh(CORNERS, "S8", [range(1, 9)]) + STEEL + SOLID.replace("SOLID", "SHELL")
PLATE += "0.5\n*BOUNDARY\n1,1,6\n4,1,6\n8,1,6\n"
PLANE = STEEL + SOLID + "2.\n*BOUNDARY\n1,1,2\n2,1,2\n"
SKEW = "*TRANSFORM,NSET=HEAD\n1.,2.,0.5,-1.,1.,3.\n"
ROUND = "*TRANSFORM,NSET=HEAD,TYPE=C\n0.,0.,15.,1.,2.,18.\n"
CHAIN = "*EQUATION\n2\n13,1,2.,14,2,-1.\n3\n14,2,1.,1,1,3.,\n16,3,-0.5\n"
RIGID = "*NODE\n50,1.,1.,20.\n51,0.,0.,0.\n*RIGID BODY,NSET=HEAD,REF NODE=50,ROT NODE=51\n"
SHELL_AXES = "*TRANSFORM,NSET=TIP\n1.,0.,1.,0.,1.,0.\n"
# A deck, a node and its directions that are free.
PORTS = {
    "skew axes": (COLUMN + SKEW, 14, "123"),
    "cylindrical axes": (COLUMN + ROUND, 15, "123"),
    "on the axis": (COLUMN + ROUND, 13, "12"),
    "a skew roller": (COLUMN + SKEW + "*BOUNDARY\n14,2\n", 14, "13"),
    "a chain of equations": (COLUMN + CHAIN, 13, "12"),
    "equations in local axes": (COLUMN + ROUND + CHAIN + "*BOUNDARY\n15,3\n", 14, "123"),
    "a rigid body": (COLUMN + RIGID, 15, "123"),
    "a ring": (strip("CAX4") + PLANE, 7, "12"),
    "plane stress": (strip("CPS4") + PLANE, 7, "12"),
    "a tied ring": (strip("CAX4") + PLANE + "*EQUATION\n2\n7,2,1.,8,2,-2.\n", 7, "12"),
    "a propped shell": (SHELL + "*BOUNDARY\n7,3\n", 7, "12"),
    "a guided shell": (SHELL + "*BOUNDARY\n7,5\n", 7, "13"),
    "a tied shell": (SHELL + "*EQUATION\n2\n7,1,1.,8,3,-0.01\n", 7, "13"),
    "the master of a shell": (SHELL + "*EQUATION\n2\n7,3,0.01,8,1,-1.\n", 8, "13"),
    "a shell on a skew roller": (SHELL + SHELL_AXES + "*BOUNDARY\n7,1\n", 7, "23"),
    "a quadratic beam": (
        BEAM.replace("B31", "B32").replace("1,1,2\n2,2,3\n3,3,4", "1,1,2,3"),
        3,
        "12",
    ),
    "a propped beam": (BEAM + "4,2\n", 4, "13"),
}


def exported(folder, deck, step=EXPORT, ending="sti"):
    calculix.run(folder, "job", deck + step)
    return folder / f"job.{ending}"


def gain(path, port):
    return lsmor.load(path, inputs=[port]).transfer(0.0).real.item()


@pytest.mark.parametrize("name", PORTS)
def test_a_port_deflects_as_in_a_static_run(tmp_path, name):
    deck, node, directions = PORTS[name]
    path = exported(tmp_path, deck)
    for direction in directions:
        expected = calculix.compliance(tmp_path, deck, node, int(direction))
        # The radial row of a ring is along x on a face of the wedge, which is 1° off the radius.
        digits = 2e-4 if "ring" in name and direction == "1" else 2e-6
        assert gain(path, f"{node}:{direction}") == pytest.approx(expected, rel=digits, abs=0)


def test_the_corner_of_a_quadratic_shell(tmp_path):
    """A load spreads over three rows there, of which CalculiX prints the mean by Simpson's rule."""
    path = exported(tmp_path, PLATE)
    for k in (1, 3):
        rows = lsmor.load(path, inputs=[0])._unknowns.rows_at(f"3:{k}")
        motions = lsmor.load(path, inputs=[f"3:{k}"], outputs=rows).transfer(0.0).real.ravel()
        expected = calculix.compliance(tmp_path, PLATE, 3, k)
        assert motions @ [1, 4, 1] / 6 == pytest.approx(expected, rel=2e-6, abs=0)


def test_a_letter_is_a_global_direction(tmp_path):
    expected = calculix.compliance(tmp_path, COLUMN, 14, 1)
    with pytest.warns(LsmorWarning, match="own axes.*'14:1'"):
        assert gain(exported(tmp_path, COLUMN + SKEW), "14:x") == pytest.approx(expected, rel=2e-6)


def test_rows_in_local_axes(tmp_path):
    free = column() + STEEL + SOLID + "*NSET,NSET=HEAD\n13,14,15,16\n" + SKEW
    responses = []
    for step in (EXPORT, EXPORT.replace("STORAGE", "STORAGE,GLOBAL=NO")):
        model = lsmor.load(exported(tmp_path, free, step), inputs=["14:1", "15:3", "2:x"])
        responses.append(model.transfer(1e5j))
    np.testing.assert_allclose(*responses, rtol=1e-8)


@pytest.mark.parametrize(
    ("deck", "port", "message"),
    [
        (SHELL + "*BOUNDARY\n7,3\n", "7:z", "fixed by the deck"),
        (SHELL.replace("1,1,6", "1,1,3"), "1:x", "fixed by the deck"),
        (SHELL, "2:z", "fixed by the deck"),
        (SHELL + SHELL_AXES + "*BOUNDARY\n7,1\n", "7:1", "fixed by the deck"),
        (BEAM + "4,2\n", "4:y", "fixed by the deck"),
        (COLUMN + SKEW + "*BOUNDARY\n14,2\n", "14:2", "fixed by the deck"),
        (COLUMN + "*RIGID BODY,NSET=HEAD\n", "15:x", r"\*RIGID BODY .* by an equation"),
        (strip("CPS4") + PLANE, "7:z", "plane element"),
    ],
    ids=range(8),
)
def test_what_is_held_is_no_port(tmp_path, deck, port, message):
    with pytest.raises(InputError, match=message):
        gain(exported(tmp_path, deck), port)


def test_a_support_that_a_later_step_removes(tmp_path):
    first = "*STEP\n*STATIC\n*BOUNDARY\n7,3\n*CLOAD\n8,1,1.\n*END STEP\n"
    supports = "1,1,3\n2,1,3\n3,3\n4,3\n"
    deck = SHELL.replace("1,1,6\n2,1,6\n", supports)
    second = EXPORT.replace("*END", f"*BOUNDARY,OP=NEW\n{supports}*END")
    path = exported(tmp_path, deck, first + second)
    for node, direction in ((7, 3), (8, 1)):
        expected = calculix.compliance(tmp_path, deck, node, direction)
        assert gain(path, f"{node}:{direction}") == pytest.approx(expected, rel=2e-6)


def test_a_held_shell_without_its_deck(tmp_path):
    path = exported(tmp_path, SHELL + "*BOUNDARY\n7,3\n")
    (tmp_path / "job.inp").unlink()
    with pytest.raises(InputError, match="fewer rows for '7:z'"):
        gain(path, "7:z")


DASHPOTS = "*NODE\n60,9.,5.,17.\n*ELEMENT,TYPE=DASHPOTA,ELSET=POTS\n7,15,60\n8,13,6\n"
DASHPOTS += "*BOUNDARY\n60,1,3\n*DASHPOT,ELSET=POTS\n\n0.02\n"


def test_dashpots_damp_as_in_a_harmonic_run(tmp_path):
    deck = COLUMN + CHAIN + DASHPOTS
    model = lsmor.load(exported(tmp_path, deck), inputs=["16:y"])
    modes = "*STEP\n*FREQUENCY,STORAGE=YES\n5\n*END STEP\n"
    harmonic = "*STEP\n*STEADY STATE DYNAMICS\n41000.,42000.,2\n*CLOAD\n16,2,1.\n"
    real, imaginary = calculix.printed(tmp_path, deck, modes + harmonic, 16)[-2:, 1]
    K, D, M, b = (dense(X) for X in (model.K, model.damping, model.M, model.Bf))
    V, s = la.eigh(K, M)[1][:, :5], 2j * np.pi * 42000  # the five modes that CalculiX uses
    found = (b.T @ V @ la.solve(V.T @ (K + s * D + s**2 * M) @ V, V.T @ b)).item()
    assert (found.real, found.imag) == pytest.approx((real, imaginary), rel=1e-5, abs=0)


FILM = "*FILM\nPART,F3,0.,900.\n"
CONDUCTORS = {
    "solid": (column(0.01) + COPPER + SOLID + COLD, FILM, 15),
    "held": (column(0.01) + COPPER + SOLID + COLD, "*BOUNDARY\n1,11,11,0.\n", 15),
    "tied": (column(0.01) + COPPER + SOLID + COLD + "*EQUATION\n2\n15,11,1.,9,11,-1.\n", FILM, 15),
    "ring": (strip("CAX4", 0.01) + COPPER + SOLID + COLD, FILM, 7),
}


def heat_step(loads, times, options=""):
    return f"*STEP\n*HEAT TRANSFER,SOLVER=MATRIXSTORAGE{options}\n{times}{loads}*END STEP\n"


@pytest.mark.parametrize("times", ["0.25,4.\n", "", "1.e9,1.e9\n"])
@pytest.mark.parametrize("name", CONDUCTORS)
def test_heat_flows_as_in_calculix(tmp_path, name, times):
    """One implicit step from rest is the transfer function at 1 / Δt."""
    deck, loads, node = CONDUCTORS[name]
    model = lsmor.load(
        exported(tmp_path, deck, heat_step(loads, times), "con"), inputs=[f"{node}:t"]
    )
    for procedure, s in (("STEADY STATE\n", 0.0), ("DIRECT\n20.,20.\n", 1 / 20)):
        step = f"*STEP\n*HEAT TRANSFER,{procedure}{loads}*CFLUX\n{node},11,1.\n"
        expected = calculix.printed(tmp_path, deck, step, node, "NT")[-1, 0]
        assert model.transfer(s).real.item() == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("times", ["0.25,4.\n", "1.e9,1.e9\n"])
@pytest.mark.parametrize("name", ["solid", "held"])
def test_the_time_step_shows_in_the_row_sums(tmp_path, name, times):
    deck, loads, node = CONDUCTORS[name]
    path = exported(tmp_path, deck, heat_step(loads, times), "sph")
    expected = gain(path, f"{node}:temp")
    (tmp_path / "job.inp").unlink()
    with pytest.warns(LsmorWarning, match="no job.inp"), pytest.warns(match=r"K \+ C / Δt"):
        assert gain(path, f"{node}:temp") == pytest.approx(expected, rel=1e-5)


def test_thermal_exports_that_give_no_model(tmp_path):
    deck, loads, _ = CONDUCTORS["solid"]
    with pytest.raises(InputError, match=r"no .sph file.*STEADY STATE"):
        gain(exported(tmp_path, deck, heat_step(loads, "", ",STEADY STATE"), "con"), "15:t")
    with pytest.raises(InputError, match="time step so short"):
        gain(exported(tmp_path, deck, heat_step(loads, "1.e-13,1.e-13\n"), "con"), "15:t")
