"""Accelerations, a shaken base and spread loads, against direct solves and against CalculiX."""

import pickle
import re

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from lsmor import InputError, LsmorWarning
from lsmor.linalg.matrices import dense
from tests.io import bricks, calculix
from tests.io.calculix import COLD, COPPER, SOLID, STEEL, column, needs_ccx
from tests.io.test_calculix import COLUMN, FILM, RIGID, ROUND, SHELL, SKEW, exported, heat_step

# A bar on the nodes 10, 20, ..., 60, with a consistent mass. Abaqus fixes the first by a penalty.
LINKS = np.diff(np.eye(6), axis=0)
K, M = 900 * LINKS.T @ LINKS, (abs(LINKS).T @ abs(LINKS) + np.diag(abs(LINKS).sum(axis=0))) / 6
POINTS = [3j, 0.5 + 40j]


@pytest.fixture
def bar(tmp_path):
    for name, X in (("STIF", K + np.diag([1e36, 0, 0, 0, 0, 0])), ("MASS", M)):
        entries = zip(*np.nonzero(np.tril(X)), strict=True)
        lines = (f"{10 * i + 10},3, {10 * j + 10},3, {X[i, j]:.17g}\n" for i, j in entries)
        (tmp_path / f"job_{name}1.mtx").write_text("".join(lines))
    return tmp_path / "job_STIF1.mtx"


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("mass", ["consistent", "singular", "unsymmetric"])
def test_accelerations_of_matrices(form, mass):
    rng = np.random.default_rng(0)
    B, (C, Cv, Ca), D = rng.normal(size=(6, 2)), rng.normal(size=(3, 3, 6)), np.ones((3, 2))
    X = {"consistent": M, "singular": LINKS.T @ LINKS, "unsymmetric": M + np.eye(6, k=1)}[mass]
    Ca = Ca - Ca.mean(axis=1, keepdims=True)  # which sees no motion without mass
    stiff, damping = K + np.eye(6), np.diag(np.arange(6.0))
    model = lsmor.SecondOrderSystem(form(X), form(damping), form(stiff), B, C, D, Cv=Cv, Ca=Ca)
    for s in POINTS:
        expected = (C + s * Cv + s**2 * Ca) @ la.solve(stiff + s * damping + s**2 * X, B) + D
        np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).transfer(s), expected, 1e-9)


@pytest.mark.parametrize("mass", [np.diag([1.0, 0.0]), np.zeros((2, 2))])
def test_a_motion_without_mass_has_no_acceleration(mass):
    with pytest.raises(InputError, match="'tip' is the acceleration of a motion that has no mass"):
        lsmor.SecondOrderSystem(mass, None, np.eye(2), [1, 0], Ca=[0, 1], output_names=["tip"])


def test_rates_and_spread_loads_feel_the_damping(bar):
    outputs = ["acc:60:z", "vel:3", "20+40-55:z", "acc:30-40:z"]
    model = lsmor.load(bar, inputs=["25-60:z", "60:z"], outputs=outputs, rayleigh=(0.7, 2e-3))
    assert model.output_names == tuple(outputs)
    forces = np.array([[0, 0.25, 0.25, 0.25, 0.25], [0, 0, 0, 0, 1]]).T
    for s in POINTS:
        q = la.solve(((1 + 2e-3 * s) * K + (s**2 + 0.7 * s) * M)[1:, 1:], forces)
        expected = [s**2 * q[4], s * q[2], q[[0, 2, 3]].mean(axis=0), s**2 * q[1:3].mean(axis=0)]
        np.testing.assert_allclose(model.transfer(s), expected, rtol=1e-8, atol=1e-13)


def test_a_shaken_base_is_a_prescribed_motion(bar):
    outputs = ["60:z", "acc:20:z", "acc:60:z"]
    model = lsmor.load(bar, inputs=["40:z", "base:z"], outputs=outputs, rayleigh=(0, 2e-3))
    for s in POINTS:
        Z = (1 + 2e-3 * s) * K + s**2 * M
        x = la.solve(Z[1:, 1:], -Z[1:, 0]) / s**2  # in absolute terms, for a unit acceleration
        expected = [x[4] - 1 / s**2, s**2 * x[0], s**2 * x[4]]
        np.testing.assert_allclose(model.transfer(s)[:, 1], expected, rtol=1e-8)


