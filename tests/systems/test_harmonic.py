"""Harmonic models against dense solves, and keys against Python's own arithmetic."""

import cmath
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor import HarmonicSystem, InputError


def chain(n):
    K = sp.diags_array([-np.ones(n - 1), 2 * np.ones(n), -np.ones(n - 1)], offsets=[-1, 0, 1])
    return K.tocsr(), sp.diags_array(np.linspace(1, 2, n)).tocsr()


@pytest.mark.parametrize("n, solver", [(6, "auto"), (300, "auto"), (300, "superlu")])
def test_transfer_is_a_dense_solve(n, solver):
    (K, M), rng = chain(n), np.random.default_rng(0)
    N = sp.diags_array(rng.random(n - 1) + 1j * rng.random(n - 1), offsets=1) / 10
    B, B1, C = rng.random((n, 3)), 1j * rng.random((n, 3)), rng.random((2, n))
    model = HarmonicSystem(
        {"k * (1 + 0.02j)": K, "s**2": M, lambda s, p: p["k"] * cmath.exp(-s): N, 2j: M},
        {1: B, "sqrt(s)": B1},
        {"s": C},
        {np.cos: np.ones((2, 3))},
        ranges={"k": (1, 3)},
    )
    points = np.array([0.3j, 1 + 2j, 0.5])
    for s, found in zip(points, model.transfer(points, {"k": 2}, solver=solver), strict=True):
        Z = (2.0 + 0.04j) * K + (s**2 + 2j) * M + 2 * np.exp(-s) * N
        expected = s * C @ np.linalg.solve(Z.toarray(), B + np.sqrt(s) * B1) + np.cos(s)
        np.testing.assert_allclose(found, expected, rtol=1e-10)
        np.testing.assert_allclose(model.at(k=2).transfer(s), expected, rtol=1e-10)
    with ThreadPoolExecutor(2) as pool:
        both = model.transfer(points, [{"k": 1}, {"k": 2}], executor=pool)
    np.testing.assert_allclose(both[1], model.transfer(points, {"k": 2}), rtol=1e-10)


@pytest.mark.parametrize(
    "Z, C, kind",
    [
        ({"k": 1, "s": 2}, 1, lsmor.System),
        ({"k": 1}, 1, lsmor.System),
        ({"k": 1, "s": 2}, {"s": 1}, lsmor.SecondOrderSystem),
        ({"(s + k)**2 / 2": 1, "-1j * s": 2j}, {"1 - s": 3}, lsmor.SecondOrderSystem),
        ({"(k + 2) * s**2": 1, 1: 1}, 1, lsmor.SecondOrderSystem),
        ({"k**2": 1 + 0.1j, "s**2": 1}, 1, HarmonicSystem),
        ({"k": 1, "(-2.0)": 1, "s**3": 1}, 1, HarmonicSystem),
        ({"s": 1, "exp(k * s)": 1}, 1, HarmonicSystem),
        ({"k": 1, "s**2": 1}, {"s**2": 1}, HarmonicSystem),
    ],
)
def test_a_member_has_the_simplest_class(Z, C, kind):
    model = HarmonicSystem(Z, 1, C, 0.5, ranges={"k": (-3, 3)}, input_names=["force"])
    member = pickle.loads(pickle.dumps(model)).at(k=-2)
    assert type(member) is kind and member.input_names == ("force",)
    np.testing.assert_allclose(member.transfer(0.7j), model.transfer(0.7j, {"k": -2}))


@pytest.mark.parametrize(
    "key, value",
    [
        ("-s**2 + 2**-1 - 3/4/5", lambda s: -(s**2) + 0.5 - 0.15),
        ("1e-3j * s^3 + .5E+1", lambda s: 1e-3j * s**3 + 5),
        ("sqrt(s**2 + 1) * -2", lambda s: -2j * (abs(s) ** 2 - 1) ** 0.5),
        ("(8e-9*s)**0.675 / (1 + pi)", lambda s: (8e-9 * s) ** 0.675 / (1 + np.pi)),
        ("log(abs(s)) + tanh(s)", lambda s: np.log(abs(s)) + np.tanh(s)),
        ("+".join(["s"] * 4000), lambda s: 4000 * s),
    ],
    ids=range(6),
)
def test_expressions_mean_what_they_do_in_python(key, value):
    assert HarmonicSystem(1, 1, {key: 1}).transfer(3j).item() == pytest.approx(value(3j), rel=1e-13)


