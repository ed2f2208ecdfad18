"""From the matrices of an export to a model: companions, ports, fixed rows and the physics."""

import logging

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lsmor
from lsmor.io.files import inspect_file
from lsmor.linalg.matrices import dense
from tests.io import writers

K, M = writers.banded(6, bands=3)
COOLING = np.linalg.inv(dense(2 * M + K))  # the thermal model at s = 2


def save_all(folder, **matrices):
    for name, X in matrices.items():
        scipy.io.mmwrite(folder / f"{name}.mtx", X)


@pytest.mark.parametrize(
    "names",
    [
        ("KMatrix", "MMatrix", "CMatrix"),
        ("wingStiffness_v2", "wingMass_v2", "wingDamping_v2"),
        ("job_STIF3", "job_MASS3", "job_DMPV3"),
        ("beam.K", "beam.M", "beam.D"),
    ],
)
def test_companions_are_found_among_others_and_logged(tmp_path, names, caplog):
    save_all(tmp_path, **dict(zip(names, (K, M, 3 * M), strict=True)), old_K=2 * K, old_M=2 * M)
    with caplog.at_level(logging.INFO, "lsmor.load"):
        model = lsmor.load(tmp_path / f"{names[1]}.mtx", inputs=[1])
    np.testing.assert_allclose(model.transfer(1.0), np.linalg.inv(dense(4 * M + K))[1, 1])
    assert all(name.split(".")[-1] in caplog.text.partition("recognised")[2] for name in names)
    with pytest.raises(lsmor.InputError, match="several models"):
        lsmor.load(tmp_path, inputs=[1])


def test_a_job_by_its_name_and_matrices_from_other_steps(tmp_path):
    path = writers.abaqus(tmp_path, K, M)
    assert lsmor.load(tmp_path / "job", inputs=[0]).degrees_of_freedom == 6
    (tmp_path / "job_MASS2.mtx").rename(tmp_path / "job_MASS3.mtx")
    with pytest.raises(lsmor.InputError, match="name its mass"):
        lsmor.load(path, inputs=[0])
    (tmp_path / "job_DMPS2.mtx").write_text(path.read_text())
    Z = lsmor.load(path, names={"M": "job_MASS3.mtx"}, inputs=[0]).Z
    assert not (Z["s**2"] != M).nnz and not (Z[1j] != K).nnz


def test_titles_of_ansys_pair_files_of_any_name(tmp_path):
    writers.hbmat(tmp_path, K, M)
    for old, new in {"K.txt": "one.hb", "K.mapping": "one.mapping", "M.txt": "two.out"}.items():
        (tmp_path / old).rename(tmp_path / new)
    with pytest.warns(lsmor.LsmorWarning, match="for their titles"):
        assert not (lsmor.load(tmp_path / "two.out", inputs=["10:x"]).K != K).nnz
    assert lsmor.load(tmp_path, names={"K": "one", "M": "two"}, inputs=[0]).order == 12


def test_the_load_vector_is_an_input(tmp_path):
    path = writers.hbmat(tmp_path, K, M, load=[0.0, 1, 2, 3, 4, 5])
    model = lsmor.load(path, inputs=["load", "10:x"])
    assert dense(model.Bf).T.tolist() == [[0, 1, 2, 3, 4, 5], [1, 0, 0, 0, 0, 0]]


@pytest.mark.parametrize("on_penalty, motion", [(2e36, 2), (5.0, 0)])
def test_a_load_may_prescribe_a_motion_by_the_penalty(tmp_path, on_penalty, motion):
    fixed, load = K + sp.diags_array([0, 1e36, 0, 0, 0, 0]), [0, on_penalty, 0, 0, 1.0, 0]
    model = lsmor.load(writers.hbmat(tmp_path, fixed, M, load=load), inputs=["load"], outputs=[2])
    Z, free = dense(K + M), [0, 2, 3, 4, 5]
    expected = np.linalg.solve(Z[np.ix_(free, free)], (load - motion * Z[:, 1])[free])[1]
    np.testing.assert_allclose(model.transfer(1.0), expected)
    assert model.degrees_of_freedom == (6 if motion else 5)