def test_fixed_nodes_take_no_share(bar):
    with pytest.warns(LsmorWarning, match="1 of the 3 nodes"):
        assert dense(lsmor.load(bar, inputs=["1-30:z"]).Bf).ravel().tolist() == [0.5, 0.5, 0, 0, 0]


@pytest.mark.parametrize(
    ("ports", "message"),
    [
        ({"inputs": ["acc:60:z"]}, "are outputs of a structure"),
        ({"inputs": ["base:z"]}, "say where to measure"),
        ({"inputs": ["base:x"], "outputs": [1]}, "no unknown that moves"),
        ({"inputs": ["base:rx"], "outputs": [1]}, "along x, y or z"),
        ({"inputs": ["base:z"], "outputs": [1], "physics": "thermal"}, "no structure"),
        ({"inputs": [1], "outputs": ["vel:1"], "physics": "thermal"}, "outputs of a structure"),
        ({"inputs": ["TOP:z"]}, "no node set 'TOP'"),
        ({"inputs": ["20+21:z"]}, "no node 21"),
        ({"inputs": ["20+30:x"]}, "no node at '20\\+30:x' that is free"),
        ({"inputs": [1], "rayleigh": 0.1}, "α and β"),
    ],
)
def test_ports_that_make_no_sense(bar, ports, message):
    with pytest.raises(InputError, match=message):
        lsmor.load(bar, **ports)


