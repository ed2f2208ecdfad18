"""Delays, complex entries and structures with parameters, against pyMOR's own full solutions."""

import numpy as np
import pytest
import scipy.sparse as sp
from pymor.basic import ExpressionParameterFunctional, ProjectionParameterFunctional
from pymor.models.examples import transfer_function_delay_example
from pymor.models.iosys import LinearDelayModel, LTIModel, SecondOrderModel
from pymor.models.transfer_function import FactorizedTransferFunction
from pymor.operators.numpy import NumpyMatrixOperator as Matrix

import lsmor
from lsmor import interop

S, K = map(ProjectionParameterFunctional, "sk")
RNG = np.random.default_rng(0)


def response(model, frequencies, mu=None):
    function = getattr(model, "transfer_function", model)
    return function.freq_resp(np.asarray(frequencies), mu=function.parameters.parse(mu))


def assert_within(rom, fom, rtol, frequencies, mu=None):
    exact = response(fom, frequencies, mu)
    assert abs(response(rom, frequencies, mu) - exact).max() <= rtol * abs(exact).max()


def rod(n):
    return sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n), format="csc") * n**2


def heat_with_delays(gain=1.0, n=60):
    B, C = Matrix(n * np.eye(n, 1, -10)), Matrix(np.ones((1, n)) / n)
    lagging = Matrix(-3 * sp.eye(n, format="csc")) * gain, Matrix(-0.1 * rod(n))
    return LinearDelayModel(Matrix(-rod(n)), lagging, (0.5, 0.02), B, C)


@pytest.mark.parametrize(
    ("gain", "options", "mu"),
    [
        (1.0, {}, None),
        (K, {"mu": 1.7}, 1.7),
        (K, {"ranges": (0.5, 2)}, 1.234),
    ],
)
def test_a_delay_model_stays_one(gain, options, mu):
    fom = heat_with_delays(gain)
    reductor = interop.Reductor(fom, **options)
    rom = reductor.reduce(band=(0, 20), rtol=1e-4)
    assert isinstance(rom, LinearDelayModel) and rom.tau == fom.tau and rom.order < 12
    exact = response(fom, w := np.linspace(0, 20, 15), mu)
    assert (
        abs(response(rom, w, mu if rom.parametric else None) - exact).max()
        < 1e-4 * abs(exact).max()
    )
    assert reductor.reconstruct(rom.solution_space.ones()) in fom.solution_space


def test_a_delay_with_a_function_as_its_gain():
    fom = heat_with_delays(ExpressionParameterFunctional("k[0]**2", {"k": 1}))
    back = interop.to_pymor(interop.from_pymor(fom, ranges=(0.5, 1.5)))
    assert isinstance(back, LinearDelayModel)
    assert_within(back, fom, 1e-12, [0, 1, 3], 0.77)


def test_the_parametric_string_of_the_demos():
    n = 101
    eye, middle = Matrix(sp.eye(n, format="csc")), np.eye(n, 1, -50)
    damping = eye * ProjectionParameterFunctional("damping")
    fom = SecondOrderModel(
        eye, damping, Matrix(0.01 * rod(n)), Matrix(n * middle), Matrix(middle.T)
    )
    reductor = interop.Reductor(fom, ranges={"damping": (1, 10)})
    rom = reductor.reduce(band=(1e-3, 5), rtol=1e-4)
    assert isinstance(rom, SecondOrderModel) and rom.order < 20
    for mu in (1.0, 2.718, 8.5):
        assert_within(rom, fom, 1e-4, np.geomspace(1e-3, 5, 25), mu)
    assert reductor.reduce(5, band=(1e-3, 5)).order == 5
    assert isinstance(reductor.reduce(4), LTIModel)  # for all frequencies


def test_the_input_delays_of_the_demos():
    """The demos give bare functions. These are their equations."""
    demo, one = transfer_function_delay_example(1, -0.1), Matrix(np.eye(1))
    with pytest.raises(lsmor.InputError, match="no matrices to project"):
        interop.Reductor(demo)
    late, w = one * ExpressionParameterFunctional("exp(-s[0])", {"s": 1}), np.geomspace(1e-4, 1, 9)
    fom = FactorizedTransferFunction(1, 1, one * S + 0.1 * one, late, one, 0 * one)
    assert_within(interop.Reductor(fom).reduce(1, band=(0, 1)), demo, 1e-12, w)
    lag = one * (ProjectionParameterFunctional("tau") * S) + one
    fom = FactorizedTransferFunction(1, 1, lag, late, one, 0 * one, parameters={"tau": 1})
    exact = np.exp(-1j * w) / (0.37j * w + 1)
    back = interop.to_pymor(interop.from_pymor(fom, ranges=(0.01, 1)))
    np.testing.assert_allclose(response(back, w, 0.37).ravel(), exact)
    rom = interop.Reductor(fom, 0.37).reduce(1, band=(0, 1))
    np.testing.assert_allclose(response(rom, w).ravel(), exact)


@pytest.mark.parametrize("ranges", [None, (1, 2)])
def test_a_complex_model_stays_complex(ranges):
    n = 60
    plain = LTIModel.from_matrices(
        rod(n) * (1j - 0.2), np.eye(n, 1, -9) * (1 + 2j), np.ones((1, n))
    )
    fom = plain.with_(A=plain.A * K if ranges else plain.A, C=(plain.C.H * 1j).H)
    reductor = interop.Reductor(fom, ranges=ranges)
    with pytest.raises(lsmor.InputError, match="band"):
        reductor.reduce(4)
    rom = reductor.reduce(band=(0, 100), rtol=1e-4)
    assert isinstance(rom, LTIModel) and rom.order < 15
    assert_within(rom, fom, 1e-4, np.linspace(0, 100, 30), ranges and 1.618)


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        (["s", "1 + 0.1j", "k"], LTIModel),
        (["-s * k / 2", "pi", "(1 + s) / sqrt(k)"], LTIModel),
        (["s**2 / k", "k * (1 + 0.02j)", "2 * s * (1 + s)"], SecondOrderModel),
        (["s", "-k * exp(-2 * s)", "exp(1 - s / 4)"], LinearDelayModel),
        (["s**2", "k", "exp(-s)"], FactorizedTransferFunction),
        (["s", 1, "exp(-k * s)"], FactorizedTransferFunction),
        (["k / s", "exp(s)", "sqrt(s)"], FactorizedTransferFunction),
        (["k + s", 2j, lambda s, p: s / p["k"]], FactorizedTransferFunction),
    ],
)
def test_any_keys_go_there_and_back(keys, kind):
    Z = dict(zip(keys, RNG.standard_normal((3, 4, 4)), strict=True))
    B, C, D = (RNG.standard_normal(shape) for shape in ((4, 2), (3, 4), (3, 2)))
    system = lsmor.HarmonicSystem(Z, B, C, D, ranges={"k": (1, 2)})
    model, expected = interop.to_pymor(system), system.transfer([0.7j], {"k": 1.3})
    assert type(model) is kind
    np.testing.assert_allclose(response(model, [0.7], 1.3), expected)
    back = interop.from_pymor(model, ranges=(1, 2))
    np.testing.assert_allclose(back.transfer([0.7j], {"k": 1.3}), expected)
    np.testing.assert_allclose(interop.from_pymor(model, 1.3).transfer([0.7j]), expected)


def test_a_sampled_complex_model_is_refused():
    model = LTIModel.from_matrices(
        0.5j * np.eye(2), np.ones((2, 1)), np.ones((1, 2)), sampling_time=1
    )
    with pytest.raises(lsmor.InputError, match="continuous time only"):
        interop.from_pymor(model)
