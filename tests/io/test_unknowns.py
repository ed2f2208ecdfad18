"""A loaded export remembers the node of each of its rows."""

import pickle

import numpy as np
import pytest

import lsmor


@pytest.fixture
def chain(tmp_path):
    """The first row is fixed by a penalty, so the model's rows are not those of the export."""
    stiffness = "5,3, 5,3, 1e36\n7,1, 7,1, 2.0\n7,3, 7,3, 8.0\n9,3, 7,3, -4.0\n9,3, 9,3, 4.0\n"
    (tmp_path / "job_STIF1.mtx").write_text(stiffness)
    (tmp_path / "job_MASS1.mtx").write_text("7,1, 7,1, 1.0\n7,3, 7,3, 1.0\n9,3, 9,3, 1.0\n")
    return lsmor.load(tmp_path / "job_STIF1.mtx", inputs=["9:z"])


def test_labels_survive_new_names_and_pickling(chain):
    copy = pickle.loads(pickle.dumps(chain.replace(input_names=["force"])))
    assert copy._unknowns.labels() == ["7:x", "7:z", "9:z"]
    assert lsmor.System(-1, 1, 1)._unknowns is None


def test_rows_at_a_label(chain):
    rows = {place: chain._unknowns.rows_at(place).tolist() for place in ("9:z", "7.3", "7:ALL")}
    assert rows == {"9:z": [2], "7.3": [1], "7:ALL": [0, 1]}
    for place in ("5:z", "9:x", "tip"):
        with pytest.raises(lsmor.InputError, match="no free unknown"):
            chain._unknowns.rows_at(place)


def test_labels_survive_what_keeps_the_states(chain):
    same = [chain[0, :], -chain, 2 * chain, chain * [[1, 2]], chain + 1, chain.feedback(3.0)]
    same += [chain.replace(A=2 * chain.A), chain.series([[1], [2]]), np.ones((1, 1)) - chain]
    assert all(model._unknowns is chain._unknowns for model in same)
    turned = chain.replace(A=chain.A.T, B=chain.C.T, C=chain.B.T)
    assert all(model._unknowns is None for model in (chain.T, chain + chain, chain * chain, turned))
