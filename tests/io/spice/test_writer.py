import re

import numpy as np
import pytest

import lsmor
from tests.io import families
from tests.io.spice.simulator import distance, needs_ngspice, run
from tests.support import dense_transfer, model_path, random_system


def structure():
    rng = np.random.default_rng(0)
    M, K = (X @ X.T + np.eye(4) for X in rng.standard_normal((2, 4, 4)))
    B, C = rng.standard_normal((4, 1)), rng.standard_normal((2, 4))
    return lsmor.SecondOrderSystem(1e-3 * M, 0.1 * M, 1e5 * K, B, C)


def differentiator():
    """1 / (s + 1) + 2 + 3 s, in coordinates that hide the rank of E."""
    E, A = np.array([[1, 0, 0], [0, 0, 1], [0, 0, 0]]), np.diag([-1, 1, 1])
    S, T = np.random.default_rng(0).standard_normal((2, 3, 3))
    return lsmor.System(S @ A @ T, S @ [[1], [0], [1]], [[1, -3, 0]] @ T, 2.0, S @ E @ T)


def fast():
    G = random_system(3)
    return G.replace(A=1e10 * G.A, B=1e-3 * G.B, C=1e13 * G.C)


# Each with the frequency in Hz around which it acts.
MODELS = {
    "plain": (lambda: random_system(0), 0.1),
    "mass": (lambda: random_system(1, mass=True), 0.1),
    "fast": (fast, 1e9),
    "sparse": (lambda: lsmor.gallery.heat_2d(5), 1.0),
    "structure": (structure, 1e3),
    "differentiator": (differentiator, 0.1),
    "gain": (lambda: lsmor.System.from_gain([[1.0, -2.0], [0.0, 0.0], [3.0, 4.0]]), 1.0),
}


def bench(G, drive):
    """A deck that drives the first input of rom.cir, and the probes of its outputs."""
    outputs = [f"o{k}" for k in range(G.outputs)]
    pins = " ".join(["in", *["0"] * (G.inputs - 1), *outputs])
    return f".include rom.cir\nv1 in 0 {drive}\nx1 {pins} rom", [f"v({net})" for net in outputs]


@pytest.mark.parametrize("name", MODELS)
def test_a_subcircuit_reads_back(tmp_path, name):
    G, hz = MODELS[name][0](), MODELS[name][1]
    lsmor.save(G, tmp_path / "rom.cir")
    inputs = [f"v(u{k + 1})" for k in range(G.inputs)]
    back = lsmor.load(
        tmp_path / "rom.cir", inputs=inputs, outputs=[f"y{k + 1}" for k in range(G.outputs)]
    )
    points = 2j * np.pi * hz * np.geomspace(1e-2, 1e2, 5)
    assert distance(back.transfer(points), dense_transfer(G, points)) < 1e-9


@needs_ngspice
@pytest.mark.parametrize("name", MODELS)
def test_ac_analysis(tmp_path, name):
    G, hz = MODELS[name][0](), MODELS[name][1]
    lsmor.save(G, tmp_path / "rom.cir")
    deck, probes = bench(G, "dc 0 ac 1")
    hz, found = run(tmp_path, deck, f"ac dec 4 {hz / 1e3} {hz * 1e3}", probes)
    assert distance(found, dense_transfer(G, 2j * np.pi * hz)[:, :, 0]) < 1e-7


@needs_ngspice
@pytest.mark.parametrize("name", ["plain", "mass", "fast", "structure"])
def test_transient_analysis(tmp_path, name):
    G, end = MODELS[name][0](), 1 / MODELS[name][1]
    lsmor.save(G, tmp_path / "rom.cir")
    deck, probes = bench(G, f"pwl(0 0 {end / 10} 1)")
    times, found = run(tmp_path, deck, f"tran {end / 2000} {end}", probes)
    grid = np.linspace(0, end, 201)
    expected = lsmor.forced_response(G[:, 0], grid, np.minimum(10 * grid / end, 1)).outputs
    found = np.transpose([np.interp(grid, times, column) for column in found.T])
    assert np.abs(found - expected).max() < 1e-3 * np.abs(expected).max()


NETWORK = """r1 a m 5
l1 m b 2n
c1 b 0 1p
c2 b c 2p
c3 a 0 .3p
r2 c 0 40
l2 c d 1n
r3 d 0 15
r4 e 0 20
c4 e d 1p
k1 l1 l2 0.4"""
SURROUNDINGS = "vs s 0 ac 1 sin(0 1 1g)\nrs s a 30\nrb b 0 70\ncb b d 1p\nre e a 9"


