import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from tests.io import writers


def rod(n):
    return np.diff(np.eye(n), axis=0).T @ np.diff(np.eye(n), axis=0)


@pytest.mark.parametrize(
    ("extra", "mass", "message"),
    [
        (np.zeros((1, 1)), 0.0, "No element holds row 4:"),
        (np.zeros((3, 3)), 1.0, "No element holds row 4 and 2 more"),
        (la.block_diag(1.0, rod(2)), 1.0, "No element joins row 5 and 1 more"),
    ],
)
def test_the_interface_is_not_blamed_for_what_lies_apart(extra, mass, message):
    K, M = la.block_diag(rod(4), extra), la.block_diag(np.eye(4), mass * np.eye(len(extra)))
    part = lsmor.SecondOrderSystem(M, None, K, np.eye(len(K), 1), np.eye(1, len(K)))
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.craig_bampton(part, 6, interface=[0, 3])


@pytest.mark.filterwarnings("ignore:.*has no entry at 12")
def test_labels(tmp_path):
    K = la.block_diag(rod(6), 0.0)
    part = lsmor.load(writers.abaqus(tmp_path, K, np.eye(7)), inputs=["10:x"])
    with pytest.raises(lsmor.InputError, match="No element holds the unknown 12:x"):
        lsmor.craig_bampton(part, 8, interface="10:all")
    by_label = lsmor.craig_bampton(part, 12, interface=["12:x", "11:all", 0]).rom
    np.testing.assert_array_equal(
        by_label.K, lsmor.craig_bampton(part, 12, interface=[6, 3, 4, 5, 0]).rom.K
    )
    with pytest.raises(lsmor.InputError, match="'13:z' is no free unknown"):
        lsmor.craig_bampton(part, 8, interface=["13:z"])
    with pytest.raises(lsmor.InputError, match="has no nodes"):
        lsmor.craig_bampton(lsmor.gallery.elastic_block((2, 1, 1)), 8, interface=["1:z"])
