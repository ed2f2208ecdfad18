"""Each format gives the matrices that were written, and damage never passes in silence."""

import gzip
import re
import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lsmor
from lsmor.io.files import inspect_file
from lsmor.io.members import read_matrix
from lsmor.linalg.matrices import dense
from tests.io import writers
from tests.io.test_damage import cuts, mutations

K, M = writers.banded(6, bands=3)


def is_right(model):
    return np.array_equal(dense(model.K), dense(K)) and np.array_equal(dense(model.M), dense(M))


def outcome(path):
    """What was read, or the message, which must name a file of the set."""
    try:
        return inspect_file(path, inputs=[0])
    except lsmor.InputError as error:
        assert str(path.parent) in str(error)
        return str(error)


@pytest.mark.parametrize("writer", writers.ALL)
def test_any_file_of_a_set_gives_the_model(tmp_path, writer):
    writer(tmp_path, K, M)
    for path in set(tmp_path.iterdir()) - {tmp_path / "job.inp"}:
        assert is_right(lsmor.load(path, inputs=[0]))


@pytest.mark.parametrize("writer", writers.WITH_NODES)
def test_nodes_lead_to_their_rows(tmp_path, writer):
    model = lsmor.load(writer(tmp_path, K, M), inputs=["11:y"], outputs=["10:UZ", "11.1", 5])
    expected = np.linalg.inv(dense(K - 4 * M))[[2, 3, 5], 4]
    np.testing.assert_allclose(model.transfer(2j).ravel(), expected)
    assert (model.input_names, model.output_names) == (("11:y",), ("10:UZ", "11.1", "row5"))


@pytest.mark.parametrize("writer", writers.TEXT)
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").lower().encode("utf-16"),
        lambda text: ("\n" + text.replace("\n", "  \n \n")).upper().encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_line_ends_case_marks_and_blank_lines_change_nothing(tmp_path, writer, change):
    path = writer(tmp_path, K, M)
    for file in [*tmp_path.iterdir()]:
        data = change(file.read_text())
        file.unlink()
        file.with_name(file.name.swapcase()).write_bytes(data)
    assert is_right(lsmor.load(path.with_name(path.name.swapcase()), inputs=[0]))


@pytest.mark.parametrize("writer", writers.TEXT)
def test_a_stray_letter_is_refused_with_its_line(tmp_path, writer):
    path = writer(tmp_path, K, M)
    lines, rng = path.read_text().split("\n"), np.random.default_rng(0)
    for index in rng.integers(5, len(lines) - 2, 12):
        line = lines[index]
        at = rng.choice([digit.start() for digit in re.finditer(r"\d", line)])
        path.write_text(
            "\n".join([*lines[:index], f"{line[:at]}x{line[at + 1 :]}", *lines[index + 1 :]])
        )
        found = outcome(path)
        if isinstance(found, str):
            assert path.name in found and re.search(rf"line {index + 1}\b", found)
        else:
            assert is_right(found.model)


