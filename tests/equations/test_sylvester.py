import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import lsmor
from lsmor.equations.sylvester.sparse_dense import solve_sparse_dense
from lsmor.linalg.matrices import dense
from lsmor.pencils.factory import make_pencil
from lsmor.policy import Policy
from tests.support import factored_norm, random_system, with_mass

TIME = pytest.mark.parametrize("discrete", [False, True])


def by_kronecker(A, B, F, G, discrete, E, M):
    operator = np.kron(A, B.T) - np.kron(E, M.T) if discrete else np.kron(A, M.T) + np.kron(E, B.T)
    return la.solve(operator, -(F @ G.T).ravel()).reshape(len(A), len(B))


def true_residual(X, A, B, F, G, discrete=False, E=None, M=None):
    AZ, BY = A @ X.Z, B.T @ X.Y
    EZ, MY = X.Z if E is None else E @ X.Z, X.Y if M is None else M.T @ X.Y
    right = [BY, -MY, G] if discrete else [MY, BY, G]
    return factored_norm(np.hstack([AZ, EZ, F]), np.hstack(right)) / factored_norm(F, G)


def trapezoidal(system, step):
    identity = sp.eye_array(system.order)
    return identity + step / 2 * system.A, identity - step / 2 * system.A


@TIME
@pytest.mark.parametrize("solver", ["dense", "superlu"])
@pytest.mark.parametrize(("n", "m"), [(30, 25), (30, 5), (6, 28)])
@pytest.mark.parametrize("seed", range(2))
def test_every_route_agrees_with_the_kronecker_form(discrete, solver, n, m, seed):
    P = random_system(seed, n, mass=True, dt=float(discrete))
    Q = random_system(seed + 10, m, mass=True, dt=float(discrete))
    X = lsmor.solve_sylvester(P.A, Q.A, P.B, Q.B, discrete, E=P.E, M=Q.E, solver=solver)
    expected = by_kronecker(P.A, Q.A, P.B, Q.B, discrete, P.E, Q.E)
    assert X.converged and X.residuals[-1] < 1e-11
    assert (X.stats["steps"] > 0) == (solver == "superlu" and min(n, m) > 20)
    assert la.norm(X.Z @ X.Y.T - expected) < 1e-10 * la.norm(expected)


@pytest.mark.parametrize(("sign", "offset"), [(1, 0), (-1, 0), (1, 500), (1, -500)])
def test_adi_needs_separated_poles_but_not_stable_ones(sign, offset):
    P, Q = lsmor.gallery.convection_diffusion(12), lsmor.gallery.heat_2d(9, 2)
    A, B = sign * P.A + offset * sp.eye_array(144), sign * Q.A - offset * sp.eye_array(81)
    X = lsmor.solve_sylvester(A, B, P.B, Q.B, solver="superlu")
    expected = la.solve_sylvester(dense(A), dense(B), -P.B @ Q.B.T)
    assert la.norm(X.Z @ X.Y.T - expected) < 1e-10 * la.norm(expected)


def test_cross_gramian_of_a_defective_model():
    G = lsmor.gallery.pipeline(25, disturbances=False, mean_output=True)
    X = lsmor.solve_sylvester(G.A, G.A, G.B, G.C.T, solver="superlu")
    values = np.sort(np.abs(la.eigvals(X.Y.T @ X.Z)))[::-1]
    np.testing.assert_allclose(values[:8], lsmor.reduce(G, 8).hsv[:8], rtol=1e-7)


@TIME
@pytest.mark.parametrize("solver", ["dense", "superlu"])
def test_singular_matrices_are_fine_while_the_equation_is_regular(discrete, solver):
    P = random_system(0, 8, dt=float(discrete))
    B, M, E = np.diag([0.0, 0.5, 1.0]), np.diag([1.0, 1, discrete]), np.diag([1.0] * 7 + [discrete])
    M[2, 2], G = 1 - 0.5 * discrete, np.ones((3, 2))
    X = lsmor.solve_sylvester(P.A, B, P.B, G, discrete, E=E, M=M, solver=solver)
    np.testing.assert_allclose(
        X.Z @ X.Y.T, by_kronecker(P.A, B, P.B, G, discrete, E, M), atol=1e-10
    )


@TIME
@pytest.mark.parametrize("solver", ["dense", "superlu"])
def test_singular_equation_is_an_error(discrete, solver):
    A, B = np.diag([-2.0, -3, -4]), [[-0.5 if discrete else 2.0]]
    with pytest.raises(lsmor.SingularError, match="no unique solution"):
        lsmor.solve_sylvester(A, B, np.ones(3), [1], discrete, solver=solver)


def test_interlaced_poles_fail_with_adi_and_fall_back_otherwise():
    A = sp.diags_array(np.arange(1.0, 421))
    B, F = 0.5 * sp.eye_array(420) - A, np.ones((420, 1))
    with pytest.raises(lsmor.ConvergenceError, match="well apart") as failure:
        lsmor.solve_sylvester(A, B, F, F, solver="superlu")
    assert not failure.value.partial.converged
    assert true_residual(lsmor.solve_sylvester(A, B, F, F), A, B, F, F) < 1e-11


