"""Small models of every kind that can be saved, and ways to write and compare them."""

import h5py
import numpy as np
import scipy.sparse as sp

import lsmor
from lsmor.linalg.matrices import SparsePlusLowRank, dense

A = np.array([[-2, 1, 0], [0, -3, 0.5], [0.25, 0, -4]])
B = np.array([[1.0, 0], [0, 2], [3, 0]])
C = np.array([[0.0, 1, -1]])
D = np.array([[0.1, 1 / 3]])
E = np.diag([1.0, 2, 4])

PLAIN = lsmor.System(A, B, C)
DESCRIPTOR = lsmor.System(A, B, C, E=E)
SPRINGS = lsmor.SecondOrderSystem(sp.csr_array(E), 0.1 * A.T @ A, -A, B, C, D, Cv=2 * C)
SPLIT = lsmor.System(SparsePlusLowRank(sp.csr_array(A), B / 8, B[::-1] / 7), B, C)
# tests/io/samples holds these as format version 1 wrote them, so they must not change.
KINDS = {
    "discrete": lsmor.System(sp.csr_array(A / 7), B, sp.csr_array(C), D, E, dt=0.1),
    "gain": lsmor.System.from_gain(D),
    "second_order": SPRINGS,
    "split": SPLIT,
    "network": lsmor.Interconnection(
        {"Rohr ü": SPLIT, 'the "springs"': SPRINGS},
        lsmor.System.from_gain(np.eye(5, 3, -1) / 4 + np.eye(5, 3)),
        input_names=["<force>"],
        output_names=["位置"],
    ),
}


def assert_same(found, expected):
    """Equal in kind and in every entry."""
    assert type(found) is type(expected)
    assert found.dt == expected.dt
    if isinstance(expected, lsmor.Interconnection):
        for key in ("names", "input_names", "output_names"):
            assert getattr(found, key) == getattr(expected, key)
        for pair in zip(found.subsystems, expected.subsystems, strict=True):
            assert_same(*pair)
        assert_same(found.network, expected.network)
        return
    for key in "ABCDE":
        np.testing.assert_array_equal(dense(getattr(found, key)), dense(getattr(expected, key)))


def snapshot(folder):
    """Every name under a folder, hidden ones too, with its bytes."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def write_v73(path, variables, edit=None):
    """A MAT v7.3 file laid out as MATLAB does it. ``edit`` may change the open file."""

    classes = {dict: "struct", list: "cell", str: "function_handle"}

    def put(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for key, field in value.items():
                put(node, key, field)
        elif isinstance(value, list):
            cells = group.file.require_group("#refs#")
            keys = [f"{name}{k}" for k in range(len(value))]
            for key, cell in zip(keys, value, strict=True):
                put(cells, key, cell)
            node = group.create_dataset(
                name, data=[[cells[k].ref for k in keys]], dtype=h5py.ref_dtype
            )
        elif isinstance(value, str):  # an anonymous function
            node = group.create_group(name)
            node["function_handle/function"] = np.array([[ord(c)] for c in value], "u2")
        elif sp.issparse(value):
            node, M = group.create_group(name), sp.csc_array(value)
            node.attrs["MATLAB_sparse"] = np.uint64(M.shape[0])
            node["jc"] = M.indptr.astype("u8")
            if M.nnz:
                node["ir"], node["data"] = M.indices.astype("u8"), M.data
        elif not value.size:
            node = group.create_dataset(name, data=np.array(value.shape, "u8"))
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            node = group.create_dataset(name, data=value.T, compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(classes.get(type(value), "double"))

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
        if edit:
            edit(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
