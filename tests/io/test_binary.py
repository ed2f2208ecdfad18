import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import lsmor
from lsmor.io import mat5, mat73
from lsmor.io.files import inspect_file
from lsmor.linalg.matrices import dense
from tests.io.models import DESCRIPTOR, PLAIN, A, B, C, E, assert_same, write_v73
from tests.support import model_path

SAMPLES = Path(__file__).parent / "samples"
ABC = {"A": A, "B": B, "C": C}
# The order, inputs and outputs that each collection publishes.
PUBLISHED = {
    "slicot/building.mat": (48, 1, 1),
    "slicot/pde.mat": (84, 1, 1),
    "slicot/CDplayer.mat": (120, 2, 2),
    "slicot/heat-cont.mat": (200, 1, 1),
    "slicot/heat-disc.mat": (200, 1, 1),
    "slicot/iss.mat": (270, 3, 3),
    "slicot/MNA_1.mat": (578, 9, 9),
    "oberwolfach/rail_1357.mat": (1357, 7, 6),
    "oberwolfach/rail_20209.mat": (20209, 7, 6),
    "oberwolfach/rail_79841.mat": (79841, 7, 6),
    "oberwolfach/LF10.mat": (36, 1, 1),
    "oberwolfach/inlet.mat": (11730, 2, 1),
    "power/bips98_606.mat": (7135, 4, 4),
    "as-found/CD_ss.mat": (120, 1, 1),
    "as-found/Penzl.mat": (1006, 1, 1),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_public_models_load_and_agree_with_scipy(name):
    contents = inspect_file(model_path(name))
    model = contents.model
    assert (model.order, model.inputs, model.outputs) == PUBLISHED[name]
    assert bool(contents.notes) == ("MNA" in name)
    renamed = {"B": "Bf", "C": "Cp"} if "LF10" in name else {}
    variables = scipy.io.loadmat(model_path(name), spmatrix=False)
    for role, source in contents.sources.items():
        first, *fields = source.split(".")
        expected = variables[first]
        for field in fields:
            expected = expected[field][0, 0]
        found = getattr(model, renamed.get(role, role))
        assert not (sp.csr_array(found) != sp.csr_array(expected.astype(float))).nnz


@pytest.mark.parametrize("version", ["v4", "v6", "v7", "struct"])
def test_files_from_octave(version):
    assert_same(lsmor.load(SAMPLES / f"octave_{version}.mat"), DESCRIPTOR)


def test_logical_sparse_matrices_from_octave():
    matrices = mat5.read(SAMPLES / "octave_logical.mat").matrices
    expected = {"some": [[1, 0], [0, 0], [1, 1]], "every": [[1], [1], [1]], "none": [[0, 0]]}
    for name, entries in (expected | {"plain": [[1, 0, 1]]}).items():
        assert dense(matrices[name]()).tolist() == entries


def test_octaves_own_format_names_the_fix():
    with pytest.raises(lsmor.InputError, match="save -v7"):
        lsmor.load(SAMPLES / "octave_text.mat")


def test_big_endian_v4(tmp_path):
    with (tmp_path / "m.mat").open("wb") as file:
        for name, M in ABC.items():
            file.write(struct.pack(">5i", 1000, *M.shape, 0, 2) + name.encode() + b"\0")
            file.write(M.astype(">f8").tobytes("F"))
    assert_same(lsmor.load(tmp_path / "m.mat"), PLAIN)


@pytest.mark.parametrize("dtype", [bool, "u1", "i2", "i8", "f4"])
@pytest.mark.parametrize("form", [np.asarray, sp.csc_array])
def test_narrow_types(tmp_path, dtype, form):
    narrow = B.astype(dtype)
    scipy.io.savemat(tmp_path / "m.mat", ABC | {"B": form(narrow)})
    assert_same(lsmor.load(tmp_path / "m.mat"), PLAIN.replace(B=narrow))


def test_logical_sparse_matrices(tmp_path):
    stored_false = sp.csc_array(([True, False], [0, 0], [0, 1, 2]))
    scipy.io.savemat(tmp_path / "m.mat", {"mask": stored_false})
    assert dense(mat5.read(tmp_path / "m.mat").matrices["mask"]()).tolist() == [[1, 0]]


@pytest.mark.parametrize("version", ["4", "5"])
@pytest.mark.parametrize("form", [np.asarray, sp.csc_array])
def test_complex_is_never_cast(tmp_path, version, form):
    scipy.io.savemat(tmp_path / "m.mat", ABC | {"A": form(A + 1j * E)}, format=version)
    assert np.array_equal(dense(lsmor.load(tmp_path / "m.mat").Z[1]), -(A + 1j * E))


def test_v73_dense_sparse_empty_and_nested(tmp_path):
    fields = {"A": sp.csc_array(A), "B": B, "C": C, "D": sp.csc_array((1, 2)), "E": np.eye(0)}
    write_v73(tmp_path / "m.mat", {"run": {"plant": fields}})
    assert_same(lsmor.load(tmp_path / "m.mat"), PLAIN)


def test_v73_as_matlab_writes_it():
    matrices = mat73.read(model_path("as-found/v73_sparse.mat")).matrices
    np.testing.assert_array_equal(dense(matrices["sparse_eye"]()), np.eye(20))
    np.testing.assert_array_equal(dense(matrices["sparse_logical"]()), np.eye(5))
    np.testing.assert_array_equal(dense(matrices["sparse_zeros"]()), np.zeros((20, 20)))
    assert matrices["sparse_empty"]().shape == (0, 0)
    assert matrices["sparse_complex"]().imag.count_nonzero()
    structs = mat73.read(model_path("as-found/v73_struct.mat"))
    np.testing.assert_array_equal(structs.matrices["s.c"](), [[1, 2, 3]])
    assert structs.others == {"s2.a": "struct array"}


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_v73_never_reads_another_file(tmp_path, way):
    write_v73(tmp_path / "other.mat", {"E": E})
    (tmp_path / "raw").write_bytes(E.tobytes())

    def edit(file):
        if way == "link":
            file["E"] = h5py.ExternalLink(tmp_path / "other.mat", "E")
            return
        if way == "storage":
            file.create_dataset("E", (3, 3), float, external=str(tmp_path / "raw"))
        else:
            layout = h5py.VirtualLayout((3, 3), float)
            layout[:] = h5py.VirtualSource(str(tmp_path / "other.mat"), "E", (3, 3))
            file.create_virtual_dataset("E", layout)
        file["E"].attrs["MATLAB_class"] = np.bytes_("double")

    write_v73(tmp_path / "m.mat", ABC, edit)
    with pytest.raises(lsmor.InputError, match="links to data elsewhere"):
        lsmor.load(tmp_path / "m.mat")


def test_v73_struct_that_contains_itself(tmp_path):
    write_v73(tmp_path / "m.mat", {"s": ABC}, lambda file: file["s"].update(again=file["s"]))
    assert_same(lsmor.load(tmp_path / "m.mat"), PLAIN)


def element(kind, body):
    return struct.pack("<2I", kind, len(body)) + body + bytes(-len(body) % 8)


def test_ss_object_says_how_to_export(tmp_path):
    scipy.io.savemat(tmp_path / "v7.mat", {})
    opaque = element(6, struct.pack("<2I", 17, 0))
    opaque += b"".join(element(1, word) for word in (b"plant", b"MCOS", b"ss"))
    with (tmp_path / "v7.mat").open("ab") as file:
        file.write(element(14, opaque))

    def mark(file):
        file["plant"].attrs["MATLAB_class"] = np.bytes_("ss")

    write_v73(tmp_path / "v73.mat", {"plant": B}, mark)
    for name in ("v7.mat", "v73.mat"):
        with pytest.raises(lsmor.InputError, match=r"object plant.*dssdata"):
            lsmor.load(tmp_path / name)


def test_variable_too_large_for_mat_suggests_npz(tmp_path, monkeypatch):
    monkeypatch.setattr(mat5, "_MOST_BYTES", 50)
    with pytest.raises(lsmor.InputError, match=r"\.npz"):
        lsmor.save(PLAIN, tmp_path / "m.mat")


def test_npz_of_others(tmp_path):
    np.savez(tmp_path / "m.npz", a=np.asfortranarray(A), b=B.astype(">i4"), c=C[0], dt=0.5)
    assert_same(lsmor.load(tmp_path / "m.npz"), PLAIN.replace(dt=0.5))


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_matrix, sp.coo_array])
def test_folder_of_numpy_files(tmp_path, form):
    sp.save_npz(tmp_path / "A.npz", form(A))
    sp.save_npz(tmp_path / "B.npz", form(B))
    np.save(tmp_path / "C.npy", C)
    for name in ("", "A.npz", "C.npy"):
        assert_same(lsmor.load(tmp_path / name), PLAIN)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array(Trap(tmp_path / "sprung"))
    np.savez(tmp_path / "unused.npz", **ABC, extra=trap)
    assert_same(lsmor.load(tmp_path / "unused.npz"), PLAIN)
    np.savez(tmp_path / "m.npz", **ABC | {"A": trap})
    with pytest.raises(lsmor.InputError, match="never unpickles"):
        lsmor.load(tmp_path / "m.npz")
    assert not (tmp_path / "sprung").exists()
