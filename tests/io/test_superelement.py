import pickle

import numpy as np
import pytest
import scipy.linalg as la

import lsmor
from lsmor.io import large_fields
from tests.io import writers

bulk = pytest.importorskip("pyyeti.nastran.bulk")
PLATE = lsmor.gallery.elastic_block((10, 2, 1))


def read(path):
    frames = bulk.rddmig(str(path))
    return list(frames["kaax"].index), *(frames[f"{name}aax"].to_numpy() for name in "kmb")


def frequencies(K, M):
    return la.eigvalsh(M, K) ** -0.5


def test_pyyeti_finds_the_frequencies_on_the_nodes_of_the_export(tmp_path):
    last, _ = writers.node(PLATE.degrees_of_freedom - 1)
    part = lsmor.load(writers.abaqus(tmp_path, PLATE.K, PLATE.M), inputs=[f"{last}:z"])
    interface = [f"{last}:all", f"{last - 2}:z,{last - 1}:X", 0]
    rom = pickle.loads(pickle.dumps(lsmor.craig_bampton(part, 22, interface=interface).rom))
    lsmor.save(rom, tmp_path / "part.pch")
    points, K, M, damping = read(tmp_path / "part.pch")
    given = [(last, 1), (last, 2), (last, 3), (last - 2, 3), (last - 1, 1), (10, 1)]
    given += [(90_000_001 + k, 0) for k in range(5)]
    order = [points.index(point) for point in given]
    np.testing.assert_allclose(K[np.ix_(order, order)], rom.K, rtol=1e-10)
    np.testing.assert_allclose(frequencies(K, M), frequencies(rom.K, rom.M), rtol=1e-8)
    assert not damping.any() and (tmp_path / "part.pch").read_text().count("SPOINT") == 5
    back = lsmor.load(tmp_path / "part.pch", inputs=[f"{last}:z"])
    assert back.transfer(0.0) == pytest.approx(part.transfer(0.0), rel=1e-7)
    with pytest.raises(lsmor.InputError, match="first_point="):
        lsmor.save(rom, tmp_path / "part.pch", first_point=8)


def test_a_slender_beam_keeps_its_lowest_frequency(tmp_path):
    """Every node is on the interface, so that the entries of K cancel to six digits."""
    n = 30
    D = np.diff(np.eye(n + 2), 2, axis=0)[:, 2:]
    K = D.T @ np.diag(np.random.default_rng(0).uniform(1, 2, n)) @ D
    beam = lsmor.SecondOrderSystem(np.eye(n), None, K, np.eye(n, 1), np.eye(1, n))
    lsmor.save(beam, tmp_path / "beam.pch")
    _, found, M, _ = read(tmp_path / "beam.pch")
    np.testing.assert_allclose(found, K, rtol=1e-10)
    np.testing.assert_allclose(frequencies(found, M), frequencies(K, M), rtol=1e-8)


def test_without_nodes_all_are_scalar_points_and_damping_may_be_unsymmetric(tmp_path):
    gyroscopic = np.array([[0.1, 3.0], [-3.0, 0.0]])
    rotor = lsmor.SecondOrderSystem(np.diag([1.0, 0.0]), gyroscopic, np.eye(2), [1, 0], [1, 0])
    lsmor.save(rotor, tmp_path / "$\n.pch", first_point=7)
    points, _, M, damping = read(tmp_path / "$\n.pch")
    assert points == [(7, 0), (8, 0)]
    np.testing.assert_array_equal([M, damping], [rotor.M, gyroscopic])


@pytest.mark.parametrize("size", [0.0, 1e-99, 1e-21, 1e-9, 1.0, 1e12, 1e22, 1e99])
def test_a_number_fills_its_field(size):
    for value in (size * np.pi, -size * np.pi, size * (1 - 1e-15)):
        text = large_fields.number(float(value))
        assert len(text) <= 16 and "." in text and "D" in text
        error = 1e-11 if 1e-9 <= size <= 1e12 else 1e-9
        assert abs(float(text.replace("D", "E")) - value) <= error * abs(value)


def test_a_model_of_first_order_is_refused(tmp_path):
    with pytest.raises(lsmor.InputError, match="craig_bampton"):
        lsmor.save(lsmor.System(-1, 1, 1), tmp_path / "part.pch")
