import gzip
import re

import numpy as np
import pytest

import lsmor
from lsmor import InputError, LsmorWarning
from tests.io.spice.simulator import distance, needs_ngspice, run
from tests.support import dense_transfer, model_path

POINTS = 2j * np.pi * np.geomspace(1e5, 1e10, 6)

LINE = """Two lossy sections, and a transformer
.param r0=0.8 len={2*half}
.param half = 0.5 + 1
Vin in 0 DC 0 AC 1
Rs in A 50Ohm
X1 a b section
X2 b c section
* a comment between the parts of a line
+ params: r={r0*2} n=2
Lp c 0 20nH ; primary
Ls d gnd 5n $ secondary
K1 lp LS -0.9
Rl d 0 r='1k / len'
Iload 0 b PULSE(0 1m 1n)
.subckt section p q r={r0} n=1
.param c={n*0.4pF}
R1 p m {r*len}
L1 m q 1.2n ic=0
C1 q 0 {c}
C0 m 0 0
Rg q 0 2Meg m=2
.ends section
.ac dec 2 1meg 10g
.end
"""

ACTIVE = """Controlled sources in nested subcircuits
.global vref
.subckt outer a b g=2m
.subckt inner p q
Vs p m 0
R1 m q {1/g}
F1 0 q vs 0.3
H1 h 0 vs 40
Rh h vref 1k
.ends
Xi a b inner
G1 b 0 (a, vref) {g}
.ends
.subckt load p
Rp p m 300
L1 m 0 10n
L2 n 0 40n
Rn n 0 70
K1 l1 l2 .5
.ends
Iin 0 a AC 1
Ra a 0 100
Ca a b 2p
Xo a b outer g=5m
Xl b load
Rv vref 0 10
E1 out 0 b a -2.5
Co out far 1p
Rf far 0 50
"""


@pytest.fixture
def load(tmp_path):
    def load(text, name="deck.cir", **ports):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return lsmor.load(tmp_path / name, **ports)

    return load


def body(text):
    return "\n".join(line for line in text.splitlines()[1:] if not re.match(r"\.(ac|end$)", line))


def assert_same(first, second):
    assert (first.input_names, first.output_names) == (second.input_names, second.output_names)
    for name in "ABCE":
        assert np.array_equal(getattr(first, name).toarray(), getattr(second, name).toarray())


def test_series_resonator(load):
    G = load("title\nv1 a 0 ac 1\nr1 a b 5\nl1 b c 2n\nc1 c 0 3p\n")
    assert (G.input_names, G.output_names) == (("v(a)",), ("iin(a)",))
    assert distance(G.transfer(POINTS), 1 / (5 + 2e-9 * POINTS + 1 / (3e-12 * POINTS))) < 1e-12


def test_a_passive_circuit_shows_it_in_its_matrices(load):
    G = load(LINE)
    A, E = G.A.toarray(), G.E.toarray()
    assert (G.input_names, G.output_names) == (("v(in)", "iin(b)"), ("iin(in)", "v(b)"))
    assert np.array_equal(E, E.T) and np.array_equal(G.C.toarray(), G.B.T.toarray())
    assert np.linalg.eigvalsh(E).min() >= -1e-24 and np.linalg.eigvalsh(A + A.T).max() <= 1e-15


@needs_ngspice
@pytest.mark.parametrize(
    ("text", "source", "probes"),
    [
        (LINE, "vin", ["v(d)", "v(x2.m)", "v(a,c)", "i(vin)", "i(ls)"]),
        (ACTIVE, "iin", ["v(b)", "v(far)", "v(vref)", "v(xo.xi.h)", "i(e1)"]),
    ],
    ids=["passive", "active"],
)
def test_agrees_with_ngspice(load, tmp_path, text, source, probes):
    hz, expected = run(tmp_path, body(text), "ac dec 2 1meg 10g", probes)
    found = load(text, inputs=[source], outputs=probes).transfer(2j * np.pi * hz)[:, :, 0]
    assert np.allclose(found, expected, rtol=1e-9, atol=0)


