import numpy as np
import pytest
import scipy.sparse as sp
from pymor.basic import (
    ConstantFunction,
    ExpressionParameterFunctional,
    InstationaryProblem,
    ProjectionParameterFunctional,
    VectorOperator,
    discretize_instationary_cg,
    thermal_block_problem,
)
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.constructions import LowRankOperator
from pymor.operators.numpy import NumpyGenericOperator

import lsmor
from lsmor import interop
from lsmor.linalg.matrices import SparsePlusLowRank
from tests.systems.test_parametric import everything

K = ProjectionParameterFunctional("k")


def response(model, mu, s=0.3 + 1j):
    return model.transfer_function.eval_tf(s, mu=model.parameters.parse(mu))


@pytest.fixture(scope="module")
def heat():
    one = ConstantFunction(1.0, 2)
    stationary = thermal_block_problem((2, 1)).with_(outputs=[("l2", one)])
    problem = InstationaryProblem(stationary, initial_data=0 * one, T=1.0)
    return discretize_instationary_cg(problem, diameter=1 / 10, nt=10)[0].to_lti()


def test_round_trip_through_a_file(heat, tmp_path):
    lsmor.save(interop.from_pymor(heat, ranges=heat.parameters.space(0.1, 1)), tmp_path / "m.npz")
    family = lsmor.load(tmp_path / "m.npz")
    back, mu = interop.to_pymor(family), {"diffusion": [0.37, 0.81]}
    assert back.parameters == heat.parameters
    np.testing.assert_allclose(family.at(mu).transfer(0.3 + 1j), response(heat, mu))
    np.testing.assert_allclose(response(back, mu), response(heat, mu))


def test_functions_go_both_ways():
    family, member = everything(sp.csr_array)
    model, mu = interop.to_pymor(family), {"k": 3.0, "c": -0.4}
    expected = member(**mu).transfer(0.3 + 1j)
    np.testing.assert_allclose(response(model, mu), expected)
    back = interop.from_pymor(model, ranges=family.ranges)
    np.testing.assert_allclose(back.transfer(0.3 + 1j, mu), expected)


def test_nested_sums_products_and_blocks():
    rng, root = np.random.default_rng(0), ExpressionParameterFunctional("v[1]**0.5", {"v": 2})
    M, D, S = (np.eye(4) + rng.random((4, 4)) for _ in range(3))
    plain = SecondOrderModel.from_matrices(M, D, S, rng.random((4, 2)), rng.random((3, 4)))
    model = plain.with_(
        K=(plain.K * (2 * K + 1) + plain.E) * 3,
        E=(plain.E * root) @ (plain.M * K),
        Cp=(plain.Cp.H * K).H,
    )
    family = interop.from_pymor(model, ranges={"k": (1, 2), "v[0]": (0, 1), "v[1]": (1, 9)})
    mu, s = {"k": 1.5, "v": [0.5, 4.0]}, 0.3 + 1j
    solved = np.linalg.solve(s**2 * M + s * 3 * D @ M + 3 * (4 * S + D), plain.B.matrix)
    np.testing.assert_allclose(family.transfer(s, mu), 1.5 * plain.Cp.matrix @ solved)
    np.testing.assert_allclose(response(interop.to_pymor(family), mu), family.transfer(s, mu))
    assert sum(map(callable, family.Z)) == 1


def test_the_reductor_keeps_the_parameters(heat):
    reductor = interop.Reductor(heat, ranges={"diffusion": (0.1, 1)})
    rom = reductor.reduce(rtol=1e-5)
    assert isinstance(rom, LTIModel)
    assert rom.parameters == heat.parameters
    assert reductor.result.dissipative  # in spite of the rows for the boundary
    for mu in heat.parameters.space(0.1, 1).sample_uniformly(2):
        error = abs(response(rom, mu) - response(heat, mu)).max()
        assert error <= 1e-5 * abs(response(heat, mu, 0)).max()
    field, exact = reductor.reconstruct(rom.solve(mu, input=[1.0])), heat.solve(mu, input=[1.0])
    assert (field - exact).norm().max() < 1e-2 * exact.norm().max()


def test_a_parametric_initial_state_is_projected(heat):
    steady = heat.A.apply_inverse(-heat.B.as_range_array(), mu=heat.parameters.parse([1, 1]))
    model, mu = heat.with_(initial_data=VectorOperator(steady) * K), {"diffusion": [1, 1], "k": 2}
    reductor = interop.Reductor(model, ranges=(1, 2))
    start = reductor.reconstruct(reductor.reduce(rtol=1e-6).solve(mu, input=[0.0]))[0]
    assert (start - 2 * steady).norm() < 1e-3 * steady.norm()


def test_misuse(heat):
    for options, message in [
        ({"ranges": {"diffusion[0]": (1, 2)}}, r"no range for 'diffusion\[1\]'"),
        ({"ranges": {"diffusion": (1, 2), "q": (1, 2)}}, "no parameter 'q'"),
        ({"ranges": (1, 2), "mu": [1, 1]}, "not both"),
        ({}, "ranges="),
    ]:
        with pytest.raises(lsmor.InputError, match=message):
            interop.from_pymor(heat, **options)
    n = heat.order
    opaque = NumpyGenericOperator(lambda U, mu: U, None, n, n, linear=True, parameters={"k": 1})
    with pytest.raises(lsmor.InputError, match="depends on 'k'"):
        interop.from_pymor(heat.with_(A=opaque), ranges=(1, 2))


@pytest.mark.parametrize("local", [True, False])
@pytest.mark.parametrize("name", "MEK")
def test_low_rank_terms_of_a_structure(name, local):
    n, s = 3001 if name == "M" and not local else 300, 0.3 + 1j
    eye, b = sp.eye(n, format="csc"), np.linspace(0, 1, n)[:, None]
    model = SecondOrderModel.from_matrices(eye, 0.1 * eye, 2 * eye, b, b.T)
    u = b * (b > 0.99) if local else b
    place = model.E.source.from_numpy(u)
    model = model.with_(**{name: getattr(model, name) + LowRankOperator(place, np.eye(1), place)})
    if name == "M" and not local:
        with pytest.raises(lsmor.InputError, match=r"mass matrix.*fill"):
            interop.from_pymor(model)
        return
    K = (s**2 + 0.1 * s + 2) * np.eye(n) + s ** "KEM".index(name) * u @ u.T
    system = interop.from_pymor(model)
    np.testing.assert_allclose(system.transfer(s), b.T @ np.linalg.solve(K, b))
    assert isinstance(system, lsmor.SecondOrderSystem) == local
    assert isinstance(system.A, SparsePlusLowRank) != local


@pytest.mark.parametrize("name", ["s", "input", "s[0]"])
def test_names_that_pymor_keeps_for_itself(name):
    family = lsmor.ParametricSystem({name: -1.0}, 1.0, 1.0, ranges={name: (1, 3)})
    with pytest.warns(lsmor.LsmorWarning, match="Rename the parameter"):
        interop.to_pymor(family)
