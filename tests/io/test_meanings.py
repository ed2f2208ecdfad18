"""Files that could be read with another meaning than their program gives them."""

import ast
import re

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lsmor
from lsmor import InputError, LsmorWarning
from lsmor.linalg.matrices import dense

K, M = np.array([[4.0, -3, 0], [-3, 6, -3], [0, -3, 3]]), np.diag([1.0, 2, 3])
B, C = np.ones((3, 1)), np.eye(3)[:2]


def matrix_market(path, X):
    with path.open("wb") as file:
        scipy.io.mmwrite(file, sp.coo_array(X))


@pytest.mark.parametrize("endings", [("stf", "mss"), ("mtx", "txt"), ("mtx", "mss")])
@pytest.mark.parametrize("asked", [0, 1, 2])
def test_files_that_differ_only_in_their_endings(tmp_path, endings, asked):
    paths = [tmp_path / f"beam.{ending}" for ending in endings]
    matrix_market(paths[0], K)
    matrix_market(paths[1], M)
    names = {"K": paths[0].name, "M": paths[1].name}
    model = lsmor.load([*paths, tmp_path][asked], inputs=[0], names=names)
    assert np.array_equal(dense(model.K), K) and np.array_equal(dense(model.M), M)


@pytest.mark.parametrize(
    ("mass", "message"),
    [("beam", "for both K and M"), ("beam.mtx", "for both K and M"), ("beam.mss", "no variable")],
)
def test_one_file_is_never_two_matrices(tmp_path, mass, message):
    matrix_market(tmp_path / "beam.mtx", K)
    with pytest.raises(InputError, match=message):
        lsmor.load(tmp_path / "beam.mtx", inputs=[0], names={"K": "beam.mtx", "M": mass})


def test_the_file_that_is_loaded_keeps_its_short_name(tmp_path):
    matrix_market(tmp_path / "beam.stf", K)
    matrix_market(tmp_path / "beam.mss", M)
    model = lsmor.load(tmp_path / "beam.stf", inputs=[0], names={"K": "beam", "M": "beam.mss"})
    assert np.array_equal(dense(model.K), K) and np.array_equal(dense(model.M), M)


def test_a_name_chooses_among_files_of_one_matrix(tmp_path):
    for name, X in {"A.mtx": -K, "A.txt": -M, "B.mtx": B, "C.mtx": C}.items():
        matrix_market(tmp_path / name, X)
    assert np.array_equal(dense(lsmor.load(tmp_path / "B.mtx", names={"A": "A.txt"}).A), -M)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"n": 3, "H": C, "G": B, "F": -K}, {"A": "F", "B": "G", "C": "H"}),
        ({"W": M, "H": C, "G": B, "F": -K}, {"A": "F", "E": "W", "B": "G", "C": "H"}),
        ({"X": M, "Y": K, "u": B, "v": C}, {"K": "Y", "M": "X", "B": "u", "C": "v"}),
        ({"lo": np.ones(4), "hi": np.ones(4), "n": 4}, {"A": "...", "B": "...", "C": "..."}),
    ],
)
def test_suggested_names_fit_together(tmp_path, variables, expected):
    scipy.io.savemat(tmp_path / "m.mat", variables)
    with pytest.raises(InputError) as caught:
        lsmor.load(tmp_path / "m.mat")
    names = ast.literal_eval(re.search(r"names=(\{.*\})", str(caught.value))[1])
    assert names == expected
    if "..." not in names.values():
        assert lsmor.load(tmp_path / "m.mat", names=names).D.shape == (2, 1)


@pytest.fixture
def abaqus(tmp_path):
    def abaqus(others, ports=("9:z",), **options):
        pair = "7,3, 7,3, 8.0\n9,3, 7,3, -4.0\n9,3, 9,3, 4.0\n"
        for name, text in ({"STIF1": pair, "MASS1": pair} | others).items():
            (tmp_path / f"job_{name}.mtx").write_text(text or pair)
        return lsmor.load(tmp_path / "job_STIF1.mtx", inputs=ports, **options)

    return abaqus


def test_structural_damping_beside_a_viscous_one(abaqus):
    assert abaqus({"DMPV1": "", "DMPS2": ""}).damping.nnz
    assert list(abaqus({"DMPS1": ""}).Z) == [1, 1j, "s", "s**2"]
    with pytest.warns(LsmorWarning, match="named like a structural damping"):
        abaqus({}, names={"E": "job_DMPS1"})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("** Assembled nodal loads\n*CLOAD, REAL\n9,3, 2.0\n7,3, 4.0\n", [[4], [2]]),
        (
            "*CLOAD, REAL\n9,3, 2.0\n*CLOAD, IMAGINARY\n9,3, 0.0\n*CLOAD\n7,3, 1.\n",
            [[0, 1], [2, 0]],
        ),
        ("7,3, 4.0\n", [[4], [0]]),
        ("1 4.0\n", [[4], [0]]),
        ("1 4.0\n2 2.0\n", [[4], [2]]),
    ],
)
def test_loads_of_abaqus(abaqus, text, expected):
    assert dense(abaqus({"LOAD1": text}, ["job_LOAD1"]).Bf).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*CLOAD, IMAGINARY\n9,3, 2.0\n", "imaginary part"),
        ("*CLOAD, REAL\n8,3, 2.0\n", "at 8:z, which has no stiffness"),
        ("3 1.0\n", "no load of that length"),
    ],
)
def test_loads_that_do_not_fit(abaqus, text, message):
    with pytest.raises(InputError, match=message):
        abaqus({"LOAD1": text}, ["job_LOAD1"])


def test_the_upper_half_from_petsc(tmp_path):
    U = sp.csr_array(np.triu(-K))
    head = np.concatenate([[1211216, 3, 3, U.nnz], np.diff(U.indptr), U.indices])
    (tmp_path / "A.dat").write_bytes(head.astype(">i4").tobytes() + U.data.astype(">f8").tobytes())
    matrix_market(tmp_path / "B.mtx", B)
    with pytest.warns(LsmorWarning, match="A has entries on only one side"):
        lsmor.load(tmp_path, outputs=[2])


def harwell_boeing(folder, form, values):
    lines = ["title", "3 1 1 1 0", "RUA 2 2 2 0", f"(16I5) (16I5) {form}", "    1    2    3"]
    (folder / "A.rua").write_text("\n".join([*lines, "    1    2", values, ""]))
    return lsmor.load(folder / "A.rua", inputs=[0]).A.diagonal().tolist()


@pytest.mark.parametrize(
    ("form", "values"),
    [
        ("(10F8.3)", "   -1500    -2.5"),
        ("(2P,10F8.1)", "   -1500 -2.5E+0"),
        ("(-1P,10F8.2)", "   -0.15     -25"),
        ("(5(1PE12.4))", " -1.5000E+00 -2.5000E+00"),
        ("(1P,2(1X,D10.3))", " -1.500D+00 -2.500D+00"),
        ("(2(2ES10.3))", "-1.500E+00-2.500E+00"),
    ],
)
def test_formats_of_fortran(tmp_path, form, values):
    assert harwell_boeing(tmp_path, form, values) == pytest.approx([-1.5, -2.5], rel=1e-15)


@pytest.mark.parametrize(
    ("form", "values"), [("(2E8.1)", "     -15    -2.5"), ("(1P,2E8.1)", "   -15.0 -2.5E+0")]
)
def test_values_that_fortran_would_not_have_written(tmp_path, form, values):
    with pytest.warns(LsmorWarning, match="as their format tells"):
        assert harwell_boeing(tmp_path, form, values) == [-1.5, -2.5]