@pytest.mark.parametrize(
    ("name", "inputs"),
    [
        ("bus/bus8bit8seg.sp", ["Iin1"]),
        ("coupled_lines/coupled_lines.cir", None),
        ("power_grid/power_grid.cir", ["iload"]),
        ("sky130_inductor/sky130_fd_pr__ind_05_125.model.spice", ["a", "v(b)", "v(sub)"]),
    ],
)
def test_public_netlists(name, inputs):
    path = model_path("../exports/spice") / name
    if not path.exists():
        pytest.skip("the exported samples do not lie beside LSMOR_MODELS")
    (reference,) = path.parent.glob("*_ac.csv")
    outputs = re.findall(r"re (v\(\w+\))", reference.read_text())
    table = np.loadtxt(reference, delimiter=",", skiprows=1)
    found = lsmor.load(path, inputs=inputs, outputs=outputs).transfer(2j * np.pi * table[:, 0])
    assert np.allclose(found[:, :, 0], table[:, 1::2] + 1j * table[:, 2::2], rtol=1e-6, atol=0)


VALUES = {
    "1meg": 1e6,
    "1MOhm": 1e-3,
    "2mil": 50.8e-6,
    "3F": 3e-15,
    "1e3k": 1e6,
    "1.d2": 100,
    "r=2.5k": 2500,
    "{10+(-2**2)}": 6,
    "{2**3**2}": 64,
    "{ 2^-1 }": 0.5,
    "{12/2/3 - 1 - .5}": 0.5,
    "'max(1, 2k) * sqrt(4)'": 4000,
    "{ln(exp(2)) + log10(1e+2)}": 4,
    "{1 < 2 && 2 != 2 ? 5 : 7}": 7,
    "{20 + pow(-2, 3) + int(-1.5)}": 11,
    "6 m=2 scale=4": 12,
    "5 tc1=0.1": 5,
}


@pytest.mark.parametrize(("text", "value"), [*VALUES.items(), ("4.7µΩ", 4.7e-6), ("2a", 2e-18)])
def test_values(load, text, value):
    assert -1 / load(f"t\ni1 0 a\nr1 a 0 {text}").A[0, 0] == pytest.approx(value, rel=1e-14, abs=0)


@needs_ngspice
def test_ngspice_reads_those_values_alike(tmp_path):
    deck = "".join(f"i{k} 0 n{k} ac 1\nr{k} n{k} 0 {text}\n" for k, text in enumerate(VALUES))
    _, found = run(tmp_path, deck, "ac lin 1 1 1", [f"v(n{k})" for k in range(len(VALUES))])
    assert np.allclose(found[0], [*VALUES.values()], rtol=1e-9, atol=0)


def test_a_long_chain_of_parameters(load):
    chain = "".join(f".param p{k}={{p{k + 1}+1}}\n" for k in range(2000))
    G = load(f"t\n{chain}.param p2000=0 unused={{agauss(1,2,3)}}\ni1 0 a\nr1 a 0 p0")
    assert G.A[0, 0] == -1 / 2000


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: "\n\n" + text.replace("\n", "\n \n"),
        lambda text: "\ufeff" + text,
        lambda text: text.replace(" ", "\t").replace("\n", " \n  "),
        lambda text: text.replace(".end\n", ".control\nshell touch ran\nr9 a 0 1\n.endc"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        str.upper,
    ],
)
@pytest.mark.parametrize("name", ["other.cir", "other.txt"])
def test_the_way_of_writing_changes_nothing(load, change, name):
    assert_same(load(change(LINE), name), load(LINE))


def test_the_title(load):
    with pytest.warns(LsmorWarning, match="is the title"):
        assert load("r2 a 0 1\nr1 a 0 1\ni1 0 a 1").A[0, 0] == -1
    assert load("Ladder of length 10\nr1 a 0 1\ni1 0 a 1").A[0, 0] == -1
    for start in ("\n", "* title\n", "; title\n", "\nRLC grid, 12 by 12\n", ".title x\n"):
        assert load(start + "rb a 0 1\nr1 a 0 1\ni1 0 a 1").A[0, 0] == -2


