"""Structural damping, complex matrices and weighted terms, against dense solves."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lsmor
from lsmor.cli.source import Source
from lsmor.io.files import inspect_file
from lsmor.linalg.matrices import dense
from tests.io import writers
from tests.support import model_path, model_variables

K, M = map(dense, writers.banded(6, bands=3))
# Only the first two nodes are of a material with losses.
LOSSES = np.pad(K[:4, :4] / 16, (0, 2))
POINTS = 1j * np.array([0.3, 1.0, 7.0])


def assert_responds_as(model, Z, rtol=1e-9):
    """From the last row to the first."""
    expected = [np.linalg.inv(Z(s))[0, -1] for s in POINTS]
    np.testing.assert_allclose(model.transfer(POINTS).ravel(), expected, rtol=rtol)


def load(path, **options):
    return lsmor.load(path, inputs=[5], outputs=[0], **options)


def lossy(s):
    return K + 1j * LOSSES + s * s * M


@pytest.fixture(params=[writers.abaqus, writers.abaqus_coordinate])
def abaqus(tmp_path, request):
    (other := tmp_path / "other").mkdir()
    stiffness = request.param(other, sp.csr_array(LOSSES), sp.csr_array(M))
    stiffness.rename(tmp_path / stiffness.name.replace("STIF", "DMPS"))
    return request.param(tmp_path, sp.csr_array(K), sp.csr_array(M))


def test_dmps_of_abaqus_is_the_imaginary_stiffness(abaqus):
    assert_responds_as(load(abaqus), lossy)
    for role in ("K4", "E"):
        assert isinstance(load(abaqus, names={role: None}), lsmor.SecondOrderSystem)
    modes = inspect_file(abaqus, portless=True)
    assert isinstance(modes.model, lsmor.SecondOrderSystem) and "DMPS" in modes.notes[0]


def test_more_damping_is_added_with_a_warning(abaqus):
    source = Source(inputs=[5], outputs=[0], rayleigh=[0.1, 0.01], loss_factor=0.03)
    with pytest.warns(lsmor.LsmorWarning, match="structural damping of its own"):
        model = source.read(str(abaqus)).model
    assert_responds_as(model, lambda s: lossy(s) + 0.03j * K + s * (0.1 * M + 0.01 * K))


def test_a_loss_factor(tmp_path):
    path = writers.dmig(tmp_path, sp.csr_array(K), sp.csr_array(M))
    model = load(path, loss_factor=0.02)
    assert_responds_as(model, lambda s: (1 + 0.02j) * K + s * s * M)
    assert (model.input_names, model.output_names) == (("row5",), ("row0",))
    assert isinstance(load(path, loss_factor=0), lsmor.SecondOrderSystem)
    with pytest.raises(lsmor.InputError, match="loss_factor must be"):
        load(path, loss_factor=-0.1)
    with pytest.raises(lsmor.InputError, match="needs a structure"):
        load(path, loss_factor=0.1, physics="thermal")


@pytest.mark.parametrize("own", [{}, {"K4": None}])
def test_an_acceleration_feels_every_damping(abaqus, own):
    options = {"rayleigh": (0.1, 0.01), "loss_factor": 0.03 * bool(own), "names": own}
    model = lsmor.load(abaqus, inputs=[5], outputs=["acc:0"], **options)
    losses = 0.03 * K if own else LOSSES
    assert_responds_as(
        model, lambda s: (K + 1j * losses + s * (0.1 * M + 0.01 * K)) / s**2 + M, 1e-6
    )


def punch(folder, **matrices):
    cards = (writers.dmig_cards(name, sp.csr_array(X)) for name, X in matrices.items())
    return writers.write(folder / "job.pch", [line for card in cards for line in card])


def test_k4_of_nastran_goes_with_its_own_stiffness(tmp_path):
    path = punch(tmp_path, K4AAX=LOSSES, KAAX=K, MAAX=M, KGG=2 * K, MGG=M)
    assert_responds_as(load(path, names={"K": "KAAX"}), lossy)
    assert isinstance(load(path, names={"K": "KGG"}), lsmor.SecondOrderSystem)
    path = punch(tmp_path, K4XX=LOSSES, K4YY=K, KAAX=K, MAAX=M)
    with pytest.warns(lsmor.LsmorWarning, match="K4XX, K4YY may be a structural damping"):
        load(path)
    assert_responds_as(load(path, names={"K4": "K4XX"}), lossy)


@pytest.mark.parametrize("polar", [0, 1])
@pytest.mark.parametrize("header_first", [True, False])
def test_complex_dmig(tmp_path, polar, header_first):
    cards = []
    for j, rows, values in writers.columns(sp.triu(sp.csr_array(K + 1j * LOSSES))):
        cards.append("DMIG*   {:16}{:16}{:16}".format("KAAX", *writers.node(j)))
        for i, z in zip(rows, values, strict=True):
            a, b = (abs(z), np.angle(z, deg=True)) if polar else (z.real, z.imag)
            cards.append("*       {:16}{:16}".format(*writers.node(i)) + f"{a:16.9E}")
            cards[-1] += f"{b:16.9E}" if b else ""
    cards.insert(0 if header_first else len(cards), f"DMIG,KAAX,0,6,4,0,{polar}")
    path = writers.write(tmp_path / "z.pch", [*cards, *writers.dmig_cards("MAAX", sp.csr_array(M))])
    assert_responds_as(load(path), lossy, rtol=1e-7)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("sparse", ["dense", "bigmat", "nonbigmat"])
def test_complex_op4_as_pyyeti_writes_it(tmp_path, binary, sparse):
    op4 = pytest.importorskip("pyyeti.nastran.op4")
    op4.write(
        path := str(tmp_path / "z.op4"),
        {"KAA": K + 1j * LOSSES, "MAA": M},
        binary=binary,
        sparse=sparse,
    )
    assert_responds_as(load(path), lossy)


def test_complex_matrix_market(tmp_path):
    scipy.io.mmwrite(tmp_path / "K.mtx", sp.coo_array(K + 1j * LOSSES), symmetry="symmetric")
    scipy.io.mmwrite(tmp_path / "M.mtx", sp.coo_array(M))
    assert_responds_as(load(tmp_path / "K.mtx"), lossy)


def test_complex_harwell_boeing(tmp_path):
    header = ["", "5 1 1 3", "CSA 2 2 3 0", "(3I2) (3I2) (2F6.2)", " 1 3 4", " 1 2 2"]
    writers.write(tmp_path / "K.csa", [*header, "  4.00  0.25", " -1.00  0.00", "  3.00  0.50"])
    scipy.io.mmwrite(tmp_path / "M.mtx", sp.eye_array(2))
    model = lsmor.load(tmp_path / "K.csa", inputs=[1], outputs=[0])
    assert_responds_as(
        model, lambda s: np.array([[4 + 0.25j, -1], [-1, 3 + 0.5j]]) + s * s * np.eye(2)
    )


def test_every_matrix_of_a_mat_file_may_be_complex(tmp_path):
    rng = np.random.default_rng(0)
    shapes = {
        "K": (4, 4),
        "M": (4, 4),
        "E": (4, 4),
        "B": (4, 2),
        "C": (3, 4),
        "Cv": (3, 4),
        "D": (3, 2),
    }
    X = {name: rng.standard_normal((*shape, 2)) @ [1, 1j] for name, shape in shapes.items()}
    scipy.io.savemat(tmp_path / "z.mat", X)
    s = 0.7j
    expected = (X["C"] + s * X["Cv"]) @ np.linalg.solve(
        X["K"] + s * X["E"] + s * s * X["M"], X["B"]
    )
    np.testing.assert_allclose(lsmor.load(tmp_path / "z.mat").transfer(s), expected + X["D"])
    with pytest.raises(lsmor.InputError, match="no sampled model"):
        lsmor.load(tmp_path / "z.mat", dt=0.1)


@pytest.fixture
def rubber(tmp_path):
    variables = {"Ke": K, "Kv": LOSSES, "mass": M, "ports": np.eye(6), "short": np.eye(3)}
    scipy.io.savemat(tmp_path / "rubber.mat", variables)
    return tmp_path / "rubber.mat"


def test_terms(rubber):
    terms = {"sqrt(s)": "Kv", "1": "Ke", "s**2": "mass"}
    model = lsmor.load(rubber, terms=terms, inputs=["ports[5]"], outputs=["ports[0]"])
    assert_responds_as(model, lambda s: K + np.sqrt(s) * LOSSES + s * s * M)
    viscous = load(rubber, terms={1: "Ke", "s": "Kv", "s**2": "mass"})
    assert isinstance(viscous, lsmor.SecondOrderSystem)
    assert_responds_as(viscous, lambda s: K + s * LOSSES + s * s * M)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": {1: "Ke", "s": "Kw"}}, "no variable named 'Kw'"),
        ({"terms": {1: "Ke", "s": "short"}}, "short is 3×3, but must have the size of Ke"),
        ({"terms": {1: "Ke", "w**2": "mass"}}, "parameter 'w'"),
        ({"terms": ["Ke"]}, "terms must map"),
        ({"terms": {1: "Ke"}, "names": {"M": "mass"}}, "Leave out M in names"),
        ({"terms": {1: "Ke"}, "inputs": ["ports[6]"]}, "count from 0 to 5"),
        ({"names": {"K": "Ke", "M": "mass", "K4": "short"}}, "K4 is 3×3"),
    ],
)
def test_terms_that_do_not_fit(rubber, options, message):
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.load(rubber, **{"inputs": [0]} | options)


def sandwich(X, s):
    z = (8.23e-9 * s) ** 0.675
    return X["Ke"] + s * s * X["M"] + (3.504e5 + 3.062e9 * z) / (1 + z) * X["Kv"]


def gun(X, s):
    return X["K"] + s * s * X["M"] + s * X["W1"] + np.sqrt(s * s + 108.8774**2) * X["W2"]


def concrete(X, s):
    return (1 + 0.04j) * X["K_c1"] + s * X["C_c1"].imag + s * s * abs(X["M_c1"])


MODULUS = "(3.504e5 + 3.062e9 * (8.23e-9 * s)**0.675) / (1 + (8.23e-9 * s)**0.675)"
PUBLIC = {
    "sandwich_beam_840": (sandwich, {1: "Ke", "s**2": "M", MODULUS: "Kv"}, 838),
    "gun": (gun, {1: "K", "s**2": "M", "s": "W1", "sqrt(s**2 + 108.8774**2)": "W2"}, "L1[0]"),
    "concrete": (concrete, {"1 + 0.04j": "K_c1", "-1j * s": "C_c1", "s**2": "M_c1"}, 100),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_models(name):
    (Z, terms, port), file = PUBLIC[name], f"harmonic/{name}.mat"
    model, X = lsmor.load(model_path(file), terms=terms, inputs=[port]), model_variables(file)
    b = dense(X["L1"])[:, 0] if name == "gun" else np.eye(1, model.order, port)[0]
    terms = zip(model.Z.weights([150j], {})[0], model.Z.matrices, strict=True)
    difference = sum(weight * term for weight, term in terms) - Z(X, 150j)
    assert abs(difference).max() <= 1e-14 * abs(Z(X, 150j)).max()
    assert np.array_equal(dense(model.B[1]).ravel(), b)
