import numpy as np
import pytest
import scipy.sparse as sp
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.analyticalproblems.instationary import InstationaryProblem
from pymor.analyticalproblems.thermalblock import thermal_block_problem
from pymor.basic import ConstantFunction, discretize_instationary_cg
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.constructions import LowRankOperator
from pymor.operators.numpy import NumpyGenericOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from pymor.solvers.interface import Solver
from scipy.sparse.linalg import LinearOperator, gmres

import lsmor
from lsmor import interop
from lsmor.linalg.matrices import SparsePlusLowRank
from tests.io.models import KINDS, SPLIT, SPRINGS, assert_same
from tests.support import random_system

MU = {"diffusion": [1.0, 0.2]}


def response(model, s=0.3 + 1j, mu=None):
    # pyMOR's own evaluation of a second-order model can conjugate the s of a velocity output.
    model = model.to_lti() if isinstance(model, SecondOrderModel) else model
    return model.transfer_function.eval_tf(s, mu=mu)


@pytest.fixture(scope="module")
def heat():
    """Heat in two blocks of different conductivity, by pyMOR's finite elements."""
    one = ConstantFunction(1.0, 2)
    stationary = thermal_block_problem((2, 1)).with_(outputs=[("l2", one)])
    problem = InstationaryProblem(stationary, initial_data=0 * one, T=1.0)
    return discretize_instationary_cg(problem, diameter=1 / 16, nt=20)[0]


@pytest.mark.parametrize("kind", ["discrete", "second_order", "split"])
def test_there_and_back(kind):
    model = interop.to_pymor(KINDS[kind])
    assert isinstance(model, SecondOrderModel if kind == "second_order" else LTIModel)
    np.testing.assert_allclose(response(model), KINDS[kind].transfer(0.3 + 1j))
    assert_same(interop.from_pymor(model), KINDS[kind])


def test_other_forms():
    theirs = interop.to_pymor(SPRINGS)
    for model in (theirs.to_lti(), theirs.with_(sampling_time=0.5)):
        system = interop.from_pymor(model)
        assert system.dt == model.sampling_time
        np.testing.assert_allclose(system.transfer(0.3 + 1j), response(model))
    network = KINDS["network"]
    np.testing.assert_allclose(response(interop.to_pymor(network)), network.transfer(0.3 + 1j))


def test_low_rank_terms_inside_blocks_are_not_filled_in():
    n = 200_000
    model = LTIModel.from_matrices(-sp.eye_array(n).tocsc(), np.ones((n, 2)), np.ones((1, n)))
    ones = model.A.source.ones(1)
    model = model.with_(A=model.A - 3 * LowRankOperator(ones, np.array([[n]]), ones, inverted=True))
    system = interop.from_pymor(interop.to_pymor(SPLIT) - model)
    assert isinstance(system.A, SparsePlusLowRank)
    x = np.ones(n + 3)
    np.testing.assert_allclose(system.A @ x, np.append(SPLIT.A @ x[:3], -4 * x[3:]))


def test_parametric_model(heat):
    system = interop.from_pymor(heat.to_lti(), MU)
    assert sp.issparse(system.A)
    np.testing.assert_allclose(system.transfer(0.3 + 1j), response(heat.to_lti(), mu=MU))
    for mu in (None, [1.0], {"other": 1.0}):
        with pytest.raises(lsmor.InputError, match="diffusion"):
            interop.from_pymor(heat.to_lti(), mu)


def test_what_cannot_be_converted(heat):
    with pytest.raises(lsmor.InputError, match=r"to_lti\(\)"):
        interop.from_pymor(heat)
    n = 500
    model = LTIModel.from_matrices(-np.eye(n), np.ones((n, 1)), np.ones((1, n)))
    opaque = NumpyGenericOperator(np.negative, None, n, n, linear=True)
    with pytest.raises(lsmor.InputError, match="NumpyGenericOperator"):
        interop.from_pymor(
            model.with_(A=ProjectionParameterFunctional("k") * opaque), ranges=(1, 2)
        )


@pytest.mark.parametrize("Reductor", [interop.BTReductor, interop.KrylovReductor])
def test_pde_is_reduced_simulated_and_reconstructed(heat, Reductor):
    reductor = Reductor(heat.to_lti(), MU)
    rom = reductor.reduce(7)
    field, exact = reductor.reconstruct(rom.solve(input=[1.0])), heat.solve(MU)
    assert rom.order == len(reductor.V) == len(reductor.W) == 7
    assert field in heat.solution_space
    assert (field - exact).norm().max() < 1e-3 * exact.norm().max()
    np.testing.assert_allclose(rom.output(input=[1.0]), heat.output(MU), atol=1e-6)


