"""Files that the finite-element programs themselves wrote, in ``exports`` beside the models."""

import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor.io.fem import dmig, op4
from lsmor.io.files import inspect_file
from lsmor.io.members import read_matrix
from lsmor.linalg.matrices import dense
from tests.support import model_path

# Any file of each set, its unknowns and rigid modes, and its lowest other frequencies in Hz.
STRUCTURES = {
    "abaqus/coord_rotor/rotorDiscTestMASS1.mtx": (345, 6, [1046.37, 1046.37, 1878.241]),
    "abaqus/nodedof_beam/model_STIF1.mtx": (14, 6, [11.62303, 11.62303, 164.3745, 167.764]),
    "ansys/hbmat_beam/KMatrix.mapping": (200, 0, [0.06970416, 0.2789006, 0.6278412]),
    "ansys/mmf_rotor/rotorAnsysStiffnessMatrixSparse.txt": (345, 6, [104.637, 104.637, 187.8241]),
    "calculix/cantilever/cantilever.sti": (360, 0, [16.96778, 42.14089, 106.949, 261.9705]),
    "calculix/shell/shell.dof": (219, 0, [152.5139, 427.2831, 676.0271]),
    "nastran/dmig_plane/sol103_swept_plane.pch": (45, 3, [1.339207, 3.406026, 5.610046]),
    "nastran/dmig_wing/sol103_maewing1_femv5p2.pch": (426, 6, [7.785317, 10.03884, 14.72079]),
    "nastran/op4_binary_outboard/outboard.op4": (46, 6, [1.757662, 1.792869, 3.649292]),
    "nastran/op4_text_se/se_test_n11.op4": (90, 6, [113.1312, 117.038, 191.4893]),
}
# The shape and the Frobenius norm.
MATRICES = {
    "ansys/hbmat_beam/CMatrix.matrix": (200, 200, 893417005.768),
    "harwell_boeing/julia/illc1033.rra": (1033, 320, 17.8885438202),
    "harwell_boeing/julia/mahindas.rua": (1258, 1258, 20451077.8195),
    "harwell_boeing/superlu/g20.rua": (400, 400, 88.9943818451),
    "petsc/speaker/speaker107k.petsc": (107, 107, 19201723.8389),
    "petsc/variants/nh-complex-int32-float64": (12, 12, 15.0996688705),
    "petsc/variants/ns-real-int32-float32": (12, 12, 15.0332963784),
    "petsc/variants/ns-real-int32-float64": (12, 12, 15.0332963784),
    "petsc/variants/ns-real-int64-float64": (12, 12, 15.0332963784),
    "petsc/variants/tiny_system": (4, 4, 4.69041575982),
}


def export(name):
    path = model_path("").parent / "exports" / name
    if not path.exists():
        pytest.skip("needs the folder exports beside LSMOR_MODELS")
    return path


@pytest.mark.parametrize("name", STRUCTURES)
def test_frequencies_of_structures(name):
    size, rigid, hertz = STRUCTURES[name]
    model = lsmor.load(export(name), inputs=[2])
    assert model.degrees_of_freedom == size
    # Shifted and inverted, since masses may be singular and structures free.
    K, M, shift = dense(model.K), dense(model.M), (2 * np.pi * hertz[0]) ** 2
    inverses = la.eigvalsh(M, K + shift * M)[::-1][rigid : rigid + len(hertz)]
    np.testing.assert_allclose(np.sqrt(1 / inverses - shift) / (2 * np.pi), hertz, rtol=2e-6)


@pytest.mark.parametrize("name", MATRICES)
def test_single_matrices(name):
    doubts = []
    M = dense(read_matrix(export(name), doubts)[1].matrix)
    assert (*M.shape, la.norm(M)) == pytest.approx(MATRICES[name], rel=1e-11)
    assert not doubts


def test_every_layout_of_op4():
    files = list(export("nastran/op4_variants").iterdir())
    for file in files:
        archive = op4.read(file)
        M, imaginary, both = (dense(decode()) for decode in archive.matrices.values())
        assert (*M.shape, la.norm(M)) == pytest.approx((25, 31, 6242.67378759), rel=2e-9)
        norms = la.norm(imaginary), la.norm(both)
        assert norms == pytest.approx((6586.75882249, 9075.04092575), rel=6e-8)  # some are singles
        np.testing.assert_allclose(both, M + imaginary)
    for file in export("nastran/op4_plate").iterdir():
        assert op4.read(file).matrices["KGG"]().trace() == pytest.approx(814993994353, rel=1e-9)
    assert len(files) == 8


def test_rectangular_dmig():
    archive = dmig.read(export("nastran/dmig_wing/sol103_maewing1_femv5p2.pch"))
    assert archive.matrices["MUG1T"]().shape[1] == 954


def test_companions_are_found_and_named():
    contents = inspect_file(export("ansys/hbmat_beam/MMatrix.matrix"), inputs=["51:UY", "52:rz"])
    assert contents.sources == {
        "K": "KMatrix",
        "M": "MMatrix",
        "damping": "CMatrix",
        "nodes": "KMatrix.mapping",
    }
    assert contents.model.Bf.nonzero()[0].tolist() == [0, 3]
    speaker = lsmor.load(export("petsc/speaker/speaker107c.petsc"), inputs=[0])
    norms = [la.norm(dense(M)) for M in (speaker.M, speaker.damping, speaker.K)]
    assert norms == pytest.approx([2.64575131106, 0.148882999455, 19201723.8389])


def test_node_order_of_ansys():
    """It starts with the nodes 3, 31 and 17, as the table in the rotor's .full file does."""
    with pytest.warns(lsmor.LsmorWarning, match="solver's order"):
        rotor = lsmor.load(export("ansys/mmf_rotor"), inputs=["3:x", "31:y", "17:z"])
    assert rotor.Bf.nonzero()[0].tolist() == [0, 4, 8]


def test_shell_deflects_as_in_a_static_run_of_calculix():
    with pytest.warns(lsmor.LsmorWarning, match="mean was taken"):
        shell = lsmor.load(export("calculix/shell") / "shell", inputs=["143:z", "152:z"])
    expected = [[3.363401e-7, 3.095213e-7], [3.095213e-7, 2.963637e-7]]
    np.testing.assert_allclose(shell.transfer(0.0).real, expected, rtol=2e-6)


def test_matrices_of_an_eigenvalue_problem():
    with pytest.warns(lsmor.LsmorWarning, match="bfw62b is square"):
        model = lsmor.load(export("petsc/waveguide/bfw62a.petsc"), inputs=[0])
    poles = la.eigvals(dense(model.A), dense(model.E))
    assert sorted(poles, key=abs)[:2] == pytest.approx([348.97657, -1205.6183])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ansys/full_sparse/sparse.full", "HBMAT,K,txt"),
        ("harwell_boeing/julia/lock1074.pse", "pattern without values"),
        ("harwell_boeing/superlu/g20.rua", "one matrix .Harwell-Boeing, 400×400"),
        ("petsc/variants/nh-complex-int32-float64", "complex matrix"),
        ("nastran/op4_variants/double_dense_le.op4", "RMAT, CMAT, RCMAT"),
        ("nastran/op4_plate/testplate_kgg.op4", "one matrix .Nastran OP4, 726×726.*name its mass"),
        ("calculix/cantilever/cantilever.inp", "MATRIXSTORAGE"),
        ("calculix/cantilever/cantilever.mas", "inputs=.*'128:z'"),
    ],
)
def test_what_is_no_model_says_what_it_is(name, message):
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.load(export(name))