@needs_ngspice
@pytest.mark.parametrize("analysis", ["ac dec 3 1meg 100g", "tran 1p 2n"])
@pytest.mark.parametrize(
    "inputs",
    [
        ["a", "b", "d", "e"],
        ["v(a)", "v(b)", "v(d)", "v(e)"],
        ["i(a)", "v(a)", "i(0,b)", "v(d,b)", "i(d)", "e", "e"],
    ],
    ids=["currents", "voltages", "mixed"],
)
def test_a_circuit_keeps_its_pins_whatever_drove_them(tmp_path, inputs, analysis):
    (tmp_path / "full.cir").write_text(f"title\n{NETWORK}")
    lsmor.save(lsmor.load(tmp_path / "full.cir", inputs=inputs), tmp_path / "stored.npz")
    lsmor.save(lsmor.load(tmp_path / "stored.npz"), tmp_path / "rom.cir")
    assert ".subckt rom a b d e\n" in (tmp_path / "rom.cir").read_text()
    probes = ["v(a)", "v(b)", "v(d)", "v(e)", "i(vs)"]
    x, expected = run(tmp_path, f"{NETWORK}\n{SURROUNDINGS}", analysis, probes)
    at, found = run(tmp_path, f".include rom.cir\nx1 a b d e rom\n{SURROUNDINGS}", analysis, probes)
    found = np.transpose([np.interp(x, at, column) for column in found.T])
    assert np.abs(found - expected).max() < (1e-9 if analysis.startswith("ac") else 1e-4)


def ladder():
    """The capacitor across its supply gives it a polynomial part."""
    cells = (f"r{k} n{k} m{k} 5\nl{k} m{k} n{k + 1} 2p\nc{k} n{k + 1} 0 1p\n" for k in range(15))
    return f"t\nvdd n0 0 1\ncs n0 0 2p\n{''.join(cells)}rl n15 0 50\niload 0 n9 ac 1", "n0", "n9"


def power_grid():
    path = model_path("../exports/spice/power_grid/power_grid.cir")
    if not path.exists():
        pytest.skip("the exported samples do not lie beside LSMOR_MODELS")
    return path.read_text(), "sup", "n5_6"


@needs_ngspice
@pytest.mark.parametrize("circuit", [ladder, power_grid])
def test_a_reduced_circuit_runs_within_its_reported_error(tmp_path, circuit):
    text, supply, net = circuit()
    (tmp_path / "full.cir").write_text(text)
    result = lsmor.reduce(lsmor.load(tmp_path / "full.cir"), tol=1e-3, method="prbt")
    lsmor.save(result.rom, tmp_path / "rom.cir")
    assert result.rom.order < 30 and lsmor.is_passive(result.rom)
    lines = text.splitlines()[1:]
    full = "\n".join(line for line in lines if not re.match(r"vdd|iload|\.(ac|print|end$)", line))
    reduced = f".include rom.cir\nx1 {supply} {net} rom"
    sources = f"\nvdd {supply} 0 1\niload 0 {net} ac 1 pulse(0 1 .1n .2n .2n 1n)"

    def both(analysis):
        probes = [f"v({net})", "i(vdd)"]
        return (run(tmp_path, deck + sources, analysis, probes) for deck in (full, reduced))

    (_, expected), (_, found) = both("ac dec 40 1meg 10g")
    assert np.linalg.norm(found - expected, axis=1).max() <= 1.001 * result.error_estimate
    # In time, the H∞ error limits the energy of the error, per energy of the input.
    (times, expected), (at, found) = both("tran 1p 8n")
    error = np.transpose([np.interp(times, at, column) for column in found.T]) - expected
    pulse = np.interp(times, 1e-9 * np.array([0.1, 0.3, 1.3, 1.5]), [0, 1, 1, 0])
    energies = np.trapezoid([np.sum((error - error[0]) ** 2, axis=1), pulse**2], times)
    assert np.sqrt(energies[0] / energies[1]) <= result.error_estimate


def test_names_stay_names(tmp_path):
    names = ["128:z", "GND", "a\n.control\nshell x", "温度"]
    G = random_system(0, inputs=4, outputs=4).replace(input_names=names)
    lsmor.save(G.replace(output_names=["128:z", "A b", "a_B", "_x1"]), tmp_path / "3 d;\n.end.sp")
    lines = (tmp_path / "3 d;\n.end.sp").read_text(encoding="ascii").splitlines()
    assert [line for line in lines if line[0] == "."] == [
        ".subckt rom3_d_end n128_z_in GND_2 a_control_shell_x n n128_z_out A_b a_B_2 x1",
        ".ends rom3_d_end",
    ]
    assert all(re.fullmatch(r"[*.].*|[RCGE][-+.\w ]+", line) for line in lines)


def test_a_discrete_model_is_refused_and_nothing_is_lost(tmp_path):
    (tmp_path / "rom.cir").write_text("old")
    with pytest.raises(lsmor.InputError, match=r"discrete\. Save it as an FMU"):
        lsmor.save(random_system(0, dt=0.1), tmp_path / "rom.cir")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@needs_ngspice