@pytest.mark.parametrize("Reductor", [interop.BTReductor, interop.KrylovReductor])
def test_initial_state_is_projected(Reductor):
    fom = interop.to_pymor(random_system(0, mass=True))
    reductor = Reductor(fom)
    reductor.reduce(4)
    start = reductor.V.lincomb(np.arange(4.0))
    reductor = Reductor(
        fom.with_(T=1, time_stepper=ImplicitEulerTimeStepper(2), initial_data=start)
    )
    field = reductor.reconstruct(reductor.reduce(4).solve(input=[0.0, 0.0]))
    np.testing.assert_allclose(field[0].to_numpy(), start.to_numpy(), atol=1e-9)


@pytest.mark.parametrize("name", [name for name in interop.__all__ if name.endswith("Reductor")])
def test_each_reductor_runs_its_method(name):
    Reductor, system = getattr(interop, name), random_system(3, 8, 1, 1)
    if Reductor.method == "second_order":
        K = np.diag(np.arange(1.0, 9))
        system = lsmor.SecondOrderSystem(np.eye(8), K / 10, K, np.ones(8), np.arange(8))
    elif Reductor.method == "routh":
        system = lsmor.System.from_tf([1, 3], np.poly([-1, -2, -4, -5, -7]))
    reductor = Reductor(interop.to_pymor(system))
    states = 8 if Reductor.method == "second_order" else 4
    rom, expected = reductor.reduce(4), lsmor.reduce(system, states, method=Reductor.method)
    assert reductor.result.method == expected.method
    assert rom.order == 4
    np.testing.assert_allclose(response(rom), expected.rom.transfer(0.3 + 1j))
    if expected.V is None:
        with pytest.raises(lsmor.InputError, match="did not project"):
            reductor.reconstruct(rom.solution_space.ones())
    else:
        assert reductor.reconstruct(rom.solution_space.ones()) in reductor.fom.solution_space


def test_tolerance_and_misuse():
    fom = interop.to_pymor(random_system(0))
    reductor = interop.BTReductor(fom)
    with pytest.raises(lsmor.InputError, match="before"):
        reductor.reconstruct(fom.solution_space.ones())
    assert reductor.reduce(tol=0.5).order < fom.order
    assert reductor.result.error_bound <= 0.5
    with pytest.raises(lsmor.InputError, match="dimension"):
        reductor.reconstruct(fom.solution_space.ones())


def test_of_an_order_and_a_tolerance_the_smaller_model_wins():
    reductor = interop.BTReductor(interop.to_pymor(random_system(0, 12)))
    needed = reductor.reduce(tol=0.1).order
    assert 2 < needed < 11
    assert reductor.reduce(11, tol=0.1).order == needed
    assert reductor.reduce(2, tol=0.1).order == len(reductor.V) == 2


class Gmres(Solver):
    """By products alone, and to a few digits."""

    def _solve(self, operator, V, mu, initial_guess):
        def times(x):
            return operator.apply(operator.source.from_numpy(x)).to_numpy()

        R = V.to_numpy()
        M = LinearOperator((len(R),) * 2, times, dtype=R.dtype)
        return operator.source.from_numpy(np.transpose([gmres(M, r)[0] for r in R.T])), {}

    def _solve_adjoint(self, operator, U, mu, initial_guess):
        return self._solve(operator.H, U, mu, initial_guess)


@pytest.mark.parametrize("symmetric", [True, False])
def test_operators_without_a_matrix(symmetric):
    n = 120
    A = sp.diags_array([1.0, -3, 1 if symmetric else 0.2], offsets=[-1, 0, 1], shape=(n, n))
    plain = lsmor.System(A, np.eye(n)[:, 3], np.linspace(0, 1, n))
    adjoint = None if symmetric else A.T.dot
    opaque = NumpyGenericOperator(A.dot, adjoint, n, n, linear=True)
    fom = interop.to_pymor(plain).with_(A=opaque)
    assert isinstance(interop.from_pymor(fom), lsmor.OperatorSystem)
    with pytest.raises(lsmor.InputError, match="shifted_system_solver"):
        interop.Reductor(fom).reduce(3)
    reductor = interop.Reductor(fom.with_(shifted_system_solver=Gmres()))
    expected = lsmor.reduce(plain, 3).rom.transfer(0.3 + 1j)
    np.testing.assert_allclose(response(reductor.reduce(3)), expected)
    assert reductor.V in fom.solution_space