@pytest.mark.parametrize("writer", [writers.abaqus, writers.abaqus_coordinate])
def test_fixed_rows_go_and_the_others_keep_their_numbers(tmp_path, writer):
    path = writer(tmp_path, K + sp.diags_array([0, 1e36, 0, 0, 0, 0]), M)
    contents, free = inspect_file(path, inputs=[2], outputs=[5]), [0, 2, 3, 4, 5]
    expected = np.linalg.inv(dense(K + M)[np.ix_(free, free)])[4, 1]
    np.testing.assert_allclose(contents.model.transfer(1.0), expected)
    assert contents.unknowns.rows.tolist() == free
    assert contents.unknowns.labels()[1] == ("10:z" if writer is writers.abaqus else "row2")
    with pytest.raises(lsmor.InputError, match="fixed or empty"):
        lsmor.load(path, inputs=[1])


@pytest.mark.parametrize("writer", [writers.abaqus, writers.dmig])
def test_a_mass_on_fewer_nodes_lands_on_its_own_rows(tmp_path, writer):
    lumped = sp.diags_array([0, 0, 2.0, 0, 3, 0]).tocsc()
    assert not (lsmor.load(writer(tmp_path, K, lumped), inputs=[0]).M != lumped).nnz


def test_mappings_in_different_orders_are_honoured(tmp_path):
    path = writers.hbmat(tmp_path, K, sp.diags_array(np.arange(1.0, 7)))
    lines = [f"{6 - k} {10 + k // 3} U{'XYZ'[k % 3]}" for k in reversed(range(6))]
    writers.write(tmp_path / "M.mapping", lines)
    assert lsmor.load(path, inputs=[0]).M.diagonal().tolist() == [6, 5, 4, 3, 2, 1]
    writers.write(tmp_path / "M.mapping", lines[:-1])
    with pytest.raises(lsmor.InputError, match=r"6 rows, and M\.mapping has 5"):
        lsmor.load(path, inputs=[0])


def test_rows_stay_those_of_the_stiffness_when_the_mass_has_another_order(tmp_path):
    path, b = writers.hbmat(tmp_path, K, M[::-1, ::-1]), np.arange(6.0)[:, None]
    (tmp_path / "K.mapping").rename(tmp_path / "M.mapping")
    lines = [f"{6 - k} {10 + k // 3} U{'XYZ'[k % 3]}" for k in reversed(range(6))]
    writers.write(tmp_path / "K.mapping", lines)
    save_all(tmp_path, B=b)
    model = lsmor.load(path, outputs=[1, "11:y"])
    expected = np.linalg.solve(dense(K + M), b)[[1, 1]]
    np.testing.assert_allclose(model.transfer(1.0), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"K = job.sti, M = job.mas, but no B.*'11:z'"),
        ({"inputs": [6]}, "row from 0 to 5"),
        ({"inputs": [-1]}, "row from 0 to 5"),
        ({"inputs": ["3"]}, "no input '3'"),
        ({"inputs": ["10:rz"]}, "That node has 10:x, 10:y, 10:z"),
        ({"inputs": [0], "outputs": ["99:x"]}, "no row for '99:x'"),
        ({"inputs": [0, 0]}, "twice"),
        ({"inputs": [1.5]}, "names or of rows"),
        ({"inputs": []}, "names or of rows"),
        ({"inputs": [0], "physics": "fluid"}, "structural"),
    ],
)
def test_wrong_ports_say_what_there_is(tmp_path, options, message):
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.load(writers.calculix(tmp_path, K, M), **options)


def test_ports_never_replace_those_of_a_file_unasked(tmp_path):
    scipy.io.savemat(path := tmp_path / "m.mat", {"K": K, "M": M, "B": np.ones((6, 1))})
    with pytest.raises(lsmor.InputError, match="its own B"):
        lsmor.load(path, inputs=[0])
    with pytest.raises(lsmor.InputError, match="does not say which row"):
        lsmor.load(path, outputs=["1:x"])
    model = lsmor.load(path, names={"B": None}, inputs=[3])
    assert dense(model.Cp).tolist() == [[0, 0, 0, 1, 0, 0]] and model.output_names == ("row3",)
    lsmor.save(model, path)
    with pytest.raises(lsmor.InputError, match="finished model"):
        lsmor.load(path, inputs=[0])


