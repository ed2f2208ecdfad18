import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor import ParametricSystem, gallery
from tests.support import dense_transfer

RANGES = {"k": (0.1, 10), "c": (-1, 1)}


def squared(values):
    return values["c"] ** 2


def everything(convert=np.asarray, n=70):
    """A family with a parameter in each matrix, and a function that builds a member by hand."""
    rng = np.random.default_rng(0)
    A0, A1, E1 = rng.standard_normal((3, n, n)) * (rng.random((3, n, n)) < 0.05)
    A0 -= 30 * np.eye(n)
    B0, B1 = rng.standard_normal((2, n, 3))
    C, D = rng.standard_normal((2, n)), rng.standard_normal((2, 3))
    A, E = {1: convert(A0), "k": A1}, {1: convert(np.eye(n)), squared: convert(E1 / 9)}
    family = ParametricSystem(A, {1: B0, "c": convert(B1)}, {"k": C}, {"c": D}, E, ranges=RANGES)

    def member(k, c):
        return lsmor.System(A0 + k * A1, B0 + c * B1, k * C, c * D, np.eye(n) + c**2 * E1 / 9)

    return family, member


@pytest.mark.parametrize("convert", [np.asarray, sp.dok_array, sp.csc_matrix])
def test_members_and_sweeps_equal_the_sums(convert):
    family, member = everything(convert)
    values, s = [{"k": 0.1, "c": 0.5}, {"k": 7, "c": -1}], np.array([0, 2j, 1 + 1j])
    expected = [dense_transfer(member(**one), s) for one in values]
    np.testing.assert_allclose([family.at(one).transfer(s) for one in values], expected)
    np.testing.assert_allclose(family.transfer(s, values), expected)
    np.testing.assert_allclose(family.transfer(s[1], values[0]), expected[0][1])
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_allclose(family.transfer(s, values, executor=pool), expected)
    assert family.transfer(s, []).shape == (0, 3, 2, 3)
    assert sp.issparse(family.at(k=1, c=0).A) == (convert is not np.asarray)


def test_a_sweep_names_a_pole_that_it_hits():
    family = ParametricSystem({"k": -np.eye(2)}, [1, 1], [1, 1], ranges={"k": (0, 2)})
    for k in (0, 2):
        with pytest.raises(lsmor.SingularError, match="singular at s"):
            family.transfer([1j, -k], {"k": k})


def test_a_sweep_orders_the_matrices_once(monkeypatch):
    from lsmor.solvers import shifted

    calls, choose = [], shifted.choose_backends
    monkeypatch.setattr(shifted, "choose_backends", lambda *a: calls.append(a) or choose(*a))
    gallery.thermal_block(12).transfer([1j, 2j], [{"k": [1, 2, 3, k]} for k in (1, 2, 3)])
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"k": 1}, "no value for 'c'"),
        ({"k": 1, "c": 0, "q": 2}, "no parameter 'q'"),
        ({"k": np.nan, "c": 0}, "'k' takes one finite real number"),
        ({"k": [1, 2], "c": 0}, "'k' takes one"),
        ({"k": 1, "c": 1j}, "'c' takes one"),
        ({"k": "1", "c": 0}, "'k' takes one"),
        (2.0, "by name"),
    ],
)
def test_bad_values_are_named(values, message):
    with pytest.raises(lsmor.InputError, match=message):
        everything()[0].at(values)


def test_a_value_outside_its_range_warns_and_is_used():
    family, member = everything()
    with pytest.warns(lsmor.LsmorWarning, match="k = 20 is outside its range, 0.1 to 10"):
        np.testing.assert_allclose(family.at(k=20, c=0).A, member(20, 0).A)
    family.at(k=np.nextafter(10, 11), c=np.array([0]))


def test_a_vector_is_given_whole_or_by_components():
    family = gallery.thermal_block(4)
    by_parts = family.at({f"k[{i}]": i + 1 for i in range(4)})
    assert not (family.at(k=np.arange(1, 5)).A != by_parts.A).nnz
    assert family.replace(ranges={"k": (1, 2)}).ranges == dict.fromkeys(family.ranges, (1, 2))
    narrowed = family.replace(ranges={"k[1]": (3, 3), "k": (1, 2)}).ranges
    assert (narrowed["k[0]"], narrowed["k[1]"]) == ((1, 2), (3, 3))
    with pytest.raises(lsmor.InputError, match="4 finite numbers"):
        family.at(k=1)
    with pytest.raises(lsmor.InputError, match="twice"):
        family.at({"k[0]": 1}, k=[1, 1, 1, 1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": {"q": -1}}, "parameter 'q'"),
        ({"A": -1}, "'k', which no matrix has"),
        ({"A": {"k": -1, 2: -1}}, "must be 1, the name"),
        ({"A": {"k": -1, 1: np.eye(2)}}, r"A\[1\] is 2×2"),
        ({"A": {}}, "at least one term"),
        ({"A": {lambda p: p["q"]: -1}}, "asks for the parameter 'q'"),
        ({"A": {lambda k: k**2: -1}}, "one dictionary of all values"),
        ({"A": {lambda p: 1j: -1}}, "finite real number"),
        ({"B": {1: 1, "k": np.nan}}, r"B\['k'\]\[0, 0\] is NaN"),
        ({"E": np.eye(2)}, "size of A"),
        ({"D": {"k": np.ones((2, 2))}}, "must be 1×1"),
        ({"ranges": {"k": (2, 1)}}, "range of 'k'"),
        ({"ranges": {"k": (0, np.inf)}}, "range of 'k'"),
        ({"ranges": (1, 2)}, "each parameter"),
    ],
)
def test_bad_models_are_explained(changes, message):
    with pytest.raises(lsmor.InputError, match=message):
        ParametricSystem(**{"A": {"k": -1}, "B": 1, "C": 1, "ranges": {"k": (1, 2)}} | changes)


def test_it_is_immutable_and_pickles():
    given = -np.eye(2)
    family = ParametricSystem({squared: given}, [1, 1], [1, 1], ranges={"c": (1, 2)})
    given[:] = 0
    assert pickle.loads(pickle.dumps(family)).at(c=2).A[0, 0] == -4
    with pytest.raises(AttributeError, match="immutable"):
        family.dt = 1
    with pytest.raises(TypeError):
        family.A[1] = given
    with pytest.raises(ValueError, match="read-only"):
        family.A[squared][0, 0] = 1
    with pytest.raises(lsmor.InputError, match=r"\.at\(\)"):
        lsmor.hinf_norm(family)


def test_the_gallery_agrees_with_its_fixed_models():
    block, wind = gallery.thermal_block(9, 3).at(k=[2] * 9), gallery.variable_wind(9)
    np.testing.assert_allclose(block.A.toarray(), 2 * gallery.heat_2d(9).A.toarray())
    np.testing.assert_allclose(block.C.sum(axis=1), 1)
    fixed = gallery.convection_diffusion(9, wind=(70, -20))
    np.testing.assert_allclose(wind.at(wind=[70, -20]).transfer(3j), fixed.transfer(3j))
    assert gallery.thermal_block(9).at(k=[1, 1, 0.1, 1]).transfer(0).real.argmax() == 2
