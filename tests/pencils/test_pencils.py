import numpy as np
import pytest
import scipy.sparse as sp

import lsmor
from lsmor.linalg.matrices import dense
from lsmor.pencils.cayley import CayleyPencil
from lsmor.pencils.factory import make_pencil
from lsmor.pencils.updated import UpdatedPencil
from lsmor.policy import Policy
from lsmor.solvers.cache import FactorCache
from lsmor.solvers.checked import CheckedFactor, SolverChain
from lsmor.solvers.lapack import Lapack
from lsmor.solvers.pattern import JointPattern
from lsmor.solvers.superlu import SuperLU
from lsmor.solvers.work import Work
from tests.support import model_variables, with_mass

rng = np.random.default_rng(0)
HEAT = with_mass(lsmor.gallery.heat_2d(9))
WIND = with_mass(lsmor.gallery.convection_diffusion(9), symmetric=False)
R = rng.standard_normal((81, 3))


def assert_solves(pencil, A, E, shift, trans, R):
    M = E if np.isinf(shift) else shift * E - A
    expected = np.linalg.solve(M.T if trans else M, R)
    X = pencil.factor(shift).solve(R, trans)
    assert X.dtype == expected.dtype
    np.testing.assert_allclose(X, expected, atol=1e-11 * np.abs(expected).max())


@pytest.mark.parametrize("solver", ["dense", "rslab", "superlu"])
@pytest.mark.parametrize("system", [HEAT, WIND], ids=["symmetric", "unsymmetric"])
@pytest.mark.parametrize("shift", [0.0, 1.0, 2 + 30j, np.inf])
@pytest.mark.parametrize("trans", [False, True])
def test_solves_agree_with_dense(solver, system, shift, trans):
    A, E = system.A.toarray(), system.E.toarray()
    U, V = rng.standard_normal((2, 81, 2))
    pencil = make_pencil(system.A, system.E, Policy.of(solver))
    assert pencil.symmetric == (system is HEAT)
    for block in (R, R + 1j * R[::-1]):
        assert_solves(pencil, A, E, shift, trans, block)
        assert_solves(UpdatedPencil(pencil, U, V), A + U @ V.T, E, shift, trans, block)
        assert_solves(CayleyPencil(pencil), A - E, A + E, shift, trans, block)


@pytest.mark.parametrize("offset", [0, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3])
def test_update_is_solved_at_a_pole_of_the_base(offset):
    A = sp.diags_array(np.append(1.0, -np.arange(1.0, 81)))
    U, V = np.ones((81, 1)), -3 * np.eye(81, 1)
    pencil = UpdatedPencil(make_pencil(A), U, V)
    assert_solves(pencil, A.toarray() + U @ V.T, np.eye(81), 1 + offset, False, R)


@pytest.mark.parametrize("pole", [1.7, 1.7 + 1e-12j])
def test_the_check_rounds_as_the_factor_does_where_all_rows_cancel(pole):
    masses = rng.uniform(1, 2, 40_007)
    A, E = sp.diags_array(1.7 * masses * (1 + 1e-10)), sp.diags_array(masses)
    pencil = make_pencil(A, E)
    X = pencil.factor(pole).solve(masses[:, None])
    np.testing.assert_allclose(X, 1 / (pole - 1.7 - 1.7e-10), rtol=1e-5)
    assert pencil.work.counts["refinements"] == pencil.work.counts["fallbacks"] == 0


def hard_pencil(name):
    variables = model_variables(name)
    if "Problem" in variables:
        problem = variables["Problem"][0, 0]
        return problem["A"], problem["aux"][0, 0]["E"]
    return variables["A"], variables["E"]


@pytest.mark.parametrize("name", ["slicot/MNA_1", "oberwolfach/inlet", "power/bips98_606"])
def test_backward_errors_on_hard_models(name):
    A, E = hard_pencil(name + ".mat")
    pencil = make_pencil(A, E)
    B = rng.standard_normal((pencil.n, 2))
    for shift in np.outer(np.logspace(-3, 12, 6), [1, 1j]).ravel():
        for trans in (False, True):
            M = (shift * E - A).T if trans else shift * E - A
            X = pencil.factor(shift).solve(B, trans)
            scale = abs(M).sum(axis=1).max() * abs(X).max(axis=0) + abs(B).max(axis=0)
            assert (abs(B - M @ X).max(axis=0) / scale).max() < 1e-12


class Faulty(Lapack):
    def __init__(self, pattern, distortion):
        super().__init__(pattern)
        self.distortion, self.calls = distortion, 0

    def factor(self, weights):
        self.calls += 1
        return super().factor([weight * self.distortion for weight in weights])


@pytest.mark.parametrize("distortion, trusted", [(1 + 1e-6, True), (3.0, False), (np.nan, False)])
def test_a_wrong_solver_is_refined_or_dropped_for_good(distortion, trusted):
    pattern = JointPattern.of(-WIND.A, WIND.E)
    faulty = Faulty(pattern, distortion)
    chain = SolverChain(pattern, [faulty, SuperLU(pattern, cautious=True)], Work())
    for shift in (1.0, 2.0):
        X = CheckedFactor(chain, shift).solve(R)
        np.testing.assert_allclose((shift * WIND.E - WIND.A) @ X, R, atol=1e-11)
    assert faulty.calls == (2 if trusted else 1)


def test_the_cache_reuses_factors_within_its_budget():
    pattern = JointPattern.of(-HEAT.A, HEAT.E)
    chain = SolverChain(pattern, [Lapack(pattern)], Work())
    cache = FactorCache(chain, budget=2 * CheckedFactor(chain, 0.0).nbytes)
    first, second = cache.get(1.0), cache.get(2.0)
    assert cache.get(1.0) is first
    cache.get(3.0)
    assert cache.get(1.0) is first
    assert cache.get(2.0) is not second


@pytest.mark.parametrize("solver", ["dense", "rslab", "superlu"])
def test_a_shift_on_a_pole_is_an_error(solver):
    pencil = make_pencil(sp.diags_array([1.0, 2, 3]), None, Policy.of(solver))
    with pytest.raises(lsmor.SingularError, match="singular at s = 2"):
        pencil.factor(2.0).solve(np.ones((3, 1)))


@pytest.mark.parametrize("solver", ["dense", "rslab", "superlu", "amg"])
def test_a_member_without_mass_is_solved_at_a_complex_point(solver):
    """Its weights are all real there, and so are its factors."""
    G = lsmor.gallery.heat_2d(12)
    masses = {"c": sp.eye_array(G.order)}
    family = lsmor.ParametricSystem(A=G.A, B=G.B, C=G.C, E=masses, ranges={"c": (0, 1)})
    static = -G.C @ np.linalg.solve(G.A.toarray(), dense(G.B))
    np.testing.assert_allclose(family.transfer(2j, {"c": 0.0}, solver=solver), static, rtol=1e-10)