def test_temperatures_make_a_thermal_model(tmp_path):
    for name, X in (("heat_STIF1.mtx", K), ("heat_MASS1.mtx", M)):
        lines = (f"{i + 1},11, {j + 1},11, {x}" for i, j, x in writers.triplets(sp.tril(X)))
        writers.write(tmp_path / name, lines)
    model = lsmor.load(tmp_path, inputs=["2:temp"], outputs=["3:11"])
    assert type(model) is lsmor.System
    np.testing.assert_allclose(model.transfer(2.0), COOLING[2, 1])


def test_ansys_exports_a_capacity_as_damping(tmp_path):
    path = writers.hbmat(tmp_path, K, M, second="Damping")
    with pytest.raises(lsmor.InputError, match="but no mass"):
        lsmor.load(path, inputs=[0])
    writers.write(tmp_path / "K.mapping", (f"{k} {7 - k} TEMP" for k in range(1, 7)))
    np.testing.assert_allclose(lsmor.load(path, inputs=["6:TEMP"]).transfer(2.0), COOLING[0, 0])


def test_without_nodes_the_user_says_which(tmp_path):
    path = writers.matrix_market(tmp_path, K, M)
    assert type(lsmor.load(path, inputs=[0])) is lsmor.SecondOrderSystem
    thermal = lsmor.load(path, inputs=[0], physics="thermal")
    np.testing.assert_allclose(thermal.transfer(2.0), COOLING[0, 0])
    save_all(tmp_path, Damping=M)
    with pytest.raises(lsmor.InputError, match="one capacity"):
        lsmor.load(path, inputs=[0], physics="thermal")


@pytest.mark.parametrize("letter", "ECD")
def test_no_mass_means_thermal_with_a_warning(tmp_path, letter):
    scipy.io.savemat(path := tmp_path / "m.mat", {"K": K, letter: M, "B": np.eye(6, 1)})
    with pytest.warns(lsmor.LsmorWarning, match='physics="thermal" to confirm'):
        np.testing.assert_allclose(lsmor.load(path, outputs=[1]).transfer(2.0), COOLING[1, 0])
    with pytest.raises(lsmor.InputError, match="no mass"):
        lsmor.load(path, outputs=[1], physics="structural")


def test_structs_of_comsol(tmp_path):
    path, b, c = tmp_path / "m.mat", np.eye(6, 1), np.ones((1, 6))
    scipy.io.savemat(path, {"M": {"Mc": M, "MA": -K, "MB": b, "C": c, "D": 0.0}})
    np.testing.assert_allclose(lsmor.load(path).transfer(2.0), c @ COOLING @ b)
    scipy.io.savemat(path, {"s": {"Kc": K, "Ec": M, "Dc": 3 * M, "Lc": b, "M": np.zeros(2)}})
    expected = np.linalg.inv(dense(10 * M + K))[0, 0]
    np.testing.assert_allclose(lsmor.load(path, outputs=[0]).transfer(2.0), expected)
    scipy.io.savemat(path, {"K": K, "E": M, "D": 3 * M})
    with pytest.raises(lsmor.InputError, match="as in COMSOL"):
        lsmor.load(path, inputs=[0])
    np.testing.assert_allclose(lsmor.load(path, names={"M": "E"}, inputs=0).transfer(2.0), expected)


def test_a_triangle_in_a_general_format_is_doubted(tmp_path):
    save_all(tmp_path, K=sp.triu(K), M=M)
    with pytest.warns(lsmor.LsmorWarning, match="K has entries on only one side"):
        lsmor.load(tmp_path, inputs=[0])


@pytest.mark.parametrize("lines", [writers.op4_lines, writers.dmig_cards])
def test_nastran_with_one_matrix_in_each_file(tmp_path, lines):
    writers.write(tmp_path / "wing_k.out", lines("KAA", K))
    writers.write(tmp_path / "wing_m.out", lines("MAA", M))
    model = lsmor.load(tmp_path / "wing_m.out", inputs=[0])
    assert not (model.K != K).nnz and not (model.M != M).nnz
    assert not (lsmor.load(tmp_path / "wing_k.out", names={"A": "KAA"}, inputs=[0]).A != K).nnz


def test_the_damping_of_another_model_is_not_borrowed(tmp_path):
    save_all(tmp_path, K=K, M=M, C=M, K_new=2 * K, M_new=M)
    assert not lsmor.load(tmp_path / "K_new.mtx", inputs=[0]).damping.nnz
