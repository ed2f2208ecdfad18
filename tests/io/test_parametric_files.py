from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor

FAMILY = lsmor.ParametricSystem(
    A={1: sp.eye_array(3) * 0.5, "λ": sp.eye_array(3, k=1), "v[0]": sp.csr_array((3, 3))},
    B={"v[1]": np.arange(6.0).reshape(3, 2)},
    C=np.ones(3),
    D={"λ": [[1.0, 2.0]]},
    E={1: np.eye(3), "v[0]": np.ones((3, 3))},
    dt=0.1,
    ranges={"λ": (1 / 3, 2), "v[0]": (0, 0), "v[1]": (-1e-300, 1e300)},
    input_names=["a", "b"],
)


def assert_is_the_family(found):
    assert (found.ranges, found.dt, found.input_names) == (FAMILY.ranges, 0.1, ("a", "b"))
    for letter in "ABCDE":
        terms, given = getattr(found, letter), getattr(FAMILY, letter)
        assert list(terms) == list(given)
        assert all(abs(terms[key] - given[key]).max() == 0 for key in given)


@pytest.mark.parametrize("name", ["m.mat", "m.npz", "m.mtx", "m"])
def test_round_trip(tmp_path, name):
    lsmor.save(lsmor.gallery.thermal_block(3, 3), tmp_path / name)  # none of its terms may stay
    lsmor.save(FAMILY, tmp_path / name)
    assert_is_the_family(lsmor.load(tmp_path / name))
    lsmor.save(lsmor.gallery.heat_2d(3), tmp_path / name)
    assert isinstance(lsmor.load(tmp_path / name), lsmor.System)


@pytest.mark.parametrize("name", ["family.mat", "family.npz", "family"])
def test_version_two_stays_readable(name):
    assert_is_the_family(lsmor.load(Path(__file__).parent / "samples" / "version_2" / name))


def test_only_parametric_files_have_the_new_version(tmp_path):
    for version, model in enumerate([FAMILY.at(λ=1, v=[0, 1]), FAMILY], 1):
        lsmor.save(model, tmp_path / "m.npz")
        with np.load(tmp_path / "m.npz", allow_pickle=False) as stored:
            assert dict(stored)["lsmor_format"] == version


def test_a_function_is_refused_and_the_old_file_stays(tmp_path):
    lsmor.save(FAMILY, path := tmp_path / "m.mat")
    before = path.read_bytes()
    with pytest.raises(lsmor.InputError, match="<lambda> of C is a Python function"):
        lsmor.save(FAMILY.replace(C={lambda p: p["λ"] ** 2: np.ones(3)}), path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda v: v.pop("term1_B"), "term1_B is missing"),
        (lambda v: v.update(parameters_json=v["parameters_json"][:, :-5]), "damaged"),
        (lambda v: v.update(parameters_json=np.array([[91.0, 93.0]])), "damaged"),
        (lambda v: v.update(term1_C=np.ones((1, 4))), "valid model"),
        (lambda v: v.update(lsmor_format=np.array([[3.0]])), "Upgrade"),
    ],
)
def test_damage_is_reported(tmp_path, change, message):
    lsmor.save(FAMILY, path := tmp_path / "m.npz")
    with np.load(path) as stored:
        variables = dict(stored)
    change(variables)
    np.savez(path, **variables)
    with pytest.raises(lsmor.InputError, match=message):
        lsmor.load(path)


@pytest.mark.parametrize("name", ["m.mat", "m.npz", "."])
def test_one_term_does_not_pass_for_the_model(tmp_path, name):
    lsmor.save(family := lsmor.gallery.thermal_block(3), path := tmp_path / name)
    with pytest.raises(lsmor.InputError, match="only one term"):
        lsmor.load(path, names={"D": None})
    term = lsmor.load(path, names={letter: f"term1_{letter}" for letter in "ABC"})
    assert abs(term.A - family.A["k[0]"]).max() == 0


@pytest.mark.parametrize("name", ["m.c", "m.pch", "m.s1p"])
def test_formats_without_parameters(tmp_path, name):
    with pytest.raises(lsmor.InputError, match="writes no parameters"):
        lsmor.save(FAMILY, tmp_path / name)
    assert not list(tmp_path.iterdir())
