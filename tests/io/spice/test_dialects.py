"""Netlists on which simulators differ: lsmor follows ngspice, and warns or refuses."""

import numpy as np
import pytest

import lsmor
from lsmor import InputError, LsmorWarning
from tests.io.spice.simulator import needs_ngspice, run

CELL = ".subckt s p u=1 v=2\nr1 p 0 {u+10*v}\n.ends\n"
LEAF = ".subckt leaf p\nr1 p 0 60\n.ends\n"
# The resistance from the net a to ground that ngspice 39 finds.
PLAIN = [
    (".func max(x,y) {x+y}\nr1 a 0 {max(1,2)}", 3),
    (".func log(x) {x}\nr1 a 0 {log(7)}", 7),
    (".func f(x)={x+2}\nr1 a 0 {3*f(f(1+2))}", 21),
    ("r1 a 0 {3*f()}\n.func f() '2'", 6),
    (".func f(x) {x+1}\n.func f(x) x+2\nr1 a 0 {f(3)}", 5),
    (".param f(x,y)='x+y'\nr1 a 0 {3*f(3,1)}", 12),
    (".param y=10\n.func g(x,y) {x+100*y}\nr1 a 0 {g(y,1)}", 110),
    (".param y=10\n.func g(x) {x+y}\n.func f(y) {g(1)*y}\nr1 a 0 {f(3)}", 12),
    (".param k=2\n.func f(x) {x*k}\n.subckt s p k=7\nr1 p 0 {f(3)}\n.ends\nx1 a s", 21),
    (
        ".func f(x) {x*2}\n.subckt s p r=1\n.func f(x) {x*5}\nr1 p 0 {f(r)}\n.ends\n"
        "x1 a s r={f(3)}",
        30,
    ),
    (".param r=5\n.subckt s p r={r}\nr1 p 0 {r}\n.ends\nx1 a s", 5),
    (".param r=5\n.subckt s p\n.param r={2*r}\nr1 p 0 {r}\n.ends\nx1 a s", 10),
    (f".param u=5\n{CELL}x1 a s u={{2*u}}", 30),
    (f".param u=5\n{CELL}x1 a s u={{u}} v={{u}}", 55),
    (f"{CELL}x1 a s u=3 v={{u}}", 33),
    (f".option parhier=global\n.param w=5\n{CELL}x1 a s", 21),
    (f".option parhier=local\n.param u=5\n{CELL}x1 a s", 21),
    (".subckt s p m=1\nr1 p 0 60 m={m}\n.ends\nx1 a s m=3", 20),
    (".subckt s p gnd!\nr1 p gnd! 4\n.ends\nx1 a 0 s", 4),
]
DOUBTFUL = [
    (f".param u=5\n{CELL}x1 a s u=3 v={{u}}", 33, "u was read as the subcircuit's own"),
    (f".param v=5\n{CELL}x1 a s u={{v}}", 22, "v was read as the subcircuit's own"),
    (f".option parhier=global\n.param u=5\n{CELL}x1 a s", 21, "line 3 .*parhier"),
    (".func f(x) {log(x)}\n.param r={f(100)}\nr1 a 0 {r}", np.log(100), "In Xyce its base is 10"),
    ("r1 a 0 1k\nr2 a gnd! 1k", 1000, "'gnd!' was read as a net like any other"),
    ("r1 a 0 1k\nr2 a GROUND 1k", 1000, "In HSPICE it is ground"),
    (".subckt s p m=1\nr1 p 0 60\n.ends\nx1 a s m=3", 60, "only sets the parameter m"),
]


@pytest.fixture
def ohms(tmp_path):
    def ohms(text, source="i1 0 a ac 1", **ports):
        (tmp_path / "deck.cir").write_text(f"title\n{source}\n{text}\n")
        return lsmor.load(tmp_path / "deck.cir", **ports).transfer(0.0).real.squeeze()

    return ohms


@pytest.mark.parametrize(("text", "expected"), PLAIN, ids=range(len(PLAIN)))
def test_functions_and_scopes(ohms, text, expected):
    assert ohms(text) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(("text", "expected", "warning"), DOUBTFUL, ids=range(len(DOUBTFUL)))
def test_where_others_differ_from_ngspice(ohms, text, expected, warning):
    with pytest.warns(LsmorWarning, match=warning):
        assert ohms(text) == pytest.approx(expected, rel=1e-14)


@needs_ngspice
def test_those_values_are_those_of_ngspice(tmp_path):
    for text, expected, *_ in PLAIN + DOUBTFUL:
        _, found = run(tmp_path, f"i1 0 a ac 1\n{text}", "ac lin 1 1 1", ["v(a)"])
        assert found.item() == pytest.approx(expected, rel=1e-9), text