@pytest.mark.parametrize(
    "key, message",
    [
        ("eta * s", "parameter 'eta' in the key 'eta . s', but there are no ranges"),
        ("1 + 0.02 * j", "written 1j"),
        ("s + " * 10**6 + "1", "too long"),
        ("(" * 200 + "s" + ")" * 200, "nested too deeply"),
        ("-" * 200 + "s", "nested too deeply"),
        ("open(s)", "calls 'open'"),
        ("s.real", "unexpected '.'"),
        ("2k", "unexpected 'k'"),
        ("s**2**3", "power of a power"),
        ("s +", "incomplete"),
        ("1e999", "too large"),
        (np.nan, "finite number"),
        (None, "finite number"),
    ],
    ids=range(13),
)
def test_a_bad_key_names_its_fault(key, message):
    with pytest.raises(InputError, match=message) as error:
        HarmonicSystem({key: 1}, 1, 1)
    assert len(str(error.value)) < 300


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: HarmonicSystem({"1/s": 1}, 1, 1).transfer(0), "'1/s' of Z is not finite at 0"),
        (lambda: HarmonicSystem({lambda s: 1 / s: 1}, 1, 1).transfer(0), "not finite at 0"),
        (lambda: HarmonicSystem({lambda s: [s, s]: 1}, 1, 1).transfer(1), "one number"),
        (lambda: HarmonicSystem({lambda s, p: p["k"]: 1}, 1, 1).transfer(1), "parameter 'k'"),
        (lambda: HarmonicSystem({1: 4, "s**2": 1}, 1, 1).transfer(2j), "singular at s = 0.2j"),
        (lambda: HarmonicSystem({"k": 1}, 1, 1, ranges={"k": (1, 2)}).transfer(1), "no value"),
        (lambda: HarmonicSystem({"s": 1}, 1, 1, ranges={"s": (1, 2)}), "another name"),
        (lambda: HarmonicSystem({"s": 1}, 1, 1, ranges={"k": (1, 2)}), "no matrix has"),
        (lambda: HarmonicSystem(np.ones((2, 3)), 1, 1), "square"),
        (lambda: HarmonicSystem(complex(1, np.inf), 1, 1), "infinite"),
        (lambda: lsmor.ParametricSystem({"s * k": 1}, 1, 1, ranges={"k": (1, 2)}), "Harmonic"),
        (lambda: lsmor.ParametricSystem({"log(-k)": 1}, 1, 1, ranges={"k": (1, 2)}), "finite real"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_model_without_a_form_in_time_says_why_and_the_advice_works():
    lossy = HarmonicSystem({"1 + 0.02j": 500.0**2, "s**2": 1}, 1, 1)
    with pytest.raises(InputError, match=r"'1 \+ 0.02j' of Z is complex.*1 \+ 0.02 \* s / 500"):
        lsmor.step_response(lossy, [0, 1])
    viscous = HarmonicSystem({"1 + 0.02 * s / 500": 500.0**2, "s**2": 1}, 1, 1)
    np.testing.assert_allclose(viscous.transfer(500j), lossy.transfer(500j))
    t = np.linspace(0, 0.1, 5)
    same = lsmor.SecondOrderSystem(1, 10, 500.0**2, 1, 1)
    np.testing.assert_allclose(*(lsmor.step_response(G, t)[1] for G in (viscous, same)))


def test_a_parametric_system_takes_expressions():
    ranges = {"v": (1, 9), "k[0]": (0, 1), "heat flow": (1, 2)}
    family = lsmor.ParametricSystem({"v**0.8 + k[0]": -1, "heat flow": -1}, 1, 1, ranges=ranges)
    member = family.at({"v": 4, "k": [0.5], "heat flow": 2})
    assert member.A.item() == pytest.approx(-(4**0.8) - 2.5)