@pytest.mark.filterwarnings("ignore:.*a word of SPICE")
@pytest.mark.parametrize("word", ["value", "TABLE", "poly", "null", "ac", "temper", "gnd"])
def test_words_of_spice_as_names(tmp_path, word):
    G = lsmor.System(-1.0, 1.0, 2.0, input_names=[word])
    lsmor.save(G, tmp_path / f"{word}.cir")
    name = (tmp_path / f"{word}.cir").read_text().split(".subckt ")[1].split()[0]
    deck = f".include {word}.cir\nv1 a 0 ac 1\nx1 a b {name}"
    assert run(tmp_path, deck, "ac lin 1 1e-9 1e-9", ["v(b)"])[1] == pytest.approx(2)


@needs_ngspice
@pytest.mark.parametrize("algebraic", [False, True])
def test_the_parameters_of_a_family_are_those_of_the_subcircuit(tmp_path, algebraic):
    family = families.everywhere(algebraic=algebraic)
    lsmor.save(family, tmp_path / "rom.cir")
    deck, probes = bench(family, "dc 0 ac 1")
    for given, values in [("", [1.25, 0.5]), (" k_0=2 k_1=0", [2, 0]), (" k_1=1", [1.25, 1])]:
        hz, found = run(tmp_path, deck + given, "ac dec 2 1m 1k", probes)
        assert distance(found, dense_transfer(family.at(k=values), 2j * np.pi * hz)[:, :, 0]) < 1e-9


@needs_ngspice
def test_a_board_heats_up_at_two_film_coefficients(tmp_path):
    family = families.board()
    lsmor.save(lsmor.reduce(family, rtol=1e-3).rom, tmp_path / "rom.cir")
    deck, probes = bench(family, "pwl(0 0 1m 1)")
    grid = np.linspace(0, 1000, 21)
    for film in (15.0, 180.0):
        times, found = run(tmp_path, f"{deck} film={film}", "tran 1 1000", probes)
        expected = families.stepped(family, grid, np.eye(2)[0], lambda _, h=film: {"film": h}, 50)
        found = np.transpose([np.interp(grid, times, column) for column in found.T])
        assert np.abs(found - expected).max() < 1e-3 * expected.max()


@needs_ngspice
def test_names_of_parameters_stay_names(tmp_path):
    names = ["max", "a}\n.control\nshell x", "rom", "u1", "K", "k"]
    ranges = dict.fromkeys(names, (1, 3))
    family = lsmor.ParametricSystem(dict.fromkeys(names, -1.0), 1, 1, ranges=ranges)
    with pytest.warns(lsmor.LsmorWarning, match="that parameter is (max|k)_2"):
        lsmor.save(family, tmp_path / "rom.cir")
    deck, probes = bench(family, "ac 1")
    deck += " max_2=1 a_control_shell_x=1 rom=1 u1=1 k=3 k_2=1"
    assert run(tmp_path, deck, "ac lin 1 1e-9 1e-9", probes)[1] == pytest.approx(1 / 8)


@pytest.mark.parametrize("method", ["passive", "prbt"])
def test_a_reduced_circuit_is_lean_passive_and_as_reciprocal(tmp_path, method):
    nets, signs = [f"p{k}" for k in range(4)], np.diag([-1, 1, 1, 1])
    drives = ["v(p0)", *(f"iin({net})" for net in nets[1:])]
    answers = ["iin(p0)", *(f"v({net})" for net in nets[1:])]
    grid = lsmor.gallery.power_grid(8, 3).replace(input_names=drives, output_names=answers)
    rom = lsmor.reduce(grid, rtol=1e-4, method=method).rom
    lsmor.save(rom, tmp_path / "rom.cir")
    r, m = rom.order, rom.inputs
    assert len((tmp_path / "rom.cir").read_text().splitlines()) <= 2 * r * m + 5 * r + 3 * m**2
    back = lsmor.load(tmp_path / "rom.cir", inputs=drives)
    points = 1j * np.geomspace(1e6, 1e14, 60)
    found, expected = dense_transfer(back, points), dense_transfer(rom, points)
    assert distance(found, expected) < 1e-10
    assert np.linalg.eigvalsh(found + found.conj().swapaxes(1, 2)).min() > 0
    skew = [np.abs(G @ signs - (G @ signs).swapaxes(1, 2)).max() for G in (found, expected)]
    assert skew[0] <= skew[1] + 1e-10 * np.abs(expected).max()


@needs_ngspice
def test_keys_that_are_expressions(tmp_path):
    family = families.with_expressions()
    lsmor.save(family, tmp_path / "rom.cir")
    deck, probes = bench(family, "dc 0 ac 1")
    hz, found = run(tmp_path, deck + " v=3", "ac dec 2 1m 1k", probes)
    assert distance(found, dense_transfer(family.at(v=3), 2j * np.pi * hz)[:, :, 0]) < 1e-9
