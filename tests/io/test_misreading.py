"""Files that could pass for another model than the one they hold."""

import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io

import lsmor
from lsmor.io import table
from lsmor.io.archive import Unreadable
from tests.io import writers
from tests.io.models import DESCRIPTOR, PLAIN, A, B, C, E, assert_same, snapshot, write_v73
from tests.io.test_binary import element
from tests.support import model_path

ABC = {"A": A, "B": B, "C": C}


def write_tables(folder, **texts):
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


@pytest.mark.parametrize("name", ["E.mmf", "E.out", "E", "e.petsc", "E.hb"])
def test_a_member_counts_whatever_its_extension(tmp_path, name):
    for letter, M in ABC.items():
        np.savetxt(tmp_path / f"{letter}.txt", M)
    with (tmp_path / name).open("wb") as file:
        file.write(writers.petsc_bytes(E)) if "petsc" in name else scipy.io.mmwrite(file, E)
    for backup in ("A.bak", "A.copy", "D.old"):
        (tmp_path / backup).write_bytes((tmp_path / name).read_bytes())
    assert_same(lsmor.load(tmp_path), DESCRIPTOR)


@pytest.mark.parametrize("start", ["", "m_"])
def test_a_member_that_cannot_be_read_is_mentioned(tmp_path, start):
    for letter, M in ABC.items():
        np.savetxt(tmp_path / f"{start}{letter}.txt", M)
    scipy.io.savemat(tmp_path / f"{start}E.mat", {"E": E})
    with pytest.warns(lsmor.LsmorWarning, match=r"E\.mat was not read"):
        lsmor.load(tmp_path / f"{start}A.txt")


def test_lists_of_entries(tmp_path):
    write_tables(tmp_path, A="1 1 -1.5\n2 2 -2.5\n3 3 -4\n", B="1\n1\n1\n", C="1 1 1\n")
    with pytest.warns(lsmor.LsmorWarning, match="may be a list of row, column and value"):
        lsmor.load(tmp_path)
    write_tables(
        tmp_path, A="i,j,x\n1,1,-1\n2,2,-2\n3,3,-4\n1,2,1\n2,1,2\n", E="1 1 2\n2 2 2\n3 3 2\n"
    )
    model = lsmor.load(tmp_path)
    assert model.A.toarray().tolist() == [[-1, 1, 0], [2, -2, 0], [0, 0, -4]]
    assert model.E.toarray().tolist() == (2 * np.eye(3)).tolist()
    with pytest.raises(lsmor.InputError, match="does not give the size of B"):
        lsmor.load(write_tables(tmp_path, B="1 1 0.5\n2 2 0.5\n"))


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"B": "1,\n2,\n"}, "B has an empty column"),
        ({"B": "heat;flow\n1;\n2;\n"}, "B has an empty column"),
        ({"B": "\t1\n\t2\n"}, "B has an empty column"),
        ({"A": "-1,0,\n0,-2,\n", "B": "1,,\n2,,\n"}, "B has an empty column"),
        ({"C": "1,0\n,\n"}, "C has an empty row"),
    ],
)
def test_an_empty_port_is_not_lost_in_silence(tmp_path, texts, message):
    write_tables(tmp_path, **{"A": "-1,0\n0,-2\n", "B": "1\n2\n", "C": "1,0\n"} | texts)
    with pytest.warns(lsmor.LsmorWarning, match=message):
        lsmor.load(tmp_path)


def test_separators_that_end_every_line_are_a_habit(tmp_path):
    write_tables(tmp_path, A="-1,0,\n0,-2,\n", B="1,\n2,\n", C="1,0,\n")
    assert lsmor.load(tmp_path).inputs == 1


@pytest.mark.parametrize(
    ("variables", "message", "names"),
    [
        ({"At": A, "Bt": B, "Ct": C, "et": E}, "another case", {"E": None}),
        (ABC | {"Mass": E}, "Mass was not used", {"E": None}),
        ({"A": A, "B": B, "C": B.T, "M": B[:2], "K": B[:2], "D": B[:2]}, "damping", {"D": None}),
    ],
)
def test_a_doubtful_role_is_mentioned_until_it_is_settled(tmp_path, variables, message, names):
    scipy.io.savemat(tmp_path / "m.mat", variables)
    with pytest.warns(lsmor.LsmorWarning, match=message):
        lsmor.load(tmp_path / "m.mat")
    model = lsmor.load(tmp_path / "m.mat", names=names)
    assert model.E is None and not model.D.any()


