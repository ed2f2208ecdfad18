"""Tables of inputs over time, as people save them."""

import numpy as np
import pytest

from lsmor import InputError, LsmorWarning
from lsmor.io import signals

NAMES = ("CPU:temp", "v(a)")
TIMES, INPUTS = [0, 0.5, 1200], [[1.5, 0], [2, -1], [0, 1e-3]]
SWAPPED = "0,0,1.5\n0.5,-1,2\n1200,1e-3,0\n"
IN_ORDER = "0,1.5,0\n0.5,2,-1\n1200,0,1e-3\n"
GERMAN = SWAPPED.replace(",", ";").replace(".", ",")
TABLES = {
    "no headings": IN_ORDER,
    "by name": "time,v(a),CPU:temp\n" + SWAPPED,
    "a spreadsheet": "\ufeffVersuch 3;;\r\nZeit;V(A);cpu\r\n[s];[V];[W]\r\n;;\r\n" + GERMAN,
    "units in the headings": '"t (s)","v(a) [V]",CPU:temp / W\n' + SWAPPED,
    "no units": "time,v(a),CPU\n-,-,-\n" + SWAPPED,
    "facts above": "Rate,1000\nDate,2024-05-01\ntime,v(a),CPU\n" + SWAPPED,
    "NumPy": "# time,v(a),CPU:temp\n" + SWAPPED.replace(",", " "),
    "blanks": "A test of 3\ntime [s]  v(a) [V]  CPU [W]\n" + SWAPPED.replace(",", "  "),
    "a comment": "# made by hand\n" + IN_ORDER,
    "milliseconds": "time_ms\tv(a)\tCPU\n0\t0\t1,5\n500\t-1\t2\n1200000\t0,001\t0\n",
    "minutes below": "t,CPU,v(a)\nmin,W,V\n0,1.5,0\n0.008333333333333333,2,-1\n20,0,1e-3\n",
    "the time last": "v(a),CPU,Time\n0,1.5,0\n-1,2,0.5\n1e-3,0,1200\n",
    "an index": ",time,v(a),CPU\n0,0,0,1.5\n1,0.5,-1,2\n2,1200,1e-3,0\n",
    "times as the index": ",v(a),CPU\n" + SWAPPED,
}


@pytest.fixture
def read(tmp_path):
    def from_text(text, inputs=NAMES, parameters=()):
        (tmp_path / "loads.csv").write_bytes(text.encode())
        return signals.read(tmp_path / "loads.csv", inputs, parameters)

    return from_text


@pytest.mark.parametrize("name", TABLES)
def test_tables_that_say_the_same(read, name):
    found = read(TABLES[name])
    np.testing.assert_allclose(found.times, TIMES, rtol=1e-15)
    assert found.inputs.tolist() == INPUTS


@pytest.mark.parametrize(
    "head", ["", "t,T,power\n", "Zeit,a,b\n", "# t a b\n", "s,a,b\n", "x,a,b\n"]
)
def test_inputs_without_names_go_by_position(read, head):
    assert read(head + IN_ORDER, 2).inputs.tolist() == INPUTS


def test_remarks_are_no_input(read):
    assert read("t,a,why,b\n0,1,on,2\n1,3,,4\n", 2).inputs.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match=r"for 3 inputs \('a', 'b', 'c'\), and the model has 2"):
        read("t,a,b,c\n0,1,2,3\n1,1,2,3\n", 2)


def test_parameters_and_jumps(read):
    found = read("time,k[1],P\n0,1,5\n10,2,5\n10,2,0\n30,3,0\n", 1, ["k[0]", "k[1]"])
    assert {name: list(values) for name, values in found.parameters.items()} == {
        "k[1]": [1, 2, 2, 3]
    }
    assert 10 < found.times[2] < 10.0001 and found.inputs.ravel().tolist() == [5, 5, 0, 0]


@pytest.mark.parametrize(
    ("text", "inputs", "message"),
    [
        ("time,CPU,v(a),remark\n0,1,2,cold\n1,1,2\n", NAMES, "'remark', which is no input"),
        ("time,CPU [kW],v(a)\n0,1,2\n1,1,2\n", NAMES, "CPU:temp in kW"),
        ("time,power\n0,1\n1,1\n", NAMES[:1], "'power' was taken for that input"),
        ("time,u2,u1\n0,1,2\n1,1,2\n", 2, "in this order"),
    ],
)
def test_doubts(read, text, inputs, message):
    with pytest.warns(LsmorWarning, match=message):
        assert read(text, inputs).inputs[0, 0] == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n2,1,2\n\n1.5,1,2\n", "back in time, from 2 on line 2 to 1.5 on line 4"),
        ("0,1,2\n1,1,2\n1,1,2\n1,0,0\n", "stays at the time 1 from line 2"),
        ("0.0,1\n1.0,1\n", r"2 columns on line 1, and needs 3.*CPU:temp, v\(a\)"),
        ("time,CPU,GPU\n" + IN_ORDER, r"no column for the input v\(a\), but has 'GPU'"),
        ("time,a,b\n" + IN_ORDER, "no column for the input CPU:temp"),
        ("time,CPU,cpu:temp\n" + IN_ORDER, "two columns for CPU:temp"),
        ("CPU,v(a)\n0.5,1\n1.5,2\n", "no column of times"),
        ("f [Hz],CPU,v(a)\n" + IN_ORDER, "'Hz' is no unit of time"),
        ("time,CPU,v(a)\n0,1,5,2\n1,1,2\n", "4 columns on line 2, and 3 headings"),
        ("time,CPU,v(a)\nO,x,2\n" + IN_ORDER, "'O' on line 2"),
        ("time,CPU,v(a)\n0,1,2\n1,nan,2\n", "'nan' on line 3"),
        ("time,CPU,v(a)\n0,1,2\n1,1\n", "empty cell on line 3"),
        ("time,CPU,v(a)\n12:00:00,1,2\n12:00:05,1,2\n", "clock time '12:00:00' on line 2"),
        ("time,CPU,v(a)\n0,1,2\n", "at least two rows"),
        ("", "at least two rows"),
    ],
)
def test_wrong_tables(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