@TIME
def test_large_equation_in_factored_form(discrete):
    P, Q = lsmor.gallery.heat_2d(224, 1), lsmor.gallery.convection_diffusion(40, 1)
    (A, E), (B, M) = (trapezoidal(G, 1e-3) if discrete else (G.A, G.E) for G in (P, with_mass(Q)))
    X = lsmor.solve_sylvester(A, B, P.B, Q.B, discrete, E=E, M=M, tol=1e-10)
    assert P.order >= 50_000 and X.Z.shape[1] < 60
    assert true_residual(X, A, B, P.B, Q.B, discrete, E, M) < 2e-10


def test_large_side_against_a_jordan_block():
    P = lsmor.gallery.heat_2d(224, 1)
    B, G = -3 * np.eye(4) + np.eye(4, k=1), np.ones((4, 1))
    X = lsmor.solve_sylvester(P.A, B, P.B, G)
    assert X.stats["factorizations"] == 1
    assert true_residual(X, P.A, B, P.B, G) < 1e-10


def test_large_discrete_lyapunov_equation_in_factored_form():
    G = lsmor.gallery.heat_2d(224, 1)
    A, E = trapezoidal(G, 1e-3)
    Z = lsmor.solve_lyapunov(A, G.B, E, discrete=True, tol=1e-10).Z
    left, right = np.hstack([A @ Z, E @ Z, G.B]), np.hstack([A @ Z, -E @ Z, G.B])
    assert factored_norm(left, right) < 2e-10 * la.norm(G.B) ** 2


JORDAN = 2 * np.eye(5) + np.eye(5, k=1)
ROTATION = la.qr(np.random.default_rng(1).standard_normal((5, 5)))[0]
SMALL_SIDES = {
    "jordan": JORDAN,
    "hidden jordan": ROTATION @ JORDAN @ ROTATION.T,
    "repeated pair": np.kron(np.eye(2), [[1, 3], [-3, 1]]) + np.eye(4, k=2),
    "nearly defective pair": np.array([[1, 1], [-1e-20, 1]]),
}


@pytest.mark.parametrize("trans", [False, True])
@pytest.mark.parametrize("name", SMALL_SIDES)
def test_sparse_dense_equation_with_defective_sides(name, trans):
    G, S = random_system(0, mass=True), SMALL_SIDES[name]
    R = np.random.default_rng(2).standard_normal((12, len(S)))
    X = solve_sparse_dense(make_pencil(G.A, G.E), S, R, trans)
    A, E = (G.A.T, G.E.T) if trans else (G.A, G.E)
    np.testing.assert_allclose(
        X, la.solve_sylvester(-la.solve(E, A), S, la.solve(E, R)), atol=1e-12
    )


def test_a_repeated_pair_is_factored_once():
    pencil = make_pencil(random_system(0).A, policy=Policy.of("superlu"))
    solve_sparse_dense(pencil, SMALL_SIDES["repeated pair"], np.ones((12, 4)))
    assert pencil.work.counts["factorizations"] == 1


def test_zero_right_hand_side_and_bad_input():
    A = -np.eye(3)
    assert lsmor.solve_sylvester(A, A, np.zeros(3), np.ones(3)).Z.shape == (3, 0)
    with pytest.raises(lsmor.InputError, match="equally wide"):
        lsmor.solve_sylvester(A, A, np.ones((3, 2)), np.ones(3))
    with pytest.raises(lsmor.InputError, match="M is 2×2"):
        lsmor.solve_sylvester(A, A, np.ones(3), np.ones(3), M=np.eye(2))


@pytest.mark.parametrize("scale", [1.2, 1e3, 1e-8])
@pytest.mark.parametrize("stable", [True, False])
def test_discrete_adi_does_not_depend_on_how_a_scale_is_shared(scale, stable):
    P, Q = lsmor.gallery.convection_diffusion(12), lsmor.gallery.heat_2d(9, 2)
    step = 0.01 if stable else -0.01
    (A, E), (B, M) = trapezoidal(P, step), trapezoidal(Q, step)
    X = lsmor.solve_sylvester(A * scale, B / scale, P.B, Q.B, True, E=E, M=M, solver="superlu")
    # The trapezoidal rule keeps the solution of the continuous-time equation.
    expected = la.solve_sylvester(dense(P.A), dense(Q.A), -P.B @ Q.B.T) / step
    assert X.stats["steps"] < 30
    assert la.norm(X.Z @ X.Y.T - expected) < 1e-10 * la.norm(expected)


@pytest.mark.parametrize("scale", [1e3, 1e-6])
def test_discrete_adi_on_scaled_matrices_that_are_far_from_normal(scale):
    A = sp.diags_array([0.45, 0.05, 0.4], offsets=[-1, 0, 1], shape=(2500, 2500))
    B = sp.diags_array([-0.3, 0.1, 0.6], offsets=[-1, 0, 1], shape=(2500, 2500))
    F, G = np.random.default_rng(1).standard_normal((2, 2500, 2))
    X = lsmor.solve_sylvester(A * scale, B / scale, F, G, True, solver="superlu")
    assert true_residual(X, A, B, F, G, True) < 1e-11
    with pytest.raises(lsmor.ConvergenceError, match="well apart"):
        lsmor.solve_sylvester(A * 1e3, B, F, G, True, solver="superlu")


def test_a_tolerance_that_zero_meets_gives_empty_factors():
    G = lsmor.gallery.heat_2d(21)
    found = lsmor.solve_sylvester(G.A, G.A, G.B, G.B, tol=2.0)
    assert found.Z.shape == found.Y.shape == (G.order, 0)
    assert found.residuals[-1] == pytest.approx(1)