def test_advice_on_a_damping_beside_a_first_order_model_works(tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", ABC | dict.fromkeys("MDK", np.eye(2)))
    with pytest.raises(lsmor.InputError, match=r"names=\{'D': None\}"):
        lsmor.load(tmp_path / "m.mat")
    assert_same(lsmor.load(tmp_path / "m.mat", names={"D": None}), PLAIN)


@pytest.mark.parametrize("name", ["rom.slx", "rom.H5", "rom.op4", "rom.pickle", "rom.m"])
def test_an_extension_that_is_not_written_is_refused(tmp_path, name):
    with pytest.raises(lsmor.InputError, match=r"does not write.*\.mat"):
        lsmor.save(PLAIN, tmp_path / name)
    assert not snapshot(tmp_path)


@pytest.mark.parametrize("stem", ["rom_1.5", "rom.v2", "rom.order_20", "plate.rom", "rom.A"])
def test_a_stem_may_hold_a_point(tmp_path, stem):
    lsmor.save(PLAIN, tmp_path / stem)
    assert (tmp_path / f"{stem}.B").is_file()
    assert_same(lsmor.load(tmp_path / stem), PLAIN)


@pytest.mark.parametrize("folder", ["models.lib", "rom.slx"])
def test_a_folder_may_end_like_a_format(tmp_path, folder):
    lsmor.save(PLAIN, f"{tmp_path}/{folder}/")
    assert (tmp_path / folder / "A.mtx").is_file()
    assert_same(lsmor.load(tmp_path / folder), PLAIN)


def test_stored_sets_whose_stems_end_like_a_format(tmp_path):
    lsmor.save(PLAIN, tmp_path / "rom")
    for file in [*tmp_path.iterdir()]:
        for stem in ("pipe.net", "pipe.m"):
            (tmp_path / f"{stem}{file.suffix}").write_bytes(file.read_bytes())
    assert_same(lsmor.load(tmp_path / "pipe.net"), PLAIN)
    lsmor.save(DESCRIPTOR, tmp_path / "pipe.m")
    assert_same(lsmor.load(tmp_path / "pipe.m"), DESCRIPTOR)


def variable(kind, shape, name, body, extra=0):
    parts = element(6, struct.pack("<2I", kind, 0)) + element(5, struct.pack("<2i", *shape))
    parts += element(1, name) + body
    return struct.pack("<2I", 14, len(parts) + extra) + parts


def mat_file(path, header, first):
    scipy.io.savemat(path, ABC)
    data = path.read_bytes()
    path.write_bytes(header.ljust(116) + data[116:128] + first + data[128:])
    return path


def compressed(data, cut=0):
    packed = zlib.compress(data)[: -cut or None]
    return struct.pack("<2I", 15, len(packed)) + packed


@pytest.mark.parametrize("pack", [bytes, compressed])
def test_octave_overstates_short_text(tmp_path, pack):
    text = variable(4, (3, 1), b"", struct.pack("<2H4s", 16, 3, b"abc"), extra=4)
    fields = struct.pack("<2Hi", 5, 4, 4) + element(1, b"one\0two\0")
    nested = variable(2, (1, 1), b"s", fields + text + variable(1, (1, 1), b"", text, 4), extra=8)
    path = mat_file(tmp_path / "m.mat", b"MATLAB 5.0 MAT-file, written by Octave", pack(nested))
    assert_same(lsmor.load(path), PLAIN)


def test_text_as_octave_itself_wrote_it():
    assert lsmor.load(model_path("as-found/octave_chars.mat")).transfer(0.0) == 1.5


@pytest.mark.parametrize("header", [b"MATLAB 5.0 MAT-file", b"MATLAB 5.0, written by Octave"])
@pytest.mark.parametrize("cut", [1, 4, 5])
def test_a_compressed_variable_needs_its_end_mark(tmp_path, header, cut):
    mass = variable(6, (3, 3), b"E", element(9, E.tobytes()))
    assert_same(lsmor.load(mat_file(tmp_path / "m.mat", header, compressed(mass))), DESCRIPTOR)
    with pytest.raises(lsmor.InputError, match="end mark"):
        lsmor.load(mat_file(tmp_path / "m.mat", header, compressed(mass, cut)))


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_v73_that_is_open_elsewhere(tmp_path, mode):
    write_v73(tmp_path / "m.mat", ABC)
    with h5py.File(tmp_path / "m.mat", mode) as file:
        assert_same(lsmor.load(tmp_path / "m.mat"), PLAIN)
        assert file["A"].shape == (3, 3)


def test_the_headings_of_B_show_the_order_of_its_columns(tmp_path):
    write_tables(tmp_path, A="-1,0\n0,-2\n", B="Inputs\nflow;heat, W\n1;2\n3;4\n", C="1;0\n")
    assert lsmor.load(tmp_path).input_names == ("flow", "heat, W")


@pytest.mark.parametrize(
    ("line", "last", "expected"),
    [
        ("1.5,2", "3,4", [[1.5, 2], [3, 4]]),
        ("1.5 2", "3D0 4", [[1.5, 2], [3, 4]]),
        ("1,5;2", "3;4", [[1.5, 2], [3, 4]]),
        ("1,05", "3,4", [[1.05], [3.4]]),
    ],
)
def test_a_long_table_is_read_like_a_short_one(line, last, expected):
    lines = ["title", *[line] * 4000, last]
    M = table.parse("\n".join(lines), [], lambda: False)
    assert len(M) == 4001 and M[[0, -1]].tolist() == expected
    with pytest.raises(Unreadable, match="line 4003"):
        table.parse("\n".join([*lines, "x1", last]), [], lambda: False)