def test_lines_after_the_end_are_reported(load):
    with pytest.warns(LsmorWarning, match="after .end, at line 5"):
        assert load("t\nr1 a 0 1\ni1 0 a 1\n.end\nr2 a 0 1").A[0, 0] == -1


def test_includes_and_libraries(load, tmp_path):
    parts = tmp_path / "my parts"
    parts.mkdir()
    (parts / "Cell.inc").write_text(".subckt cell a\n.include inner.inc\n.ends\n.end")
    (parts / "inner.inc").write_text("r1 a 0 {r}")
    (parts / "c.lib").write_text(".lib slow\n.param r=8\n.endl\n.lib fast\n.param r=2\n.endl")
    G = load(
        "t\n.include 'my parts/Cell.inc'\n.inc my parts\\CELL.INC\n.lib \"my parts/c.lib\" SLOW\n"
        "x1 a cell\ni1 0 a 1"
    )
    assert G.A[0, 0] == -1 / 8


def test_a_multiplier_means_parallel_copies(load):
    copies = load(ACTIVE.replace("Xl b load", "Xl b load\nXm b load\nXn b load"))
    with pytest.warns(LsmorWarning, match="line 19 .* ngspice 39 gives another coupling"):
        multiplied = load(ACTIVE.replace("Xl b load", "Xl b load m=3"))
    assert distance(multiplied.transfer(POINTS), copies.transfer(POINTS)) < 1e-12


def test_shorts_are_exact(load):
    G = load("t\ni1 0 a 1\nr1 a b 0\nr2 b a 0\nr3 b 0 2")
    assert G.transfer(1.0)[0, 0] == pytest.approx(2, rel=1e-14)


def test_the_direction_of_sources(load):
    G = load("t\ni1 a 0 1\ni2 a 0 2\nv1 0 b 1\nr1 a 0 2\nr2 b 0 3", outputs=["a", "b", "I(V1)"])
    assert G.input_names == ("iin(0,a)", "iin(0,a)#2", "v(0,b)")
    assert np.allclose(G.transfer(0.0), [[-2, -2, 0], [0, 0, -1], [0, 0, -1 / 3]])


def test_ammeters_are_not_inputs_unless_asked_for(load):
    text = "t\nv1 1 0 0\nvm 1 2 0\nr1 2 0 4\ni1 0 2"
    assert load(text).input_names == ("v(1)", "iin(2)")
    assert load(text, inputs="vm", outputs=[2]).transfer(0.0) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("elements", "inputs", "expected"),
    [
        ("r1 a b 1\nr2 b 0 2", ("iin(a)", "iin(b)"), [[3, 2], [2, 2]]),
        ("r1 a b 2\nc1 b 0 1", ("v(a)", "v(b)"), [[0.5, -0.5], [-0.5, 1.5]]),
        ("l1 a b 2", ("v(a)", "iin(b)"), [[0, -1], [1, 2]]),
    ],
)
def test_the_pins_of_a_bare_subcircuit_are_its_ports(load, elements, inputs, expected):
    text = f".subckt part a b\n{elements}\n.ends\n.subckt cell a b\nx1 a b part\n.ends"
    G = load(text)
    assert G.input_names == inputs
    assert np.allclose(G.transfer(1.0), expected)
    assert_same(G, load(text, inputs=G.input_names, outputs=G.output_names))


def doubling(levels):
    cells = (f".subckt s{k} a\nx1 a s{k + 1}\nx2 a s{k + 1}\n.ends\n" for k in range(levels))
    return f"x0 a s0\n{''.join(cells)}.subckt s{levels} a\nr1 a 0 1\n.ends"