@pytest.mark.parametrize("writer", [*writers.TEXT, writers.op4_binary, writers.petsc])
def test_a_cut_or_a_changed_byte_never_crashes(tmp_path, writer):
    path = writer(tmp_path, K, M)
    data = path.read_bytes()
    for version in cuts(data, 1 + len(data) // 40):
        path.write_bytes(version)
        found = outcome(path)
        assert isinstance(found, str) or found.notes or is_right(found.model)
    for version in mutations(data, 40):
        path.write_bytes(version)
        found = outcome(path)
        assert isinstance(found, str) or isinstance(found.model, lsmor.System)


@pytest.mark.parametrize("writer", [writers.abaqus, writers.abaqus_coordinate, writers.calculix])
def test_an_entry_that_is_listed_twice_is_refused(tmp_path, writer):
    path = writer(tmp_path, K, M)
    path.write_text(path.read_text() * 2)
    assert "repeats the position of line 1." in outcome(path)


def test_one_triangle_in_any_order_and_unsymmetric_values(tmp_path):
    path = writers.abaqus_coordinate(tmp_path, sp.triu(K, 2) + sp.tril(sp.triu(K, -1)), M)
    assert is_right(lsmor.load(path, inputs=[0]))
    skewed = K + sp.triu(K, 1)
    path = writers.abaqus_coordinate(tmp_path, skewed, M)
    np.testing.assert_array_equal(dense(lsmor.load(path, inputs=[0]).K), dense(skewed))
    writers.abaqus_coordinate(tmp_path, sp.triu(K) + sp.coo_array(([1.0], ([1], [0])), K.shape), M)
    assert "neither one triangle nor the whole" in outcome(path)


def test_matrix_market_without_its_banner_is_no_list_of_entries(tmp_path):
    for name in "KM":
        (tmp_path / f"{name}.mtx").write_text("2 2 2\n1 1 1.5\n2 1 2.5\n")
    assert "Restore that line" in outcome(tmp_path / "K.mtx")


def test_harwell_boeing_of_scipy_and_of_fortran(tmp_path):
    scipy.io.hb_write(tmp_path / "a", sp.triu(K, format="csc"))
    assert not (read_matrix(tmp_path / "a", [])[1].matrix != sp.triu(K)).nnz
    lines = ["Rutherford", "3 1 1 1", "rza 3 3 2 0", "(4i1) (2i1) (1p2d8.1)", "1233", "23  9"]
    path = writers.write(tmp_path / "b", [*lines, "-1.0D 01-2.0-100"])
    expected = [[0, 10, 0], [-10, 0, 2e-100], [0, -2e-100, 0]]
    assert dense(read_matrix(path, [])[1].matrix).tolist() == expected


def test_small_and_free_fields_of_dmig(tmp_path):
    deck = """BEGIN BULK
GRID           7              0.      0.      0.
                       1
$ DMIG    STIF    is only a comment here
DMIG    STIF           0       6       1
DMIG    STIF           7       3               7       3   1.5+3        +A
+A             8       0    -.25
dmig,stif,8,,,8,,2.-1
DMIG,MASS,0,1,2
DMIG,MASS,7,3,,7,3,4.,,
,9,1,0.5
DMIG\tMASS\t9\t1\t\t9\t1\t1.D0
DMIG,PULL,0,9,1,,,,2
DMIG,PULL,2,0,,8,0,3.,,7,3,1.,
ENDDATA
DMIG,STIF,7,3,,7,3,1."""
    (tmp_path / "deck").write_text(deck + "\n")
    with pytest.warns(lsmor.LsmorWarning, match="only one side|no entry at 9:x"):
        model = lsmor.load(tmp_path / "deck", inputs="pull", outputs="8:0")
    assert dense(model.K).tolist() == [[1500, -0.25, 0], [-0.25, 0.2, 0], [0, 0, 0]]
    assert dense(model.M).tolist() == [[4, 0, 0], [0, 0, 0], [0.5, 0, 1]]
    assert dense(model.Bf).tolist() == [[0, 1], [0, 3], [0, 0]]
    assert model.input_names == ("pull[0]", "pull[1]")


@pytest.mark.parametrize(("order", "word"), [("<", "i"), ("<", "q"), (">", "q")])
def test_byte_orders_and_words_of_op4(tmp_path, order, word):
    assert is_right(lsmor.load(writers.op4_binary(tmp_path, K, M, order, word), inputs=[0]))


def test_names_of_nastran(tmp_path):
    def op4(*pairs):
        lines = [line for name, X in pairs for line in writers.op4_lines(name, X)]
        return writers.write(tmp_path / "se.op4", lines)

    placeholder = sp.csc_array((1, 1))
    path = op4(("KAA", K), ("MAA", M), ("BAA", placeholder), ("K4XX", placeholder))
    assert not lsmor.load(path, inputs=[0]).damping.nnz
    path = op4(("KAA", K), ("MAA", M), ("BXX", 2 * M), ("K4XX", K))
    assert not (lsmor.load(path, inputs=[0]).Z[1j] != K).nnz
    assert not (lsmor.load(path, names={"K4": None}, inputs=[0]).damping != 2 * M).nnz
    path = op4(("KAA", 2 * K), ("MAA", 2 * M), ("KAA", K), ("MAA", M))
    assert "several models, those of KAA, KAA_2" in outcome(path)
    assert is_right(lsmor.load(path, names={"K": "KAA_2"}, inputs=[0]))


@pytest.mark.parametrize(("integer", "scalar"), [(">i8", ">f8"), (">i4", ">f4"), (">i8", ">c16")])
def test_widths_and_several_objects_of_petsc(tmp_path, integer, scalar):
    vector = np.array([1211214, 6], integer).tobytes() + np.arange(6).astype(scalar).tobytes()
    parts = [writers.petsc_bytes(X, integer, scalar) for X in (K, M)]
    (tmp_path / "system").write_bytes(b"".join([*parts, vector]))
    model = lsmor.load(
        tmp_path / "system", names={"K": "matrix1", "M": "matrix2", "B": "vector3"}, outputs=[0]
    )
    assert is_right(model) and model.Bf.ravel().tolist() == [*range(6)]


def test_sizes_are_checked_before_memory_is_taken(tmp_path):
    path = writers.petsc(tmp_path, K, M)
    path.write_bytes(struct.pack(">4i", 1211216, 2**31 - 1, 2**31 - 1, -1))
    assert "GiB" in outcome(path)


def test_a_mistyped_index_does_not_set_the_size(tmp_path):
    path = writers.abaqus_coordinate(tmp_path, K, M)
    path.write_text(path.read_text().replace("\n3 1 ", "\n3 99999999 "))
    assert "99,999,999 in line 3 " in outcome(path)


@pytest.mark.parametrize("word", ["NaN", "1.0E+999"])
@pytest.mark.parametrize("writer", writers.TEXT)
def test_a_value_that_is_not_finite_is_refused_with_its_line(tmp_path, writer, word):
    path = writer(tmp_path, K, M)
    text = path.read_text()
    value = [*re.finditer(r"-?\d\.\d{3,}[ED][+-]?\d+", text, re.I)][4]
    path.write_text(text[: value.start()] + word.rjust(len(value[0])) + text[value.end() :])
    line = text[: value.start()].count("\n") + 1
    assert f"on line {line}," in outcome(path)