def test_an_accelerometer_on_a_band():
    plate = lsmor.gallery.elastic_block((8, 3, 1))
    shaken = -plate.M @ np.tile([0.0, 0, 1], plate.degrees_of_freedom // 3)
    model = lsmor.SecondOrderSystem(plate.M, plate.damping, plate.K, shaken, Ca=plate.Cp)
    red = lsmor.reduce(model, band=(0, 1e4), rtol=1e-4)
    s = 1j * lsmor.modes(plate, band=(0, 1e4)).frequencies
    expected = s[:, None, None] ** 2 * plate.replace(B=model.B, D=None).transfer(s)
    assert red.converged and abs(red.rom.transfer(s) - expected).max() <= red.error_bound


@needs_ccx
@pytest.mark.filterwarnings("ignore:.*mean was taken")
@pytest.mark.parametrize(
    ("deck", "nodes", "direction", "count"),
    [(COLUMN + ROUND, "Head", 1, 4), (COLUMN + RIGID, "head", 2, 4), (SHELL, "TIP", 3, 2)],
    ids=["local axes", "tied", "shell"],
)
def test_a_load_on_a_node_set(tmp_path, deck, nodes, direction, count):
    node = 14 if count == 4 else 7
    step = f"*STEP\n*STATIC\n*CLOAD\n{nodes},{direction},{1 / count}\n"
    expected = calculix.printed(tmp_path, deck, step, node)[-1, direction - 1]
    ports = {"inputs": [f"{nodes}:{direction}"], "outputs": [f"{node}:{direction}"]}
    model = lsmor.load(exported(tmp_path, deck), **ports)
    assert model.transfer(0.0).real.item() == pytest.approx(expected, rel=2e-6, abs=0)


@needs_ccx
def test_heat_on_a_node_set(tmp_path):
    deck = column(0.01) + COPPER + SOLID + COLD + "*NSET,NSET=CHIP\n13,14,11\n"
    step = f"*STEP\n*HEAT TRANSFER,STEADY STATE\n{FILM}*CFLUX\nCHIP,11,1.\n"
    rises = [calculix.printed(tmp_path, deck, step, node, "NT")[-1, 0] for node in (11, 13, 14)]
    path = exported(tmp_path, deck, heat_step(FILM, "1.e9,1.e9\n"), "con")
    model = lsmor.load(path, inputs=["CHIP:temp"])
    assert 3 * model.transfer(0.0).real.item() == pytest.approx(np.mean(rises), rel=2e-6)
    with pytest.raises(InputError, match=r"no node set 'CHOP'.*has ALL, CHIP"):
        lsmor.load(path, inputs=["CHOP:temp"])


def tower(kind="C3D8", layers=16):
    points = [(x, y, 2 * z) for z in range(layers + 1) for x, y in [(0, 0), (4, 0), (4, 3), (0, 3)]]
    mesh = calculix.mesh(points, kind, [range(k, k + 8) for k in range(1, 4 * layers, 4)])
    sets = (
        f"*NSET,NSET=BASE,GENERATE\n1,4\n*NSET,NSET=HEAD,GENERATE\n{4 * layers + 1},{len(points)}\n"
    )
    return mesh + STEEL + SOLID + sets + "*BOUNDARY\nBASE,1,3\n"


@needs_ccx
@pytest.mark.parametrize(
    "deck",
    [tower(), tower() + RIGID.replace("50", "150").replace("51", "151")],
    ids=["bricks", "a rigid head"],
)
def test_a_steady_acceleration_is_gravity(tmp_path, deck):
    """The export lacks the mass that couples to the supports, which costs 1e-4 on this mesh."""
    step = "*STEP\n*STATIC\n*DLOAD\nPART,GRAV,1.,-1.,0.,0.\n"
    expected = calculix.printed(tmp_path, deck, step, 66)[-1, 0]
    model = lsmor.load(exported(tmp_path, deck), inputs=["base:x"], outputs=["66:x"])
    assert model.transfer(0.0).real.item() == pytest.approx(expected, rel=5e-4, abs=0)


@needs_ccx
def test_what_the_export_hides_of_a_base(tmp_path):
    with pytest.warns(LsmorWarning, match="mass lies next to supports"):
        lsmor.load(exported(tmp_path, COLUMN), inputs=["base:x"], outputs=["14:x"])
    with pytest.raises(InputError, match="support in local axes, at the node 14"):
        path = exported(tmp_path, COLUMN + SKEW + "*BOUNDARY\n14,2\n")
        lsmor.load(path, inputs=["base:x"], outputs=["15:1"])


@needs_ccx
@pytest.mark.filterwarnings("ignore:M is singular")
@pytest.mark.parametrize("extra", ["", SKEW], ids=["inner unknowns", "rows in local axes"])
def test_a_free_part_stays_behind_its_base(tmp_path, extra):
    deck = tower("C3D8" if extra else "C3D8I", 3).partition("*BOUNDARY")[0] + extra
    deck = deck.replace("BASE", "FOOT")
    step = calculix.EXPORT.replace("STORAGE", "STORAGE,GLOBAL=NO")
    model = lsmor.load(
        exported(tmp_path, deck, step), inputs=["base:y"], outputs=["6:y", "acc:6:y"]
    )
    np.testing.assert_allclose(model.transfer(1e5).ravel() * [1e10, 1], [-1, 0], atol=1e-8)


@needs_ccx
@pytest.mark.parametrize("kind", ["C3D8R", "C3D20R"])
def test_accelerations_with_reduced_integration(tmp_path, kind):
    text, points = bricks.box((10, 2, 2), (80, 8, 4), kind)
    root = bricks.node_set("ROOT", points, lambda x, y, z: x == 0) + "*BOUNDARY\nROOT,1,3\n"
    tip = f"{max(points, key=lambda node: points[node].sum())}:z"
    path = exported(tmp_path, text + STEEL + SOLID + root)
    with pytest.warns(LsmorWarning, match="modes alone") as caught:
        model = lsmor.load(path, inputs=[tip], outputs=[tip, f"acc:{tip}"], rayleigh=(10, 1e-7))
    lacking, cutoff = map(float, re.findall(r"\d\.\de[-+]\d+", str(caught[0].message))[-2:])
    for w in (1e3, 1e4):
        moved, felt = model.transfer(1j * w).ravel()
        assert abs(felt + w**2 * moved) <= 1.1 * (lacking * w**2 + abs(felt) * (w / cutoff) ** 2)