REFUSED = [
    ("m1 a a 0 0 nmos", "line 4: 'm1' is a transistor"),
    ("d1 a 0 model", "line 4: 'd1' is a diode"),
    (".include nothing.inc", "line 4: the included file .*nothing.inc does not exist"),
    (".include deck.cir", "line 4: .* includes itself"),
    (".lib deck.cir fast", "line 4: the library has no section"),
    ("x1 a s\n.subckt s p\nx2 p t\n.ends\n.subckt t p\nx3 p s\n.ends", "line 9: .*contains itself"),
    (doubling(60), r"line \d+: the circuit expands to more than 10,000,000"),
    (doubling(300), r"line \d+: subcircuits are nested more than 100 deep"),
    ("x1 a missing", "line 4: there is no subcircuit 'missing'"),
    ("x1 a 0 s\n.subckt s p\n.ends", "line 4: 'x1' joins 2 nets to the 1 pins"),
    ("x1 a s w=2\n.subckt s p\n.ends", "line 4: 's' has no parameter 'w'"),
    (".subckt s p", "line 4: .* has no .ends"),
    (".control", "line 4: .control has no .endc"),
    (".if (1)", "line 4: lsmor does not read '.if'"),
    (".options rshunt=1k", "line 4: the option rshunt"),
    ("r2 a 0 1 tc1=1\n.temp 80", "line 4: the value depends on the temperature"),
    ("R1 a 0 2", "line 4: there already is an element 'r1', from .*line 3"),
    ("r2 a 0", "line 4: 'r2' takes two nets and a value"),
    ("r2 a 0 1,5k", "line 4: 'r2' takes two nets and a value"),
    ("r2 a 0 4k7", "line 4: the value '4k7'"),
    ("r2 a 0 1x", "line 4: .*Write meg"),
    ("r2 a 0 1e999", "line 4: .*too large"),
    ("r2 a 0 {1/0}", "line 4: .*no finite value"),
    ("r2 a 0 {9**9**9**9**9}", "line 4: .*no finite value"),
    ("r2 a 0 {(-2)**3}", "line 4: .*simulators differ"),
    ("r2 a 0 {2*-3**2}", "line 4: .*Add parentheses"),
    ("r2 a 0 {" + "(" * 5000 + "}", "line 4: .*nested too deeply"),
    ("r2 a 0 {__import__('os').getcwd()}", "line 4: .*not a known function"),
    ("r2 a 0 {x}", "line 4: .*needs a parameter 'x'"),
    ("r2 a 0 {x}\n.param x={y} y={x}", "line 5: .*depends on itself"),
    ("c1 a 0 1p rser=1", "line 4: lsmor does not read rser="),
    ("v1 b 0 ac 1 rser=1", "line 4: rser adds an element"),
    ("Version 2 of the filter", "line 4: the value 'the'"),
    ("l1 a 0 1\nk1 l1 l2 .5", "line 5: there is no .* inductor 'l2'"),
    ("l1 a 0 1\nl2 a 0 1\nk1 l1 l2 1.5", "line 6: a coupling coefficient"),
    ("e1 b 0 value={v(a)**2}", "line 4: 'e1' must be linear"),
    ("f1 a 0 poly(1) v1 0 1", "line 4: 'f1' must be linear"),
    ("r2 b c 1", "line 4: the net 'b' has no path to ground"),
    ("v1 a 0 1\nv2 0 a 1", "line 5: this closes a loop"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=range(len(REFUSED)))
def test_refusals_name_the_file_and_the_line(load, text, message):
    with pytest.raises(InputError, match=f"deck.cir, {message}"):
        load(f"* title\ni1 0 a 1\nr1 a 0 1\n{text}")


def test_includes_that_multiply_are_refused(load, tmp_path, monkeypatch):
    monkeypatch.setattr("lsmor.io.spice.cards.MOST_CARDS", 1000)
    for k in range(60):
        (tmp_path / f"{k}.inc").write_text(f".include {k + 1}.inc\n" * 2)
    (tmp_path / "60.inc").write_text(".param a=1")
    with pytest.raises(InputError, match=r"\.inc, line 2: the included files hold more than"):
        load("t\n.include 0.inc")


@pytest.mark.parametrize(
    ("text", "ports", "message"),
    [
        (LINE, {"outputs": ["n9"]}, "has no net 'n9'.* Its nets are in, a, b"),
        (LINE, {"outputs": ["i(rs)"]}, "no voltage source or inductor 'rs'"),
        (LINE, {"outputs": ["iin(b)"]}, "no voltage source whose current"),
        (LINE, {"inputs": ["gnd"]}, "both its ends are one net"),
        (LINE, {"dt": 0.1}, "neither dt nor names"),
        ("t\nr1 a 0 1", {}, r"no sources.*inputs=\['a'\]"),
        ("a title\n", {}, "without elements"),
        (".subckt s a\n.ends\n.subckt t a\n.ends", {}, "subcircuits s, t and uses none"),
    ],
    ids=range(8),
)
def test_bad_ports(load, text, ports, message):
    with pytest.raises(InputError, match=message):
        load(text, **ports)


def mutations(text, count, seed):
    rng = np.random.default_rng(seed)
    pieces = re.findall(r"\w+|.", text, re.S)
    extras = [*pieces, *"{}'\"=()+*;.-$,", "1e308", "1e-320", "\n+", ".ends", ".lib", "é", "m=0"]
    for _ in range(count):
        changed = list(pieces)
        for k in rng.integers(len(pieces), size=rng.integers(1, 3)):
            changed[k] = ["", rng.choice(extras), changed[k] + rng.choice(extras)][rng.integers(3)]
        yield "".join(changed)


@pytest.mark.filterwarnings("ignore::lsmor.LsmorWarning")
@pytest.mark.parametrize("text", [LINE, ACTIVE], ids=["passive", "active"])
def test_fuzzing_gives_a_model_or_a_place(load, text):
    messages = []
    for changed in mutations(text, 400, seed=1):
        try:
            load(changed)
        except InputError as error:
            messages.append(str(error))
    assert 100 < len(messages) < 380
    assert all(re.search(r"deck.cir(, line \d+: | has no sources)", text) for text in messages)


@needs_ngspice
@pytest.mark.parametrize("seed", range(5))
def test_random_circuits_agree_with_ngspice(load, tmp_path, seed):
    rng = np.random.default_rng(seed)
    lines = ["i0 0 n1 ac 1", "vs n2 s 0", "rs s 0 30"]
    lines += [f"rg{k} n{k} 0 {rng.uniform(10, 99):.3f}" for k in range(1, 9)]
    for k in range(4):
        a, b, c, d, e = (f"n{net}" for net in rng.permutation(8)[:5] + 1)
        x = f"{rng.uniform(0.1, 0.9):.4f}"
        lines += [f"r{k} {a} {b} {x}k", f"c{k} {b} {c} {x}p", f"l{k} {c} m{k} {x}n"]
        lines += [f"rl{k} m{k} {d} {x}", f"g{k} {a} {e} {c} {d} {x}m", f"f{k} {d} {e} vs {x}"]
        lines += [f"e{k} p{k} {a} {d} {e} {x}", f"h{k} q{k} p{k} vs {x}", f"rq{k} q{k} {b} 80"]
        lines += [f"k{k} l{k} l{(k + 1) % 4} {float(x) / 3:.3f}"]
    deck, probes = "\n".join(rng.permutation(lines)), [f"v(n{k})" for k in range(1, 9)]
    hz, expected = run(tmp_path, deck, "ac dec 1 1meg 100g", probes)
    G = load(f"t\n{deck}", outputs=probes)
    assert distance(dense_transfer(G, 2j * np.pi * hz), expected) < 1e-9


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("capacitance", ["2u", "2µ"])
def test_letters_of_a_code_page_stay_apart(load, encoding, capacitance):
    text = f"Title\nI1 0 nä AC 1\nR1 nä nö 3\nR2 nö 0 4\nC1 nö 0 {capacitance}\n"
    model = load(text.encode(encoding))
    np.testing.assert_allclose(model.transfer(1e5), 3 + 1 / (1 / 4 + 0.2))