@pytest.mark.parametrize(
    "inner", ["x2 p leaf m=2", "r1 p 0 60 m=2", "g1 p 0 p 0 {1/60} m=2"], ids=["x", "r", "g"]
)
def test_nested_multipliers_multiply(ohms, inner):
    with pytest.warns(LsmorWarning, match="ngspice 39 takes only the outer one"):
        assert ohms(f"{LEAF}.subckt s p\n{inner}\n.ends\nx1 a s m=3") == pytest.approx(10)


def test_a_multiplier_beside_a_parameter_m(ohms):
    with pytest.warns(LsmorWarning, match="m remains the outer parameter"):
        assert ohms(".param m=2\n.subckt s p\nr1 p 0 {60*m}\n.ends\nx1 a s m=3") == pytest.approx(
            40
        )


def test_a_function_among_parameters(ohms):
    assert ohms(".param b=2 f(x, y) = x*y + b c=3\nr1 a 0 {f(c,4)}") == pytest.approx(14)


def test_the_ground_of_hspice_where_there_is_no_other(ohms):
    text = ".subckt s p\nr1 p gnd! 6\n.ends\nx1 a s\nr2 a GND! 3"
    assert ohms(text, "i1 gnd! a ac 1", outputs=["v(a,gnd!)"]) == pytest.approx(2)


def test_a_part_without_ground_takes_a_port_as_its_reference(ohms):
    package = ".subckt pkg vdd vss\nr1 vdd m 2\nc1 m vss 1n\nr2 m vss 3\n.ends"
    assert ohms(package, "", inputs=["iin(vdd,vss)"]) == pytest.approx(5)
    found = ohms(package, "", inputs=["v(vdd,vss)"], outputs=["v(vdd,m)", "iin(vdd,vss)"])
    assert found == pytest.approx([0.4, 0.2])
    assert ohms("r1 a 0 2\ne1 p q a 0 3\nr2 p q 1", outputs=["v(p,q)"]) == pytest.approx(6)
    with pytest.raises(InputError, match="no path to ground"):
        ohms(package, "", inputs=["iin(vdd,vss)"], outputs=["v(m)"])


DOUBLING = "".join(f".func f{k}(x) {{f{k + 1}(x)+f{k + 1}(x)}}\n" for k in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (".func f(x) {f(x)}\nr1 a 0 {f(1)}", "calls itself"),
        (".func f(x) {x}\nr1 a 0 {f(1,2)}", "gives 2 arguments to 'f', which takes 1"),
        (".func f {1}", "takes a name, arguments and a body"),
        (f"{DOUBLING}.func f40(x) {{x}}\nr1 a 0 {{f0(1)}}", "more than 100,000 calls"),
        (".param r={r}\nr1 a 0 {r}", "depends on itself"),
    ],
    ids=range(5),
)
def test_bad_functions(ohms, text, message):
    with pytest.raises(InputError, match=message):
        ohms(text)


@pytest.mark.parametrize(
    "cipher",
    [
        b"**$ENCRYPTED_LIB\n.subckt s p\n$CDNENCSTART\neee8c5c7a2bc4b01\n$CDNENCFINISH\n.ends\n",
        b"* LTspice Encrypted File\n*\n* Begin:\n 5A 0B 11 F3\n",
        b"\r\n<Binary File>\r\n\r\n\x1a\x00\x93\x07",
        b".subckt s p\n.PROT freelib\nq7(xs;lk2 a9\n.UNPROT\n.ends\n",
        b".subckt s p\n.protect\nA8f3Kq0zLm29xWp7RtY\n.unprotect\n.ends\n",
        b"//pragma protect begin_protected\n//pragma protect data_block\nZm9v\n",
    ],
    ids=range(6),
)
def test_an_encrypted_library_is_named(ohms, tmp_path, cipher):
    for name in ("part.lib", "part.enc"):
        (tmp_path / name).write_bytes(cipher)
        with pytest.raises(InputError, match=f"{name} is an encrypted library"):
            lsmor.load(tmp_path / name)
        with pytest.raises(InputError, match=f"line 3: .*{name} is an encrypted library"):
            ohms(f".include {name}\nx1 a s")


def test_plain_lines_may_be_kept_out_of_the_listing(ohms):
    assert ohms(".prot\nr1 a 0 2\n.unprot") == pytest.approx(2)


@pytest.mark.parametrize("name", ["part.sp", "part.s1p"])
@pytest.mark.parametrize("header", ["# GHz S RI R 50", "#hz z ma", "[Number of Ports] 1"])
def test_touchstone_is_named(tmp_path, name, header):
    (tmp_path / name).write_text(f"! measured\n{header}\n1 0.1 0.2\n")
    with pytest.raises(InputError, match="Touchstone"):
        lsmor.load(tmp_path / name)
