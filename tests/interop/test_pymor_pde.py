"""Reduced bases for pyMOR's PDE models, against pyMOR's own full solutions at fresh values."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from pymor import basic as pm
from pymor.algorithms import timestepping
from pymor.models.examples import heat_equation_example
from pymor.operators.constructions import LinearInputOperator

import lsmor
from lsmor.interop import BTReductor, Reductor

ONE = pm.ConstantFunction(1.0, 2)
RANGE = (0.1, 1.0)


def blocks(shape=(2, 2), **changes):
    problem = pm.thermal_block_problem(shape).with_(outputs=[("l2", ONE)])
    return problem.with_(**changes)


def steady(problem, cells=12):
    return pm.discretize_stationary_cg(problem, diameter=1 / cells)[0]


def transient(problem, start="sin(pi*x[0]) * sin(pi*x[1])", **options):
    problem = pm.InstationaryProblem(problem, initial_data=pm.ExpressionFunction(start, 2), T=0.3)
    return pm.discretize_instationary_cg(problem, diameter=1 / 10, nt=12, **options)[0]


def reduced_and_checked(fom, ends=RANGE, rtol=1e-4, product=None, count=4, bound=True):
    """The tolerance and both bounds must hold at values that lsmor has not seen."""
    reductor = Reductor(fom, ranges=ends, product=product)
    rom = reductor.reduce(rtol=rtol)
    assert type(rom) is type(fom)
    assert rom.parameters == fom.parameters
    assert reductor.result.converged
    P, rng = fom.products.get(product), np.random.default_rng(5)
    for _ in range(count):
        mu = {name: rng.uniform(*ends, size) for name, size in fom.parameters.items()}
        exact = fom.solve(mu)
        errors = (exact - reductor.reconstruct(rom.solve(mu))).norm(P)
        assert errors.max() <= rtol * (size := exact.norm(P).max())
        if bound:
            assert np.all(errors <= (estimate := rom.estimate_error(mu)))
            assert estimate.shape == errors.shape
            assert estimate.max() < 3000 * rtol * size
            y = fom.output_functional.apply(exact, mu=fom.parameters.parse(mu)).to_numpy()
            assert np.all(abs(y - rom.output(mu)) <= rom.estimate_output_error(mu))
    return reductor, rom


@pytest.mark.parametrize("product", [None, "h1_0_semi", "l2"])
def test_thermal_block(product):
    reductor, rom = reduced_and_checked(steady(blocks()), product=product, count=10)
    assert rom.order < 25
    assert "estimate_error" in repr(reductor.result)


def test_the_bound_is_sharp_in_the_energy_norm():
    fom = pm.discretize_stationary_cg(pm.thermal_block_problem((3, 2)), diameter=1 / 12)[0]
    reductor = Reductor(fom, ranges=fom.parameters.space(*RANGE), product=fom.h1_0_semi_product)
    rom, mu = reductor.reduce(10), np.linspace(0.5, 1, 6)
    (error,) = fom.h1_0_semi_norm(fom.solve(mu) - reductor.reconstruct(u := rom.solve(mu)))
    assert (rom.order, rom.dim_output) == (10, 0)
    assert error <= rom.estimate_error(mu)[0] <= 2.5 * error
    np.testing.assert_allclose(rom.h1_norm(u), fom.h1_norm(reductor.reconstruct(u)))
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(rom)).estimate_error(mu), rom.estimate_error(mu)
    )


def test_the_bound_follows_a_tiny_error():
    reduced_and_checked(steady(blocks()), rtol=1e-11, product="h1_0_semi")


def test_parabolic_demo():
    """Initial data that jump, a source that varies in time, and a coefficient that vanishes."""
    fom = heat_equation_example(grid_intervals=20, nt=15)
    _, rom = reduced_and_checked(fom, (1, 100), 1e-3, "h1_0_semi", count=2)
    assert rom.order < 30


@pytest.mark.parametrize("discretize", [steady, transient])
def test_boundary_values_that_depend_on_parameters(discretize):
    lift = pm.ExpressionParameterFunctional("diffusion[0] ** 2", {"diffusion": 2})
    values = pm.LincombFunction([pm.ExpressionFunction("x[0]", 2), ONE], [lift, 3.0])
    reduced_and_checked(discretize(blocks((2, 1), dirichlet_data=values)), product="h1")


def test_convection():
    wind = pm.LincombFunction(
        [pm.ConstantFunction(np.array([5.0, 2.0]), 2)], [pm.ProjectionParameterFunctional("wind")]
    )
    reduced_and_checked(steady(blocks((2, 1), advection=wind)))


def test_an_insulated_body():
    domain = pm.RectDomain(**dict.fromkeys(["left", "right", "top", "bottom"], "neumann"))
    problem = blocks((2, 1), domain=domain)
    reduced_and_checked(transient(problem))
    with pytest.raises(lsmor.SingularError, match="boundary conditions"):
        Reductor(steady(problem), ranges=RANGE).reduce(rtol=1e-3)


def test_an_operator_that_varies_in_time():
    fom = transient(blocks((2, 1)))
    pulse = pm.ExpressionParameterFunctional(
        "diffusion[1] * (1 + 9 * t[0])", {"diffusion": 2, "t": 1}
    )
    weights = [*fom.operator.coefficients[:-1], pulse]
    fom = fom.with_(operator=fom.operator.with_(coefficients=weights))
    reduced_and_checked(fom, rtol=1e-3, count=2)
    reductor = Reductor(fom, mu := {"diffusion": [1.0, 0.2]})
    rom = reductor.reduce(rtol=1e-6)
    assert not rom.parametric
    assert (reductor.reconstruct(rom.solve()) - fom.solve(mu)).norm().max() < 1e-6 * fom.solve(
        mu
    ).norm().max()


def test_other_steps():
    fom = transient(blocks((2, 1)), num_values=6)
    reductor, rom = reduced_and_checked(fom, count=2)
    stepper = timestepping.ImplicitMidpointTimeStepper(17)
    reduced_and_checked(fom.with_(time_stepper=stepper), count=2)
    # The bound follows the steps that the reduced model is given later.
    fom, rom = (m.with_(time_stepper=stepper, T=1.0) for m in (fom, rom))
    errors = (fom.solve([1, 0.3]) - reductor.reconstruct(rom.solve([1, 0.3]))).norm()
    assert np.all(errors <= rom.estimate_error([1, 0.3]))


def test_inputs_that_the_reduction_has_not_seen():
    fom = transient(blocks((2, 1)))
    loads = fom.rhs.as_vector().to_numpy()
    B = pm.NumpyMatrixOperator(loads * np.linspace([0, 1], [1, -1], fom.order) ** 3)
    fom = fom.with_(rhs=fom.rhs + LinearInputOperator(B))
    reductor = Reductor(fom, ranges={"diffusion": RANGE, "input": (-50, 50)})
    rom, mu = reductor.reduce(rtol=1e-4), [0.2, 0.7]
    for signal in ([50, -20], "[50 * sin(70 * t[0]), 50 * (t[0] > 0.11)]"):
        exact = fom.solve(mu, input=signal)
        errors = (exact - reductor.reconstruct(rom.solve(mu, input=signal))).norm()
        assert errors.max() <= 1e-4 * exact.norm().max()
        assert np.all(errors <= rom.estimate_error(mu, input=signal))


def rod(stiffness, n=60):
    K = sp.diags([-1.0, 2, -1], [-1, 0, 1], shape=(n, n), format="csc")
    terms = [pm.NumpyMatrixOperator(M) for M in stiffness(K, sp.eye(n, format="csc"))]
    operator = pm.LincombOperator(terms, [1.0, pm.ProjectionParameterFunctional("k")])
    return operator, operator.source.from_numpy(np.linspace(0, 1, n))


def test_without_a_proof_the_tolerance_holds_and_there_is_no_bound():
    helmholtz = pm.StationaryModel(*rod(lambda K, I: (K - 0.03 * I, -0.005 * I)))
    operator, load = rod(lambda K, I: (K, I))
    explicit = pm.InstationaryModel(
        4.0, load, operator, load, time_stepper=timestepping.ExplicitEulerTimeStepper(20)
    )
    for fom in (helmholtz, explicit):
        reductor, rom = reduced_and_checked(fom, bound=False)
        assert rom.error_estimator is None
        assert "no estimate_error" in reductor.result.notes[-1]


def test_a_penalty_does_not_drown_the_rest():
    def terms(K, I):
        return K + sp.diags(1e30 * (np.arange(60) == 0), format="csc"), 1e-2 * I

    reduced_and_checked(pm.StationaryModel(*rod(terms)), rtol=1e-6)


def test_a_source_that_vanishes_at_some_values():
    operator, load = rod(lambda K, I: (K, I))
    rhs = pm.VectorOperator(load) * pm.ExpressionParameterFunctional("k[0] - 0.5", {"k": 1})
    reduced_and_checked(pm.StationaryModel(operator, rhs), (0, 1))


def test_one_member_and_the_smaller_of_two_targets():
    fom, mu = steady(blocks()), [1, 0.2, 0.5, 0.3]
    rom = Reductor(fom, mu).reduce(rtol=1e-8)
    assert rom.order == 1
    np.testing.assert_allclose(rom.output(), fom.output(mu))
    reductor = Reductor(fom, ranges=RANGE)
    assert 3 < reductor.reduce(50, tol=1e-2).order < 20
    assert reductor.result.error_estimate <= 1e-2
    assert reductor.reduce(3, tol=1e-2).order == 3


def test_an_output_that_is_not_linear():
    fom = steady(blocks((2, 1), outputs=[("quadratic", ONE)]))
    rom = Reductor(fom, ranges=RANGE).reduce(rtol=1e-6)
    np.testing.assert_allclose(rom.output([0.3, 0.9]), fom.output([0.3, 0.9]), rtol=1e-5)
    with pytest.raises(lsmor.InputError, match="no bound"):
        rom.estimate_output_error([0.3, 0.9])


def test_a_tolerance_below_rounding_is_a_warning():
    with pytest.warns(lsmor.LsmorWarning, match="not met"):
        Reductor(steady(blocks((2, 1)), 6), ranges=RANGE).reduce(rtol=1e-17)


def test_what_is_refused():
    fom = transient(blocks((2, 1)))
    square = pm.NumpyGenericOperator(np.square, None, fom.order, fom.order)
    driven = fom.rhs * pm.ProjectionParameterFunctional("input")
    cases = {
        "not linear": lambda: Reductor(fom.with_(operator=fom.operator + square), [1, 1]).reduce(3),
        "has an input": lambda: Reductor(fom.with_(rhs=driven), [1, 1]).reduce(3),
        "'h1_0'": lambda: Reductor(fom, [1, 1], product="h2").reduce(3),
        "not symmetric": lambda: Reductor(fom, [1, 1], product=-fom.l2_product).reduce(3),
        "not band": lambda: Reductor(fom, [1, 1]).reduce(3, band=(0, 1)),
        "at least 1": lambda: Reductor(fom, [1, 1]).reduce(0),
        "ranges=": lambda: Reductor(fom),
        "drops any initial data": lambda: BTReductor(fom, [1, 1]),
        "leave it out": lambda: Reductor(fom.to_lti(), [1, 1], product="l2"),
        "DiscreteTimeStepper": lambda: Reductor(
            fom.with_(time_stepper=timestepping.DiscreteTimeStepper()), [1, 1]
        ).reduce(3),
    }
    for words, call in cases.items():
        with pytest.raises(lsmor.InputError, match=words):
            call()
