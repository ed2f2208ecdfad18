"""What users of pyMOR's own reductors and solvers expect of ours."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.models.examples import msd_example
from pymor.models.iosys import LTIModel, PHLTIModel
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.reductors import bt

import lsmor
from lsmor import interop
from lsmor.linalg.matrices import SparsePlusLowRank, dense
from tests.reduction.runs.models import driven_rod
from tests.support import random_system


def distance(fom, rom):
    return lsmor.hinf_norm(interop.from_pymor(fom) - interop.from_pymor(rom))


def with_losses_at_the_ports():
    rng = np.random.default_rng(0)
    J, losses, Q = (rng.standard_normal((k, k)) for k in (20, 22, 20))
    losses, N = losses @ losses.T, np.array([[0, 1.0], [-1, 0]])
    R, P, S = losses[:20, :20], losses[:20, 20:], losses[20:, 20:]
    G, E = rng.standard_normal((20, 2)), Q @ Q.T + np.eye(20)
    return PHLTIModel.from_matrices(J - J.T, R, G, P, S, N, E)


@pytest.mark.parametrize("order", [2, 7, 16])
@pytest.mark.parametrize(
    "fom", [msd_example(40, 2), with_losses_at_the_ports()], ids=["msd", "full"]
)
def test_a_port_hamiltonian_model_stays_one(fom, order):
    reductor = interop.Reductor(fom)
    rom = reductor.reduce(order)
    assert isinstance(rom, PHLTIModel)
    J, R, _, P, S, N, E, Q = rom.to_matrices()
    assert (rom.order, E, Q) == (order, None, None)
    assert not (J + J.T).any() and not (N + N.T).any()
    losses = la.eigvalsh(np.block([[R, P], [P.T, S]]))
    assert losses[0] >= -1e-14 * losses[-1]
    assert distance(fom, rom) <= reductor.result.error_bound * (1 + 1e-6)
    best = lsmor.positive_real_truncation(interop.from_pymor(fom), order)
    assert reductor.result.error_bound <= 1.001 * best.error_bound
    np.testing.assert_allclose(fom.E.apply2(reductor.W, reductor.V), np.eye(order), atol=1e-8)
    np.testing.assert_allclose(fom.C.apply(reductor.V).to_numpy(), reductor.result.rom.C, atol=1e-6)


def test_a_port_hamiltonian_model_keeps_its_simulation_or_says_that_it_loses_its_form():
    fom = msd_example(20, 1).with_(T=5.0, time_stepper=ImplicitEulerTimeStepper(20))
    rom = interop.Reductor(fom).reduce(rtol=1e-5)
    np.testing.assert_allclose(rom.output(input=1.0), fom.output(input=1.0), atol=1e-5)
    with pytest.warns(lsmor.LsmorWarning, match="With horizon .* plain LTIModel"):
        assert type(interop.Reductor(fom).reduce(12, horizon=500.0)) is LTIModel


def test_error_bounds_and_biorthogonal_bases():
    fom = interop.to_pymor(random_system(0, 10, mass=True))
    reductor = interop.BTReductor(fom)
    bounds = reductor.error_bounds()
    np.testing.assert_allclose(bounds, bt.BTReductor(fom).error_bounds(), rtol=1e-5)
    assert distance(fom, reductor.reduce(4, projection="biorth")) <= bounds[3]
    np.testing.assert_allclose(fom.E.apply2(reductor.W, reductor.V), np.eye(4), atol=1e-12)
    unstable = lsmor.System(np.diag([1.0, 2, -1, -2]), np.eye(4), np.eye(4))
    np.testing.assert_allclose(
        interop.SPAReductor(interop.to_pymor(unstable)).error_bounds(), [np.inf, 1.5, 0.5]
    )


def test_irka_takes_pymors_arguments():
    reductor = interop.IRKAReductor(interop.to_pymor(random_system(1, 20)))
    rom = reductor.reduce(4, tol=1e-9, maxit=500, conv_crit="h2", projection="biorth")
    assert rom.order == 4
    assert reductor.result.optimality_residual <= 1e-9
    assert distance(reductor.reduce(rom), rom) < 1e-5
    with pytest.warns(lsmor.LsmorWarning, match="maxit=1"):
        assert reductor.reduce(4, tol=1e-9, maxit=1).order == len(reductor.V) == 4
    assert not reductor.result.converged
    assert distance(reductor.fom, reductor.reduce(tol=0.1)) <= 0.1


@pytest.mark.parametrize(
    "Reductor", [interop.BTReductor, interop.IRKAReductor, interop.KrylovReductor]
)
def test_the_field_has_what_the_input_sets_directly(Reductor):
    n = 41
    A = (n**2 * sp.diags([1.0, -2, 1], [-1, 0, 1], shape=(n, n))).tolil()
    A[[0, -1]] = -np.eye(n)[[0, -1]]
    E = sp.diags(np.r_[0, np.ones(n - 2), 0], format="csc")
    fom = LTIModel.from_matrices(
        A.tocsc(), np.eye(n)[:, [0, -1]], np.eye(n)[1:-1], E=E,
        T=1, time_stepper=ImplicitEulerTimeStepper(20), num_values=8,
    )  # fmt: skip
    reductor, signal = Reductor(fom), "[sin(5 * t[0]), t[0]]"
    states, exact = reductor.reduce(16).solve(input=signal), fom.solve(input=signal)
    assert (reductor.reconstruct(states, input=signal) - exact).sup_norm().max() < 1e-3
    last = reductor.reconstruct(states[-1], input=np.array([[np.sin(5)], [1]]))
    assert (last - exact[-1]).sup_norm() < 1e-3
    with pytest.warns(lsmor.LsmorWarning, match="input="):
        reductor.reconstruct(states)
    with pytest.raises(lsmor.InputError, match="times are unknown"):
        reductor.reconstruct(states[:3], input=signal)
    with pytest.raises(lsmor.InputError, match="2 inputs"):
        reductor.reconstruct(states, input=[1, 2, 3])


def test_an_input_in_other_units_does_not_hide_a_boundary_value():
    rod = driven_rod(20, consistent=False)
    heater = 1e14 * np.eye(20)[:, [10]]
    fom = interop.to_pymor(lsmor.System(rod.A, np.hstack([dense(rod.B), heater]), rod.C, E=rod.E))
    reductor = interop.BTReductor(fom)
    rest = reductor.reduce(4).solution_space.zeros()
    assert reductor.reconstruct(rest, input=[1.0, 0]).to_numpy()[0] == pytest.approx(1)


def test_algebraic_states_that_no_input_sets_need_no_input():
    A = np.array([[-1.0, 0, 1], [1, -3, 0], [0, 1, -2]])
    reductor = interop.BTReductor(
        interop.to_pymor(lsmor.System(A, [1, 0, 0], [0, 0, 1], E=np.diag([1.0, 1, 0])))
    )
    assert len(reductor.reconstruct(reductor.reduce(1).solution_space.ones())) == 1


def test_the_h2_norm_of_a_small_difference():
    G = lsmor.gallery.heat_2d(22)
    rom = lsmor.reduce(G, rtol=1e-8).rom
    poles, X = la.eigh(dense(G.A))
    w = np.geomspace(1e-3, 1e9, 600)
    exact = (dense(G.C) @ X / (1j * w[:, None, None] - poles)) @ (X.T @ dense(G.B))
    squares = (abs(exact - rom.transfer(1j * w)) ** 2).sum((1, 2))
    error = interop.to_pymor(G) - interop.to_pymor(rom)
    found = error.with_(matrix_equation_solvers=interop.pymor_solvers()).h2_norm()
    assert found == pytest.approx(np.sqrt(np.trapezoid(squares * w, np.log(w)) / np.pi), rel=0.01)


@pytest.mark.parametrize("weight", [1e-8, 1e-12])
def test_positive_real_gramians_with_a_tiny_feedthrough(weight):
    fom = msd_example(30, 2).with_(S=NumpyMatrixOperator(weight * np.eye(2)), N=None)
    fast = fom.with_(matrix_equation_solvers=interop.pymor_solvers())
    for kind in ("pr_c_lr", "pr_o_lr"):
        ours, theirs = (model.gramian(kind).to_numpy() for model in (fast, fom))
        assert la.norm(ours @ ours.T - theirs @ theirs.T) < 1e-4 * la.norm(theirs) ** 2


def test_a_tiny_weight_beside_a_mass_and_a_constant_term():
    G = interop.from_pymor(msd_example(12, 1))
    E = np.eye(12) + 0.1 * np.random.default_rng(0).standard_normal((12, 12))
    A, B, S, R = dense(G.A), -dense(G.B), dense(G.C).T, np.array([[1e-12]])
    C = 0.3 * S.T
    Z = lsmor.solve_riccati(E @ A, E @ B, C, E, R=R, S=S, positive=True).Z
    X = la.solve_continuous_are(A, B, C.T @ C, -R, s=S)
    assert la.norm(E.T @ Z @ Z.T @ E - X) < 1e-4 * la.norm(X)
    with pytest.raises(lsmor.UnstableError):  # a model that is not passive
        lsmor.solve_riccati(A, B, 0 * C, R=R, S=np.roll(S, 2), positive=True)


def test_products_of_operators_are_not_filled_in():
    n, rng = 100_000, np.random.default_rng(0)
    matrices = -sp.eye(n, format="csc"), rng.random((n, 2)), rng.random((2, n)) / n
    A, B, K = map(NumpyMatrixOperator, matrices)
    closed = (A - B @ NumpyMatrixOperator(np.diag([1.0, 2])) @ K) @ (2 * A)
    system, x = (
        interop.from_pymor(LTIModel(closed, B, K @ closed)),
        A.source.from_numpy(rng.random(n)),
    )
    assert isinstance(system.A, SparsePlusLowRank)
    np.testing.assert_allclose(system.A @ x.to_numpy(), closed.apply(x).to_numpy())
    np.testing.assert_allclose(system.C @ x.to_numpy(), K.apply(closed.apply(x)).to_numpy())
